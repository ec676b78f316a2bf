//! The list of components that `censored_arma()` fits: the series, the error of its replicates,
//! and any random effects.

use super::ArmaShape;
use crate::component::{Component, Composite, Sharing};
use crate::covariance::Covariance;
use crate::error::Result;
use crate::latent::{Assembly, Model, PILOT_ROWS, Predictable};
use crate::linalg::column;
use crate::random::{stream, subseed};
use std::ops::Range;

/// The pilot of a seasonal model has at least this many cycles.
const PILOT_CYCLES: usize = 30;

pub struct ArmaModel {
    pub composite: Composite,
    /// The shape of a stretch of rows on which to try the starts, and those rows.
    stretch: Option<(ArmaShape, Range<usize>)>,
    /// The components beside the series.
    others: Vec<Component>,
}

impl ArmaModel {
    /// `is_censored` has an entry for each row; the shape's other points are targets. The `others`
    /// are the replicates' error and the random effects.
    pub fn new(shape: ArmaShape, is_censored: &[bool], others: Vec<Component>) -> Self {
        let (n_rows, n_targets) = (is_censored.len(), shape.periods.len() - is_censored.len());
        let is_plain = shape.orders.is_plain();
        let is_alone = |other: &Component| matches!(other.sharing, Sharing::Alone(_));
        let stretch = (!is_plain && others.iter().all(is_alone))
            .then(|| clearest_stretch(&shape, is_censored));
        let levels = shape.series.clone();
        let components = [vec![Component::shared(shape, levels)], others.clone()].concat();
        let mut composite = Composite::new(components, n_rows, n_targets, 0);
        // Rows are cheap here, and the maxima of a mixed model take many rows to tell apart. The
        // scattered rows of that pilot would save nothing where each period takes a step.
        composite.pilot_size = if is_plain { 2 * PILOT_ROWS } else { n_rows };
        Self {
            composite,
            stretch: stretch.flatten(),
            others,
        }
    }

    /// Takes from each of the complete `values` a posterior draw of the target in the same place.
    pub fn remove_targets(
        &self,
        parameters: &[f64],
        scale: f64,
        values: &mut [f64],
        seed: u64,
    ) -> Result<()> {
        let predictor = self.composite.predictor(parameters, scale)?;
        let (at_rows, at_targets) = predictor.draw_prior(1, &mut stream(subseed(seed, 1), 0))?;
        let draws = at_targets + predictor.krige((column(values) - at_rows).as_ref());
        values
            .iter_mut()
            .zip(draws.col_as_slice(0))
            .for_each(|(value, draw)| *value -= draw);
        Ok(())
    }
}

/// For a long series, the stretch with the fewest censored rows.
fn clearest_stretch(shape: &ArmaShape, is_censored: &[bool]) -> Option<(ArmaShape, Range<usize>)> {
    let length = PILOT_ROWS.max(PILOT_CYCLES * shape.orders.period);
    let count = Some(is_censored.len() / length).filter(|&count| count >= 2)?;
    let stretches = (0..count).map(|index| index * length..(index + 1) * length);
    let rows =
        stretches.min_by_key(|rows| is_censored[rows.clone()].iter().filter(|&&x| x).count())?;
    let part = ArmaShape {
        orders: shape.orders,
        periods: shape.periods[rows.clone()].to_vec(),
        series: shape.series[rows.clone()].to_vec(),
        suggestion: None,
    };
    Some((part, rows))
}

impl Model for ArmaModel {
    fn covariance(
        &self,
        parameters: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        self.composite.covariance(parameters, scale, uncertain)
    }

    fn assemble(&self, parameters: &[f64], scale: f64, uncertain: &[bool]) -> Result<Assembly<'_>> {
        self.composite.assemble(parameters, scale, uncertain)
    }

    fn has_slopes(&self) -> bool {
        self.composite.has_slopes()
    }

    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)> {
        let Some((shape, rows)) = &self.stretch else {
            return self.composite.pilot();
        };
        // Every row has the same noise, so it serves for any stretch.
        let pilot = Self::new(shape.clone(), &vec![false; rows.len()], self.others.clone());
        Some((Box::new(pilot), rows.clone().collect()))
    }
}

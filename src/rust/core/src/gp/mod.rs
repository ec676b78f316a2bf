//! Single-curve and multi-level Gaussian processes (Hoffmann, Ekstrom, Christoffersen and Jensen
//! 2025), as a list of components.
//!
//! The components, and their parameters, come in this order: a mean curve for each group; a
//! deviation for each subject in each group; perhaps its response, its level and its group's
//! response; in a crossover, a deviation that a subject keeps across groups; any random effects;
//! and the noise.

mod engine;
mod gaps;

pub use engine::Engine;
pub use gaps::{Gap, unbridged_gaps};

use crate::component::curve::{Curve, Kernel, Purpose, Response, Spreads, TimeScales};
use crate::component::mixed::Effects;
use crate::component::{Component, Composite, Noise, Shape, Sharing};
use crate::covariance::runs;
use crate::linalg::Matrix;
use std::sync::Arc;

/// The share of the response's spread at which the noise starts.
const NOISE_START: f64 = 0.3;
/// In a cohort of more rows, the closest visits are so by chance, and starts at their scale would
/// take hundreds of features. Replicates still show there, in the lower quartile of the gaps.
const MANY_ROWS: usize = 1000;

#[derive(Clone)]
pub struct Structure {
    pub mean: Arc<Kernel>,
    pub subject: Option<Arc<Kernel>>,
    /// The kernel of a deviation that a subject keeps across groups.
    pub shared: Option<Arc<Kernel>>,
    /// For deviations that sum to zero, the subjects in each group, with those that have no rows.
    pub sum_to_zero: Option<Vec<usize>>,
    /// The most features of a curve that many subjects share.
    pub most_pivots: usize,
    /// Whether the mean curve's search leaves out fine detail.
    pub has_smooth_mean: bool,
    /// If each group's deviations have a spread of their own, the number of groups.
    pub spreads: Option<usize>,
    /// Whether each deviation also has a [`Response`] and a level, and each mean curve a response.
    pub has_response: bool,
    /// The first and the last time of the kernels' clocks, if not those of the rows.
    pub range: Option<(f64, f64)>,
}

/// The mean curve, a subject's deviation, or their sum, at one time.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub time: f64,
    pub group: usize,
    pub with_mean: bool,
    /// New subjects go on from the fitted ones.
    pub subject: Option<usize>,
}

/// The rows, with each subject's together and in time order within each group, and then the
/// targets.
pub struct Points {
    pub all: Vec<Point>,
    pub n_rows: usize,
    pub targets_have_noise: bool,
    /// Each row's variance of noise over the usual one; empty if all have that.
    pub inflations: Vec<f64>,
}

pub struct Gp {
    pub model: Composite,
    pub engine: Engine,
    pub scales: TimeScales,
    pub structure: Structure,
    n_rows: usize,
}

impl Points {
    fn rows(&self) -> &[Point] {
        &self.all[..self.n_rows]
    }

    fn n_groups(&self) -> usize {
        self.all
            .iter()
            .map(|point| point.group + 1)
            .max()
            .unwrap_or(1)
    }

    /// Each point's pair of subject and group, as one number.
    fn deviations(&self) -> Vec<Option<usize>> {
        let n_groups = self.n_groups();
        self.all
            .iter()
            .map(|point| Some(point.subject? * n_groups + point.group))
            .collect()
    }

    fn time_scales(&self) -> TimeScales {
        let times: Vec<f64> = self.rows().iter().map(|row| row.time).collect();
        let n_groups = self.n_groups();
        let code = |point: &Point| point.subject.unwrap_or(0) * n_groups + point.group;
        let series = runs(&self.rows().iter().map(code).collect::<Vec<usize>>());
        TimeScales::new(series.iter().map(|rows| &times[rows.clone()]))
    }
}

impl Gp {
    /// Chooses the engine, unless one is given.
    pub fn new(
        structure: Structure,
        points: &Points,
        effects: Vec<Component>,
        engine: Option<Engine>,
    ) -> Self {
        let mut scales = points.time_scales();
        if structure.subject.is_some() && points.n_rows > MANY_ROWS {
            scales.closest = scales.gap;
        }
        if let Some((first, last)) = structure.range.filter(|(first, last)| first < last) {
            (scales.first, scales.span) = (first, last - first);
        }
        Self::with_scales(structure, points, effects, engine, scales)
    }

    /// The model with these multiples of the noise's variance in its rows.
    pub fn inflated(&self, inflations: &[f64]) -> Composite {
        self.model
            .with_noise(Noise::uneven(NOISE_START, inflations.to_vec()))
    }

    /// What the weak prior has beyond its components' own, as a log density. Each half-normal prior
    /// on a part of the deviations favours a large total, as if a subject were lost. Dividing it by
    /// the total leaves that with the flat log prior under which a normal mean has the t interval.
    pub fn joint_log_prior(&self, parameters: &[f64]) -> f64 {
        if !self.structure.has_response {
            return 0.0;
        }
        let [curve, responses, level] = [1, 2, 3].map(|k| &parameters[self.model.parameters_of(k)]);
        let usual = curve[0].hypot(level[0]);
        let of_groups = responses[1..].iter().map(|own| own.hypot(usual).ln());
        -2.0 * usual.ln() - of_groups.sum::<f64>()
    }

    fn with_scales(
        structure: Structure,
        points: &Points,
        effects: Vec<Component>,
        engine: Option<Engine>,
        scales: TimeScales,
    ) -> Self {
        let engine =
            engine.unwrap_or_else(|| Engine::choose(&structure, points, !effects.is_empty()));
        let times: Vec<f64> = points.all.iter().map(|point| point.time).collect();
        let curve = |kernel: &Arc<Kernel>, purpose: Purpose| {
            let mut curve = Curve::new(
                kernel.clone(),
                &times,
                scales,
                purpose,
                engine.series_from(kernel, purpose),
            );
            curve.most_pivots = structure.most_pivots;
            curve.responds = structure.spreads.is_some();
            curve
        };
        let purpose = match structure.subject {
            None => Purpose::Single,
            Some(_) if structure.has_smooth_mean => Purpose::SmoothMean,
            Some(_) => Purpose::Mean,
        };
        let groups = || points.all.iter().map(|point| point.group).collect();
        let of_mean = |point: &Point| point.with_mean.then_some(point.group);
        let means = || points.all.iter().map(of_mean).collect();
        let mut components = vec![Component::shared(curve(&structure.mean, purpose), means())];
        if let Some(kernel) = &structure.subject {
            let deviation = |shape: Arc<dyn Shape>| Component {
                shape,
                sharing: share_deviations(&structure, points),
            };
            let own = curve(kernel, Purpose::Deviation);
            components.push(deviation(match structure.spreads {
                Some(n_groups) => Arc::new(Spreads::new(own, groups(), n_groups)),
                None => Arc::new(own),
            }));
            if let Some(n_groups) = structure.spreads.filter(|_| structure.has_response) {
                let response = |purpose: Purpose| Response {
                    curve: curve(kernel, purpose),
                    groups: groups(),
                    n_groups,
                };
                components.push(deviation(Arc::new(response(Purpose::Deviation))));
                let ones = Matrix::ones(points.all.len(), 1);
                let level = Effects::new(ones.as_ref(), points.n_rows, false);
                components.push(deviation(Arc::new(level)));
                components.push(Component::shared(response(purpose), means()));
            }
        }
        components.extend(structure.shared.iter().map(|kernel| {
            let subjects = points.all.iter().map(|point| point.subject);
            Component::shared(curve(kernel, Purpose::Deviation), subjects.collect())
        }));
        components.extend(effects);
        let (n_rows, n_targets) = (points.n_rows, points.all.len() - points.n_rows);
        components.push(Component::noise(
            Noise::uneven(NOISE_START, points.inflations.clone()),
            n_rows,
            n_targets,
            points.targets_have_noise,
        ));
        Self {
            model: Composite::new(components, n_rows, n_targets, engine.dense_up_to()),
            engine,
            scales,
            structure,
            n_rows,
        }
    }
}

fn share_deviations(structure: &Structure, points: &Points) -> Sharing {
    let levels = points.deviations();
    let Some(sizes) = structure.sum_to_zero.clone() else {
        return Sharing::Levels(levels);
    };
    let (n_levels, n_groups) = (
        levels.iter().flatten().max().map_or(0, |last| last + 1),
        points.n_groups(),
    );
    Sharing::SumToZero {
        levels,
        pools: (0..n_levels).map(|level| level % n_groups).collect(),
        sizes,
    }
}

#[cfg(test)]
mod tests;

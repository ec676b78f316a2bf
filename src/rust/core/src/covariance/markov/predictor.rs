//! Prediction at new times, which join the rows as times with no observation.

use super::recursions::by_size;
use super::{Markov, MarkovFactor};
use crate::covariance::{Dynamics, Predictor};
use crate::error::Result;
use crate::linalg::{Matrix, View, dot, pick_rows};
use crate::random::{Stream, gaussian_matrix};

/// The share of the variance that noise-free targets get as noise in prior draws, so that targets
/// at the same time do not make the covariance singular.
const JITTER: f64 = 1e-10;

pub struct MarkovPredictor {
    merged: Markov,
    factor: MarkovFactor,
    /// Where each row and each target sits among the merged times.
    rows: Vec<usize>,
    targets: Vec<usize>,
    target_noise: f64,
    prior_variance: f64,
}

impl MarkovPredictor {
    /// `times` ascend; `targets` may come in any order. The rows' noise is as for
    /// [`Markov::new`].
    pub fn new(
        dynamics: &Dynamics,
        times: &[f64],
        targets: &[f64],
        (row_noise, target_noise): (&[f64], f64),
    ) -> Result<Self> {
        let all = [times, targets].concat();
        let mut order: Vec<usize> = (0..all.len()).collect();
        order.sort_by(|&a, &b| all[a].total_cmp(&all[b]));
        let mut rows = vec![0; all.len()];
        order
            .iter()
            .enumerate()
            .for_each(|(place, &index)| rows[index] = place);
        let targets = rows.split_off(times.len());
        let sorted: Vec<f64> = order.iter().map(|&index| all[index]).collect();
        let is_target: Vec<bool> = order.iter().map(|&index| index >= times.len()).collect();
        let mut noise = vec![0.0; all.len()];
        for (&place, &own) in rows.iter().zip(row_noise.iter().cycle()) {
            noise[place] = own;
        }
        let merged = Markov::new(dynamics, &sorted, &noise, &is_target);
        let factor = factorise(&merged, f64::INFINITY)?;
        let mut at_ends = Vec::new();
        sorted
            .first()
            .into_iter()
            .chain(sorted.last())
            .for_each(|&time| dynamics.write_covary(time, &mut at_ends));
        let variances = at_ends
            .chunks(dynamics.size())
            .map(|covary| dot(&dynamics.observe, covary));
        let prior_variance = variances.fold(0.0, f64::max);
        Ok(Self {
            merged,
            factor,
            rows,
            targets,
            target_noise,
            prior_variance,
        })
    }
}

fn factorise(merged: &Markov, at_targets: f64) -> Result<MarkovFactor> {
    let extra = merged
        .uncertain
        .iter()
        .map(|&target| if target { at_targets } else { 0.0 });
    merged.factorise(&extra.collect::<Vec<f64>>())
}

impl Predictor for MarkovPredictor {
    fn krige(&self, values: View) -> Matrix {
        let (factor, length) = (&self.factor, self.rows.len() + self.targets.len());
        let mut means = Matrix::zeros(self.targets.len(), values.ncols());
        let (mut errors, mut corrections) = (vec![0.0; length], vec![0.0; length]);
        for (j, column) in values.col_iter().enumerate() {
            errors.fill(0.0);
            self.rows
                .iter()
                .zip(column.iter())
                .for_each(|(&place, &value)| errors[place] = value);
            by_size!(factor.steps, forward(factor, &mut errors));
            let means = means.col_as_slice_mut(j);
            means
                .iter_mut()
                .zip(&self.targets)
                .for_each(|(mean, &place)| *mean = -errors[place]);
            by_size!(
                factor.steps,
                backward(factor, &mut errors, Some(&mut corrections))
            );
            means
                .iter_mut()
                .zip(&self.targets)
                .for_each(|(mean, &place)| *mean += corrections[place]);
        }
        means
    }

    fn variances(&self) -> Vec<f64> {
        let in_time_order = by_size!(self.factor.steps, smooth(&self.factor)).variances;
        let mut places = self.targets.clone();
        places.sort_unstable();
        let rank = |place: &usize| places.partition_point(|other| other < place);
        self.targets
            .iter()
            .map(|place| in_time_order[rank(place)].max(0.0) + self.target_noise)
            .collect()
    }

    fn draw_prior(&self, n: usize, random: &mut Stream) -> Result<(Matrix, Matrix)> {
        let at_targets = self.target_noise.max(JITTER * self.prior_variance);
        let joint = factorise(&self.merged, at_targets)?;
        let mut draws = gaussian_matrix(self.rows.len() + self.targets.len(), n, random);
        joint.colour(&mut draws);
        Ok((
            pick_rows(draws.as_ref(), &self.rows),
            pick_rows(draws.as_ref(), &self.targets),
        ))
    }
}

//! Likelihood and posterior of a Gaussian vector with a linear mean, seen through intervals.
//!
//! A method supplies a [`Model`] and a [`Space`]; everything here is shared.

pub mod bayes;
mod completions;
mod conclusion;
mod curvature;
mod data;
mod ensemble;
mod fit;
mod imputation;
mod joined;
mod jumps;
mod kriging;
mod likelihood;
mod mixture;
mod propagation;
mod regression;
mod report;
mod residuals;
mod search;
mod shortcuts;
mod small_sample;
mod standing;
mod survey;

pub use completions::{Completions, Conditional, Purpose, Sampler};
pub use conclusion::conclude;
pub use data::Data;
pub use ensemble::plausible_parameters;
use fit::assess;
pub use fit::maximise_likelihood;
pub use imputation::{Imputed, Stopping, fit_by_imputation};
pub use joined::fit_joined;
pub use kriging::{Predictable, Sample, Targets};
pub use likelihood::{Climb, Evaluation, Likelihood};
pub use mixture::{Bands, Mixture};
pub use regression::{Mean, MeanPrior, Regression};
pub use report::{Fit, Found};
pub use residuals::{complete_once, leave_one_out};
pub use search::Problem;
pub use shortcuts::{complete_quickly, integrated_likelihoods};
pub use small_sample::{SmallSample, small_sample};
pub use standing::{Standing, Status};
pub use survey::{Resumed, Survey, survey};

use crate::covariance::Covariance;
use crate::error::Result;
use crate::linalg::{Matrix, View};
use crate::optimise::jacobian;

/// A family of covariance matrices.
pub trait Model: Sync {
    /// The covariance of the responses over `scale`, at `parameters` in the user's units.
    fn covariance(
        &self,
        parameters: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>>;

    /// The slopes of `-(log|K| + sum of v' W v) / 2` over the columns `v` of `values`, with `extra`
    /// on the diagonal of `K`, along each column of `directions` from `parameters`. With `None`, the
    /// caller takes differences.
    fn slopes(
        &self,
        _parameters: &[f64],
        _directions: View,
        _scale: f64,
        _extra: &[f64],
        _values: View,
    ) -> Option<Result<Vec<f64>>> {
        None
    }

    /// For a large problem, the model of some rows on which to try the starts, and those rows.
    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)>;
}

/// The coordinates in which a model's free parameters are searched.
pub trait Space: Sync {
    /// Every parameter, the fixed ones too, in the user's units.
    fn parameters(&self, point: &[f64]) -> Vec<f64>;

    /// The parameter that each coordinate stands for.
    fn free(&self) -> Vec<usize>;

    fn bounds(&self) -> Vec<(f64, f64)>;

    fn starts(&self) -> Vec<Vec<f64>>;

    /// Places to climb from again, given the best maximum so far.
    fn restarts(&self, _point: &[f64]) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// The log density, up to a constant, of the weak prior under which bands average over points.
    fn weak_log_prior(&self, _point: &[f64]) -> f64 {
        0.0
    }

    /// The slope of each parameter (down) by each coordinate (across).
    fn jacobian(&self, point: &[f64]) -> Matrix {
        const STEP: f64 = 1e-5;
        let parameters = |point: &[f64]| Ok(self.parameters(point));
        jacobian(parameters, point, STEP, None).expect("parameters cannot fail")
    }

    /// The average of some values of one coordinate.
    fn average(&self, _coordinate: usize, values: &[f64]) -> f64 {
        crate::diagnostics::mean(values)
    }
}

/// Past this many censored rows, searches, averages and samplers each take their cheaper way.
const MANY_CENSORED: usize = 600;

/// The rows that a pilot aims for, and the size above which one is used.
pub const PILOT_ROWS: usize = 2000;
pub const PILOT_THRESHOLD: usize = 3000;

/// About `wanted` of `n_rows`: five windows, which show what is fast, and a quarter as many rows
/// again from all over, which show what is slow.
pub fn pilot_windows(n_rows: usize, wanted: usize) -> Vec<usize> {
    let width = (wanted / 5).max(40);
    if n_rows <= (6 * width).max(300) {
        return (0..n_rows).collect();
    }
    let starts = (0..5).map(|window| window * (n_rows - width) / 4);
    // Steps of the golden ratio keep clear of any period in the series.
    let scattered = (1..=5 * width / 4)
        .map(|k| ((k as f64 * 0.618_033_988_749_895).fract() * n_rows as f64) as usize);
    let mut rows: Vec<usize> = starts
        .flat_map(|start| start..start + width)
        .chain(scattered)
        .collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

#[cfg(test)]
mod tests;

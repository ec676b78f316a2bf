//! A rough search on its own.

use super::Problem;
use crate::error::Result;
use crate::latent::MeanPrior;

pub struct Survey {
    /// The height of the highest maximum; of the pilot, if there is one.
    pub log_likelihood: f64,
    /// The distinct maxima, best first.
    pub points: Vec<Vec<f64>>,
}

pub fn survey(problem: Problem) -> Result<Survey> {
    let prior = MeanPrior::flat(problem.data.n_coefficients());
    let peaks = problem.first_peaks(&prior)?.0;
    Ok(Survey {
        log_likelihood: peaks[0].maximum.value,
        points: peaks.into_iter().map(|peak| peak.maximum.point).collect(),
    })
}

//! A rough search on its own, by which models are compared before one of them is fitted.

use super::search::Problem;
use super::{MeanPrior, Space};
use crate::error::Result;

pub struct Survey {
    /// The approximate log-likelihood at the highest maximum; of the pilot, if there is one.
    pub log_likelihood: f64,
    /// The distinct maxima, best first.
    pub points: Vec<Vec<f64>>,
}

pub fn survey(problem: Problem) -> Result<Survey> {
    let prior = MeanPrior::flat(problem.data.n_coefficients());
    let peaks = problem.first_peaks(&prior, &|_| 0.0)?.0;
    Ok(Survey {
        log_likelihood: peaks[0].maximum.value,
        points: peaks.into_iter().map(|peak| peak.maximum.point).collect(),
    })
}

/// A space whose search resumes from a survey's `points`, if there are any.
pub struct Resumed<S> {
    pub space: S,
    pub points: Vec<Vec<f64>>,
}

impl<S: Space> Space for Resumed<S> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        self.space.parameters(point)
    }

    fn free(&self) -> Vec<usize> {
        self.space.free()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.space.bounds()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        if self.points.is_empty() {
            self.space.starts()
        } else {
            self.points.clone()
        }
    }

    fn restarts(&self, point: &[f64]) -> Vec<Vec<f64>> {
        if self.points.is_empty() {
            self.space.restarts(point)
        } else {
            Vec::new()
        }
    }

    fn weak_log_prior(&self, point: &[f64]) -> f64 {
        self.space.weak_log_prior(point)
    }
}

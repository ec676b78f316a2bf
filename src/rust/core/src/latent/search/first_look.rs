//! A rough search on its own, by which models are compared before one of them is fitted.

use super::Problem;
use crate::error::Result;
use crate::inference::Space;
use crate::latent::MeanPrior;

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

/// A space whose search resumes from a survey's `points`, if there are any. A coordinate that
/// is NaN in them was not surveyed, and takes the first and the last of the space's own starts.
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
        let own = self.space.starts();
        if self.points.is_empty() {
            return own;
        }
        let mut starts = Vec::new();
        for point in &self.points {
            let fill = |start: &Vec<f64>| {
                point
                    .iter()
                    .zip(start)
                    .map(|(x, start)| if x.is_nan() { *start } else { *x })
                    .collect::<Vec<f64>>()
            };
            starts.extend([fill(&own[0]), fill(&own[own.len() - 1])]);
        }
        starts.dedup();
        starts
    }

    fn restarts(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let is_new = |i: usize| self.points.first().is_none_or(|known| known[i].is_nan());
        let mut restarts = self.space.restarts(point);
        restarts.retain(|restart| (0..point.len()).any(|i| is_new(i) && restart[i] != point[i]));
        restarts
    }

    fn revivals(&self, point: &[f64]) -> Vec<Vec<f64>> {
        self.space.revivals(point)
    }

    fn weak_log_prior(&self, point: &[f64]) -> f64 {
        self.space.weak_log_prior(point)
    }
}

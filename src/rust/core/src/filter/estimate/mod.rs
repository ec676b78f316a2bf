//! Maximum likelihood for a state of one dimension, with no drift and a loading of one.
//!
//! Without random effects, the search climbs the exact likelihood. With them it climbs that of
//! expectation propagation, and then finishes on the exact one where quadrature can give it.

mod climb;
mod conclusion;
mod degrees;
mod likelihood;
mod pooled;
mod space;
mod spread;
mod start;

pub use conclusion::Fit;

use super::effects::Effects;
use super::model::{Measurement, Trial};
use super::pace::Pace;
use crate::error::{Error, Result};
use crate::latent::{Space, Standing};
use crate::linalg::View;
use crate::optimise::Maximum;
use likelihood::Likelihood;

/// A later start must do better by this much, so that rounding never decides.
const CLEARLY_BETTER: f64 = 1e-4;

pub struct Problem<'a> {
    /// Their offsets hold the fixed coefficients, and a first guess of the others.
    pub trials: &'a [Trial],
    /// The columns of the estimated coefficients, by [`Trial::row`]: finite, and orthogonal with
    /// a mean square of one over the rows that they bear on.
    pub design: View<'a>,
    pub answer_design: View<'a>,
    /// Rows that combine the coefficients of both designs into those that the user sees.
    pub contrasts: View<'a>,
    pub effects: &'a Effects,
    /// Only the family of its noise counts.
    pub measurement: Measurement,
    /// The transition, state sd, sigma and answer's loading, where they are fixed.
    pub values: [Option<f64>; 4],
    /// The same for the parameters of each random term.
    pub term_values: &'a [Vec<Option<f64>>],
    /// The mean and variance of the first state, if that is not stationary.
    pub initial: Option<(f64, f64)>,
    /// The bytes that one subject's grids may take.
    pub memory: f64,
    pub pace: Pace<'a>,
}

impl Problem<'_> {
    pub fn fit(&self) -> Result<Fit> {
        let likelihood = Likelihood::new(self);
        let best = self.search(&likelihood, climb::TOLERANCE)?;
        conclusion::conclude(&likelihood, best)
    }

    /// Roughly the highest log-likelihood, without quadrature or standard errors.
    pub fn height(&self) -> Result<f64> {
        Ok(self
            .search(&Likelihood::new(self), climb::ROUGH_TOLERANCE)?
            .value)
    }

    fn search(&self, likelihood: &Likelihood, tolerance: f64) -> Result<Maximum> {
        let (standing, mut outcomes) = (Standing::new(likelihood.bounds()), Vec::new());
        for start in start::starts(likelihood)? {
            outcomes.push(climb::from_start(likelihood, &standing, &start, tolerance));
            self.pace.check()?;
        }
        let height = |outcome: &Result<Maximum>| outcome.as_ref().map_or(f64::MIN, |x| x.value);
        let is_better = |a: &_, b: &_| height(b) > height(a) + CLEARLY_BETTER;
        let best = (outcomes.into_iter()).reduce(|a, b| if is_better(&a, &b) { b } else { a });
        best.ok_or(Error::Internal("no start".into()))?
    }
}

#[cfg(test)]
mod tests;

//! Maximum likelihood for a state of one dimension, with no drift and a loading of one.
//!
//! Without random effects, the search climbs the exact likelihood. With them it climbs that of
//! expectation propagation, and then finishes on the exact one where quadrature can give it.

mod degrees;
mod exact;
mod likelihood;
mod pooled;
mod role;
mod search;
mod space;
mod spread;
mod start;

use super::effects::Effects;
use super::model::{Measurement, Trial};
use super::pace::Pace;
use crate::error::Result;
use crate::inference::{self, Degrees, Likelihood as _, Start, Summit, conclude, locate, maximise};
use crate::linalg::View;
use exact::{Accuracy, Corrected};
use likelihood::Likelihood;

pub struct Fit {
    /// Its parameters are the changes to the coefficients of both designs, the free values, and
    /// then the free parameters of each random term.
    pub maximum: inference::Fit,
    /// Of the mean's coefficients; and with random effects, of the answer's too.
    pub degrees: Degrees,
    pub accuracy: Accuracy,
}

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
    pub fn likelihood(&self) -> Corrected<'_> {
        Corrected::new(Likelihood::new(self))
    }

    pub fn fit(&self) -> Result<Fit> {
        let summit = maximise(&self.likelihood())?;
        let (degrees, covariance) = degrees::allow_for_variances(&summit)?;
        Ok(Fit {
            maximum: conclude(&summit, covariance.as_ref())?,
            degrees,
            accuracy: summit.likelihood.accuracy(),
        })
    }

    /// The degrees of freedom at the maximum near these `estimates`, without quadrature.
    pub fn degrees_near(&self, estimates: &[f64]) -> Result<Degrees> {
        let likelihood = self.likelihood();
        let x = locate(&likelihood.mean(), likelihood.space(), estimates);
        let summit = Summit::of_approximation(Start::near(likelihood, &x, None)?)?;
        let summit = match summit.likelihood.likelihood.terms.is_empty() {
            true => summit,
            false => summit.off_boundaries()?,
        };
        Ok(degrees::allow_for_variances(&summit)?.0)
    }

    /// Roughly the highest log-likelihood, without quadrature or standard errors.
    pub fn height(&self) -> Result<f64> {
        Ok(search::maxima(&Likelihood::new(self), search::ROUGH_TOLERANCE)?[0].value)
    }
}

#[cfg(test)]
mod tests;

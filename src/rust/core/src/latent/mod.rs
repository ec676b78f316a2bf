//! Likelihood and posterior of a Gaussian vector with a linear mean, seen through intervals.
//!
//! A method supplies a [`Model`] and a [`Space`](crate::inference::Space); everything here is
//! shared.
//!
//! | Folder | Job |
//! |---|---|
//! | `approximation` | The normal stand-ins for censored rows and for t noise |
//! | `prior` | The priors of the parameters |
//! | `search` | The maxima of its likelihood, from many starts |
//! | `likelihood` | That likelihood and its exact correction, as [`crate::inference`] takes them |
//! | `posterior` | The censored values and the targets, given the data |
//! | `sampling` | The estimators that draw: Bayes, and repeated imputation |

mod approximation;
mod data;
mod likelihood;
mod posterior;
mod prior;
mod sampling;
mod search;

pub use approximation::{
    Mean, MeanPrior, Regression, Tails, fit_tails, stand_ins, surprises, weighted_products,
};
pub use data::{Data, orthogonalise};
pub use likelihood::{
    Divided, Divisible, Errors, Propagated, completed, conclude_with_errors, design_degrees,
};
pub use posterior::*;
pub use prior::{Guided, Prior};
pub use sampling::{Imputed, Stopping, bayes, classes, fit_by_imputation};
pub use search::{PILOT_ROWS, Problem, Survey, pilot_windows, survey};

use crate::covariance::{Covariance, Factor};
use crate::error::Result;
use crate::linalg::View;

/// A family of covariance matrices.
pub trait Model: Sync {
    /// The covariance of the responses over `scale`, at `parameters` in the user's units.
    fn covariance(
        &self,
        parameters: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>>;

    /// The same, with the way to its slopes.
    fn assemble(&self, parameters: &[f64], scale: f64, uncertain: &[bool]) -> Result<Assembly<'_>> {
        Ok(Assembly {
            covariance: self.covariance(parameters, scale, uncertain)?,
            exact: None,
        })
    }

    /// Whether `assemble()` gives exact slopes.
    fn has_slopes(&self) -> bool {
        false
    }

    /// For a large problem, the model of some rows on which to try the starts, and those rows.
    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)>;
}

pub struct Assembly<'a> {
    pub covariance: Box<dyn Covariance>,
    /// With `None`, the caller takes differences.
    pub exact: Option<Box<dyn Differentiable + 'a>>,
}

/// A covariance `K` that knows its own slopes.
pub trait Differentiable: Send + Sync {
    /// The slopes of `-(log|K| + sum of v' W v) / 2` over the columns `v` of `values`, along each
    /// column of `directions` in the parameters. `factored` is the factor of `K`, and the extra
    /// variances that it has. Every call must move the same parameters.
    fn slopes(
        &self,
        factored: (&dyn Factor, &[f64]),
        values: View,
        directions: View,
    ) -> Result<Vec<f64>>;
}

/// Past this many censored rows, searches, averages and samplers each take their cheaper way.
const MANY_CENSORED: usize = 600;

#[cfg(test)]
mod tests;

//! Nonlinear mixed models: a curve whose parameters are linear in covariates and random effects.
//!
//! Given its effects, a subject's rows are independent and normal around its curve.
//!
//! | Module | Job |
//! |---|---|
//! | `subject` | One subject's curve and likelihood, at given effects |
//! | `integral` | The integral over its effects |
//! | `likelihood` | The sum of those, as [`crate::inference`] takes it |
//! | `pooled`, `fit` | A start from one curve for all, and the way from there to the maximum |
//! | `predict` | Curves and measurements at targets, given the rows |

mod fit;
mod integral;
mod likelihood;
mod pooled;
mod predict;
mod subject;

pub use fit::{Outcome, ask, fit};
pub use pooled::Guesses;
pub use predict::{Effects, Prediction, Target, Targets};

use crate::component::mixed;
use crate::error::Result;
use crate::expression::{Dose, Expression};
use crate::interval::Interval;
use crate::linalg::{Cholesky, Matrix};
use std::ops::Range;

pub struct Model {
    /// Its inputs are the parameters, on the scales of their links, and then the covariates.
    pub expression: Expression,
    /// For each parameter, whether it has a link, which makes one a large change in it.
    pub is_linked: Vec<bool>,
    /// The parameter that each coefficient belongs to, in ascending order.
    pub owners: Vec<usize>,
    /// The parameter that each random effect belongs to.
    pub random: Vec<usize>,
    pub is_correlated: bool,
}

/// The rows of the data, or the targets. Each matrix has a row for each.
pub struct Rows {
    pub bounds: Vec<Interval>,
    pub design: Matrix,
    /// The known part of each parameter.
    pub offsets: Matrix,
    pub covariates: Matrix,
    pub blocks: Vec<Block>,
}

/// Rows that have the same effects and doses.
pub struct Block {
    pub rows: Range<usize>,
    pub doses: Vec<Dose>,
}

/// The model at some estimates.
#[derive(Clone)]
struct Setting {
    coefficients: Vec<f64>,
    /// A subject's effects are this times its standard normal *scores*.
    root: Matrix,
    sigma: f64,
}

impl Model {
    fn n_parameters(&self) -> usize {
        self.is_linked.len()
    }

    /// The shape of the effects' covariance, if their usual sizes are these `units`.
    fn shape(&self, units: &[f64]) -> mixed::Effects {
        let size = self.random.len();
        let entry = |i: usize, j: usize| f64::from(i == j) * (size as f64).sqrt() / units[i];
        mixed::Effects::new(
            Matrix::from_fn(size, size, entry).as_ref(),
            size,
            self.is_correlated,
        )
    }

    /// From the effects' standard deviations and correlations.
    fn root(&self, parameters: &[f64]) -> Result<Matrix> {
        if self.random.is_empty() {
            return Ok(Matrix::new());
        }
        let covariance = self
            .shape(&vec![1.0; self.random.len()])
            .covariance(parameters)?;
        Ok(Cholesky::new(covariance.as_ref())?.lower)
    }

    /// From the coefficients, the effects' standard deviations and correlations, and `sigma`.
    fn setting(&self, estimates: &[f64]) -> Result<Setting> {
        let (first, last) = (self.owners.len(), estimates.len() - 1);
        Ok(Setting {
            coefficients: estimates[..first].to_vec(),
            root: self.root(&estimates[first..last])?,
            sigma: estimates[last],
        })
    }
}

#[cfg(test)]
mod tests;

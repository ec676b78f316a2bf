//! The covariance of one random term, in the coordinates that mixed models search.

use super::role::Role;
use crate::component::mixed::Effects;
use crate::error::Result;
use crate::filter::effects::Term;
use crate::inference::Space;
use crate::linalg::{Cholesky, Matrix, pick_rows};

pub struct Spread {
    shape: Effects,
    pub space: Box<dyn Space>,
}

impl Spread {
    /// `scale` is that of the predictor which the term adds to.
    pub fn new(term: &Term, fixed: &[Option<f64>], scale: f64) -> Self {
        let used = (0..term.levels.len()).filter(|row| term.levels[*row].is_some());
        let design = pick_rows(term.design.as_ref(), &used.collect::<Vec<_>>());
        let is_correlated = fixed.len() > term.size();
        let shape = Effects::new(design.as_ref(), design.nrows(), is_correlated);
        Self {
            space: shape.space_for(fixed, scale),
            shape,
        }
    }

    /// A coordinate with a lopsided range is the log of a standard deviation.
    pub fn roles(&self) -> impl Iterator<Item = Role> + use<> {
        let role = |(lower, upper): (f64, f64)| match lower == -upper {
            true => Role::Correlation,
            false => Role::EffectSd,
        };
        self.space.bounds().into_iter().map(role)
    }

    /// The lower Cholesky root of the covariance.
    pub fn root(&self, point: &[f64]) -> Result<Matrix> {
        let covariance = self.shape.covariance(&self.space.parameters(point))?;
        Ok(Cholesky::new(covariance.as_ref())?.lower)
    }

    /// The parameter that each coordinate stands for, in the user's units.
    pub fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let all = self.space.parameters(point);
        self.space.free().into_iter().map(|k| all[k]).collect()
    }
}

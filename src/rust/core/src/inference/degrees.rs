//! What estimating the covariance costs the mean's coefficients.
//!
//! A contrast `c` has the variance `v = c' V c`, and `V` moves with the covariance's parameters.
//! With `D[k]` its slope along the `k`th of their independent standard errors, Satterthwaite's
//! degrees of freedom are `2 v^2 / sum((c' D[k] c)^2)` (Giesbrecht and Burns 1985).

use super::boundaries::profile_out_mean;
use super::likelihood::Likelihood;
use super::maximise::Summit;
use crate::error::Result;
use crate::linalg::{
    Cholesky, Matrix, View, pick_block, product, sandwich, symmetric_eigen, symmetric_root,
};

/// For the mean's coefficients, in the user's units.
pub struct Degrees {
    pub covariance: Matrix,
    /// The matrices `D[k]`.
    pub slopes: Vec<Matrix>,
}

impl Degrees {
    /// From the observed information at a maximum.
    pub fn at(summit: &Summit<impl Likelihood>) -> Result<Self> {
        let (first, covariance) = (summit.n_coefficients(), summit.separate_covariance()?);
        Self::new(
            covariance.submatrix(0, 0, first, first).to_owned(),
            summit.centre.information.as_ref(),
            &summit
                .curvature
                .profile_changes(&summit.standing.estimated()),
            profile_out_mean(summit.information().as_ref(), first)?.as_ref(),
            summit.likelihood.mean().slopes.as_ref(),
        )
    }

    /// `changes` are the slopes of the coefficients' `information` by some coordinates, whose own
    /// information, with the mean profiled out, is `profiled`. The `covariance` may exceed the
    /// inverse of `information`; it is taken to change in the same proportion.
    pub fn new(
        covariance: Matrix,
        information: View,
        changes: &[Matrix],
        profiled: View,
        to_user: View,
    ) -> Result<Self> {
        let factor = Cholesky::new(information)?;
        let whitening = factor.inverse_factor();
        let excess = sandwich(factor.lower.transpose(), covariance.as_ref());
        let root = sandwich(
            whitening.transpose(),
            symmetric_root(excess.as_ref())?.as_ref(),
        );
        let bread = product(to_user, root.as_ref());
        let errors = Cholesky::new(profiled)?.inverse_factor();
        let along = |k: usize| {
            let mut change = Matrix::zeros(information.nrows(), information.nrows());
            for (own, length) in changes.iter().zip(errors.row(k).iter()) {
                change -= own * *length;
            }
            sandwich(bread.as_ref(), change.as_ref())
        };
        Ok(Self {
            covariance: sandwich(to_user, covariance.as_ref()),
            slopes: (0..changes.len()).map(along).collect(),
        })
    }

    /// The most by which restricting multiplies the variance of any contrast, `without` some
    /// coefficients. One Newton step to the full likelihood takes
    /// `sum(D[k] tr(inverse(V) D[k]) / 2)` from `V`.
    pub fn largest_inflation(&self, without: &[usize]) -> Result<f64> {
        let every = 0..self.covariance.nrows();
        let kept: Vec<usize> = every.filter(|own| !without.contains(own)).collect();
        let block = |matrix: &Matrix| pick_block(matrix.as_ref(), &kept);
        let whitening = Cholesky::new(block(&self.covariance).as_ref())?.inverse_factor();
        let mut lost = Matrix::zeros(kept.len(), kept.len());
        for slope in &self.slopes {
            let whitened = sandwich(whitening.as_ref(), block(slope).as_ref());
            lost += &whitened * (0.5 * whitened.diagonal().column_vector().sum());
        }
        Ok(1.0 + symmetric_eigen(lost.as_ref())?.0.last().unwrap_or(&0.0))
    }
}

//! A maximum in the user's units, by the delta method. Every kind of fit is reported from here.

use super::boundaries::Status;
use super::likelihood::Likelihood;
use super::maximise::{Record, Summit, reported_height};
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, apply, sandwich};
use crate::truncated::Estimate;

pub struct Fit {
    /// The mean's coefficients, then every parameter of the model, in the user's units.
    pub estimates: Vec<f64>,
    pub status: Vec<Status>,
    /// Zero where fixed, and NaN where on a boundary or undetermined.
    pub covariance: Matrix,
    pub log_likelihood: Estimate,
    pub record: Record,
}

/// The fit at `summit`, whose estimated entries have this `covariance`.
pub fn conclude(summit: &Summit<impl Likelihood>, covariance: View) -> Result<Fit> {
    let log_likelihood = reported_height(&mut summit.likelihood.clone(), &summit.x)?;
    let first = summit.n_coefficients();
    let by_coordinate = summit.likelihood.space().jacobian(&summit.x[first..]);
    let mut covariance = sandwich(summit.slopes(&by_coordinate).as_ref(), covariance);
    let of_parameters = covariance.split_at(first, first).3;
    let mut status = vec![Status::Estimated; first];
    status.extend(summit.status(by_coordinate.as_ref(), of_parameters));
    for (place, own) in status.iter().enumerate() {
        if matches!(own, Status::OnBoundary | Status::Undetermined) {
            covariance.row_mut(place).fill(f64::NAN);
            covariance.col_mut(place).fill(f64::NAN);
        }
    }
    Ok(Fit {
        estimates: summit.estimates(),
        status,
        covariance,
        log_likelihood,
        record: summit.record.clone(),
    })
}

/// The coefficients and every parameter at `x`, in the user's units.
pub(super) fn estimates_at(likelihood: &impl Likelihood, x: &[f64]) -> Vec<f64> {
    let mean = likelihood.mean();
    let (coefficients, point) = x.split_at(mean.origin.len());
    [
        mean.restore(coefficients),
        likelihood.space().parameters(point),
    ]
    .concat()
}

impl<L: Likelihood> Summit<L> {
    pub fn estimates(&self) -> Vec<f64> {
        estimates_at(&self.likelihood, &self.x)
    }

    /// The inverse observed information of the entries that are estimated.
    pub fn covariance(&self) -> Result<Matrix> {
        Ok(Cholesky::new(self.information().as_ref())?.inverse())
    }

    /// The same, but under a Gaussian likelihood without the terms between the mean and the other
    /// parameters. Those are zero on average, and lme4 and mmrm leave them out.
    pub fn separate_covariance(&self) -> Result<Matrix> {
        let (first, mut covariance) = (self.n_coefficients(), self.covariance()?);
        if self.likelihood.manner().is_gaussian {
            covariance.subrows_mut(0, first).fill(0.0);
            covariance.subcols_mut(0, first).fill(0.0);
            let of_mean = Cholesky::new(self.centre.information.as_ref())?.inverse();
            let mut block = covariance.submatrix_mut(0, 0, first, first);
            block.copy_from(of_mean);
        }
        Ok(covariance)
    }

    /// The slope of each estimate (down) by each entry that is estimated (across).
    fn slopes(&self, by_coordinate: &Matrix) -> Matrix {
        let first = self.n_coefficients();
        let mut slopes = Matrix::zeros(first + by_coordinate.nrows(), self.active().len());
        let mut of_mean = slopes.submatrix_mut(0, 0, first, first);
        of_mean.copy_from(self.likelihood.mean().slopes);
        for (place, index) in (first..).zip(self.standing.estimated()) {
            let own = slopes.col_as_slice_mut(place);
            own[first..].copy_from_slice(by_coordinate.col_as_slice(index));
        }
        slopes
    }

    /// Of each parameter. Holding one coordinate of a ridge leaves the others a standard error, but
    /// a parameter that the ridge carries further than that is undetermined too.
    fn status(&self, by_coordinate: View, covariance: View) -> Vec<Status> {
        let moves = self.standing.flat_moves.iter();
        let shifts: Vec<Vec<f64>> = moves.map(|own| apply(by_coordinate, own)).collect();
        let mut status = vec![Status::Fixed; by_coordinate.nrows()];
        let free = self.likelihood.space().free();
        for (parameter, &own) in free.into_iter().zip(&self.standing.status) {
            let variance = covariance[(parameter, parameter)];
            let stays = |shift: &Vec<f64>| shift[parameter].powi(2) < variance;
            status[parameter] = match own {
                Status::OnBoundary => own,
                _ if shifts.iter().all(stays) => Status::Estimated,
                _ => Status::Undetermined,
            };
        }
        status
    }
}

//! A maximum in the user's units, by the delta method. Every kind of fit is reported from here.

use super::Space;
use super::propagation::Site;
use super::standing::{Standing, Status};
use crate::linalg::{Matrix, View, apply, sandwich};
use crate::truncated::Estimate;

pub struct Fit {
    /// The mean's coefficients, then every parameter of the model, in the user's units.
    pub estimates: Vec<f64>,
    pub status: Vec<Status>,
    /// Zero where fixed, and NaN where on a boundary or undetermined.
    pub covariance: Matrix,
    pub log_likelihood: Estimate,
    pub converged: bool,
    /// The coordinates, and what else further inference resumes from, in standard form.
    pub(super) point: Vec<f64>,
    pub(super) estimated: Vec<usize>,
    pub(super) sites: Vec<Site>,
    pub(super) mean_covariance: Matrix,
}

/// A maximum in standard form.
pub struct Found<'a> {
    /// The mean's coefficients in the user's units, and their slopes by the standard ones.
    pub mean: (Vec<f64>, Matrix),
    pub point: Vec<f64>,
    pub standing: &'a Standing,
    /// Of the standard coefficients, then the coordinates that are estimated.
    pub covariance: Matrix,
    pub log_likelihood: Estimate,
    pub converged: bool,
}

impl Found<'_> {
    pub fn report(self, space: &dyn Space) -> Fit {
        let (first, by_coordinate) = (self.mean.0.len(), space.jacobian(&self.point));
        let slopes = self.slopes(&by_coordinate);
        let mut covariance = sandwich(slopes.as_ref(), self.covariance.as_ref());
        let of_parameters = covariance.split_at(first, first).3;
        let mut status = vec![Status::Estimated; first];
        status.extend(self.status(space, by_coordinate.as_ref(), of_parameters));
        for (place, own) in status.iter().enumerate() {
            if matches!(own, Status::OnBoundary | Status::Undetermined) {
                covariance.row_mut(place).fill(f64::NAN);
                covariance.col_mut(place).fill(f64::NAN);
            }
        }
        Fit {
            estimates: [self.mean.0, space.parameters(&self.point)].concat(),
            status,
            covariance,
            log_likelihood: self.log_likelihood,
            converged: self.converged,
            point: self.point,
            estimated: self.standing.estimated(),
            sites: Vec::new(),
            mean_covariance: self.covariance.submatrix(0, 0, first, first).to_owned(),
        }
    }

    /// The slope of each estimate (down) by each entry of the covariance (across).
    fn slopes(&self, by_coordinate: &Matrix) -> Matrix {
        let first = self.mean.0.len();
        let mut slopes = Matrix::zeros(first + by_coordinate.nrows(), self.covariance.nrows());
        let mut of_mean = slopes.submatrix_mut(0, 0, first, first);
        of_mean.copy_from(&self.mean.1);
        for (place, index) in (first..).zip(self.standing.estimated()) {
            let own = slopes.col_as_slice_mut(place);
            own[first..].copy_from_slice(by_coordinate.col_as_slice(index));
        }
        slopes
    }

    /// Of each parameter. Holding one coordinate of a ridge leaves the others a standard error, but
    /// a parameter that the ridge carries further than that is undetermined too.
    fn status(&self, space: &dyn Space, by_coordinate: View, covariance: View) -> Vec<Status> {
        let moves = self.standing.flat_moves.iter();
        let shifts: Vec<Vec<f64>> = moves.map(|own| apply(by_coordinate, own)).collect();
        let mut status = vec![Status::Fixed; by_coordinate.nrows()];
        for (parameter, &own) in space.free().into_iter().zip(&self.standing.status) {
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

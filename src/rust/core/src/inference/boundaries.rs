//! Which coordinates of a maximum get a standard error. Every kind of fit decides that here.
//!
//! A coordinate is on a boundary if the likelihood at one of its bounds is as high as at the
//! maximum. It is undetermined if both bounds are, or if it lies along a flat direction.

use crate::error::{Result, unless_infeasible};
use crate::linalg::{Cholesky, Matrix, View, pick_block, product, symmetric_eigen};

/// A direction is flat if its standard error would pass this, which is a whole range or so.
const WIDEST_ERROR: f64 = 10.0;
/// A bound is as good as the maximum if the log-likelihood there is within this.
const LEVEL: f64 = 2e-3;
/// Only a coordinate with less information than this is tried at its bounds.
pub(super) const LOOSE_INFORMATION: f64 = 1.0;
/// A search in rescaled coordinates may miss a bound by this much.
const ROUNDING: f64 = 1e-9;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Status {
    Estimated,
    Fixed,
    OnBoundary,
    Undetermined,
}

#[derive(Clone)]
pub struct Standing {
    /// Of each coordinate.
    pub status: Vec<Status>,
    /// Moves of the point, each `WIDEST_ERROR` long, that the likelihood hardly notices.
    pub flat_moves: Vec<Vec<f64>>,
    bounds: Vec<(f64, f64)>,
}

impl Standing {
    pub fn new(bounds: Vec<(f64, f64)>) -> Self {
        Self {
            status: vec![Status::Estimated; bounds.len()],
            flat_moves: Vec::new(),
            bounds,
        }
    }

    /// The coordinates that are estimated.
    pub fn estimated(&self) -> Vec<usize> {
        let is_estimated = |index: &usize| self.status[*index] == Status::Estimated;
        (0..self.status.len()).filter(is_estimated).collect()
    }

    /// The same among `size` entries that start with the coefficients, which are all estimated.
    pub fn active(&self, size: usize) -> Vec<usize> {
        let first = size - self.status.len();
        let coordinates = self.estimated().into_iter().map(|index| first + index);
        (0..first).chain(coordinates).collect()
    }

    /// The bounds of a further search from `x`, in which only the estimated entries move.
    pub fn bounds_from(&self, x: &[f64]) -> Vec<(f64, f64)> {
        let (coefficients, point) = x.split_at(x.len() - self.status.len());
        let of = |index: usize| match self.status[index] {
            Status::Estimated => self.bounds[index],
            _ => (point[index], point[index]),
        };
        let free = coefficients.iter().map(|_| (f64::MIN, f64::MAX));
        free.chain((0..point.len()).map(of)).collect()
    }

    /// Holds the coordinates that a search took to their bounds in `x`.
    pub fn hold_reached(&mut self, x: &[f64]) {
        let point = &x[x.len() - self.status.len()..];
        for index in self.estimated() {
            let (lower, upper) = self.bounds[index];
            if point[index] < lower + ROUNDING || point[index] > upper - ROUNDING {
                self.status[index] = Status::OnBoundary;
            }
        }
    }

    /// On a log scale, a search for zero only crawls towards its bound. This moves each such
    /// coordinate of `point` there, and says whether any is newly held, so that the caller can
    /// climb again in the others.
    ///
    /// `information` is that of each estimated coordinate. `loss` is how far the log-likelihood at
    /// a point lies below the maximum, and may fail where there is none.
    pub fn settle(
        &mut self,
        point: &mut [f64],
        information: &[f64],
        mut loss: impl FnMut(&[f64]) -> Result<f64>,
    ) -> Result<bool> {
        let before = self.estimated();
        for (&index, &information) in before.iter().zip(information) {
            let is_open = self.bounds[index].0.is_infinite();
            if information > LOOSE_INFORMATION || is_open {
                continue;
            }
            let mut as_good = Vec::new();
            for bound in <[f64; 2]>::from(self.bounds[index]) {
                let moved = [&point[..index], &[bound], &point[index + 1..]].concat();
                if unless_infeasible(loss(&moved))?.is_some_and(|loss| loss < LEVEL) {
                    as_good.push(bound);
                }
            }
            match as_good[..] {
                [] => {}
                [bound] => (point[index], self.status[index]) = (bound, Status::OnBoundary),
                _ => self.hold_undetermined(index, [(index, 1.0)]),
            }
        }
        Ok(self.estimated() != before)
    }

    /// Holds coordinates, the most involved first, until no direction is flat. `information` is
    /// that of `first` coefficients and then the estimated coordinates.
    pub fn hold_flat(&mut self, information: View, first: usize) -> Result<()> {
        let mut kept: Vec<usize> = (0..information.nrows()).collect();
        while let Some(direction) = flat_direction(pick_block(information, &kept).as_ref(), first)?
        {
            let size = |place: &usize| direction[*place].abs();
            let most = (0..direction.len()).max_by(|a, b| size(a).total_cmp(&size(b)));
            let (place, coordinates) = (most.expect("a direction has a length"), self.estimated());
            self.hold_undetermined(coordinates[place], coordinates.into_iter().zip(direction));
            kept.remove(first + place);
        }
        Ok(())
    }

    fn hold_undetermined(
        &mut self,
        index: usize,
        direction: impl IntoIterator<Item = (usize, f64)>,
    ) {
        let mut flat_move = vec![0.0; self.status.len()];
        for (coordinate, share) in direction {
            flat_move[coordinate] = WIDEST_ERROR * share;
        }
        self.status[index] = Status::Undetermined;
        self.flat_moves.push(flat_move);
    }
}

/// The information of the coordinates, with the `first` entries (the mean's) profiled out.
pub(super) fn profile_out_mean(information: View, first: usize) -> Result<Matrix> {
    let (of_mean, _, mixed, rest) = information.split_at(first, first);
    let mut explained = mixed.transpose().to_owned();
    Cholesky::new(of_mean)?.whiten(explained.as_mut());
    Ok(rest - product(explained.transpose(), explained.as_ref()))
}

/// The flattest direction among the coordinates, if it is flat.
fn flat_direction(information: View, first: usize) -> Result<Option<Vec<f64>>> {
    if information.nrows() == first {
        return Ok(None);
    }
    let (values, vectors) = symmetric_eigen(profile_out_mean(information, first)?.as_ref())?;
    let is_flat = values[0] <= WIDEST_ERROR.powi(-2) || values[0].is_nan();
    Ok(is_flat.then(|| vectors.col_as_slice(0).to_vec()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use faer::mat;

    #[test]
    fn a_crawl_towards_zero_ends_on_its_bound() {
        // The first coordinate levels off downwards, the second is absent, and the third has a
        // peak.
        let loss = |x: &[f64]| Ok((2.0 * x[0]).exp() + 0.1 * x[2] * x[2]);
        let (mut standing, mut point) = (Standing::new(vec![(-9.0, 9.0); 3]), [-4.0, 0.0, 0.0]);
        assert!(
            standing
                .settle(&mut point, &[1e-3, 0.0, 0.2], loss)
                .unwrap()
        );
        assert_eq!(point, [-9.0, 0.0, 0.0]);
        let expected = [Status::OnBoundary, Status::Undetermined, Status::Estimated];
        assert_eq!(standing.status, expected);
        let bounds = [(-9.0, -9.0), (0.0, 0.0), (-9.0, 9.0)];
        assert_eq!(standing.bounds_from(&point), bounds);
    }

    #[test]
    fn a_ridge_holds_the_coordinate_that_moves_most_along_it() {
        // After one coefficient, only 2 x[0] + x[1] and x[2] are determined.
        let information = mat![
            [5.0, 0.0, 0.0, 1.0],
            [0.0, 40.0, 20.0, 0.0],
            [0.0, 20.0, 10.0, 0.0],
            [1.0, 0.0, 0.0, 3.0],
        ];
        let mut standing = Standing::new(vec![(-9.0, 9.0); 3]);
        standing.hold_flat(information.as_ref(), 1).unwrap();
        assert_eq!(standing.active(4), [0, 1, 3]);
        let along = &standing.flat_moves[0];
        assert!((2.0 * along[0] + along[1]).abs() < 1e-9 && along[2].abs() < 1e-9);
    }
}

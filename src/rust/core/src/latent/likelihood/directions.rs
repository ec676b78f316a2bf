//! The few directions of the coefficients that the censored rows depend on.
//!
//! Given the exact rows, the censored ones feel the coefficients only through their own means. In
//! every other direction the likelihood is a known quadratic, and needs no difference or probe.

use super::Propagated;
use crate::error::Result;
use crate::inference::Correction;
use crate::latent::search::FINE;
use crate::latent::{MeanPrior, Regression};
use crate::linalg::{
    Cholesky, Matrix, View, add_multiple, apply, difference, pick_rows, product, sandwich,
    symmetric_eigen,
};
use crate::parallel::ParallelMap;

/// With fewer, it costs as much to find the directions that matter as to try them all.
pub(super) const MANY_COEFFICIENTS: usize = 12;
/// A difference moves the coefficients by this many standard errors.
const STEP: f64 = 0.1;

/// A direction with less than this share of the strongest one's weight is rounding error.
const ROUNDING: f64 = 1e-12;

impl Propagated<'_> {
    /// The coefficients' information at `x`, and the combinations of them that censored rows feel.
    fn felt_combinations(&self, x: &[f64]) -> Result<(Cholesky, Matrix)> {
        let data = self.problem.data;
        let (covariance, fitted) = self.approximate(x, FINE.sites.tolerance)?;
        let factor = covariance.factor(&fitted.extra(data))?;
        let flat = MeanPrior::flat(data.n_coefficients());
        let regression = Regression::new(&*factor, data.design.as_ref(), &flat)?;
        let rows = pick_rows(regression.weighted_design.as_ref(), &data.censored);
        Ok((regression.information, row_space(rows)?))
    }

    /// The negative Hessian in the coefficients: their information, and what that misses because
    /// the sites move with them.
    pub(super) fn curvature_of_mean(&self, x: &[f64]) -> Result<Matrix> {
        let data = self.problem.data;
        let (root, felt) = self.felt_combinations(x)?;
        let own = Moves::new(felt, &root)?;
        let size = own.moves.ncols();
        let fall = |axis: usize| -> Result<Vec<f64>> {
            let step = STEP / own.information[(axis, axis)].sqrt();
            let slopes = |shift: f64| -> Result<Vec<f64>> {
                let mut moved = x.to_vec();
                let coefficients = &mut moved[..data.n_coefficients()];
                add_multiple(coefficients, shift, own.moves.col_as_slice(axis));
                let fitted = self.approximate(&moved, FINE.sites.tolerance)?.1;
                let slopes = apply(data.design.transpose(), &fitted.solved.weights);
                Ok(apply(own.moves.transpose(), &slopes))
            };
            let falls = difference(&slopes(-step)?, &slopes(step)?);
            Ok(falls.iter().map(|fall| 0.5 * fall / step).collect())
        };
        let falls = (0..size).par_map(fall).collect::<Result<Vec<_>>>()?;
        let missed = Matrix::from_fn(size, size, |i, j| {
            0.5 * (falls[i][j] + falls[j][i]) - own.information[(i, j)]
        });
        Ok(product(root.lower.as_ref(), root.lower.transpose()) + own.widen(missed.as_ref()))
    }

    /// The moves of the active entries, with this `information`, that change the gap between the
    /// two likelihoods; unless all of them do.
    pub(super) fn gap_moves(&self, x: &[f64], information: &Matrix) -> Result<Option<Moves>> {
        let first = self.problem.data.n_coefficients();
        if first < MANY_COEFFICIENTS {
            return Ok(None);
        }
        let felt = self.felt_combinations(x)?.1;
        let (rank, others) = (felt.nrows(), information.nrows() - first);
        let rows = Matrix::from_fn(rank + others, first + others, |i, j| {
            match i < rank && j < first {
                true => felt[(i, j)],
                false => f64::from(i >= rank && i + first == j + rank),
            }
        });
        let moves = Cholesky::new(information.as_ref()).and_then(|root| Moves::new(rows, &root));
        Ok(moves.ok().filter(|_| rank < first))
    }
}

/// Orthonormal rows that span these `rows`.
fn row_space(mut rows: Matrix) -> Result<Matrix> {
    for mut row in rows.row_iter_mut() {
        row /= row.norm_l2().max(f64::MIN_POSITIVE);
    }
    let (values, vectors) = symmetric_eigen(product(rows.transpose(), rows.as_ref()).as_ref())?;
    let least = ROUNDING * values.last().unwrap_or(&0.0);
    let first = values.partition_point(|&value| value <= least);
    Ok(vectors
        .subcols(first, values.len() - first)
        .transpose()
        .to_owned())
}

/// The cheapest moves under some information that change each of some `rows` times `x` by one.
pub(super) struct Moves {
    rows: Matrix,
    /// A column for each row.
    pub moves: Matrix,
    /// The information along them.
    pub information: Matrix,
}

impl Moves {
    fn new(rows: Matrix, information: &Cholesky) -> Result<Self> {
        let mut pulled = rows.transpose().to_owned();
        information.solve(pulled.as_mut());
        let covariance = product(rows.as_ref(), pulled.as_ref());
        let information = Cholesky::new(covariance.as_ref())?.inverse();
        Ok(Self {
            moves: product(pulled.as_ref(), information.as_ref()),
            rows,
            information,
        })
    }

    /// A curvature along the moves, as one in all of `x`.
    fn widen(&self, curvature: View) -> Matrix {
        sandwich(self.rows.transpose(), curvature)
    }

    /// The last rows must be the coordinates themselves, whose reach is the only limit.
    pub fn widen_correction(&self, own: Correction, n_coordinates: usize) -> Correction {
        let mut reach = vec![f64::INFINITY; self.rows.ncols() - n_coordinates];
        reach.extend(&own.reach[own.reach.len() - n_coordinates..]);
        Correction {
            slope: apply(self.rows.transpose(), &own.slope),
            bend: self.widen(own.bend.as_ref()),
            reach,
            trusted_errors: own.trusted_errors,
        }
    }
}

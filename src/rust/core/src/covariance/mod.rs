//! Covariance matrices by structure, behind the few operations that inference needs.
//!
//! Throughout, `W` is the inverse of the covariance plus a diagonal of extra variances, and the
//! *uncertain* rows are those, named at construction, that may take an extra variance.

mod blocks;
mod dense;
mod dynamics;
mod independent;
mod inverter;
mod joined;
mod low_rank;
mod markov;
mod signed;
mod stairs;

pub use blocks::{Blocks, BlocksFactor};
pub use dense::{Dense, DenseFactor};
pub use dynamics::{Dynamics, Schedule};
pub use independent::Independent;
pub use joined::{Joined, JoinedFactor, Loadings};
pub use low_rank::{LowRank, LowRankFactor};
pub use markov::{LONGEST_SEGMENT, Markov, MarkovFactor, MarkovPredictor, Sequential};
pub use stairs::Stairs;

use crate::error::Result;
use crate::linalg::{Matrix, View, ViewMut, column_mut, dot, flatten};
use crate::random::Stream;
use crate::segmented::Segmented;

pub trait Covariance: Send + Sync {
    /// Factorises with `extra` added to the diagonal; it is zero but at the uncertain rows.
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>>;

    /// Replaces each entry by its error of prediction from the rows before, over that error's
    /// standard deviation, and returns those deviations. Every row must be uncertain.
    fn whiten(&self, x: ViewMut) -> Result<Vec<f64>>;
}

pub trait Factor: Send + Sync {
    /// The log determinant of the covariance, extra variances included.
    fn log_det(&self) -> f64;

    /// `x = W x`
    fn solve(&self, x: ViewMut);

    /// `x' W x`
    fn quadratic(&self, x: &[f64]) -> f64 {
        let mut solved = x.to_vec();
        self.solve(column_mut(&mut solved));
        dot(x, &solved)
    }

    /// `solved = rows W`, for vectors that lie side by side as `rows`.
    fn solve_rows(&self, rows: View, mut solved: ViewMut) {
        solved.copy_from(rows);
        self.solve(solved.transpose_mut());
    }

    /// `x' W x` for each of `rows`.
    fn quadratics(&self, rows: View) -> Vec<f64> {
        let of_row = |i: usize| self.quadratic(&flatten(rows.subrows(i, 1)));
        (0..rows.nrows()).map(of_row).collect()
    }

    /// The diagonal of `W` at the uncertain rows.
    fn precision_diagonal(&self) -> Vec<f64>;

    /// The block of `W` at the uncertain rows.
    fn precision(&self) -> Segmented;

    fn structure(&self) -> Structure<'_> {
        Structure::Series
    }
}

/// What a factor is made of, from which the likelihood's slopes follow.
pub enum Structure<'a> {
    Independent(Vec<&'a dyn Factor>),
    Dense(&'a DenseFactor<'a>),
    Blocks(&'a BlocksFactor<'a>),
    LowRank(&'a LowRankFactor<'a>),
    Joined(&'a JoinedFactor<'a>),
    Series,
}

/// The distribution of some targets given the value of every row, all with zero prior mean.
pub trait Predictor: Send + Sync {
    /// The targets' means, for each column of `values`.
    fn krige(&self, values: View) -> Matrix;

    /// The targets' variances.
    fn variances(&self) -> Vec<f64>;

    /// `n` joint prior draws of the rows and of the targets, a column for each.
    fn draw_prior(&self, n: usize, random: &mut Stream) -> Result<(Matrix, Matrix)>;
}

/// The positions of the marked entries.
pub fn marked(mask: &[bool]) -> Vec<usize> {
    (0..mask.len()).filter(|&i| mask[i]).collect()
}

/// The runs of equal codes.
pub fn runs(codes: &[usize]) -> Vec<std::ops::Range<usize>> {
    let mut end = 0;
    let next = |run: &[usize]| {
        end += run.len();
        end - run.len()..end
    };
    codes.chunk_by(|a, b| a == b).map(next).collect()
}

#[cfg(test)]
pub(crate) mod tests;

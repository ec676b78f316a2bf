//! Any structure plus a shared term of low rank, at a cost linear in the rows.
//!
//! The covariance is `B + U' S U`, where the columns of `U` are the rows' features, and `S` is a
//! diagonal of signs: sum-to-zero deviations subtract some features. By Woodbury's identity,
//! `W = inv(B) - inv(B) U' inv(C) U inv(B)`, where `C = S + U inv(B) U'`.

use super::signed::SignedCholesky;
use super::{Covariance, Factor, Structure};
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, ViewMut, add_product, dot, lower_product, product};
use crate::segmented::Segmented;

/// The rows that are whitened together.
const ROWS_PER_BATCH: usize = 32;
/// A sampler pays for the features once in each segment, so small blocks are joined up to this.
const ROWS_PER_SEGMENT: usize = 8;

pub struct LowRank {
    pub base: Box<dyn Covariance>,
    /// A column for each row. The first `n_added` features add, and the rest subtract.
    pub features: Matrix,
    pub n_added: usize,
    pub uncertain: Vec<usize>,
}

pub struct LowRankFactor<'a> {
    pub whole: &'a LowRank,
    pub base: Box<dyn Factor + 'a>,
    /// `U inv(B)`
    pub solved: Matrix,
    /// Of `C`.
    pub core: SignedCholesky,
}

impl LowRank {
    pub fn factorise(&self, extra: &[f64]) -> Result<LowRankFactor<'_>> {
        let (base, rank) = (self.base.factor(extra)?, self.features.nrows());
        let mut solved = Matrix::zeros(rank, extra.len());
        base.solve_rows(self.features.as_ref(), solved.as_mut());
        let core = lower_product(self.features.as_ref(), solved.as_ref());
        Ok(LowRankFactor {
            whole: self,
            base,
            solved,
            core: SignedCholesky::new(core, self.n_added)?,
        })
    }
}

impl Covariance for LowRank {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        Ok(Box::new(self.factorise(extra)?))
    }

    /// Once the base is whitened, the rows share only the features' weights. These are learnt from
    /// one batch of rows after another, as in recursive least squares.
    fn whiten(&self, mut x: ViewMut) -> Result<Vec<f64>> {
        let (rank, mut features) = (self.features.nrows(), self.features.transpose().to_owned());
        self.base.whiten(features.as_mut())?;
        let mut sds = self.base.whiten(x.as_mut())?;
        let (mut means, mut spread) =
            (Matrix::zeros(rank, x.ncols()), Matrix::identity(rank, rank));
        (self.n_added..rank).for_each(|i| spread[(i, i)] = -1.0);
        for start in (0..x.nrows()).step_by(ROWS_PER_BATCH) {
            let size = ROWS_PER_BATCH.min(x.nrows() - start);
            let (own, mut errors) = (
                features.subrows(start, size),
                x.as_mut().subrows_mut(start, size),
            );
            let mut gains = product(own, spread.as_ref());
            let shared = product(gains.as_ref(), own.transpose());
            let factor = Cholesky::with_diagonal(shared.as_ref(), &vec![1.0; size])?;
            add_product(errors.as_mut(), -1.0, own, means.as_ref());
            factor.whiten(errors.as_mut());
            factor.whiten(gains.as_mut());
            (sds[start..].iter_mut().zip(factor.diagonal())).for_each(|(sd, more)| *sd *= more);
            add_product(means.as_mut(), 1.0, gains.transpose(), errors.as_ref());
            add_product(spread.as_mut(), -1.0, gains.transpose(), gains.as_ref());
        }
        Ok(sds)
    }
}

impl LowRankFactor<'_> {
    /// The features' posterior means, for each column of `values`.
    pub fn effects(&self, values: View) -> Matrix {
        self.core.solve(product(self.solved.as_ref(), values))
    }

    /// The matrix that turns values into those means, which is `S U W`.
    pub fn effect_weights(&self) -> Matrix {
        self.core.solve(self.solved.clone())
    }

    /// `inv(R) U inv(B)` at the uncertain rows.
    fn lost_precision(&self) -> Matrix {
        let mut lost = Matrix::zeros(self.solved.nrows(), self.whole.uncertain.len());
        for (j, &row) in self.whole.uncertain.iter().enumerate() {
            lost.col_as_slice_mut(j)
                .copy_from_slice(self.solved.col_as_slice(row));
        }
        self.core.whiten(lost.as_mut());
        lost
    }
}

impl Factor for LowRankFactor<'_> {
    fn log_det(&self) -> f64 {
        self.base.log_det() + self.core.log_det()
    }

    fn solve(&self, mut x: ViewMut) {
        let effects = self.effects(x.as_ref());
        self.base.solve(x.as_mut());
        add_product(x, -1.0, self.solved.transpose(), effects.as_ref());
    }

    fn solve_rows(&self, rows: View, mut solved: ViewMut) {
        self.base.solve_rows(rows, solved.as_mut());
        add_product(
            solved,
            -1.0,
            self.effects(rows.transpose()).transpose(),
            self.solved.as_ref(),
        );
    }

    fn quadratic(&self, x: &[f64]) -> f64 {
        let shared = crate::linalg::apply(self.solved.as_ref(), x);
        let effects = self.core.solve(crate::linalg::column(&shared).to_owned());
        self.base.quadratic(x) - dot(&shared, effects.col_as_slice(0))
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        let lost = self.core.signed_squares(self.lost_precision().as_ref());
        self.base
            .precision_diagonal()
            .iter()
            .zip(lost)
            .map(|(own, lost)| own - lost)
            .collect()
    }

    fn precision(&self) -> Segmented {
        let mut precision = self.base.precision().merged(ROWS_PER_SEGMENT);
        precision.subtract_signed(self.lost_precision().transpose(), self.whole.n_added);
        precision
    }

    fn structure(&self) -> Structure<'_> {
        Structure::LowRank(self)
    }
}

//! Any structure plus a shared term of low rank, at a cost linear in the rows.
//!
//! The covariance is `B + U' S U`, where the columns of `U` are the rows' features, and `S` is a
//! diagonal of signs: sum-to-zero deviations subtract some features. By Woodbury's identity,
//! `W = inv(B) - inv(B) U' inv(C) U inv(B)`, where `C = S + U inv(B) U'`.

use super::{Covariance, Factor};
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, ViewMut, add_gram, add_product, dot, product};
use crate::segmented::Segmented;
use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use rayon::prelude::*;

/// The rows of one task in a long product.
const ROWS_PER_TASK: usize = 4096;
/// The rows that are whitened together.
const ROWS_PER_BATCH: usize = 32;

pub struct LowRank {
    pub base: Box<dyn Covariance>,
    /// A column for each row. The first `n_added` features add, and the rest subtract.
    pub features: Matrix,
    pub n_added: usize,
    pub uncertain: Vec<usize>,
}

pub struct LowRankFactor<'a> {
    whole: &'a LowRank,
    base: Box<dyn Factor + 'a>,
    /// `U inv(B)`
    solved: Matrix,
    /// The `R` with `C = R S R'`.
    core: Cholesky,
}

impl LowRank {
    pub fn factorise(&self, extra: &[f64]) -> Result<LowRankFactor<'_>> {
        let (base, rank) = (self.base.factor(extra)?, self.features.nrows());
        let mut solved = Matrix::zeros(rank, extra.len());
        base.solve_rows(self.features.as_ref(), solved.as_mut());
        let mut core = lower_product(self.features.as_ref(), solved.as_ref());
        (0..rank).for_each(|i| core[(i, i)] += if i < self.n_added { 1.0 } else { -1.0 });
        Ok(LowRankFactor {
            whole: self,
            base,
            solved,
            core: signed_cholesky(core, self.n_added)?,
        })
    }
}

/// The lower triangle of `a b'`.
fn lower_product(a: View, b: View) -> Matrix {
    let part = |start: usize| {
        let width = ROWS_PER_TASK.min(a.ncols() - start);
        let mut sum = Matrix::zeros(a.nrows(), a.nrows());
        let (left, right) = (a.subcols(start, width), b.subcols(start, width).transpose());
        let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        matmul(
            sum.as_mut(),
            lower,
            faer::Accum::Replace,
            left,
            full,
            right,
            full,
            1.0,
            faer::Par::Seq,
        );
        sum
    };
    if a.ncols() <= ROWS_PER_TASK {
        return part(0);
    }
    let starts: Vec<usize> = (0..a.ncols()).step_by(ROWS_PER_TASK).collect();
    let mut whole = Matrix::zeros(a.nrows(), a.nrows());
    for wave in starts.chunks(8) {
        wave.par_iter()
            .map(|&start| part(start))
            .collect::<Vec<_>>()
            .iter()
            .for_each(|sum| whole += sum);
    }
    whole
}

/// The lower-triangular `R` with `matrix = R S R'`, where `S` has `split` ones, then minus ones.
fn signed_cholesky(mut matrix: Matrix, split: usize) -> Result<Cholesky> {
    let (mut head, _, mut link, mut tail) = matrix.split_at_mut(split, split);
    let positive = Cholesky::new(head.as_ref())?;
    positive.whiten(link.as_mut().transpose_mut());
    let mut negated = -tail.as_ref();
    add_gram(negated.as_mut(), 1.0, link.as_ref());
    head.copy_from(&positive.lower);
    tail.copy_from(&Cholesky::new(negated.as_ref())?.lower);
    Ok(Cholesky { lower: matrix })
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
    /// `x' S x` for each column.
    pub fn signed_squares(&self, columns: View) -> Vec<f64> {
        let (added, subtracted) = columns.split_at_row(self.whole.n_added);
        let square = |part: View, j: usize| part.col(j).iter().map(|x| x * x).sum::<f64>();
        (0..columns.ncols())
            .map(|j| square(added, j) - square(subtracted, j))
            .collect()
    }

    /// `x = inv(R) x`, after which `signed_squares` gives `x' inv(C) x`.
    pub fn whiten_shared(&self, x: ViewMut) {
        self.core.whiten(x);
    }

    fn solve_core(&self, mut x: Matrix) -> Matrix {
        self.core.whiten(x.as_mut());
        let (_, subtracted) = x.as_mut().split_at_row_mut(self.whole.n_added);
        subtracted
            .col_iter_mut()
            .flat_map(|column| column.iter_mut())
            .for_each(|entry| *entry = -*entry);
        self.core.whiten_transposed(x.as_mut());
        x
    }

    /// The features' posterior means, for each column of `values`.
    pub fn effects(&self, values: View) -> Matrix {
        self.solve_core(product(self.solved.as_ref(), values))
    }

    /// The matrix that turns values into those means, which is `S U W`.
    pub fn effect_weights(&self) -> Matrix {
        self.solve_core(self.solved.clone())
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
        let effects = self.solve_core(crate::linalg::column(&shared).to_owned());
        self.base.quadratic(x) - dot(&shared, effects.col_as_slice(0))
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        let lost = self.signed_squares(self.lost_precision().as_ref());
        self.base
            .precision_diagonal()
            .iter()
            .zip(lost)
            .map(|(own, lost)| own - lost)
            .collect()
    }

    fn precision(&self) -> Segmented {
        let mut precision = self.base.precision();
        precision.subtract_signed(self.lost_precision().transpose(), self.whole.n_added);
        precision
    }
}

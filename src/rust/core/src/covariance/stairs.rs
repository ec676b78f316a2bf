//! A matrix whose later columns start with ever more zeros, which its products skip.
//!
//! A pivoted Cholesky factor has that form in reverse, and keeps it when it is whitened.

use crate::linalg::{Cholesky, Matrix, ViewMut, add_product, fill_lower, for_columns};
use faer::Par;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;

/// The rows or columns that count as one stair.
const STAIR: usize = 56;

#[derive(Clone)]
pub struct Stairs {
    pub matrix: Matrix,
    /// The zeros with which each column and all the later ones start.
    zeros: Vec<usize>,
}

/// Spreads `work` on each stair's columns over the threads. It is told their start.
fn for_stairs(matrix: &mut Matrix, work: impl Fn(usize, ViewMut) + Sync) {
    for_columns(matrix, |first, mut own| {
        for start in (0..own.ncols()).step_by(STAIR) {
            let width = STAIR.min(own.ncols() - start);
            work(first + start, own.as_mut().subcols_mut(start, width));
        }
    });
}

impl Stairs {
    pub fn new(matrix: Matrix) -> Self {
        let (mut zeros, mut fewest) = (vec![0; matrix.ncols()], matrix.nrows());
        for (j, own) in zeros.iter_mut().enumerate().rev() {
            let entries = matrix.col_as_slice(j)[..fewest].iter();
            fewest = entries.take_while(|&&x| x == 0.0).count();
            *own = fewest;
        }
        Self { matrix, zeros }
    }

    pub fn identity(size: usize) -> Self {
        let mut matrix = Matrix::zeros(size, size);
        matrix.diagonal_mut().fill(1.0);
        let zeros = (0..size).collect();
        Self { matrix, zeros }
    }

    /// The columns beyond which the first `n_rows` are zero.
    fn reach(&self, n_rows: usize) -> usize {
        self.zeros.partition_point(|&zeros| zeros < n_rows)
    }

    /// Itself times `right`.
    pub fn times(&self, right: &Matrix) -> Matrix {
        let mut result = Matrix::zeros(self.matrix.nrows(), right.ncols());
        for_columns(&mut result, |first, mut own| {
            let right = right.subcols(first, own.ncols());
            for start in (0..own.nrows()).step_by(STAIR) {
                let rows = start..own.nrows().min(start + STAIR);
                let reach = self.reach(rows.end);
                let left = self.matrix.get(rows.clone(), ..reach);
                let target = own.as_mut().get_mut(rows, ..);
                add_product(target, 1.0, left, right.get(..reach, ..));
            }
        });
        result
    }

    /// The lower triangle of `left` times its transpose.
    pub fn lower_after(&self, left: &Matrix) -> Matrix {
        let mut result = Matrix::zeros(left.nrows(), left.nrows());
        for_stairs(&mut result, |start, own| {
            let rows = start..start + own.ncols();
            let reach = self.reach(rows.end);
            let right = self.matrix.get(rows, ..reach).transpose();
            add_product(
                own.get_mut(start.., ..),
                1.0,
                left.get(start.., ..reach),
                right,
            );
        });
        result
    }

    /// The inverse of `root` times itself.
    pub fn whitened(mut self, root: &Cholesky) -> Self {
        for_stairs(&mut self.matrix, |start, own| {
            let top = self.zeros[start];
            let trailing = root.lower.get(top.., top..);
            solve_lower_triangular_in_place(trailing, own.get_mut(top.., ..), Par::Seq);
        });
        self
    }

    /// The products of its columns, in which the rows after the first `n_added` count negatively.
    pub fn signed_products(&self, n_added: usize) -> Matrix {
        let (n_rows, size) = self.matrix.shape();
        let mut products = Matrix::zeros(size, size);
        for_stairs(&mut products, |start, mut own| {
            let (top, end) = (self.zeros[start], start + own.ncols());
            let middle = n_added.max(top);
            for (rows, sign) in [(top..middle, 1.0), (middle..n_rows, -1.0)] {
                let part = self.matrix.get(rows, ..end);
                let target = own.as_mut().get_mut(..end, ..);
                add_product(target, sign, part.transpose(), part.get(.., start..));
            }
        });
        fill_lower(&mut products);
        products
    }
}

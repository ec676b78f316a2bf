//! The factor of a symmetric matrix whose first rows are positive, and whose last are negative.

use super::Stairs;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, ViewMut, add_gram};

/// The lower-triangular `R` of a matrix `R S R'`, where `S` has `n_added` ones, then minus ones.
pub struct SignedCholesky {
    root: Cholesky,
    n_added: usize,
}

impl SignedCholesky {
    /// The factor of `S` plus `matrix`, of which it reads the lower triangle.
    pub fn new(mut matrix: Matrix, n_added: usize) -> Result<Self> {
        (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += if i < n_added { 1.0 } else { -1.0 });
        let (mut head, mut above, mut link, mut tail) = matrix.split_at_mut(n_added, n_added);
        let positive = Cholesky::new(head.as_ref())?;
        if tail.nrows() == 0 {
            return Ok(Self {
                root: positive,
                n_added,
            });
        }
        positive.whiten(link.as_mut().transpose_mut());
        let mut negated = -tail.as_ref();
        add_gram(negated.as_mut(), 1.0, link.as_ref());
        head.copy_from(&positive.lower);
        above.fill(0.0);
        tail.copy_from(&Cholesky::new(negated.as_ref())?.lower);
        Ok(Self {
            root: Cholesky { lower: matrix },
            n_added,
        })
    }

    /// Of the determinant's size.
    pub fn log_det(&self) -> f64 {
        self.root.log_det()
    }

    /// `x = inv(R) x`, after which `signed_squares` gives the quadratic forms in the inverse.
    pub fn whiten(&self, x: ViewMut) {
        self.root.whiten(x);
    }

    /// `x' S x` for each column.
    pub fn signed_squares(&self, columns: View) -> Vec<f64> {
        let (added, subtracted) = columns.split_at_row(self.n_added);
        let square = |part: View, j: usize| part.col(j).iter().map(|x| x * x).sum::<f64>();
        (0..columns.ncols())
            .map(|j| square(added, j) - square(subtracted, j))
            .collect()
    }

    pub fn solve(&self, mut x: Matrix) -> Matrix {
        self.root.whiten(x.as_mut());
        let (_, subtracted) = x.as_mut().split_at_row_mut(self.n_added);
        subtracted
            .col_iter_mut()
            .flat_map(|column| column.iter_mut())
            .for_each(|entry| *entry = -*entry);
        self.root.whiten_transposed(x.as_mut());
        x
    }

    /// `inv(R)` times `columns`, which are those of the identity if there are none.
    pub fn whitened(&self, columns: Option<&Stairs>) -> Stairs {
        let columns = columns.map_or_else(|| Stairs::identity(self.root.size()), Stairs::clone);
        columns.whitened(&self.root)
    }

    /// The products of the same columns in the inverse.
    pub fn inverse_between(&self, columns: Option<&Stairs>) -> Matrix {
        self.whitened(columns).signed_products(self.n_added)
    }

    /// `inv(R)`, on the calling thread.
    pub fn inverse_factor(&self) -> Matrix {
        self.root.inverse_factor()
    }
}

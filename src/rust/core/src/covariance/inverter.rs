//! The inverse of one matrix under many sets of extra variances, at the cost of its uncertain rows.

use super::marked;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, ViewMut, add_gram, add_product, pick_block, pick_rows};

/// With the certain rows `C` and the uncertain `U`, the inverse is `inv(K[C, C])` plus
/// `G inv(S + extra) G'`.
#[derive(Clone)]
pub struct Inverter {
    uncertain: Vec<usize>,
    /// `G'`: each uncertain row less its regression on the certain ones.
    contrasts: Matrix,
    /// The lower triangle of `S`, their covariance.
    conditional: Matrix,
    /// Of `K[C, C]`.
    log_det: f64,
}

impl Inverter {
    /// It leaves the first part of the inverse in place of `matrix`, unless it fails.
    pub fn new(mut matrix: ViewMut, is_uncertain: &[bool]) -> Result<Self> {
        let is_certain: Vec<bool> = is_uncertain.iter().map(|own| !own).collect();
        let (certain, uncertain) = (marked(&is_certain), marked(is_uncertain));
        let head = Cholesky::new(pick_block(matrix.as_ref(), &certain).as_ref())?;
        let across = pick_rows(matrix.as_ref(), &uncertain);
        let mut link = pick_rows(across.transpose(), &certain);
        head.whiten(link.as_mut());
        let mut conditional = pick_block(matrix.as_ref(), &uncertain);
        add_gram(conditional.as_mut(), -1.0, link.transpose());
        head.whiten_transposed(link.as_mut());

        let (mut contrasts, known) = (
            Matrix::zeros(across.nrows(), across.ncols()),
            head.inverse(),
        );
        matrix.fill(0.0);
        for (k, &row) in certain.iter().enumerate() {
            let own = contrasts.col_as_slice_mut(row).iter_mut();
            own.zip(link.row(k).iter()).for_each(|(x, b)| *x = -b);
            let (mut own, entries) = (matrix.as_mut().col_mut(row), known.col_as_slice(k));
            (certain.iter().zip(entries)).for_each(|(&other, &x)| own[other] = x);
        }
        (uncertain.iter().enumerate()).for_each(|(k, &row)| contrasts[(k, row)] = 1.0);
        Ok(Self {
            uncertain,
            contrasts,
            conditional,
            log_det: head.log_det(),
        })
    }

    /// Adds the second part to the `inverse`, and returns the log determinant.
    pub fn complete(&self, inverse: ViewMut, extra: &[f64]) -> Result<f64> {
        let extra: Vec<f64> = self.uncertain.iter().map(|&row| extra[row]).collect();
        let tail = Cholesky::with_diagonal(self.conditional.as_ref(), &extra)?;
        let mut whitened = self.contrasts.clone();
        tail.whiten(whitened.as_mut());
        add_product(inverse, 1.0, whitened.transpose(), whitened.as_ref());
        Ok(self.log_det + tail.log_det())
    }
}

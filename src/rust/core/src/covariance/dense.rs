//! A covariance with no structure. It serves every kernel, and is the oracle for the others.
//!
//! The certain rows are eliminated once, so that each factorisation works on the uncertain only.

use super::{Covariance, Factor, Structure, marked};
use crate::error::Result;
use crate::linalg::{
    Cholesky, Matrix, View, ViewMut, add_gram, add_product, dot, pick_block, pick_rows,
};
use crate::segmented::Segmented;

pub struct Dense {
    certain: Vec<usize>,
    uncertain: Vec<usize>,
    head: Cholesky,
    /// The whitened covariance of the certain rows with the uncertain.
    link: Matrix,
    /// The lower triangle of the covariance of the uncertain rows given the certain.
    conditional: Matrix,
}

pub struct DenseFactor<'a> {
    dense: &'a Dense,
    tail: Cholesky,
}

impl Dense {
    pub fn new(matrix: View, is_uncertain: &[bool]) -> Result<Self> {
        let uncertain = marked(is_uncertain);
        let certain: Vec<usize> = (0..is_uncertain.len())
            .filter(|&i| !is_uncertain[i])
            .collect();
        let block = |rows: &[usize], columns: &[usize]| {
            Matrix::from_fn(rows.len(), columns.len(), |i, j| {
                matrix[(rows[i], columns[j])]
            })
        };
        let head = Cholesky::new(block(&certain, &certain).as_ref())?;
        let mut link = block(&certain, &uncertain);
        head.whiten(link.as_mut());
        let mut conditional = block(&uncertain, &uncertain);
        add_gram(conditional.as_mut(), -1.0, link.transpose());
        Ok(Self {
            certain,
            uncertain,
            head,
            link,
            conditional,
        })
    }
}

impl Covariance for Dense {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        let mut conditional = self.conditional.clone();
        for (i, &row) in self.uncertain.iter().enumerate() {
            conditional[(i, i)] += extra[row];
        }
        Ok(Box::new(DenseFactor {
            dense: self,
            tail: Cholesky::new(conditional.as_ref())?,
        }))
    }

    fn whiten(&self, x: ViewMut) -> Result<Vec<f64>> {
        let factor = Cholesky::new(self.conditional.as_ref())?;
        factor.whiten(x);
        Ok(factor.diagonal())
    }
}

impl DenseFactor<'_> {
    /// All of `W`.
    pub fn inverse(&self) -> Matrix {
        let (dense, n_certain) = (self.dense, self.dense.certain.len());
        let mut places = vec![0; n_certain + dense.uncertain.len()];
        let rows = dense.certain.iter().chain(&dense.uncertain);
        rows.enumerate()
            .for_each(|(place, &row)| places[row] = place);
        let mut lower = Matrix::zeros(places.len(), places.len());
        let (mut head, _, mut link, mut tail) = lower.split_at_mut(n_certain, n_certain);
        head.copy_from(&dense.head.lower);
        link.copy_from(dense.link.transpose());
        tail.copy_from(&self.tail.lower);
        pick_block(Cholesky { lower }.inverse().as_ref(), &places)
    }
}

impl Factor for DenseFactor<'_> {
    fn log_det(&self) -> f64 {
        self.dense.head.log_det() + self.tail.log_det()
    }

    fn solve(&self, mut x: ViewMut) {
        let Dense {
            certain,
            uncertain,
            head,
            link,
            ..
        } = self.dense;
        let (mut top, mut bottom) = (
            pick_rows(x.as_ref(), certain),
            pick_rows(x.as_ref(), uncertain),
        );
        head.whiten(top.as_mut());
        add_product(bottom.as_mut(), -1.0, link.transpose(), top.as_ref());
        self.tail.solve(bottom.as_mut());
        add_product(top.as_mut(), -1.0, link.as_ref(), bottom.as_ref());
        head.whiten_transposed(top.as_mut());
        for j in 0..x.ncols() {
            for (rows, part) in [(certain, &top), (uncertain, &bottom)] {
                rows.iter()
                    .zip(part.col_as_slice(j))
                    .for_each(|(&i, &value)| x[(i, j)] = value);
            }
        }
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        let inverse = self.tail.inverse_factor();
        let below = |i: usize| &inverse.col_as_slice(i)[i..];
        (0..inverse.ncols())
            .map(|i| dot(below(i), below(i)))
            .collect()
    }

    fn precision(&self) -> Segmented {
        Segmented::dense(self.tail.inverse())
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Dense(self)
    }
}

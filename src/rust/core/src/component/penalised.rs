//! A smooth term: a basis whose coefficients have the precision `P = sum of S[k] / sd[k]^2`, for
//! some penalties `S[k]` (Wood 2017, section 5.8).
//!
//! With `P = L L'`, a point's features are `inverse(L)` times its row of the basis.

use super::{Form, LogSpace, Positive, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{
    Cholesky, Matrix, View, ViewMut, add_product, apply, dot, flatten, product, sandwich,
};
use crate::random::{Stream, gaussian_matrix};

/// An sd stays within these multiples of the response's spread. A fast wiggle needs a large one.
const SD_RANGE: (f64, f64) = (1e-4, 1e4);
const START: f64 = 0.5;
/// This share of the largest precision is added to all, since rounding blurs what lies below it.
const RIDGE: f64 = 1e-13;

pub struct Penalised {
    /// A column for each point.
    basis: Matrix,
    penalties: Vec<Matrix>,
}

struct PenalisedForm<'a> {
    shape: &'a Penalised,
    sds: Vec<f64>,
    scale: f64,
    /// `inverse(L)`
    whitening: Matrix,
}

impl Penalised {
    /// `basis` has a row for each point. The `penalties` stand side by side, and sum to the
    /// identity.
    pub fn new(basis: View, penalties: View) -> Self {
        let size = basis.ncols();
        let penalty = |first: usize| penalties.subcols(first, size).to_owned();
        Self {
            basis: basis.transpose().to_owned(),
            penalties: (0..penalties.ncols()).step_by(size).map(penalty).collect(),
        }
    }
}

impl Shape for Penalised {
    fn n_parameters(&self) -> usize {
        self.penalties.len()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let sd = Positive {
            range: SD_RANGE,
            ..Positive::sd(data.scale, START)
        };
        Box::new(LogSpace::new(vec![sd; self.penalties.len()], fixed))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let size = self.basis.nrows();
        let (mut precision, mut largest) = (Matrix::zeros(size, size), 0.0_f64);
        for (penalty, sd) in self.penalties.iter().zip(parameters) {
            precision += penalty * (scale / sd).powi(2);
            largest = largest.max((scale / sd).powi(2));
        }
        let factor = Cholesky::with_diagonal(precision.as_ref(), &vec![RIDGE * largest; size])?;
        Ok(Box::new(PenalisedForm {
            shape: self,
            sds: parameters.to_vec(),
            scale,
            whitening: factor.inverse_factor(),
        }))
    }

    fn rank(&self) -> Option<usize> {
        Some(self.basis.nrows())
    }
}

impl PenalisedForm<'_> {
    fn at(&self, points: &[usize]) -> Matrix {
        let basis = &self.shape.basis;
        if points.windows(2).all(|pair| pair[1] == pair[0] + 1) {
            let first = points.first().copied().unwrap_or(0);
            return product(self.whitening.as_ref(), basis.subcols(first, points.len()));
        }
        let mut own = Matrix::zeros(basis.nrows(), points.len());
        for (place, &point) in points.iter().enumerate() {
            own.col_as_slice_mut(place)
                .copy_from_slice(basis.col_as_slice(point));
        }
        product(self.whitening.as_ref(), own.as_ref())
    }
}

/// The tally is `F weights F'`, for the features `F`.
impl Form for PenalisedForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        let own = apply(
            self.whitening.as_ref(),
            self.shape.basis.col_as_slice(point),
        );
        dot(&own, &own)
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, matrix: ViewMut) {
        add_product(
            matrix,
            weight,
            self.at(rows).transpose(),
            self.at(columns).as_ref(),
        );
    }

    fn features(&self, points: &[usize]) -> Option<Matrix> {
        Some(self.at(points))
    }

    fn tally_size(&self) -> usize {
        self.whitening.nrows().pow(2)
    }

    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        let (size, pulled) = (
            self.whitening.nrows(),
            product(self.at(rows).as_ref(), weights),
        );
        let sums = ViewMut::from_column_major_slice_mut(tally, size, size);
        add_product(sums, weight, pulled.as_ref(), self.at(columns).transpose());
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        let slope = |(penalty, sd): (&Matrix, &f64)| {
            let white = sandwich(self.whitening.as_ref(), penalty.as_ref());
            2.0 * (self.scale / sd).powi(2) / sd * dot(tally, &flatten(white.as_ref()))
        };
        self.shape
            .penalties
            .iter()
            .zip(&self.sds)
            .map(slope)
            .collect()
    }

    fn draw(&self, points: &[usize], n: usize, random: &mut Stream) -> Option<Result<Matrix>> {
        let weights = gaussian_matrix(self.whitening.nrows(), n, random);
        Some(Ok(product(self.at(points).transpose(), weights.as_ref())))
    }
}

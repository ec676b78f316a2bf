//! The spatial exponential covariance, `sigma^2 exp(-distance / range)`.

use crate::component::{Form, LogSpace, Positive, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Matrix, View, ViewMut};

/// The range stays within these multiples of the usual distance between neighbours.
const RANGE_LIMITS: (f64, f64) = (1e-3, 1e5);

pub struct Distance {
    /// A column for each point.
    places: Matrix,
    usual_gap: f64,
}

struct DistanceForm<'a> {
    shape: &'a Distance,
    sigma: f64,
    range: f64,
    variance: f64,
}

impl Distance {
    /// `places` has a row of coordinates for each point, and `levels` the subject of each row.
    pub fn new(places: View, levels: &[Option<usize>]) -> Self {
        let mut shape = Self {
            places: places.transpose().to_owned(),
            usual_gap: 1.0,
        };
        let is_pair = |&row: &usize| levels[row].is_some() && levels[row] == levels[row - 1];
        let pairs = (1..levels.len()).filter(is_pair);
        let mut gaps: Vec<f64> = pairs
            .map(|row| shape.between(row, row - 1))
            .filter(|&gap| gap > 0.0)
            .collect();
        gaps.sort_by(f64::total_cmp);
        shape.usual_gap = gaps.get(gaps.len() / 2).copied().unwrap_or(1.0);
        shape
    }

    fn between(&self, a: usize, b: usize) -> f64 {
        let (from, to) = (self.places.col_as_slice(a), self.places.col_as_slice(b));
        let squares = from.iter().zip(to).map(|(x, y)| (x - y).powi(2));
        squares.sum::<f64>().sqrt()
    }
}

impl Shape for Distance {
    fn n_parameters(&self) -> usize {
        2
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let range = Positive {
            range: RANGE_LIMITS,
            ..Positive::sd(self.usual_gap, 1.0)
        };
        let sigma = Positive::sd(data.scale, 1.0);
        Box::new(LogSpace::new(vec![sigma, range], fixed))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        Ok(Box::new(DistanceForm {
            shape: self,
            sigma: parameters[0],
            range: parameters[1],
            variance: (parameters[0] / scale).powi(2),
        }))
    }
}

impl Form for DistanceForm<'_> {
    fn variance(&self, _point: usize) -> f64 {
        self.variance
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        for (j, &column) in columns.iter().enumerate() {
            for (i, &row) in rows.iter().enumerate() {
                let reach = self.shape.between(row, column) / self.range;
                matrix[(i, j)] += weight * self.variance * (-reach).exp();
            }
        }
    }

    fn tally_size(&self) -> usize {
        2
    }

    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        for (j, &column) in columns.iter().enumerate() {
            for (i, &row) in rows.iter().enumerate() {
                let reach = self.shape.between(row, column) / self.range;
                let term = weight * weights[(i, j)] * self.variance * (-reach).exp();
                tally[0] += 2.0 * term / self.sigma;
                tally[1] += term * reach / self.range;
            }
        }
    }
}

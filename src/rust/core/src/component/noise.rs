//! Independent noise with the standard deviation `sigma`, or a known multiple of it in each row.

use super::{Form, LogSpace, Positive, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{View, ViewMut};

pub struct Noise {
    /// The share of the response's spread at which the search starts.
    start: f64,
    /// The variance of each of the first points, over that of the others.
    inflations: Vec<f64>,
}

impl Noise {
    pub fn new(start: f64) -> Self {
        Self::uneven(start, Vec::new())
    }

    pub fn uneven(start: f64, inflations: Vec<f64>) -> Self {
        Self { start, inflations }
    }
}

struct NoiseForm<'a> {
    inflations: &'a [f64],
    sigma: f64,
    variance: f64,
}

impl Shape for Noise {
    fn n_parameters(&self) -> usize {
        1
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        Box::new(LogSpace::new(
            vec![Positive::sd(data.scale, self.start)],
            fixed,
        ))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let sigma = parameters[0];
        Ok(Box::new(NoiseForm {
            inflations: &self.inflations,
            sigma,
            variance: (sigma / scale).powi(2),
        }))
    }
}

/// Only a point meets itself here, so the matrices are diagonal.
impl Form for NoiseForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        self.variance * self.inflations.get(point).unwrap_or(&1.0)
    }

    fn is_uneven(&self) -> bool {
        !self.inflations.is_empty()
    }

    fn add_covariance(&self, rows: &[usize], _: &[usize], weight: f64, mut matrix: ViewMut) {
        (0..rows.len()).for_each(|i| matrix[(i, i)] += weight * self.variance(rows[i]));
    }

    fn tally_size(&self) -> usize {
        1
    }

    fn gather(&self, rows: &[usize], _: &[usize], weights: View, weight: f64, tally: &mut [f64]) {
        let trace: f64 = (0..rows.len())
            .map(|i| weights[(i, i)] * self.variance(rows[i]))
            .sum();
        tally[0] += 2.0 * weight * trace / self.sigma;
    }
}

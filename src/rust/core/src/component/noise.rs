//! Independent noise with the standard deviation `sigma`: one for all the points or for each group
//! of them, or a known multiple of it in each row.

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
    /// Each point's group, if there are several. A point past the last group has no noise.
    groups: Vec<usize>,
    /// For each group, what its rows have been divided by.
    units: Vec<f64>,
}

impl Noise {
    pub fn new(start: f64) -> Self {
        Self::uneven(start, Vec::new())
    }

    pub fn uneven(start: f64, inflations: Vec<f64>) -> Self {
        Self::grouped(start, Vec::new(), vec![1.0]).inflated(inflations)
    }

    pub fn inflated(self, inflations: Vec<f64>) -> Self {
        Self { inflations, ..self }
    }

    pub fn grouped(start: f64, groups: Vec<usize>, units: Vec<f64>) -> Self {
        Self {
            start,
            inflations: Vec::new(),
            groups,
            units,
        }
    }

    fn group(&self, point: usize) -> usize {
        self.groups.get(point).copied().unwrap_or(0)
    }
}

struct NoiseForm<'a> {
    shape: &'a Noise,
    sigmas: Vec<f64>,
    variances: Vec<f64>,
}

impl Shape for Noise {
    fn n_parameters(&self) -> usize {
        self.units.len()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let sd = |unit: &f64| Positive::sd(data.scale * unit, self.start);
        Box::new(LogSpace::new(self.units.iter().map(sd).collect(), fixed))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let variance = |(sigma, unit): (&f64, &f64)| (sigma / (scale * unit)).powi(2);
        Ok(Box::new(NoiseForm {
            shape: self,
            sigmas: parameters.to_vec(),
            variances: parameters.iter().zip(&self.units).map(variance).collect(),
        }))
    }
}

/// Only a point meets itself here, so the matrices are diagonal.
impl Form for NoiseForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        let variance = self.variances.get(self.shape.group(point)).unwrap_or(&0.0);
        variance * self.shape.inflations.get(point).unwrap_or(&1.0)
    }

    fn is_uneven(&self) -> bool {
        !(self.shape.inflations.is_empty() && self.shape.groups.is_empty())
    }

    fn add_covariance(&self, rows: &[usize], _: &[usize], weight: f64, mut matrix: ViewMut) {
        (0..rows.len()).for_each(|i| matrix[(i, i)] += weight * self.variance(rows[i]));
    }

    fn tally_size(&self) -> usize {
        self.sigmas.len()
    }

    fn gather(&self, rows: &[usize], _: &[usize], weights: View, weight: f64, tally: &mut [f64]) {
        for (i, &row) in rows.iter().enumerate() {
            if let Some(sum) = tally.get_mut(self.shape.group(row)) {
                *sum += weight * weights[(i, i)] * self.variance(row);
            }
        }
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        let pairs = tally.iter().zip(&self.sigmas);
        pairs.map(|(sum, sigma)| 2.0 * sum / sigma).collect()
    }
}

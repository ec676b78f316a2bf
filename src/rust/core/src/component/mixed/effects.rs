//! Random coefficients: two points covary by `z' G z`, for their rows `z` of a design.

use super::spaces::{Start, table_space};
use super::table::{Filled, Pattern, Table};
use crate::component::{Form, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Cholesky, Matrix, View, ViewMut, dot, flatten, product};

const START: Start = Start {
    share: 0.6,
    correlation: 0.0,
};

pub struct Effects {
    table: Table,
    /// The design, point by point.
    design: Vec<f64>,
    /// The mean products of its columns over the rows.
    moments: Matrix,
}

struct EffectsForm<'a> {
    shape: &'a Effects,
    filled: Filled,
    /// `G z`, point by point.
    spread: Vec<f64>,
}

impl Effects {
    /// `design` has a row for each point, of which the first `n_rows` have a response.
    pub fn new(design: View, n_rows: usize, is_correlated: bool) -> Self {
        let rows = design.subrows(0, n_rows);
        Self {
            table: Table {
                size: design.ncols(),
                pattern: match is_correlated {
                    true => Pattern::Unstructured,
                    false => Pattern::Independent,
                },
                is_heterogeneous: true,
            },
            design: flatten(design.transpose()),
            moments: product(rows.transpose(), rows) / n_rows as f64,
        }
    }

    /// [`Shape::space`] for a response of this `scale`.
    pub fn space_for(&self, fixed: &[Option<f64>], scale: f64) -> Box<dyn Space> {
        let unit = |i: usize| self.moments[(i, i)].sqrt().recip();
        let units: Vec<f64> = (0..self.table.size).map(unit).collect();
        let basis = Cholesky::new(self.moments.as_ref())
            .map(|factor| factor.inverse_factor().transpose().to_owned());
        table_space(self.table, fixed, (basis.ok(), &units), scale, START)
    }

    /// The covariance of one level's coefficients.
    pub fn covariance(&self, parameters: &[f64]) -> Result<Matrix> {
        Ok(self.table.fill(parameters, 1.0)?.matrix)
    }

    fn of<'v>(&self, values: &'v [f64], point: usize) -> &'v [f64] {
        &values[point * self.table.size..][..self.table.size]
    }
}

impl Shape for Effects {
    fn n_parameters(&self) -> usize {
        self.table.n_parameters()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        self.space_for(fixed, data.scale)
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let (filled, size) = (self.table.fill(parameters, scale)?, self.table.size);
        let mut spread = Vec::with_capacity(self.design.len());
        for own in self.design.chunks(size) {
            spread.extend((0..size).map(|k| dot(filled.matrix.col_as_slice(k), own)));
        }
        Ok(Box::new(EffectsForm {
            shape: self,
            filled,
            spread,
        }))
    }

    fn rank(&self) -> Option<usize> {
        Some(self.table.size)
    }
}

impl EffectsForm<'_> {
    fn covariance(&self, a: usize, b: usize) -> f64 {
        let shape = self.shape;
        dot(shape.of(&shape.design, a), shape.of(&self.spread, b))
    }
}

impl Form for EffectsForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        self.covariance(point, point)
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        for (j, &column) in columns.iter().enumerate() {
            for (i, &row) in rows.iter().enumerate() {
                matrix[(i, j)] += weight * self.covariance(row, column);
            }
        }
    }

    fn tally_size(&self) -> usize {
        self.shape.table.size.pow(2)
    }

    /// The tally is `Z' weights Z`.
    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        let (shape, size) = (self.shape, self.shape.table.size);
        for (own, &column) in weights.col_iter().zip(columns) {
            for (k, sums) in tally.chunks_mut(size).enumerate() {
                let terms = rows.iter().zip(own.iter());
                let sum: f64 = terms.map(|(row, w)| w * shape.design[row * size + k]).sum();
                let targets = sums.iter_mut().zip(shape.of(&shape.design, column));
                targets.for_each(|(target, z)| *target += weight * sum * z);
            }
        }
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        self.filled.slopes(tally)
    }
}

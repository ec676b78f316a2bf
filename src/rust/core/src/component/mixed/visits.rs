//! A covariance over scheduled visits: two points covary by their visits' entry in a table.

use super::spaces::{Start, table_space};
use super::table::{Filled, Table};
use crate::component::{Form, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Matrix, View, ViewMut};

const START: Start = Start {
    share: 1.0,
    correlation: 0.4,
};

pub struct Visits {
    pub table: Table,
    /// The visit of each point.
    pub visits: Vec<usize>,
    /// For each standard deviation of the table, what its rows have been divided by.
    pub units: Vec<f64>,
}

struct VisitsForm<'a> {
    visits: &'a [usize],
    units: &'a [f64],
    filled: Filled,
}

/// `values` with the first ones divided by `units`.
fn over(mut values: Vec<f64>, units: &[f64]) -> Vec<f64> {
    values
        .iter_mut()
        .zip(units)
        .for_each(|(x, unit)| *x /= unit);
    values
}

impl Shape for Visits {
    fn n_parameters(&self) -> usize {
        self.table.n_parameters()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let size = self.table.size;
        let unit = |i: usize| self.units[i.min(self.units.len() - 1)];
        let basis = Matrix::from_fn(size, size, |i, j| f64::from(i == j) * unit(i));
        table_space(
            self.table,
            fixed,
            (Some(basis), &self.units),
            data.scale,
            START,
        )
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        Ok(Box::new(VisitsForm {
            visits: &self.visits,
            units: &self.units,
            filled: self
                .table
                .fill(&over(parameters.to_vec(), &self.units), scale)?,
        }))
    }

    fn collinearity(&self, parameters: &[f64]) -> Option<f64> {
        Some(self.table.collinearity(parameters))
    }

    fn position(&self, point: usize) -> Option<f64> {
        Some(self.visits[point] as f64)
    }
}

impl Form for VisitsForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        self.filled.matrix[(self.visits[point], self.visits[point])]
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        for (j, &column) in columns.iter().enumerate() {
            let entries = self.filled.matrix.col_as_slice(self.visits[column]);
            for (i, &row) in rows.iter().enumerate() {
                matrix[(i, j)] += weight * entries[self.visits[row]];
            }
        }
    }

    fn tally_size(&self) -> usize {
        self.filled.matrix.nrows().pow(2)
    }

    /// The tally is the sum of the weights at each pair of visits.
    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        let size = self.filled.matrix.nrows();
        for (own, &column) in weights.col_iter().zip(columns) {
            let sums = &mut tally[self.visits[column] * size..][..size];
            for (&row, entry) in rows.iter().zip(own.iter()) {
                sums[self.visits[row]] += weight * entry;
            }
        }
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        over(self.filled.slopes(tally), self.units)
    }
}

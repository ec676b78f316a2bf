//! The entries of a matrix between some places, in batches that vector code can run through.

use crate::linalg::{View, ViewMut, add_multiple, sum};
use std::ops::Range;

/// The entries that are computed at a time.
const BATCH: usize = 2048;

/// Some rows and columns. If they are the same, only the lower triangle is computed.
pub(super) struct Pairs {
    /// Of the rows, and then of the columns unless they are the same.
    pub places: Vec<usize>,
    n_rows: usize,
    is_square: bool,
}

/// Some of the columns, whose entries lie one after another.
pub(super) struct Batch<'a> {
    pairs: &'a Pairs,
    columns: Range<usize>,
}

impl Pairs {
    pub fn new(rows: &[usize], columns: &[usize], place: impl Fn(usize) -> usize) -> Self {
        let is_square = rows == columns;
        let points = rows.iter().chain(if is_square { &[] } else { columns });
        Self {
            places: points.map(|&point| place(point)).collect(),
            n_rows: rows.len(),
            is_square,
        }
    }

    /// Where the columns start among the `places`.
    fn offset(&self) -> usize {
        if self.is_square { 0 } else { self.n_rows }
    }

    pub fn batches(&self) -> impl Iterator<Item = Batch<'_>> {
        let (width, end) = (
            (BATCH / self.n_rows.max(1)).max(1),
            self.places.len() - self.offset(),
        );
        (0..end).step_by(width).map(move |start| Batch {
            pairs: self,
            columns: start..end.min(start + width),
        })
    }
}

impl Batch<'_> {
    /// Each column, its rows, and where its entries lie.
    #[inline(always)]
    fn each(&self) -> impl Iterator<Item = (usize, Range<usize>, Range<usize>)> {
        let mut end = 0;
        self.columns.clone().map(move |j| {
            let rows = if self.pairs.is_square { j } else { 0 }..self.pairs.n_rows;
            end += rows.len();
            (j, rows.clone(), end - rows.len()..end)
        })
    }

    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.each().last().map_or(0, |own| own.2.end)]
    }

    /// Replaces each of the `entries` by `update(entry, row's, column's)`, from the `values` at the
    /// places.
    #[inline(always)]
    pub fn update(
        &self,
        entries: &mut [f64],
        values: &[f64],
        update: impl Fn(f64, f64, f64) -> f64,
    ) {
        for (j, rows, own) in self.each() {
            let across = values[self.pairs.offset() + j];
            for (entry, &down) in entries[own].iter_mut().zip(&values[rows]) {
                *entry = update(*entry, down, across);
            }
        }
    }

    /// Adds each of the `entries` to the sum of its row, and `sign` times it to that of its column.
    #[inline(always)]
    pub fn add_margins(&self, entries: &[f64], sign: f64, sums: &mut [f64]) {
        for (j, rows, own) in self.each() {
            add_multiple(&mut sums[rows], 1.0, &entries[own.clone()]);
            sums[self.pairs.offset() + j] += sign * sum(&entries[own]);
        }
    }

    pub fn add_to(&self, entries: &[f64], mut matrix: ViewMut) {
        for (j, rows, own) in self.each() {
            let column = matrix
                .as_mut()
                .col_mut(j)
                .subrows_mut(rows.start, rows.len());
            (column.iter_mut().zip(&entries[own.clone()])).for_each(|(sum, x)| *sum += x);
            if self.pairs.is_square {
                let row = matrix
                    .as_mut()
                    .row_mut(j)
                    .subcols_mut(j + 1, rows.len() - 1);
                (row.iter_mut().zip(&entries[own][1..])).for_each(|(sum, x)| *sum += x);
            }
        }
    }

    /// The weight of each entry in a sum over the whole of a matrix with these `weights`.
    pub fn weights(&self, weights: View) -> Vec<f64> {
        let mut entries = self.zeros();
        for (j, rows, own) in self.each() {
            let (own, column) = (&mut entries[own], weights.col(j));
            let column = column.subrows(rows.start, rows.len());
            (own.iter_mut().zip(column.iter())).for_each(|(entry, x)| *entry = *x);
            if self.pairs.is_square {
                let row = weights.row(j).subcols(j + 1, rows.len() - 1);
                (own[1..].iter_mut().zip(row.iter())).for_each(|(entry, x)| *entry += x);
            }
        }
        entries
    }
}

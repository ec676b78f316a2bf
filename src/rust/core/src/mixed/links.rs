//! Censored predictors: rows whose mean depends on the unseen value of another row.
//!
//! Each value of a predictor is a row of its own, with its own regression. The design holds a
//! stand-in for a censored one, and a link adds its slope times the distance from that stand-in.
//! The residuals are then linear in the values, with a Jacobian of one, so a subject is still a
//! normal vector seen through a box.

use crate::component::Composite;
use crate::latent::Data;
use crate::linalg::{Matrix, View, add_multiple, apply, product};
use std::ops::Range;

/// One link within a subject, whose rows count from its first.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub row: usize,
    pub source: usize,
    pub slope: f64,
}

#[derive(Clone)]
pub struct Links {
    /// Each link's row, in ascending order, and its censored source.
    ends: Vec<(usize, usize)>,
    /// A link's slope is its origin, plus its column of `rates` times the standard coefficients.
    origins: Vec<f64>,
    rates: Matrix,
}

impl Default for Links {
    fn default() -> Self {
        Self {
            ends: Vec::new(),
            origins: Vec::new(),
            rates: Matrix::new(),
        }
    }
}

impl Links {
    /// A link's slope is its entry of `known`, plus its row of `design` times the user's
    /// coefficients. The stand-ins must be the sources' representative values.
    pub fn new(ends: Vec<(usize, usize)>, known: &[f64], design: View, data: &Data) -> Self {
        let mut origins = apply(design, data.origin());
        add_multiple(&mut origins, 1.0, known);
        Self {
            ends,
            origins,
            rates: product(data.coefficient_map().transpose(), design.transpose()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    pub(super) fn slopes(&self, coefficients: &[f64]) -> Vec<f64> {
        if self.is_empty() {
            return Vec::new();
        }
        let mut slopes = apply(self.rates.transpose(), coefficients);
        add_multiple(&mut slopes, 1.0, &self.origins);
        slopes
    }

    /// The slope of one link's slope by each standard coefficient.
    pub(super) fn rates(&self, index: usize) -> &[f64] {
        self.rates.col_as_slice(index)
    }

    /// The numbers of the links of some rows.
    pub(super) fn of(&self, run: &Range<usize>) -> Range<usize> {
        let before = |row: usize| self.ends.partition_point(|own| own.0 < row);
        before(run.start)..before(run.end)
    }

    pub(super) fn within<'a>(
        &'a self,
        run: &Range<usize>,
        slopes: &'a [f64],
    ) -> impl Iterator<Item = Link> + use<'a> {
        let first = run.start;
        self.of(run).map(move |index| Link {
            row: self.ends[index].0 - first,
            source: self.ends[index].1 - first,
            slope: slopes[index],
        })
    }

    /// The shortest runs of rows that neither a component nor a link joins.
    pub(super) fn independent_runs(&self, model: &Composite) -> Vec<Range<usize>> {
        let runs = model.independent_runs();
        let mut reach: Vec<usize> = (0..runs.last().map_or(0, |run| run.end)).collect();
        for &(row, source) in &self.ends {
            let first = &mut reach[row.min(source)];
            *first = row.max(source).max(*first);
        }
        let (mut joined, mut furthest) = (Vec::<Range<usize>>::new(), 0);
        for run in runs {
            match joined.last_mut() {
                Some(last) if run.start <= furthest => last.end = run.end,
                _ => joined.push(run.clone()),
            }
            furthest = reach[run].iter().fold(furthest, |most, &row| most.max(row));
        }
        joined
    }

    /// `data` with all rows observed at `values`, and the sources' values in its design.
    pub(super) fn complete(&self, data: &Data, values: &[f64]) -> Data {
        let distance = |source: usize| values[source] - data.bounds[source].representative();
        let mut shifted = values.to_vec();
        for (&(row, source), origin) in self.ends.iter().zip(&self.origins) {
            shifted[row] -= origin * distance(source);
        }
        let mut whole = data.with_values(&shifted);
        for (index, &(row, source)) in self.ends.iter().enumerate() {
            for (entry, rate) in whole.design.row_mut(row).iter_mut().zip(self.rates(index)) {
                *entry += rate * distance(source);
            }
        }
        whole
    }
}

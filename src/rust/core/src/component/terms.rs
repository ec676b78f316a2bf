//! The covariance as a weighted sum of terms, and its entries and slopes at some parameters.
//!
//! A component is one term, unless its levels sum to zero. With `n` of those in a pool, two points
//! have the covariance `n / (n - 1) K` if they are of the same level, less `K / (n - 1)` always.

use super::{Component, Form, Sharing, Slot};
use crate::covariance::runs;
use crate::error::Result;
use crate::linalg::{Matrix, View, add_multiple};
use std::ops::Range;

/// The level of a point that lacks a term.
pub(super) const ABSENT: usize = usize::MAX;

pub(super) struct Term {
    pub component: usize,
    pub levels: Vec<usize>,
    /// The multiple of the shape that each level has.
    pub weights: Vec<f64>,
}

pub(super) struct Terms {
    pub components: Vec<Component>,
    /// Each component's [`Component::slots`].
    pub slots: Vec<Vec<Slot>>,
    pub n_parameters: usize,
    /// Those of the components that points share.
    pub shared: Vec<Term>,
    /// How many times cheaper a joined covariance must look, to replace dense features.
    pub joined_margin: f64,
}

/// Every component at some parameters.
pub struct Evaluated<'a> {
    pub(super) terms: &'a Terms,
    pub(super) parameters: Vec<f64>,
    pub(super) forms: Vec<Box<dyn Form + 'a>>,
}

/// Each component's running sums for its slopes.
#[derive(Clone)]
pub struct Tally(pub(super) Vec<Vec<f64>>);

impl Term {
    pub fn is_subtracted(&self) -> bool {
        self.weights.iter().any(|&weight| weight < 0.0)
    }

    /// Visits each pair of runs of `rows` and `columns` that have one level, with its weight.
    fn for_each_meeting(
        &self,
        rows: &[usize],
        columns: &[usize],
        mut visit: impl FnMut(Range<usize>, Range<usize>, f64),
    ) {
        let Some(level) = rows.first().map(|&row| self.levels[row]) else {
            return;
        };
        if rows
            .iter()
            .chain(columns)
            .all(|&point| self.levels[point] == level)
        {
            if level != ABSENT && !columns.is_empty() {
                visit(0..rows.len(), 0..columns.len(), self.weights[level]);
            }
            return;
        }
        let levels_of =
            |points: &[usize]| points.iter().map(|&p| self.levels[p]).collect::<Vec<_>>();
        let (down, across) = (levels_of(rows), levels_of(columns));
        let column_runs = runs(&across);
        for row_run in runs(&down)
            .into_iter()
            .filter(|run| down[run.start] != ABSENT)
        {
            let level = down[row_run.start];
            for column_run in column_runs.iter().filter(|run| across[run.start] == level) {
                visit(row_run.clone(), column_run.clone(), self.weights[level]);
            }
        }
    }
}

impl Terms {
    pub fn new(components: Vec<Component>) -> Self {
        let mut n_parameters = 0;
        let place = |component: &Component| {
            let next = n_parameters..n_parameters + component.shape.n_parameters();
            let slots = (component.slots.clone()).unwrap_or(next.map(|k| Slot::of(&[k])).collect());
            let ends = slots
                .iter()
                .flat_map(|slot| &slot.parameters)
                .map(|k| k + 1);
            n_parameters = ends.fold(n_parameters, usize::max);
            slots
        };
        let slots = components.iter().map(place).collect();
        let shared = components.iter().enumerate().flat_map(expand).collect();
        Self {
            components,
            slots,
            n_parameters,
            shared,
            joined_margin: 1.5,
        }
    }

    /// The components that each point has alone, with the marks of the points that have them.
    pub fn alone(&self) -> impl Iterator<Item = (usize, &[bool])> {
        self.components
            .iter()
            .enumerate()
            .filter_map(|(index, component)| match &component.sharing {
                Sharing::Alone(marks) => Some((index, &marks[..])),
                _ => None,
            })
    }

    /// The values of one component's own parameters.
    pub fn fill(&self, component: usize, parameters: &[f64]) -> Vec<f64> {
        let of_slot = |slot: &Slot| slot.value(parameters, None);
        self.slots[component].iter().map(of_slot).collect()
    }

    pub fn at(&self, parameters: &[f64], scale: f64) -> Result<Evaluated<'_>> {
        let parts = self.components.iter().enumerate();
        let forms = parts.map(|(index, own)| own.shape.at(&self.fill(index, parameters), scale));
        Ok(Evaluated {
            terms: self,
            parameters: parameters.to_vec(),
            forms: forms.collect::<Result<_>>()?,
        })
    }
}

fn expand((component, whole): (usize, &Component)) -> Vec<Term> {
    let term = |levels: Vec<usize>, weights: Vec<f64>| Term {
        component,
        levels,
        weights,
    };
    let codes = |levels: &[Option<usize>]| levels.iter().map(|x| x.unwrap_or(ABSENT)).collect();
    match &whole.sharing {
        Sharing::Alone(_) => Vec::new(),
        Sharing::Levels(levels) => {
            let count = levels.iter().flatten().max().map_or(0, |last| last + 1);
            vec![term(codes(levels), vec![1.0; count])]
        }
        Sharing::SumToZero {
            levels,
            pools,
            sizes,
        } => {
            let coupling = |pool: usize| 1.0 / (sizes[pool] as f64 - 1.0);
            let pooled = levels
                .iter()
                .map(|x| x.map_or(ABSENT, |level| pools[level]));
            vec![
                term(
                    codes(levels),
                    pools.iter().map(|&pool| 1.0 + coupling(pool)).collect(),
                ),
                term(
                    pooled.collect(),
                    (0..sizes.len()).map(|pool| -coupling(pool)).collect(),
                ),
            ]
        }
    }
}

impl Evaluated<'_> {
    pub(super) fn form(&self, term: usize) -> &dyn Form {
        &*self.forms[self.terms.shared[term].component]
    }

    /// The variance that a point shares with no other.
    pub(super) fn noise(&self, point: usize) -> f64 {
        let own = self.terms.alone().filter(|(_, marks)| marks[point]);
        own.map(|(component, _)| self.forms[component].variance(point))
            .sum()
    }

    /// That of each of `rows`; or just one, if all have the same.
    pub(super) fn noises(&self, rows: &[usize]) -> Vec<f64> {
        let is_uneven = self.forms.iter().any(|form| form.is_uneven());
        let rows = if is_uneven { rows } else { &rows[..1] };
        rows.iter().map(|&row| self.noise(row)).collect()
    }

    /// The covariance of `rows` with `columns` under `terms`, without noise.
    pub(super) fn cross(&self, terms: &[usize], rows: &[usize], columns: &[usize]) -> Matrix {
        let mut matrix = Matrix::zeros(rows.len(), columns.len());
        for &index in terms {
            self.terms.shared[index].for_each_meeting(rows, columns, |down, across, weight| {
                let part = matrix.submatrix_mut(down.start, across.start, down.len(), across.len());
                self.form(index)
                    .add_covariance(&rows[down], &columns[across], weight, part);
            });
        }
        matrix
    }

    pub(super) fn block_of(&self, terms: &[usize], rows: &[usize]) -> Matrix {
        let mut matrix = self.cross(terms, rows, rows);
        for (component, _) in self.terms.alone() {
            self.forms[component].add_covariance(rows, rows, 1.0, matrix.as_mut());
        }
        matrix
    }

    pub(super) fn gather_of(
        &self,
        terms: &[usize],
        rows: &[usize],
        weights: View,
        tally: &mut Tally,
    ) {
        for &index in terms {
            let term = &self.terms.shared[index];
            term.for_each_meeting(rows, rows, |down, across, weight| {
                let part = weights.submatrix(down.start, across.start, down.len(), across.len());
                let sums = self.sums(tally, term.component);
                self.form(index)
                    .gather(&rows[down], &rows[across], part, weight, sums);
            });
        }
        for (component, _) in self.terms.alone() {
            self.forms[component].gather(rows, rows, weights, 1.0, self.sums(tally, component));
        }
    }

    fn every_term(&self) -> Vec<usize> {
        (0..self.terms.shared.len()).collect()
    }

    /// A point's variance without its noise.
    pub fn shared_variance(&self, point: usize) -> f64 {
        (0..self.terms.shared.len())
            .map(|term| self.term_variance(term, point))
            .sum()
    }

    /// A point's variance under these `terms` and its noise.
    pub(super) fn variance_of(&self, terms: &[usize], point: usize) -> f64 {
        terms
            .iter()
            .map(|&term| self.term_variance(term, point))
            .sum::<f64>()
            + self.noise(point)
    }

    fn term_variance(&self, index: usize, point: usize) -> f64 {
        let term = &self.terms.shared[index];
        let weight = term.weights.get(term.levels[point]);
        weight.map_or(0.0, |weight| weight * self.form(index).variance(point))
    }

    /// The whole covariance of some rows.
    pub fn block(&self, rows: &[usize]) -> Matrix {
        self.block_of(&self.every_term(), rows)
    }

    /// As [`Form::expect_slopes`], for the model's parameters.
    pub(super) fn expect_slopes(&self, is_wanted: impl Fn(usize) -> bool) {
        let of_slot = |slot: &Slot| slot.parameters.iter().any(|&k| is_wanted(k));
        for (form, slots) in self.forms.iter().zip(&self.terms.slots) {
            form.expect_slopes(&slots.iter().map(of_slot).collect::<Vec<bool>>());
        }
    }

    pub fn tally(&self) -> Tally {
        Tally(vec![Vec::new(); self.forms.len()])
    }

    /// One component's part of `tally`, which is empty until it is first asked for.
    pub(super) fn sums<'t>(&self, tally: &'t mut Tally, component: usize) -> &'t mut [f64] {
        tally.0[component].resize(self.forms[component].tally_size(), 0.0);
        &mut tally.0[component]
    }

    /// Adds `sum(weights * block(rows))` to the sum whose slopes `tally` keeps.
    pub fn gather(&self, rows: &[usize], weights: View, tally: &mut Tally) {
        self.gather_of(&self.every_term(), rows, weights, tally);
    }

    /// The slope of the gathered sum by each parameter, in the user's units.
    pub fn slopes(&self, tally: &Tally) -> Vec<f64> {
        let mut slopes = vec![0.0; self.terms.n_parameters];
        let parts = self.forms.iter().zip(&tally.0).zip(&self.terms.slots);
        for ((form, sums), slots) in parts.filter(|((_, sums), _)| !sums.is_empty()) {
            for (slope, slot) in form.slopes(sums).into_iter().zip(slots) {
                for &k in &slot.parameters {
                    slopes[k] += slope * slot.value(&self.parameters, Some(k));
                }
            }
        }
        slopes
    }
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        for (sums, terms) in self.0.iter_mut().zip(&other.0) {
            sums.resize(sums.len().max(terms.len()), 0.0);
            add_multiple(&mut sums[..terms.len()], 1.0, terms);
        }
    }
}

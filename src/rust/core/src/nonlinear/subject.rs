//! One subject's curve and likelihood, at many values of its scores at once.
//!
//! A matrix of *nodes* has a row for each value of the scores. With `e` a row's standardised error,
//! the slope of its log-likelihood is `E[e] / sigma` by its mean and `E[e^2] - 1` by `ln sigma`,
//! and its information on the mean is `(1 - Var[e]) / sigma^2`, whether or not it is censored.

use super::{Block, Model, Rows, Setting};
use crate::expression::{Lanes, chain};
use crate::interval::Interval;
use crate::linalg::{Matrix, add_gram, add_multiple, fill_upper, product};
use crate::normal::elementary::exp;
use crate::normal::{log_cdf, log_pdf, truncated_moments, vectorise};
use std::ops::Range;

/// Rows are evaluated together up to this many lanes, which keeps the slots in the fastest cache.
const LANES: usize = 256;
/// An error is held within this many standard deviations. Further out, a row is as good as
/// impossible, and if it lies that far inside its interval, as good as certain.
const IMPOSSIBLE: f64 = 1e6;
const CERTAIN: f64 = 40.0;

pub(super) struct Subject<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows,
    pub block: &'a Block,
    pub setting: &'a Setting,
    /// Each parameter without its effect, at each of the block's rows.
    typical: Matrix,
}

/// Memory that one thread uses for all its subjects.
#[derive(Default)]
pub(super) struct Workspace {
    lanes: Lanes,
    terms: [Vec<f64>; 3],
}

/// Sums over the rows, at each node.
pub(super) struct Sums {
    pub values: Vec<f64>,
    /// The slopes by each coefficient, then by each effect, and last by `ln sigma`.
    pub slopes: Matrix,
}

/// The likelihood near one value of the scores, as if the curve were linear in its parameters.
pub(super) struct Expansion {
    pub value: f64,
    /// By each coefficient and then each score.
    pub slope: Vec<f64>,
    pub information: Matrix,
    pub by_log_sigma: f64,
    /// The slope of each row's mean (down) by each parameter (across), where the row says anything.
    pub sensitivities: Matrix,
}

impl<'a> Subject<'a> {
    pub fn new(model: &'a Model, rows: &'a Rows, block: &'a Block, setting: &'a Setting) -> Self {
        let own = block.rows.clone();
        let mut typical = rows.offsets.subrows(own.start, own.len()).to_owned();
        for (j, &owner) in model.owners.iter().enumerate() {
            let column = &rows.design.col_as_slice(j)[own.clone()];
            add_multiple(
                typical.col_as_slice_mut(owner),
                setting.coefficients[j],
                column,
            );
        }
        Self {
            model,
            rows,
            block,
            setting,
            typical,
        }
    }

    /// Calls `visit` with each row, and the lanes that hold its curve at the `nodes`.
    pub fn for_each_row(
        &self,
        nodes: &Matrix,
        with_slopes: bool,
        lanes: &mut Lanes,
        mut visit: impl FnMut(usize, &Lanes, Range<usize>),
    ) {
        let Self { model, block, .. } = self;
        let effects = product(nodes.as_ref(), self.setting.root.transpose());
        let (count, n_parameters) = (nodes.nrows(), model.n_parameters());
        let together = LANES.div_ceil(count);
        for first in block.rows.clone().step_by(together) {
            let own = first..block.rows.end.min(first + together);
            model.expression.prepare(lanes, own.len() * count);
            for slot in 0..model.expression.n_inputs {
                let by_row = match slot.checked_sub(n_parameters) {
                    None => &self.typical.col_as_slice(slot)[first - block.rows.start..],
                    Some(covariate) => &self.rows.covariates.col_as_slice(covariate)[first..],
                };
                let effect = model.random.iter().position(|&owner| owner == slot);
                for (inputs, &value) in lanes.input(slot).chunks_exact_mut(count).zip(by_row) {
                    inputs.fill(value);
                    effect
                        .iter()
                        .for_each(|&k| add_multiple(inputs, 1.0, effects.col_as_slice(k)));
                }
            }
            model.expression.evaluate(lanes, &block.doses);
            if with_slopes {
                model.expression.differentiate(lanes);
            }
            for (place, row) in own.enumerate() {
                visit(row, lanes, place * count..(place + 1) * count);
            }
        }
    }

    /// Without slopes, those are all zero.
    pub fn sums(&self, nodes: &Matrix, with_slopes: bool, work: &mut Workspace) -> Sums {
        let (model, sigma, count) = (self.model, self.setting.sigma, nodes.nrows());
        let size = model.owners.len() + model.random.len();
        let (mut values, mut slopes) = (vec![0.0; count], Matrix::zeros(count, size + 1));
        self.for_each_row(nodes, with_slopes, &mut work.lanes, |row, lanes, own| {
            row_terms(
                self.rows.bounds[row],
                sigma,
                &lanes.result()[own.clone()],
                &mut work.terms,
            );
            let [logs, errors, excesses] = &work.terms;
            add_multiple(&mut values, 1.0, logs);
            if !with_slopes {
                return;
            }
            add_multiple(slopes.col_as_slice_mut(size), 1.0, excesses);
            for (j, (owner, factor)) in self.columns(row).enumerate().filter(|own| own.1.1 != 0.0) {
                let (terms, factor) = (
                    errors.iter().zip(&lanes.slopes(owner)[own.clone()]),
                    factor / sigma,
                );
                let pairs = slopes.col_as_slice_mut(j).iter_mut().zip(terms);
                vectorise(
                    #[inline(always)]
                    || {
                        for (sum, (error, slope)) in pairs {
                            *sum += factor * chain(*error, *slope)
                        }
                    },
                );
            }
        });
        Sums { values, slopes }
    }

    /// The parameter that each coefficient and each effect moves in this row, and by how much.
    fn columns(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let of_mean = self.model.owners.iter().enumerate();
        let of_mean = of_mean.map(move |(j, &owner)| (owner, self.rows.design[(row, j)]));
        of_mean.chain(self.model.random.iter().map(|&owner| (owner, 1.0)))
    }

    pub fn expand(&self, scores: &[f64], work: &mut Workspace) -> Expansion {
        let (model, Setting { sigma, root, .. }) = (self.model, self.setting);
        let (first, n_rows) = (model.owners.len(), self.block.rows.len());
        let size = first + scores.len();
        let (mut value, mut by_log_sigma, mut slope) = (0.0, 0.0, vec![0.0; size]);
        let mut weighted = Matrix::zeros(size, n_rows);
        let mut sensitivities = Matrix::zeros(n_rows, model.n_parameters());
        let node = Matrix::from_fn(1, scores.len(), |_, k| scores[k]);
        self.for_each_row(&node, true, &mut work.lanes, |row, lanes, own| {
            row_terms(
                self.rows.bounds[row],
                *sigma,
                &lanes.result()[own.clone()],
                &mut work.terms,
            );
            let [log, error, excess] = [0, 1, 2].map(|k| work.terms[k][0]);
            (value, by_log_sigma) = (value + log, by_log_sigma + excess);
            let (worth, place) = (
                (error * error - excess).clamp(0.0, 1.0).sqrt(),
                row - self.block.rows.start,
            );
            let rate = |owner: usize| {
                Some(lanes.slopes(owner)[own.start])
                    .filter(|x| x.is_finite())
                    .unwrap_or(0.0)
            };
            (0..model.n_parameters()).for_each(|k| sensitivities[(place, k)] = worth * rate(k));
            let column = weighted.col_as_slice_mut(place);
            for (entry, (owner, factor)) in column.iter_mut().zip(self.columns(row)) {
                *entry = factor * rate(owner) / sigma;
            }
            // From the effects to the scores, in place, since the root is lower triangular.
            for k in 0..scores.len() {
                column[first + k] = (k..scores.len())
                    .map(|i| root[(i, k)] * column[first + i])
                    .sum();
            }
            add_multiple(&mut slope, error, column);
            column.iter_mut().for_each(|entry| *entry *= worth);
        });
        let mut information = Matrix::zeros(size, size);
        add_gram(information.as_mut(), 1.0, weighted.as_ref());
        fill_upper(&mut information);
        Expansion {
            value,
            slope,
            information,
            by_log_sigma,
            sensitivities,
        }
    }
}

/// Whether a log-likelihood is that of a curve which could have given the rows at all.
pub(super) fn is_possible(value: f64) -> bool {
    value > -0.25 * IMPOSSIBLE * IMPOSSIBLE
}

/// One row's log-likelihood, `E[e]` and `E[e^2] - 1`, at each of its `means`. A mean that is not a
/// number makes the row impossible, since `max` passes over it.
fn row_terms(bound: Interval, sigma: f64, means: &[f64], terms: &mut [Vec<f64>; 3]) {
    terms
        .iter_mut()
        .for_each(|own| own.resize(means.len(), 0.0));
    let ([logs, errors, excesses], per_sigma) = (terms, sigma.recip());
    let each = means
        .iter()
        .zip(logs.iter_mut().zip(errors.iter_mut().zip(excesses)));
    let held = |error: f64, most: f64| error.max(-IMPOSSIBLE).min(most);
    vectorise(
        #[inline(always)]
        || match (bound.lower.is_finite(), bound.upper.is_finite()) {
            _ if bound.is_point() => {
                let log_sigma = sigma.ln();
                for (mean, (log, (error, excess))) in each {
                    *error = held((bound.lower - mean) * per_sigma, IMPOSSIBLE);
                    (*log, *excess) = (log_pdf(*error) - log_sigma, *error * *error - 1.0);
                }
            }
            (true, true) => {
                let half = 0.5 * (bound.upper - bound.lower) * per_sigma;
                for (mean, (log, (error, excess))) in each {
                    let middle = held((bound.representative() - mean) * per_sigma, IMPOSSIBLE);
                    let own = truncated_moments(middle - half, middle + half);
                    (*log, *error) = (own.log_probability, own.mean);
                    *excess = own.variance + own.mean * own.mean - 1.0;
                }
            }
            (is_above, _) => {
                let (side, limit) = (if is_above { 1.0 } else { -1.0 }, bound.representative());
                for (mean, (log, (error, excess))) in each {
                    let inside = held(side * (mean - limit) * per_sigma, CERTAIN);
                    *log = log_cdf(inside);
                    let hazard = exp(log_pdf(inside) - *log);
                    (*error, *excess) = (side * hazard, -inside * hazard);
                }
            }
        },
    );
}

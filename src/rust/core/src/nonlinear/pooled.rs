//! A start for the search: the best single curve through all the rows, from many guesses.
//!
//! Each parameter has one *level* here, so covariates and effects are left out. The steps are
//! Levenberg and Marquardt's, with an EM step for `sigma`.

use super::subject::{Expansion, Subject, Workspace, is_possible};
use super::{Block, Model, Rows, Setting};
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, add_multiple, apply, column_mut, difference, dot, sandwich};
use crate::parallel::ParallelMap;
use crate::runtime::Control;

/// Of more rows than this, some of the blocks will do.
const ENOUGH_ROWS: usize = 1000;
const MOST_STEPS: usize = 60;
const TOLERANCE: f64 = 1e-3;
/// Curves whose log-likelihoods are within this are the same.
const TIE: f64 = 1e-6;

pub struct Guesses {
    /// The levels to start from, a row for each guess. The first is the best.
    pub levels: Matrix,
    /// How far each level may stray from the first guess: the sd of a weak prior.
    pub widths: Vec<f64>,
    /// The coefficients that give every parameter a level of one.
    pub coefficients: Vec<f64>,
    /// Each row's rank in time, as a share.
    pub lateness: Vec<f64>,
    /// For each parameter: a code that it shares with those that have the same regression, and its
    /// place in the formula.
    pub kinds: Vec<usize>,
    pub places: Vec<f64>,
}

/// One curve for all the rows, with the effects at zero.
pub(super) struct Pooled {
    pub coefficients: Vec<f64>,
    pub sigma: f64,
    /// For each parameter, the change that moves the curve by about `sigma`.
    pub units: Vec<f64>,
}

#[derive(Clone, Copy)]
pub(super) struct Pool<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows,
}

struct Curve {
    levels: Vec<f64>,
    sigma: f64,
    /// Without the prior, and with it.
    value: f64,
    height: f64,
    /// Those are with the prior, too.
    slope: Vec<f64>,
    information: Matrix,
    next_sigma: f64,
    /// When each parameter acts, on average.
    times: Vec<f64>,
}

impl Pool<'_> {
    /// Visits some blocks under one curve, and gives the number of their rows.
    fn expand(
        self,
        coefficients: Vec<f64>,
        sigma: f64,
        mut visit: impl FnMut(&Block, Expansion),
    ) -> f64 {
        let (size, mut work) = (self.model.random.len(), Workspace::default());
        let setting = Setting {
            coefficients,
            root: Matrix::zeros(size, size),
            sigma,
        };
        let blocks = self
            .rows
            .blocks
            .iter()
            .step_by(self.rows.bounds.len().div_ceil(ENOUGH_ROWS));
        let of_block = |block: &Block| {
            let subject = Subject::new(self.model, self.rows, block, &setting);
            visit(block, subject.expand(&vec![0.0; size], &mut work));
            block.rows.len() as f64
        };
        blocks.map(of_block).sum()
    }

    /// The spread of the responses.
    fn spread(self) -> f64 {
        let values: Vec<f64> = self
            .rows
            .bounds
            .iter()
            .map(|own| own.representative())
            .collect();
        Some(crate::diagnostics::variance(&values).sqrt())
            .filter(|own| own.is_normal())
            .unwrap_or(1.0)
    }

    /// The curve with these `coefficients`, whose errors have about the spread `sigma`.
    pub fn at(self, coefficients: Vec<f64>, sigma: f64) -> Pooled {
        let (mut squares, mut excess) = (vec![0.0; self.model.n_parameters()], 0.0);
        let count = self.expand(coefficients.clone(), sigma, |_, own| {
            excess += f64::from(is_possible(own.value)) * own.by_log_sigma;
            for (k, sum) in squares.iter_mut().enumerate() {
                *sum += own.sensitivities.col(k).squared_norm_l2();
            }
        });
        let sigma = sigma * (1.0 + excess / count).sqrt();
        let unit = |(square, &is_linked): (&f64, &bool)| {
            let unit = sigma / (square / count).sqrt();
            if (is_linked && unit > 1.0) || !unit.is_normal() {
                1.0
            } else {
                unit
            }
        };
        let units = squares
            .iter()
            .zip(&self.model.is_linked)
            .map(unit)
            .collect();
        Pooled {
            coefficients,
            sigma,
            units,
        }
    }

    /// The slopes of the coefficients (down) by the levels (across).
    fn by_level(self, guesses: &Guesses) -> Matrix {
        let owners = &self.model.owners;
        let entry = |j: usize, k: usize| f64::from(owners[j] == k) * guesses.coefficients[j];
        Matrix::from_fn(owners.len(), self.model.n_parameters(), entry)
    }

    fn curve(self, guesses: &Guesses, levels: Vec<f64>, sigma: f64) -> Curve {
        let by_level = self.by_level(guesses);
        let (first, size) = by_level.shape();
        let (mut value, mut excess, mut slope) = (0.0, 0.0, vec![0.0; first]);
        let (mut information, mut actions) = (Matrix::zeros(first, first), vec![(0.0, 0.0); size]);
        let count = self.expand(apply(by_level.as_ref(), &levels), sigma, |block, own| {
            (value, excess) = (value + own.value, excess + own.by_log_sigma);
            add_multiple(&mut slope, 1.0, &own.slope);
            information += own.information.submatrix(0, 0, first, first);
            for (k, (late, all)) in actions.iter_mut().enumerate() {
                let rates = own
                    .sensitivities
                    .col_as_slice(k)
                    .iter()
                    .map(|rate| rate.abs());
                for (rate, lateness) in rates.zip(&guesses.lateness[block.rows.clone()]) {
                    (*late, *all) = (*late + rate * lateness, *all + rate);
                }
            }
        });
        let mut curve = Curve {
            sigma,
            value,
            height: value,
            slope: apply(by_level.transpose(), &slope),
            information: sandwich(by_level.transpose(), information.as_ref()),
            next_sigma: sigma * (1.0 + excess / count).sqrt(),
            times: actions.iter().map(|(late, all)| late / all).collect(),
            levels,
        };
        for (k, width) in guesses.widths.iter().enumerate() {
            let strayed = (curve.levels[k] - guesses.levels[(0, k)]) / width;
            curve.height -= 0.5 * strayed * strayed;
            curve.slope[k] -= strayed / width;
            curve.information[(k, k)] += width.powi(-2);
        }
        curve
    }

    fn climb(self, guesses: &Guesses, levels: Vec<f64>) -> Option<Curve> {
        let first = self.curve(guesses, levels, self.spread());
        let (sigma, mut damping) = (first.next_sigma, 0.1);
        is_possible(first.value).then_some(())?;
        let mut best = self.curve(guesses, first.levels, sigma);
        for _ in 0..MOST_STEPS {
            // In the metric of the prior, so that a parameter with little to do takes a short step.
            let size = guesses.widths.len();
            let scaled = |k: usize| best.information[(k, k)] * guesses.widths[k].powi(2);
            let usual = (0..size)
                .map(|k| scaled(k).ln() / size as f64)
                .sum::<f64>()
                .exp();
            let added: Vec<f64> = guesses
                .widths
                .iter()
                .map(|width| damping * usual / width.powi(2))
                .collect();
            let mut step = best.slope.clone();
            Cholesky::with_diagonal(best.information.as_ref(), &added)
                .ok()?
                .solve(column_mut(&mut step));
            add_multiple(&mut step, 1.0, &best.levels);
            let expected = dot(&difference(&step, &best.levels), &best.slope);
            let next = self.curve(guesses, step, best.next_sigma);
            let gain = next.height - best.height;
            damping *= if gain > 0.0 { 0.25 } else { 8.0 };
            if gain > 0.0 {
                best = next;
            }
            if expected.max(gain) < TOLERANCE {
                break;
            }
        }
        Some(best)
    }

    pub fn search(self, guesses: &Guesses, control: &Control) -> Result<Pooled> {
        let from = |row: usize| self.climb(guesses, guesses.row(row));
        let curves = (0..guesses.levels.nrows()).par_map(from).flatten();
        let best = curves.max_by(|a, b| a.height.total_cmp(&b.height));
        control.check()?;
        let best = best.ok_or_else(|| Error::Numerical("the curve is not finite".into()))?;
        let best = self.in_order(guesses, best);
        Ok(self.at(
            apply(self.by_level(guesses).as_ref(), &best.levels),
            best.sigma,
        ))
    }

    /// Two phases, each of two parameters, may change places without changing the `curve`. If they
    /// have the same regressions, the first in the formula is made the one that acts earlier.
    /// Otherwise their order is part of the model, and is that of the first guess.
    fn in_order(self, guesses: &Guesses, mut curve: Curve) -> Curve {
        let (size, guessed) = (
            curve.levels.len(),
            self.curve(guesses, guesses.row(0), curve.sigma),
        );
        let pairs =
            |from: usize| (from..size).flat_map(move |i| (i + 1..size).map(move |j| (i, j)));
        for (i, j) in (0..size).flat_map(|_| pairs(0)) {
            for (k, l) in pairs(i + 1).filter(|&(k, l)| j != k && j != l) {
                let is_alike =
                    guesses.kinds[i] == guesses.kinds[j] && guesses.kinds[k] == guesses.kinds[l];
                let wanted = if is_alike {
                    &guesses.places
                } else {
                    &guessed.times
                };
                if (wanted[i] - wanted[j]) * (curve.times[i] - curve.times[j]) < 0.0 {
                    let mut levels = curve.levels.clone();
                    levels.swap(i, j);
                    levels.swap(k, l);
                    let twin = self.curve(guesses, levels, curve.sigma);
                    if (twin.value - curve.value).abs() < TIE {
                        curve = twin;
                    }
                }
            }
        }
        curve
    }
}

impl Guesses {
    fn row(&self, index: usize) -> Vec<f64> {
        self.levels.row(index).iter().copied().collect()
    }
}

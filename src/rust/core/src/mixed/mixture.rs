//! Subjects of several classes, and rows that may be true zeros.
//!
//! The rows stand once for each class, copy after copy, with that class's mean and covariance. A
//! subject's likelihood is the sum of its copies', each times its share. By Fisher's identity the
//! slopes are the copies' own, each times its chance given the data: its *membership*.

use super::Subjects;
use super::start::approach;
use crate::error::{Error, Result, unless_infeasible};
use crate::inference::{Likelihood, Space, Start, climb, nothing_added};
use crate::linalg::{Matrix, add_multiple, apply};
use crate::optimise::Search;
use crate::parallel::ParallelMap;
use crate::truncated::to_shares;
use std::ops::Range;

/// A log odds this far from zero stands for a share of none or all.
const WIDEST_ODDS: f64 = 16.0;
/// A class has collapsed onto its rows if their variance is under this share of the response's.
const COLLAPSED: f64 = 1e-6;
const TOLERANCE: f64 = 1e-3;
const MOST_STEPS: usize = 200;

/// Log odds for each row, linear in the coefficients of the odds.
#[derive(Clone)]
pub struct Odds {
    pub design: Matrix,
    pub offset: Vec<f64>,
}

impl Odds {
    pub(super) fn at(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut values = apply(self.design.as_ref(), coefficients);
        add_multiple(&mut values, 1.0, &self.offset);
        values
    }
}

/// A place to search from.
#[derive(Clone)]
pub struct Guess {
    /// Of each row.
    pub memberships: Vec<f64>,
    /// The coordinates of the odds.
    pub odds: Vec<f64>,
}

#[derive(Clone)]
pub struct Mixture {
    pub n_classes: usize,
    /// The rows of each subject in each copy.
    pub runs: Vec<Range<usize>>,
    /// Of each copy's class, as at its first row.
    pub classes: Odds,
    /// That a row is a zero, and whether its interval holds zero.
    pub zeros: Option<(Odds, Vec<bool>)>,
    /// The coefficients of the odds are this times their coordinates, which are log odds.
    pub basis: Matrix,
    pub guesses: Vec<Guess>,
    /// The subjects and the exact rows that a class needs.
    pub fewest: (f64, f64),
    /// Whether the classes are to be numbered from the largest.
    pub is_ranked: bool,
}

/// What the classes add to the sum over the copies.
pub(super) struct Blend {
    /// For each row: its copy's membership, and that less its share.
    pub memberships: Vec<f64>,
    pub surplus: Vec<f64>,
    /// For each copy: its membership times the log of its share over that.
    pub added: Vec<f64>,
}

impl Mixture {
    /// From each of the `runs`' log-likelihoods, or else from the memberships that are `held`.
    pub(super) fn mix(
        &self,
        runs: &[Range<usize>],
        coefficients: &[f64],
        (values, held): (&[f64], Option<&[f64]>),
    ) -> Blend {
        let (odds, n_subjects) = (self.classes.at(coefficients), runs.len() / self.n_classes);
        let mut blend = Blend {
            memberships: vec![0.0; odds.len()],
            surplus: vec![0.0; odds.len()],
            added: vec![0.0; runs.len()],
        };
        for subject in 0..n_subjects {
            let copies = || (subject..runs.len()).step_by(n_subjects);
            let mut shares: Vec<f64> = copies().map(|copy| odds[runs[copy].start]).collect();
            let log_total = to_shares(&mut shares);
            let mut memberships: Vec<f64> = match held {
                Some(held) => copies().map(|copy| held[runs[copy].start].ln()).collect(),
                None => (copies().map(|copy| values[copy] + odds[runs[copy].start])).collect(),
            };
            to_shares(&mut memberships);
            for ((copy, share), own) in copies().zip(shares).zip(memberships) {
                let (run, own) = (runs[copy].clone(), own.max(f64::MIN_POSITIVE));
                blend.added[copy] = own * (odds[run.start] - log_total - own.ln());
                blend.surplus[run.start] = own - share;
                blend.memberships[run].fill(own);
            }
        }
        blend
    }

    /// The highest maximum from the guesses at which no class has collapsed.
    pub(super) fn search<'a>(&self, subjects: &Subjects<'a>) -> Result<Start<Subjects<'a>>> {
        let peaks = (self.guesses.iter()).par_map(|guess| self.climb_from(subjects, guess));
        let peaks = peaks.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        let best = peaks.reduce(|a, b| if b.0 > a.0 + 10.0 * TOLERANCE { b } else { a });
        let (_, start, memberships) = best.ok_or(Error::Numerical("a class collapsed".into()))?;
        let mut copies: Vec<&[f64]> = memberships
            .chunks(memberships.len() / self.n_classes)
            .collect();
        let size = |copy: &&[f64]| {
            let runs = subjects
                .runs
                .iter()
                .take_while(|run| run.start < copy.len());
            -runs
                .map(|run| subjects.weight(run) * copy[run.start])
                .sum::<f64>()
        };
        if !self.is_ranked || copies.is_sorted_by_key(size) {
            return Ok(start);
        }
        copies.sort_by(|a, b| size(a).total_cmp(&size(b)));
        let guess = Guess {
            memberships: copies.concat(),
            odds: self.guesses[0].odds.clone(),
        };
        Ok(self
            .climb_from(subjects, &guess)?
            .map_or(start, |own| own.1))
    }

    /// The height, the place and the memberships; or `None` if the climb ends in a collapse.
    fn climb_from<'a>(&self, subjects: &Subjects<'a>, guess: &Guess) -> Result<Option<Peak<'a>>> {
        let reach = || {
            let near = approach(subjects.holding(&guess.memberships), &guess.odds)?;
            let free = vec![(f64::MIN, f64::MAX); subjects.data.n_coefficients()];
            let search = Search {
                bounds: [free, subjects.space().bounds()].concat(),
                tolerance: TOLERANCE,
                trusts_curvature: false,
                max_iterations: MOST_STEPS,
                max_step: 1.0,
            };
            let mut likelihood = subjects.clone();
            let (top, there) = climb(
                &mut likelihood,
                &nothing_added,
                &search,
                &near.x,
                near.curvature,
            )?;
            let memberships = subjects.hidden(&top.point, 0, 0)?.memberships;
            let is_sound = self.is_sound(subjects, &top.point, &memberships)?;
            let start = Start {
                likelihood,
                x: top.point,
                curvature: top.curvature,
                is_level: false,
            };
            Ok(is_sound.then_some((there.value, start, memberships)))
        };
        Ok(unless_infeasible(reach())?.flatten())
    }

    /// The likelihood has no bound where a class fits a few rows exactly. Its consistent maximum is
    /// a local one, away from those (Kiefer 1978).
    fn is_sound(&self, subjects: &Subjects, x: &[f64], memberships: &[f64]) -> Result<bool> {
        let Subjects { data, runs, .. } = subjects;
        let parameters = subjects.space().parameters(&x[data.n_coefficients()..]);
        let evaluated = subjects.model.at(&parameters, data.scale.abs())?;
        let is_large = |runs: &[Range<usize>]| {
            let (mut size, mut n_exact) = (0.0, 0.0);
            for run in runs {
                let own = subjects.weight(run) * memberships[run.start];
                size += own;
                for row in run.clone().filter(|&row| !data.is_censored[row]) {
                    n_exact += own;
                    if memberships[row] > 0.5 && evaluated.block(&[row])[(0, 0)] < COLLAPSED {
                        return false;
                    }
                }
            }
            size.round() >= self.fewest.0 && n_exact.round() >= self.fewest.1
        };
        Ok(self.n_classes == 1 || runs.chunks(runs.len() / self.n_classes).all(is_large))
    }
}

type Peak<'a> = (f64, Start<Subjects<'a>>, Vec<f64>);

/// A space, followed by the coefficients of the odds.
pub(super) struct WithOdds<'a> {
    pub inner: &'a dyn Space,
    pub basis: &'a Matrix,
}

impl WithOdds<'_> {
    fn split<'v>(&self, values: &'v [f64]) -> (&'v [f64], &'v [f64]) {
        values.split_at(values.len() - self.basis.ncols())
    }
}

impl Space for WithOdds<'_> {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let (inner, own) = self.split(point);
        [
            self.inner.parameters(inner),
            apply(self.basis.as_ref(), own),
        ]
        .concat()
    }

    fn free(&self) -> Vec<usize> {
        let first = self.inner.parameters(&self.inner.starts()[0]).len();
        let own = first..first + self.basis.ncols();
        self.inner.free().into_iter().chain(own).collect()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let own = vec![(-WIDEST_ODDS, WIDEST_ODDS); self.basis.ncols()];
        [self.inner.bounds(), own].concat()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        let extend = |start: Vec<f64>| [start, vec![0.0; self.basis.ncols()]].concat();
        self.inner.starts().into_iter().map(extend).collect()
    }

    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        let (of_inner, own) = self.split(slopes);
        let inner = self.inner.pull_back(self.split(point).0, of_inner);
        [inner, apply(self.basis.transpose(), own)].concat()
    }
}

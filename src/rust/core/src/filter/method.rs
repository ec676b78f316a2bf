//! The filtering methods, and the engine that runs each. A new method starts here.

use super::gaussian::{self, Algebra, Rule};
use super::grid::Grid;
use super::model::{Model, ScalarModel, Trial};
use super::pace::Pace;
use super::particle::Particles;
use super::summary::{Level, States, Target};
use super::table::Table;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::random::Stream;
use std::ops::Range;

/// Expectation propagation stops when no belief moves by this many standard deviations.
const PROPAGATION_TOLERANCE: f64 = 1e-5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Exact,
    Gaussian,
    Moment,
    Imputation { draws: usize },
    Deletion,
    Particle { count: usize },
}

/// A filter or smoother, ready to run on any subject.
#[derive(Debug, Clone, Copy)]
pub struct Task<'a> {
    pub model: &'a Model,
    pub method: Method,
    pub smooth: bool,
    pub level: Level,
    /// The bytes that one subject's grids may take.
    pub memory: f64,
}

impl Task<'_> {
    /// Runs on the subject at these `positions` of `table`.
    pub fn run(
        &self,
        table: &Table,
        positions: Range<usize>,
        pace: Pace,
        stream: &mut Stream,
    ) -> Result<States> {
        let trials = positions
            .clone()
            .map(|position| self.seen(table.trial(position)));
        let rule = match self.method {
            Method::Gaussian => Some(Rule::Expand),
            Method::Moment => Some(Rule::Match),
            Method::Deletion if !self.deletion_needs_grid(trials.clone()) => Some(Rule::Match),
            _ => None,
        };
        if let Some(rule) = rule {
            return match self.model.scalar() {
                Some(scalar) => self.with_normal_beliefs(&scalar, table, positions, rule, pace),
                None => self.with_normal_beliefs(self.model, table, positions, rule, pace),
            };
        }
        let trials: Vec<Trial> = trials.collect();
        let mut states = match self.method {
            Method::Particle { count } => self.with_particles(&trials, count, pace, stream),
            _ => self.on_grid(&trials, pace, stream),
        }?;
        let jacobians = trials
            .iter()
            .map(|trial| self.model.measurement.log_jacobian(trial));
        states.log_likelihood += jacobians.sum::<f64>();
        Ok(states)
    }

    /// For each trial that is `wanted`, at least `points` states and the density at each.
    pub fn densities(
        &self,
        trials: &[Trial],
        wanted: impl Fn(&Trial) -> bool,
        points: usize,
        pace: Pace,
        stream: &mut Stream,
    ) -> Result<Vec<Vec<(f64, f64)>>> {
        let trials: &Vec<Trial> = &trials.iter().map(|trial| self.seen(*trial)).collect();
        let grid = self.grid(trials, pace, stream)?;
        let (curves, _) = grid.visit(self.smooth, |index, curve| {
            if wanted(&trials[index]) {
                curve.sample(points)
            } else {
                Vec::new()
            }
        })?;
        Ok(curves)
    }

    /// The trial as the method sees it.
    #[inline(always)]
    fn seen(&self, trial: Trial) -> Trial {
        if matches!(self.method, Method::Deletion) && trial.is_censored() {
            trial.showing(Interval::MISSING)
        } else {
            trial
        }
    }

    /// Without censoring, matching moments is the Kalman filter unless some factor is not normal.
    fn deletion_needs_grid(&self, mut trials: impl Iterator<Item = Trial>) -> bool {
        let all_normal = self.model.noise().is_normal() && trials.all(|x| x.answer.is_none());
        self.scalar_model().is_ok() && !all_normal
    }

    fn scalar_model(&self) -> Result<ScalarModel> {
        let model = self.model.scalar();
        let noisy = model.filter(|model| model.transition.variance > 0.0);
        noisy.ok_or_else(|| Error::Internal("the grid needs one state that has noise".into()))
    }

    fn grid<'a>(
        &self,
        trials: &'a [Trial],
        pace: Pace<'a>,
        stream: &mut Stream,
    ) -> Result<Grid<'a>> {
        let mut grid = Grid::new(self.scalar_model()?, trials, self.memory, pace);
        if let Method::Imputation { draws } = self.method {
            grid.impute(draws, stream)?;
        }
        Ok(grid)
    }

    fn on_grid(&self, trials: &[Trial], pace: Pace, stream: &mut Stream) -> Result<States> {
        let (model, grid) = (self.scalar_model()?, self.grid(trials, pace, stream)?);
        let (estimates, log_likelihood) = grid.visit(self.smooth, |index, curve| {
            self.level
                .of_curve(&curve, Target::State, &model, &trials[index])
        })?;
        Ok(States::new(estimates, log_likelihood))
    }

    fn with_particles(
        &self,
        trials: &[Trial],
        count: usize,
        pace: Pace,
        stream: &mut Stream,
    ) -> Result<States> {
        let particles = Particles {
            model: self.model,
            trials,
            count,
            level: self.level.mass,
            pace,
        };
        if self.smooth {
            particles.smooth(stream)
        } else {
            particles.filter(stream)
        }
    }

    /// The filter takes the trials one by one, so that a long series is never held twice.
    fn with_normal_beliefs<A: Algebra>(
        &self,
        algebra: &A,
        table: &Table,
        positions: Range<usize>,
        rule: Rule,
        pace: Pace,
    ) -> Result<States> {
        let trials = (
            positions.len(),
            #[inline(always)]
            |index: usize| self.seen(table.trial(positions.start + index)),
        );
        let mut estimates = Vec::with_capacity(positions.len() * algebra.dimension());
        let (mut log_jacobian, mut first_lost) = (0.0, None);
        let mut record = |trial: &Trial, belief: &A::Belief| {
            log_jacobian += self.model.measurement.log_jacobian(trial);
            for index in 0..algebra.dimension() {
                let estimate = self.level.of_normal(algebra.coordinate(belief, index));
                if !estimate.upper.is_finite() {
                    first_lost.get_or_insert(*trial);
                }
                estimates.push(estimate);
            }
        };
        let (log_likelihood, converged) = if self.smooth {
            let trials: Vec<Trial> = (0..trials.0).map(trials.1).collect();
            let settings = (rule, PROPAGATION_TOLERANCE);
            let smoothed = gaussian::smooth(algebra, &algebra.origin(), &trials, settings, pace)?;
            for (trial, belief) in trials.iter().zip(&smoothed.beliefs) {
                record(trial, belief);
            }
            (smoothed.log_likelihood, smoothed.converged)
        } else {
            (gaussian::filter(algebra, trials, rule, pace, record)?, true)
        };
        if let Some(trial) = first_lost {
            return Err(trial.out_of_range());
        }
        Ok(States {
            converged,
            ..States::new(estimates, log_likelihood + log_jacobian)
        })
    }
}

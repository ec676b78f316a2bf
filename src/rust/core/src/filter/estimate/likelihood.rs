//! The pooled likelihood, in the standardised coordinates of the search.
//!
//! They are the coefficients of `design` over the response's spread, those of `answer_design`,
//! and then whichever are free of: the inverse hyperbolic tangent of the transition, the logs of
//! the two standard deviations over the spread, the answer's loading times the spread, and the
//! coordinates of each random term.

use super::Problem;
use super::pooled::{Pool, Setting, Way, spread_gradient};
use super::role::Role;
use super::spread::Spread;
use crate::error::Result;
use crate::filter::for_each_subject;
use crate::filter::model::{ScalarModel, Step, Trial, split_subjects};
use crate::filter::score::{NUDGE, Scores, TrialScore, score_trials, transition_score};
use crate::linalg::{apply, dot};
use std::ops::Range;
use std::sync::Arc;

/// The roles of [`Problem::values`].
const VALUES: [Role; 4] = [
    Role::Transition,
    Role::StateSd,
    Role::Sigma,
    Role::AnswerLoading,
];

#[derive(Clone)]
pub struct Likelihood<'a> {
    pub problem: &'a Problem<'a>,
    /// The root mean square of the links, less their offsets.
    pub spread: f64,
    /// The same from one trial to the next.
    pub roughness: f64,
    pub roles: Vec<Role>,
    /// Each random term's covariance, and its coordinates.
    pub terms: Vec<(Arc<Spread>, Range<usize>)>,
    pub pool: Pool<'a>,
}

/// The [`Likelihood::spread`] and [`Likelihood::roughness`].
fn measure(problem: &Problem) -> (f64, f64) {
    let (mut values, mut jumps, mut previous) = (Vec::new(), Vec::new(), None);
    for trial in problem.trials {
        previous = previous.filter(|_| trial.gap > 0);
        if !trial.is_missing() {
            let value = trial.bounds.representative();
            values.push(value);
            jumps.extend(previous.replace(value).map(|before| value - before));
        }
    }
    let root_mean_square =
        |x: &[f64]| Some((dot(x, x) / x.len() as f64).sqrt()).filter(|root| *root > 0.0);
    let [_, state_sd, sigma, _] = problem.values;
    let spread = root_mean_square(&values)
        .unwrap_or(0.0)
        .max(sigma.or(state_sd).unwrap_or(0.0));
    let spread = if spread > 0.0 { spread } else { 1.0 };
    (
        spread,
        root_mean_square(&jumps).unwrap_or(spread).min(spread),
    )
}

impl<'a> Likelihood<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let (spread, roughness) = measure(problem);
        let mut roles = vec![Role::Coefficient; problem.design.ncols()];
        roles.extend(vec![Role::AnswerCoefficient; problem.answer_design.ncols()]);
        let values = VALUES.into_iter().zip(problem.values);
        roles.extend(values.filter(|x| x.1.is_none()).map(|x| x.0));
        let mut terms = Vec::new();
        for (term, fixed) in problem.effects.terms.iter().zip(problem.term_values) {
            let (own, first) = (
                Spread::new(term, fixed, [spread, 1.0][term.part]),
                roles.len(),
            );
            roles.extend(own.roles());
            terms.push((Arc::new(own), first..roles.len()));
        }
        Self {
            problem,
            spread,
            roughness,
            roles,
            terms,
            pool: Pool::new(problem),
        }
    }

    /// The coefficients of the mean alone.
    pub fn n_mean(&self) -> usize {
        self.problem.design.ncols()
    }

    pub fn n_coefficients(&self) -> usize {
        self.problem.design.ncols() + self.problem.answer_design.ncols()
    }

    /// The natural value of a coordinate that stands for a parameter by itself.
    pub fn natural(&self, role: Role, x: f64) -> f64 {
        match role {
            Role::Transition => x.tanh(),
            Role::StateSd | Role::Sigma => self.spread * x.exp(),
            Role::AnswerLoading => x / self.spread,
            _ => x,
        }
    }

    pub fn model(&self, point: &[f64]) -> ScalarModel {
        let value = |k: usize| match self.roles.iter().position(|role| *role == VALUES[k]) {
            Some(index) => self.natural(VALUES[k], point[index]),
            None => self.problem.values[k].unwrap_or(0.0),
        };
        let [slope, state_sd, sigma, answer_loading] = std::array::from_fn(value);
        let variance = state_sd * state_sd;
        let stationary = (0.0, variance / ((1.0 - slope) * (1.0 + slope)));
        let start = self.problem.initial.unwrap_or(stationary);
        let mut measurement = self.problem.measurement;
        measurement.noise = measurement.noise.with_sigma(sigma);
        ScalarModel {
            initial: Step {
                slope: 0.0,
                drift: start.0,
                variance: start.1,
            },
            transition: Step {
                slope,
                drift: 0.0,
                variance,
            },
            loadings: [1.0, answer_loading],
            measurement,
        }
    }

    /// The trials, with the coefficients of `point` in their offsets.
    pub fn trials_at(&self, point: &[f64]) -> Vec<Trial> {
        let problem = self.problem;
        let (for_mean, for_odds) = point[..self.n_coefficients()].split_at(problem.design.ncols());
        let means = apply(problem.design, for_mean);
        let odds = apply(problem.answer_design, for_odds);
        let shifted = |trial: &Trial| {
            let row = trial.row as usize;
            trial.shifted(self.spread * means[row], odds[row])
        };
        problem.trials.iter().map(shifted).collect()
    }

    pub fn setting(&self, point: &[f64]) -> Result<Setting> {
        let roots = self
            .terms
            .iter()
            .map(|(x, own)| x.root(&point[own.clone()]));
        Ok(Setting {
            model: self.model(point),
            roots: roots.collect::<Result<_>>()?,
            trials: self.trials_at(point),
        })
    }

    /// The log-likelihood and its gradient. Without effects it is exact, whatever the `way`.
    pub fn evaluate(&self, point: &[f64], way: Way) -> Result<(f64, Vec<f64>)> {
        let (problem, at) = (self.problem, self.setting(point)?);
        let clusters = match self.terms.is_empty() {
            true => for_each_subject(split_subjects(&at.trials), 0, |trials, _| {
                score_trials(at.model, trials, problem.memory, problem.pace.unreported())
            }),
            false => self.pool.scores(&at, way),
        }?;
        let mut gradient = self.trial_gradient(point, &at.trials, &self.by_position(&clusters));
        for (term, (spread, own)) in self.terms.iter().enumerate() {
            let excess = self.pool.excess(term, &clusters).0;
            gradient.extend(spread_gradient(spread, &point[own.clone()], &excess)?);
        }
        Ok((clusters.iter().map(|x| x.log_likelihood).sum(), gradient))
    }

    fn by_position(&self, clusters: &[Scores]) -> Vec<TrialScore> {
        let mut ordered = vec![TrialScore::default(); self.problem.trials.len()];
        for (cluster, scores) in self.problem.effects.clusters.iter().zip(clusters) {
            let positions = cluster.members.iter().flat_map(|x| x.positions.clone());
            positions
                .zip(&scores.trials)
                .for_each(|(k, x)| ordered[k] = *x);
        }
        ordered
    }

    /// The gradient by every coordinate but those of the random terms.
    fn trial_gradient(&self, point: &[f64], trials: &[Trial], scores: &[TrialScore]) -> Vec<f64> {
        let (mut by_mean, mut by_odds) = (vec![0.0; trials.len()], vec![0.0; trials.len()]);
        for (trial, score) in trials.iter().zip(scores) {
            by_mean[trial.row as usize] = self.spread * score.by_offset;
            by_odds[trial.row as usize] = score.by_answer_offset;
        }
        let mut gradient = apply(self.problem.design.transpose(), &by_mean);
        gradient.extend(apply(self.problem.answer_design.transpose(), &by_odds));
        let total = |field: fn(&TrialScore) -> f64| scores.iter().map(field).sum::<f64>();
        let slope = |(index, role): (usize, &Role)| match role {
            Role::Sigma => Some(total(|x| x.by_log_sigma)),
            Role::AnswerLoading => Some(total(|x| x.by_answer_loading) / self.spread),
            Role::Transition | Role::StateSd => Some(transition_score(
                &self.nudged_models(point, index),
                trials,
                scores,
            )),
            _ => None,
        };
        gradient.extend(self.roles.iter().enumerate().filter_map(slope));
        gradient
    }

    fn nudged_models(&self, point: &[f64], index: usize) -> [ScalarModel; 2] {
        [NUDGE, -NUDGE].map(|step| {
            let mut nudged = point.to_vec();
            nudged[index] += step;
            self.model(&nudged)
        })
    }
}

//! The moment filter for one member's state and effects together.
//!
//! The belief is normal, over the state followed by the effects. It learns a subject's effects
//! from that subject's earlier trials alone.

use super::Group;
use crate::error::Result;
use crate::filter::factor::Factor;
use crate::filter::gaussian::{Normal, Site};
use crate::filter::model::{Step, Trial};
use crate::interval::Interval;
use crate::linalg::Matrix;
use crate::normal::quantile_from_log;
use crate::random::{Stream, uniform};

pub struct Belief<'a> {
    group: &'a Group<'a>,
    member: usize,
    mean: Vec<f64>,
    covariance: Matrix,
}

impl Belief<'_> {
    pub fn state(&self) -> Normal {
        Normal {
            mean: self.mean[0],
            variance: self.covariance[(0, 0)].max(0.0),
        }
    }

    fn entries(&self, point: usize, part: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let effects = self.group.loadings[self.member].of(point, part);
        let state = [(0, self.group.model.loadings[part])].into_iter();
        state.chain(effects.map(|(k, z)| (k + 1, z)))
    }

    /// A part's predictor at the current trial, with the effects of `point`.
    pub fn predictor(&self, point: usize, part: usize) -> Normal {
        let entries = self.entries(point, part);
        let with = |i: usize| {
            entries
                .clone()
                .map(move |(j, w)| w * self.covariance[(i, j)])
        };
        let variance: f64 = entries.clone().map(|(i, z)| z * with(i).sum::<f64>()).sum();
        Normal {
            mean: entries.clone().map(|(i, z)| z * self.mean[i]).sum(),
            variance: variance.max(0.0),
        }
    }

    fn advance(&mut self, step: Step) {
        self.mean[0] = step.slope * self.mean[0] + step.drift;
        for k in 0..self.mean.len() {
            self.covariance[(0, k)] *= step.slope;
            self.covariance[(k, 0)] *= step.slope;
        }
        self.covariance[(0, 0)] += step.variance;
    }

    /// Takes in a factor. Returns its site, and the log of its expectation.
    fn absorb(&mut self, index: usize, part: usize, factor: Factor) -> (Site, f64) {
        let prior = self.predictor(index, part);
        let (site, log_expectation) = Site::matched(factor, prior);
        let with = |i| (self.entries(index, part)).map(move |(j, z)| (i, j, z));
        let gain = |i| with(i).map(|(i, j, z)| z * self.covariance[(i, j)]).sum();
        let gains: Vec<f64> = (0..self.mean.len()).map(gain).collect();
        let kept = 1.0 / (1.0 + site.precision * prior.variance);
        for (j, along) in gains.iter().enumerate() {
            self.mean[j] += along * site.slope(prior.mean) * kept;
            for (i, across) in gains.iter().enumerate() {
                self.covariance[(i, j)] -= site.precision * kept * (along * across);
            }
        }
        (site, log_expectation)
    }
}

/// The filter just after a trial.
pub struct Update<'a> {
    pub index: usize,
    pub belief: &'a Belief<'a>,
    /// The link before the trial was seen, and the site of its response.
    pub predicted: Normal,
    pub site: Site,
}

impl Group<'_> {
    /// Shows `visit` each of a member's trials in turn, and returns the log-likelihood.
    pub fn filter(&self, member: usize, mut visit: impl FnMut(Update)) -> Result<f64> {
        let size = 1 + self.cluster.members[member].columns.len();
        let mut belief = Belief {
            group: self,
            member,
            mean: vec![0.0; size],
            covariance: Matrix::identity(size, size),
        };
        let (measurement, mut log_likelihood) = (self.model.measurement, 0.0);
        for (index, trial) in self.trials(member).iter().enumerate() {
            self.pace.tick(index)?;
            belief.advance(self.model.step(trial.gap));
            let (predicted, mut sites) = (belief.predictor(index, 0), [Site::default(); 2]);
            for (part, factor) in trial.factors(measurement.noise).into_iter().enumerate() {
                if let Some(factor) = factor {
                    let (site, log_expectation) = belief.absorb(index, part, factor);
                    sites[part] = site;
                    log_likelihood += log_expectation;
                }
            }
            log_likelihood += measurement.log_jacobian(trial);
            if !log_likelihood.is_finite() {
                return Err(trial.out_of_range());
            }
            visit(Update {
                index,
                belief: &belief,
                predicted,
                site: sites[0],
            });
        }
        Ok(log_likelihood)
    }

    /// The quantile residual of each of a member's responses, given its earlier trials.
    pub fn residuals(&self, member: usize, stream: &mut Stream) -> Result<Vec<f64>> {
        let (trials, mut residuals) = (self.trials(member), Vec::new());
        self.filter(member, |update| {
            residuals.push(self.residual(&trials[update.index], update.predicted, stream));
        })?;
        Ok(residuals)
    }

    fn residual(&self, trial: &Trial, predicted: Normal, stream: &mut Stream) -> f64 {
        if trial.is_missing() {
            return f64::NAN;
        }
        // The tail away from the prediction keeps its digits.
        let Interval { lower, upper } = trial.bounds;
        let is_low = trial.bounds.representative() < predicted.mean;
        let log_tail = |end: f64| {
            let bounds = match is_low {
                true => Interval::new(f64::NEG_INFINITY, end),
                false => Interval::new(end, f64::INFINITY),
            };
            let noise = self.model.measurement.noise;
            match end.is_finite() {
                true => Site::matched(Factor::Response { noise, bounds }, predicted).1,
                false if bounds.is_missing() => 0.0,
                false => f64::NEG_INFINITY,
            }
        };
        let (far, near, sign) = match is_low {
            true => (lower, upper, 1.0),
            false => (upper, lower, -1.0),
        };
        let mut log_probability = log_tail(near);
        if trial.is_censored() {
            let excluded = (log_tail(far) - log_probability).exp();
            log_probability += (excluded + uniform(stream) * (1.0 - excluded)).ln();
        }
        sign * quantile_from_log(log_probability.min(-f64::EPSILON))
    }
}

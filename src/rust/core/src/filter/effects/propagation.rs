//! Expectation propagation (Minka 2001) over a cluster's states and effects.
//!
//! All sites are matched at once, from one posterior, so that a sweep keeps the chain's structure.
//! With a normal response, no censoring and no answer, the first sweep is exact.

use super::Group;
use super::posterior::{Posterior, Sites};
use crate::error::{Error, Result};
use crate::filter::factor::Factor;
use crate::filter::gaussian::{Normal, Site};
use crate::filter::model::Trial;
use crate::filter::score::{Scores, TrialScore, by_log_sigma};
use crate::linalg::{Matrix, dot};

const MOST_SWEEPS: usize = 400;
/// The least share of the way to its match that a site moves in a sweep.
const LEAST_SHARE: f64 = 0.02;

pub struct Approximation {
    pub sites: Sites,
    pub posterior: Posterior,
    /// As a density of the responses on their own scale.
    pub log_likelihood: f64,
    pub converged: bool,
}

/// What one posterior says of the sites that made it.
#[derive(Default)]
struct Sweep {
    matched: Sites,
    /// How far each match would move its predictor's mean, in standard deviations.
    moves: Vec<f64>,
    mismatch: f64,
    /// What turns the normaliser of the sites into that of the factors.
    log_correction: f64,
}

impl Group<'_> {
    /// Sites that say nothing.
    pub fn blank_sites(&self) -> Sites {
        let blank = |member| vec![[Site::default(); 2]; self.trials(member).len()];
        (0..self.n_members()).map(blank).collect()
    }

    /// Makes `sites` functions of the whole predictors (`sign` 1), in which form they suit other
    /// offsets too; or turns them back (`sign` -1).
    pub fn anchor(&self, mut sites: Sites, sign: f64) -> Sites {
        for (member, sites) in sites.iter_mut().enumerate() {
            for ([response, answer], trial) in sites.iter_mut().zip(self.trials(member)) {
                response.shift -= sign * response.precision * trial.bounds.representative();
                if trial.answer.is_some() {
                    answer.shift += sign * answer.precision * trial.answer_offset;
                }
            }
        }
        sites
    }

    pub fn is_normal(&self) -> bool {
        let noise = self.model.measurement.noise;
        let trials = (0..self.n_members()).flat_map(|member| self.trials(member));
        let mut factors = trials.flat_map(|trial| trial.factors(noise)).flatten();
        factors.all(Factor::is_normal)
    }

    /// Matches `sites` until none is off by more than `tolerance` standard deviations.
    pub fn propagate(&self, mut sites: Sites, tolerance: f64) -> Result<Approximation> {
        self.set_normal_sites(&mut sites);
        let (mut share, mut last_moves) = (1.0, Vec::new());
        for number in 1.. {
            let posterior = Posterior::new(self, &sites)?;
            let sweep = self.sweep(&posterior, &sites)?;
            let log_likelihood = posterior.log_normaliser + sweep.log_correction;
            if !log_likelihood.is_finite() {
                return Err(Error::Numerical("the likelihood is not finite".into()));
            }
            let converged = sweep.mismatch <= tolerance;
            if converged || number == MOST_SWEEPS {
                return Ok(Approximation {
                    sites,
                    posterior,
                    log_likelihood,
                    converged,
                });
            }
            share = next_share(share, &sweep.moves, &last_moves);
            let matched = sweep.matched.iter().flatten().flatten();
            for (site, new) in sites.iter_mut().flatten().flatten().zip(matched) {
                site.precision += share * (new.precision - site.precision);
                site.shift += share * (new.shift - site.shift);
            }
            last_moves = sweep.moves;
        }
        unreachable!("the sweeps are limited")
    }

    fn set_normal_sites(&self, sites: &mut Sites) {
        for (member, sites) in sites.iter_mut().enumerate() {
            for (sites, trial) in sites.iter_mut().zip(self.trials(member)) {
                let [response, _] = trial.factors(self.model.measurement.noise);
                if let Some(factor) = response.filter(|factor| factor.is_normal()) {
                    sites[0] = Site::expanded(factor, 0.0);
                }
            }
        }
    }

    fn sweep(&self, posterior: &Posterior, sites: &Sites) -> Result<Sweep> {
        let (mut sweep, measurement) = (Sweep::default(), self.model.measurement);
        for (member, sites) in sites.iter().enumerate() {
            self.pace.check()?;
            let joint = posterior.joint(self, member, sites);
            let mut matched = sites.clone();
            for (index, trial) in self.trials(member).iter().enumerate() {
                sweep.log_correction += measurement.log_jacobian(trial);
                for (part, factor) in trial.factors(measurement.noise).into_iter().enumerate() {
                    match factor {
                        None => {}
                        Some(normal) if normal.is_normal() => {
                            sweep.log_correction += normal.log_value(0.0);
                        }
                        Some(factor) => {
                            let marginal = joint.predictor(index, index, part).0;
                            sweep.rematch(&mut matched[index][part], factor, marginal);
                        }
                    }
                }
            }
            sweep.matched.push(matched);
        }
        Ok(sweep)
    }

    /// The scores under normal `sites`. Where those have converged, they give the exact gradient
    /// of the approximate log-likelihood (Seeger 2005). Without that, `sigma` gets no score.
    pub fn scores(&self, sites: &Sites, posterior: &Posterior, value: Option<f64>) -> Scores {
        let mut trials = Vec::new();
        for (member, sites) in sites.iter().enumerate() {
            let joint = posterior.joint(self, member, sites);
            for (index, trial) in self.trials(member).iter().enumerate() {
                let (state, [response, answer]) = (joint.states[index], sites[index]);
                let (link, _) = joint.predictor(index, index, 0);
                let (odds, with_state) = joint.predictor(index, index, 1);
                let by_answer_offset = answer.slope(odds.mean);
                trials.push(TrialScore {
                    mean: state.mean,
                    variance: state.variance,
                    covariance: joint.covariances[index],
                    by_offset: response.slope(link.mean),
                    by_log_sigma: value.map_or(0.0, |_| self.by_log_sigma(trial, response, link)),
                    by_answer_offset,
                    by_answer_loading: by_answer_offset * state.mean
                        - answer.precision * with_state,
                });
            }
        }
        let size = self.cluster.size;
        Scores {
            log_likelihood: value.unwrap_or(f64::NAN),
            trials,
            moments: Matrix::from_fn(size, size, |i, j| posterior.second_moment(i, j)),
        }
    }

    fn by_log_sigma(&self, trial: &Trial, site: Site, link: Normal) -> f64 {
        let noise = self.model.measurement.noise;
        if trial.is_missing() {
            return 0.0;
        }
        if !noise.is_normal() {
            return by_log_sigma(noise, trial, site.removed_from(link));
        }
        // Normal noise acts as more variance in the link would.
        let curvature = site.precision * (1.0 - site.precision * link.variance);
        noise.sigma().powi(2) * (site.slope(link.mean).powi(2) - curvature)
    }
}

impl Sweep {
    fn rematch(&mut self, site: &mut Site, factor: Factor, marginal: Normal) {
        let cavity = site.removed_from(marginal);
        let (matched, log_expectation) = Site::matched(factor, cavity);
        self.log_correction += log_expectation - site.log_expectation(cavity);
        let pulled = matched.slope(marginal.mean) - site.slope(marginal.mean);
        let moved = pulled * marginal.variance.sqrt();
        let sharpened = (matched.precision - site.precision) * marginal.variance;
        // A site on a predictor that is known moves nothing, but its slope is still the score.
        let is_answer = matches!(factor, Factor::Answer { .. });
        let shift = moved.abs().max(if is_answer { pulled.abs() } else { 0.0 });
        self.mismatch = self.mismatch.max(shift + sharpened.abs());
        self.moves.push(moved);
        *site = matched;
    }
}

/// Sites that bear on one effect overshoot together. The share that would have cancelled the last
/// overshoot is found from how far the `moves` repeat or reverse the `last` ones.
fn next_share(share: f64, moves: &[f64], last: &[f64]) -> f64 {
    let size = dot(last, last);
    if size == 0.0 {
        return share;
    }
    let repeated = (dot(moves, last) / size).clamp(-1.0, 0.3);
    (share / (1.0 - repeated)).clamp(LEAST_SHARE, 1.0)
}

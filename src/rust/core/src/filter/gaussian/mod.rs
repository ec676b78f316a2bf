//! Filters and smoothers that keep a normal belief about the state.
//!
//! Each factor is replaced by a normal site. The smoother joins the forward prediction to a
//! backward message, which gives the Rauch-Tung-Striebel result for fixed sites, and expectation
//! propagation (Minka 2001) when the sites are matched again in each sweep.

mod algebra;
mod likelihood;
mod site;

pub use algebra::Algebra;
pub use site::{Normal, Site, tilted};

use super::model::Trial;
use super::noise::Noise;
use super::pace::Pace;
use crate::error::Result;
use crate::normal::vectorise;
use likelihood::Likelihood;
use site::match_normal;

const MOST_SWEEPS: usize = 200;

/// How a factor becomes a site.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    /// By Taylor expansion at the predicted mean (Yousefi et al. 2017, equations 13 to 23).
    Expand,
    /// By matching the mean and variance of the update.
    Match,
}

/// Updates a predicted `belief` with `trial`. Returns its sites and predictive likelihood.
#[inline(always)]
fn update<A: Algebra>(
    algebra: &A,
    belief: &mut A::Belief,
    trial: &Trial,
    rule: Rule,
) -> ([Site; 2], Likelihood) {
    // The commonest case has a path of its own, which is short enough to stay in registers.
    let kind = (algebra.noise(), trial.answer, rule, trial.is_missing());
    if let (Noise::Normal { sd }, None, Rule::Match, false) = kind {
        let (site, likelihood) = match_normal(trial.bounds, sd * sd, algebra.project(belief, 0));
        algebra.absorb(belief, 0, site);
        return ([site, Site::default()], likelihood);
    }
    let mut updated = belief.clone();
    let (sites, log_likelihood) = update_by_factors(algebra, &mut updated, *trial, rule);
    *belief = updated;
    (sites, Likelihood::from_log(log_likelihood))
}

#[inline(never)]
fn update_by_factors<A: Algebra>(
    algebra: &A,
    belief: &mut A::Belief,
    trial: Trial,
    rule: Rule,
) -> ([Site; 2], f64) {
    let [response, answer] = trial.factors(algebra.noise());
    let answer_centre = answer.map_or(0.0, |_| algebra.project(belief, 1).mean);
    let mut sites = [Site::default(); 2];
    let mut log_likelihood = 0.0;
    if let Some(factor) = response {
        let prior = algebra.project(belief, 0);
        (sites[0], log_likelihood) = Site::matched(factor, prior);
        if rule == Rule::Expand {
            sites[0] = Site::expanded(factor, prior.mean);
        }
        algebra.absorb(belief, 0, sites[0]);
    }
    if let Some(factor) = answer {
        let (matched, log_probability) = Site::matched(factor, algebra.project(belief, 1));
        sites[1] = match rule {
            Rule::Expand => Site::expanded(factor, answer_centre),
            Rule::Match => matched,
        };
        algebra.absorb(belief, 1, sites[1]);
        log_likelihood += log_probability;
    }
    (sites, log_likelihood)
}

/// Shows `visit` each trial and its filtered belief, and returns the log-likelihood.
pub fn filter<A: Algebra>(
    algebra: &A,
    (length, trial_at): (usize, impl Fn(usize) -> Trial),
    rule: Rule,
    pace: Pace,
    mut visit: impl FnMut(&Trial, &A::Belief),
) -> Result<f64> {
    // The loop is serial, but the wider instruction sets have the registers to hold its state.
    vectorise(
        #[inline(always)]
        || {
            let mut belief = algebra.origin();
            let mut total = Likelihood::from_log(0.0);
            for index in 0..length {
                pace.tick(index)?;
                let trial = trial_at(index);
                belief = algebra.predict(&belief, trial.gap);
                total = total.times(update(algebra, &mut belief, &trial, rule).1);
                visit(&trial, &belief);
            }
            Ok(total.ln())
        },
    )
}

pub struct Smoothed<Belief> {
    pub beliefs: Vec<Belief>,
    /// That of the filter.
    pub log_likelihood: f64,
    pub converged: bool,
}

/// Smooths `trials`, from the belief `start` about the state before them. Sweeps stop when no
/// site moves its belief by more than `tolerance` standard deviations.
pub fn smooth<A: Algebra>(
    algebra: &A,
    start: &A::Belief,
    trials: &[Trial],
    (rule, tolerance): (Rule, f64),
    pace: Pace,
) -> Result<Smoothed<A::Belief>> {
    let mut sweeps = Sweeps {
        algebra,
        trials,
        rule,
        pace: pace.unreported(),
        beliefs: Vec::with_capacity(trials.len()),
        messages: vec![algebra.silence(); trials.len()],
        sites: Vec::with_capacity(trials.len()),
    };
    let (mut belief, mut likelihood) = (start.clone(), Likelihood::from_log(0.0));
    for (index, trial) in trials.iter().enumerate() {
        pace.tick(index)?;
        belief = algebra.predict(&belief, trial.gap);
        sweeps.beliefs.push(belief.clone());
        let (sites, predictive) = update(algebra, &mut belief, trial, rule);
        sweeps.sites.push(sites);
        likelihood = likelihood.times(predictive);
    }
    let mut change = sweeps.backward()?;
    for _ in 0..MOST_SWEEPS {
        if change < tolerance {
            break;
        }
        sweeps.forward(start)?;
        change = sweeps.backward()?;
    }
    Ok(Smoothed {
        beliefs: sweeps.beliefs,
        log_likelihood: likelihood.ln(),
        converged: change < tolerance,
    })
}

struct Sweeps<'a, A: Algebra> {
    algebra: &'a A,
    trials: &'a [Trial],
    rule: Rule,
    pace: Pace<'a>,
    /// Predicted after a forward sweep, and smoothed after a backward one.
    beliefs: Vec<A::Belief>,
    messages: Vec<A::Message>,
    sites: Vec<[Site; 2]>,
}

impl<A: Algebra> Sweeps<'_, A> {
    fn forward(&mut self, start: &A::Belief) -> Result<()> {
        let mut belief = start.clone();
        for index in 0..self.trials.len() {
            self.pace.tick(index)?;
            belief = self.algebra.predict(&belief, self.trials[index].gap);
            self.beliefs[index] = belief.clone();
            self.refine(index);
            for (part, site) in self.sites[index].into_iter().enumerate() {
                self.algebra.absorb(&mut belief, part, site);
            }
        }
        Ok(())
    }

    /// Returns the largest change to a belief.
    fn backward(&mut self) -> Result<f64> {
        let mut largest = 0.0_f64;
        for index in (0..self.trials.len()).rev() {
            self.pace.tick(index)?;
            let (smoothed, change) = self.refine(index);
            self.beliefs[index] = smoothed;
            largest = largest.max(change);
            if index > 0 {
                let (sites, gap) = (self.sites[index], self.trials[index].gap);
                let message = self.algebra.pass_back(&self.messages[index], sites, gap);
                self.messages[index - 1] = message;
            }
        }
        Ok(largest)
    }

    /// Matches a trial's sites to all that the other trials say. Returns the smoothed belief and
    /// how far that moved it.
    fn refine(&mut self, index: usize) -> (A::Belief, f64) {
        let algebra = self.algebra;
        let mut belief = algebra.combine(&self.beliefs[index], &self.messages[index]);
        let factors = self.trials[index].factors(algebra.noise());
        let sites = &mut self.sites[index];
        let mut change = 0.0_f64;
        for part in 0..2 {
            let Some(factor) = factors[part] else {
                continue;
            };
            let old = sites[part];
            if self.rule == Rule::Match {
                let mut cavity = belief.clone();
                if part == 0 && factors[1].is_some() {
                    algebra.absorb(&mut cavity, 1, sites[1]);
                }
                sites[part] = Site::matched(factor, algebra.project(&cavity, part)).0;
            }
            algebra.absorb(&mut belief, part, sites[part]);
            let after = algebra.project(&belief, part);
            let sharpened = sites[part].precision - old.precision;
            let pulled = sites[part].shift - old.shift - sharpened * after.mean;
            change += sharpened.abs() * after.variance + pulled.abs() * after.variance.sqrt();
        }
        (belief, change)
    }
}

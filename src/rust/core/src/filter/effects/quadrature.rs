//! The exact likelihood of a cluster with few effects, by adaptive Gauss-Hermite quadrature.
//!
//! Given the effects, the grid gives each member's exact likelihood and scores. The nodes are
//! placed by the posterior of expectation propagation.

use super::{Approximation, Group};
use crate::error::Result;
use crate::filter::score::{Scores, TrialScore, score_trials};
use crate::linalg::{Matrix, dot, symmetric_eigen};

/// The nodes along each effect that are tried in turn.
const ORDERS: [usize; 7] = [1, 3, 5, 9, 17, 33, 65];
const MOST_EFFECTS: usize = 3;
const MOST_NODES: usize = 300;
/// Two rules agree when their log-likelihoods are within this.
const AGREEMENT: f64 = 1e-3;

/// How a cluster's likelihood is found.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rule {
    /// Every factor is normal, so that propagation is exact.
    Normal,
    /// Propagation, which agrees with quadrature here.
    Checked,
    /// Quadrature with this many nodes along each effect.
    Nodes(usize),
    /// Propagation, since there are too many effects for quadrature.
    Unchecked,
}

impl Group<'_> {
    /// The cheapest rule that agrees with the one before it, or else the finest; and their gap.
    pub fn choose_rule(&self, guide: &Approximation, memory: f64) -> Result<(Rule, f64)> {
        let size = self.cluster.size;
        if self.is_normal() {
            return Ok((Rule::Normal, 0.0));
        }
        if size > MOST_EFFECTS {
            return Ok((Rule::Unchecked, 0.0));
        }
        let (mut chosen, mut previous) = ((Rule::Unchecked, 0.0), guide.log_likelihood);
        for order in ORDERS
            .into_iter()
            .filter(|x| x.pow(size as u32) <= MOST_NODES)
        {
            let value = self.integrate(guide, order, memory)?.log_likelihood;
            let rule = match order {
                1 => Rule::Checked,
                _ => Rule::Nodes(order),
            };
            chosen = (rule, (value - previous).abs());
            if chosen.1 < AGREEMENT {
                break;
            }
            previous = value;
        }
        Ok(chosen)
    }

    pub fn integrate(&self, guide: &Approximation, order: usize, memory: f64) -> Result<Scores> {
        let (size, line) = (self.cluster.size, gauss_hermite(order)?);
        let mut total: Option<Scores> = None;
        for number in 0..order.pow(size as u32) {
            let on_axis = |axis: usize| line[number / order.pow(axis as u32) % order];
            let (scores, log_weights): (Vec<f64>, Vec<f64>) = (0..size).map(on_axis).unzip();
            let log_weight = log_weights.iter().sum::<f64>() + 0.5 * dot(&scores, &scores);
            let effects = guide.posterior.effects_at(scores);
            let mut node = self.scores_given(&effects, memory)?;
            node.log_likelihood +=
                log_weight + guide.posterior.log_volume() - 0.5 * dot(&effects, &effects);
            total = Some(match total {
                Some(total) => mix(total, &node),
                None => node,
            });
        }
        Ok(total.expect("a rule has a node"))
    }

    fn scores_given(&self, effects: &[f64], memory: f64) -> Result<Scores> {
        let size = effects.len();
        let mut scores = Scores {
            log_likelihood: 0.0,
            trials: Vec::new(),
            moments: Matrix::from_fn(size, size, |i, j| effects[i] * effects[j]),
        };
        for member in 0..self.n_members() {
            let trials = self.trials_given(member, effects);
            let own = score_trials(self.model, &trials, memory, self.pace)?;
            scores.trials.extend(own.trials);
            scores.log_likelihood += own.log_likelihood;
        }
        Ok(scores)
    }
}

/// The scores of a mixture of two posteriors, each weighted by its likelihood.
fn mix(mut first: Scores, second: &Scores) -> Scores {
    let top = first.log_likelihood.max(second.log_likelihood);
    let [own, other] = [&first, second].map(|scores| (scores.log_likelihood - top).exp());
    let share = other / (own + other);
    let blend = |a: f64, b: f64| a + share * (b - a);
    let mut next_gap = 0.0;
    for (a, b) in first.trials.iter_mut().zip(&second.trials).rev() {
        let gap = b.mean - a.mean;
        // The covariance of a member's last state is never used, so it may take in a stranger's.
        let between = share * (1.0 - share) * gap;
        *a = TrialScore {
            mean: blend(a.mean, b.mean),
            variance: blend(a.variance, b.variance) + between * gap,
            covariance: blend(a.covariance, b.covariance) + between * next_gap,
            by_offset: blend(a.by_offset, b.by_offset),
            by_log_sigma: blend(a.by_log_sigma, b.by_log_sigma),
            by_answer_offset: blend(a.by_answer_offset, b.by_answer_offset),
            by_answer_loading: blend(a.by_answer_loading, b.by_answer_loading),
        };
        next_gap = gap;
    }
    let size = first.moments.nrows();
    let moment = |i, j| blend(first.moments[(i, j)], second.moments[(i, j)]);
    Scores {
        log_likelihood: top + (own + other).ln(),
        moments: Matrix::from_fn(size, size, moment),
        trials: first.trials,
    }
}

/// The nodes and log weights for a standard normal variable (Golub and Welsch 1969). The weights
/// come from the recurrence, because an eigenvector would lose the digits of the smallest.
fn gauss_hermite(order: usize) -> Result<Vec<(f64, f64)>> {
    let beside = |i: usize, j: usize| match i.abs_diff(j) {
        1 => (i.max(j) as f64).sqrt(),
        _ => 0.0,
    };
    let nodes = symmetric_eigen(Matrix::from_fn(order, order, beside).as_ref())?.0;
    let log_weight = |x: f64| {
        let (mut before, mut value) = (0.0, 1.0_f64);
        for degree in 1..order {
            let k = degree as f64;
            (before, value) = (value, (x * value - (k - 1.0).sqrt() * before) / k.sqrt());
        }
        -(order as f64 * value * value).ln()
    };
    Ok(nodes.into_iter().map(|x| (x, log_weight(x))).collect())
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_rule_has_the_normal_moments() {
        for order in [3, 9, 65] {
            let line = super::gauss_hermite(order).unwrap();
            for (power, expected) in [(0, 1.0), (2, 1.0), (3, 0.0), (4, 3.0)] {
                let got: f64 = line.iter().map(|(x, log)| x.powi(power) * log.exp()).sum();
                assert!((got - expected).abs() < 1e-10, "{order} {power}");
            }
        }
    }
}

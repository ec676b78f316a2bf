//! Random effects beside the state.
//!
//! They are held as standard normal variables, which the root of each term's covariance carries to
//! its coefficients. Subjects that share no effect are independent, so all work is by [`Cluster`].
//!
//! `chain` and `posterior` solve the model when every factor is normal, at a cost linear in the
//! trials. `propagation` chooses normal stand-ins for the other factors, `quadrature` integrates
//! the exact likelihood over a few effects, and `forward` is the filter.

mod chain;
mod forward;
mod layout;
mod posterior;
mod propagation;
mod quadrature;

pub use layout::{Aim, Cluster, Effects, Term};
pub use posterior::{Posterior, Sites};
pub use propagation::Approximation;
pub use quadrature::Rule;

use super::model::{ScalarModel, Trial};
use super::pace::Pace;
use crate::linalg::Matrix;
use layout::Loadings;

/// One cluster under a model.
pub struct Group<'a> {
    pub model: ScalarModel,
    pub cluster: &'a Cluster,
    /// Those of every cluster.
    trials: &'a [Trial],
    /// One for each member.
    loadings: Vec<Loadings<'a>>,
    pub pace: Pace<'a>,
}

impl<'a> Group<'a> {
    /// `roots` holds a square root of each term's covariance.
    pub fn new(
        (effects, cluster): (&Effects, &'a Cluster),
        (model, roots): (ScalarModel, &[Matrix]),
        trials: &'a [Trial],
        pace: Pace<'a>,
    ) -> Self {
        let members = cluster.members.iter();
        Self {
            model,
            cluster,
            trials,
            loadings: members.map(|x| effects.loadings(x, roots)).collect(),
            pace,
        }
    }

    pub fn n_members(&self) -> usize {
        self.cluster.members.len()
    }

    pub fn trials(&self, member: usize) -> &'a [Trial] {
        &self.trials[self.cluster.members[member].positions.clone()]
    }

    /// What the cluster's `effects` add to a part's predictor at one of a member's points.
    pub fn contribution(&self, member: usize, point: usize, part: usize, effects: &[f64]) -> f64 {
        let columns = &self.cluster.members[member].columns;
        let entries = self.loadings[member].of(point, part);
        entries.map(|(k, z)| z * effects[columns[k]]).sum()
    }

    /// A member's trials, with these `effects` in their offsets.
    pub fn trials_given(&self, member: usize, effects: &[f64]) -> Vec<Trial> {
        let shifted = |(point, trial): (usize, &Trial)| {
            let [mean, odds] = [0, 1].map(|part| self.contribution(member, point, part, effects));
            trial.shifted(mean, odds)
        };
        let trials = self.trials(member).iter().enumerate();
        trials.map(shifted).collect()
    }

    /// Whether a member's `point` has the effects that the response of its `trial` has.
    pub fn is_like_trial(&self, member: usize, point: usize, trial: usize) -> bool {
        let loadings = &self.loadings[member];
        loadings.of(point, 0).eq(loadings.of(trial, 0))
    }
}

#[cfg(test)]
pub(super) mod tests;

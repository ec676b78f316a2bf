//! The scores of every cluster, when the model has random effects.

use super::Problem;
use super::spread::Spread;
use crate::error::Result;
use crate::filter::effects::{Approximation, Group, Posterior, Rule, Sites};
use crate::filter::for_each_subject;
use crate::filter::model::{ScalarModel, Trial};
use crate::filter::score::{NUDGE, Scores};
use crate::linalg::{Cholesky, Matrix};
use std::sync::{Mutex, PoisonError};

/// Propagation stops when no site is off by this many standard deviations.
const TOLERANCE: f64 = 1e-6;

/// How the likelihood is found.
#[derive(Clone, Copy)]
pub enum Way<'a> {
    Propagation,
    /// With the sites of the latest propagation. Only the coefficients' gradient then holds.
    Frozen,
    /// By each cluster's own rule.
    Rules(&'a [Rule]),
}

/// The model at one point of the search.
pub struct Setting {
    pub model: ScalarModel,
    pub roots: Vec<Matrix>,
    pub trials: Vec<Trial>,
}

pub struct Pool<'a> {
    problem: &'a Problem<'a>,
    /// Each cluster's latest sites, anchored. The next point is near, so they start its sweeps.
    sites: Vec<Mutex<Option<Sites>>>,
}

impl Clone for Pool<'_> {
    fn clone(&self) -> Self {
        let copy = |own: &Mutex<Option<Sites>>| {
            Mutex::new(own.lock().unwrap_or_else(PoisonError::into_inner).clone())
        };
        Self {
            problem: self.problem,
            sites: self.sites.iter().map(copy).collect(),
        }
    }
}

impl<'a> Pool<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let clusters = problem.effects.clusters.iter();
        let sites = clusters.map(|_| Mutex::default()).collect();
        Self { problem, sites }
    }

    /// The result of `work` on each cluster's number and group.
    pub fn map<T: Send>(
        &self,
        at: &Setting,
        work: impl Fn(usize, &Group) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (effects, pace) = (self.problem.effects, self.problem.pace.unreported());
        let clusters = effects.clusters.iter().enumerate().collect();
        for_each_subject(clusters, 0, |(number, cluster), _| {
            let parameters = (at.model, &at.roots[..]);
            work(
                number,
                &Group::new((effects, cluster), parameters, &at.trials, pace),
            )
        })
    }

    fn latest_sites(&self, number: usize, group: &Group) -> Sites {
        let stored = self.sites[number]
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let sites = stored.clone().unwrap_or_else(|| group.blank_sites());
        group.anchor(sites, -1.0)
    }

    pub fn propagate(&self, number: usize, group: &Group) -> Result<Approximation> {
        let found = group.propagate(self.latest_sites(number, group), TOLERANCE)?;
        let mut stored = self.sites[number]
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        *stored = Some(group.anchor(found.sites.clone(), 1.0));
        Ok(found)
    }

    pub fn scores(&self, at: &Setting, way: Way) -> Result<Vec<Scores>> {
        self.map(at, |number, group| {
            if let Way::Frozen = way {
                let sites = self.latest_sites(number, group);
                return Ok(group.scores(&sites, &Posterior::new(group, &sites)?, None));
            }
            let found = self.propagate(number, group)?;
            if let Way::Rules(rules) = way {
                if let Rule::Nodes(order) = rules[number] {
                    return group.integrate(&found, order, self.problem.memory);
                }
            }
            Ok(group.scores(&found.sites, &found.posterior, Some(found.log_likelihood)))
        })
    }

    /// Over the levels of a term, the sum of the expected outer products of their standard effects,
    /// less the identity for each; and the number of levels.
    pub fn excess(&self, term: usize, scores: &[Scores]) -> (Matrix, usize) {
        let effects = self.problem.effects;
        let size = effects.terms[term].size();
        let (mut excess, mut count) = (Matrix::zeros(size, size), 0);
        for (cluster, scores) in effects.clusters.iter().zip(scores) {
            for block in cluster.blocks.iter().filter(|block| block.term == term) {
                excess += scores
                    .moments
                    .submatrix(block.start, block.start, size, size);
                (0..size).for_each(|i| excess[(i, i)] -= 1.0);
                count += 1;
            }
        }
        (excess, count)
    }
}

/// The gradient by a term's coordinates. For a root `L`, the slope is `tr(inverse(L) dL excess)`.
pub fn spread_gradient(spread: &Spread, point: &[f64], excess: &Matrix) -> Result<Vec<f64>> {
    let root = Cholesky {
        lower: spread.root(point)?,
    };
    let slope = |index: usize| {
        let at = |step: f64| {
            let mut moved = point.to_vec();
            moved[index] += step;
            spread.root(&moved)
        };
        let mut change = at(NUDGE)? - at(-NUDGE)?;
        root.whiten(change.as_mut());
        let entries = (0..root.size()).flat_map(|i| (0..=i).map(move |j| (i, j)));
        Ok(entries.map(|at| change[at] * excess[at]).sum::<f64>() / (2.0 * NUDGE))
    };
    (0..point.len()).map(slope).collect()
}

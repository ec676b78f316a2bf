//! The normal posterior of a cluster's effects and states, given a site for every factor.
//!
//! Given the effects `u`, a member's states have the covariance `C` of its [`Chain`], and their
//! mean falls by `C G u`, where a row of `G` sums a trial's site precisions times its loadings.
//! The states are integrated out first, which leaves a dense system in the effects alone.

use super::Group;
use super::chain::Chain;
use super::layout::Loadings;
use crate::error::Result;
use crate::filter::gaussian::{Normal, Site};
use crate::linalg::{Cholesky, Matrix, column_mut, dot};

/// Those of the response and the answer, at each trial of each member.
pub type Sites = Vec<Vec<[Site; 2]>>;

pub struct Posterior {
    pub mean: Vec<f64>,
    pub covariance: Matrix,
    precision: Cholesky,
    chains: Vec<Chain>,
    /// The log of the prior expectation of the product of the sites.
    pub log_normaliser: f64,
}

/// The joint posterior of one member's states and effects.
pub struct Joint<'a> {
    loadings: &'a Loadings<'a>,
    state_loadings: [f64; 2],
    pub states: Vec<Normal>,
    /// The covariance of each state with the next.
    pub covariances: Vec<f64>,
    /// The mean of the member's effects, and their covariance row by row.
    mean: Vec<f64>,
    covariance: Vec<f64>,
    /// Minus the covariance of each state with the effects, row by row.
    opposed: Vec<f64>,
}

fn add_scaled(target: &mut [f64], scale: f64, values: &[f64]) {
    for (target, value) in target.iter_mut().zip(values) {
        *target += scale * value;
    }
}

impl Posterior {
    pub fn new(group: &Group, sites: &Sites) -> Result<Self> {
        let size = group.cluster.size;
        let (mut precision, mut shift) = (Matrix::identity(size, size), vec![0.0; size]);
        let mut chains = Vec::with_capacity(group.n_members());
        for (member, sites) in sites.iter().enumerate() {
            group.pace.check()?;
            let chain = Chain::new(&group.model, group.trials(member), sites);
            let (own_precision, own_shift) = group.evidence(member, &chain, sites);
            let columns = &group.cluster.members[member].columns;
            for (j, &column) in columns.iter().enumerate() {
                shift[column] += own_shift[j];
                for (i, &row) in columns.iter().enumerate() {
                    precision[(row, column)] += own_precision[j * columns.len() + i];
                }
            }
            chains.push(chain);
        }
        let precision = Cholesky::new(precision.as_ref())?;
        let mut mean = shift.clone();
        precision.solve(column_mut(&mut mean));
        let of_chains: f64 = chains.iter().map(|chain| chain.log_normaliser).sum();
        Ok(Self {
            log_normaliser: of_chains + 0.5 * (dot(&shift, &mean) - precision.log_det()),
            covariance: precision.inverse(),
            mean,
            precision,
            chains,
        })
    }

    /// The effects that these standard normal `scores` stand for.
    pub fn effects_at(&self, mut scores: Vec<f64>) -> Vec<f64> {
        self.precision.whiten_transposed(column_mut(&mut scores));
        add_scaled(&mut scores, 1.0, &self.mean);
        scores
    }

    /// The log determinant of the map of [`Posterior::effects_at`].
    pub fn log_volume(&self) -> f64 {
        -0.5 * self.precision.log_det()
    }

    /// The expected outer product of the effects.
    pub fn second_moment(&self, i: usize, j: usize) -> f64 {
        self.covariance[(i, j)] + self.mean[i] * self.mean[j]
    }

    pub fn joint<'a>(&self, group: &'a Group, member: usize, sites: &[[Site; 2]]) -> Joint<'a> {
        let (chain, columns) = (&self.chains[member], &group.cluster.members[member].columns);
        let width = columns.len();
        let mean: Vec<f64> = columns.iter().map(|k| self.mean[*k]).collect();
        let entries = |j: &usize| {
            let column = self.covariance.col_as_slice(*j);
            columns.iter().map(move |i| column[*i])
        };
        let covariance: Vec<f64> = columns.iter().flat_map(entries).collect();

        let falls = group.falls(member, chain, sites);
        let mut opposed = vec![0.0; falls.len()];
        group.for_each_pull(member, sites, |index, k, pull| {
            let row = &mut opposed[index * width..][..width];
            add_scaled(row, pull, &covariance[k * width..][..width]);
        });
        chain.multiply(&mut opposed, width);

        let (mut states, mut covariances) = (chain.states.clone(), vec![0.0; sites.len()]);
        for (index, state) in states.iter_mut().enumerate() {
            let (fall, onward) = (&falls[index * width..][..width], &opposed[index * width..]);
            state.mean -= dot(fall, &mean);
            state.variance += dot(fall, &onward[..width]);
            if let Some(next) = onward.get(width..2 * width) {
                covariances[index] = chain.covariance_with_next(index) + dot(fall, next);
            }
        }
        Joint {
            loadings: &group.loadings[member],
            state_loadings: group.model.loadings,
            states,
            covariances,
            mean,
            covariance,
            opposed,
        }
    }
}

impl Group<'_> {
    /// Shows `visit` the trial, the column and the value of each term of an entry of `G`.
    #[inline(always)]
    fn for_each_pull(
        &self,
        member: usize,
        sites: &[[Site; 2]],
        mut visit: impl FnMut(usize, usize, f64),
    ) {
        for (index, sites) in sites.iter().enumerate() {
            for (part, site) in sites.iter().enumerate() {
                let strength = site.precision * self.model.loadings[part];
                for (k, z) in self.loadings[member].of(index, part) {
                    visit(index, k, strength * z);
                }
            }
        }
    }

    /// `C G`, row by row: how far each state's mean falls with each effect.
    fn falls(&self, member: usize, chain: &Chain, sites: &[[Site; 2]]) -> Vec<f64> {
        let width = self.cluster.members[member].columns.len();
        let mut falls = vec![0.0; sites.len() * width];
        self.for_each_pull(member, sites, |index, k, pull| {
            falls[index * width + k] += pull
        });
        chain.multiply(&mut falls, width);
        falls
    }

    /// The precision and shift of a member's normal likelihood of its effects.
    fn evidence(&self, member: usize, chain: &Chain, sites: &[[Site; 2]]) -> (Vec<f64>, Vec<f64>) {
        let width = self.cluster.members[member].columns.len();
        let (mut precision, mut shift) = (vec![0.0; width * width], vec![0.0; width]);
        let falls = self.falls(member, chain, sites);
        for (index, (sites, state)) in sites.iter().zip(&chain.states).enumerate() {
            let fall = &falls[index * width..][..width];
            for (part, site) in sites.iter().enumerate() {
                let entries = self.loadings[member].of(index, part);
                let strength = site.precision * self.model.loadings[part];
                for (k, z) in entries.clone() {
                    shift[k] += z * (site.shift - strength * state.mean);
                    let row = &mut precision[k * width..][..width];
                    add_scaled(row, -strength * z, fall);
                    for (other, w) in entries.clone() {
                        row[other] += site.precision * z * w;
                    }
                }
            }
        }
        (precision, shift)
    }
}

impl Joint<'_> {
    /// A part's predictor at the trial `index`, with the effects of `point`; and its covariance
    /// with the state.
    #[inline]
    pub fn predictor(&self, index: usize, point: usize, part: usize) -> (Normal, f64) {
        let (state, loading) = (self.states[index], self.state_loadings[part]);
        let (entries, width) = (self.loadings.of(point, part), self.mean.len());
        let (mut mean, mut variance, mut with_state) = (loading * state.mean, 0.0, 0.0);
        for (k, z) in entries.clone() {
            mean += z * self.mean[k];
            with_state -= z * self.opposed[index * width + k];
            for (other, w) in entries.clone() {
                variance += z * w * self.covariance[k * width + other];
            }
        }
        variance += loading * (loading * state.variance + 2.0 * with_state);
        let variance = variance.max(0.0);
        (
            Normal { mean, variance },
            loading * state.variance + with_state,
        )
    }
}

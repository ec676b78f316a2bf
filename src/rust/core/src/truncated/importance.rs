//! Importance sampling with a proposal: the box's probability, and plain draws with their weights.

use super::points::Points;
use super::proposal::{Driver, Lanes, Proposal, Step};
use crate::diagnostics::{mean, variance};
use crate::error::{Error, Result};
use crate::linalg::Matrix;
use crate::normal::{elementary::exp, vectorise};
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream, subseed, uniform};
use crate::runtime::Control;
use rand::RngExt;
use std::ops::Range;

/// A tight tolerance can ask for millions of randomisations, and each waiting one takes memory.
const MOST_AT_ONCE: usize = 4096;

/// A log probability and its standard error, which is the relative error of the probability.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub se: f64,
}

impl Estimate {
    /// From numbered passes, each a sum of logs of unbiased estimates. They go on until the
    /// standard error is small, or there are as many as are `affordable`.
    pub fn of_passes(affordable: usize, mut pass: impl FnMut(u64) -> Result<f64>) -> Result<Self> {
        const PASSES: (usize, usize) = (6, 64);
        const TARGET_ERROR: f64 = 0.005;
        let mut values = Vec::new();
        loop {
            values.push(pass(1 + values.len() as u64)?);
            let (count, spread) = (values.len(), variance(&values));
            let se = (spread / count as f64).sqrt();
            if count >= PASSES.0 && (se < TARGET_ERROR || count >= affordable.min(PASSES.1)) {
                // The log of an unbiased estimate falls short by half its variance.
                let value = mean(&values) + 0.5 * spread;
                return Ok(Self { value, se });
            }
        }
    }

    /// Pools the logs of independent unbiased estimates.
    fn pool(logs: &[f64]) -> Result<Self> {
        let mut ratios = logs.to_vec();
        let value = normalise(&mut ratios);
        // Where a few estimates dominate, the spread of the logs is the steadier guide.
        let se = (variance(&ratios).max(variance(logs)) / logs.len() as f64).sqrt();
        if !value.is_finite() {
            return Err(Error::Numerical(
                "the importance weights are not finite".into(),
            ));
        }
        Ok(Self { value, se })
    }
}

impl Proposal {
    /// The log of the box's probability, from `count` randomisations of `points`.
    pub fn estimate(
        &self,
        points: &Points,
        count: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Estimate> {
        Estimate::pool(&self.replicates(points, 0..count, seed, control)?)
    }

    /// The log of an unbiased estimate from each of these randomisations.
    fn replicates(
        &self,
        points: &Points,
        numbers: Range<usize>,
        seed: u64,
        control: &Control,
    ) -> Result<Vec<f64>> {
        let replicate = |index: usize| {
            let (random, weights) = (stream(seed, index as u64), vec![0.0; points.size()]);
            let mut filter = Filter {
                points,
                random,
                weights,
                copies: Vec::new(),
                banked: 0.0,
            };
            let mut log_weights = self.sweep(points.size(), &mut filter, control)?;
            Ok(filter.banked + normalise(&mut log_weights))
        };
        let wave = |start: usize| (start..numbers.end.min(start + MOST_AT_ONCE)).par_map(replicate);
        let starts = numbers.clone().step_by(MOST_AT_ONCE);
        starts.flat_map(wave).collect()
    }

    /// As `estimate`, with as many of `counts` randomisations as bring the error to `tolerance`.
    ///
    /// The first few set the count with a margin (Stein 1945), since stopping as soon as the error
    /// looks small enough would understate it.
    pub fn estimate_within(
        &self,
        points: &Points,
        tolerance: f64,
        (fewest, most): (usize, usize),
        seed: u64,
        control: &Control,
    ) -> Result<Estimate> {
        let (mut logs, mut count, seed) = (Vec::new(), fewest, subseed(seed, 0));
        loop {
            logs.extend(self.replicates(points, logs.len()..count, seed, control)?);
            let estimate = Estimate::pool(&logs)?;
            if estimate.se <= tolerance || count >= most {
                return Ok(estimate);
            }
            let needed = 1.2 * count as f64 * (estimate.se / tolerance).powi(2);
            count = (needed as usize).max(count + 1).min(most);
        }
    }

    /// `n` draws, a row for each, and their log weights, from the given uniforms.
    pub(super) fn draws(
        &self,
        n: usize,
        uniforms: impl FnMut(usize, &mut [f64]),
        control: &Control,
    ) -> Result<(Matrix, Vec<f64>)> {
        let mut recorder = Recorder {
            uniforms,
            values: Matrix::zeros(n, self.dimension()),
        };
        let log_weights = self.sweep(n, &mut recorder, control)?;
        Ok((recorder.values, log_weights))
    }
}

struct Recorder<F> {
    uniforms: F,
    values: Matrix,
}

impl<F: FnMut(usize, &mut [f64])> Driver for Recorder<F> {
    fn uniforms(&mut self, row: usize, uniforms: &mut [f64]) {
        (self.uniforms)(row, uniforms);
    }

    fn record(&mut self, row: usize, step: &Step, lanes: &Lanes) {
        step.write_values(lanes, self.values.col_as_slice_mut(row));
    }
}

/// Resamples after each segment, which keeps the variance linear in their number. Segments that
/// share no state are thereby integrated separately.
struct Filter<'a> {
    points: &'a Points,
    random: Stream,
    weights: Vec<f64>,
    copies: Vec<(usize, usize)>,
    /// The log of the product of the mean weights so far.
    banked: f64,
}

impl Driver for Filter<'_> {
    fn uniforms(&mut self, row: usize, uniforms: &mut [f64]) {
        self.points.fill(row, self.random.random(), uniforms);
    }

    fn end_segment(&mut self, state: &mut [f64], log_weights: &mut [f64]) {
        self.weights.copy_from_slice(log_weights);
        log_weights.fill(0.0);
        self.banked += normalise(&mut self.weights);
        let offset = uniform(&mut self.random);
        if !state.is_empty() {
            plan_resampling(&self.weights, offset, &mut self.copies);
            copy_lanes(state, log_weights.len(), &self.copies);
        }
    }
}

/// Systematic resampling by `weights` of mean one, as copies `(from, to)`. Survivors keep their
/// lanes, so that estimates under common random numbers stay close.
pub fn plan_resampling(weights: &[f64], offset: f64, copies: &mut Vec<(usize, usize)>) {
    copies.clear();
    let (mut total, mut placed, mut dead) = (offset, 0, Vec::new());
    for (lane, weight) in weights.iter().enumerate() {
        total += weight;
        let reached = (total as usize).min(weights.len());
        if reached != placed + 1 {
            if reached == placed {
                dead.push(lane);
            }
            copies.extend((placed + 1..reached).map(|_| (lane, lane)));
        }
        placed = reached;
    }
    copies
        .iter_mut()
        .zip(dead)
        .for_each(|(copy, lane)| copy.1 = lane);
}

/// Makes those `copies` in each run of `n` lanes of `values`.
pub(super) fn copy_lanes(values: &mut [f64], n: usize, copies: &[(usize, usize)]) {
    for lanes in values.chunks_exact_mut(n) {
        copies
            .iter()
            .for_each(|&(from, to)| lanes[to] = lanes[from]);
    }
}

/// Turns log weights into shares that sum to one, and returns the log of the sum they had.
pub fn to_shares(weights: &mut [f64]) -> f64 {
    let (log_mean, count) = (normalise(weights), weights.len() as f64);
    weights.iter_mut().for_each(|weight| *weight /= count);
    log_mean + count.ln()
}

/// Turns log weights into weights of mean one, and returns the log of the mean they had.
pub fn normalise(weights: &mut [f64]) -> f64 {
    vectorise(
        #[inline(always)]
        || {
            let largest = weights
                .iter()
                .fold(f64::NEG_INFINITY, |most, &x| most.max(x));
            weights
                .iter_mut()
                .for_each(|weight| *weight = exp(*weight - largest));
            let level = mean(weights);
            let scale = 1.0 / level;
            weights.iter_mut().for_each(|weight| *weight *= scale);
            largest + level.ln()
        },
    )
}

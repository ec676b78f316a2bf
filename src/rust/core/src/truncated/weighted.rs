//! Weighted draws from the box, by sequential Monte Carlo.
//!
//! Weights grow uneven as the rows add up, so the draws are resampled whenever half of their worth
//! is gone. The result is worth at least as much as its families, each of which descends from one
//! first draw (Chan and Lai 2013).

use super::importance::copy_lanes;
use super::points::Points;
use super::proposal::{Driver, Lanes, Proposal, Step};
use super::{normalise, plan_resampling, to_shares};
use crate::error::Result;
use crate::linalg::{Matrix, dot};
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream, uniform};
use crate::runtime::Control;
use rand::RngExt;

/// Draws, a row for each, with weights that sum to one.
pub struct Weighted {
    pub values: Matrix,
    pub weights: Vec<f64>,
    pub effective_size: f64,
}

struct Lineages<'a> {
    points: &'a Points,
    random: Stream,
    values: Matrix,
    n_filled: usize,
    /// The first draw that each descends from.
    founders: Vec<usize>,
    /// The sweep is given up once it is worth fewer draws.
    least_worth: f64,
    is_lost: bool,
}

impl Lineages<'_> {
    /// The sum of the squares of the families' shares of the `weights`.
    fn concentration(&self, weights: &[f64]) -> f64 {
        let mut sums = vec![0.0; weights.len()];
        (self.founders.iter().zip(weights)).for_each(|(&founder, weight)| sums[founder] += weight);
        dot(&sums, &sums)
    }
}

impl Driver for Lineages<'_> {
    fn uniforms(&mut self, row: usize, uniforms: &mut [f64]) {
        self.points.fill(row, self.random.random(), uniforms);
    }

    fn record(&mut self, row: usize, step: &Step, lanes: &Lanes) {
        step.write_values(lanes, self.values.col_as_slice_mut(row));
        self.n_filled = row + 1;
    }

    fn end_segment(&mut self, state: &mut [f64], log_weights: &mut [f64]) {
        let (mut weights, size) = (log_weights.to_vec(), log_weights.len() as f64);
        let level = normalise(&mut weights);
        if dot(&weights, &weights) < 2.0 * size || self.n_filled == self.values.ncols() {
            return;
        }
        self.is_lost = size * size / self.concentration(&weights) < self.least_worth;
        let mut copies = Vec::new();
        plan_resampling(&weights, uniform(&mut self.random), &mut copies);
        copy_lanes(state, weights.len(), &copies);
        for row in 0..self.n_filled {
            copy_lanes(self.values.col_as_slice_mut(row), weights.len(), &copies);
        }
        for (from, to) in copies {
            self.founders[to] = self.founders[from];
        }
        log_weights.fill(level);
    }

    fn has_given_up(&self) -> bool {
        self.is_lost
    }
}

impl Proposal {
    /// From `count` randomisations of `points`, unless they are worth under `least_worth`
    /// independent draws.
    pub fn weighted_draws(
        &self,
        (points, count): (&Points, usize),
        least_worth: f64,
        seed: u64,
        control: &Control,
    ) -> Result<Option<Weighted>> {
        let size = points.size();
        let batch = |index: usize| {
            let mut own = Lineages {
                points,
                random: stream(seed, index as u64),
                values: Matrix::zeros(size, self.dimension()),
                n_filled: 0,
                founders: (0..size).collect(),
                least_worth: 0.5 * least_worth / count as f64,
                is_lost: false,
            };
            let log_weights = self.sweep(size, &mut own, control)?;
            Ok((!own.is_lost).then_some((own, log_weights)))
        };
        let batches = (0..count).par_map(batch);
        let Some(batches) = batches.collect::<Result<Option<Vec<_>>>>()? else {
            return Ok(None);
        };
        let mut weights: Vec<f64> = batches.iter().flat_map(|batch| &batch.1).copied().collect();
        to_shares(&mut weights);
        let each = batches.iter().zip(weights.chunks(size));
        let concentration: f64 = each.map(|(own, shares)| own.0.concentration(shares)).sum();
        let entry = |i: usize, j: usize| batches[i / size].0.values[(i % size, j)];
        Ok((concentration * least_worth < 1.0).then(|| Weighted {
            values: Matrix::from_fn(size * count, self.dimension(), entry),
            weights,
            effective_size: concentration.recip(),
        }))
    }
}

//! A centred normal under the weight `odds + 1` inside each side of a box, and `odds` outside it.
//!
//! That is what a non-detect says if it may also be a true zero, at those odds. One dimension has a
//! closed form. More are drawn in turn, each given the earlier ones (Genz 1992), by a map that is
//! continuous in the inputs.

use super::{Sampling, SmallBox, to_shares};
use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::{Cholesky, View, add_multiple, dot, refill};
use crate::normal::{cdf, log_interval, truncated_moments, truncated_quantile};
use crate::random::{Stream, stratified_picks, subseed, uniform};

/// The workspace, and each coordinate's chance of being a zero.
#[derive(Default)]
pub struct Leaky {
    pub odds: Vec<f64>,
    pub chances: Vec<f64>,
    /// Point by point, with their weights.
    draws: Vec<f64>,
    weights: Vec<f64>,
}

impl Leaky {
    /// The log of the mean weight. It sets the moments of `small`. Several dimensions need
    /// `sampling`.
    pub fn solve(
        &mut self,
        small: &mut SmallBox,
        bounds: &[Interval],
        sampling: Option<Sampling>,
    ) -> Result<f64> {
        let size = bounds.len();
        refill(&mut self.chances, size);
        let Some(sampling) = sampling.filter(|_| size > 1) else {
            return Ok(self.solve_interval(small, bounds[0]));
        };
        let log_mean = self.draw(small, bounds, sampling)?;
        refill(&mut small.mean, size);
        refill(&mut small.covariance, size * size);
        for (draw, &weight) in self.draws.chunks(size).zip(&self.weights) {
            add_multiple(&mut small.mean, weight, draw);
            for (k, row) in small.precision.chunks(size).enumerate() {
                add_multiple(&mut small.covariance[k * size..], weight * draw[k], draw);
                // Given the other coordinates, the chance is smooth in the inputs.
                let centre = draw[k] - dot(row, draw) / row[k];
                let bound = bounds[k].standardise(centre, row[k].sqrt().recip());
                self.chances[k] += weight * share_of(self.odds[k], mass(bound));
            }
        }
        for (row, own) in small.covariance.chunks_mut(size).zip(&small.mean) {
            add_multiple(row, -own, &small.mean);
        }
        Ok(log_mean)
    }

    fn solve_interval(&mut self, small: &mut SmallBox, bound: Interval) -> f64 {
        let (variance, odds) = (small.prior[0], self.odds[0]);
        let bound = bound.standardise(0.0, variance.sqrt());
        let inside = truncated_moments(bound.lower, bound.upper);
        let mut parts = [odds.max(f64::MIN_POSITIVE).ln(), inside.log_probability];
        let log_mean = to_shares(&mut parts);
        let mean = parts[1] * inside.mean;
        let square = parts[0] + parts[1] * (inside.variance + inside.mean.powi(2));
        self.chances[0] = parts[0];
        small.mean = vec![variance.sqrt() * mean];
        small.covariance = vec![variance * (square - mean * mean)];
        log_mean
    }

    /// Fills the draws and their weights, and returns the log of the mean weight.
    fn draw(&mut self, small: &SmallBox, bounds: &[Interval], sampling: Sampling) -> Result<f64> {
        let (size, count) = (bounds.len(), sampling.points.size());
        let root = Cholesky::new(View::from_column_major_slice(&small.prior, size, size))?.lower;
        let mut uniforms = vec![0.0; count];
        refill(&mut self.draws, size * count);
        refill(&mut self.weights, count);
        for (k, bound) in bounds.iter().enumerate() {
            let (shift, column) = (subseed(sampling.seed, k as u64), root.col_as_slice(k));
            sampling.points.fill(k, shift, &mut uniforms);
            let points = self.draws.chunks_mut(size).zip(&mut self.weights);
            for ((draw, log_weight), &place) in points.zip(&uniforms) {
                let bound = bound.standardise(draw[k], column[k]);
                let (score, own) = weighted_quantile(bound, self.odds[k], place);
                add_multiple(&mut draw[k..], score, &column[k..]);
                *log_weight += own;
            }
        }
        Ok(to_shares(&mut self.weights) - (count as f64).ln())
    }

    /// `n` joint draws of which coordinates are zeros, after `solve` with the same `bounds`.
    pub fn draw_zeros(&self, bounds: &[Interval], n: usize, random: &mut Stream) -> Vec<Vec<bool>> {
        if bounds.len() == 1 {
            let chance = self.chances[0];
            return (0..n).map(|_| vec![uniform(random) < chance]).collect();
        }
        let picks = stratified_picks(&self.weights, n, random);
        let of_pick = |pick: usize| {
            let draw = &self.draws[pick * bounds.len()..];
            let is_zero = |k: usize| {
                let inside = f64::from(bounds[k].clamp(draw[k]) == draw[k]);
                uniform(random) < share_of(self.odds[k], inside)
            };
            (0..bounds.len()).map(is_zero).collect()
        };
        picks.into_iter().map(of_pick).collect()
    }
}

fn mass(bound: Interval) -> f64 {
    log_interval(bound.lower, bound.upper).exp()
}

fn share_of(odds: f64, other: f64) -> f64 {
    odds / (odds + other).max(f64::MIN_POSITIVE)
}

/// The quantile at `place` of a standard normal under the weight, and the log of its mean weight.
fn weighted_quantile(Interval { lower, upper }: Interval, odds: f64, place: f64) -> (f64, f64) {
    let log_inside = log_interval(lower, upper);
    if odds == 0.0 {
        return (truncated_quantile(lower, upper, place), log_inside);
    }
    let total = odds + log_inside.exp();
    let (below, above) = (odds * cdf(lower) / total, odds * cdf(-upper) / total);
    let score = if place < below {
        truncated_quantile(f64::NEG_INFINITY, lower, place / below)
    } else if 1.0 - place < above {
        truncated_quantile(upper, f64::INFINITY, 1.0 - (1.0 - place) / above)
    } else {
        truncated_quantile(lower, upper, (place - below) / (1.0 - below - above))
    };
    (score, total.ln())
}

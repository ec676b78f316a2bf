//! The probability, mean and covariance of a centred normal in a box of a few dimensions.
//!
//! A few sweeps of expectation propagation (Cunningham, Hennig and Lacoste-Julien 2011) give a
//! normal site for each side. Those give the approximate answer, and steer a sequential importance
//! sampler to the exact one. The sweeps and the points are fixed, so both answers are smooth in the
//! inputs.

use super::Points;
use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::{add_multiple, invert_in_place, refill};
use crate::normal::elementary::exp;
use crate::normal::{draw_truncated_lanes, truncated_moments, vectorise};
use crate::random::subseed;

const SWEEPS: usize = 3;
/// A site leaves its coordinate at least this share of its variance.
const LEAST_SHARE: f64 = 1e-6;
/// The share of each site's precision that the sampler keeps, so that it reaches the open tails.
const TEMPERING: f64 = 0.5;
const LANES: usize = 8;

/// The points to average over, whose number must be a multiple of eight, and their randomisation.
#[derive(Clone, Copy)]
pub struct Sampling<'a> {
    pub points: &'a Points,
    pub seed: u64,
}

/// The factor `exp(pull x - precision x^2 / 2)`.
#[derive(Clone, Copy, Default)]
struct Site {
    precision: f64,
    pull: f64,
}

impl Site {
    /// The log of its mean under a normal with this `precision` and `pull`.
    fn log_mean(self, precision: f64, pull: f64) -> f64 {
        let total = precision + self.precision;
        0.5 * ((precision / total).ln() + (pull + self.pull).powi(2) / total
            - pull * pull / precision)
    }
}

/// A normal and the workspace for its boxes. Matrices are stored whole.
#[derive(Default)]
pub struct SmallBox {
    size: usize,
    pub precision: Vec<f64>,
    pub prior: Vec<f64>,
    pub log_det_precision: f64,
    /// The moments within the latest box.
    pub mean: Vec<f64>,
    pub covariance: Vec<f64>,
    sites: Vec<Site>,
    /// Row `k`, up to its diagonal, is the precision given the sites after `k`; `pulls` go with it.
    eliminated: Vec<f64>,
    pulls: Vec<f64>,
    column: Vec<f64>,
    /// The draws, coordinate by coordinate.
    draws: Vec<f64>,
    lanes: [Vec<f64>; 4],
}

impl SmallBox {
    /// Takes the normal whose precision has these entries.
    pub fn set(&mut self, size: usize, precision: impl Iterator<Item = f64>) -> Result<()> {
        self.size = size;
        self.precision.clear();
        self.precision.extend(precision);
        self.prior.clone_from(&self.precision);
        self.log_det_precision = invert_in_place(&mut self.prior, size)?;
        Ok(())
    }

    /// The log probability of the box; without `sampling`, its approximation. It sets the moments.
    pub fn solve(&mut self, bounds: &[Interval], sampling: Option<Sampling>) -> f64 {
        refill(&mut self.mean, self.size);
        self.covariance.clone_from(&self.prior);
        match self.size {
            0 => 0.0,
            1 => self.solve_interval(bounds[0]),
            _ => {
                self.propagate(bounds);
                match sampling {
                    Some(sampling) => self.sample(bounds, sampling),
                    None => self.approximate(bounds),
                }
            }
        }
    }

    fn solve_interval(&mut self, bound: Interval) -> f64 {
        let sd = self.prior[0].sqrt();
        let moments = truncated_moments(bound.lower / sd, bound.upper / sd);
        self.mean[0] = sd * moments.mean;
        self.covariance[0] *= moments.variance;
        moments.log_probability
    }

    /// The precision and pull of coordinate `k` without its own site.
    fn cavity(&self, k: usize) -> (f64, f64) {
        let (total, site) = (self.covariance[k * self.size + k].recip(), self.sites[k]);
        (total - site.precision, self.mean[k] * total - site.pull)
    }

    fn propagate(&mut self, bounds: &[Interval]) {
        let size = self.size;
        self.sites.clear();
        self.sites.resize(size, Site::default());
        for k in (0..SWEEPS).flat_map(|_| 0..size) {
            let (precision, pull) = self.cavity(k);
            let (centre, sd) = (pull / precision, precision.sqrt().recip());
            let bound = bounds[k].standardise(centre, sd);
            let moments = truncated_moments(bound.lower, bound.upper);
            let mean = centre + sd * moments.mean;
            let variance = moments.variance.clamp(LEAST_SHARE, 1.0) / precision;
            self.sites[k] = Site {
                precision: variance.recip() - precision,
                pull: mean / variance - pull,
            };
            // The others follow coordinate `k` by regression.
            self.column.clear();
            self.column.extend(&self.covariance[k * size..][..size]);
            let old = self.column[k];
            let (shift, change) = ((mean - self.mean[k]) / old, (variance - old) / (old * old));
            add_multiple(&mut self.mean, shift, &self.column);
            for (row, own) in self.covariance.chunks_exact_mut(size).zip(&self.column) {
                add_multiple(row, change * own, &self.column);
            }
        }
    }

    /// Integrates the coordinates out from the last, and returns the log mean of all the sites.
    fn eliminate(&mut self) -> f64 {
        let (size, mut log_mean) = (self.size, 0.5 * self.log_det_precision);
        self.eliminated.clone_from(&self.precision);
        refill(&mut self.pulls, size);
        for k in (0..size).rev() {
            let (earlier, own) = self.eliminated.split_at_mut(k * size);
            let total = own[k] + self.sites[k].precision;
            let pull = self.pulls[k] + self.sites[k].pull;
            log_mean += 0.5 * (pull * pull / total - total.ln());
            add_multiple(&mut self.pulls, -pull / total, &own[..k]);
            for (i, row) in earlier.chunks_exact_mut(size).enumerate() {
                add_multiple(row, -own[i] / total, &own[..=i]);
            }
        }
        log_mean
    }

    fn approximate(&mut self, bounds: &[Interval]) -> f64 {
        let normaliser = |k: usize| {
            let (precision, pull) = self.cavity(k);
            let bound = bounds[k].standardise(pull / precision, precision.sqrt().recip());
            crate::normal::log_interval(bound.lower, bound.upper)
                - self.sites[k].log_mean(precision, pull)
        };
        (0..self.size).map(normaliser).sum::<f64>() + self.eliminate()
    }

    fn sample(&mut self, bounds: &[Interval], sampling: Sampling) -> f64 {
        for (site, mean) in self.sites.iter_mut().zip(&self.mean) {
            site.pull -= (1.0 - TEMPERING) * site.precision * mean;
            site.precision *= TEMPERING;
        }
        let count = sampling.points.size();
        self.draws.resize(self.size * count, 0.0);
        self.lanes.iter_mut().for_each(|lane| refill(lane, count));
        let mut log_constant = self.eliminate();
        for (k, &bound) in bounds.iter().enumerate() {
            log_constant += self.draw_coordinate(k, bound, sampling);
        }
        log_constant + self.weigh_draws(count)
    }

    /// Draws coordinate `k` given the earlier ones, and returns what all their log weights share.
    fn draw_coordinate(&mut self, k: usize, bound: Interval, sampling: Sampling) -> f64 {
        let [log_weights, centres, uniforms, masses] = &mut self.lanes;
        let (row, site) = (&self.eliminated[k * self.size..][..=k], self.sites[k]);
        let (root, total, count) = (row[k].sqrt(), row[k] + site.precision, centres.len());
        let (earlier, own) = self.draws.split_at_mut(k * count);
        centres.fill(self.pulls[k] / root);
        vectorise(
            #[inline(always)]
            || {
                for (draws, entry) in earlier.chunks_exact(count).zip(row) {
                    add_multiple(centres, -entry / root, draws);
                }
            },
        );
        let shift = subseed(sampling.seed, k as u64);
        sampling.points.fill(k, shift, uniforms);
        let limits = (bound.lower * root, bound.upper * root);
        draw_truncated_lanes(limits, centres, uniforms, own, masses);
        let (sd, spread) = (root.recip(), total.recip());
        vectorise(
            #[inline(always)]
            || {
                let lanes = own.iter_mut().zip(log_weights.iter_mut());
                for ((draw, log_weight), (centre, mass)) in lanes.zip(centres.iter().zip(&*masses))
                {
                    let pull = centre * root + site.pull;
                    *log_weight += mass - 0.5 * (pull * pull * spread - centre * centre);
                    *draw = (centre + *draw) * sd;
                }
            },
        );
        0.5 * (total / row[k]).ln()
    }

    /// Sets the moments from the weighted draws, and returns the log of the mean weight.
    fn weigh_draws(&mut self, count: usize) -> f64 {
        let ([weights, weighted, ..], size) = (&mut self.lanes, self.size);
        let (draws, mean, covariance) = (&mut self.draws, &mut self.mean, &mut self.covariance);
        let top = weights
            .iter()
            .fold(f64::NEG_INFINITY, |a, &b| if b > a { b } else { a });
        vectorise(
            #[inline(always)]
            || {
                weights.iter_mut().for_each(|w| *w = exp(*w - top));
                weighted.fill(1.0);
                let total = lane_dot(weights, weighted);
                for i in 0..size {
                    let own = &mut draws[i * count..][..count];
                    let centre = lane_dot(weights, own) / total;
                    for ((x, product), w) in own.iter_mut().zip(&mut *weighted).zip(&*weights) {
                        *x -= centre;
                        *product = *x * w;
                    }
                    mean[i] = centre;
                    for (j, other) in draws.chunks_exact(count).enumerate().take(i + 1) {
                        let entry = lane_dot(weighted, other) / total;
                        (covariance[i * size + j], covariance[j * size + i]) = (entry, entry);
                    }
                }
                top + (total / count as f64).ln()
            },
        )
    }
}

/// A dot product in separate running sums, which vectorises.
#[inline(always)]
fn lane_dot(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = [0.0; LANES];
    for (a, b) in a.chunks_exact(LANES).zip(b.chunks_exact(LANES)) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}

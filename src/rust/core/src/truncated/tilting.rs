//! Minimax tilting and its exact accept-reject sampler (Botev 2017).
//!
//! The saddle point is found in terms of each row's centre, where it is the maximum of a concave
//! function and every iterate is feasible. Rows are ordered by the rule of Gibson, Glasbey and
//! Elston (1994): the least likely interval first.

use super::proposal::{Proposal, Row};
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::linalg::{Cholesky, Matrix, View, add_product, apply, column_mut, dot, product};
use crate::normal::{Moments, log_interval, truncated_moments};
use crate::parallel::ParallelMap;
use crate::random::{stream, uniform};
use crate::runtime::Control;
use crate::segmented::Segmented;

/// Accept-reject gives way below this rate, where a Markov chain is far cheaper.
const LOWEST_ACCEPTANCE: f64 = 2e-3;
const BATCH: usize = 256;
const TRIAL_BATCHES: usize = 16;

pub struct Tilted {
    pub proposal: Proposal,
    /// The original index of each row of the proposal.
    pub order: Vec<usize>,
    /// The largest log weight, if the saddle point was reached.
    log_bound: Option<f64>,
}

impl Tilted {
    pub fn new(
        bounds: &[Interval],
        mean: &[f64],
        covariance: View,
        control: &Control,
    ) -> Result<Self> {
        let centred: Vec<Interval> = bounds
            .iter()
            .zip(mean)
            .map(|(bound, &m)| bound.standardise(m, 1.0))
            .collect();
        let (order, lower) = order_rows(&centred, covariance, control)?;
        let size = order.len();
        let sd = |i: usize| lower[(i, i)];
        let saddle = Saddle {
            bounds: (0..size)
                .map(|i| centred[order[i]].standardise(0.0, sd(i)))
                .collect(),
            factor: Cholesky {
                lower: Matrix::from_fn(size, size, |i, j| lower[(i, j)] / sd(i)),
            },
        };
        let (point, converged) = saddle.solve(control)?;
        let slopes: Vec<f64> = (0..size).map(|i| point.moments[i].mean / sd(i)).collect();
        let tilt = apply(lower.transpose(), &slopes);
        let shift = apply(lower.as_ref(), &tilt);
        let row = |i: usize| {
            let mean = mean[order[i]] + shift[i];
            Row {
                bounds: bounds[order[i]],
                mean,
                slope: slopes[i],
                precision: 0.0,
            }
        };
        let rows = (0..size).map(row).collect();
        let proposal = Proposal::new(Segmented::dense(lower), rows, -0.5 * dot(&tilt, &tilt));
        Ok(Self {
            proposal,
            order,
            log_bound: converged.then_some(point.value),
        })
    }

    /// `n` independent exact draws, a row for each; or `None` if too few proposals are accepted.
    pub fn draw(&self, n: usize, seed: u64, control: &Control) -> Result<Option<Matrix>> {
        let Some(log_bound) = self.log_bound else {
            return Ok(None);
        };
        let batch = |index: usize| {
            let mut random = stream(seed, index as u64);
            let fill = |_, lanes: &mut [f64]| lanes.fill_with(|| uniform(&mut random));
            let (values, log_weights) = self.proposal.draws(BATCH, fill, control)?;
            let chances: Vec<f64> = log_weights.iter().map(|w| (w - log_bound).exp()).collect();
            let kept = (0..BATCH).filter(|&lane| uniform(&mut random) < chances[lane]);
            let kept = kept.flat_map(|lane| values.row(lane).iter().copied());
            Ok((kept.collect::<Vec<f64>>(), chances.iter().sum::<f64>()))
        };
        let size = self.order.len();
        let (mut accepted, mut expected, mut done, mut wave) = (Vec::new(), 0.0, 0, 1);
        while accepted.len() < n * size {
            let batches = (done..done + wave).par_map(batch);
            for (values, chance) in batches.collect::<Result<Vec<_>>>()? {
                accepted.extend(values);
                expected += chance;
            }
            done += wave;
            let rate = expected / (done * BATCH) as f64;
            if done >= TRIAL_BATCHES && (rate < LOWEST_ACCEPTANCE || rate.is_nan()) {
                return Ok(None);
            }
            let wanted = n.saturating_sub(accepted.len() / size) as f64 / (rate * BATCH as f64);
            wave = (wanted.ceil() as usize).clamp(2, TRIAL_BATCHES.max(done).min(256));
        }
        let in_sampling_order = View::from_row_major_slice(&accepted[..n * size], n, size);
        Ok(Some(self.restore_order(in_sampling_order)))
    }

    /// The columns of `draws` in their original order.
    pub fn restore_order(&self, draws: View) -> Matrix {
        let mut restored = Matrix::zeros(draws.nrows(), draws.ncols());
        for (position, &original) in self.order.iter().enumerate() {
            restored.col_mut(original).copy_from(draws.col(position));
        }
        restored
    }
}

/// The order, and the Cholesky factor of the covariance in that order.
fn order_rows(
    bounds: &[Interval],
    covariance: View,
    control: &Control,
) -> Result<(Vec<usize>, Matrix)> {
    let size = bounds.len();
    let mut order: Vec<usize> = (0..size).collect();
    let mut lower = Matrix::zeros(size, size);
    let mut variances: Vec<f64> = (0..size).map(|i| covariance[(i, i)]).collect();
    let mut centres = vec![0.0; size];
    for k in 0..size {
        control.check()?;
        if !order[k..]
            .iter()
            .all(|&i| variances[i] > 1e-14 * covariance[(i, i)])
        {
            return Err(Error::NotPositiveDefinite);
        }
        let scaled = |i: usize| bounds[i].standardise(centres[i], variances[i].sqrt());
        let chances = (k..size).map(|at| (at, scaled(order[at])));
        let chances = chances.map(|(at, bound)| (at, log_interval(bound.lower, bound.upper)));
        let pick = chances
            .min_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(k, |(at, _)| at);
        order.swap(k, pick);
        for j in 0..k {
            lower.col_as_slice_mut(j).swap(k, pick);
        }
        let (bound, sd) = (scaled(order[k]), variances[order[k]].sqrt());
        let expected = truncated_moments(bound.lower, bound.upper).mean;
        let mut entries: Vec<f64> = order[k..]
            .iter()
            .map(|&i| covariance[(i, order[k])])
            .collect();
        let earlier = lower.submatrix(k, 0, size - k, k);
        add_product(
            column_mut(&mut entries),
            -1.0,
            earlier,
            earlier.subrows(0, 1).transpose(),
        );
        for (at, entry) in (k..).zip(entries) {
            lower[(at, k)] = entry / sd;
            variances[order[at]] -= (entry / sd).powi(2);
            centres[order[at]] += entry / sd * expected;
        }
    }
    Ok((order, lower))
}

/// The problem, scaled so that the Cholesky factor has a unit diagonal.
struct Saddle {
    bounds: Vec<Interval>,
    factor: Cholesky,
}

struct Iterate {
    centres: Vec<f64>,
    moments: Vec<Moments>,
    value: f64,
}

impl Saddle {
    fn at(&self, centres: Vec<f64>) -> Iterate {
        let moments: Vec<Moments> = (self.bounds.iter().zip(&centres))
            .map(|(bound, centre)| truncated_moments(bound.lower - centre, bound.upper - centre))
            .collect();
        let mut values: Vec<f64> = centres
            .iter()
            .zip(&moments)
            .map(|(c, m)| c + m.mean)
            .collect();
        self.factor.whiten(column_mut(&mut values));
        let entropy: f64 = moments
            .iter()
            .map(|m| 0.5 * m.mean * m.mean + m.log_probability)
            .sum();
        Iterate {
            centres,
            moments,
            value: entropy - 0.5 * dot(&values, &values),
        }
    }

    /// The centres of the untilted sweep that takes each row's mean.
    fn start(&self) -> Vec<f64> {
        let mut centres = vec![0.0; self.bounds.len()];
        for (k, bound) in self.bounds.iter().enumerate() {
            let mean = truncated_moments(bound.lower - centres[k], bound.upper - centres[k]).mean;
            let later = centres
                .iter_mut()
                .zip(self.factor.lower.col_as_slice(k))
                .skip(k + 1);
            later.for_each(|(centre, weight)| *centre += weight * mean);
        }
        centres
    }

    /// Newton's method with backtracking, and whether it converged.
    fn solve(&self, control: &Control) -> Result<(Iterate, bool)> {
        let covariance = product(self.factor.lower.as_ref(), self.factor.lower.transpose());
        let mut point = self.at(self.start());
        for _ in 0..100 {
            control.check()?;
            let Ok((step, gain)) = self.newton_step(&point, &covariance) else {
                break;
            };
            let rounding = 1e-12 * (1.0 + point.value.abs());
            let moved = |length: f64| {
                self.at(point
                    .centres
                    .iter()
                    .zip(&step)
                    .map(|(c, s)| c + length * s)
                    .collect())
            };
            let mut trials = (0..30).map(|halvings| moved(0.5_f64.powi(halvings)));
            let Some(next) = trials.find(|trial| trial.value >= point.value - rounding) else {
                return Ok((point, gain.abs() < 1e-9));
            };
            point = next;
            if gain.abs() < 1e-9 {
                return Ok((point, true));
            }
        }
        Ok((point, false))
    }

    /// The step in the centres, and the gain that it predicts.
    fn newton_step(&self, point: &Iterate, covariance: &Matrix) -> Result<(Vec<f64>, f64)> {
        let size = self.bounds.len();
        let variance = |i: usize| point.moments[i].variance.clamp(1e-300, 1.0);
        let means: Vec<f64> = point.moments.iter().map(|m| m.mean).collect();
        let mut residual = apply(covariance.as_ref(), &means);
        (0..size).for_each(|i| residual[i] -= point.centres[i] + means[i]);
        let roots: Vec<f64> = (0..size).map(|i| (1.0 - variance(i)).sqrt()).collect();
        let mut system =
            Matrix::from_fn(size, size, |i, j| roots[i] * covariance[(i, j)] * roots[j]);
        (0..size).for_each(|i| system[(i, i)] += variance(i));
        let mut scaled: Vec<f64> = (0..size).map(|i| roots[i] * residual[i]).collect();
        Cholesky::new(system.as_ref())?.solve(column_mut(&mut scaled));
        let pulls: Vec<f64> = (0..size).map(|i| roots[i] * scaled[i]).collect();
        let pulled = apply(covariance.as_ref(), &pulls);
        let step: Vec<f64> = (0..size)
            .map(|i| match variance(i) {
                wide if wide > 0.5 => (residual[i] - pulled[i]) / wide,
                _ => scaled[i] / roots[i],
            })
            .collect();
        let mut change: Vec<f64> = (0..size).map(|i| variance(i) * step[i]).collect();
        self.factor.whiten(column_mut(&mut change));
        self.factor.whiten(column_mut(&mut residual));
        Ok((step, 0.5 * dot(&change, &residual)))
    }
}

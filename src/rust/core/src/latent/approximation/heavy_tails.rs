//! A normal stand-in for noise that has a t distribution: each row gets a variance of its own.
//!
//! A t variable is normal with a random variance `n`. Given the other rows, a row's noise-free
//! value has some variance `v`, and the posterior of `n` is one integral. The stand-in's `n`
//! matches the posterior mean of `1 / (v + n)`, so that the row pulls the curve as hard as it does
//! under t noise. The scale and the degrees of freedom maximise the product of the rows' predictive
//! densities, as in expectation propagation (Jylanki, Vanhatalo and Vehtari 2011).

use super::cavities::{Cavity, cavities};
use super::initial_sites;
use crate::error::Result;
use crate::inference::Space;
use crate::interval::Interval;
use crate::latent::{Data, Guided, Model, Problem, survey};
use crate::linalg::dot;
use crate::normal::{log_interval, log_pdf};
use crate::optimise::golden_maximum;
use crate::runtime::Control;

/// The integrals over the log of a row's variance, relative to the squared scale.
const FIRST_NODE: f64 = -5.0;
const NODE_STEP: f64 = 0.3;
const N_NODES: usize = 64;
/// Below this range the noise has no variance, and the stand-in lets the scale collapse. Above it,
/// the noise is all but normal.
const NU_RANGE: (f64, f64) = (2.0, 60.0);
const NU_START: f64 = 4.0;
/// The most that the log of the scale moves in a pass, which keeps it within the nodes.
const SCALE_REACH: f64 = 0.7;
/// The rows are weighed this many times between searches for the other parameters.
const PASSES: usize = 4;
const MOST_ROUNDS: usize = 40;
/// The rounds end when the log-likelihood moves by less.
const TOLERANCE: f64 = 0.05;

pub struct Tails {
    /// Each row's variance of noise, over the squared scale.
    pub inflations: Vec<f64>,
    pub nu: f64,
    /// The variance of the log of `nu`, or NaN at an end of its range.
    pub log_nu_variance: f64,
    /// As a survey gives it, by expectation propagation.
    pub log_likelihood: f64,
    /// What the log-likelihood under t noise has over that of the stand-in.
    pub correction: f64,
    /// At the stand-in's maximum.
    pub parameters: Vec<f64>,
    pub converged: bool,
}

fn log_density(bound: Interval, mean: f64, variance: f64) -> f64 {
    let scores = bound.standardise(mean, variance.sqrt());
    if bound.is_point() {
        log_pdf(scores.lower) - 0.5 * variance.ln()
    } else {
        log_interval(scores.lower, scores.upper)
    }
}

fn node(index: usize) -> f64 {
    FIRST_NODE + NODE_STEP * index as f64
}

/// The chance of each node, when the log of the scale has moved by `shift`.
fn mixing_weights(shift: f64, nu: f64) -> [f64; N_NODES] {
    let weights: [f64; N_NODES] = std::array::from_fn(|index| {
        let log_variance = node(index) - 2.0 * shift;
        (0.5 * nu * (1.0 - log_variance - (-log_variance).exp())).exp()
    });
    let total: f64 = weights.iter().sum();
    weights.map(|weight| weight / total)
}

/// Each row's predictive density at each node, over the largest of them.
struct Densities {
    variances: [f64; N_NODES],
    shares: Vec<[f64; N_NODES]>,
    log_largest: f64,
}

impl Densities {
    /// The `cavities` leave out the noise.
    fn new(cavities: &[Cavity], bounds: &[Interval], squared_scale: f64) -> Self {
        let variances = std::array::from_fn(|index| squared_scale * node(index).exp());
        let mut log_largest = 0.0;
        let of_row = |(cavity, &bound): (&Cavity, &Interval)| {
            let logs = variances.map(|own| log_density(bound, cavity.mean, cavity.variance + own));
            let largest = logs.into_iter().fold(f64::MIN, f64::max);
            log_largest += largest;
            logs.map(|log| (log - largest).exp())
        };
        let shares = cavities.iter().zip(bounds).map(of_row).collect();
        Self {
            variances,
            shares,
            log_largest,
        }
    }

    fn log_likelihood(&self, shift: f64, log_nu: f64) -> f64 {
        let weights = mixing_weights(shift, log_nu.exp());
        let logs = self.shares.iter().map(|own| dot(own, &weights).ln());
        self.log_largest + logs.sum::<f64>()
    }

    /// The stand-in's variance of noise in one row.
    fn matched(&self, row: usize, cavity: f64, weights: &[f64]) -> f64 {
        let (mut precision, mut noisy) = (0.0, 0.0);
        for ((share, weight), variance) in self.shares[row].iter().zip(weights).zip(self.variances)
        {
            precision += share * weight / (cavity + variance);
            noisy += share * weight * variance / (cavity + variance);
        }
        noisy / precision
    }

    fn log_nu_variance(&self, shift: f64, log_nu: f64, is_scale_free: bool) -> f64 {
        const STEP: f64 = 0.05;
        let at = |a: f64, b: f64| self.log_likelihood(shift + a * STEP, log_nu + b * STEP);
        let bend = |a: f64, b: f64| (2.0 * at(0.0, 0.0) - at(a, b) - at(-a, -b)) / (STEP * STEP);
        let cross = 0.25 * (bend(1.0, 1.0) - bend(1.0, -1.0));
        let lost = if is_scale_free {
            cross * cross / bend(1.0, 0.0)
        } else {
            0.0
        };
        let is_inside = (NU_RANGE.0.ln() + STEP..NU_RANGE.1.ln() - STEP).contains(&log_nu);
        let information = bend(0.0, 1.0) - lost;
        if is_inside && information > 0.0 {
            information.recip()
        } else {
            f64::NAN
        }
    }
}

impl Tails {
    /// One pass over the rows, under the stand-in's `found` cavities. Returns the move of the log
    /// of the scale.
    fn weigh(
        &mut self,
        mut found: Vec<Cavity>,
        bounds: &[Interval],
        squared_scale: f64,
        (is_scale_free, is_nu_free): (bool, bool),
    ) -> f64 {
        let mut stand_in = 0.0;
        for ((cavity, &bound), inflation) in found.iter_mut().zip(bounds).zip(&self.inflations) {
            stand_in += log_density(bound, cavity.mean, cavity.variance);
            cavity.variance = (cavity.variance - squared_scale * inflation).max(0.0);
        }
        let densities = Densities::new(&found, bounds, squared_scale);
        let (mut shift, mut log_nu) = (0.0, self.nu.ln());
        if is_scale_free {
            let height = |shift: f64| densities.log_likelihood(shift, log_nu);
            shift = golden_maximum((-SCALE_REACH, SCALE_REACH), 2e-3, height).0;
        }
        if is_nu_free {
            let height = |log_nu: f64| densities.log_likelihood(shift, log_nu);
            log_nu = golden_maximum((NU_RANGE.0.ln(), NU_RANGE.1.ln()), 5e-3, height).0;
            self.nu = log_nu.exp();
            self.log_nu_variance = densities.log_nu_variance(shift, log_nu, is_scale_free);
        }
        self.correction = densities.log_likelihood(shift, log_nu) - stand_in;
        let (weights, moved) = (
            mixing_weights(shift, self.nu),
            squared_scale * (2.0 * shift).exp(),
        );
        // Rows that explain each other would swap roles at every pass, so each goes half way.
        for (row, inflation) in self.inflations.iter_mut().enumerate() {
            let matched = densities.matched(row, found[row].variance, &weights) / moved;
            *inflation = (*inflation * matched).sqrt();
        }
        shift
    }
}

/// `model(inflations)` is the stand-in, whose last parameter is the scale of its noise. The search
/// begins at the first start of the `space`, and estimates `nu` unless that is given.
pub fn fit_tails<M: Model>(
    model: impl Fn(&[f64]) -> M,
    mut space: Guided<impl Space>,
    data: &Data,
    (inflations, nu): (Vec<f64>, Option<f64>),
    control: &Control,
) -> Result<Tails> {
    let mut tails = Tails {
        inflations,
        nu: nu.unwrap_or(NU_START),
        log_nu_variance: 0.0,
        log_likelihood: f64::NAN,
        correction: 0.0,
        parameters: Vec::new(),
        converged: false,
    };
    let mut point = space.starts().swap_remove(0);
    let last = space.parameters(&point).len() - 1;
    let is_free = (space.free().contains(&last), nu.is_none());
    let mut sites = initial_sites(data);
    for _ in 0..MOST_ROUNDS {
        for _ in 0..PASSES {
            let (parameters, own) = (space.parameters(&point), model(&tails.inflations));
            let found = cavities(&own, &parameters, data, &mut sites, control)?;
            let squared_scale = (parameters[last] / data.scale).powi(2);
            let shift = tails.weigh(found, &data.bounds, squared_scale, is_free);
            if let Some((scale, (lower, upper))) = point.last_mut().zip(space.bounds().pop()) {
                *scale = (*scale + shift).clamp(lower, upper);
            }
        }
        space.starts = vec![point.clone()];
        let mut found = survey(Problem {
            model: &model(&tails.inflations),
            space: &space,
            data,
            control,
        })?;
        point = found.points.swap_remove(0);
        let value = found.log_likelihood + tails.correction;
        tails.converged = (value - tails.log_likelihood).abs() < TOLERANCE;
        tails.log_likelihood = value;
        if tails.converged {
            break;
        }
    }
    tails.parameters = space.parameters(&point);
    Ok(tails)
}

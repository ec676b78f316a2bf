//! What is reported about each trial.

use super::factor::Factor;
use super::gaussian::Normal;
use super::grid::Curve;
use super::lattice::{Masses, level_peak};
use super::model::{ScalarModel, Trial};
use super::noise::Noise;
use crate::interval::Interval;
use crate::normal::{cdf, log_cdf, quantile};

#[derive(Debug, Clone, Copy)]
pub struct Estimate {
    pub mean: f64,
    pub sd: f64,
    pub lower: f64,
    pub upper: f64,
}

/// The result of a method for one subject.
#[derive(Debug, Clone)]
pub struct States {
    /// Those of the first trial's coordinates, then the second trial's, and so on.
    pub estimates: Vec<Estimate>,
    pub log_likelihood: f64,
    /// Of the particles at each trial; empty for the other methods.
    pub effective_sizes: Vec<f64>,
    pub converged: bool,
}

impl States {
    pub fn new(estimates: Vec<Estimate>, log_likelihood: f64) -> Self {
        Self {
            estimates,
            log_likelihood,
            effective_sizes: Vec::new(),
            converged: true,
        }
    }
}

/// The quantity to summarise.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Target {
    State,
    /// The response without its noise.
    Signal,
    /// A further response at the same trial.
    Response,
}

/// The coverage of an interval.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub mass: f64,
    /// The interval's half-width for a standard normal variable.
    z: f64,
}

impl Level {
    pub fn new(mass: f64) -> Self {
        let z = -quantile(0.5 * (1.0 - mass));
        Self { mass, z }
    }

    #[inline]
    pub fn of_normal(self, Normal { mean, variance }: Normal) -> Estimate {
        let sd = variance.sqrt();
        Estimate {
            mean,
            sd,
            lower: mean - self.z * sd,
            upper: mean + self.z * sd,
        }
    }

    /// The summary of `target` at a trial whose state has the density `curve`.
    pub fn of_curve(
        self,
        curve: &Curve,
        target: Target,
        model: &ScalarModel,
        trial: &Trial,
    ) -> Estimate {
        let (masses, loading) = (curve.masses, model.loadings[0]);
        if target == Target::State {
            let (lower, upper) = curve.shortest(self.mass, self.z);
            return Estimate {
                mean: masses.mean(),
                sd: masses.variance.sqrt(),
                lower,
                upper,
            };
        }
        let noise = (target == Target::Response).then_some(model.measurement.noise);
        let ends = if noise.is_some() {
            [-1.0, 1.0].map(|side| response_quantile(curve, model, side * self.z))
        } else {
            let (lower, upper) = curve.shortest(self.mass, self.z);
            [loading * lower, loading * upper]
        };
        let [lower, upper] = [ends[0].min(ends[1]), ends[0].max(ends[1])];
        let (mean, sd) = response_moments(masses, model, trial, noise);
        Estimate {
            mean,
            sd,
            lower: model.measurement.response(trial, lower),
            upper: model.measurement.response(trial, upper),
        }
    }
}

/// The quantiles of `target` at these rising normal `scores`.
pub fn quantiles(
    scores: &[f64],
    curve: &Curve,
    target: Target,
    model: &ScalarModel,
    trial: &Trial,
) -> Vec<f64> {
    let mut highest = f64::NEG_INFINITY;
    let at = |&score: &f64| {
        let value = match target {
            Target::Response => response_quantile(curve, model, score),
            _ => curve.quantile(cdf(score)),
        };
        // Rounding in a far tail must not put them out of order.
        highest = highest.max(value);
        match target {
            Target::State => highest,
            _ => model.measurement.response(trial, highest),
        }
    };
    scores.iter().map(at).collect()
}

/// The quantile of the response's link at a normal `score`. Newton's method cannot fail on the log
/// of a tail, which is concave.
fn response_quantile(curve: &Curve, model: &ScalarModel, score: f64) -> f64 {
    let (masses, noise, loading) = (curve.masses, model.measurement.noise, model.loadings[0]);
    let log_expectation = |bounds: Interval| {
        let mut logs = curve.logs.to_vec();
        let factor = Factor::Response { noise, bounds };
        let constant = factor.add_to(masses.lattice.mapped(loading, 0.0), &mut logs);
        let constant = constant + level_peak(&mut logs);
        constant + (Masses::new(masses.lattice, &logs).total / masses.total).ln()
    };
    let (side, log_wanted) = (score.signum(), log_cdf(-score.abs()));
    let sd = noise.sigma().hypot(loading * masses.variance.sqrt());
    let mut end = loading * masses.mean() + score * sd;
    for _ in 0..100 {
        let far = side * f64::INFINITY;
        let log_tail = log_expectation(Interval::new(end.min(far), end.max(far)));
        let hazard = (log_expectation(Interval::point(end)) - log_tail).exp();
        let outwards = (log_tail - log_wanted) / hazard;
        end += side * outwards;
        if outwards.abs() < 1e-6 * sd {
            break;
        }
    }
    end
}

/// The mean and standard deviation on the response's own scale, with `noise` or without.
fn response_moments(
    masses: &Masses,
    model: &ScalarModel,
    trial: &Trial,
    noise: Option<Noise>,
) -> (f64, f64) {
    let (loading, state) = (model.loadings[0], masses.mean());
    let centre = model.measurement.response(trial, loading * state);
    if !model.measurement.logged {
        let sigma = noise.map_or(0.0, Noise::sigma);
        return (centre, sigma.hypot(loading * masses.variance.sqrt()));
    }
    let excess = |x: f64| (loading * (x - state)).exp_m1();
    let mean_excess = masses.expect(excess);
    let variance = masses.expect(|x| (excess(x) - mean_excess).powi(2));
    // The noise multiplies the signal, by a factor with this mean and squared relative spread.
    let (factor, spread) = match noise {
        None => (1.0, 0.0),
        Some(Noise::Normal { sd }) => ((0.5 * sd * sd).exp(), (sd * sd).exp_m1()),
        Some(Noise::LogGamma(gamma)) => (1.0, 1.0 / gamma.shape),
    };
    let mean = 1.0 + mean_excess;
    let sd = (variance + spread * (variance + mean * mean)).sqrt();
    (centre * factor * mean, centre * factor * sd)
}

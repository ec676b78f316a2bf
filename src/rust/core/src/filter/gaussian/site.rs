//! Normal stand-ins for a factor: by Taylor expansion, or by matching moments.

use super::likelihood::Likelihood;
use crate::filter::factor::Factor;
use crate::filter::lattice::{Lattice, Masses, level_peak};
use crate::filter::noise::Noise;
use crate::interval::Interval;
use crate::normal::{LN_SQRT_2PI, Moments, hazard, log_pdf, truncated_moments};

const MOST_NODES: usize = 4096;
/// Rounding must not leave a distribution with less than this share of its precision.
const LEAST_KEPT: f64 = 1e-13;

#[derive(Debug, Clone, Copy, Default)]
pub struct Normal {
    pub mean: f64,
    pub variance: f64,
}

/// The function `exp(shift * x - precision * x^2 / 2)`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Site {
    pub precision: f64,
    pub shift: f64,
}

impl Site {
    /// The site with the slope and curvature that the log of `factor` has at `point`.
    pub fn expanded(factor: Factor, point: f64) -> Self {
        let (score, precision) = factor.slopes(point);
        Self {
            precision,
            shift: score + precision * point,
        }
    }

    /// The site that gives `prior` the mean and variance that `factor` does, and the log of the
    /// factor's expectation.
    #[inline(always)]
    pub fn matched(factor: Factor, prior: Normal) -> (Self, f64) {
        match factor {
            Factor::Response {
                noise: Noise::Normal { sd },
                bounds,
            } => {
                let (site, likelihood) = match_normal(bounds, sd * sd, prior);
                (site, likelihood.ln())
            }
            _ => match_by_quadrature(factor, prior),
        }
    }

    pub fn log_value(self, x: f64) -> f64 {
        x * (self.shift - 0.5 * self.precision * x)
    }

    /// The derivative of its log.
    #[inline]
    pub fn slope(self, x: f64) -> f64 {
        self.shift - self.precision * x
    }

    /// The log of its expectation under `prior`.
    #[inline]
    pub fn log_expectation(self, prior: Normal) -> f64 {
        let growth = 1.0 + self.precision * prior.variance;
        let gain = self.slope(prior.mean).powi(2) * prior.variance / growth;
        self.log_value(prior.mean) + 0.5 * (gain - growth.ln())
    }

    /// The distribution that this site turns into `posterior`.
    #[inline]
    pub fn removed_from(self, posterior: Normal) -> Normal {
        let kept = (1.0 - self.precision * posterior.variance).max(LEAST_KEPT);
        let variance = posterior.variance / kept;
        Normal {
            mean: posterior.mean - variance * self.slope(posterior.mean),
            variance,
        }
    }
}

/// [`Site::matched`] for a response with normal noise.
#[inline(always)]
pub fn match_normal(bounds: Interval, noise_variance: f64, prior: Normal) -> (Site, Likelihood) {
    let sd = (prior.variance + noise_variance).sqrt();
    if bounds.is_point() {
        let precision = 1.0 / noise_variance;
        let shift = bounds.lower * precision;
        let density = Likelihood::new(log_pdf((bounds.lower - prior.mean) / sd), sd);
        return (Site { precision, shift }, density);
    }
    let z = bounds.standardise(prior.mean, sd);
    if z.is_point() {
        // Rounding has closed a very narrow interval.
        return match_closed(bounds, noise_variance, prior);
    }
    let (inside, probability) = moments_within(z);
    let precision = (1.0 - inside.variance) / (noise_variance + prior.variance * inside.variance);
    let shift = precision * prior.mean + inside.mean / sd * (1.0 + precision * prior.variance);
    (Site { precision, shift }, probability)
}

/// The usual case, one limit that is not far out, needs nothing but the hazard.
#[inline(always)]
fn moments_within(z: Interval) -> (Normal, Likelihood) {
    let is_right = z.upper == f64::INFINITY;
    let (limit, side) = if is_right {
        (z.lower, 1.0)
    } else {
        (-z.upper, -1.0)
    };
    if !(is_right || z.lower == f64::NEG_INFINITY) || limit.abs() > 30.0 {
        let Moments {
            log_probability,
            mean,
            variance,
        } = truncated_moments(z.lower, z.upper);
        return (
            Normal { mean, variance },
            Likelihood::from_log(log_probability),
        );
    }
    let mean = hazard(limit);
    let inside = Normal {
        mean: side * mean,
        variance: 1.0 - mean * (mean - limit),
    };
    (inside, Likelihood::new(log_pdf(limit), mean))
}

#[cold]
fn match_closed(bounds: Interval, noise_variance: f64, prior: Normal) -> (Site, Likelihood) {
    let (site, density) = match_normal(Interval::point(bounds.lower), noise_variance, prior);
    (
        site,
        Likelihood::from_log(density.ln() + (bounds.upper - bounds.lower).ln()),
    )
}

fn match_by_quadrature(factor: Factor, prior: Normal) -> (Site, f64) {
    let Normal { mean, variance } = prior;
    if variance * factor.sharpness(mean) < 1e-10 {
        return (Site::expanded(factor, mean), factor.log_value(mean));
    }
    let Some((masses, log_expectation)) = tilted(factor, prior) else {
        return (Site::expanded(factor, f64::NAN), f64::NAN);
    };
    let (distance, prior_precision) = (masses.lattice.centre - mean, 1.0 / variance);
    let precision = (1.0 / masses.variance - prior_precision).max(0.0);
    let shift = precision * masses.mean() + (distance + masses.shift) * prior_precision;
    (Site { precision, shift }, log_expectation)
}

/// `prior` times `factor`, and the log of the factor's expectation.
pub fn tilted(factor: Factor, prior: Normal) -> Option<(Masses, f64)> {
    let Normal { mean, variance } = prior;
    let (mode, local_sd) = find_mode(factor, prior);
    let log_prior = |x: f64| -0.5 * (x - mean).powi(2) / variance;
    let floor = factor.log_value(mode) + log_prior(mode) - 22.0;
    let end = |side: f64| {
        let mut reach = 7.5 * local_sd;
        while reach * reach < 50.0 * variance
            && factor.log_value(mode + side * reach) + log_prior(mode + side * reach) > floor
        {
            reach *= 1.4;
        }
        mode + side * reach
    };
    let range = (end(-1.0), end(1.0));
    let step = (1.0 / variance + factor.sharpness(mode)).sqrt().recip();
    let step = step.max((range.1 - range.0) / (MOST_NODES - 2) as f64);
    let nodes = Lattice::spanning(range, step, MOST_NODES)?;
    let mut logs = vec![0.0; nodes.size];
    let (distance, prior_precision) = (nodes.centre - mean, 1.0 / variance);
    nodes.update(
        &mut logs,
        #[inline(always)]
        move |x, _| -x * (distance + 0.5 * x) * prior_precision,
    );
    let constant = factor.add_to(nodes, &mut logs) + level_peak(&mut logs);
    let masses = Masses::new(nodes, &logs);
    let log_scale = log_prior(nodes.centre) - 0.5 * variance.ln() - LN_SQRT_2PI;
    let log_expectation = constant + masses.log_area() + log_scale;
    Some((masses, log_expectation))
}

/// Roughly the peak of `prior` times `factor`, and the standard deviation that its curvature
/// implies. Newton's method, with bisection where that is slow.
fn find_mode(factor: Factor, prior: Normal) -> (f64, f64) {
    let mut x = prior.mean;
    let (mut score, mut curvature) = factor.slopes(x);
    let far = x + prior.variance * score;
    let (mut low, mut high) = (x.min(far), x.max(far));
    let mut last_move = f64::INFINITY;
    for _ in 0..2000 {
        let precision = curvature + 1.0 / prior.variance;
        let newton = (score - (x - prior.mean) / prior.variance) / precision;
        if newton.is_nan() || newton * newton * precision < 0.04 {
            return (x + newton, precision.sqrt().recip());
        }
        *(if newton > 0.0 { &mut low } else { &mut high }) = x;
        let trusted = (low..=high).contains(&(x + newton)) && newton.abs() < 0.5 * last_move;
        let next = if trusted {
            x + newton
        } else {
            0.5 * (low + high)
        };
        (last_move, x) = ((next - x).abs(), next);
        (score, curvature) = factor.slopes(x);
    }
    (x, (curvature + 1.0 / prior.variance).sqrt().recip())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::factor::tests::every_kind;

    #[test]
    fn matched_moments_are_those_of_a_fine_sum() {
        for factor in every_kind() {
            for (mean, sd) in [(0.0, 0.3), (-3.0, 0.2), (1.0, 4.0)] {
                let variance = sd * sd;
                let mut sums = [0.0; 3];
                for index in -10_000..10_000 {
                    let z = f64::from(index) * 0.003;
                    let mass = 0.003 * (log_pdf(z) + factor.log_value(mean + sd * z)).exp();
                    sums = [sums[0] + mass, sums[1] + mass * z, sums[2] + mass * z * z];
                }
                let (first, second) = (sums[1] / sums[0], sums[2] / sums[0]);
                let (site, log_expectation) = Site::matched(factor, Normal { mean, variance });
                let shrinkage = 1.0 / (1.0 + site.precision * variance);
                let moved = sd * (site.shift - site.precision * mean) * shrinkage;
                assert!((log_expectation - sums[0].ln()).abs() < 1e-6, "{factor:?}");
                assert!((moved - first).abs() < 1e-6, "{factor:?}");
                assert!((shrinkage - second + first * first).abs() < 1e-5);
            }
        }
    }
}

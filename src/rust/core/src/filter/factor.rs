//! The likelihood of one response or answer, as a function of the state times its loading.
//!
//! Every factor is log-concave, so every filtered and smoothed density has a single peak.

use super::gamma::LARGEST_EXPONENT;
use super::lattice::Lattice;
use super::noise::Noise;
use crate::interval::Interval;
use crate::normal::elementary::{exp, ln};
use crate::normal::log_cdf;

/// Normal noise never reaches this many standard deviations, to rounding.
const CERTAIN: f64 = 8.5;

#[derive(Debug, Clone, Copy)]
pub enum Factor {
    /// The predictor plus `noise` lies within `bounds`.
    Response { noise: Noise, bounds: Interval },
    /// An event with the log odds `sign * (offset + predictor)` took place.
    Answer { sign: f64, offset: f64 },
}

/// The probability with these log odds.
#[inline(always)]
pub fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + exp(-x))
}

#[inline(always)]
fn log_logistic(x: f64) -> f64 {
    (if x < 0.0 { x } else { 0.0 }) - ln(1.0 + exp(-x.abs()))
}

impl Factor {
    /// Whether it is a normal density, which a site reproduces exactly.
    #[inline]
    pub fn is_normal(self) -> bool {
        matches!(self, Self::Response { noise, bounds } if noise.is_normal() && bounds.is_point())
    }

    /// Whether `predictor` is so far inside the bounds that the factor is one, to rounding.
    #[inline]
    pub fn is_certain(self, predictor: f64) -> bool {
        let Self::Response {
            noise: Noise::Normal { sd },
            bounds,
        } = self
        else {
            return false;
        };
        (predictor - bounds.lower).min(bounds.upper - predictor) > CERTAIN * sd
    }

    pub fn log_value(self, predictor: f64) -> f64 {
        match self {
            Self::Response { noise, bounds } => noise.log_likelihood(bounds, predictor),
            Self::Answer { sign, offset } => log_logistic(sign * (offset + predictor)),
        }
    }

    /// The first derivative of the log, and minus the second.
    pub fn slopes(self, predictor: f64) -> (f64, f64) {
        match self {
            Self::Response { noise, bounds } => noise.slopes(bounds, predictor),
            Self::Answer { sign, offset } => {
                let other = logistic(-sign * (offset + predictor));
                (sign * other, other * (1.0 - other))
            }
        }
    }

    /// The precision of a normal density that is as hard to integrate near `predictor`.
    ///
    /// It exceeds the curvature of the gamma and logistic factors, whose Fourier transforms decay
    /// only exponentially.
    pub fn sharpness(self, predictor: f64) -> f64 {
        match self {
            Self::Response { noise, bounds } => match noise {
                Noise::Normal { sd } => sd.powi(-2),
                Noise::LogGamma(gamma) => {
                    let excess = (bounds.lower - predictor).clamp(0.0, LARGEST_EXPONENT);
                    gamma.shape * excess.exp() + 6.0
                }
            },
            Self::Answer { .. } => 1.0,
        }
    }

    /// Adds the log at each node to `logs`, except for a constant, which it returns.
    pub fn add_to(self, nodes: Lattice, logs: &mut [f64]) -> f64 {
        match self {
            Self::Answer { sign, offset } => {
                let centre = offset + nodes.centre;
                nodes.update(
                    logs,
                    #[inline(always)]
                    move |x, log| log + log_logistic(sign * (centre + x)),
                );
                0.0
            }
            Self::Response { noise, bounds } => match noise {
                Noise::Normal { sd } => self.add_normal(bounds, sd, nodes, logs),
                Noise::LogGamma(gamma) if bounds.is_point() => {
                    let centre = bounds.lower - nodes.centre;
                    nodes.update(
                        logs,
                        #[inline(always)]
                        move |x, log| {
                            let noise = centre - x;
                            log + gamma.shape * (noise + 1.0 - exp(noise.min(LARGEST_EXPONENT)))
                        },
                    );
                    gamma.log_peak
                }
                Noise::LogGamma(_) => self.add_each(nodes, logs),
            },
        }
    }

    fn add_normal(self, bounds: Interval, sd: f64, nodes: Lattice, logs: &mut [f64]) -> f64 {
        let distance = (bounds.clamp(nodes.centre) - nodes.centre).abs() - nodes.offset(0.0).abs();
        // So far out the log is a parabola, and its size would round away its shape.
        if bounds.is_point() || distance > 3e3 * sd {
            let (score, curvature) = self.slopes(nodes.centre);
            nodes.update(
                logs,
                #[inline(always)]
                move |x, log| log + x * (score - 0.5 * curvature * x),
            );
            return self.log_value(nodes.centre);
        }
        if bounds.lower.is_finite() && bounds.upper.is_finite() {
            return self.add_each(nodes, logs);
        }
        let scale = (if bounds.lower.is_finite() { 1.0 } else { -1.0 }) / sd;
        let centre = nodes.centre - bounds.representative();
        nodes.update(
            logs,
            #[inline(always)]
            move |x, log| log + log_cdf(scale * (centre + x)),
        );
        0.0
    }

    fn add_each(self, nodes: Lattice, logs: &mut [f64]) -> f64 {
        for (index, log) in logs.iter_mut().enumerate() {
            *log += self.log_value(nodes.node(index));
        }
        0.0
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn every_kind() -> Vec<Factor> {
        let open = f64::INFINITY;
        let intervals = [(0.3, 0.3), (0.5, open), (-open, -0.2), (0.1, 0.4)];
        let mut factors = vec![Factor::Answer {
            sign: -1.0,
            offset: 0.7,
        }];
        for noise in [Noise::Normal { sd: 0.4 }, Noise::gamma(0.4)] {
            factors.extend(intervals.map(|(lower, upper)| Factor::Response {
                noise,
                bounds: Interval::new(lower, upper),
            }));
        }
        factors
    }

    #[test]
    fn vector_code_matches_scalar_code() {
        let nodes = Lattice::spanning((-2.0, 3.0), 0.17, 100).unwrap();
        for factor in every_kind() {
            let mut logs = vec![0.0; nodes.size];
            let constant = factor.add_to(nodes, &mut logs);
            for (index, log) in logs.iter().enumerate() {
                let expected = factor.log_value(nodes.node(index));
                assert!((log + constant - expected).abs() < 1e-11, "{factor:?}");
            }
        }
    }

    #[test]
    fn slopes_match_differences() {
        for factor in every_kind() {
            for x in [-1.0, 0.2, 1.5] {
                let [left, middle, right] = [-1e-4, 0.0, 1e-4].map(|h| factor.log_value(x + h));
                let (score, curvature) = factor.slopes(x);
                assert!((score - (right - left) / 2e-4).abs() < 1e-6, "{factor:?}");
                assert!((curvature + (right - 2.0 * middle + left) / 1e-8).abs() < 1e-4);
            }
        }
    }
}

//! The standard normal restricted to an interval: probability, moments and quantiles.

use super::lanes::vectorise;
use super::scalar::{hazard, log_cdf, log_pdf, quantile_from_log};
use crate::random::{Stream, uniform};

/// The positive nodes and the weights of eight-point Gauss-Legendre quadrature.
const LEGENDRE: [(f64, f64); 4] = [
    (0.1834346424956498, 0.362683783378362),
    (0.525532409916329, 0.31370664587788727),
    (0.7966664774136267, 0.22238103445337448),
    (0.9602898564975363, 0.10122853629037626),
];

/// The tail beyond this is below the smallest number.
const FAR: f64 = 38.0;

/// The probability of an interval, with the mean and variance inside it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moments {
    pub log_probability: f64,
    pub mean: f64,
    pub variance: f64,
}

/// Whether the density is so level over the interval that differences of tails would cancel.
fn is_narrow(lower: f64, upper: f64) -> bool {
    (upper - lower) * (1.0 + lower.abs().max(upper.abs())) < 1.0
}

/// `ln P(Z > x)`, for infinite `x` too.
fn log_tail(x: f64) -> f64 {
    if x == f64::INFINITY {
        f64::NEG_INFINITY
    } else {
        log_cdf(-x)
    }
}

/// `ln P(lower < Z < upper)`.
#[inline]
pub fn log_interval(lower: f64, upper: f64) -> f64 {
    if upper == f64::INFINITY {
        log_tail(lower)
    } else if lower == f64::NEG_INFINITY {
        log_tail(-upper)
    } else {
        truncated_moments(lower, upper).log_probability
    }
}

/// The moments of `Z` given `lower < Z < upper`.
pub fn truncated_moments(lower: f64, upper: f64) -> Moments {
    if lower + upper < 0.0 {
        let mirrored = truncated_moments(-upper, -lower);
        return Moments {
            mean: -mirrored.mean,
            ..mirrored
        };
    }
    if is_narrow(lower, upper) {
        return narrow_moments(lower, upper);
    }
    let near = tail_moments(lower);
    if upper == f64::INFINITY {
        return near;
    }
    // The interval is one tail less a farther tail.
    let far = tail_moments(upper);
    let share = (far.log_probability - near.log_probability).exp();
    let (kept, gap) = (1.0 - share, far.mean - near.mean);
    Moments {
        log_probability: near.log_probability + (-share).ln_1p(),
        mean: near.mean - share * gap / kept,
        variance: (near.variance - share * (far.variance + gap * gap / kept)) / kept,
    }
}

/// The same for each of many intervals. Those that are open at one end share vector code.
pub fn moments_of_each(intervals: &[(f64, f64)]) -> Vec<Moments> {
    let start = |&(lower, upper): &(f64, f64)| lower.max(-upper).max(-FAR);
    let starts: Vec<f64> = intervals.iter().map(start).collect();
    let (mut means, mut logs) = (starts.clone(), starts.clone());
    vectorise(
        #[inline(always)]
        || {
            for (mean, log) in means.iter_mut().zip(&mut logs) {
                (*mean, *log) = (hazard(*mean), log_cdf(-*log));
            }
        },
    );
    let finish = |(i, &(lower, upper)): (usize, &(f64, f64))| {
        if lower.is_finite() == upper.is_finite() || starts[i] <= -FAR {
            return truncated_moments(lower, upper);
        }
        Moments {
            log_probability: logs[i],
            mean: if lower.is_finite() {
                means[i]
            } else {
                -means[i]
            },
            variance: tail_variance(starts[i], means[i]),
        }
    };
    intervals.iter().enumerate().map(finish).collect()
}

fn tail_moments(bound: f64) -> Moments {
    if bound < -FAR {
        return Moments {
            log_probability: 0.0,
            mean: 0.0,
            variance: 1.0,
        };
    }
    let mean = hazard(bound);
    Moments {
        log_probability: log_tail(bound),
        mean,
        variance: tail_variance(bound, mean),
    }
}

fn tail_variance(bound: f64, mean: f64) -> f64 {
    if bound < 50.0 {
        return 1.0 - mean * (mean - bound);
    }
    // The direct form cancels out here, so its asymptotic series takes over.
    let t = bound.powi(-2);
    t * (1.0 - t * (6.0 - t * (50.0 - 518.0 * t)))
}

fn narrow_moments(lower: f64, upper: f64) -> Moments {
    let half = 0.5 * (upper - lower);
    let middle = lower + half;
    let (mut mass, mut first, mut second) = (0.0, 0.0, 0.0);
    for (node, weight) in LEGENDRE {
        for offset in [-half * node, half * node] {
            let height = weight * (-offset * (middle + 0.5 * offset)).exp();
            mass += height;
            first += height * offset;
            second += height * offset * offset;
        }
    }
    let shift = first / mass;
    Moments {
        log_probability: log_pdf(middle) + (half * mass).ln(),
        mean: middle + shift,
        variance: second / mass - shift * shift,
    }
}

/// The quantile at `p` in (0, 1) of `Z` given `lower < Z < upper`.
pub fn truncated_quantile(lower: f64, upper: f64, p: f64) -> f64 {
    let from_above = |near: f64, far: f64, beyond: f64| {
        let log_near = log_tail(near);
        let share = (log_tail(far) - log_near).exp();
        -quantile_from_log(log_near + (share + beyond * (1.0 - share)).ln())
    };
    let x = if (upper - lower) * (1.0 + lower.abs()) < 1e-7 {
        lower + p * (upper - lower)
    } else if lower + upper > 0.0 {
        from_above(lower, upper, 1.0 - p)
    } else {
        -from_above(-upper, -lower, p)
    };
    x.max(lower).min(upper)
}

/// A draw of `Z` given `lower < Z < upper`.
pub fn draw_truncated(lower: f64, upper: f64, stream: &mut Stream) -> f64 {
    truncated_quantile(lower, upper, uniform(stream))
}

#[cfg(test)]
mod tests {
    use super::*;

    const INF: f64 = f64::INFINITY;
    const INTERVALS: [(f64, f64); 9] = [
        (-1.0, 2.0),
        (0.3, INF),
        (-INF, -40.0),
        (60.0, INF),
        (40.0, 40.1),
        (-3.0, -2.9),
        (1.0, 1.0 + 1e-9),
        (-INF, INF),
        (-INF, 7.0),
    ];

    /// Moments by the midpoint rule, over the part of the interval that holds the mass.
    fn by_quadrature(lower: f64, upper: f64) -> Moments {
        let peak = 0.0_f64.clamp(lower, upper);
        let reach = 40.0 / (4.0 + peak.abs());
        let (from, to) = (
            lower.max(peak - reach) - peak,
            upper.min(peak + reach) - peak,
        );
        let step = (to - from) / 4e5;
        let mut sums = [0.0; 3];
        for i in 0..400_000 {
            let x = from + (f64::from(i) + 0.5) * step;
            let height = (-x * (peak + 0.5 * x)).exp() * step;
            sums = [
                sums[0] + height,
                sums[1] + height * x,
                sums[2] + height * x * x,
            ];
        }
        let shift = sums[1] / sums[0];
        Moments {
            log_probability: sums[0].ln() + log_pdf(peak),
            mean: peak + shift,
            variance: sums[2] / sums[0] - shift * shift,
        }
    }

    #[test]
    fn moments_match_quadrature() {
        for (lower, upper) in INTERVALS {
            let (got, expected) = (truncated_moments(lower, upper), by_quadrature(lower, upper));
            assert!(
                (got.log_probability - expected.log_probability).abs() < 1e-8,
                "{lower}"
            );
            assert!((log_interval(lower, upper) - expected.log_probability).abs() < 1e-8);
            assert!((got.mean - expected.mean).abs() < 1e-8, "{lower}");
            assert!(
                (got.variance / expected.variance - 1.0).abs() < 1e-7,
                "{lower}"
            );
        }
    }

    #[test]
    fn many_intervals_have_the_moments_of_each() {
        for (got, (lower, upper)) in moments_of_each(&INTERVALS).into_iter().zip(INTERVALS) {
            let expected = by_quadrature(lower, upper);
            assert!((got.log_probability - expected.log_probability).abs() < 1e-8);
            assert!((got.mean - expected.mean).abs() < 1e-8, "{lower}");
            assert!((got.variance / expected.variance - 1.0).abs() < 1e-7);
        }
    }

    #[test]
    fn quantiles_split_the_probability() {
        for (lower, upper) in INTERVALS {
            for p in [0.001, 0.3, 0.99] {
                let x = truncated_quantile(lower, upper, p);
                let below = (log_interval(lower, x) - log_interval(lower, upper)).exp();
                assert!((below - p).abs() < 1e-6, "{lower} {upper} {p}");
            }
        }
    }
}

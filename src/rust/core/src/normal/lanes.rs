//! Truncated normal draws for many samples at once, with the processor's widest vectors.

use super::elementary::{exp, ln};
use super::scalar::{cdf, central_quantile, depth, is_central, scaled_tail, tail_quantile};
use super::truncated::{log_interval, truncated_quantile};

/// Below this, a probability is recomputed in logs.
const SMALLEST: f64 = 1e-280;
/// The quantiles that are found together.
const CHUNK: usize = 128;

/// Compiles `work` for each instruction set, and runs the best that this processor has.
///
/// The closure must be `#[inline(always)]`. No fused multiply-add is used, so every instruction
/// set gives the same bits.
#[inline(always)]
pub fn vectorise<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// Replaces each of `areas` by the quantile at its size, negated if it is negative. Few lie in the
/// tails, which cost most, so those are gathered and done apart.
pub fn signed_quantiles(areas: &mut [f64]) {
    let (mut places, mut tails) = ([0; CHUNK], [0.25; CHUNK]);
    vectorise(
        #[inline(always)]
        || {
            for areas in areas.chunks_mut(CHUNK) {
                let mut count = 0;
                for (place, area) in areas.iter().enumerate() {
                    (places[count % CHUNK], tails[count % CHUNK]) = (place as u8, area.abs());
                    count += usize::from(!is_central(area.abs()));
                }
                let tails = &mut tails[..count.next_multiple_of(8)];
                for own in tails.iter_mut() {
                    *own = depth(own.clamp(1e-300, 1.0 - f64::EPSILON));
                }
                for own in tails.iter_mut() {
                    *own = tail_quantile(*own);
                }
                for (own, &place) in tails.iter_mut().zip(&places[..count]) {
                    let area = areas[usize::from(place)];
                    *own = own.copysign(area.abs() - 0.5) * 1.0_f64.copysign(area);
                }
                for area in areas.iter_mut() {
                    *area = central_quantile(area.abs()) * 1.0_f64.copysign(*area);
                }
                for (&own, &place) in tails.iter().zip(&places[..count]) {
                    areas[usize::from(place)] = own;
                }
            }
        },
    );
}

/// For each lane, the quantile at `uniforms[i]` of `Z` given `lower < centres[i] + Z < upper`,
/// and the log probability of that event.
pub fn draw_truncated_lanes(
    (lower, upper): (f64, f64),
    centres: &[f64],
    uniforms: &[f64],
    draws: &mut [f64],
    log_probabilities: &mut [f64],
) {
    let n = centres.len();
    let (uniforms, draws) = (&uniforms[..n], &mut draws[..n]);
    let masses = &mut log_probabilities[..n];
    // The first pass leaves in `draws` the tail area to invert, signed by its side. Short loops
    // keep their constants in registers.
    let any_extreme = vectorise(
        #[inline(always)]
        || {
            if upper == f64::INFINITY || lower == f64::NEG_INFINITY {
                let is_above = upper == f64::INFINITY;
                let (side, limit) = if is_above {
                    (-1.0, lower)
                } else {
                    (1.0, upper)
                };
                let room = |i: usize| side * (limit - centres[i]);
                for (i, mass) in masses.iter_mut().enumerate() {
                    *mass = exp(-0.5 * room(i) * room(i));
                }
                for i in 0..n {
                    let tail = masses[i] * scaled_tail(room(i).abs());
                    masses[i] = if room(i) < 0.0 { tail } else { 1.0 - tail };
                    draws[i] = (uniforms[i] - f64::from(is_above)) * masses[i];
                }
            } else {
                for i in 0..n {
                    let (a, b) = (lower - centres[i], upper - centres[i]);
                    let (from, to, share, side) = if a + b > 0.0 {
                        (-b, -a, 1.0 - uniforms[i], -1.0)
                    } else {
                        (a, b, uniforms[i], 1.0)
                    };
                    let (below, through) = (cdf(from), cdf(to));
                    let mass = through - below;
                    masses[i] = if mass > 1e-5 * through { mass } else { 0.0 };
                    draws[i] = side * (below + share * mass);
                }
            }
            let mut any_extreme = false;
            for mass in masses.iter_mut() {
                any_extreme |= *mass < SMALLEST;
                *mass = if *mass < SMALLEST {
                    f64::NEG_INFINITY
                } else {
                    ln(*mass)
                };
            }
            any_extreme
        },
    );
    signed_quantiles(draws);
    if any_extreme {
        for i in 0..n {
            if masses[i] == f64::NEG_INFINITY {
                let (a, b) = (lower - centres[i], upper - centres[i]);
                draws[i] = truncated_quantile(a, b, uniforms[i]);
                masses[i] = log_interval(a, b);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{stream, uniform};

    #[test]
    fn lanes_match_the_scalar_functions() {
        let mut random = stream(1, 0);
        let centres: Vec<f64> = (-250..251).map(|i| f64::from(i) * 0.2).collect();
        let uniforms: Vec<f64> = centres.iter().map(|_| uniform(&mut random)).collect();
        let (mut draws, mut logs) = (centres.clone(), centres.clone());
        let open = f64::INFINITY;
        for bounds in [
            (0.5, open),
            (-open, -1.0),
            (-1.0, 2.0),
            (1.0, 1.0 + 1e-8),
            (-open, open),
        ] {
            draw_truncated_lanes(bounds, &centres, &uniforms, &mut draws, &mut logs);
            for (i, centre) in centres.iter().enumerate() {
                let (a, b) = (bounds.0 - centre, bounds.1 - centre);
                assert!((draws[i] - truncated_quantile(a, b, uniforms[i])).abs() < 1e-10);
                assert!((logs[i] - log_interval(a, b)).abs() < 1e-10);
            }
        }
    }
}

//! `exp`, `ln` and a sine without branches or library calls, so that loops over them vectorise.
//!
//! Each reduces its argument and sums a series (Cody and Waite 1980).

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, PI};

const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding this rounds a float to an integer, which then sits in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// The polynomial with these coefficients, lowest power first.
#[inline(always)]
pub fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    const { assert!(N <= 32) };
    // Estrin's scheme pairs the terms off in rounds, so that few products wait for another.
    let (mut terms, mut count, mut power) = (*coefficients, N, x);
    for _ in 0..5 {
        for k in 0..N.div_ceil(2) {
            if 2 * k + 1 < count {
                terms[k] = terms[2 * k] + power * terms[2 * k + 1];
            } else if 2 * k < count {
                terms[k] = terms[2 * k];
            }
        }
        (count, power) = (count.div_ceil(2), power * power);
    }
    terms[0]
}

/// `e^x`; zero below -708, and held at `e^709` above that.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    const SERIES: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut k = 1;
        while k < 14 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let bounded = x.clamp(-708.0, 709.0);
    let shifted = bounded * LOG2_E + ROUNDER;
    let exponent = shifted - ROUNDER;
    let rest = bounded - exponent * LN_2_HIGH - exponent * LN_2_LOW;
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x < -708.0 {
        0.0
    } else {
        polynomial(&SERIES, rest) * power
    }
}

/// `sin(pi x)`, for `x` within `2^51` of zero.
#[inline(always)]
pub fn sin_pi(x: f64) -> f64 {
    const SERIES: [f64; 12] = {
        let mut terms = [PI; 12];
        let mut k = 1;
        while k < 12 {
            terms[k] = -terms[k - 1] * PI * PI / (2 * k * (2 * k + 1)) as f64;
            k += 1;
        }
        terms
    };
    let shifted = x + ROUNDER;
    let rest = x - (shifted - ROUNDER);
    let value = rest * polynomial(&SERIES, rest * rest);
    // An odd number of half turns changes the sign.
    f64::from_bits(value.to_bits() ^ (shifted.to_bits() << 63))
}

/// The logarithm of a positive, finite and not subnormal `x`.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    const SERIES: [f64; 10] = {
        let mut terms = [0.0; 10];
        let mut k = 0;
        while k < 10 {
            terms[k] = 2.0 / (2 * k + 1) as f64;
            k += 1;
        }
        terms
    };
    const MANTISSA: u64 = (1 << 52) - 1;
    let bits = x
        .to_bits()
        .wrapping_add(1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits((bits >> 52) | ROUNDER.to_bits()) - (ROUNDER + 1023.0);
    let mantissa = f64::from_bits((bits & MANTISSA) + FRAC_1_SQRT_2.to_bits());
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent * LN_2_HIGH + (ratio * polynomial(&SERIES, ratio * ratio) + exponent * LN_2_LOW)
}

#[cfg(test)]
mod tests {
    #[test]
    fn agree_with_the_standard_library() {
        for step in -7000..7000 {
            let x = f64::from(step) * 0.100_37;
            assert!((super::exp(x) / x.exp() - 1.0).abs() < 1e-15, "exp({x})");
            let y = x.exp();
            assert!((super::ln(y) - y.ln()).abs() <= 1e-15 * x.abs(), "ln({y})");
        }
        assert_eq!(super::exp(f64::NEG_INFINITY), 0.0);
    }
}

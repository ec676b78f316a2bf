//! The density, distribution function and quantile of the standard normal.
//!
//! The tail is a Chebyshev fit to the scaled Mills ratio, in the form of Shepherd and Laframboise
//! (1981). The quantile is Wichura's (1988) algorithm AS 241.

use super::elementary::{exp, ln, polynomial};

pub const LN_SQRT_2PI: f64 = 0.918_938_533_204_672_8;
const FRAC_1_SQRT_2PI: f64 = 0.398_942_280_401_432_7;

/// `(x + 5) exp(x^2 / 2) P(Z > x)` as a polynomial in `(x - 5) / (x + 5)`, within 2e-17.
#[rustfmt::skip]
const SCALED_TAIL: [f64; 24] = [
    0.769193049750063, -0.6653825028900568, 0.49530561596998063, -0.31353315667128584,
    0.16502036617018967, -0.06911863870695671, 0.02079506680331947, -0.002993376760347635,
    -0.0007978694284287862, 0.0005448989774454366, -5.9375585163440916e-05, -4.976236467507681e-05,
    1.6680843519640492e-05, 3.979457180792049e-06, -2.768861633372941e-06, -3.337060350835977e-07,
    4.334561019475754e-07, 3.87533092243584e-08, -6.740161179772032e-08, -7.068045653980906e-09,
    9.268659037027118e-09, 1.322102962781694e-09, -7.842796363635921e-10, -1.4191921893580604e-10,
];

type Rational = [[f64; 8]; 2];

#[rustfmt::skip]
const CENTRE: Rational = [
    [3.3871328727963665, 133.14166789178438, 1971.5909503065513, 13731.69376550946,
     45921.95393154987, 67265.7709270087, 33430.57558358813, 2509.0809287301227],
    [1.0, 42.31333070160091, 687.1870074920579, 5394.196021424751,
     21213.794301586597, 39307.89580009271, 28729.085735721943, 5226.495278852854],
];
#[rustfmt::skip]
const NEAR_TAIL: Rational = [
    [1.4234371107496835, 4.630337846156546, 5.769497221460691, 3.6478483247632045,
     1.2704582524523684, 0.2417807251774506, 0.022723844989269184, 0.0007745450142783414],
    [1.0, 2.053191626637759, 1.6763848301838038, 0.6897673349851,
     0.14810397642748008, 0.015198666563616457, 0.0005475938084995345, 1.0507500716444169e-9],
];
#[rustfmt::skip]
const FAR_TAIL: Rational = [
    [6.657904643501103, 5.463784911164114, 1.7848265399172913, 0.29656057182850487,
     0.026532189526576124, 0.0012426609473880784, 2.7115555687434876e-5, 2.0103343992922881e-7],
    [1.0, 0.599832206555888, 0.1369298809227358, 0.014875361290850615,
     0.0007868691311456133, 1.8463183175100548e-5, 1.421511758316446e-7, 2.0442631033899397e-15],
];

#[inline(always)]
pub fn log_pdf(x: f64) -> f64 {
    -0.5 * x * x - LN_SQRT_2PI
}

#[inline(always)]
pub fn pdf(x: f64) -> f64 {
    FRAC_1_SQRT_2PI * exp(-0.5 * x * x)
}

/// `exp(x^2 / 2) P(Z > x)` for `x >= 0`.
#[inline(always)]
pub(super) fn scaled_tail(x: f64) -> f64 {
    let reciprocal = 1.0 / (x + 5.0);
    polynomial(&SCALED_TAIL, 1.0 - 10.0 * reciprocal) * reciprocal
}

/// `P(Z <= x)`. It has no branches, so loops over it vectorise.
#[inline(always)]
pub fn cdf(x: f64) -> f64 {
    let tail = scaled_tail(x.abs()) * exp(-0.5 * x * x);
    if x < 0.0 { tail } else { 1.0 - tail }
}

/// `ln P(Z <= x)` for finite `x`, to an absolute 1e-16 above zero and a relative one below.
/// It has no branches, so loops over it vectorise.
#[inline(always)]
pub fn log_cdf(x: f64) -> f64 {
    let (scaled, exponent) = (scaled_tail(x.abs()), -0.5 * x * x);
    let above = 1.0 - scaled * exp(exponent);
    let (argument, shift) = if x < 0.0 {
        (scaled, exponent)
    } else {
        (above, 0.0)
    };
    ln(argument) + shift
}

/// The density at `x` over `P(Z > x)`: the mean of `Z` given `Z > x`.
#[inline(always)]
pub fn hazard(x: f64) -> f64 {
    let (scaled, gaussian) = (scaled_tail(x.abs()), exp(-0.5 * x * x));
    let (top, bottom) = if x < 0.0 {
        (gaussian, 1.0 - scaled * gaussian)
    } else {
        (1.0, scaled)
    };
    FRAC_1_SQRT_2PI * top / bottom
}

/// The quantile at `p` in `[1e-300, 1)`.
pub fn quantile(p: f64) -> f64 {
    match is_central(p) {
        true => central_quantile(p),
        false => tail_quantile(depth(p)).copysign(p - 0.5),
    }
}

#[inline(always)]
pub(super) fn is_central(p: f64) -> bool {
    (p - 0.5).abs() <= 0.425
}

#[inline(always)]
pub(super) fn central_quantile(p: f64) -> f64 {
    let argument = 0.180625 - (p - 0.5) * (p - 0.5);
    (p - 0.5) * polynomial(&CENTRE[0], argument) / polynomial(&CENTRE[1], argument)
}

/// How far `p` lies in either tail.
#[inline(always)]
pub(super) fn depth(p: f64) -> f64 {
    (-ln(if p < 0.5 { p } else { 1.0 - p })).sqrt()
}

/// The size of the quantile at that depth. It has no branches, so loops over it vectorise.
#[inline(always)]
pub(super) fn tail_quantile(depth: f64) -> f64 {
    let pick = |near: f64, far: f64| if depth <= 5.0 { near } else { far };
    let argument = depth - pick(1.6, 5.0);
    let (mut top, mut bottom) = (NEAR_TAIL[0], NEAR_TAIL[1]);
    for k in 0..8 {
        (top[k], bottom[k]) = (
            pick(top[k], FAR_TAIL[0][k]),
            pick(bottom[k], FAR_TAIL[1][k]),
        );
    }
    polynomial(&top, argument) / polynomial(&bottom, argument)
}

/// The quantile at `exp(log_p)`, for any negative `log_p`.
pub fn quantile_from_log(log_p: f64) -> f64 {
    if log_p > -0.5 {
        return -quantile((-log_p.exp_m1()).max(1e-300));
    }
    if log_p > -690.0 {
        return quantile(log_p.exp());
    }
    let mut x = -(-2.0 * log_p).sqrt();
    for _ in 0..4 {
        x -= (log_cdf(x) - log_p) / hazard(-x);
    }
    x
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_cdf_matches_sixty_digit_values() {
        // From mpmath's erfc.
        let known = [
            (-1000.0, -500007.82669481216),
            (-40.0, -804.6084420137538),
            (-12.5, -81.57596787074388),
            (-5.0, -15.064998393988725),
            (-1.3, -2.3351032786624426),
            (-0.01, -0.7011578934443701),
            (0.4, -0.42247637022777607),
            (2.0, -0.02301290932896349),
            (6.0, -9.865876455243758e-10),
        ];
        for (x, expected) in known {
            assert!(
                (log_cdf(x) - expected).abs() < 1e-15 * f64::max(-expected, 1.0),
                "{x}"
            );
            assert!((cdf(x) - f64::exp(expected)).abs() <= 1e-13 * cdf(x), "{x}");
        }
    }

    #[test]
    fn quantile_inverts_the_distribution_function() {
        for step in -3600..100 {
            let x = f64::from(step) * 0.01;
            assert!(
                (quantile(cdf(x)) - x).abs() < 3e-15 * (1.0 + x.abs()),
                "{x}"
            );
        }
        for x in [-1e4, -300.0, -40.0, -37.0, -3.0, 0.7] {
            assert!(
                (quantile_from_log(log_cdf(x)) / x - 1.0).abs() < 1e-14,
                "{x}"
            );
        }
    }
}

//! `exp(-d^2 / 2 lengthscale^2)`
//!
//! Its state-space form is a minimax fit of four damped waves, constrained to a positive spectrum.

use super::{Correlation, Own, Settings};
use crate::covariance::Dynamics;
use crate::error::Result;
use crate::normal::elementary::exp;

pub const NAME: &str = "se";

/// The decay rate, frequency, and cosine and sine amplitudes of each wave.
const WAVES: [[f64; 4]; 4] = [
    [
        2.4666465729822415,
        0.4660274410470595,
        5.625816064305033,
        12.839581789047633,
    ],
    [
        2.4504982544737026,
        1.4151972358540454,
        -5.378142140704313,
        -1.9763127959667466,
    ],
    [
        2.414430197093528,
        2.4257195543966485,
        0.7681523293311243,
        -0.30732313626788876,
    ],
    [
        2.347028127033697,
        3.5958650054941064,
        -0.015826113658799573,
        0.020588240650565484,
    ],
];

struct SquaredExponential;

pub fn new(_: Settings) -> Result<Box<dyn Correlation>> {
    Ok(Box::new(SquaredExponential))
}

impl Correlation for SquaredExponential {
    #[inline(always)]
    fn at(&self, lag: f64, own: Own) -> f64 {
        let exponent = -0.5 * (lag * own.lengthscale.recip()).powi(2);
        // Cutting the far tail keeps slow subnormal numbers out of the algebra.
        if exponent < -80.0 { 0.0 } else { exp(exponent) }
    }

    #[inline(always)]
    fn log_slope(&self, lag: f64, own: Own) -> f64 {
        -lag * own.lengthscale.powi(-2)
    }

    fn dynamics(&self, own: Own) -> Option<(Dynamics, f64)> {
        let wave = |[rate, frequency, cosine, sine]: [f64; 4]| {
            Dynamics::wave(
                rate / own.lengthscale,
                frequency / own.lengthscale,
                cosine,
                sine,
            )
        };
        Some((WAVES.map(wave).into_iter().reduce(Dynamics::plus)?, 1.5e-7))
    }
}

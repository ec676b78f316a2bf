//! `exp(-2 sin^2(pi d / period) / lengthscale^2)`, whose length scale has no unit.
//!
//! Its state-space form is a cosine series (Solin and Sarkka 2014).

use super::{Correlation, Own, Settings};
use crate::covariance::Dynamics;
use crate::error::Result;
use crate::normal::elementary::{exp, sin_pi};
use std::f64::consts::TAU;

pub const NAME: &str = "periodic";

/// The share of the variance that the series leaves out.
const SERIES_TOLERANCE: f64 = 1e-8;

struct Periodic {
    period: f64,
}

pub fn new(setting: Settings) -> Result<Box<dyn Correlation>> {
    Ok(Box::new(Periodic {
        period: setting("period")?,
    }))
}

impl Periodic {
    #[inline(always)]
    fn exponent(&self, lag: f64, own: Own) -> f64 {
        -2.0 * (sin_pi(lag / self.period) * own.lengthscale.recip()).powi(2)
    }
}

impl Correlation for Periodic {
    #[inline(always)]
    fn at(&self, lag: f64, own: Own) -> f64 {
        exp(self.exponent(lag, own).max(-80.0))
    }

    fn log_slope(&self, lag: f64, own: Own) -> f64 {
        -TAU / self.period * sin_pi(2.0 * lag / self.period) / own.lengthscale.powi(2)
    }

    #[inline(always)]
    fn log_slope_by_lengthscale(&self, lag: f64, own: Own) -> f64 {
        -2.0 * self.exponent(lag, own) * own.lengthscale.recip()
    }

    fn period(&self) -> Option<f64> {
        Some(self.period)
    }

    fn dynamics(&self, own: Own) -> Option<(Dynamics, f64)> {
        let weights = harmonic_weights(own.lengthscale);
        let wave = |(harmonic, &weight): (usize, &f64)| {
            Dynamics::wave(0.0, TAU * harmonic as f64 / self.period, weight, 0.0)
        };
        let waves = weights.iter().enumerate().skip(1).map(wave);
        Some((
            waves.fold(Dynamics::decay(0.0, &weights[..1]), Dynamics::plus),
            SERIES_TOLERANCE,
        ))
    }
}

/// The periodic kernel's cosine coefficients: scaled Bessel functions, by Miller's recurrence.
fn harmonic_weights(lengthscale: f64) -> Vec<f64> {
    let argument = lengthscale.powi(-2);
    let mut weights = vec![1.0; 20 + (10.0 / lengthscale) as usize];
    for order in (1..weights.len()).rev() {
        let next = weights.get(order + 1).copied().unwrap_or(0.0);
        weights[order] = argument / (2.0 * order as f64 + argument * next);
    }
    weights[1] *= 2.0;
    (1..weights.len()).for_each(|order| weights[order] *= weights[order - 1]);
    let total: f64 = weights.iter().sum();
    let mut dropped = 0.0;
    while dropped + weights[weights.len() - 1] < SERIES_TOLERANCE * total {
        dropped += weights.pop().expect("the weights sum to more");
    }
    weights.iter().map(|weight| weight / total).collect()
}

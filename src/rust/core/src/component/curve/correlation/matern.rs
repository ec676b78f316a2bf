//! `exp(-x)` times 1, `1 + x` or `1 + x + x^2 / 3`, where `x = sqrt(2 nu) d / lengthscale`.

use super::{Correlation, Own, Settings};
use crate::covariance::Dynamics;
use crate::error::Result;
use crate::normal::elementary::exp;

pub const NAME: &str = "matern";

struct Matern {
    /// The polynomial's degree, `nu - 1/2`, and its coefficients after the first.
    degree: usize,
    linear: f64,
    square: f64,
    root: f64,
}

pub fn new(setting: Settings) -> Result<Box<dyn Correlation>> {
    let nu = setting("nu")?;
    let degree = nu as usize;
    Ok(Box::new(Matern {
        degree,
        linear: f64::from(degree > 0),
        square: f64::from(degree > 1) / 3.0,
        root: (2.0 * nu).sqrt(),
    }))
}

impl Correlation for Matern {
    #[inline(always)]
    fn at(&self, lag: f64, own: Own) -> f64 {
        let x = lag.abs() * (self.root / own.lengthscale);
        let correlation = (1.0 + x * (self.linear + self.square * x)) * exp(-x);
        if x > 90.0 { 0.0 } else { correlation }
    }

    #[inline(always)]
    fn log_slope(&self, lag: f64, own: Own) -> f64 {
        let rate = self.root / own.lengthscale;
        let x = lag.abs() * rate;
        let lost = 1.0 - self.linear + x * (self.linear - 2.0 * self.square + self.square * x);
        -rate.copysign(lag) * lost / (1.0 + x * (self.linear + self.square * x))
    }

    fn dynamics(&self, own: Own) -> Option<(Dynamics, f64)> {
        let covary = &[1.0, 1.0, 2.0 / 3.0][..=self.degree];
        Some((Dynamics::decay(self.root / own.lengthscale, covary), 0.0))
    }

    fn is_rough(&self) -> bool {
        true
    }
}

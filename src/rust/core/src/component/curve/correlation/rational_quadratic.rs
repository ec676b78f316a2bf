//! `(1 + d^2 / (2 alpha lengthscale^2))^-alpha`: squared exponentials of many length scales at
//! once.

use super::{Correlation, Own, Positive, Settings};
use crate::error::Result;

pub const NAME: &str = "rational_quadratic";

struct RationalQuadratic;

pub fn new(_: Settings) -> Result<Box<dyn Correlation>> {
    Ok(Box::new(RationalQuadratic))
}

fn spread(lag: f64, own: Own) -> f64 {
    0.5 * (lag / own.lengthscale).powi(2) / own.extra
}

impl Correlation for RationalQuadratic {
    fn at(&self, lag: f64, own: Own) -> f64 {
        (-own.extra * spread(lag, own).ln_1p()).max(-80.0).exp()
    }

    fn log_slope(&self, lag: f64, own: Own) -> f64 {
        -lag / (own.lengthscale.powi(2) * (1.0 + spread(lag, own)))
    }

    fn extra(&self) -> Option<(&'static str, Positive)> {
        Some((
            "alpha",
            Positive {
                unit: 1.0,
                range: (0.01, 1000.0),
                starts: vec![1.0],
            },
        ))
    }

    fn log_slope_by_extra(&self, lag: f64, own: Own) -> f64 {
        let spread = spread(lag, own);
        spread / (1.0 + spread) - spread.ln_1p()
    }
}

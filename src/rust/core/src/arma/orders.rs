//! The orders of a seasonal ARIMA model, and its polynomials multiplied out.

use super::polynomial::{multiply, negated, partial_correlations};
use crate::error::{Error, Result};
use std::ops::Range;

/// The autoregressive order, the number of differences, and the moving-average order.
pub type Order = [usize; 3];

#[derive(Debug, Clone, Copy)]
pub struct Orders {
    pub plain: Order,
    pub seasonal: Order,
    pub period: usize,
}

impl Orders {
    pub fn n_coefficients(&self) -> usize {
        self.polynomials()[3].0.end
    }

    /// Whether the model is stationary and has no season.
    pub fn is_plain(&self) -> bool {
        self.plain[1] == 0 && self.seasonal == [0; 3]
    }

    /// Where `ar`, `ma`, `sar` and `sma` lie among the parameters, each with the sign that makes it
    /// an autoregressive polynomial.
    pub fn polynomials(&self) -> [(Range<usize>, f64); 4] {
        let ([p, _, q], [seasonal_p, _, seasonal_q], mut end) = (self.plain, self.seasonal, 0);
        [(p, 1.0), (q, -1.0), (seasonal_p, 1.0), (seasonal_q, -1.0)].map(|(length, sign)| {
            end += length;
            (end - length..end, sign)
        })
    }

    /// The lag of each difference.
    pub fn difference_lags(&self) -> impl Iterator<Item = usize> {
        std::iter::repeat_n(1, self.plain[1])
            .chain(std::iter::repeat_n(self.period, self.seasonal[1]))
    }

    /// The differences, as autoregressive coefficients.
    pub fn differences(&self) -> Vec<f64> {
        self.difference_lags()
            .fold(Vec::new(), |all, lag| multiply(&all, &[1.0], lag))
    }

    /// The autoregressive and moving-average coefficients at every lag, without the differences.
    pub fn expand(&self, parameters: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let factors = self.polynomials().map(|(positions, sign)| {
            parameters[positions]
                .iter()
                .map(|x| sign * x)
                .collect::<Vec<f64>>()
        });
        for (factor, what) in factors
            .iter()
            .zip(["stationary", "invertible"].iter().cycle())
        {
            if partial_correlations(factor).is_none() {
                return Err(Error::Numerical(format!("the coefficients are not {what}")));
            }
        }
        let [ar, ma, seasonal_ar, seasonal_ma] = &factors;
        Ok((
            multiply(ar, seasonal_ar, self.period),
            negated(&multiply(ma, seasonal_ma, self.period)),
        ))
    }
}

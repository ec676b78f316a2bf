//! The correlation functions that kernels are built from, one to a file.

use crate::component::Positive;
use crate::covariance::Dynamics;
use crate::error::{Error, Result};
use crate::linalg::sum;
use crate::normal::vectorise;

/// Reads a number that the user chose, such as a period, by its name.
pub type Settings<'a> = &'a dyn Fn(&str) -> Result<f64>;

/// Finds each file's `new()` by its `NAME`.
macro_rules! correlations {
    ($($file:ident),*) => {
        pub fn correlation(name: &str, settings: Settings) -> Result<Box<dyn Correlation>> {
            $(if name == $file::NAME {
                return $file::new(settings);
            })*
            Err(Error::Internal(format!("unknown kernel {name}")))
        }
    };
}

mod matern;
mod periodic;
mod rational_quadratic;
mod squared_exponential;
correlations!(matern, periodic, rational_quadratic, squared_exponential);

/// A correlation's parameters.
#[derive(Debug, Clone, Copy)]
pub struct Own {
    pub lengthscale: f64,
    /// The one that [`Correlation::extra`] declares.
    pub extra: f64,
}

/// A stationary correlation, as a function of the lag between two times.
pub trait Correlation: Send + Sync {
    fn at(&self, lag: f64, own: Own) -> f64;

    /// The slope of its log by the lag.
    fn log_slope(&self, lag: f64, own: Own) -> f64;

    /// As written here, for a function of the lag over the length scale.
    #[inline(always)]
    fn log_slope_by_lengthscale(&self, lag: f64, own: Own) -> f64 {
        -lag * own.lengthscale.recip() * self.log_slope(lag, own)
    }

    /// The name, range and starts of a parameter besides the length scale.
    fn extra(&self) -> Option<(&'static str, Positive)> {
        None
    }

    #[inline(always)]
    fn log_slope_by_extra(&self, _lag: f64, _own: Own) -> f64 {
        0.0
    }

    /// Its state-space form, if it has one, and a bound on that form's error.
    fn dynamics(&self, _own: Own) -> Option<(Dynamics, f64)> {
        None
    }

    /// Whether its matrices are far from having a low rank.
    fn is_rough(&self) -> bool {
        false
    }

    /// The period, if it repeats. Its length scale then has no unit.
    fn period(&self) -> Option<f64> {
        None
    }

    /// Multiplies each of `values` by the correlation at its lag.
    fn multiply(&self, own: Own, lags: &[f64], values: &mut [f64]) {
        vectorise(
            #[inline(always)]
            || {
                for (value, &lag) in values.iter_mut().zip(lags) {
                    *value *= self.at(lag, own);
                }
            },
        );
    }

    /// The sums of `weights` times the log's slopes by the length scale and by the extra parameter.
    /// Unless `by_lags` is empty, it gets each weight times the log's slope by its lag.
    fn contract(&self, own: Own, lags: &[f64], weights: &[f64], by_lags: &mut [f64]) -> [f64; 2] {
        let (mut terms, mut sums) = (weights.to_vec(), [0.0; 2]);
        vectorise(
            #[inline(always)]
            || {
                for (term, &lag) in terms.iter_mut().zip(lags) {
                    *term *= self.log_slope_by_lengthscale(lag, own);
                }
                sums[0] = sum(&terms);
                for ((term, &lag), weight) in by_lags.iter_mut().zip(lags).zip(weights) {
                    *term = weight * self.log_slope(lag, own);
                }
            },
        );
        if self.extra().is_some() {
            sums[1] = weights
                .iter()
                .zip(lags)
                .map(|(weight, &lag)| weight * self.log_slope_by_extra(lag, own))
                .sum();
        }
        sums
    }
}

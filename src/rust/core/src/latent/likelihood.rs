//! A likelihood in the mean's coefficients and the coordinates together, and the climb on it.
//!
//! The restricted likelihood integrates the coefficients out by Laplace's method, which subtracts
//! half the log determinant of their information (Patterson and Thompson 1971; Harville 1974).

use crate::error::Result;
use crate::linalg::{Matrix, add_multiple, dot};
use crate::optimise::{Maximum, Objective, Search};
use crate::truncated::Estimate;

/// How far a value may differ from the integral of the slopes, if either is an approximation.
const SLACK: f64 = 0.5;
/// The same for rounding alone.
const ROUNDING: f64 = 1e-6;

/// At `x`: the standard coefficients, then every coordinate.
pub struct Evaluation {
    pub value: f64,
    pub slope: Vec<f64>,
    /// The observed information of the coefficients.
    pub information: Matrix,
    /// By coordinate, the part of `slope` that is due to restricting. It holds what each censored
    /// row is worth fixed, so it is exact only with nothing censored.
    pub restriction: Vec<f64>,
}

pub trait Likelihood {
    fn evaluate(&self, x: &[f64]) -> Result<Evaluation>;

    fn is_restricted(&self) -> bool;

    /// Whether the data are normal and all observed, so that the likelihood is quadratic in the mean.
    fn is_gaussian(&self) -> bool;

    /// The step over which its slopes may be differenced.
    fn step(&self) -> f64;

    /// The exact, unrestricted log-likelihood of the user's data.
    fn log_likelihood(&self, x: &[f64]) -> Result<Estimate>;

    /// The slope and the negative Hessian of what `evaluate` leaves out of the exact likelihood, in
    /// the coefficients and the `active` coordinates, whose `information` is given.
    fn correction(
        &self,
        _x: &[f64],
        _active: &[usize],
        _information: &Matrix,
    ) -> Result<Option<(Vec<f64>, Matrix)>> {
        Ok(None)
    }
}

/// A search for the zero of the slopes, plus a constant `tilt`.
///
/// Slopes that are averages over draws are not quite those of the value. Close to the maximum the
/// difference would stall a line search, so there a step is judged by the slopes at its two ends.
pub struct Climb<'a> {
    likelihood: &'a dyn Likelihood,
    tilt: &'a [f64],
    /// The latest point that the search accepted, and the latest that it tried.
    accepted: Option<Visited>,
    tried: Option<Visited>,
}

struct Visited {
    x: Vec<f64>,
    value: f64,
    slope: Vec<f64>,
    /// The value that the search was told.
    reported: f64,
}

impl<'a> Climb<'a> {
    /// An empty `tilt` is zero.
    pub fn new(likelihood: &'a dyn Likelihood, tilt: &'a [f64]) -> Self {
        Self {
            likelihood,
            tilt,
            accepted: None,
            tried: None,
        }
    }

    pub fn run(mut self, search: &Search, x: &[f64], curvature: Matrix) -> Result<Maximum> {
        search.maximise(&mut self, x, curvature)
    }
}

impl Objective for Climb<'_> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        let Evaluation {
            value, mut slope, ..
        } = self.likelihood.evaluate(x)?;
        let value = value + dot(self.tilt, x);
        add_multiple(&mut slope, 1.0, self.tilt);
        let slack = if self.likelihood.is_gaussian() {
            ROUNDING
        } else {
            SLACK
        };
        let reported = self.accepted.as_ref().map_or(0.0, |from| {
            let term = |i: usize| 0.5 * (slope[i] + from.slope[i]) * (x[i] - from.x[i]);
            let (by_slopes, gain) = ((0..x.len()).map(term).sum::<f64>(), value - from.value);
            from.reported + by_slopes.max(gain - slack).min(gain + slack)
        });
        self.tried = Some(Visited {
            x: x.to_vec(),
            value,
            slope,
            reported,
        });
        Ok(reported)
    }

    fn gradient(&mut self, _x: &[f64]) -> Result<Vec<f64>> {
        self.accepted = self.tried.take();
        Ok(self
            .accepted
            .as_ref()
            .expect("a value came first")
            .slope
            .clone())
    }
}

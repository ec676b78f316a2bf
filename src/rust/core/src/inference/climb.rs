//! The one climb on a likelihood: a search for the zero of its slopes, plus those of an added term.
//!
//! The term is a correction towards the exact likelihood, or a spring that holds some quantity.

use super::likelihood::{Evaluation, Likelihood, Wanted};
use crate::error::Result;
use crate::linalg::{Matrix, add_multiple};
use crate::optimise::{Maximum, Objective, Search};

/// How far a value may differ from the integral of the slopes, if either is an approximation.
const SLACK: f64 = 0.5;
/// The same for rounding alone.
const ROUNDING: f64 = 1e-6;

/// The value and slopes of a term at `x`.
pub type Added<'a> = &'a dyn Fn(&[f64]) -> (f64, Vec<f64>);

pub fn nothing_added(_x: &[f64]) -> (f64, Vec<f64>) {
    (0.0, Vec::new())
}

/// The maximum from `x`, given a guess of the negative Hessian, and the likelihood alone there.
pub fn climb(
    likelihood: &mut impl Likelihood,
    added: Added,
    search: &Search,
    x: &[f64],
    curvature: Matrix,
) -> Result<(Maximum, Evaluation)> {
    let mut objective = Climb {
        likelihood,
        added,
        accepted: None,
        tried: None,
    };
    let maximum = search.maximise(&mut objective, x, curvature)?;
    let reached = objective.accepted.expect("a search accepts its start");
    Ok((maximum, reached.alone))
}

/// Slopes that are averages over draws are not quite those of the value. Close to the maximum the
/// difference would stall a line search, so there a step is judged by the slopes at its two ends.
struct Climb<'a, L> {
    likelihood: &'a mut L,
    added: Added<'a>,
    /// The latest point that the search accepted, and the latest that it tried.
    accepted: Option<Visited>,
    tried: Option<Visited>,
}

struct Visited {
    x: Vec<f64>,
    alone: Evaluation,
    value: f64,
    slope: Vec<f64>,
    /// The value that the search was told.
    reported: f64,
}

impl<L: Likelihood> Objective for Climb<'_, L> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        let alone = self.likelihood.evaluate(x, Wanted::Slopes)?;
        let (added, added_slope) = (self.added)(x);
        let (value, mut slope) = (alone.value + added, alone.slope.clone());
        add_multiple(&mut slope, 1.0, &added_slope);
        let slack = match self.likelihood.manner().is_gaussian {
            true => ROUNDING,
            false => SLACK,
        };
        let reported = self.accepted.as_ref().map_or(0.0, |from| {
            let term = |i: usize| 0.5 * (slope[i] + from.slope[i]) * (x[i] - from.x[i]);
            let (by_slopes, gain) = ((0..x.len()).map(term).sum::<f64>(), value - from.value);
            from.reported + by_slopes.max(gain - slack).min(gain + slack)
        });
        self.tried = Some(Visited {
            x: x.to_vec(),
            alone,
            value,
            slope,
            reported,
        });
        Ok(if value.is_finite() { reported } else { value })
    }

    fn gradient(&mut self, _x: &[f64]) -> Result<Vec<f64>> {
        self.accepted = self.tried.take();
        let accepted = self.accepted.as_ref().expect("a value came first");
        Ok(accepted.slope.clone())
    }
}

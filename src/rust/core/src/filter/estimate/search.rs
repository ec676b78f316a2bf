//! The climbs from each start to a maximum of the exact likelihood, or with random effects, of that
//! of propagation.

use super::likelihood::Likelihood;
use super::pooled::Way;
use super::start::starts;
use crate::error::{Error, Result};
use crate::linalg::{Matrix, from_spectrum, symmetric_eigen};
use crate::optimise::{Maximum, Objective, Search, jacobian};

/// The expected gains at which searches stop.
pub const TOLERANCE: f64 = 1e-7;
pub const ROUGH_TOLERANCE: f64 = 3e-3;
const MOST_ITERATIONS: usize = 300;
/// The step of the differences of gradients that give the information.
pub const INFORMATION_STEP: f64 = 1e-3;
/// Maxima whose heights differ by less are one.
const SAME_HEIGHT: f64 = 1e-4;
/// Those this far below the best are dropped. Propagation errs by far less between maxima.
const MARGIN: f64 = 1.0;

/// The distinct maxima, best first.
pub fn maxima(likelihood: &Likelihood, tolerance: f64) -> Result<Vec<Maximum>> {
    let (mut found, mut failure) = (Vec::<Maximum>::new(), Error::Internal("no start".into()));
    for start in starts(likelihood)? {
        let is_new = |new: &Maximum| {
            found
                .iter()
                .all(|old| (old.value - new.value).abs() > SAME_HEIGHT)
        };
        match from_start(likelihood, &start, tolerance) {
            Ok(maximum) if is_new(&maximum) => found.push(maximum),
            Ok(_) => {}
            Err(error) => failure = error,
        }
        likelihood.problem.pace.check()?;
    }
    found.sort_by(|a, b| b.value.total_cmp(&a.value));
    let best = found.first().ok_or(failure)?.value;
    found.retain(|own| own.value > best - MARGIN);
    Ok(found)
}

/// The likelihood with its coordinates multiplied by `stretch`, which brings the curvature near one
/// for any number of trials.
struct Stretched<'a> {
    likelihood: &'a Likelihood<'a>,
    stretch: f64,
    gradient: Vec<f64>,
}

impl Objective for Stretched<'_> {
    fn value(&mut self, point: &[f64]) -> Result<f64> {
        let point = times(point, 1.0 / self.stretch);
        let (value, gradient) = self.likelihood.evaluate(&point, Way::Propagation)?;
        self.gradient = times(&gradient, 1.0 / self.stretch);
        Ok(value)
    }

    fn gradient(&mut self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(self.gradient.clone())
    }
}

fn times(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

fn from_start(likelihood: &Likelihood, start: &[f64], tolerance: f64) -> Result<Maximum> {
    let stretch = (likelihood.problem.trials.len() as f64).sqrt();
    let gradient_at = |x: &[f64]| Ok(likelihood.evaluate(x, Way::Propagation)?.1);
    let at_start = gradient_at(start)?;
    let slopes = jacobian(gradient_at, start, INFORMATION_STEP, Some(&at_start))?;
    let information: Matrix = (&slopes + slopes.transpose()) * -0.5;
    let (values, vectors) = symmetric_eigen(information.as_ref())?;
    let curvature = from_spectrum(&vectors, |k| values[k].abs().max(1.0) / stretch.powi(2));

    let bounds = likelihood.whole_bounds().into_iter();
    let search = Search {
        bounds: bounds.map(|(a, b)| (stretch * a, stretch * b)).collect(),
        tolerance,
        trusts_curvature: false,
        max_iterations: MOST_ITERATIONS,
        max_step: stretch,
    };
    let mut objective = Stretched {
        likelihood,
        stretch,
        gradient: Vec::new(),
    };
    let maximum = search.maximise(&mut objective, &times(start, stretch), curvature)?;
    Ok(Maximum {
        point: times(&maximum.point, 1.0 / stretch),
        curvature: maximum.curvature * stretch.powi(2),
        ..maximum
    })
}

//! The searches: from a start, and from propagation's maximum to the exact one.

use super::likelihood::Likelihood;
use super::pooled::Way;
use crate::error::Result;
use crate::filter::effects::Rule;
use crate::latent::Standing;
use crate::linalg::{Matrix, from_spectrum, symmetric_eigen};
use crate::optimise::{Maximum, Objective, Search, jacobian};

/// The expected gains at which searches stop. Quadrature's gradient is the less precise.
pub const TOLERANCE: f64 = 1e-7;
pub const ROUGH_TOLERANCE: f64 = 3e-3;
const FINISHING_TOLERANCE: f64 = 3e-5;
const MOST_ITERATIONS: usize = 300;
/// The step of the differences of gradients that give the information.
const INFORMATION_STEP: f64 = 1e-3;

/// How the likelihood at the maximum was found.
#[derive(Debug, Clone, Copy, Default)]
pub struct Accuracy {
    pub by_quadrature: bool,
    /// Whether some cluster has only the likelihood of propagation.
    pub unchecked: bool,
    /// The sum over the clusters of the gap between their last two rules.
    pub gap: f64,
}

/// The likelihood with its coordinates multiplied by `stretch`, which brings the curvature near one
/// for any number of trials.
struct Climb<'a> {
    likelihood: &'a Likelihood<'a>,
    standing: &'a Standing,
    way: Way<'a>,
    stretch: f64,
    gradient: Vec<f64>,
}

impl Objective for Climb<'_> {
    fn value(&mut self, point: &[f64]) -> Result<f64> {
        let point = times(point, 1.0 / self.stretch);
        let (value, gradient) = self.likelihood.evaluate(&point, self.way)?;
        self.gradient = times(&gradient, 1.0 / self.stretch);
        Ok(value)
    }

    fn gradient(&mut self, _: &[f64]) -> Result<Vec<f64>> {
        Ok(self.gradient.clone())
    }
}

impl<'a> Climb<'a> {
    fn new(likelihood: &'a Likelihood, standing: &'a Standing, way: Way<'a>) -> Self {
        Self {
            likelihood,
            standing,
            way,
            stretch: (likelihood.problem.trials.len() as f64).sqrt(),
            gradient: Vec::new(),
        }
    }

    /// `curvature` is in stretched coordinates, as that of the result is.
    fn run(mut self, start: &[f64], curvature: Matrix, tolerance: f64) -> Result<Maximum> {
        let (stretch, bounds) = (self.stretch, self.standing.bounds_from(start).into_iter());
        let search = Search {
            bounds: bounds.map(|(a, b)| (stretch * a, stretch * b)).collect(),
            tolerance,
            max_iterations: MOST_ITERATIONS,
            max_step: stretch,
        };
        let mut maximum = search.maximise(&mut self, &times(start, stretch), curvature)?;
        maximum.point = times(&maximum.point, 1.0 / stretch);
        Ok(maximum)
    }
}

fn times(values: &[f64], factor: f64) -> Vec<f64> {
    values.iter().map(|value| factor * value).collect()
}

pub fn from_start(
    likelihood: &Likelihood,
    standing: &Standing,
    start: &[f64],
    tolerance: f64,
) -> Result<Maximum> {
    let climb = Climb::new(likelihood, standing, Way::Propagation);
    let at_start = likelihood.evaluate(start, climb.way)?.1;
    let information = information(likelihood, start, Some(&at_start))?;
    let (values, vectors) = symmetric_eigen(information.as_ref())?;
    let curvature = from_spectrum(&vectors, |k| {
        values[k].abs().max(1.0) / climb.stretch.powi(2)
    });
    climb.run(start, curvature, tolerance)
}

/// Moves from the maximum of propagation to that of the best rule for each cluster.
pub fn finish(
    likelihood: &Likelihood,
    standing: &Standing,
    found: Maximum,
) -> Result<(Maximum, Accuracy)> {
    if likelihood.terms.is_empty() {
        return Ok((found, Accuracy::default()));
    }
    let (pool, memory) = (&likelihood.pool, likelihood.problem.memory);
    let choices = pool.map(&likelihood.setting(&found.point)?, |number, group| {
        let guide = pool.propagate(number, group)?;
        Ok((group.choose_rule(&guide, memory)?, guide.converged))
    })?;
    let rules: Vec<Rule> = choices.iter().map(|((rule, _), _)| *rule).collect();
    let accuracy = Accuracy {
        by_quadrature: rules.iter().any(|rule| *rule != Rule::Normal),
        unchecked: rules.contains(&Rule::Unchecked),
        gap: choices.iter().map(|((_, gap), _)| gap).sum(),
    };
    let converged = found.converged && choices.iter().all(|(_, converged)| *converged);
    let mut maximum = match rules.iter().any(|rule| matches!(rule, Rule::Nodes(_))) {
        true => Climb::new(likelihood, standing, Way::Rules(&rules)).run(
            &found.point,
            found.curvature,
            FINISHING_TOLERANCE,
        )?,
        false => found,
    };
    maximum.converged &= converged;
    Ok((maximum, accuracy))
}

/// Minus the Hessian, by central differences of the gradient; or by cheaper forward differences,
/// given the `gradient` at `point`.
pub fn information(
    likelihood: &Likelihood,
    point: &[f64],
    gradient: Option<&[f64]>,
) -> Result<Matrix> {
    let gradient_at = |x: &[f64]| Ok(likelihood.evaluate(x, Way::Propagation)?.1);
    let slopes = jacobian(gradient_at, point, INFORMATION_STEP, gradient)?;
    let size = point.len();
    Ok(Matrix::from_fn(size, size, |i, j| {
        -0.5 * (slopes[(i, j)] + slopes[(j, i)])
    }))
}

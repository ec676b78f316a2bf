//! The restricted or full likelihood of any [`Problem`], however its rows are joined.
//!
//! Expectation propagation gives the slopes, and importance sampling their correction.

use super::curvature::Joint;
use super::fit::points_for;
use super::likelihood::{Evaluation, Likelihood};
use super::propagation::Site;
use super::search::{FINE, Problem};
use super::{Fit, Mean, MeanPrior, Regression, SmallSample, conclude};
use crate::covariance::Covariance;
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, apply, product};
use crate::optimise::central_gradient;
use crate::truncated::{Estimate, Points};
use std::cell::RefCell;

const STEP: f64 = 5e-4;
/// Tight, since the slopes are differenced over that step.
const SITE_TOLERANCE: f64 = 1e-7;

struct Propagated<'a> {
    problem: Problem<'a>,
    is_restricted: bool,
    /// The latest, from which the next evaluation starts.
    sites: RefCell<Vec<Site>>,
    points: Points,
}

/// The fit of `problem`, by the restricted likelihood if asked, with its small-sample inference.
pub fn fit_joined(problem: Problem, is_restricted: bool) -> Result<(Fit, SmallSample)> {
    let first = problem.data.n_coefficients();
    let mut prior = MeanPrior::flat(first);
    prior.is_integrated = is_restricted;
    let peak = problem.peaks(&prior, &|_| 0.0)?.swap_remove(0);
    let likelihood = Propagated {
        problem,
        is_restricted,
        sites: RefCell::new(peak.sites),
        points: points_for(problem),
    };
    let x = [peak.coefficients, peak.maximum.point].concat();
    let mut curvature = Matrix::zeros(x.len(), x.len());
    let (mut of_mean, _, _, mut of_coordinates) = curvature.split_at_mut(first, first);
    of_mean.copy_from(likelihood.evaluate(&x)?.information);
    of_coordinates.copy_from(peak.maximum.curvature);
    conclude(
        (&likelihood, &likelihood),
        problem.space,
        problem.data,
        x,
        curvature,
    )
}

impl Propagated<'_> {
    fn information(&self, covariance: &dyn Covariance, extra: &[f64]) -> Result<Cholesky> {
        let data = self.problem.data;
        let (factor, flat) = (
            covariance.factor(extra)?,
            MeanPrior::flat(data.n_coefficients()),
        );
        Ok(Regression::new(&*factor, data.design.as_ref(), &flat)?.information)
    }

    /// The slopes of minus half the log determinant of the information, under these sites.
    fn restriction(
        &self,
        point: &[f64],
        extra: &[f64],
        information: &Cholesky,
    ) -> Result<Vec<f64>> {
        let Problem {
            model, space, data, ..
        } = self.problem;
        let (parameters, directions) = (space.parameters(point), space.jacobian(point));
        let slopes = |values: &Matrix| {
            let scale = data.scale.abs();
            model.slopes(
                &parameters,
                directions.as_ref(),
                scale,
                extra,
                values.as_ref(),
            )
        };
        let mut whitened = data.design.clone();
        information.whiten(whitened.as_mut().transpose_mut());
        if let (Some(with), Some(without)) =
            (slopes(&whitened), slopes(&Matrix::zeros(data.n_rows(), 1)))
        {
            return Ok(with?.iter().zip(without?).map(|(a, b)| a - b).collect());
        }
        let value = |point: &[f64]| {
            Ok(-0.5
                * self
                    .information(&*self.problem.covariance(point)?, extra)?
                    .log_det())
        };
        central_gradient(value, point, STEP)
    }

    fn joint(&self, x: &[f64], active: &[usize]) -> Joint<'_> {
        Joint {
            problem: self.problem,
            point: x[self.problem.data.n_coefficients()..].to_vec(),
            active: active.to_vec(),
            sites: self.sites.borrow().clone(),
            points: &self.points,
        }
    }
}

impl Likelihood for Propagated<'_> {
    fn evaluate(&self, x: &[f64]) -> Result<Evaluation> {
        let (problem, data) = (self.problem, self.problem.data);
        let (coefficients, point) = x.split_at(data.n_coefficients());
        let mean = Mean::Known(coefficients);
        let (covariance, fitted) =
            problem.approximate(point, mean, &self.sites.borrow(), SITE_TOLERANCE)?;
        let extra = fitted.extra(data);
        let information = self.information(&*covariance, &extra)?;
        let (mut value, mut restriction) = (fitted.log_likelihood, vec![0.0; point.len()]);
        if self.is_restricted && !coefficients.is_empty() {
            value -= 0.5 * information.log_det();
            restriction = self.restriction(point, &extra, &information)?;
        }
        let mut slope = apply(data.design.transpose(), &fitted.solved.weights);
        let by_point = problem.gradient(&fitted, point, FINE)?;
        slope.extend(by_point.iter().zip(&restriction).map(|(a, b)| a + b));
        self.sites.replace(fitted.sites);
        Ok(Evaluation {
            value,
            slope,
            information: product(information.lower.as_ref(), information.lower.transpose()),
            restriction,
        })
    }

    fn is_restricted(&self) -> bool {
        self.is_restricted
    }

    fn is_gaussian(&self) -> bool {
        self.problem.data.censored.is_empty()
    }

    fn step(&self) -> f64 {
        STEP
    }

    fn log_likelihood(&self, x: &[f64]) -> Result<Estimate> {
        let data = self.problem.data;
        let mut estimate = self
            .joint(x, &[])
            .log_likelihood(&x[..data.n_coefficients()])?;
        estimate.value += data.log_jacobian();
        Ok(estimate)
    }

    fn correction(
        &self,
        x: &[f64],
        active: &[usize],
        information: &Matrix,
    ) -> Result<Option<(Vec<f64>, Matrix)>> {
        let joint = self.joint(x, active);
        let centre = joint.join(&x[..self.problem.data.n_coefficients()]);
        let correction = joint.correction(&centre, information)?;
        Ok(Some((correction.gradient, correction.curvature)))
    }
}

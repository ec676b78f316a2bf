//! The approximate likelihood of the coordinates alone, with the mean at its best for each.

use super::{Effort, Factored, Peak, Problem};
use crate::error::Result;
use crate::latent::approximation::{Approximation, Mean, MeanPrior, Site};
use crate::linalg::{Matrix, add_multiple, product};
use crate::optimise::{Objective, Search, uniform_curvature};
use crate::parallel::ParallelMap;

/// The step over which gradients are differenced.
const CURVATURE_STEP: f64 = 0.05;
/// What a climb assumes of every coordinate at first. The true curvature far from a maximum is much
/// steeper than there, and BFGS is slow to unlearn one that is too steep.
const FIRST_CURVATURE: f64 = 2.0;

/// The approximate log-likelihood plus the log priors, at the best mean for each point.
pub(in crate::latent) struct Concentrated<'a> {
    problem: Problem<'a>,
    pub prior: &'a MeanPrior,
    effort: Effort,
    sites: Vec<Site>,
    latest: Option<Visited>,
    /// The value at the last point whose gradient a search asked for.
    accepted: f64,
}

struct Visited {
    point: Vec<f64>,
    value: f64,
    fitted: Approximation,
    gradient: Option<Vec<f64>>,
}

impl<'a> Concentrated<'a> {
    pub fn new(
        problem: Problem<'a>,
        prior: &'a MeanPrior,
        effort: Effort,
        sites: Vec<Site>,
    ) -> Self {
        Self {
            problem,
            prior,
            effort,
            sites,
            latest: None,
            accepted: f64::NEG_INFINITY,
        }
    }

    pub fn with_effort(self, effort: Effort) -> Self {
        Self { effort, ..self }
    }

    pub fn climb(mut self, start: &[f64], curvature: Option<Matrix>) -> Result<Peak> {
        let curvature =
            curvature.unwrap_or_else(|| uniform_curvature(start.len(), FIRST_CURVATURE));
        let search = Search {
            bounds: self.problem.space.bounds(),
            trusts_curvature: false,
            tolerance: self.effort.gain_tolerance,
            max_iterations: 200,
            max_step: 1.0,
        };
        let mut maximum = search.maximise(&mut self, start, curvature)?;
        let fitted = self.fitted_at(&maximum.point)?;
        maximum.converged &= fitted.converged;
        let regression = fitted.solved.regression.as_ref();
        let root = &regression.expect("the mean was unknown").information.lower;
        Ok(Peak {
            maximum,
            sites: fitted.sites.clone(),
            coefficients: fitted.solved.coefficients.clone(),
            information: product(root.as_ref(), root.transpose()),
        })
    }

    /// The negative Hessian, by forward differences of the gradient.
    pub fn curvature_at(&mut self, point: &[f64]) -> Result<Matrix> {
        let centre = self.gradient(point)?;
        let column = |index: usize| {
            let mut moved = point.to_vec();
            moved[index] += CURVATURE_STEP;
            Concentrated::new(self.problem, self.prior, self.effort, self.sites.clone())
                .gradient(&moved)
        };
        let columns = (0..point.len())
            .par_map(column)
            .collect::<Result<Vec<_>>>()?;
        let change = |i: usize, j: usize| (centre[i] - columns[j][i]) / CURVATURE_STEP;
        Ok(Matrix::from_fn(point.len(), point.len(), |i, j| {
            0.5 * (change(i, j) + change(j, i))
        }))
    }

    /// The value alone.
    pub fn height(&mut self, point: &[f64]) -> Result<f64> {
        Ok(self.visit(point, f64::INFINITY)?.value)
    }

    fn fitted_at(&mut self, point: &[f64]) -> Result<&Approximation> {
        Ok(&self.visit(point, f64::INFINITY)?.fitted)
    }

    /// The gradient is cheapest together with the value, and is found unless that is `below` this.
    fn visit(&mut self, point: &[f64], below: f64) -> Result<&Visited> {
        let serves =
            |own: &Visited| own.point == point && (own.gradient.is_some() || own.value < below);
        let known = self.latest.take().filter(serves);
        let visited = known.map_or_else(|| self.evaluate(point, below), Ok)?;
        if visited.fitted.converged {
            self.sites.clone_from(&visited.fitted.sites);
        }
        Ok(self.latest.insert(visited))
    }

    fn evaluate(&self, point: &[f64], below: f64) -> Result<Visited> {
        let (problem, effort) = (self.problem, self.effort);
        let work = |at: Factored| {
            let value = at.fitted.log_likelihood
                + self.prior.log_density(&at.fitted.solved.coefficients)
                + problem.space.log_prior(point);
            if value < below {
                return Ok((value, None));
            }
            let mut gradient = problem.gradient(at, effort)?;
            add_multiple(&mut gradient, 1.0, &problem.space.prior_slopes(point));
            Ok((value, Some(gradient)))
        };
        let (mean, start) = (
            Mean::Unknown(self.prior),
            (&self.sites[..], effort.site_tolerance),
        );
        let (fitted, (value, gradient)) = problem.with_approximation((point, mean), start, work)?;
        Ok(Visited {
            point: point.to_vec(),
            value,
            fitted,
            gradient,
        })
    }
}

impl Objective for Concentrated<'_> {
    fn value(&mut self, point: &[f64]) -> Result<f64> {
        Ok(self.visit(point, self.accepted)?.value)
    }

    fn gradient(&mut self, point: &[f64]) -> Result<Vec<f64>> {
        let visited = self.visit(point, f64::NEG_INFINITY)?;
        let (value, gradient) = (visited.value, visited.gradient.clone());
        self.accepted = value;
        Ok(gradient.expect("no value is below minus infinity"))
    }
}

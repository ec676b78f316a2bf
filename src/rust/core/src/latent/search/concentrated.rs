//! The approximate likelihood of the coordinates alone, with the mean at its best for each.

use super::{Effort, Factored, Peak, Problem};
use crate::error::Result;
use crate::latent::approximation::{Approximation, Mean, MeanPrior, Site};
use crate::linalg::{Matrix, add_multiple, product};
use crate::optimise::{Objective, Search};
use crate::parallel::ParallelMap;

/// The step over which gradients are differenced.
const CURVATURE_STEP: f64 = 0.05;
/// A climb first takes each coordinate's curvature as this power of its slope, and no less than
/// `LEAST_CURVATURE`. The true one far from a maximum is too steep, which BFGS is slow to unlearn.
/// These only change how many steps it takes.
const POWER_OF_SLOPE: f64 = 0.75;
const LEAST_CURVATURE: f64 = 2.0;

/// The approximate log-likelihood plus the log priors, at the best mean for each point.
pub(in crate::latent) struct Concentrated<'a> {
    problem: Problem<'a>,
    pub prior: &'a MeanPrior,
    effort: Effort,
    sites: Vec<Site>,
    latest: Option<Visited>,
    /// The value at the last point whose gradient a search asked for.
    accepted: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Need {
    Value,
    Gradient,
    /// Whether the point is higher than the accepted one. If so a climb will want the gradient,
    /// which is cheapest together with the value.
    Step,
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
            accepted: None,
        }
    }

    pub fn with_effort(self, effort: Effort) -> Self {
        Self { effort, ..self }
    }

    pub fn climb(mut self, start: &[f64], curvature: Option<Matrix>) -> Result<Peak> {
        let curvature = curvature.map_or_else(|| self.first_curvature(start), Ok)?;
        let search = Search {
            bounds: self.problem.space.bounds(),
            trusts_curvature: false,
            tolerance: self.effort.gain_tolerance,
            max_iterations: 200,
            max_step: 1.0,
        };
        let mut maximum = search.maximise(&mut self, start, curvature)?;
        let Visited { fitted, value, .. } = self.visit(&maximum.point, Need::Value)?;
        maximum.value = *value;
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

    fn first_curvature(&mut self, start: &[f64]) -> Result<Matrix> {
        let mut curvature = Matrix::zeros(start.len(), start.len());
        for (i, slope) in self.gradient(start)?.into_iter().enumerate() {
            curvature[(i, i)] = slope.abs().powf(POWER_OF_SLOPE).max(LEAST_CURVATURE);
        }
        Ok(curvature)
    }

    /// The value alone.
    pub fn height(&mut self, point: &[f64]) -> Result<f64> {
        Ok(self.visit(point, Need::Value)?.value)
    }

    fn visit(&mut self, point: &[f64], need: Need) -> Result<&Visited> {
        let serves = |own: &Visited| match need {
            _ if own.point != point => false,
            Need::Value => own.fitted.doubt == 0.0,
            Need::Gradient => own.gradient.is_some(),
            Need::Step => true,
        };
        let known = self.latest.take().filter(serves);
        let visited = known.map_or_else(|| self.evaluate(point, need), Ok)?;
        if visited.fitted.converged {
            self.sites.clone_from(&visited.fitted.sites);
        }
        Ok(self.latest.insert(visited))
    }

    fn evaluate(&self, point: &[f64], need: Need) -> Result<Visited> {
        let (problem, effort) = (self.problem, self.effort);
        let log_prior = problem.space.log_prior(point);
        let rival = self.accepted.filter(|_| need == Need::Step);
        let work = |at: Factored| {
            let value = at.fitted.log_likelihood - at.fitted.doubt
                + self.prior.log_density(&at.fitted.solved.coefficients)
                + log_prior;
            if need == Need::Value || rival.is_some_and(|rival| value < rival) {
                return Ok((value, None));
            }
            let mut gradient = problem.gradient(at, effort)?;
            add_multiple(&mut gradient, 1.0, &problem.space.prior_slopes(point));
            Ok((value, Some(gradient)))
        };
        let mut stop = effort.sites;
        stop.rival = rival.map(|rival| rival - log_prior);
        let (mean, start) = (Mean::Unknown(self.prior), (&self.sites[..], stop));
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
        Ok(self.visit(point, Need::Step)?.value)
    }

    fn gradient(&mut self, point: &[f64]) -> Result<Vec<f64>> {
        let visited = self.visit(point, Need::Gradient)?;
        let (value, gradient) = (visited.value, visited.gradient.clone());
        self.accepted = Some(value);
        Ok(gradient.expect("it was needed"))
    }
}

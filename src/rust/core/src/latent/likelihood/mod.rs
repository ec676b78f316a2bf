//! The restricted or full likelihood of any [`Problem`], however its rows are joined.
//!
//! Expectation propagation gives the slopes, and importance sampling their correction. If the space
//! has priors, they are part of every value but the reported one.

mod correction;
mod directions;
mod divided;
mod small_sample;

pub use divided::{Divided, Divisible};
pub use small_sample::{Errors, completed, conclude_with_errors, design_degrees};

use super::approximation::{Approximation, Site, initial_sites};
use super::search::{Effort, FINE, Factored, Problem};
use super::{Data, MANY_CENSORED, Mean, MeanPrior, Regression};
use crate::covariance::{Covariance, Factor};
use crate::error::{Result, unless_infeasible};
use crate::inference::{
    Correction, Differences, Evaluation, Likelihood, Manner, MeanMap, Space, Start, Wanted,
};
use crate::linalg::{Cholesky, Matrix, add_multiple, apply, difference, product};
use crate::parallel::ParallelMap;
use crate::random::subseed;
use crate::runtime::Control;
use crate::truncated::{Estimate, Points, Proposal};
use std::sync::{Arc, OnceLock};

/// The step of the differences that give the information.
const CURVATURE_STEP: f64 = 0.02;
/// Slopes that neither sites nor differences blur allow a step so short that one side will do.
const EXACT_CURVATURE_STEP: f64 = 1e-4;
const BESIDE: Effort = Effort {
    forward_step: Some(1e-4),
    ..FINE
};
/// The sites only steer the sampler.
const SAMPLER_SITE_TOLERANCE: f64 = 1e-3;
const POINTS: usize = 256;
/// With many censored rows, so few points are tried first, with these fewest and most
/// randomisations.
const LIGHT_POINTS: usize = 32;
const LIGHT_COUNTS: (usize, usize) = (FEWEST_COUNT, 32);
/// The randomisations from which a standard error can be judged.
const FEWEST_COUNT: usize = 8;
const MOST_DIMENSIONS: usize = 512;
/// The standard error that the reported log-likelihood aims for.
const TARGET_ERROR: f64 = 0.01;
/// Draws of one censored row to spend on each difference, and at most on the reported figure.
const DIFFERENCE_BUDGET: usize = 120_000;
const REPORT_BUDGET: usize = 8_000_000;
const MOST_REPLICATES: usize = 16;
/// With many rows, a standard error is a short way, over which the gap between the two likelihoods
/// changes by less than its own size. A gap of this size then moves no estimate by as many errors.
const NEGLIGIBLE_GAP: f64 = 0.02;
/// With few rows, the gap is allowed to grow this many times over that way.
const GAP_GROWTH: f64 = 10.0;
const SEED: u64 = 1;

fn new_points(size: usize, data: &Data) -> Points {
    Points::new(size, data.censored.len().min(MOST_DIMENSIONS))
}

#[derive(Clone)]
pub struct Propagated<'a> {
    problem: Problem<'a>,
    is_restricted: bool,
    /// The latest, from which the next evaluation starts.
    sites: Vec<Site>,
    points: Arc<OnceLock<Points>>,
}

impl<'a> Propagated<'a> {
    pub fn new(problem: Problem<'a>, is_restricted: bool) -> Self {
        Self {
            problem,
            is_restricted,
            sites: initial_sites(problem.data),
            points: Arc::default(),
        }
    }

    fn approximate(
        &self,
        x: &[f64],
        tolerance: f64,
    ) -> Result<(Box<dyn Covariance>, Approximation)> {
        let (coefficients, point) = x.split_at(self.problem.data.n_coefficients());
        let mean = Mean::Known(coefficients);
        self.problem
            .approximate(point, mean, &self.sites, tolerance)
    }

    fn information(&self, factor: &dyn Factor) -> Result<Cholesky> {
        let data = self.problem.data;
        let flat = MeanPrior::flat(data.n_coefficients());
        Ok(Regression::new(factor, data.design.as_ref(), &flat)?.information)
    }

    fn describe(&self, at: Factored, wanted: Wanted) -> Result<Evaluation> {
        let (problem, data) = (self.problem, self.problem.data);
        let Factored { point, fitted, .. } = at;
        let effort = match wanted {
            Wanted::Value | Wanted::MeanSlopes => None,
            Wanted::SlopesBeside => Some(BESIDE),
            Wanted::Slopes => Some(FINE),
        };
        let mut found = Evaluation {
            value: fitted.log_likelihood + problem.space.log_prior(point),
            slope: apply(data.design.transpose(), &fitted.solved.weights),
            information: Matrix::zeros(0, 0),
            restriction: vec![0.0; point.len()],
            is_settled: fitted.converged,
        };
        let mut restricting = None;
        if (self.is_restricted || self.sites.is_empty()) && data.n_coefficients() > 0 {
            let root = self.information(at.factor)?;
            found.information = product(root.lower.as_ref(), root.lower.transpose());
            restricting = self.is_restricted.then_some(root);
        }
        found.value -= restricting
            .as_ref()
            .map_or(0.0, |root| 0.5 * root.log_det());
        if let Some(effort) = effort {
            let is_split =
                wanted == Wanted::Slopes && restricting.is_some() && !self.sites.is_empty();
            let kinds = [restricting.as_ref(), None]
                .into_iter()
                .take(1 + usize::from(is_split));
            // With the information, they are the restricted likelihood's under these sites.
            let each = kinds.par_map(|information| {
                problem.gradient_with(at, effort, &fitted.columns_under(data, information))
            });
            let mut slopes = each.collect::<Result<Vec<_>>>()?;
            if is_split {
                found.restriction = difference(&slopes[0], &slopes[1]);
            }
            let mut by_point = slopes.swap_remove(0);
            add_multiple(&mut by_point, 1.0, &problem.space.prior_slopes(point));
            found.slope.extend(by_point);
        }
        Ok(found)
    }

    fn replicates(&self, budget: usize) -> usize {
        budget / (self.problem.data.censored.len().max(1) * POINTS)
    }

    /// The exact log-likelihood in standard form, and the approximate one.
    fn both_likelihoods(
        &self,
        x: &[f64],
        estimate: impl Fn(&Proposal) -> Result<Estimate>,
    ) -> Result<(Estimate, f64)> {
        let Problem { data, control, .. } = self.problem;
        let (covariance, fitted) = self.approximate(x, SAMPLER_SITE_TOLERANCE)?;
        let value = fitted.log_likelihood;
        if data.censored.is_empty() {
            return Ok((Estimate { value, se: 0.0 }, value));
        }
        let mean = Mean::Known(&x[..data.n_coefficients()]);
        let proposal = fitted.proposal(&*covariance, data, mean, control)?;
        Ok((estimate(&proposal)?, value))
    }

    /// From as many of `counts` randomisations as the target error needs.
    fn estimate(&self, proposal: &Proposal, counts: (usize, usize), seed: u64) -> Result<Estimate> {
        let points = (self.points).get_or_init(|| new_points(POINTS, self.problem.data));
        proposal.estimate_within(points, TARGET_ERROR, counts, seed, self.problem.control)
    }

    /// The estimate to report.
    fn close_estimate(&self, proposal: &Proposal) -> Result<Estimate> {
        if self.sites.len() > MANY_CENSORED {
            let Problem { data, control, .. } = self.problem;
            let points = &new_points(LIGHT_POINTS, data);
            let light =
                proposal.estimate_within(points, TARGET_ERROR, LIGHT_COUNTS, SEED, control)?;
            if light.se <= TARGET_ERROR {
                return Ok(light);
            }
        }
        let most = self.replicates(REPORT_BUDGET).clamp(12, 256);
        self.estimate(proposal, (FEWEST_COUNT, most), SEED)
    }

    /// The same two from the same random numbers at every `x`.
    fn comparable_likelihoods(&self, x: &[f64]) -> Result<(f64, f64)> {
        let count = self.replicates(DIFFERENCE_BUDGET).clamp(1, MOST_REPLICATES);
        let (exact, approximate) = self.both_likelihoods(x, |own| {
            self.estimate(own, (count, count), subseed(SEED, 1))
        })?;
        Ok((exact.value, approximate))
    }
}

impl Likelihood for Propagated<'_> {
    fn mean(&self) -> MeanMap {
        self.problem.data.mean_map()
    }

    fn space(&self) -> &dyn Space {
        self.problem.space
    }

    fn control(&self) -> &Control {
        self.problem.control
    }

    fn manner(&self) -> Manner {
        Manner {
            is_restricted: self.is_restricted,
            is_gaussian: self.sites.is_empty(),
            gives_mean_curvature: self.sites.is_empty(),
            information_moves: !self.sites.is_empty(),
            differences: match self.sites.is_empty() && self.problem.model.has_slopes() {
                true => Differences::Forward(EXACT_CURVATURE_STEP),
                false => Differences::Central(CURVATURE_STEP),
            },
        }
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        let first = self.problem.data.n_coefficients();
        let mut prior = MeanPrior::flat(first);
        prior.is_integrated = self.is_restricted;
        let peaks = self.problem.peaks(&prior)?.into_iter();
        let starts = peaks.map(|peak| {
            let x = [peak.coefficients, peak.maximum.point].concat();
            let mut curvature = Matrix::zeros(x.len(), x.len());
            let (mut of_mean, _, _, mut of_coordinates) = curvature.split_at_mut(first, first);
            of_mean.copy_from(peak.information);
            of_coordinates.copy_from(peak.maximum.curvature);
            Start {
                likelihood: Self {
                    sites: peak.sites,
                    ..self.clone()
                },
                x,
                curvature,
                is_level: peak.maximum.converged,
            }
        });
        Ok(starts.collect())
    }

    fn evaluate(&mut self, x: &[f64], wanted: Wanted) -> Result<Evaluation> {
        let (coefficients, point) = x.split_at(self.problem.data.n_coefficients());
        let (fitted, found) = self.problem.with_approximation(
            (point, Mean::Known(coefficients)),
            (&self.sites, FINE.sites),
            |at| self.describe(at, wanted),
        )?;
        if fitted.converged {
            self.sites = fitted.sites;
        }
        Ok(found)
    }

    fn opposite(&self, other: &Self) -> Self {
        let pairs = self.sites.iter().zip(&other.sites);
        Self {
            sites: pairs.map(|(own, other)| own.opposite(*other)).collect(),
            ..self.clone()
        }
    }

    fn mean_curvature(&self, x: &[f64]) -> Result<Option<Matrix>> {
        let has_many = self.problem.data.n_coefficients() >= directions::MANY_COEFFICIENTS;
        has_many.then(|| self.curvature_of_mean(x)).transpose()
    }

    fn correction(
        &mut self,
        x: &[f64],
        active: &[usize],
        information: &Matrix,
    ) -> Result<Option<Correction>> {
        if self.sites.is_empty() || active.is_empty() {
            return Ok(None);
        }
        let gap = |offset: &[f64]| {
            let mut moved = x.to_vec();
            active
                .iter()
                .zip(offset)
                .for_each(|(&i, step)| moved[i] += step);
            let both = unless_infeasible(self.comparable_likelihoods(&moved))?;
            Ok(both.map_or(f64::NAN, |(exact, approximate)| exact - approximate))
        };
        let centre = gap(&vec![0.0; active.len()])?;
        let growth = match self.sites.len() > MANY_CENSORED {
            true => 1.0,
            false => GAP_GROWTH,
        };
        if growth * centre.abs() < NEGLIGIBLE_GAP {
            return Ok(None);
        }
        let rise = |offset: &[f64]| Ok(gap(offset)? - centre);
        let first = self.problem.data.n_coefficients();
        let Some(own) = self.gap_moves(x, information)? else {
            return correction::probe_gap(rise, information, first).map(Some);
        };
        let along = |offset: &[f64]| rise(&apply(own.moves.as_ref(), offset));
        let others = active.len() - first;
        let found = correction::probe_gap(along, &own.information, own.moves.ncols() - others)?;
        Ok(Some(own.widen_correction(found, others)))
    }

    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>> {
        // With many censored rows the sampler's noise outgrows what the gap changes by.
        if self.sites.is_empty() || self.sites.len() > MANY_CENSORED {
            return Ok(None);
        }
        let value = self.evaluate(x, Wanted::Value)?.value;
        let (exact, approximate) = self.comparable_likelihoods(x)?;
        Ok(Some(value + exact - approximate))
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        let mut estimate = self.both_likelihoods(x, |own| self.close_estimate(own))?.0;
        estimate.value += self.problem.data.log_jacobian();
        Ok(estimate)
    }
}

//! The likelihood near a maximum, in the mean's coefficients and the free coordinates together.

use super::propagation::{Approximation, Site};
use super::search::{Effort, FINE, Problem};
use super::{Mean, MeanPrior};
use crate::covariance::Covariance;
use crate::error::{Error, Result};
use crate::linalg::{Matrix, apply, dot, product, symmetric_eigen};
use crate::optimise::{Objective, Search};
use crate::random::subseed;
use crate::truncated::{Estimate, Points};
use rayon::prelude::*;

const HESSIAN: Effort = Effort {
    site_tolerance: 1e-4,
    gain_tolerance: 0.0,
    forward_step: Some(1e-4),
};
const HESSIAN_STEP: f64 = 0.02;
/// The standard error that the reported log-likelihood aims for.
const TARGET_ERROR: f64 = 0.01;
/// Draws of one censored row to spend on each difference, and at most on the reported figure.
const DIFFERENCE_BUDGET: usize = 120_000;
const REPORT_BUDGET: usize = 8_000_000;
const MOST_REPLICATES: usize = 16;
/// A probe moves at least so many standard errors, and between these distances in the coordinates.
const FEWEST_PROBED_ERRORS: f64 = 1.5;
const SHORTEST_PROBE: f64 = 0.04;
const LONGEST_PROBE: f64 = 0.5;
/// The correction changes the curvature along an axis by at most this share.
const MOST_BEND: f64 = 0.5;
const SEED: u64 = 1;

/// A function of `x`: the standard coefficients, then the coordinates listed in `active`.
#[derive(Clone)]
pub(super) struct Joint<'a> {
    pub problem: Problem<'a>,
    /// The values of the coordinates that are not active.
    pub point: Vec<f64>,
    pub active: Vec<usize>,
    pub sites: Vec<Site>,
    pub points: &'a Points,
}

/// A quadratic model of the exact log-likelihood less the approximate one.
pub(super) struct Correction {
    centre: Vec<f64>,
    pub gradient: Vec<f64>,
    pub curvature: Matrix,
    /// How far from the centre the model was probed, along each entry of `x`.
    reach: Vec<f64>,
    /// The same, in standard errors.
    pub probed_errors: f64,
}

/// How the gap between the likelihoods changes, a step to each side along one axis.
struct Probe {
    above: f64,
    below: f64,
}

impl Probe {
    /// One-sided beside a failure.
    fn slope(&self) -> f64 {
        let slopes = [0.5 * (self.above - self.below), self.above, -self.below];
        slopes.into_iter().find(|x| x.is_finite()).unwrap_or(0.0)
    }

    /// Noise must not undo the curvature that the approximation shows, which is `own`.
    fn bend(&self, own: f64) -> f64 {
        let (bend, most) = (-(self.above + self.below), MOST_BEND * own.abs());
        if bend.is_finite() {
            bend.clamp(-most, most)
        } else {
            0.0
        }
    }
}

/// In standard errors. With much data the probes reach further, to keep ahead of the noise.
fn probe_length(information: &Matrix, n_coefficients: usize) -> f64 {
    let coordinates = n_coefficients..information.nrows();
    let sharpest = coordinates.fold(0.0, |most, i| information[(i, i)].max(most));
    (SHORTEST_PROBE * f64::sqrt(sharpest)).max(FEWEST_PROBED_ERRORS)
}

impl Joint<'_> {
    pub fn join(&self, coefficients: &[f64]) -> Vec<f64> {
        coefficients
            .iter()
            .copied()
            .chain(self.active.iter().map(|&i| self.point[i]))
            .collect()
    }

    pub fn split<'x>(&self, x: &'x [f64]) -> (&'x [f64], Vec<f64>) {
        let (coefficients, coordinates) = x.split_at(self.problem.data.n_coefficients());
        let mut point = self.point.clone();
        self.active
            .iter()
            .zip(coordinates)
            .for_each(|(&i, &value)| point[i] = value);
        (coefficients, point)
    }

    fn approximate(
        &self,
        x: &[f64],
        tolerance: f64,
    ) -> Result<(Box<dyn Covariance>, Approximation)> {
        let (coefficients, point) = self.split(x);
        self.problem
            .approximate(&point, Mean::Known(coefficients), &self.sites, tolerance)
    }

    fn slope(&self, x: &[f64], fitted: &Approximation, effort: Effort) -> Result<Vec<f64>> {
        let by_point = self.problem.gradient(fitted, &self.split(x).1, effort)?;
        let mut slope = apply(self.problem.data.design.transpose(), &fitted.solved.weights);
        slope.extend(self.active.iter().map(|&i| by_point[i]));
        Ok(slope)
    }

    /// The negative Hessian of the approximate log-likelihood.
    pub fn information(&self, x: &[f64]) -> Result<Matrix> {
        let (n_coefficients, size) = (self.problem.data.n_coefficients(), x.len());
        let flat = MeanPrior::flat(n_coefficients);
        let (_, centre) =
            self.problem
                .approximate(&self.split(x).1, Mean::Unknown(&flat), &self.sites, 1.0)?;
        let rough = centre
            .solved
            .regression
            .expect("the mean was unknown")
            .information
            .lower;
        let column = |index: usize| {
            let step = if index < n_coefficients {
                0.1 / rough.row(index).norm_l2()
            } else {
                HESSIAN_STEP
            };
            // Beside the edge of the feasible region, a shorter step may still fit.
            let at = |shift: f64| {
                let mut moved = x.to_vec();
                moved[index] += shift;
                self.slope(
                    &moved,
                    &self.approximate(&moved, HESSIAN.site_tolerance)?.1,
                    HESSIAN,
                )
            };
            let difference = |step: f64| -> Result<Vec<f64>> {
                let (above, below) = rayon::join(|| at(step), || at(-step));
                Ok(below?
                    .iter()
                    .zip(above?)
                    .map(|(b, a)| (b - a) / (2.0 * step))
                    .collect())
            };
            match difference(step).or_else(|_| difference(step / 20.0)) {
                Err(Error::Interrupted) => Err(Error::Interrupted),
                result => Ok(result.unwrap_or_else(|_| vec![0.0; size])),
            }
        };
        let columns = (0..size)
            .into_par_iter()
            .map(column)
            .collect::<Result<Vec<_>>>()?;
        Ok(Matrix::from_fn(size, size, |i, j| {
            0.5 * (columns[i][j] + columns[j][i])
        }))
    }

    fn replicates(&self, budget: usize) -> usize {
        budget / (self.problem.data.censored.len().max(1) * self.points.size())
    }

    /// The exact log-likelihood, and the approximate one.
    fn both_likelihoods(
        &self,
        x: &[f64],
        counts: (usize, usize),
        seed: u64,
    ) -> Result<(Estimate, f64)> {
        let Problem { data, control, .. } = self.problem;
        let (covariance, fitted) = self.approximate(x, 1e-3)?;
        if data.censored.is_empty() {
            return Ok((
                Estimate {
                    value: fitted.log_likelihood,
                    se: 0.0,
                },
                fitted.log_likelihood,
            ));
        }
        let proposal =
            fitted.proposal(&*covariance, data, Mean::Known(self.split(x).0), control)?;
        let exact = proposal.estimate_within(self.points, TARGET_ERROR, counts, seed, control)?;
        Ok((exact, fitted.log_likelihood))
    }

    pub fn log_likelihood(&self, x: &[f64]) -> Result<Estimate> {
        let most = self.replicates(REPORT_BUDGET).clamp(12, 256);
        Ok(self.both_likelihoods(x, (12, most), SEED)?.0)
    }

    /// Probes the correction along the principal axes of `information`, under common random
    /// numbers. Its curvature is found along those axes only.
    pub fn correction(&self, x: &[f64], information: &Matrix) -> Result<Correction> {
        let first = self.problem.data.n_coefficients();
        let probed_errors = probe_length(information, first);
        let (axes, duals) = principal_steps(information, first, probed_errors)?;
        let (mut slopes, mut bent) = (Vec::new(), duals.clone());
        for (axis, probe) in self.probe_axes(x, &axes)?.into_iter().enumerate() {
            let step = axes.col_as_slice(axis);
            let bend = probe.bend(dot(step, &apply(information.as_ref(), step)));
            slopes.push(probe.slope());
            bent.col_as_slice_mut(axis)
                .iter_mut()
                .for_each(|entry| *entry *= bend);
        }
        Ok(Correction {
            centre: x.to_vec(),
            gradient: apply(duals.as_ref(), &slopes),
            curvature: product(bent.as_ref(), duals.transpose()),
            reach: (0..x.len()).map(|i| axes.row(i).norm_l2()).collect(),
            probed_errors,
        })
    }

    /// The exact log-likelihood less the approximate one; NaN where either fails.
    fn gap(&self, x: &[f64]) -> Result<f64> {
        let count = self.replicates(DIFFERENCE_BUDGET).clamp(1, MOST_REPLICATES);
        match self.both_likelihoods(x, (count, count), subseed(SEED, 1)) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            result => Ok(result.map_or(f64::NAN, |(exact, approximate)| exact.value - approximate)),
        }
    }

    fn probe_axes(&self, x: &[f64], axes: &Matrix) -> Result<Vec<Probe>> {
        let moved = |axis: usize, side: f64| -> Vec<f64> {
            let steps = x.iter().zip(axes.col_as_slice(axis));
            steps.map(|(x, step)| x + side * step).collect()
        };
        let sides = (0..x.len()).flat_map(|axis| [moved(axis, 1.0), moved(axis, -1.0)]);
        let places: Vec<Vec<f64>> = [x.to_vec()].into_iter().chain(sides).collect();
        let gaps = places.par_iter().map(|place| self.gap(place));
        let gaps = gaps.collect::<Result<Vec<f64>>>()?;
        let probe = |sides: &[f64]| Probe {
            above: sides[0] - gaps[0],
            below: sides[1] - gaps[0],
        };
        Ok(gaps[1..].chunks(2).map(probe).collect())
    }

    /// The maximum of the corrected likelihood near the correction's centre, and whether it was
    /// reached.
    pub fn polish(
        &mut self,
        correction: &Correction,
        information: &Matrix,
    ) -> Result<(Vec<f64>, bool)> {
        let limits = self.problem.space.bounds();
        let free = std::iter::repeat_n((f64::MIN, f64::MAX), self.problem.data.n_coefficients());
        let limits = free.chain(self.active.iter().map(|&i| limits[i]));
        let near = correction.centre.iter().zip(&correction.reach);
        let bounds = limits
            .zip(near)
            .map(|(limit, (x, reach))| (limit.0.max(x - reach), limit.1.min(x + reach)));
        let tolerance = if self.sites.is_empty() {
            1e-10
        } else {
            FINE.gain_tolerance
        };
        let search = Search {
            bounds: bounds.collect(),
            tolerance,
            max_iterations: 30,
            max_step: f64::MAX,
        };
        let mut objective = Corrected {
            joint: self,
            correction,
            latest: None,
        };
        let maximum = search.maximise(
            &mut objective,
            &correction.centre,
            information + &correction.curvature,
        )?;
        Ok((maximum.point, maximum.converged || self.sites.is_empty()))
    }
}

impl Correction {
    /// For data with nothing censored, whose approximation is exact.
    pub fn none(x: &[f64]) -> Self {
        let size = x.len();
        let curvature = Matrix::zeros(size, size);
        Self {
            centre: x.to_vec(),
            gradient: vec![0.0; size],
            curvature,
            reach: vec![0.1; size],
            probed_errors: f64::INFINITY,
        }
    }
}

/// Steps along the principal axes, as columns, and the transpose of their inverse.
///
/// A step is `errors` standard errors, but moves the coordinates by at most `LONGEST_PROBE`, where the
/// correction is still nearly quadratic.
fn principal_steps(
    information: &Matrix,
    n_coefficients: usize,
    errors: f64,
) -> Result<(Matrix, Matrix)> {
    let size = information.nrows();
    let units: Vec<f64> = (0..size)
        .map(|i| information[(i, i)].abs().max(1e-12).sqrt())
        .collect();
    let scaled = Matrix::from_fn(size, size, |i, j| {
        information[(i, j)] / (units[i] * units[j])
    });
    let (values, vectors) = symmetric_eigen(scaled.as_ref())?;
    let length = |axis: usize| {
        let moves = (n_coefficients..size).map(|i| (vectors[(i, axis)] / units[i]).abs());
        (errors / values[axis].max(1e-8).sqrt()).min(LONGEST_PROBE / moves.fold(1e-300, f64::max))
    };
    let lengths: Vec<f64> = (0..size).map(length).collect();
    Ok((
        Matrix::from_fn(size, size, |i, j| vectors[(i, j)] * lengths[j] / units[i]),
        Matrix::from_fn(size, size, |i, j| vectors[(i, j)] / lengths[j] * units[i]),
    ))
}

struct Corrected<'a, 'b> {
    joint: &'b mut Joint<'a>,
    correction: &'b Correction,
    latest: Option<Approximation>,
}

impl Corrected<'_, '_> {
    /// The distance from the centre, and the curvature times it.
    fn offset(&self, x: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let offset: Vec<f64> = x
            .iter()
            .zip(&self.correction.centre)
            .map(|(x, c)| x - c)
            .collect();
        let bent = apply(self.correction.curvature.as_ref(), &offset);
        (offset, bent)
    }
}

impl Objective for Corrected<'_, '_> {
    fn value(&mut self, x: &[f64]) -> Result<f64> {
        let (_, fitted) = self.joint.approximate(x, FINE.site_tolerance)?;
        let (offset, bent) = self.offset(x);
        let value = fitted.log_likelihood + dot(&offset, &self.correction.gradient)
            - 0.5 * dot(&offset, &bent);
        self.joint.sites.clone_from(&fitted.sites);
        self.latest = Some(fitted);
        Ok(value)
    }

    fn gradient(&mut self, x: &[f64]) -> Result<Vec<f64>> {
        let slope = self
            .joint
            .slope(x, self.latest.as_ref().expect("a value came first"), FINE)?;
        let (_, bent) = self.offset(x);
        Ok((0..x.len())
            .map(|i| slope[i] + self.correction.gradient[i] - bent[i])
            .collect())
    }
}

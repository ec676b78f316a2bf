//! Maximum likelihood: search the approximation, correct it to the exact likelihood, and report.

use super::curvature::{Correction, Joint};
use super::propagation::initial_sites;
use super::search::{FINE, Peak, Problem, Profile};
use super::{Fit, Found, Mean, MeanPrior, Standing};
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, apply, dot, pick_block};
use crate::optimise::{Maximum, Objective};
use crate::truncated::Points;

const MOST_CORRECTIONS: usize = 4;
/// The information is found again after a move of so many standard errors.
const STALE_IF_EXACT: f64 = 1e-4;
const STALE_IF_CENSORED: f64 = 0.02;

pub(super) fn points_for(problem: Problem) -> Points {
    Points::new(256, problem.data.censored.len().min(512))
}

pub fn maximise_likelihood(problem: Problem) -> Result<Fit> {
    let (points, flat) = (
        points_for(problem),
        MeanPrior::flat(problem.data.n_coefficients()),
    );
    problem.control.plan(4);
    let peak = highest_exactly(problem, problem.peaks(&flat, &|_| 0.0)?, &points)?;
    problem.control.advance(1)?;
    let mut local = Local::new(problem, &peak, &points)?;
    let mut converged = peak.maximum.converged;
    if let Some((moved, standing)) = local.settle_on_bounds(&peak, &flat)? {
        converged = moved.maximum.converged;
        local = Local::with_standing(problem, &moved, &points, standing)?;
    }
    problem.control.advance(1)?;
    local.hold_flat_coordinates()?;
    converged &= local.polish()?;
    problem.control.advance(1)?;
    local.report(converged)
}

/// The likelihood and standard errors at estimates that were found some other way, and how many
/// standard errors they lie from the maximum, up to the reach of one correction.
pub fn assess(problem: Problem, coefficients: &[f64], point: &[f64]) -> Result<(Fit, f64)> {
    let (points, sites) = (points_for(problem), initial_sites(problem.data));
    let sites = problem
        .approximate(point, Mean::Known(coefficients), &sites, 1e-4)?
        .1
        .sites;
    let maximum = Maximum {
        point: point.to_vec(),
        value: 0.0,
        curvature: Matrix::zeros(0, 0),
        converged: true,
    };
    let mut local = Local::new(
        problem,
        &Peak {
            maximum,
            sites,
            coefficients: coefficients.to_vec(),
        },
        &points,
    )?;
    local.hold_flat_coordinates()?;
    let correction = local.correction()?;
    let (best, _) = local.joint.polish(&correction, &local.information)?;
    let distance = local.errors_to(&best);
    local.information += correction.curvature;
    Ok((local.report(true)?, distance))
}

fn highest_exactly(problem: Problem, mut peaks: Vec<Peak>, points: &Points) -> Result<Peak> {
    let mut best = (0, f64::NEG_INFINITY);
    for (index, peak) in peaks.iter().enumerate().filter(|_| peaks.len() > 1) {
        let joint = joint_at(problem, peak, points, Vec::new());
        match joint.log_likelihood(&peak.coefficients) {
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Ok(exact) if exact.value > best.1 => best = (index, exact.value),
            _ => {}
        }
    }
    Ok(peaks.swap_remove(best.0))
}

fn joint_at<'a>(
    problem: Problem<'a>,
    peak: &Peak,
    points: &'a Points,
    active: Vec<usize>,
) -> Joint<'a> {
    Joint {
        problem,
        point: peak.maximum.point.clone(),
        active,
        sites: peak.sites.clone(),
        points,
    }
}

/// The state of a fit around its maximum.
struct Local<'a> {
    joint: Joint<'a>,
    x: Vec<f64>,
    information: Matrix,
    standing: Standing,
}

impl<'a> Local<'a> {
    fn new(problem: Problem<'a>, peak: &Peak, points: &'a Points) -> Result<Self> {
        Self::with_standing(problem, peak, points, Standing::new(problem.space.bounds()))
    }

    fn with_standing(
        problem: Problem<'a>,
        peak: &Peak,
        points: &'a Points,
        mut standing: Standing,
    ) -> Result<Self> {
        standing.hold_reached(&peak.maximum.point);
        let joint = joint_at(problem, peak, points, standing.estimated());
        let x = joint.join(&peak.coefficients);
        Ok(Self {
            information: joint.information(&x)?,
            joint,
            x,
            standing,
        })
    }

    fn n_coefficients(&self) -> usize {
        self.joint.problem.data.n_coefficients()
    }

    /// The maximum with any loose coordinates on their bounds, if that changes their standing.
    fn settle_on_bounds(&self, peak: &Peak, flat: &MeanPrior) -> Result<Option<(Peak, Standing)>> {
        let problem = self.joint.problem;
        let profile = || Profile::new(problem, flat, &|_| 0.0, FINE, peak.sites.clone());
        let (mut point, mut standing) = (peak.maximum.point.clone(), self.standing.clone());
        let places = self.n_coefficients()..self.x.len();
        let information: Vec<f64> = places.map(|i| self.information[(i, i)]).collect();
        let loss = |point: &[f64]| Ok(peak.maximum.value - profile().value(point)?);
        if !standing.settle(&mut point, &information, loss)? {
            return Ok(None);
        }
        let moved = profile().climb_within(standing.bounds_from(&point), &point, None)?;
        Ok(Some((moved, standing)))
    }

    fn hold_flat_coordinates(&mut self) -> Result<()> {
        let first = self.n_coefficients();
        let kept = self.standing.hold_flat(self.information.as_ref(), first)?;
        self.information = pick_block(self.information.as_ref(), &kept);
        self.x = kept.iter().map(|&i| self.x[i]).collect();
        self.joint.active = self.standing.estimated();
        Ok(())
    }

    fn correction(&self) -> Result<Correction> {
        if self.joint.sites.is_empty() || self.x.is_empty() {
            return Ok(Correction::none(&self.x));
        }
        self.joint.correction(&self.x, &self.information)
    }

    /// The distance to `other`, in standard errors.
    fn errors_to(&self, other: &[f64]) -> f64 {
        let step: Vec<f64> = other.iter().zip(&self.x).map(|(a, b)| a - b).collect();
        dot(&step, &apply(self.information.as_ref(), &step))
            .abs()
            .sqrt()
    }

    /// Moves to the maximum of the exact likelihood, and says whether it got there.
    fn polish(&mut self) -> Result<bool> {
        for round in (0..MOST_CORRECTIONS).rev() {
            let correction = self.correction()?;
            let (moved, reached) = self.joint.polish(&correction, &self.information)?;
            let errors_moved = self.errors_to(&moved);
            let settled = errors_moved < 0.5 * correction.probed_errors;
            self.x = moved;
            let stale = match self.joint.sites.is_empty() {
                true => STALE_IF_EXACT,
                false => STALE_IF_CENSORED,
            };
            if errors_moved > stale {
                let information = self.joint.information(&self.x)?;
                if Cholesky::new(information.as_ref()).is_ok() {
                    self.information = information;
                }
            }
            if settled || round == 0 {
                let corrected = &self.information + correction.curvature;
                if Cholesky::new(corrected.as_ref()).is_ok() {
                    self.information = corrected;
                }
                return Ok(settled && reached);
            }
        }
        unreachable!("the last round returns")
    }

    fn report(self, converged: bool) -> Result<Fit> {
        let Problem { space, data, .. } = self.joint.problem;
        let (coefficients, point) = self.joint.split(&self.x);
        let mut log_likelihood = self.joint.log_likelihood(&self.x)?;
        log_likelihood.value += data.log_jacobian();
        let found = Found {
            mean: data.mean_at(coefficients),
            point,
            standing: &self.standing,
            covariance: Cholesky::new(self.information.as_ref())?.inverse(),
            log_likelihood,
            converged,
        };
        Ok(Fit {
            sites: self.joint.sites,
            ..found.report(space)
        })
    }
}

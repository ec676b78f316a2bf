//! Maximum likelihood: search the approximation, correct it to the exact likelihood, and report.

use super::curvature::{Correction, Joint};
use super::propagation::{Site, initial_sites};
use super::search::{FINE, Peak, Problem, Profile};
use super::{Data, Mean, MeanPrior, Space};
use crate::error::{Error, Result};
use crate::linalg::{
    Cholesky, Matrix, View, apply, dot, pick_block, product, sandwich, symmetric_eigen,
};
use crate::optimise::{Maximum, Objective};
use crate::truncated::{Estimate, Points};

/// A coordinate is held if its standard error would pass 10, which is its whole range or so.
const LEAST_INFORMATION: f64 = 0.01;
/// A bound is as good as the maximum if the log-likelihood there is within this.
pub(super) const LEVEL: f64 = 2e-3;
/// Only a coordinate with less information than this is tried at its bounds.
pub(super) const LOOSE_INFORMATION: f64 = 1.0;
const MOST_CORRECTIONS: usize = 4;
/// The information is found again after a move of so many standard errors.
const STALE_IF_EXACT: f64 = 1e-4;
const STALE_IF_CENSORED: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Status {
    Estimated,
    Fixed,
    OnBoundary,
    Undetermined,
}

pub struct Fit {
    /// The mean's coefficients, then every parameter of the model, in the user's units.
    pub estimates: Vec<f64>,
    pub status: Vec<Status>,
    /// Zero where fixed, and NaN where on a boundary or undetermined.
    pub covariance: Matrix,
    pub log_likelihood: Estimate,
    pub converged: bool,
    /// The coordinates, and what else further inference resumes from, in standard form.
    pub(super) point: Vec<f64>,
    pub(super) sites: Vec<Site>,
    pub(super) mean_covariance: Matrix,
}

/// A maximum in standard form.
pub(super) struct Found<'a> {
    pub coefficients: &'a [f64],
    pub point: Vec<f64>,
    /// Of each coordinate.
    pub status: &'a [Status],
    /// Of the coefficients, then the coordinates that are estimated.
    pub covariance: Matrix,
    pub log_likelihood: Estimate,
    pub converged: bool,
}

impl Found<'_> {
    /// The same in the user's units, by the delta method.
    pub fn report(self, space: &dyn Space, data: &Data) -> Fit {
        let (first, parameters) = (self.coefficients.len(), space.parameters(&self.point));
        let estimates = [data.restore_coefficients(self.coefficients), parameters].concat();
        let mut jacobian = Matrix::zeros(estimates.len(), self.covariance.nrows());
        jacobian
            .submatrix_mut(0, 0, first, first)
            .copy_from(data.coefficient_map());
        let by_coordinate = space.jacobian(&self.point);
        for (place, index) in (first..).zip(estimated(self.status)) {
            let own = jacobian.col_as_slice_mut(place);
            own[first..].copy_from_slice(by_coordinate.col_as_slice(index));
        }
        let mut covariance = sandwich(jacobian.as_ref(), self.covariance.as_ref());

        let mut status = vec![Status::Fixed; estimates.len()];
        status[..first].fill(Status::Estimated);
        for (parameter, &own) in space.free().into_iter().zip(self.status) {
            status[first + parameter] = own;
            if own != Status::Estimated {
                covariance.row_mut(first + parameter).fill(f64::NAN);
                covariance.col_mut(first + parameter).fill(f64::NAN);
            }
        }
        Fit {
            estimates,
            status,
            covariance,
            log_likelihood: self.log_likelihood,
            converged: self.converged,
            point: self.point,
            sites: Vec::new(),
            mean_covariance: self.covariance.submatrix(0, 0, first, first).to_owned(),
        }
    }
}

/// The coordinates that are estimated.
pub(super) fn estimated(status: &[Status]) -> Vec<usize> {
    (0..status.len())
        .filter(|&i| status[i] == Status::Estimated)
        .collect()
}

/// The information of the coordinates, with the `first` entries (the mean's) profiled out.
pub(super) fn profile_out_mean(information: View, first: usize) -> Result<Matrix> {
    let (of_mean, _, mixed, rest) = information.split_at(first, first);
    let mut explained = mixed.transpose().to_owned();
    Cholesky::new(of_mean)?.whiten(explained.as_mut());
    Ok(rest - product(explained.transpose(), explained.as_ref()))
}

/// The coordinate most involved in a flat direction, if there is one.
pub(super) fn flattest_coordinate(information: View, first: usize) -> Result<Option<usize>> {
    if information.nrows() == first {
        return Ok(None);
    }
    let (values, vectors) = symmetric_eigen(profile_out_mean(information, first)?.as_ref())?;
    let loading = |i: &usize| vectors[(*i, 0)].abs();
    let most = (0..values.len()).max_by(|a, b| loading(a).total_cmp(&loading(b)));
    Ok(most.filter(|_| values[0] <= LEAST_INFORMATION || values[0].is_nan()))
}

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
    if let Some((moved, status)) = local.settle_on_bounds(&peak, &flat)? {
        converged = moved.maximum.converged;
        local = Local::with_status(problem, &moved, &points, status)?;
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
    /// Of each coordinate.
    status: Vec<Status>,
}

impl<'a> Local<'a> {
    fn new(problem: Problem<'a>, peak: &Peak, points: &'a Points) -> Result<Self> {
        Self::with_status(
            problem,
            peak,
            points,
            vec![Status::Estimated; peak.maximum.point.len()],
        )
    }

    fn with_status(
        problem: Problem<'a>,
        peak: &Peak,
        points: &'a Points,
        mut status: Vec<Status>,
    ) -> Result<Self> {
        let places = peak.maximum.point.iter().zip(problem.space.bounds());
        for (status, (x, (lower, upper))) in status.iter_mut().zip(places) {
            if *status == Status::Estimated && (*x <= lower || *x >= upper) {
                *status = Status::OnBoundary;
            }
        }
        let active = estimated(&status);
        let joint = joint_at(problem, peak, points, active);
        let x = joint.join(&peak.coefficients);
        Ok(Self {
            information: joint.information(&x)?,
            joint,
            x,
            status,
        })
    }

    fn n_coefficients(&self) -> usize {
        self.joint.problem.data.n_coefficients()
    }

    /// On a log scale, a search for zero only crawls towards its bound. This moves each such
    /// coordinate there, and climbs again in the others.
    fn settle_on_bounds(
        &self,
        peak: &Peak,
        flat: &MeanPrior,
    ) -> Result<Option<(Peak, Vec<Status>)>> {
        let problem = self.joint.problem;
        let profile = || Profile::new(problem, flat, &|_| 0.0, FINE, peak.sites.clone());
        let (mut point, mut bounds) = (peak.maximum.point.clone(), problem.space.bounds());
        let mut status = self.status.clone();
        for (place, &index) in (self.n_coefficients()..).zip(&self.joint.active) {
            if self.information[(place, place)] > LOOSE_INFORMATION {
                continue;
            }
            let as_good = |bound: &f64| {
                let mut moved = point.clone();
                moved[index] = *bound;
                profile()
                    .value(&moved)
                    .is_ok_and(|value| value > peak.maximum.value - LEVEL)
            };
            match [bounds[index].0, bounds[index].1]
                .into_iter()
                .filter(as_good)
                .collect::<Vec<_>>()[..]
            {
                [] => continue,
                [bound] => (point[index], status[index]) = (bound, Status::OnBoundary),
                _ => status[index] = Status::Undetermined,
            }
            bounds[index] = (point[index], point[index]);
        }
        problem.control.check()?;
        if status == self.status {
            return Ok(None);
        }
        Ok(Some((
            profile().climb_within(bounds, &point, None)?,
            status,
        )))
    }

    /// Holds coordinates, the most involved first, until no direction is flat.
    fn hold_flat_coordinates(&mut self) -> Result<()> {
        let first = self.n_coefficients();
        while let Some(held) = flattest_coordinate(self.information.as_ref(), first)? {
            self.status[self.joint.active.remove(held)] = Status::Undetermined;
            let kept: Vec<usize> = (0..self.x.len()).filter(|&i| i != first + held).collect();
            self.information = pick_block(self.information.as_ref(), &kept);
            self.x.remove(first + held);
        }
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
            coefficients,
            point,
            status: &self.status,
            covariance: Cholesky::new(self.information.as_ref())?.inverse(),
            log_likelihood,
            converged,
        };
        Ok(Fit {
            sites: self.joint.sites,
            ..found.report(space, data)
        })
    }
}

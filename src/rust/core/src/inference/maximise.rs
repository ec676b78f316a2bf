//! The highest maximum of the exact likelihood.
//!
//! A family's own search gives the candidates. The highest is climbed on the fast likelihood, its
//! boundaries and flat directions are held, and it is then corrected to the exact maximum.

use super::boundaries::{Standing, Status};
use super::climb::{Added, climb, nothing_added};
use super::curvature::Curvature;
use super::likelihood::{Correction, Evaluation, Likelihood, Start, Wanted};
use crate::error::{Result, unless_infeasible};
use crate::linalg::{Cholesky, Matrix, apply, column_mut, difference, dot, flatten, pick_block};
use crate::optimise::Search;

/// A search stops when a step would gain less than this.
const GAUSSIAN_TOLERANCE: f64 = 1e-9;
const TOLERANCE: f64 = 1e-5;
const MOST_ITERATIONS: usize = 300;
/// A later candidate must be higher by this much, so that rounding never decides.
const CLEARLY_HIGHER: f64 = 1e-4;
const MOST_CORRECTIONS: usize = 4;
/// The information is found again after a move of so many standard errors.
const STALE_IF_GAUSSIAN: f64 = 3e-4;
const STALE: f64 = 0.02;
/// A slope of the restriction that is more than rounding.
const LEAST_PUSH: f64 = 0.01;
/// A fit has converged if it lies within this many standard errors of where Newton's step points.
const CONVERGED_WITHIN: f64 = 0.05;

/// What a search did, and where it stopped.
#[derive(Clone, Default)]
pub struct Record {
    /// The exact log-likelihood of each distinct maximum, if there were several to rank.
    pub candidates: Vec<f64>,
    /// The rounds of correction towards the exact likelihood.
    pub corrections: usize,
    /// The standard errors that Newton's method would still move.
    pub errors_left: f64,
    pub converged: bool,
}

/// A maximum, in standard form.
pub struct Summit<L> {
    pub likelihood: L,
    pub x: Vec<f64>,
    pub record: Record,
    pub(super) centre: Evaluation,
    pub(super) curvature: Curvature,
    pub(super) standing: Standing,
}

/// The maximum from the likelihood's own search.
pub fn maximise<L: Likelihood>(likelihood: &L) -> Result<Summit<L>> {
    let control = likelihood.control();
    control.plan(3);
    let (start, candidates) = highest(likelihood.search()?)?;
    control.advance(1)?;
    let mut summit = Summit::reach(start)?;
    summit.record.candidates = candidates;
    control.advance(1)?;
    Ok(summit)
}

/// The approximation errs by an amount that varies, so the exact likelihood ranks the maxima.
fn highest<L: Likelihood>(mut starts: Vec<Start<L>>) -> Result<(Start<L>, Vec<f64>)> {
    let (mut heights, mut best) = (Vec::<f64>::new(), 0);
    for start in starts.iter().filter(|_| starts.len() > 1) {
        let mut likelihood = start.likelihood.clone();
        let height = unless_infeasible(reported_height(&mut likelihood, &start.x))?;
        heights.push(height.map_or(f64::NEG_INFINITY, |height| height.value));
        if heights[heights.len() - 1] > heights[best] + CLEARLY_HIGHER {
            best = heights.len() - 1;
        }
    }
    Ok((starts.swap_remove(best), heights))
}

/// The exact log-likelihood of the user's data, restricted if the likelihood is.
pub(super) fn reported_height(
    likelihood: &mut impl Likelihood,
    x: &[f64],
) -> Result<crate::truncated::Estimate> {
    let mut estimate = likelihood.log_likelihood(x)?;
    if likelihood.manner().is_restricted {
        let information = likelihood.evaluate(x, Wanted::Value)?.information;
        let slopes = likelihood.mean().slopes;
        let volume = |j: usize| slopes[(j, j)].abs().ln() + crate::normal::LN_SQRT_2PI;
        estimate.value += (0..slopes.nrows()).map(volume).sum::<f64>()
            - 0.5 * Cholesky::new(information.as_ref())?.log_det();
    }
    Ok(estimate)
}

impl<L: Likelihood> Start<L> {
    /// A start at `x`, which is near a maximum. The `curvature` is found unless there is a guess.
    pub fn near(mut likelihood: L, x: &[f64], curvature: Option<Matrix>) -> Result<Self> {
        let mut measure = || {
            let centre = likelihood.evaluate(x, Wanted::Slopes)?;
            Curvature::rough(&likelihood, x, &centre)
        };
        Ok(Self {
            curvature: curvature.map_or_else(&mut measure, Ok)?,
            likelihood,
            x: x.to_vec(),
            is_level: true,
        })
    }
}

impl<L: Likelihood> Summit<L> {
    /// The exact maximum that a climb from `start` reaches.
    pub fn reach(start: Start<L>) -> Result<Self> {
        let mut summit = Self::of_approximation(start)?;
        summit.correct()?;
        Ok(summit)
    }

    /// The information at `x`, which was found some other way, with the standard errors by which it
    /// misses the maximum in its record.
    pub fn assess(mut likelihood: L, x: Vec<f64>) -> Result<Self> {
        let centre = likelihood.evaluate(&x, Wanted::Slopes)?;
        let (standing, size) = (Standing::new(likelihood.space().bounds()), x.len());
        let guess = Matrix::identity(size, size) * size as f64;
        let mut summit = Self::around(likelihood, (x, centre), standing, &guess)?;
        summit.hold_flat_coordinates()?;
        let correction = summit.correction(vec![0.0; size])?;
        summit.finish(&correction, &vec![0.0; size])?;
        Ok(summit)
    }

    /// Climbs the fast likelihood, and holds the coordinates that it cannot place. That is enough
    /// for degrees of freedom.
    pub fn of_approximation(start: Start<L>) -> Result<Self> {
        let Start {
            mut likelihood,
            mut x,
            mut curvature,
            mut is_level,
        } = start;
        let mut standing = Standing::new(likelihood.space().bounds());
        for is_last in [false, true] {
            let search = search_from(&likelihood, &standing, &x, is_level);
            let (top, centre) = climb(&mut likelihood, &nothing_added, &search, &x, curvature)?;
            let mut summit =
                Self::around(likelihood, (top.point, centre), standing, &top.curvature)?;
            if is_last || !summit.settle_on_bounds()? {
                summit.hold_flat_coordinates()?;
                return Ok(summit);
            }
            (likelihood, x, standing) = (summit.likelihood, summit.x, summit.standing);
            (curvature, is_level) = (top.curvature, false);
        }
        unreachable!("the last round returns")
    }

    /// The same with no coordinate on a boundary, for degrees of freedom. A variance that came out
    /// as zero is no better known than one that did not, yet on the boundary it would count as
    /// known.
    ///
    /// Each such coordinate gets a slope of one away from its bound, as far as its ordinary value.
    /// For a standard deviation, that is the penalty of Chung and others (2013), which moves it by
    /// about one standard error.
    pub fn off_boundaries(self) -> Result<Self> {
        if !self.standing.status.contains(&Status::OnBoundary) {
            return Ok(self);
        }
        let (first, curvature) = (self.n_coefficients(), self.curvature()?);
        let Self {
            mut likelihood,
            mut x,
            mut standing,
            ..
        } = self;
        let mut search = search_from(&likelihood, &standing, &x, false);
        let mut tilt = vec![0.0; x.len()];
        let ordinary = likelihood.space().starts().swap_remove(0);
        for ((i, status), inside) in (first..).zip(&mut standing.status).zip(ordinary) {
            if *status == Status::OnBoundary {
                search.bounds[i] = (x[i].min(inside), x[i].max(inside));
                (tilt[i], x[i], *status) = ((inside - x[i]).signum(), inside, Status::Estimated);
            }
        }
        let added: Added = &|x| (dot(x, &tilt), tilt.clone());
        let (top, centre) = climb(&mut likelihood, added, &search, &x, curvature)?;
        let mut summit = Self::around(likelihood, (top.point, centre), standing, &top.curvature)?;
        summit.hold_flat_coordinates()?;
        Ok(summit)
    }

    fn around(
        likelihood: L,
        (x, centre): (Vec<f64>, Evaluation),
        mut standing: Standing,
        guess: &Matrix,
    ) -> Result<Self> {
        standing.hold_reached(&x);
        let active = standing.active(x.len());
        Ok(Self {
            curvature: Curvature::new(&likelihood, (&x, &centre), &active, guess)?,
            record: Record::default(),
            likelihood,
            x,
            centre,
            standing,
        })
    }

    /// The number of coefficients, which come first in `x`.
    pub fn n_coefficients(&self) -> usize {
        self.x.len() - self.standing.status.len()
    }

    /// The entries of `x` that are estimated.
    pub fn active(&self) -> Vec<usize> {
        self.standing.active(self.x.len())
    }

    /// The observed information of the entries that are estimated.
    pub fn information(&self) -> Matrix {
        pick_block(self.curvature.hessian.as_ref(), &self.active())
    }

    /// Whether restricting has pushed a coordinate up to its bound, or onto a plateau, and pushes
    /// it still. A correlation that has merely reached one feels no such push.
    pub fn is_driven_off(&self) -> bool {
        let (first, bounds) = (self.n_coefficients(), self.likelihood.space().bounds());
        let is_off = |(index, slope): (usize, &f64)| {
            let is_held = self.standing.status[index] != Status::Estimated;
            is_held
                && *slope > LEAST_PUSH
                && self.x[first + index] > 0.5 * (bounds[index].0 + bounds[index].1)
        };
        self.centre.restriction.iter().enumerate().any(is_off)
    }

    /// The curvature, for a climb nearby to start from.
    pub fn curvature(&self) -> Result<Matrix> {
        self.curvature.for_climbing()
    }

    /// Where another likelihood of the same coordinates is highest nearby, and that likelihood
    /// there.
    pub fn climb_other(&self, mut other: impl Likelihood) -> Result<(Vec<f64>, Evaluation)> {
        let search = search_from(&other, &self.standing, &self.x, true);
        let curvature = self.curvature.hessian.clone();
        let (top, there) = climb(&mut other, &nothing_added, &search, &self.x, curvature)?;
        Ok((top.point, there))
    }

    /// Moves any loose coordinates to their bounds, and says whether that changes their standing.
    fn settle_on_bounds(&mut self) -> Result<bool> {
        let (first, hessian) = (self.n_coefficients(), &self.curvature.hessian);
        let places = self.active().into_iter().skip(first);
        let information: Vec<f64> = places.map(|i| hessian[(i, i)]).collect();
        let (coefficients, point) = self.x.split_at_mut(first);
        let loss = |point: &[f64]| {
            let x = [coefficients, point].concat();
            let there = self.likelihood.clone().evaluate(&x, Wanted::Value)?.value;
            Ok(self.centre.value - there - self.likelihood.roughness())
        };
        self.standing.settle(point, &information, loss)
    }

    fn hold_flat_coordinates(&mut self) -> Result<()> {
        let (information, first) = (self.information(), self.n_coefficients());
        self.standing.hold_flat(information.as_ref(), first)
    }

    /// Moves from the maximum of the fast likelihood to that of the exact one.
    fn correct(&mut self) -> Result<()> {
        let tilt = self.missing_restriction()?;
        let refined = self.likelihood.refined();
        let is_refined = refined.map(|exact| self.likelihood = exact).is_some();
        let stale = match self.likelihood.manner().is_gaussian {
            true => STALE_IF_GAUSSIAN,
            false => STALE,
        };
        loop {
            self.record.corrections += 1;
            let (correction, from) = (self.correction(tilt.clone())?, self.x.clone());
            self.climb_corrected(&correction)?;
            let offset = difference(&self.x, &from);
            let bent = apply(self.curvature.hessian.as_ref(), &offset);
            let moved = dot(&offset, &bent).abs().sqrt();
            if is_refined || moved > stale {
                self.measure_again()?;
            }
            let is_trusted = moved < correction.trusted_errors;
            if is_trusted || self.record.corrections == MOST_CORRECTIONS {
                self.finish(&correction, &offset)?;
                self.record.converged &= is_trusted;
                return Ok(());
            }
        }
    }

    /// What the restricted likelihood's slopes lack, since the worth of a censored row changes too.
    fn missing_restriction(&self) -> Result<Vec<f64>> {
        let (manner, mut tilt) = (self.likelihood.manner(), vec![0.0; self.x.len()]);
        if manner.is_restricted && !manner.is_gaussian {
            let inverse = Cholesky::new(self.centre.information.as_ref())?.inverse();
            let (inverse, coordinates) = (flatten(inverse.as_ref()), self.standing.estimated());
            let changes = self.curvature.profile_changes(&coordinates);
            for (index, change) in coordinates.into_iter().zip(changes) {
                let whole = -0.5 * dot(&inverse, &flatten(change.as_ref()));
                tilt[self.n_coefficients() + index] = whole - self.centre.restriction[index];
            }
        }
        Ok(tilt)
    }

    /// The likelihood's own correction here, on top of `tilt`.
    fn correction(&mut self, tilt: Vec<f64>) -> Result<Correction> {
        let (active, information) = (self.active(), self.information());
        let mut correction = Correction::linear(tilt, f64::INFINITY);
        if let Some(own) = self.likelihood.correction(&self.x, &active, &information)? {
            correction.add(own, &active);
        }
        Ok(correction)
    }

    fn climb_corrected(&mut self, correction: &Correction) -> Result<()> {
        let mut search = search_from(&self.likelihood, &self.standing, &self.x, true);
        for ((bound, x), reach) in search.bounds.iter_mut().zip(&self.x).zip(&correction.reach) {
            *bound = (bound.0.max(x - reach), bound.1.min(x + reach));
        }
        let added: Added = &|x| correction.at(&difference(x, &self.x));
        let curvature = &self.curvature.hessian + &correction.bend;
        let (top, centre) = climb(&mut self.likelihood, added, &search, &self.x, curvature)?;
        (self.x, self.centre) = (top.point, centre);
        self.standing.hold_reached(&self.x);
        Ok(())
    }

    /// Finds the information again. Noise must not undo a maximum, so a result that does is
    /// dropped.
    fn measure_again(&mut self) -> Result<()> {
        let (active, guess) = (self.active(), &self.curvature.hessian);
        let found = Curvature::new(&self.likelihood, (&self.x, &self.centre), &active, guess)?;
        if Cholesky::new(pick_block(found.hessian.as_ref(), &active).as_ref()).is_ok() {
            self.curvature = found;
            self.hold_flat_coordinates()?;
        }
        Ok(())
    }

    /// Adds the correction's curvature, and records how close this is to the maximum.
    fn finish(&mut self, correction: &Correction, offset: &[f64]) -> Result<()> {
        let (active, corrected) = (self.active(), &self.curvature.hessian + &correction.bend);
        if Cholesky::new(pick_block(corrected.as_ref(), &active).as_ref()).is_ok() {
            self.curvature.hessian = corrected;
        }
        let added = correction.at(offset).1;
        let slope = |&i: &usize| self.centre.slope[i] + added[i];
        let mut left: Vec<f64> = active.iter().map(slope).collect();
        Cholesky::new(self.information().as_ref())?.whiten(column_mut(&mut left));
        self.record.errors_left = dot(&left, &left).sqrt();
        self.record.converged =
            self.centre.is_settled && self.record.errors_left < CONVERGED_WITHIN;
        Ok(())
    }
}

/// A search in which only the estimated entries of `x` move. Unless its curvature `is_known`, small
/// slopes must show that it has converged.
fn search_from(
    likelihood: &impl Likelihood,
    standing: &Standing,
    x: &[f64],
    is_known: bool,
) -> Search {
    let tolerance = match likelihood.manner().is_gaussian {
        true => GAUSSIAN_TOLERANCE,
        false => TOLERANCE,
    };
    Search {
        bounds: standing.bounds_from(x),
        tolerance,
        trusts_curvature: is_known,
        max_iterations: MOST_ITERATIONS,
        max_step: 1.0,
    }
}

//! From near the maximum of a [`Likelihood`] to its estimates, errors and degrees of freedom.
//!
//! One pass of differences of the exact slopes gives the observed information of the censored data.
//! The same pass gives the slopes of the coefficients' information, on which both the restricted
//! likelihood and Satterthwaite's degrees of freedom rest.

use super::likelihood::{Climb, Evaluation, Likelihood};
use super::standing::profile_out_mean;
use super::{Data, Fit, Found, SmallSample, Space, Standing};
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, column_mut, dot, flatten, pick_block};
use crate::normal::LN_SQRT_2PI;
use crate::optimise::Search;

/// A search stops when a step would gain less than this.
const GAUSSIAN_TOLERANCE: f64 = 1e-9;
const TOLERANCE: f64 = 1e-5;
const MOST_ITERATIONS: usize = 300;
/// A fit has converged if it lies within this many standard errors of where Newton's step points.
const CONVERGED_WITHIN: f64 = 0.05;
/// A difference moves at most this many standard errors for each unit of the likelihood's step.
const ERRORS_PER_STEP: f64 = 30.0;

/// Climbs from `x`, given a guess of the negative Hessian there. The `rough` likelihood finds the
/// boundaries and the way; the `exact` one, which may be the same, gives what is reported.
pub fn conclude(
    (rough, exact): (&dyn Likelihood, &dyn Likelihood),
    space: &dyn Space,
    data: &Data,
    x: Vec<f64>,
    curvature: Matrix,
) -> Result<(Fit, SmallSample)> {
    let mut state = State {
        first: data.n_coefficients(),
        standing: Standing::new(space.bounds()),
        tilt: vec![0.0; x.len()],
        x,
        curvature,
    };
    state.climb(rough)?;
    let mut local = state.differences(rough)?;
    if state.settle_on_bounds(rough, &local)? {
        state.climb(rough)?;
        local = state.differences(rough)?;
    }
    state.hold_flat_coordinates(&local)?;
    if !exact.is_gaussian() {
        let missed = state.tilt_to_exact(exact, &local)?;
        state.curvature.copy_from(&local.hessian);
        state.climb(exact)?;
        local = state.differences(exact)?;
        state.hold_flat_coordinates(&local)?;
        let corrected = &local.hessian + missed;
        if Cholesky::new(state.active_block(&corrected).as_ref()).is_ok() {
            local.hessian = corrected;
        }
    }
    state.report(exact, &local, space, data)
}

struct State {
    /// The number of coefficients, which come first in `x`.
    first: usize,
    x: Vec<f64>,
    curvature: Matrix,
    tilt: Vec<f64>,
    standing: Standing,
}

/// The likelihood around one point.
struct Local {
    centre: Evaluation,
    /// Negative. A coordinate that was held before has the row of the identity.
    hessian: Matrix,
    /// The slope of the coefficients' information by each entry of `x`.
    changes: Vec<Matrix>,
}

impl State {
    /// The entries of `x` that are estimated.
    fn active(&self) -> Vec<usize> {
        let coordinates = self
            .standing
            .estimated()
            .into_iter()
            .map(|i| self.first + i);
        (0..self.first).chain(coordinates).collect()
    }

    fn active_block(&self, matrix: &Matrix) -> Matrix {
        pick_block(matrix.as_ref(), &self.active())
    }

    fn climb(&mut self, likelihood: &dyn Likelihood) -> Result<()> {
        let mut bounds = vec![(f64::MIN, f64::MAX); self.first];
        bounds.extend(self.standing.bounds_from(&self.x[self.first..]));
        let search = Search {
            bounds,
            tolerance: if likelihood.is_gaussian() {
                GAUSSIAN_TOLERANCE
            } else {
                TOLERANCE
            },
            max_iterations: MOST_ITERATIONS,
            max_step: 1.0,
        };
        let found =
            Climb::new(likelihood, &self.tilt).run(&search, &self.x, self.curvature.clone())?;
        (self.x, self.curvature) = (found.point, found.curvature);
        self.standing.hold_reached(&self.x[self.first..]);
        Ok(())
    }

    fn differences(&self, likelihood: &dyn Likelihood) -> Result<Local> {
        let (first, size, centre) = (self.first, self.x.len(), likelihood.evaluate(&self.x)?);
        let (active, mut columns) = (self.active(), Matrix::zeros(size, size));
        let mut changes = vec![Matrix::zeros(first, first); size];
        columns
            .submatrix_mut(0, 0, first, first)
            .copy_from(&centre.information);
        for &j in active
            .iter()
            .filter(|&&j| j >= first || !likelihood.is_gaussian())
        {
            let step =
                likelihood.step() * (ERRORS_PER_STEP / self.curvature[(j, j)].sqrt()).min(1.0);
            let mut moved = self.x.clone();
            moved[j] += step;
            // A coordinate with no room beside it shows as flat, and is then held.
            let Some(beside) = unless_infeasible(likelihood.evaluate(&moved))? else {
                continue;
            };
            (0..size).for_each(|i| columns[(i, j)] = (centre.slope[i] - beside.slope[i]) / step);
            changes[j] = (beside.information - &centre.information) / step;
        }
        let mut hessian = Matrix::identity(size, size);
        for (&i, &j) in active
            .iter()
            .flat_map(|i| active.iter().map(move |j| (i, j)))
        {
            // The coefficients' slopes are free of the restriction, so they give the cross terms.
            hessian[(i, j)] = match (i < first) == (j < first) {
                true => 0.5 * (columns[(i, j)] + columns[(j, i)]),
                false => columns[(i.min(j), i.max(j))],
            };
        }
        Ok(Local {
            centre,
            hessian,
            changes,
        })
    }

    /// Moves any loose coordinates to their bounds, and says whether that changes their standing.
    fn settle_on_bounds(&mut self, likelihood: &dyn Likelihood, local: &Local) -> Result<bool> {
        let places = self.active().into_iter().skip(self.first);
        let information: Vec<f64> = places.map(|i| local.hessian[(i, i)]).collect();
        let (coefficients, point) = self.x.split_at_mut(self.first);
        let loss = |point: &[f64]| {
            Ok(local.centre.value - likelihood.evaluate(&[coefficients, point].concat())?.value)
        };
        self.standing.settle(point, &information, loss)
    }

    fn hold_flat_coordinates(&mut self, local: &Local) -> Result<()> {
        let information = self.active_block(&local.hessian);
        self.standing.hold_flat(information.as_ref(), self.first)?;
        Ok(())
    }

    /// The slopes of the coefficients' information by each estimated coordinate, as the coefficients
    /// follow it.
    fn profile_changes(&self, local: &Local) -> Result<Vec<Matrix>> {
        let first = self.first;
        let of_mean = Cholesky::new(local.hessian.submatrix(0, 0, first, first))?;
        let along = |index: usize| {
            let mut follow = local.hessian.col_as_slice(first + index)[..first].to_vec();
            of_mean.solve(column_mut(&mut follow));
            let mut change = local.changes[first + index].clone();
            for (own, rate) in local.changes.iter().zip(follow) {
                change -= own * rate;
            }
            change
        };
        Ok(self.standing.estimated().into_iter().map(along).collect())
    }

    /// Sets the tilt to what the slopes lack of the exact ones, and returns what the Hessian lacks.
    fn tilt_to_exact(&mut self, likelihood: &dyn Likelihood, local: &Local) -> Result<Matrix> {
        let (active, coordinates) = (self.active(), self.standing.estimated());
        if likelihood.is_restricted() {
            let inverse = Cholesky::new(local.centre.information.as_ref())?.inverse();
            let inverse = flatten(inverse.as_ref());
            for (&index, change) in coordinates.iter().zip(self.profile_changes(local)?) {
                let exact = -0.5 * dot(&inverse, &flatten(change.as_ref()));
                self.tilt[self.first + index] = exact - local.centre.restriction[index];
            }
        }
        let mut missed = Matrix::zeros(self.x.len(), self.x.len());
        let information = self.active_block(&local.hessian);
        if let Some((slope, bend)) = likelihood.correction(&self.x, &coordinates, &information)? {
            for (a, &i) in active.iter().enumerate() {
                self.tilt[i] += slope[a];
                for (b, &j) in active.iter().enumerate() {
                    missed[(i, j)] = bend[(a, b)];
                }
            }
        }
        Ok(missed)
    }

    fn report(
        &self,
        likelihood: &dyn Likelihood,
        local: &Local,
        space: &dyn Space,
        data: &Data,
    ) -> Result<(Fit, SmallSample)> {
        let (first, hessian) = (self.first, self.active_block(&local.hessian));
        let (factor, information) = (Cholesky::new(hessian.as_ref())?, &local.centre.information);
        let (of_mean, to_user) = (Cholesky::new(information.as_ref())?, data.coefficient_map());
        let slope = |&i: &usize| local.centre.slope[i] + self.tilt[i];
        let mut left: Vec<f64> = self.active().iter().map(slope).collect();
        factor.whiten(column_mut(&mut left));

        let mut covariance = factor.inverse();
        if likelihood.is_gaussian() {
            // The cross terms are then zero on average, and lme4 and mmrm leave them out.
            covariance.subrows_mut(0, first).fill(0.0);
            covariance.subcols_mut(0, first).fill(0.0);
            covariance
                .submatrix_mut(0, 0, first, first)
                .copy_from(of_mean.inverse());
        }
        let mut log_likelihood = likelihood.log_likelihood(&self.x)?;
        if likelihood.is_restricted() {
            let volume = (0..first).map(|j| to_user[(j, j)].abs().ln() + LN_SQRT_2PI);
            log_likelihood.value += volume.sum::<f64>() - 0.5 * of_mean.log_det();
        }
        let small_sample = SmallSample::new(
            covariance.submatrix(0, 0, first, first).to_owned(),
            information.as_ref(),
            &self.profile_changes(local)?,
            profile_out_mean(hessian.as_ref(), first)?.as_ref(),
            to_user.as_ref(),
        )?;
        let found = Found {
            mean: data.mean_at(&self.x[..first]),
            point: self.x[first..].to_vec(),
            standing: &self.standing,
            covariance,
            log_likelihood,
            converged: dot(&left, &left).sqrt() < CONVERGED_WITHIN,
        };
        Ok((found.report(space), small_sample))
    }
}

fn unless_infeasible(result: Result<Evaluation>) -> Result<Option<Evaluation>> {
    match result {
        Err(Error::Interrupted) => Err(Error::Interrupted),
        result => Ok(result.ok()),
    }
}

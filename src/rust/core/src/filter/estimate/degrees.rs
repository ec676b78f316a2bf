//! What the estimated variances cost the coefficients.
//!
//! A coefficient's variance `v` depends on the other parameters, which a slow state or a few
//! subjects leave uncertain. [`Degrees`] turns the slopes of its information into Satterthwaite's
//! degrees of freedom.
//!
//! With random effects, maximum likelihood also makes `v` too small, by `k / n` for `k`
//! coefficients among `n` subjects. One Newton step towards the restricted likelihood measures that
//! share, which is then made good. In a balanced design the result is the exact t test.

use super::exact::Corrected;
use super::likelihood::Likelihood;
use super::pooled::Way;
use super::role::Role;
use crate::error::Result;
use crate::inference::{Degrees, Summit};
use crate::linalg::{
    Cholesky, Matrix, View, from_spectrum, pick_block, product, sandwich, symmetric_eigen,
    symmetric_root,
};
use crate::optimise::jacobian;

/// The step of the differences of the coefficients' information.
const INFORMATION_STEP: f64 = 1e-2;
/// The step of the differences that give that information.
const COEFFICIENT_STEP: f64 = 3e-3;
/// The largest share of the information that the correction takes away.
const MOST_LOST: f64 = 0.8;

/// The degrees of freedom, and the covariance of the entries that are estimated. With random
/// effects, that of the coefficients has grown.
pub fn allow_for_variances(summit: &Summit<Corrected>) -> Result<(Degrees, Matrix)> {
    let (likelihood, point) = (&summit.likelihood.likelihood, &summit.x[..]);
    let (active, inverse) = (summit.active(), summit.covariance()?);
    let place = |i: usize| active.binary_search(&i).ok();
    let entry = |i, j| place(i).zip(place(j)).map_or(0.0, |at| inverse[at]);
    let mut covariance = Matrix::from_fn(point.len(), point.len(), entry);

    let (problem, size) = (likelihood.problem, n_allowed(likelihood));
    let mut changes = information_changes(likelihood, point, covariance.as_ref())?;
    let mut of_coefficients = covariance.submatrix_mut(0, 0, size, size);
    let information = match Cholesky::new(of_coefficients.as_ref()) {
        // This is net of what the answer's coefficients take, which the mean's own block is not.
        Ok(factor) if likelihood.terms.is_empty() => factor.inverse(),
        _ => coefficient_information(likelihood, point)?,
    };
    if !likelihood.terms.is_empty() {
        of_coefficients += step_towards_restricted(information.as_ref(), &mut changes)?;
    }
    let mut to_user = problem.contrasts.submatrix(0, 0, size, size).to_owned();
    let mut of_mean = to_user.subcols_mut(0, problem.design.ncols());
    of_mean *= likelihood.spread;
    let degrees = Degrees::new(
        of_coefficients.to_owned(),
        information.as_ref(),
        &changes,
        Matrix::identity(changes.len(), changes.len()).as_ref(),
        to_user.as_ref(),
    )?;
    Ok((degrees, pick_block(covariance.as_ref(), &active)))
}

/// The number of coefficients that get degrees of freedom. The answer's do so only beside effects.
fn n_allowed(likelihood: &Likelihood) -> usize {
    match likelihood.terms.is_empty() {
        true => likelihood.problem.design.ncols(),
        false => likelihood.n_coefficients(),
    }
}

fn is_variance(role: Role) -> bool {
    role.is_sd() || role.is_correlation()
}

/// The coefficients' information at `point`; with effects, under the normal sites there.
fn coefficient_information(likelihood: &Likelihood, point: &[f64]) -> Result<Matrix> {
    let (coefficients, rest) = point.split_at(n_allowed(likelihood));
    if coefficients.is_empty() {
        return Ok(Matrix::zeros(0, 0));
    }
    let own = |gradient: Vec<f64>| gradient[..coefficients.len()].to_vec();
    let centre = own(likelihood.evaluate(point, Way::Propagation)?.1);
    let gradient = |x: &[f64]| {
        Ok(own(likelihood
            .evaluate(&[x, rest].concat(), Way::Frozen)?
            .1))
    };
    Ok(-jacobian(
        gradient,
        coefficients,
        COEFFICIENT_STEP,
        Some(&centre),
    )?)
}

/// The change in the coefficients' information over one standard error of each independent
/// direction of the variances.
fn information_changes(
    likelihood: &Likelihood,
    point: &[f64],
    covariance: View,
) -> Result<Vec<Matrix>> {
    let varies = |k: &usize| is_variance(likelihood.roles[*k]) && covariance[(*k, *k)] > 0.0;
    let active: Vec<usize> = (0..point.len()).filter(varies).collect();
    let slope = |&k: &usize| -> Result<Matrix> {
        let at = |step: f64| {
            let moved = [&point[..k], &[point[k] + step], &point[k + 1..]].concat();
            coefficient_information(likelihood, &moved)
        };
        Ok((at(INFORMATION_STEP)? - at(-INFORMATION_STEP)?) / (2.0 * INFORMATION_STEP))
    };
    let slopes = active.iter().map(slope).collect::<Result<Vec<_>>>()?;
    if active.is_empty() {
        return Ok(slopes);
    }
    let errors = symmetric_root(pick_block(covariance, &active).as_ref())?;
    let along = |j: usize| combine(&slopes, errors.col_as_slice(j), n_allowed(likelihood));
    Ok((0..active.len()).map(along).collect())
}

fn combine(matrices: &[Matrix], weights: &[f64], size: usize) -> Matrix {
    let terms = || matrices.iter().zip(weights);
    Matrix::from_fn(size, size, |i, j| terms().map(|(x, w)| w * x[(i, j)]).sum())
}

/// What the restricted likelihood adds to the coefficients' covariance. The variances lose as many
/// degrees of freedom, by which the `changes` grow.
fn step_towards_restricted(information: View, changes: &mut [Matrix]) -> Result<Matrix> {
    // In whitened coordinates the information is the identity.
    let (size, factor) = (information.nrows(), Cholesky::new(information)?);
    let whitening = factor.inverse_factor();
    let whiten = |change: &Matrix| sandwich(whitening.as_ref(), change.as_ref());
    let whitened: Vec<Matrix> = changes.iter().map(whiten).collect();
    let half_trace = |change: &Matrix| 0.5 * (0..size).map(|i| change[(i, i)]).sum::<f64>();
    let newton_step: Vec<f64> = whitened.iter().map(half_trace).collect();
    let (lost, vectors) = symmetric_eigen(combine(&whitened, &newton_step, size).as_ref())?;
    let growth = |k: usize| 1.0 / (1.0 - lost[k].clamp(0.0, MOST_LOST));

    let widening = from_spectrum(&vectors, |k| growth(k).powf(0.25));
    let bread = product(factor.lower.as_ref(), widening.as_ref());
    for (change, own) in changes.iter_mut().zip(&whitened) {
        *change = sandwich(bread.as_ref(), own.as_ref());
    }
    let added = from_spectrum(&vectors, |k| growth(k) - 1.0);
    Ok(sandwich(whitening.transpose(), added.as_ref()))
}

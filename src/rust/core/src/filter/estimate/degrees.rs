//! What the estimated variances cost the coefficients.
//!
//! A coefficient's variance `v` depends on the other parameters, which a slow state or a few
//! subjects leave uncertain. Its degrees of freedom are Satterthwaite's, `2 / Var(log v)`.
//!
//! With random effects, maximum likelihood also makes `v` too small, by `k / n` for `k` coefficients
//! among `n` subjects. One Newton step towards the restricted likelihood measures that share, which
//! is then made good. In a balanced design the result is the exact t test.

use super::climb::{compose, jacobian};
use super::likelihood::{Likelihood, Role};
use super::pooled::Way;
use crate::error::Result;
use crate::latent::SmallSample;
use crate::linalg::{
    Cholesky, Matrix, View, apply, dot, pick_block, product, sandwich, symmetric_eigen,
    symmetric_root,
};

/// The step of the second differences: half a standard error, but no further than `LONGEST_STEP`.
const STEP: f64 = 0.5;
const LONGEST_STEP: f64 = 0.1;
/// The step of the differences of the coefficients' information.
const INFORMATION_STEP: f64 = 1e-2;
/// The largest share of the information that the correction takes away.
const MOST_LOST: f64 = 0.8;

pub struct Uncertainty {
    pub covariance: Matrix,
    pub degrees_of_freedom: Vec<f64>,
    pub small_sample: Option<SmallSample>,
}

/// `covariance` is the inverse information at the maximum `point`, and must be zero for any
/// parameter that has no standard error.
pub fn allow_for_variances(
    likelihood: &Likelihood,
    point: &[f64],
    covariance: Matrix,
) -> Result<Uncertainty> {
    if likelihood.terms.is_empty() || likelihood.n_coefficients() == 0 {
        return Ok(Uncertainty {
            degrees_of_freedom: along_contrasts(likelihood, point, covariance.as_ref())?,
            covariance,
            small_sample: None,
        });
    }
    with_effects(likelihood, point, covariance)
}

fn is_variance(role: Role) -> bool {
    role.is_sd() || role.is_correlation()
}

/// The slope of log v is the exact gradient's second derivative along the contrast's own direction.
fn along_contrasts(likelihood: &Likelihood, point: &[f64], covariance: View) -> Result<Vec<f64>> {
    let (contrasts, size) = (
        likelihood.problem.contrasts,
        likelihood.problem.design.ncols(),
    );
    let centre = likelihood.evaluate(point, Way::Propagation)?.1;
    let of_contrast = |row: usize| -> Result<f64> {
        let contrast: &Vec<f64> = &(0..size).map(|k| contrasts[(row, k)]).collect();
        let direction = apply(covariance.submatrix(0, 0, size, size), contrast);
        let error = dot(contrast, &direction).sqrt();
        if error == 0.0 || error.is_nan() {
            return Ok(f64::INFINITY);
        }
        let step = STEP.min(LONGEST_STEP * error / dot(&direction, &direction).sqrt());
        let gradient_at = |errors: f64| {
            let mut moved = point.to_vec();
            for (x, change) in moved.iter_mut().zip(&direction) {
                *x += errors * change / error;
            }
            likelihood.evaluate(&moved, Way::Propagation).map(|x| x.1)
        };
        let (below, above) = (gradient_at(-step)?, gradient_at(step)?);
        let slope = |k: usize| match is_variance(likelihood.roles[k]) {
            true => (below[k] + above[k] - 2.0 * centre[k]) / (step * step),
            false => 0.0,
        };
        let slopes: Vec<f64> = (0..point.len()).map(slope).collect();
        Ok((2.0 / dot(&slopes, &apply(covariance, &slopes)).abs()).max(1.0))
    };
    (0..size).map(of_contrast).collect()
}

/// The coefficients' information under the normal sites at `point`.
fn site_information(likelihood: &Likelihood, point: &[f64]) -> Result<Matrix> {
    let (coefficients, rest) = point.split_at(likelihood.n_coefficients());
    let own = |gradient: Vec<f64>| gradient[..coefficients.len()].to_vec();
    let centre = own(likelihood.evaluate(point, Way::Propagation)?.1);
    let gradient = |x: &[f64]| {
        Ok(own(likelihood
            .evaluate(&[x, rest].concat(), Way::Frozen)?
            .1))
    };
    // The gradient is linear, so any step serves.
    Ok(-jacobian(gradient, coefficients, 1.0, Some(&centre))?)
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
            site_information(likelihood, &moved)
        };
        Ok((at(INFORMATION_STEP)? - at(-INFORMATION_STEP)?) / (2.0 * INFORMATION_STEP))
    };
    let slopes = active.iter().map(slope).collect::<Result<Vec<_>>>()?;
    if active.is_empty() {
        return Ok(slopes);
    }
    let errors = symmetric_root(pick_block(covariance, &active).as_ref())?;
    let along = |j: usize| combine(&slopes, errors.col_as_slice(j), likelihood.n_coefficients());
    Ok((0..active.len()).map(along).collect())
}

fn combine(matrices: &[Matrix], weights: &[f64], size: usize) -> Matrix {
    let terms = || matrices.iter().zip(weights);
    Matrix::from_fn(size, size, |i, j| terms().map(|(x, w)| w * x[(i, j)]).sum())
}

fn with_effects(
    likelihood: &Likelihood,
    point: &[f64],
    mut covariance: Matrix,
) -> Result<Uncertainty> {
    let (size, information) = (
        likelihood.n_coefficients(),
        site_information(likelihood, point)?,
    );
    let changes = information_changes(likelihood, point, covariance.as_ref())?;
    // In whitened coordinates the information is the identity.
    let factor = Cholesky::new(information.as_ref())?;
    let whitening = factor.inverse_factor();
    let whiten = |change: &Matrix| sandwich(whitening.as_ref(), change.as_ref());
    let changes: Vec<Matrix> = changes.iter().map(whiten).collect();
    let half_trace = |change: &Matrix| 0.5 * (0..size).map(|i| change[(i, i)]).sum::<f64>();
    let lost = combine(
        &changes,
        &changes.iter().map(half_trace).collect::<Vec<_>>(),
        size,
    );
    let (shares, vectors) = symmetric_eigen(lost.as_ref())?;
    let growth = |k: usize| 1.0 / (1.0 - shares[k].clamp(0.0, MOST_LOST));

    let mut of_coefficients = covariance.submatrix_mut(0, 0, size, size);
    let added = compose(&vectors, |k| growth(k) - 1.0);
    of_coefficients += sandwich(whitening.transpose(), added.as_ref());
    // The variances lose as many degrees of freedom as the share says.
    let widening = compose(&vectors, |k| growth(k).powf(0.25));
    let bread = product(factor.lower.as_ref(), widening.as_ref());
    let widen = |change: &Matrix| sandwich(bread.as_ref(), change.as_ref());
    let mut to_user = likelihood.problem.contrasts.to_owned();
    let mut of_mean = to_user.subcols_mut(0, likelihood.problem.design.ncols());
    of_mean *= likelihood.spread;
    let small_sample = SmallSample::new(
        of_coefficients.to_owned(),
        information.as_ref(),
        &changes.iter().map(widen).collect::<Vec<_>>(),
        Matrix::identity(changes.len(), changes.len()).as_ref(),
        to_user.as_ref(),
    )?;
    Ok(Uncertainty {
        covariance,
        degrees_of_freedom: Vec::new(),
        small_sample: Some(small_sample),
    })
}

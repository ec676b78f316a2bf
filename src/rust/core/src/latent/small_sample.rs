//! What estimating the covariance costs the mean's coefficients.
//!
//! A contrast `c` has the variance `v = c' V c`, and `V` moves with the covariance's parameters.
//! With `D[k]` its slope along the `k`th of their independent standard errors, Satterthwaite's
//! degrees of freedom are `2 v^2 / sum((c' D[k] c)^2)` (Giesbrecht and Burns 1985).

use super::propagation::Site;
use super::search::{FINE, Problem, Profile};
use super::{Fit, Mean, MeanPrior, Standing};
use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, View, pick_block, product, sandwich, symmetric_root};
use crate::optimise::Objective;

/// The step of the central differences, in coordinates.
const STEP: f64 = 0.01;
const SITE_TOLERANCE: f64 = 1e-4;

/// For the mean's coefficients, in the user's units.
pub struct SmallSample {
    pub covariance: Matrix,
    /// The matrices `D[k]`.
    pub slopes: Vec<Matrix>,
}

impl SmallSample {
    /// `changes` are the slopes of the coefficients' `information` by some coordinates, whose own
    /// information, with the mean profiled out, is `profiled`. The `covariance` may exceed the
    /// inverse of `information`; it is taken to change in the same proportion.
    pub fn new(
        covariance: Matrix,
        information: View,
        changes: &[Matrix],
        profiled: View,
        to_user: View,
    ) -> Result<Self> {
        let factor = Cholesky::new(information)?;
        let whitening = factor.inverse_factor();
        let excess = sandwich(factor.lower.transpose(), covariance.as_ref());
        let root = sandwich(
            whitening.transpose(),
            symmetric_root(excess.as_ref())?.as_ref(),
        );
        let bread = product(to_user, root.as_ref());
        let errors = Cholesky::new(profiled)?.inverse_factor();
        let along = |k: usize| {
            let mut change = Matrix::zeros(information.nrows(), information.nrows());
            for (own, length) in changes.iter().zip(errors.row(k).iter()) {
                change -= own * *length;
            }
            sandwich(bread.as_ref(), change.as_ref())
        };
        Ok(Self {
            covariance: sandwich(to_user, covariance.as_ref()),
            slopes: (0..changes.len()).map(along).collect(),
        })
    }
}

/// The small-sample inference of a `fit` of `problem` by maximum likelihood.
///
/// Maximum likelihood makes the variances too small when few subjects, or a short and persistent
/// series, must also give the mean. If `is_restricted`, the coefficients' covariance and its slopes
/// are those at the maximum of the restricted likelihood, which has no such bias.
pub fn small_sample(problem: Problem, fit: &Fit, is_restricted: bool) -> Result<SmallSample> {
    let size = problem.data.n_coefficients();
    let mut prior = MeanPrior::flat(size);
    prior.is_integrated = is_restricted;
    let profile = |sites: &[Site]| Profile::new(problem, &prior, &|_| 0.0, FINE, sites.to_vec());
    let (mut point, mut sites) = (fit.point.clone(), fit.sites.clone());
    let mut active = fit.estimated.clone();
    let mut bounds = problem.space.bounds();
    for index in (0..point.len()).filter(|index| !active.contains(index)) {
        bounds[index] = (point[index], point[index]);
    }
    let at_estimates = mean_information(problem, &point, &sites)?;
    if is_restricted && size > 0 {
        let peak = profile(&sites).climb_within(bounds.clone(), &point, None)?;
        (point, sites) = (peak.maximum.point, peak.sites);
    }
    active.retain(|&i| size > 0 && bounds[i].0 < point[i] && point[i] < bounds[i].1);

    let (mut bends, mut changes) = (Vec::new(), Vec::new());
    for &index in &active {
        let at = |step: f64| -> Result<(Vec<f64>, Matrix)> {
            let mut moved = point.clone();
            moved[index] += step;
            let slope = profile(&sites).gradient(&moved)?;
            Ok((slope, mean_information(problem, &moved, &sites)?))
        };
        let (above, below) = (at(STEP)?, at(-STEP)?);
        let bend = |&i: &usize| (below.0[i] - above.0[i]) / (2.0 * STEP);
        bends.push(active.iter().map(bend).collect::<Vec<f64>>());
        changes.push((above.1 - below.1) / (2.0 * STEP));
    }
    let symmetric = |i: usize, j: usize| 0.5 * (bends[i][j] + bends[j][i]);
    let profiled = Matrix::from_fn(active.len(), active.len(), symmetric);
    let mut standing = Standing::new(active.iter().map(|&i| bounds[i]).collect());
    let kept = standing.hold_flat(profiled.as_ref(), 0)?;
    let changes: Vec<Matrix> = kept.iter().map(|&k| changes[k].clone()).collect();

    // The fit's own covariance has what the sites miss: the exact correction and the cross terms.
    let information = mean_information(problem, &point, &sites)?;
    let inverse = |matrix: &Matrix| Cholesky::new(matrix.as_ref()).map(|own| own.inverse());
    let covariance = &fit.mean_covariance + inverse(&information)? - inverse(&at_estimates)?;
    SmallSample::new(
        covariance,
        information.as_ref(),
        &changes,
        pick_block(profiled.as_ref(), &kept).as_ref(),
        problem.data.coefficient_map().as_ref(),
    )
}

/// The information of the standard coefficients at `point`, under the sites that suit it.
fn mean_information(problem: Problem, point: &[f64], sites: &[Site]) -> Result<Matrix> {
    let flat = MeanPrior::flat(problem.data.n_coefficients());
    let (_, fitted) = problem.approximate(point, Mean::Unknown(&flat), sites, SITE_TOLERANCE)?;
    let regression = fitted.solved.regression.expect("the mean was unknown");
    let root = regression.information.lower;
    Ok(product(root.as_ref(), root.transpose()))
}

//! Standard errors at the maximum, and the parameters that have none.

use super::climb::{Accuracy, compose, information, jacobian};
use super::degrees::{self, Uncertainty};
use super::likelihood::{Likelihood, Role};
use crate::error::Result;
use crate::filter::score::NUDGE;
use crate::latent::SmallSample;
use crate::linalg::{Matrix, pick_block, pick_rows, sandwich, symmetric_eigen};
use crate::optimise::Maximum;

/// Less information than this, in standardised units, is none.
const FLAT: f64 = 2e-3;
/// Where the likelihood is flat beyond these coordinates, it has levelled off towards a bound.
const SMALL_LOG_SD: f64 = -3.0;
const LARGE_CORRELATION: f64 = 4.0;

/// The parameters are the changes to the coefficients of both designs, the free values, and then
/// the free parameters of each random term.
pub struct Fit {
    pub estimates: Vec<f64>,
    /// The inverse of the information, leaving out boundaries and flat directions.
    pub covariance: Matrix,
    /// Without random effects, those of the t distribution for each of the problem's contrasts.
    pub degrees_of_freedom: Vec<f64>,
    /// With them, what gives those of any contrast.
    pub small_sample: Option<SmallSample>,
    pub on_boundary: Vec<bool>,
    /// Columns along which the likelihood is flat or not at a maximum.
    pub flat_directions: Matrix,
    /// The change in each parameter that counts as one unit of such a direction.
    pub units: Vec<f64>,
    pub log_likelihood: f64,
    pub accuracy: Accuracy,
    pub converged: bool,
}

pub fn describe(likelihood: &Likelihood, maximum: Maximum, accuracy: Accuracy) -> Result<Fit> {
    let (point, size) = (&maximum.point, maximum.point.len());
    let information = information(likelihood, point, None)?;
    let on_boundary = boundaries(likelihood, point, &information);
    let is_held = |i: usize, j: usize| on_boundary[i] || on_boundary[j];
    let interior = Matrix::from_fn(size, size, |i, j| match is_held(i, j) {
        true => f64::from(u8::from(i == j)),
        false => information[(i, j)],
    });
    let (values, vectors) = symmetric_eigen(interior.as_ref())?;
    let n_flat = values.iter().filter(|value| **value < FLAT).count();
    let inverse = compose(&vectors, |k| if k < n_flat { 0.0 } else { 1.0 / values[k] });
    let determined = Matrix::from_fn(size, size, |i, j| match is_held(i, j) {
        true => 0.0,
        false => inverse[(i, j)],
    });
    let Uncertainty {
        covariance,
        degrees_of_freedom,
        small_sample,
    } = degrees::allow_for_variances(likelihood, point, determined)?;
    let slopes = jacobian(|x| Ok(likelihood.parameters(x)), point, NUDGE, None)?;
    let (estimates, places) = (likelihood.parameters(point), likelihood.places());
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by_key(|k| places[*k]);
    let unit = |k: &usize| match likelihood.roles[*k] {
        Role::EffectSd | Role::Correlation => 1.0,
        _ => slopes[(*k, *k)],
    };
    Ok(Fit {
        estimates: order.iter().map(|k| estimates[*k]).collect(),
        covariance: pick_block(
            sandwich(slopes.as_ref(), covariance.as_ref()).as_ref(),
            &order,
        ),
        degrees_of_freedom,
        small_sample,
        on_boundary: order.iter().map(|k| on_boundary[*k]).collect(),
        flat_directions: pick_rows(vectors.subcols(0, n_flat), &order),
        units: order.iter().map(unit).collect(),
        log_likelihood: maximum.value,
        accuracy,
        converged: maximum.converged,
    })
}

fn boundaries(likelihood: &Likelihood, point: &[f64], information: &Matrix) -> Vec<bool> {
    let is_on_boundary = |(index, (lower, upper)): (usize, (f64, f64))| {
        let (x, role) = (point[index], likelihood.roles[index]);
        let is_far = (role.is_sd() && x < SMALL_LOG_SD)
            || (role.is_correlation() && x.abs() > LARGE_CORRELATION);
        // The likelihood levels off towards an end of the range, so the search stops short of it.
        let has_levelled = is_far && information[(index, index)].abs() < FLAT;
        has_levelled || x < lower + 1e-6 || x > upper - 1e-6
    };
    let bounds = likelihood.bounds().into_iter().enumerate();
    bounds.map(is_on_boundary).collect()
}

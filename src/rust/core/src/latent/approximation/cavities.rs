//! What expectation propagation says of each row.

use super::{Approximation, Mean, MeanPrior, Site, initial_sites};
use crate::error::Result;
use crate::latent::{Data, Model};
use crate::linalg::{Matrix, View, column, product};
use crate::runtime::Control;

const SITE_TOLERANCE: f64 = 1e-2;
const STAND_IN_TOLERANCE: f64 = 1e-6;

/// A row's prediction from the others, its own noise included.
#[derive(Clone, Copy)]
pub(super) struct Cavity {
    pub mean: f64,
    pub variance: f64,
}

/// With the mean integrated out. The search for the censored rows' `sites` starts from them, and
/// updates them.
pub(super) fn cavities(
    model: &dyn Model,
    parameters: &[f64],
    data: &Data,
    sites: &mut Vec<Site>,
    control: &Control,
) -> Result<Vec<Cavity>> {
    let (scale, size) = (data.scale.abs(), data.n_rows());
    let prior = MeanPrior::flat(data.n_coefficients()).integrated();
    let covariance = model.covariance(parameters, scale, &data.is_censored)?;
    let (mean, start) = (Mean::Unknown(&prior), std::mem::take(sites));
    let fitted = Approximation::new(&*covariance, data, mean, start, SITE_TOLERANCE, control)?;
    let (values, extra) = fitted.pseudo_observations(data);
    let whole = model.covariance(parameters, scale, &vec![true; size])?;
    let mut diagonal = whole.factor(&extra)?.precision_diagonal();
    let own = diagonal.clone();
    if let Some(regression) = &fitted.solved.regression {
        let lost = regression.lost_precision(&(0..size).collect::<Vec<usize>>());
        for (entry, lost) in diagonal.iter_mut().zip(lost.row_iter()) {
            *entry -= lost.squared_norm_l2();
        }
    }
    // A row that alone determines a coefficient has no prediction, and gets a very vague one.
    let cavity = |row: usize| {
        let total = diagonal[row].max(1e-8 * own[row]).recip();
        Cavity {
            mean: values[row] - total * fitted.solved.weights[row],
            variance: (total - extra[row]).max(1e-13 * total),
        }
    };
    let found = (0..size).map(cavity).collect();
    *sites = fitted.sites;
    Ok(found)
}

/// How many standard deviations each row's bounds lie above its prediction from the others; zero if
/// they hold it.
pub fn surprises(
    model: &dyn Model,
    parameters: &[f64],
    data: &Data,
    control: &Control,
) -> Result<Vec<f64>> {
    let found = cavities(model, parameters, data, &mut initial_sites(data), control)?;
    let surprise = |(cavity, bound): (&Cavity, &crate::interval::Interval)| {
        let scores = bound.standardise(cavity.mean, cavity.variance.sqrt());
        0.0_f64.clamp(scores.lower, scores.upper) * data.scale.signum()
    };
    Ok(found.iter().zip(&data.bounds).map(surprise).collect())
}

/// The value and the extra variance that stand in for each row, in the user's units, when the mean
/// is zero. A normal model of those has the slopes of the approximate likelihood.
pub fn stand_ins(
    model: &dyn Model,
    parameters: &[f64],
    data: &Data,
    control: &Control,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let covariance = model.covariance(parameters, data.scale.abs(), &data.is_censored)?;
    let (mean, sites) = (Mean::Known(&[]), initial_sites(data));
    let fitted = Approximation::new(&*covariance, data, mean, sites, STAND_IN_TOLERANCE, control)?;
    let (values, extra) = fitted.pseudo_observations(data);
    let times = |factor: f64, own: Vec<f64>| own.into_iter().map(|x| factor * x).collect();
    Ok((times(data.scale, values), times(data.scale.powi(2), extra)))
}

/// `A' W A` in the user's units, where `A` is the `columns` followed by the values of the
/// [`stand_ins`] under `parameters`. `W` is the precision of those under the `other` parameters.
pub fn weighted_products(
    model: &dyn Model,
    (parameters, other): (&[f64], &[f64]),
    data: &Data,
    columns: View,
    control: &Control,
) -> Result<Matrix> {
    let (values, extra) = stand_ins(model, parameters, data, control)?;
    let whole = faer::concat![[columns, column(&values)]];
    let mut weighted = whole.clone();
    model
        .covariance(other, 1.0, &data.is_censored)?
        .factor(&extra)?
        .solve(weighted.as_mut());
    Ok(product(whole.transpose(), weighted.as_ref()))
}

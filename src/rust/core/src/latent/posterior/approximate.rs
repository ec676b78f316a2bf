//! Two results that expectation propagation gives cheaply at known parameters: one completion of
//! the data, and the likelihood with the mean integrated out.

use crate::error::{Error, Result};
use crate::latent::approximation::{Approximation, initial_sites};
use crate::latent::{Data, Mean, MeanPrior, Model};
use crate::linalg::{View, column, flatten};
use crate::parallel::ParallelMap;
use crate::runtime::Control;

const SITE_TOLERANCE: f64 = 1e-2;

/// The responses in standard form, with each censored one from a single sweep of the particle
/// filter, at these standard `coefficients` and `parameters`.
pub fn complete_quickly(
    model: &dyn Model,
    (coefficients, parameters): (&[f64], &[f64]),
    data: &Data,
    seed: u64,
    control: &Control,
) -> Result<Vec<f64>> {
    if data.censored.is_empty() {
        return Ok(data.representatives());
    }
    let covariance = &*model.covariance(parameters, data.scale.abs(), &data.is_censored)?;
    let (mean, sites) = (Mean::Known(coefficients), initial_sites(data));
    let fitted = Approximation::new(covariance, data, mean, sites, SITE_TOLERANCE, control)?;
    let path = fitted
        .proposal(covariance, data, mean, control)?
        .trajectory(seed, control)?;
    Ok(flatten(data.complete(column(&path).transpose()).as_ref()))
}

/// For each row of `parameters`, the approximate log-likelihood with the mean's coefficients
/// integrated out under a flat prior, up to a constant. It is minus infinity where the model fails.
pub fn integrated_likelihoods(
    model: &dyn Model,
    parameters: View,
    data: &Data,
    control: &Control,
) -> Result<Vec<f64>> {
    let flat = MeanPrior::flat(data.n_coefficients()).integrated();
    let approximate = |row: usize, sites| {
        let own = flatten(parameters.subrows(row, 1));
        let covariance = model.covariance(&own, data.scale.abs(), &data.is_censored)?;
        Approximation::new(
            &*covariance,
            data,
            Mean::Unknown(&flat),
            sites,
            SITE_TOLERANCE,
            control,
        )
    };
    let sites = approximate(0, initial_sites(data))
        .map_or_else(|_| initial_sites(data), |first| first.sites);
    let of_row = |row: usize| match approximate(row, sites.clone()) {
        Ok(fitted) => Ok(fitted.log_likelihood),
        Err(Error::Interrupted) => Err(Error::Interrupted),
        Err(_) => Ok(f64::NEG_INFINITY),
    };
    (0..parameters.nrows()).par_map(of_row).collect()
}

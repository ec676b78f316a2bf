//! Quantile residuals for censored data.
//!
//! Data completed by one posterior draw follow the model exactly, so any residual that is standard
//! normal without censoring stays so (Gourieroux, Monfort, Renault and Trognon 1987).

use crate::error::Result;
use crate::latent::{Conditional, Data, MeanPrior, Model, Sampler};
use crate::linalg::column_mut;
use crate::runtime::Control;

/// The responses in standard form, with a draw for each censored one. The mean must be zero.
pub fn complete_once(
    model: &dyn Model,
    parameters: &[f64],
    data: &Data,
    seed: u64,
    control: &Control,
) -> Result<(Vec<f64>, Sampler)> {
    let completions =
        Conditional::new(model, parameters, data, &MeanPrior::flat(0), control)?.draw(1, seed)?;
    Ok((
        data.complete(completions.values.as_ref())
            .col_as_slice(0)
            .to_vec(),
        completions.sampler,
    ))
}

/// Each value's error of prediction from all the others, over its standard deviation.
pub fn leave_one_out(
    model: &dyn Model,
    parameters: &[f64],
    scale: f64,
    values: &[f64],
) -> Result<Vec<f64>> {
    let covariance = model.covariance(parameters, scale, &vec![true; values.len()])?;
    let factor = covariance.factor(&vec![0.0; values.len()])?;
    let mut weights = values.to_vec();
    factor.solve(column_mut(&mut weights));
    Ok(weights
        .iter()
        .zip(factor.precision_diagonal())
        .map(|(w, own)| w / own.sqrt())
        .collect())
}

/// Each value's error of prediction from those before it over its standard deviation, and that
/// standard deviation.
pub fn normalise(
    model: &dyn Model,
    parameters: &[f64],
    scale: f64,
    values: &[f64],
) -> Result<(Vec<f64>, Vec<f64>)> {
    let covariance = model.covariance(parameters, scale, &vec![true; values.len()])?;
    let mut errors = values.to_vec();
    let sds = covariance.whiten(column_mut(&mut errors))?;
    Ok((errors, sds))
}

//! How much of what the rows could say of the mean lies in those with an open end.
//!
//! An estimate that rests on such rows is extrapolated from the limit, so it grows with the
//! estimated spread just as its standard error does. Their ratio then varies less than
//! Satterthwaite's formula supposes, and R allows for that from the two covariances here.

use super::Options;
use crate::component::Composite;
use crate::error::Result;
use crate::latent::{Data, MeanPrior, Model, Regression};
use crate::linalg::{Matrix, sandwich};

/// The extra variance that takes a row out of the regression.
const SILENCE: f64 = 1e6;

/// The coefficients' covariance, in the user's units, if every row were observed, and if the rows
/// with an open end were missing.
pub fn bracket_covariance(
    model: &Composite,
    data: &Data,
    parameters: &[f64],
    options: &Options,
) -> Result<[Matrix; 2]> {
    let covariance = model.covariance(parameters, data.scale.abs(), &data.is_censored)?;
    let root = |row: usize| options.weights.get(row).map_or(1.0, |weight| weight.sqrt());
    let entry = |i, j| root(i) * data.design[(i, j)];
    let design = Matrix::from_fn(data.n_rows(), data.n_coefficients(), entry);
    let under = |silence: f64| {
        let is_open = data
            .bounds
            .iter()
            .map(|own| (own.upper - own.lower).is_infinite());
        let extra: Vec<f64> = is_open.map(|is| silence * f64::from(is)).collect();
        let (factor, flat) = (covariance.factor(&extra)?, MeanPrior::flat(design.ncols()));
        let inverse = Regression::new(&*factor, design.as_ref(), &flat)?
            .information
            .inverse();
        Ok(sandwich(data.coefficient_map().as_ref(), inverse.as_ref()))
    };
    Ok([under(0.0)?, under(SILENCE)?])
}

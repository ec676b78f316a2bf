//! The estimators that draw the censored values in turn with the parameters.

pub mod bayes;
mod imputation;
mod jumps;

pub use imputation::{Imputed, Stopping, fit_by_imputation};

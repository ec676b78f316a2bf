//! The estimators that draw the censored values in turn with the parameters.

pub mod bayes;
pub mod classes;
mod imputation;
mod jumps;

pub use imputation::{Imputed, Stopping, fit_by_imputation};

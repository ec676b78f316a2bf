//! The normal stand-in for the censored rows, and the regression under it.

mod propagation;
mod regression;

pub(super) use propagation::{Approximation, Site, initial_sites};
pub(super) use regression::Solved;
pub use regression::{Mean, MeanPrior, Regression};

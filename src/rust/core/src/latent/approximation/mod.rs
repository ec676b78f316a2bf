//! The normal stand-in for the censored rows, and the regression under it.

mod cavities;
mod heavy_tails;
mod propagation;
mod regression;

pub use cavities::{stand_ins, surprises, weighted_products};
pub use heavy_tails::{Tails, fit_tails};
pub(super) use propagation::{Approximation, Site, Stop, initial_sites};
pub(super) use regression::Solved;
pub use regression::{Mean, MeanPrior, Regression};

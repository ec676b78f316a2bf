//! Independent censored values with no model of their mean: summaries, correlations and rank
//! statistics.

mod completion;
mod concordance;
mod correlation;
mod normal_fit;
mod order_regression;
mod peto;

pub use completion::LogNormal;
pub use concordance::{Concordance, concordance, median_slope};
pub use correlation::{Correlation, correlate};
pub use normal_fit::{Figure, NormalFit};
pub use order_regression::{Summaries, bootstrap_by_order};
pub use peto::{Stratum, peto_test};

#[cfg(test)]
mod tests;

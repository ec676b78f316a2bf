//! Numerical methods for measurements over time that are seen through intervals.
//!
//! Each layer uses only those listed before it.

// Foundations.
pub mod diagnostics;
pub mod error;
pub mod expression;
pub mod interval;
pub mod linalg;
pub mod normal;
pub mod optimise;
mod parallel;
pub mod random;
pub mod runtime;
pub mod segmented;

// The multivariate normal in a box.
pub mod truncated;

// Covariance structures.
pub mod covariance;

// From any likelihood to estimates, tests and intervals.
pub mod inference;

// A Gaussian vector seen through intervals.
pub mod latent;

// Models as lists of components.
pub mod component;

// The methods.
pub mod arma;
pub mod donor;
pub mod filter;
pub mod gp;
pub mod mixed;
pub mod nonlinear;
pub mod sample;

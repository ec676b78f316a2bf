//! The standard normal distribution, accurate far into its tails.

pub mod elementary;
mod lanes;
mod pooling;
mod rectangle;
mod scalar;
mod truncated;

pub use lanes::{draw_truncated_lanes, signed_quantiles, vectorise};
pub use pooling::pool_quantiles;
pub use rectangle::{PairSums, rectangle};
pub use scalar::*;
pub use truncated::{
    Moments, draw_truncated, log_interval, moments_of_each, truncated_moments, truncated_quantile,
};

//! The shapes of mixed models: random coefficients, and covariances over a subject's visits.

mod distance;
mod effects;
mod spaces;
mod table;
mod visits;

pub use distance::Distance;
pub use effects::Effects;
pub use table::{Pattern, Table};
pub use visits::Visits;

#[cfg(test)]
mod tests;

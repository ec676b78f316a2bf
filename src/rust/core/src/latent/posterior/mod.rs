//! The censored values and the targets, given the data.

mod approximate;
mod completions;
mod ensemble;
mod kriging;
mod mixture;
mod residuals;

pub use approximate::{complete_quickly, integrated_likelihoods};
pub use completions::{Completions, Conditional, Purpose, Sampler};
pub(super) use ensemble::Spread;
pub use ensemble::{Budget, Ensemble, Mode, log_width, plausible_parameters};
pub use kriging::{Predictable, Sample, Targets};
pub use mixture::{Bands, Mixture};
pub use residuals::{complete_once, leave_one_out, normalise};

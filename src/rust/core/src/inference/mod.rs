//! From a likelihood to estimates, tests and intervals, for every family of models.
//!
//! A family supplies a [`Likelihood`]. The steps are then the same for all:
//!
//! | Step | Module | Gives |
//! |---|---|---|
//! | Maximise | `maximise` | A [`Summit`]: the highest maximum of the exact likelihood |
//! | Conclude | `conclude`, `degrees` | A [`Fit`] in the user's units, and [`Degrees`] of freedom |
//! | Test | `profile` | Likelihood ratios and the ends of intervals, from maxima with something held |

mod boundaries;
mod climb;
mod conclude;
mod curvature;
mod degrees;
mod likelihood;
mod maximise;
mod profile;
mod space;

pub use boundaries::Status;
pub use climb::{climb, nothing_added};
pub use conclude::{Fit, conclude};
pub use degrees::Degrees;
pub use likelihood::{Correction, Differences, Evaluation, Likelihood, Manner, Start, Wanted};
pub use maximise::{Record, Summit, maximise};
pub use profile::{Answer, Findings, Inquiry, Link, Quantity, Question, Top};
pub use space::{MeanMap, Space, locate, locate_parameters, not_held};

//! Censored state-space models (Yousefi et al. 2017).
//!
//! A linear Gaussian state is seen through a response, which may be censored, and through an
//! optional binary answer. `model` and `factor` state the model; `gaussian`, `grid` and `particle`
//! are the three engines, and `method` chooses among them. `effects` adds random effects, `score`
//! and `estimate` fit the parameters, and `predict` uses a fit.

mod effects;
mod estimate;
mod factor;
mod gamma;
mod gaussian;
mod grid;
mod lattice;
mod method;
mod model;
mod noise;
mod pace;
mod particle;
mod predict;
mod score;
mod simulate;
mod summary;
mod table;

pub use effects::{Aim, Cluster, Effects, Term};
pub use estimate::{Fit, Problem};
pub use grid::Grid;
pub use method::{Method, Task};
pub use model::{Measurement, Model, Transition, Trial};
pub use noise::Noise;
pub use pace::Pace;
pub use predict::{Draws, Query, Wanted};
pub use simulate::simulate;
pub use summary::{Estimate, Level, States, Target};
pub use table::Table;

use crate::error::Result;
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream};

/// The result of `work` for each subject, in parallel. Each has its own random stream.
pub fn for_each_subject<S: Send, T: Send>(
    subjects: Vec<S>,
    seed: u64,
    work: impl Fn(S, &mut Stream) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let run = |(number, subject): (usize, S)| work(subject, &mut stream(seed, number as u64));
    // Collecting in two steps reports the first subject's failure, whichever thread met one first.
    let results: Vec<Result<T>> = subjects.into_iter().enumerate().par_map(run).collect();
    results.into_iter().collect()
}

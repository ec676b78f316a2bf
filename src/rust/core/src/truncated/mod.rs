//! Probabilities and draws for a multivariate normal restricted to a box.

mod chain_draws;
mod hamiltonian;
mod importance;
mod leaky;
mod mvn;
mod points;
mod proposal;
mod small_box;
mod tilting;
mod trajectory;
mod weighted;

pub use chain_draws::{Draws, average_by_chains, draw_by_chains};
pub use hamiltonian::Chains;
pub use importance::{Estimate, normalise, plan_resampling, to_shares};
pub use leaky::Leaky;
pub use mvn::BoxedNormal;
pub use points::Points;
pub use proposal::{Proposal, Row};
pub use small_box::{Sampling, SmallBox};
pub use tilting::Tilted;

#[cfg(test)]
mod tests;

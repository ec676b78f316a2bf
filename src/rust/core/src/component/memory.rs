//! What a model's matrices and features take of memory, before any is allocated.

use super::Composite;
use super::joined::slots_if_cheaper;
use super::layout::{Node, Run, SharedLevel};

#[derive(Clone, Copy)]
pub enum Work {
    /// One gradient, or one pass of the sampler over so many censored rows.
    Fit { n_censored: usize },
    /// Predictions, which always take dense features.
    Prediction,
}

impl Composite {
    /// Roughly the bytes that `work` holds at its peak, if a level whose shape has no fixed rank
    /// takes `usual_rank` features.
    pub fn bytes_needed(&self, usual_rank: usize, work: Work) -> f64 {
        let of_blocks = |runs: &[Run]| {
            let squares = runs.iter().map(|run| (run.rows.len() as f64).powi(2));
            // All the blocks and their inverses, and the workspace of the largest.
            2.0 * squares.clone().sum::<f64>() + 3.0 * squares.fold(0.0, f64::max)
        };
        let rank_of = |level: &SharedLevel| {
            let shape = &self.terms.components[self.terms.shared[level.term].component].shape;
            let rank = shape.rank().unwrap_or(usual_rank);
            rank.min(level.grid.n_candidates)
        };
        let numbers = |node: &Node| match node {
            Node::Blocks { runs, .. } => of_blocks(runs),
            Node::Shared {
                run,
                levels,
                blocks,
                ..
            } => {
                let ranks: Vec<usize> = levels.iter().map(rank_of).collect();
                let rank = ranks.iter().sum::<usize>() as f64;
                match (
                    work,
                    slots_if_cheaper(node, &ranks, self.terms.joined_margin),
                    blocks,
                ) {
                    (Work::Fit { n_censored }, Some(n_slots), Some(plan)) => {
                        let (n_slots, n_censored) = (n_slots as f64, n_censored as f64);
                        of_blocks(&plan.runs)
                            + n_slots * (n_slots + 3.0 * rank)
                            + 3.0 * rank * n_censored
                    }
                    _ => rank * (4.0 * run.rows.len() as f64 + 4.0 * rank),
                }
            }
            _ => 0.0,
        };
        8.0 * self.nodes().into_iter().map(numbers).sum::<f64>()
    }
}

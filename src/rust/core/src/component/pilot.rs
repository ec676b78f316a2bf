//! The rows of a large problem on which the starts are tried.

use super::layout::Node;
use crate::latent::{PILOT_ROWS, pilot_windows};
use std::ops::Range;

/// A pilot keeps at least this many of a group's blocks.
const FEWEST_BLOCKS: usize = 20;

/// Some of the blocks, and of each long one, some of the rows.
pub(super) fn pilot_rows(layout: &Node, wanted: usize) -> Vec<usize> {
    let mut blocks: Vec<Range<usize>> = Vec::new();
    layout.walk(&mut |node| match node {
        Node::Blocks { runs, .. } => blocks.extend(runs.iter().map(|run| run.rows.clone())),
        Node::Series { run, .. } => blocks.push(run.rows.clone()),
        _ => {}
    });
    let every = (layout.rows().len() / wanted)
        .min(blocks.len() / FEWEST_BLOCKS)
        .max(1);
    let chosen: Vec<Range<usize>> = blocks.into_iter().step_by(every).collect();
    let share = wanted.max(PILOT_ROWS) / chosen.len();
    let own = |block: &Range<usize>| {
        let start = block.start;
        pilot_windows(block.len(), share)
            .into_iter()
            .map(move |row| start + row)
    };
    chosen.iter().flat_map(own).collect()
}

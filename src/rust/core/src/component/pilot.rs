//! The rows of a large problem on which the starts are tried.

use super::layout::Node;
use crate::latent::{PILOT_ROWS, pilot_windows};
use std::ops::Range;

/// A pilot keeps at least this many of a group's blocks, and of the levels that cross them.
const FEWEST_BLOCKS: usize = 20;
const FEWEST_CROSSED: usize = 100;

/// Some of the blocks, and of each long one, some of the rows.
pub(super) fn pilot_rows(layout: &Node, wanted: usize) -> Vec<usize> {
    let mut blocks: Vec<Range<usize>> = Vec::new();
    layout.walk(&mut |node| match node {
        Node::Blocks { runs, .. } => blocks.extend(runs.iter().map(|run| run.rows.clone())),
        Node::Series { run, .. } => blocks.push(run.rows.clone()),
        _ => {}
    });
    let is_kept = in_some_crossed_levels(layout, (layout.rows().len() / wanted).isqrt());
    let every = (is_kept.iter().filter(|&&kept| kept).count() / wanted)
        .min(blocks.len() / FEWEST_BLOCKS)
        .max(1);
    let chosen: Vec<Range<usize>> = blocks.into_iter().step_by(every).collect();
    let share = wanted.max(PILOT_ROWS) / chosen.len();
    let own = |block: Range<usize>| {
        let rows: Vec<usize> = block.filter(|&row| is_kept[row]).collect();
        let windows = pilot_windows(rows.len(), share).into_iter();
        windows.map(move |index| rows[index])
    };
    chosen.into_iter().flat_map(own).collect()
}

/// Marks the rows that are left when a crossed term keeps one in `every` of its levels. Those cost
/// their cube, however few the blocks are.
fn in_some_crossed_levels(layout: &Node, every: usize) -> Vec<bool> {
    let mut is_kept = vec![true; layout.rows().len()];
    if let Node::Shared { levels, .. } = layout {
        let terms = levels.chunk_by(|a, b| a.term == b.term);
        let widest = terms.max_by_key(|own| own.len()).unwrap_or_default();
        let every = every.min(widest.len() / FEWEST_CROSSED).max(1);
        let left_out = widest.chunks(every).flat_map(|own| &own[1..]);
        (left_out.flat_map(|level| &level.members)).for_each(|&row| is_kept[row] = false);
    }
    is_kept
}

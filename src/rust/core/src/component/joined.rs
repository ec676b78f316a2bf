//! A shared node as a [`Joined`] covariance, where that is cheaper than dense features.
//!
//! A level whose rows repeat its places has a slot for each place. Any other has one for each of
//! its features.

use super::assemble::{Assembler, Features};
use super::layout::{Node, Run, SharedLevel};
use super::slopes::{Columns, Gathered, Slopes};
use crate::covariance::{Blocks, Factor, Joined, Loadings};
use crate::error::Result;
use crate::linalg::{Matrix, add_product, dot, product};
use std::ops::Range;

/// About the multiplications of a dense product that take as long as one scattered one, and as one
/// pass over a number in a large matrix.
const SCATTERED: f64 = 20.0;
const PASS: f64 = 30.0;

/// The runs of a node's blocks, and their terms.
type BlockPlan = (Vec<Run>, Vec<usize>);

impl Node {
    /// The parts of a shared node whose base is all blocks, which is the kind that can be joined.
    fn shared_blocks(&self) -> Option<(&Run, &[SharedLevel], &BlockPlan)> {
        match self {
            Self::Shared {
                run,
                levels,
                blocks,
                ..
            } => Some((run, levels, blocks.as_ref()?)),
            _ => None,
        }
    }
}

impl SharedLevel {
    fn is_by_place(&self) -> bool {
        self.grid.points.len() < self.members.len()
    }

    /// Each member that is a row of `run` and not a target, with its place.
    fn rows_and_places(&self, run: &Run) -> impl Iterator<Item = (usize, usize)> {
        let n_rows = self.members.partition_point(|&own| own < run.rows.len());
        let rows = self.members[..n_rows].iter().copied();
        rows.zip(self.grid.index.iter().copied())
    }
}

/// The slots of each level, given its number of features; and whether they are new. Two curves at
/// the same places of the same rows have the same slots.
fn slots(levels: &[SharedLevel], ranks: impl Iterator<Item = usize>) -> Vec<(Range<usize>, bool)> {
    let (mut all, mut end) = (Vec::<(Range<usize>, bool)>::new(), 0);
    for (level, rank) in levels.iter().zip(ranks) {
        let is_alike = |other: &SharedLevel| {
            other.members == level.members && other.grid.index == level.grid.index
        };
        let earlier = &levels[..if level.is_by_place() { all.len() } else { 0 }];
        if let Some(same) = earlier.iter().position(is_alike) {
            all.push((all[same].0.clone(), false));
            continue;
        }
        let size = if level.is_by_place() {
            level.grid.points.len()
        } else {
            rank
        };
        all.push((end..end + size, true));
        end += size;
    }
    all
}

/// The number of slots, if a shared `node` whose levels have these `ranks` is clearly cheaper
/// joined.
pub(super) fn slots_if_cheaper(node: &Node, ranks: &[usize], margin: f64) -> Option<usize> {
    let (run, levels, (runs, _)) = node.shared_blocks()?;
    let (n_rows, rank) = (run.rows.len() as f64, ranks.iter().sum::<usize>() as f64);
    let n_slots = slots(levels, ranks.iter().copied())
        .iter()
        .map(|own| own.0.end)
        .max()?;
    let entries = |(level, &rank): (&SharedLevel, &usize)| {
        level.members.len() * if level.is_by_place() { 1 } else { rank }
    };
    let per_row = levels.iter().zip(ranks).map(entries).sum::<usize>() as f64 / n_rows;
    let of_block = |own: &Run| {
        let size = own.rows.len() as f64;
        size * size * (2.0 * size + SCATTERED * per_row * per_row)
    };
    let is_mixed = f64::from(levels.iter().any(SharedLevel::is_by_place));
    let of_slots = (n_slots as f64).powi(2) * (PASS + 2.0 * is_mixed * rank);
    let joined = runs.iter().map(of_block).sum::<f64>() + of_slots;
    (margin * joined < n_rows * rank * (2.0 * rank + PASS)).then_some(n_slots)
}

impl Features {
    fn ranks(&self) -> impl Iterator<Item = usize> {
        self.spans.iter().map(Range::len)
    }
}

impl Assembler<'_> {
    pub fn joined(&self, node: &Node, features: &Features) -> Option<Joined> {
        let ranks: Vec<usize> = features.ranks().collect();
        let n_slots = slots_if_cheaper(node, &ranks, self.evaluated.terms.joined_margin)?;
        let (run, levels, (runs, terms)) = node.shared_blocks()?;
        let is_mixed = levels.iter().any(SharedLevel::is_by_place);
        let mut mixing = is_mixed.then(|| Matrix::zeros(features.ranks().sum(), n_slots));
        let mut entries = Vec::new();
        for (index, (slots, is_new)) in slots(levels, features.ranks()).into_iter().enumerate() {
            let (level, basis) = (&levels[index], &features.bases[index]);
            let sd = level.weight.abs().sqrt();
            for (row, place) in level.rows_and_places(run).filter(|_| is_new) {
                if level.is_by_place() {
                    entries.push((row, slots.start + place, 1.0));
                } else {
                    let own = slots.clone().zip(basis.features.col_as_slice(place));
                    entries.extend(own.map(|(slot, feature)| (row, slot, sd * feature)));
                }
            }
            if let Some(mixing) = &mut mixing {
                let mut own = mixing.get_mut(features.spans[index].clone(), slots);
                match level.is_by_place() {
                    true => own.copy_from(&basis.features * sd),
                    false => own.diagonal_mut().column_vector_mut().fill(1.0),
                }
            }
        }
        let block = |run: &Run| self.evaluated.block_of(terms, self.points(run));
        Some(Joined {
            blocks: Blocks::new(runs.iter().map(block), &self.uncertain[run.rows.clone()]),
            loadings: Loadings::new(entries, run.rows.len(), n_slots),
            mixing,
            n_added: features.n_added,
        })
    }
}

impl Slopes<'_> {
    pub fn gather_joined(
        &self,
        node: &Node,
        features: &Features,
        joined: &Joined,
        columns: Columns,
    ) -> Result<Gathered> {
        let (run, levels, (runs, terms)) = node.shared_blocks().expect("the node was joined");
        let factor = joined.factorise(&self.extra[run.rows.clone()])?;
        let mut pulls = Matrix::zeros(columns.signs.len(), run.rows.len());
        factor.solve_rows(columns.values, pulls.as_mut());
        let (signed, mut gathered, mut runs) =
            (columns.signed(&pulls), self.nothing(), runs.iter());
        let by_entry = factor.visit_blocks(|mut weights| {
            let own = runs.next().expect("each block has a run");
            let (start, size) = (own.rows.start - run.rows.start, own.rows.len());
            let (pulls, signed) = (pulls.subcols(start, size), signed.subcols(start, size));
            weights *= -0.5;
            add_product(weights.as_mut(), 0.5, pulls.transpose(), signed);
            let (evaluated, points) = (self.assembler.evaluated, self.assembler.points(own));
            evaluated.gather_of(terms, points, weights.as_ref(), &mut gathered.tally);
        });

        let effects = factor
            .effects(columns.values.transpose())
            .transpose()
            .to_owned();
        let by_slot = factor.effect_weights_by_slot().map(|weights| {
            let sums = joined.loadings.project(signed.transpose());
            product(effects.transpose(), sums.transpose()) - weights
        });
        for (index, (slots, _)) in slots(levels, features.ranks()).into_iter().enumerate() {
            let (level, span) = (&levels[index], features.spans[index].clone());
            let mut by_place = Matrix::zeros(span.len(), level.grid.points.len());
            if let Some(by_slot) = by_slot.as_ref().filter(|_| level.is_by_place()) {
                by_place.copy_from(by_slot.get(span, slots));
            } else {
                for (row, place) in level.rows_and_places(run) {
                    let first = joined.loadings.find(row, slots.start);
                    for (k, entry) in by_place.col_as_slice_mut(place).iter_mut().enumerate() {
                        let explained = dot(
                            effects.col_as_slice(span.start + k),
                            signed.col_as_slice(row),
                        );
                        *entry = explained - by_entry[first + k];
                    }
                }
            }
            self.gather_level(level, &features.bases[index], by_place, &mut gathered.tally);
        }
        Ok(gathered)
    }
}

//! A shared node as a [`Joined`] covariance, where that is cheaper than dense features.
//!
//! A level whose rows repeat its places has a slot for each place, unless the slots of another
//! level already tell its places apart. Any other has one for each of its features. Places and their
//! features are both put in reverse order of pivoting, which makes the mixing [`Stairs`].

use super::assemble::{Assembler, Features};
use super::layout::{Node, ROWS_PER_BATCH, Run, SharedLevel};
use super::slopes::{Columns, Gathered, Slopes};
use crate::covariance::{Blocks, Joined, JoinedFactor, Loadings, Stairs};
use crate::linalg::{Matrix, dot, product};
use crate::parallel::ParallelMap;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::iter::once;
use std::ops::Range;

/// About the multiplications of a dense product that take as long as one scattered one, and as one
/// pass over a number in a large matrix.
const SCATTERED: f64 = 20.0;
const PASS: f64 = 30.0;
/// The same for one feature's way through one row of a series, whose slopes are differences.
const DIFFERENCED: f64 = 300.0;

/// What joining a node takes, whatever the parameters.
pub(super) struct JoinPlan {
    /// The base as a matrix for each of these runs, under these terms.
    pub runs: Vec<Run>,
    terms: Vec<usize>,
    /// For each level whose slots are places.
    lodgings: Vec<Option<Lodging>>,
}

/// The level whose places serve as the slots, and the guest's own place at each.
struct Lodging {
    host: usize,
    places: Vec<usize>,
}

impl Lodging {
    /// The guest's place at each slot.
    fn by_slot(&self, features: &Features) -> Vec<usize> {
        let of_host = features.bases[self.host].fullest_first().into_iter();
        of_host.map(|place| self.places[place]).collect()
    }
}

impl JoinPlan {
    pub fn new(runs: Vec<Run>, terms: Vec<usize>, levels: &[SharedLevel]) -> Self {
        let n_places = |level: usize| levels[level].grid.points.len();
        let mut finest_first: Vec<usize> = (0..levels.len())
            .filter(|&level| n_places(level) < levels[level].members.len())
            .collect();
        finest_first.sort_by_key(|&level| Reverse(n_places(level)));
        let mut lodgings: Vec<Option<Lodging>> = levels.iter().map(|_| None).collect();
        let mut hosts = BTreeMap::<&[usize], Vec<usize>>::new();
        for guest in finest_first {
            let lodge = |&host: &usize| {
                let pairs = || (levels[host].grid.index.iter()).zip(&levels[guest].grid.index);
                let mut places = vec![0; n_places(host)];
                pairs().for_each(|(&slot, &place)| places[slot] = place);
                let fits = pairs().all(|(&slot, &place)| places[slot] == place);
                fits.then_some(Lodging { host, places })
            };
            let known = hosts.entry(&levels[guest].members).or_default();
            lodgings[guest] = known.iter().find_map(lodge).or_else(|| {
                known.push(guest);
                lodge(&guest)
            });
        }
        Self {
            runs,
            terms,
            lodgings,
        }
    }

    /// The numbers of the runs, in batches that are each worth a thread's while.
    fn batches(&self) -> Vec<Range<usize>> {
        let batch = |run: &Run| run.rows.start / ROWS_PER_BATCH;
        crate::covariance::runs(&self.runs.iter().map(batch).collect::<Vec<usize>>())
    }

    fn is_guest(&self, level: usize) -> bool {
        (self.lodgings[level].as_ref()).is_some_and(|own| own.host != level)
    }

    fn is_mixed(&self) -> bool {
        self.lodgings.iter().any(Option::is_some)
    }

    /// The slots of each level, given its number of features.
    fn slots(&self, ranks: &[usize]) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |(level, lodging): (usize, &Option<Lodging>)| {
            let size = lodging
                .as_ref()
                .map_or(ranks[level], |own| own.places.len());
            let start = end;
            end += if self.is_guest(level) { 0 } else { size };
            start..end
        };
        let own: Vec<Range<usize>> = self.lodgings.iter().enumerate().map(next).collect();
        let host = |level: usize| self.lodgings[level].as_ref().map_or(level, |own| own.host);
        (0..own.len())
            .map(|level| own[host(level)].clone())
            .collect()
    }
}

impl Node {
    /// The parts of a shared node whose base can be blocks, which is the kind that can be joined.
    fn shared_blocks(&self) -> Option<(&Run, &[SharedLevel], &JoinPlan)> {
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
    /// Each member that is a row of `run` and not a target, with its place.
    fn rows_and_places(&self, run: &Run) -> impl Iterator<Item = (usize, usize)> {
        let n_rows = self.members.partition_point(|&own| own < run.rows.len());
        let rows = self.members[..n_rows].iter().copied();
        rows.zip(self.grid.index.iter().copied())
    }
}

/// The number of slots, if a shared `node` whose levels have these `ranks` is clearly cheaper
/// joined.
pub(super) fn slots_if_cheaper(node: &Node, ranks: &[usize], margin: f64) -> Option<usize> {
    let (run, levels, plan) = node.shared_blocks()?;
    let (n_rows, rank) = (run.rows.len() as f64, ranks.iter().sum::<usize>() as f64);
    let n_slots = plan.slots(ranks).iter().map(|own| own.end).max()?;
    let entries = |level: usize| {
        let each = plan.lodgings[level].as_ref().map_or(ranks[level], |_| 1);
        usize::from(!plan.is_guest(level)) * levels[level].members.len() * each
    };
    let per_row = (0..levels.len()).map(entries).sum::<usize>() as f64 / n_rows;
    let of_block = |own: &Run| {
        let size = own.rows.len() as f64;
        size * size * (size + SCATTERED * per_row * per_row)
    };
    let of_slots = (n_slots as f64).powi(2) * (PASS + 2.0 * f64::from(plan.is_mixed()) * rank);
    let joined = plan.runs.iter().map(of_block).sum::<f64>() + of_slots;
    let mut dense = n_rows * rank * (2.0 * rank + PASS);
    node.walk(&mut |own| {
        if let Node::Series { run, .. } = own {
            dense += DIFFERENCED * rank * run.rows.len() as f64;
        }
    });
    (margin * joined < dense).then_some(n_slots)
}

impl Features {
    fn ranks(&self) -> Vec<usize> {
        self.spans.iter().map(Range::len).collect()
    }
}

impl Assembler<'_> {
    pub fn joined(&self, node: &Node, features: &Features) -> Option<Joined> {
        let ranks = features.ranks();
        let n_slots = slots_if_cheaper(node, &ranks, self.evaluated.terms.joined_margin)?;
        let (run, levels, plan) = node.shared_blocks()?;
        let mut mixing = (plan.is_mixed()).then(|| Matrix::zeros(ranks.iter().sum(), n_slots));
        let mut entries = Vec::new();
        for (index, slots) in plan.slots(&ranks).into_iter().enumerate() {
            let (level, basis) = (&levels[index], &features.bases[index]);
            let (sd, lodging) = (level.weight.abs().sqrt(), plan.lodgings[index].as_ref());
            let places = lodging.map(|own| own.by_slot(features));
            let mut slot_of = vec![0; level.grid.points.len()];
            (places.iter().flatten().zip(slots.clone())).for_each(|(&at, slot)| slot_of[at] = slot);
            for (row, place) in level.rows_and_places(run).filter(|_| !plan.is_guest(index)) {
                if lodging.is_some() {
                    entries.push((row, slot_of[place], 1.0));
                } else {
                    let own = slots.clone().zip(basis.features.col_as_slice(place));
                    entries.extend(own.map(|(slot, feature)| (row, slot, sd * feature)));
                }
            }
            let Some(mixing) = &mut mixing else { continue };
            let span = features.spans[index].clone();
            let Some(places) = places else {
                span.zip(slots).for_each(|entry| mixing[entry] = 1.0);
                continue;
            };
            for (slot, place) in slots.zip(places) {
                let own = mixing.col_as_slice_mut(slot)[span.clone()].iter_mut().rev();
                (own.zip(basis.features.col_as_slice(place))).for_each(|(x, f)| *x = sd * f);
            }
        }
        let block = |run: &Run| self.evaluated.block_of(&plan.terms, self.points(run));
        let of_batch = |own: Range<usize>| plan.runs[own].iter().map(block).collect::<Vec<_>>();
        let blocks = plan.batches().into_iter().par_map(of_batch).flatten();
        Some(Joined {
            blocks: Blocks::new(blocks, &self.uncertain[run.rows.clone()]),
            loadings: Loadings::new(entries, run.rows.len(), n_slots),
            mixing: mixing.map(Stairs::new),
            n_added: features.n_added,
        })
    }
}

impl Slopes<'_> {
    pub fn gather_joined(
        &self,
        node: &Node,
        features: &Features,
        factor: &JoinedFactor,
        columns: Columns,
    ) -> Gathered {
        let (run, _, plan) = node.shared_blocks().expect("the node was joined");
        let block = factor.diagonal_blocks();
        // The levels are one more task, beside the batches of blocks.
        let of_task = |batch: Option<Range<usize>>| {
            let Some(indices) = batch else {
                return self.gather_levels(node, features, factor, columns);
            };
            let mut gathered = self.nothing();
            for index in indices {
                let own = &plan.runs[index];
                let columns = columns.on(own.rows.start - run.rows.start, own.rows.len());
                self.gather_block(own, &plan.terms, block(index), columns, &mut gathered.tally);
            }
            gathered
        };
        let tasks = once(None).chain(plan.batches().into_iter().map(Some));
        tasks.par_map(of_task).fold(self.nothing(), Gathered::add)
    }

    fn gather_levels(
        &self,
        node: &Node,
        features: &Features,
        factor: &JoinedFactor,
        columns: Columns,
    ) -> Gathered {
        let (run, levels, plan) = node.shared_blocks().expect("the node was joined");
        let (joined, signed, mut gathered) = (factor.whole, columns.signed(), self.nothing());
        let effects = factor.project(columns.pulls.transpose());
        let effects = features.signed(effects).transpose().to_owned();
        let has_own_slots = plan.lodgings.iter().any(Option::is_none);
        let by_entry = has_own_slots.then(|| factor.effect_weights_by_entry());
        let by_slot = factor.effect_weights_by_slot().map(|weights| {
            let sums = joined.loadings.project(signed.transpose());
            product(effects.transpose(), sums.transpose()) - weights
        });
        for (index, slots) in plan.slots(&features.ranks()).into_iter().enumerate() {
            let (level, span) = (&levels[index], features.spans[index].clone());
            let mut by_place = Matrix::zeros(span.len(), level.grid.points.len());
            if let (Some(by_slot), Some(lodging)) = (&by_slot, &plan.lodgings[index]) {
                for (slot, place) in slots.zip(lodging.by_slot(features)) {
                    let own = by_slot.col_as_slice(slot)[span.clone()].iter().rev();
                    let sums = by_place.col_as_slice_mut(place).iter_mut();
                    sums.zip(own).for_each(|(sum, term)| *sum += term);
                }
            } else if let Some(by_entry) = &by_entry {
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
        gathered
    }
}

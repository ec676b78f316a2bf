//! The covariance structure of a layout's node, at some parameters.

use super::basis::Basis;
use super::layout::{Node, Run, SharedLevel};
use super::terms::Evaluated;
use crate::covariance::{Blocks, Covariance, Dense, Independent, LowRank};
use crate::error::Result;
use crate::linalg::Matrix;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

/// A matrix of this many rows has its certain rows eliminated once, not at every factorisation.
const LARGE_BLOCK: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Assembler<'a> {
    pub evaluated: &'a Evaluated<'a>,
    /// The point of each row.
    pub rows: &'a [usize],
    pub uncertain: &'a [bool],
    /// Where to keep the features, if slopes will need them.
    pub kept: Option<&'a KeptFeatures>,
}

/// Those of each shared node, by its first row and its first term.
#[derive(Default)]
pub(super) struct KeptFeatures(Mutex<BTreeMap<(usize, usize), Arc<Features>>>);

impl KeptFeatures {
    fn keep(&self, run: &Run, levels: &[SharedLevel], features: Features) {
        let mut all = self.0.lock().expect("nothing fails under the lock");
        all.insert((run.rows.start, levels[0].term), Arc::new(features));
    }

    pub fn of(&self, run: &Run, levels: &[SharedLevel]) -> Arc<Features> {
        let all = self.0.lock().expect("nothing fails under the lock");
        all[&(run.rows.start, levels[0].term)].clone()
    }
}

/// The features of a shared node.
pub(super) struct Features {
    pub bases: Vec<Basis>,
    /// Which features belong to each level.
    pub spans: Vec<Range<usize>>,
    pub n_added: usize,
}

impl Features {
    pub fn new(evaluated: &Evaluated, levels: &[SharedLevel]) -> Self {
        let basis = |level: &SharedLevel| Basis::new(evaluated.form(level.term), &level.grid);
        let (bases, mut end, mut n_added) = (levels.iter().map(basis).collect::<Vec<_>>(), 0, 0);
        let span = |(basis, level): (&Basis, &SharedLevel)| {
            end += basis.rank();
            n_added += if level.weight > 0.0 { basis.rank() } else { 0 };
            end - basis.rank()..end
        };
        let spans = bases.iter().zip(levels).map(span).collect();
        Self {
            bases,
            spans,
            n_added,
        }
    }

    /// `values`, with the rows of the features that subtract negated.
    pub fn signed(&self, mut values: Matrix) -> Matrix {
        let (_, mut subtracted) = values.as_mut().split_at_row_mut(self.n_added);
        subtracted *= -1.0;
        values
    }

    /// A column for each of these positions among the run's rows and targets.
    pub fn columns(&self, levels: &[SharedLevel], positions: Range<usize>) -> Matrix {
        let rank = self.spans.last().map_or(0, |span| span.end);
        let mut columns = Matrix::zeros(rank, positions.len());
        for ((level, basis), span) in levels.iter().zip(&self.bases).zip(&self.spans) {
            let sd = level.weight.abs().sqrt();
            let members = level.members.iter().zip(&level.grid.index);
            for (member, &place) in members.filter(|(member, _)| positions.contains(member)) {
                let own = &mut columns.col_as_slice_mut(member - positions.start)[span.clone()];
                own.iter_mut()
                    .zip(basis.features.col_as_slice(place))
                    .for_each(|(x, f)| *x = sd * f);
            }
        }
        columns
    }
}

impl Assembler<'_> {
    pub fn points(&self, run: &Run) -> &[usize] {
        &self.rows[run.rows.clone()]
    }

    pub fn covariance(&self, node: &Node) -> Result<Box<dyn Covariance>> {
        self.structure(node, false)
    }

    fn structure(&self, node: &Node, is_base: bool) -> Result<Box<dyn Covariance>> {
        let uncertain = &self.uncertain[node.rows()];
        Ok(match node {
            Node::Independent(parts) => {
                let first = node.rows().start;
                let own = |part: &Node| part.rows().start - first..part.rows().end - first;
                let ranges: Vec<Range<usize>> = parts.iter().map(own).collect();
                Box::new(Independent::new(&ranges, |index| {
                    self.structure(&parts[index], is_base)
                })?)
            }
            Node::Blocks { runs, terms } if runs.len() == uncertain.len() => {
                let variance = |&point: &usize| self.evaluated.variance_of(terms, point);
                Box::new(Blocks::diagonal(
                    self.rows[node.rows()].iter().map(variance).collect(),
                    uncertain,
                ))
            }
            Node::Blocks { runs, terms } => {
                let block = |run: &Run| self.evaluated.block_of(terms, self.points(run));
                if is_base || uncertain.len() < LARGE_BLOCK * runs.len() {
                    return Ok(Box::new(Blocks::new(runs.iter().map(block), uncertain)));
                }
                let first = node.rows().start;
                let own = |run: &Run| run.rows.start - first..run.rows.end - first;
                let ranges: Vec<Range<usize>> = runs.iter().map(own).collect();
                let dense = |index: usize| -> Result<Box<dyn Covariance>> {
                    Ok(Box::new(Dense::new(
                        block(&runs[index]).as_ref(),
                        &uncertain[ranges[index].clone()],
                    )?))
                };
                Box::new(Independent::new(&ranges, dense)?)
            }
            Node::Series { run, term, weight } => {
                let points = self.points(run);
                let noise = &self.evaluated.noises(points);
                self.evaluated
                    .form(*term)
                    .series(points, *weight, noise, uncertain)?
            }
            Node::Shared {
                run, levels, base, ..
            } => {
                let features = Features::new(self.evaluated, levels);
                let whole: Box<dyn Covariance> = match self.joined(node, &features) {
                    Some(joined) => Box::new(joined),
                    None => Box::new(self.low_rank(run, levels, base, &features)?),
                };
                if let Some(kept) = self.kept {
                    kept.keep(run, levels, features);
                }
                whole
            }
        })
    }

    pub fn low_rank(
        &self,
        run: &Run,
        levels: &[SharedLevel],
        base: &Node,
        features: &Features,
    ) -> Result<LowRank> {
        Ok(LowRank {
            base: self.structure(base, true)?,
            features: features.columns(levels, 0..run.rows.len()),
            n_added: features.n_added,
            uncertain: crate::covariance::marked(&self.uncertain[run.rows.clone()]),
        })
    }
}

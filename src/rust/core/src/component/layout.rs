//! The engine that follows from who shares what.
//!
//! Rows that no level joins are independent. What a subject owns forms its block, as a matrix or a
//! series. The terms that join blocks are set apart as low-rank features, level by level.

use super::Shape;
use super::basis::Grid;
use super::joined::JoinPlan;
use super::terms::{ABSENT, Terms};
use std::collections::BTreeMap;
use std::ops::Range;

/// Neighbouring matrices are handled together, up to about this many rows.
pub(super) const ROWS_PER_BATCH: usize = 1000;
/// A term of low rank leaves a block that has this many rows for each unit of its rank. Past the
/// first two units, each takes only two more.
const ROWS_PER_RANK: usize = 40;

/// Some consecutive rows, and the targets that depend on them.
#[derive(Clone, Default)]
pub(super) struct Run {
    /// Positions in the layout's list of rows.
    pub rows: Range<usize>,
    /// Points.
    pub targets: Vec<usize>,
}

pub(super) enum Node {
    Independent(Vec<Node>),
    /// A matrix for each run.
    Blocks {
        runs: Vec<Run>,
        terms: Vec<usize>,
    },
    Series {
        run: Run,
        term: usize,
        weight: f64,
    },
    /// `base` plus the features of some levels, those that add before those that subtract.
    Shared {
        run: Run,
        levels: Vec<SharedLevel>,
        base: Box<Node>,
        /// If the base can be a matrix for each of several runs.
        blocks: Option<JoinPlan>,
    },
}

pub(super) struct SharedLevel {
    pub term: usize,
    pub weight: f64,
    /// The level's members, as positions among the run's rows followed by its targets.
    pub members: Vec<usize>,
    pub grid: Grid,
}

impl Node {
    pub fn rows(&self) -> Range<usize> {
        match self {
            Self::Independent(parts) => parts[0].rows().start..parts[parts.len() - 1].rows().end,
            Self::Blocks { runs, .. } => runs[0].rows.start..runs[runs.len() - 1].rows.end,
            Self::Series { run, .. } | Self::Shared { run, .. } => run.rows.clone(),
        }
    }

    pub fn has_series(&self) -> bool {
        let mut found = false;
        self.walk(&mut |node| found |= matches!(node, Self::Series { .. }));
        found
    }

    /// Visits this node and all below it.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Node)) {
        visit(self);
        match self {
            Self::Independent(parts) => parts.iter().for_each(|part| part.walk(visit)),
            Self::Shared { base, .. } => base.walk(visit),
            _ => {}
        }
    }
}

pub(super) struct Planner<'a> {
    pub terms: &'a Terms,
    /// The point of each row.
    pub rows: &'a [usize],
    /// Joined rows up to this many form one matrix, whatever joins them.
    pub dense_up_to: usize,
}

/// How a term lies on a run.
struct Spread {
    term: usize,
    n_levels: usize,
    /// Whether each of its several levels has consecutive rows, so that it can form blocks.
    forms_blocks: bool,
}

impl Planner<'_> {
    pub fn plan(&self, targets: Vec<usize>) -> Node {
        let whole = Run {
            rows: 0..self.rows.len(),
            targets,
        };
        let terms: Vec<usize> = (0..self.terms.shared.len()).collect();
        self.plan_runs(self.split(&whole, &terms), &terms)
    }

    fn shape(&self, term: usize) -> &dyn Shape {
        &*self.terms.components[self.terms.shared[term].component].shape
    }

    fn plan_runs(&self, runs: Vec<Run>, terms: &[usize]) -> Node {
        let mut parts: Vec<Node> = Vec::new();
        for run in runs {
            match (self.plan_structure(&run, terms), parts.last_mut()) {
                (Some(node), _) => parts.push(node),
                (None, Some(Node::Blocks { runs, .. }))
                    if run.rows.end - runs[0].rows.start <= ROWS_PER_BATCH =>
                {
                    runs.push(run)
                }
                (None, _) => parts.push(Node::Blocks {
                    runs: vec![run],
                    terms: terms.to_vec(),
                }),
            }
        }
        if parts.len() == 1 {
            parts.remove(0)
        } else {
            Node::Independent(parts)
        }
    }

    /// The node of a joined run, or `None` if a plain matrix serves it best.
    fn plan_structure(&self, run: &Run, terms: &[usize]) -> Option<Node> {
        let size = run.rows.len();
        let is_always_series = |&term: &usize| self.shape(term).series_from() == Some(0);
        if size <= self.dense_up_to && !terms.iter().any(is_always_series) {
            return None;
        }
        let mut kept: Vec<Spread> = terms
            .iter()
            .filter_map(|&term| self.spread(run, term))
            .collect();
        kept.sort_by_key(|spread| {
            std::cmp::Reverse((
                is_always_series(&spread.term),
                spread.forms_blocks,
                spread.n_levels,
            ))
        });
        let remaining = |kept: &[Spread]| kept.iter().map(|spread| spread.term).collect::<Vec<_>>();
        let mut apart = Vec::new();
        while kept.iter().any(|spread| spread.n_levels > 1) {
            apart.extend(kept.pop().map(|spread| spread.term));
            let runs = self.split(run, &remaining(&kept));
            if runs.len() > 1 {
                let terms = remaining(&kept);
                let base = self.plan_runs(runs.clone(), &terms);
                let blocks = (!terms.iter().any(is_always_series)).then_some((runs, terms));
                return Some(self.share(run, apart, base, blocks));
            }
        }
        let (base, more) = self.plan_single_level(run, remaining(&kept));
        apart.extend(more);
        match base {
            Node::Blocks { .. } if apart.is_empty() => None,
            _ if apart.is_empty() => Some(base),
            _ => Some(self.share(run, apart, base, None)),
        }
    }

    /// For `terms` that have one level on the run: the block, and the terms that leave it.
    fn plan_single_level(&self, run: &Run, mut terms: Vec<usize>) -> (Node, Vec<usize>) {
        let (size, rows) = (run.rows.len(), &self.rows[run.rows.clone()]);
        let is_series = |&index: &usize| {
            let term = &self.terms.shared[index];
            self.shape(index)
                .series_from()
                .is_some_and(|fewest| size >= fewest)
                && !term.is_subtracted()
                && rows.iter().all(|&row| term.levels[row] != ABSENT)
        };
        if let Some(place) = terms.iter().rposition(is_series) {
            let index = terms.remove(place);
            let term = &self.terms.shared[index];
            let level = term.levels[rows[0]];
            let targets = run
                .targets
                .iter()
                .copied()
                .filter(|&point| term.levels[point] == level);
            let run = Run {
                rows: run.rows.clone(),
                targets: targets.collect(),
            };
            let weight = term.weights[level];
            return (
                Node::Series {
                    run,
                    term: index,
                    weight,
                },
                terms,
            );
        }
        let rank: Option<usize> = terms.iter().map(|&term| self.shape(term).rank()).sum();
        let has_noise = self.terms.alone().next().is_some();
        if has_noise
            && rank.is_some_and(|rank| {
                rank > 0 && size > (ROWS_PER_RANK * rank).min(2 * (ROWS_PER_RANK + rank))
            })
        {
            return (self.plan_runs(self.split(run, &[]), &[]), terms);
        }
        (
            Node::Blocks {
                runs: vec![run.clone()],
                terms,
            },
            Vec::new(),
        )
    }

    fn spread(&self, run: &Run, term: usize) -> Option<Spread> {
        let levels = &self.terms.shared[term].levels;
        let mut seen: Vec<usize> = self.rows[run.rows.clone()]
            .iter()
            .map(|&row| levels[row])
            .collect();
        seen.dedup();
        seen.retain(|&level| level != ABSENT);
        let n_runs = seen.len();
        seen.sort_unstable();
        seen.dedup();
        (n_runs > 0).then_some(Spread {
            term,
            n_levels: seen.len(),
            forms_blocks: n_runs > 1 && n_runs == seen.len(),
        })
    }

    fn share(
        &self,
        run: &Run,
        mut terms: Vec<usize>,
        base: Node,
        blocks: Option<(Vec<Run>, Vec<usize>)>,
    ) -> Node {
        terms.sort_by_key(|&term| (self.terms.shared[term].is_subtracted(), term));
        let points = [&self.rows[run.rows.clone()], &run.targets].concat();
        let mut levels = Vec::new();
        for index in terms {
            let term = &self.terms.shared[index];
            let has_rows = |(_, members): &(usize, Vec<usize>)| members[0] < run.rows.len();
            for (level, members) in by_level(&term.levels, &points).into_iter().filter(has_rows) {
                let own: Vec<usize> = members.iter().map(|&member| points[member]).collect();
                let n_rows = members.partition_point(|&member| member < run.rows.len());
                levels.push(SharedLevel {
                    term: index,
                    weight: term.weights[level],
                    grid: Grid::new(
                        self.shape(index),
                        &own,
                        n_rows,
                        self.shape(index).most_pivots(),
                    ),
                    members,
                });
            }
        }
        Node::Shared {
            run: run.clone(),
            blocks: blocks.map(|(runs, terms)| JoinPlan::new(runs, terms, &levels)),
            levels,
            base: Box::new(base),
        }
    }

    /// The shortest runs between which `terms` join nothing. Targets that meet no row are left out.
    pub fn split(&self, whole: &Run, terms: &[usize]) -> Vec<Run> {
        let rows = &self.rows[whole.rows.clone()];
        // The last row that each row is joined to.
        let mut reach: Vec<usize> = (0..rows.len()).collect();
        let mut homes: Vec<Option<usize>> = vec![None; whole.targets.len()];
        for term in terms.iter().map(|&term| &self.terms.shared[term]) {
            let mut firsts = BTreeMap::new();
            let mut latest = (ABSENT, 0);
            for (place, level) in rows.iter().map(|&row| term.levels[row]).enumerate() {
                if level == ABSENT {
                    continue;
                }
                if level != latest.0 {
                    latest = (level, *firsts.entry(level).or_insert(place));
                }
                reach[latest.1] = reach[latest.1].max(place);
            }
            for (home, &target) in homes.iter_mut().zip(&whole.targets) {
                if let Some(&first) = firsts.get(&term.levels[target]) {
                    let other = *home.get_or_insert(first);
                    reach[first.min(other)] = reach[first.min(other)].max(first.max(other));
                }
            }
        }
        let (mut runs, mut start, mut end) = (Vec::<Run>::new(), 0, 0);
        for (place, &last) in reach.iter().enumerate() {
            end = end.max(last);
            if end == place {
                let rows = whole.rows.start + start..whole.rows.start + place + 1;
                runs.push(Run {
                    rows,
                    targets: Vec::new(),
                });
                start = place + 1;
            }
        }
        for (home, &target) in homes.iter().zip(&whole.targets) {
            if let Some(row) = home {
                let own = runs.partition_point(|run| run.rows.end <= whole.rows.start + row);
                runs[own].targets.push(target);
            }
        }
        runs
    }
}

/// The positions in `points` of each level's members.
pub(super) fn by_level(levels: &[usize], points: &[usize]) -> BTreeMap<usize, Vec<usize>> {
    let mut members = BTreeMap::<usize, Vec<usize>>::new();
    for (position, &point) in points.iter().enumerate() {
        if levels[point] != ABSENT {
            members.entry(levels[point]).or_default().push(position);
        }
    }
    members
}

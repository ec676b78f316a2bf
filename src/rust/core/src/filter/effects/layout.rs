//! Which effects bear on which trials, and which subjects they join.

use crate::error::{Error, Result};
use crate::filter::model::{Trial, split_subjects};
use crate::linalg::Matrix;
use std::collections::BTreeMap;
use std::ops::Range;

/// The most effects in one cluster. Its cost grows as their cube.
const MOST_EFFECTS: usize = 3000;

/// A random term. Its points are the rows of the data, followed by any [`Aim`]s.
#[derive(Debug, Clone)]
pub struct Term {
    /// 0 for the response and 1 for the answer.
    pub part: usize,
    /// A row for each point, and a column for each coefficient of a level.
    pub design: Matrix,
    /// `None` at a point that the term does not bear on.
    pub levels: Vec<Option<usize>>,
    pub n_levels: usize,
}

impl Term {
    pub fn size(&self) -> usize {
        self.design.ncols()
    }
}

/// Something to predict: the trial at `position`, under covariates of its own.
#[derive(Debug, Clone, Copy)]
pub struct Aim {
    pub position: usize,
    /// As [`Trial::offset`].
    pub offset: f64,
}

/// The effects of one level of a term, which begin at `start` among those of their cluster.
#[derive(Debug, Clone, Copy)]
pub struct Block {
    pub term: usize,
    pub level: usize,
    pub start: usize,
}

/// One subject. Its own points are its trials, followed by its aims.
#[derive(Debug, Clone)]
pub struct Member {
    pub positions: Range<usize>,
    /// Indices into all the aims, in order of position.
    pub aims: Vec<usize>,
    /// The cluster's effects that bear on the member.
    pub columns: Vec<usize>,
    /// The row of each term's design at each own point.
    points: Vec<usize>,
    /// For each own point, the place in `columns` of each coefficient of each term.
    slots: Vec<u32>,
}

/// Subjects that are joined by their effects.
#[derive(Debug, Clone, Default)]
pub struct Cluster {
    pub members: Vec<Member>,
    pub blocks: Vec<Block>,
    /// The number of effects.
    pub size: usize,
}

pub struct Effects {
    /// Those of the response come first.
    pub terms: Vec<Term>,
    pub clusters: Vec<Cluster>,
}

/// The coefficients of a member's standard effects in the predictors at its points.
pub(super) struct Loadings<'a> {
    slots: &'a [u32],
    values: Vec<f64>,
    /// Where each part's entries begin within a point's, and where they all end.
    edges: [usize; 3],
}

impl Loadings<'_> {
    /// Each place in [`Member::columns`], with its coefficient.
    #[inline(always)]
    pub fn of(&self, point: usize, part: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let first = point * self.edges[2];
        let entries = first + self.edges[part]..first + self.edges[part + 1];
        let slots = self.slots[entries.clone()].iter().map(|k| *k as usize);
        slots.zip(self.values[entries].iter().copied())
    }
}

impl Effects {
    pub fn new(terms: Vec<Term>, trials: &[Trial], aims: &[Aim]) -> Result<Self> {
        if !terms.is_sorted_by_key(|term| term.part) {
            return Err(Error::Internal("the terms are out of order".into()));
        }
        let members = list_members(trials, aims);
        let leaders = join_members(&terms, &members);
        let mut joined: BTreeMap<usize, Vec<Member>> = BTreeMap::new();
        for (member, leader) in members.into_iter().zip(leaders) {
            joined.entry(leader).or_default().push(member);
        }
        let clusters = joined.into_values().map(|x| Cluster::new(&terms, x));
        Ok(Self {
            clusters: clusters.collect::<Result<_>>()?,
            terms,
        })
    }

    pub(super) fn loadings<'a>(&self, member: &'a Member, roots: &[Matrix]) -> Loadings<'a> {
        let mut values = Vec::with_capacity(member.slots.len());
        let terms = if member.columns.is_empty() {
            &[][..]
        } else {
            &self.terms
        };
        for &point in &member.points {
            for (term, root) in terms.iter().zip(roots) {
                let products = |j: usize| {
                    (0..term.size()).map(move |i| term.design[(point, i)] * root[(i, j)])
                };
                let value = |j| term.levels[point].map_or(0.0, |_| products(j).sum());
                values.extend((0..term.size()).map(value));
            }
        }
        let before = |part: usize| terms.iter().filter(|x| x.part < part).map(Term::size).sum();
        Loadings {
            slots: &member.slots,
            values,
            edges: [0, 1, 2].map(before),
        }
    }
}

fn list_members(trials: &[Trial], aims: &[Aim]) -> Vec<Member> {
    let mut order: Vec<usize> = (0..aims.len()).collect();
    order.sort_by_key(|aim| aims[*aim].position);
    let before = |position: usize| order.partition_point(|aim| aims[*aim].position < position);
    let mut end = 0;
    let member = |own: &[Trial]| {
        let positions = end..end + own.len();
        end = positions.end;
        let aims = order[before(positions.start)..before(end)].to_vec();
        let rows = own.iter().map(|trial| trial.row as usize);
        Member {
            points: rows.chain(aims.iter().map(|x| trials.len() + x)).collect(),
            positions,
            aims,
            columns: Vec::new(),
            slots: Vec::new(),
        }
    };
    split_subjects(trials).into_iter().map(member).collect()
}

/// The first member of each member's cluster, by union and find.
fn join_members(terms: &[Term], members: &[Member]) -> Vec<usize> {
    fn find(leaders: &mut [usize], mut member: usize) -> usize {
        while leaders[member] != member {
            leaders[member] = leaders[leaders[member]];
            member = leaders[member];
        }
        member
    }
    let mut leaders: Vec<usize> = (0..members.len()).collect();
    for term in terms {
        let mut first_users = vec![None; term.n_levels];
        for (number, member) in members.iter().enumerate() {
            for level in member.points.iter().filter_map(|point| term.levels[*point]) {
                let other = *first_users[level].get_or_insert(number);
                let (a, b) = (find(&mut leaders, number), find(&mut leaders, other));
                leaders[a.max(b)] = a.min(b);
            }
        }
    }
    (0..members.len()).map(|x| find(&mut leaders, x)).collect()
}

impl Cluster {
    fn new(terms: &[Term], members: Vec<Member>) -> Result<Self> {
        let (mut cluster, mut starts) = (Self::default(), BTreeMap::new());
        for mut member in members {
            let mut places = BTreeMap::new();
            for &point in &member.points {
                for (number, term) in terms.iter().enumerate() {
                    let Some(level) = term.levels[point] else {
                        // Any place serves for a coefficient of zero.
                        member.slots.extend(std::iter::repeat_n(0, term.size()));
                        continue;
                    };
                    let place = *places.entry((number, level)).or_insert_with(|| {
                        let start = *starts
                            .entry((number, level))
                            .or_insert_with(|| cluster.add_block(number, level, term.size()));
                        member.columns.extend(start..start + term.size());
                        member.columns.len() - term.size()
                    });
                    let own = place..place + term.size();
                    member.slots.extend(own.map(|slot| slot as u32));
                }
            }
            cluster.members.push(member);
        }
        if cluster.size > MOST_EFFECTS {
            return Err(Error::Size(format!(
                "the random terms tie {} effects together, and at most {MOST_EFFECTS} can be; drop \
                 a term that is shared between subjects, or use censored_lmm()",
                cluster.size
            )));
        }
        Ok(cluster)
    }

    fn add_block(&mut self, term: usize, level: usize, size: usize) -> usize {
        let start = self.size;
        self.blocks.push(Block { term, level, start });
        self.size += size;
        start
    }
}

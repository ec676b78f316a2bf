//! Joint prior draws of the rows and the targets, component by component.

use super::Sharing;
use super::basis::{Basis, Grid};
use super::layout::by_level;
use super::terms::{Evaluated, Terms};
use crate::error::Result;
use crate::linalg::{Matrix, View, pick_rows, product};
use crate::random::{Stream, gaussian, gaussian_matrix};
use std::ops::Range;
use std::sync::OnceLock;

/// Pivots for a level's draws, from its rows and again from its targets.
const MOST_PIVOTS: usize = 2000;
/// The basis of a level is kept between batches of draws if it has this many places.
const WORTH_KEEPING: usize = 24;

/// The points of one level of a component, or of one pool of levels that sum to zero.
pub(super) struct Unit {
    component: usize,
    points: Vec<usize>,
    grid: Grid,
    /// For a pool: its size, and the positions in `points` of each level.
    pool: Option<(usize, Vec<Vec<usize>>)>,
}

pub(super) struct PriorDraws<'a> {
    pub evaluated: Evaluated<'a>,
    pub targets: Range<usize>,
    /// They do not depend on the parameters, so the model keeps them.
    units: &'a OnceLock<Vec<Unit>>,
    bases: OnceLock<Vec<OnceLock<Basis>>>,
}

/// Adds the rows of `values` to those `rows` of `sums`.
pub(super) fn add_rows(sums: &mut Matrix, rows: &[usize], values: View) {
    for (j, own) in values.col_iter().enumerate() {
        let column = sums.col_as_slice_mut(j);
        rows.iter()
            .zip(own.iter())
            .for_each(|(&i, value)| column[i] += value);
    }
}

fn find_units(terms: &Terms, rows: &[usize], targets: &Range<usize>) -> Vec<Unit> {
    let all: Vec<usize> = rows.iter().copied().chain(targets.clone()).collect();
    let mut units = Vec::new();
    for (index, term) in terms.shared.iter().enumerate() {
        let component = &terms.components[term.component];
        let sizes = match &component.sharing {
            Sharing::SumToZero { sizes, .. } if term.is_subtracted() => Some(sizes),
            Sharing::SumToZero { .. } => continue,
            _ => None,
        };
        for (level, places) in by_level(&term.levels, &all) {
            let points: Vec<usize> = places.into_iter().map(|place| all[place]).collect();
            let n_rows = points.partition_point(|&point| point < targets.start);
            let members = || {
                by_level(&terms.shared[index - 1].levels, &points)
                    .into_values()
                    .collect()
            };
            units.push(Unit {
                component: term.component,
                grid: Grid::new(&*component.shape, &points, n_rows, MOST_PIVOTS),
                pool: sizes.map(|sizes| (sizes[level], members())),
                points,
            });
        }
    }
    units
}

impl<'a> PriorDraws<'a> {
    pub fn new(
        evaluated: Evaluated<'a>,
        targets: Range<usize>,
        units: &'a OnceLock<Vec<Unit>>,
    ) -> Self {
        Self {
            evaluated,
            targets,
            units,
            bases: OnceLock::new(),
        }
    }

    /// `n` draws of the points `rows`, and of the targets.
    pub fn draw(&self, rows: &[usize], n: usize, random: &mut Stream) -> Result<(Matrix, Matrix)> {
        let units = self
            .units
            .get_or_init(|| find_units(self.evaluated.terms, rows, &self.targets));
        let bases = self
            .bases
            .get_or_init(|| units.iter().map(|_| OnceLock::new()).collect());
        let mut draws = Matrix::zeros(self.targets.end, n);
        for (unit, kept) in units.iter().zip(bases) {
            let form = &*self.evaluated.forms[unit.component];
            if let Some(own) = unit
                .pool
                .is_none()
                .then(|| form.draw(&unit.points, n, random))
                .flatten()
            {
                add_rows(&mut draws, &unit.points, own?.as_ref());
                continue;
            }
            let passing = OnceLock::new();
            let home = if unit.grid.points.len() >= WORTH_KEEPING {
                kept
            } else {
                &passing
            };
            let basis = home.get_or_init(|| Basis::new(form, &unit.grid));
            match &unit.pool {
                Some((size, members)) => {
                    add_centred(unit, *size, members, basis, &mut draws, random)
                }
                None => {
                    let own = pick_rows(basis.draw(n, random).as_ref(), &unit.grid.index);
                    add_rows(&mut draws, &unit.points, own.as_ref());
                }
            }
        }
        let sds: Vec<f64> = (0..self.targets.end)
            .map(|point| self.evaluated.noise(point).sqrt())
            .collect();
        for j in 0..n {
            let noisy = draws
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(&sds)
                .filter(|(_, sd)| **sd > 0.0);
            noisy.for_each(|(draw, sd)| *draw += sd * gaussian(random));
        }
        let targets = draws.subrows(self.targets.start, self.targets.len());
        Ok((pick_rows(draws.as_ref(), rows), targets.to_owned()))
    }
}

/// Independent levels less their average, drawn one by one given the running sum.
fn add_centred(
    unit: &Unit,
    size: usize,
    members: &[Vec<usize>],
    basis: &Basis,
    draws: &mut Matrix,
    random: &mut Stream,
) {
    let (n, size, unresolved) = (draws.ncols(), size as f64, basis.unresolved());
    let mut owed = Matrix::zeros(basis.rank(), n);
    for (done, own) in members.iter().enumerate() {
        let left = size - done as f64;
        let sd = (size / (size - 1.0) * (1.0 - 1.0 / left)).sqrt();
        let weights = gaussian_matrix(basis.rank(), n, random) * sd + &owed / left;
        owed -= &weights;
        let places: Vec<usize> = own.iter().map(|&member| unit.grid.index[member]).collect();
        let mut values = product(
            pick_rows(basis.features.transpose(), &places).as_ref(),
            weights.as_ref(),
        );
        for (i, place) in places
            .iter()
            .enumerate()
            .filter(|(_, place)| unresolved.binary_search(place).is_ok())
        {
            let sd = basis.remainder[*place].sqrt();
            values
                .row_mut(i)
                .iter_mut()
                .for_each(|x| *x += sd * gaussian(random));
        }
        let points: Vec<usize> = own.iter().map(|&member| unit.points[member]).collect();
        add_rows(draws, &points, values.as_ref());
    }
}

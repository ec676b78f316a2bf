//! A block-diagonal covariance of small matrices, one for each subject.

use super::inverter::Inverter;
use super::{Covariance, Factor, Structure, marked};
use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, View, ViewMut, dot, invert_in_place, set_product};
use crate::normal::vectorise;
use crate::parallel::ParallelMap;
use crate::segmented::Segmented;
use faer::{unzip, zip};
use std::collections::BTreeMap;

/// Up to this size, a block is inverted in place by the sweep operator.
const LARGEST_SWEPT: usize = 16;
/// Beyond this size, a block that is mostly certain has those rows eliminated once.
const LARGEST_PLAIN: usize = 32;
const ENTRIES_PER_TASK: usize = 50_000;

#[derive(Clone)]
pub struct Blocks {
    places: Vec<Place>,
    /// The blocks one after another, each by columns; or what its inverter left of one.
    entries: Vec<f64>,
    /// By each block's first row.
    inverters: BTreeMap<usize, Inverter>,
    pub(super) uncertain: Vec<bool>,
}

#[derive(Clone, Copy)]
struct Place {
    first_row: usize,
    first_entry: usize,
    size: usize,
}

pub struct BlocksFactor<'a> {
    blocks: &'a Blocks,
    inverses: Vec<f64>,
    log_det: f64,
}

impl Blocks {
    pub fn new(matrices: impl Iterator<Item = Matrix>, uncertain: &[bool]) -> Self {
        let (mut places, mut entries, mut first_row) = (Vec::new(), Vec::new(), 0);
        for matrix in matrices {
            let size = matrix.nrows();
            places.push(Place {
                first_row,
                first_entry: entries.len(),
                size,
            });
            (0..size).for_each(|j| entries.extend_from_slice(matrix.col_as_slice(j)));
            first_row += size;
        }
        let eliminate = |(places, own): (&[Place], &mut [f64])| {
            let of_block = |place: &Place| {
                let (size, rows) = (place.size, &uncertain[place.first_row..][..place.size]);
                let block = &mut own[place.first_entry - places[0].first_entry..][..size * size];
                let is_worthwhile = size > LARGEST_PLAIN && 2 * marked(rows).len() <= size;
                let block = ViewMut::from_column_major_slice_mut(block, size, size);
                // A block that fails is left to fail when it is factorised.
                let inverter = is_worthwhile.then(|| Inverter::new(block, rows))?.ok()?;
                Some((place.first_row, inverter))
            };
            places.iter().filter_map(of_block).collect::<Vec<_>>()
        };
        let has_work =
            places.iter().any(|own| own.size > LARGEST_PLAIN) && uncertain.contains(&true);
        let tasks = tasks_with(&places, &mut entries).filter(|_| has_work);
        Self {
            inverters: tasks.par_map(eliminate).flatten().collect(),
            places,
            entries,
            uncertain: uncertain.to_vec(),
        }
    }

    /// Blocks of one row each.
    pub fn diagonal(entries: Vec<f64>, uncertain: &[bool]) -> Self {
        let place = |row: usize| Place {
            first_row: row,
            first_entry: row,
            size: 1,
        };
        Self {
            places: (0..entries.len()).map(place).collect(),
            entries,
            inverters: BTreeMap::new(),
            uncertain: uncertain.to_vec(),
        }
    }
}

/// Inverts a symmetric matrix of side `size` at most `N`, and returns its log determinant.
#[inline(always)]
fn sweep<const N: usize>(entries: &mut [f64], size: usize) -> Result<f64> {
    let (mut columns, mut determinant) = ([[0.0; N]; N], 1.0);
    for (column, own) in columns.iter_mut().zip(entries.chunks_exact(size)) {
        column[..size].copy_from_slice(own);
    }
    for k in 0..size {
        let (pivot, mut along) = (columns[k][k], columns[k]);
        if !(pivot > 0.0 && pivot.is_finite()) {
            return Err(Error::NotPositiveDefinite);
        }
        determinant *= pivot;
        let per_pivot = pivot.recip();
        let shares = along.map(|x| x * per_pivot);
        along[k] = 0.0;
        for (column, share) in columns.iter_mut().zip(shares).take(size) {
            *column = std::array::from_fn(|i| column[i] - share * along[i]);
        }
        columns[k] = shares;
        (0..size).for_each(|j| columns[j][k] = shares[j]);
        columns[k][k] = -per_pivot;
    }
    for (column, own) in columns.iter().zip(entries.chunks_exact_mut(size)) {
        own.iter_mut()
            .zip(column)
            .for_each(|(entry, swept)| *entry = -swept);
    }
    Ok(f64::ln(determinant))
}

#[inline(always)]
fn invert(entries: &mut [f64], size: usize) -> Result<f64> {
    match size {
        1 => sweep::<1>(entries, size),
        0..=4 => sweep::<4>(entries, size),
        5..=8 => sweep::<8>(entries, size),
        9..=LARGEST_SWEPT => sweep::<LARGEST_SWEPT>(entries, size),
        _ => invert_in_place(entries, size),
    }
}

/// The blocks, in runs that are each worth a thread's while.
fn tasks(places: &[Place]) -> impl Iterator<Item = &[Place]> {
    let task_of = |place: &Place| place.first_entry / ENTRIES_PER_TASK;
    places.chunk_by(move |a, b| task_of(a) == task_of(b))
}

/// The same, each with its own `entries`.
fn tasks_with<'a>(
    places: &'a [Place],
    mut entries: &'a mut [f64],
) -> impl Iterator<Item = (&'a [Place], &'a mut [f64])> {
    tasks(places).map(move |places| {
        let own;
        let count = places.iter().map(|place| place.size * place.size).sum();
        (own, entries) = std::mem::take(&mut entries).split_at_mut(count);
        (places, own)
    })
}

impl Blocks {
    /// Inverts these blocks, whose `entries` lie together, with `extra` on their diagonals. It
    /// returns their log determinant.
    fn invert_all(&self, places: &[Place], entries: &mut [f64], extra: &[f64]) -> Result<f64> {
        vectorise(
            #[inline(always)]
            || {
                let mut log_det = 0.0;
                for place in places {
                    let (start, size) = (place.first_entry - places[0].first_entry, place.size);
                    let own = &mut entries[start..][..size * size];
                    let extra = &extra[place.first_row..][..size];
                    log_det += if let Some(inverter) = self.inverters.get(&place.first_row) {
                        let inverse = ViewMut::from_column_major_slice_mut(own, size, size);
                        inverter.complete(inverse, extra)?
                    } else {
                        (0..size).for_each(|i| own[i * (size + 1)] += extra[i]);
                        invert(own, size)?
                    };
                }
                Ok(log_det)
            },
        )
    }

    pub(super) fn factorise(&self, extra: &[f64]) -> Result<BlocksFactor<'_>> {
        let mut inverses = self.entries.clone();
        let log_dets = tasks_with(&self.places, &mut inverses)
            .par_map(|(places, own)| self.invert_all(places, own, extra));
        let log_det = log_dets.sum::<Result<f64>>()?;
        Ok(BlocksFactor {
            blocks: self,
            inverses,
            log_det,
        })
    }
}

impl Covariance for Blocks {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        Ok(Box::new(self.factorise(extra)?))
    }

    fn whiten(&self, mut x: ViewMut) -> Result<Vec<f64>> {
        let mut sds = Vec::with_capacity(x.nrows());
        for place in &self.places {
            let own = &self.entries[place.first_entry..][..place.size * place.size];
            let factor = Cholesky::new(View::from_column_major_slice(own, place.size, place.size))?;
            factor.whiten(x.as_mut().subrows_mut(place.first_row, place.size));
            sds.extend(factor.diagonal());
        }
        Ok(sds)
    }
}

impl BlocksFactor<'_> {
    /// A block's first row and its inverse.
    pub fn block(&self, index: usize) -> (usize, View<'_>) {
        let place = &self.blocks.places[index];
        (place.first_row, self.inverse_at(place))
    }

    /// The numbers that `work` finds from each of those, one block's after another.
    pub fn flat_map(&self, work: impl Fn(usize, View) -> Vec<f64> + Sync) -> Vec<f64> {
        let of_task = |places: &[Place]| {
            let each = |place: &Place| work(place.first_row, self.inverse_at(place));
            places.iter().flat_map(each).collect::<Vec<f64>>()
        };
        tasks(&self.blocks.places)
            .par_map(of_task)
            .flatten()
            .collect()
    }

    fn inverse_at(&self, place: &Place) -> View<'_> {
        let own = &self.inverses[place.first_entry..][..place.size * place.size];
        View::from_column_major_slice(own, place.size, place.size)
    }

    pub fn each(&self) -> impl Iterator<Item = (usize, View<'_>)> {
        (0..self.blocks.places.len()).map(|index| self.block(index))
    }
}

impl Factor for BlocksFactor<'_> {
    fn log_det(&self) -> f64 {
        self.log_det
    }

    fn solve(&self, mut x: ViewMut) {
        let values = x.to_owned();
        if x.ncols() > 1 {
            return self.solve_rows(values.transpose(), x.transpose_mut());
        }
        for &Place {
            first_row,
            first_entry,
            size,
        } in self.blocks.places.iter().filter(|_| values.ncols() == 1)
        {
            let own = &values.col_as_slice(0)[first_row..][..size];
            for (i, column) in self.inverses[first_entry..][..size * size]
                .chunks_exact(size)
                .enumerate()
            {
                x[(first_row + i, 0)] = dot(column, own);
            }
        }
    }

    fn solve_rows(&self, rows: View, mut solved: ViewMut) {
        for (start, inverse) in self.each() {
            let size = inverse.nrows();
            if size == 1 {
                let (own, factor) = (solved.as_mut().col_mut(start), inverse[(0, 0)]);
                zip!(own, rows.col(start)).for_each(|unzip!(x, value)| *x = factor * value);
                continue;
            }
            set_product(
                solved.as_mut().subcols_mut(start, size),
                rows.subcols(start, size),
                inverse,
            );
        }
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        let diagonal = self
            .each()
            .flat_map(|(_, inverse)| (0..inverse.nrows()).map(move |i| inverse[(i, i)]));
        diagonal
            .zip(&self.blocks.uncertain)
            .filter_map(|(x, &wanted)| wanted.then_some(x))
            .collect()
    }

    fn precision(&self) -> Segmented {
        let mut whole = Segmented::default();
        for (start, inverse) in self.each() {
            let rows = marked(&self.blocks.uncertain[start..][..inverse.nrows()]);
            if !rows.is_empty() {
                whole.append(Segmented::dense(Matrix::from_fn(
                    rows.len(),
                    rows.len(),
                    |i, j| inverse[(rows[i], rows[j])],
                )));
            }
        }
        whole
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Blocks(self)
    }
}

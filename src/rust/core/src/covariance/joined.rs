//! Small blocks that many features join, of which each row has only a few of its own.
//!
//! It is the covariance `B + U' S U` of [`LowRank`], with `U = F Z` for a sparse `Z`. The rows of
//! `Z` are *slots*: a coefficient of one level of a crossed term, or a time on a shared curve. `F`
//! turns slots into features. The rows of the data meet the features only through `Z inv(B) Z'`, so
//! the dense algebra does not grow with their number.

use super::blocks::BlocksFactor;
use super::signed::SignedCholesky;
use super::{Blocks, Covariance, Factor, LowRank, Stairs, Structure, marked};
use crate::error::Result;
use crate::linalg::{
    Matrix, View, ViewMut, add_multiple, add_product, add_symmetric_product, difference, dot,
    product,
};
use crate::segmented::Segmented;
use std::ops::Range;
use std::sync::OnceLock;

/// A sampler takes about this many rows together, since each segment updates the whole state.
const ROWS_PER_SEGMENT: usize = 48;

/// The sparse `Z`.
pub struct Loadings {
    n_slots: usize,
    /// Where each row's entries start, and where the last one's end.
    starts: Vec<usize>,
    /// Each is a row, a slot and a value.
    entries: Vec<(usize, usize, f64)>,
}

impl Loadings {
    pub fn new(mut entries: Vec<(usize, usize, f64)>, n_rows: usize, n_slots: usize) -> Self {
        let mut starts = vec![0; n_rows + 1];
        entries.iter().for_each(|entry| starts[entry.0 + 1] += 1);
        (0..n_rows).for_each(|row| starts[row + 1] += starts[row]);
        let mut next = starts.clone();
        for entry in entries.clone() {
            entries[next[entry.0]] = entry;
            next[entry.0] += 1;
        }
        Self {
            n_slots,
            starts,
            entries,
        }
    }

    fn of(&self, rows: Range<usize>) -> &[(usize, usize, f64)] {
        &self.entries[self.starts[rows.start]..self.starts[rows.end]]
    }

    /// The place of a row's slot among all the entries.
    pub fn find(&self, row: usize, slot: usize) -> usize {
        self.starts[row] + self.of(row..row + 1).partition_point(|own| own.1 < slot)
    }

    /// `Z x`
    pub fn project(&self, x: View) -> Matrix {
        let mut sums = Matrix::zeros(self.n_slots, x.ncols());
        for (j, own) in x.col_iter().enumerate() {
            let sums = sums.col_as_slice_mut(j);
            (self.entries.iter()).for_each(|&(row, slot, z)| sums[slot] += z * own[row]);
        }
        sums
    }

    /// `x Z`, at some rows.
    fn spread(&self, x: &Matrix, rows: Range<usize>) -> Matrix {
        let mut values = Matrix::zeros(x.nrows(), rows.len());
        for &(row, slot, z) in self.of(rows.clone()) {
            let own = values.col_as_slice_mut(row - rows.start);
            add_multiple(own, z, x.col_as_slice(slot));
        }
        values
    }

    /// The block of `Z' x Z` at some rows.
    fn gather(&self, x: &Matrix, rows: Range<usize>) -> Matrix {
        let (mut block, entries) = (Matrix::zeros(rows.len(), rows.len()), self.of(rows.clone()));
        for &(column, across, outer) in entries {
            let (sums, x) = (
                block.col_as_slice_mut(column - rows.start),
                x.col_as_slice(across),
            );
            for &(row, down, inner) in entries {
                sums[row - rows.start] += outer * inner * x[down];
            }
        }
        block
    }
}

pub struct Joined {
    pub blocks: Blocks,
    pub loadings: Loadings,
    /// `F`, unless each slot is a feature.
    pub mixing: Option<Stairs>,
    /// The first `n_added` features add, and the rest subtract.
    pub n_added: usize,
}

pub struct JoinedFactor<'a> {
    pub whole: &'a Joined,
    base: BlocksFactor<'a>,
    /// `F Z inv(B) Z'`, if there is an `F`.
    mixed: Option<Matrix>,
    /// Of `C = S + U inv(B) U'`.
    core: SignedCholesky,
    /// `F' inv(C) F`
    shared: OnceLock<Matrix>,
}

impl Joined {
    pub fn factorise(&self, extra: &[f64]) -> Result<JoinedFactor<'_>> {
        let (base, size) = (self.blocks.factorise(extra)?, self.loadings.n_slots);
        let mut between = Matrix::zeros(size, size);
        for (start, inverse) in base.each() {
            let entries = self.loadings.of(start..start + inverse.nrows());
            for &(column, across, outer) in entries {
                let (sums, own) = (
                    between.col_as_slice_mut(across),
                    inverse.col(column - start),
                );
                for &(row, down, inner) in entries {
                    sums[down] += outer * inner * own[row - start];
                }
            }
        }
        let (mixed, core) = match &self.mixing {
            None => (None, between),
            Some(mixing) => {
                let mixed = mixing.times(&between);
                let core = mixing.lower_after(&mixed);
                (Some(mixed), core)
            }
        };
        Ok(JoinedFactor {
            whole: self,
            base,
            mixed,
            core: SignedCholesky::new(core, self.n_added)?,
            shared: OnceLock::new(),
        })
    }
}

impl Covariance for Joined {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        Ok(Box::new(self.factorise(extra)?))
    }

    fn whiten(&self, x: ViewMut) -> Result<Vec<f64>> {
        let (size, rows) = (self.loadings.n_slots, 0..x.nrows());
        let mixing = self.mixing.as_ref().map(|own| own.matrix.clone());
        let mixing = mixing.unwrap_or_else(|| Matrix::identity(size, size));
        let same = LowRank {
            base: Box::new(self.blocks.clone()),
            features: self.loadings.spread(&mixing, rows.clone()),
            n_added: self.n_added,
            uncertain: rows.collect(),
        };
        same.whiten(x)
    }
}

impl JoinedFactor<'_> {
    fn shared(&self) -> &Matrix {
        // A thread that waits for its parallel tasks takes up others, so it may hold no lock.
        self.shared.get().unwrap_or_else(|| {
            let found = self.core.inverse_between(self.whole.mixing.as_ref());
            self.shared.get_or_init(|| found)
        })
    }

    /// `U x`
    pub fn project(&self, x: View) -> Matrix {
        let sums = self.whole.loadings.project(x);
        match &self.whole.mixing {
            Some(mixing) => product(mixing.matrix.as_ref(), sums.as_ref()),
            None => sums,
        }
    }

    /// `S U W Z'`, if there is an `F`.
    pub fn effect_weights_by_slot(&self) -> Option<Matrix> {
        self.mixed.clone().map(|mixed| self.core.solve(mixed))
    }

    /// For each of the loadings whose slot is a feature, the entry of `S U W` there.
    pub fn effect_weights_by_entry(&self) -> Vec<f64> {
        let shared = self.shared();
        self.base.flat_map(|start, inverse| {
            let entries = self.whole.loadings.of(start..start + inverse.nrows());
            let of_entry = |&(column, slot, _): &(usize, usize, f64)| {
                let (shared, own) = (shared.col_as_slice(slot), inverse.col(column - start));
                let term =
                    |&(row, other, z): &(usize, usize, f64)| shared[other] * z * own[row - start];
                entries.iter().map(term).sum()
            };
            entries.iter().map(of_entry).collect()
        })
    }

    /// What gives each diagonal block of `W`, by its number.
    pub fn diagonal_blocks(&self) -> impl Fn(usize) -> Matrix + Sync {
        let shared = self.shared();
        move |index| {
            let (start, inverse) = self.base.block(index);
            let own = (self.whole.loadings).gather(shared, start..start + inverse.nrows());
            let (half, mut block) = (product(own.as_ref(), inverse), inverse.to_owned());
            add_symmetric_product(&mut block, -1.0, inverse, half.as_ref());
            block
        }
    }

    /// The rows of a block and its `inverse`'s columns at the uncertain ones, if it has any.
    fn uncertain_columns(&self, start: usize, inverse: View) -> Option<(Range<usize>, Matrix)> {
        let rows = start..start + inverse.nrows();
        let own = marked(&self.whole.blocks.uncertain[rows.clone()]);
        let columns = Matrix::from_fn(rows.len(), own.len(), |i, j| inverse[(i, own[j])]);
        (!own.is_empty()).then_some((rows, columns))
    }
}

impl Factor for JoinedFactor<'_> {
    fn log_det(&self) -> f64 {
        self.base.log_det() + self.core.log_det()
    }

    fn solve(&self, mut x: ViewMut) {
        self.base.solve(x.as_mut());
        let effects = self.core.solve(self.project(x.as_ref()));
        let by_slot = match &self.whole.mixing {
            Some(mixing) => product(effects.transpose(), mixing.matrix.as_ref()),
            None => effects.transpose().to_owned(),
        };
        let mut explained = self.whole.loadings.spread(&by_slot, 0..x.nrows());
        self.base.solve(explained.as_mut().transpose_mut());
        x -= explained.transpose();
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        let shared = self.shared();
        let lost = self.base.flat_map(|start, inverse| {
            let Some((rows, columns)) = self.uncertain_columns(start, inverse) else {
                return Vec::new();
            };
            let block = self.whole.loadings.gather(shared, rows);
            let pulled = product(block.as_ref(), columns.as_ref());
            let square = |j: usize| dot(columns.col_as_slice(j), pulled.col_as_slice(j));
            (0..columns.ncols()).map(square).collect()
        });
        difference(&self.base.precision_diagonal(), &lost)
    }

    fn precision(&self) -> Segmented {
        let whitened = self.core.whitened(self.whole.mixing.as_ref()).matrix;
        let mut precision = self.base.precision().merged(ROWS_PER_SEGMENT);
        let (mut lost, mut filled) = (Matrix::zeros(whitened.nrows(), precision.size()), 0);
        let of_block = |(start, inverse)| self.uncertain_columns(start, inverse);
        for (rows, columns) in self.base.each().filter_map(of_block) {
            let own = self.whole.loadings.spread(&whitened, rows);
            let target = lost.subcols_mut(filled, columns.ncols());
            add_product(target, 1.0, own.as_ref(), columns.as_ref());
            filled += columns.ncols();
        }
        precision.subtract_signed(lost.transpose(), self.whole.n_added);
        precision
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Joined(self)
    }
}

//! The recursions for many vectors at once, which lie side by side as the rows of a matrix.

use super::MarkovFactor;
use crate::linalg::{View, ViewMut};
use crate::normal::vectorise;

/// The vectors that go through the recursions together.
const WIDTH: usize = 16;
/// With fewer vectors, it is cheaper to take one at a time.
pub(super) const FEWEST_LANES: usize = 4;

type Lanes = [f64; WIDTH];

#[inline(always)]
fn add_multiple(sums: &mut Lanes, weight: f64, terms: &Lanes) {
    *sums = std::array::from_fn(|lane| sums[lane] + weight * terms[lane]);
}

#[inline(always)]
fn combine(weights: &[f64], state: &[Lanes]) -> Lanes {
    let mut sums = [0.0; WIDTH];
    for (&weight, terms) in weights.iter().zip(state) {
        add_multiple(&mut sums, weight, terms);
    }
    sums
}

impl MarkovFactor {
    /// `to = A from`, or with `A'`. Every so often it zeroes what has decayed to almost nothing.
    #[inline(always)]
    fn move_lanes(&self, row: usize, transposed: bool, from: &[Lanes], to: &mut [Lanes]) {
        to.fill([0.0; WIDTH]);
        for (&(i, j), &entry) in self.steps.transition(row) {
            let (i, j) = if transposed { (j, i) } else { (i, j) };
            add_multiple(&mut to[i], entry, &from[j]);
        }
        if row.is_multiple_of(16) {
            super::recursions::flush(to.as_flattened_mut(), row);
        }
    }

    /// Replaces `values` by their errors of prediction, and with `solve`, by `W` times them.
    fn recurse(&self, values: &mut [Lanes], solve: bool) {
        let (size, observe) = (self.steps.size, &self.steps.observe);
        let (mut state, mut spare) = (vec![[0.0; WIDTH]; size], vec![[0.0; WIDTH]; size]);
        let gains = || self.covaries.chunks_exact(size).zip(&self.precisions);
        vectorise(
            #[inline(always)]
            || {
                for (row, (value, (covary, precision))) in
                    values.iter_mut().zip(gains()).enumerate()
                {
                    self.move_lanes(row, false, &state, &mut spare);
                    std::mem::swap(&mut state, &mut spare);
                    add_multiple(value, -1.0, &combine(observe, &state));
                    for (lanes, covary) in state.iter_mut().zip(covary) {
                        add_multiple(lanes, covary * precision, value);
                    }
                }
                if !solve {
                    return;
                }
                state.fill([0.0; WIDTH]);
                for (row, (error, (covary, precision))) in
                    values.iter_mut().zip(gains()).enumerate().rev()
                {
                    let later = combine(covary, &state);
                    *error = std::array::from_fn(|lane| precision * (error[lane] - later[lane]));
                    for (lanes, &weight) in state.iter_mut().zip(observe) {
                        add_multiple(lanes, weight, error);
                    }
                    self.move_lanes(row, true, &state, &mut spare);
                    std::mem::swap(&mut state, &mut spare);
                }
            },
        );
    }

    /// Passes each batch of `rows` through the recursions, and on to `take` with its first row.
    fn in_batches(&self, rows: View, solve: bool, mut take: impl FnMut(usize, View)) {
        let mut values = vec![[0.0; WIDTH]; rows.ncols()];
        for start in (0..rows.nrows()).step_by(WIDTH) {
            let width = WIDTH.min(rows.nrows() - start);
            values.fill([0.0; WIDTH]);
            let batch = ViewMut::from_column_major_slice_mut(
                values.as_flattened_mut(),
                WIDTH,
                rows.ncols(),
            );
            batch
                .subrows_mut(0, width)
                .copy_from(rows.subrows(start, width));
            self.recurse(&mut values, solve);
            take(
                start,
                View::from_column_major_slice(values.as_flattened(), WIDTH, rows.ncols())
                    .subrows(0, width),
            );
        }
    }

    pub(super) fn solve_lanes(&self, rows: View, mut solved: ViewMut) {
        self.in_batches(rows, true, |start, batch| {
            solved
                .as_mut()
                .subrows_mut(start, batch.nrows())
                .copy_from(batch)
        });
    }

    pub(super) fn quadratic_lanes(&self, rows: View) -> Vec<f64> {
        let mut sums = vec![0.0; rows.nrows()];
        self.in_batches(rows, false, |start, batch| {
            for (errors, precision) in batch.col_iter().zip(&self.precisions) {
                sums[start..]
                    .iter_mut()
                    .zip(errors.iter())
                    .for_each(|(sum, e)| *sum += precision * e * e);
            }
        });
        sums
    }
}

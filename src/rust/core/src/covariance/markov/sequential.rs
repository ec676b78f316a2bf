//! What follows from any filter that predicts each row from those before it.

use crate::linalg::{Matrix, ViewMut};
use crate::parallel::is_cancelled;
use crate::segmented::{Segment, Segmented};

/// The most uncertain rows in one segment.
pub const LONGEST_SEGMENT: usize = 24;
/// A state's response to a change this small is dropped, before it reaches the subnormal numbers.
const NEGLIGIBLE: f64 = 1e-100;

/// A filter that moves many state means at once: a run of lanes for each coordinate.
pub trait Sequential: Send + Sync {
    fn state_size(&self) -> usize;

    /// The variance of `row` given the rows before, without its noise.
    fn prediction_variance(&self, row: usize) -> f64;

    /// Its standard deviation, with the noise.
    fn innovation_sd(&self, row: usize) -> f64;

    /// Moves the state means to `row`, and predicts it.
    fn predict_lanes(
        &self,
        row: usize,
        state: &mut Vec<f64>,
        spare: &mut Vec<f64>,
        predictions: &mut [f64],
    );

    /// Updates the state means with their `errors` of prediction.
    fn update_lanes(&self, row: usize, state: &mut [f64], errors: &[f64]);

    /// As [`Covariance::whiten`](crate::covariance::Covariance::whiten), with a lane for each
    /// column.
    fn whiten(&self, mut x: ViewMut) -> Vec<f64> {
        let mut state = vec![0.0; self.state_size() * x.ncols()];
        let (mut spare, mut errors) = (state.clone(), vec![0.0; x.ncols()]);
        for row in 0..x.nrows() {
            self.predict_lanes(row, &mut state, &mut spare, &mut errors);
            let sd = self.innovation_sd(row);
            for (lane, error) in errors.iter_mut().enumerate() {
                *error = x[(row, lane)] - *error;
                x[(row, lane)] = *error / sd;
            }
            self.update_lanes(row, &mut state, &errors);
        }
        (0..x.nrows()).map(|row| self.innovation_sd(row)).collect()
    }

    /// The block of `W` at the uncertain rows, with a segment for each of their `groups`. For each
    /// such row, the smoother gives its entry of the `diagonal`, and how its row of `W x` `reads`
    /// the predicted state.
    ///
    /// This follows how a change in each uncertain row moves the filter's state. The lanes are the
    /// coordinates of a segment's incoming state, then its rows.
    fn precision_in_segments(
        &self,
        groups: &[&[usize]],
        diagonal: &[f64],
        reads: &[f64],
    ) -> Segmented {
        let size = self.state_size();
        let mut smoothed = diagonal.iter().zip(reads.chunks_exact(size));
        let mut next_row = 0;
        let segment = |group: &&[usize]| {
            let (count, width) = (group.len(), size + group.len());
            let mut state = vec![0.0; size * width];
            (0..size).for_each(|k| state[k * width + k] = 1.0);
            let (mut spare, mut errors) = (state.clone(), vec![0.0; width]);
            let (mut entries, mut sums) = (Matrix::zeros(count, width), vec![0.0; width]);
            for (i, &own) in group.iter().enumerate() {
                for row in (next_row..=own).filter(|&row| row == own || !is_cancelled()) {
                    self.predict_lanes(row, &mut state, &mut spare, &mut errors);
                    errors.iter_mut().for_each(|error| *error = -*error);
                    if row == own {
                        let (&diagonal, read) = smoothed.next().expect("each row is smoothed");
                        sums.fill(0.0);
                        for (lanes, weight) in state.chunks_exact(width).zip(read) {
                            sums.iter_mut()
                                .zip(lanes)
                                .for_each(|(sum, x)| *sum += weight * x);
                        }
                        (0..size + i).for_each(|lane| entries[(i, lane)] = sums[lane]);
                        (entries[(i, size + i)], errors[size + i]) = (diagonal, 1.0);
                    }
                    self.update_lanes(row, &mut state, &errors);
                    if row % 8 == 0 || row == group[count - 1] {
                        state
                            .iter_mut()
                            .for_each(|x| *x = if x.abs() < NEGLIGIBLE { 0.0 } else { *x });
                    }
                }
                next_row = own + 1;
            }
            let mirrored = |i: usize, j: usize| entries[(i.max(j), size + i.min(j))];
            Segment {
                block: Matrix::from_fn(count, count, mirrored),
                read: entries.subcols(0, size).to_owned(),
                write: Matrix::from_fn(size, count, |k, j| state[k * width + size + j]),
                carry: Some(Matrix::from_fn(size, size, |k, j| state[k * width + j])),
            }
        };
        Segmented {
            segments: groups.iter().map(segment).collect(),
        }
    }
}

//! Which covariance structure serves a Gaussian process, and what it costs.

use super::{Gp, Points, Structure};
use crate::component::Work;
use crate::component::curve::{Kernel, Purpose};

/// The rows of a group up to which one matrix is faster than blocks and features; and the same
/// where the features would be about as many as the rows, or approximate.
const DENSE_IS_FASTER: usize = 100;
const DENSE_IS_BETTER: usize = 1500;
/// The rows for each coordinate of its state from which a curve's recursions beat its matrix.
const ROWS_PER_STATE: usize = 20;
/// The features that a smooth kernel usually takes.
const SMOOTH_RANK: usize = 50;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Engine {
    Dense,
    /// Linear in the number of subjects, and in the length of each.
    Multilevel,
    /// Linear in the length of a single curve.
    Markov,
}

impl Structure {
    /// Whether a kernel that joins all subjects is too rough to have a low rank.
    fn is_rough(&self) -> bool {
        let coupled = self.subject.iter().filter(|_| self.sum_to_zero.is_some());
        coupled.chain([&self.mean]).any(|kernel| kernel.is_rough())
    }
}

impl Engine {
    /// The dense engine while it is fast, and for longer where the other would approximate.
    pub(super) fn choose(structure: &Structure, points: &Points, has_effects: bool) -> Self {
        let mut groups = vec![Vec::new(); points.n_groups()];
        points
            .rows()
            .iter()
            .for_each(|row| groups[row.group].push(row.time));
        let largest = groups.iter().map(Vec::len).max().unwrap_or(0);
        // Random effects may join the groups.
        let n_rows = if has_effects { points.n_rows } else { largest };
        if structure.subject.is_none() {
            let fewest = structure
                .mean
                .state()
                .map_or(usize::MAX, |(size, is_exact)| {
                    (ROWS_PER_STATE * size).clamp(if is_exact { 50 } else { 600 }, 3000)
                });
            return if n_rows > fewest {
                Self::Markov
            } else {
                Self::Dense
            };
        }
        let is_high_rank = |times: &mut Vec<f64>| {
            let n_rows = times.len();
            times.sort_by(f64::total_cmp);
            times.dedup();
            let is_short = structure.most_pivots >= crate::component::MOST_PIVOTS
                && times.len() > structure.most_pivots;
            is_short || 2 * times.len().min(structure.most_pivots) > n_rows
        };
        let is_high_rank = structure.is_rough() && groups.iter_mut().any(is_high_rank);
        let fewest = if is_high_rank {
            DENSE_IS_BETTER
        } else {
            DENSE_IS_FASTER
        };
        if n_rows > fewest {
            Self::Multilevel
        } else {
            Self::Dense
        }
    }

    pub(super) fn dense_up_to(self) -> usize {
        if self == Self::Dense { usize::MAX } else { 0 }
    }

    /// The rows from which a curve of this kernel takes its state-space form.
    pub(super) fn series_from(self, kernel: &Kernel, purpose: Purpose) -> Option<usize> {
        match (self, purpose) {
            (Self::Markov, _) => Some(0),
            (Self::Multilevel, Purpose::Deviation) => {
                Some((ROWS_PER_STATE * kernel.state()?.0).max(60))
            }
            _ => None,
        }
    }
}

impl Gp {
    /// Roughly the bytes that one evaluation of the likelihood holds at its peak.
    pub fn bytes_needed(&self, n_censored: usize) -> f64 {
        let Structure {
            mean,
            subject,
            most_pivots,
            ..
        } = &self.structure;
        let state = subject
            .as_ref()
            .unwrap_or(mean)
            .state()
            .filter(|_| self.model.has_series());
        let size = state.map_or(0.0, |state| state.0 as f64);
        let per_row = if size > 0.0 { 12.0 + 8.0 * size } else { 0.0 };
        let of_series = per_row * self.n_rows as f64 + (200.0 + size * size) * n_censored as f64;
        let rank = if self.structure.is_rough() {
            *most_pivots
        } else {
            SMOOTH_RANK
        };
        8.0 * of_series + self.model.bytes_needed(rank, Work::Prediction)
    }
}

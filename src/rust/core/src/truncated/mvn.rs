//! A normal with a dense covariance in a box: its probability, and draws that never hang.

use super::{Draws, Estimate, Points, Tilted, draw_by_chains};
use crate::diagnostics::Diagnostics;
use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::{Matrix, View};
use crate::parallel::ParallelMap;
use crate::random::subseed;
use crate::runtime::Control;

/// Independent parts are merged up to this size, so that a diagonal matrix is not all overhead.
const SMALLEST_PART: usize = 16;

/// The box, split into the parts that are independent.
pub struct BoxedNormal {
    parts: Vec<(Vec<usize>, Tilted)>,
}

impl BoxedNormal {
    pub fn new(
        bounds: &[Interval],
        mean: &[f64],
        covariance: View,
        control: &Control,
    ) -> Result<Self> {
        let tilt = |rows: Vec<usize>| {
            let bounds: Vec<Interval> = rows.iter().map(|&i| bounds[i]).collect();
            let mean: Vec<f64> = rows.iter().map(|&i| mean[i]).collect();
            let block = Matrix::from_fn(rows.len(), rows.len(), |i, j| {
                covariance[(rows[i], rows[j])]
            });
            Ok((rows, Tilted::new(&bounds, &mean, block.as_ref(), control)?))
        };
        let parts = independent_parts(covariance).into_iter().par_map(tilt);
        Ok(Self {
            parts: parts.collect::<Result<_>>()?,
        })
    }

    /// The log probability, to a standard error of `tolerance` if `max_samples` allow.
    pub fn log_probability(
        &self,
        tolerance: f64,
        max_samples: usize,
        seed: u64,
        control: &Control,
    ) -> Result<Estimate> {
        let dimension = self
            .parts
            .iter()
            .map(|(rows, _)| rows.len())
            .max()
            .unwrap_or(1);
        let size = (32_768 / dimension)
            .min(max_samples / 32)
            .clamp(32, 4096)
            .next_power_of_two();
        let points = Points::new(size, dimension);
        let share = tolerance / (self.parts.len() as f64).sqrt();
        let counts = (16, (max_samples / size).max(16));
        let mut total = Estimate {
            value: 0.0,
            se: 0.0,
        };
        for (index, (_, part)) in (0..).zip(&self.parts) {
            let seed = subseed(seed, index);
            let own = part
                .proposal
                .estimate_within(&points, share, counts, seed, control)?;
            total = Estimate {
                value: total.value + own.value,
                se: total.se.hypot(own.se),
            };
        }
        Ok(Estimate {
            value: total.value.min(0.0),
            ..total
        })
    }

    /// `n` independent exact draws, or `None` if accept-reject fails for any part.
    pub fn draw_exactly(&self, n: usize, seed: u64, control: &Control) -> Result<Option<Draws>> {
        self.assemble(n, seed, |part, seed| {
            Ok(part.draw(n, seed, control)?.map(|values| Draws {
                values,
                diagnostics: None,
            }))
        })
    }

    /// `n` draws: exact for the parts where accept-reject succeeds, by Markov chains elsewhere.
    pub fn draw(&self, n: usize, seed: u64, control: &Control) -> Result<Draws> {
        let draws = self.assemble(n, seed, |part, seed| {
            if let Some(values) = part.draw(n, seed, control)? {
                return Ok(Some(Draws {
                    values,
                    diagnostics: None,
                }));
            }
            let chained = draw_by_chains(&part.proposal, n, subseed(seed, 0), control)?;
            Ok(Some(Draws {
                values: part.restore_order(chained.values.as_ref()),
                ..chained
            }))
        })?;
        Ok(draws.expect("every part was drawn"))
    }

    fn assemble(
        &self,
        n: usize,
        seed: u64,
        draw: impl Fn(&Tilted, u64) -> Result<Option<Draws>>,
    ) -> Result<Option<Draws>> {
        let dimension = self.parts.iter().map(|(rows, _)| rows.len()).sum();
        let mut all = Draws {
            values: Matrix::zeros(n, dimension),
            diagnostics: None,
        };
        for (index, (rows, part)) in (0..).zip(&self.parts) {
            let Some(draws) = draw(part, subseed(seed, index))? else {
                return Ok(None);
            };
            for (position, &row) in rows.iter().enumerate() {
                all.values
                    .col_mut(row)
                    .copy_from(draws.values.col(position));
            }
            let seen = all.diagnostics.into_iter().chain(draws.diagnostics);
            all.diagnostics = seen.reduce(Diagnostics::worst);
        }
        Ok(Some(all))
    }
}

/// The connected components of the graph of non-zero covariances.
fn independent_parts(covariance: View) -> Vec<Vec<usize>> {
    let mut unseen: Vec<usize> = (0..covariance.nrows()).rev().collect();
    let mut parts: Vec<Vec<usize>> = Vec::new();
    while let Some(root) = unseen.pop() {
        let (mut part, mut visited) = (vec![root], 0);
        while let Some(&row) = part.get(visited) {
            let is_joined = |other: &usize| covariance[(*other, row)] != 0.0;
            part.extend(unseen.iter().copied().filter(is_joined));
            unseen.retain(|other| !is_joined(other));
            visited += 1;
        }
        part.sort_unstable();
        match parts.last_mut() {
            Some(last) if last.len() + part.len() <= SMALLEST_PART => last.extend(part),
            _ => parts.push(part),
        }
    }
    parts
}

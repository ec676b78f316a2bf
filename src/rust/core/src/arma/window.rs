//! The rows that some targets depend on, so that a forecast need not redraw a long series.
//!
//! The observed rows near the targets screen off the rest. A window is wide enough once knowing
//! every row outside it exactly would not narrow any target's variance given those observed rows.

use super::ArmaForm;
use crate::error::{Error, Result};
use std::ops::Range;

/// The share of a target's variance that the rows outside may explain.
const TOLERANCE: f64 = 1e-8;
/// The periods first tried on each side of the targets, besides two states' worth.
const FIRST_MARGIN: usize = 32;

impl ArmaForm<'_> {
    /// The rows, of those that `is_censored` describes, that the shape's targets depend on.
    pub fn relevant_rows(&self, is_censored: &[bool], noise: f64) -> Result<Vec<usize>> {
        let (shape, n_rows) = (self.shape, is_censored.len());
        let mut wanted = std::collections::BTreeMap::<_, Vec<f64>>::new();
        for point in n_rows..shape.periods.len() {
            wanted
                .entry(shape.series[point])
                .or_default()
                .push(shape.periods[point]);
        }
        let mut kept = Vec::new();
        for rows in shape.ranges(n_rows) {
            if let Some(targets) = wanted.remove(&shape.series[rows.start]) {
                let periods = &shape.periods[rows.clone()];
                let window = self.window(periods, &is_censored[rows.clone()], targets, noise)?;
                kept.extend(window.map(|row| rows.start + row));
            }
        }
        Ok(kept)
    }

    fn window(
        &self,
        periods: &[f64],
        is_censored: &[bool],
        mut targets: Vec<f64>,
        noise: f64,
    ) -> Result<Range<usize>> {
        let (first, last) = (periods[0], periods[periods.len() - 1]);
        let from = targets.iter().fold(last, |least, &x| x.min(least));
        let to = targets.iter().fold(first, |most, &x| x.max(most));
        // With a whole state's worth of targets, the window determines every level.
        targets.extend((1..=self.state_size()).map(|ahead| to.min(last) + ahead as f64));
        let mut margin = (FIRST_MARGIN + 2 * self.state_size()) as f64;
        loop {
            let before = |limit: f64| periods.partition_point(|&period| period < limit);
            let window = before(from - margin)..before(to + margin);
            if 2 * window.len() > periods.len() {
                return Ok(0..periods.len());
            }
            let variances = |with_outside: bool| {
                let is_known = |row: &usize| {
                    if window.contains(row) {
                        !is_censored[*row]
                    } else {
                        with_outside
                    }
                };
                let known: Vec<f64> = (0..periods.len())
                    .filter(is_known)
                    .map(|row| periods[row])
                    .collect();
                Ok(self.predictor(&known, &targets, noise)?.variances())
            };
            match variances(false).and_then(|within| Ok((within, variances(true)?))) {
                Ok((within, all)) => {
                    // An observed target has no variance, so the least allowed is an innovation's.
                    let is_screened = |(own, all): (&f64, f64)| {
                        own - all <= TOLERANCE * own.max(self.sigma.powi(2))
                    };
                    if within.iter().zip(all).all(is_screened) {
                        return Ok(window);
                    }
                }
                Err(Error::Input(_)) => {}
                Err(error) => return Err(error),
            }
            margin *= 2.0;
        }
    }
}

//! Which covariance structure serves a list of terms with curves, and what it costs.

use crate::component::curve::{Curve, Purpose};
use crate::component::{Composite, MOST_PIVOTS, Sharing, Work};
use std::collections::BTreeMap;

/// The joined rows up to which one matrix is faster than blocks and features; and the same where
/// the features would be about as many as the rows, or approximate.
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

/// A model's curves, each with who shares it. The first is a mean curve.
pub struct Curves<'a> {
    pub terms: Vec<(&'a Curve, &'a Sharing)>,
    pub n_rows: usize,
    /// Whether other terms may join the rows of different curves.
    pub has_effects: bool,
}

impl Curves<'_> {
    /// The places of the rows in each level of the curves that are not deviations.
    fn shared_places(&self) -> Vec<Vec<usize>> {
        let mut places = BTreeMap::<(usize, usize), Vec<usize>>::new();
        for (index, (curve, sharing)) in self.terms.iter().enumerate() {
            let (Sharing::Levels(levels), false) = (sharing, curve.purpose == Purpose::Deviation)
            else {
                continue;
            };
            for (level, &place) in levels[..self.n_rows].iter().zip(&curve.times.places) {
                if let Some(level) = level {
                    places.entry((index, *level)).or_default().push(place);
                }
            }
        }
        places.into_values().collect()
    }

    /// Whether a kernel that joins subjects is too rough to have a low rank.
    fn is_rough(&self) -> bool {
        self.terms.iter().any(|(curve, sharing)| {
            let is_pooled = matches!(sharing, Sharing::SumToZero { .. });
            (is_pooled || curve.purpose != Purpose::Deviation) && curve.kernel.is_rough()
        })
    }

    /// The dense engine while it is fast, and for longer where the other would approximate.
    pub fn engine(&self) -> Engine {
        let (mean, mut levels) = (self.terms[0].0, self.shared_places());
        let n_joined = match self.has_effects {
            true => self.n_rows,
            false => levels.iter().map(Vec::len).max().unwrap_or(0),
        };
        let is_high_rank = |places: &mut Vec<usize>| {
            let n_rows = places.len();
            places.sort_unstable();
            places.dedup();
            places.len().min(mean.most_pivots) >= MOST_PIVOTS.min(n_rows / 2 + 1)
        };
        let (other, fewest) = match (mean.purpose, mean.kernel.state()) {
            (Purpose::Single, None) => (Engine::Markov, usize::MAX),
            (Purpose::Single, Some((size, is_exact))) => {
                let least = if is_exact { 50 } else { 600 };
                (Engine::Markov, (ROWS_PER_STATE * size).clamp(least, 3000))
            }
            _ if self.is_rough() && levels.iter_mut().any(is_high_rank) => {
                (Engine::Multilevel, DENSE_IS_BETTER)
            }
            _ => (Engine::Multilevel, DENSE_IS_FASTER),
        };
        if n_joined > fewest {
            other
        } else {
            Engine::Dense
        }
    }

    /// Roughly the bytes that one evaluation of the likelihood of `model` holds at its peak.
    pub fn bytes_needed(&self, engine: Engine, model: &Composite, n_censored: usize) -> f64 {
        let series = self
            .terms
            .iter()
            .filter(|own| engine.series_from(own.0).is_some());
        let sizes = series.filter_map(|own| Some(own.0.kernel.state()?.0));
        let size = sizes.max().filter(|_| model.has_series()).unwrap_or(0) as f64;
        let per_row = if size > 0.0 { 12.0 + 8.0 * size } else { 0.0 };
        let of_series = per_row * self.n_rows as f64 + (200.0 + size * size) * n_censored as f64;
        let most = self.terms[0].0.most_pivots;
        let rank = if self.is_rough() {
            most
        } else {
            SMOOTH_RANK.min(most)
        };
        8.0 * of_series + model.bytes_needed(rank, Work::Prediction)
    }
}

impl Engine {
    pub fn dense_up_to(self) -> usize {
        if self == Self::Dense { usize::MAX } else { 0 }
    }

    /// The rows from which `curve` takes its state-space form.
    pub fn series_from(self, curve: &Curve) -> Option<usize> {
        match (self, curve.purpose) {
            (Self::Markov, Purpose::Single) => curve.kernel.state().map(|_| 0),
            (Self::Multilevel, Purpose::Deviation) => {
                Some((ROWS_PER_STATE * curve.kernel.state()?.0).max(60))
            }
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests;

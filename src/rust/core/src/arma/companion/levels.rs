//! The levels that differencing removes, which have a flat prior: the exact diffuse start of
//! Koopman (1997), with the infinite part of the variance kept as a basis.
//!
//! Each row that some level moves determines one level, and is used up in doing so. The basis is in
//! whole numbers, so which rows those are never rests on a tolerance.

use std::collections::VecDeque;

pub struct Levels {
    /// The lags, counted from zero, and coefficients of the differences.
    differences: Vec<(usize, i128)>,
    /// Series whose differences are zero and which no row has seen: their values from now on.
    unknown: Vec<VecDeque<i128>>,
}

impl Levels {
    pub fn new(differences: &[f64]) -> Self {
        let count = differences.len();
        let unit = |own: usize| (0..count).map(|i| i128::from(i == own)).collect();
        let whole = differences.iter().map(|&x| x as i128).enumerate();
        Self {
            differences: whole.filter(|&(_, x)| x != 0).collect(),
            unknown: (0..count).map(unit).collect(),
        }
    }

    pub fn advance(&mut self) {
        for values in &mut self.unknown {
            let term = |&(lag, weight): &(usize, i128)| weight * values[values.len() - 1 - lag];
            let next = self.differences.iter().map(term).sum();
            values.pop_front();
            values.push_back(next);
        }
    }

    /// Whether the series has an infinite variance now.
    pub fn is_open(&self) -> bool {
        self.unknown.iter().any(|values| values[0] != 0)
    }

    /// Takes in a row. If it determines a level: how the series from now on moves with that row.
    pub fn observe(&mut self) -> Option<Vec<f64>> {
        let moved = (0..self.unknown.len()).filter(|&i| self.unknown[i][0] != 0);
        let pivot = moved.max_by_key(|&i| self.unknown[i][0].abs())?;
        let pivot = self.unknown.swap_remove(pivot);
        for values in self.unknown.iter_mut().filter(|values| values[0] != 0) {
            let own = values[0];
            for (value, other) in values.iter_mut().zip(&pivot) {
                *value = *value * pivot[0] - other * own;
            }
            let divisor = values.iter().fold(0, |all, x| common_divisor(all, x.abs()));
            values.iter_mut().for_each(|value| *value /= divisor.max(1));
        }
        Some(pivot.iter().map(|&x| x as f64 / pivot[0] as f64).collect())
    }
}

fn common_divisor(a: i128, b: i128) -> i128 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

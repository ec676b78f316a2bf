//! Positive parameters, which are searched as the log of their ratio to a unit.

use super::space::latin_square;
use crate::inference::{Space, not_held};

/// Standard deviations stay within these multiples of the response's own.
const SD_RANGE: (f64, f64) = (1e-4, 1e2);

#[derive(Debug, Clone)]
pub struct Positive {
    pub unit: f64,
    /// The bounds and the starts, as multiples of the unit.
    pub range: (f64, f64),
    pub starts: Vec<f64>,
}

impl Positive {
    /// A standard deviation that starts at `share` of the response's `scale`.
    pub fn sd(scale: f64, share: f64) -> Self {
        Self {
            unit: scale.abs(),
            range: SD_RANGE,
            starts: vec![share],
        }
    }

    /// A factor that starts at one.
    pub fn factor() -> Self {
        Self {
            unit: 1.0,
            range: (1e-3, 1e3),
            starts: vec![1.0],
        }
    }
}

pub struct LogSpace {
    parameters: Vec<Positive>,
    fixed: Vec<Option<f64>>,
}

impl LogSpace {
    pub fn new(parameters: Vec<Positive>, fixed: &[Option<f64>]) -> Self {
        let fixed = (0..parameters.len()).map(|i| fixed.get(i).copied().flatten());
        Self {
            fixed: fixed.collect(),
            parameters,
        }
    }

    fn estimated(&self) -> impl Iterator<Item = &Positive> {
        self.free().into_iter().map(|i| &self.parameters[i])
    }
}

impl Space for LogSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let mut values: Vec<f64> = self.fixed.iter().map(|x| x.unwrap_or(f64::NAN)).collect();
        for (index, log) in self.free().into_iter().zip(point) {
            values[index] = self.parameters[index].unit * log.exp();
        }
        values
    }

    fn free(&self) -> Vec<usize> {
        not_held(&self.fixed)
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.estimated()
            .map(|p| (p.range.0.ln(), p.range.1.ln()))
            .collect()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        let logs = |p: &Positive| p.starts.iter().map(|start| vec![start.ln()]).collect();
        latin_square(&self.estimated().map(logs).collect::<Vec<_>>())
    }
}

//! A small covariance matrix, as standard deviations and a pattern of correlations.
//!
//! The patterns are those of Wolfinger (1996), "Heterogeneous variance-covariance structures for
//! repeated measures". The parameters are the standard deviations, then the correlations.

use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pattern {
    Independent,
    /// A correlation for each pair, in the order (1, 2), (1, 3), (2, 3), (1, 4), ...
    Unstructured,
    /// One correlation for all pairs.
    Compound,
    /// One correlation, to the power of the lag.
    Autoregressive,
    /// A correlation for each lag.
    Toeplitz,
    /// The product of the correlations of the neighbours in between.
    Antedependent,
}

#[derive(Debug, Clone, Copy)]
pub struct Table {
    pub size: usize,
    pub pattern: Pattern,
    /// Whether each entry has its own standard deviation.
    pub is_heterogeneous: bool,
}

/// A table at some parameters.
pub(super) struct Filled {
    table: Table,
    parameters: Vec<f64>,
    scale: f64,
    pub matrix: Matrix,
}

/// The place of the pair `i < j` among unstructured correlations.
pub(super) fn pair(i: usize, j: usize) -> usize {
    j * (j - 1) / 2 + i
}

impl Table {
    pub fn n_sds(&self) -> usize {
        if self.is_heterogeneous { self.size } else { 1 }
    }

    pub fn n_parameters(&self) -> usize {
        let n_lags = self.size - 1;
        self.n_sds()
            + match self.pattern {
                Pattern::Independent => 0,
                Pattern::Unstructured => self.size * n_lags / 2,
                Pattern::Compound | Pattern::Autoregressive => n_lags.min(1),
                Pattern::Toeplitz | Pattern::Antedependent => n_lags,
            }
    }

    fn sd_index(&self, entry: usize) -> usize {
        if self.is_heterogeneous { entry } else { 0 }
    }

    fn correlation(&self, own: &[f64], a: usize, b: usize) -> f64 {
        let (i, j) = (a.min(b), a.max(b));
        match self.pattern {
            _ if i == j => 1.0,
            Pattern::Independent => 0.0,
            Pattern::Unstructured => own[pair(i, j)],
            Pattern::Compound => own[0],
            Pattern::Autoregressive => own[0].powi((j - i) as i32),
            Pattern::Toeplitz => own[j - i - 1],
            Pattern::Antedependent => own[i..j].iter().product(),
        }
    }

    /// Adds `weight` times the slopes of the correlation of `i < j`.
    fn add_slopes(&self, own: &[f64], (i, j): (usize, usize), weight: f64, slopes: &mut [f64]) {
        let lag = j - i;
        match self.pattern {
            Pattern::Independent => {}
            Pattern::Unstructured => slopes[pair(i, j)] += weight,
            Pattern::Compound => slopes[0] += weight,
            Pattern::Autoregressive => {
                slopes[0] += weight * lag as f64 * own[0].powi(lag as i32 - 1)
            }
            Pattern::Toeplitz => slopes[lag - 1] += weight,
            Pattern::Antedependent => {
                for k in i..j {
                    slopes[k] += weight * own[i..k].iter().chain(&own[k + 1..j]).product::<f64>();
                }
            }
        }
    }

    /// `(tr(inverse(R)) + log|R| - size) / 2` for the correlations `R`; infinite if they are
    /// singular.
    pub(super) fn collinearity(&self, parameters: &[f64]) -> f64 {
        let own = &parameters[self.n_sds()..];
        let matrix = Matrix::from_fn(self.size, self.size, |i, j| self.correlation(own, i, j));
        Cholesky::new(matrix.as_ref()).map_or(f64::INFINITY, |root| {
            0.5 * (root.inverse_factor().squared_norm_l2() + root.log_det() - self.size as f64)
        })
    }

    /// The covariance of responses over `scale`.
    pub(super) fn fill(&self, parameters: &[f64], scale: f64) -> Result<Filled> {
        // A space gives NaN where fixed correlations leave no room for the others.
        if parameters.iter().any(|x| x.is_nan()) {
            return Err(Error::NotPositiveDefinite);
        }
        let (sds, own) = parameters.split_at(self.n_sds());
        let sd = |entry: usize| sds[self.sd_index(entry)] / scale;
        let entry = |i, j| sd(i) * sd(j) * self.correlation(own, i, j);
        Ok(Filled {
            table: *self,
            parameters: parameters.to_vec(),
            scale,
            matrix: Matrix::from_fn(self.size, self.size, entry),
        })
    }
}

impl Filled {
    /// The slopes of `sum(weights * matrix)`, for `weights` stored column by column.
    pub fn slopes(&self, weights: &[f64]) -> Vec<f64> {
        let (table, size) = (self.table, self.table.size);
        let (sds, own) = self.parameters.split_at(table.n_sds());
        let mut slopes = vec![0.0; self.parameters.len()];
        let (by_sd, by_correlation) = slopes.split_at_mut(sds.len());
        for (i, j) in (0..size).flat_map(|j| (0..size).map(move |i| (i, j))) {
            let (a, b) = (table.sd_index(i), table.sd_index(j));
            let weight = weights[j * size + i] / self.scale.powi(2);
            let correlated = weight * table.correlation(own, i, j);
            by_sd[a] += correlated * sds[b];
            by_sd[b] += correlated * sds[a];
            if i != j {
                let ordered = (i.min(j), i.max(j));
                table.add_slopes(own, ordered, weight * sds[a] * sds[b], by_correlation);
            }
        }
        slopes
    }
}

//! Prediction at new periods, which join the rows as periods with no observation.
//!
//! The smoother does not reach a target that comes before the rows have determined its level. Such
//! a target is made a row instead, and its line of `W` predicts it from all the others.

use super::recursion::inner;
use super::{Companion, CompanionFactor, Recursion};
use crate::covariance::{Factor, Predictor};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, View, column_mut, dot};
use crate::random::Stream;
use std::sync::Arc;

pub struct CompanionPredictor {
    factor: CompanionFactor,
    /// Where each row sits among the merged periods.
    rows: Vec<usize>,
    /// The targets, in time order.
    targets: Vec<usize>,
    /// Each early target, with its variance and its weights on the rows.
    early: Vec<(usize, f64, Vec<f64>)>,
}

impl CompanionPredictor {
    /// `periods` ascend; `targets` may come in any order, and have no `noise`.
    pub fn new(
        recursion: &Arc<Recursion>,
        periods: &[f64],
        targets: &[f64],
        noise: f64,
    ) -> Result<Self> {
        let (all, n_rows) = ([periods, targets].concat(), periods.len());
        let mut order: Vec<usize> = (0..all.len()).collect();
        order.sort_by(|&a, &b| all[a].total_cmp(&all[b]));
        let sorted: Vec<f64> = order.iter().map(|&index| all[index]).collect();
        let noise_of = |&index: &usize| if index < n_rows { noise } else { f64::INFINITY };
        let extra: Vec<f64> = order.iter().map(noise_of).collect();
        let merged = Companion::new(recursion, &sorted, 0.0, &vec![false; all.len()], 1.0);
        let factor = merged.factorise(&extra)?;
        let mut predictor = Self {
            rows: (0..all.len())
                .filter(|&place| order[place] < n_rows)
                .collect(),
            targets: order
                .iter()
                .filter_map(|index| index.checked_sub(n_rows))
                .collect(),
            early: Vec::new(),
            factor,
        };
        for (&target, &(place, _)) in predictor.targets.iter().zip(&predictor.factor.skipped) {
            if predictor.factor.variances[place].is_infinite() {
                let (variance, weights) = predictor.as_a_row(place, &extra)?;
                predictor.early.push((target, variance, weights));
            }
        }
        Ok(predictor)
    }

    /// The variance of the target at `place`, and its weights on the rows.
    fn as_a_row(&self, place: usize, extra: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (mut extra, mut line) = (extra.to_vec(), vec![0.0; extra.len()]);
        (extra[place], line[place]) = (0.0, 1.0);
        let factor = self.factor.model.factorise(&extra)?;
        if factor.n_levels > self.factor.n_levels {
            let problem = "the rows do not determine the level of a predicted period";
            return Err(Error::Input(problem.into()));
        }
        factor.solve(column_mut(&mut line));
        let variance = 1.0 / line[place];
        Ok((
            variance,
            self.rows.iter().map(|&row| -variance * line[row]).collect(),
        ))
    }
}

impl Predictor for CompanionPredictor {
    fn krige(&self, values: View) -> Matrix {
        let mut means = Matrix::zeros(self.targets.len(), values.ncols());
        let mut errors = vec![0.0; self.rows.len() + self.targets.len()];
        let targets = || self.targets.iter().zip(&self.factor.skipped);
        for (j, column) in values.col_iter().enumerate() {
            let (column, means): (Vec<f64>, _) =
                (column.iter().copied().collect(), means.col_as_slice_mut(j));
            errors.fill(0.0);
            self.rows
                .iter()
                .zip(&column)
                .for_each(|(&place, &value)| errors[place] = value);
            self.factor.forward(&mut errors);
            targets().for_each(|(&target, (place, _))| means[target] = -errors[*place]);
            let mut waiting = targets().rev().peekable();
            self.factor.backward(&mut errors, |place, adjoint| {
                if let Some((&target, (_, covary))) = waiting.next_if(|(_, own)| own.0 == place) {
                    means[target] += inner(covary, adjoint);
                }
            });
            for (target, _, weights) in &self.early {
                means[*target] = dot(weights, &column);
            }
        }
        means
    }

    fn variances(&self) -> Vec<f64> {
        let mut variances = vec![0.0; self.targets.len()];
        for (&target, variance) in self.targets.iter().zip(self.factor.smooth(false).variances) {
            variances[target] = variance.max(0.0);
        }
        self.early
            .iter()
            .for_each(|(target, variance, _)| variances[*target] = *variance);
        variances
    }

    fn draw_prior(&self, _: usize, _: &mut Stream) -> Result<(Matrix, Matrix)> {
        Err(Error::Internal("a series is drawn by its form".into()))
    }
}

//! A covariance in state-space form, at a cost linear in the number of rows.
//!
//! These are the Kalman filter and the disturbance smoother (Durbin and Koopman 2012, chapter 4).
//! They track the variance that the data have explained rather than that which remains, so they
//! need no process noise. A row with infinite variance is a time with no observation.

mod lanes;
mod predictor;
mod recursions;
mod sequential;

pub use predictor::MarkovPredictor;
pub use sequential::{LONGEST_SEGMENT, Sequential};

use super::{Covariance, Dynamics, Factor};
use crate::error::Result;
use crate::linalg::{Matrix, View, ViewMut};
use crate::segmented::Segmented;
use recursions::{Steps, by_size};
use std::sync::Arc;

pub struct Markov {
    steps: Arc<Steps>,
    noise: Vec<f64>,
    uncertain: Arc<[bool]>,
}

pub struct MarkovFactor {
    steps: Arc<Steps>,
    uncertain: Arc<[bool]>,
    /// For each row, the covariance of the state with it, given the rows before.
    covaries: Vec<f64>,
    /// For each row, one over its variance given the rows before.
    precisions: Vec<f64>,
}

impl Markov {
    /// `times` ascend, and `noise` has one variance for all the rows, or one for each.
    pub fn new(dynamics: &Dynamics, times: &[f64], noise: &[f64], uncertain: &[bool]) -> Self {
        Self {
            steps: Arc::new(Steps::new(dynamics, times)),
            noise: noise.to_vec(),
            uncertain: uncertain.into(),
        }
    }

    pub fn factorise(&self, extra: &[f64]) -> Result<MarkovFactor> {
        let (covaries, precisions) = match self.noise[..] {
            [noise] => by_size!(self.steps, filter(noise, extra))?,
            _ => {
                let sums: Vec<f64> = self.noise.iter().zip(extra).map(|(a, b)| a + b).collect();
                by_size!(self.steps, filter(0.0, &sums))?
            }
        };
        let (steps, uncertain) = (self.steps.clone(), self.uncertain.clone());
        Ok(MarkovFactor {
            steps,
            uncertain,
            covaries,
            precisions,
        })
    }
}

impl Covariance for Markov {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        Ok(Box::new(self.factorise(extra)?))
    }

    fn whiten(&self, x: ViewMut) -> Result<Vec<f64>> {
        (self.factorise(&vec![0.0; x.nrows()])).map(|factor| factor.whiten(x))
    }
}

impl MarkovFactor {
    /// Replaces each column of standard normal `values` by a draw with this covariance.
    pub fn colour(&self, values: &mut Matrix) {
        let mut state = vec![0.0; self.state_size() * values.ncols()];
        let (mut spare, mut predictions) = (state.clone(), vec![0.0; values.ncols()]);
        let mut errors = predictions.clone();
        for (row, own) in values
            .row_iter_mut()
            .enumerate()
            .filter(|own| own.1.ncols() > 0)
        {
            self.predict_lanes(row, &mut state, &mut spare, &mut predictions);
            let sd = self.innovation_sd(row);
            for ((value, error), prediction) in own.iter_mut().zip(&mut errors).zip(&predictions) {
                *error = *value * sd;
                *value = prediction + *error;
            }
            self.update_lanes(row, &mut state, &errors);
        }
    }
}

impl Sequential for MarkovFactor {
    fn state_size(&self) -> usize {
        self.steps.size
    }

    fn prediction_variance(&self, row: usize) -> f64 {
        crate::linalg::dot(
            &self.steps.observe,
            &self.covaries[row * self.state_size()..],
        )
    }

    fn innovation_sd(&self, row: usize) -> f64 {
        self.precisions[row].sqrt().recip()
    }

    fn predict_lanes(
        &self,
        row: usize,
        state: &mut Vec<f64>,
        spare: &mut Vec<f64>,
        predictions: &mut [f64],
    ) {
        self.steps
            .advance::<0>(row, false, state, spare, predictions.len());
        std::mem::swap(state, spare);
        predictions.fill(0.0);
        for (lanes, weight) in state
            .chunks_exact(predictions.len())
            .zip(&self.steps.observe)
        {
            predictions
                .iter_mut()
                .zip(lanes)
                .for_each(|(sum, x)| *sum += weight * x);
        }
    }

    fn update_lanes(&self, row: usize, state: &mut [f64], errors: &[f64]) {
        let covary = &self.covaries[row * self.state_size()..];
        for (lanes, covary) in state.chunks_exact_mut(errors.len()).zip(covary) {
            let gain = covary * self.precisions[row];
            lanes
                .iter_mut()
                .zip(errors)
                .for_each(|(x, error)| *x += gain * error);
        }
    }
}

impl Factor for MarkovFactor {
    fn log_det(&self) -> f64 {
        -self
            .precisions
            .chunks(8)
            .map(|run| run.iter().product::<f64>().ln())
            .sum::<f64>()
    }

    fn solve_rows(&self, rows: View, mut solved: ViewMut) {
        if rows.nrows() >= lanes::FEWEST_LANES {
            return self.solve_lanes(rows, solved);
        }
        solved.copy_from(rows);
        self.solve(solved.transpose_mut());
    }

    fn quadratics(&self, rows: View) -> Vec<f64> {
        self.quadratic_lanes(rows)
    }

    fn solve(&self, x: ViewMut) {
        let mut values = vec![0.0; x.nrows()];
        for mut column in x.col_iter_mut() {
            values
                .iter_mut()
                .zip(column.as_ref().iter())
                .for_each(|(value, x)| *value = *x);
            by_size!(self.steps, forward(self, &mut values));
            by_size!(self.steps, backward(self, &mut values, None));
            column
                .as_mut()
                .iter_mut()
                .zip(&values)
                .for_each(|(x, value)| *x = *value);
        }
    }

    fn quadratic(&self, x: &[f64]) -> f64 {
        let mut errors = x.to_vec();
        by_size!(self.steps, forward(self, &mut errors));
        errors
            .iter()
            .zip(&self.precisions)
            .map(|(e, precision)| e * e * precision)
            .sum()
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        by_size!(self.steps, smooth(self)).diagonal
    }

    fn precision(&self) -> Segmented {
        let smoothed = by_size!(self.steps, smooth(self));
        let rows = super::marked(&self.uncertain);
        let runs = rows.chunk_by(|a, b| a + 1 == *b);
        let groups: Vec<&[usize]> = runs.flat_map(|run| run.chunks(LONGEST_SEGMENT)).collect();
        self.precision_in_segments(&groups, &smoothed.diagonal, &smoothed.reads)
    }
}

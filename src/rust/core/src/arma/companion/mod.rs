//! The Kalman filter and smoother of a seasonal or integrated model (Durbin and Koopman 2012,
//! chapters 4 and 5). A period costs the square of the state's size.
//!
//! An integrated series has no covariance, but `W` has a limit as its levels' prior grows flat. In
//! that limit, a row that determines a level has a gain but no precision. The likelihood is that of
//! the other rows given those, as in R's `arima()`.

mod levels;
mod predictor;
mod recursion;

pub use predictor::CompanionPredictor;
pub use recursion::Recursion;

use crate::covariance::{Covariance, Factor, LONGEST_SEGMENT, Sequential, marked};
use crate::error::{Error, Result};
use crate::linalg::ViewMut;
use crate::normal::{LN_SQRT_2PI, vectorise};
use crate::parallel::is_cancelled;
use crate::segmented::Segmented;
use levels::Levels;
use recursion::{add_multiple, inner};
use std::sync::Arc;

/// Values this small are zeroed, every so many periods, before they reach the subnormal numbers.
const NEGLIGIBLE: f64 = 1e-120;
const FLUSH_EVERY: usize = 16;

#[derive(Clone)]
pub struct Companion {
    recursion: Arc<Recursion>,
    /// The periods from the row before to each row.
    gaps: Arc<[usize]>,
    uncertain: Arc<[bool]>,
    noise: f64,
    /// The log of the responses' unit.
    log_scale: f64,
}

pub struct CompanionFactor {
    model: Companion,
    /// For each row: how the state moves with its error, one over that error's variance, and the
    /// variance without the row's noise.
    gains: Vec<f64>,
    precisions: Vec<f64>,
    variances: Vec<f64>,
    /// For each row with infinite noise, the row and its covariance with the state.
    skipped: Vec<(usize, Vec<f64>)>,
    n_levels: usize,
}

/// The smoother's results, from the last row to the first.
#[derive(Default)]
struct Smoothed {
    /// At the uncertain rows: the diagonal of `W`, and how each row of `W x` depends on the state.
    diagonal: Vec<f64>,
    reads: Vec<f64>,
    /// At the skipped rows: the variance given every other row.
    variances: Vec<f64>,
}

#[inline(always)]
fn flush(values: &mut [f64], count: usize) {
    if count % FLUSH_EVERY == 0 {
        values
            .iter_mut()
            .for_each(|x| *x = if x.abs() < NEGLIGIBLE { 0.0 } else { *x });
    }
}

/// `matrix += weight * down * across'`
#[inline(always)]
fn add_outer(matrix: &mut [f64], weight: f64, down: &[f64], across: &[f64]) {
    for (line, &own) in matrix.chunks_exact_mut(across.len()).zip(down) {
        if own != 0.0 {
            add_multiple(line, weight * own, across);
        }
    }
}

/// `product = matrix * vector`, for a symmetric matrix.
#[inline(always)]
fn multiply(matrix: &[f64], vector: &[f64], product: &mut [f64]) {
    product.fill(0.0);
    for (line, &weight) in matrix.chunks_exact(product.len()).zip(vector) {
        if weight != 0.0 {
            add_multiple(product, weight, line);
        }
    }
}

impl Companion {
    /// `periods` are whole and ascend, and `noise` is a variance that every row has.
    pub fn new(
        recursion: &Arc<Recursion>,
        periods: &[f64],
        noise: f64,
        uncertain: &[bool],
        scale: f64,
    ) -> Self {
        let gap = |row: usize| (periods[row] - periods[row.saturating_sub(1)]) as usize;
        Self {
            recursion: recursion.clone(),
            gaps: (0..periods.len()).map(gap).collect(),
            uncertain: uncertain.into(),
            noise,
            log_scale: scale.ln(),
        }
    }

    pub fn factorise(&self, extra: &[f64]) -> Result<CompanionFactor> {
        self.filter(extra, Levels::new(&self.recursion.differences))
    }

    /// The filter of a series whose levels are known to be zero.
    pub fn factorise_from_zero(&self, extra: &[f64]) -> Result<CompanionFactor> {
        self.filter(extra, Levels::new(&[]))
    }

    fn filter(&self, extra: &[f64], mut levels: Levels) -> Result<CompanionFactor> {
        let recursion = &*self.recursion;
        let (size, stride) = (recursion.size, recursion.stride);
        let mut factor = CompanionFactor {
            model: self.clone(),
            gains: vec![0.0; extra.len() * stride],
            precisions: vec![0.0; extra.len()],
            variances: vec![f64::INFINITY; extra.len()],
            skipped: Vec::new(),
            n_levels: 0,
        };
        let (mut covariance, mut covary) = (recursion.initial.clone(), vec![0.0; stride]);
        let mut periods = 0;
        vectorise(
            #[inline(always)]
            || {
                for (row, gain) in factor.gains.chunks_exact_mut(stride).enumerate() {
                    for _ in 0..self.gaps[row] {
                        if is_cancelled() {
                            return Err(Error::Interrupted);
                        }
                        recursion.advance_covariance(&mut covariance, &mut covary);
                        levels.advance();
                        periods += 1;
                        flush(&mut covariance, periods);
                    }
                    covary.copy_from_slice(&covariance[..stride]);
                    if !levels.is_open() {
                        factor.variances[row] = covary[0];
                    }
                    let noise = self.noise + extra[row];
                    let variance = covary[0] + noise;
                    if noise == f64::INFINITY {
                        factor.skipped.push((row, covary.clone()));
                    } else if let Some(level) = levels.observe() {
                        gain[..size].copy_from_slice(&recursion.state_of_level(level));
                        add_outer(&mut covariance, variance, gain, gain);
                        add_outer(&mut covariance, -1.0, gain, &covary);
                        add_outer(&mut covariance, -1.0, &covary, gain);
                        factor.n_levels += 1;
                    } else if variance > 0.0 {
                        let precision = 1.0 / variance;
                        add_multiple(gain, precision, &covary);
                        add_outer(&mut covariance, -1.0, gain, &covary);
                        // Without the subtraction, an exact row leaves exact zeros to skip.
                        for i in 0..size {
                            (covariance[i], covariance[i * stride]) =
                                (gain[i] * noise, gain[i] * noise);
                        }
                        factor.precisions[row] = precision;
                    } else {
                        return Err(Error::NotPositiveDefinite);
                    }
                }
                Ok(())
            },
        )?;
        Ok(factor)
    }
}

impl Covariance for Companion {
    fn factor(&self, extra: &[f64]) -> Result<Box<dyn Factor + '_>> {
        Ok(Box::new(self.factorise(extra)?))
    }

    fn whiten(&self, x: ViewMut) -> Result<Vec<f64>> {
        (self.factorise(&vec![0.0; x.nrows()])).map(|factor| factor.whiten(x))
    }
}

impl CompanionFactor {
    fn gains(&self) -> std::slice::ChunksExact<'_, f64> {
        self.gains.chunks_exact(self.model.recursion.stride)
    }

    /// Replaces `values` by their errors of prediction from the rows before.
    fn forward(&self, values: &mut [f64]) {
        let recursion = &*self.model.recursion;
        let mut state = vec![0.0; recursion.stride];
        for (row, (value, gain)) in values.iter_mut().zip(self.gains()).enumerate() {
            (0..self.model.gaps[row]).for_each(|_| recursion.advance(&mut state, &mut [0.0]));
            *value -= state[0];
            add_multiple(&mut state, *value, gain);
            flush(&mut state, row);
        }
    }

    /// Replaces those errors by `W` times the values. `visit` sees each row with the adjoint of
    /// its state.
    fn backward(&self, errors: &mut [f64], mut visit: impl FnMut(usize, &[f64])) {
        let recursion = &*self.model.recursion;
        let mut adjoint = vec![0.0; recursion.stride];
        for (row, (error, gain)) in errors.iter_mut().zip(self.gains()).enumerate().rev() {
            *error = self.precisions[row] * *error - inner(gain, &adjoint);
            adjoint[0] += *error;
            visit(row, &adjoint);
            (0..self.model.gaps[row]).for_each(|_| recursion.retreat(&mut adjoint));
            flush(&mut adjoint, row);
        }
    }

    fn smooth(&self, with_reads: bool) -> Smoothed {
        let recursion = &*self.model.recursion;
        let (size, stride) = (recursion.size, recursion.stride);
        let (mut information, mut pull) = (vec![0.0; size * stride], vec![0.0; stride]);
        let (mut result, mut skipped) = (Smoothed::default(), self.skipped.iter().rev().peekable());
        vectorise(
            #[inline(always)]
            || {
                for (row, gain) in self.gains().enumerate().rev() {
                    if let Some((_, covary)) = skipped.next_if(|own| own.0 == row) {
                        multiply(&information, covary, &mut pull);
                        result.variances.push(covary[0] - inner(covary, &pull));
                    }
                    multiply(&information, gain, &mut pull);
                    let diagonal = self.precisions[row] + inner(gain, &pull);
                    for i in 0..size {
                        information[i] -= pull[i];
                        information[i * stride] -= pull[i];
                    }
                    information[0] += diagonal;
                    if self.model.uncertain[row] {
                        result.diagonal.push(diagonal);
                        if with_reads {
                            pull[0] -= diagonal;
                            result.reads.extend(pull[..size].iter().rev());
                        }
                    }
                    for _ in (0..self.model.gaps[row]).take_while(|_| !is_cancelled()) {
                        recursion.retreat_information(&mut information, &mut pull);
                    }
                    flush(&mut information, row);
                }
            },
        );
        for values in [
            &mut result.diagonal,
            &mut result.reads,
            &mut result.variances,
        ] {
            values.reverse();
        }
        result
    }
}

impl Factor for CompanionFactor {
    /// A row that determines a level has no density. The caller gives every row the constant and
    /// the unit of one, so they are taken back here.
    fn log_det(&self) -> f64 {
        let used = self.precisions.iter().filter(|&&precision| precision > 0.0);
        let refund = 2.0 * (LN_SQRT_2PI + self.model.log_scale) * self.n_levels as f64;
        -used.map(|precision| precision.ln()).sum::<f64>() - refund
    }

    fn solve(&self, x: ViewMut) {
        for mut column in x.col_iter_mut() {
            let mut values: Vec<f64> = column.as_ref().iter().copied().collect();
            self.forward(&mut values);
            self.backward(&mut values, |_, _| {});
            column
                .as_mut()
                .iter_mut()
                .zip(values)
                .for_each(|(x, value)| *x = value);
        }
    }

    fn quadratic(&self, x: &[f64]) -> f64 {
        let mut errors = x.to_vec();
        self.forward(&mut errors);
        let terms = errors.iter().zip(&self.precisions);
        terms
            .map(|(error, precision)| error * error * precision)
            .sum()
    }

    fn precision_diagonal(&self) -> Vec<f64> {
        self.smooth(false).diagonal
    }

    /// Carrying a large state from one segment to the next is dear, so segments span certain rows.
    fn precision(&self) -> Segmented {
        let (smoothed, rows) = (self.smooth(true), marked(&self.model.uncertain));
        let groups: Vec<&[usize]> = rows.chunks(LONGEST_SEGMENT).collect();
        self.precision_in_segments(&groups, &smoothed.diagonal, &smoothed.reads)
    }
}

impl Sequential for CompanionFactor {
    fn state_size(&self) -> usize {
        self.model.recursion.size
    }

    fn prediction_variance(&self, row: usize) -> f64 {
        self.variances[row]
    }

    fn innovation_sd(&self, row: usize) -> f64 {
        self.precisions[row].sqrt().recip()
    }

    fn predict_lanes(
        &self,
        row: usize,
        state: &mut Vec<f64>,
        _: &mut Vec<f64>,
        predictions: &mut [f64],
    ) {
        for _ in (0..self.model.gaps[row]).take_while(|_| !is_cancelled()) {
            self.model.recursion.advance(state, predictions);
        }
        predictions.copy_from_slice(&state[..predictions.len()]);
    }

    fn update_lanes(&self, row: usize, state: &mut [f64], errors: &[f64]) {
        let gains = &self.gains[row * self.model.recursion.stride..];
        for (lanes, &gain) in state.chunks_exact_mut(errors.len()).zip(gains) {
            if gain != 0.0 {
                lanes
                    .iter_mut()
                    .zip(errors)
                    .for_each(|(x, error)| *x += gain * error);
            }
        }
    }
}

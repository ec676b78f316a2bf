//! The loops over rows, compiled apart for the small state sizes (`N`; zero means any size).

use super::MarkovFactor;
use crate::covariance::Dynamics;
use crate::error::{Error, Result};
use crate::normal::vectorise;
use crate::parallel::is_cancelled;

/// States up to this size have their own loops and full transition matrices.
const LARGEST_UNROLLED: usize = 4;
/// How many of the latest distinct gaps are searched for one to reuse.
const REMEMBERED_GAPS: usize = 8;

/// Calls a method of `Steps` in the version for its state's size.
macro_rules! by_size {
    ($steps:expr, $method:ident($($argument:expr),*)) => {
        match $steps.size {
            1 => $steps.$method::<1>($($argument),*),
            2 => $steps.$method::<2>($($argument),*),
            3 => $steps.$method::<3>($($argument),*),
            4 => $steps.$method::<4>($($argument),*),
            _ => $steps.$method::<0>($($argument),*),
        }
    };
}
pub(super) use by_size;

/// Declares so many zeros to work in. Those for a small state can then stay in registers.
macro_rules! scratch {
    ($name:ident, $length:expr) => {
        let mut small = [0.0; (2 * LARGEST_UNROLLED + 1) * LARGEST_UNROLLED];
        let mut large = if N > 0 {
            Vec::new()
        } else {
            vec![0.0; $length]
        };
        let $name = &mut if N > 0 {
            &mut small[..]
        } else {
            &mut large[..]
        }[..$length];
    };
}

/// The transition into each row.
pub(super) struct Steps {
    pub size: usize,
    pub observe: Vec<f64>,
    /// The prior covariance of the state with a row: once, or for each row if that varies.
    covary: Vec<f64>,
    pattern: Vec<(usize, usize)>,
    entries: Vec<f64>,
    /// Where each row's transition starts in `entries`.
    starts: Vec<usize>,
}

/// The smoother's results at the uncertain rows.
#[derive(Default)]
pub(super) struct Smoothed {
    /// The diagonal of `W`.
    pub diagonal: Vec<f64>,
    /// How each row of `W x` depends on the filter's predicted state.
    pub reads: Vec<f64>,
    /// The noise-free variance, given every row.
    pub variances: Vec<f64>,
}

#[inline(always)]
fn inner(a: &[f64], b: &[f64], size: usize) -> f64 {
    (1..size).fold(a[0] * b[0], |sum, i| sum + a[i] * b[i])
}

/// Zeroes a state that has decayed, before it reaches the slow subnormal numbers.
#[inline(always)]
fn flush(state: &mut [f64], row: usize) {
    if row % 16 == 0 {
        state
            .iter_mut()
            .filter(|x| x.abs() < 1e-150)
            .for_each(|x| *x = 0.0);
    }
}

impl Steps {
    pub fn new(dynamics: &Dynamics, times: &[f64]) -> Self {
        let (size, mut pattern) = (dynamics.size(), dynamics.pattern());
        let (mut entries, mut known) = (Vec::new(), Vec::<(f64, usize)>::new());
        let is_stationary = dynamics.is_stationary();
        let start_of = |row: usize| {
            let (from, to) = (times[row.saturating_sub(1)], times[row]);
            let gap = to - from;
            let seen = known
                .iter()
                .rev()
                .take(REMEMBERED_GAPS)
                .find(|seen| seen.0 == gap);
            seen.map(|seen| seen.1).unwrap_or_else(|| {
                let start = entries.len();
                dynamics.write_transition(from, to, &mut entries);
                if size <= LARGEST_UNROLLED && pattern.len() < size * size {
                    let sparse = entries.split_off(start);
                    entries.resize(start + size * size, 0.0);
                    pattern
                        .iter()
                        .zip(sparse)
                        .for_each(|((i, j), x)| entries[start + i * size + j] = x);
                }
                known.extend(is_stationary.then_some((gap, start)));
                start
            })
        };
        let starts = (0..times.len()).map(start_of).collect();
        if size <= LARGEST_UNROLLED {
            pattern = (0..size * size).map(|at| (at / size, at % size)).collect();
        }
        let (observe, mut covary) = (dynamics.observe.clone(), dynamics.covary.clone());
        if !is_stationary && !times.is_empty() {
            covary.clear();
            times
                .iter()
                .for_each(|&time| dynamics.write_covary(time, &mut covary));
        }
        Self {
            size,
            observe,
            covary,
            pattern,
            entries,
            starts,
        }
    }

    /// The place and value of each entry of the transition into `row`.
    #[inline(always)]
    pub fn transition(&self, row: usize) -> impl Iterator<Item = (&(usize, usize), &f64)> {
        self.pattern.iter().zip(&self.entries[self.starts[row]..])
    }

    #[inline(always)]
    fn sized<const N: usize>(&self) -> usize {
        if N > 0 { N } else { self.size }
    }

    /// `to = A from`, or with `A'`, for matrices stored by rows of `width`.
    #[inline(always)]
    pub fn advance<const N: usize>(
        &self,
        row: usize,
        transposed: bool,
        from: &[f64],
        to: &mut [f64],
        width: usize,
    ) {
        let entries = &self.entries[self.starts[row]..];
        if N > 0 {
            let (entries, from, to) = (&entries[..N * N], &from[..N * width], &mut to[..N * width]);
            let entry =
                |i: usize, j: usize| entries[if transposed { j * N + i } else { i * N + j }];
            for i in 0..N {
                for lane in 0..width {
                    let first = entry(i, 0) * from[lane];
                    to[i * width + lane] =
                        (1..N).fold(first, |sum, j| sum + entry(i, j) * from[j * width + lane]);
                }
            }
            return;
        }
        to.fill(0.0);
        for (&(i, j), entry) in self.pattern.iter().zip(entries) {
            let (i, j) = if transposed { (j, i) } else { (i, j) };
            let (sums, terms) = (&mut to[i * width..][..width], &from[j * width..][..width]);
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += entry * term);
        }
    }

    /// `matrix = A matrix A'`, or with `A'` for `A`, for a symmetric matrix.
    #[inline(always)]
    fn sandwich<const N: usize>(
        &self,
        row: usize,
        transposed: bool,
        matrix: &mut [f64],
        spare: &mut [f64],
    ) {
        let size = self.sized::<N>();
        self.advance::<N>(row, transposed, matrix, spare, size);
        (0..size).for_each(|i| (0..i).for_each(|j| spare.swap(i * size + j, j * size + i)));
        self.advance::<N>(row, transposed, spare, matrix, size);
    }

    /// The `covaries` and `precisions` of a factor.
    pub fn filter<const N: usize>(
        &self,
        noise: f64,
        extra: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let size = self.sized::<N>();
        let (mut covaries, mut precisions) =
            (vec![0.0; extra.len() * size], vec![0.0; extra.len()]);
        vectorise(
            #[inline(always)]
            || {
                let size = self.sized::<N>();
                scratch!(storage, 2 * size * size);
                let (explained, spare) = storage.split_at_mut(size * size);
                let observe = &self.observe[..size];
                let stride = if self.covary.len() > size { size } else { 0 };
                for (row, covary) in covaries.chunks_exact_mut(size).enumerate() {
                    if N == 0 && is_cancelled() {
                        return Err(Error::Interrupted);
                    }
                    self.sandwich::<N>(row, false, explained, spare);
                    covary.copy_from_slice(&self.covary[row * stride..][..size]);
                    for (line, &weight) in explained.chunks_exact(size).zip(observe) {
                        if weight != 0.0 {
                            covary
                                .iter_mut()
                                .zip(line)
                                .for_each(|(c, x)| *c -= weight * x);
                        }
                    }
                    let variance = inner(observe, covary, size) + noise + extra[row];
                    if variance <= 0.0 || variance.is_nan() {
                        return Err(Error::NotPositiveDefinite);
                    }
                    let precision = 1.0 / variance;
                    for (line, &own) in explained.chunks_exact_mut(size).zip(&*covary) {
                        line.iter_mut()
                            .zip(&*covary)
                            .for_each(|(x, c)| *x += own * c * precision);
                    }
                    flush(explained, row);
                    precisions[row] = precision;
                }
                Ok(())
            },
        )?;
        Ok((covaries, precisions))
    }

    /// Replaces `values` by their errors of prediction from the rows before.
    pub fn forward<const N: usize>(&self, factor: &MarkovFactor, values: &mut [f64]) {
        let size = self.sized::<N>();
        scratch!(storage, 2 * size);
        let (state, predicted) = storage.split_at_mut(size);
        let gains = factor.covaries.chunks_exact(size).zip(&factor.precisions);
        for (row, (value, (covary, precision))) in values.iter_mut().zip(gains).enumerate() {
            self.advance::<N>(row, false, state, predicted, 1);
            *value -= inner(&self.observe, predicted, size);
            (0..size).for_each(|i| state[i] = predicted[i] + covary[i] * precision * *value);
            flush(state, row);
        }
    }

    /// Replaces those errors by `W` times the values. `corrections` receives the change in each
    /// row's noise-free prediction that comes from that row and the later ones.
    pub fn backward<const N: usize>(
        &self,
        factor: &MarkovFactor,
        errors: &mut [f64],
        mut corrections: Option<&mut [f64]>,
    ) {
        let size = self.sized::<N>();
        scratch!(storage, 2 * size);
        let (adjoint, pulled) = storage.split_at_mut(size);
        let gains = factor.covaries.chunks_exact(size).zip(&factor.precisions);
        for (row, (error, (covary, precision))) in errors.iter_mut().zip(gains).enumerate().rev() {
            *error = precision * (*error - inner(covary, adjoint, size));
            (0..size).for_each(|i| pulled[i] = adjoint[i] + self.observe[i] * *error);
            if let Some(corrections) = &mut corrections {
                corrections[row] = inner(covary, pulled, size);
            }
            self.advance::<N>(row, true, pulled, adjoint, 1);
            flush(adjoint, row);
        }
    }

    pub fn smooth<const N: usize>(&self, factor: &MarkovFactor) -> Smoothed {
        let size = self.sized::<N>();
        let count = factor
            .uncertain
            .iter()
            .filter(|&&is_uncertain| is_uncertain)
            .count();
        let (diagonal, variances) = (vec![0.0; count], vec![0.0; count]);
        let mut result = Smoothed {
            diagonal,
            variances,
            reads: vec![0.0; count * size],
        };
        vectorise(
            #[inline(always)]
            || {
                let (size, mut slot) = (self.sized::<N>(), count);
                scratch!(storage, 2 * size * size + size);
                let (information, rest) = storage.split_at_mut(size * size);
                let (spare, pull) = rest.split_at_mut(size * size);
                let observe = &self.observe[..size];
                let gains = factor.covaries.chunks_exact(size).zip(&factor.precisions);
                for (row, (covary, &precision)) in gains.enumerate().rev() {
                    if N == 0 && is_cancelled() {
                        return;
                    }
                    pull.fill(0.0);
                    for (line, weight) in information.chunks_exact(size).zip(covary) {
                        pull.iter_mut()
                            .zip(line)
                            .for_each(|(sum, x)| *sum += weight * x);
                    }
                    let later = inner(covary, pull, size);
                    let diagonal = precision * (1.0 + precision * later);
                    pull.iter_mut().for_each(|x| *x *= precision);
                    if factor.uncertain[row] {
                        slot -= 1;
                        let ahead = inner(observe, covary, size);
                        let kept = 1.0 - ahead * precision;
                        result.diagonal[slot] = diagonal;
                        result.variances[slot] = kept * (ahead - kept * later);
                        let read = &mut result.reads[slot * size..][..size];
                        (0..size).for_each(|i| read[i] = pull[i] - observe[i] * diagonal);
                    }
                    for (i, line) in information.chunks_exact_mut(size).enumerate() {
                        let (own, cross) = (observe[i], observe[i] * diagonal - pull[i]);
                        (0..size).for_each(|j| line[j] += cross * observe[j] - own * pull[j]);
                    }
                    self.sandwich::<N>(row, true, information, spare);
                    flush(information, row);
                }
            },
        );
        result
    }
}

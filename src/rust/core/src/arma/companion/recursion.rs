//! An ARIMA model as a state that shifts by one place each period (Harvey 1989, section 3.1).
//!
//! The state's first coordinate is the series, and `next[i] = ar[i] state[0] + state[i + 1] +
//! ma[i] innovation`, where `ar` includes the differences. A seasonal model has few coefficients
//! that are not zero, so moving a covariance costs little more than copying it.

use crate::arma::polynomial::{autocovariances, continuation, impulse_response, multiply};

/// The lines of a matrix are padded with zeros to a multiple of this, which suits vector units.
const PADDING: usize = 4;

pub struct Recursion {
    pub size: usize,
    /// The length of a matrix's line.
    pub stride: usize,
    /// The autoregressive coefficients of the differences alone, and of the whole model.
    pub differences: Vec<f64>,
    whole: Vec<f64>,
    /// The places and values of the coefficients that are not zero; `ma` is times `sigma`.
    ar: Vec<(usize, f64)>,
    ma: Vec<(usize, f64)>,
    /// The covariance of the first state, apart from the levels that differencing removes.
    pub initial: Vec<f64>,
}

/// `sums += weight * terms`, for padded lines.
#[inline(always)]
pub fn add_multiple(sums: &mut [f64], weight: f64, terms: &[f64]) {
    for (sums, terms) in sums
        .chunks_exact_mut(PADDING)
        .zip(terms.chunks_exact(PADDING))
    {
        let added: [f64; PADDING] = std::array::from_fn(|i| sums[i] + weight * terms[i]);
        sums.copy_from_slice(&added);
    }
}

/// The inner product of padded lines.
#[inline(always)]
pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    let mut sums = [0.0; PADDING];
    for (a, b) in a.chunks_exact(PADDING).zip(b.chunks_exact(PADDING)) {
        sums = std::array::from_fn(|i| sums[i] + a[i] * b[i]);
    }
    sums.iter().sum()
}

/// The state in which `forecasts` are those of the series from now on, under `ar`.
fn state_of(ar: &[f64], forecasts: &[f64]) -> Vec<f64> {
    let coordinate = |i: usize| forecasts[i] - continuation(ar, &forecasts[..i]);
    (0..forecasts.len()).map(coordinate).collect()
}

impl Recursion {
    /// `None` if `ar`, which leaves out the `differences`, is not stationary.
    pub fn new(ar: &[f64], differences: &[f64], ma: &[f64], sigma: f64) -> Option<Self> {
        let whole = multiply(ar, differences, 1);
        let size = whole.len().max(ma.len() + 1);
        let stride = size.next_multiple_of(PADDING);
        let sparse = |values: Vec<f64>| {
            let all = values.into_iter().enumerate();
            all.filter(|(_, value)| *value != 0.0).collect()
        };
        let mut initial = Vec::with_capacity(size * stride);
        for line in stationary_covariance(ar, ma, size)? {
            initial.extend(line.iter().map(|x| x * sigma * sigma));
            initial.resize(initial.len() + stride - size, 0.0);
        }
        Some(Self {
            size,
            stride,
            differences: differences.to_vec(),
            ar: sparse(whole.clone()),
            whole,
            ma: sparse([1.0].iter().chain(ma).map(|x| x * sigma).collect()),
            initial,
        })
    }

    /// The state of a series whose differences are zero, and which goes on with these `values`.
    pub fn state_of_level(&self, mut values: Vec<f64>) -> Vec<f64> {
        while values.len() < self.size {
            values.push(continuation(&self.differences, &values));
        }
        state_of(&self.whole, &values)
    }

    /// Moves states on by a period. Each coordinate has as many lanes as `first`, a workspace.
    #[inline(always)]
    pub fn advance(&self, state: &mut [f64], first: &mut [f64]) {
        let width = first.len();
        first.copy_from_slice(&state[..width]);
        state.copy_within(width..self.size * width, 0);
        state[(self.size - 1) * width..].fill(0.0);
        for &(place, weight) in &self.ar {
            let lanes = state[place * width..].iter_mut().zip(&*first);
            lanes.for_each(|(sum, x)| *sum += weight * x);
        }
    }

    /// Multiplies by the transpose of the transition.
    #[inline(always)]
    pub fn retreat(&self, adjoint: &mut [f64]) {
        let first = self.ar.iter().map(|&(i, a)| a * adjoint[i]).sum();
        adjoint.copy_within(..self.size - 1, 1);
        adjoint[0] = first;
    }

    /// `covariance = T covariance T'`, plus that of an innovation. `line` is a workspace.
    #[inline(always)]
    pub fn advance_covariance(&self, covariance: &mut [f64], line: &mut [f64]) {
        let Self { size, stride, .. } = *self;
        let variance = covariance[0];
        line.fill(0.0);
        line[..size - 1].copy_from_slice(&covariance[1..size]);
        // The first column would otherwise wrap round into the padding.
        (0..size).for_each(|i| covariance[i * stride] = 0.0);
        let shift = (stride + 1).min(covariance.len());
        covariance.copy_within(shift.., 0);
        covariance[size * stride - shift..].fill(0.0);
        if variance != 0.0 {
            for &(i, a) in &self.ar {
                add_multiple(&mut covariance[i * stride..][..stride], a, line);
                (0..size).for_each(|j| covariance[j * stride + i] += a * line[j]);
                for &(j, b) in &self.ar {
                    covariance[i * stride + j] += variance * a * b;
                }
            }
        }
        for &(i, a) in &self.ma {
            for &(j, b) in &self.ma {
                covariance[i * stride + j] += a * b;
            }
        }
    }

    /// `information = T' information T`. Its padding is left with values that nothing reads.
    #[inline(always)]
    pub fn retreat_information(&self, information: &mut [f64], line: &mut [f64]) {
        let Self { size, stride, .. } = *self;
        line.fill(0.0);
        for &(i, a) in &self.ar {
            add_multiple(line, a, &information[i * stride..][..stride]);
        }
        self.retreat(line);
        if size > 1 {
            information.copy_within(..(size - 1) * stride - 1, stride + 1);
        }
        information[..size].copy_from_slice(&line[..size]);
        (1..size).for_each(|i| information[i * stride] = line[i]);
    }
}

/// The covariance of a stationary state, for innovations of variance one. That of the forecasts
/// from now on is the series' own, less what later innovations add (Jones 1980).
fn stationary_covariance(ar: &[f64], ma: &[f64], size: usize) -> Option<Vec<Vec<f64>>> {
    let (covariances, response) = (
        autocovariances(ar, ma, size)?,
        impulse_response(ar, ma, size),
    );
    let mut forecasts = vec![covariances.clone()];
    for i in 1..size {
        let entry = |j: usize| match j {
            0 => covariances[i],
            _ => forecasts[i - 1][j - 1] - response[i - 1] * response[j - 1],
        };
        forecasts.push((0..size).map(entry).collect());
    }
    let half: Vec<Vec<f64>> = forecasts.iter().map(|line| state_of(ar, line)).collect();
    let column = |j: usize| half.iter().map(|line| line[j]).collect::<Vec<f64>>();
    Some((0..size).map(|j| state_of(ar, &column(j))).collect())
}

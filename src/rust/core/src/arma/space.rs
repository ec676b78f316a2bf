//! Coordinates in which an ARMA model is stationary and invertible by construction (Jones 1980).
//!
//! A polynomial with a fixed coefficient has no such coordinates. Its other coefficients are then
//! searched as they are, and the model rejects the points outside the region.

use super::moments::Moments;
use super::{ArmaShape, Orders, polynomial};
use crate::diagnostics::mean;
use crate::inference::{Space, not_held};
use crate::latent::Data;

/// Partial correlations stay within `tanh` of this, which is 0.9999.
const REACH: f64 = 5.0;
const SIGMA_RANGE: (f64, f64) = (1e-6, 1e3);
/// The largest partial correlation that the moments may start from.
const LARGEST_START: f64 = 0.97;

/// The leading partial correlations of an autoregressive and of a moving-average polynomial.
type Pair = [Vec<f64>; 2];

pub struct ArmaSpace {
    orders: Orders,
    fixed: Vec<Option<f64>>,
    /// The unit of `sigma`.
    scale: f64,
    moments: Moments,
    suggestion: Option<Vec<f64>>,
}

impl ArmaSpace {
    pub fn new(shape: &ArmaShape, fixed: &[Option<f64>], data: &Data) -> Self {
        let moments = Moments::new(shape, &data.representatives());
        let is_integrated = shape.orders.difference_lags().next().is_some();
        let unit = if is_integrated {
            moments.variance.sqrt()
        } else {
            1.0
        };
        Self {
            orders: shape.orders,
            fixed: fixed.to_vec(),
            scale: unit * data.scale.abs(),
            moments,
            suggestion: shape.suggestion.clone(),
        }
    }

    fn is_transformed(&self, positions: &std::ops::Range<usize>) -> bool {
        self.fixed[positions.clone()].iter().all(Option::is_none)
    }

    /// The point with these leading partial correlations, the rest being zero.
    fn start(&self, plain: &Pair, seasonal: &Pair) -> Vec<f64> {
        let mut all = vec![0.0; self.fixed.len()];
        for ((positions, sign), partials) in self
            .orders
            .polynomials()
            .into_iter()
            .zip(plain.iter().chain(seasonal))
        {
            let mut padded = partials.to_vec();
            padded.resize(positions.len(), 0.0);
            let values = if self.is_transformed(&positions) {
                padded.iter().map(|partial| partial.atanh()).collect()
            } else {
                polynomial::coefficients(&padded)
                    .iter()
                    .map(|x| sign * x)
                    .collect::<Vec<f64>>()
            };
            all[positions].copy_from_slice(&values);
        }
        all[self.fixed.len() - 1] =
            0.5 * (1.0 - self.moments.correlations[0].powi(2)).max(0.01).ln();
        self.free().into_iter().map(|i| all[i]).collect()
    }

    /// For the pair of polynomials from the `first`: the Yule-Walker fit. Moving-average terms add
    /// maxima, often where roots nearly cancel, so those places are tried too; and so are several
    /// signs when coefficients are fixed.
    fn options(&self, first: usize, correlations: &[f64]) -> Vec<Pair> {
        let polynomials = &self.orders.polynomials()[first..first + 2];
        let (p, q) = (polynomials[0].0.len(), polynomials[1].0.len());
        let partials = polynomial::fit_partials(correlations, LARGEST_START);
        let mut options = vec![[partials.clone(), vec![]]];
        if q > 0 {
            options.push([vec![], vec![-0.7 * partials[0]]]);
        }
        if p > 0 && q > 0 {
            options.extend([[vec![0.9], vec![0.7]], [vec![-0.8], vec![-0.6]]]);
        }
        let is_constrained = polynomials.iter().any(|(at, _)| !self.is_transformed(at));
        if is_constrained || (p > 1 && q > 0) {
            options.extend([0.8, -0.8].map(|x| [vec![x, -0.7], vec![x, -0.5]]));
            options.extend([[vec![0.97, -0.95], vec![]], [vec![], vec![]]]);
        }
        options
    }
}

impl Space for ArmaSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let mut coordinates = point.iter().copied();
        let mut next = || {
            coordinates
                .next()
                .expect("each free parameter has a coordinate")
        };
        let mut values: Vec<f64> = self
            .fixed
            .iter()
            .map(|fixed| fixed.unwrap_or_else(&mut next))
            .collect();
        for (positions, sign) in self
            .orders
            .polynomials()
            .into_iter()
            .filter(|(at, _)| self.is_transformed(at))
        {
            let partials: Vec<f64> = values[positions.clone()].iter().map(|x| x.tanh()).collect();
            let coefficients = polynomial::coefficients(&partials);
            values[positions]
                .iter_mut()
                .zip(coefficients)
                .for_each(|(value, x)| *value = sign * x);
        }
        let last = values.len() - 1;
        values[last] = self.fixed[last].unwrap_or(self.scale * values[last].exp());
        values
    }

    fn free(&self) -> Vec<usize> {
        not_held(&self.fixed)
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        let sigma = (SIGMA_RANGE.0.ln(), SIGMA_RANGE.1.ln());
        self.free()
            .into_iter()
            .map(|i| {
                if i + 1 == self.fixed.len() {
                    sigma
                } else {
                    (-REACH, REACH)
                }
            })
            .collect()
    }

    /// Averages the partial correlations themselves, since their coordinates grow without bound.
    fn average(&self, coordinate: usize, values: &[f64]) -> f64 {
        let parameter = self.free()[coordinate];
        let holds = |(positions, _): &(std::ops::Range<usize>, f64)| {
            positions.contains(&parameter) && self.is_transformed(positions)
        };
        if !self.orders.polynomials().iter().any(holds) {
            return mean(values);
        }
        mean(&values.iter().map(|x| x.tanh()).collect::<Vec<f64>>()).atanh()
    }

    /// The plain and the seasonal polynomials hardly interact, so their options go in step.
    fn starts(&self) -> Vec<Vec<f64>> {
        let plain = self.options(0, &self.moments.correlations);
        let seasonal = self.options(2, &self.moments.seasonal_correlations);
        let start = |i: usize| self.start(&plain[i % plain.len()], &seasonal[i % seasonal.len()]);
        let mut starts: Vec<Vec<f64>> = (0..plain.len().max(seasonal.len())).map(start).collect();
        if plain.len() > 2 && seasonal.len() > 2 {
            starts.extend([
                self.start(&plain[0], &seasonal[2]),
                self.start(&plain[2], &seasonal[0]),
            ]);
        }
        if let Some(values) = &self.suggestion {
            let [ar, ma, sar, sma] = self.orders.polynomials().map(|(positions, sign)| {
                let signed: Vec<f64> = values[positions].iter().map(|x| sign * x).collect();
                polynomial::partial_correlations(&signed).unwrap_or_default()
            });
            starts.push(self.start(&[ar, ma], &[sar, sma]));
        }
        starts.dedup();
        starts
    }
}

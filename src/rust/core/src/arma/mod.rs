//! Seasonal ARIMA series as a shape, with the signs of R's `arima()`.
//!
//! The parameters are the coefficients `ar`, `ma`, `sar` and `sma`, and then `sigma`. Separate
//! series share them but are independent.

mod companion;
mod model;
mod moments;
mod one_step;
mod orders;
mod polynomial;
mod space;
mod window;

pub use model::ArmaModel;
pub use orders::Orders;

use crate::component::{Form, Shape};
use crate::covariance::{
    Covariance, Dynamics, Markov, MarkovPredictor, Predictor, Sequential, runs,
};
use crate::diagnostics::mean;
use crate::error::{Error, Result};
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Matrix, View, ViewMut};
use crate::random::{Stream, gaussian};
use companion::{Companion, CompanionPredictor, Recursion};
use std::ops::Range;
use std::sync::Arc;

#[derive(Clone)]
pub struct ArmaShape {
    pub orders: Orders,
    /// Each point's period, a whole number. The rows are sorted by series, and then by period.
    pub periods: Vec<f64>,
    /// Each point's series. A target with none leaves the series out.
    pub series: Vec<Option<usize>>,
    /// Coefficients for the search to start from, besides the usual places.
    pub suggestion: Option<Vec<f64>>,
}

/// The model at some parameters.
pub struct ArmaForm<'a> {
    shape: &'a ArmaShape,
    process: Process,
    /// The innovations' standard deviation, in units of `scale`.
    sigma: f64,
    scale: f64,
}

/// A plain model leaps over a gap in one step. A seasonal or integrated one has a large state, and
/// steps through each period.
enum Process {
    Plain(Dynamics),
    Companion(Arc<Recursion>),
}

impl ArmaShape {
    pub fn form(&self, parameters: &[f64], scale: f64) -> Result<ArmaForm<'_>> {
        let (ar, ma) = self.orders.expand(parameters)?;
        let sigma = parameters[self.orders.n_coefficients()] / scale;
        let process = if self.orders.is_plain() {
            plain_dynamics(ar, &ma, sigma).map(Process::Plain)
        } else {
            let recursion = Recursion::new(&ar, &self.orders.differences(), &ma, sigma);
            recursion.map(|recursion| Process::Companion(Arc::new(recursion)))
        };
        let failure = || Error::Numerical("the coefficients are not stationary".into());
        Ok(ArmaForm {
            shape: self,
            process: process.ok_or_else(failure)?,
            sigma,
            scale,
        })
    }

    /// The rows of each series.
    fn ranges(&self, n_rows: usize) -> Vec<Range<usize>> {
        runs(
            &self.series[..n_rows]
                .iter()
                .flatten()
                .copied()
                .collect::<Vec<usize>>(),
        )
    }

    fn periods_of(&self, points: &[usize]) -> Vec<f64> {
        points.iter().map(|&point| self.periods[point]).collect()
    }
}

fn plain_dynamics(mut ar: Vec<f64>, ma: &[f64], sigma: f64) -> Option<Dynamics> {
    let size = ar.len().max(ma.len() + 1);
    let mut covariances = polynomial::autocovariances(&ar, ma, size)?;
    covariances.iter_mut().for_each(|x| *x *= sigma * sigma);
    ar.resize(size, 0.0);
    Some(Dynamics::recursive(ar, &covariances))
}

impl Shape for ArmaShape {
    fn n_parameters(&self) -> usize {
        self.orders.n_coefficients() + 1
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        Box::new(space::ArmaSpace::new(self, fixed, data))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        Ok(Box::new(self.form(parameters, scale)?))
    }

    fn series_from(&self) -> Option<usize> {
        Some(0)
    }
}

impl ArmaForm<'_> {
    fn state_size(&self) -> usize {
        match &self.process {
            Process::Plain(dynamics) => dynamics.size(),
            Process::Companion(recursion) => recursion.size,
        }
    }

    /// The filter of one series, which skips the rows of infinite `extra` variance.
    fn filter(&self, periods: &[f64], extra: &[f64]) -> Result<Box<dyn Sequential>> {
        let certain = &vec![false; periods.len()];
        Ok(match &self.process {
            Process::Plain(dynamics) => {
                Box::new(Markov::new(dynamics, periods, &[0.0], certain).factorise(extra)?)
            }
            Process::Companion(recursion) => {
                Box::new(Companion::new(recursion, periods, 0.0, certain, 1.0).factorise(extra)?)
            }
        })
    }

    fn predictor(
        &self,
        periods: &[f64],
        targets: &[f64],
        noise: f64,
    ) -> Result<Box<dyn Predictor>> {
        Ok(match &self.process {
            Process::Plain(dynamics) => Box::new(MarkovPredictor::new(
                dynamics,
                periods,
                targets,
                (&[noise], 0.0),
            )?),
            Process::Companion(recursion) => {
                Box::new(CompanionPredictor::new(recursion, periods, targets, noise)?)
            }
        })
    }

    /// The standardised innovations of complete `values` with zero mean and the variance `noise`.
    /// Replicates share the innovation of their mean, and add their own deviations from it, so
    /// their order does not matter. Periods that determine an integrated series' levels get NaN.
    /// Each comes with the standard deviation of its prediction, which for a replicate is NaN.
    pub fn innovations(&self, values: &[f64], noise: f64) -> Result<Vec<(f64, f64)>> {
        let mut innovations = Vec::with_capacity(values.len());
        for rows in self.shape.ranges(values.len()) {
            let groups: Vec<&[f64]> = self.shape.periods[rows].chunk_by(|a, b| a == b).collect();
            let (periods, extra): (Vec<f64>, Vec<f64>) = groups
                .iter()
                .map(|own| (own[0], noise / own.len() as f64))
                .unzip();
            let filter = self.filter(&periods, &extra)?;
            let (mut state, mut spare) =
                (vec![0.0; self.state_size()], vec![0.0; self.state_size()]);
            for (place, group) in groups.iter().enumerate() {
                let (own, mut prediction) = (&values[innovations.len()..][..group.len()], [0.0]);
                filter.predict_lanes(place, &mut state, &mut spare, &mut prediction);
                let (centre, sd) = (mean(own), filter.innovation_sd(place));
                let error = centre - prediction[0];
                filter.update_lanes(place, &mut state, &[error]);
                let shared = if sd.is_finite() { error / sd } else { f64::NAN };
                match own {
                    [_] => innovations.push((shared, sd)),
                    _ => {
                        let share = shared / (own.len() as f64).sqrt();
                        let apart = |x: &f64| (share + (x - centre) / noise.sqrt(), f64::NAN);
                        innovations.extend(own.iter().map(apart));
                    }
                }
            }
        }
        Ok(innovations)
    }

    /// `n` draws at distinct, ascending `periods`, a row for each draw. An integrated series
    /// starts from levels of zero.
    fn paths(&self, periods: &[f64], n: usize, random: &mut Stream) -> Result<Matrix> {
        let (exact, certain) = (&vec![0.0; periods.len()], &vec![false; periods.len()]);
        let filter = match &self.process {
            Process::Plain(_) => self.filter(periods, exact)?,
            Process::Companion(recursion) => {
                let model = Companion::new(recursion, periods, 0.0, certain, 1.0);
                Box::new(model.factorise_from_zero(exact)?)
            }
        };
        let (mut paths, mut state) = (
            Matrix::zeros(n, periods.len()),
            vec![0.0; n * self.state_size()],
        );
        let mut spare = state.clone();
        for row in 0..periods.len() {
            let (values, sd) = (paths.col_as_slice_mut(row), filter.innovation_sd(row));
            filter.predict_lanes(row, &mut state, &mut spare, values);
            let errors: Vec<f64> = (0..n).map(|_| sd * gaussian(random)).collect();
            filter.update_lanes(row, &mut state, &errors);
            values
                .iter_mut()
                .zip(errors)
                .for_each(|(value, error)| *value += error);
        }
        Ok(paths)
    }
}

/// Every level of this shape is a series of weight one, so its matrices are never formed, and its
/// slopes come from differences.
impl Form for ArmaForm<'_> {
    /// For an integrated series, that of its differences: predictions add and subtract it.
    fn variance(&self, _point: usize) -> f64 {
        match &self.process {
            Process::Plain(dynamics) => dynamics.covary[0],
            Process::Companion(recursion) => recursion.initial[0],
        }
    }

    fn add_covariance(&self, _: &[usize], _: &[usize], _: f64, _: ViewMut) {
        unreachable!("an ARMA series is never a matrix")
    }

    fn tally_size(&self) -> usize {
        self.shape.n_parameters()
    }

    fn gather(&self, _: &[usize], _: &[usize], _: View, _: f64, _: &mut [f64]) {
        unreachable!("an ARMA series is never a matrix")
    }

    fn series(
        &self,
        rows: &[usize],
        _: f64,
        noise: &[f64],
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        let periods = &self.shape.periods_of(rows);
        Ok(match &self.process {
            Process::Plain(dynamics) => Box::new(Markov::new(dynamics, periods, noise, uncertain)),
            Process::Companion(recursion) => Box::new(Companion::new(
                recursion, periods, noise[0], uncertain, self.scale,
            )),
        })
    }

    fn series_predictor(
        &self,
        rows: &[usize],
        targets: &[usize],
        _: f64,
        noise: &[f64],
    ) -> Result<Box<dyn Predictor>> {
        self.predictor(
            &self.shape.periods_of(rows),
            &self.shape.periods_of(targets),
            noise[0],
        )
    }

    fn draw(&self, points: &[usize], n: usize, random: &mut Stream) -> Option<Result<Matrix>> {
        let periods = self.shape.periods_of(points);
        let mut distinct = periods.clone();
        distinct.sort_by(f64::total_cmp);
        distinct.dedup();
        let place = |period: &f64| distinct.partition_point(|other| other < period);
        let places: Vec<usize> = periods.iter().map(place).collect();
        let paths = self.paths(&distinct, n, random);
        Some(paths.map(|paths| Matrix::from_fn(points.len(), n, |i, j| paths[(j, places[i])])))
    }
}

#[cfg(test)]
mod tests;

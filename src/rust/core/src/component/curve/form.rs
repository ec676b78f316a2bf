//! A curve's covariance and its slopes, at some parameters.

use super::Curve;
use super::kernel::{Role, Values};
use crate::component::Form;
use crate::covariance::{Covariance, Dynamics, Markov, MarkovPredictor, Predictor};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, View, ViewMut, pick_rows};
use crate::random::Stream;
use std::sync::OnceLock;

/// The covariance of all distinct times is tabulated if it has at most this many entries a point.
const ENTRIES_PER_POINT: usize = 6;
const LARGEST_TABLE: usize = 200;
/// The entries that are computed at a time.
const BATCH: usize = 4096;
/// From this many distinct times, draws come from the state-space form.
const FEWEST_FOR_RECURSION: usize = 300;

pub(super) struct CurveForm<'a> {
    curve: &'a Curve,
    values: Values,
    scale: f64,
    readings: OnceLock<Readings>,
    table: Option<OnceLock<Matrix>>,
    dynamics: OnceLock<Option<(Dynamics, f64)>>,
}

/// At each distinct time: each warped clock's reading, and each growing product's relative sd.
struct Readings {
    clocks: Vec<Vec<f64>>,
    growths: Vec<Option<Vec<f64>>>,
}

/// `combine(row's, column's)` for each pair of places, column by column.
fn pairwise(
    rows: &[usize],
    columns: &[usize],
    of: impl Fn(usize) -> f64,
    combine: impl Fn(f64, f64) -> f64,
) -> Vec<f64> {
    let down: Vec<f64> = rows.iter().map(|&place| of(place)).collect();
    let mut entries = Vec::with_capacity(rows.len() * columns.len());
    for across in columns.iter().map(|&place| of(place)) {
        entries.extend(down.iter().map(|&own| combine(own, across)));
    }
    entries
}

/// Runs of `columns` that make about a batch of entries, each with its start.
fn batches<'c>(
    rows: &[usize],
    columns: &'c [usize],
) -> impl Iterator<Item = (usize, &'c [usize])> + use<'c> {
    let width = (BATCH / rows.len().max(1)).max(1);
    (0..).step_by(width).zip(columns.chunks(width))
}

impl<'a> CurveForm<'a> {
    pub fn new(curve: &'a Curve, parameters: &[f64], scale: f64) -> Self {
        let n_times = curve.times.len();
        let is_tabulated =
            n_times <= LARGEST_TABLE && n_times * n_times <= ENTRIES_PER_POINT * curve.places.len();
        Self {
            curve,
            values: curve.kernel.values(parameters),
            scale,
            readings: OnceLock::new(),
            table: is_tabulated.then(OnceLock::new),
            dynamics: OnceLock::new(),
        }
    }

    fn readings(&self) -> &Readings {
        let Curve {
            kernel,
            scales,
            times,
            ..
        } = self.curve;
        let of_warp = |warp: usize| {
            let clock = kernel.clock(&self.values, scales, Some(warp));
            times.iter().map(|&time| clock.read(time)).collect()
        };
        self.readings.get_or_init(|| Readings {
            clocks: (0..kernel.n_warps()).map(of_warp).collect(),
            growths: (kernel.products.iter())
                .map(|product| {
                    let growth = (!product.growths.is_empty())
                        .then(|| kernel.growth(product, &self.values, scales))?;
                    Some(times.iter().map(|&time| growth(time)).collect())
                })
                .collect(),
        })
    }

    fn places(&self, points: &[usize]) -> Vec<usize> {
        points
            .iter()
            .map(|&point| self.curve.places[point])
            .collect()
    }

    /// A product's standard deviation at each place.
    fn sds(&self, product: usize) -> impl Fn(usize) -> f64 {
        let (growth, magnitude) = (
            self.readings().growths[product].as_deref(),
            self.values.magnitudes[product] / self.scale,
        );
        move |place| growth.map_or(magnitude, |own| magnitude * own[place])
    }

    fn lags(&self, factor: usize, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let warp = self.curve.kernel.factors[factor].warp;
        let readings = warp.map_or(&self.curve.times, |warp| &self.readings().clocks[warp]);
        pairwise(rows, columns, |place| readings[place], |a, b| a - b)
    }

    /// One product's covariance between places, column by column.
    fn entries(&self, product: usize, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let kernel = &self.curve.kernel;
        let mut entries = pairwise(rows, columns, self.sds(product), |a, b| a * b);
        for &factor in &kernel.products[product].factors {
            let lags = self.lags(factor, rows, columns);
            kernel.factors[factor].correlation.multiply(
                self.values.own[factor],
                &lags,
                &mut entries,
            );
        }
        entries
    }

    fn add_between(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        for (start, columns) in batches(rows, columns) {
            for product in 0..self.values.magnitudes.len() {
                let entries = self.entries(product, rows, columns);
                let entries = View::from_column_major_slice(&entries, rows.len(), columns.len());
                let sums = matrix.as_mut().subcols_mut(start, columns.len());
                faer::zip!(sums, entries)
                    .for_each(|faer::unzip!(sum, entry)| *sum += weight * entry);
            }
        }
    }

    fn add_slopes(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        slopes: &mut [f64],
    ) {
        let roles = self.curve.kernel.roles();
        let mut add = |role: Role, slope: f64| {
            if let Some(index) = roles.iter().position(|&other| other == role) {
                slopes[index] += weight * slope;
            }
        };
        for (start, columns) in batches(rows, columns) {
            for product in 0..self.values.magnitudes.len() {
                let mut entries = self.entries(product, rows, columns);
                let weighted =
                    ViewMut::from_column_major_slice_mut(&mut entries, rows.len(), columns.len());
                faer::zip!(weighted, weights.subcols(start, columns.len()))
                    .for_each(|faer::unzip!(entry, own)| *entry *= own);
                add(
                    Role::Magnitude(product),
                    2.0 * entries.iter().sum::<f64>() / self.values.magnitudes[product],
                );
                self.add_correlation_slopes(product, (rows, columns), &entries, &mut add);
                self.add_growth_slopes(product, (rows, columns), &entries, &mut add);
            }
        }
    }

    /// `weighted` is the product's covariance times the weights, so its log's slopes finish the
    /// sum.
    fn add_correlation_slopes(
        &self,
        product: usize,
        (rows, columns): (&[usize], &[usize]),
        weighted: &[f64],
        add: &mut impl FnMut(Role, f64),
    ) {
        let Curve {
            kernel,
            scales,
            times,
            ..
        } = self.curve;
        for &index in &kernel.products[product].factors {
            let factor = &kernel.factors[index];
            let clock = kernel.clock(&self.values, scales, factor.warp);
            let shifts = factor.warp.map(|_| {
                pairwise(
                    rows,
                    columns,
                    |place| clock.slope(times[place]),
                    |a, b| a - b,
                )
            });
            let (own, lags) = (self.values.own[index], self.lags(index, rows, columns));
            let [by_lengthscale, by_extra, by_warp] =
                factor
                    .correlation
                    .contract(own, &lags, &shifts.unwrap_or_default(), weighted);
            add(Role::Lengthscale(index), by_lengthscale);
            add(Role::Extra(index), by_extra);
            factor
                .warp
                .into_iter()
                .for_each(|warp| add(Role::Warp(warp), by_warp));
        }
    }

    fn add_growth_slopes(
        &self,
        product: usize,
        (rows, columns): (&[usize], &[usize]),
        weighted: &[f64],
        add: &mut impl FnMut(Role, f64),
    ) {
        let Curve {
            kernel,
            scales,
            times,
            ..
        } = self.curve;
        let total = |of: &dyn Fn(f64) -> f64| {
            crate::linalg::dot(
                weighted,
                &pairwise(rows, columns, |place| of(times[place]), |a, b| a + b),
            )
        };
        for &index in &kernel.products[product].growths {
            let (growth, warp) = (self.values.growths[index], kernel.growth_clocks[index]);
            let stage = kernel.stage(&self.values, scales, index);
            add(
                Role::Growth(index),
                total(&|time| stage.power(time)) / growth,
            );
            if let Some(warp) = warp {
                add(
                    Role::Warp(warp),
                    growth.ln() * total(&|time| stage.slope(time)),
                );
            }
        }
    }

    fn every_place(&self) -> Vec<usize> {
        (0..self.curve.times.len()).collect()
    }

    fn state_space(&self) -> Option<&(Dynamics, f64)> {
        let build = || {
            self.curve
                .kernel
                .dynamics(&self.values, &self.curve.scales, self.scale)
        };
        self.dynamics.get_or_init(build).as_ref()
    }

    fn dynamics(&self, weight: f64) -> Result<Dynamics> {
        let absent = || Error::Size("the kernel's state-space form is too large".into());
        Ok(self
            .state_space()
            .ok_or_else(absent)?
            .0
            .clone()
            .with_variance_times(weight))
    }

    fn times(&self, points: &[usize]) -> Vec<f64> {
        points.iter().map(|&point| self.curve.time(point)).collect()
    }
}

impl Form for CurveForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        let products = 0..self.values.magnitudes.len();
        products
            .map(|product| self.sds(product)(self.curve.places[point]).powi(2))
            .sum()
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        let Some(table) = &self.table else {
            return self.add_between(&self.places(rows), &self.places(columns), weight, matrix);
        };
        let table = table.get_or_init(|| {
            let all = self.every_place();
            let mut table = Matrix::zeros(all.len(), all.len());
            self.add_between(&all, &all, 1.0, table.as_mut());
            table
        });
        let places = &self.curve.places;
        for (j, &column) in columns.iter().enumerate() {
            let entries = table.col_as_slice(places[column]);
            let sums = matrix.as_mut().col_mut(j).iter_mut().zip(rows);
            sums.for_each(|(sum, &row)| *sum += weight * entries[places[row]]);
        }
    }

    fn tally_size(&self) -> usize {
        match self.table {
            Some(_) => self.curve.times.len().pow(2),
            None => self.curve.kernel.roles().len(),
        }
    }

    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        if self.table.is_none() {
            return self.add_slopes(
                &self.places(rows),
                &self.places(columns),
                weights,
                weight,
                tally,
            );
        }
        let (places, size) = (&self.curve.places, self.curve.times.len());
        for (&column, own) in columns.iter().zip(weights.col_iter()) {
            let sums = &mut tally[places[column] * size..][..size];
            rows.iter()
                .zip(own.iter())
                .for_each(|(&row, own)| sums[places[row]] += weight * own);
        }
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        if self.table.is_none() {
            return tally.to_vec();
        }
        let (all, mut slopes) = (
            self.every_place(),
            vec![0.0; self.curve.kernel.roles().len()],
        );
        self.add_slopes(
            &all,
            &all,
            View::from_column_major_slice(tally, all.len(), all.len()),
            1.0,
            &mut slopes,
        );
        slopes
    }

    fn series(
        &self,
        rows: &[usize],
        weight: f64,
        noise: &[f64],
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        Ok(Box::new(Markov::new(
            &self.dynamics(weight)?,
            &self.times(rows),
            noise,
            uncertain,
        )))
    }

    fn series_predictor(
        &self,
        rows: &[usize],
        targets: &[usize],
        weight: f64,
        noise: &[f64],
    ) -> Result<Box<dyn Predictor>> {
        let (times, targets) = (self.times(rows), self.times(targets));
        Ok(Box::new(MarkovPredictor::new(
            &self.dynamics(weight)?,
            &times,
            &targets,
            (noise, 0.0),
        )?))
    }

    fn series_error(&self) -> f64 {
        self.state_space().map_or(0.0, |form| form.1)
    }

    fn draw(&self, points: &[usize], n: usize, random: &mut Stream) -> Option<Result<Matrix>> {
        let places = self.places(points);
        let mut own = places.clone();
        own.sort_unstable();
        own.dedup();
        if own.len() < FEWEST_FOR_RECURSION || self.curve.series_from.is_none() {
            return None;
        }
        let times: Vec<f64> = own.iter().map(|&place| self.curve.times[place]).collect();
        let rows: Vec<usize> = places
            .iter()
            .map(|place| own.partition_point(|other| other < place))
            .collect();
        let mut recurse = || {
            let predictor = MarkovPredictor::new(&self.dynamics(1.0)?, &[], &times, (&[0.0], 0.0))?;
            Ok(pick_rows(
                predictor.draw_prior(n, random)?.1.as_ref(),
                &rows,
            ))
        };
        Some(recurse())
    }
}

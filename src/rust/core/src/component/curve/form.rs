//! A curve's covariance and its slopes, at some parameters.

use super::Curve;
use super::kernel::{Role, Values};
use super::pairs::{Batch, Pairs};
use super::readings::{Moves, Readings};
use crate::component::Form;
use crate::covariance::{Covariance, Dynamics, Markov, MarkovPredictor, Predictor};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, View, ViewMut, add_multiple, dot, pick_rows, sum};
use crate::random::Stream;
use std::sync::OnceLock;

/// The covariance of all distinct times is tabulated if it has at most this many entries a point.
const ENTRIES_PER_POINT: usize = 6;
const LARGEST_TABLE: usize = 200;
/// From this many distinct times, draws come from the state-space form.
const FEWEST_FOR_RECURSION: usize = 300;
/// The largest state of one Matern kernel.
const SMALL_STATE: usize = 3;

pub(super) struct CurveForm<'a> {
    curve: &'a Curve,
    parameters: Vec<f64>,
    roles: Vec<Role>,
    values: Values,
    scale: f64,
    readings: OnceLock<Readings>,
    moves: OnceLock<Moves>,
    table: Option<OnceLock<Matrix>>,
    dynamics: OnceLock<Option<(Dynamics, f64)>>,
}

impl<'a> CurveForm<'a> {
    pub fn new(curve: &'a Curve, parameters: &[f64], scale: f64) -> Self {
        let n_places = curve.times.n_places();
        let is_tabulated = n_places <= LARGEST_TABLE
            && n_places * n_places <= ENTRIES_PER_POINT * curve.times.n_members;
        Self {
            curve,
            parameters: parameters.to_vec(),
            roles: curve.kernel.roles(),
            values: curve.kernel.values(parameters),
            scale,
            readings: OnceLock::new(),
            moves: OnceLock::new(),
            table: is_tabulated.then(OnceLock::new),
            dynamics: OnceLock::new(),
        }
    }

    fn readings(&self) -> &Readings {
        (self.readings).get_or_init(|| Readings::new(self.curve, &self.parameters))
    }

    fn moves(&self, is_wanted: impl Fn(usize) -> bool) -> &Moves {
        let find = || (self.readings()).moves(self.curve, &self.parameters, is_wanted);
        self.moves.get_or_init(find)
    }

    fn places(&self, points: &[usize]) -> Vec<usize> {
        let places = &self.curve.times.places;
        points.iter().map(|&point| places[point]).collect()
    }

    fn pairs(&self, rows: &[usize], columns: &[usize]) -> Pairs {
        Pairs::new(rows, columns, |point| self.curve.times.places[point])
    }

    fn every_pair(&self) -> Pairs {
        let all: Vec<usize> = (0..self.curve.times.n_places()).collect();
        Pairs::new(&all, &all, |place| place)
    }

    /// The readings at the places of `pairs`, a column of their table after another.
    fn readings_at(&self, pairs: &Pairs) -> Vec<f64> {
        let table = &self.readings().table;
        let mut own = Vec::with_capacity(table.ncols() * pairs.places.len());
        for column in (0..table.ncols()).map(|k| table.col_as_slice(k)) {
            own.extend(pairs.places.iter().map(|&place| column[place]));
        }
        own
    }

    /// Multiplies a batch's `entries` by `weight` times one product's covariance, and returns the
    /// lags of each of its factors.
    fn multiply(
        &self,
        (product, weight): (usize, f64),
        (batch, readings): (&Batch, &[f64]),
        entries: &mut [f64],
    ) -> Vec<Vec<f64>> {
        let (kernel, size) = (&self.curve.kernel, readings.len() / self.n_readings());
        let column = |k: usize| &readings[k * size..][..size];
        let variance = weight * (self.values.magnitudes[product] / self.scale).powi(2);
        let sds = column(kernel.factors.len() + product);
        batch.update(entries, sds, |entry, a, b| entry * a * (b * variance));
        let of_factor = |&factor: &usize| {
            let (mut lags, own) = (batch.zeros(), self.values.own[factor]);
            batch.update(&mut lags, column(factor), |_, a, b| a - b);
            (kernel.factors[factor].correlation).multiply(own, &lags, entries);
            lags
        };
        let factors = kernel.products[product].factors.iter();
        factors.map(of_factor).collect()
    }

    fn n_readings(&self) -> usize {
        self.curve.kernel.factors.len() + self.values.magnitudes.len()
    }

    fn add_between(&self, pairs: &Pairs, weight: f64, mut matrix: ViewMut) {
        let readings = self.readings_at(pairs);
        for batch in pairs.batches() {
            let (mut sums, mut entries) = (batch.zeros(), batch.zeros());
            for product in 0..self.values.magnitudes.len() {
                entries.fill(1.0);
                self.multiply((product, weight), (&batch, &readings), &mut entries);
                add_multiple(&mut sums, 1.0, &entries);
            }
            batch.add_to(&sums, matrix.as_mut());
        }
    }

    /// Each product's covariance times the weights, times the slopes of its log, gives the sum.
    fn add_slopes(&self, pairs: &Pairs, weights: View, weight: f64, slopes: &mut [f64]) {
        let (kernel, moves) = (&self.curve.kernel, self.moves(|_| true));
        let (readings, size) = (self.readings_at(pairs), pairs.places.len());
        let is_moved = !moves.parameters.is_empty();
        let mut by_readings = vec![0.0; readings.len()];
        for batch in pairs.batches() {
            let weights = batch.weights(weights);
            let mut by_lags = if is_moved { batch.zeros() } else { Vec::new() };
            for (index, product) in kernel.products.iter().enumerate() {
                let mut weighted = weights.clone();
                let lags = self.multiply((index, weight), (&batch, &readings), &mut weighted);
                slopes[index] += 2.0 * sum(&weighted) / self.values.magnitudes[index];
                for (&factor, lags) in product.factors.iter().zip(lags) {
                    let correlation = &kernel.factors[factor].correlation;
                    let own = self.values.own[factor];
                    let sums = correlation.contract(own, &lags, &weighted, &mut by_lags);
                    let roles = [Role::Lengthscale(factor), Role::Extra(factor)];
                    for (role, sum) in roles.into_iter().zip(sums) {
                        let place = self.roles.iter().position(|&other| other == role);
                        place.into_iter().for_each(|k| slopes[k] += sum);
                    }
                    if is_moved {
                        batch.add_margins(&by_lags, -1.0, &mut by_readings[factor * size..]);
                    }
                }
                if is_moved && !product.is_steady() {
                    let first = (kernel.factors.len() + index) * size;
                    batch.add_margins(&weighted, 1.0, &mut by_readings[first..]);
                }
            }
        }
        let mut own = vec![0.0; self.n_readings()];
        for (i, &place) in pairs.places.iter().enumerate().filter(|_| is_moved) {
            (own.iter_mut().enumerate()).for_each(|(k, sum)| *sum = by_readings[k * size + i]);
            let by_parameter = moves.slopes.col_as_slice(place).chunks_exact(own.len());
            for (&index, moved) in moves.parameters.iter().zip(by_parameter) {
                slopes[index] += dot(&own, moved);
            }
        }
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
        let times = &self.readings().times;
        self.places(points).iter().map(|&own| times[own]).collect()
    }
}

impl Form for CurveForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        let row = self.readings().table.row(self.curve.times.places[point]);
        let sds = row.iter().skip(self.curve.kernel.factors.len());
        let square = |(sd, magnitude): (&f64, &f64)| (sd * magnitude / self.scale).powi(2);
        sds.zip(&self.values.magnitudes).map(square).sum()
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        let Some(table) = &self.table else {
            return self.add_between(&self.pairs(rows, columns), weight, matrix);
        };
        let table = table.get_or_init(|| {
            let size = self.curve.times.n_places();
            let mut table = Matrix::zeros(size, size);
            self.add_between(&self.every_pair(), 1.0, table.as_mut());
            table
        });
        let places = &self.curve.times.places;
        for (j, &column) in columns.iter().enumerate() {
            let entries = table.col_as_slice(places[column]);
            let sums = matrix.as_mut().col_mut(j).iter_mut().zip(rows);
            sums.for_each(|(sum, &row)| *sum += weight * entries[places[row]]);
        }
    }

    fn expect_slopes(&self, is_wanted: &[bool]) {
        self.moves(|index| is_wanted[index]);
    }

    fn tally_size(&self) -> usize {
        match self.table {
            Some(_) => self.curve.times.n_places().pow(2),
            None => self.parameters.len(),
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
            return self.add_slopes(&self.pairs(rows, columns), weights, weight, tally);
        }
        let (places, size) = (&self.curve.times.places, self.curve.times.n_places());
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
        let (size, mut slopes) = (
            self.curve.times.n_places(),
            vec![0.0; self.parameters.len()],
        );
        let weights = View::from_column_major_slice(tally, size, size);
        self.add_slopes(&self.every_pair(), weights, 1.0, &mut slopes);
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
        let is_small_and_exact =
            |form: &(Dynamics, f64)| form.0.size() <= SMALL_STATE && form.1 == 0.0;
        let has_form = || {
            self.curve.series_from.is_some() || self.state_space().is_some_and(is_small_and_exact)
        };
        if own.len() < FEWEST_FOR_RECURSION || !has_form() {
            return None;
        }
        let times: Vec<f64> = own
            .iter()
            .map(|&place| self.readings().times[place])
            .collect();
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

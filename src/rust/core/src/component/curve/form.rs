//! A curve's covariance and its slopes, at some parameters.

use super::Curve;
use super::kernel::{Factor, Product, Role, Values};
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
/// The largest state of one Matern kernel.
const SMALL_STATE: usize = 3;
/// The step, in a parameter's log, of the differences that give the readings' slopes.
const STEP: f64 = 1e-5;

pub(super) struct CurveForm<'a> {
    curve: &'a Curve,
    parameters: Vec<f64>,
    roles: Vec<Role>,
    values: Values,
    scale: f64,
    times: OnceLock<Vec<f64>>,
    readings: OnceLock<Readings>,
    /// Their slopes, with the place of each parameter that moves them.
    moves: OnceLock<Vec<(usize, Readings)>>,
    table: Option<OnceLock<Matrix>>,
    dynamics: OnceLock<Option<(Dynamics, f64)>>,
}

/// At each place: the clock of each factor, and the relative sd of each product that is not steady.
struct Readings {
    clocks: Vec<Vec<f64>>,
    envelopes: Vec<Vec<f64>>,
}

impl Readings {
    /// At these `times` of the places, under the kernel's `own` parameters.
    fn new(curve: &Curve, own: &[f64], times: &[f64]) -> Self {
        let (kernel, scales, values) = (&curve.kernel, &curve.scales, curve.kernel.values(own));
        let clock = |factor: &Factor| {
            let clock = kernel.clock(&values, scales, factor.warp);
            times.iter().map(|&time| clock.read(time)).collect()
        };
        let envelope = |product: &Product| {
            let envelope = kernel.envelope(product, &values, scales);
            let wanted = if product.is_steady() { &[][..] } else { times };
            wanted.iter().map(|&time| envelope(time)).collect()
        };
        Self {
            clocks: kernel.factors.iter().map(clock).collect(),
            envelopes: kernel.products.iter().map(envelope).collect(),
        }
    }

    /// Their rise from `below`, over the `step` that caused it.
    fn into_slopes(mut self, below: &Self, step: f64) -> Self {
        let own = self.clocks.iter_mut().chain(&mut self.envelopes);
        let others = below.clocks.iter().chain(&below.envelopes);
        for (x, other) in own.flatten().zip(others.flatten()) {
            *x = (*x - other) / step;
        }
        self
    }
}

/// The sums of `entries` along each row and down each column, with their places. Those of the
/// columns are multiplied by `sign`.
fn margins(rows: &[usize], columns: &[usize], entries: &[f64], sign: f64) -> Vec<(usize, f64)> {
    let mut sums: Vec<(usize, f64)> = rows.iter().map(|&place| (place, 0.0)).collect();
    for (&place, own) in columns.iter().zip(entries.chunks(rows.len().max(1))) {
        sums.iter_mut().zip(own).for_each(|(sum, x)| sum.1 += x);
        sums.push((place, sign * own.iter().sum::<f64>()));
    }
    sums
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
        let n_places = curve.times.n_places();
        let is_tabulated = n_places <= LARGEST_TABLE
            && n_places * n_places <= ENTRIES_PER_POINT * curve.times.n_members;
        Self {
            curve,
            parameters: parameters.to_vec(),
            roles: curve.kernel.roles(),
            values: curve.kernel.values(parameters),
            scale,
            times: OnceLock::new(),
            readings: OnceLock::new(),
            moves: OnceLock::new(),
            table: is_tabulated.then(OnceLock::new),
            dynamics: OnceLock::new(),
        }
    }

    fn readings(&self) -> &Readings {
        let own = &self.parameters[..self.roles.len()];
        self.readings
            .get_or_init(|| Readings::new(self.curve, own, self.place_times()))
    }

    fn readings_slopes(&self, index: usize) -> Readings {
        let step = STEP * self.parameters[index];
        let [above, below] = [step, -step].map(|shift| {
            let mut moved = self.parameters.clone();
            moved[index] += shift;
            let (own, of_blends) = moved.split_at(self.roles.len());
            let times = (index >= own.len()).then(|| self.curve.times.at(of_blends));
            let times = times.as_deref().unwrap_or(self.place_times());
            Readings::new(self.curve, own, times)
        });
        above.into_slopes(&below, 2.0 * step)
    }

    fn moves(&self) -> &[(usize, Readings)] {
        let moves_them = |&index: &usize| {
            let role = self.roles.get(index);
            matches!(role, Some(Role::Warp(_) | Role::Growth(_)) | None)
        };
        self.moves.get_or_init(|| {
            let slopes = |index| (index, self.readings_slopes(index));
            let indices = 0..self.parameters.len();
            indices.filter(moves_them).map(slopes).collect()
        })
    }

    fn places(&self, points: &[usize]) -> Vec<usize> {
        let places = &self.curve.times.places;
        points.iter().map(|&point| places[point]).collect()
    }

    /// A product's standard deviation at each place.
    fn sds(&self, product: usize) -> impl Fn(usize) -> f64 {
        let envelope = &self.readings().envelopes[product];
        let magnitude = self.values.magnitudes[product] / self.scale;
        move |place| magnitude * envelope.get(place).unwrap_or(&1.0)
    }

    fn lags(&self, factor: usize, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let readings = &self.readings().clocks[factor];
        pairwise(rows, columns, |place| readings[place], |a, b| a - b)
    }

    /// One product's covariance between places, column by column.
    fn entries(&self, product: usize, rows: &[usize], columns: &[usize]) -> Vec<f64> {
        let kernel = &self.curve.kernel;
        let mut entries = pairwise(rows, columns, self.sds(product), |a, b| a * b);
        for &factor in &kernel.products[product].factors {
            let (own, lags) = (self.values.own[factor], self.lags(factor, rows, columns));
            let correlation = &kernel.factors[factor].correlation;
            correlation.multiply(own, &lags, &mut entries);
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
        for (start, columns) in batches(rows, columns) {
            for product in 0..self.values.magnitudes.len() {
                let mut entries = self.entries(product, rows, columns);
                let weighted =
                    ViewMut::from_column_major_slice_mut(&mut entries, rows.len(), columns.len());
                faer::zip!(weighted, weights.subcols(start, columns.len()))
                    .for_each(|faer::unzip!(entry, own)| *entry *= weight * own);
                self.add_product_slopes(product, (rows, columns), &entries, slopes);
            }
        }
    }

    /// `weighted` is the product's covariance times the weights, so its log's slopes finish the
    /// sum.
    fn add_product_slopes(
        &self,
        product: usize,
        (rows, columns): (&[usize], &[usize]),
        weighted: &[f64],
        slopes: &mut [f64],
    ) {
        let (kernel, moves) = (&self.curve.kernel, self.moves());
        let place_of = |role: Role| self.roles.iter().position(|&other| other == role);
        slopes[product] += 2.0 * weighted.iter().sum::<f64>() / self.values.magnitudes[product];
        let mut by_lags = vec![0.0; if moves.is_empty() { 0 } else { weighted.len() }];
        for &factor in &kernel.products[product].factors {
            let (own, lags) = (self.values.own[factor], self.lags(factor, rows, columns));
            let correlation = &kernel.factors[factor].correlation;
            let sums = correlation.contract(own, &lags, weighted, &mut by_lags);
            for (role, sum) in [Role::Lengthscale(factor), Role::Extra(factor)]
                .into_iter()
                .zip(sums)
            {
                place_of(role).into_iter().for_each(|k| slopes[k] += sum);
            }
            let by_readings = margins(rows, columns, &by_lags, -1.0);
            for (index, moved) in moves {
                let terms = by_readings
                    .iter()
                    .map(|(p, sum)| sum * moved.clocks[factor][*p]);
                slopes[*index] += terms.sum::<f64>();
            }
        }
        if kernel.products[product].is_steady() {
            return;
        }
        let envelope = &self.readings().envelopes[product];
        let mut by_envelope = margins(rows, columns, weighted, 1.0);
        // A rise is zero at the first time, and a fall at the last, whatever the parameters.
        by_envelope.retain(|(place, _)| envelope[*place] != 0.0);
        for (index, moved) in moves {
            let term = |(p, sum): &(usize, f64)| sum * moved.envelopes[product][*p] / envelope[*p];
            slopes[*index] += by_envelope.iter().map(term).sum::<f64>();
        }
    }

    fn every_place(&self) -> Vec<usize> {
        (0..self.curve.times.n_places()).collect()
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

    fn place_times(&self) -> &[f64] {
        let of_blends = &self.parameters[self.roles.len()..];
        self.times.get_or_init(|| self.curve.times.at(of_blends))
    }

    fn times(&self, points: &[usize]) -> Vec<f64> {
        let times = self.place_times();
        self.places(points).iter().map(|&own| times[own]).collect()
    }
}

impl Form for CurveForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        let products = 0..self.values.magnitudes.len();
        products
            .map(|product| self.sds(product)(self.curve.times.places[point]).powi(2))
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
        let places = &self.curve.times.places;
        for (j, &column) in columns.iter().enumerate() {
            let entries = table.col_as_slice(places[column]);
            let sums = matrix.as_mut().col_mut(j).iter_mut().zip(rows);
            sums.for_each(|(sum, &row)| *sum += weight * entries[places[row]]);
        }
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
            return self.add_slopes(
                &self.places(rows),
                &self.places(columns),
                weights,
                weight,
                tally,
            );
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
        let (all, mut slopes) = (self.every_place(), vec![0.0; self.parameters.len()]);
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
        let is_small_and_exact =
            |form: &(Dynamics, f64)| form.0.size() <= SMALL_STATE && form.1 == 0.0;
        let has_form = || {
            self.curve.series_from.is_some() || self.state_space().is_some_and(is_small_and_exact)
        };
        if own.len() < FEWEST_FOR_RECURSION || !has_form() {
            return None;
        }
        let times: Vec<f64> = own.iter().map(|&place| self.place_times()[place]).collect();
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

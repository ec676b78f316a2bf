//! The distribution of each row given only the rows before it, censored ones included.
//!
//! Given the earlier censored values it is normal, so a particle filter carries those alone.

use super::ArmaForm;
use crate::covariance::Sequential;
use crate::error::Result;
use crate::interval::Interval;
use crate::latent::{Bands, Mixture};
use crate::linalg::{Matrix, View};
use crate::normal::draw_truncated_lanes;
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream, uniform};
use crate::runtime::Control;
use crate::truncated::{Points, normalise, plan_resampling};
use rand::RngExt;
use std::ops::Range;

const ROWS_AT_A_TIME: usize = 128;
/// The particles, and the rows times the state's size beyond which the smaller number is used.
const PARTICLES: (usize, usize) = (256, 2048);
const MOST_WORK: usize = 40_000;
const MOST_ROWS: usize = 10_000;

impl ArmaForm<'_> {
    /// `bounds` are of values with zero mean, in standard form; they may be missing. Each row has
    /// the variance `noise`, and each prediction `added`. The first rows of an integrated series
    /// have no prediction, and get NaN.
    pub fn one_step_bands(
        &self,
        bounds: &[Interval],
        (noise, added): (f64, f64),
        (level, scores): (f64, &[f64]),
        control: &Control,
    ) -> Result<Bands> {
        let is_large = bounds.len() > MOST_ROWS || bounds.len() * self.state_size() > MOST_WORK;
        let points = Points::new(if is_large { PARTICLES.0 } else { PARTICLES.1 }, 64);
        control.plan(bounds.len());
        let of_series = |rows: &Range<usize>| {
            let bounds = &bounds[rows.clone()];
            let skip = |bound: &Interval| {
                if bound.is_missing() {
                    f64::INFINITY
                } else {
                    noise
                }
            };
            let extra: Vec<f64> = bounds.iter().map(skip).collect();
            let filter = self.filter(&self.shape.periods[rows.clone()], &extra)?;
            let is_known = |bound: &Interval| bound.is_point() || bound.is_missing();
            let n = if bounds.iter().all(is_known) {
                1
            } else {
                points.size()
            };
            let mut particles = Particles::new(&*filter, n, &points, stream(1, rows.start as u64));
            let of_batch = |start: usize| {
                let batch = start..bounds.len().min(start + ROWS_AT_A_TIME);
                let mut means = Matrix::zeros(n, batch.len());
                for row in batch.clone() {
                    particles.step(row, bounds[row], means.col_as_slice_mut(row - start));
                }
                let variances: Vec<f64> = batch
                    .clone()
                    .map(|row| filter.prediction_variance(row) + added)
                    .collect();
                control
                    .advance(batch.len())
                    .map(|()| mix(means.transpose(), &variances, level, scores))
            };
            (0..bounds.len())
                .step_by(ROWS_AT_A_TIME)
                .map(of_batch)
                .collect::<Result<Vec<_>>>()
        };
        let mut all = Bands::default();
        let pieces = self
            .shape
            .ranges(bounds.len())
            .iter()
            .par_map(of_series)
            .collect::<Result<Vec<_>>>()?;
        pieces
            .into_iter()
            .flatten()
            .for_each(|bands| all.append(bands));
        Ok(all)
    }
}

fn mix(means: View, variances: &[f64], level: f64, scores: &[f64]) -> Bands {
    let mut mixture = Mixture::new(means, None);
    let finite = |&variance: &f64| if variance.is_finite() { variance } else { 1.0 };
    let usable: Vec<f64> = variances.iter().map(finite).collect();
    mixture.add(means, &usable, &vec![1.0; means.ncols()]);
    let mut bands = Bands {
        quantiles: mixture.quantiles(scores),
        ..mixture.bands(level)
    };
    for row in (0..variances.len()).filter(|&row| variances[row].is_infinite()) {
        let Bands {
            mean,
            sd,
            lower,
            upper,
            quantiles,
        } = &mut bands;
        [mean, sd, lower, upper]
            .into_iter()
            .for_each(|values| values[row] = f64::NAN);
        if let Some(own) = quantiles.get_mut(row) {
            own.fill(f64::NAN);
        }
    }
    bands
}

struct Particles<'a> {
    filter: &'a dyn Sequential,
    points: &'a Points,
    random: Stream,
    state: Vec<f64>,
    spare: Vec<f64>,
}

impl<'a> Particles<'a> {
    fn new(filter: &'a dyn Sequential, n: usize, points: &'a Points, random: Stream) -> Self {
        let state = vec![0.0; n * filter.state_size()];
        Self {
            filter,
            points,
            random,
            spare: state.clone(),
            state,
        }
    }

    /// Writes each particle's prediction of `row`, then takes the row in.
    fn step(&mut self, row: usize, bound: Interval, predictions: &mut [f64]) {
        self.filter
            .predict_lanes(row, &mut self.state, &mut self.spare, predictions);
        if bound.is_missing() {
            return;
        }
        let (n, sd) = (predictions.len(), self.filter.innovation_sd(row));
        if sd.is_infinite() {
            return self.start_level(row, bound, predictions);
        }
        let mut errors: Vec<f64> = predictions.iter().map(|mean| bound.lower - mean).collect();
        let mut weights: Vec<f64> = errors
            .iter()
            .map(|error| -0.5 * (error / sd).powi(2))
            .collect();
        if !bound.is_point() {
            let centres: Vec<f64> = predictions.iter().map(|mean| mean / sd).collect();
            let mut uniforms = vec![0.0; n];
            self.points.fill(row, self.random.random(), &mut uniforms);
            let limits = (bound.lower / sd, bound.upper / sd);
            draw_truncated_lanes(limits, &centres, &uniforms, &mut errors, &mut weights);
            errors.iter_mut().for_each(|error| *error *= sd);
        }
        self.filter.update_lanes(row, &mut self.state, &errors);
        normalise(&mut weights);
        let mut copies = Vec::new();
        plan_resampling(&weights, uniform(&mut self.random), &mut copies);
        for lanes in self.state.chunks_exact_mut(n) {
            copies
                .iter()
                .for_each(|&(from, to)| lanes[to] = lanes[from]);
        }
    }

    /// Takes in a row that the earlier ones say nothing of. A flat prior cannot be drawn from, so a
    /// censored value gets a normal one around its limit, as wide as the whole series.
    fn start_level(&mut self, row: usize, bound: Interval, predictions: &[f64]) {
        let (n, centre) = (predictions.len(), bound.representative());
        let mut errors = vec![0.0; n];
        if !bound.is_point() {
            let (mut uniforms, mut masses) = (vec![0.0; n], vec![0.0; n]);
            self.points.fill(row, self.random.random(), &mut uniforms);
            let limits = (bound.lower, bound.upper);
            draw_truncated_lanes(
                limits,
                &vec![centre; n],
                &uniforms,
                &mut errors,
                &mut masses,
            );
        }
        for (error, prediction) in errors.iter_mut().zip(predictions) {
            *error += centre - prediction;
        }
        self.filter.update_lanes(row, &mut self.state, &errors);
    }
}

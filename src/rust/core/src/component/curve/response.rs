//! A response to treatment: one number for each level, times a rise from zero at the first time to
//! one at the last.
//!
//! The rise is `t / (t + onset)`, scaled, for the time `t` since the first event. It is a step for
//! a short onset, and a straight line for a long one.

use super::parameters::LEAST_RESPONSE;
use super::{Clock, Curve, Purpose, Role};
use crate::component::{Form, LogSpace, Positive, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{View, ViewMut};

/// The share of the data's spread at which the subjects' standard deviations start.
const START: f64 = 0.3;

/// For deviations, the parameters are the onset and each group's standard deviation. For a mean
/// there are none: the onset is the short gap between visits, and the standard deviation is wide.
pub struct Response {
    /// The warped curve beside it, for its times, events and purpose.
    pub curve: Curve,
    /// Of each point. A level of the component must lie within one group.
    pub groups: Vec<usize>,
    pub n_groups: usize,
}

struct ResponseForm<'a> {
    shape: &'a Response,
    /// In the units of the form, with the `scale` that gives the user's.
    sds: Vec<f64>,
    scale: f64,
    /// At each of the curve's distinct times: the rise, and its slope by the onset.
    rises: Vec<(f64, f64)>,
}

/// `t / (t + warp)` is one less the exponential of minus a warped clock's reading.
fn rise(clock: &Clock, time: f64) -> (f64, f64) {
    let left = (-clock.read(time)).exp();
    (1.0 - left, left * clock.slope(time))
}

impl Shape for Response {
    fn n_parameters(&self) -> usize {
        match self.curve.purpose {
            Purpose::Deviation => 1 + self.n_groups,
            _ => 0,
        }
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let curve = &self.curve;
        let onset = (curve.kernel).positive(Role::Warp(0), &curve.scales, curve.purpose, 1.0);
        let mut parameters = vec![onset];
        parameters.resize(self.n_parameters(), Positive::sd(data.scale, START));
        Box::new(LogSpace::new(parameters, fixed))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let (scales, scale) = (&self.curve.scales, scale.abs());
        let (onset, sds) = match parameters.split_first() {
            Some((&onset, sds)) => (onset, sds.iter().map(|sd| sd / scale).collect()),
            None => (scales.gap, vec![LEAST_RESPONSE; self.n_groups]),
        };
        let clock = self.curve.kernel.warped_clock(scales, 0, onset);
        let (first, last) = (scales.first, scales.first + scales.span);
        let (start, end) = (rise(&clock, first), rise(&clock, last));
        let scaled = |time: &f64| {
            let (own, height) = (rise(&clock, time.max(first)), end.0 - start.0);
            let share = (own.0 - start.0) / height;
            let slope = own.1 - start.1 - share * (end.1 - start.1);
            (share, slope / height)
        };
        Ok(Box::new(ResponseForm {
            shape: self,
            sds,
            scale,
            rises: self.curve.times.iter().map(scaled).collect(),
        }))
    }

    fn rank(&self) -> Option<usize> {
        Some(1)
    }
}

impl ResponseForm<'_> {
    fn rise(&self, point: usize) -> (f64, f64) {
        self.rises[self.shape.curve.places[point]]
    }

    fn loading(&self, point: usize) -> f64 {
        self.sds[self.shape.groups[point]] * self.rise(point).0
    }
}

impl Form for ResponseForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        self.loading(point).powi(2)
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, mut matrix: ViewMut) {
        for (j, &column) in columns.iter().enumerate() {
            let factor = weight * self.loading(column);
            for (i, &row) in rows.iter().enumerate() {
                matrix[(i, j)] += factor * self.loading(row);
            }
        }
    }

    fn tally_size(&self) -> usize {
        self.shape.n_parameters()
    }

    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        let Some((by_onset, by_sds)) = tally.split_first_mut() else {
            return;
        };
        for (j, &column) in columns.iter().enumerate() {
            let (group, (value, slope)) = (self.shape.groups[column], self.rise(column));
            let (mut of_values, mut of_slopes) = (0.0, 0.0);
            for (i, &row) in rows.iter().enumerate() {
                of_values += weights[(i, j)] * self.rise(row).0;
                of_slopes += weights[(i, j)] * self.rise(row).1;
            }
            let sd = self.sds[group];
            *by_onset += weight * sd * sd * (of_slopes * value + of_values * slope);
            by_sds[group] += weight * 2.0 * sd / self.scale * of_values * value;
        }
    }
}

//! A curve over time, with any kernel.

mod clock;
mod correlation;
mod form;
mod kernel;
mod parameters;
mod response;
mod spreads;

pub use clock::{Clock, TimeScales};
pub use correlation::correlation;
pub use kernel::{Factor, Kernel, Product, Role};
pub use parameters::Purpose;
pub use response::Response;
pub use spreads::Spreads;

use super::basis::distinct;
use super::{Form, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use std::sync::Arc;

pub struct Curve {
    kernel: Arc<Kernel>,
    scales: TimeScales,
    purpose: Purpose,
    /// For a warped kernel, a clock along which to spread pivots.
    pivot_clock: Option<Clock>,
    /// The distinct times, and the place of each point among them.
    times: Vec<f64>,
    places: Vec<usize>,
    series_from: Option<usize>,
    pub most_pivots: usize,
    /// For a mean: whether it must be free to respond, and not only to drift.
    pub responds: bool,
}

impl Curve {
    /// `times` has one for each point. A level with `series_from` rows takes the state-space form.
    pub fn new(
        kernel: Arc<Kernel>,
        times: &[f64],
        scales: TimeScales,
        purpose: Purpose,
        series_from: Option<usize>,
    ) -> Self {
        let all = distinct(times.iter().copied());
        let places = times
            .iter()
            .map(|&time| all.partition_point(|&other| other < time))
            .collect();
        Self {
            series_from: series_from.filter(|_| kernel.state().is_some()),
            pivot_clock: (kernel.n_warps() > 0)
                .then(|| kernel.warped_clock(&scales, 0, scales.gap)),
            kernel,
            scales,
            purpose,
            times: all,
            places,
            most_pivots: super::MOST_PIVOTS,
            responds: false,
        }
    }

    fn time(&self, point: usize) -> f64 {
        self.times[self.places[point]]
    }
}

impl Shape for Curve {
    fn n_parameters(&self) -> usize {
        self.kernel.roles().len()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        Box::new(parameters::CurveSpace::new(self, fixed, data.scale))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        Ok(Box::new(form::CurveForm::new(self, parameters, scale)))
    }

    /// Pivots are spread evenly along this: over one period, or over plain and log time alike.
    fn position(&self, point: usize) -> Option<f64> {
        let (time, scales) = (self.time(point), &self.scales);
        if let Some(period) = self.kernel.period() {
            return Some((time - scales.first).rem_euclid(period));
        }
        let Some(clock) = &self.pivot_clock else {
            return Some(time);
        };
        Some((time - scales.first) / scales.span + clock.read(time) / clock.length())
    }

    fn most_pivots(&self) -> usize {
        self.most_pivots
    }

    fn series_from(&self) -> Option<usize> {
        self.series_from
    }
}

//! A curve over time, with any kernel. Its parameters are the kernel's, and then the blends of its
//! [`Times`].

mod clock;
mod correlation;
mod form;
mod kernel;
mod pairs;
mod parameters;
mod readings;
mod times;

pub use clock::{Clock, TimeScales};
pub use correlation::correlation;
pub use kernel::{Factor, Kernel, Path, Product, Role};
pub use parameters::Purpose;
pub use times::{Blend, Times};

use super::{Form, Shape};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use std::sync::Arc;

pub struct Curve {
    pub kernel: Arc<Kernel>,
    pub times: Times,
    pub purpose: Purpose,
    scales: TimeScales,
    /// For a warped kernel, a clock along which to spread pivots.
    pivot_clock: Option<Clock>,
    /// A level with so many rows takes the state-space form, which the kernel must have.
    pub series_from: Option<usize>,
    pub most_pivots: usize,
}

impl Curve {
    pub fn new(kernel: Arc<Kernel>, times: Times, scales: TimeScales, purpose: Purpose) -> Self {
        Self {
            pivot_clock: (kernel.n_warps() > 0)
                .then(|| kernel.warped_clock(&scales, 0, scales.gap)),
            kernel,
            times,
            purpose,
            scales,
            series_from: None,
            most_pivots: super::MOST_PIVOTS,
        }
    }
}

impl Shape for Curve {
    fn n_parameters(&self) -> usize {
        self.kernel.roles().len() + self.times.blends.len()
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        Box::new(parameters::CurveSpace::new(self, fixed, data.scale))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        Ok(Box::new(form::CurveForm::new(self, parameters, scale)))
    }

    fn rank(&self) -> Option<usize> {
        let kernel = &self.kernel;
        kernel.factors.is_empty().then_some(kernel.products.len())
    }

    /// Pivots are spread evenly along this: over one period, or over plain and log time alike.
    fn position(&self, point: usize) -> Option<f64> {
        let (time, scales) = (self.times.typical(point), &self.scales);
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

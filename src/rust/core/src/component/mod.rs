//! A covariance as a sum of components: each is a shape, and who shares it.
//!
//! Shapes are defined over *points*: the rows that have a response, followed by any targets. Two
//! points covary through a component when they have the same level of it. [`Composite`] turns a
//! list of components into a model that [`crate::latent`] can fit and predict from.

mod assemble;
mod basis;
mod composite;
pub mod curve;
mod draws;
mod joined;
mod layout;
mod memory;
pub mod mixed;
mod noise;
mod parameter;
mod penalised;
mod pilot;
mod predict;
mod slopes;
mod space;
mod terms;
mod versions;

pub use basis::MOST_PIVOTS;
pub use composite::Composite;
pub use memory::Work;
pub use noise::Noise;
pub use parameter::{LogSpace, Positive};
pub use penalised::Penalised;
pub use terms::{Evaluated, Tally};
pub use versions::Versions;

use crate::covariance::{Covariance, Predictor};
use crate::error::{Error, Result};
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Matrix, View, ViewMut};
use crate::random::Stream;
use std::sync::Arc;

/// A family of covariance functions between points. It owns its parameters.
pub trait Shape: Send + Sync {
    fn n_parameters(&self) -> usize;

    /// The coordinates, bounds and starts of those of its parameters that are not `fixed`.
    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space>;

    /// The covariance of responses over `scale`, at `parameters` in the user's units.
    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>>;

    /// For a shape that leaves no noise beside it, and so can make the rows collinear: how far its
    /// correlations are from independence, as a Kullback-Leibler divergence.
    fn collinearity(&self, _parameters: &[f64]) -> Option<f64> {
        None
    }

    /// The largest rank of its matrices, if that does not grow with the points.
    fn rank(&self) -> Option<usize> {
        None
    }

    /// For a shape along a line, the point's place on it. Points at one place are interchangeable.
    fn position(&self, _point: usize) -> Option<f64> {
        None
    }

    /// The most places that serve as pivots when many blocks share the shape.
    fn most_pivots(&self) -> usize {
        MOST_PIVOTS
    }

    /// How many rows a level needs for [`Form::series`] to replace its matrix; zero for always.
    fn series_from(&self) -> Option<usize> {
        None
    }
}

/// A shape at some parameters.
pub trait Form: Send + Sync {
    fn variance(&self, point: usize) -> f64;

    /// For noise: whether its variance differs between points.
    fn is_uneven(&self) -> bool {
        false
    }

    /// Adds `weight` times the covariance of `rows` with `columns` to `matrix`.
    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, matrix: ViewMut);

    /// Its own features `F` of some points, a column for each, if it has any. Their inner products
    /// are the covariance, and its tally is then `F weights F'`.
    fn features(&self, _points: &[usize]) -> Option<Matrix> {
        None
    }

    /// Says beforehand which parameters' slopes will be read. The others may then be wrong.
    fn expect_slopes(&self, _is_wanted: &[bool]) {}

    /// The length of the sums that `gather` keeps.
    fn tally_size(&self) -> usize;

    /// Adds the part of `weight` times `sum(weights * covariance)` that is on these points to
    /// `tally`, in whatever form `slopes` needs.
    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    );

    /// The slope of the gathered sum by each parameter, in the user's units.
    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        tally.to_vec()
    }

    /// `weight` times the covariance of one level's `rows`, plus `noise`, at a linear cost. The
    /// noise has one variance for all the rows, or one for each.
    fn series(
        &self,
        _rows: &[usize],
        _weight: f64,
        _noise: &[f64],
        _uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        Err(Error::Internal("the shape is not a series".into()))
    }

    /// The predictor of noise-free `targets` from that series. Its prior draws are not used.
    fn series_predictor(
        &self,
        _rows: &[usize],
        _targets: &[usize],
        _weight: f64,
        _noise: &[f64],
    ) -> Result<Box<dyn Predictor>> {
        Err(Error::Internal("the shape is not a series".into()))
    }

    /// A bound on the error of `series` in any covariance.
    fn series_error(&self) -> f64 {
        0.0
    }

    /// `n` prior draws at one level's `points` (in any order), a column for each, if the form has a
    /// cheaper way to them than factorising its matrix.
    fn draw(&self, _points: &[usize], _n: usize, _random: &mut Stream) -> Option<Result<Matrix>> {
        None
    }
}

/// Which points have a component in common.
#[derive(Clone)]
pub enum Sharing {
    /// Each point's level, or `None` if it lacks the component. Levels are independent.
    Levels(Vec<Option<usize>>),
    /// The levels of a pool sum to zero. Each level has a pool, and each pool a size, which counts
    /// the levels without points too.
    SumToZero {
        levels: Vec<Option<usize>>,
        pools: Vec<usize>,
        sizes: Vec<usize>,
    },
    /// Each marked point has its own.
    Alone(Vec<bool>),
}

/// A shape's parameter, as the product of a known `factor` and some of the model's `parameters`.
/// Components may so have parameters in common.
#[derive(Clone)]
pub struct Slot {
    pub factor: f64,
    pub parameters: Vec<usize>,
}

impl Slot {
    pub fn of(parameters: &[usize]) -> Self {
        Self {
            factor: 1.0,
            parameters: parameters.to_vec(),
        }
    }

    /// Its value at the model's parameters, without the one that is `skipped`.
    fn value(&self, values: &[f64], skipped: Option<usize>) -> f64 {
        let kept = self.parameters.iter().filter(|&&k| Some(k) != skipped);
        self.factor * kept.map(|&k| values[k]).product::<f64>()
    }
}

#[derive(Clone)]
pub struct Component {
    pub shape: Arc<dyn Shape>,
    pub sharing: Sharing,
    /// One for each of the shape's parameters. With `None`, those are the model's next ones.
    pub slots: Option<Vec<Slot>>,
}

impl Component {
    pub fn shared(shape: impl Shape + 'static, levels: Vec<Option<usize>>) -> Self {
        Self {
            shape: Arc::new(shape),
            sharing: Sharing::Levels(levels),
            slots: None,
        }
    }

    /// Noise in every row, and in the targets if they are new measurements.
    pub fn noise(noise: Noise, n_rows: usize, n_targets: usize, in_targets: bool) -> Self {
        let marks = (0..n_rows + n_targets).map(|point| point < n_rows || in_targets);
        Self {
            shape: Arc::new(noise),
            sharing: Sharing::Alone(marks.collect()),
            slots: None,
        }
    }
}

#[cfg(test)]
mod tests;

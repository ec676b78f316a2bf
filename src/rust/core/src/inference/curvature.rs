//! The observed information, from one pass of differences of a likelihood's slopes.
//!
//! The same pass gives the slopes of the coefficients' information, on which both the restricted
//! likelihood and Satterthwaite's degrees of freedom rest.

use super::likelihood::{Differences, Evaluation, Likelihood, Wanted};
use crate::error::{Result, unless_infeasible};
use crate::linalg::{
    Cholesky, Matrix, add_multiple, column_mut, dot, from_spectrum, symmetric_eigen,
};
use crate::parallel::ParallelMap;

/// A forward difference moves at most this many standard errors for each unit of its step.
const ERRORS_PER_STEP: f64 = 30.0;
/// A central difference moves a coefficient by this many standard errors.
const COEFFICIENT_STEP: f64 = 0.1;
/// Beside the edge of the feasible region, this share of a step may still fit.
const SHORT_STEP: f64 = 0.05;
/// The least curvature that a climb starts from, in any direction.
const LEAST_CURVATURE: f64 = 0.01;

/// The likelihood around one point.
pub(super) struct Curvature {
    /// Negative. An entry that is not active has the row of the identity.
    pub hessian: Matrix,
    /// The slope of the coefficients' information by each active coordinate, as they follow it.
    changes: Vec<Option<Matrix>>,
    /// The number of coefficients.
    first: usize,
}

/// How fast the slopes fall along one entry of `x`, and how fast the information rises.
type Column = (Vec<f64>, Matrix);

impl Curvature {
    /// In the `active` entries of `x`, where the likelihood is `centre`. The steps follow a `guess`
    /// of the result.
    pub fn new(
        likelihood: &impl Likelihood,
        (x, centre): (&[f64], &Evaluation),
        active: &[usize],
        guess: &Matrix,
    ) -> Result<Self> {
        let around = Around {
            likelihood,
            x,
            centre,
            is_rough: false,
        };
        Self::measure(around, active, guess)
    }

    /// Good enough for a climb to start from, at half the cost.
    pub fn rough(likelihood: &impl Likelihood, x: &[f64], centre: &Evaluation) -> Result<Matrix> {
        let around = Around {
            likelihood,
            x,
            centre,
            is_rough: true,
        };
        let all: Vec<usize> = (0..x.len()).collect();
        Self::measure(around, &all, &Matrix::identity(x.len(), x.len()))?.for_climbing()
    }

    fn measure(around: Around<impl Likelihood>, active: &[usize], guess: &Matrix) -> Result<Self> {
        let (likelihood, x, centre) = (around.likelihood, around.x, around.centre);
        let (manner, size) = (likelihood.manner(), x.len());
        let first = size - likelihood.space().bounds().len();
        // The information is differenced along each coefficient, or along the way that they follow
        // each coordinate, whichever are fewer.
        let is_by_coefficient = manner.information_moves && 2 * first <= active.len();
        let of_mean = match manner.gives_mean_curvature {
            true => Some(centre.information.clone()),
            false if is_by_coefficient => None,
            false => unless_infeasible(likelihood.mean_curvature(x))?.flatten(),
        };
        let column = |j: usize| -> Result<Option<Column>> {
            let is_known = j < first && of_mean.is_some() && !is_by_coefficient;
            if is_known || !active.contains(&j) {
                return Ok(None);
            }
            let axis: Vec<f64> = (0..size).map(|i| f64::from(i == j)).collect();
            let found = around.along(&axis, guess[(j, j)].sqrt().recip(), j < first)?;
            Ok(
                found.map(|(falls, change)| match j >= first || is_by_coefficient {
                    true => (falls, change),
                    false => (falls, Matrix::new()),
                }),
            )
        };
        let columns = (0..size).par_map(column);
        let mut columns = columns.collect::<Result<Vec<_>>>()?;

        let fall = |i: usize, j: usize| match (&columns[j], &of_mean) {
            (Some((falls, _)), _) => falls[i],
            (None, Some(known)) if j < first => known[(i, j)],
            _ => 0.0,
        };
        let mut hessian = Matrix::identity(size, size);
        for (&i, &j) in (active.iter()).flat_map(|i| active.iter().map(move |j| (i, j))) {
            // The coefficients' slopes are free of the restriction, so they give the cross terms.
            hessian[(i, j)] = match (i < first) == (j < first) {
                true => 0.5 * (fall(i, j) + fall(j, i)),
                false => fall(i.min(j), i.max(j)),
            };
        }

        let changes = columns.split_off(first).into_iter();
        let mut curvature = Self {
            changes: changes.map(|own| own.map(|own| own.1)).collect(),
            hessian,
            first,
        };
        if manner.information_moves && !around.is_rough && centre.information.nrows() > 0 {
            curvature.follow_coefficients(&around, is_by_coefficient.then_some(&columns))?;
        }
        Ok(curvature)
    }

    /// Adds to each of the `changes` what comes from the coefficients following that coordinate.
    /// That takes one more difference, unless there are the columns `of_coefficients`.
    fn follow_coefficients(
        &mut self,
        around: &Around<impl Likelihood>,
        of_coefficients: Option<&[Option<Column>]>,
    ) -> Result<()> {
        let (first, hessian) = (self.first, &self.hessian);
        let Ok(of_mean) = Cholesky::new(hessian.submatrix(0, 0, first, first)) else {
            return Ok(());
        };
        let follow = |(index, change): (usize, Option<Matrix>)| -> Result<Option<Matrix>> {
            let Some(mut change) = change else {
                return Ok(None);
            };
            let crossed = &hessian.col_as_slice(first + index)[..first];
            let mut rates = crossed.to_vec();
            of_mean.solve(column_mut(&mut rates));
            let length = dot(&rates, &rates).sqrt();
            if let Some(columns) = of_coefficients {
                for (own, rate) in columns.iter().zip(rates) {
                    own.iter().for_each(|own| change -= &own.1 * rate);
                }
            } else if length > 0.0 {
                let direction: Vec<f64> = rates.iter().map(|rate| rate / length).collect();
                let error = length / dot(&rates, crossed).sqrt();
                let along = around.along(&direction, error, true)?;
                along.into_iter().for_each(|own| change -= own.1 * length);
            }
            Ok(Some(change))
        };
        let changes = std::mem::take(&mut self.changes).into_iter().enumerate();
        self.changes = changes.par_map(follow).collect::<Result<_>>()?;
        Ok(())
    }

    /// The slope of the coefficients' information by each of these coordinates.
    pub fn profile_changes(&self, coordinates: &[usize]) -> Vec<Matrix> {
        let none = || Matrix::zeros(self.first, self.first);
        let along = |&index: &usize| self.changes[index].clone().unwrap_or_else(none);
        coordinates.iter().map(along).collect()
    }

    /// The Hessian made positive definite, for a climb to start from.
    pub fn for_climbing(&self) -> Result<Matrix> {
        let (values, vectors) = symmetric_eigen(self.hessian.as_ref())?;
        Ok(from_spectrum(&vectors, |k| {
            values[k].abs().max(LEAST_CURVATURE)
        }))
    }
}

/// A likelihood, and what it is at `x`.
struct Around<'a, L> {
    likelihood: &'a L,
    x: &'a [f64],
    centre: &'a Evaluation,
    /// Whether one side of each difference will do.
    is_rough: bool,
}

impl<L: Likelihood> Around<'_, L> {
    /// The differences along a `direction` with this standard `error`.
    fn along(&self, direction: &[f64], error: f64, is_of_mean: bool) -> Result<Option<Column>> {
        let step = match self.likelihood.manner().differences {
            Differences::Forward(step) => step * (ERRORS_PER_STEP * error).min(1.0),
            Differences::Central(_) if is_of_mean => COEFFICIENT_STEP * error,
            Differences::Central(step) => step,
        };
        let wanted = match is_of_mean {
            true => Wanted::MeanSlopes,
            false => Wanted::SlopesBeside,
        };
        let over = |step| self.difference(direction, step, wanted);
        // A coordinate with no room beside it shows as flat, and is then held.
        over(step)?.map_or_else(|| over(SHORT_STEP * step), |found| Ok(Some(found)))
    }

    fn difference(&self, direction: &[f64], step: f64, wanted: Wanted) -> Result<Option<Column>> {
        let at = |likelihood: &mut L, shift: f64| {
            let mut moved = self.x.to_vec();
            add_multiple(&mut moved, shift, direction);
            unless_infeasible(likelihood.evaluate(&moved, wanted))
        };
        let between = |below: &Evaluation, above: Evaluation, width: f64| {
            let slopes = below.slope.iter().zip(above.slope);
            (
                slopes.map(|(b, a)| (b - a) / width).collect(),
                (above.information - &below.information) / width,
            )
        };
        let mut ahead = self.likelihood.clone();
        let Some(above) = at(&mut ahead, step)? else {
            return Ok(None);
        };
        if self.is_rough || matches!(ahead.manner().differences, Differences::Forward(_)) {
            return Ok(Some(between(self.centre, above, step)));
        }
        let below = at(&mut self.likelihood.opposite(&ahead), -step)?;
        Ok(below.map(|below| between(&below, above, 2.0 * step)))
    }
}

//! The observed information, from one pass of differences of a likelihood's slopes.
//!
//! The same pass gives the slopes of the coefficients' information, on which both the restricted
//! likelihood and Satterthwaite's degrees of freedom rest.

use super::likelihood::{Differences, Evaluation, Likelihood, Wanted};
use crate::error::{Result, unless_infeasible};
use crate::linalg::{Cholesky, Matrix, column_mut, from_spectrum, symmetric_eigen};
use rayon::prelude::*;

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
    /// The slope of the coefficients' information by each entry of `x`, where that is known.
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
        let (manner, size) = (likelihood.manner(), x.len());
        let first = size - likelihood.space().bounds().len();
        let column = |j: usize| -> Result<Option<Column>> {
            if !active.contains(&j) || (j < first && manner.gives_mean_curvature) {
                return Ok(None);
            }
            let error = guess[(j, j)].sqrt().recip();
            let step = match manner.differences {
                Differences::Forward(step) => step * (ERRORS_PER_STEP * error).min(1.0),
                Differences::Central(_) if j < first => COEFFICIENT_STEP * error,
                Differences::Central(step) => step,
            };
            let wanted = match j < first {
                true => Wanted::MeanSlopes,
                false => Wanted::SlopesBeside,
            };
            let over = |step| difference(likelihood, (x, centre), (j, step), wanted);
            // A coordinate with no room beside it shows as flat, and is then held.
            over(step)?.map_or_else(|| over(SHORT_STEP * step), |found| Ok(Some(found)))
        };
        let columns = (0..size).into_par_iter().map(column);
        let columns = columns.collect::<Result<Vec<_>>>()?;

        let fall = |i: usize, j: usize| match &columns[j] {
            Some((falls, _)) => falls[i],
            None if j < first && manner.gives_mean_curvature => centre.information[(i, j)],
            None => 0.0,
        };
        let mut hessian = Matrix::identity(size, size);
        for (&i, &j) in (active.iter()).flat_map(|i| active.iter().map(move |j| (i, j))) {
            // The coefficients' slopes are free of the restriction, so they give the cross terms.
            hessian[(i, j)] = match (i < first) == (j < first) {
                true => 0.5 * (fall(i, j) + fall(j, i)),
                false => fall(i.min(j), i.max(j)),
            };
        }
        Ok(Self {
            hessian,
            changes: columns.into_iter().map(|own| Some(own?.1)).collect(),
            first,
        })
    }

    /// The slope of the coefficients' information by a coordinate, as the coefficients follow it.
    pub fn profile_changes(&self, coordinates: &[usize]) -> Result<Vec<Matrix>> {
        let first = self.first;
        let of_mean = Cholesky::new(self.hessian.submatrix(0, 0, first, first))?;
        let along = |&index: &usize| {
            let mut follow = self.hessian.col_as_slice(first + index)[..first].to_vec();
            of_mean.solve(column_mut(&mut follow));
            let own = self.changes[first + index].clone();
            let mut change = own.unwrap_or_else(|| Matrix::zeros(first, first));
            for (own, rate) in self.changes.iter().zip(follow) {
                own.iter().for_each(|own| change -= own * rate);
            }
            change
        };
        Ok(coordinates.iter().map(along).collect())
    }

    /// The Hessian made positive definite, for a climb to start from.
    pub fn for_climbing(&self) -> Result<Matrix> {
        let (values, vectors) = symmetric_eigen(self.hessian.as_ref())?;
        Ok(from_spectrum(&vectors, |k| {
            values[k].abs().max(LEAST_CURVATURE)
        }))
    }
}

fn difference(
    likelihood: &impl Likelihood,
    (x, centre): (&[f64], &Evaluation),
    (index, step): (usize, f64),
    wanted: Wanted,
) -> Result<Option<Column>> {
    let at = |shift: f64| {
        let mut moved = x.to_vec();
        moved[index] += shift;
        unless_infeasible(likelihood.clone().evaluate(&moved, wanted))
    };
    let between = |below: &Evaluation, above: Evaluation, width: f64| {
        let slopes = below.slope.iter().zip(above.slope);
        (
            slopes.map(|(b, a)| (b - a) / width).collect(),
            (above.information - &below.information) / width,
        )
    };
    if let Differences::Forward(_) = likelihood.manner().differences {
        return Ok(at(step)?.map(|above| between(centre, above, step)));
    }
    let (below, above) = rayon::join(|| at(-step), || at(step));
    let both = below?.zip(above?);
    Ok(both.map(|(below, above)| between(&below, above, 2.0 * step)))
}

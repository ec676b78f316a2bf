//! A quadratic model of the exact log-likelihood less the approximate one, from probes of that gap.

use crate::error::Result;
use crate::inference::Correction;
use crate::linalg::{Matrix, apply, dot, product, symmetric_eigen};
use crate::parallel::ParallelMap;

/// A probe moves at least so many standard errors, and between these distances in the coordinates.
const FEWEST_PROBED_ERRORS: f64 = 1.5;
const SHORTEST_PROBE: f64 = 0.04;
const LONGEST_PROBE: f64 = 0.5;
/// The correction changes the curvature along an axis by at most this share.
const MOST_BEND: f64 = 0.5;

/// Probes the rise of the `gap` at offsets along the principal axes of `information`, whose `first`
/// entries are coefficients. The gap is NaN where it fails. Its curvature is found along those axes
/// only.
pub(super) fn probe_gap(
    gap: impl Fn(&[f64]) -> Result<f64> + Sync,
    information: &Matrix,
    first: usize,
) -> Result<Correction> {
    let (size, errors) = (information.nrows(), probe_length(information, first));
    let (axes, duals) = principal_steps(information, first, errors)?;
    let along = |axis: usize, side: f64| axes.col_as_slice(axis).iter().map(|x| side * x).collect();
    let sides = (0..size).flat_map(|axis| [along(axis, 1.0), along(axis, -1.0)]);
    let gaps = sides.par_map(|offset: Vec<f64>| gap(&offset));
    let gaps = gaps.collect::<Result<Vec<f64>>>()?;

    let (mut slopes, mut bent) = (Vec::new(), duals.clone());
    for (axis, sides) in gaps.chunks(2).enumerate() {
        let probe = Probe {
            above: sides[0],
            below: sides[1],
        };
        let step = axes.col_as_slice(axis);
        let bend = probe.bend(dot(step, &apply(information.as_ref(), step)));
        slopes.push(probe.slope());
        bent.col_as_slice_mut(axis)
            .iter_mut()
            .for_each(|entry| *entry *= bend);
    }
    Ok(Correction {
        slope: apply(duals.as_ref(), &slopes),
        bend: product(bent.as_ref(), duals.transpose()),
        reach: (0..size).map(|i| axes.row(i).norm_l2()).collect(),
        trusted_errors: 0.5 * errors,
    })
}

/// How the gap between the likelihoods changes, a step to each side along one axis.
struct Probe {
    above: f64,
    below: f64,
}

impl Probe {
    /// One-sided beside a failure.
    fn slope(&self) -> f64 {
        let slopes = [0.5 * (self.above - self.below), self.above, -self.below];
        slopes.into_iter().find(|x| x.is_finite()).unwrap_or(0.0)
    }

    /// Noise must not undo the curvature that the approximation shows, which is `own`.
    fn bend(&self, own: f64) -> f64 {
        let (bend, most) = (-(self.above + self.below), MOST_BEND * own.abs());
        if bend.is_finite() {
            bend.clamp(-most, most)
        } else {
            0.0
        }
    }
}

/// In standard errors. With much data the probes reach further, to keep ahead of the noise.
fn probe_length(information: &Matrix, n_coefficients: usize) -> f64 {
    let coordinates = n_coefficients..information.nrows();
    let sharpest = coordinates.fold(0.0, |most, i| information[(i, i)].max(most));
    (SHORTEST_PROBE * f64::sqrt(sharpest)).max(FEWEST_PROBED_ERRORS)
}

/// Steps along the principal axes, as columns, and the transpose of their inverse.
///
/// A step is `errors` standard errors, but moves the coordinates by at most `LONGEST_PROBE`, where
/// the correction is still nearly quadratic.
fn principal_steps(
    information: &Matrix,
    n_coefficients: usize,
    errors: f64,
) -> Result<(Matrix, Matrix)> {
    let size = information.nrows();
    let units: Vec<f64> = (0..size)
        .map(|i| information[(i, i)].abs().max(1e-12).sqrt())
        .collect();
    let scaled = Matrix::from_fn(size, size, |i, j| {
        information[(i, j)] / (units[i] * units[j])
    });
    let (values, vectors) = symmetric_eigen(scaled.as_ref())?;
    let length = |axis: usize| {
        let moves = (n_coefficients..size).map(|i| (vectors[(i, axis)] / units[i]).abs());
        (errors / values[axis].max(1e-8).sqrt()).min(LONGEST_PROBE / moves.fold(1e-300, f64::max))
    };
    let lengths: Vec<f64> = (0..size).map(length).collect();
    Ok((
        Matrix::from_fn(size, size, |i, j| vectors[(i, j)] * lengths[j] / units[i]),
        Matrix::from_fn(size, size, |i, j| vectors[(i, j)] / lengths[j] * units[i]),
    ))
}

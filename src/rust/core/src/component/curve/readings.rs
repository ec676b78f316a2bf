//! What a curve's covariance takes from each single place: its clocks and its standard deviations.

use super::Curve;
use super::kernel::Role;
use crate::linalg::Matrix;

/// The step, in a parameter's log, of the differences that give the readings' slopes.
const STEP: f64 = 1e-7;

pub(super) struct Readings {
    /// Of each place.
    pub times: Vec<f64>,
    /// The same on each warp's clock.
    warped: Vec<Vec<f64>>,
    /// A row for each place. The columns are each factor's clock, and then each product's sd over
    /// its magnitude.
    pub table: Matrix,
}

/// The slopes of a table's clocks, and of the logs of its sds.
pub(super) struct Moves {
    /// Those that move them.
    pub parameters: Vec<usize>,
    /// A column for each place, with the table's entries for one parameter after another.
    pub slopes: Matrix,
}

impl Readings {
    /// Any times that are `known` need not be found again, nor their readings on the warps.
    fn with(
        curve: &Curve,
        parameters: &[f64],
        known: (Option<&Vec<f64>>, Option<&Vec<Vec<f64>>>),
    ) -> Self {
        let (kernel, scales) = (&curve.kernel, &curve.scales);
        let (own, of_blends) = parameters.split_at(parameters.len() - curve.times.blends.len());
        let values = kernel.values(own);
        let times = (known.0.cloned()).unwrap_or_else(|| curve.times.at(of_blends));
        let on_warp = |warp: usize| {
            let clock = kernel.clock(&values, scales, Some(warp));
            times.iter().map(|&time| clock.read(time)).collect()
        };
        let warped =
            (known.1.cloned()).unwrap_or_else(|| (0..kernel.n_warps()).map(on_warp).collect());
        let on = |warp: Option<usize>| warp.map_or(&times, |warp| &warped[warp]);
        let n_factors = kernel.factors.len();
        let mut table = Matrix::ones(times.len(), n_factors + kernel.products.len());
        for (k, factor) in kernel.factors.iter().enumerate() {
            table.col_as_slice_mut(k).copy_from_slice(on(factor.warp));
        }
        for (k, product) in (n_factors..).zip(&kernel.products) {
            if !product.is_steady() {
                let envelope = kernel.envelope(product, &values, scales);
                for (place, sd) in table.col_as_slice_mut(k).iter_mut().enumerate() {
                    *sd = envelope.at(|warp, _| on(warp)[place]);
                }
            }
        }
        Self {
            times,
            warped,
            table,
        }
    }

    pub fn new(curve: &Curve, parameters: &[f64]) -> Self {
        Self::with(curve, parameters, (None, None))
    }

    /// By those of the `parameters` of these readings that are wanted.
    pub fn moves(
        &self,
        curve: &Curve,
        parameters: &[f64],
        is_wanted: impl Fn(usize) -> bool,
    ) -> Moves {
        let (roles, width) = (curve.kernel.roles(), self.table.ncols());
        let unmoved = |index: usize| match roles.get(index) {
            Some(Role::Growth(_)) => Some((index, (Some(&self.times), Some(&self.warped)))),
            Some(Role::Warp(_)) => Some((index, (Some(&self.times), None))),
            Some(_) => None,
            None => Some((index, (None, None))),
        };
        let wanted = (0..parameters.len()).filter(|&index| is_wanted(index));
        let moving: Vec<_> = wanted.filter_map(unmoved).collect();
        let mut slopes = Matrix::zeros(width * moving.len(), self.times.len());
        for (first, &(index, known)) in (0..).step_by(width).zip(&moving) {
            let mut moved = parameters.to_vec();
            moved[index] *= 1.0 + STEP;
            let per_step = (moved[index] - parameters[index]).recip();
            let above = Self::with(curve, &moved, known).table;
            for k in 0..width {
                let is_sd = k >= curve.kernel.factors.len();
                let ends = above.col_as_slice(k).iter().zip(self.table.col_as_slice(k));
                for (slope, (above, &own)) in slopes.row_mut(first + k).iter_mut().zip(ends) {
                    let unit = if is_sd { own } else { 1.0 };
                    // A rise is zero at the first time, and a fall at the last, whatever moves.
                    if unit != 0.0 {
                        *slope = (above - own) * per_step / unit;
                    }
                }
            }
        }
        Moves {
            parameters: moving.into_iter().map(|own| own.0).collect(),
            slopes,
        }
    }
}

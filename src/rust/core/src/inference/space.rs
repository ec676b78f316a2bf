//! The coordinates of a search, and the way between them and the user's units.
//!
//! A point `x` holds the mean's coefficients in standard form, and then a coordinate for each
//! parameter that is not fixed.

use crate::linalg::{Matrix, apply, pick_rows, solve_square};
use crate::optimise::{central_gradient, jacobian};

const MOST_NEWTON_STEPS: usize = 80;

/// The places of the parameters that have no `fixed` value.
pub fn not_held(fixed: &[Option<f64>]) -> Vec<usize> {
    (0..fixed.len()).filter(|&i| fixed[i].is_none()).collect()
}

/// The coordinates in which a model's free parameters are searched.
pub trait Space: Send + Sync {
    /// Every parameter, the fixed ones too, in the user's units.
    fn parameters(&self, point: &[f64]) -> Vec<f64>;

    /// The parameter that each coordinate stands for.
    fn free(&self) -> Vec<usize>;

    fn bounds(&self) -> Vec<(f64, f64)>;

    fn starts(&self) -> Vec<Vec<f64>>;

    /// Places to climb from again, given the best maximum so far.
    fn restarts(&self, _point: &[f64]) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// Places to climb from on all the rows, for structure too faint for a pilot to have seen.
    fn revivals(&self, _point: &[f64]) -> Vec<Vec<f64>> {
        Vec::new()
    }

    /// The log prior density of a point, up to a constant; zero for maximum likelihood.
    fn log_prior(&self, _point: &[f64]) -> f64 {
        0.0
    }

    /// The slopes of that.
    fn prior_slopes(&self, point: &[f64]) -> Vec<f64> {
        central_gradient(|point| Ok(self.log_prior(point)), point, 1e-4)
            .expect("a prior cannot fail")
    }

    /// The log Jacobian from the coordinates to the correlations and the logs of the other
    /// parameters, up to a constant.
    fn log_stretch(&self, _point: &[f64]) -> f64 {
        0.0
    }

    /// The slope of each parameter (down) by each coordinate (across).
    fn jacobian(&self, point: &[f64]) -> Matrix {
        const STEP: f64 = 1e-5;
        let parameters = |point: &[f64]| Ok(self.parameters(point));
        jacobian(parameters, point, STEP, None).expect("parameters cannot fail")
    }

    /// The slopes of a function by each coordinate, from its `slopes` by each parameter.
    fn pull_back(&self, point: &[f64], slopes: &[f64]) -> Vec<f64> {
        apply(self.jacobian(point).transpose(), slopes)
    }

    /// The average of some values of one coordinate.
    fn average(&self, _coordinate: usize, values: &[f64]) -> f64 {
        crate::diagnostics::mean(values)
    }
}

/// The user's coefficients are `origin + slopes * standard coefficients`.
pub struct MeanMap {
    pub origin: Vec<f64>,
    /// Upper triangular.
    pub slopes: Matrix,
}

impl MeanMap {
    pub fn restore(&self, standard: &[f64]) -> Vec<f64> {
        let moved = apply(self.slopes.as_ref(), standard).into_iter();
        moved.zip(&self.origin).map(|(x, zero)| x + zero).collect()
    }
}

/// The point at which the coefficients and parameters are `estimates`, as nearly as the bounds
/// allow.
pub fn locate(mean: &MeanMap, space: &dyn Space, estimates: &[f64]) -> Vec<f64> {
    let (coefficients, wanted) = estimates.split_at(mean.origin.len());
    let moved = coefficients.iter().zip(&mean.origin).map(|(x, z)| x - z);
    let standard = solve_square(mean.slopes.as_ref(), moved.collect());
    [standard, locate_parameters(space, wanted)].concat()
}

/// The same for the coordinates alone.
pub fn locate_parameters(space: &dyn Space, wanted: &[f64]) -> Vec<f64> {
    let (free, bounds) = (space.free(), space.bounds());
    let mut point = space.starts().swap_remove(0);
    for _ in 0..MOST_NEWTON_STEPS {
        let current = space.parameters(&point);
        let gaps = free.iter().map(|&k| wanted[k] - current[k]).collect();
        let slopes = pick_rows(space.jacobian(&point).as_ref(), &free);
        let step = solve_square(slopes.as_ref(), gaps);
        if step.iter().any(|x| !x.is_finite()) {
            break;
        }
        let longest = step.iter().fold(1.0, |most, x| x.abs().max(most));
        let mut moved = 0.0_f64;
        for ((x, step), (lower, upper)) in point.iter_mut().zip(step).zip(&bounds) {
            let next = (*x + step / longest).clamp(*lower, *upper);
            (moved, *x) = (moved.max((next - *x).abs()), next);
        }
        if moved < 1e-7 {
            break;
        }
    }
    point
}

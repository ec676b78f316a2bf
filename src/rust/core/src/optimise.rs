//! Maximisation inside a box, by BFGS on the coordinates that no bound holds.
//!
//! It is written here because the likelihoods need three things together that the crates lack: a
//! cap on each step (far steps are costly), points where the objective fails, and a search that
//! resumes with known curvature.

use crate::error::{Error, Result};
use crate::linalg::{Cholesky, Matrix, apply, column_mut, difference, dot};

/// A smooth function. Any error but an interrupt marks the point as infeasible.
pub trait Objective {
    fn value(&mut self, point: &[f64]) -> Result<f64>;

    /// The gradient at `point`, which is always that of the latest call to `value`.
    fn gradient(&mut self, point: &[f64]) -> Result<Vec<f64>>;
}

#[derive(Debug, Clone)]
pub struct Search {
    /// The lower and upper bound of each coordinate.
    pub bounds: Vec<(f64, f64)>,
    /// The search stops when a step is expected to gain less than this.
    pub tolerance: f64,
    /// If not, the slopes must be small too, in case the curvature was learnt somewhere steeper.
    pub trusts_curvature: bool,
    pub max_iterations: usize,
    /// The furthest that one step moves any coordinate.
    pub max_step: f64,
}

#[derive(Debug, Clone)]
pub struct Maximum {
    pub point: Vec<f64>,
    pub value: f64,
    /// The running estimate of the negative Hessian.
    pub curvature: Matrix,
    pub converged: bool,
}

impl Search {
    /// Climbs from `start`, with `curvature` as the first guess of the negative Hessian.
    pub fn maximise(
        &self,
        objective: &mut dyn Objective,
        start: &[f64],
        curvature: Matrix,
    ) -> Result<Maximum> {
        let point = self.project(start.to_vec());
        let value = objective.value(&point)?;
        if !value.is_finite() {
            return Err(Error::Numerical(
                "the likelihood is not finite at the start".into(),
            ));
        }
        let mut gradient = objective.gradient(&point)?;
        let mut best = Maximum {
            point,
            value,
            curvature,
            converged: false,
        };
        let mut restarted = false;
        for _ in 0..self.max_iterations {
            let direction = self.direction(&mut best, &gradient);
            let expected_gain = 0.5 * dot(&direction, &gradient);
            let is_level = self.trusts_curvature || self.is_level(&best.point, &gradient);
            if expected_gain < self.tolerance && is_level {
                best.converged = true;
                break;
            }
            let Some((point, value)) = self.line_search(objective, &best, &gradient, direction)?
            else {
                best.converged = expected_gain < 100.0 * self.tolerance;
                if best.converged || restarted {
                    break;
                }
                best.curvature = diagonal_part(&best.curvature);
                restarted = true;
                continue;
            };
            let next_gradient = objective.gradient(&point)?;
            let step = difference(&point, &best.point);
            update(
                &mut best.curvature,
                &step,
                difference(&gradient, &next_gradient),
            );
            let stalled = expected_gain.max(value - best.value) < 1e-3 * self.tolerance;
            (best.point, best.value, gradient) = (point, value, next_gradient);
            if stalled {
                best.converged = true;
                break;
            }
        }
        Ok(best)
    }

    fn project(&self, mut point: Vec<f64>) -> Vec<f64> {
        for (x, &(lower, upper)) in point.iter_mut().zip(&self.bounds) {
            *x = x.clamp(lower, upper);
        }
        point
    }

    fn is_held(&self, index: usize, x: f64, push: f64) -> bool {
        let (lower, upper) = self.bounds[index];
        lower == upper || (x <= lower && push < 0.0) || (x >= upper && push > 0.0)
    }

    fn is_level(&self, point: &[f64], gradient: &[f64]) -> bool {
        let limit = 10.0 * self.tolerance.sqrt();
        (0..point.len())
            .all(|i| self.is_held(i, point[i], gradient[i]) || gradient[i].abs() < limit)
    }

    fn direction(&self, at: &mut Maximum, gradient: &[f64]) -> Vec<f64> {
        let mut free: Vec<usize> = (0..gradient.len())
            .filter(|&i| !self.is_held(i, at.point[i], gradient[i]))
            .collect();
        loop {
            let block = Matrix::from_fn(free.len(), free.len(), |i, j| {
                at.curvature[(free[i], free[j])]
            });
            let Ok(factor) = Cholesky::new(block.as_ref()) else {
                at.curvature = diagonal_part(&at.curvature);
                continue;
            };
            let mut newton: Vec<f64> = free.iter().map(|&i| gradient[i]).collect();
            factor.solve(column_mut(&mut newton));
            let mut direction = vec![0.0; gradient.len()];
            for (&i, step) in free.iter().zip(newton) {
                direction[i] = step;
            }
            let n_free = free.len();
            free.retain(|&i| !self.is_held(i, at.point[i], direction[i]));
            if free.len() == n_free {
                return direction;
            }
        }
    }

    fn line_search(
        &self,
        objective: &mut dyn Objective,
        from: &Maximum,
        gradient: &[f64],
        direction: Vec<f64>,
    ) -> Result<Option<(Vec<f64>, f64)>> {
        let longest = direction.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
        let mut length = (self.max_step / longest).min(1.0);
        for _ in 0..14 {
            let moved = from
                .point
                .iter()
                .zip(&direction)
                .map(|(x, d)| x + length * d);
            let point = self.project(moved.collect());
            let slope = dot(gradient, &difference(&point, &from.point));
            let gain = match objective.value(&point) {
                Err(Error::Interrupted) => return Err(Error::Interrupted),
                Ok(value) if value.is_finite() => value - from.value,
                _ => f64::NEG_INFINITY,
            };
            if gain > 0.0 && gain >= 1e-4 * slope {
                return Ok(Some((point, from.value + gain)));
            }
            if slope.abs() < 0.1 * self.tolerance {
                break;
            }
            let parabola_peak = 0.5 * slope / (slope - gain);
            length *= if parabola_peak > 0.1 {
                parabola_peak.min(0.5)
            } else {
                0.1
            };
        }
        Ok(None)
    }
}

/// `scale` times the identity: a first guess of curvature.
pub fn uniform_curvature(size: usize, scale: f64) -> Matrix {
    Matrix::from_fn(size, size, |i, j| if i == j { scale } else { 0.0 })
}

/// The gradient of `function` at `point`, by central differences; one-sided beside a failure.
pub fn central_gradient(
    mut function: impl FnMut(&[f64]) -> Result<f64>,
    point: &[f64],
    step: f64,
) -> Result<Vec<f64>> {
    let mut at = |index: usize, shift: f64| {
        let mut moved = point.to_vec();
        moved[index] += shift;
        function(&moved)
    };
    (0..point.len())
        .map(|i| match (at(i, step), at(i, -step)) {
            (Err(Error::Interrupted), _) | (_, Err(Error::Interrupted)) => Err(Error::Interrupted),
            (Ok(above), Ok(below)) => Ok((above - below) / (2.0 * step)),
            (Ok(above), Err(_)) => Ok((above - at(i, 0.0)?) / step),
            (Err(_), below) => Ok((at(i, 0.0)? - below?) / step),
        })
        .collect()
}

/// The slope of each of a function's values (down) by each coordinate (across). The differences are
/// central, unless the `values` at `point` are given.
pub fn jacobian(
    function: impl Fn(&[f64]) -> Result<Vec<f64>>,
    point: &[f64],
    step: f64,
    values: Option<&[f64]>,
) -> Result<Matrix> {
    if point.is_empty() {
        return Ok(Matrix::zeros(function(point)?.len(), 0));
    }
    let column = |j: usize| -> Result<Vec<f64>> {
        let at =
            |shift: f64| function(&[&point[..j], &[point[j] + shift], &point[j + 1..]].concat());
        let (below, width) = match values {
            Some(values) => (values.to_vec(), step),
            None => (at(-step)?, 2.0 * step),
        };
        let rise = difference(&at(step)?, &below);
        Ok(rise.into_iter().map(|x| x / width).collect())
    };
    let columns = (0..point.len()).map(column).collect::<Result<Vec<_>>>()?;
    Ok(Matrix::from_fn(columns[0].len(), point.len(), |i, j| {
        columns[j][i]
    }))
}

/// The point of the range where `is_below` turns false.
pub fn bisect((mut low, mut high): (f64, f64), is_below: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..34 {
        let middle = 0.5 * (low + high);
        *(if is_below(middle) {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    0.5 * (low + high)
}

/// The place and height of the one peak in a range, by golden sections down to this `width`.
pub fn golden_maximum(
    (mut start, mut end): (f64, f64),
    width: f64,
    height: impl Fn(f64) -> f64,
) -> (f64, f64) {
    let share = 0.5 * (3.0 - 5.0_f64.sqrt());
    let at = |x: f64| (x, height(x));
    // The best point so far is always the nearer to `start`, which may be either end.
    let mut best = at(start + share * (end - start));
    while (end - start).abs() > width {
        let other = at(best.0 + share * (end - best.0));
        if other.1 > best.1 {
            (start, best) = (best.0, other);
        } else {
            (start, end) = (other.0, start);
        }
    }
    best
}

fn diagonal_part(matrix: &Matrix) -> Matrix {
    Matrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| {
        match matrix[(i, j)] {
            _ if i != j => 0.0,
            entry if entry.is_finite() => entry.max(1.0),
            _ => 1.0,
        }
    })
}

/// The BFGS update, with Powell's damping to keep the estimate positive definite.
fn update(curvature: &mut Matrix, step: &[f64], mut change: Vec<f64>) {
    let predicted = apply(curvature.as_ref(), step);
    let (expected, seen) = (dot(step, &predicted), dot(step, &change));
    if seen < 0.2 * expected {
        let weight = 0.8 * expected / (expected - seen);
        for (c, p) in change.iter_mut().zip(&predicted) {
            *c = weight * *c + (1.0 - weight) * p;
        }
    }
    let seen = dot(step, &change);
    if !(expected > 0.0 && seen > 0.0) {
        return;
    }
    for j in 0..step.len() {
        for i in 0..step.len() {
            curvature[(i, j)] +=
                change[i] * change[j] / seen - predicted[i] * predicted[j] / expected;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Rosenbrock;

    impl Objective for Rosenbrock {
        fn value(&mut self, p: &[f64]) -> Result<f64> {
            if p[1] < -0.5 {
                return Err(Error::NotPositiveDefinite);
            }
            Ok(-(1.0 - p[0]).powi(2) - 100.0 * (p[1] - p[0] * p[0]).powi(2))
        }

        fn gradient(&mut self, p: &[f64]) -> Result<Vec<f64>> {
            central_gradient(|p| self.value(p), p, 1e-6)
        }
    }

    fn climb(upper: f64) -> Maximum {
        let bounds = vec![(-5.0, upper), (-5.0, 5.0)];
        let search = Search {
            bounds,
            tolerance: 1e-12,
            trusts_curvature: false,
            max_iterations: 200,
            max_step: 2.0,
        };
        search
            .maximise(&mut Rosenbrock, &[-1.2, 1.0], uniform_curvature(2, 1.0))
            .unwrap()
    }

    #[test]
    fn finds_an_interior_maximum_past_infeasible_points() {
        let maximum = climb(5.0);
        assert!(maximum.converged);
        assert!(maximum.point.iter().all(|x| (x - 1.0).abs() < 1e-4));
    }

    #[test]
    fn stops_on_a_bound() {
        let maximum = climb(0.5);
        assert!(maximum.converged);
        assert_eq!(maximum.point[0], 0.5);
        assert!((maximum.point[1] - 0.25).abs() < 1e-5);
    }
}

//! The shared inference on a one-way layout, against closed forms and quadrature.

use super::*;
use crate::covariance::Dense;
use crate::covariance::tests::assert_close;
use crate::inference::{Degrees, Fit, Space, conclude, maximise};
use crate::interval::Interval;
use crate::linalg::{Cholesky, Matrix};
use crate::normal::{cdf, pdf};
use crate::optimise::{central_gradient, jacobian};
use crate::runtime::Control;

const GROUPS: usize = 8;
const SIZE: usize = 3;
const VALUES: [[f64; SIZE]; GROUPS] = [
    [1.2, 0.7, 1.9],
    [-0.4, 0.3, -0.9],
    [2.4, 1.6, 2.1],
    [0.1, -0.6, 0.8],
    [0.9, 1.4, 0.2],
    [-1.3, -0.5, -0.8],
    [1.1, 2.0, 1.5],
    [0.6, -0.2, 0.4],
];

/// A level for each group, and noise. The coordinates are the logs of their standard deviations.
struct OneWay;

impl Model for OneWay {
    fn covariance(
        &self,
        sds: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        let entry = |i: usize, j: usize| {
            let parts = [i / SIZE == j / SIZE, i == j].into_iter().zip(sds);
            parts
                .map(|(is, sd)| f64::from(is) * (sd / scale).powi(2))
                .sum()
        };
        let matrix = Matrix::from_fn(GROUPS * SIZE, GROUPS * SIZE, entry);
        Ok(Box::new(Dense::new(matrix.as_ref(), uncertain)?))
    }

    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)> {
        None
    }
}

impl Space for OneWay {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        point.iter().map(|x| x.exp()).collect()
    }

    fn free(&self) -> Vec<usize> {
        vec![0, 1]
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        vec![(-6.0, 4.0); 2]
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        vec![vec![0.0; 2]]
    }
}

/// The result of `fit` on the values, with those below `limit` censored.
fn with_limit<T>(limit: f64, fit: impl Fn(Problem) -> Result<T>) -> T {
    let bound = |&value: &f64| match value < limit {
        true => Interval::new(f64::NEG_INFINITY, limit),
        false => Interval::point(value),
    };
    let bounds: Vec<Interval> = VALUES.as_flattened().iter().map(bound).collect();
    let data = &Data::new(&bounds, Matrix::ones(bounds.len(), 1).as_ref()).unwrap();
    fit(Problem {
        model: &OneWay,
        space: &OneWay,
        data,
        control: &Control::default(),
    })
    .unwrap()
}

fn fit_and_degrees(problem: Problem, is_restricted: bool) -> Result<(Fit, Option<Degrees>)> {
    let summit = maximise(&Propagated::new(problem, is_restricted))?;
    let (covariance, degrees) = (
        summit.covariance()?,
        is_restricted.then(|| Degrees::at(&summit)),
    );
    Ok((
        conclude(&summit, covariance.as_ref())?,
        degrees.transpose()?,
    ))
}

/// The grand mean, and the mean squares between and within the groups.
fn analysis_of_variance() -> [f64; 3] {
    let means = VALUES.map(|own| own.iter().sum::<f64>() / SIZE as f64);
    let grand = means.iter().sum::<f64>() / GROUPS as f64;
    let squares = |values: &[f64], about: f64| values.iter().map(|x| (x - about).powi(2)).sum();
    let within: f64 = VALUES
        .iter()
        .zip(means)
        .map(|(own, mean)| -> f64 { squares(own, mean) })
        .sum();
    let between: f64 = squares(&means, grand);
    [
        grand,
        SIZE as f64 * between / (GROUPS - 1) as f64,
        within / (GROUPS * (SIZE - 1)) as f64,
    ]
}

/// By the trapezoid rule over each group's level. `x` holds the mean and the two deviations.
fn by_quadrature(x: &[f64], limit: f64) -> f64 {
    let of_group = |values: &[f64; SIZE]| {
        let at_score = |step: i32| {
            let score = 0.05 * f64::from(step);
            let of_row = |&value: &f64| {
                let standard = (value.max(limit) - x[0] - x[1] * score) / x[2];
                if value < limit {
                    cdf(standard)
                } else {
                    pdf(standard) / x[2]
                }
            };
            0.05 * pdf(score) * values.iter().map(of_row).product::<f64>()
        };
        (-160..=160).map(at_score).sum::<f64>().ln()
    };
    VALUES.iter().map(of_group).sum()
}

#[test]
fn the_restricted_fit_is_the_analysis_of_variance() {
    let [grand, between, within] = analysis_of_variance();
    let (fit, small) = with_limit(f64::NEG_INFINITY, |problem| fit_and_degrees(problem, true));
    let small = small.unwrap();
    let level = ((between - within) / SIZE as f64).sqrt();
    assert_close(&fit.estimates, &[grand, level, within.sqrt()], 1e-3);

    let variance = small.covariance[(0, 0)];
    let noise: f64 = small.slopes.iter().map(|own| own[(0, 0)].powi(2)).sum();
    assert_close(&[variance], &[between / (GROUPS * SIZE) as f64], 1e-4);
    assert_close(
        &[2.0 * variance * variance / noise],
        &[(GROUPS - 1) as f64],
        0.02,
    );
}

#[test]
fn a_censored_fit_has_the_maximum_and_curvature_of_quadrature() {
    let limit = 0.35;
    let gradient = |x: &[f64]| central_gradient(|x: &[f64]| Ok(by_quadrature(x, limit)), x, 1e-4);
    let fit = with_limit(limit, |problem| fit_and_degrees(problem, false)).0;
    let x = &fit.estimates;
    assert_close(
        &[fit.log_likelihood.value],
        &[by_quadrature(x, limit)],
        0.01,
    );

    let information = jacobian(gradient, x, 1e-3, None).unwrap() * -1.0;
    let covariance = Cholesky::new(information.as_ref()).unwrap().inverse();
    let to_maximum = crate::linalg::apply(covariance.as_ref(), &gradient(x).unwrap());
    for (k, distance) in to_maximum.into_iter().enumerate() {
        let error = covariance[(k, k)].sqrt();
        assert_close(&[distance / error], &[0.0], 0.05);
        assert_close(&[fit.covariance[(k, k)].sqrt() / error], &[1.0], 0.02);
    }
}

#[test]
fn a_residual_is_the_error_given_the_rest_of_its_group() {
    let (level, noise) = (0.8_f64, 0.5_f64);
    let found = leave_one_out(&OneWay, &[level, noise], 1.0, VALUES.as_flattened()).unwrap();
    let left = 1.0 / (level.powi(-2) + 2.0 * noise.powi(-2));
    let [own, second, third] = VALUES[0];
    let error = own - left * (second + third) / noise.powi(2);
    assert_close(&found[..1], &[error / (left + noise.powi(2)).sqrt()], 1e-10);
}

//! The subjects' likelihood against quadrature and finite differences, and fits against closed
//! forms.

use super::tails::WithTails;
use super::*;
use crate::component::mixed::Effects;
use crate::component::{Component, Noise};
use crate::covariance::tests::assert_close;
use crate::inference::{Degrees, Likelihood, Wanted, conclude, maximise};
use crate::interval::Interval;
use crate::latent::{Problem, Propagated, conclude_with_errors};
use crate::linalg::Matrix;
use crate::normal::{log_interval, log_pdf};
use crate::random::{gaussian, stream};
use crate::runtime::Control;

const SUBJECTS: usize = 12;
const VISITS: usize = 4;
const N: usize = SUBJECTS * VISITS;

fn random_intercepts() -> Composite {
    let effects = Effects::new(Matrix::ones(N, 1).as_ref(), N, true);
    let levels = (0..N).map(|row| Some(row / VISITS)).collect();
    let noise = Component::noise(Noise::new(0.5), N, 0, false);
    Composite::new(vec![Component::shared(effects, levels), noise], N, 0, 30)
}

fn values() -> Vec<f64> {
    let mut random = stream(1, 0);
    let levels: Vec<f64> = (0..SUBJECTS).map(|_| gaussian(&mut random)).collect();
    let value = |row: usize| levels[row / VISITS] + 0.7 * gaussian(&mut random);
    (0..N).map(value).collect()
}

/// The design is an intercept, and the arm of the odd subjects.
fn data(limit: f64) -> Data {
    let seen = |value: f64| match value < limit {
        true => Interval::new(f64::NEG_INFINITY, limit),
        false => Interval::point(value),
    };
    let bounds: Vec<Interval> = values().into_iter().map(seen).collect();
    let design = Matrix::from_fn(N, 2, |i, j| f64::from(j == 0 || i / VISITS % 2 == 1));
    Data::new(&bounds, design.as_ref()).unwrap()
}

fn options(is_restricted: bool, has_tails: bool) -> Options {
    Options {
        mixture: None,
        of_smooths: Vec::new(),
        is_restricted,
        has_tails,
        weights: Vec::new(),
        links: Links::default(),
    }
}

fn fit_by_subject(problem: Problem, model: &Composite, is_restricted: bool) -> MixedFit {
    let mixed = Mixed {
        model,
        data: problem.data,
        fixed: &[None; 2],
        options: &options(is_restricted, false),
        control: problem.control,
    };
    mixed.fit().unwrap()
}

/// One subject's likelihood under a zero mean, by the trapezoid rule over its intercept.
fn by_quadrature(bounds: &[Interval], sd: f64, sigma: f64) -> f64 {
    let height = |z: f64| {
        let row = |bound: &Interval| match bound.standardise(sd * z, sigma) {
            own if own.is_point() => log_pdf(own.lower) - sigma.ln(),
            own => log_interval(own.lower, own.upper),
        };
        0.05 * (log_pdf(z) + bounds.iter().map(row).sum::<f64>()).exp()
    };
    (-160..160).map(|i| height(0.05 * f64::from(i))).sum()
}

#[test]
fn normal_and_t_likelihoods_match_quadrature() {
    let (model, data, control) = (random_intercepts(), data(0.0), Control::default());
    let (sd, sigma) = (0.9, 0.6);
    for nu in [None, Some(2.0)] {
        let own = |bounds: &[Interval]| match nu {
            None => by_quadrature(bounds, sd, sigma).ln(),
            // With two degrees of freedom, the precision is exponential.
            Some(_) => {
                let height = |u: f64| {
                    0.1 * u * (-u).exp() * by_quadrature(bounds, sd / u.sqrt(), sigma / u.sqrt())
                };
                (-140..35)
                    .map(|i| height((0.1 * f64::from(i)).exp()))
                    .sum::<f64>()
                    .ln()
            }
        };
        let expected = data.bounds.chunks(VISITS).map(own).sum::<f64>() + data.log_jacobian();
        let scales = [sd, sigma].map(|own| Some(own * data.scale.abs()));
        let fixed: Vec<Option<f64>> = scales.into_iter().chain(nu.map(Some)).collect();
        let space = WithTails::new(model.space(&fixed, &data), &fixed[2..]);
        let options = options(false, nu.is_some());
        let mut exact = Subjects::new(&model, &space, &data, &options, &control).sampled();
        assert_close(
            &[exact.log_likelihood(&[0.0; 2]).unwrap().value],
            &[expected],
            0.01,
        );
    }
}

#[test]
fn slopes_and_information_match_finite_differences() {
    let (model, control) = (random_intercepts(), Control::default());
    let cases = [
        (f64::MIN, true, false, 1e-5),
        (0.0, false, false, 0.05),
        (0.0, false, true, 0.05),
    ];
    for (limit, is_restricted, has_tails, tolerance) in cases {
        let (data, options) = (data(limit), options(is_restricted, has_tails));
        let fixed = vec![None; 2 + usize::from(has_tails)];
        let space = WithTails::new(model.space(&fixed, &data), &fixed[2..]);
        let mut exact = Subjects::new(&model, &space, &data, &options, &control).sampled();
        let x = &[0.1, -0.2, 0.1, -0.3, 1.2][..2 + fixed.len()];
        let centre = exact.evaluate(x, Wanted::Slopes).unwrap();
        for j in 0..x.len() {
            let mut at = |step: f64| {
                exact.evaluate(
                    &[&x[..j], &[x[j] + step], &x[j + 1..]].concat(),
                    Wanted::Slopes,
                )
            };
            let (above, below) = (at(1e-4).unwrap(), at(-1e-4).unwrap());
            assert_close(
                &[centre.slope[j]],
                &[(above.value - below.value) / 2e-4],
                tolerance,
            );
            if j < 2 {
                let bend = (below.slope[j] - above.slope[j]) / 2e-4;
                assert_close(&[centre.information[(j, j)] / bend], &[1.0], tolerance);
            }
        }
    }
}

#[test]
fn a_balanced_design_gives_the_two_sample_t_test() {
    let means: Vec<f64> = values()
        .chunks(VISITS)
        .map(crate::diagnostics::mean)
        .collect();
    let squares = |arm: usize| {
        let own: Vec<f64> = means.iter().skip(arm).step_by(2).copied().collect();
        let centre = crate::diagnostics::mean(&own);
        own.iter().map(|x| (x - centre).powi(2)).sum::<f64>()
    };
    let df = SUBJECTS as f64 - 2.0;
    let variance = (squares(0) + squares(1)) / df * 4.0 / SUBJECTS as f64;

    let (model, data, control) = (&random_intercepts(), &data(f64::MIN), &Control::default());
    let space = &model.space(&[None; 2], data);
    let problem = Problem {
        model,
        space,
        data,
        control,
    };
    let joined = |is_restricted| maximise(&Propagated::new(problem, is_restricted)).unwrap();
    let answers = [
        fit_by_subject(problem, model, true).degrees,
        Degrees::at(&joined(true)).unwrap(),
        conclude_with_errors(&joined(false), true)
            .unwrap()
            .1
            .unwrap()
            .degrees,
    ];
    for found in answers {
        let own = found.covariance[(1, 1)];
        let noise: f64 = found.slopes.iter().map(|slope| slope[(1, 1)].powi(2)).sum();
        assert_close(
            &[own / variance, 2.0 * own * own / noise / df],
            &[1.0; 2],
            5e-3,
        );
    }
}

#[test]
fn both_engines_agree_under_censoring() {
    let (model, data, control) = (&random_intercepts(), &data(0.0), &Control::default());
    let space = &model.space(&[None; 2], data);
    let problem = Problem {
        model,
        space,
        data,
        control,
    };
    for is_restricted in [false, true] {
        let by_subject = fit_by_subject(problem, model, is_restricted).fit;
        let summit = maximise(&Propagated::new(problem, is_restricted)).unwrap();
        let covariance = summit.covariance().unwrap();
        let joined = conclude(&summit, covariance.as_ref()).unwrap();
        assert!(by_subject.record.converged && joined.record.converged);
        assert_close(&joined.estimates, &by_subject.estimates, 0.02);
        assert_close(
            &[joined.log_likelihood.value],
            &[by_subject.log_likelihood.value],
            0.05,
        );
    }
}

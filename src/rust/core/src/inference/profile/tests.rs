//! Profiles of a normal sample in two arms, whose likelihood ratios have closed forms.

use super::*;
use crate::component::{Component, Composite, Noise};
use crate::covariance::tests::assert_close;
use crate::interval::Interval;
use crate::latent::{Data, Problem, Propagated};
use crate::runtime::Control;

const VALUES: [f64; 10] = [2.9, 1.4, 3.3, 2.1, 0.8, 1.2, 0.3, 2.2, -0.4, 0.9];
const N: f64 = 10.0;
/// The first arm's mean, the second's less that, and the sum of squares within arms.
const MEANS: [f64; 2] = [2.1, -1.26];
const SQUARES: f64 = 8.072;

/// The answers about the arms' means and `sigma`, from a start that is off the maximum.
fn answers(questions: Vec<Question>) -> Vec<f64> {
    let design = Matrix::from_fn(10, 2, |i, j| f64::from(j == 0 || i >= 5));
    let data = &Data::new(&VALUES.map(Interval::point), design.as_ref()).unwrap();
    let noise = Component::noise(Noise::new(1.0), 10, 0, false);
    let model = &Composite::new(vec![noise], 10, 0, 0);
    let problem = Problem {
        model,
        space: &model.space(&[None], data),
        data,
        control: &Control::default(),
    };
    let inquiry = Inquiry {
        estimates: vec![2.0, -1.0, 1.3],
        is_maximum: false,
        questions,
    };
    let findings = inquiry.ask(Propagated::new(problem, false)).unwrap();
    assert_close(
        &findings.estimates,
        &[MEANS[0], MEANS[1], (SQUARES / N).sqrt()],
        1e-4,
    );
    assert!(findings.answers.iter().all(|answer| answer.converged));
    findings.answers.iter().map(|answer| answer.value).collect()
}

/// Twice the fall when a hypothesis adds this to the sum of squares.
fn ratio_for(added: f64) -> f64 {
    N * (added / SQUARES).ln_1p()
}

fn ends(quantity: impl Fn() -> Quantity, ratio: f64) -> Vec<f64> {
    let end = |side| Question::End {
        quantity: quantity(),
        side,
        ratio,
    };
    answers(vec![end(-1.0), end(1.0)])
}

#[test]
fn ratios_are_those_of_the_sums_of_squares() {
    let held = |weights: [f64; 2], value| (Quantity::Contrast(weights.to_vec()), value);
    let found = answers(vec![
        Question::Ratio(vec![held([0.0, 1.0], 0.0)]),
        Question::Ratio(vec![held([1.0, 0.0], 30.0)]),
        Question::Ratio(vec![held([1.0, 0.0], 1.0), held([1.0, 1.0], 0.0)]),
    ]);
    let added = [
        2.5 * MEANS[1].powi(2),
        5.0 * 27.9_f64.powi(2),
        5.0 * (1.21 + 0.84 * 0.84),
    ];
    assert_close(&found, &added.map(ratio_for), 5e-3);
}

#[test]
fn a_contrast_has_the_t_interval() {
    let reach = 0.9;
    let found = ends(
        || Quantity::Contrast(vec![0.0, 1.0]),
        ratio_for(2.5 * reach * reach),
    );
    assert_close(&found, &[MEANS[1] - reach, MEANS[1] + reach], 3e-3);
}

#[test]
fn a_spread_has_the_ends_of_its_own_profile() {
    let ratio_at = |log_sd: f64| {
        let share = SQUARES / N * (-2.0 * log_sd).exp();
        N * (share - 1.0 - share.ln())
    };
    let found = ends(|| Quantity::Parameter(0, Link::Log), 3.84);
    assert!(found[0] < found[1]);
    assert_close(&[ratio_at(found[0]), ratio_at(found[1])], &[3.84; 2], 0.03);
}

#[test]
fn a_side_that_never_falls_far_enough_is_open() {
    let found = ends(|| Quantity::Parameter(0, Link::Log), 200.0);
    assert!(found[0].is_finite());
    assert_eq!(found[1], f64::INFINITY);
}

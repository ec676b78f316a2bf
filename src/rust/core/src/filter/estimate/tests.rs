use super::pooled::Way;
use super::*;
use crate::filter::effects::tests::{ROWS, mixed_trials, term};
use crate::filter::effects::{Rule, Term};
use crate::filter::noise::Noise;
use crate::linalg::Matrix;
use crate::optimise::central_gradient;
use crate::runtime::Control;

/// `point` goes on from the coefficients.
fn check_gradient(terms: &[Term], point: &[f64], way: Way) {
    let (trials, control) = (mixed_trials(), Control::default());
    let design = Matrix::from_fn(ROWS, 2, |i, j| (i as f64 * j as f64).cos());
    let free = |term: &Term| vec![None; term.size() * (term.size() + 1) / 2];
    let point = [&[0.1, -0.2, 0.3, 0.4], point].concat();
    for (noise, initial) in [
        (Noise::Normal { sd: 1.0 }, None),
        (Noise::gamma(1.0), Some((0.3, 2.0))),
    ] {
        let problem = Problem {
            trials: &trials,
            design: design.as_ref(),
            answer_design: design.as_ref(),
            contrasts: design.subrows(0, 0),
            effects: &Effects::new(terms.to_vec(), &trials, &[]).unwrap(),
            measurement: Measurement {
                noise,
                logged: true,
                answer_per_response: 0.0,
            },
            values: [None; 4],
            term_values: &terms.iter().map(free).collect::<Vec<_>>(),
            initial,
            memory: 1e9,
            pace: Pace::new(&control),
        };
        let likelihood = Likelihood::new(&problem);
        let value = |point: &[f64]| Ok(likelihood.evaluate(point, way)?.0);
        let expected = central_gradient(value, &point, 1e-3).unwrap();
        let gradient = likelihood.evaluate(&point, way).unwrap().1;
        assert_eq!(gradient.len(), point.len());
        for (got, expected) in gradient.iter().zip(expected) {
            assert!((got - expected).abs() < 1e-3, "{got} {expected}");
        }
    }
}

#[test]
fn the_gradient_is_that_of_the_likelihood() {
    check_gradient(&[], &[0.9, -0.8, -0.5, 1.2], Way::Propagation);
}

#[test]
fn so_it_is_on_graded_nodes() {
    check_gradient(&[], &[0.9, -0.2, -4.0, 1.2], Way::Propagation);
}

#[test]
fn so_it_is_with_crossed_effects_in_both_parts() {
    let terms = [term(0, 3, |row| row / 20), term(1, 1, |row| row % 3)];
    let point = [0.9, -0.8, -0.5, 1.2, -0.3, -1.0, -0.6, 0.5, -0.4, 0.7, 0.2];
    check_gradient(&terms, &point, Way::Propagation);
}

#[test]
fn so_it_is_under_quadrature() {
    let terms = [term(0, 1, |row| row / 20), term(1, 1, |row| row / 20)];
    let rules = [Rule::Nodes(9); 2];
    check_gradient(
        &terms,
        &[0.9, -0.8, -0.5, 1.2, -0.3, -0.4],
        Way::Rules(&rules),
    );
}

//! The engine against dense matrices and against sums over a fine grid of effects.

use super::*;
use crate::filter::model::{Measurement, Step};
use crate::filter::noise::Noise;
use crate::filter::score::score_trials;
use crate::interval::Interval;
use crate::linalg::{Cholesky, column_mut, dot};
use crate::normal::{LN_SQRT_2PI, log_pdf};
use crate::random::{gaussian, stream};
use crate::runtime::Control;

pub const ROWS: usize = 40;

/// Two subjects, with gaps and with every kind of bounds.
pub fn mixed_trials() -> Vec<Trial> {
    let mut random = stream(4, 0);
    let trial = |row: u32| {
        let value = gaussian(&mut random);
        let bounds = match row % 7 {
            1 => Interval::new(value, f64::INFINITY),
            3 => Interval::new(f64::NEG_INFINITY, value),
            4 => Interval::new(value, value + 0.5),
            6 => Interval::MISSING,
            _ => Interval::point(value),
        };
        Trial {
            bounds,
            offset: 0.0,
            answer: bounds.is_point().then_some(row % 3 == 0),
            answer_offset: 0.2,
            gap: if row % 20 == 0 {
                0
            } else {
                1 + row % 11 / 8 * 2
            },
            row,
        }
    };
    (0..ROWS as u32).map(trial).collect()
}

pub fn term(part: usize, size: usize, level: fn(usize) -> usize) -> Term {
    Term {
        part,
        design: Matrix::from_fn(ROWS, size, |i, j| (i as f64 * j as f64).cos()),
        levels: (0..ROWS).map(|row| Some(level(row))).collect(),
        n_levels: ROWS,
    }
}

pub fn model() -> ScalarModel {
    let step = |slope, variance| Step {
        slope,
        drift: 0.0,
        variance,
    };
    ScalarModel {
        initial: step(0.0, 0.36 / (1.0 - 0.49)),
        transition: step(0.7, 0.36),
        loadings: [1.0, -0.8],
        measurement: Measurement {
            noise: Noise::Normal { sd: 0.5 },
            logged: false,
            answer_per_response: 0.0,
        },
    }
}

#[test]
fn crossed_effects_give_the_dense_normal_likelihood() {
    let exact = |trial: &Trial| trial.showing(Interval::point(trial.bounds.representative()));
    let trials: Vec<Trial> = mixed_trials().iter().map(exact).collect();
    let terms = vec![term(0, 2, |row| row / 20), term(0, 1, |row| row % 3)];
    let roots = [faer::mat![[0.9, 0.0], [0.3, 0.4]], faer::mat![[0.6]]];
    let (control, effects) = (
        Control::default(),
        Effects::new(terms, &trials, &[]).unwrap(),
    );
    assert_eq!(effects.clusters.len(), 1);
    let cluster = (&effects, &effects.clusters[0]);
    let group = Group::new(cluster, (model(), &roots), &trials, Pace::new(&control));
    let found = group.propagate(group.blank_sites(), 1e-9).unwrap();

    let time = |row: usize| trials[..=row].iter().map(|x| x.gap as i32).sum::<i32>();
    let own = |row: usize| [0.9 + 0.3 * (row as f64).cos(), 0.4 * (row as f64).cos()];
    let signal = |i: usize, j: usize| {
        let state = model().initial.variance * 0.7_f64.powi((time(i) - time(j)).abs());
        f64::from(u8::from(i / 20 == j / 20)) * (state + dot(&own(i), &own(j)))
            + f64::from(u8::from(i % 3 == j % 3)) * 0.36
    };
    let signal = Matrix::from_fn(ROWS, ROWS, signal);
    let factor = Cholesky::with_diagonal(signal.as_ref(), &[0.25; ROWS]).unwrap();
    let values: Vec<f64> = trials.iter().map(|trial| trial.bounds.lower).collect();
    let mut weights = values.clone();
    factor.solve(column_mut(&mut weights));
    let expected = -0.5 * (dot(&values, &weights) + factor.log_det()) - ROWS as f64 * LN_SQRT_2PI;
    assert!((found.log_likelihood - expected).abs() < 1e-10);

    let (joint, inverse) = (
        found.posterior.joint(&group, 1, &found.sites[1]),
        factor.inverse(),
    );
    for row in 20..ROWS {
        let link = joint.predictor(row - 20, row - 20, 0).0;
        assert!((link.mean - (values[row] - 0.25 * weights[row])).abs() < 1e-10);
        assert!((link.variance - 0.25 * (1.0 - 0.25 * inverse[(row, row)])).abs() < 1e-10);
    }
}

#[test]
fn quadrature_and_propagation_match_a_fine_sum_over_a_level() {
    let (trials, control) = (mixed_trials(), Control::default());
    let effects = Effects::new(vec![term(0, 1, |row| row / 20)], &trials, &[]).unwrap();
    let (cluster, pace) = ((&effects, &effects.clusters[1]), Pace::new(&control));
    let group = Group::new(cluster, (model(), &[faer::mat![[1.5]]]), &trials, pace);
    let height = |k: i32| {
        let u = 0.05 * f64::from(k);
        let shifted: Vec<Trial> = trials[20..]
            .iter()
            .map(|x| x.shifted(1.5 * u, 0.0))
            .collect();
        let given = score_trials(model(), &shifted, 1e9, pace)
            .unwrap()
            .log_likelihood;
        0.05 * (given + log_pdf(u)).exp()
    };
    let expected = (-60..=60).map(height).sum::<f64>().ln();
    let found = group.propagate(group.blank_sites(), 1e-9).unwrap();
    let integrated = group.integrate(&found, 9, 1e9).unwrap();
    assert!((integrated.log_likelihood - expected).abs() < 1e-5);
    assert!((found.log_likelihood - expected).abs() < 1e-2);
    assert!((group.filter(0, |_| {}).unwrap() - expected).abs() < 0.1);
}

use super::likelihood::Problem;
use super::*;
use crate::expression::{Operation, Step};
use crate::inference::{Likelihood, Wanted};
use crate::normal::{log_cdf, log_pdf};
use crate::runtime::Control;

const TIMES: [f64; 5] = [0.0, 1.0, 2.0, 4.0, 8.0];
const VALUES: [f64; 5] = [3.1, 2.2, 1.0, 1.0, 1.0];

/// `level - exp(rate) * time`, with an effect on each, and the last three rows below one.
fn decline() -> (Model, Rows) {
    let steps = [
        (Operation::Exp, [1; 3]),
        (Operation::Multiply, [3, 2, 3]),
        (Operation::Subtract, [0, 4, 0]),
    ];
    let model = Model {
        expression: Expression {
            n_inputs: 3,
            constants: Vec::new(),
            steps: steps
                .map(|(operation, operands)| Step {
                    operation,
                    operands,
                })
                .to_vec(),
        },
        is_linked: vec![false, true],
        owners: vec![0, 1],
        random: vec![0, 1],
        is_correlated: false,
    };
    let bound = |row: usize| {
        Interval::new(
            if row < 2 {
                VALUES[row]
            } else {
                f64::NEG_INFINITY
            },
            VALUES[row],
        )
    };
    let rows = Rows {
        bounds: (0..5).map(bound).collect(),
        design: Matrix::ones(5, 2),
        offsets: Matrix::zeros(5, 2),
        covariates: Matrix::from_fn(5, 1, |row, _| TIMES[row]),
        blocks: vec![Block {
            rows: 0..5,
            doses: Vec::new(),
        }],
    };
    (model, rows)
}

/// The log-likelihood on a fine grid, at the coefficients and the logs of the three sds.
fn on_grid(x: &[f64]) -> f64 {
    let (step, sigma) = (0.02, x[4].exp());
    let scores = || (-300..=300).map(|k| step * f64::from(k));
    let density = |a: f64, b: f64| {
        let (level, rate) = (x[0] + x[2].exp() * a, (x[1] + x[3].exp() * b).exp());
        let of_row = |row: usize| match (VALUES[row] - level + rate * TIMES[row]) / sigma {
            error if row < 2 => log_pdf(error) - x[4],
            error => log_cdf(error),
        };
        (log_pdf(a) + log_pdf(b) + (0..5).map(of_row).sum::<f64>()).exp()
    };
    (scores()
        .flat_map(|a| scores().map(move |b| density(a, b)))
        .sum::<f64>()
        * step
        * step)
        .ln()
}

#[test]
fn a_lopsided_subject_has_the_value_and_slopes_of_a_fine_grid() {
    let ((model, rows), control) = (decline(), Control::default());
    let problem = Problem::new(
        (&model, &rows, &control),
        &[0.0; 2],
        (&[1.0; 2], 1.0),
        &[None; 3],
    )
    .unwrap();
    let x = [2.5, -0.3, -0.2, 0.0, -1.2];
    let mut exact = problem.likelihood().refined().unwrap();
    let (found, report) = (
        exact.evaluate(&x, Wanted::Slopes).unwrap(),
        exact.log_likelihood(&x).unwrap(),
    );
    assert!((report.value - on_grid(&x)).abs() < 4.0 * report.se && report.se < 0.005);
    for (k, slope) in found.slope.iter().enumerate() {
        let moved = |step: f64| on_grid(&[&x[..k], &[x[k] + step], &x[k + 1..]].concat());
        assert!(
            (slope - (moved(1e-4) - moved(-1e-4)) / 2e-4).abs() < 0.01,
            "{k}"
        );
    }
}

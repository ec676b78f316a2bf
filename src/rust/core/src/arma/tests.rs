//! The filters against dense matrices. An integrated series is a stationary one summed from zero,
//! plus levels, which generalised least squares removes.

use super::polynomial::{autocovariances, continuation, impulse_response};
use super::*;
use crate::covariance::marked;
use crate::linalg::{Cholesky, column_mut, pick_rows, product};
use crate::random::stream;

const SPAN: usize = 40;
const NOISE: f64 = 0.3;

fn cases() -> Vec<(Orders, Vec<f64>)> {
    let orders = |plain, seasonal, period| Orders {
        plain,
        seasonal,
        period,
    };
    vec![
        (
            orders([1, 0, 1], [1, 0, 1], 4),
            vec![0.6, 0.3, 0.5, -0.4, 1.2],
        ),
        (orders([0, 1, 0], [0, 0, 0], 1), vec![0.8]),
        (orders([2, 2, 0], [0, 0, 0], 1), vec![0.5, -0.3, 0.8]),
        (orders([0, 1, 1], [0, 1, 1], 3), vec![-0.4, -0.6, 1.1]),
        (orders([1, 0, 0], [1, 1, 0], 5), vec![0.7, -0.3, 0.9]),
    ]
}

/// Rows with gaps and a replicate from the start, and then targets before, among and after them.
fn shape(orders: Orders) -> (ArmaShape, usize) {
    let mut periods: Vec<f64> = (2..34)
        .filter(|t| ![3, 6, 7, 20].contains(t))
        .map(f64::from)
        .collect();
    periods.insert(1, 4.0);
    let n_rows = periods.len();
    periods.extend([39.0, 0.0, 3.0, 4.0, 7.0, 20.0, 34.0]);
    let series = vec![Some(0); periods.len()];
    (
        ArmaShape {
            orders,
            periods,
            series,
            suggestion: None,
        },
        n_rows,
    )
}

/// The covariance of the points from levels of zero, and a basis of the levels.
fn dense(shape: &ArmaShape, parameters: &[f64]) -> (Matrix, Matrix) {
    let (ar, ma) = shape.orders.expand(parameters).unwrap();
    let (differences, sigma) = (shape.orders.differences(), parameters[parameters.len() - 1]);
    let (covariances, sums) = (
        autocovariances(&ar, &ma, SPAN).unwrap(),
        impulse_response(&differences, &[], SPAN),
    );
    let period = |i: usize| shape.periods[i] as usize;
    let stationary = Matrix::from_fn(SPAN, SPAN, |i, j| {
        sigma * sigma * covariances[i.abs_diff(j)]
    });
    let summing = Matrix::from_fn(shape.periods.len(), SPAN, |i, j| {
        period(i).checked_sub(j).map_or(0.0, |lag| sums[lag])
    });
    let level = |i: usize, j: usize| {
        let mut values: Vec<f64> = (0..differences.len()).map(|k| f64::from(k == j)).collect();
        (0..SPAN).for_each(|_| values.push(continuation(&differences, &values)));
        values[period(i)]
    };
    (
        &summing * stationary * summing.transpose(),
        Matrix::from_fn(shape.periods.len(), differences.len(), level),
    )
}

/// `W` at the first points, which have this `noise`, and the log determinant up to a constant.
fn dense_precision((covariance, levels): &(Matrix, Matrix), noise: &[f64]) -> (Matrix, f64) {
    let n = noise.len();
    let factor = Cholesky::with_diagonal(covariance.submatrix(0, 0, n, n), noise).unwrap();
    let pulled = factor.inverse() * levels.subrows(0, n);
    let information =
        Cholesky::new(product(pulled.transpose(), levels.subrows(0, n)).as_ref()).unwrap();
    let precision = factor.inverse() - &pulled * information.inverse() * pulled.transpose();
    (precision, factor.log_det() + information.log_det())
}

fn assert_close(found: f64, expected: f64) {
    assert!(
        (found - expected).abs() < 1e-7 * (1.0 + expected.abs()),
        "{found} is not {expected}"
    );
}

fn values(n: usize) -> Vec<f64> {
    (0..n).map(|i| 3.0 + (1.7 * i as f64).sin()).collect()
}

#[test]
fn the_factor_is_the_limit_of_a_flat_prior() {
    for (orders, parameters) in cases() {
        let (shape, n) = shape(orders);
        let (form, matrices) = (
            shape.form(&parameters, 1.0).unwrap(),
            dense(&shape, &parameters),
        );
        let uncertain: Vec<bool> = (0..n).map(|row| row % 10 != 4).collect();
        let covariance = form
            .series(&(0..n).collect::<Vec<_>>(), 1.0, &[NOISE], &uncertain)
            .unwrap();
        let extra: Vec<f64> = uncertain.iter().map(|&is| f64::from(is) * 0.7).collect();
        let (factor, plain) = (
            covariance.factor(&extra).unwrap(),
            covariance.factor(&vec![0.0; n]).unwrap(),
        );
        let (expected, log_det) = dense_precision(
            &matrices,
            &extra.iter().map(|x| x + NOISE).collect::<Vec<_>>(),
        );
        assert_close(
            factor.log_det() - plain.log_det(),
            log_det - dense_precision(&matrices, &vec![NOISE; n]).1,
        );

        let mut solved = values(n);
        factor.solve(column_mut(&mut solved));
        let wanted = crate::linalg::apply(expected.as_ref(), &values(n));
        solved
            .iter()
            .zip(&wanted)
            .for_each(|(a, b)| assert_close(*a, *b));
        assert_close(
            factor.quadratic(&values(n)),
            crate::linalg::dot(&wanted, &values(n)),
        );

        let (rows, block) = (marked(&uncertain), factor.precision().to_dense());
        for (i, diagonal) in factor.precision_diagonal().into_iter().enumerate() {
            assert_close(diagonal, expected[(rows[i], rows[i])]);
            (0..rows.len()).for_each(|j| assert_close(block[(i, j)], expected[(rows[i], rows[j])]));
        }
    }
}

#[test]
fn targets_anywhere_match_universal_kriging() {
    for (orders, parameters) in cases() {
        let (shape, n) = shape(orders);
        let (covariance, levels) = dense(&shape, &parameters);
        let (rows, targets): (Vec<usize>, Vec<usize>) =
            ((0..n).collect(), (n..shape.periods.len()).collect());
        let form = shape.form(&parameters, 1.0).unwrap();
        let predictor = form
            .series_predictor(&rows, &targets, 1.0, &[NOISE])
            .unwrap();
        let (means, variances) = (
            predictor.krige(crate::linalg::column(&values(n))),
            predictor.variances(),
        );
        for (index, &target) in targets.iter().enumerate() {
            let points = [&rows[..], &[target]].concat();
            let square = pick_rows(pick_rows(covariance.as_ref(), &points).transpose(), &points);
            let noise = [vec![NOISE; n], vec![0.0]].concat();
            let precision =
                dense_precision(&(square, pick_rows(levels.as_ref(), &points)), &noise).0;
            let pull = crate::linalg::dot(&precision.col_as_slice(n)[..n], &values(n));
            assert_close(variances[index], 1.0 / precision[(n, n)]);
            assert_close(means[(index, 0)], -pull / precision[(n, n)]);
        }
    }
}

#[test]
fn a_season_with_no_rows_cannot_be_predicted() {
    let (orders, parameters) = cases().remove(3);
    let form_of = shape(orders).0;
    let form = form_of.form(&parameters, 1.0).unwrap();
    let periods: Vec<f64> = (0..30).filter(|t| t % 3 != 1).map(f64::from).collect();
    assert!(form.predictor(&periods, &[30.0], 0.0).is_ok());
    assert!(matches!(
        form.predictor(&periods, &[31.0], 0.0),
        Err(Error::Input(_))
    ));
}

#[test]
fn draws_have_standard_innovations() {
    for (orders, parameters) in cases() {
        let periods: Vec<f64> = (0..4000).filter(|t| t % 7 != 3).map(f64::from).collect();
        let (points, series): (Vec<usize>, _) =
            ((0..periods.len()).collect(), vec![Some(0); periods.len()]);
        let shape = ArmaShape {
            orders,
            periods,
            series,
            suggestion: None,
        };
        let form = shape.form(&parameters, 1.0).unwrap();
        let draws = form.draw(&points, 2, &mut stream(1, 0)).unwrap().unwrap();
        let found = form.innovations(draws.col_as_slice(1), 0.0).unwrap();
        let mut innovations: Vec<f64> = found.into_iter().map(|own| own.0).collect();
        innovations.retain(|x| !x.is_nan());
        assert_eq!(innovations.len(), points.len() - orders.differences().len());
        assert!((crate::diagnostics::variance(&innovations) - 1.0).abs() < 0.08);
    }
}

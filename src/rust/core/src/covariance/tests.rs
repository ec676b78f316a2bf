//! Every structure against the plain inverse of its dense matrix.

use super::*;
use crate::linalg::{Cholesky, apply, column, flatten, product};
use crate::random::{gaussian_matrix, stream, uniform};
use crate::runtime::Control;

pub const N: usize = 70;

fn times() -> Vec<f64> {
    let mut random = stream(3, 0);
    let mut times: Vec<f64> = (0..N).map(|_| 20.0 * uniform(&mut random)).collect();
    times[1] = times[0];
    times.sort_by(f64::total_cmp);
    times
}

pub fn uncertain() -> Vec<bool> {
    (0..N)
        .map(|i| i % 7 == 2 || (20..55).contains(&i))
        .collect()
}

/// A Matern 3/2 kernel of unit rate, plus a damped wave.
fn dynamics() -> Dynamics {
    Dynamics::decay(1.0, &[1.0, 1.0]).plus(Dynamics::wave(0.3, 2.0, 0.5, 0.0))
}

fn kernel_matrix(rows: &[f64], columns: &[f64]) -> Matrix {
    let entry = |d: f64| (1.0 + d) * (-d).exp() + 0.5 * (-0.3 * d).exp() * (2.0 * d).cos();
    Matrix::from_fn(rows.len(), columns.len(), |i, j| {
        entry((rows[i] - columns[j]).abs())
    })
}

fn with_noise(mut matrix: Matrix) -> Matrix {
    (0..matrix.nrows()).for_each(|i| matrix[(i, i)] += 0.3);
    matrix
}

pub fn assert_close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(actual.len(), expected.len());
    for (a, e) in actual.iter().zip(expected) {
        assert!((a - e).abs() < tolerance, "{a} is not {e}");
    }
}

pub fn assert_matches(covariance: &dyn Covariance, matrix: &Matrix, tolerance: f64) {
    let rows = marked(&uncertain());
    let mut extra = vec![0.0; N];
    rows.iter().for_each(|&i| extra[i] = 0.1 + i as f64 / 10.0);
    let oracle = Cholesky::with_diagonal(matrix.as_ref(), &extra).unwrap();
    let (factor, inverse) = (covariance.factor(&extra).unwrap(), oracle.inverse());
    assert_close(&[factor.log_det()], &[oracle.log_det()], 20.0 * tolerance);

    let x = flatten(gaussian_matrix(N, 1, &mut stream(4, 0)).as_ref());
    let (mut solved, expected) = (x.clone(), apply(inverse.as_ref(), &x));
    factor.solve(column_mut(&mut solved));
    assert_close(&solved, &expected, tolerance);
    assert_close(
        &[factor.quadratic(&x)],
        &[dot(&x, &expected)],
        20.0 * tolerance,
    );

    let many = gaussian_matrix(19, N, &mut stream(5, 0));
    let (mut solved, expected) = (many.clone(), product(many.as_ref(), inverse.as_ref()));
    factor.solve_rows(many.as_ref(), solved.as_mut());
    assert_close(
        &flatten(solved.as_ref()),
        &flatten(expected.as_ref()),
        2.0 * tolerance,
    );
    let squares = product(expected.as_ref(), many.transpose());
    let squares: Vec<f64> = (0..many.nrows()).map(|i| squares[(i, i)]).collect();
    assert_close(
        &factor.quadratics(many.as_ref()),
        &squares,
        20.0 * tolerance,
    );

    let block = Matrix::from_fn(rows.len(), rows.len(), |i, j| inverse[(rows[i], rows[j])]);
    let diagonal: Vec<f64> = rows.iter().map(|&i| inverse[(i, i)]).collect();
    assert_close(&factor.precision_diagonal(), &diagonal, tolerance);
    let mut precision = factor.precision();
    assert_close(
        &flatten(precision.to_dense().as_ref()),
        &flatten(block.as_ref()),
        tolerance,
    );

    let low_rank = Matrix::from_fn(rows.len(), 2, |i, j| 0.01 * ((i + j) as f64).sin());
    precision.subtract_low_rank(low_rank.as_ref());
    let reduced = &block - product(low_rank.as_ref(), low_rank.transpose());
    let expected = Cholesky::new(reduced.as_ref()).unwrap().lower;
    let lower = precision
        .into_cholesky(&Control::default())
        .unwrap()
        .to_dense();
    for j in 0..rows.len() {
        assert_close(
            &lower.col_as_slice(j)[j..],
            &expected.col_as_slice(j)[j..],
            tolerance,
        );
    }
}

#[test]
fn dense_and_markov_match() {
    let matrix = with_noise(kernel_matrix(&times(), &times()));
    assert_matches(
        &Dense::new(matrix.as_ref(), &uncertain()).unwrap(),
        &matrix,
        1e-11,
    );
    assert_matches(
        &Markov::new(&dynamics(), &times(), &[0.3], &uncertain()),
        &matrix,
        1e-11,
    );
}

#[test]
fn markov_prediction_matches_the_textbook_formulas() {
    let (targets, x) = ([25.0, times()[5], -1.0, 7.3, 7.3], times());
    let predictor = MarkovPredictor::new(&dynamics(), &x, &targets, (&[0.3], 0.1)).unwrap();
    let cross = kernel_matrix(&x, &targets);
    let mut weights = cross.clone();
    Cholesky::new(with_noise(kernel_matrix(&x, &x)).as_ref())
        .unwrap()
        .solve(weights.as_mut());
    assert_close(
        predictor.krige(column(&x)).col_as_slice(0),
        &apply(weights.transpose(), &x),
        1e-10,
    );
    let left = |j: usize| 1.6 - dot(cross.col_as_slice(j), weights.col_as_slice(j));
    assert_close(
        &predictor.variances(),
        &(0..5).map(left).collect::<Vec<f64>>(),
        1e-11,
    );
}

#[test]
fn features_add_to_and_subtract_from_any_blocks() {
    let (times, ranges) = (times(), [0..1, 1..8, 8..20, 20..40, 40..N]);
    let block = |rows: &std::ops::Range<usize>| {
        with_noise(kernel_matrix(&times[rows.clone()], &times[rows.clone()]))
    };
    let mut features = gaussian_matrix(7, N, &mut stream(5, 0));
    features
        .subrows_mut(4, 3)
        .col_iter_mut()
        .flat_map(|c| c.iter_mut())
        .for_each(|x| *x *= 0.04);
    let mut matrix = features.subrows(0, 4).transpose() * features.subrows(0, 4);
    matrix -= features.subrows(4, 3).transpose() * features.subrows(4, 3);
    for rows in &ranges {
        let mut own = matrix.submatrix_mut(rows.start, rows.start, rows.len(), rows.len());
        own += block(rows);
    }
    let series = |index: usize| -> Result<Box<dyn Covariance>> {
        let rows = ranges[index].clone();
        Ok(Box::new(Markov::new(
            &dynamics(),
            &times[rows.clone()],
            &[0.3],
            &uncertain()[rows],
        )))
    };
    let bases: [Box<dyn Covariance>; 2] = [
        Box::new(Blocks::new(ranges.iter().map(block), &uncertain())),
        Box::new(Independent::new(&ranges, series).unwrap()),
    ];
    for base in bases {
        let whole = LowRank {
            base,
            features: features.clone(),
            n_added: 4,
            uncertain: marked(&uncertain()),
        };
        assert_matches(&whole, &matrix, 1e-10);
    }
}

#[test]
fn a_block_that_is_mostly_certain_has_the_plain_inverse() {
    let matrix = with_noise(kernel_matrix(&times(), &times()));
    let is_uncertain: Vec<bool> = (0..N).map(|i| i % 3 == 1).collect();
    let blocks = Blocks::new([matrix.clone()].into_iter(), &is_uncertain);
    for size in [1e-9, 0.5, 1e6] {
        let extra: Vec<f64> = is_uncertain
            .iter()
            .map(|&own| f64::from(own) * size)
            .collect();
        let oracle = Cholesky::with_diagonal(matrix.as_ref(), &extra).unwrap();
        let factor = blocks.factorise(&extra).unwrap();
        assert_close(&[factor.log_det()], &[oracle.log_det()], 1e-10);
        let inverse = flatten(oracle.inverse().as_ref());
        assert_close(&flatten(factor.block(0).1), &inverse, 1e-11);
    }
}

#[test]
fn stairs_have_the_products_of_their_full_matrix() {
    let (rank, size, n_added, random) = (150, 260, 131, &mut stream(6, 0));
    let mut matrix = gaussian_matrix(rank, size, random) * 0.1;
    (120..size).for_each(|j| matrix.col_as_slice_mut(j)[..j - 120].fill(0.0));
    let (stairs, right) = (
        Stairs::new(matrix.clone()),
        gaussian_matrix(size, size, random),
    );
    let check = |found: &Matrix, expected: &Matrix| {
        assert_close(&flatten(found.as_ref()), &flatten(expected.as_ref()), 1e-10);
    };
    check(&stairs.times(&right), &(&matrix * &right));

    let gram = with_noise(&matrix * matrix.transpose());
    let root = Cholesky::new(with_noise(stairs.lower_after(&matrix)).as_ref()).unwrap();
    check(&(&root.lower * root.lower.transpose()), &gram);
    let whitened = root.inverse_factor() * &matrix;
    let (added, subtracted) = whitened.split_at_row(n_added);
    let expected = added.transpose() * added - subtracted.transpose() * subtracted;
    check(&stairs.whitened(&root).signed_products(n_added), &expected);
}

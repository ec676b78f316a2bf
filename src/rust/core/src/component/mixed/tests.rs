//! Each shape against its closed form and finite differences, and each layout against its matrix.

use super::*;
use crate::component::{Component, Composite, Noise, Shape};
use crate::covariance::tests::{N, assert_close, assert_matches, uncertain};
use crate::interval::Interval;
use crate::latent::{Data, Model};
use crate::linalg::{Cholesky, Matrix};
use crate::random::{gaussian_matrix, stream};

const SIZE: usize = 4;
const SCALE: f64 = 1.3;
const PATTERNS: [Pattern; 5] = [
    Pattern::Unstructured,
    Pattern::Compound,
    Pattern::Autoregressive,
    Pattern::Toeplitz,
    Pattern::Antedependent,
];

fn visits(pattern: Pattern, is_heterogeneous: bool) -> Visits {
    let table = Table {
        size: SIZE,
        pattern,
        is_heterogeneous,
    };
    let visits = (0..N).map(|row| row % SIZE).collect();
    let units = vec![1.0; table.n_sds()];
    Visits {
        table,
        visits,
        units,
    }
}

fn effects(size: usize, is_correlated: bool) -> Effects {
    let design = gaussian_matrix(N, size, &mut stream(1, 0));
    Effects::new(design.as_ref(), N, is_correlated)
}

fn shapes() -> Vec<Box<dyn Shape>> {
    let places = gaussian_matrix(N, 2, &mut stream(2, 0));
    let mut shapes: Vec<Box<dyn Shape>> = vec![
        Box::new(effects(SIZE, true)),
        Box::new(effects(SIZE, false)),
        Box::new(Distance::new(places.as_ref(), &[Some(0); N])),
    ];
    for pattern in PATTERNS {
        shapes.push(Box::new(visits(pattern, true)));
        if pattern != Pattern::Unstructured {
            shapes.push(Box::new(visits(pattern, false)));
        }
    }
    shapes
}

/// Parameters at a random point of the shape's space.
fn somewhere(shape: &dyn Shape, fixed: &[Option<f64>]) -> Vec<f64> {
    let bounds = [0.0, 1.0, 3.0].map(Interval::point);
    let data = Data::new(&bounds, Matrix::zeros(3, 0).as_ref()).unwrap();
    let space = shape.space(fixed, &data);
    let point = gaussian_matrix(space.free().len(), 1, &mut stream(3, 0)) * 0.5;
    space.parameters(point.col_as_slice(0))
}

fn matrix(shape: &dyn Shape, parameters: &[f64], scale: f64) -> Matrix {
    let (points, mut matrix) = ([0, 1, 2, 3], Matrix::zeros(SIZE, SIZE));
    let form = shape.at(parameters, scale).unwrap();
    form.add_covariance(&points, &points, 1.0, matrix.as_mut());
    matrix
}

#[test]
fn each_pattern_has_its_closed_form() {
    let cases: [(&[f64], f64); 5] = [
        (&[0.1, 0.2, 0.3, 0.15, 0.25, 0.35], 0.25),
        (&[0.3], 0.3),
        (&[-0.5], 0.25),
        (&[0.5, 0.4, 0.1], 0.4),
        (&[0.5, 0.4, 0.1], 0.04),
    ];
    for (pattern, (own, expected)) in PATTERNS.into_iter().zip(cases) {
        let parameters = [&[1.0, 2.0, 3.0, 4.0], own].concat();
        let entry = matrix(&visits(pattern, true), &parameters, 1.0)[(1, 3)];
        assert_close(&[entry], &[8.0 * expected], 1e-12);
    }
}

#[test]
fn each_shape_has_the_slopes_of_finite_differences() {
    let (points, weights) = ([0, 1, 2, 3], gaussian_matrix(SIZE, SIZE, &mut stream(4, 0)));
    for shape in shapes() {
        let centre = somewhere(&*shape, &vec![None; shape.n_parameters()]);
        let sum = |index: usize, step: f64| -> f64 {
            let mut moved = centre.clone();
            moved[index] += step;
            let own = matrix(&*shape, &moved, SCALE);
            let entries = (0..SIZE * SIZE).map(|k| (k / SIZE, k % SIZE));
            entries.map(|at| own[at] * weights[at]).sum()
        };
        let slope = |index: usize| (sum(index, 1e-6) - sum(index, -1e-6)) / 2e-6;
        let form = shape.at(&centre, SCALE).unwrap();
        let mut tally = vec![0.0; form.tally_size()];
        form.gather(&points, &points, weights.as_ref(), 1.0, &mut tally);
        let expected: Vec<f64> = (0..centre.len()).map(slope).collect();
        assert_close(&form.slopes(&tally), &expected, 1e-6);
    }
}

#[test]
fn each_space_keeps_fixed_values_and_stays_positive_definite() {
    for shape in shapes() {
        let mut fixed = vec![None; shape.n_parameters()];
        for last in [None, Some(0.2)] {
            *fixed.last_mut().unwrap() = last;
            let parameters = somewhere(&*shape, &fixed);
            assert!(last.is_none() || parameters.last().copied() == last);
            assert!(Cholesky::new(matrix(&*shape, &parameters, 1.0).as_ref()).is_ok());
        }
    }
}

#[test]
fn nested_and_crossed_layouts_match_their_matrix() {
    let levels = |level: fn(usize) -> usize| (0..N).map(|row| Some(level(row))).collect();
    let outer: [fn(usize) -> usize; 2] = [|row| row / (4 * SIZE), |row| row % 5];
    for (pattern, outer) in PATTERNS.into_iter().flat_map(|p| outer.map(|o| (p, o))) {
        let components = vec![
            Component::shared(effects(2, true), levels(outer)),
            Component::shared(visits(pattern, true), levels(|row| row / SIZE)),
            Component::noise(Noise::new(0.5), N, 0, false),
        ];
        let model = Composite::new(components, N, 0, 0);
        assert!(model.has_features());
        let parameter = |k: usize| 0.2 + 0.02 * (k % 5) as f64;
        let parameters: Vec<f64> = (0..model.n_parameters()).map(parameter).collect();
        let rows: Vec<usize> = (0..N).collect();
        let dense = model.at(&parameters, SCALE).unwrap().block(&rows);
        let covariance = model.covariance(&parameters, SCALE, &uncertain()).unwrap();
        assert_matches(&*covariance, &dense, 1e-8);
    }
}

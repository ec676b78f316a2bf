//! Boxes whose answers have a closed form, or reduce to one integral.

use super::{BoxedNormal, Points, Sampling, SmallBox};
use crate::covariance::tests::assert_close;
use crate::interval::Interval;
use crate::linalg::{Cholesky, Matrix, flatten};
use crate::normal::{log_pdf, truncated_moments};
use crate::runtime::Control;

const INF: f64 = f64::INFINITY;
const CORRELATION: f64 = 0.7;
const SIDES: [(f64, f64); 5] = [
    (-INF, -1.0),
    (-INF, 0.5),
    (-2.0, -0.5),
    (-INF, -2.5),
    (-1.5, INF),
];

fn equicorrelated(size: usize, correlation: f64) -> Matrix {
    Matrix::from_fn(size, size, |i, j| if i == j { 1.0 } else { correlation })
}

fn bounds() -> Vec<Interval> {
    SIDES.map(|(a, b)| Interval::new(a, b)).to_vec()
}

/// The log probability, the means, and the covariance of the first two coordinates. Given their
/// common factor, the coordinates are independent.
fn by_quadrature() -> (f64, Vec<f64>, f64) {
    let (step, sd) = (0.01, (1.0 - CORRELATION).sqrt());
    let (mut mass, mut sums, mut cross) = (0.0, vec![0.0; SIDES.len()], 0.0);
    for factor in (-800..800).map(|i| step * f64::from(i)) {
        let centre = CORRELATION.sqrt() * factor;
        let own = SIDES.map(|(a, b)| truncated_moments((a - centre) / sd, (b - centre) / sd));
        let log_mass: f64 = own.iter().map(|side| side.log_probability).sum();
        let weight = step * (log_pdf(factor) + log_mass).exp();
        let means = own.map(|side| centre + sd * side.mean);
        mass += weight;
        cross += weight * means[0] * means[1];
        crate::linalg::add_multiple(&mut sums, weight, &means);
    }
    let means: Vec<f64> = sums.iter().map(|sum| sum / mass).collect();
    let covariance = cross / mass - means[0] * means[1];
    (mass.ln(), means, covariance)
}

fn boxed(bounds: &[Interval], correlation: f64) -> BoxedNormal {
    let (mean, covariance) = (
        vec![0.0; bounds.len()],
        equicorrelated(bounds.len(), correlation),
    );
    BoxedNormal::new(bounds, &mean, covariance.as_ref(), &Control::default()).unwrap()
}

#[test]
fn a_small_box_matches_quadrature() {
    let (log_probability, means, covariance) = by_quadrature();
    let factor = Cholesky::new(equicorrelated(SIDES.len(), CORRELATION).as_ref()).unwrap();
    let (mut small, points) = (SmallBox::default(), &Points::new(4096, SIDES.len()));
    let precision = flatten(factor.inverse().as_ref());
    small.set(SIDES.len(), precision.into_iter()).unwrap();
    for (sampling, tolerance) in [(None, 0.03), (Some(Sampling { points, seed: 1 }), 0.003)] {
        assert_close(
            &[small.solve(&bounds(), sampling)],
            &[log_probability],
            tolerance,
        );
        assert_close(&small.mean, &means, tolerance);
        assert_close(&[small.covariance[1]], &[covariance], tolerance);
    }
}

#[test]
fn probabilities_match_quadrature_and_the_orthant_formula() {
    // With correlation one half, each order of the coordinates and their common part is as likely.
    let orthant = boxed(&[Interval::new(0.0, INF); 30], 0.5);
    let cases = [
        (orthant, -31_f64.ln()),
        (boxed(&bounds(), CORRELATION), by_quadrature().0),
    ];
    for (normal, expected) in cases {
        let found = normal.log_probability(1e-3, 1 << 20, 1, &Control::default());
        assert_close(&[found.unwrap().value], &[expected], 5e-3);
    }
}

#[test]
fn draws_stay_inside_and_have_the_means_of_quadrature() {
    let (bounds, control) = (bounds(), Control::default());
    let draws = boxed(&bounds, CORRELATION)
        .draw(20_000, 1, &control)
        .unwrap()
        .values;
    for (k, expected) in by_quadrature().1.into_iter().enumerate() {
        let own = draws.col_as_slice(k);
        assert!(own.iter().all(|&x| (bounds[k].clamp(x) - x).abs() < 1e-9));
        assert_close(&[crate::diagnostics::mean(own)], &[expected], 0.02);
    }
}

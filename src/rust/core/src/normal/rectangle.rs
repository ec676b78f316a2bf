//! The probability and moments of a standard bivariate normal in a rectangle, by quadrature.
//!
//! The sum and the difference of the two coordinates are independent. Given the one with the
//! smaller variance, the other lies in an interval whose ends move no faster than it does. The
//! integrand is then log-concave, and smooth between two kinks, however high the correlation.

use super::{log_pdf, truncated_moments};
use crate::interval::Interval;
use crate::optimise::golden_maximum;

/// The positive nodes of Gauss and Legendre's rule of eight points, with their weights.
const RULE: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];
/// The panels stop where the log of the integrand has fallen this far.
const FALL: f64 = 25.0;

/// Sums of one, of the coordinates, and of their squares and their product.
#[derive(Clone, Copy, Default)]
pub struct PairSums {
    pub count: f64,
    pub first: [f64; 2],
    pub squares: [f64; 2],
    pub product: f64,
}

impl PairSums {
    /// Adds `weight` pairs of independent values with these means and variances.
    pub fn add(&mut self, weight: f64, means: [f64; 2], variances: [f64; 2]) {
        self.count += weight;
        self.product += weight * means[0] * means[1];
        for k in 0..2 {
            self.first[k] += weight * means[k];
            self.squares[k] += weight * (means[k] * means[k] + variances[k]);
        }
    }

    /// Adds `weight` times the sums of `map` times the pairs of `other`.
    pub fn add_mapped(&mut self, weight: f64, other: &Self, map: [[f64; 2]; 2]) {
        let cross = |a: [f64; 2], b: [f64; 2]| {
            a[0] * b[0] * other.squares[0]
                + a[1] * b[1] * other.squares[1]
                + (a[0] * b[1] + a[1] * b[0]) * other.product
        };
        self.count += weight * other.count;
        self.product += weight * cross(map[0], map[1]);
        for (k, row) in map.into_iter().enumerate() {
            self.first[k] += weight * (row[0] * other.first[0] + row[1] * other.first[1]);
            self.squares[k] += weight * cross(row, row);
        }
    }
}

/// The log probability of the rectangle with these `sides`. It adds `weight` times the moments
/// within the rectangle to `sums`.
pub fn rectangle(sides: [Interval; 2], correlation: f64, weight: f64, sums: &mut PairSums) -> f64 {
    // The coordinates are `wide u + narrow v` and `sign (wide u - narrow v)`.
    let sign = 1.0_f64.copysign(correlation);
    let (a, b) = (sides[0], sides[1].standardise(0.0, sign));
    let [wide, narrow] = [1.0, -1.0].map(|own| (0.5 + own * 0.5 * correlation.abs()).sqrt());
    let given = |v: f64| {
        let lower = (a.lower - narrow * v).max(b.lower + narrow * v) / wide;
        let upper = (a.upper - narrow * v).min(b.upper + narrow * v) / wide;
        (lower < upper).then(|| truncated_moments(lower, upper))
    };
    let height = |v: f64| given(v).map_or(f64::MIN, |own| own.log_probability + log_pdf(v));
    let meeting = |first: f64, second: f64| 0.5 * (first - second) / narrow;
    let support = (meeting(a.lower, b.upper), meeting(a.upper, b.lower));
    let kinks = [meeting(a.lower, b.lower), meeting(a.upper, b.upper)];

    // The peak lies no further out than the rectangle's point nearest to the origin, and a little.
    let (x, y) = (a.clamp(0.0), b.clamp(0.0));
    let nearest = [(x, b.clamp(x)), (a.clamp(y), y)]
        .map(|(x, y)| (0.5 * (x + y) / wide).hypot(meeting(x, y)));
    let distance = nearest[0].min(nearest[1]) + 2.0;
    let range = (support.0.max(-distance), support.1.min(distance));
    let finest = distance.recip().min(0.25 * (range.1 - range.0));
    let (peak, top) = golden_maximum(range, finest, height);

    let mut own = PairSums::default();
    for (side, end) in [(-1.0, support.0), (1.0, support.1)] {
        let (mut from, mut width) = (peak, 2.0 * finest);
        while side * (end - from) > 0.0 && height(from) > top - FALL {
            let stops = kinks.iter().chain([&end]).map(|stop| side * (stop - from));
            let step = stops.filter(|&gap| gap > 1e-12).fold(width, f64::min);
            for (node, share) in RULE.iter().flat_map(|&(x, w)| [(x, w), (-x, w)]) {
                let v = from + side * 0.5 * step * (1.0 + node);
                if let Some(u) = given(v) {
                    let density = (u.log_probability + log_pdf(v) - top).exp();
                    own.add(0.5 * step * share * density, [u.mean, v], [u.variance, 0.0]);
                }
            }
            (from, width) = (from + side * step, width + step);
        }
    }
    let map = [[wide, narrow], [sign * wide, -sign * narrow]];
    sums.add_mapped(weight / own.count, &own, map);
    top + own.count.ln()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::normal::log_interval;
    use std::f64::consts::{PI, TAU};

    fn below(limit: f64) -> Interval {
        Interval::new(f64::NEG_INFINITY, limit)
    }

    #[test]
    fn a_quadrant_has_sheppards_probability_and_its_mean() {
        for correlation in [-0.9999, -0.6, 0.0, 0.3, 0.95, 0.99999_f64] {
            let mut sums = PairSums::default();
            let found = rectangle([below(0.0); 2], correlation, 1.0, &mut sums).exp();
            let exact = 0.25 + correlation.asin() / TAU;
            assert!((found / exact - 1.0).abs() < 1e-7, "{correlation}");
            let mean = -(1.0 + correlation) / (2.0 * (2.0 * PI).sqrt() * exact);
            assert!((sums.first[1] - mean).abs() < 1e-6, "{correlation}");
        }
    }

    #[test]
    fn far_and_narrow_rectangles_match_a_fine_sum() {
        let sides = [
            (-9.0, -6.0),
            (-9.0, 1.0),
            (0.5, 0.51),
            (2.0, 9.0),
            (-1.0, 0.2),
        ];
        for (a, b) in sides.iter().flat_map(|&a| sides.map(|b| (a, b))) {
            for correlation in [-0.8, 0.1, 0.9_f64] {
                let (sd, step) = ((1.0 - correlation.powi(2)).sqrt(), (a.1 - a.0) / 4e4);
                let term = |index: i32| {
                    let x = a.0 + step * (f64::from(index) + 0.5);
                    let standard = |end: f64| (end - correlation * x) / sd;
                    step * (log_pdf(x) + log_interval(standard(b.0), standard(b.1))).exp()
                };
                let exact = (0..40_000).map(term).sum::<f64>().ln();
                let sides = [a, b].map(|(lower, upper)| Interval::new(lower, upper));
                let found = rectangle(sides, correlation, 1.0, &mut PairSums::default());
                assert!((found - exact).abs() < 1e-5, "{a:?} {b:?} {correlation}");
            }
        }
    }
}

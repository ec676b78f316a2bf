//! The fast counts against every pair, and the normal fit against closed forms.

use super::*;
use crate::covariance::tests::assert_close;
use crate::interval::Interval;
use crate::random::{stream, uniform};

/// Few distinct values, so that limits and exact values often meet.
fn every_kind(n: usize, seed: u64) -> Vec<Interval> {
    let mut random = stream(seed, 0);
    let row = |_| {
        let value = (8.0 * uniform(&mut random)).floor() - 3.0;
        match (5.0 * uniform(&mut random)) as usize {
            0 => Interval::new(f64::NEG_INFINITY, value),
            1 => Interval::new(value, f64::INFINITY),
            2 => Interval::new(value, value + 2.0),
            _ => Interval::point(value),
        }
    };
    (0..n).map(row).collect()
}

fn by_pairs(x: &[Interval], y: &[Interval]) -> f64 {
    let is_below = |a: Interval, b: Interval| {
        a.upper < b.lower || (a.upper == b.lower && (!a.is_point() || b.upper == f64::INFINITY))
    };
    let sign = |v: &[Interval], i: usize, j: usize| {
        f64::from(is_below(v[i], v[j])) - f64::from(is_below(v[j], v[i]))
    };
    let pairs = (0..x.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
    pairs.map(|(i, j)| sign(x, i, j) * sign(y, i, j)).sum()
}

#[test]
fn the_score_counts_every_pair_that_the_bounds_order() {
    for seed in 0..20 {
        let (x, y) = (every_kind(60, seed), every_kind(60, 100 + seed));
        assert_eq!(concordance(&x, &y).score, by_pairs(&x, &y));
    }
}

#[test]
fn the_variance_is_that_over_all_pairings() {
    let (x, y) = (every_kind(6, 3), every_kind(6, 4));
    let pairing = |mut index: usize| {
        let mut left = y.clone();
        let mut take = |size: usize| {
            let place = index % size;
            index /= size;
            left.remove(place)
        };
        (1..=6).rev().map(&mut take).collect::<Vec<_>>()
    };
    let squares = (0..720).map(|index| by_pairs(&x, &pairing(index)).powi(2));
    let expected = squares.sum::<f64>() / 720.0;
    assert!(expected > 1.0);
    assert_close(&[concordance(&x, &y).variance], &[expected], 1e-10);
}

#[test]
fn exact_values_give_the_closed_form_interval_for_the_mean() {
    let rows = [1.0, 2.0, 4.0, 9.0].map(Interval::point);
    let (variance, ratio) = (9.5_f64, 3.0_f64);
    let reach = (variance * (ratio / 4.0).exp_m1()).sqrt();
    let fit = NormalFit::new(&rows, ratio);
    let expected = [4.0, 4.0 - reach, 4.0 + reach];
    assert_close(&fit.estimate(Figure::Quantile(0.0)), &expected, 1e-6);
    assert_close(&fit.estimate(Figure::Sd)[..1], &[variance.sqrt()], 1e-6);
}

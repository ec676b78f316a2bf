//! Robust regression on order statistics, for positive values under one or more lower limits
//! (Helsel and Cohn 1988), at the plotting positions of Hirsch and Stedinger (1987).
//!
//! The logs of the detected values are regressed on their normal scores. The line fills in the
//! values under the limits, and the detected ones are kept as they are.

use super::normal_fit::mean_and_squares;
use crate::interval::Interval;
use crate::normal::quantile;
use crate::random::{stream, uniform};

/// The mean, the standard deviation, their geometric versions, and then each quantile.
pub type Summaries = Vec<f64>;

/// The summaries of the rows, and then of each of `n` resamples. A resample with fewer than two
/// distinct detected values has no line, and gives NaN.
pub fn bootstrap_by_order(rows: &[Interval], probs: &[f64], n: usize, seed: u64) -> Vec<Summaries> {
    let mut sorted = rows.to_vec();
    sorted.sort_by(|a, b| (a.upper.total_cmp(&b.upper)).then(a.lower.total_cmp(&b.lower)));
    let mut random = stream(seed, 0);
    let resample = |_| {
        let mut copies = vec![0; rows.len()];
        for _ in rows {
            copies[((uniform(&mut random) * rows.len() as f64) as usize).min(rows.len() - 1)] += 1;
        }
        let repeat = |(&row, copies)| std::iter::repeat_n(row, copies);
        let chosen: Vec<Interval> = sorted.iter().zip(copies).flat_map(repeat).collect();
        summarise(fill_in(&chosen), probs)
    };
    let own = summarise(fill_in(&sorted), probs);
    std::iter::once(own).chain((0..n).map(resample)).collect()
}

/// Each row's estimated share of the population below it. `sorted` has a limit before a detected
/// value that equals it.
fn plotting_positions(sorted: &[Interval]) -> Vec<f64> {
    let mut positions = vec![0.0; sorted.len()];
    let (mut end, mut share_below) = (sorted.len(), 1.0);
    let together = |a: &Interval, b: &Interval| a == b || (a.is_point() && b.is_point());
    for run in sorted.chunk_by(together).rev() {
        let (start, top) = (end - run.len(), share_below);
        let mut bottom = 0.0;
        if run[0].is_point() {
            share_below *= start as f64 / end as f64;
            bottom = share_below;
        }
        for (rank, position) in positions[start..end].iter_mut().enumerate() {
            *position = bottom + (top - bottom) * (rank + 1) as f64 / (run.len() + 1) as f64;
        }
        end = start;
    }
    positions
}

fn fill_in(sorted: &[Interval]) -> Vec<f64> {
    let scores = plotting_positions(sorted).into_iter().map(quantile);
    let scored: Vec<(f64, Interval)> = scores.zip(sorted.iter().copied()).collect();
    let detected = scored.iter().filter(|(_, row)| row.is_point());
    let points: Vec<(f64, f64)> = detected.map(|(z, row)| (*z, row.upper.ln())).collect();
    if points.iter().all(|point| point.1 == points[0].1) {
        return vec![f64::NAN; sorted.len()];
    }
    let (mean_score, squares) = mean_and_squares(points.iter().map(|point| point.0));
    let (mean_log, _) = mean_and_squares(points.iter().map(|point| point.1));
    let products = points.iter().map(|(z, y)| (z - mean_score) * y);
    let slope = products.sum::<f64>() / squares;
    let value = |&(score, row): &(f64, Interval)| match row.is_point() {
        true => row.upper,
        false => (mean_log + slope * (score - mean_score)).exp(),
    };
    scored.iter().map(value).collect()
}

/// The quantiles interpolate as R's do by default.
fn summarise(mut values: Vec<f64>, probs: &[f64]) -> Summaries {
    values.sort_by(f64::total_cmp);
    let last = (values.len() - 1) as f64;
    let (mean, squares) = mean_and_squares(values.iter().copied());
    let logs: Vec<f64> = values.iter().map(|x| x.ln()).collect();
    let (mean_log, log_squares) = mean_and_squares(logs.iter().copied());
    let (sd, log_sd) = ((squares / last).sqrt(), (log_squares / last).sqrt());
    let interpolate = |p: &f64| {
        let place = p * last;
        let (below, above) = (values[place as usize], values[place.ceil() as usize]);
        below + place.fract() * (above - below)
    };
    let moments = [mean, sd, mean_log.exp(), log_sd.exp()].into_iter();
    moments.chain(probs.iter().map(interpolate)).collect()
}

//! One normal distribution by maximum likelihood, and profile intervals for its figures.
//!
//! The parameters within a given likelihood ratio of the maximum form a convex region, since the
//! log-likelihood is concave in mean / sd and 1 / sd (Pratt 1981). A figure's profile interval is
//! its range over that region.

use crate::interval::Interval;
use crate::normal::truncated_moments;
use crate::optimise::{bisect, golden_maximum};

/// The log of the standard deviation is sought this far each way from that of the bounds, which a
/// remote limit can make far too large.
const REACH: f64 = 40.0;
const MOST_NEWTON_STEPS: usize = 200;
/// The range of a figure is first sought at this many standard deviations.
const GRID: usize = 8;

/// A function of the mean and the standard deviation.
#[derive(Clone, Copy)]
pub enum Figure {
    /// The mean plus this many standard deviations.
    Quantile(f64),
    Sd,
    /// The logs of the mean and the standard deviation of the exponential of the values.
    LogMeanOfExp,
    LogSdOfExp,
}

impl Figure {
    fn at(self, mean: f64, sd: f64) -> f64 {
        match self {
            Self::Quantile(score) => mean + score * sd,
            Self::Sd => sd,
            Self::LogMeanOfExp => mean + 0.5 * sd * sd,
            Self::LogSdOfExp => mean + sd * sd + 0.5 * (-(-sd * sd).exp_m1()).ln(),
        }
    }
}

/// The data in standard units, as the likelihood needs them.
struct Sample {
    n_exact: f64,
    exact_mean: f64,
    exact_squares: f64,
    /// Each distinct interval, with its number of rows.
    intervals: Vec<(Interval, f64)>,
}

impl Sample {
    fn new(rows: impl Iterator<Item = Interval>) -> Self {
        let (exact, mut censored): (Vec<_>, Vec<_>) = rows.partition(|row| row.is_point());
        censored.sort_by(|a, b| (a.lower.total_cmp(&b.lower)).then(a.upper.total_cmp(&b.upper)));
        let (exact_mean, exact_squares) = mean_and_squares(exact.iter().map(|row| row.lower));
        let runs = censored.chunk_by(|a, b| a == b);
        Self {
            n_exact: exact.len() as f64,
            exact_mean,
            exact_squares,
            intervals: runs.map(|run| (run[0], run.len() as f64)).collect(),
        }
    }

    /// The log-likelihood, with its slope and its negative curvature along the mean.
    fn evaluate(&self, mean: f64, sd: f64) -> (f64, f64, f64) {
        let (n, error) = (self.n_exact, (self.exact_mean - mean) / sd);
        let mut value = -n * sd.ln() - 0.5 * (self.exact_squares / (sd * sd) + n * error * error);
        let (mut slope, mut information) = (n * error, n);
        for &(interval, count) in &self.intervals {
            let standard = interval.standardise(mean, sd);
            let moments = truncated_moments(standard.lower, standard.upper);
            value += count * moments.log_probability;
            slope += count * moments.mean;
            information += count * (1.0 - moments.variance);
        }
        (value, slope / sd, information / (sd * sd))
    }

    /// The best mean for this standard deviation, by Newton's method inside a bracket.
    fn best_mean(&self, sd: f64) -> f64 {
        let (mut mean, mut low, mut high) = (0.0, f64::NEG_INFINITY, f64::INFINITY);
        for _ in 0..MOST_NEWTON_STEPS {
            let (_, slope, information) = self.evaluate(mean, sd);
            if (slope * sd).abs() < 1e-9 {
                break;
            }
            *(if slope > 0.0 { &mut low } else { &mut high }) = mean;
            let furthest = 1.0 + sd + mean.abs();
            let next = mean + (slope / information).clamp(-furthest, furthest);
            let is_inside = low <= next && next <= high;
            mean = if is_inside { next } else { 0.5 * (low + high) };
        }
        mean
    }

    fn profile(&self, log_sd: f64) -> f64 {
        let sd = log_sd.exp();
        self.evaluate(self.best_mean(sd), sd).0
    }

    /// The mean on this `side` of the best one at which the log-likelihood falls to `floor`.
    /// After its first step, Newton's method closes in from outside, by concavity.
    fn edge(&self, sd: f64, side: f64, floor: f64) -> f64 {
        let best = self.best_mean(sd);
        let (top, _, information) = self.evaluate(best, sd);
        if top <= floor {
            return best;
        }
        let mut mean = best + side * (2.0 * (top - floor) / information).sqrt().min(1.0 + sd);
        for _ in 0..MOST_NEWTON_STEPS {
            let (value, slope, _) = self.evaluate(mean, sd);
            if (value - floor).abs() < 1e-9 {
                break;
            }
            let furthest = (mean - best).abs();
            mean += ((floor - value) / slope).clamp(-furthest, furthest);
        }
        mean
    }
}

pub(super) fn mean_and_squares(values: impl ExactSizeIterator<Item = f64> + Clone) -> (f64, f64) {
    let mean = values.clone().sum::<f64>() / values.len().max(1) as f64;
    (mean, values.map(|x| (x - mean).powi(2)).sum())
}

pub struct NormalFit {
    sample: Sample,
    centre: f64,
    scale: f64,
    log_sd: f64,
    /// The log-likelihood on the edge of the region, and the region's range of log sd.
    floor: f64,
    log_sds: (f64, f64),
}

impl NormalFit {
    /// The maximum must exist: some row is bounded, and no one value lies in every row's bounds.
    /// `ratio` is twice the fall in the log-likelihood at the ends of an interval.
    pub fn new(rows: &[Interval], ratio: f64) -> Self {
        let (_, squares) = mean_and_squares(rows.iter().map(|row| row.representative()));
        let bounded = rows.iter().find(|row| (row.upper - row.lower).is_finite());
        let centre = bounded.map_or(0.0, |row| row.representative());
        let scale = (squares / rows.len() as f64).sqrt();
        let sample = Sample::new(rows.iter().map(|row| row.standardise(centre, scale)));
        let (log_sd, top) = golden_maximum((-REACH, REACH), 1e-8, |x| sample.profile(x));
        let floor = top - 0.5 * ratio;
        let log_sds = (
            bisect((-REACH, log_sd), |x| sample.profile(x) < floor),
            bisect((log_sd, REACH), |x| sample.profile(x) > floor),
        );
        Self {
            sample,
            centre,
            scale,
            log_sd,
            floor,
            log_sds,
        }
    }

    /// The estimate and the two ends of its interval.
    pub fn estimate(&self, figure: Figure) -> [f64; 3] {
        let sd = self.log_sd.exp();
        let estimate = self.restore(figure, self.sample.best_mean(sd), sd);
        [estimate, self.end(figure, -1.0), self.end(figure, 1.0)]
    }

    fn restore(&self, figure: Figure, mean: f64, sd: f64) -> f64 {
        figure.at(self.centre + self.scale * mean, self.scale * sd)
    }

    fn end(&self, figure: Figure, side: f64) -> f64 {
        let outwards = |log_sd: f64| {
            let sd = log_sd.exp();
            side * self.restore(figure, self.sample.edge(sd, side, self.floor), sd)
        };
        // A figure that curves in the standard deviation may have two peaks along the edge.
        let (low, high) = self.log_sds;
        let step = (high - low) / GRID as f64;
        let grid = (0..=GRID).map(|i| low + step * i as f64);
        let (peak, height) = (grid.map(|x| (x, outwards(x))))
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .expect("the grid has points");
        let around = ((peak - step).max(low), (peak + step).min(high));
        side * golden_maximum(around, 1e-4 * step, outwards).1.max(height)
    }
}

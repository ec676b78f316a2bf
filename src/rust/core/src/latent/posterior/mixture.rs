//! Means, standard deviations and quantiles of a large mixture of normals, for many targets.
//!
//! Components arrive in batches and are not kept. Those with nearly the same mean and variance are
//! merged into one with their moments, so the mixture's mean and variance stay exact.

use crate::linalg::View;
use crate::normal::{cdf, pdf, quantile, vectorise};
use crate::parallel::ParallelMap;

/// The bins of means, which span four standard deviations each side of their average.
const MEAN_BINS: usize = 32;

#[derive(Debug, Clone, Default)]
pub struct Bands {
    pub mean: Vec<f64>,
    pub sd: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// If asked for: each target's quantiles, at normal scores that are symmetric about zero.
    pub quantiles: Vec<Vec<f64>>,
}

pub struct Mixture {
    layouts: Vec<Layout>,
    n_classes: usize,
    /// For each target, class of variance and bin: the weight, first and second moments.
    sums: Vec<[f64; 3]>,
}

struct Layout {
    centre: f64,
    bins_per_unit: f64,
    /// The variances that separate the low, middle and high classes.
    cuts: [f64; 2],
}

impl Mixture {
    /// Sets the bins from a pilot: some components' means, and their variances if those differ.
    pub fn new(means: View, variances: Option<View>) -> Self {
        let layout = |target: usize| {
            let (row, count) = (means.row(target), means.ncols() as f64);
            let centre = row.sum() / count;
            let sd = (row.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / count).sqrt();
            let cuts = variances.map_or([f64::INFINITY; 2], |variances| {
                let mut sorted: Vec<f64> = variances.row(target).iter().copied().collect();
                sorted.sort_by(f64::total_cmp);
                [sorted[sorted.len() * 2 / 5], sorted[sorted.len() * 5 / 6]]
            });
            Layout {
                centre,
                bins_per_unit: MEAN_BINS as f64 / (8.0 * sd).max(1e-100),
                cuts,
            }
        };
        let n_classes = if variances.is_some() { 3 } else { 1 };
        let sums = vec![[0.0; 3]; means.nrows() * n_classes * MEAN_BINS];
        Self {
            layouts: (0..means.nrows()).map(layout).collect(),
            n_classes,
            sums,
        }
    }

    /// Adds a component for each column of `means`; they share each target's variance.
    pub fn add(&mut self, means: View, variances: &[f64], weights: &[f64]) {
        let targets = self
            .sums
            .chunks_mut(self.n_classes * MEAN_BINS)
            .zip(&self.layouts);
        let batch = (20_000 / weights.len()).max(8);
        targets
            .enumerate()
            .par_map_by(batch, |(target, (sums, layout))| {
                let variance = variances[target];
                let class = layout.cuts.iter().filter(|&&cut| variance > cut).count();
                for (mean, weight) in means.row(target).iter().zip(weights) {
                    let offset = mean - layout.centre;
                    let bin = (offset * layout.bins_per_unit + 0.5 * MEAN_BINS as f64) as usize;
                    let sum = &mut sums[class * MEAN_BINS + bin.min(MEAN_BINS - 1)];
                    sum[0] += weight;
                    sum[1] += weight * offset;
                    sum[2] += weight * (offset * offset + variance);
                }
            })
            .for_each(drop);
    }

    /// With central intervals of probability `level`.
    pub fn bands(&self, level: f64) -> Bands {
        let targets = self
            .sums
            .chunks(self.n_classes * MEAN_BINS)
            .zip(&self.layouts);
        let summarise = |(sums, layout): (&[[f64; 3]], &Layout)| {
            let merged = Merged::new(sums);
            let tail = 0.5 * (1.0 - level);
            let at = |side: f64| layout.centre + side * merged.quantile(tail, side);
            [layout.centre + merged.mean, merged.sd, at(1.0), at(-1.0)]
        };
        let rows: Vec<[f64; 4]> = targets.par_map_by(64, summarise).collect();
        let [mean, sd, lower, upper] =
            [0, 1, 2, 3].map(|k| rows.iter().map(|row| row[k]).collect());
        Bands {
            mean,
            sd,
            lower,
            upper,
            quantiles: Vec::new(),
        }
    }

    /// Each target's quantiles at the probabilities whose normal scores are `scores`.
    pub fn quantiles(&self, scores: &[f64]) -> Vec<Vec<f64>> {
        if scores.is_empty() {
            return Vec::new();
        }
        let of_target = |(sums, layout): (&[[f64; 3]], &Layout)| {
            let merged = Merged::new(sums);
            let at = |score: &f64| {
                let side = -score.signum();
                layout.centre + side * merged.quantile(cdf(-score.abs()), side)
            };
            scores.iter().map(at).collect()
        };
        let targets = self.sums.chunks(self.n_classes * MEAN_BINS);
        targets.zip(&self.layouts).par_map(of_target).collect()
    }
}

impl Bands {
    pub fn append(&mut self, other: Self) {
        self.mean.extend(other.mean);
        self.sd.extend(other.sd);
        self.lower.extend(other.lower);
        self.upper.extend(other.upper);
        self.quantiles.extend(other.quantiles);
    }

    /// The bands of `baseline + scale * value`.
    pub fn restore(mut self, baseline: &[f64], scale: f64) -> Self {
        if scale < 0.0 {
            std::mem::swap(&mut self.lower, &mut self.upper);
            self.quantiles.iter_mut().for_each(|own| own.reverse());
        }
        for (own, base) in self.quantiles.iter_mut().zip(baseline) {
            own.iter_mut().for_each(|x| *x = base + scale * *x);
        }
        for values in [&mut self.mean, &mut self.lower, &mut self.upper] {
            values
                .iter_mut()
                .zip(baseline)
                .for_each(|(x, base)| *x = base + scale * *x);
        }
        self.sd.iter_mut().for_each(|sd| *sd *= scale.abs());
        self
    }
}

/// One target's merged components.
struct Merged {
    weights: Vec<f64>,
    means: Vec<f64>,
    precisions: Vec<f64>,
    mean: f64,
    sd: f64,
}

impl Merged {
    fn new(sums: &[[f64; 3]]) -> Self {
        let [total, first, second] = [0, 1, 2].map(|k| sums.iter().map(|sum| sum[k]).sum::<f64>());
        let spread = |sum: &[f64; 3]| {
            (sum[2] / sum[0] - (sum[1] / sum[0]).powi(2))
                .max(0.0)
                .sqrt()
        };
        let sd = spread(&[total, first, second]);
        let used = || sums.iter().filter(|sum| sum[0] > 0.0);
        Self {
            weights: used().map(|sum| sum[0] / total).collect(),
            means: used().map(|sum| sum[1] / sum[0]).collect(),
            precisions: used().map(|sum| 1.0 / spread(sum).max(1e-6 * sd)).collect(),
            mean: first / total,
            sd,
        }
    }

    /// The quantile at `p` below one half of `side` times the value, by Newton's method inside
    /// Cantelli's bounds.
    fn quantile(&self, p: f64, side: f64) -> f64 {
        let (centre, n) = (side * self.mean, self.weights.len());
        let mut x = centre + self.sd * quantile(p);
        let (mut low, mut high) = (centre - self.sd / p.sqrt(), centre + self.sd);
        let mut terms = [[0.0; 3 * MEAN_BINS]; 2];
        for _ in 0..if n > 1 && self.sd > 0.0 { 80 } else { 0 } {
            let [masses, densities] = terms.each_mut().map(|terms| &mut terms[..n]);
            let (weights, means, precisions) =
                (&self.weights[..n], &self.means[..n], &self.precisions[..n]);
            vectorise(
                #[inline(always)]
                || {
                    for i in 0..n {
                        let z = (x - side * means[i]) * precisions[i];
                        (masses[i], densities[i]) =
                            (weights[i] * cdf(z), weights[i] * precisions[i] * pdf(z));
                    }
                },
            );
            let excess = masses.iter().sum::<f64>() - p;
            if excess > 0.0 {
                high = x
            } else {
                low = x
            }
            let step = excess / densities.iter().sum::<f64>();
            if step.abs() < 1e-7 * self.sd {
                return x - step;
            }
            x = if (low..high).contains(&(x - step)) {
                x - step
            } else {
                0.5 * (low + high)
            };
        }
        x
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;

    #[test]
    fn a_skewed_mixture_keeps_its_moments_and_quantiles() {
        let n = 4000;
        let exponential = |j: usize| -(((j * 1237 % n) as f64 + 0.5) / n as f64).ln();
        let means = Matrix::from_fn(2, n, |_, j| exponential(j));
        let mut mixture = Mixture::new(means.subcols(0, 32), None);
        mixture.add(means.as_ref(), &[0.5, 0.01], &vec![1.0; n]);
        let bands = mixture.bands(0.95);
        for (target, variance) in [0.5_f64, 0.01].into_iter().enumerate() {
            let below = |x: f64| {
                (0..n)
                    .map(|j| cdf((x - exponential(j)) / variance.sqrt()))
                    .sum::<f64>()
                    / n as f64
            };
            assert!((bands.mean[target] - 1.0).abs() < 1e-3);
            assert!((bands.sd[target] - (1.0 + variance).sqrt()).abs() < 2e-3);
            assert!((below(bands.lower[target]) - 0.025).abs() < 1e-3);
            assert!((below(bands.upper[target]) - 0.975).abs() < 1e-3);
            let scores = [-1.0, 0.0, 1.0];
            for (at, score) in mixture.quantiles(&scores)[target].iter().zip(scores) {
                assert!((below(*at) - cdf(score)).abs() < 5e-3);
            }
        }
    }
}

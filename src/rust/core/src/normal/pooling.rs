//! The equal mixture of distributions that are known by their quantiles at some normal scores.
//!
//! Between and beyond its quantiles, each is taken as linear in the score. That is exact for a
//! normal distribution.

use super::cdf;

const HALVINGS: usize = 32;

/// The mixture's quantiles at the ascending `scores`, from each part's at the same.
pub fn pool_quantiles(parts: &[&[f64]], scores: &[f64]) -> Vec<f64> {
    let at = |(index, &score): (usize, &f64)| {
        let own = || parts.iter().map(|part| part[index]);
        if own().any(f64::is_nan) {
            return f64::NAN;
        }
        // The mixture's quantile lies among those of its parts. The nearer tail keeps its digits.
        let (mut low, mut high) = (
            own().fold(f64::MAX, f64::min),
            own().fold(f64::MIN, f64::max),
        );
        let side = -score.signum();
        let wanted = parts.len() as f64 * cdf(side * score);
        for _ in 0..HALVINGS {
            let middle = 0.5 * (low + high);
            let tail = |part: &&[f64]| cdf(side * score_of(middle, part, scores));
            match side * (parts.iter().map(tail).sum::<f64>() - wanted) < 0.0 {
                true => low = middle,
                false => high = middle,
            }
        }
        0.5 * (low + high)
    };
    scores.iter().enumerate().map(at).collect()
}

fn score_of(value: f64, quantiles: &[f64], scores: &[f64]) -> f64 {
    let above = quantiles.partition_point(|quantile| *quantile < value);
    let below = above.clamp(1, quantiles.len() - 1) - 1;
    let width = (quantiles[below + 1] - quantiles[below]).max(f64::MIN_POSITIVE);
    scores[below] + (value - quantiles[below]) / width * (scores[below + 1] - scores[below])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normals_pool_to_their_mixture() {
        let scores: Vec<f64> = (-5..=5).map(f64::from).collect();
        let normals = [(0.0, 1.0), (4.0, 0.5), (-1.0, 3.0)];
        let parts = normals.map(|(mean, sd)| scores.iter().map(|z| mean + sd * z).collect());
        let pooled = pool_quantiles(&parts.each_ref().map(Vec::as_slice), &scores);
        for (x, score) in pooled.iter().zip(&scores) {
            let share: f64 = normals.iter().map(|(m, sd)| cdf((x - m) / sd) / 3.0).sum();
            let found = crate::normal::quantile(share);
            assert!((found - score).abs() < 1e-6, "{found} {score}");
        }
    }
}

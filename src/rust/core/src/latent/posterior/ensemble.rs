//! A few values of the parameters that stand for their posterior, for bands to average over.
//!
//! The posterior has the mean integrated out and the space's weak prior. Along each principal axis
//! at its mode, it is taken as normal with its own spread on either side (Rue, Martino and Chopin
//! 2009). The points are the rows of a Hadamard design with that mean and covariance. Two moments
//! are what a t interval adds to a normal one, up to terms in the squared inverse sample size.

use crate::error::{Error, Result};
use crate::latent::MANY_CENSORED;
use crate::latent::MeanPrior;
use crate::latent::approximation::initial_sites;
use crate::latent::search::{Concentrated, Effort, Peak, Problem};
use crate::linalg::{Matrix, symmetric_eigen};
use crate::optimise::Objective;
use crate::parallel::ParallelMap;

const EFFORT: Effort = Effort {
    site_tolerance: 3e-3,
    gain_tolerance: 2e-3,
    forward_step: Some(1e-5),
};
/// No axis is wider than this, in coordinates.
const WIDEST: f64 = 2.0;
/// Each side of an axis is probed this many standard deviations out.
const PROBE: f64 = 1.7;
/// A side's spread stays within these multiples of what the curvature gives.
const SKEW_RANGE: (f64, f64) = (0.4, 2.0);
/// Past this size or `MANY_CENSORED`, points are costly and only the three widest axes matter.
const MANY_ROWS: usize = 3000;
/// Primes one below a multiple of four, each of which has a Hadamard matrix (Paley 1933).
const PALEY_PRIMES: [usize; 5] = [3, 7, 11, 19, 23];

/// Equally weighted values of every parameter, from a climb that starts at `point`.
pub fn plausible_parameters(problem: Problem, point: &[f64]) -> Result<Vec<Vec<f64>>> {
    let prior = MeanPrior::flat(problem.data.n_coefficients()).integrated();
    let penalty = |point: &[f64]| problem.space.weak_log_prior(point);
    let profile = |sites| Concentrated::new(problem, &prior, &penalty, EFFORT, sites);
    let mode = profile(initial_sites(problem.data)).climb(&toward_prior(problem, point), None)?;
    let near_mode = || profile(mode.sites.clone());

    let is_large = problem.data.n_rows() > MANY_ROWS || problem.data.censored.len() > MANY_CENSORED;
    let wanted = if is_large { 0 } else { point.len() };
    let prime = PALEY_PRIMES
        .into_iter()
        .find(|&prime| prime >= wanted)
        .unwrap_or(23);
    let mut axes = principal_axes(&near_mode().curvature_at(&mode.maximum.point)?)?;
    axes.truncate(prime);
    let moments = axes
        .iter()
        .par_map(|axis| split_normal(&mode, axis, near_mode()));
    let moments = moments.collect::<Result<Vec<_>>>()?;

    let member = |row: usize| {
        let mut point = mode.maximum.point.clone();
        for (column, (axis, (mean, sd))) in axes.iter().zip(&moments).enumerate() {
            let steps = mean + sd * hadamard(prime, row, column);
            point
                .iter_mut()
                .zip(axis)
                .for_each(|(x, step)| *x += steps * step);
        }
        let limits = point.iter().zip(problem.space.bounds());
        let point: Vec<f64> = limits
            .map(|(x, (lower, upper))| x.clamp(lower, upper))
            .collect();
        problem.space.parameters(&point)
    };
    Ok((0..=prime).map(member).collect())
}

/// The likelihood may leave a coordinate far out on a plateau. This brings it back to where the
/// prior is within a few units of its highest.
fn toward_prior(problem: Problem, point: &[f64]) -> Vec<f64> {
    const LEEWAY: f64 = 3.0;
    const STEP: f64 = 0.25;
    let mut point = point.to_vec();
    for (index, (lower, upper)) in problem.space.bounds().into_iter().enumerate() {
        let density = |x: f64| {
            problem
                .space
                .weak_log_prior(&[&point[..index], &[x], &point[index + 1..]].concat())
        };
        let grid: Vec<f64> = (0..=((upper - lower) / STEP) as usize)
            .map(|k| lower + STEP * k as f64)
            .collect();
        let highest = grid.iter().map(|&x| density(x)).fold(f64::MIN, f64::max);
        let mut plausible = grid.into_iter().filter(|&x| density(x) > highest - LEEWAY);
        if let (Some(low), Some(high)) = (plausible.next(), plausible.next_back()) {
            point[index] = point[index].clamp(low, high);
        }
    }
    point
}

/// A step of one standard deviation along each axis, the widest first.
fn principal_axes(curvature: &Matrix) -> Result<Vec<Vec<f64>>> {
    let (values, vectors) = symmetric_eigen(curvature.as_ref())?;
    let axis = |(index, value): (usize, &f64)| {
        let own = vectors.col_as_slice(index);
        // An eigenvector's sign is arbitrary, and must not depend on rounding.
        let largest = own.iter().fold(
            0.0_f64,
            |most, &x| if x.abs() > most.abs() { x } else { most },
        );
        let sd = value.max(WIDEST.powi(-2)).sqrt().recip().copysign(largest);
        own.iter().map(|x| x * sd).collect()
    };
    Ok(values.iter().enumerate().map(axis).collect())
}

/// The posterior's mean and standard deviation along `axis`, in steps from the mode.
fn split_normal(mode: &Peak, axis: &[f64], mut profile: Concentrated) -> Result<(f64, f64)> {
    let mut spread = |side: f64| {
        let moved: Vec<f64> = mode
            .maximum
            .point
            .iter()
            .zip(axis)
            .map(|(x, step)| x + side * PROBE * step)
            .collect();
        match profile.value(&moved) {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            value => {
                let fall =
                    value.map_or(f64::INFINITY, |value| (mode.maximum.value - value).max(0.0));
                Ok((PROBE / (2.0 * fall).sqrt()).clamp(SKEW_RANGE.0, SKEW_RANGE.1))
            }
        }
    };
    let (above, below) = (spread(1.0)?, spread(-1.0)?);
    let (skew, share) = (above - below, std::f64::consts::FRAC_2_PI);
    Ok((
        share.sqrt() * skew,
        ((1.0 - share) * skew * skew + above * below).sqrt(),
    ))
}

/// An entry of the design whose `prime` columns of `prime + 1` signs are balanced and orthogonal.
fn hadamard(prime: usize, row: usize, column: usize) -> f64 {
    let residue = (prime + column - row % prime) % prime;
    let is_square = (0..prime).any(|root| root * root % prime == residue);
    if row < prime && is_square { 1.0 } else { -1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component::{Component, Composite, Noise};
    use crate::inference::Space;
    use crate::interval::Interval;
    use crate::latent::Data;
    use crate::runtime::Control;

    #[test]
    fn the_designs_are_balanced_and_orthogonal() {
        for prime in PALEY_PRIMES {
            for (a, b) in (0..prime).flat_map(|a| (0..prime).map(move |b| (a, b))) {
                let inner: f64 = (0..=prime)
                    .map(|row| hadamard(prime, row, a) * hadamard(prime, row, b))
                    .sum();
                assert_eq!(inner, if a == b { prime as f64 + 1.0 } else { 0.0 });
                assert_eq!(
                    (0..=prime).map(|row| hadamard(prime, row, a)).sum::<f64>(),
                    0.0
                );
            }
        }
    }

    #[test]
    fn the_points_have_the_moments_of_a_normal_sample_posterior() {
        let bounds: Vec<Interval> = (0..12)
            .map(|i| Interval::point(f64::from(i).sin()))
            .collect();
        let data = &Data::new(&bounds, Matrix::ones(12, 1).as_ref()).unwrap();
        let model = &Composite::new(
            vec![Component::noise(Noise::new(1.0), 12, 0, false)],
            12,
            0,
            0,
        );
        let (space, control) = (&model.space(&[None], data), &Control::default());
        let points = plausible_parameters(
            Problem {
                model,
                space,
                data,
                control,
            },
            &[0.0],
        )
        .unwrap();
        // With the mean integrated out, the standardised data's density is s^-11 exp(-6 / s^2).
        let grid = || (-300..300).map(|i| f64::from(i) / 100.0);
        let density =
            |x: f64| (-11.0 * x - 6.0 * (-2.0 * x).exp() + space.weak_log_prior(&[x])).exp();
        for power in [1, 2] {
            let exact = grid().map(|x| x.powi(power) * density(x)).sum::<f64>()
                / grid().map(density).sum::<f64>();
            let logs = points
                .iter()
                .map(|point| (point[0] / data.scale.abs()).ln().powi(power));
            assert!((logs.sum::<f64>() / points.len() as f64 - exact).abs() < 0.01);
        }
    }
}

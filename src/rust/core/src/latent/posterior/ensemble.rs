//! A few values of the parameters that stand for their posterior, for bands to average over.
//!
//! The posterior has the mean integrated out and the space's weak prior. The points follow the rows
//! of a Hadamard design, along the principal axes at its mode. They match two moments, which are
//! what a t interval adds to a normal one, up to terms in the squared inverse sample size.
//!
//! * Along a loose axis, the posterior is taken as normal with its own spread on either side (Rue,
//!   Martino and Chopin 2009).
//! * A tight axis is the width of a ridge, which may bend as the loose ones move. There it is the
//!   posterior's slope that follows the design, since a slope has the mean zero and the curvature
//!   for its variance. For a normal sample, that gives the precision the moments of a chi-squared.

use crate::error::{Error, Result, unless_infeasible};
use crate::inference::Space;
use crate::latent::MANY_CENSORED;
use crate::latent::MeanPrior;
use crate::latent::approximation::initial_sites;
use crate::latent::search::{Concentrated, Effort, Peak, Problem};
use crate::linalg::{Matrix, add_multiple, dot, symmetric_eigen};
use crate::optimise::Objective;
use crate::parallel::ParallelMap;

const EFFORT: Effort = Effort {
    site_tolerance: 3e-3,
    gain_tolerance: 2e-3,
    forward_step: Some(1e-5),
};
/// No axis is wider than this, in coordinates.
const WIDEST: f64 = 2.0;
/// An axis is tight below this. It is the error of a log standard deviation on two degrees of
/// freedom, with fewer than which its slope could not rise as far as the design asks.
const TIGHT: f64 = 0.5;
/// A step towards the wanted slope is at most this many standard deviations.
const LONGEST_STEP: f64 = 2.0;
/// Where the posterior flattens out, a step takes at least this share of the mode's curvature.
const LEAST_CURVATURE: f64 = 0.5;
/// Each side of an axis is probed this many standard deviations out.
const PROBE: f64 = 1.7;
/// A side's spread stays within these multiples of what the curvature gives.
const SKEW_RANGE: (f64, f64) = (0.4, 2.0);
/// Past this size or `MANY_CENSORED`, points are costly and only the three widest axes matter.
const MANY_ROWS: usize = 3000;
/// So many of the tightest axes may reuse the signs of the loosest, to spare a larger design.
const MOST_REUSED: usize = 3;
/// Primes one below a multiple of four, each of which has a Hadamard matrix (Paley 1933).
const PALEY_PRIMES: [usize; 5] = [3, 7, 11, 19, 23];

/// Equally weighted values of every parameter, from a climb that starts at `point`. The
/// `joint_log_prior` of the parameters is added to the space's own.
pub fn plausible_parameters(
    problem: Problem,
    point: &[f64],
    joint_log_prior: impl Fn(&[f64]) -> f64 + Sync,
) -> Result<Vec<Vec<f64>>> {
    let (space, data) = (problem.space, problem.data);
    let prior = MeanPrior::flat(data.n_coefficients()).integrated();
    let penalty =
        |point: &[f64]| space.weak_log_prior(point) + joint_log_prior(&space.parameters(point));
    let profile = |sites| Concentrated::new(problem, &prior, &penalty, EFFORT, sites);
    let mode = profile(initial_sites(data)).climb(&toward_prior(problem, point), None)?;
    let near_mode = || profile(mode.sites.clone());

    let is_large = data.n_rows() > MANY_ROWS || data.censored.len() > MANY_CENSORED;
    let wanted = if is_large {
        0
    } else {
        point.len().saturating_sub(MOST_REUSED)
    };
    let prime = PALEY_PRIMES
        .into_iter()
        .find(|&prime| prime >= wanted)
        .unwrap_or(23);
    let mut axes = principal_axes(&near_mode().curvature_at(&mode.maximum.point)?)?;
    axes.truncate(if is_large { prime } else { prime + MOST_REUSED });
    let n_loose = axes.partition_point(|axis| dot(axis, axis).sqrt() >= TIGHT);
    let moments = axes[..n_loose]
        .iter()
        .par_map(|axis| split_normal(&mode, axis, near_mode()));
    let mut moments = moments.collect::<Result<Vec<_>>>()?;
    moments.resize(axes.len(), (0.0, 1.0));

    let member = |row: usize| {
        let (mut point, sign) = (mode.maximum.point.clone(), |k| hadamard(prime, row, k));
        for (k, (axis, (mean, sd))) in axes.iter().zip(&moments).enumerate() {
            add_multiple(&mut point, mean + sd * sign(k), axis);
        }
        keep_within(&mut point, space);
        let signs: Vec<f64> = (n_loose..axes.len()).map(sign).collect();
        onto_ridge(&mut point, &axes[n_loose..], &signs, near_mode(), space)?;
        Ok(space.parameters(&point))
    };
    (0..=prime).par_map(member).collect()
}

/// Moves `point` along the tight `axes`, until the posterior falls by about `signs` along each. The
/// first step takes the mode's curvature, and the second the one that the first step met (Barzilai
/// and Borwein 1988).
fn onto_ridge(
    point: &mut [f64],
    axes: &[Vec<f64>],
    signs: &[f64],
    mut profile: Concentrated,
    space: &dyn Space,
) -> Result<()> {
    if axes.is_empty() {
        return Ok(());
    }
    let mut last: Option<(Vec<f64>, Vec<f64>)> = None;
    for _ in 0..2 {
        let Some(slope) = unless_infeasible(profile.gradient(point))? else {
            break;
        };
        let miss = |(axis, sign): (&Vec<f64>, &f64)| dot(&slope, axis) + sign;
        let misses: Vec<f64> = axes.iter().zip(signs).map(miss).collect();
        let curvature = last.map_or(1.0, |(steps, before)| {
            let met = (dot(&steps, &before) - dot(&steps, &misses)) / dot(&steps, &steps);
            met.max(LEAST_CURVATURE)
        });
        let step = |miss: &f64| (miss / curvature).clamp(-LONGEST_STEP, LONGEST_STEP);
        let steps: Vec<f64> = misses.iter().map(step).collect();
        for (axis, &step) in axes.iter().zip(&steps) {
            add_multiple(point, step, axis);
        }
        keep_within(point, space);
        last = Some((steps, misses));
    }
    Ok(())
}

fn keep_within(point: &mut [f64], space: &dyn Space) {
    for (x, (lower, upper)) in point.iter_mut().zip(space.bounds()) {
        *x = x.clamp(lower, upper);
    }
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

    /// Twelve values with an unknown mean, whose variance is the sum of `n_parts` noises. The
    /// result has the points' standard deviations, and the prior of their logs.
    fn sample_in_parts(n_parts: usize) -> (Vec<Vec<f64>>, impl Fn(&[f64]) -> f64) {
        let value = |i: i32| Interval::point(f64::from(i).sin());
        let bounds: Vec<Interval> = (0..12).map(value).collect();
        let data = &Data::new(&bounds, Matrix::ones(12, 1).as_ref()).unwrap();
        let parts = vec![Component::noise(Noise::new(0.7), 12, 0, false); n_parts];
        let model = &Composite::new(parts, 12, 0, 0);
        let (space, control) = (model.space(&vec![None; n_parts], data), &Control::default());
        let problem = Problem {
            model,
            space: &space,
            data,
            control,
        };
        let points = plausible_parameters(problem, &vec![0.0; n_parts], |_| 0.0).unwrap();
        let standard = |point: Vec<f64>| point.iter().map(|sd| sd / data.scale.abs()).collect();
        let prior = move |logs: &[f64]| space.weak_log_prior(logs);
        (points.into_iter().map(standard).collect(), prior)
    }

    #[test]
    fn the_points_have_the_moments_of_a_total_variance_however_it_is_split() {
        let axis = || (-160..60).map(|i| f64::from(i) / 20.0);
        let pairs = axis().flat_map(|x| axis().map(move |y| vec![x, y]));
        for grid in [axis().map(|x| vec![x]).collect::<Vec<_>>(), pairs.collect()] {
            let (points, prior) = sample_in_parts(grid[0].len());
            // With the mean integrated out, the standard data's density is s^-11 exp(-6 / s^2).
            let log_sd =
                |logs: &[f64]| 0.5 * logs.iter().map(|x| (2.0 * x).exp()).sum::<f64>().ln();
            let density = |logs: &Vec<f64>| {
                (-11.0 * log_sd(logs) - 6.0 * (-2.0 * log_sd(logs)).exp() + prior(logs)).exp()
            };
            for power in [1, 2] {
                let terms = grid.iter().map(|x| log_sd(x).powi(power) * density(x));
                let exact = terms.sum::<f64>() / grid.iter().map(density).sum::<f64>();
                let logs = points
                    .iter()
                    .map(|own| (0.5 * dot(own, own).ln()).powi(power));
                let found = logs.sum::<f64>() / points.len() as f64;
                assert!((found - exact).abs() < 0.01, "{found} for {exact}");
            }
        }
    }
}

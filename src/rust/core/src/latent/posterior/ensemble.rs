//! A few values of the parameters that stand for their posterior, for bands to average over.
//!
//! They are fixed normal scores, shifted and stretched until they satisfy Stein's two identities:
//! the slopes of the log posterior average to zero, and their products with the scores to minus the
//! identity. That is variational inference on a fixed sample (Giordano, Ingram and Broderick 2024),
//! reached by natural-gradient steps from the mode (Khan and Lin 2017). Unlike the curvature at the
//! mode, it allows for the skew of a variance and for ridges that bend.

use crate::error::{Result, unless_infeasible};
use crate::latent::MeanPrior;
use crate::latent::approximation::{Stop, initial_sites};
use crate::latent::search::{Concentrated, Effort, Peak, Problem, ROUGH};
use crate::linalg::{
    Cholesky, Matrix, View, add_multiple, apply, column, dot, from_spectrum, pick_block, product,
    symmetric_eigen,
};
use crate::normal::quantile;
use crate::optimise::Objective;
use crate::parallel::ParallelMap;
use crate::random::stream;
use rand::seq::SliceRandom;

/// No axis starts wider than this, in coordinates, however flat the posterior is at its mode.
const WIDEST: f64 = 3.0;
/// The share of the way that a round goes. The precision stays within these multiples of the last
/// round's, and the centre moves at most so many standard deviations along any axis.
const DAMPING: f64 = 0.7;
const PRECISION_RANGE: (f64, f64) = (0.5, 4.0);
const LONGEST_STEP: f64 = 1.0;
/// A climb that gains less has moved under a standard deviation, so the curvature still serves.
const SMALL_GAIN: f64 = 0.5;

/// Sites that lag behind a member make the posterior too narrow, so they leave at most this share
/// of the way, however short it is. Their tolerance is for one pair: few pairs are rough anyway.
const SHARE_LEFT: f64 = 0.2;
const SITE_TOLERANCE: f64 = 0.24;

/// How many values are wanted, and how many times all their slopes may be found.
#[derive(Clone, Copy)]
pub struct Budget {
    pub n_pairs: usize,
    pub n_rounds: usize,
}

/// A normal distribution over the coordinates.
#[derive(Clone)]
pub(in crate::latent) struct Spread {
    pub centre: Vec<f64>,
    /// A square root of its covariance.
    pub root: Matrix,
}

pub struct Ensemble {
    /// Every parameter: at the middle of the posterior, and in each of the equally weighted values.
    pub centre: Vec<f64>,
    pub members: Vec<Vec<f64>>,
    pub converged: bool,
}

/// A mode of the posterior under the space's priors, with the mean's coefficients integrated out.
pub struct Mode {
    pub parameters: Vec<f64>,
    /// The log density, up to the priors' constants.
    pub height: f64,
    /// Roughly, the information of the parameters' coordinates; zero for a fixed one.
    pub information: Matrix,
}

impl Mode {
    fn of(problem: Problem, peak: &Peak) -> Self {
        let parameters = problem.space.parameters(&peak.maximum.point);
        let (free, size) = (problem.space.free(), parameters.len());
        let mut information = Matrix::zeros(size, size);
        for (j, &across) in free.iter().enumerate() {
            for (i, &down) in free.iter().enumerate() {
                information[(down, across)] = peak.maximum.curvature[(i, j)];
            }
        }
        Self {
            parameters,
            height: peak.maximum.value,
            information,
        }
    }

    /// The highest, roughly.
    pub fn highest(problem: Problem) -> Result<Self> {
        Ok(Self::of(problem, &problem.rough_peaks(&flat(problem))?[0]))
    }

    /// For each problem, the nearest to its space's first start, to within about `tolerance` of its
    /// height. Each comes with a guess of the information, and has no mode if its arithmetic fails.
    pub fn nearest(problems: &[(Problem, View)], tolerance: f64) -> Result<Vec<Option<Self>>> {
        let effort = Effort {
            gain_tolerance: tolerance,
            // The height errs by the square of what the sites do.
            sites: Stop::within((0.1 * tolerance.min(1.0).sqrt()).max(ROUGH.sites.tolerance)),
            ..ROUGH
        };
        let climb = |&(problem, information): &(Problem, View)| {
            let (free, prior) = (problem.space.free(), flat(problem));
            let mut guess = pick_block(information, &free);
            (0..free.len()).for_each(|i| guess[(i, i)] = guess[(i, i)].max(1.0));
            let profile = Concentrated::new(problem, &prior, effort, initial_sites(problem.data));
            let peak = unless_infeasible(profile.climb(&problem.space.starts()[0], Some(guess)))?;
            Ok(peak.map(|peak| Self::of(problem, &peak)))
        };
        problems.iter().par_map(climb).collect()
    }
}

fn flat(problem: Problem) -> MeanPrior {
    MeanPrior::flat(problem.data.n_coefficients()).integrated()
}

/// The log of the product of the posterior's sds along its axes, at the space's first start.
/// Laplace's method adds that to the height of a mode.
pub fn log_width(problem: Problem) -> Result<f64> {
    let prior = flat(problem);
    let mut profile = Concentrated::new(problem, &prior, ROUGH, initial_sites(problem.data));
    let curvature = profile.curvature_at(&problem.space.starts()[0])?;
    Ok(0.5 * Cholesky::new(floored_power(&curvature, -1.0)?.as_ref())?.log_det())
}

/// That posterior, around the mode that is nearest to the space's first start.
pub fn plausible_parameters(problem: Problem, budget: Budget) -> Result<Ensemble> {
    let prior = flat(problem);
    let start = problem.space.starts().swap_remove(0);
    let mut profile = Concentrated::new(problem, &prior, ROUGH, initial_sites(problem.data));
    let (height, curvature) = (profile.value(&start)?, profile.curvature_at(&start)?);
    let mode = profile.climb(&start, Some(floored_power(&curvature, 1.0)?))?;
    let known = (mode.maximum.value - height < SMALL_GAIN).then_some(curvature);
    let (spread, scores) = Spread::fit(problem, &prior, (&mode, known), budget)?;
    let at = |score: &[f64]| problem.space.parameters(&spread.at(score, problem));
    Ok(Ensemble {
        centre: at(&vec![0.0; scores.nrows()]),
        members: (0..scores.ncols())
            .map(|k| at(scores.col_as_slice(k)))
            .collect(),
        converged: mode.maximum.converged,
    })
}

impl Spread {
    /// The approximation around `mode`, whose `curvature` may be known, and the scores that it was
    /// fitted on, as columns.
    pub fn fit(
        problem: Problem,
        prior: &MeanPrior,
        (mode, curvature): (&Peak, Option<Matrix>),
        budget: Budget,
    ) -> Result<(Self, Matrix)> {
        let near_mode = || Concentrated::new(problem, prior, ROUGH, mode.sites.clone());
        let centre = mode.maximum.point.clone();
        let curvature = curvature.map_or_else(|| near_mode().curvature_at(&centre), Ok)?;
        let root = floored_power(&curvature, -0.5)?;
        let scores = balanced_scores(centre.len(), budget.n_pairs)?;
        let mut spread = Self { centre, root };
        let mut sites = Stop::within(SITE_TOLERANCE / budget.n_pairs as f64);
        sites.share_left = Some(SHARE_LEFT);
        let mut profiles: Vec<Concentrated> = (0..scores.ncols())
            .map(|_| near_mode().with_effort(Effort { sites, ..ROUGH }))
            .collect();
        problem.control.plan(budget.n_rounds * profiles.len());
        for _ in 0..budget.n_rounds {
            let slope = |(k, profile): (usize, &mut Concentrated)| {
                let point = spread.at(scores.col_as_slice(k), problem);
                let slope = unless_infeasible(profile.gradient(&point))?;
                problem.control.advance(1).and(Ok(slope))
            };
            let slopes = profiles.iter_mut().enumerate().par_map(slope);
            let slopes = slopes.collect::<Result<Vec<_>>>()?;
            spread = spread.improved(&scores, &slopes)?;
        }
        Ok((spread, scores))
    }

    /// The point with this `score`, within the bounds.
    fn at(&self, score: &[f64], problem: Problem) -> Vec<f64> {
        let shifts = apply(self.root.as_ref(), score).into_iter();
        let moved = shifts.zip(&self.centre).zip(problem.space.bounds());
        moved
            .map(|((shift, x), (low, high))| (x + shift).clamp(low, high))
            .collect()
    }

    /// One round. A point where the arithmetic failed counts as meeting the identities.
    fn improved(mut self, scores: &Matrix, slopes: &[Option<Vec<f64>>]) -> Result<Self> {
        let (size, count) = (scores.nrows(), scores.ncols() as f64);
        // What the slopes have beyond those of a standard normal, by the scores.
        let mut misses = Matrix::zeros(size, slopes.len());
        for (k, slope) in slopes.iter().enumerate() {
            if let Some(slope) = slope {
                let own = misses.col_as_slice_mut(k);
                own.copy_from_slice(&apply(self.root.transpose(), slope));
                add_multiple(own, 1.0, scores.col_as_slice(k));
            }
        }
        let dual = product(
            gram_power(scores.transpose(), -1.0)?.as_ref(),
            scores.as_ref(),
        );
        let excess = product(misses.as_ref(), dual.transpose());
        let change = (&excess + excess.transpose()) * (-0.5 * DAMPING);
        let (values, vectors) = symmetric_eigen(change.as_ref())?;
        let precision = |k: usize| (1.0 + values[k]).clamp(PRECISION_RANGE.0, PRECISION_RANGE.1);
        let mean = apply(misses.as_ref(), &vec![count.recip(); slopes.len()]);
        let along = |k: usize| {
            let step = DAMPING * dot(vectors.col_as_slice(k), &mean)
                / (1.0 + values[k] / DAMPING).max(1.0);
            step.clamp(-LONGEST_STEP, LONGEST_STEP)
        };
        let steps: Vec<f64> = (0..size).map(along).collect();
        let step = product(vectors.as_ref(), column(&steps));
        add_multiple(
            &mut self.centre,
            1.0,
            &apply(self.root.as_ref(), step.col_as_slice(0)),
        );
        let stretch = from_spectrum(&vectors, |k| precision(k).powf(-0.5));
        self.root = product(self.root.as_ref(), stretch.as_ref());
        Ok(self)
    }
}

/// A power of a `curvature`, with no axis wider than `WIDEST`.
fn floored_power(curvature: &Matrix, power: f64) -> Result<Matrix> {
    let (values, vectors) = symmetric_eigen(curvature.as_ref())?;
    Ok(from_spectrum(&vectors, |k| {
        values[k].max(WIDEST.powi(-2)).powf(power)
    }))
}

/// A power of `columns' columns`, within the space that it spans.
fn gram_power(columns: View, power: f64) -> Result<Matrix> {
    let (values, vectors) = symmetric_eigen(product(columns.transpose(), columns).as_ref())?;
    let raise = |k: usize| {
        if values[k] > 1e-9 {
            values[k].powf(power)
        } else {
            0.0
        }
    };
    Ok(from_spectrum(&vectors, raise))
}

/// Opposite pairs of normal scores, as columns: a Latin hypercube, made as nearly uncorrelated as
/// their number allows. Each row has a mean square of one.
fn balanced_scores(size: usize, n_pairs: usize) -> Result<Matrix> {
    let count = n_pairs as f64;
    let mut half = Matrix::zeros(n_pairs, size);
    for j in 0..size {
        let signed = |i: usize| quantile((i as f64 + 0.25) / count);
        let own = half.col_as_slice_mut(j);
        own.iter_mut().enumerate().for_each(|(i, x)| *x = signed(i));
        own.shuffle(&mut stream(1, j as u64));
    }
    let half = product(half.as_ref(), gram_power(half.as_ref(), -0.5)?.as_ref());
    Ok(Matrix::from_fn(size, 2 * n_pairs, |j, k| {
        let sign = if k % 2 == 0 { 1.0 } else { -1.0 };
        sign * half[(k / 2, j)] * count.sqrt() / half.col(j).norm_l2()
    }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component::{Component, Composite, Noise};
    use crate::inference::Space;
    use crate::interval::Interval;
    use crate::latent::{Data, Guided, Prior};
    use crate::normal::log_interval;
    use crate::runtime::Control;

    /// Twelve values with an unknown mean, whose variance is the sum of several noises.
    #[test]
    fn the_members_have_the_moments_of_a_total_variance_however_it_is_split() {
        let value = |i: i32| Interval::point(f64::from(i).sin());
        let bounds: Vec<Interval> = (0..12).map(value).collect();
        let data = &Data::new(&bounds, Matrix::ones(12, 1).as_ref()).unwrap();
        let (scale, control) = (data.scale.abs(), &Control::default());
        let prior = Prior::LogNormal {
            meanlog: (0.5 * scale).ln(),
            sdlog: 1.0,
        };
        let axis = || (-160..60).map(|i| f64::from(i) / 20.0);
        let pairs = axis().flat_map(|x| axis().map(move |y| vec![x, y]));
        for grid in [axis().map(|x| vec![x]).collect::<Vec<_>>(), pairs.collect()] {
            let n_parts = grid[0].len();
            let parts = vec![Component::noise(Noise::new(0.7), 12, 0, false); n_parts];
            let model = &Composite::new(parts, 12, 0, 0);
            let space = model.space(&vec![None; n_parts], data);
            let space = &Guided::new(space, &[], &vec![prior; n_parts]);
            let problem = Problem {
                model,
                space,
                data,
                control,
            };
            let budget = Budget {
                n_pairs: 24,
                n_rounds: 3,
            };
            let members = plausible_parameters(problem, budget).unwrap().members;
            // With the mean integrated out, the standard data's density is s^-11 exp(-6 / s^2).
            let log_sd =
                |logs: &[f64]| 0.5 * logs.iter().map(|x| (2.0 * x).exp()).sum::<f64>().ln();
            let density = |logs: &Vec<f64>| {
                let own = log_sd(logs);
                (-11.0 * own - 6.0 * (-2.0 * own).exp() + space.log_prior(logs)).exp()
            };
            for power in [1, 2] {
                let terms = grid.iter().map(|x| log_sd(x).powi(power) * density(x));
                let exact = terms.sum::<f64>() / grid.iter().map(density).sum::<f64>();
                let own = |sds: &Vec<f64>| (dot(sds, sds).sqrt() / scale).ln().powi(power);
                let found = members.iter().map(own).sum::<f64>() / members.len() as f64;
                // The posterior sd of the log is about 1 / sqrt(22).
                assert!(
                    (found - exact).abs() < 0.1 / 22_f64.sqrt(),
                    "{found} for {exact}"
                );
            }
        }
    }

    /// So many rows leave each site almost where it was, yet together their moves matter.
    #[test]
    fn the_members_of_a_large_censored_sample_have_its_exact_spread() {
        let (n_rows, n_hidden) = (40_000, 32_000);
        let value = |i: usize| quantile((i as f64 + 0.5) / n_rows as f64);
        let (limit, seen) = (value(n_hidden), (n_hidden..n_rows).map(value));
        let mut bounds: Vec<Interval> = seen.clone().map(Interval::point).collect();
        let (lower, upper) = (f64::NEG_INFINITY, limit);
        bounds.resize(n_rows, Interval { lower, upper });
        let data = &Data::new(&bounds, Matrix::ones(n_rows, 1).as_ref()).unwrap();
        let noise = Component::noise(Noise::new(0.7), n_rows, 0, false);
        let model = &Composite::new(vec![noise], n_rows, 0, 0);
        let problem = Problem {
            model,
            space: &model.space(&[None], data),
            data,
            control: &Control::default(),
        };
        let budget = Budget {
            n_pairs: 4,
            n_rounds: 3,
        };
        let members = plausible_parameters(problem, budget).unwrap().members;
        let variance = |values: Vec<(f64, f64)>| {
            let moment = |k| values.iter().map(|(x, w)| w * x.powi(k)).sum::<f64>();
            moment(2) / moment(0) - (moment(1) / moment(0)).powi(2)
        };
        let found = variance(members.iter().map(|own| (own[0].ln(), 1.0)).collect());

        let sums = [0, 1, 2].map(|k| seen.clone().map(|x| x.powi(k)).sum::<f64>());
        let tobit = |mean: f64, log_sd: f64| {
            let squares = sums[2] - 2.0 * mean * sums[1] + mean * mean * sums[0];
            let hidden = log_interval(lower, (limit - mean) / log_sd.exp());
            n_hidden as f64 * hidden - sums[0] * log_sd - 0.5 * squares / (2.0 * log_sd).exp()
        };
        let axis = || (-80..=80).map(|i| f64::from(i) / 1000.0);
        let weight = |log_sd| axis().map(move |mean| (tobit(mean, log_sd) - tobit(0.0, 0.0)).exp());
        let exact = variance(axis().map(|x| (x, weight(x).sum())).collect());
        assert!(
            ((found / exact).sqrt() - 1.0).abs() < 0.1,
            "{found} for {exact}"
        );
    }
}

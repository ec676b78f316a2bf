//! One subject's likelihood, and its slopes by the subject's mean and covariance `K`.
//!
//! Let `W` be the inverse of `K`, `r` the residuals, `a = W r`, and `u` the precision of t errors,
//! or one. Averaging the complete-data score over what the intervals allow (Fisher's identity), the
//! slope by the mean is `E[u a]`, and that by `K` is `(E[u a a'] - W) / 2`. The information on the
//! mean is `E[u] W - Var(u a)` (Louis 1982).
//!
//! A censored value moves the residuals along a direction `d`: its own row, and against any rows
//! that are linked to it. The censored values then have the precision `D' W D`.

use super::links::Link;
use super::tails::{Gamma, by_nu};
use crate::error::Result;
use crate::interval::Interval;
use crate::linalg::{Matrix, View, add_multiple, dot, invert_in_place, refill};
use crate::normal::LN_SQRT_2PI;
use crate::random::{Stream, subseed};
use crate::runtime::Control;
use crate::truncated::{BoxedNormal, Leaky, Sampling, SmallBox};
use statrs::function::gamma::{digamma, ln_gamma};

/// The nodes on each side of the middle one.
const NODES: i32 = 6;
const GUIDE_STEPS: usize = 3;

/// Weighted sums of one, `x` and `x x'`, for the censored rows' distance `x` from their mean given
/// the observed ones.
#[derive(Default)]
struct Sums {
    total: f64,
    first: Vec<f64>,
    second: Vec<f64>,
}

impl Sums {
    fn clear(&mut self, size: usize) {
        self.total = 0.0;
        refill(&mut self.first, size);
        refill(&mut self.second, size * size);
    }

    /// Adds the moments of `small`, which are those of `x` times the root of `u`.
    fn add(&mut self, weight: f64, u: f64, small: &SmallBox) {
        self.total += weight;
        add_multiple(&mut self.first, weight / u.sqrt(), &small.mean);
        add_multiple(&mut self.second, weight / u, &small.covariance);
        for (row, own) in self
            .second
            .chunks_mut(small.mean.len().max(1))
            .zip(&small.mean)
        {
            add_multiple(row, weight / u * own, &small.mean);
        }
    }

    fn rescale(&mut self, factor: f64) {
        self.total *= factor;
        self.first
            .iter_mut()
            .chain(&mut self.second)
            .for_each(|x| *x *= factor);
    }
}

/// The workspace and the results. Matrices are stored whole.
#[derive(Default)]
pub(super) struct Subject {
    pub by_mean: Vec<f64>,
    /// Twice the slope by `K`.
    pub by_covariance: Vec<f64>,
    pub by_nu: f64,
    pub links: Vec<Link>,
    /// For each link: the slope by its slope, and its source's expected distance from the stand-in.
    pub by_link: Vec<(f64, f64)>,
    /// The information on the mean if `u` were known to be `mean_precision`, which is its mean.
    pub working: Vec<f64>,
    pub mean_precision: f64,
    /// The observed information. It is filled only for t errors, since otherwise it is `working`.
    pub information: Vec<f64>,
    /// Its odds are those of the censored rows, if any of them may be a true zero.
    pub leaky: Leaky,

    size: usize,
    inverse: Vec<f64>,
    censored: Vec<usize>,
    /// For each censored row: `W d`; its mean given the observed rows; and its stand-in.
    pulled: Vec<f64>,
    centres: Vec<f64>,
    stand_ins: Vec<f64>,
    /// `r` and `a`, with each censored row at its mean given the observed ones.
    residuals: Vec<f64>,
    pulls: Vec<f64>,
    /// The log determinant and the quadratic form of the observed rows.
    log_det: f64,
    quadratic: f64,
    bounds: Vec<Interval>,
    scaled: Vec<Interval>,
    small: SmallBox,
    /// Under the weights `u` and `u^2`.
    sums: [Sums; 2],
    scratch: [Vec<f64>; 2],
}

impl Subject {
    /// Takes a subject, and finds the distribution of its censored rows given the others.
    pub fn condition(
        &mut self,
        block: &Matrix,
        bounds: &[Interval],
        means: &[f64],
        links: impl Iterator<Item = Link>,
    ) -> Result<()> {
        let size = bounds.len();
        self.size = size;
        self.inverse.clear();
        (0..size).for_each(|j| self.inverse.extend_from_slice(block.col_as_slice(j)));
        let log_det = invert_in_place(&mut self.inverse, size)?;
        self.censored.clear();
        self.censored
            .extend((0..size).filter(|&i| !bounds[i].is_point()));
        let residual = |(bound, mean): (&Interval, &f64)| match bound.is_point() {
            true => bound.lower - mean,
            false => 0.0,
        };
        self.residuals.clear();
        self.residuals
            .extend(bounds.iter().zip(means).map(residual));
        self.links.clear();
        self.links.extend(links);
        self.pulled.clear();
        self.stand_ins.clear();
        for &i in &self.censored {
            self.pulled.extend(&self.inverse[i * size..][..size]);
            self.stand_ins.push(bounds[i].representative());
        }
        for link in &self.links {
            let k = self.censored.partition_point(|&i| i < link.source);
            self.residuals[link.row] -= link.slope * (means[link.source] - self.stand_ins[k]);
            let column = &self.inverse[link.row * size..][..size];
            add_multiple(&mut self.pulled[k * size..][..size], -link.slope, column);
        }
        self.pulls.clear();
        let rows = self.inverse.chunks(size);
        self.pulls.extend(rows.map(|row| dot(row, &self.residuals)));
        self.centre(bounds, means)?;
        self.log_det = log_det + self.small.log_det_precision;
        self.quadratic = dot(&self.residuals, &self.pulls).max(0.0);
        Ok(())
    }

    /// Moves the censored rows from their `means` to their means given the observed rows.
    fn centre(&mut self, bounds: &[Interval], means: &[f64]) -> Result<()> {
        let (size, count) = (self.size, self.censored.len());
        let [along, precision] = &mut self.scratch;
        let project = |values: &[f64], target: &mut Vec<f64>| {
            let first = target.len();
            target.extend(self.censored.iter().map(|&i| values[i]));
            for link in &self.links {
                let k = self.censored.partition_point(|&i| i < link.source);
                target[first + k] -= link.slope * values[link.row];
            }
        };
        precision.clear();
        (self.pulled.chunks(size)).for_each(|own| project(own, precision));
        self.small.set(count, precision.iter().copied())?;
        along.clear();
        project(&self.pulls, along);

        self.bounds.clear();
        self.centres.clear();
        for (k, &i) in self.censored.iter().enumerate() {
            let shift = -dot(&self.small.prior[k * count..][..count], along);
            self.residuals[i] += shift;
            add_multiple(&mut self.pulls, shift, &self.pulled[k * size..][..size]);
            for link in self.links.iter().filter(|link| link.source == i) {
                self.residuals[link.row] -= link.slope * shift;
            }
            self.centres.push(means[i] + shift);
            self.bounds
                .push(bounds[i].standardise(means[i] + shift, 1.0));
        }
        Ok(())
    }

    /// `n` joint draws of the censored rows under normal errors, a column for each row.
    pub fn draw(&self, n: usize, seed: u64, control: &Control) -> Result<Matrix> {
        let count = self.censored.len();
        let covariance = View::from_column_major_slice(&self.small.prior, count, count);
        let boxed = BoxedNormal::new(&self.bounds, &vec![0.0; count], covariance, control)?;
        let draws = boxed.draw(n, seed, control)?.values;
        Ok(Matrix::from_fn(n, count, |i, k| {
            self.centres[k] + draws[(i, k)]
        }))
    }

    fn n_observed(&self) -> f64 {
        (self.size - self.censored.len()) as f64
    }

    /// The log-likelihood, under t errors if there is a `nu`.
    pub fn integrate(&mut self, nu: Option<f64>, sampling: Option<Sampling>) -> Result<f64> {
        let count = self.censored.len();
        self.sums.iter_mut().for_each(|sums| sums.clear(count));
        let shared = -0.5 * self.log_det - self.n_observed() * LN_SQRT_2PI;
        let Some(nu) = nu else {
            let log_probability = match self.leaky.odds.is_empty() {
                true => self.small.solve(&self.bounds, sampling),
                false => self.leaky.solve(&mut self.small, &self.bounds, sampling)?,
            };
            self.sums[0].add(1.0, 1.0, &self.small);
            return Ok(shared - 0.5 * self.quadratic + log_probability);
        };
        let (half, given) = (0.5 * nu, self.given_observed(nu));
        let (log_probability, mean_log) = self.integrate_precision(given, sampling);
        self.by_nu = by_nu(nu, (self.sums[0].total, mean_log));
        let log_normaliser = |shape: f64, rate: f64| ln_gamma(shape) - shape * rate.ln();
        Ok(
            shared + log_normaliser(given.shape, given.rate) - log_normaliser(half, half)
                + log_probability,
        )
    }

    /// Each row that may be a true zero, with its chance of that, after `integrate`.
    pub fn zero_chances(&self) -> impl Iterator<Item = (usize, f64)> {
        let chances = self.leaky.chances.iter().take(self.leaky.odds.len());
        self.censored.iter().copied().zip(chances.copied())
    }

    /// `n` joint draws of which of those rows are zeros.
    pub fn draw_zeros(&self, n: usize, random: &mut Stream) -> Vec<Vec<bool>> {
        self.leaky.draw_zeros(&self.bounds, n, random)
    }

    /// The distribution of `u` given the observed rows.
    fn given_observed(&self, nu: f64) -> Gamma {
        Gamma {
            shape: 0.5 * (nu + self.n_observed()),
            rate: 0.5 * (nu + self.quadratic),
        }
    }

    fn solve_at(&mut self, u: f64, sampling: Option<Sampling>) -> f64 {
        let scale = u.sqrt().recip();
        self.scaled.clear();
        self.scaled.extend(
            self.bounds
                .iter()
                .map(|bound| bound.standardise(0.0, scale)),
        );
        self.small.solve(&self.scaled, sampling)
    }

    /// A gamma with about the mode of `u` given all the rows, and its behaviour near zero.
    fn guide(&mut self, given: Gamma) -> Gamma {
        let (count, mut u, mut pinned) = (self.censored.len(), given.mean(), 0.0);
        if count == 0 {
            return given;
        }
        for _ in 0..GUIDE_STEPS {
            self.solve_at(u, None);
            let SmallBox {
                precision,
                mean,
                covariance,
                ..
            } = &self.small;
            let terms = precision.chunks(count).zip(mean);
            let distance: f64 = terms.map(|(row, own)| own * dot(row, mean)).sum();
            pinned = (count as f64 - dot(precision, covariance)).max(0.0);
            u = (given.shape + 0.5 * pinned) / (given.rate + 0.5 * distance / u);
        }
        let closed = self
            .bounds
            .iter()
            .filter(|own| (own.upper - own.lower).is_finite());
        let shape = given.shape + 0.5 * pinned * closed.count() as f64 / count as f64;
        Gamma {
            shape,
            rate: shape / u,
        }
    }

    /// Fills the sums, and returns the log probability of the box and the mean of `ln u`.
    fn integrate_precision(&mut self, given: Gamma, sampling: Option<Sampling>) -> (f64, f64) {
        if self.censored.is_empty() {
            self.sums[0].total = given.mean();
            self.sums[1].total = self.sums[0].total * (given.shape + 1.0) / given.rate;
            return (0.0, digamma(given.shape) - given.rate.ln());
        }
        let (mut top, mut total, mut logs) = (f64::MIN, 0.0, 0.0);
        for (index, (u, log_weight)) in (0..).zip(given.nodes(self.guide(given), NODES)) {
            let own = sampling.map(|all| Sampling {
                seed: subseed(all.seed, index),
                ..all
            });
            let log_weight = log_weight + self.solve_at(u, own);
            // The sums are kept relative to the largest weight so far.
            let shrink = (top - log_weight).min(0.0).exp();
            top = top.max(log_weight);
            let weight = (log_weight - top).exp();
            (total, logs) = (total * shrink + weight, logs * shrink + weight * u.ln());
            for (sums, power) in self.sums.iter_mut().zip([u, u * u]) {
                sums.rescale(shrink);
                sums.add(weight * power, u, &self.small);
            }
        }
        self.sums
            .iter_mut()
            .for_each(|sums| sums.rescale(total.recip()));
        (top + total.ln(), logs / total)
    }

    /// Writes the sum of `a a'` under `sums[power]` to `products`, and that of `a` to `scratch[0]`.
    /// It sets the slopes by the links, which go with normal errors.
    fn expand(&mut self, power: usize, products: &mut Vec<f64>) {
        let (size, sums, [first, partial]) = (self.size, &self.sums[power], &mut self.scratch);
        let (count, column) = (self.censored.len(), |k: usize| {
            &self.pulled[k * size..][..size]
        });
        refill(products, size * size);
        refill(first, size);
        add_multiple(first, sums.total, &self.pulls);
        (0..count).for_each(|k| add_multiple(first, sums.first[k], column(k)));
        self.by_link.resize(self.links.len(), (0.0, 0.0));
        for (k, &i) in self.censored.iter().enumerate() {
            refill(partial, size);
            add_multiple(partial, sums.first[k], &self.pulls);
            for (l, &entry) in sums.second[k * count..][..count].iter().enumerate() {
                add_multiple(partial, entry, column(l));
            }
            add_outer(products, 1.0, column(k), partial);
            let (distance, links) = (self.centres[k] - self.stand_ins[k], self.links.iter());
            for (link, by) in links.zip(&mut self.by_link).filter(|own| own.0.source == i) {
                let by_slope = distance * first[link.row] + partial[link.row];
                *by = (by_slope, distance + sums.first[k]);
            }
        }
        add_outer(products, 1.0, &self.pulls, first);
    }

    /// Sets the slopes and the information, after `integrate`.
    pub fn differentiate(&mut self, has_tails: bool) {
        let mut products = std::mem::take(&mut self.by_covariance);
        self.expand(0, &mut products);
        self.by_mean.clone_from(&self.scratch[0]);
        self.mean_precision = self.sums[0].total;
        add_multiple(&mut products, -1.0, &self.inverse);
        refill(&mut self.working, products.len());
        add_multiple(&mut self.working, -self.mean_precision, &products);
        add_outer(&mut self.working, 1.0, &self.by_mean, &self.by_mean);
        self.by_covariance = products;
        if has_tails {
            let mut information = std::mem::take(&mut self.information);
            self.expand(1, &mut information);
            for (entry, own) in information.iter_mut().zip(&self.inverse) {
                *entry = self.mean_precision * own - *entry;
            }
            add_outer(&mut information, 1.0, &self.by_mean, &self.by_mean);
            self.information = information;
        }
    }

    /// `n` draws of `u` given all the rows, one from each stratum, in random order.
    pub fn draw_precisions(&mut self, nu: f64, n: usize, random: &mut Stream) -> Vec<f64> {
        let given = self.given_observed(nu);
        given.draw(self.guide(given), |u| self.solve_at(u, None), n, random)
    }
}

/// `matrix += multiple * a b'`
pub(super) fn add_outer(matrix: &mut [f64], multiple: f64, a: &[f64], b: &[f64]) {
    for (row, own) in matrix.chunks_exact_mut(b.len()).zip(a) {
        add_multiple(row, multiple * own, b);
    }
}

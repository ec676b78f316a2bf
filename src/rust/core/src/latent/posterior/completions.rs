//! The posterior of the censored values, at given parameters.

use crate::covariance::Covariance;
use crate::diagnostics::Diagnostics;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::latent::MANY_CENSORED;
use crate::latent::approximation::Solved;
use crate::latent::approximation::{Approximation, initial_sites};
use crate::latent::{Data, Mean, MeanPrior, Model};
use crate::linalg::{Cholesky, Matrix, apply, pick_rows};
use crate::random::{stream, uniform};
use crate::runtime::Control;
use crate::truncated::{BoxedNormal, Draws, Points, Proposal, average_by_chains, draw_by_chains};

/// An average takes at most about so many completions over all its sets, in batches of so many.
const MOST_TO_AVERAGE: usize = 4096;
const BATCH: usize = 512;
/// Draws are picked from this many times as many weighted ones, so that few are picked twice.
const SURPLUS: usize = 3;
const FEW_TO_PICK_FROM: usize = 64;
/// Weighted draws must be worth this share of an average's number. Where some are picked from them,
/// they must be worth nearly as many as that, and never fewer than these.
const LEAST_SHARE: f64 = 0.25;
const LEAST_WORTH: f64 = 32.0;
/// The numbers that one set of weighted draws may hold.
const MOST_VALUES: usize = 10_000_000;
/// Draws of a Markov chain that place a band as finely as a plot can show it.
const ENOUGH_TO_PLOT: usize = 640;

/// What completions are wanted for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Draws(usize),
    /// Draws that only steer a chain, and so are picked from few weighted ones.
    Steering(usize),
    Average,
    /// An average that may be rougher, where it needs Markov chains.
    Plot,
}

/// How completions were drawn.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sampler {
    /// Nothing is censored.
    Unneeded,
    AcceptReject,
    Importance {
        effective_size: f64,
    },
    Chains(Diagnostics),
}

/// Values of the censored rows in standard form, a row for each draw, with their weights.
pub struct Completions {
    pub values: Matrix,
    pub weights: Vec<f64>,
    pub sampler: Sampler,
}

impl Completions {
    pub fn unweighted(values: Matrix, sampler: Sampler) -> Self {
        Self {
            weights: vec![1.0; values.nrows()],
            values,
            sampler,
        }
    }

    /// `n` of them with equal weights, by systematic resampling.
    fn resample(self, n: usize, seed: u64) -> Self {
        let offset = uniform(&mut stream(seed, u64::MAX));
        let total: f64 = self.weights.iter().sum();
        let (mut rows, mut reached) = (Vec::with_capacity(n), offset);
        for (row, weight) in self.weights.iter().enumerate() {
            reached += weight / total * n as f64;
            rows.resize((reached as usize).min(n), row);
        }
        rows.resize(n, self.weights.len() - 1);
        Self::unweighted(pick_rows(self.values.as_ref(), &rows), self.sampler)
    }
}

impl From<Draws> for Completions {
    fn from(draws: Draws) -> Self {
        Self::unweighted(
            draws.values,
            draws
                .diagnostics
                .map_or(Sampler::AcceptReject, Sampler::Chains),
        )
    }
}

/// How many completions each set of an average takes, and the points that the sets share.
pub struct Budget {
    n_sets: usize,
    n: usize,
    points: Points,
}

impl Budget {
    pub fn new(data: &Data, n_sets: usize, purpose: Purpose) -> Self {
        let n = (8_000_000 / data.n_rows()).clamp(BATCH, MOST_TO_AVERAGE);
        let n = match n_sets * BATCH > MOST_TO_AVERAGE {
            _ if matches!(purpose, Purpose::Steering(_)) => FEW_TO_PICK_FROM,
            true => BATCH / 2,
            false => (n / n_sets).next_multiple_of(BATCH).min(n),
        };
        let size = BATCH.min(n);
        let n = match purpose {
            Purpose::Draws(wanted) if n_sets == 1 => (SURPLUS * wanted).next_multiple_of(size),
            Purpose::Draws(wanted) => n.max((SURPLUS * wanted).next_multiple_of(size)),
            _ => n,
        };
        let points = Points::new(size, data.censored.len());
        Self { n_sets, n, points }
    }
}

/// The censored values given everything observed, with the mean integrated out.
pub struct Conditional<'a> {
    covariance: Box<dyn Covariance>,
    data: &'a Data,
    prior: &'a MeanPrior,
    control: &'a Control,
}

impl<'a> Conditional<'a> {
    pub fn new(
        model: &dyn Model,
        parameters: &[f64],
        data: &'a Data,
        prior: &'a MeanPrior,
        control: &'a Control,
    ) -> Result<Self> {
        let covariance = model.covariance(parameters, data.scale.abs(), &data.is_censored)?;
        Ok(Self {
            covariance,
            data,
            prior,
            control,
        })
    }

    /// `n` draws: independent and exact where that is within reach, else picked from weighted
    /// ones, else by Markov chains.
    pub fn draw(&self, n: usize, seed: u64) -> Result<Completions> {
        if self.data.censored.is_empty() {
            return Ok(Completions::unweighted(
                Matrix::zeros(n, 0),
                Sampler::Unneeded,
            ));
        }
        if self.data.censored.len() <= MANY_CENSORED {
            match self
                .boxed_normal()
                .and_then(|boxed| boxed.draw_exactly(n, seed, self.control))
            {
                Ok(Some(draws)) => return Ok(draws.into()),
                // The observed rows alone may leave the mean undetermined.
                Ok(None) | Err(Error::NotPositiveDefinite) => {}
                Err(error) => return Err(error),
            }
        }
        let (proposal, purpose) = (self.proposal()?, Purpose::Draws(n));
        let budget = Budget::new(self.data, 1, purpose);
        match self.weighted(&proposal, &budget, purpose, seed)? {
            Some(weighted) => Ok(weighted.resample(n, seed)),
            None => Ok(draw_by_chains(&proposal, n, seed, self.control)?.into()),
        }
    }

    /// `n` draws as one of the `budget`'s sets. Weighted draws need no tilting, whose cost would be
    /// paid anew for each set.
    pub fn draw_as_set(&self, budget: &Budget, n: usize, seed: u64) -> Result<Completions> {
        let found = self.represent(budget, Purpose::Draws(n), seed)?;
        Ok(found.resample(n, seed))
    }

    /// Unless they are worth too little for their `purpose`.
    fn weighted(
        &self,
        proposal: &Proposal,
        Budget { n, points, .. }: &Budget,
        purpose: Purpose,
        seed: u64,
    ) -> Result<Option<Completions>> {
        if n * proposal.dimension() > MOST_VALUES {
            return Ok(None);
        }
        let mut least = LEAST_SHARE * *n as f64;
        if let Purpose::Draws(wanted) = purpose {
            least = least.min(LEAST_WORTH.max(LEAST_SHARE * (SURPLUS * wanted) as f64));
        }
        let found =
            proposal.weighted_draws((points, n / points.size()), least, seed, self.control)?;
        Ok(found.map(|own| Completions {
            values: own.values,
            weights: own.weights,
            sampler: Sampler::Importance {
                effective_size: own.effective_size,
            },
        }))
    }

    /// Completions to average over, as one of the `budget`'s sets.
    pub fn represent(&self, budget: &Budget, purpose: Purpose, seed: u64) -> Result<Completions> {
        if self.data.censored.is_empty() {
            return self.draw(1, seed);
        }
        let (proposal, &Budget { n_sets, n, .. }) = (self.proposal()?, budget);
        if let Some(weighted) = self.weighted(&proposal, budget, purpose, seed)? {
            return Ok(weighted);
        }
        let draws = match (purpose, n_sets) {
            (Purpose::Plot, _) => {
                let n = ENOUGH_TO_PLOT.min(n) / n_sets;
                average_by_chains(&proposal, n, n_sets > 1, seed, self.control)
            }
            (Purpose::Draws(n), _) => average_by_chains(&proposal, n, true, seed, self.control),
            (_, 1) => draw_by_chains(&proposal, n, seed, self.control),
            _ => average_by_chains(&proposal, n, true, seed, self.control),
        };
        Ok(draws?.into())
    }

    fn proposal(&self) -> Result<Proposal> {
        let (covariance, mean) = (&*self.covariance, Mean::Unknown(self.prior));
        let fitted = Approximation::new(
            covariance,
            self.data,
            mean,
            initial_sites(self.data),
            1e-2,
            self.control,
        )?;
        fitted.proposal(covariance, self.data, mean, self.control)
    }

    fn boxed_normal(&self) -> Result<BoxedNormal> {
        let Self { data, prior, .. } = *self;
        let factor = self.covariance.factor(&vec![0.0; data.n_rows()])?;
        let solved = Solved::new(&*factor, data, data.representatives(), Mean::Unknown(prior))?;
        let mut precision = factor.precision();
        if let Some(regression) = &solved.regression {
            precision.subtract_low_rank(regression.lost_precision(&data.censored).as_ref());
        }
        let mut covariance = Cholesky::new(precision.to_dense().as_ref())?.inverse();
        let pulls: Vec<f64> = data
            .censored
            .iter()
            .map(|&row| solved.weights[row])
            .collect();
        let bounds: Vec<Interval> = data.censored.iter().map(|&row| data.bounds[row]).collect();
        let shifts = apply(covariance.as_ref(), &pulls);
        let mean: Vec<f64> = bounds
            .iter()
            .zip(shifts)
            .map(|(b, shift)| b.representative() - shift)
            .collect();
        drop_rounding_error(&mut covariance);
        BoxedNormal::new(&bounds, &mean, covariance.as_ref(), self.control)
    }
}

/// Zeroes correlations that are rounding error, so that independent runs are seen to be so.
fn drop_rounding_error(covariance: &mut Matrix) {
    let sds: Vec<f64> = (0..covariance.nrows())
        .map(|i| covariance[(i, i)].sqrt())
        .collect();
    for (j, own) in sds.iter().enumerate() {
        for (entry, other) in covariance.col_as_slice_mut(j).iter_mut().zip(&sds) {
            if entry.abs() < 1e-13 * own * other {
                *entry = 0.0;
            }
        }
    }
}

//! The posterior of the parameters and the censored values, under the exact likelihood.
//!
//! The chain's state is the parameters and the standard normal inputs of the importance proposal,
//! a correlated pseudo-marginal scheme (Deligiannidis, Doucet and Pitt 2018). Its target is exact
//! however rough the proposal, and the two parts are nearly independent. The parameters move by
//! Metropolis steps with the inputs held; the inputs move by Hamiltonian steps. The mean's
//! coefficients are integrated out, and drawn given each state.

use super::jumps::{Jumps, Student};
use crate::covariance::Covariance;
use crate::error::{Error, Result};
use crate::latent::approximation::Site;
use crate::latent::search::Problem;
use crate::latent::{Mean, MeanPrior, Regression};
use crate::linalg::{Matrix, column_mut};
use crate::parallel::ParallelMap;
use crate::random::{Stream, gaussian, stream, uniform};
use crate::truncated::{Chains, Proposal};

const INDEPENDENT_SHARE: f64 = 0.8;
/// The shares of the warm-up after each of which the proposals are refitted.
const WINDOWS: [f64; 3] = [0.2, 0.3, 0.5];

/// The prior of a positive parameter.
#[derive(Debug, Clone, Copy)]
pub enum Prior {
    /// Restricted to positive values.
    Normal {
        mean: f64,
        sd: f64,
    },
    LogNormal {
        meanlog: f64,
        sdlog: f64,
    },
    InverseGamma {
        shape: f64,
        scale: f64,
    },
}

pub struct Settings {
    /// For each coordinate, which must be the log of its parameter plus a constant.
    pub priors: Vec<Prior>,
    pub mean_prior: MeanPrior,
    pub n_chains: usize,
    pub n_warm_up: usize,
    pub n_draws: usize,
    /// Completions are kept for every `thin`-th draw of each chain.
    pub thin: usize,
    pub seed: u64,
}

pub struct Posterior {
    /// The mean's coefficients and every parameter, a row for each draw, chain after chain.
    pub draws: Matrix,
    /// The draws that have completions, and those, in the user's units.
    pub kept: Vec<usize>,
    pub completions: Matrix,
}

impl Prior {
    /// The log density of the log of `value`, up to a constant.
    pub fn log_density(self, value: f64) -> f64 {
        match self {
            Self::Normal { mean, sd } => value.ln() - 0.5 * ((value - mean) / sd).powi(2),
            Self::LogNormal { meanlog, sdlog } => -0.5 * ((value.ln() - meanlog) / sdlog).powi(2),
            Self::InverseGamma { shape, scale } => -shape * value.ln() - scale / value,
        }
    }
}

pub fn sample_posterior(problem: Problem, settings: &Settings) -> Result<Posterior> {
    let free = problem.space.free();
    let log_prior = |point: &[f64]| {
        let parameters = problem.space.parameters(point);
        free.iter()
            .zip(&settings.priors)
            .map(|(&i, prior)| prior.log_density(parameters[i]))
            .sum()
    };
    let peaks = problem.peaks(&settings.mean_prior, &log_prior)?;
    let target = Target {
        problem,
        settings,
        log_prior: &log_prior,
        sites: &peaks[0].sites,
    };
    let mut jumps = Jumps(peaks.iter().map(Student::at_peak).collect::<Result<_>>()?);
    problem
        .control
        .plan(settings.n_chains * (settings.n_warm_up + settings.n_draws));
    let start = |index: usize| Chain::start(&target, &jumps, stream(settings.seed, index as u64));
    let mut chains = (0..settings.n_chains)
        .par_map(start)
        .collect::<Result<Vec<_>>>()?;

    for share in WINDOWS {
        let length = (share * settings.n_warm_up as f64).round() as usize;
        let explore = |chain: &mut Chain| {
            let next = |_| {
                chain
                    .advance(&target, &jumps, true)
                    .map(|()| chain.state.point.clone())
            };
            (0..length).map(next).collect::<Result<Vec<_>>>()
        };
        jumps.refit(
            &chains
                .iter_mut()
                .par_map(explore)
                .collect::<Result<Vec<_>>>()?
                .concat(),
        );
    }
    let record = |chain: &mut Chain| {
        let next = |index: usize| {
            chain.advance(&target, &jumps, false)?;
            chain.record(&target, index % settings.thin == 0)
        };
        (0..settings.n_draws).map(next).collect::<Result<Vec<_>>>()
    };
    let records = chains
        .iter_mut()
        .par_map(record)
        .collect::<Result<Vec<_>>>()?
        .concat();
    let draws = Matrix::from_fn(records.len(), records[0].0.len(), |i, j| records[i].0[j]);
    let (kept, values): (Vec<usize>, Vec<&Vec<f64>>) = records
        .iter()
        .enumerate()
        .filter_map(|(i, record)| Some((i, record.1.as_ref()?)))
        .unzip();
    let completions = Matrix::from_fn(kept.len(), problem.data.censored.len(), |i, j| values[i][j]);
    Ok(Posterior {
        draws,
        kept,
        completions: problem.data.restore_completions(completions.as_ref()),
    })
}

struct Target<'a> {
    problem: Problem<'a>,
    settings: &'a Settings,
    log_prior: crate::latent::search::Penalty<'a>,
    /// Every proposal starts from these, so that it is a function of the point alone.
    sites: &'a [Site],
}

struct State {
    point: Vec<f64>,
    covariance: Box<dyn Covariance>,
    proposal: Proposal,
    /// Found when a draw is first recorded here.
    regression: Option<Regression>,
}

impl Target<'_> {
    /// `None` outside the bounds, and where the arithmetic fails.
    fn state(&self, point: Vec<f64>) -> Result<Option<State>> {
        let Problem {
            space,
            data,
            control,
            ..
        } = self.problem;
        if !point
            .iter()
            .zip(space.bounds())
            .all(|(x, (lower, upper))| (lower..=upper).contains(x))
        {
            return Ok(None);
        }
        let mean = Mean::Unknown(&self.settings.mean_prior);
        let built = self
            .problem
            .approximate(&point, mean, self.sites, 0.15)
            .and_then(|(covariance, fitted)| {
                let proposal = fitted.proposal(&*covariance, data, mean, control)?;
                Ok(State {
                    point,
                    covariance,
                    proposal,
                    regression: None,
                })
            });
        match built {
            Err(Error::Interrupted) => Err(Error::Interrupted),
            built => Ok(built.ok()),
        }
    }

    fn log_density(&self, state: &State, inputs: &Chains) -> Result<f64> {
        Ok(inputs.values(&state.proposal, self.problem.control)?.1[0]
            + (self.log_prior)(&state.point))
    }
}

struct Chain {
    state: State,
    inputs: Chains,
    random: Stream,
}

impl Chain {
    fn start(target: &Target, jumps: &Jumps, mut random: Stream) -> Result<Self> {
        let inputs = Chains::new(1, target.problem.data.censored.len(), &mut random);
        for _ in 0..200 {
            if let Some(state) = target.state(jumps.draw(&mut random))? {
                return Ok(Self {
                    state,
                    inputs,
                    random,
                });
            }
        }
        Err(Error::Numerical(
            "no chain could start; the priors may lie far from the data's scale".into(),
        ))
    }

    fn advance(&mut self, target: &Target, jumps: &Jumps, tune: bool) -> Result<()> {
        let (here, control) = (&self.state.point, target.problem.control);
        let (point, log_ratio) = if uniform(&mut self.random) < INDEPENDENT_SHARE {
            let point = jumps.draw(&mut self.random);
            let log_ratio = jumps.log_density(here) - jumps.log_density(&point);
            (point, log_ratio)
        } else {
            (jumps.walk(here, &mut self.random), 0.0)
        };
        if let Some(state) = target.state(point)? {
            let gain = target.log_density(&state, &self.inputs)?
                - target.log_density(&self.state, &self.inputs)?;
            if uniform(&mut self.random).ln() < gain + log_ratio {
                self.state = state;
            }
        }
        self.inputs
            .advance(&self.state.proposal, 1, tune, &mut self.random, control)?;
        control.advance(1)
    }

    /// The coefficients and parameters in the user's units, and the completion if it is to be kept.
    fn record(&mut self, target: &Target, keep: bool) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
        let Problem {
            space,
            data,
            control,
            ..
        } = target.problem;
        let (completion, _) = self.inputs.values(&self.state.proposal, control)?;
        let regression = match &mut self.state.regression {
            Some(regression) => regression,
            empty => {
                let factor = self.state.covariance.factor(&vec![0.0; data.n_rows()])?;
                empty.insert(Regression::new(
                    &*factor,
                    data.design.as_ref(),
                    &target.settings.mean_prior,
                )?)
            }
        };
        let mut coefficients: Vec<f64> = (0..data.n_coefficients())
            .map(|_| gaussian(&mut self.random))
            .collect();
        regression
            .information
            .whiten_transposed(column_mut(&mut coefficients));
        let centre = regression.estimate(data.complete(completion.as_ref()).col_as_slice(0));
        coefficients
            .iter_mut()
            .zip(centre)
            .for_each(|(x, centre)| *x += centre);
        let values = [
            data.mean_map().restore(&coefficients),
            space.parameters(&self.state.point),
        ]
        .concat();
        Ok((
            values,
            keep.then(|| completion.row(0).iter().copied().collect()),
        ))
    }
}

//! The posterior of the parameters and the censored values, under the exact likelihood.
//!
//! The chain's state is the parameters and the standard normal inputs of the importance proposal,
//! a correlated pseudo-marginal scheme (Deligiannidis, Doucet and Pitt 2018). Its target is exact
//! however rough the proposal, and the two parts are nearly independent. With the inputs held, the
//! parameters jump, or glide along the slopes of the approximate posterior (Neal 2011, section
//! 5.5); the exact one decides whether to accept either. The inputs move by Hamiltonian steps. The
//! mean's coefficients are integrated out, and drawn given each state. Any classes of the
//! subjects are part of the state too, and move with the inputs held.

use super::classes::{Assigned, Classes};
use super::jumps::{Jumps, Student};
use crate::covariance::Covariance;
use crate::error::{Error, Result, unless_infeasible};
use crate::latent::approximation::{Approximation, Site};
use crate::latent::search::{Factored, Problem, ROUGH};
use crate::latent::{Budget, Mean, MeanPrior, Regression, Spread};
use crate::linalg::{Matrix, add_multiple, apply, column_mut, dot};
use crate::parallel::ParallelMap;
use crate::random::{Stream, gaussian, stream, uniform};
use crate::truncated::{Chains, Proposal};

/// The shares of the warm-up after each of which the proposals are refitted.
const WINDOWS: [f64; 2] = [0.35, 0.45];
/// The share of moves that are jumps follows twice their rate of success, within this range.
const JUMP_SHARES: (f64, f64) = (0.05, 0.8);
/// A glide's step is tuned to this chance of acceptance, and a glide takes at most so many.
const TARGET_ACCEPTANCE: f64 = 0.75;
const MOST_STEPS: usize = 12;
/// The moves of the classes for each of the parameters, which costs about as much as so many.
const CLASS_MOVES: usize = 3;
/// The sites only steer the chain, so they may be rough.
const SITE_TOLERANCE: f64 = 0.15;

pub struct Settings<'a> {
    /// The problem's own model must be that of the likeliest classes.
    pub classes: Option<Classes<'a>>,
    /// For the approximation from which the chains start.
    pub budget: Budget,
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
    /// Each subject's class in each draw.
    pub classes: Vec<Vec<usize>>,
}

/// The problem's space gives the priors.
pub fn sample_posterior(problem: Problem, settings: &Settings) -> Result<Posterior> {
    let prior = &settings.mean_prior.clone().integrated();
    let peaks = problem.rough_peaks(prior)?;
    let target = Target {
        problem,
        prior,
        sites: &peaks[0].sites,
        classes: settings.classes.as_ref(),
    };
    let around = |peak| Student::new(Spread::fit(problem, prior, (peak, None), settings.budget)?.0);
    let mut jumps = Jumps(peaks.iter().rev().map(around).collect::<Result<_>>()?);
    problem
        .control
        .plan(settings.n_chains * (settings.n_warm_up + settings.n_draws));
    let start = |index: usize| Chain::start(&target, &jumps, stream(settings.seed, index as u64));
    let mut chains = (0..settings.n_chains)
        .par_map(start)
        .collect::<Result<Vec<_>>>()?;

    let warm_up = |chains: &mut Vec<Chain>, jumps: &Jumps, share: f64| {
        let length = (share * settings.n_warm_up as f64).round() as usize;
        let explore = |chain: &mut Chain| {
            let next = |_| {
                chain.advance(&target, jumps, true)?;
                Ok(chain.state.point.clone())
            };
            (0..length).map(next).collect::<Result<Vec<_>>>()
        };
        let points = chains.iter_mut().par_map(explore);
        points.collect::<Result<Vec<_>>>().map(|own| own.concat())
    };
    for share in WINDOWS {
        let points = warm_up(&mut chains, &jumps, share)?;
        jumps.refit(&points);
    }
    warm_up(&mut chains, &jumps, 1.0 - WINDOWS.iter().sum::<f64>())?;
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
        classes: records.into_iter().map(|record| record.2).collect(),
    })
}

/// The coefficients and parameters in the user's units, the completion if it is to be kept, and the
/// classes.
type Record = (Vec<f64>, Option<Vec<f64>>, Vec<usize>);

#[derive(Clone, Copy)]
struct Target<'a> {
    problem: Problem<'a>,
    prior: &'a MeanPrior,
    /// Every proposal starts from these, so that it is a function of the point alone.
    sites: &'a [Site],
    classes: Option<&'a Classes<'a>>,
}

struct State {
    point: Vec<f64>,
    covariance: Box<dyn Covariance>,
    proposal: Proposal,
    fitted: Approximation,
    /// Found when a draw is first recorded here.
    regression: Option<Regression>,
}

impl Target<'_> {
    /// The same under the `model` of other classes.
    fn under<'m>(&'m self, model: Option<&'m Assigned>) -> Target<'m> {
        let mut target = *self;
        if let Some(model) = model {
            target.problem.model = &**model;
        }
        target
    }

    /// `None` outside the bounds, and where the arithmetic fails.
    fn approximate(&self, point: &[f64]) -> Result<Option<(Box<dyn Covariance>, Approximation)>> {
        let is_inside = |(x, (lower, upper)): (&f64, (f64, f64))| (lower..=upper).contains(x);
        if !point.iter().zip(self.problem.space.bounds()).all(is_inside) {
            return Ok(None);
        }
        let mean = Mean::Unknown(self.prior);
        unless_infeasible((self.problem).approximate(point, mean, self.sites, SITE_TOLERANCE))
    }

    /// Those of the approximate log posterior.
    fn slopes(&self, point: &[f64], fitted: &Approximation) -> Result<Option<Vec<f64>>> {
        let find = || {
            let assembly = &self.problem.assemble(point)?;
            let factor = &*assembly
                .covariance
                .factor(&fitted.extra(self.problem.data))?;
            let at = Factored {
                point,
                assembly,
                factor,
                fitted,
            };
            self.problem.gradient(at, ROUGH)
        };
        let mut slopes = unless_infeasible(find())?;
        let of_prior = self.problem.space.prior_slopes(point);
        slopes
            .iter_mut()
            .for_each(|own| add_multiple(own, 1.0, &of_prior));
        Ok(slopes)
    }

    fn state(
        &self,
        point: Vec<f64>,
        (covariance, fitted): (Box<dyn Covariance>, Approximation),
    ) -> Result<Option<State>> {
        let Problem { data, control, .. } = self.problem;
        let proposal = fitted.proposal(&*covariance, data, Mean::Unknown(self.prior), control);
        Ok(unless_infeasible(proposal)?.map(|proposal| State {
            point,
            covariance,
            proposal,
            fitted,
            regression: None,
        }))
    }

    fn state_at(&self, point: Vec<f64>) -> Result<Option<State>> {
        let found = self.approximate(&point)?;
        found.map_or(Ok(None), |found| self.state(point, found))
    }

    fn log_density(&self, state: &State, inputs: &Chains) -> Result<f64> {
        let log_weight = inputs.values(&state.proposal, self.problem.control)?.1[0];
        Ok(log_weight + self.problem.space.log_prior(&state.point))
    }
}

/// A proposed state, and the log of the ratio of its proposal's densities.
type Move = Option<(State, f64)>;

struct Chain {
    state: State,
    classes: Vec<usize>,
    /// That of the classes, once they have moved.
    model: Option<Assigned>,
    inputs: Chains,
    random: Stream,
    /// Of a glide, in standard deviations.
    step: f64,
    /// A running mean of the jumps' chances of acceptance.
    jump_success: f64,
}

impl Chain {
    fn start(target: &Target, jumps: &Jumps, mut random: Stream) -> Result<Self> {
        let inputs = Chains::new(1, target.problem.data.censored.len(), &mut random);
        for _ in 0..200 {
            if let Some(state) = target.state_at(jumps.draw(&mut random))? {
                return Ok(Self {
                    state,
                    classes: target.classes.map(Classes::likeliest).unwrap_or_default(),
                    model: None,
                    inputs,
                    random,
                    step: 0.4,
                    jump_success: 0.2,
                });
            }
        }
        Err(Error::Numerical(
            "no chain could start; the priors may lie far from the data's scale".into(),
        ))
    }

    fn jump(&mut self, target: &Target, jumps: &Jumps) -> Result<Move> {
        let point = jumps.draw(&mut self.random);
        let log_ratio = jumps.log_density(&self.state.point) - jumps.log_density(&point);
        Ok(target.state_at(point)?.map(|state| (state, log_ratio)))
    }

    /// Leapfrog steps over about a quarter turn of a normal posterior with this `root`. Some glides
    /// take far shorter steps, and so can leave a narrow part of the posterior.
    fn glide(&mut self, target: &Target, root: &Matrix) -> Result<Move> {
        let step = self.step * (1.2 - uniform(&mut self.random).powi(2));
        let n_steps = ((std::f64::consts::FRAC_PI_2 / self.step).ceil() as usize).min(MOST_STEPS);
        let (mut point, mut found) = (self.state.point.clone(), None::<(_, Approximation)>);
        let mut momenta: Vec<f64> = point.iter().map(|_| gaussian(&mut self.random)).collect();
        let before = dot(&momenta, &momenta);
        for done in 0..=n_steps {
            let fitted = found.as_ref().map_or(&self.state.fitted, |own| &own.1);
            let Some(slopes) = target.slopes(&point, fitted)? else {
                return Ok(None);
            };
            let kick = if done % n_steps == 0 {
                0.5 * step
            } else {
                step
            };
            add_multiple(&mut momenta, kick, &apply(root.transpose(), &slopes));
            if done < n_steps {
                add_multiple(&mut point, step, &apply(root.as_ref(), &momenta));
                found = target.approximate(&point)?;
                if found.is_none() {
                    return Ok(None);
                }
            }
        }
        let state = target.state(point, found.expect("a glide takes a step"))?;
        Ok(state.map(|state| (state, 0.5 * (before - dot(&momenta, &momenta)))))
    }

    /// The move's chance of acceptance, and whether it was accepted.
    fn consider(&mut self, target: &Target, proposed: Move) -> Result<(f64, bool)> {
        let Some((state, log_ratio)) = proposed else {
            return Ok((0.0, false));
        };
        let gain = target.log_density(&state, &self.inputs)?
            - target.log_density(&self.state, &self.inputs)?;
        let ratio = (gain + log_ratio).exp();
        let chance = if ratio.is_nan() { 0.0 } else { ratio.min(1.0) };
        let is_accepted = uniform(&mut self.random) < chance;
        if is_accepted {
            self.state = state;
        }
        Ok((chance, is_accepted))
    }

    fn move_classes(&mut self, target: &Target, classes: &Classes) -> Result<()> {
        let (moved, log_ratio) = classes.propose(&self.classes, &mut self.random);
        if moved != self.classes {
            let model = (classes.model_of)(&moved);
            let state = (target.under(Some(&model))).state_at(self.state.point.clone())?;
            if self.consider(target, state.map(|own| (own, log_ratio)))?.1 {
                (self.classes, self.model) = (moved, Some(model));
            }
        }
        Ok(())
    }

    fn advance(&mut self, target: &Target, jumps: &Jumps, tune: bool) -> Result<()> {
        if let Some(classes) = target.classes {
            (0..CLASS_MOVES).try_for_each(|_| self.move_classes(target, classes))?;
        }
        let model = self.model.clone();
        let target = &target.under(model.as_ref());
        let jump_share = (2.0 * self.jump_success).clamp(JUMP_SHARES.0, JUMP_SHARES.1);
        let is_jump = uniform(&mut self.random) < jump_share;
        let proposed = match is_jump {
            true => self.jump(target, jumps)?,
            false => self.glide(target, jumps.root())?,
        };
        let chance = self.consider(target, proposed)?.0;
        match (tune, is_jump) {
            (true, true) => self.jump_success += 0.1 * (chance - self.jump_success),
            (true, false) => {
                let tuned = self.step * (0.1 * (chance - TARGET_ACCEPTANCE)).exp();
                self.step = tuned.clamp(0.02, 1.2);
            }
            (false, _) => {}
        }
        let control = target.problem.control;
        self.inputs
            .advance(&self.state.proposal, 1, tune, &mut self.random, control)?;
        control.advance(1)
    }

    fn record(&mut self, target: &Target, keep: bool) -> Result<Record> {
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
                    target.prior,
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
            self.classes.clone(),
        ))
    }
}

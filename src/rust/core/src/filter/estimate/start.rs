//! Where the search for the maximum starts.

use super::likelihood::Likelihood;
use super::role::Role;
use crate::error::Result;
use crate::filter::for_each_subject;
use crate::filter::gaussian::{self, Rule};
use crate::filter::model::{Trial, split_subjects};
use crate::linalg::apply;
use crate::normal::truncated_moments;

/// The transitions that are tried, in families that may each hold a maximum.
const TRANSITIONS: [&[f64]; 3] = [&[-0.9, -0.5], &[0.3, 0.6, 0.8], &[0.9, 0.97, 0.99, 0.998]];
/// The state's shares of the variance that are tried with each.
const SHARES: [f64; 5] = [0.03, 0.15, 0.4, 0.7, 0.95];
/// A family is climbed if its best start is within this log-likelihood of the best of all.
const MARGIN: f64 = 10.0;

/// The transition and the state's share under which the effects are first estimated.
const NEUTRAL: (f64, f64) = (0.5, 0.5);
/// No effect's sd starts below this share of its first, where the likelihood might be flat.
const LEAST_EFFECT: f64 = 0.1;

/// The most promising start of each promising family, best first.
pub fn starts(likelihood: &Likelihood) -> Result<Vec<Vec<f64>>> {
    let mut base = vec![0.0; likelihood.roles.len()];
    let mut log_sd = fit_independent(likelihood, likelihood.problem.trials, &mut base)?;
    if likelihood.roles.len() == likelihood.n_coefficients() {
        return Ok(vec![place(likelihood, &base, log_sd, NEUTRAL)]);
    }
    let trials = if likelihood.terms.is_empty() {
        likelihood.trials_at(&place(likelihood, &base, log_sd, NEUTRAL))
    } else {
        let trials = remove_effects(likelihood, &mut base, log_sd)?;
        log_sd = fit_independent(likelihood, &trials, &mut base.clone())?;
        trials
    };
    let start = |transition, share| place(likelihood, &base, log_sd, (transition, share));
    let mut leaders = Vec::new();
    for family in TRANSITIONS {
        let mut leader = (f64::MIN, start(family[0], 0.5));
        for point in family
            .iter()
            .flat_map(|a| SHARES.map(|share| start(*a, share)))
        {
            let value = screen(likelihood, &trials, &point)?;
            if value > leader.0 {
                leader = (value, point);
            }
        }
        leaders.push(leader);
    }
    leaders.sort_by(|a, b| b.0.total_cmp(&a.0));
    leaders.dedup_by(|a, b| a.1 == b.1);
    let least = leaders[0].0 - MARGIN;
    let promising = leaders.into_iter().filter(|leader| leader.0 >= least);
    Ok(promising.map(|leader| leader.1).collect())
}

/// `base` with dynamics that have this transition and this share of a variance.
fn place(
    likelihood: &Likelihood,
    base: &[f64],
    log_sd: f64,
    (transition, share): (f64, f64),
) -> Vec<f64> {
    let coordinate = |(role, x): (&Role, &f64)| match role {
        Role::Transition => transition.atanh(),
        Role::StateSd => log_sd + 0.5 * (share * (1.0 - transition * transition)).ln(),
        Role::Sigma => log_sd + 0.5 * (1.0 - share).ln(),
        _ => *x,
    };
    let point = likelihood.roles.iter().zip(base).map(coordinate);
    let bounded = point.zip(likelihood.whole_bounds());
    bounded
        .map(|(x, (lower, upper))| x.clamp(lower, upper))
        .collect()
}

/// The trials less a first estimate of their effects, whose sizes go into `base`. Left in, the
/// subjects' levels would pass for a slow state.
fn remove_effects(likelihood: &Likelihood, base: &mut [f64], log_sd: f64) -> Result<Vec<Trial>> {
    for (spread, own) in &likelihood.terms {
        let first = spread.space.starts().into_iter().next().unwrap_or_default();
        base[own.clone()].copy_from_slice(&first);
    }
    let within = log_sd.min((likelihood.roughness / likelihood.spread).ln());
    let (at, pool) = (
        likelihood.setting(&place(likelihood, base, within, NEUTRAL))?,
        &likelihood.pool,
    );
    let clusters = pool.map(&at, |number, group| {
        let found = pool.propagate(number, group)?;
        let members = 0..group.n_members();
        let given = members.map(|member| group.trials_given(member, &found.posterior.mean));
        Ok((
            given.collect::<Vec<_>>(),
            group.scores(&found.sites, &found.posterior, None),
        ))
    })?;
    let (trials, scores): (Vec<_>, Vec<_>) = clusters.into_iter().unzip();
    // Roughly one step of the EM algorithm.
    for (term, (_, own)) in likelihood.terms.iter().enumerate() {
        let (excess, count) = pool.excess(term, &scores);
        let sds = own.clone().filter(|k| likelihood.roles[*k].is_sd());
        for (column, k) in sds.enumerate() {
            let growth = 1.0 + excess[(column, column)] / count as f64;
            base[k] += growth.sqrt().max(LEAST_EFFECT).ln();
        }
    }
    Ok(trials.into_iter().flatten().flatten().collect())
}

/// The moment filter's approximation to the log-likelihood.
fn screen(likelihood: &Likelihood, trials: &[Trial], point: &[f64]) -> Result<f64> {
    let (model, pace) = (
        likelihood.model(point),
        likelihood.problem.pace.unreported(),
    );
    let subjects = for_each_subject(split_subjects(trials), 0, |trials, _| {
        gaussian::filter(
            &model,
            (trials.len(), |i| trials[i]),
            Rule::Match,
            pace,
            |_, _| {},
        )
    })?;
    Ok(subjects.iter().sum())
}

/// The log standard deviation, and in `point` the coordinates of the mean, were the links
/// independent and normal; by the EM algorithm. Without it, a slow state would be favoured for
/// making up what censoring hides of the mean.
fn fit_independent(likelihood: &Likelihood, trials: &[Trial], point: &mut [f64]) -> Result<f64> {
    let problem = likelihood.problem;
    let seen = || trials.iter().filter(|x| !x.is_missing());
    let count = seen().count() as f64;
    let (mut coefficients, mut sd) = (vec![0.0; problem.design.ncols()], 1.0_f64);
    for _ in 0..300 {
        problem.pace.check()?;
        let means = apply(problem.design, &coefficients);
        let (mut errors, mut squares) = (vec![0.0; means.len()], 0.0);
        for trial in seen() {
            let bounds = trial.bounds.standardise(0.0, likelihood.spread);
            let z = bounds.standardise(means[trial.row as usize], sd);
            let (mean, variance) = if z.is_point() {
                (z.lower, 0.0)
            } else {
                let inside = truncated_moments(z.lower, z.upper);
                (inside.mean, inside.variance)
            };
            errors[trial.row as usize] = sd * mean / count;
            squares += mean * mean + variance;
        }
        let growth = (squares / count).sqrt();
        let mut change = (growth - 1.0).abs();
        for (x, step) in coefficients
            .iter_mut()
            .zip(apply(problem.design.transpose(), &errors))
        {
            *x += step;
            change += step.abs() / sd;
        }
        sd = (sd * growth).clamp(1e-2, 1e2);
        if change < 1e-3 {
            break;
        }
    }
    point[..coefficients.len()].copy_from_slice(&coefficients);
    Ok(sd.ln())
}

//! The exact log-likelihood of one subject, with its derivatives.
//!
//! By Fisher's identity, they are the smoothed expectations of the derivatives that would apply if
//! the states were known. One pass of the smoother gives them all.

use super::factor::{Factor, logistic};
use super::gaussian::{Normal, tilted};
use super::grid::{Grid, Marginal, Weighted};
use super::lattice::Masses;
use super::model::{ScalarModel, Step, Trial};
use super::noise::Noise;
use super::pace::Pace;
use crate::error::Result;
use crate::linalg::{Matrix, dot};

/// The relative step of the differences that stand in for derivatives of closed forms.
pub const NUDGE: f64 = 1e-5;
/// A node with less mass than this adds nothing to a score.
const NO_MASS: f64 = 1e-16;

/// The smoothed moments at one trial, and the derivatives of its expected log-likelihood.
#[derive(Debug, Clone, Copy, Default)]
pub struct TrialScore {
    pub mean: f64,
    pub variance: f64,
    /// With the state at the next trial.
    pub covariance: f64,
    pub by_offset: f64,
    pub by_log_sigma: f64,
    pub by_answer_offset: f64,
    pub by_answer_loading: f64,
}

/// Those of a subject, or of a cluster's members one after another.
pub struct Scores {
    pub log_likelihood: f64,
    pub trials: Vec<TrialScore>,
    /// The expected outer product of any effects.
    pub moments: Matrix,
}

/// The loading of the response must be one.
pub fn score_trials(
    model: ScalarModel,
    trials: &[Trial],
    memory: f64,
    pace: Pace,
) -> Result<Scores> {
    let (grid, nudged) = (
        Grid::new(model, trials, memory, pace),
        nudge(model.measurement.noise),
    );
    let graded = grid
        .suits_graded_nodes()
        .then(|| grid.smooth_graded(|index, x| score_nodes(&model, &trials[index], nudged, x)));
    let (scores, log_likelihood) = match graded.transpose()?.flatten() {
        Some(found) => found,
        None => grid.smooth(|index, x| score_lattice(&model, &trials[index], nudged, x))?,
    };
    let jacobians = trials
        .iter()
        .map(|trial| model.measurement.log_jacobian(trial));
    Ok(Scores {
        log_likelihood: log_likelihood + jacobians.sum::<f64>(),
        trials: scores,
        moments: Matrix::zeros(0, 0),
    })
}

/// The noise with a slightly larger and a slightly smaller `sigma`.
fn nudge(noise: Noise) -> [Noise; 2] {
    [NUDGE, -NUDGE].map(|step| noise.with_sigma(noise.sigma() * step.exp()))
}

fn score_lattice(
    model: &ScalarModel,
    trial: &Trial,
    nudged: [Noise; 2],
    marginal: Marginal,
) -> TrialScore {
    let (masses, noise) = (marginal.curve.masses, model.measurement.noise);
    let mut score = TrialScore {
        mean: masses.mean(),
        variance: masses.variance,
        covariance: marginal.covariance,
        ..TrialScore::default()
    };
    if !trial.is_missing() {
        (score.by_offset, score.by_log_sigma) = response_score(masses, trial, noise, nudged);
    }
    if let [_, Some(Factor::Answer { sign, offset })] = trial.factors(noise) {
        let scores = answer_score(masses, sign, offset, model.loadings[1]);
        (score.by_answer_offset, score.by_answer_loading) = scores;
    }
    score
}

fn score_nodes(
    model: &ScalarModel,
    trial: &Trial,
    nudged: [Noise; 2],
    marginal: Weighted,
) -> TrialScore {
    let (noise, mean) = (
        model.measurement.noise,
        dot(marginal.nodes, &marginal.masses),
    );
    let (next_mean, [response, answer]) = (
        dot(marginal.next_states, &marginal.masses),
        trial.factors(noise),
    );
    let mut score = TrialScore {
        mean,
        ..TrialScore::default()
    };
    let nodes = marginal.nodes.iter().zip(&marginal.masses).enumerate();
    for (index, (&x, mass)) in nodes.filter(|node| *node.1.1 > NO_MASS) {
        let next = marginal.next_states.get(index).unwrap_or(&0.0);
        score.variance += mass * (x - mean).powi(2);
        score.covariance += mass * (x - mean) * (next - next_mean);
        if let Some(factor) = response.filter(|factor| !factor.is_certain(x)) {
            let (slope, curvature) = factor.slopes(x);
            let at = |noise: Noise| noise.log_likelihood(trial.bounds, x);
            score.by_offset += mass * slope;
            score.by_log_sigma += mass
                * match noise {
                    // The heat equation.
                    Noise::Normal { sd } => sd * sd * (slope * slope - curvature),
                    Noise::LogGamma(_) => (at(nudged[0]) - at(nudged[1])) / (2.0 * NUDGE),
                };
        }
        if let Some(factor) = answer {
            let slope = mass * factor.slopes(model.loadings[1] * x).0;
            score.by_answer_offset += slope;
            score.by_answer_loading += slope * x;
        }
    }
    score
}

/// The derivative by the log of `sigma` of a response's log-likelihood, if its link is `prior`.
pub fn by_log_sigma(noise: Noise, trial: &Trial, prior: Normal) -> f64 {
    let (bounds, nudged) = (trial.bounds, nudge(noise));
    let at = |noise: Noise| noise.log_likelihood(bounds, prior.mean);
    match (prior.variance > 0.0).then(|| tilted(Factor::Response { noise, bounds }, prior)) {
        Some(Some((masses, _))) => sigma_score(&masses, trial, nudged),
        _ => (at(nudged[0]) - at(nudged[1])) / (2.0 * NUDGE),
    }
}

/// The expected log-likelihood of a response, if its link were larger by `shift`.
fn expected_log(masses: &Masses, trial: &Trial, noise: Noise, shift: f64) -> f64 {
    let (mut logs, bounds) = (vec![0.0; masses.lattice.size], trial.bounds);
    let nodes = masses.lattice.mapped(1.0, shift);
    Factor::Response { noise, bounds }.add_to(nodes, &mut logs) + masses.average(&logs)
}

fn sigma_score(masses: &Masses, trial: &Trial, nudged: [Noise; 2]) -> f64 {
    let [above, below] = nudged.map(|noise| expected_log(masses, trial, noise, 0.0));
    (above - below) / (2.0 * NUDGE)
}

/// The derivatives by the offset, and by the log of `sigma`.
fn response_score(masses: &Masses, trial: &Trial, noise: Noise, nudged: [Noise; 2]) -> (f64, f64) {
    let (bounds, sigma) = (trial.bounds, noise.sigma());
    if noise.is_normal() && bounds.is_point() {
        let (error, precision) = (bounds.lower - masses.mean(), sigma.powi(-2));
        return (
            error * precision,
            (error * error + masses.variance) * precision - 1.0,
        );
    }
    let shift = NUDGE * sigma;
    let [above, below] = [shift, -shift].map(|shift| expected_log(masses, trial, noise, shift));
    (
        (above - below) / (2.0 * shift),
        sigma_score(masses, trial, nudged),
    )
}

fn answer_score(masses: &Masses, sign: f64, offset: f64, loading: f64) -> (f64, f64) {
    let lattice = masses.lattice;
    let mut slopes = vec![0.0; lattice.size];
    let centre = offset + loading * lattice.centre;
    lattice.update(
        &mut slopes,
        #[inline(always)]
        move |x, _| sign * logistic(-sign * (centre + loading * x)),
    );
    let by_offset = masses.average(&slopes);
    lattice.update(
        &mut slopes,
        #[inline(always)]
        move |x, slope| (lattice.centre + x) * slope,
    );
    (by_offset, masses.average(&slopes))
}

/// The derivative of the log-likelihood along a parameter of the transition, given the models
/// with that parameter nudged up and down.
pub fn transition_score(nudged: &[ScalarModel; 2], trials: &[Trial], scores: &[TrialScore]) -> f64 {
    let expected_square = |step: Step, before: &TrialScore, after: &TrialScore| {
        let error = after.mean - step.slope * before.mean - step.drift;
        let spread = step.slope * (step.slope * before.variance - 2.0 * before.covariance);
        (error * error + after.variance + spread) / step.variance
    };
    let (mut before, mut change) = (TrialScore::default(), 0.0);
    for (trial, after) in trials.iter().zip(scores) {
        let [up, down] = nudged.map(|model| model.step(trial.gap));
        // A start that is known exactly does not depend on the parameters.
        if down.variance > 0.0 {
            change += expected_square(down, &before, after) - expected_square(up, &before, after)
                + (down.variance / up.variance).ln();
        }
        before = *after;
    }
    0.5 * change / (2.0 * NUDGE)
}

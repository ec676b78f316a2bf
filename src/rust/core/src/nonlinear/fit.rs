//! From the pooled curve to the maximum, and from there to tests and intervals.

use super::likelihood::{Marginal, Problem};
use super::pooled::{Guesses, Pool};
use super::{Model, Rows};
use crate::error::Result;
use crate::inference::{
    Degrees, Findings, Fit, Inquiry, Likelihood, Space, Start, Summit, Wanted, climb, conclude,
    nothing_added,
};
use crate::linalg::{Matrix, apply, symmetric_eigen};
use crate::optimise::Search;
use crate::runtime::Control;

/// The information is found afresh so many times, with so many steps between.
const ROUNDS: usize = 30;
const STEPS_IN_ROUND: usize = 8;
const TOLERANCE: f64 = 2e-3;
/// Standard coefficients with less information than this could be off by ten of their units.
const FLAT: f64 = 0.01;

pub enum Outcome {
    Fitted(Fit, Degrees),
    /// The likelihood is flat at these `coefficients`. Each has a share in that `direction`.
    Flat {
        coefficients: Vec<f64>,
        direction: Vec<f64>,
    },
}

/// `fixed` has an entry for each parameter of the effects, and for `sigma`.
pub fn fit(
    (model, rows, control): (&Model, &Rows, &Control),
    guesses: &Guesses,
    fixed: &[Option<f64>],
) -> Result<Outcome> {
    control.plan(3);
    let pooled = Pool { model, rows }.search(guesses, control)?;
    let scales = (&pooled.units[..], pooled.sigma);
    let problem = Problem::new((model, rows, control), &pooled.coefficients, scales, fixed)?;
    let mut start = problem.likelihood().search()?.swap_remove(0);
    control.advance(1)?;
    if let Some(flat) = find_flat(&mut start.likelihood, &start.x)? {
        return Ok(flat);
    }
    let summit = Summit::reach(start)?;
    control.advance(1)?;
    let fit = conclude(&summit, summit.covariance()?.as_ref())?;
    Ok(Outcome::Fitted(
        fit,
        Degrees::at(&summit.off_boundaries()?)?,
    ))
}

pub fn ask(
    (model, rows, control): (&Model, &Rows, &Control),
    inquiry: &Inquiry,
    fixed: &[Option<f64>],
) -> Result<Findings> {
    let (coefficients, parameters) = inquiry.estimates.split_at(model.owners.len());
    let pooled = Pool { model, rows }.at(coefficients.to_vec(), parameters[parameters.len() - 1]);
    let scales = (&pooled.units[..], pooled.sigma);
    inquiry.ask(Problem::new((model, rows, control), coefficients, scales, fixed)?.likelihood())
}

fn find_flat(likelihood: &mut Marginal, x: &[f64]) -> Result<Option<Outcome>> {
    let (mean, information) = (
        likelihood.mean(),
        likelihood.evaluate(x, Wanted::Slopes)?.information,
    );
    if information.nrows() == 0 {
        return Ok(None);
    }
    let (values, vectors) = symmetric_eigen(information.as_ref())?;
    let moves = apply(mean.slopes.as_ref(), vectors.col_as_slice(0));
    let share = |j: usize| (moves[j] / mean.slopes.row(j).norm_l2()).abs();
    Ok((values[0] < FLAT).then(|| Outcome::Flat {
        coefficients: mean.restore(&x[..moves.len()]),
        direction: (0..moves.len()).map(share).collect(),
    }))
}

/// A point near the maximum. The coefficients' curvature is that of the model made linear; an
/// effect's is about one for each subject, and the noise's about one for each row.
pub(super) fn approach(mut likelihood: Marginal) -> Result<Start<Marginal>> {
    let problem = likelihood.problem;
    let first = problem.model.owners.len();
    let mut x = [vec![0.0; first], problem.starts().swap_remove(0)].concat();
    let search = Search {
        bounds: [vec![(f64::MIN, f64::MAX); first], problem.bounds()].concat(),
        tolerance: TOLERANCE,
        trusts_curvature: false,
        max_iterations: STEPS_IN_ROUND,
        max_step: 1.0,
    };
    let mut curvature = Matrix::zeros(x.len(), x.len());
    let sigma = problem.parameters(&x[first..]).len() - 1;
    for (i, parameter) in (first..).zip(problem.free()) {
        let counts = [problem.rows.blocks.len(), problem.rows.bounds.len()];
        curvature[(i, i)] = counts[usize::from(parameter == sigma)] as f64;
    }
    let mut at = likelihood.evaluate(&x, Wanted::Slopes)?;
    for _ in 0..ROUNDS {
        let (mut of_mean, mut right, mut below, _) = curvature.split_at_mut(first, first);
        of_mean.copy_from(&at.information + Matrix::identity(first, first) * FLAT);
        right.fill(0.0);
        below.fill(0.0);
        let (found, there) = climb(&mut likelihood, &nothing_added, &search, &x, curvature)?;
        (x, curvature, at) = (found.point, found.curvature, there);
        if found.converged {
            break;
        }
    }
    Ok(Start {
        likelihood,
        x,
        curvature,
        is_level: false,
    })
}

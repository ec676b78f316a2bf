//! Estimation by repeated imputation (Park, Genton and Ghosh 2007), a stochastic EM algorithm.
//!
//! Each iteration draws the censored values by Gibbs sweeps, then fits the completed data.

use crate::diagnostics::{Diagnostics, mean};
use crate::error::Result;
use crate::inference::Summit;
use crate::latent::search::{Concentrated, FINE, Peak, Problem};
use crate::latent::{Data, MeanPrior, Propagated};
use crate::linalg::{Matrix, add_product, apply, column, column_mut};
use crate::normal::draw_truncated;
use crate::random::{Stream, stream};
use crate::segmented::Segmented;

/// The Gibbs sweeps of the first iteration, which starts from the limits, and of each later one.
const SWEEPS: (usize, usize) = (50, 8);
/// The iterates are first checked after this many, and then at each doubling.
const FIRST_CHECK: usize = 200;
const RHAT_LIMIT: f64 = 1.05;
const LEAST_EFFECTIVE_SIZE: f64 = 100.0;
/// Iterates that settle further from the maximum, in standard errors, have not converged.
const MOST_ERRORS_OFF: f64 = 0.75;

#[derive(Debug, Clone, Copy)]
pub enum Stopping {
    /// Once the later half of the iterates has settled; the estimate is their average.
    Settled,
    /// The paper's step 7: once the squared relative change is below this; the last iterate is the
    /// estimate.
    RelativeChange(f64),
}

pub struct Imputed<'a> {
    /// At the estimate, which is only near the maximum.
    pub summit: Summit<Propagated<'a>>,
    /// The coefficients and parameters, a row for the start and for each iteration.
    pub trace: Matrix,
    /// How many of the last rows the estimate averages.
    pub n_averaged: usize,
}

pub fn fit_by_imputation(
    problem: Problem,
    stopping: Stopping,
    max_iterations: usize,
    seed: u64,
) -> Result<Imputed> {
    let Problem {
        data,
        space,
        control,
        ..
    } = problem;
    let (flat, mut random) = (MeanPrior::flat(data.n_coefficients()), stream(seed, 0));
    let mut values = data.representatives();
    let mut peak = Problem {
        data: &data.with_values(&values),
        ..problem
    }
    .peaks(&flat)?
    .remove(0);
    let joined = |peak: &Peak| [&peak.coefficients[..], &peak.maximum.point].concat();
    let natural = |x: &[f64]| {
        let (coefficients, point) = x.split_at(data.n_coefficients());
        [
            data.mean_map().restore(coefficients),
            space.parameters(point),
        ]
        .concat()
    };
    let (mut iterates, mut converged) = (vec![joined(&peak)], data.censored.is_empty());
    control.plan(max_iterations);
    while !converged && iterates.len() <= max_iterations {
        let sweeps = if iterates.len() == 1 {
            SWEEPS.0
        } else {
            SWEEPS.1
        };
        impute(problem, &peak, sweeps, &mut values, &mut random)?;
        let completed = Problem {
            data: &data.with_values(&values),
            ..problem
        };
        let profile = Concentrated::new(completed, &flat, FINE, Vec::new());
        peak = profile.climb(
            &away_from_bounds(&peak.maximum.point, &space.bounds()),
            None,
        )?;
        let previous = natural(&iterates[iterates.len() - 1]);
        iterates.push(joined(&peak));
        let done = iterates.len() - 1;
        converged = match stopping {
            Stopping::RelativeChange(tolerance) => {
                relative_change(&previous, &natural(&joined(&peak))) < tolerance
            }
            Stopping::Settled => {
                let is_due = done % FIRST_CHECK == 0 && (done / FIRST_CHECK).is_power_of_two();
                (is_due || done == max_iterations) && has_settled(&iterates[1 + done / 2..])
            }
        };
        control.advance(1)?;
    }
    let n_averaged = if matches!(stopping, Stopping::Settled) {
        (iterates.len() / 2).max(1)
    } else {
        1
    };
    let kept = &iterates[iterates.len() - n_averaged..];
    let average = |j: usize| match j.checked_sub(data.n_coefficients()) {
        Some(coordinate) => space.average(coordinate, &entries(kept, j)),
        None => mean(&entries(kept, j)),
    };
    let estimate: Vec<f64> = (0..kept[0].len()).map(average).collect();
    let rows: Vec<Vec<f64>> = iterates.iter().map(|x| natural(x)).collect();
    let trace = Matrix::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j]);
    let mut summit = Summit::assess(Propagated::new(problem, false), estimate)?;
    let is_near = summit.record.errors_left < MOST_ERRORS_OFF;
    summit.record.converged = converged && (is_near || !matches!(stopping, Stopping::Settled));
    Ok(Imputed {
        summit,
        trace,
        n_averaged,
    })
}

/// The likelihood is flat near a bound, so a search that started there would stay.
fn away_from_bounds(point: &[f64], bounds: &[(f64, f64)]) -> Vec<f64> {
    point
        .iter()
        .zip(bounds)
        .map(|(x, (lower, upper))| x.min(upper - 3.0).max(lower + 3.0))
        .collect()
}

fn entries(iterates: &[Vec<f64>], index: usize) -> Vec<f64> {
    iterates.iter().map(|x| x[index]).collect()
}

fn relative_change(from: &[f64], to: &[f64]) -> f64 {
    let change: f64 = from.iter().zip(to).map(|(a, b)| (a - b).powi(2)).sum();
    change / from.iter().map(|x| x * x).sum::<f64>()
}

fn has_settled(iterates: &[Vec<f64>]) -> bool {
    let is_settled = |index: usize| {
        let series = entries(iterates, index);
        let Diagnostics { rhat, ess_bulk, .. } = Diagnostics::new(&series, 1);
        series.iter().all(|&x| x == series[0])
            || (rhat < RHAT_LIMIT && ess_bulk > LEAST_EFFECTIVE_SIZE)
    };
    iterates.len() >= 20 && (0..iterates[0].len()).all(is_settled)
}

/// Redraws the censored entries of `values` under the parameters at `peak`.
fn impute(
    problem: Problem,
    peak: &Peak,
    sweeps: usize,
    values: &mut [f64],
    random: &mut Stream,
) -> Result<()> {
    let data = problem.data;
    let covariance = problem.covariance(&peak.maximum.point)?;
    let factor = covariance.factor(&vec![0.0; data.n_rows()])?;
    let (precision, level) = (
        factor.precision(),
        apply(data.design.as_ref(), &peak.coefficients),
    );
    for _ in 0..sweeps {
        problem.control.check()?;
        let mut pulls: Vec<f64> = values
            .iter()
            .zip(&level)
            .map(|(value, mean)| value - mean)
            .collect();
        factor.solve(column_mut(&mut pulls));
        gibbs_sweep(&precision, data, &pulls, values, random);
    }
    Ok(())
}

/// `pulls` is `W` times the centred values before the sweep. The state passes on what the changes
/// so far do to the later rows, which keeps the cost linear.
fn gibbs_sweep(
    precision: &Segmented,
    data: &Data,
    pulls: &[f64],
    values: &mut [f64],
    random: &mut Stream,
) {
    let (mut state, mut rest) = (
        vec![0.0; precision.initial_state_size()],
        &data.censored[..],
    );
    for segment in &precision.segments {
        let rows;
        (rows, rest) = rest.split_at(segment.size());
        let (mut moved, mut changes) = (apply(segment.read.as_ref(), &state), Vec::new());
        for (i, &row) in rows.iter().enumerate() {
            let weights = segment.block.col_as_slice(i);
            let (centre, sd) = (
                values[row] - (pulls[row] + moved[i]) / weights[i],
                weights[i].sqrt().recip(),
            );
            let bound = data.bounds[row].standardise(centre, sd);
            let change =
                centre + sd * draw_truncated(bound.lower, bound.upper, random) - values[row];
            moved
                .iter_mut()
                .zip(weights)
                .for_each(|(pull, weight)| *pull += weight * change);
            values[row] += change;
            changes.push(change);
        }
        if let Some(carry) = &segment.carry {
            let moved = apply(carry.as_ref(), &state[..carry.ncols()]);
            state.splice(..carry.ncols(), moved);
        }
        add_product(
            column_mut(&mut state),
            1.0,
            segment.write.as_ref(),
            column(&changes),
        );
    }
}

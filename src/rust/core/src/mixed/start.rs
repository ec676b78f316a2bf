//! The first steps of the search, by Fisher scoring on the information of complete data.

use super::{MOST_ROWS, Subjects};
use crate::error::Result;
use crate::inference::{Likelihood, Start, Wanted, climb, nothing_added};
use crate::linalg::{Cholesky, Matrix, dot, fill_upper, lower_product, product};
use crate::optimise::Search;
use std::ops::Range;

/// The information is found afresh so many times, with so many steps between.
const ROUNDS: usize = 4;
const STEPS_IN_ROUND: usize = 4;
const TOLERANCE: f64 = 0.05;
/// It is taken from about so many subjects: fewer where their slopes would pass so many numbers.
const SUBJECTS: (usize, usize) = (20, 200);
const MOST_SLOPES: usize = 2_000_000;
const STEP: f64 = 1e-5;
/// This much is added for each coordinate, so that a flat one takes no wild step.
const RIDGE: f64 = 0.1;
/// About what a subject says of `ln nu`, or of a log odds.
const OTHER_INFORMATION: f64 = 0.1;

/// A point near the maximum, from the least-squares mean and the space's first start. Any `odds`
/// take the place of its last coordinates.
pub(super) fn approach<'a>(
    mut subjects: Subjects<'a>,
    odds: &[f64],
) -> Result<Start<Subjects<'a>>> {
    let free = vec![(f64::MIN, f64::MAX); subjects.data.n_coefficients()];
    let mut x = [
        vec![0.0; free.len()],
        subjects.space.starts().swap_remove(0),
    ]
    .concat();
    x.splice(x.len() - odds.len().., odds.iter().copied());
    let search = Search {
        bounds: [free, subjects.space.bounds()].concat(),
        tolerance: TOLERANCE,
        trusts_curvature: false,
        max_iterations: STEPS_IN_ROUND,
        max_step: 1.0,
    };
    let mut curvature = Matrix::zeros(0, 0);
    for _ in 0..ROUNDS {
        let expected = expected_information(&subjects, &x)?;
        let (found, _) = climb(&mut subjects, &nothing_added, &search, &x, expected)?;
        (x, curvature) = (found.point, found.curvature);
        if found.converged {
            break;
        }
    }
    Ok(Start {
        likelihood: subjects,
        x,
        curvature,
        is_level: false,
    })
}

/// The coefficients have their observed information, where that is positive. Coordinates `j` and
/// `k` have `tr(W dK[j] W dK[k]) / 2`, from only some of a large subject's rows.
fn expected_information(subjects: &Subjects, x: &[f64]) -> Result<Matrix> {
    let Subjects {
        model,
        space,
        data,
        runs,
        ..
    } = subjects;
    let (first, n_parameters) = (data.n_coefficients(), model.n_parameters());
    let point = &x[first..];
    let rows_of = |run: &Range<usize>| -> Vec<usize> {
        let every = subjects
            .large_at(run)
            .map_or(1, |_| run.len().div_ceil(MOST_ROWS));
        run.clone().step_by(every).collect()
    };
    let squares = runs.iter().map(|run| rows_of(run).len().pow(2));
    let all_slopes = squares.sum::<usize>() * point.len();
    let wanted = (MOST_SLOPES * runs.len() / all_slopes.max(1)).clamp(SUBJECTS.0, SUBJECTS.1);
    let chosen: Vec<_> = (runs.iter().step_by(runs.len().div_ceil(wanted)))
        .map(rows_of)
        .collect();
    let blocks = |point: &[f64]| -> Result<Vec<Matrix>> {
        let evaluated = model.at(&space.parameters(point), data.scale.abs())?;
        Ok(chosen.iter().map(|rows| evaluated.block(rows)).collect())
    };
    let centres = blocks(point)?;
    let whitening = |block: &Matrix| Ok(Cholesky::new(block.as_ref())?.inverse_factor());
    let whitenings = centres.iter().map(whitening).collect::<Result<Vec<_>>>()?;
    let n_entries = chosen.iter().map(|run| run.len() * run.len()).sum();
    let mut slopes = Matrix::zeros(n_entries, point.len());
    for j in 0..point.len() {
        let moved = blocks(&[&point[..j], &[point[j] + STEP], &point[j + 1..]].concat())?;
        let mut entries = slopes.col_as_slice_mut(j).iter_mut();
        for ((moved, centre), whitening) in moved.into_iter().zip(&centres).zip(&whitenings) {
            let half = product((moved - centre).as_ref(), whitening.transpose());
            let whole = product(whitening.as_ref(), half.as_ref());
            let values = (0..whole.ncols()).flat_map(|k| whole.col_as_slice(k));
            values
                .zip(&mut entries)
                .for_each(|(value, entry)| *entry = value / STEP);
        }
    }

    let n_subjects: f64 =
        runs.iter().map(|run| subjects.weight(run)).sum::<f64>() / subjects.n_classes() as f64;
    let mut information = Matrix::zeros(x.len(), x.len());
    let (mut of_mean, _, _, mut of_point) = information.split_at_mut(first, first);
    let share = 0.5 * n_subjects / chosen.len() as f64;
    let mut products = lower_product(slopes.transpose(), slopes.transpose());
    fill_upper(&mut products);
    of_point.copy_from(products * share);
    for (j, parameter) in space.free().into_iter().enumerate() {
        of_point[(j, j)] +=
            RIDGE + f64::from(parameter >= n_parameters) * OTHER_INFORMATION * n_subjects;
    }
    let observed = subjects
        .clone()
        .evaluate(x, Wanted::MeanSlopes)?
        .information;
    match Cholesky::new(observed.as_ref()) {
        Ok(_) => of_mean.copy_from(observed),
        Err(_) => (0..first).for_each(|j| {
            let own = data.design.col_as_slice(j);
            of_mean[(j, j)] = dot(own, own);
        }),
    }
    Ok(information)
}

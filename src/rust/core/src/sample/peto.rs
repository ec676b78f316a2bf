//! The Peto-Peto statistic for several groups within strata, as Harrington and Fleming (1982) weigh
//! it, and its distribution when the groups' labels are shuffled.
//!
//! The statistic has its own variance, so that distribution is exact if the groups have the same
//! limits, and right in large samples if they do not (Neuhaus 1993).

use crate::error::Result;
use crate::linalg::{Cholesky, Matrix, column_mut, dot};
use crate::random::stream;
use crate::runtime::Control;
use rand::seq::SliceRandom;

/// Shuffling stops once so many statistics have reached the observed one (Besag and Clifford 1991).
const ENOUGH: usize = 500;
/// A ridge this share of the variance stands in for a generalised inverse.
const RIDGE: f64 = 1e-10;

/// What one row adds, whichever group it is in. Its `score` is its weighted event less the weighted
/// hazard that it outlived. Its risk sets give its `variance`, and its `overlap` with later rows.
struct Row {
    score: f64,
    variance: f64,
    overlap: f64,
}

pub struct Stratum {
    rows: Vec<Row>,
    groups: Vec<usize>,
}

impl Stratum {
    /// Each of `rows` has its rank, whether it is an event there or lies beyond, and its group.
    pub fn new(mut rows: Vec<(usize, bool, usize)>) -> Self {
        rows.sort_unstable();
        let (mut at_risk, mut survival) = (rows.len() as f64, 1.0);
        let (mut hazard, mut variance, mut overlap, mut own) = (0.0, 0.0, 0.0, Vec::new());
        for tied in rows.chunk_by(|a, b| a.0 == b.0) {
            let events = tied.iter().filter(|row| row.1).count() as f64;
            let spread =
                survival * survival * events * (at_risk - events) / (at_risk - 1.0).max(1.0);
            hazard += survival * events / at_risk;
            variance += spread / at_risk;
            overlap += spread / (at_risk * at_risk);
            own.extend(tied.iter().map(|row| Row {
                score: f64::from(row.1) * survival - hazard,
                variance,
                overlap,
            }));
            survival *= 1.0 - events / at_risk;
            at_risk -= tied.len() as f64;
        }
        Self {
            rows: own,
            groups: rows.iter().map(|row| row.2).collect(),
        }
    }
}

/// The statistic, and how many groups it informs.
fn statistic(strata: &[Stratum], n_groups: usize) -> Result<(f64, usize)> {
    let (mut scores, mut own) = (vec![0.0; n_groups], vec![0.0; n_groups]);
    let (mut shared, mut later) = (Matrix::zeros(n_groups, n_groups), vec![0.0; n_groups]);
    for stratum in strata {
        later.fill(0.0);
        for (row, &group) in stratum.rows.iter().zip(&stratum.groups).rev() {
            scores[group] += row.score;
            own[group] += row.variance - row.overlap;
            crate::linalg::add_multiple(shared.col_as_slice_mut(group), row.overlap, &later);
            later[group] += 1.0;
        }
    }
    let entry = |i: usize, j: usize| f64::from(i == j) * own[i] - shared[(i, j)] - shared[(j, i)];
    let variance = Matrix::from_fn(n_groups, n_groups, entry);
    let ridge = RIDGE * own.iter().sum::<f64>() + f64::MIN_POSITIVE.sqrt();
    let n_informed = (0..n_groups).filter(|&k| variance[(k, k)] > ridge).count();
    Cholesky::with_diagonal(variance.as_ref(), &vec![ridge; n_groups])?
        .whiten(column_mut(&mut scores));
    Ok((dot(&scores, &scores), n_informed))
}

pub struct Shuffled {
    pub observed: f64,
    pub n_informed: usize,
    pub others: Vec<f64>,
    /// How many of the `others` reach the observed statistic.
    pub n_reaching: usize,
}

/// With up to `most` shuffles.
pub fn peto_test(
    mut strata: Vec<Stratum>,
    n_groups: usize,
    most: usize,
    seed: u64,
    control: &Control,
) -> Result<Shuffled> {
    let (observed, n_informed) = statistic(&strata, n_groups)?;
    let mut found = Shuffled {
        observed,
        n_informed,
        others: Vec::new(),
        n_reaching: 0,
    };
    let mut random = stream(seed, 0);
    strata.iter_mut().for_each(|own| own.groups.sort_unstable());
    while found.others.len() < most && found.n_reaching < ENOUGH {
        control.check()?;
        strata
            .iter_mut()
            .for_each(|own| own.groups.shuffle(&mut random));
        let value = statistic(&strata, n_groups)?.0;
        found.n_reaching += usize::from(value >= observed * (1.0 - 1e-7));
        found.others.push(value);
    }
    Ok(found)
}

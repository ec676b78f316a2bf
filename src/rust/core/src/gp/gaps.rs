//! The gaps between fitted times that the mean curve cannot bridge.
//!
//! In such a gap the curve forgets its neighbours and falls back to the formula's mean. It shows as
//! a variance that is well above the curve's at the rows, and a good part of its prior variance.

use super::{Gp, Point, Points, Structure};
use crate::error::Result;
use crate::latent::{Model, Predictable};
use crate::linalg::{Matrix, column};

/// In each group, the longest gaps that are probed, and the rows that they are compared with.
const MOST_GAPS: usize = 60;
const MOST_ROWS: usize = 21;
/// A gap is unbridged if its variance passes the rows' by this multiple of theirs, and by this
/// share of the prior's.
const LEAST_RISE: f64 = 1.25;
const LEAST_SHARE: f64 = 0.12;

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub group: usize,
    pub from: f64,
    pub to: f64,
}

/// The longest gaps of a group, and times spread evenly through its rows.
fn probes(rows: &[Point], group: usize) -> (Vec<Gap>, Vec<f64>) {
    let mut times: Vec<f64> = rows
        .iter()
        .filter(|row| row.group == group)
        .map(|row| row.time)
        .collect();
    times.sort_by(f64::total_cmp);
    let typical = (0..MOST_ROWS).filter_map(|k| {
        times
            .get((2 * k + 1) * times.len() / (2 * MOST_ROWS))
            .copied()
    });
    let pairs = times.windows(2).filter(|pair| pair[0] < pair[1]);
    let mut gaps: Vec<Gap> = pairs
        .map(|pair| Gap {
            group,
            from: pair[0],
            to: pair[1],
        })
        .collect();
    gaps.sort_by(|a, b| (b.to - b.from).total_cmp(&(a.to - a.from)));
    gaps.truncate(MOST_GAPS);
    (gaps, typical.collect())
}

/// `parameters` are those of the kernels and the noise. Every row counts as seen exactly.
pub fn unbridged_gaps(
    structure: &Structure,
    points: &Points,
    parameters: &[f64],
    scale: f64,
) -> Result<Vec<Gap>> {
    let (rows, mut unbridged) = (points.rows(), Vec::new());
    for group in 0..points.n_groups() {
        let (gaps, typical) = probes(rows, group);
        let times = typical
            .iter()
            .copied()
            .chain(gaps.iter().map(|gap| 0.5 * (gap.from + gap.to)));
        let (variances, priors) =
            curve_variances(structure, points, group, times, parameters, scale)?;
        let mut at_rows = variances[..typical.len()].to_vec();
        at_rows.sort_by(f64::total_cmp);
        let usual = at_rows[at_rows.len() * 3 / 4];
        let in_gaps = variances.iter().zip(priors).skip(typical.len());
        let is_lost = in_gaps.map(|(variance, prior)| {
            variance - usual > f64::max(LEAST_RISE * usual, LEAST_SHARE * prior)
        });
        unbridged.extend(
            gaps.iter()
                .zip(is_lost)
                .filter_map(|(gap, is_lost)| is_lost.then_some(*gap)),
        );
    }
    Ok(unbridged)
}

/// The posterior variances of a group's curve around an unknown level, and its prior variances.
fn curve_variances(
    structure: &Structure,
    points: &Points,
    group: usize,
    times: impl Iterator<Item = f64>,
    parameters: &[f64],
    scale: f64,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let mut all: Vec<Point> = points
        .rows()
        .iter()
        .copied()
        .filter(|row| row.group == group)
        .collect();
    all.sort_by(|a, b| a.subject.cmp(&b.subject).then(a.time.total_cmp(&b.time)));
    let n_rows = all.len();
    all.extend(times.map(|time| Point {
        time,
        group,
        with_mean: true,
        subject: None,
    }));
    let (n_points, scales) = (all.len(), points.time_scales());
    let own = Points {
        all,
        n_rows,
        targets_have_noise: false,
        inflations: Vec::new(),
    };
    let model = Gp::with_scales(structure.clone(), &own, Vec::new(), None, scales).model;
    let (predictor, ones) = (model.predictor(parameters, scale)?, vec![1.0; n_rows]);
    let covariance = model.covariance(parameters, scale, &vec![false; n_rows])?;
    let of_level = covariance
        .factor(&vec![0.0; n_rows])?
        .quadratic(&ones)
        .recip();
    let (carried, evaluated): (Matrix, _) =
        (predictor.krige(column(&ones)), model.at(parameters, scale)?);
    let with_level = |(own, carried): (f64, &f64)| own + (1.0 - carried).powi(2) * of_level;
    let variances = predictor
        .variances()
        .into_iter()
        .zip(carried.col_as_slice(0))
        .map(with_level);
    Ok((
        variances.collect(),
        (n_rows..n_points)
            .map(|point| evaluated.shared_variance(point))
            .collect(),
    ))
}

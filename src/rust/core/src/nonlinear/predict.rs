//! Curves and measurements at targets, under each of several values of the estimates.

use super::integral::Rule;
use super::subject::{Subject, Workspace};
use super::{Model, Rows, Setting};
use crate::diagnostics::{mean, variance};
use crate::error::{Result, unless_infeasible};
use crate::expression::{Lanes, chain};
use crate::linalg::{Matrix, View, pick_rows, product};
use crate::normal::draw_truncated;
use crate::random::{gaussian_matrix, stratified_picks, stream, subseed};
use crate::runtime::Control;

/// The nodes from which a subject's draws are picked, and over which it is averaged.
const NODES_FOR_DRAWS: usize = 256;
const NODES_FOR_MEANS: usize = 1024;
/// More values of the estimates than a derivative needs are draws, whose means may be rougher.
const FEW_SETTINGS: usize = 64;
const NODES_FOR_MANY_MEANS: usize = 64;

/// What is known of the effects of a block of targets.
#[derive(Clone, Copy)]
pub enum Effects {
    Zero,
    Unknown,
    /// They are those of this block of the rows.
    Fitted(usize),
}

pub struct Targets<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows,
    /// A measurement at a target is drawn within its bounds.
    pub targets: &'a Rows,
    pub effects: &'a [Effects],
    /// A row for each value of the coefficients and other parameters.
    pub estimates: View<'a>,
    pub control: &'a Control,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Target {
    Curve,
    Measurement,
    /// The curve, followed by the measurement's error.
    CurveAndError,
}

/// Matrices with a row for each target, and for the effects one for each block.
pub struct Prediction {
    pub values: Matrix,
    pub effect_means: Matrix,
    pub effect_sds: Matrix,
}

impl Targets<'_> {
    fn settings(&self) -> Result<Vec<Setting>> {
        let of_row = |row: usize| {
            self.model
                .setting(&self.estimates.row(row).iter().copied().collect::<Vec<_>>())
        };
        (0..self.estimates.nrows()).map(of_row).collect()
    }

    /// The results of `work` on each block, one under another.
    fn by_block(
        &self,
        width: usize,
        work: impl Fn(usize) -> Result<Matrix> + Sync,
    ) -> Result<Matrix> {
        let parts = self.control.map_in_parallel(self.effects.len(), work)?;
        let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
        let (mut whole, mut first) = (
            Matrix::zeros(parts.iter().map(Matrix::nrows).sum(), width),
            0,
        );
        for part in parts {
            whole.subrows_mut(first, part.nrows()).copy_from(&part);
            first += part.nrows();
        }
        Ok(whole)
    }

    /// Nodes and weights for the scores of a block.
    fn nodes(
        &self,
        block: usize,
        setting: &Setting,
        sampling: (&Rule, u64),
        mode: &mut Vec<f64>,
    ) -> Result<(Matrix, Vec<f64>)> {
        let size = self.model.random.len();
        let nodes = match self.effects[block] {
            Effects::Zero => Matrix::zeros(1, size),
            Effects::Unknown => sampling.0.prior_nodes(size, sampling.1),
            Effects::Fitted(own) => {
                let subject = Subject::new(self.model, self.rows, &self.rows.blocks[own], setting);
                let sample = subject
                    .integrate(mode, sampling, false, &mut Workspace::default())?
                    .sample;
                return Ok((sample.nodes, sample.weights));
            }
        };
        let count = nodes.nrows();
        Ok((nodes, vec![1.0 / count as f64; count]))
    }

    /// Calls `visit` with the place of each of a block's targets, and its curve at the `nodes`.
    fn curves(
        &self,
        block: usize,
        setting: &Setting,
        nodes: &Matrix,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let block = &self.targets.blocks[block];
        let subject = Subject::new(self.model, self.targets, block, setting);
        subject.for_each_row(nodes, false, &mut Lanes::default(), |row, lanes, own| {
            visit(row - block.rows.start, &lanes.result()[own]);
        });
    }

    /// The curves' means, a column for each of the estimates; and the effects under the first.
    pub fn means(&self) -> Result<Prediction> {
        let (settings, size) = (self.settings()?, self.model.random.len());
        let count = if settings.len() > FEW_SETTINGS {
            NODES_FOR_MANY_MEANS
        } else {
            NODES_FOR_MEANS
        };
        let sampling = (&Rule::new(count, size), 0);
        let values = self.by_block(settings.len(), |block| {
            let mut mode = vec![0.0; size];
            let mut means = Matrix::zeros(self.targets.blocks[block].rows.len(), settings.len());
            for (column, setting) in settings.iter().enumerate() {
                let (nodes, weights) = self.nodes(block, setting, sampling, &mut mode)?;
                self.curves(block, setting, &nodes, |place, curve| {
                    means[(place, column)] =
                        curve.iter().zip(&weights).map(|(x, w)| chain(*x, *w)).sum();
                });
            }
            Ok(means)
        })?;
        let moments = self.by_block(2 * size, |block| {
            let (nodes, weights) =
                self.nodes(block, &settings[0], sampling, &mut vec![0.0; size])?;
            let effects = product(nodes.as_ref(), settings[0].root.transpose());
            let moment = |k: usize, power: i32| -> f64 {
                effects
                    .col_as_slice(k)
                    .iter()
                    .zip(&weights)
                    .map(|(x, w)| w * x.powi(power))
                    .sum()
            };
            Ok(Matrix::from_fn(1, 2 * size, |_, k| {
                match k.checked_sub(size) {
                    None => moment(k, 1),
                    Some(k) => (moment(k, 2) - moment(k, 1).powi(2)).max(0.0).sqrt(),
                }
            }))
        })?;
        Ok(Prediction {
            values,
            effect_means: moments.subcols(0, size).to_owned(),
            effect_sds: moments.subcols(size, size).to_owned(),
        })
    }

    /// `n` joint draws under each of the estimates, as columns. With an error, there are twice as
    /// many.
    pub fn draws(&self, target: Target, n: usize, seed: u64) -> Result<Matrix> {
        let (settings, rule) = (
            self.settings()?,
            Rule::new(NODES_FOR_DRAWS, self.model.random.len()),
        );
        let width = n * settings.len() * (1 + usize::from(target == Target::CurveAndError));
        self.by_block(width, |block| {
            let draws = self.draw_block(
                block,
                (&settings, &rule),
                target,
                (n, subseed(seed, block as u64)),
            )?;
            Ok(draws.transpose().to_owned())
        })
    }

    /// Each target's sd and its quantiles at these `chances`, from `n` draws under each estimate.
    pub fn quantiles(&self, target: Target, n: usize, chances: &[f64]) -> Result<Matrix> {
        let (settings, rule) = (
            self.settings()?,
            Rule::new(NODES_FOR_DRAWS, self.model.random.len()),
        );
        self.by_block(1 + chances.len(), |block| {
            let mut draws = self.draw_block(block, (&settings, &rule), target, (n, 0))?;
            let mut summary = Matrix::zeros(draws.ncols(), 1 + chances.len());
            for place in 0..draws.ncols() {
                let own = draws.col_as_slice_mut(place);
                own.sort_unstable_by(f64::total_cmp);
                summary[(place, 0)] = if mean(own).is_finite() {
                    variance(own).sqrt()
                } else {
                    f64::NAN
                };
                for (k, chance) in chances.iter().enumerate() {
                    summary[(place, 1 + k)] =
                        own[((chance * own.len() as f64) as usize).min(own.len() - 1)];
                }
            }
            Ok(summary)
        })
    }

    /// A column for each target.
    fn draw_block(
        &self,
        block: usize,
        (settings, rule): (&[Setting], &Rule),
        target: Target,
        (n, seed): (usize, u64),
    ) -> Result<Matrix> {
        let (rows, size) = (
            self.targets.blocks[block].rows.clone(),
            self.model.random.len(),
        );
        let (total, mut mode) = (n * settings.len(), vec![0.0; size]);
        let mut draws = Matrix::zeros(
            total * (1 + usize::from(target == Target::CurveAndError)),
            rows.len(),
        );
        for (index, setting) in settings.iter().enumerate() {
            let (random, sampling) = (
                &mut stream(seed, index as u64),
                (rule, subseed(seed, index as u64)),
            );
            let nodes = match self.effects[block] {
                Effects::Unknown => gaussian_matrix(n, size, random),
                // Under a far draw of the estimates the rows may be impossible, and the mode stands
                // in.
                _ => match unless_infeasible(self.nodes(
                    block,
                    setting,
                    sampling,
                    &mut mode.clone(),
                ))? {
                    Some((nodes, weights)) => {
                        pick_rows(nodes.as_ref(), &stratified_picks(&weights, n, random))
                    }
                    None => Matrix::from_fn(n, size, |_, k| mode[k]),
                },
            };
            mode = nodes.row(0).iter().copied().collect();
            self.curves(block, setting, &nodes, |place, curves| {
                let (own, bound) = (
                    draws.col_as_slice_mut(place),
                    self.targets.bounds[rows.start + place],
                );
                for (draw, &curve) in (index * n..).zip(curves) {
                    let limits = bound.standardise(curve.clamp(-1e100, 1e100), setting.sigma);
                    let mut error =
                        || setting.sigma * draw_truncated(limits.lower, limits.upper, random);
                    match target {
                        Target::Curve => own[draw] = curve,
                        Target::Measurement => own[draw] = curve + error(),
                        Target::CurveAndError => (own[draw], own[total + draw]) = (curve, error()),
                    }
                }
            });
        }
        Ok(draws)
    }
}

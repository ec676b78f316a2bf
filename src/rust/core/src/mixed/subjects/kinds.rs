//! What classes and true zeros add to the subjects' likelihood.

use super::{Pass, Subjects};
use crate::error::Result;
use crate::linalg::{Matrix, apply};
use crate::mixed::Odds;
use crate::mixed::mixture::Blend;
use crate::mixed::subject::Subject;
use crate::random::stream;

/// What a mixture hides, for each row.
pub struct Hidden {
    pub memberships: Vec<f64>,
    /// Given its copy's class: its chance of being a true zero, and joint draws of that, as
    /// columns.
    pub zero_chances: Vec<f64>,
    pub zeros: Matrix,
}

impl Subjects<'_> {
    pub(in crate::mixed) fn holding(&self, memberships: &[f64]) -> Self {
        Self {
            held: Some(memberships.into()),
            ..self.clone()
        }
    }

    pub(in crate::mixed) fn n_classes(&self) -> usize {
        self.options.mixture.as_ref().map_or(1, |own| own.n_classes)
    }

    pub(super) fn zeros(&self) -> Option<&(Odds, Vec<bool>)> {
        self.options.mixture.as_ref()?.zeros.as_ref()
    }

    /// The classes' part, if there are several. It takes the runs' `values` unless it is held.
    pub(super) fn mix(&self, pass: &Pass, values: &[f64]) -> Option<Blend> {
        let mixture = self
            .options
            .mixture
            .as_ref()
            .filter(|own| own.n_classes > 1)?;
        Some(mixture.mix(&self.runs, &pass.others, (values, self.held.as_deref())))
    }

    /// At `x`, with `n` draws of the zeros.
    pub fn hidden(&self, x: &[f64], n: usize, seed: u64) -> Result<Hidden> {
        let (pass, size) = (self.pass(x)?, self.data.n_rows());
        let (mut zero_chances, mut zeros) = (vec![0.0; size], Matrix::zeros(size, n));
        let (mut subject, mut values) = (Subject::default(), Vec::new());
        for run in self.runs.iter() {
            self.control.check()?;
            values.push(self.integrate(&pass, run, 0, &mut subject)?);
            if subject.leaky.odds.is_empty() {
                continue;
            }
            let draws = subject.draw_zeros(n, &mut stream(seed, run.start as u64));
            for (k, (row, chance)) in subject.zero_chances().enumerate() {
                zero_chances[run.start + row] = chance;
                (0..n).for_each(|j| zeros[(run.start + row, j)] = f64::from(draws[j][k]));
            }
        }
        Ok(Hidden {
            memberships: self
                .mix(&pass, &values)
                .map_or(vec![1.0; size], |own| own.memberships),
            zero_chances,
            zeros,
        })
    }

    /// Sets the memberships, and returns what the classes add to the value and to the slopes by the
    /// odds.
    pub(super) fn weigh_classes(&self, pass: &mut Pass) -> Result<(f64, Vec<f64>)> {
        let values = match self.n_classes() > 1 && self.held.is_none() {
            true => self.values(pass, 0)?,
            false => Vec::new(),
        };
        let (Some(mut blend), Some(mixture)) = (self.mix(pass, &values), &self.options.mixture)
        else {
            return Ok((0.0, vec![0.0; pass.others.len()]));
        };
        let mut added = 0.0;
        for (run, own) in self.runs.iter().zip(&blend.added) {
            added += self.weight(run) * own;
            blend.surplus[run.start] *= self.weight(run);
        }
        pass.memberships = blend.memberships;
        Ok((
            added,
            apply(mixture.classes.design.transpose(), &blend.surplus),
        ))
    }
}

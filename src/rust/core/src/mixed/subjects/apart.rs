//! The [`Large`] subjects' part of the likelihood.

use super::{Pass, Subjects};
use crate::component::Composite;
use crate::error::Result;
use crate::latent::Data;
use crate::linalg::add_multiple;
use crate::mixed::Options;
use crate::mixed::large::{Averaged, Large};
use crate::parallel::ParallelMap;
use crate::truncated::Estimate;
use std::collections::BTreeMap;
use std::ops::Range;

/// By their first rows. Censored predictors and true zeros need each subject's matrix.
pub(super) fn large_subjects(
    model: &Composite,
    data: &Data,
    options: &Options,
    runs: &[Range<usize>],
) -> BTreeMap<usize, Large> {
    let has_zeros = (options.mixture.as_ref()).is_some_and(|own| own.zeros.is_some());
    let allowed = runs
        .iter()
        .filter(|_| options.links.is_empty() && !has_zeros);
    let found = allowed.filter_map(|run| Some((run.start, Large::new(model, data, run)?)));
    found.collect()
}

/// Adds each subject's `slopes`, times its weight, to `total`.
pub(super) fn add_slopes(
    total: &mut [f64],
    large: &[(Averaged, f64)],
    slopes: impl Fn(&Averaged) -> Result<Vec<f64>> + Sync,
) -> Result<()> {
    for (own, (_, weight)) in large.iter().par_map(|own| slopes(&own.0)).zip(large) {
        add_multiple(total, *weight, &own?);
    }
    Ok(())
}

impl Subjects<'_> {
    pub(in crate::mixed) fn large_at(&self, run: &Range<usize>) -> Option<&Large> {
        self.large.get(&run.start)
    }

    /// The others among `runs`.
    pub(super) fn small<'r>(
        &self,
        runs: &'r [Range<usize>],
    ) -> impl Iterator<Item = &'r Range<usize>> {
        runs.iter().filter(|run| self.large_at(run).is_none())
    }

    pub(super) fn average<'p>(&'p self, large: &'p Large, pass: &'p Pass) -> Result<Averaged<'p>> {
        let at = (&pass.coefficients[..], &pass.parameters[..]);
        large.average(at, pass.nu, self.control)
    }

    /// Each with its weight.
    pub(super) fn average_large<'p>(&'p self, pass: &'p Pass) -> Result<Vec<(Averaged<'p>, f64)>> {
        let own = |(&start, large)| Ok((self.average(large, pass)?, self.share(pass, start)));
        self.large.iter().par_map(own).collect()
    }

    /// What their exact log-likelihoods have over the approximate ones.
    pub(super) fn gap_of_large(&self, pass: &mut Pass) -> Result<Estimate> {
        let (mut value, mut se) = (0.0, 0.0_f64);
        if !self.large.is_empty() {
            self.weigh_classes(pass)?;
        }
        for (own, weight) in self.average_large(pass)? {
            let gap = own.middle().gap()?;
            (value, se) = (value + weight * gap.value, se.hypot(weight * gap.se));
        }
        Ok(Estimate { value, se })
    }
}

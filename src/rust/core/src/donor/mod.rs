//! Kernel imputation from donors (Chen and Yang).
//!
//! A row whose target is missing takes the target of a donor, drawn with probability proportional
//! to a kernel of the distance between their covariates. A censored row does the same among the
//! donors inside its interval, and falls back on a local normal model where there are none.

mod neighbourhood;
mod noise;
mod tail;
#[cfg(test)]
mod tests;
mod widths;
mod window;

use crate::error::Result;
use crate::interval::Interval;
use crate::parallel::ParallelMap;
use crate::random::{Stream, stream, subseed, uniform};
use crate::runtime::Control;
use neighbourhood::Neighbourhoods;
use tail::Tail;
use window::Window;

pub use neighbourhood::Kernel;
pub use widths::Bandwidth;

/// One row of the data. Every row whose target is not missing is a donor.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub covariate: f64,
    pub target: Interval,
    /// The row's kernel width as a donor, under [`Bandwidth::Given`].
    pub width: f64,
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub kernel: Kernel,
    pub bandwidth: Bandwidth,
    /// The share of the donor's value in its mix with the kernel mean; `None` estimates it.
    pub alpha: Option<f64>,
    /// With more than one, each reweights the donors by the Bayesian bootstrap.
    pub imputations: usize,
}

/// Where a completed value came from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Observed,
    Donor,
    /// One of the nearest donors, because no kernel reached the row.
    Nearest,
    /// The local normal model, because no donor lay inside the interval.
    Tail,
}

/// A completed value, which is NaN where the data cannot give one.
pub type Completed = (f64, Source);

#[derive(Debug, Clone, PartialEq)]
pub struct Imputed {
    /// For each imputation, a value for each row.
    pub completions: Vec<Vec<Completed>>,
    pub alpha: f64,
}

/// Imputes each group of rows from its own donors.
pub fn impute_groups(
    groups: &[Vec<Row>],
    settings: Settings,
    seed: u64,
    control: &Control,
) -> Result<Vec<Imputed>> {
    let incomplete = groups.iter().flatten().filter(|row| !row.target.is_point());
    control.plan(incomplete.count() * settings.imputations);
    let tasks = groups.iter().enumerate();
    tasks
        .par_map(|(task, rows)| impute(rows, settings, subseed(seed, task as u64), control))
        .collect()
}

fn impute(rows: &[Row], settings: Settings, seed: u64, control: &Control) -> Result<Imputed> {
    let group = Group::new(rows, settings);
    let completions = (0..settings.imputations)
        .par_map(|task| group.complete(&mut stream(seed, task as u64), control))
        .collect::<Result<_>>()?;
    Ok(Imputed {
        completions,
        alpha: group.alpha,
    })
}

/// What the imputations of one group share.
struct Group<'a> {
    rows: &'a [Row],
    /// In order of covariate.
    donors: Vec<Row>,
    /// The indices of the rows to fill, in order of covariate.
    recipients: Vec<usize>,
    neighbourhoods: Neighbourhoods,
    alpha: f64,
    resample: bool,
}

impl<'a> Group<'a> {
    fn new(rows: &'a [Row], settings: Settings) -> Self {
        let mut order: Vec<usize> = (0..rows.len()).collect();
        // Ties are ordered too, so that the order of the input changes nothing.
        order.sort_unstable_by(|&a, &b| {
            let key = |row: &Row| {
                let Interval { lower, upper } = row.target;
                [row.covariate, row.target.representative(), lower, upper]
            };
            let by_value = key(&rows[a]).partial_cmp(&key(&rows[b]));
            let by_value = by_value.expect("covariates and bounds are not NaN");
            by_value.then(rows[a].width.total_cmp(&rows[b].width))
        });
        let sorted = order.iter().map(|&index| rows[index]);
        let donors: Vec<Row> = sorted.filter(|row| !row.target.is_missing()).collect();
        order.retain(|&index| !rows[index].target.is_point());
        Self {
            rows,
            recipients: order,
            neighbourhoods: Neighbourhoods::new(&donors, settings.kernel, settings.bandwidth),
            alpha: settings.alpha.unwrap_or_else(|| noise::share(&donors)),
            resample: settings.imputations > 1,
            donors,
        }
    }

    fn complete(&self, stream: &mut Stream, control: &Control) -> Result<Vec<Completed>> {
        control.check()?;
        let mut draw_mass = || match self.resample {
            true => -uniform(stream).ln(),
            false => 1.0,
        };
        let masses: Vec<f64> = self.donors.iter().map(|_| draw_mass()).collect();
        let tail = Tail::new(&self.donors, &masses, control);
        let observed = |row: &Row| (row.target.lower, Source::Observed);
        let mut completed: Vec<Completed> = self.rows.iter().map(observed).collect();

        let same_place = |&a: &usize, &b: &usize| self.rows[a].covariate == self.rows[b].covariate;
        for tied in self.recipients.chunk_by(same_place) {
            let place = self.rows[tied[0]].covariate;
            let (weights, source) = self.neighbourhoods.weights(place);
            let weigh =
                |(index, weight): (usize, f64)| (self.donors[index].target, weight * masses[index]);
            let mut window = Window::new(place, weights.into_iter().map(weigh), source, &tail);
            if self.alpha < 1.0 {
                window.find_means(control)?;
            }
            for &index in tied {
                completed[index] = window.fill(self.rows[index].target, self.alpha, stream);
                control.advance(1)?;
            }
        }
        Ok(completed)
    }
}

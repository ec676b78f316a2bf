//! The search for the maxima of the approximate likelihood or posterior, with the mean profiled
//! out.

mod concentrated;
mod pilot;
mod survey;

pub(super) use concentrated::Concentrated;
pub use pilot::{PILOT_ROWS, pilot_windows};
pub use survey::{Survey, survey};

use super::approximation::{Approximation, Site, Stop, initial_sites};
use super::{Assembly, Data, MANY_CENSORED, Mean, MeanPrior, Model};
use crate::covariance::{Covariance, Factor};
use crate::error::{Error, Result};
use crate::inference::Space;
use crate::linalg::{Cholesky, Matrix, apply, dot};
use crate::optimise::{Maximum, central_gradient};
use crate::parallel::ParallelMap;
use crate::runtime::Control;

/// Maxima this far below the best are dropped. The approximation errs by far less between maxima.
const MARGIN: f64 = 3.0;
const MOST_PEAKS: usize = 3;
/// A restart is climbed from if it starts within this of the best maximum.
const RESTART_MARGIN: f64 = 3.0;
const MOST_RESTARTS: usize = 2;
/// The most that a coordinate's error in a pilot is taken to cost, in the pilot's log-likelihood.
const PILOT_LOSS: f64 = 4.0;

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub model: &'a dyn Model,
    pub space: &'a dyn Space,
    pub data: &'a Data,
    pub control: &'a Control,
}

/// How closely a stage of the search works.
#[derive(Clone, Copy)]
pub(in crate::latent) struct Effort {
    pub sites: Stop,
    pub gain_tolerance: f64,
    /// The step of forward differences, or `None` for central ones.
    pub forward_step: Option<f64>,
}

const SCREEN: Effort = Effort {
    sites: Stop::within(0.2),
    ..ROUGH
};
/// To within about a standard error.
const APPROACH: Effort = Effort {
    gain_tolerance: 0.5,
    ..ROUGH
};
/// For a costly climb from a pilot, whose curvature is known and whose caller will climb on.
const AFTER_PILOT: Effort = Effort {
    gain_tolerance: 0.05,
    ..ROUGH
};
pub(in crate::latent) const ROUGH: Effort = Effort {
    sites: Stop::within(1e-2),
    gain_tolerance: 2e-3,
    forward_step: Some(1e-5),
};
pub(in crate::latent) const FINE: Effort = Effort {
    sites: Stop::within(1e-4),
    gain_tolerance: 1e-5,
    forward_step: None,
};

#[derive(Clone)]
pub(in crate::latent) struct Peak {
    pub maximum: Maximum,
    pub sites: Vec<Site>,
    pub coefficients: Vec<f64>,
    /// Of those coefficients, under the sites.
    pub information: Matrix,
}

/// An approximation at a `point`, with the matrices from which its slopes follow.
#[derive(Clone, Copy)]
pub(in crate::latent) struct Factored<'a> {
    pub point: &'a [f64],
    pub assembly: &'a Assembly<'a>,
    /// With the sites of `fitted`.
    pub factor: &'a dyn Factor,
    pub fitted: &'a Approximation,
}

impl Problem<'_> {
    pub(in crate::latent) fn assemble(&self, point: &[f64]) -> Result<Assembly<'_>> {
        self.control.check()?;
        let (parameters, data) = (self.space.parameters(point), self.data);
        (self.model).assemble(&parameters, data.scale.abs(), &data.is_censored)
    }

    /// The approximation at a point, and what `work` makes of it while its matrices are at hand.
    pub(in crate::latent) fn with_approximation<T>(
        &self,
        (point, mean): (&[f64], Mean),
        (sites, stop): (&[Site], Stop),
        work: impl FnOnce(Factored) -> Result<T>,
    ) -> Result<(Approximation, T)> {
        let assembly = &self.assemble(point)?;
        let (covariance, sites) = (&*assembly.covariance, sites.to_vec());
        let (fitted, factor) =
            Approximation::with_factor(covariance, self.data, mean, sites, stop, self.control)?;
        let made = work(Factored {
            point,
            assembly,
            factor: &*factor,
            fitted: &fitted,
        })?;
        Ok((fitted, made))
    }

    pub(in crate::latent) fn covariance(&self, point: &[f64]) -> Result<Box<dyn Covariance>> {
        self.control.check()?;
        let Data {
            scale, is_censored, ..
        } = self.data;
        self.model
            .covariance(&self.space.parameters(point), scale.abs(), is_censored)
    }

    pub(in crate::latent) fn approximate(
        &self,
        point: &[f64],
        mean: Mean,
        sites: &[Site],
        tolerance: f64,
    ) -> Result<(Box<dyn Covariance>, Approximation)> {
        let covariance = self.covariance(point)?;
        let fitted = Approximation::new(
            &*covariance,
            self.data,
            mean,
            sites.to_vec(),
            tolerance,
            self.control,
        )?;
        Ok((covariance, fitted))
    }

    /// The gradient of the approximate log-likelihood by the point.
    pub(in crate::latent) fn gradient(&self, at: Factored, effort: Effort) -> Result<Vec<f64>> {
        self.gradient_with(at, effort, &at.fitted.columns(self.data))
    }

    /// The same for these `columns` of the approximation.
    pub(in crate::latent) fn gradient_with(
        &self,
        at: Factored,
        effort: Effort,
        columns: &Matrix,
    ) -> Result<Vec<f64>> {
        let Factored { point, fitted, .. } = at;
        if let Some(exact) = at.assembly.exact.as_ref().filter(|_| !point.is_empty()) {
            let (extra, directions) = (fitted.extra(self.data), self.space.jacobian(point));
            let found = exact.slopes((at.factor, &extra), columns.as_ref(), directions.as_ref());
            // A series may have no room for a central difference.
            if matches!(found, Ok(_) | Err(Error::Interrupted)) {
                return found;
            }
        }
        let partial = |index: usize| {
            let along = |value: &[f64]| {
                let mut moved = point.to_vec();
                moved[index] = value[0];
                fitted.surrogate(&*self.covariance(&moved)?, self.data, columns)
            };
            let forward = effort.forward_step.and_then(|step| {
                Some((along(&[point[index] + step]).ok()? - fitted.solved.log_density) / step)
            });
            forward.map_or_else(
                || Ok(central_gradient(along, &point[index..=index], 1e-4)?[0]),
                Ok,
            )
        };
        (0..point.len()).par_map(partial).collect()
    }

    /// The distinct maxima, best first, roughly.
    pub(in crate::latent) fn rough_peaks(&self, prior: &MeanPrior) -> Result<Vec<Peak>> {
        match self.first_peaks(prior)? {
            (peaks, None) => Ok(peaks),
            (peaks, Some(growth)) => self.enlarge(peaks, growth, prior),
        }
    }

    /// The same, closely enough to rank them.
    pub(in crate::latent) fn peaks(&self, prior: &MeanPrior) -> Result<Vec<Peak>> {
        if self.space.bounds().is_empty() {
            let only = Concentrated::new(*self, prior, FINE, initial_sites(self.data));
            return Ok(vec![only.climb(&[], None)?]);
        }
        let rough = self.rough_peaks(prior)?;
        let refine = |peak: Peak| {
            let profile = Concentrated::new(*self, prior, FINE, peak.sites);
            profile.climb(&peak.maximum.point, Some(peak.maximum.curvature))
        };
        if self.data.censored.len() <= MANY_CENSORED {
            return distinct(rough.into_iter().par_map(refine).collect(), MARGIN);
        }
        // Rough climbs now stop at scattered places on one hill, and refining each is costly.
        let mut others = rough;
        if let [only] = &mut others[..] {
            // It has no rival, and the caller climbs on from it.
            only.maximum.converged = false;
            return Ok(others);
        }
        let first = refine(others.remove(0));
        if let Ok(top) = &first {
            others.retain(|other| !self.is_on_slope(other, top, prior));
        }
        let others: Vec<Result<Peak>> = others.into_iter().par_map(refine).collect();
        distinct([first].into_iter().chain(others).collect(), MARGIN)
    }

    /// Whether `other` is a climb that stopped short of `top`: halfway there, the likelihood has
    /// risen as it does on one concave hill.
    fn is_on_slope(&self, other: &Peak, top: &Peak, prior: &MeanPrior) -> bool {
        let (low, high) = (&other.maximum, &top.maximum);
        let ends = low.point.iter().zip(&high.point);
        let halfway: Vec<f64> = ends.map(|(a, b)| 0.5 * (a + b)).collect();
        let value = Concentrated::new(*self, prior, ROUGH, top.sites.clone()).height(&halfway);
        low.value < high.value && value.is_ok_and(|value| value > 0.5 * (low.value + high.value))
    }

    /// The rough maxima from the starts. If they are a pilot's, also the rows for each of its own.
    pub(in crate::latent) fn first_peaks(
        &self,
        prior: &MeanPrior,
    ) -> Result<(Vec<Peak>, Option<f64>)> {
        let Some((model, rows)) = self.model.pilot() else {
            return Ok((self.climb_from_starts(prior, MARGIN)?, None));
        };
        let pilot = Problem {
            model: &*model,
            data: &self.data.subset(&rows),
            ..*self
        };
        let mut vague = MeanPrior::vague(self.data.n_coefficients());
        vague.is_integrated = prior.is_integrated;
        // A pilot weighs slow and fast structure otherwise than the whole does, so it ranks
        // nothing.
        let mut peaks = pilot.climb_from_starts(&vague, f64::INFINITY)?;
        let best = &mut peaks[0];
        let curvature = Concentrated::new(pilot, &vague, ROUGH, best.sites.clone())
            .curvature_at(&best.maximum.point);
        if let Some(curvature) = curvature
            .ok()
            .filter(|own| Cholesky::new(own.as_ref()).is_ok())
        {
            best.maximum.curvature = curvature;
        }
        Ok((peaks, Some(self.data.n_rows() as f64 / rows.len() as f64)))
    }

    /// Climbs on all the rows from those of a pilot's maxima that might be highest there.
    fn enlarge(&self, peaks: Vec<Peak>, growth: f64, prior: &MeanPrior) -> Result<Vec<Peak>> {
        let reach = MARGIN + PILOT_LOSS * growth * peaks[0].maximum.point.len() as f64;
        let (mut best, mut hopeful) = (f64::NEG_INFINITY, Vec::new());
        for peak in peaks {
            let mut profile =
                Concentrated::new(*self, prior, AFTER_PILOT, initial_sites(self.data));
            let value = profile
                .height(&peak.maximum.point)
                .unwrap_or(f64::NEG_INFINITY);
            best = best.max(value);
            hopeful.push((value, profile, peak.maximum));
            hopeful.retain(|(value, ..)| *value >= best - reach);
        }
        hopeful.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut climbs: Vec<Result<Peak>> = Vec::new();
        for (_, profile, from) in hopeful {
            let start = (&from.point[..], &from.curvature * growth);
            let top = climbs.iter().flatten().next();
            climbs.extend(self.climb_unless_towards(top, profile, start).transpose());
        }
        let peaks = distinct(climbs, MARGIN)?;
        let revive = |start: Vec<f64>| {
            Concentrated::new(*self, prior, ROUGH, initial_sites(self.data)).climb(&start, None)
        };
        let revived = self
            .space
            .revivals(&peaks[0].maximum.point)
            .into_iter()
            .map(revive);
        distinct(peaks.into_iter().map(Ok).chain(revived).collect(), MARGIN)
    }

    /// The climb from a start with some curvature; `None` if it is soon on the slope of `top`.
    fn climb_unless_towards(
        &self,
        top: Option<&Peak>,
        profile: Concentrated,
        (start, curvature): (&[f64], Matrix),
    ) -> Result<Option<Peak>> {
        let (Some(top), prior) = (top, profile.prior) else {
            return profile.climb(start, Some(curvature)).map(Some);
        };
        let near = profile
            .with_effort(APPROACH)
            .climb(start, Some(curvature))?;
        if self.is_on_slope(&near, top, prior) {
            return Ok(None);
        }
        let onward = Concentrated::new(*self, prior, AFTER_PILOT, near.sites);
        (onward.climb(&near.maximum.point, Some(near.maximum.curvature))).map(Some)
    }

    fn climb_from_starts(&self, prior: &MeanPrior, margin: f64) -> Result<Vec<Peak>> {
        let starts = self.space.starts();
        self.control.plan(starts.len());
        let climb = |start: &Vec<f64>| {
            let profile = Concentrated::new(*self, prior, ROUGH, initial_sites(self.data));
            let peak = profile.climb(start, None);
            self.control.advance(1).and(peak)
        };
        let peaks = distinct(starts.iter().par_map(climb).collect(), margin)?;
        let again = self.promising_restarts(&peaks[0], prior);
        self.control.plan(again.len());
        let climbs: Vec<Result<Peak>> = again.iter().par_map(climb).collect();
        distinct(peaks.into_iter().map(Ok).chain(climbs).collect(), margin)
    }

    /// The few restarts from `best` that are highest as they stand, if they come near it.
    fn promising_restarts(&self, best: &Peak, prior: &MeanPrior) -> Vec<Vec<f64>> {
        let screen = |point: Vec<f64>| {
            let value = Concentrated::new(*self, prior, SCREEN, best.sites.clone()).height(&point);
            Some((value.ok()?, point))
                .filter(|(value, _)| *value > best.maximum.value - RESTART_MARGIN)
        };
        let mut screened: Vec<_> = self
            .space
            .restarts(&best.maximum.point)
            .into_iter()
            .par_map(screen)
            .flatten()
            .collect();
        screened.sort_by(|a, b| b.0.total_cmp(&a.0));
        screened
            .into_iter()
            .take(MOST_RESTARTS)
            .map(|(_, point)| point)
            .collect()
    }
}

/// The best few of the climbs that succeeded, without those that reached the same place.
fn distinct(climbs: Vec<Result<Peak>>, margin: f64) -> Result<Vec<Peak>> {
    let (mut peaks, mut failure) = (Vec::new(), Error::Internal("no search was started".into()));
    for climb in climbs {
        match climb {
            Ok(peak) => peaks.push(peak),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => failure = error,
        }
    }
    peaks.sort_by(|a, b| b.maximum.value.total_cmp(&a.maximum.value));
    let best = peaks.first().ok_or(failure)?.maximum.value;
    let mut kept: Vec<Peak> = Vec::new();
    for peak in peaks
        .into_iter()
        .filter(|peak| peak.maximum.value > best - margin)
    {
        let is_same = |other: &Peak| {
            let (a, b) = (&peak.maximum, &other.maximum);
            let gap: Vec<f64> = a.point.iter().zip(&b.point).map(|(x, y)| x - y).collect();
            b.value - a.value < 0.01 || dot(&gap, &apply(b.curvature.as_ref(), &gap)) < 0.25
        };
        if kept.len() < MOST_PEAKS && !kept.iter().any(is_same) {
            kept.push(peak);
        }
    }
    Ok(kept)
}

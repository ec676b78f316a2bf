//! Expectation propagation (Minka 2001), and the importance sampler that corrects it.
//!
//! Each censored row is stood in for by a *site*: a pseudo-observation with its own noise. All the
//! sites are updated together from their leave-one-out predictions, which keeps the covariance's
//! structure.

use super::regression::{Mean, Solved, log_density};
use crate::covariance::{Covariance, Factor};
use crate::error::{Error, Result};
use crate::latent::Data;
use crate::linalg::{Cholesky, Matrix};
use crate::normal::{LN_SQRT_2PI, moments_of_each};
use crate::runtime::Control;
use crate::truncated::{Proposal, Row};

/// A site's variance stays within these multiples of its row's leave-one-out variance.
const VARIANCE_RANGE: (f64, f64) = (1e-10, 1e7);
/// The share of each site's precision that the sampler keeps. The posterior's open tails are
/// heavier than the approximation's, and a full-strength proposal would seldom reach them.
const TEMPERING: f64 = 0.4;
/// The share of its distance from a rival by which a likelihood may stay in doubt.
const PLAIN_SHARE: f64 = 0.05;
/// A sum of squared mismatches that need shrink no further.
const SETTLED: f64 = 1e-4;
const MOST_SWEEPS: usize = 300;

#[derive(Debug, Clone, Copy)]
pub struct Site {
    value: f64,
    variance: f64,
}

/// When the sweeps may stop.
#[derive(Clone, Copy)]
pub(in crate::latent) struct Stop {
    /// No row's mean or variance is off by more than this.
    pub tolerance: f64,
    /// And the mismatches have shrunk together to this share of the first sweep's.
    pub share_left: Option<f64>,
    /// Or it is plain whether the likelihood is higher than this.
    pub rival: Option<f64>,
}

impl Stop {
    pub const fn within(tolerance: f64) -> Self {
        Self {
            tolerance,
            share_left: None,
            rival: None,
        }
    }
}

pub(in crate::latent) struct Approximation {
    pub sites: Vec<Site>,
    /// Each censored row's variance without its own site.
    cavity_variances: Vec<f64>,
    pub solved: Solved,
    pub log_likelihood: f64,
    pub converged: bool,
    /// If the sweeps stopped early beside a rival, how much lower the likelihood might be.
    pub doubt: f64,
    is_integrated: bool,
}

pub(in crate::latent) fn initial_sites(data: &Data) -> Vec<Site> {
    let site = |&row: &usize| {
        let bound = data.bounds[row];
        let variance = ((bound.upper - bound.lower).powi(2) / 12.0).clamp(1e-10, 1.0);
        Site {
            value: bound.representative(),
            variance,
        }
    };
    data.censored.iter().map(site).collect()
}

/// The value and extra variance of every row.
fn pseudo_observations(data: &Data, sites: &[Site]) -> (Vec<f64>, Vec<f64>) {
    let mut values: Vec<f64> = data.bounds.iter().map(|bound| bound.lower).collect();
    let mut extra = vec![0.0; values.len()];
    for (&row, site) in data.censored.iter().zip(sites) {
        (values[row], extra[row]) = (site.value, site.variance);
    }
    (values, extra)
}

impl Site {
    /// As far from itself as `other` is, the other way.
    pub fn opposite(self, other: Self) -> Self {
        Self {
            value: 2.0 * self.value - other.value,
            variance: self.variance * (self.variance / other.variance),
        }
    }

    /// Moves a share of the way to `target`, in natural parameters.
    fn blend(self, target: Self, share: f64) -> Self {
        let (old, new) = ((1.0 - share) / self.variance, share / target.variance);
        Self {
            value: (old * self.value + new * target.value) / (old + new),
            variance: 1.0 / (old + new),
        }
    }
}

impl Approximation {
    /// Updates `sites` until no row's mean or variance is off by more than `tolerance`.
    pub fn new(
        covariance: &dyn Covariance,
        data: &Data,
        mean: Mean,
        sites: Vec<Site>,
        tolerance: f64,
        control: &Control,
    ) -> Result<Self> {
        let stop = Stop::within(tolerance);
        Ok(Self::with_factor(covariance, data, mean, sites, stop, control)?.0)
    }

    /// The same, and the factor of the covariance with those sites.
    pub fn with_factor<'a>(
        covariance: &'a dyn Covariance,
        data: &Data,
        mean: Mean,
        mut sites: Vec<Site>,
        stop: Stop,
        control: &Control,
    ) -> Result<(Self, Box<dyn Factor + 'a>)> {
        let (mut share, mut last_shifts, mut at_first) = (1.0_f64, Vec::new(), None);
        let is_integrated = matches!(mean, Mean::Unknown(prior) if prior.is_integrated);
        for sweep in 1.. {
            control.check()?;
            let (values, extra) = pseudo_observations(data, &sites);
            let factor = covariance.factor(&extra)?;
            let solved = Solved::new(&*factor, data, values, mean)?;
            let mut diagonal = if sites.is_empty() {
                Vec::new()
            } else {
                factor.precision_diagonal()
            };
            let mut log_likelihood = solved.log_density;
            if let Some(regression) = solved.regression.as_ref().filter(|_| is_integrated) {
                let lost = regression.lost_precision(&data.censored);
                diagonal
                    .iter_mut()
                    .zip(lost.row_iter())
                    .for_each(|(own, lost)| *own -= lost.squared_norm_l2());
                log_likelihood -= 0.5 * regression.information.log_det();
            }
            let matched = Matched::new(data, &sites, &solved.weights, &diagonal);
            log_likelihood += matched.log_normaliser;
            if !log_likelihood.is_finite() {
                return Err(Error::Numerical("the likelihood is not finite".into()));
            }
            let first = *at_first.get_or_insert(matched.unsettled);
            let has_shrunk = |share: f64| matched.unsettled < SETTLED.max(share * share * first);
            let converged =
                matched.mismatch < stop.tolerance && stop.share_left.is_none_or(has_shrunk);
            let margin =
                (stop.rival).map_or(0.0, |rival| PLAIN_SHARE * (log_likelihood - rival).abs());
            let is_plain = !converged && matched.unsettled < margin;
            if converged || is_plain || sweep == MOST_SWEEPS {
                let cavity_variances = matched.cavity_variances;
                let fitted = Self {
                    sites,
                    cavity_variances,
                    solved,
                    log_likelihood,
                    converged: converged || is_plain,
                    doubt: if is_plain { matched.unsettled } else { 0.0 },
                    is_integrated,
                };
                return Ok((fitted, factor));
            }
            // Strongly correlated rows overshoot together; shifts that reverse call for damping.
            let carried = crate::linalg::dot(&matched.shifts, &last_shifts);
            if carried != 0.0 {
                let ratio = carried / crate::linalg::dot(&last_shifts, &last_shifts);
                share = (share / (1.0 - ratio.clamp(-1.0, 0.25))).clamp(0.02, 1.0);
            }
            sites
                .iter_mut()
                .zip(matched.sites)
                .for_each(|(site, new)| *site = site.blend(new, share));
            last_shifts = matched.shifts;
        }
        unreachable!("the sweeps are limited")
    }

    /// The columns whose quadratic forms in `W` the likelihood depends on: the residuals, and if
    /// the mean is integrated out, the design on the scale of its information.
    pub fn columns(&self, data: &Data) -> Matrix {
        let regression = self.solved.regression.as_ref();
        let integrated = regression.filter(|_| self.is_integrated);
        self.columns_under(data, integrated.map(|own| &own.information))
    }

    /// The same, with the mean integrated out if its `information` is given.
    pub fn columns_under(&self, data: &Data, information: Option<&Cholesky>) -> Matrix {
        let mut columns = Matrix::zeros(
            data.n_rows(),
            1 + information.map_or(0, |_| data.n_coefficients()),
        );
        columns
            .col_as_slice_mut(0)
            .copy_from_slice(&self.solved.residuals);
        if let Some(information) = information {
            let mut design = columns.subcols_mut(1, data.n_coefficients());
            design.copy_from(&data.design);
            information.whiten(design.transpose_mut());
        }
        columns
    }

    /// The log density of these pseudo-observations under another covariance, given their
    /// `columns`. Where the sites have converged, it has the same gradient as the approximate
    /// log-likelihood.
    pub fn surrogate(
        &self,
        covariance: &dyn Covariance,
        data: &Data,
        columns: &Matrix,
    ) -> Result<f64> {
        let factor = covariance.factor(&self.extra(data))?;
        // Under this covariance, each column of the design would add one.
        let term = |j: usize| factor.quadratic(columns.col_as_slice(j)) - f64::from(j > 0);
        let quadratic = (0..columns.ncols()).map(term).sum();
        Ok(log_density(&*factor, quadratic, data.n_rows()))
    }

    /// The value and extra variance of every row.
    pub fn pseudo_observations(&self, data: &Data) -> (Vec<f64>, Vec<f64>) {
        pseudo_observations(data, &self.sites)
    }

    /// Each row's extra variance.
    pub fn extra(&self, data: &Data) -> Vec<f64> {
        pseudo_observations(data, &self.sites).1
    }

    /// A proposal for the censored rows, whose weights average to the exact likelihood; or, for an
    /// unknown mean, to its integral over the prior, up to a constant.
    pub fn proposal(
        &self,
        covariance: &dyn Covariance,
        data: &Data,
        mean: Mean,
        control: &Control,
    ) -> Result<Proposal> {
        let (mut rows, mut sites, mut log_constant) = (Vec::new(), Vec::new(), 0.0);
        for ((&row, site), cavity) in data
            .censored
            .iter()
            .zip(&self.sites)
            .zip(&self.cavity_variances)
        {
            // Keeping the slope keeps the posterior mean.
            let slope = self.solved.weights[row];
            let mean = site.value - slope * site.variance;
            let variance = (site.variance / TEMPERING).max(1e-5 * cavity);
            sites.push(Site {
                value: mean + slope * variance,
                variance,
            });
            rows.push(Row {
                bounds: data.bounds[row],
                mean,
                slope,
                precision: 1.0 / variance,
            });
            log_constant += 0.5 * (slope * slope * variance + variance.ln()) + LN_SQRT_2PI;
        }
        let (values, extra) = pseudo_observations(data, &sites);
        let factor = covariance.factor(&extra)?;
        let solved = Solved::new(&*factor, data, values, mean)?;
        let mut precision = factor.precision();
        log_constant += solved.log_density;
        if let (Some(regression), Mean::Unknown(prior)) = (&solved.regression, mean) {
            precision.subtract_low_rank(regression.lost_precision(&data.censored).as_ref());
            log_constant +=
                prior.log_density(&solved.coefficients) - 0.5 * regression.information.log_det();
        }
        let variances: Vec<f64> = sites.iter().map(|site| site.variance).collect();
        let factor = precision
            .into_posterior_covariance(&variances)
            .into_cholesky(control)?;
        Ok(Proposal::new(factor, rows, log_constant))
    }
}

/// The sites that would give each row the mean and variance that its interval implies.
#[derive(Default)]
struct Matched {
    sites: Vec<Site>,
    cavity_variances: Vec<f64>,
    /// How far each row's mean is off, in its standard deviations.
    shifts: Vec<f64>,
    mismatch: f64,
    /// The sum of the squared mismatches, which is more than the likelihood can still change by.
    unsettled: f64,
    log_normaliser: f64,
}

impl Matched {
    fn new(data: &Data, sites: &[Site], weights: &[f64], diagonal: &[f64]) -> Self {
        let cavity_of = |((&row, site), &precision): ((&usize, &Site), &f64)| {
            let total = 1.0 / precision;
            let variance = (total - site.variance).max(1e-13 * total);
            (site.value - weights[row] * total, variance)
        };
        let rows = || data.censored.iter().zip(sites).zip(diagonal);
        let cavities: Vec<(f64, f64)> = rows().map(cavity_of).collect();
        let standardise = |(&row, &(centre, variance)): (&usize, &(f64, f64))| {
            let own = data.bounds[row].standardise(centre, variance.sqrt());
            (own.lower, own.upper)
        };
        let intervals: Vec<_> = data
            .censored
            .iter()
            .zip(&cavities)
            .map(standardise)
            .collect();
        let mut matched = Self {
            sites: Vec::with_capacity(sites.len()),
            cavity_variances: cavities.iter().map(|own| own.1).collect(),
            shifts: Vec::with_capacity(sites.len()),
            ..Self::default()
        };
        let each = rows().zip(cavities).zip(moments_of_each(&intervals));
        for ((((&row, site), &precision), (centre, cavity)), moments) in each {
            let (sd, gap) = (cavity.sqrt(), weights[row] / precision);
            let odds = moments.variance / (1.0 - moments.variance).max(1e-300);
            let odds = odds.clamp(VARIANCE_RANGE.0, VARIANCE_RANGE.1);
            let value = centre + sd * moments.mean * (1.0 + odds);
            let (wanted, current) = (odds / (1.0 + odds), site.variance * precision);
            let shift = (moments.mean - weights[row] * sd) / wanted.max(current).max(1e-4).sqrt();
            let stretch = (wanted - current).abs() / wanted.max(current);
            matched.mismatch = matched.mismatch.max(shift.abs()).max(0.5 * stretch);
            matched.unsettled += shift * shift + 0.5 * stretch * stretch;
            matched.log_normaliser +=
                moments.log_probability + 0.5 * (gap * weights[row] - precision.ln()) + LN_SQRT_2PI;
            matched.sites.push(Site {
                value,
                variance: cavity * odds,
            });
            matched.shifts.push(shift);
        }
        matched
    }
}

//! The range, starts and priors of each of a curve's parameters, from the spacing of its times.
//!
//! A length scale is searched as a share of the way that its clock moves over the fitted times.
//! A warp can then change without changing how many wiggles the curve has room for.

use super::{Curve, Kernel, Role, TimeScales};
use crate::component::{LogSpace, Positive};
use crate::inference::Space;
use crate::latent::bayes::Prior;
use std::sync::Arc;

/// Neighbouring starts of a length scale differ by at most this factor, and below the usual gap
/// between times, by its square.
const RUNG: f64 = 6.0;
const PERIODIC_RANGE: (f64, f64) = (0.1, 20.0);
const GROWTH_RANGE: (f64, f64) = (1e-3, 1e3);
/// The share of the response's spread at which a kernel starts.
const MAGNITUDE_START: f64 = 0.7;
/// The same for a restart of a curve that had all but vanished.
const MAGNITUDE_RESTART: f64 = 0.1;
/// The share of the span at which a revived curve's length scale starts.
const REVIVED_SHARE: f64 = 0.05;
/// The sd of the log of a mean curve's drift, on the side below the response's spread.
const DRIFT_SD: f64 = 0.35;
/// A group whose subjects differ in their response can pass its mean response off as theirs. A
/// prior sd of `d` spreads lets `n` subjects, who respond by one spread, shrink it by
/// `1 / (n d^2)`. This keeps that under 5% from five subjects up.
pub(super) const LEAST_RESPONSE: f64 = 2.0;
/// The least length scale of a smooth mean, as a share of the span.
const FINEST_SMOOTH: f64 = 0.02;

/// What a curve is for, which says what it can resolve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Single,
    /// Staggered visits let it resolve more than any one subject does.
    Mean,
    /// A mean that is kept smooth, since fine detail is costly where there are many rows.
    SmoothMean,
    /// It may be nearly constant, so its starts reach past the span.
    Deviation,
}

/// The log-normal prior with 95% between `low` and `high`.
pub(super) fn between(low: f64, high: f64) -> Prior {
    Prior::LogNormal {
        meanlog: 0.5 * (low * high).ln(),
        sdlog: ((high / low).ln() / 3.92).max(0.5),
    }
}

/// At least `fewest` values from `low` to `high`, at most the factor `step` apart.
fn ladder(low: f64, high: f64, step: f64, fewest: usize) -> Vec<f64> {
    let gaps = ((high / low).ln() / step.ln())
        .ceil()
        .max(fewest as f64 - 1.0);
    (0..=gaps as usize)
        .map(|rung| low * (high / low).powf(rung as f64 / gaps.max(1.0)))
        .collect()
}

impl Kernel {
    /// A parameter's default prior under Bayesian inference, for a response of spread `scale`.
    pub fn default_prior(&self, role: Role, scales: &TimeScales, scale: f64) -> Prior {
        match role {
            Role::Magnitude(_) => Prior::Normal {
                mean: 0.0,
                sd: 2.0 * scale,
            },
            Role::Lengthscale(i) if self.factors[i].correlation.period().is_some() => {
                between(0.25, 4.0)
            }
            Role::Lengthscale(i) if self.factors[i].warp.is_some() => between(0.2, 10.0),
            Role::Lengthscale(_) => between(scales.gap / 3.0, scales.span),
            Role::Warp(_) => between(scales.gap / 10.0, 3.0 * scales.span),
            Role::Extra(_) | Role::Growth(_) => {
                self.positive(role, scales, Purpose::Single, scale)
                    .weak_prior
            }
        }
    }

    pub(super) fn positive(
        &self,
        role: Role,
        scales: &TimeScales,
        purpose: Purpose,
        scale: f64,
    ) -> Positive {
        let plain = |range, starts: &[f64], weak_prior| Positive {
            unit: 1.0,
            range,
            starts: starts.to_vec(),
            weak_prior,
        };
        let gap = scales.gap / scales.span;
        match role {
            Role::Magnitude(_) => {
                let sd = Positive::sd(scale, MAGNITUDE_START / (self.products.len() as f64).sqrt());
                let is_mean = purpose != Purpose::Deviation && self.products.len() == 1;
                let weak_prior = if is_mean {
                    between(0.3, 6.0)
                } else {
                    sd.weak_prior
                };
                Positive { weak_prior, ..sd }
            }
            Role::Lengthscale(i) if self.factors[i].correlation.period().is_some() => {
                plain(PERIODIC_RANGE, &[0.7, 0.9, 1.15, 1.5], between(0.25, 4.0))
            }
            // A warp can itself make room for fine detail, so there are fewer maxima to find.
            Role::Lengthscale(i) if self.factors[i].warp.is_some() => {
                lengthscale(scales, purpose, 3)
            }
            Role::Lengthscale(_) => lengthscale(scales, purpose, 4),
            Role::Extra(i) => {
                self.factors[i]
                    .correlation
                    .extra()
                    .expect("the role is of an extra")
                    .1
            }
            Role::Warp(_) => Positive {
                unit: scales.span,
                ..plain(
                    (gap * 1e-3, 1e3),
                    &[gap.min(0.1), 1.0],
                    between(gap / 10.0, 10.0),
                )
            },
            Role::Growth(_) => plain(GROWTH_RANGE, &[1.0], between(1.0 / 7.0, 7.0)),
        }
    }
}

/// As a share of its clock's length.
fn lengthscale(scales: &TimeScales, purpose: Purpose, fewest_starts: usize) -> Positive {
    let (finest, longest) = match purpose {
        Purpose::Single => (1.2, 0.5),
        Purpose::Mean | Purpose::SmoothMean => (0.6, 0.5),
        Purpose::Deviation => (1.0, 2.0),
    };
    let (closest, usual) = (
        finest * scales.closest / scales.span,
        finest * scales.gap / scales.span,
    );
    let mut starts = ladder(
        usual,
        f64::max(longest, 2.0 * usual),
        RUNG.powf(4.0 / fewest_starts as f64),
        fewest_starts,
    );
    if closest * RUNG < usual {
        let mut finer = ladder(closest, usual, RUNG * RUNG, 2);
        finer.pop();
        starts.splice(0..0, finer);
    }
    let mut range = (starts[0] / 30.0, 100.0);
    if purpose == Purpose::SmoothMean {
        (range.0, starts) = (FINEST_SMOOTH, ladder(2.0 * FINEST_SMOOTH, longest, RUNG, 2));
    }
    Positive {
        unit: 1.0,
        range,
        starts,
        weak_prior: between((usual / finest).min(0.25), 4.0),
    }
}

fn restart_rungs(curve: &Curve) -> Vec<f64> {
    let starts = lengthscale(&curve.scales, curve.purpose, 2).starts;
    ladder(starts[0], 2.0 * starts[starts.len() - 1], RUNG.sqrt(), 2)
}

pub(super) struct CurveSpace {
    shares: LogSpace,
    kernel: Arc<Kernel>,
    scales: TimeScales,
    /// For each length scale that is a share: its position, and its clock's warp with that
    /// parameter's position.
    relative: Vec<(usize, Option<(usize, usize)>)>,
    /// What each coordinate is.
    roles: Vec<Role>,
    /// The shares at which a restart tries a length scale.
    rungs: Vec<f64>,
    /// Whether this is a mean curve whose first two coordinates are its magnitude and its share.
    has_drift: bool,
    responds: bool,
    purpose: Purpose,
}

impl CurveSpace {
    pub fn new(curve: &Curve, fixed: &[Option<f64>], scale: f64) -> Self {
        let (kernel, roles) = (&curve.kernel, curve.kernel.roles());
        let positive = |&role: &Role| kernel.positive(role, &curve.scales, curve.purpose, scale);
        let shares = LogSpace::new(roles.iter().map(positive).collect(), fixed);
        let position = |warp: usize| {
            Some((
                warp,
                roles.iter().position(|&role| role == Role::Warp(warp))?,
            ))
        };
        let as_share = |index: usize| match roles[index] {
            Role::Lengthscale(i) if kernel.factors[i].correlation.period().is_none() => {
                Some((index, kernel.factors[i].warp.and_then(position)))
            }
            _ => None,
        };
        let free = shares.free();
        Self {
            relative: free.iter().copied().filter_map(as_share).collect(),
            roles: free.iter().map(|&index| roles[index]).collect(),
            rungs: restart_rungs(curve),
            has_drift: curve.purpose != Purpose::Deviation
                && free.starts_with(&[0, 1])
                && kernel.factors.len() == 1
                && as_share(1).is_some(),
            responds: curve.responds,
            purpose: curve.purpose,
            scales: curve.scales,
            kernel: kernel.clone(),
            shares,
        }
    }
}

impl Space for CurveSpace {
    fn parameters(&self, point: &[f64]) -> Vec<f64> {
        let mut values = self.shares.parameters(point);
        for &(index, warp) in &self.relative {
            values[index] *= warp.map_or(self.scales.span, |(warp, place)| {
                self.kernel
                    .warped_clock(&self.scales, warp, values[place])
                    .length()
            });
        }
        values
    }

    fn free(&self) -> Vec<usize> {
        self.shares.free()
    }

    fn bounds(&self) -> Vec<(f64, f64)> {
        self.shares.bounds()
    }

    fn starts(&self) -> Vec<Vec<f64>> {
        self.shares.starts()
    }

    /// Each length scale at each of its other rungs, with any magnitude that had vanished revived.
    fn restarts(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let revive = |(x, role): (&f64, &Role)| match role {
            Role::Magnitude(_) => x.max(MAGNITUDE_RESTART.ln()),
            _ => *x,
        };
        let revived: Vec<f64> = point.iter().zip(&self.roles).map(revive).collect();
        let (free, mut restarts) = (self.free(), Vec::new());
        for index in (0..point.len()).filter(|&i| self.relative.iter().any(|own| own.0 == free[i]))
        {
            for rung in self.rungs.iter().map(|rung| rung.ln()) {
                if revived != point || (rung - point[index]).abs() > 0.5 * RUNG.ln() {
                    restarts.push([&revived[..index], &[rung], &revived[index + 1..]].concat());
                }
            }
        }
        restarts
    }

    /// A lone curve that has vanished, or turned into noise, comes back faint and slow.
    fn revivals(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let is_idle = || {
            point[0].exp() < MAGNITUDE_RESTART
                || point[1].exp() * self.scales.span < self.scales.gap
        };
        if !(self.purpose == Purpose::Single && self.has_drift && is_idle()) {
            return Vec::new();
        }
        vec![[&[MAGNITUDE_RESTART.ln(), REVIVED_SHARE.ln()], &point[2..]].concat()]
    }

    /// Magnitude over share is how far a curve drifts over the span. Taking a mean curve for flat
    /// would hide a slow drift between groups, so that is seldom far below the response's spread.
    fn weak_log_prior(&self, point: &[f64]) -> f64 {
        if !self.has_drift {
            return self.shares.weak_log_prior(point);
        }
        let least = if self.responds { LEAST_RESPONSE } else { 1.0 };
        // Under a warp, wiggles add to the drift but not to the response, so a share under one
        // counts as one.
        let log_share = match self.responds && self.kernel.n_warps() > 0 {
            true => point[1].exp().hypot(1.0).ln(),
            false => point[1],
        };
        let shortfall = (least.ln() + log_share - point[0]).max(0.0);
        self.shares.weak_log_prior(point) - 0.5 * (shortfall / DRIFT_SD).powi(2)
    }
}

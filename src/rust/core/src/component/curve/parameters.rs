//! The range and starts of each of a curve's parameters, from the spacing of its times.
//!
//! A length scale is searched as a share of the way that its clock moves over the fitted times.
//! A warp can then change without changing how many wiggles the curve has room for.

use super::{Blend, Curve, Kernel, Role, TimeScales};
use crate::component::{LogSpace, Positive};
use crate::inference::Space;
use std::sync::Arc;

/// Neighbouring starts of a length scale differ by at most this factor, and below the usual gap
/// between times, by its square.
const RUNG: f64 = 6.0;
const BLEND_RANGE: (f64, f64) = (1e-7, 1e7);
const PERIODIC_RANGE: (f64, f64) = (0.1, 20.0);
/// The share of the response's spread at which a kernel starts.
const MAGNITUDE_START: f64 = 0.7;
/// The same for a restart of a curve that had all but vanished.
const MAGNITUDE_RESTART: f64 = 0.1;
/// The share of the span at which a revived curve's length scale starts.
const REVIVED_SHARE: f64 = 0.05;

/// What a curve is for, which says what it can resolve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Purpose {
    Single,
    /// Staggered visits let it resolve more than any one subject does.
    Mean,
    /// It may be nearly constant, so its starts reach past the span.
    Deviation,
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
    fn positive(&self, role: Role, scales: &TimeScales, purpose: Purpose, scale: f64) -> Positive {
        let plain = |range, starts: &[f64]| Positive {
            unit: 1.0,
            range,
            starts: starts.to_vec(),
        };
        let gap = scales.gap / scales.span;
        match role {
            Role::Magnitude(_) => {
                Positive::sd(scale, MAGNITUDE_START / (self.products.len() as f64).sqrt())
            }
            Role::Lengthscale(i) if self.factors[i].correlation.period().is_some() => {
                plain(PERIODIC_RANGE, &[0.7, 0.9, 1.15, 1.5])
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
                ..plain((gap * 1e-3, 1e3), &[gap.min(0.1), 1.0])
            },
            Role::Growth(_) => Positive::factor(),
        }
    }
}

/// As a share of its clock's length.
fn lengthscale(scales: &TimeScales, purpose: Purpose, fewest_starts: usize) -> Positive {
    let (finest, longest) = match purpose {
        Purpose::Single => (1.2, 0.5),
        Purpose::Mean => (0.6, 0.5),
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
    Positive {
        unit: 1.0,
        range: (starts[0] / 30.0, 100.0),
        starts,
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
    /// Whether each coordinate is a magnitude.
    are_magnitudes: Vec<bool>,
    /// The shares at which a restart tries a length scale.
    rungs: Vec<f64>,
    /// Whether this is a single curve whose first two coordinates are its magnitude and its share.
    is_lone: bool,
}

impl CurveSpace {
    pub fn new(curve: &Curve, fixed: &[Option<f64>], scale: f64) -> Self {
        let (kernel, roles) = (&curve.kernel, curve.kernel.roles());
        let positive = |&role: &Role| kernel.positive(role, &curve.scales, curve.purpose, scale);
        let blends = curve.times.blends.iter().map(|blend| Positive {
            unit: if *blend == Blend::Reach {
                curve.scales.span
            } else {
                1.0
            },
            range: BLEND_RANGE,
            starts: vec![1.0],
        });
        let shares = LogSpace::new(roles.iter().map(positive).chain(blends).collect(), fixed);
        let position = |warp: usize| {
            Some((
                warp,
                roles.iter().position(|&role| role == Role::Warp(warp))?,
            ))
        };
        let as_share = |index: usize| match *roles.get(index)? {
            Role::Lengthscale(i) if kernel.factors[i].correlation.period().is_none() => {
                Some((index, kernel.factors[i].warp.and_then(position)))
            }
            _ => None,
        };
        let free = shares.free();
        Self {
            relative: free.iter().copied().filter_map(as_share).collect(),
            are_magnitudes: free.iter().map(|&i| i < kernel.products.len()).collect(),
            rungs: restart_rungs(curve),
            is_lone: curve.purpose == Purpose::Single
                && free.starts_with(&[0, 1])
                && kernel.factors.len() == 1
                && as_share(1).is_some(),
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
        let revive = |(x, &is_magnitude): (&f64, &bool)| match is_magnitude {
            true => x.max(MAGNITUDE_RESTART.ln()),
            false => *x,
        };
        let revived: Vec<f64> = point.iter().zip(&self.are_magnitudes).map(revive).collect();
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
        if !(self.is_lone && is_idle()) {
            return Vec::new();
        }
        vec![[&[MAGNITUDE_RESTART.ln(), REVIVED_SHARE.ln()], &point[2..]].concat()]
    }
}

//! A kernel without its parameters: a sum of products of correlations, warped, growing or rising.
//!
//! Its parameters are a magnitude for each product, a length scale for each correlation, their
//! extra parameters, the warps and the growths.

use super::clock::{Clock, TimeScales};
use super::correlation::{Correlation, Own};
use crate::covariance::{Dynamics, Schedule};
use std::sync::Arc;

/// Products multiply the sizes of their states. Past this, a kernel has no useful state-space form.
const LARGEST_STATE: usize = 2000;

pub struct Factor {
    pub correlation: Box<dyn Correlation>,
    pub warp: Option<usize>,
}

/// A fixed shape that multiplies a product's standard deviation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Path {
    Level,
    /// [`Clock::rise`] in plain time.
    Line,
    /// The same on the kernel's first warp.
    Rise,
    /// One less that.
    Fall,
}

impl Path {
    fn warp(self) -> Option<usize> {
        matches!(self, Self::Rise | Self::Fall).then_some(0)
    }

    fn at(self, clock: &Clock, reading: f64) -> f64 {
        match self {
            Self::Level => 1.0,
            Self::Line | Self::Rise => clock.rise(reading),
            Self::Fall => 1.0 - clock.rise(reading),
        }
    }
}

pub struct Product {
    pub factors: Vec<usize>,
    pub growths: Vec<usize>,
    pub path: Path,
}

#[derive(Default)]
pub struct Kernel {
    pub factors: Vec<Factor>,
    pub products: Vec<Product>,
    /// For each growth, the warp on whose clock it runs.
    pub growth_clocks: Vec<Option<usize>>,
    /// The growth, if any, that peaks half way along its clock and is gone again at the end.
    pub bend: Option<usize>,
    /// For each warp, the ascending times at which its clock restarts. The last may be left out.
    pub events: Vec<Vec<f64>>,
    /// Whether its warped clocks, and so their length scales, are in units of time.
    pub keeps_units: bool,
}

/// What a parameter is, and of which product, factor, warp or growth.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    Magnitude(usize),
    Lengthscale(usize),
    Extra(usize),
    Warp(usize),
    Growth(usize),
}

/// A kernel's parameters by their roles.
pub struct Values {
    pub magnitudes: Vec<f64>,
    pub own: Vec<Own>,
    pub warps: Vec<f64>,
    pub growths: Vec<f64>,
}

/// A product's standard deviation over its magnitude. Each clock comes with its warp.
pub struct Envelope {
    growths: Vec<Growth>,
    path: Path,
    path_clock: (Option<usize>, Clock),
}

struct Growth {
    log: f64,
    is_bend: bool,
    clock: (Option<usize>, Clock),
}

impl Envelope {
    /// At the time for which `read` gives each clock's reading.
    #[inline(always)]
    pub fn at(&self, read: impl Fn(Option<usize>, &Clock) -> f64) -> f64 {
        let log = |growth: &Growth| {
            let (warp, clock) = &growth.clock;
            let progress = clock.progress(read(*warp, clock));
            let bend = 4.0 * (1.0 - progress);
            growth.log * progress * if growth.is_bend { bend } else { 1.0 }
        };
        let (warp, clock) = &self.path_clock;
        let path = self.path.at(clock, read(*warp, clock));
        match self.growths.is_empty() {
            true => path,
            false => path * self.growths.iter().map(log).sum::<f64>().exp(),
        }
    }
}

impl Product {
    pub fn is_steady(&self) -> bool {
        self.growths.is_empty() && self.path == Path::Level
    }
}

impl Kernel {
    pub fn n_warps(&self) -> usize {
        let of_factors = self.factors.iter().map(|factor| factor.warp);
        let warps = of_factors.chain(self.products.iter().map(|product| product.path.warp()));
        warps.flatten().max().map_or(0, |last| last + 1)
    }

    /// The clock of one of the warps, when that has the given `value`.
    pub fn warped_clock(&self, scales: &TimeScales, warp: usize, value: f64) -> Clock {
        let events = self.events.get(warp).map_or(&[][..], Vec::as_slice);
        let clock = Clock::new(scales, Some(value), events);
        if self.keeps_units {
            clock.in_time_units()
        } else {
            clock
        }
    }

    pub fn clock(&self, values: &Values, scales: &TimeScales, warp: Option<usize>) -> Clock {
        warp.map_or_else(
            || Clock::plain(scales),
            |warp| self.warped_clock(scales, warp, values.warps[warp]),
        )
    }

    pub fn is_stationary(&self) -> bool {
        self.n_warps() + self.growth_clocks.len() == 0
    }

    pub fn is_rough(&self) -> bool {
        self.factors
            .iter()
            .any(|factor| factor.correlation.is_rough())
    }

    /// The period of a kernel that repeats exactly.
    pub fn period(&self) -> Option<f64> {
        let period = self.factors.first()?.correlation.period();
        let repeats = self
            .factors
            .iter()
            .all(|factor| factor.correlation.period() == period);
        period.filter(|_| repeats && self.is_stationary())
    }

    pub fn roles(&self) -> Vec<Role> {
        let factors = 0..self.factors.len();
        let has_extra = |&i: &usize| self.factors[i].correlation.extra().is_some();
        (0..self.products.len())
            .map(Role::Magnitude)
            .chain(factors.clone().map(Role::Lengthscale))
            .chain(factors.filter(has_extra).map(Role::Extra))
            .chain((0..self.n_warps()).map(Role::Warp))
            .chain((0..self.growth_clocks.len()).map(Role::Growth))
            .collect()
    }

    pub fn word(&self, role: Role) -> &'static str {
        match role {
            Role::Magnitude(_) => "magnitude",
            Role::Lengthscale(_) => "lengthscale",
            Role::Extra(i) => self.factors[i]
                .correlation
                .extra()
                .map_or("", |extra| extra.0),
            Role::Warp(_) => "warp",
            Role::Growth(_) => "growth",
        }
    }

    pub fn values(&self, parameters: &[f64]) -> Values {
        let mut values = Values {
            magnitudes: vec![],
            own: vec![],
            warps: vec![],
            growths: vec![],
        };
        for (role, &value) in self.roles().into_iter().zip(parameters) {
            match role {
                Role::Magnitude(_) => values.magnitudes.push(value),
                Role::Lengthscale(_) => values.own.push(Own {
                    lengthscale: value,
                    extra: f64::NAN,
                }),
                Role::Extra(i) => values.own[i].extra = value,
                Role::Warp(_) => values.warps.push(value),
                Role::Growth(_) => values.growths.push(value),
            }
        }
        values
    }

    /// The state-space form for responses over `scale`, and a bound on its error.
    pub fn dynamics(
        &self,
        values: &Values,
        scales: &TimeScales,
        scale: f64,
    ) -> Option<(Dynamics, f64)> {
        let (mut sum, mut error) = (Dynamics::default(), 0.0);
        for (product, magnitude) in self.products.iter().zip(&values.magnitudes) {
            let (mut whole, mut share) = (None::<Dynamics>, 0.0);
            for &index in &product.factors {
                let Factor { correlation, warp } = &self.factors[index];
                let (mut own, own_error) = correlation.dynamics(values.own[index])?;
                if warp.is_some() {
                    let clock = self.clock(values, scales, *warp);
                    own = own.on_clock(&(Arc::new(move |time| clock.read(time)) as Schedule));
                }
                if sum.size() + whole.as_ref().map_or(1, Dynamics::size) * own.size()
                    > LARGEST_STATE
                {
                    return None;
                }
                whole = Some(whole.map_or(own.clone(), |whole| whole.times(&own)));
                share += own_error;
            }
            let variance = (magnitude / scale).powi(2);
            let mut whole = whole?.with_variance_times(variance);
            if !product.is_steady() {
                let own = self.envelope(product, values, scales);
                let at = move |time| own.at(|_, clock| clock.read(time));
                whole = whole.scaled_by(&(Arc::new(at) as Schedule));
            }
            let most_growth: f64 = product
                .growths
                .iter()
                .map(|&i| values.growths[i].max(1.0))
                .product();
            error += share * variance * most_growth.powi(2);
            sum = sum.plus(whole);
        }
        Some((sum, error))
    }

    pub fn envelope(&self, product: &Product, values: &Values, scales: &TimeScales) -> Envelope {
        let on = |warp: Option<usize>| (warp, self.clock(values, scales, warp));
        let growth = |&i: &usize| Growth {
            log: values.growths[i].ln(),
            is_bend: self.bend == Some(i),
            clock: on(self.growth_clocks[i]),
        };
        Envelope {
            growths: product.growths.iter().map(growth).collect(),
            path: product.path,
            path_clock: on(product.path.warp()),
        }
    }

    /// The size of its state at a moderate length scale, and whether that form is exact.
    pub fn state(&self) -> Option<(usize, bool)> {
        let scales = TimeScales {
            first: 0.0,
            span: 1.0,
            closest: 1.0,
            gap: 1.0,
        };
        let (dynamics, error) =
            self.dynamics(&self.values(&vec![0.7; self.roles().len()]), &scales, 1.0)?;
        Some((dynamics.size(), error == 0.0))
    }
}

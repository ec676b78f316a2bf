//! A curve whose spread differs between groups.
//!
//! Each group multiplies the kernel's magnitudes by a factor of its own, and likewise its first
//! growth if it has one. The logs of each kind of factor sum to zero. So the parameters, after the
//! kernel's, are the exponentials of their orthonormal Helmert contrasts.

use super::parameters::between;
use super::{Curve, Role};
use crate::component::space::JointSpace;
use crate::component::{Form, LogSpace, Positive, Shape};
use crate::covariance::{Covariance, Predictor};
use crate::error::Result;
use crate::inference::Space;
use crate::latent::Data;
use crate::linalg::{Matrix, View, ViewMut};
use crate::random::Stream;

/// The weak prior holds a group's factor within this multiple of the usual, with 95% probability.
const PLAUSIBLE_FACTOR: f64 = 7.0;
const FACTOR_RANGE: (f64, f64) = (1e-3, 1e3);

pub struct Spreads {
    curve: Curve,
    /// Of each point. A level of the component must lie within one group.
    groups: Vec<usize>,
    n_groups: usize,
    /// For each kind of factor, the kernel's parameters that it multiplies.
    kinds: Vec<Vec<usize>>,
}

struct SpreadsForm<'a> {
    shape: &'a Spreads,
    parameters: Vec<f64>,
    forms: Vec<Box<dyn Form + 'a>>,
}

fn helmert(group: usize, contrast: usize) -> f64 {
    let before = contrast as f64 + 1.0;
    let entry = match group.cmp(&(contrast + 1)) {
        std::cmp::Ordering::Less => -1.0,
        std::cmp::Ordering::Equal => before,
        std::cmp::Ordering::Greater => 0.0,
    };
    entry / (before * (before + 1.0)).sqrt()
}

impl Spreads {
    pub fn new(curve: Curve, groups: Vec<usize>, n_groups: usize) -> Self {
        let roles = curve.kernel.roles();
        let mut kinds = vec![(0..curve.kernel.products.len()).collect()];
        let growth = roles.iter().position(|&role| role == Role::Growth(0));
        kinds.extend(growth.map(|index| vec![index]));
        Self {
            curve,
            groups,
            n_groups,
            kinds,
        }
    }

    /// For one group: each kernel parameter that a contrast moves, that contrast, and its power.
    fn powers(&self, group: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let (first, count) = (self.curve.n_parameters(), self.n_groups - 1);
        let moved = self.kinds.iter().enumerate();
        let moved = moved.flat_map(|(kind, own)| own.iter().map(move |&index| (kind, index)));
        moved.flat_map(move |(kind, index)| {
            (0..count).map(move |k| (index, first + kind * count + k, helmert(group, k)))
        })
    }

    fn of_group(&self, parameters: &[f64], group: usize) -> Vec<f64> {
        let mut own = parameters[..self.curve.n_parameters()].to_vec();
        for (index, contrast, power) in self.powers(group) {
            own[index] *= parameters[contrast].powf(power);
        }
        own
    }
}

impl Shape for Spreads {
    fn n_parameters(&self) -> usize {
        self.curve.n_parameters() + self.kinds.len() * (self.n_groups - 1)
    }

    fn space(&self, fixed: &[Option<f64>], data: &Data) -> Box<dyn Space> {
        let (of_kernel, of_contrasts) = fixed.split_at(self.curve.n_parameters());
        let contrast = Positive {
            unit: 1.0,
            range: FACTOR_RANGE,
            starts: vec![1.0],
            weak_prior: between(PLAUSIBLE_FACTOR.recip(), PLAUSIBLE_FACTOR),
        };
        let contrasts = LogSpace::new(vec![contrast; of_contrasts.len()], of_contrasts);
        let spaces: [(usize, Box<dyn Space>); 2] = [
            (0, self.curve.space(of_kernel, data)),
            (of_kernel.len(), Box::new(contrasts)),
        ];
        Box::new(JointSpace::new(spaces.into_iter()))
    }

    fn at(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Form + '_>> {
        let form = |group: usize| self.curve.at(&self.of_group(parameters, group), scale);
        Ok(Box::new(SpreadsForm {
            shape: self,
            parameters: parameters.to_vec(),
            forms: (0..self.n_groups).map(form).collect::<Result<_>>()?,
        }))
    }

    fn position(&self, point: usize) -> Option<f64> {
        self.curve.position(point)
    }

    fn most_pivots(&self) -> usize {
        self.curve.most_pivots()
    }

    fn series_from(&self) -> Option<usize> {
        self.curve.series_from()
    }
}

impl SpreadsForm<'_> {
    fn group(&self, points: &[usize]) -> usize {
        points.first().map_or(0, |&point| self.shape.groups[point])
    }

    fn form(&self, points: &[usize]) -> &dyn Form {
        &*self.forms[self.group(points)]
    }
}

impl Form for SpreadsForm<'_> {
    fn variance(&self, point: usize) -> f64 {
        self.form(&[point]).variance(point)
    }

    fn add_covariance(&self, rows: &[usize], columns: &[usize], weight: f64, matrix: ViewMut) {
        self.form(rows)
            .add_covariance(rows, columns, weight, matrix);
    }

    fn tally_size(&self) -> usize {
        self.forms.len() * self.forms[0].tally_size()
    }

    fn gather(
        &self,
        rows: &[usize],
        columns: &[usize],
        weights: View,
        weight: f64,
        tally: &mut [f64],
    ) {
        let size = self.forms[0].tally_size();
        let own = &mut tally[self.group(rows) * size..][..size];
        self.form(rows).gather(rows, columns, weights, weight, own);
    }

    fn slopes(&self, tally: &[f64]) -> Vec<f64> {
        let mut by_logs = vec![0.0; self.parameters.len()];
        for (group, sums) in tally.chunks(self.forms[0].tally_size()).enumerate() {
            let mut own = self.shape.of_group(&self.parameters, group);
            for (index, slope) in self.forms[group].slopes(sums).into_iter().enumerate() {
                own[index] *= slope;
                by_logs[index] += own[index];
            }
            for (index, contrast, power) in self.shape.powers(group) {
                by_logs[contrast] += power * own[index];
            }
        }
        let pairs = by_logs.iter().zip(&self.parameters);
        pairs.map(|(slope, value)| slope / value).collect()
    }

    fn series(
        &self,
        rows: &[usize],
        weight: f64,
        noise: &[f64],
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        self.form(rows).series(rows, weight, noise, uncertain)
    }

    fn series_predictor(
        &self,
        rows: &[usize],
        targets: &[usize],
        weight: f64,
        noise: &[f64],
    ) -> Result<Box<dyn Predictor>> {
        self.form(rows)
            .series_predictor(rows, targets, weight, noise)
    }

    fn series_error(&self) -> f64 {
        let errors = self.forms.iter().map(|form| form.series_error());
        errors.fold(0.0, f64::max)
    }

    fn draw(&self, points: &[usize], n: usize, random: &mut Stream) -> Option<Result<Matrix>> {
        self.form(points).draw(points, n, random)
    }
}

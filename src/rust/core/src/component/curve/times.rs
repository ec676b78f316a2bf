//! The times of a curve's points, each a blend of several versions.
//!
//! With `k` blends, a point has `2^k` versions of its time: bit `j` of a version's number says
//! whether it has blend `j` in full. Each blend has one parameter.

use crate::linalg::{Matrix, View};

/// How a parameter places a time between its plain version and another.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Blend {
    /// The parameter is the odds of the other version's weight.
    Odds,
    /// The plain version may run ahead of the other by up to the parameter, and then keeps step.
    Reach,
}

impl Blend {
    fn between(self, plain: f64, other: f64, parameter: f64) -> f64 {
        match self {
            _ if plain == other => plain,
            Self::Odds => plain + (other - plain) * parameter / (1.0 + parameter),
            Self::Reach => other + parameter * ((plain - other) / parameter).tanh(),
        }
    }
}

pub struct Times {
    pub blends: Vec<Blend>,
    /// A column for each distinct place, in ascending order of the first version.
    versions: Matrix,
    /// The place of each point.
    pub places: Vec<usize>,
    /// How many points the curve has.
    pub n_members: usize,
}

impl Times {
    /// `versions` has a row for each point. One that `is_member` denies gets an arbitrary place.
    pub fn new(versions: View, blends: Vec<Blend>, is_member: impl Fn(usize) -> bool) -> Self {
        let compare = |&a: &usize, &b: &usize| {
            let (own, other) = (versions.row(a).iter(), versions.row(b).iter());
            own.partial_cmp(other).expect("times are finite")
        };
        let mut members: Vec<usize> = (0..versions.nrows()).filter(|&p| is_member(p)).collect();
        members.sort_by(compare);
        let (mut places, mut firsts) = (vec![0; versions.nrows()], Vec::new());
        for alike in members.chunk_by(|a, b| compare(a, b).is_eq()) {
            alike.iter().for_each(|&point| places[point] = firsts.len());
            firsts.push(alike[0]);
        }
        Self {
            blends,
            versions: Matrix::from_fn(versions.ncols(), firsts.len(), |k, place| {
                versions[(firsts[place], k)]
            }),
            places,
            n_members: members.len(),
        }
    }

    pub fn n_places(&self) -> usize {
        self.versions.ncols()
    }

    /// The mean of a point's versions.
    pub fn typical(&self, point: usize) -> f64 {
        crate::diagnostics::mean(self.versions.col_as_slice(self.places[point]))
    }

    /// The time at each place.
    pub fn at(&self, parameters: &[f64]) -> Vec<f64> {
        let mut own = vec![0.0; self.versions.nrows()];
        let blend = |place: usize| {
            own.copy_from_slice(self.versions.col_as_slice(place));
            for (j, (blend, &parameter)) in self.blends.iter().zip(parameters).enumerate() {
                for k in 0..own.len() >> (j + 1) {
                    own[k] = blend.between(own[2 * k], own[2 * k + 1], parameter);
                }
            }
            own[0]
        };
        (0..self.n_places()).map(blend).collect()
    }
}

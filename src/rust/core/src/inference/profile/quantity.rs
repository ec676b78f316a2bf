//! What a profile can hold: a contrast of the coefficients, another parameter, or any function.

use crate::expression::Expression;
use crate::inference::space::{MeanMap, Space};
use crate::linalg::{apply, dot};
use std::sync::Arc;

/// A correlation is kept this far inside its range, where its link is finite.
const MARGIN: f64 = 1e-14;

#[derive(Clone)]
pub enum Quantity {
    /// The sum of the user's coefficients times these weights.
    Contrast(Vec<f64>),
    /// The parameter at this place in [`Space::parameters`], on the scale of a link.
    Parameter(usize, Link),
    /// Of the user's coefficients and then all those parameters.
    Function(Arc<Expression>),
}

/// The scale on which a parameter's range is the whole line.
#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Identity,
    /// The same, for a parameter whose bounds stand for infinity.
    Endless,
    Log,
    Atanh,
}

impl Link {
    /// Its value and slope.
    fn at(self, value: f64) -> (f64, f64) {
        let inside = value.clamp(MARGIN - 1.0, 1.0 - MARGIN);
        match self {
            Self::Identity | Self::Endless => (value, 1.0),
            Self::Log => (value.ln(), value.recip()),
            Self::Atanh => (inside.atanh(), (1.0 - inside * inside).recip()),
        }
    }
}

impl Quantity {
    pub(super) fn value(&self, mean: &MeanMap, space: &dyn Space, x: &[f64]) -> f64 {
        let (coefficients, point) = x.split_at(mean.origin.len());
        match self {
            Self::Contrast(weights) => dot(weights, &mean.restore(coefficients)),
            Self::Parameter(index, link) => link.at(space.parameters(point)[*index]).0,
            Self::Function(own) => {
                own.at(&[mean.restore(coefficients), space.parameters(point)].concat())
                    .0
            }
        }
    }

    /// By each entry of `x`.
    pub(super) fn slopes(&self, mean: &MeanMap, space: &dyn Space, x: &[f64]) -> Vec<f64> {
        let (coefficients, point) = x.split_at(mean.origin.len());
        match self {
            Self::Contrast(weights) => {
                let own = apply(mean.slopes.transpose(), weights);
                [own, vec![0.0; point.len()]].concat()
            }
            Self::Parameter(index, link) => {
                let (rate, slopes) = (
                    link.at(space.parameters(point)[*index]).1,
                    space.jacobian(point),
                );
                let own = slopes.row(*index).iter().map(|slope| rate * slope);
                coefficients.iter().map(|_| 0.0).chain(own).collect()
            }
            Self::Function(own) => {
                let slopes = own
                    .at(&[mean.restore(coefficients), space.parameters(point)].concat())
                    .1;
                let (of_mean, others) = slopes.split_at(coefficients.len());
                [
                    apply(mean.slopes.transpose(), of_mean),
                    space.pull_back(point, others),
                ]
                .concat()
            }
        }
    }
}

//! From the best maximum of the search to the estimates and their errors.

use super::climb::{self, Accuracy, information};
use super::degrees::allow_for_variances;
use super::likelihood::{Likelihood, Role};
use super::pooled::Way;
use crate::error::Result;
use crate::latent::{self, Found, SmallSample, Space, Standing};
use crate::linalg::{Cholesky, Matrix, pick_block};
use crate::optimise::Maximum;
use crate::truncated::Estimate;

pub struct Fit {
    /// Its parameters are the changes to the coefficients of both designs, the free values, and then
    /// the free parameters of each random term.
    pub maximum: latent::Fit,
    /// Of the mean's coefficients; and with random effects, of the answer's too.
    pub small_sample: SmallSample,
    pub accuracy: Accuracy,
}

/// A maximum of the most exact likelihood that there is.
struct Summit {
    maximum: Maximum,
    accuracy: Accuracy,
    /// Of the coordinates that are estimated.
    information: Matrix,
}

impl Summit {
    fn reach(likelihood: &Likelihood, standing: &mut Standing, near: Maximum) -> Result<Self> {
        let (maximum, accuracy) = climb::finish(likelihood, standing, near)?;
        standing.hold_reached(&maximum.point);
        let of_all = information(likelihood, &maximum.point, None)?;
        Ok(Self {
            information: pick_block(of_all.as_ref(), &standing.estimated()),
            maximum,
            accuracy,
        })
    }

    /// The point with any loose coordinates on their bounds, if that changes their standing.
    fn settle(&self, likelihood: &Likelihood, standing: &mut Standing) -> Result<Option<Vec<f64>>> {
        let of = |(place, index): (usize, usize)| match likelihood.roles[index] {
            // Their bounds only keep the arithmetic finite.
            Role::Coefficient | Role::AnswerCoefficient => f64::INFINITY,
            _ => self.information[(place, place)],
        };
        let estimated = standing.estimated().into_iter().enumerate();
        let information: Vec<f64> = estimated.map(of).collect();
        let value = |point: &[f64]| Ok(likelihood.evaluate(point, Way::Propagation)?.0);
        let (top, mut point) = (value(&self.maximum.point)?, self.maximum.point.clone());
        let is_changed = standing.settle(&mut point, &information, |x| Ok(top - value(x)?))?;
        Ok(is_changed.then_some(point))
    }
}

pub fn conclude(likelihood: &Likelihood, best: Maximum) -> Result<Fit> {
    let mut standing = Standing::new(likelihood.bounds());
    let mut summit = Summit::reach(likelihood, &mut standing, best)?;
    if let Some(point) = summit.settle(likelihood, &mut standing)? {
        let near = climb::from_start(likelihood, &standing, &point, climb::TOLERANCE)?;
        summit = Summit::reach(likelihood, &mut standing, near)?;
    }
    // Separation can leave a coefficient flat, so here they all count as coordinates.
    let kept = standing.hold_flat(summit.information.as_ref(), 0)?;
    let information = pick_block(summit.information.as_ref(), &kept);
    let (point, estimated) = (summit.maximum.point, standing.estimated());
    let inverse = Cholesky::new(information.as_ref())?.inverse();
    let mut covariance = Matrix::zeros(point.len(), point.len());
    for (a, &i) in estimated.iter().enumerate() {
        for (b, &j) in estimated.iter().enumerate() {
            covariance[(i, j)] = inverse[(a, b)];
        }
    }
    let small_sample = allow_for_variances(likelihood, &point, &mut covariance)?;
    let found = Found {
        mean: (Vec::new(), Matrix::zeros(0, 0)),
        point,
        standing: &standing,
        covariance: pick_block(covariance.as_ref(), &estimated),
        log_likelihood: Estimate {
            value: summit.maximum.value,
            se: 0.0,
        },
        converged: summit.maximum.converged,
    };
    Ok(Fit {
        maximum: found.report(likelihood),
        small_sample,
        accuracy: summit.accuracy,
    })
}

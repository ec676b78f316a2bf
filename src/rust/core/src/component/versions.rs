//! One list of components under several choices of which points are the rows.
//!
//! Where subjects have classes, each row stands among the points once for each class. An assignment
//! of the subjects picks one of those.

use super::Composite;
use crate::covariance::{Covariance, Predictor};
use crate::error::Result;
use crate::latent::{Model, Predictable};

/// Its last parameter is the number of the version, from one, as R counts.
pub struct Versions(pub Vec<Composite>);

impl Versions {
    fn pick<'p>(&self, parameters: &'p [f64]) -> (&Composite, &'p [f64]) {
        let (version, own) = parameters.split_last().expect("a version is given");
        (&self.0[*version as usize - 1], own)
    }
}

impl Model for Versions {
    fn covariance(
        &self,
        parameters: &[f64],
        scale: f64,
        uncertain: &[bool],
    ) -> Result<Box<dyn Covariance>> {
        let (model, own) = self.pick(parameters);
        model.covariance(own, scale, uncertain)
    }

    fn pilot(&self) -> Option<(Box<dyn Model>, Vec<usize>)> {
        None
    }
}

impl Predictable for Versions {
    fn predictor(&self, parameters: &[f64], scale: f64) -> Result<Box<dyn Predictor + '_>> {
        let (model, own) = self.pick(parameters);
        model.predictor(own, scale)
    }
}

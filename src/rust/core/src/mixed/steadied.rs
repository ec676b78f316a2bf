//! A likelihood with one more subject, whose visits are independent, to keep them from
//! collinearity.
//!
//! With few exact values, some combination of the visits can be fitted exactly, and the likelihood
//! then grows without bound as their covariance becomes singular. A ratio of such heights means
//! nothing. The added subject's expected log-likelihood falls faster than that, and elsewhere
//! weighs only as much as one subject does.

use crate::component::Composite;
use crate::error::{Error, Result};
use crate::inference::{Correction, Evaluation, Likelihood, Manner, MeanMap, Space, Start, Wanted};
use crate::linalg::{Matrix, add_multiple};
use crate::optimise::central_gradient;
use crate::runtime::Control;
use crate::truncated::Estimate;

const STEP: f64 = 1e-4;

#[derive(Clone)]
pub(super) struct Steadied<'a, L> {
    pub plain: L,
    pub model: &'a Composite,
}

impl<L: Likelihood> Steadied<'_, L> {
    fn point<'x>(&self, x: &'x [f64]) -> &'x [f64] {
        &x[x.len() - self.space().bounds().len()..]
    }

    fn added(&self, point: &[f64]) -> Result<f64> {
        let collinearity = self.model.collinearity(&self.space().parameters(point));
        let finite = collinearity.filter(|own| own.is_finite());
        Ok(-finite.ok_or(Error::NotPositiveDefinite)?)
    }
}

impl<L: Likelihood> Likelihood for Steadied<'_, L> {
    fn mean(&self) -> MeanMap {
        self.plain.mean()
    }

    fn space(&self) -> &dyn Space {
        self.plain.space()
    }

    fn control(&self) -> &Control {
        self.plain.control()
    }

    fn manner(&self) -> Manner {
        self.plain.manner()
    }

    fn search(&self) -> Result<Vec<Start<Self>>> {
        let point = self.space().starts().swap_remove(0);
        let x = [vec![0.0; self.mean().origin.len()], point].concat();
        let start = Start::near(self.clone(), &x, None)?;
        Ok(vec![Start {
            is_level: false,
            ..start
        }])
    }

    fn evaluate(&mut self, x: &[f64], wanted: Wanted) -> Result<Evaluation> {
        let (mut found, point) = (self.plain.evaluate(x, wanted)?, self.point(x));
        found.value += self.added(point)?;
        if matches!(wanted, Wanted::Slopes | Wanted::SlopesBeside) {
            let slopes = central_gradient(|point| self.added(point), point, STEP)?;
            add_multiple(&mut found.slope[x.len() - point.len()..], 1.0, &slopes);
        }
        Ok(found)
    }

    fn refined(&self) -> Option<Self> {
        self.plain.refined().map(|plain| Self { plain, ..*self })
    }

    fn correction(
        &mut self,
        x: &[f64],
        active: &[usize],
        information: &Matrix,
    ) -> Result<Option<Correction>> {
        self.plain.correction(x, active, information)
    }

    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>> {
        let added = self.added(self.point(x))?;
        Ok(self.plain.exact_value(x)?.map(|value| value + added))
    }

    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate> {
        self.plain.log_likelihood(x)
    }
}

//! The approximate likelihood at a known mean, when the covariance is divided by a precision.

use super::{POINTS, SEED, TARGET_ERROR, new_points};
use crate::error::{Error, Result};
use crate::latent::approximation::{Approximation, Site, Stop, initial_sites};
use crate::latent::{Data, Mean, Model};
use crate::linalg::{Matrix, View, apply, dot, product};
use crate::runtime::Control;
use crate::truncated::Estimate;

const SITE_TOLERANCE: f64 = 1e-5;
const REPLICATES: (usize, usize) = (8, 32);

#[derive(Clone, Copy)]
pub struct Divisible<'a> {
    /// It must have exact slopes.
    pub model: &'a dyn Model,
    pub data: &'a Data,
    pub coefficients: &'a [f64],
    pub parameters: &'a [f64],
    pub control: &'a Control,
}

/// The same at one `precision`.
pub struct Divided<'a> {
    pub whole: Divisible<'a>,
    pub precision: f64,
    /// Of the coefficients.
    pub information: Matrix,
    /// The slope by the log of the precision is half of `count - distance`. With nothing censored,
    /// these are the number of rows and their quadratic form.
    pub count: f64,
    pub distance: f64,
    fitted: Approximation,
}

impl<'a> Divisible<'a> {
    fn scale(&self, precision: f64) -> f64 {
        self.data.scale.abs() * precision.sqrt()
    }

    /// The work starts from the result at a `near` precision, if there is one.
    pub fn at(self, precision: f64, near: Option<&Divided>) -> Result<Divided<'a>> {
        let Self { model, data, .. } = self;
        let covariance =
            model.covariance(self.parameters, self.scale(precision), &data.is_censored)?;
        let sites: Vec<Site> =
            near.map_or_else(|| initial_sites(data), |own| own.fitted.sites.clone());
        let mean = Mean::Known(self.coefficients);
        let (fitted, factor) = Approximation::with_factor(
            &*covariance,
            data,
            mean,
            sites,
            Stop::within(SITE_TOLERANCE),
            self.control,
        )?;
        let mut weighted = data.design.clone();
        factor.solve(weighted.as_mut());
        let (extra, weights) = (fitted.extra(data), &fitted.solved.weights);
        let mut count = data.n_rows() as f64;
        let mut distance = dot(&fitted.solved.residuals, weights);
        for (&row, entry) in data.censored.iter().zip(factor.precision_diagonal()) {
            count -= extra[row] * entry;
            distance -= extra[row] * weights[row].powi(2);
        }
        Ok(Divided {
            whole: self,
            precision,
            information: product(data.design.transpose(), weighted.as_ref()),
            count,
            distance,
            fitted,
        })
    }
}

impl Divided<'_> {
    pub fn value(&self) -> f64 {
        self.fitted.log_likelihood
    }

    pub fn by_coefficient(&self) -> Vec<f64> {
        let design = self.whole.data.design.transpose();
        apply(design, &self.fitted.solved.weights)
    }

    pub fn by_parameter(&self) -> Result<Vec<f64>> {
        let [slopes] = self.slopes([self.fitted.columns(self.whole.data)])?;
        Ok(slopes)
    }

    /// By parameter, the slopes of minus half the trace of `whitening * information * whitening'`.
    pub fn restriction(&self, whitening: View) -> Result<Vec<f64>> {
        let design = self.whole.data.design.as_ref();
        let whitened = product(design, whitening.transpose());
        let [with, without] = self.slopes([whitened, Matrix::zeros(design.nrows(), 1)])?;
        Ok(crate::linalg::difference(&with, &without))
    }

    /// For each of some sets of columns.
    fn slopes<const N: usize>(&self, sets: [Matrix; N]) -> Result<[Vec<f64>; N]> {
        let (whole, size) = (self.whole, self.whole.parameters.len());
        let (axes, extra) = (Matrix::identity(size, size), self.fitted.extra(whole.data));
        let scale = whole.scale(self.precision);
        let assembly = (whole.model).assemble(whole.parameters, scale, &whole.data.is_censored)?;
        let exact = (assembly.exact).ok_or(Error::Internal("the model has no slopes".into()))?;
        let factor = assembly.covariance.factor(&extra)?;
        let mut found = [const { Vec::new() }; N];
        for (own, columns) in found.iter_mut().zip(sets) {
            *own = exact.slopes((&*factor, &extra), columns.as_ref(), axes.as_ref())?;
        }
        Ok(found)
    }

    /// The exact log-likelihood, less `value()`.
    pub fn gap(&self) -> Result<Estimate> {
        let Divisible { data, control, .. } = self.whole;
        if data.censored.is_empty() {
            return Ok(Estimate {
                value: 0.0,
                se: 0.0,
            });
        }
        let (parameters, scale) = (self.whole.parameters, self.whole.scale(self.precision));
        let covariance = (self.whole.model).covariance(parameters, scale, &data.is_censored)?;
        let mean = Mean::Known(self.whole.coefficients);
        let proposal = self.fitted.proposal(&*covariance, data, mean, control)?;
        let points = &new_points(POINTS, data);
        let mut exact =
            proposal.estimate_within(points, TARGET_ERROR, REPLICATES, SEED, control)?;
        exact.value -= self.value();
        Ok(exact)
    }
}

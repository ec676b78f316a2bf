//! Generalised least squares for the mean's coefficients, under a normal or flat prior.

use crate::covariance::Factor;
use crate::error::Result;
use crate::latent::Data;
use crate::linalg::{
    Cholesky, Matrix, View, add_product, apply, column, column_mut, dot, pick_rows, product,
};

/// The prior under which `|weights * coefficients - targets|^2` is minus twice the log density.
#[derive(Debug, Clone)]
pub struct MeanPrior {
    weights: Matrix,
    targets: Vec<f64>,
    /// Whether a likelihood integrates the coefficients out, or takes their best value.
    pub is_integrated: bool,
}

/// What is known of the standard coefficients.
#[derive(Clone, Copy)]
pub enum Mean<'a> {
    Known(&'a [f64]),
    Unknown(&'a MeanPrior),
}

impl MeanPrior {
    pub fn flat(size: usize) -> Self {
        Self {
            weights: Matrix::zeros(0, size),
            targets: Vec::new(),
            is_integrated: false,
        }
    }

    /// Almost flat, for a design that may have lost rank.
    pub fn vague(size: usize) -> Self {
        Self {
            weights: Matrix::identity(size, size) * 1e-3,
            targets: vec![0.0; size],
            is_integrated: false,
        }
    }

    /// Independent normals on the user's coefficients.
    pub fn normal(means: &[f64], sds: &[f64], data: &Data) -> Self {
        let map = data.coefficient_map();
        Self {
            weights: Matrix::from_fn(means.len(), means.len(), |i, j| map[(i, j)] / sds[i]),
            targets: (0..means.len())
                .map(|i| (means[i] - data.origin()[i]) / sds[i])
                .collect(),
            is_integrated: false,
        }
    }

    /// The same prior, for the restricted likelihood. Its constant is left out.
    pub fn integrated(self) -> Self {
        Self {
            is_integrated: true,
            ..self
        }
    }

    /// Up to a constant.
    pub fn log_density(&self, coefficients: &[f64]) -> f64 {
        let fitted = apply(self.weights.as_ref(), coefficients);
        -0.5 * fitted
            .iter()
            .zip(&self.targets)
            .map(|(x, t)| (x - t).powi(2))
            .sum::<f64>()
    }
}

pub struct Regression {
    /// `W` times the design.
    pub weighted_design: Matrix,
    /// Of the coefficients' posterior precision.
    pub information: Cholesky,
    prior_pull: Vec<f64>,
}

impl Regression {
    pub fn new(factor: &dyn Factor, design: View, prior: &MeanPrior) -> Result<Self> {
        if design.ncols() == 0 {
            return Ok(Self::none(design.nrows()));
        }
        let mut weighted_design = design.to_owned();
        factor.solve(weighted_design.as_mut());
        let mut precision = product(prior.weights.transpose(), prior.weights.as_ref());
        add_product(
            precision.as_mut(),
            1.0,
            design.transpose(),
            weighted_design.as_ref(),
        );
        let prior_pull = apply(prior.weights.transpose(), &prior.targets);
        Ok(Self {
            weighted_design,
            information: Cholesky::new(precision.as_ref())?,
            prior_pull,
        })
    }

    /// For a mean with no coefficients.
    pub fn none(n_rows: usize) -> Self {
        let information = Cholesky {
            lower: Matrix::zeros(0, 0),
        };
        Self {
            weighted_design: Matrix::zeros(n_rows, 0),
            information,
            prior_pull: Vec::new(),
        }
    }

    /// The coefficients' posterior mean, for each column of `values`.
    pub fn estimates(&self, values: View) -> Matrix {
        let mut estimates = Matrix::from_fn(self.prior_pull.len(), values.ncols(), |i, _| {
            self.prior_pull[i]
        });
        add_product(
            estimates.as_mut(),
            1.0,
            self.weighted_design.transpose(),
            values,
        );
        self.information.solve(estimates.as_mut());
        estimates
    }

    pub fn estimate(&self, values: &[f64]) -> Vec<f64> {
        self.estimates(column(values)).col_as_slice(0).to_vec()
    }

    /// The `G` at `rows` such that integrating out the coefficients turns `W` into `W - G G'`.
    pub fn lost_precision(&self, rows: &[usize]) -> Matrix {
        let mut lost = pick_rows(self.weighted_design.as_ref(), rows);
        self.information.whiten(lost.as_mut().transpose_mut());
        lost
    }
}

/// A Gaussian regression of `values` on the design, at one factorised covariance.
pub(in crate::latent) struct Solved {
    pub coefficients: Vec<f64>,
    pub residuals: Vec<f64>,
    /// `W` times the residuals.
    pub weights: Vec<f64>,
    pub regression: Option<Regression>,
    pub log_density: f64,
}

impl Solved {
    pub fn new(factor: &dyn Factor, data: &Data, mut values: Vec<f64>, mean: Mean) -> Result<Self> {
        let (coefficients, regression) = match mean {
            Mean::Known(coefficients) => (coefficients.to_vec(), None),
            Mean::Unknown(prior) => {
                let regression = Regression::new(factor, data.design.as_ref(), prior)?;
                (regression.estimate(&values), Some(regression))
            }
        };
        add_product(
            column_mut(&mut values),
            -1.0,
            data.design.as_ref(),
            column(&coefficients),
        );
        let mut weights = values.clone();
        factor.solve(column_mut(&mut weights));
        let log_density = log_density(factor, dot(&values, &weights), values.len());
        Ok(Self {
            coefficients,
            residuals: values,
            weights,
            regression,
            log_density,
        })
    }
}

/// The log density of `size` values whose quadratic form in `W` is `quadratic`.
pub(in crate::latent) fn log_density(factor: &dyn Factor, quadratic: f64, size: usize) -> f64 {
    -0.5 * (factor.log_det() + quadratic) - size as f64 * crate::normal::LN_SQRT_2PI
}

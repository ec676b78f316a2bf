//! Responses and design in standard form, so that units and mirroring change nothing.

use crate::covariance::marked;
use crate::error::{Error, Result};
use crate::inference::MeanMap;
use crate::interval::Interval;
use crate::linalg::{Matrix, View, apply, dot, pick_rows, product};

/// The responses less their least-squares fit and over `scale`, on an orthogonal design.
pub struct Data {
    pub bounds: Vec<Interval>,
    pub design: Matrix,
    pub is_censored: Vec<bool>,
    pub censored: Vec<usize>,
    /// Its sign is chosen so that data and their mirror image have the same standard form.
    pub scale: f64,
    /// The least-squares fit at each row, and its coefficients.
    baseline: Vec<f64>,
    origin: Vec<f64>,
    /// The user's design times this is `design`.
    rotation: Matrix,
}

impl Data {
    /// No row may be missing.
    pub fn new(bounds: &[Interval], design: View) -> Result<Self> {
        let (orthogonal, rotation) = orthogonalise(design)?;
        let values: Vec<f64> = bounds.iter().map(|bound| bound.representative()).collect();
        let mut projection = apply(orthogonal.transpose(), &values);
        projection
            .iter_mut()
            .for_each(|x| *x /= values.len() as f64);
        let origin = apply(rotation.as_ref(), &projection);
        let baseline = apply(design, &origin);
        let residuals: Vec<f64> = values
            .iter()
            .zip(&baseline)
            .map(|(y, fit)| y - fit)
            .collect();
        let scale = signed_scale(bounds, &values, &residuals);
        if !scale.is_normal() || !scale.powi(2).is_normal() {
            return Err(Error::Input(
                "the responses are too large or too small to square".into(),
            ));
        }
        let bounds: Vec<Interval> = bounds
            .iter()
            .zip(&baseline)
            .map(|(bound, &fit)| bound.standardise(fit, scale))
            .collect();
        Ok(Self {
            scale,
            baseline,
            origin,
            rotation,
            ..Self::standard(bounds, orthogonal)
        })
    }

    fn standard(bounds: Vec<Interval>, design: Matrix) -> Self {
        let is_censored: Vec<bool> = bounds.iter().map(|bound| !bound.is_point()).collect();
        let (censored, size) = (marked(&is_censored), design.ncols());
        let (baseline, origin) = (vec![0.0; bounds.len()], vec![0.0; size]);
        let rotation = Matrix::identity(size, size);
        Self {
            bounds,
            design,
            is_censored,
            censored,
            scale: 1.0,
            baseline,
            origin,
            rotation,
        }
    }

    /// Some of the rows, on the same scale.
    pub fn subset(&self, rows: &[usize]) -> Self {
        let bounds = rows.iter().map(|&row| self.bounds[row]).collect();
        Self {
            scale: self.scale,
            ..Self::standard(bounds, pick_rows(self.design.as_ref(), rows))
        }
    }

    /// The same rows, all observed at `values`.
    pub fn with_values(&self, values: &[f64]) -> Self {
        let bounds = values.iter().map(|&value| Interval::point(value)).collect();
        Self {
            scale: self.scale,
            origin: self.origin.clone(),
            rotation: self.rotation.clone(),
            ..Self::standard(bounds, self.design.clone())
        }
    }

    pub fn n_rows(&self) -> usize {
        self.bounds.len()
    }

    pub fn n_coefficients(&self) -> usize {
        self.design.ncols()
    }

    /// The responses, with each censored one at its limit or midpoint.
    pub fn representatives(&self) -> Vec<f64> {
        self.bounds
            .iter()
            .map(|bound| bound.representative())
            .collect()
    }

    /// A column of responses for each row of `completions`, which holds the censored values.
    pub fn complete(&self, completions: View) -> Matrix {
        let mut values = Matrix::from_fn(self.n_rows(), completions.nrows(), |i, _| {
            self.bounds[i].lower
        });
        for (draw, completion) in completions.row_iter().enumerate() {
            let values = values.col_as_slice_mut(draw);
            self.censored
                .iter()
                .zip(completion.iter())
                .for_each(|(&row, &x)| values[row] = x);
        }
        values
    }

    /// Censored values, a column for each, in the user's units.
    pub fn restore_completions(&self, completions: View) -> Matrix {
        let entry = |i, j| self.baseline[self.censored[j]] + self.scale * completions[(i, j)];
        Matrix::from_fn(completions.nrows(), completions.ncols(), entry)
    }

    pub fn standardise_completions(&self, completions: View) -> Matrix {
        let entry = |i, j| (completions[(i, j)] - self.baseline[self.censored[j]]) / self.scale;
        Matrix::from_fn(completions.nrows(), completions.ncols(), entry)
    }

    /// The user's coefficients are `origin() + coefficient_map() * standard coefficients`.
    pub fn coefficient_map(&self) -> Matrix {
        &self.rotation * self.scale
    }

    pub fn origin(&self) -> &[f64] {
        &self.origin
    }

    pub fn mean_map(&self) -> MeanMap {
        MeanMap {
            origin: self.origin.clone(),
            slopes: self.coefficient_map(),
        }
    }

    /// New rows of the user's design in standard form, and the least-squares fit at them.
    pub fn standardise_design(&self, design: View) -> (Matrix, Vec<f64>) {
        (
            product(design, self.rotation.as_ref()),
            apply(design, &self.origin),
        )
    }

    /// What turns a log-likelihood of the standard form into one of the user's data.
    pub fn log_jacobian(&self) -> f64 {
        -((self.n_rows() - self.censored.len()) as f64) * self.scale.abs().ln()
    }
}

fn signed_scale(bounds: &[Interval], values: &[f64], residuals: &[f64]) -> f64 {
    let size = |x: &[f64]| (dot(x, x) / x.len() as f64).sqrt();
    let width = |bound: &Interval| Some(bound.upper - bound.lower).filter(|w| w.is_finite());
    let widths: Vec<f64> = bounds
        .iter()
        .map(|bound| width(bound).unwrap_or(0.0))
        .collect();
    let spread = size(residuals);
    let scale = if spread > 1e-12 * size(values) {
        spread
    } else {
        [size(&widths), size(values)]
            .into_iter()
            .find(|&x| x > 0.0)
            .unwrap_or(1.0)
    };
    let open = |bound: &Interval| {
        f64::from(bound.upper.is_infinite()) - f64::from(bound.lower.is_infinite())
    };
    let leanings = [bounds.iter().map(open).sum()]
        .into_iter()
        .chain(residuals.iter().map(|r| r / scale));
    leanings
        .into_iter()
        .find(|x: &f64| x.abs() > 1e-3)
        .map_or(scale, |lean| scale.copysign(lean))
}

/// Orthogonal columns of mean square one, and the triangular matrix that takes the design to them.
pub fn orthogonalise(design: View) -> Result<(Matrix, Matrix)> {
    let (n_rows, size) = (design.nrows(), design.ncols());
    let factors = design.qr();
    let triangle = factors.thin_R();
    if n_rows < size || !(0..size).all(|j| triangle[(j, j)].powi(2).is_normal()) {
        return Err(Error::Input(
            "a term of the mean is redundant or too large".into(),
        ));
    }
    let stretch = |i: usize, j: usize| match i == j {
        true => (n_rows as f64).sqrt().copysign(triangle[(j, j)]),
        false => 0.0,
    };
    let mut rotation = Matrix::from_fn(size, size, stretch);
    let basis = product(factors.compute_thin_Q().as_ref(), rotation.as_ref());
    triangle.solve_upper_triangular_in_place(rotation.as_mut());
    Ok((basis, rotation))
}

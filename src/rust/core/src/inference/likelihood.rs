//! What a family of models supplies: a fast likelihood with slopes, and its exact correction.
//!
//! The restricted likelihood integrates the coefficients out by Laplace's method, which subtracts
//! half the log determinant of their information (Patterson and Thompson 1971; Harville 1974).

use super::space::{MeanMap, Space};
use crate::error::Result;
use crate::linalg::{Matrix, apply, dot};
use crate::runtime::Control;
use crate::truncated::Estimate;

/// A likelihood of `x`: the standard coefficients, then every coordinate of its [`Space`].
///
/// It may keep what its latest evaluation found, to start the next one from. Work in parallel
/// therefore takes a clone each.
pub trait Likelihood: Clone + Send + Sync {
    fn mean(&self) -> MeanMap;

    fn space(&self) -> &dyn Space;

    fn control(&self) -> &Control;

    fn manner(&self) -> Manner;

    /// Places at or near its distinct maxima, the most promising first.
    fn search(&self) -> Result<Vec<Start<Self>>>;

    fn evaluate(&mut self, x: &[f64], wanted: Wanted) -> Result<Evaluation>;

    /// A clone that is ready for the point opposite `other`'s latest, about its own latest.
    fn opposite(&self, _other: &Self) -> Self {
        self.clone()
    }

    /// How far the difference of two values of `evaluate` may be off, if they are sampled.
    fn roughness(&self) -> f64 {
        0.0
    }

    /// The same likelihood with exact slopes, if it has those at a price.
    fn refined(&self) -> Option<Self> {
        None
    }

    /// The negative Hessian in the coefficients, if it has a cheaper way than a difference along
    /// each.
    fn mean_curvature(&self, _x: &[f64]) -> Result<Option<Matrix>> {
        Ok(None)
    }

    /// What `evaluate` lacks of the exact likelihood near `x`, in the `active` entries of `x`,
    /// whose `information` is given.
    fn correction(
        &mut self,
        _x: &[f64],
        _active: &[usize],
        _information: &Matrix,
    ) -> Result<Option<Correction>> {
        Ok(None)
    }

    /// The exact value, from the same random numbers at every `x`, so that differences are precise.
    /// It is `None` where the value of `evaluate` gives them at least as well.
    fn exact_value(&mut self, x: &[f64]) -> Result<Option<f64>>;

    /// The exact, unrestricted log-likelihood of the user's data, for the report.
    fn log_likelihood(&mut self, x: &[f64]) -> Result<Estimate>;
}

#[derive(Clone, Copy)]
pub struct Manner {
    pub is_restricted: bool,
    /// Whether the data are normal and all observed, so that the likelihood is quadratic in the
    /// mean.
    pub is_gaussian: bool,
    /// Whether [`Evaluation::information`] can stand for differences along the coefficients.
    pub gives_mean_curvature: bool,
    /// Whether that information's own slopes by the coefficients are needed.
    pub information_moves: bool,
    pub differences: Differences,
}

/// How the slopes may be differenced, and over what step.
#[derive(Clone, Copy)]
pub enum Differences {
    /// For slopes that are smooth to rounding.
    Forward(f64),
    Central(f64),
}

/// The least that an [`Evaluation`] must hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    Value,
    /// The value, and the slopes by the coefficients.
    MeanSlopes,
    /// All the slopes, but only to be differenced, so that a constant bias does no harm.
    SlopesBeside,
    Slopes,
}

#[derive(Clone)]
pub struct Evaluation {
    pub value: f64,
    pub slope: Vec<f64>,
    /// The observed information of the coefficients. It may be empty unless the likelihood is
    /// restricted or Gaussian.
    pub information: Matrix,
    /// By coordinate, the part of `slope` that is due to restricting. It holds what each censored
    /// row is worth fixed, so it is not exact. It may be zero with nothing censored, or short of
    /// [`Wanted::Slopes`].
    pub restriction: Vec<f64>,
    /// Whether any iteration inside it converged.
    pub is_settled: bool,
}

/// A place to climb from.
#[derive(Clone)]
pub struct Start<L> {
    /// As it was last evaluated near `x`.
    pub likelihood: L,
    pub x: Vec<f64>,
    /// A guess of the negative Hessian.
    pub curvature: Matrix,
    /// Whether a search has already converged here.
    pub is_level: bool,
}

/// A quadratic model of what a likelihood lacks, about some centre.
pub struct Correction {
    pub slope: Vec<f64>,
    /// The negative Hessian.
    pub bend: Matrix,
    /// How far from the centre it may be used, along each entry.
    pub reach: Vec<f64>,
    /// After a move of this many standard errors, it must be found again.
    pub trusted_errors: f64,
}

impl Correction {
    /// A plane, which holds for `trusted_errors`.
    pub fn linear(slope: Vec<f64>, trusted_errors: f64) -> Self {
        Self {
            bend: Matrix::zeros(slope.len(), slope.len()),
            reach: vec![f64::INFINITY; slope.len()],
            slope,
            trusted_errors,
        }
    }

    /// Adds a model in the `active` entries to this plane in all of them.
    pub(super) fn add(&mut self, other: Self, active: &[usize]) {
        for (a, &i) in active.iter().enumerate() {
            self.slope[i] += other.slope[a];
            self.reach[i] = other.reach[a];
            for (b, &j) in active.iter().enumerate() {
                self.bend[(i, j)] = other.bend[(a, b)];
            }
        }
        self.trusted_errors = other.trusted_errors;
    }

    /// Its value and slopes at `offset` from the centre.
    pub(super) fn at(&self, offset: &[f64]) -> (f64, Vec<f64>) {
        let bent = apply(self.bend.as_ref(), offset);
        let value = dot(offset, &self.slope) - 0.5 * dot(offset, &bent);
        let slope = self.slope.iter().zip(bent).map(|(own, bent)| own - bent);
        (value, slope.collect())
    }
}

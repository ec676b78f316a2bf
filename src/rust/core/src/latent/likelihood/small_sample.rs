//! What a small sample does to the mean's coefficients: their degrees of freedom, and the errors
//! that the restricted likelihood gives them.
//!
//! Degrees of freedom belong to the design, so they are those of the data with nothing censored.

use super::Propagated;
use crate::error::{Result, unless_infeasible};
use crate::inference::{Degrees, Fit, Likelihood, Start, Summit, Wanted, conclude};
use crate::latent::{Data, Problem, complete_quickly};
use crate::linalg::{Cholesky, Matrix, sandwich};

const COMPLETION_SEED: u64 = 1;

/// For the mean's coefficients, in the user's units.
pub struct Errors {
    pub covariance: Matrix,
    pub degrees: Degrees,
}

/// The data with each censored row at a value drawn under `x`, the same on every call.
pub fn completed(problem: Problem, x: &[f64]) -> Result<Data> {
    let Problem {
        model,
        space,
        data,
        control,
    } = problem;
    let (coefficients, point) = x.split_at(data.n_coefficients());
    let at = (coefficients, &space.parameters(point)[..]);
    Ok(data.with_values(&complete_quickly(
        model,
        at,
        data,
        COMPLETION_SEED,
        control,
    )?))
}

/// The degrees of freedom of `problem` with nothing censored, at the maximum near `x` of the
/// restricted or the full likelihood. A guess of the `curvature` saves finding it.
pub fn design_degrees(
    problem: Problem,
    is_restricted: bool,
    x: &[f64],
    curvature: Option<Matrix>,
) -> Result<Degrees> {
    let data = &completed(problem, x)?;
    let likelihood = Propagated::new(Problem { data, ..problem }, is_restricted);
    let summit = Summit::of_approximation(Start::near(likelihood, x, curvature)?)?;
    match is_restricted && !problem.data.censored.is_empty() {
        true => Degrees::at(&summit.off_boundaries()?),
        false => Degrees::at(&summit),
    }
}

/// The fit at `summit`; and if they are `wanted` and can be found, the mean's restricted errors.
pub fn conclude_with_errors(
    summit: &Summit<Propagated>,
    wanted: bool,
) -> Result<(Fit, Option<Errors>)> {
    let first = summit.n_coefficients();
    let errors = || match wanted && first > 0 && summit.x.len() > first {
        true => unless_infeasible(restricted_errors(summit)),
        false => Ok(None),
    };
    let (errors, fit) = rayon::join(errors, || conclude(summit, summit.covariance()?.as_ref()));
    Ok((fit?, errors?))
}

/// Maximum likelihood makes the variances too small when few subjects, or a short and persistent
/// series, must also give the mean. These are the errors at the maximum of the restricted
/// likelihood beside `summit`, which has no such bias.
fn restricted_errors(summit: &Summit<Propagated>) -> Result<Errors> {
    let (first, problem) = (summit.n_coefficients(), summit.likelihood.problem);
    let mut restricted = Propagated {
        is_restricted: true,
        ..summit.likelihood.clone()
    };
    let before = restricted.evaluate(&summit.x, Wanted::Value)?.information;
    let (x, after) = summit.climb_other(restricted)?;
    // The fit's own covariance has what the sites miss: the exact correction and the cross terms.
    let inverse = |matrix: Matrix| Cholesky::new(matrix.as_ref()).map(|own| own.inverse());
    let own = summit.covariance()?;
    let covariance =
        own.submatrix(0, 0, first, first) + inverse(after.information)? - inverse(before)?;
    Ok(Errors {
        covariance: sandwich(problem.data.coefficient_map().as_ref(), covariance.as_ref()),
        degrees: design_degrees(problem, true, &x, Some(summit.curvature()?))?,
    })
}

//! The failures that the core reports.

/// Why a computation gave no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// The caller asked the computation to stop.
    #[error("the computation was interrupted")]
    Interrupted,
    /// The input breaks a precondition.
    #[error("{0}")]
    Input(String),
    /// Floating-point arithmetic cannot answer at these values.
    #[error("{0}")]
    Numerical(String),
    /// A covariance matrix has no Cholesky factor.
    #[error("a covariance matrix is not positive definite to working precision")]
    NotPositiveDefinite,
    /// The work would pass the memory limit, or the system has no room for it.
    #[error("{0}")]
    Size(String),
    /// A bug.
    #[error("{0}")]
    Internal(String),
}

/// The result of any fallible computation in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// `None` if the arithmetic failed at these values, so that a search can go elsewhere. An interrupt
/// or a bug is passed on.
pub fn unless_infeasible<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error @ (Error::Interrupted | Error::Internal(_))) => Err(error),
        result => Ok(result.ok()),
    }
}

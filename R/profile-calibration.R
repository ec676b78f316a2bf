# The calibration that turns a likelihood ratio into a t or F statistic; `vignette("methods")`
# derives it. With nothing censored and a balanced design, the result is the exact test.

# For each row of `contrasts`: its `df`, and its `shrinkage`, which is its variance under maximum
# likelihood over that under the restricted likelihood.
calibrate_contrasts <- function(degrees, contrasts) {
  is_free <- diag(degrees$vcov) > 0
  errors <- sqrt(diag(degrees$vcov))[is_free]
  # By correlations, since the coefficients' units may differ by many orders.
  scaled <- \(matrix) matrix[is_free, is_free, drop = FALSE] / tcrossprod(errors)
  inverse <- if (any(is_free)) chol2inv(chol(scaled(degrees$vcov))) else 0
  half_trace <- \(index) sum(inverse * scaled(as.matrix(degrees$slopes[, , index]))) / 2
  step <- vapply(seq_len(dim(degrees$slopes)[[3]]), half_trace, 1)
  lost <- pmax(drop(variance_changes(degrees, contrasts) %*% step), 0)
  df <- contrast_df(degrees, contrasts)
  if (!isTRUE(degrees$is_at_full_maximum)) {
    return(list(df = df, shrinkage = 1 / (1 + lost)))
  }
  # The step then goes the other way, and the coefficients have yet to take their share of `df`.
  shrinkage <- pmax(1 - lost, 1 / df)
  list(df = pmax(df * shrinkage, 1), shrinkage = shrinkage)
}

# The same for the joint test of independent `rows`.
calibrate_jointly <- function(degrees, rows) {
  each <- calibrate_contrasts(degrees, rows)
  list(df = pooled_df(each$df), shrinkage = mean(each$shrinkage))
}

# The square of t, or the number of rows times F, for twice the fall in the log-likelihood.
calibrated_square <- function(ratio, calibration) {
  shrunk <- ratio * calibration$shrinkage
  ifelse(is.finite(calibration$df), calibration$df * expm1(shrunk / calibration$df), shrunk)
}

# The likelihood ratio at the ends of an interval of this `level`.
critical_ratio <- function(level, calibration) {
  df <- calibration$df
  square <- stats::qt((1 + level) / 2, df)^2
  ifelse(is.finite(df), df * log1p(square / df), square) / calibration$shrinkage
}

# The degrees of the design of `fit` with nothing censored, from the core.
find_design_degrees <- function(fit, problem, call) UseMethod("find_design_degrees")

#' @export
find_design_degrees.limen_fit <- function(fit, problem, call) {
  # A curve's restricted likelihood is often highest at an endless length scale, which says little.
  is_restricted <- !inherits(fit, "limen_gp")
  found <- call_problem(problem, list(is_restricted = is_restricted), "Calibrating the test", call)
  c(read_degrees(found, fit, problem$coefficients), is_at_full_maximum = !is_restricted)
}

design_degrees <- function(fit, problem, call) {
  if (fit$inference$method == "design") {
    return(fit$inference$degrees)
  }
  tryCatch(find_design_degrees(fit, problem, call), limen_error_numerical = function(cause) {
    warn_limen(
      c(
        "The degrees of freedom could not be found, so the rows are counted as if independent.",
        i = "The tests may be too liberal. Simplify the model."
      ),
      "approximation"
    )
    names <- problem$coefficients
    vcov <- chol2inv(chol(crossprod(problem$input$design)))
    read_degrees(constant_degrees(vcov, stats::nobs(fit) - length(names)), fit, names)
  })
}

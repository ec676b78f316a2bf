# An ARMA model's likelihood, for tests and intervals.

#' @export
pose_problem.limen_arma <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  own <- covariance_names(fit)
  input <- arma_input(fit, fixed_values(fit))
  input$fixed <- unname(fixed_values(fit)[own])
  is_maximum <- fit$converged && is.null(fit$trace)
  new_problem(\(x) .Call(wrap__arma_inquire, x), input, fit$coefficients, own, is_maximum)
}

# If the last coefficients of an autoregressive and a moving-average polynomial are both zero, the
# two can share any factor.
#' @export
vanishing_guards.limen_arma <- function(fit) { # nolint: object_name_linter.
  polynomials <- lapply(polynomial_names(fit$model), setdiff, fit$fixed)
  guard <- function(own, other) {
    if (length(other) > 0) rlang::rep_named(own, other[[length(other)]])
  }
  c(character(), unlist(unname(Map(guard, polynomials, polynomials[c(2, 1, 4, 3)]))))
}

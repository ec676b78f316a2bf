# A mixed model's likelihood, for tests and intervals.

#' @export
pose_problem.limen_lmm <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  model <- fit$model
  model$rows <- lmm_rows(fit$frame, fit$random, model$counts)
  is_restricted <- is_restricted && model$is_restricted
  own <- covariance_names(fit)
  input <- lmm_search_input(fit$frame, fit$random, model, own, fixed_values(fit), is_restricted)
  input$is_steadied <- if (isTRUE(model$is_steadied)) TRUE
  new_problem(
    \(x) .Call(wrap__lmm_inquire, x),
    input,
    fit$coefficients,
    own,
    is_maximum = fit$converged && is_restricted == model$is_restricted
  )
}

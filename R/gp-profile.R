# A Gaussian process's likelihood, for tests and intervals, and the terms that compete with a curve.

#' @export
pose_problem.limen_gp <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  input <- search_input(fit$frame, fit$model, fixed_values(fit), NULL)
  routine <- \(x) .Call(wrap__gp_inquire, x)
  new_problem(routine, input, mean_at_estimates(fit), covariance_names(fit), fit$converged)
}

# Whether any of the coefficients `names` is a summary of a posterior, and no maximum.
is_read_from_posterior <- function(fit, names) {
  is_projected <- !is.null(fit$model$mean_estimates)
  inherits(fit, "limen_gp_bayes") ||
    (is_projected && any(names %in% c("(Intercept)", fit$model$curve_terms)))
}

# Whether any of the coefficients `names` competes with a mean curve that may be too smooth.
needs_rough_curve <- function(fit, names) {
  if (!inherits(fit, "limen_gp") || any(names(kernel_roles(fit$model$kernel)) %in% fit$fixed)) {
    return(FALSE)
  }
  is_classical <- !is.null(fit$arguments$kernel) && !any(is_censored_row(fit$frame))
  terms <- setdiff(names, "(Intercept)")
  !is_classical && length(terms) > 0 && any(terms %in% curve_columns(fit$frame, fit$data))
}

# `kernel` with Matern 1/2 for each factor that fades with distance; or with one added, if none does.
roughen <- function(kernel) {
  fades <- vapply(kernel$shapes, \(shape) shape$shape != "periodic", NA)
  if (!any(fades)) {
    return(kernel + kernel_matern(1 / 2))
  }
  rough <- \(shape) utils::modifyList(shape, list(shape = "matern", nu = 1 / 2))
  new_kernel(replace(kernel$shapes, fades, lapply(kernel$shapes[fades], rough)), kernel$terms, kernel$growth_clocks)
}

# As much of a fit with the rough kernel as `pose_problem()` needs.
with_rough_curve <- function(fit, call) {
  model <- fit$model
  model$kernel <- roughen(model$kernel)
  model[c("mean_estimates", "ensemble")] <- NULL
  model$engine <- fit$arguments$engine
  # A cell with no finite mean has no maximum to search for, and changes no other estimate.
  finite <- without_open_rows(fit)
  known <- fixed_values(finite)
  model$engine <- plan_gp(gp_input(finite$frame, model, known, call), call = call)$engine
  input <- search_input(finite$frame, model, known, call)
  found <- call_core(\(x) .Call(wrap__gp_fit, x), input, "Fitting a rough curve", call)$fit
  estimates <- stats::setNames(found$estimates, c(colnames(input$design), names(gp_roles(model))))
  model$level_estimates <- unname(estimates[colnames(model$levels)])
  fit$coefficients <- c(estimates, known)[c(mean_names(fit), names(gp_roles(model)))]
  fit$model <- model
  fit$converged <- found$converged
  fit$inference$method <- "normal"
  fit
}

# A Gaussian process's likelihood, for tests and intervals, and the terms that compete with a curve.

#' @export
pose_problem.limen_gp <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  # Priors leave no parameter on a plateau, so a held maximum needs no other start.
  fit$model$starts <- if (is_default_curve(fit)) t(usual_parameters(fit))
  input <- search_input(fit$frame, fit$model, fixed_values(fit), NULL)
  routine <- \(x) .Call(wrap__gp_inquire, x)
  estimates <- c(mean_at_estimates(fit), fit$model$held)
  is_maximum <- fit$converged && !is_default_curve(fit)
  new_problem(routine, input, estimates, names(fit$model$roles), is_maximum)
}

# A posterior has no likelihood to profile, and t noise only that of its stand-in. Robust errors
# distrust theirs.
has_profile <- function(fit) {
  !inherits(fit, "limen_gp_bayes") && !has_t_noise(fit) && !has_robust_errors(fit)
}

# What a mean curve is to the coefficients `names`:
# * "posterior": they are read from the curves' posterior, and are no maximum. So is a lone
#   intercept, in effect, since a curve or two can shift against it.
# * "competing": it could stand in for one of them, and may be too smooth to do so fairly.
# * "none": neither.
curve_role <- function(fit, names) {
  if (!inherits(fit, "limen_gp") || length(names) == 0) {
    return("none")
  }
  is_projected <- !is.null(fit$model$mean_estimates) && !has_lone_trend(fit)
  projected <- if (is_projected) c("(Intercept)", fit$model$curve_terms)
  if (!has_profile(fit) || any(names %in% projected)) {
    return("posterior")
  }
  is_held <- !is_default_curve(fit) && any(names(fit$model$terms$curve$roles) %in% fit$fixed)
  if (is_held) "none" else free_curve_role(fit, names)
}

# One series cannot show by repetition how far it wanders, and the default's smooth curves would
# take slow noise for a trend.
has_lone_trend <- \(fit) identical(fit$model$terms_by, "trend")

free_curve_role <- function(fit, names) {
  terms <- setdiff(names, "(Intercept)")
  if (length(terms) == 0) {
    return("posterior")
  }
  is_classical <- !is.null(fit$arguments$kernel) && !any(is_censored_row(fit$frame))
  if (!is_classical && any(terms %in% curve_columns(fit$frame, fit$data))) "competing" else "none"
}

# `kernel` with Matern 1/2 for each factor that fades with distance; or with one added, if none
# does.
roughen <- function(kernel) {
  fades <- vapply(kernel$shapes, \(shape) shape$shape != "periodic", NA)
  if (!any(fades)) {
    return(kernel + kernel_matern(1 / 2))
  }
  rough <- \(shape) utils::modifyList(shape, list(shape = "matern", nu = 1 / 2))
  kernel$shapes[fades] <- lapply(kernel$shapes[fades], rough)
  kernel
}

# As much of a fit with the rough kernel as `pose_problem()` needs.
with_rough_curve <- function(fit, call) {
  model <- fit$model
  # An undetected group of subjects shows nothing of its own shape, so all are taken to share one.
  if (!is.null(fit$frame$subject$name) && length(undetected_groups(fit$frame)) > 0) {
    fit$frame$group <- read_units(fit$data, NULL)
  }
  if (has_lone_trend(fit)) {
    fit$fixed <- setdiff(fit$fixed, names(term_roles(model$terms)))
    fit$arguments[c("kernel", "events")] <- list(kernel_matern(1 / 2), NULL)
  }
  if (is_default_curve(fit)) {
    model <- gp_model(fit$frame, fit$arguments, model$random, call)
  } else {
    model$terms$curve <- curve_term(roughen(model$terms$curve$kernel), "group")
    model <- with_roles(model)
    model$mean_estimates <- NULL
    model[c("engine", "pivots")] <- list(fit$arguments$engine, first_pivots(fit$frame))
  }
  # A cell with no finite mean has no maximum to search for, and changes no other estimate.
  finite <- without_open_rows(fit)
  known <- fixed_values(finite)
  model$engine <- plan_gp(gp_input(finite$frame, model, known, call), call = call)$engine
  input <- search_input(finite$frame, model, known, call)
  found <- call_core(\(x) .Call(wrap__gp_fit, x), input, "Fitting a rough curve", call)$fit
  estimates <- stats::setNames(found$estimates, c(colnames(input$design), names(model$roles)))
  model$level_estimates <- unname(estimates[colnames(model$levels)])
  fit$coefficients <- c(estimates, known)[c(mean_names(fit), names(model$roles))]
  fit$vcov <- 0 * outer(fit$coefficients, fit$coefficients)
  fit$model <- model
  fit$converged <- found$converged
  fit$inference$method <- "normal"
  fit
}

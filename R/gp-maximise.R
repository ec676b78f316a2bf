# The search for a Gaussian process by maximum likelihood, and what its result means.

# The maximum likelihood fit; and if its bands average over parameters, the values to average over.
maximise_and_average <- function(frame, model, fixed, call = caller_env()) {
  if (has_ensemble(model) && is.null(model$resume)) {
    model$resume <- survey_gp(frame, model, fixed, call)$resume
  }
  result <- maximise_gp(frame, model, fixed, call)
  if (needs_more_pivots(result, model)) {
    model$pivots <- NULL
    model$engine <- plan_gp(gp_input(frame, model, fixed), "auto", call)$engine
    result <- maximise_gp(frame, model, fixed, call)
  }
  estimated <- read_gp_maximum(result, frame, model, fixed)
  if (has_ensemble(model)) {
    whole <- resumed_with_spreads(model, fixed)
    input <- search_input(frame, whole, fixed, call)
    members <- call_core(\(x) .Call(wrap__gp_ensemble, x), input, "Averaging the fit", call)
    estimated$model$ensemble <- members$parameters
    colnames(estimated$model$ensemble) <- names(gp_roles(whole))
  }
  estimated
}

has_ensemble <- \(model) isTRUE(model$is_averaged) || identical(model$terms_by, "whole curves")

needs_more_pivots <- function(result, model) {
  sigma <- utils::tail(result$fit$estimates, 1)
  !is.null(model$pivots) && result$covariance_error > tolerable_engine_error * sigma^2
}

# The covariance's parameters at the centre of those that the bands use.
typical_parameters <- function(estimated) {
  model <- estimated$model
  if (is.null(model$ensemble) || is.null(model$is_averaged)) {
    hidden <- estimated$posterior$hidden
    return(c(estimated$coefficients, if (!is.null(hidden)) apply(hidden, 2, stats::median)))
  }
  is_signed <- gp_roles(with_spreads(model)) == "correlation"
  centre <- exp(colMeans(log(abs(model$ensemble))))
  replace(centre, is_signed, colMeans(model$ensemble)[is_signed])
}

# The one value of the core's parameters that residuals and simulations take: the estimates, unless
# those leave out the groups' spreads.
usual_parameters <- function(fit) {
  values <- if (is.null(fit$model$spreads)) fit$coefficients else typical_parameters(fit)
  values[names(gp_roles(with_spreads(fit$model)))]
}

search_input <- function(frame, model, fixed, call) {
  own <- unname(fixed[names(gp_roles(model))])
  c(gp_input(frame, model, fixed, call), list(fixed = own, resume = model$resume))
}

survey_gp <- function(frame, model, fixed, call) {
  input <- search_input(frame, model, fixed, call)
  found <- call_core(\(x) .Call(wrap__gp_survey, x), input, "Fitting the Gaussian process", call)
  names(found$parameters) <- names(gp_roles(model))
  found
}

maximise_gp <- function(frame, model, fixed, call = caller_env()) {
  input <- search_input(frame, model, fixed, call)
  is_searched <- anyNA(input$fixed) && ncol(input$design) > n_group_levels(model)
  is_restricted <- is_searched && identical(model$terms_by, "restricted likelihood")
  input$restricted_errors <- if (is_restricted) TRUE
  call_core(\(x) .Call(wrap__gp_fit, x), input, "Fitting the Gaussian process", call)
}

# The arguments of `new_fit()` that the core's `result` decides, with its warnings.
read_gp_maximum <- function(result, frame, model, fixed) {
  own <- names(gp_roles(model))
  hidden <- length(result$fit$estimates) - length(own) - rev(seq_len(n_group_levels(model))) + 1
  model$level_estimates <- if (length(hidden) > 0) result$fit$estimates[hidden]
  core_fit <- excuse_boundaries(drop_from_core_fit(result$fit, hidden), frame, model)
  advise <- \(estimates) advise_on_collapse(estimates, frame, model)
  estimated <- read_core_fit(core_fit, frame, c(colnames(frame$design), own), fixed, advise)
  # Below this share of the noise, an engine's error is no larger than rounding error.
  if (result$covariance_error > 1e-9 * estimated$coefficients[["sigma"]]^2) {
    estimated$likelihood$method <- paste0(
      estimated$likelihood$method,
      ", for an approximate kernel"
    )
  }
  estimated$restricted <- result$restricted
  c(estimated, list(engine_error = result$covariance_error, model = model))
}

# A warp at either end of its range is a good fit. So is any kernel parameter there, if the bands
# average over it and its curve has not collapsed into noise.
excuse_boundaries <- function(core_fit, frame, model) {
  roles <- gp_roles(model)
  own <- length(core_fit$status) - rev(seq_along(roles)) + 1
  is_collapsed <- is.null(model$choice) & is_short(core_fit$estimates[own], roles, frame)
  is_averaged <- has_ensemble(model) & names(roles) %in% kernel_names(model) & !is_collapsed
  is_kept_smooth <- isTRUE(model$has_smooth_mean) & names(roles) %in% mean_lengthscales(model)
  # A curve that a subject keeps across groups can stand in for its level.
  is_spare <- !is.null(model$shared_kernel) & names(roles) == paste0("sd_", frame$subject$name)
  is_excused <- (is_averaged | is_kept_smooth | is_spare | roles == "warp") &
    core_fit$status[own] != "estimated"
  core_fit$status[own[is_excused]] <- "excused"
  core_fit
}

is_short <- function(estimates, roles, frame) {
  roles == "lengthscale" & estimates < diff(range(frame$time$value))
}

# The likelihood can be highest at a length scale of zero, as after a steep fall from a first visit.
advise_on_collapse <- function(on_boundary, frame, model) {
  if (any(is_short(on_boundary, gp_roles(model)[names(on_boundary)], frame))) {
    c(
      "!" = "A length scale so short makes its curve noise, which says nothing between the times.",
      i = "Try {.fn kernel_warped}, {.code kernel_matern(1/2)}, or a trend in the mean."
    )
  }
}

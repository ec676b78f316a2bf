# The model that a call of `censored_gp()` asks for, with what it leaves open chosen from the data.

# A larger model must gain this in log-likelihood, and one more for each further parameter. One that
# bridges its gaps may lose as much, and still replace one that does not.
least_gain <- 2
# A schedule thins out if half of its rows lie in this first share of the span.
early_share <- 0.38
# A mean curve may be missing a trend if the deviations' length scale is this many times its own.
least_scale_ratio <- 3
# The features of a rough shared curve that are tried first; fewer on large data.
first_pivots <- c(usual = 100, large = 64)
large_data <- 3000

adaptive_parameters <- c("warp", "subject_warp", "subject_growth")
trend_parameters <- c("trend_magnitude", "trend_lengthscale")
named_choice <- "the one whose parameters the call names"

# `competing` names the columns of the design that a curve could stand in for.
choose_gp_model <- function(frame, arguments, random, competing, call = caller_env()) {
  held <- names(c(unlist(arguments$fixed), arguments$priors))
  build <- function(kernel, subject_kernel = kernel, deviations = arguments$deviations) {
    model <- gp_model(frame, kernel, subject_kernel, deviations, arguments$engine, random, call)
    complete_model(model, frame, arguments, competing)
  }
  survey <- function(model, also = NULL) {
    survey_candidate(frame, model, c(also, unlist(arguments$fixed)), call)
  }
  is_named <- length(c(arguments$kernel, arguments$subject_kernel)) > 0
  if (!is_named && any(c(adaptive_parameters, trend_parameters) %in% held)) {
    return(model_with_parameters(held, build))
  }
  kernel <- arguments$kernel %||% kernel_se()
  model <- build(kernel, arguments$subject_kernel %||% kernel)
  is_open <- !is_named && !any(kernel_names(model) %in% held)
  if (has_traces(frame)) {
    independent <- build(kernel, model$subject_kernel, "independent")
    model <- choose_for_traces(frame, model, independent, arguments, survey)
    return(c(model, choice = if (is_open) "stationary, as for all long traces"))
  }
  first <- if (is_open) survey(model)
  if (is.null(first)) {
    return(model)
  }
  consider_trend(frame, choose_kernels(frame, first, build, survey), build, survey)
}

# The `chosen` model of an earlier fit, for this frame. Holding a kernel's parameter changes
# nothing.
restore_gp_model <- function(chosen, frame, arguments, random, call = caller_env()) {
  own <- chosen[["subject_kernel"]]
  model <- gp_model(frame, chosen$kernel, own, chosen$deviations, arguments$engine, random, call)
  model$levels <- if (!is.null(chosen$levels)) group_levels(frame)
  kept <- names(chosen) %in% c("is_averaged", "terms_by", "has_smooth_mean", "pivots", "choice")
  c(model, chosen[kept])
}

# Whether `update()` can hold `fixed` in the model that the data chose for `fit`.
keeps_choice <- function(fit, fixed) {
  choice <- fit$model[["choice"]]
  has_all <- all(names(unlist(fixed)) %in% names(fit$coefficients))
  !is.null(choice) && choice != named_choice && has_all
}

# `build(kernel, subject_kernel)` makes the call's model with those kernels.
adaptive_model <- function(build) build(kernel_warped(), kernel_growing(kernel_warped()))

trended_model <- function(model, build) build(with_trend(model$kernel), model$subject_kernel)

model_with_parameters <- function(names, build) {
  model <- if (any(adaptive_parameters %in% names)) adaptive_model(build) else build(kernel_se())
  model <- if (any(trend_parameters %in% names)) trended_model(model, build) else model
  c(model, choice = named_choice)
}

# Adds what follows from the kernels and from what the call holds fixed.
complete_model <- function(model, frame, arguments, competing) {
  kernels <- model[intersect(c("kernel", "subject_kernel"), names(model))]
  is_adaptive <- !all(vapply(kernels, is_stationary, logical(1)))
  is_held <- kernel_names(model) %in% names(unlist(arguments$fixed))
  if (!any(is_held)) {
    model$levels <- group_levels(frame)
    model$is_averaged <- if (is_adaptive || !is.null(frame$group$name)) TRUE
  }
  model$terms_by <- source_of_errors(model, frame, arguments, if (!any(is_held)) competing)
  if (all(arguments$engine == "auto", is_adaptive, !all(is_held))) {
    model$pivots <- first_pivots[[if (sum(frame$present) > large_data) "large" else "usual"]]
  }
  model
}

# Where the coefficients' errors come from; `NULL` for maximum likelihood.
source_of_errors <- function(model, frame, arguments, competing) {
  terms <- setdiff(colnames(frame$design), c("(Intercept)", names(unlist(arguments$fixed))))
  is_of_population <- is.null(arguments$deviations) && identical(model$deviations, "independent")
  has_slopes <- is_of_population && length(within_subject_terms(frame)) > 0
  if (isTRUE(model$is_averaged) && length(terms) > 0) {
    "whole curves"
  } else if (length(model$random) > 0 || has_slopes) {
    if (any(terms %in% competing)) "whole curves" else "restricted likelihood"
  }
}

# A first search of `model`: its `log_likelihood`, `parameters`, and the `model` ready to resume.
# It is `NULL` if the data cannot support the model; fitting it will then say why. A bug is raised.
survey_candidate <- function(frame, model, fixed, call) {
  parameters <- c(colnames(frame$design), names(gp_roles(model)))
  search <- function() {
    fixed <- check_gp_fixed(fixed, frame, model)
    check_estimable(frame, latent_input(frame, gp_rows(frame, model), fixed), parameters, fixed)
    plan_gp(gp_input(frame, model, fixed))
    found <- survey_gp(frame, model, fixed, call)
    model$resume <- found$resume
    c(found, list(model = model))
  }
  tryCatch(search(), limen_error = \(own) if (inherits(own, "limen_error_internal")) stop(own))
}

gain_over <- function(found, other) {
  (found$log_likelihood %||% -Inf) - (other$log_likelihood %||% -1e300)
}

# The survey of the `stationary` model or of the adaptive one, with `why`.
choose_kernels <- function(frame, stationary, build, survey) {
  lost <- \(found) gap_length(find_gaps(frame, found$model, found$parameters))
  unbridged <- lost(stationary)
  has_subjects <- length(c(frame$subject$name, stationary$model$random)) > 0
  is_worth_trying <- any(unbridged > 0, has_subjects, thins_out(frame$time$value))
  adaptive <- if (is_worth_trying) survey(adaptive_model(build))
  gain <- gain_over(adaptive, stationary)
  if (unbridged > 0 && gain > -least_gain && lost(adaptive) < unbridged / 2) {
    return(c(adaptive, why = "adaptive, since a stationary curve cannot bridge the longer gaps"))
  }
  # The adaptive kernels are also rougher, which alone is no reason to change.
  needed <- least_gain + length(adaptive$parameters) - length(stationary$parameters)
  if (gain > needed && gain_over(adaptive, survey(build(kernel_matern(5 / 2)))) > needed) {
    return(c(adaptive, why = "adaptive, since the curves' pace or spread changes over time"))
  }
  why <- c("which suits these data", "since no warp bridges the gaps")[[1 + (unbridged > 0)]]
  c(stationary, why = paste("stationary,", why))
}

consider_trend <- function(frame, chosen, build, survey) {
  trended <- if (may_lack_trend(frame, chosen)) survey(trended_model(chosen$model, build))
  if (gain_over(trended, chosen) <= least_gain) {
    return(c(chosen$model, choice = chosen$why))
  }
  kind <- sub(",.*", "", chosen$why)
  c(trended$model, choice = paste0(kind, ", with a slow trend beside its fast changes"))
}

thins_out <- \(times) stats::median(times) - min(times) < early_share * diff(range(times))

# A mean curve that is busy with day-to-day changes leaves a common trend to the deviations.
may_lack_trend <- function(frame, found) {
  if (!identical(found$model$deviations, "independent")) {
    return(FALSE)
  }
  span <- diff(range(frame$time$value))
  share <- function(prefix) {
    warp <- found$parameters[paste0(prefix, "warp")]
    found$parameters[[paste0(prefix, "lengthscale")]] /
      if (is.na(warp)) span else log1p(span / warp)
  }
  is_felt <- found$parameters[["magnitude"]] > 0.1 * found$parameters[["sigma"]]
  is_felt && least_scale_ratio * share("") < min(share("subject_"), 1)
}

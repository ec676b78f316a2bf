# The model that a call of `censored_gp()` asks for, with what it leaves open chosen from the data.

# The gain in log-likelihood that shows a change over time, for three more parameters; and the loss
# at which a model that bridges its gaps is still preferred to one that does not.
least_gain <- 5
most_loss <- 2
# Sum-to-zero deviations are in reach while the times span this many of their length scales.
most_lengthscales <- 200
# The features of a rough shared curve that are tried first, and the rows from which there are fewer.
first_pivots <- c(usual = 100, large = 64)
large_data <- 3000

adaptive_parameters <- c("warp", "subject_warp", "subject_growth")

choose_gp_model <- function(frame, arguments, call = caller_env()) {
  held <- names(c(unlist(arguments$fixed), arguments$priors))
  build <- function(kernel, subject_kernel = kernel, deviations = arguments$deviations) {
    model <- gp_model(frame, kernel, subject_kernel, deviations, arguments$engine, call)
    complete_model(model, frame, arguments)
  }
  kernel <- arguments$kernel %||% kernel_se()
  is_named <- !is.null(arguments$kernel) || !is.null(arguments$subject_kernel)
  adaptive <- \() build(kernel_warped(), kernel_growing(kernel_warped()))
  if (!is_named && any(adaptive_parameters %in% held)) {
    return(c(adaptive(), choice = "adaptive, since the call names its parameters"))
  }
  stationary <- build(kernel, arguments$subject_kernel %||% kernel)
  survey <- \(model) survey_candidate(frame, model, arguments, call)
  if (has_traces(frame) && is.null(arguments$deviations)) {
    independent <- build(kernel, stationary$subject_kernel, "independent")
    stationary <- choose_deviations(frame, stationary, independent, survey)
  }
  if (is_named || any(kernel_names(stationary) %in% held)) {
    return(stationary)
  }
  rough <- \() build(kernel_matern(5 / 2))
  choose_kernels(frame, stationary, adaptive(), rough, survey)
}

# Adds what follows from the kernels and from what the call holds fixed.
complete_model <- function(model, frame, arguments) {
  kernels <- model[intersect(c("kernel", "subject_kernel"), names(model))]
  is_adaptive <- !all(vapply(kernels, is_stationary, logical(1)))
  if (!any(kernel_names(model) %in% names(unlist(arguments$fixed)))) {
    model$levels <- group_levels(frame)
    model$is_averaged <- if (is_adaptive || !is.null(frame$group$name)) TRUE
  }
  is_rough <- any(vapply(model$kernel$shapes, \(shape) shape$shape == "matern", logical(1)))
  if (arguments$engine == "auto" && (is_adaptive || (is_rough && has_traces(frame)))) {
    model$pivots <- first_pivots[[if (sum(frame$present) > large_data) "large" else "usual"]]
  }
  model
}

# A first search of `model`: its `log_likelihood`, its `parameters`, and the `model` ready to resume.
# It is `NULL` if the data cannot support the model; fitting it will then say why.
survey_candidate <- function(frame, model, arguments, call) {
  parameters <- c(colnames(frame$design), names(gp_roles(model)))
  search <- function() {
    fixed <- check_fixed(arguments$fixed, parameters, names(gp_roles(model)))
    check_estimable(frame, latent_input(frame, gp_rows(frame), fixed), parameters, fixed)
    plan_gp(gp_input(frame, model, fixed))
    found <- survey_gp(frame, model, fixed, call)
    model$resume <- found$resume
    c(found, list(model = model))
  }
  tryCatch(search(), limen_error = \(error) NULL)
}

# Sum-to-zero deviations join every subject to every other, through as many features as their curves
# have wiggles. Long traces have too many, and take independent ones.
choose_deviations <- function(frame, default, independent, survey) {
  first <- if (default$deviations == "sum_to_zero") survey(independent)
  if (is.null(first)) {
    return(default)
  }
  roles <- kernel_roles(default$subject_kernel, "subject_")
  shortest <- min(Inf, first$parameters[names(roles)[roles == "lengthscale"]])
  times <- unique(frame$time$value[frame$present])
  is_smooth <- !any(vapply(default$subject_kernel$shapes, \(x) x$shape == "matern", logical(1)))
  is_resolved <- is_smooth && diff(range(times)) <= most_lengthscales * shortest
  if (!is_resolved && length(times) > 400 && sum(frame$present) > 1500) {
    return(first$model)
  }
  c(default, first["resume"])
}

choose_kernels <- function(frame, stationary, adaptive, rough, survey) {
  keep <- \(model, why = "stationary, which suits these data") c(model, choice = why)
  if (has_traces(frame)) {
    return(keep(stationary, "stationary, as for all long traces"))
  }
  first <- survey(stationary)
  if (is.null(first)) {
    return(stationary)
  }
  lost <- \(found) gap_length(find_gaps(frame, found$model, found$parameters))
  unbridged <- lost(first)
  is_worth_trying <- unbridged > 0 || !is.null(frame$subject$name)
  second <- if (is_worth_trying) survey(adaptive)
  gain <- if (is.null(second)) -Inf else second$log_likelihood - first$log_likelihood
  if (unbridged > 0 && gain > -most_loss && lost(second) < unbridged / 2) {
    return(keep(second$model, "adaptive, since a stationary curve cannot bridge the longer gaps"))
  }
  # The adaptive kernels are also rougher, which alone is no reason to change.
  if (
    gain > least_gain &&
      second$log_likelihood - c(survey(rough())$log_likelihood, -Inf)[[1]] > least_gain
  ) {
    return(keep(second$model, "adaptive, since the curves' pace or spread changes over time"))
  }
  if (unbridged > 0) {
    keep(first$model, "stationary, since no warp bridges the gaps")
  } else {
    keep(first$model)
  }
}

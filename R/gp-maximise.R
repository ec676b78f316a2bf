# The search for a Gaussian process's maximum, and what its result means.

# The core's input for a search with the parameters `fixed`. It starts from `model$starts`, a row
# for each, if the model has any. The search is of the posterior if it is `with_priors`.
search_input <- function(frame, model, fixed, call, with_priors = isTRUE(model$is_default), ...) {
  c(
    gp_input(frame, model, fixed, call, ...),
    list(
      fixed = unname(c(fixed, model$held, usual_run_on(model))[names(model$roles)]),
      starts = model$starts %||% if (isTRUE(model$is_default)) default_starts(model),
      priors = if (with_priors) lapply(unname(model$priors), unclass)
    )
  )
}

find_gp_mode <- function(frame, model, fixed, call) {
  input <- search_input(frame, model, fixed, call, with_priors = TRUE)
  found <- call_core(\(x) .Call(wrap__gp_mode, x), input, "Fitting the Gaussian process", call)
  name_mode(found, model)
}

# A climb to a mode stops within about this of its height.
mode_tolerance <- 0.01

# Each of the `models`, with the mode that is `found` nearest to an earlier search's. One whose
# arithmetic fails is left out.
nearest_modes <- function(frame, models, fixed, from, tolerance, call) {
  of_model <- function(model) {
    names <- names(model$roles)
    earlier <- \(values) unname(values[names] %|% values[without_class(names)])
    usual <- mapply(prior_quantiles, model$priors, ifelse(names == "class_magnitude", 0.85, 0.5))
    model$starts <- t(earlier(from$parameters) %|% unname(usual))
    c(search_input(frame, model, fixed, call), list(information = carry_information(from, model)))
  }
  input <- list(tries = lapply(models, of_model), tolerance = tolerance)
  routine <- \(x) .Call(wrap__gp_nearest_modes, x)
  modes <- if (length(models) > 0) call_core(routine, input, "Searching", call)$modes
  is_found <- lengths(modes) > 0
  Map(
    \(model, mode) list(model = model, found = name_mode(mode, model)),
    models[is_found],
    modes[is_found]
  )
}

# The same for one model, or `NULL`.
nearest_mode <- function(frame, model, fixed, from, call, tolerance = mode_tolerance) {
  nearest_modes(frame, list(model), fixed, from, tolerance, call)[1][[1]]
}

# A guess of the information of the parameters of `model`, `from` an earlier search's. A class that
# is new has its own subjects' share of the first's.
carry_information <- function(from, model) {
  names <- names(model$roles)
  is_old <- names %in% names(from$parameters)
  sources <- match(ifelse(is_old, names, without_class(names)), names(from$parameters))
  classes <- class_of_names(names) * !is_old
  shares <- c(1, proportions(tabulate(model[["classes"]]$of %||% 1)))[classes + 1]
  information <- from$information[sources, sources, drop = FALSE] * outer(classes, classes, "==")
  replace(information, is.na(information), 0) * shares
}

name_mode <- function(found, model) {
  names(found$parameters) <- names(model$roles)
  found
}

maximise_gp <- function(frame, model, fixed, call = caller_env()) {
  input <- search_input(frame, model, fixed, call)
  is_searched <- anyNA(input$fixed) && ncol(input$design) > n_group_levels(model)
  is_restricted <- is_searched && identical(model$terms_by, "restricted likelihood")
  input$restricted_errors <- if (is_restricted) TRUE
  found <- call_core(\(x) .Call(wrap__gp_fit, x), input, "Fitting the Gaussian process", call)
  own <- utils::tail(found$fit$estimates, length(model$roles))
  c(found, list(parameters = stats::setNames(own, names(model$roles))))
}

# The arguments of `new_fit()` that the core's `result` decides, with its warnings.
read_gp_maximum <- function(result, frame, model, fixed) {
  own <- names(model$roles)
  hidden <- length(result$fit$estimates) - length(own) - rev(seq_len(n_group_levels(model))) + 1
  model$level_estimates <- if (length(hidden) > 0) result$fit$estimates[hidden]
  core_fit <- excuse_boundaries(drop_from_core_fit(result$fit, hidden), model)
  advise <- \(estimates) advise_on_collapse(estimates, model)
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

# Bands average over a kernel's parameters, so one at an end of its range does no harm, unless its
# curve has collapsed into noise.
excuse_boundaries <- function(core_fit, model) {
  roles <- model$roles
  own <- length(core_fit$status) - rev(seq_along(roles)) + 1
  is_excused <- names(roles) %in% names(term_roles(model$terms)) &
    core_fit$status[own] != "estimated" &
    !(core_fit$status[own] == "boundary" & is_short(core_fit$estimates[own], roles, model))
  core_fit$status[own[is_excused]] <- "excused"
  core_fit
}

is_short <- \(estimates, roles, model) roles == "lengthscale" & estimates < model$scales$span

# The likelihood can be highest at a length scale of zero, as after a steep fall from a first visit.
advise_on_collapse <- function(on_boundary, model) {
  if (any(is_short(on_boundary, model$roles[names(on_boundary)], model))) {
    c(
      "!" = "A length scale so short makes its curve noise, which says nothing between the times.",
      i = "Leave {.arg kernel} unset, or try {.code kernel_matern(1/2)} or a trend in the mean."
    )
  }
}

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
  is_named <- length(c(arguments$kernel, arguments$subject_kernel)) > 0
  build <- function(
    kernel,
    subject_kernel = kernel,
    deviations = arguments$deviations,
    events = arguments$events
  ) {
    kernels <- lapply(list(kernel, subject_kernel), with_events, events)
    model <- gp_model(frame, kernels[[1]], kernels[[2]], deviations, arguments$engine, random, call)
    is_shared <- !is_named && has_shared_curve(frame, model, held)
    model$shared_kernel <- if (is_shared) model$subject_kernel
    complete_model(model, frame, arguments, competing)
  }
  survey <- function(model, also = NULL) {
    survey_candidate(frame, model, c(also, unlist(arguments$fixed)), call)
  }
  adapt <- \() survey_adaptive(frame, arguments$events, build, survey)
  if (!is_named && any(c(adaptive_parameters, trend_parameters) %in% held)) {
    return(model_with_parameters(held, build, adapt))
  }
  kernel <- arguments$kernel %||% kernel_se()
  model <- build(kernel, arguments$subject_kernel %||% kernel)
  is_open <- !is_named && !any(kernel_names(model) %in% held)
  if (!is_named && length(arguments$events) > 0) {
    model <- c(adaptive_model(build), choice = "adaptive, with a clock that restarts at the events")
  } else if (has_traces(frame)) {
    independent <- build(kernel, model$subject_kernel, "independent")
    model <- choose_for_traces(frame, model, independent, arguments, survey)
    model$choice <- if (is_open) "stationary, as for all long traces"
  } else if (is_open) {
    model <- choose_for_visits(frame, model, build, survey, adapt)
  }
  check_events_used(arguments$events, model, call)
  model$spreads <- if (is_open) group_spreads(frame, arguments)
  model
}

check_events_used <- function(events, model, call) {
  is_warped <- \(kernel) any(shape_warps(kernel) > 0)
  if (length(events) > 0 && !any(vapply(model_kernels(model), is_warped, NA))) {
    stop_limen(
      c(
        "{.arg events} restart a warped clock, and these kernels have none.",
        i = "Leave the kernels unset, or use {.fn kernel_warped}."
      ),
      call = call
    )
  }
}

# Whether a crossover's periods share a curve. A call that holds a kernel's parameter has one only
# if it names one of that curve's.
has_shared_curve <- function(frame, model, held) {
  is_open <- !any(kernel_names(model) %in% held) || any(startsWith(as.character(held), "shared_"))
  is_open && identical(model$deviations, "independent") && any(moved_subjects(frame)) &&
    !has_traces(frame)
}

# The `chosen` model of an earlier fit, for this frame. Holding a kernel's parameter changes
# nothing.
restore_gp_model <- function(chosen, frame, arguments, random, call = caller_env()) {
  own <- chosen[["subject_kernel"]]
  model <- gp_model(frame, chosen$kernel, own, chosen$deviations, arguments$engine, random, call)
  model$levels <- if (!is.null(chosen$levels)) group_levels(frame)
  model$spreads <- if (!is.null(chosen$spreads)) group_spreads(frame, arguments)
  kept <- c("shared_kernel", "noise", "is_averaged", "terms_by", "has_smooth_mean", "pivots")
  c(model, chosen[names(chosen) %in% c(kept, "choice")])
}

# Whether `update()` can hold `fixed` in the model that the data chose for `fit`.
keeps_choice <- function(fit, fixed) {
  choice <- fit$model[["choice"]]
  has_all <- all(names(unlist(fixed)) %in% names(fit$coefficients))
  !is.null(choice) && choice != named_choice && has_all
}

# `build(kernel, subject_kernel)` makes the call's model with those kernels.
adaptive_model <- function(build, ...) build(kernel_warped(), kernel_growing(kernel_warped()), ...)

# The survey of the adaptive model, with the events that are `given` or else with the best that the
# schedule shows. The likelihood says little about events, so it can overrule them only clearly.
survey_adaptive <- function(frame, given, build, survey) {
  plain <- adaptive_model(build)
  with_these <- \(events) adaptive_model(build, events = number_to_time(events, frame$time))
  candidates <- lapply(if (is.null(given)) schedule_events(frame), with_these)
  first <- if (length(candidates) > 0) survey(candidates[[1]])
  if (is.null(first)) {
    return(survey(plain))
  }
  # The clocks differ little enough for the others to climb from the first one's maximum.
  resume <- \(model) survey(replace(model, "resume", list(first$resume[1, , drop = FALSE])))
  found <- c(list(first), lapply(candidates[-1], resume))
  gains <- vapply(found, gain_over, 1, resume(plain))
  if (max(gains) > -least_gain) found[[which.max(gains)]] else survey(plain)
}

trended_model <- function(model, build) build(with_trend(model$kernel), model$subject_kernel)

model_with_parameters <- function(names, build, adapt) {
  is_adaptive <- any(adaptive_parameters %in% names)
  model <- if (is_adaptive) adapt()$model %||% adaptive_model(build) else build(kernel_se())
  model$resume <- NULL
  model <- if (any(trend_parameters %in% names)) trended_model(model, build) else model
  c(model, choice = named_choice)
}

# Adds what follows from the kernels and from what the call holds fixed.
complete_model <- function(model, frame, arguments, competing) {
  model$noise <- if (identical(arguments$noise, "t")) "t"
  is_adaptive <- !all(vapply(model_kernels(model), is_stationary, logical(1)))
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
  search <- function() {
    fixed <- check_gp_fixed(fixed, frame, model)
    check_gp_estimable(frame, model, fixed, call)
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

choose_for_visits <- function(frame, stationary, build, survey, adapt) {
  first <- survey(stationary)
  if (is.null(first)) {
    return(stationary)
  }
  consider_trend(frame, choose_kernels(frame, first, build, survey, adapt), build, survey)
}

# The survey of the `stationary` model or of the adaptive one, with `why`.
choose_kernels <- function(frame, stationary, build, survey, adapt) {
  lost <- \(found) gap_length(find_gaps(frame, found$model, found$parameters))
  unbridged <- lost(stationary)
  has_subjects <- length(c(frame$subject$name, stationary$model$random)) > 0
  is_worth_trying <- any(unbridged > 0, has_subjects, thins_out(frame$time$value))
  adaptive <- if (is_worth_trying) adapt()
  gain <- gain_over(adaptive, stationary)
  if (unbridged > 0 && gain > -least_gain && lost(adaptive) < unbridged / 2) {
    return(c(adaptive, why = "adaptive, since a stationary curve cannot bridge the longer gaps"))
  }
  # The adaptive kernels are also rougher, which alone is no reason to change.
  needed <- least_gain + length(adaptive$parameters) - length(stationary$parameters)
  rough <- \() survey(c(build(kernel_matern(5 / 2)), pivots = adaptive$model$pivots))
  if (gain > needed && gain_over(adaptive, rough()) > needed) {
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

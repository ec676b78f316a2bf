# The model that a call of `censored_gp()` asks for, with what it leaves open chosen from the data.

# A larger model must gain this in log-likelihood, and one more for each further parameter. One that
# bridges its gaps may lose as much, and still replace one that does not.
least_gain <- 2
# A schedule thins out if its late gaps are this many times its early ones.
least_thinning <- 2.5
# A mean curve may be missing a trend if the deviations' length scale is this many times its own.
least_scale_ratio <- 3
# The features of a rough shared curve that are tried first, and the rows from which there are fewer.
first_pivots <- c(usual = 100, large = 64)
large_data <- 3000

adaptive_parameters <- c("warp", "subject_warp", "subject_growth")
trend_parameters <- c("trend_magnitude", "trend_lengthscale")

choose_gp_model <- function(frame, arguments, random, call = caller_env()) {
  held <- names(c(unlist(arguments$fixed), arguments$priors))
  build <- function(kernel, subject_kernel = kernel, deviations = arguments$deviations) {
    model <- gp_model(frame, kernel, subject_kernel, deviations, arguments$engine, random, call)
    complete_model(model, frame, arguments)
  }
  kernel <- arguments$kernel %||% kernel_se()
  is_named <- !is.null(arguments$kernel) || !is.null(arguments$subject_kernel)
  adaptive <- \() build(kernel_warped(), kernel_growing(kernel_warped()))
  add_trend <- \(model) build(with_trend(model$kernel), model$subject_kernel)
  if (!is_named && any(c(adaptive_parameters, trend_parameters) %in% held)) {
    model <- if (any(adaptive_parameters %in% held)) adaptive() else build(kernel)
    model <- if (any(trend_parameters %in% held)) add_trend(model) else model
    return(c(model, choice = "the one whose parameters the call names"))
  }
  stationary <- build(kernel, arguments$subject_kernel %||% kernel)
  survey <- \(model, also = NULL) {
    survey_candidate(frame, model, c(also, unlist(arguments$fixed)), call)
  }
  if (has_traces(frame)) {
    independent <- build(kernel, stationary$subject_kernel, "independent")
    stationary <- choose_for_traces(frame, stationary, independent, arguments, survey)
  }
  if (is_named || any(kernel_names(stationary) %in% held)) {
    return(stationary)
  }
  first <- if (!has_traces(frame)) survey(stationary)
  if (is.null(first)) {
    return(c(stationary, choice = if (has_traces(frame)) "stationary, as for all long traces"))
  }
  chosen <- choose_kernels(frame, first, \() survey(adaptive()), \() {
    survey(build(kernel_matern(5 / 2)))
  })
  trended <- if (may_lack_trend(frame, chosen)) survey(add_trend(chosen$model))
  if (gain_over(trended, chosen) > least_gain) {
    return(c(
      trended$model,
      choice = paste0(sub(",.*", "", chosen$why), ", with a slow trend beside its fast changes")
    ))
  }
  c(chosen$model, choice = chosen$why)
}

# Adds what follows from the kernels and from what the call holds fixed.
complete_model <- function(model, frame, arguments) {
  kernels <- model[intersect(c("kernel", "subject_kernel"), names(model))]
  is_adaptive <- !all(vapply(kernels, is_stationary, logical(1)))
  held <- names(unlist(arguments$fixed))
  is_free <- !any(kernel_names(model) %in% held)
  if (is_free) {
    model$levels <- group_levels(frame)
    model$is_averaged <- if (is_adaptive || !is.null(frame$group$name)) TRUE
  }
  is_of_population <- is.null(arguments$deviations) && identical(model$deviations, "independent")
  has_slopes <- is_of_population && length(within_subject_terms(frame)) > 0
  has_terms <- isTRUE(model$is_averaged) && any(colnames(frame$design) != "(Intercept)")
  if (length(model$random) > 0 || has_slopes || has_terms) {
    is_of_curves <- is_free && any(!arguments$curve_columns %in% c("(Intercept)", held))
    model$terms_by <- if (is_of_curves) "whole curves" else "restricted likelihood"
  }
  is_searched <- !all(kernel_names(model) %in% held)
  if (arguments$engine == "auto" && is_adaptive && is_searched) {
    model$pivots <- first_pivots[[if (sum(frame$present) > large_data) "large" else "usual"]]
  }
  model
}

# A first search of `model`: its `log_likelihood`, its `parameters`, and the `model` ready to resume.
# It is `NULL` if the data cannot support the model; fitting it will then say why.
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
  tryCatch(search(), limen_error = \(error) NULL)
}

gain_over <- function(found, other) {
  (found$log_likelihood %||% -Inf) - (other$log_likelihood %||% -1e300)
}

# The survey of the `stationary` model or of the adaptive one, with `why`. The other candidates are
# functions, since they are seldom needed.
choose_kernels <- function(frame, stationary, survey_adaptive, survey_rough) {
  lost <- \(found) gap_length(find_gaps(frame, found$model, found$parameters))
  unbridged <- lost(stationary)
  is_worth_trying <- unbridged > 0 || !is.null(frame$subject$name) || thins_out(frame$time$value)
  adaptive <- if (is_worth_trying) survey_adaptive()
  gain <- gain_over(adaptive, stationary)
  if (unbridged > 0 && gain > -least_gain && lost(adaptive) < unbridged / 2) {
    return(c(adaptive, why = "adaptive, since a stationary curve cannot bridge the longer gaps"))
  }
  # The adaptive kernels are also rougher, which alone is no reason to change.
  needed <- least_gain + length(adaptive$parameters) - length(stationary$parameters)
  if (gain > needed && gain_over(adaptive, survey_rough()) > needed) {
    return(c(adaptive, why = "adaptive, since the curves' pace or spread changes over time"))
  }
  why <- if (unbridged > 0) "since no warp bridges the gaps" else "which suits these data"
  c(stationary, why = paste("stationary,", why))
}

thins_out <- function(times) {
  gaps <- diff(sort(unique(times)))
  third <- length(gaps) %/% 3
  third > 0 &&
    stats::median(utils::tail(gaps, third)) > least_thinning * stats::median(gaps[1:third])
}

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

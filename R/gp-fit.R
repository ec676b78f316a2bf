#' Fit a censored Gaussian process
#'
#' Fits a smooth curve through measurements that may be left-, right- or interval-censored, by
#' their exact likelihood. With `subject`, it fits a mean curve and a curve for each subject.
#'
#' @section Model:
#' The uncensored response of subject \eqn{i} at time \eqn{t} is
#' \deqn{y = x'\beta + \mu(t) + \eta_i(t) + \epsilon.}
#' The formula gives \eqn{x'\beta}. The curve \eqn{\mu} is a Gaussian process with `kernel`, and
#' each deviation \eqn{\eta_i} is one with `subject_kernel`. The noise is normal.
#'
#' | Parameter | Meaning |
#' |---|---|
#' | `magnitude` | the standard deviation of \eqn{\mu} |
#' | `lengthscale` | the time over which \eqn{\mu} changes |
#' | `subject_magnitude`, `subject_lengthscale` | the same for the deviations |
#' | `sigma` | the standard deviation of the noise |
#'
#' `deviations` decides what the mean curve means. With `"independent"`, it is the curve of the
#' population that the subjects came from. With `"sum_to_zero"`, it is the average of *these*
#' subjects: its band is narrow, no new subject can be predicted, and nothing can be tested of the
#' population. That is the default only where the call asks nothing of the population: without
#' `group`, random effects, or a term that varies within subjects, and unless the subjects are
#' traces too long for it.
#'
#' The formula may hold lme4's terms, such as `(1 | site)`; [ranef()] predicts them. The mean curve
#' leaves them out, and a subject's curve has those of its levels.
#'
#' In a crossover, a subject is in several groups, one after another. It then has a deviation in
#' each, and keeps one level across them, as with the term `(1 | subject)`.
#'
#' With `group`, each group has its own level and its own \eqn{\mu}, and all share the parameters.
#' Like the curves, the levels are not in `coef()`, and `AIC()` does not count them. So compare
#' groups with [compare_curves()], not by likelihood.
#'
#' @section The default kernels:
#' With no kernel named, the data choose between two models, and the print-out says which and why.
#'
#' * *Stationary*: [kernel_se()] for both the curve and the deviations.
#' * *Adaptive*: `kernel = kernel_warped()` and `subject_kernel = kernel_growing(kernel_warped())`.
#'   It adds the parameters `warp`, `subject_warp` and `subject_growth`.
#'
#' The adaptive model runs if the stationary curve cannot bridge the longer gaps between visits and
#' the adaptive one can. It also runs if it gains 5 in log-likelihood (3 for a single curve whose
#' visits thin out) over stationary kernels, both smooth and rough, as when subjects fan out. Long
#' traces, of 60 times or more a subject, stay stationary. If the mean curve is much faster than the
#' deviations, it may gain a slow part, with `trend_magnitude` and `trend_lengthscale`. A curve that
#' cannot bridge a gap warns when it is used there.
#'
#' Holding a kernel's parameter in `fixed` turns all of this off. The model is then the one that has
#' that parameter, the groups share one level, and the bands take the parameters as known.
#'
#' @section Inference:
#' `"empirical"` maximises the likelihood from several starts. The search uses expectation
#' propagation; importance sampling then corrects the maximum, its curvature and its value to those
#' of the exact likelihood. Bands allow for the uncertainty of the curve, of the censored values and
#' of \eqn{\beta}.
#'
#' With `group`, or a warped or growing kernel, bands also average over about a dozen values of the
#' other parameters. These approximate their posterior under weak priors, and widen the bands of a
#' small trial as a t distribution would. A kernel's parameter may then end on a boundary without a
#' warning. Other fits take the parameters as known, so with few rows their bands are a little
#' narrow.
#'
#' A term of group and time alone, such as `arm` or `day`, competes with the curves. In those fits,
#' and wherever the formula itself asks about the population, it is reported as the least-squares
#' coefficient of the whole curves over the fitted times, from up to 4,800 draws. So `arm` is the
#' mean difference that [compare_curves()] gives, and `day` is the overall trend. The log-likelihood
#' stays that of the maximum. A fit with random effects or a covariate that varies within subjects,
#' but no such term, gives the standard errors of the restricted likelihood, with Satterthwaite's
#' degrees of freedom.
#'
#' `"bayes"` draws from the exact posterior under [priors], and its bands allow for everything. It
#' follows [set.seed()], and warns if any R-hat passes 1.05 or any effective size is below 100.
#' `coef()` gives posterior medians; the log-likelihood, residuals and `simulate()` use those.
#'
#' @section Engines:
#' `glance()` names the engine, and gives as `engine_error` a bound on its error in any covariance.
#' * `"dense"` serves every model, up to 4,000 rows in a group.
#' * `"multilevel"` is linear in the number of subjects and in the length of each. A subject's own
#'   curve is as exact as under `"markov"`. What subjects share is exact up to 400 distinct times
#'   (100 for a warped kernel under `"auto"`, if that is close enough), and beyond that for a curve
#'   that so many can resolve. An error above 0.2% of the noise variance warns.
#' * `"markov"` is linear in the length of a single curve. It is exact for Matern kernels, and
#'   within 1.5e-7 of the variance for the others.
#'
#' @param formula A formula for the mean, as in [stats::lm()]. Its response is a [censored()]
#'   vector, a `survival::Surv` or plain numbers, and may be missing in some rows.
#' @param data A data frame, with its rows in any order.
#' @param time The column of times, as a bare name or a string: numeric, `Date` (unit: days),
#'   `POSIXct` (unit: hours), `difftime` or ISO 8601 text. Times may be irregular and may repeat.
#' @param subject,group `NULL`, or the column of subjects, and of groups such as trial arms.
#' @param kernel,subject_kernel [Kernels][kernels] for the mean curve and for the deviations, or
#'   `NULL` to choose them from the data.
#' @param deviations `"sum_to_zero"` or `"independent"`. `NULL` chooses, as described below.
#' @param fixed `NULL`, or a named numeric vector of parameters to hold constant.
#' @param inference `"empirical"` or `"bayes"`.
#' @param ... Must be empty.
#' @param engine `"auto"`, or one of the engines below.
#' @param priors `NULL`, or a named list of [priors] to use in place of the defaults.
#' @param chains,draws,warmup Whole numbers: the Markov chains to run, and the draws that each keeps
#'   and first discards.
#' @return A fit of class `limen_gp`. See [predict.limen_gp()], [autoplot.limen_gp()],
#'   [curve_summary()], [compare_curves()] and [fit-methods]. Its `residuals()` compare each row
#'   with its prediction from all the others. Its `simulate()` draws new curves as well as new
#'   noise; for new noise around the fitted curves, use [curve_draws()].
#' @references Hoffmann, A. G., Ekstrom, C. T., Christoffersen, B. Z. and Jensen, A. K. (2025).
#'   Gaussian process regression for value-censored functional and longitudinal data. *Statistics in
#'   Medicine*, 44, e70277. \doi{10.1002/sim.70277}
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' fit
#' predict(fit, data.frame(day = c(0, 28, 84)))
#' autoplot(fit)
#' @export
censored_gp <- function(
  formula,
  data,
  time,
  subject = NULL,
  group = NULL,
  kernel = NULL,
  subject_kernel = kernel,
  deviations = NULL,
  fixed = NULL,
  inference = c("empirical", "bayes"),
  ...,
  engine = "auto",
  priors = NULL,
  chains = 4,
  draws = 1000,
  warmup = 300
) {
  check_no_dots(...)
  data <- check_data(data)
  arguments <- list(
    time = column_name(rlang::enquo(time), data, "time", required = TRUE),
    subject = column_name(rlang::enquo(subject), data, "subject"),
    group = column_name(rlang::enquo(group), data, "group"),
    kernel = if (!is.null(kernel)) check_kernel(kernel),
    deviations = deviations,
    fixed = fixed,
    inference = check_choice(inference, c("empirical", "bayes")),
    engine = check_choice(engine, c("auto", "dense", "multilevel", "markov")),
    priors = priors,
    chains = check_count(chains),
    draws = check_count(draws, min = 20),
    warmup = check_count(warmup, min = 0)
  )
  if (!missing(subject_kernel)) {
    arguments$subject_kernel <- subject_kernel
  }
  if (!is.null(priors) && arguments$inference != "bayes") {
    stop_limen("{.arg priors} needs {.code inference = \"bayes\"}.")
  }
  frame <- model_frame(formula, data, arguments$time, arguments$subject, arguments$group)
  random <- read_gp_random(frame, data, arguments$inference)
  model <- choose_gp_model(
    frame,
    c(arguments, list(curve_columns = curve_columns(frame, data))),
    random
  )
  roles <- gp_roles(model)
  parameters <- parameter_names(frame, names(roles))
  fixed <- check_gp_fixed(fixed, frame, model)
  plan <- plan_gp(gp_input(frame, model, fixed))
  model$engine <- plan$engine

  estimated <- if (arguments$inference == "bayes") {
    model$level_sd <- level_prior_sds * plan$scale
    sample_gp(frame, model, fixed, gp_priors(priors, frame, model, fixed, plan), arguments)
  } else {
    check_estimable(frame, latent_input(frame, gp_rows(frame, model), fixed), parameters, fixed)
    maximise_and_average(frame, model, fixed)
  }
  warn_engine_error(estimated$engine_error, estimated$coefficients[["sigma"]])
  estimated$model$resume <- NULL
  estimated$model$gaps <- find_gaps(frame, estimated$model, typical_parameters(estimated))
  links <- ifelse(parameters %in% names(roles), "log", "identity")
  small_sample <- estimated$small_sample
  estimated$small_sample <- NULL
  estimated$random <- model$random
  fit <- rlang::exec(
    new_fit,
    class = c(if (arguments$inference == "bayes") "limen_gp_bayes", "limen_gp"),
    fitter = "censored_gp",
    arguments = arguments,
    data = data,
    engine = model$engine,
    links = replace(links, roles[parameters] %in% "correlation", "atanh"),
    !!!estimated
  )
  report_curve_terms(if (is.null(small_sample)) fit else with_small_sample(fit, small_sample))
}

# The maximum likelihood fit; and if its bands average over parameters, the values to average over.
maximise_and_average <- function(frame, model, fixed, call = caller_env()) {
  if (has_ensemble(model) && is.null(model$resume)) {
    model$resume <- survey_gp(frame, model, fixed, call)$resume
  }
  estimated <- maximise_gp(frame, model, fixed, call)
  if (needs_more_pivots(estimated)) {
    model$pivots <- NULL
    model$engine <- plan_gp(gp_input(frame, model, fixed), "auto", call)$engine
    estimated <- suppressWarnings(maximise_gp(frame, model, fixed, call), "limen_warning_boundary")
  }
  if (has_ensemble(model)) {
    input <- search_input(frame, model, fixed, call)
    members <- call_core(\(x) .Call(wrap__gp_ensemble, x), input, "Averaging the fit", call)
    estimated$model$ensemble <- members$parameters
    colnames(estimated$model$ensemble) <- names(gp_roles(model))
  }
  estimated
}

has_ensemble <- \(model) isTRUE(model$is_averaged) || identical(model$terms_by, "whole curves")

needs_more_pivots <- function(estimated) {
  tolerable <- tolerable_engine_error * estimated$coefficients[["sigma"]]^2
  estimated$engine_error > tolerable && !is.null(estimated$model$pivots)
}

# The covariance's parameters at the centre of those that the bands use.
typical_parameters <- function(estimated) {
  ensemble <- estimated$model$ensemble
  if (is.null(ensemble) || is.null(estimated$model$is_averaged)) {
    estimated$coefficients
  } else {
    exp(colMeans(log(abs(ensemble))))
  }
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
  own <- names(gp_roles(model))
  input <- search_input(frame, model, fixed, call)
  is_searched <- anyNA(input$fixed) && ncol(input$design) > n_group_levels(model)
  input$small_sample <- if (is_searched && identical(model$terms_by, "restricted likelihood")) TRUE
  result <- call_core(\(x) .Call(wrap__gp_fit, x), input, "Fitting the Gaussian process", call)
  hidden <- ncol(input$design) - rev(seq_len(n_group_levels(model))) + 1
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
  estimated$small_sample <- drop_from_small_sample(result$small_sample, hidden)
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
  is_excused <- (is_averaged | is_kept_smooth | roles == "warp") &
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

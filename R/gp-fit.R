#' Fit a censored Gaussian process
#'
#' Fits a smooth curve through measurements that may be left-, right- or interval-censored, by
#' their exact likelihood. For a trial, name the columns of times, subjects and arms:
#'
#' ```r
#' fit <- censored_gp(log10(rna) ~ 1, data, time = day, subject = subject, group = arm)
#' ```
#'
#' That fits a mean curve for each arm, and a curve for each subject. The other arguments can wait.
#' Next, plot the fit with [autoplot.limen_gp()], compare the arms with [compare_curves()], and
#' check it with [diagnose_fit()]. For a single series, leave out `subject` and `group`.
#'
#' @section The default model:
#' With no kernel named, the model is the same for all data, but for its number of [classes]. In
#' one class, the uncensored response of subject \eqn{i} of group \eqn{g} at time \eqn{t} is
#' \deqn{y = x'\beta + \mu(t) + \delta_g(t) + \eta_i(t) + \epsilon.}
#' The formula gives \eqn{x'\beta}, and the noise \eqn{\epsilon} has the standard deviation (sd)
#' `sigma`. The rest are sums of the independent normal terms below. A call without subjects has no
#' \eqn{\eta}; each group then has its own \eqn{\mu}, and a level.
#'
#' | Part | Term | Its sd | Its other parameters |
#' |---|---|---|---|
#' | Mean, \eqn{\mu} | a moving curve | `magnitude` | `lengthscale`, `warp`, `growth` |
#' | | a slow curve, by [kernel_se()] | `trend_magnitude` | `trend_lengthscale` |
#' | | a line | 10 s | |
#' | Group, \eqn{\delta} | a moving curve | `magnitude * group_share` | as in the mean |
#' | | a level, a line and a rise | 3 s each | its onset is the short gap |
#' | | out of sight, a shift and a turn | s / 2, and s | |
#' | Subject, \eqn{\eta} | a level | `subject_level` | |
#' | | a rise | `subject_response` | `subject_onset` |
#' | | a moving curve | `subject_magnitude` | `subject_lengthscale`, `_warp`, `_growth` |
#'
#' * *s* is the sd of the responses around a least-squares fit of the formula, with censored rows at
#'   their limits. The *span* is the range of the times. A *gap* lies between a subject's successive
#'   times, and the *short gap* is the lower quartile of those.
#' * A *moving curve* is `kernel_growing(kernel_warped(kernel_matern(5 / 2)))`, so it may be fast at
#'   first and slow later, and may grow or fade. Its clock is scaled to the span, which puts its
#'   length scale in units of time.
#' * A *line* and a *rise* go from zero at the first time to a normal value at the last. A rise has
#'   the shape `t / (t + onset)`. The sd of the mean's line is multiplied by the share of the times'
#'   sd that the formula leaves unexplained, so a trend in the formula takes its place.
#' * Each group has its own `subject_response`, and its own factor on `subject_magnitude` and on
#'   `subject_growth`. Their names end in the group's, as in `subject_response_placebo`.
#' * Visits are dense where a curve is expected to move. So the moving curves of \eqn{\mu} and
#'   \eqn{\delta} run on a blend of time and a clock that makes all gaps equal. `schedule_odds` is
#'   the odds of that clock's weight.
#'
#' Each parameter has a log-normal prior, with 95% between these ends. Simple data shrink the terms
#' that they do not need.
#'
#' | Parameter | From | To |
#' |---|---|---|
#' | each magnitude, and `subject_level` | 0.03 s | 3 s |
#' | `subject_response` | 0.01 s | 2 s |
#' | `sigma` | 0.02 s | 2 s |
#' | `lengthscale`, `subject_lengthscale` | the mean gap | 3 spans |
#' | `trend_lengthscale` | span / 4 | 4 spans |
#' | `warp`, `subject_onset` | mean gap / 10 | 10 spans |
#' | `subject_warp` | mean gap / 10 | 1,000 spans |
#' | `growth`, `subject_growth` | 1 / 7 | 7 |
#' | a group's factor | 1 / 4 | 4 |
#' | `group_share` | 0.1 | 2 |
#' | `schedule_odds` | 1 / 100 | 100 |
#' | `run_on` | span / 1e7 | 1e7 spans |
#'
#' Without subjects, `lengthscale` is inverse gamma instead, from the short gap to 3 spans, so that
#' noise is not taken for a curve. The prior of \eqn{\beta} is flat.
#'
#' @section Beyond the limit:
#' Once a group's values are all beyond the limit, its curve may keep its slope, level off, or stop
#' just out of sight. The data cannot say which, so the band spans all three. Its near end is about
#' where the non-detects bound the curve, and its far end is the model's assumption. Report the
#' band there, and not its middle.
#'
#' A subject is *out of sight* before its first detected value and after its last. The more of a
#' group's subjects are so, the more its clock slows. The curves and rises run on for at most
#' `run_on` units of the time so lost: about a third of that prior stops them at once, and half
#' lets them go on. They may also *shift* by a constant there, and *turn* by a line in the time run.
#'
#' Non-detects always favour a curve that sinks far, whatever the truth. So `run_on` keeps its
#' prior: the data do not update it, and the other parameters are estimated at its median. If you
#' know what happens, hold it in `fixed`: near zero to stop, or far above the span to go on.
#'
#' @section Inference:
#' Every result comes from one posterior. `"empirical"` approximates that of the parameters by a
#' normal distribution of their logs. Bands average over up to 48 values from it, and over exact
#' draws of the censored rows. `coef()` gives the posterior medians, and `logLik()` is the exact
#' log-likelihood there. `fixed` holds a parameter, and changes nothing else.
#'
#' `"bayes"` samples the same posterior, and takes your own [priors]. It follows [set.seed()], and
#' warns if any R-hat passes 1.05 or any effective size is below 100 a chain.
#'
#' A term of group and time alone, such as `arm` or `day`, competes with the curves. It is reported
#' as the least-squares coefficient of the whole curves over the fitted times. So `arm` is the mean
#' difference that [compare_curves()] gives, and `day` is the overall trend. With subjects and no
#' groups, such a term has one degree of freedom fewer than there are subjects. Other terms are
#' tested as [profile_contrasts()] describes.
#'
#' For a single series, the trend is that of its line and slow curve. Its test and interval are the
#' one result that is not the posterior's, which would take slow noise for a trend too often. They
#' come from the likelihood ratio with `kernel_matern(1 / 2)` for the curve.
#'
#' @section Named kernels:
#' With `kernel` or `subject_kernel`, the model is \eqn{x'\beta + \mu_g(t) + \eta_i(t) + \epsilon}.
#' Each group's \eqn{\mu} is a Gaussian process with `kernel`, and each \eqn{\eta} one with
#' `subject_kernel`, whose parameters start with `subject_`. `coef()` then has the maximum of the
#' exact likelihood. Bands average over the parameters under the [priors] for named kernels; to take
#' them as known, hold them all in `fixed`.
#'
#' Unless a kernel's parameter is held, each group also has its own level. The levels are not in
#' `coef()`, and `AIC()` does not count them, so compare groups with [compare_curves()]. A fit with
#' random effects or a covariate that varies within subjects gives the standard errors of the
#' restricted likelihood, unless a term competes with the curves.
#'
#' @section Subjects, sites and crossovers:
#' With `deviations = "independent"`, the mean curve is that of the population that the subjects
#' came from. With `"sum_to_zero"`, it is the average of *these* subjects. Its band is then narrow,
#' and says nothing of the population unless a result is asked for with `scope = "population"`.
#'
#' The formula may hold lme4's terms, such as `(1 | site)`; [ranef()] predicts them. The mean curve
#' leaves them out, and a subject's curve has those of its levels.
#'
#' In a crossover, a subject is in several groups, one after another. It has a deviation in each,
#' and keeps one level across them, as with the term `(1 | subject)`. In the default model it also
#' keeps a moving curve, whose parameters start with `shared_`. Contrasts are so paired.
#'
#' @section Doses and other events:
#' A curve moves fast after a dose and slowly later. Give the times of the doses as `events`, and
#' each warped clock starts again at each of them, and runs slowly before the first. No event is
#' guessed: without them, the band is wide in the gap before a dose, and the curve may swell there.
#' Events are common to all subjects. For something that happens at each subject's own time, such as
#' a rescue, put a covariate in the formula.
#'
#' @section When the data are not normal:
#' A default fit checks three things, unless its series are long.
#'
#' * It takes two [classes] of subjects if the data call for them, as when some rebound or never
#'   respond. The criterion is the integrated classification likelihood, and the print-out has it.
#' * With one class, it names rows that the others contradict, such as blips. `noise = "t"` keeps
#'   them without being misled, and adds the degrees of freedom `nu`, between 2 and 60. That fit is
#'   approximate: each row gets the normal noise under which it pulls the curve as it would under t
#'   noise. Its bands are about 3% too narrow, and its tests are Wald's.
#' * Where most rows are censored, the mean lies beyond the limit, and follows from taking the
#'   visible tail as normal. If a fit has one class and the data contradict that shape, a result
#'   that rests on such a mean warns. The share below the limit is still sound; see
#'   [prediction-units] and [compare_curves()].
#'
#' @section Engines:
#' `glance()` names the engine, and gives as `engine_error` a bound on its error in any covariance.
#' * `"dense"` serves every model, up to 4,000 rows in a group.
#' * `"multilevel"` is linear in the number of subjects and in the length of each. A subject's own
#'   curve is as exact as under `"markov"`. What subjects share is exact up to 800 distinct times,
#'   and beyond that for a curve that so many can resolve; `"auto"` takes fewer if they are close
#'   enough. An error above 0.2% of the noise variance warns; in the default model, of the noise's
#'   and the subjects' together.
#' * `"markov"` is linear in the length of a single curve. It is exact for Matern kernels, and
#'   nearly so for the squared exponential and the periodic. It refuses the rational quadratic.
#'
#' @param formula A formula for the mean, as in [stats::lm()], and any [smooths]. Its response is a
#'   [censored()] vector, a `survival::Surv` or plain numbers, and may be missing in some rows.
#' @param data A data frame, with its rows in any order.
#' @param time The column of times, as a bare name or a string: numeric, `Date` (unit: days),
#'   `POSIXct` (unit: hours), `difftime` or text that can be read as dates in only one way. Times
#'   may be irregular and may repeat.
#' @param subject,group `NULL`, or the column of subjects, and of groups such as trial arms.
#' @param kernel,subject_kernel [Kernels][kernels] for the mean curve and for the deviations, or
#'   `NULL` for the default model.
#' @param deviations `"independent"` or `"sum_to_zero"`. `NULL` is the first, if there are subjects.
#' @param fixed `NULL`, or a named numeric vector of parameters to hold constant.
#' @param inference `"empirical"` or `"bayes"`.
#' @param ... Must be empty.
#' @param engine `"auto"`, or one of the engines below.
#' @param priors `NULL`, or a named list of [priors] to use in place of the defaults.
#' @param chains,draws,warmup Whole numbers: the Markov chains to run, and the draws that each keeps
#'   and first discards.
#' @param events `NULL`, or a vector of the times at which something was done to every subject.
#' @param noise `"normal"`, or `"t"` for noise with outliers.
#' @param knots `NULL`, or a named list: the knots of any [smooths], as in [mgcv::gam()].
#' @param classes `NULL` to let the data choose between one and two [classes] of subjects, or their
#'   number, from 1 to 4.
#' @return A fit of class `limen_gp`. See [predict.limen_gp()], [autoplot.limen_gp()],
#'   [curve_summary()], [compare_curves()] and [fit-methods]. Its `residuals()` compare each row
#'   with its prediction from all the others. Its `simulate()` draws new subjects, random effects
#'   and noise around the fitted mean curves.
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
  warmup = 300,
  events = NULL,
  noise = c("normal", "t"),
  knots = NULL,
  classes = NULL
) {
  check_no_dots(...)
  data <- without_empty_rows(check_data(data))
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
    warmup = check_count(warmup, min = 0),
    events = check_events(events),
    noise = check_choice(noise, c("normal", "t"))
  )
  arguments$knots <- knots
  arguments$classes <- if (!is.null(classes)) check_classes(classes)
  if (!missing(subject_kernel)) {
    arguments$subject_kernel <- subject_kernel
  }
  if (!is.null(priors) && arguments$inference != "bayes") {
    stop_limen("{.arg priors} needs {.code inference = \"bayes\"}.")
  }
  if (arguments$noise == "t" && arguments$inference == "bayes") {
    stop_limen("{.code noise = \"t\"} needs {.code inference = \"empirical\"}.")
  }
  fit_gp(formula, data, arguments)
}

fit_gp <- function(formula, data, arguments, call = caller_env()) {
  rlang::local_error_call(call)
  whole <- model_frame(
    formula,
    data,
    arguments$time,
    arguments$subject,
    arguments$group,
    takes_smooths = TRUE,
    knots = arguments$knots
  )
  check_smooths_beside_curve(whole)
  random <- read_gp_random(whole, data)
  check_groups_present(whole)
  warn_copied_rows(whole, data)
  is_bayes <- arguments$inference == "bayes"
  unbounded <- if (!is_bayes) find_unbounded(whole, names(unlist(arguments$fixed)))
  frame <- without_rows(whole, unbounded$rows)
  fixed <- c(arguments$fixed, unbounded$dropped)
  # Few fits need these, so they are found on first use.
  delayedAssign("competing", curve_columns(frame, data))
  held <- replace(arguments, "fixed", list(fixed))
  state <- function(classes = NULL) {
    model <- gp_model(frame, held, random, call, classes)
    model$terms_by <- source_of_errors(model, frame, arguments, held$fixed, competing)
    model
  }
  model <- state()
  count <- asked_classes(frame, arguments)
  widest <- if (isTRUE(count > 1)) state(list(count = count, of = subject_groups(frame) * 0 + 1))
  fixed <- check_gp_fixed(fixed, frame, widest %||% model)
  if (is_bayes) {
    gp_priors(arguments$priors, frame, widest %||% model, fixed)
  } else {
    check_gp_estimable(frame, model, fixed)
  }
  tails <- if (identical(model$noise, "t")) weigh_rows(frame, model, fixed)
  if (!is.null(tails)) {
    whole$inflations <- frame$inflations <- tails$frame$inflations
    model$starts <- t(tails$parameters)
  }
  search <- if (is_bayes || isTRUE(model$is_default)) find_gp_mode else maximise_gp
  refine <- \(own) {
    with_enough_pivots(frame, own$model, fixed, \(x) search(frame, x, fixed, call), own$found, call)
  }
  searched <- with_spare_pivots_dropped(frame, refine(list(model = model)), fixed)
  searched <- with_best_classes(searched, frame, state, count, fixed)
  if (has_classes(searched)) {
    searched <- refine(searched)
  }
  model <- searched$model
  estimated <- if (is_bayes) {
    sample_gp(frame, model, fixed, searched$found, arguments)
  } else {
    with_tails(estimate_gp(frame, model, fixed, searched$found), tails)
  }
  estimated$model$starts <- NULL
  fit <- new_gp_fit(estimated, data, arguments)
  fit$inference$null_basis <- unbounded$null_basis
  fit <- report_curve_terms(
    fit,
    setdiff(competing, c(names(unbounded$dropped), smooth_columns(frame)))
  )
  check_gp_rows(with_smooths(with_unbounded(with_diagnostics(fit), whole, unbounded)))
}

new_gp_fit <- function(estimated, data, arguments, call = caller_env()) {
  frame <- estimated$frame
  model <- estimated$model
  warn_undetected_groups(frame)
  warn_lone_subjects(frame)
  warn_engine_error(relative_engine_error(estimated$engine_error, estimated$coefficients, model))
  parameters <- names(estimated$coefficients)
  links <- ifelse(
    parameters %in% c(colnames(frame$design), odds_names(frame, n_classes(estimated))),
    "identity",
    "log"
  )
  restricted <- estimated$restricted
  estimated$restricted <- NULL
  estimated$random <- model$random
  fit <- rlang::exec(
    new_fit,
    class = c(if (!is.null(estimated$posterior)) "limen_gp_bayes", "limen_gp"),
    fitter = "censored_gp",
    arguments = arguments,
    data = data,
    engine = model$engine,
    links = replace(links, model$roles[parameters] %in% "correlation", "atanh"),
    !!!estimated
  )
  fit <- with_restricted_errors(fit, restricted, c(free_mean_names(fit), colnames(model$levels)))
  fit$vcov[mean_names(fit), mean_names(fit)] <- fit$inference$vcov
  fit
}

# The most rows in which outliers are looked for.
large_data <- 3000

# One class must also say where it fails the data. Long series are left to `diagnose_fit()`, since a
# test would find every small fault in them.
check_gp_rows <- function(fit, call = caller_env()) {
  is_large <- stats::nobs(fit) > large_data
  is_long <- has_traces(fit$frame) || (is_large && is.null(fit$frame$subject$name))
  if (!is_default_curve(fit) || is_long || has_classes(fit)) {
    return(fit)
  }
  if (!has_t_noise(fit) && !is_large) {
    report_outliers(find_outliers(fit, call), fit$frame)
  }
  fit$model$is_misshapen <- if (contradicts_normal_tail(fit, call)) TRUE
  fit
}

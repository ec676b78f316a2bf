#' Fit a censored Gaussian process
#'
#' Fits a smooth curve through measurements that may be left-, right- or interval-censored, by
#' their exact likelihood. For a trial, name the columns of times, subjects and arms:
#'
#' ```r
#' fit <- censored_gp(log10(rna) ~ 1, data, time = day, subject = subject, group = arm)
#' ```
#'
#' That fits a mean curve for each arm, and a curve for each subject. The data choose the curves'
#' shape, so the other arguments can wait. Next, plot the fit with [autoplot.limen_gp()], compare
#' the arms with [compare_curves()], and check it with [diagnose_fit()]. For a single series, leave
#' out `subject` and `group`.
#'
#' @section Model:
#' The uncensored response of subject \eqn{i} at time \eqn{t} is
#' \deqn{y = x'\beta + \mu(t) + \eta_i(t) + \epsilon.}
#' The formula gives \eqn{x'\beta}. The curve \eqn{\mu} is a Gaussian process with `kernel`, and
#' each deviation \eqn{\eta_i} is one with `subject_kernel`. The noise is normal by default.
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
#' subjects: its band is narrow, and it says nothing of the population unless a prediction or a
#' summary is given `scope = "population"`. That is the default only where the call asks nothing of
#' the population: without `group`, random effects, or a term that varies within subjects, and
#' unless the subjects are traces too long for it.
#'
#' The formula may hold lme4's terms, such as `(1 | site)`; [ranef()] predicts them. The mean curve
#' leaves them out, and a subject's curve has those of its levels.
#'
#' In a crossover, a subject is in several groups, one after another. It then has a deviation in
#' each, and keeps one level across them, as with the term `(1 | subject)`. Under the default
#' kernels it also keeps a curve across them, whose parameters start with `shared_`. Contrasts are
#' so paired.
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
#' The default also gives each group its own spread of deviations. Subjects may start alike, and
#' then respond more widely in one group. Bands average over the spreads. The print-out shows them;
#' like the levels, they are not in `coef()` or the log-likelihood.
#'
#' [refit()] and `update(fit, fixed =)` keep the model that was chosen. In a new call, though,
#' holding a kernel's parameter in `fixed` turns all of this off. The model is then the one that has
#' that parameter, the groups share one level, and the bands take the parameters as known. Giving it
#' a prior also selects the model that has it.
#'
#' @section Doses and other events:
#' A curve moves fast after a dose and slowly later. So the adaptive model's clock starts again at
#' each event, and runs slowly before the first. The print-out names the events, and the plot marks
#' them.
#'
#' With three or more subjects, events are read from the schedule: time zero if there are earlier
#' rows, and any later planned visit after which the gaps between visits halve. Visit windows are
#' allowed for. Give `events` for any dose that the schedule does not show, or the curve will run
#' smoothly through it. Events are common to all subjects. For something that happens at each
#' subject's own time, such as a rescue, put a covariate in the formula.
#'
#' @section When the data are not normal:
#' A fit with the default kernels checks two things, unless its series are long.
#'
#' * It names rows that the others contradict, such as blips. `noise = "t"` keeps them without being
#'   misled, and adds the degrees of freedom `nu`, between 2 and 60. That fit is approximate: each
#'   row gets the normal noise under which it pulls the curve as it would under t noise. Its bands
#'   are about 3% too narrow, and its tests are Wald's.
#' * Where most rows are censored, the mean lies beyond the limit, and follows from taking the
#'   visible tail as normal. If the data contradict that shape, as when a few subjects rebound, a
#'   result that rests on such a mean warns. The share below the limit is still sound; see
#'   [prediction-units] and [compare_curves()].
#'
#' @section Inference:
#' `"empirical"` maximises the likelihood from several starts. The search uses expectation
#' propagation; importance sampling then corrects the maximum, its curvature and its value to those
#' of the exact likelihood. Bands allow for the uncertainty of the curve, of the censored values and
#' of \eqn{\beta}.
#'
#' With `group`, or a warped or growing kernel, bands also average over some values of the
#' other parameters. These approximate their posterior under weak priors, and widen the bands of a
#' small trial as a t distribution would. A kernel's parameter may then end on a boundary without a
#' warning. Other fits take the parameters as known, so with few rows their bands are a little
#' narrow.
#'
#' A term of group and time alone, such as `arm` or `day`, competes with the curves. In those fits,
#' and wherever the formula itself asks about the population, it is reported as the least-squares
#' coefficient of the whole curves over the fitted times, from up to 4,800 draws. So `arm` is the
#' mean difference that [compare_curves()] gives, and `day` is the overall trend. The log-likelihood
#' stays that of the maximum. With independent deviations and no groups, such a term has one degree
#' of freedom fewer than there are subjects. A fit with random effects or a covariate that varies
#' within subjects, but no such term, gives the standard errors of the restricted likelihood, with
#' Satterthwaite's degrees of freedom. Other terms are tested as [profile_contrasts()] describes.
#'
#' `"bayes"` draws from the exact posterior under [priors], and its bands allow for everything. It
#' follows [set.seed()], and warns if any R-hat passes 1.05 or any effective size is below 100 a
#' chain. `coef()` gives posterior medians; the log-likelihood, residuals and `simulate()` use
#' those.
#'
#' @section Engines:
#' `glance()` names the engine, and gives as `engine_error` a bound on its error in any covariance.
#' * `"dense"` serves every model, up to 4,000 rows in a group.
#' * `"multilevel"` is linear in the number of subjects and in the length of each. A subject's own
#'   curve is as exact as under `"markov"`. What subjects share is exact up to 400 distinct times,
#'   and beyond that for a curve that so many can resolve; `"auto"` takes fewer if they are close
#'   enough. An error above 0.2% of the noise variance warns.
#' * `"markov"` is linear in the length of a single curve. It is exact for Matern kernels, and
#'   nearly so for the squared exponential and the periodic. It refuses the rational quadratic.
#'
#' @param formula A formula for the mean, as in [stats::lm()]. Its response is a [censored()]
#'   vector, a `survival::Surv` or plain numbers, and may be missing in some rows.
#' @param data A data frame, with its rows in any order.
#' @param time The column of times, as a bare name or a string: numeric, `Date` (unit: days),
#'   `POSIXct` (unit: hours), `difftime` or text that can be read as dates in only one way. Times
#'   may be irregular and may repeat.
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
#' @param events `NULL` to read them from the schedule, or a vector of the times at which something
#'   was done to every subject. An empty vector means none.
#' @param noise `"normal"`, or `"t"` for noise with outliers.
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
  warmup = 300,
  events = NULL,
  noise = c("normal", "t")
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

# With a `chosen` model from an earlier fit, nothing is chosen again.
fit_gp <- function(formula, data, arguments, chosen = NULL, call = caller_env()) {
  rlang::local_error_call(call)
  whole <- model_frame(formula, data, arguments$time, arguments$subject, arguments$group)
  random <- read_gp_random(whole, data, arguments$inference)
  check_groups_present(whole)
  warn_copied_rows(whole, data)
  is_bayes <- arguments$inference == "bayes"
  unbounded <- if (!is_bayes) find_unbounded(whole, names(unlist(arguments$fixed)))
  frame <- without_rows(whole, unbounded$rows)
  fixed <- c(arguments$fixed, unbounded$dropped)
  settings <- replace(arguments, "fixed", list(fixed))
  # Few fits need these, so they are found on first use.
  delayedAssign("competing", curve_columns(frame, data))
  choose <- function(frame) {
    if (is.null(chosen)) {
      choose_gp_model(frame, settings, random, competing, call)
    } else {
      restore_gp_model(chosen, frame, settings, random, call)
    }
  }
  model <- choose(frame)
  fixed <- check_gp_fixed(fixed, frame, model)
  plan <- plan_gp(gp_input(frame, model, fixed))
  if (!is_bayes) {
    check_gp_estimable(frame, model, fixed)
  }
  tails <- if (identical(model$noise, "t")) weigh_and_choose(frame, model, fixed, choose)
  if (!is.null(tails)) {
    whole$inflations <- frame$inflations <- tails$frame$inflations
    model <- tails$model
    plan <- plan_gp(gp_input(frame, model, fixed))
  }
  model$engine <- plan$engine

  estimated <- if (is_bayes) {
    model$level_sd <- level_prior_sds * plan$scale
    priors <- gp_priors(arguments$priors, frame, model, fixed, plan)
    sample_gp(frame, model, fixed, priors, arguments)
  } else {
    with_tails(maximise_and_average(frame, model, fixed), tails)
  }
  fit <- new_gp_fit(estimated, data, arguments)
  fit$inference$null_basis <- unbounded$null_basis
  fit <- report_curve_terms(fit, setdiff(competing, names(unbounded$dropped)))
  fit <- check_gp_rows(with_unbounded(with_diagnostics(fit), whole, unbounded))
  fit$model$resume <- NULL
  fit
}

new_gp_fit <- function(estimated, data, arguments, call = caller_env()) {
  frame <- estimated$frame
  model <- estimated$model
  warn_undetected_groups(frame)
  warn_engine_error(estimated$engine_error, estimated$coefficients[["sigma"]])
  estimated$model$gaps <- find_gaps(frame, with_spreads(model), typical_parameters(estimated), call)
  parameters <- names(estimated$coefficients)
  links <- ifelse(parameters %in% colnames(frame$design), "identity", "log")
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
    links = replace(links, gp_roles(model)[parameters] %in% "correlation", "atanh"),
    !!!estimated
  )
  fit <- with_restricted_errors(fit, restricted, c(free_mean_names(fit), colnames(model$levels)))
  fit$vcov[mean_names(fit), mean_names(fit)] <- fit$inference$vcov
  fit
}

# A model that the data chose must also say where it fails them. Long series are left to
# `diagnose_fit()`, since a test would find every small fault in them.
check_gp_rows <- function(fit, call = caller_env()) {
  is_large <- stats::nobs(fit) > large_data
  is_long <- has_traces(fit$frame) || (is_large && is.null(fit$frame$subject$name))
  if (is.null(fit$model$choice) || is_long) {
    return(fit)
  }
  if (!has_t_noise(fit) && !is_large) {
    report_outliers(find_outliers(fit, call), fit$frame)
  }
  fit$model$is_misshapen <- if (contradicts_normal_tail(fit, call)) TRUE
  fit
}

#' @export
fit_chosen.limen_gp <- function(fit, data, fixed, call = caller_env()) { # nolint
  arguments <- replace(fit$arguments, "fixed", list(fixed))
  fit_gp(fit$frame$formula, check_data(data, call = call), arguments, fit$model, call)
}

#' Censored nonlinear mixed models
#'
#' Fits a curve that you state, such as a two-phase decay or a compartment model, to a response with
#' censored values. Each parameter of the curve has its own formula:
#'
#' ```r
#' censored_nlmm(
#'   log(conc) ~ log(pk_oral(hour, dose, ka, cl, v)), data,
#'   parameters = list(log(ka) ~ 1 + (1 | id), log(cl) ~ sex + (1 | id), log(v) ~ 1 + (1 | id))
#' )
#' ```
#'
#' Use it when you want the parameters themselves, such as a clearance or a rate of decay, or a
#' curve where nothing was sampled. If you only want the curve and do not know its form, use
#' [censored_gp()]. With no random effect, this is [nls()] for censored data.
#'
#' @section The model:
#' A response is its subject's curve plus normal noise with the standard deviation `sigma`. For
#' noise in proportion to the value, take the log of both sides.
#'
#' The curve may use arithmetic, powers, comparisons, `exp()`, `expm1()`, `log()`, `log10()`,
#' `log2()`, `log1p()`, `sqrt()`, `plogis()`, `qlogis()`, `pmin()`, `pmax()` and `ifelse()`. It may
#' bend, but must not jump, as a parameter changes. It may also use [pk_oral()], [pk_bolus()],
#' [SSbiexp()], [SSfol()], [SSasymp()], [SSlogis()] and [SSfpl()], whose parameters need no `start`.
#' Nothing is compiled, and differential equations are not supported.
#'
#' The left side of a parameter's formula is its name, or that within `log()` or `qlogis()`. On that
#' scale it is linear in its covariates, plus a normal effect of the subject if it has `(1 | id)`.
#' `coef()` is on that scale too, with names such as `cl~(Intercept)`, `cl~sexM` and `cl~sd_id`, and
#' `cor_id_cl_v` for a correlation. [profile_function()] gives a half-life, or any other function of
#' them.
#'
#' @section Doses:
#' With `doses`, [pk_oral()] and [pk_bolus()] add up all of a subject's doses. The table has the
#' columns that the curve names as its time and its dose, and the subject's. Without the last, all
#' subjects have the same doses. A bolus counts from its own time on, so give a trough sample a time
#' just before it.
#'
#' @section The search:
#' The search first fits one curve to all the rows, from `start` and from other values around it.
#' Two phases that could change places come out with the one that acts earlier first. If their
#' parameters have different formulas, they keep the order of `start`.
#'
#' If the data cannot tell some coefficients apart, the fit names them in a warning, and holds one.
#'
#' @section Inference:
#' The fit is by maximum likelihood. Each subject's effects are integrated out by importance
#' sampling at fixed points, so the result is the same on every call, and exact up to the error that
#' `glance()` reports. Tests and intervals come from the likelihood ratio, as [profile_contrasts()]
#' describes, with the degrees of freedom of the model made linear at the estimates.
#'
#' @param formula A formula. Its response is a [censored()] vector, a [survival::Surv()] or plain
#'   numbers. Its right side is the curve, in terms of the parameters and of columns of the data.
#' @param data A data frame, with its rows in any order.
#' @param parameters A list of formulas, one for each parameter. Up to six may have a random effect.
#' @param start `NULL`, or a named numeric vector: a guess of each parameter, on its natural scale.
#' @param ... Must be empty.
#' @param doses `NULL`, or a data frame with a row for each dose.
#' @param correlated `TRUE` or `FALSE`: whether the random effects are correlated.
#' @param fixed `NULL`, or a named numeric vector: parameters to hold, by their names in `coef()`.
#' @return A fit of class `limen_nlmm`. See [predict.limen_nlmm()], [autoplot.limen_nlmm()],
#'   [curve_summary()], [anova.limen_fit()], [random-effects] and [fit-methods]. emmeans takes the
#'   name of one parameter as `param`. Its `residuals()` are the errors around one draw of each
#'   subject's curve, the same on every call.
#' @examples
#' theoph <- transform(subset(Theoph, Time > 0), conc = censored(conc, left = 3))
#' fit <- censored_nlmm(
#'   log(conc) ~ log(pk_oral(Time, Dose, ka, cl, v)), theoph,
#'   list(log(ka) ~ (1 | Subject), log(cl) ~ (1 | Subject), log(v) ~ (1 | Subject))
#' )
#' fit
#' profile_function(fit, c(half_life = ~ log(2) * exp(`v~(Intercept)` - `cl~(Intercept)`)))
#' autoplot(fit, type = "subject", transform = exp)
#' @export
censored_nlmm <- function(
  formula,
  data,
  parameters,
  start = NULL,
  ...,
  doses = NULL,
  correlated = FALSE,
  fixed = NULL
) {
  check_no_dots(...)
  data <- check_data(data)
  if (missing(formula) || !rlang::is_formula(formula, lhs = TRUE)) {
    stop_limen(
      "{.arg formula} must be a formula with a response, like {.code y ~ a * exp(-b * day)}."
    )
  }
  parameters <- if (!missing(parameters)) unname(c(parameters))
  if (!is.list(parameters) || !all(vapply(parameters, rlang::is_formula, NA, lhs = TRUE))) {
    stop_limen("{.arg parameters} must be a list of formulas, like {.code log(b) ~ 1 + (1 | id)}.")
  }
  arguments <- list(
    parameters = lapply(parameters, slim_formula, data),
    start = start,
    doses = if (!is.null(doses)) check_data(doses),
    correlated = check_flag(correlated),
    fixed = fixed
  )
  provided <- c(names(data), unlist(lapply(parameters, \(own) all.vars(own[[2]]))))
  environment(formula) <- slim_environment(formula, environment(formula), provided)
  stated <- c(read_nlmm(formula, data, arguments), list(data = data, arguments = arguments))
  links <- c(random_links(stated$random), sigma = "log")
  names <- parameter_names(stated$frame, names(links))
  fixed <- check_fixed(fixed, names, names(links)[links == "log"])
  check_fixed_correlations(fixed, stated$random)
  check_nlmm_estimable(stated, setdiff(names, names(fixed)))

  result <- fit_nlmm_core(stated, fixed)
  found <- read_core_fit(result$fit, stated$frame, names, result$fixed)
  found$likelihood$method <- paste0(
    "exact",
    if (length(stated$random) > 0) ", by importance sampling"
  )
  fit <- rlang::exec(
    new_fit,
    "limen_nlmm",
    "censored_nlmm",
    arguments,
    data,
    !!!found,
    links = c(rep("identity", ncol(stated$frame$design)), links),
    engine = "subjects",
    random = stated$random,
    model = stated$model
  )
  fit <- with_inference(fit, "design", result$degrees)
  fit$inference$degrees$is_at_full_maximum <- TRUE
  fit
}

check_nlmm_estimable <- function(fit, free, call = caller_env()) {
  frame <- fit$frame
  n_rows <- sum(frame$present)
  n_subjects <- length(unique(frame$subject$code[frame$present]))
  problem <- c(
    if (n_rows <= length(free)) "{n_rows} row{?s} cannot determine {length(free)} parameter{?s}.",
    if (abs(mean(open_sides(frame)[frame$present])) == 1) "Every row is censored on the same side.",
    if (n_subjects == 1 && length(fit$random) > 0) "One subject cannot determine a random effect."
  )
  if (length(free) > 0 && length(problem) > 0) {
    stop_limen(problem[[1]], "data", call = call)
  }
}

# A coefficient is part of a flat direction if it moves by this share of the one that moves most.
least_involvement <- 0.1

# The core's result, with the parameters that were `fixed` in the end.
fit_nlmm_core <- function(fit, fixed, call = caller_env()) {
  input <- nlmm_input(fit, fixed, call)
  input <- c(input, nlmm_guesses(fit, input, call))
  result <- withCallingHandlers(
    call_core(\(x) .Call(wrap__nlmm_fit, x), input, "Fitting the model", call),
    limen_error_numerical = \(cause) explain_nlmm_failure(fit, input, cause, call)
  )
  if (is.null(result$direction)) {
    return(c(result, list(fixed = fixed)))
  }
  shares <- result$direction / max(result$direction)
  involved <- colnames(input$design)[shares > least_involvement] # nolint: object_usage_linter.
  held <- stats::setNames(result$coefficients, colnames(input$design))[max(which(shares > 0.5))]
  warn_limen(
    c(
      "The data do not determine {.val {involved}}{?/ apart}: the likelihood is flat there.",
      "!" = "{.val {names(held)}} is held at {signif(held, 3)}, and the other results assume that.",
      i = "Simplify the curve, or give a value that you know in {.arg fixed}."
    ),
    "boundary"
  )
  fit_nlmm_core(fit, c(fixed, held), call)
}

explain_nlmm_failure <- function(fit, input, cause, call) {
  targets <- input
  targets$offsets[] <- rep(input$start, each = length(input$rows))
  estimates <- c(0 * input$owners, ifelse(random_links(fit$random) == "log", 1, 0), 1)
  request <- list(
    targets = targets,
    is_typical = TRUE,
    sources = NA * input$sizes,
    estimates = t(estimates)
  )
  curve <- call_core(
    \(x) .Call(wrap__nlmm_query, x),
    c(input, request),
    "Fitting the model",
    call
  )$means
  is_impossible <- is.na(curve) | (is.infinite(curve) & curve != input$lower & curve != input$upper)
  stop_in_rows(
    seq_len(nrow(fit$data)) %in% input$rows[is_impossible],
    c(
      "At its start, the curve is infinite or undefined in {rows}, and the response is not.",
      i = "The log of a curve is so where that is zero, as it is up to the time of an oral dose.",
      i = "Leave those rows out, or mark them as below the limit. Or else change {.arg start}."
    ),
    call
  )
  stop_limen(
    c(
      "The search found no regular maximum.",
      i = "Try another {.arg start}, fewer random effects or a simpler curve."
    ),
    "numerical",
    parent = cause,
    call = call
  )
}

#' @export
pose_problem.limen_nlmm <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  input <- nlmm_input(fit, fixed_values(fit))
  routine <- \(x) .Call(wrap__nlmm_inquire, x)
  new_problem(routine, input, fit$coefficients, covariance_names(fit), fit$converged)
}

#' @export
describe_model.limen_nlmm <- function(fit) { # nolint: object_name_linter.
  formulas <- vapply(fit$arguments$parameters, deparse1, "")
  doses <- fit$model$doses
  list(
    title = paste0(
      "Censored nonlinear ",
      if (length(fit$random) > 0) "mixed model" else "regression"
    ),
    details = c(
      stats::setNames(formulas, replace(character(length(formulas)), 1, "Parameters")),
      describe_groupings(fit$random, fit$frame$present),
      Doses = if (!is.null(doses)) {
        paste(length(doses$time), if (is.null(doses$subject$name)) "for all" else "in all")
      }
    )
  )
}

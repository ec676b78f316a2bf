#' Fit a censored ARMA or ARIMA model
#'
#' Fits a regression with ARMA errors, which may be seasonal or integrated, to a series whose values
#' may be left-, right- or interval-censored, or missing. For a monthly series with a trend:
#'
#' ```r
#' fit <- censored_arma(log(result) ~ date, data, time = date, step = "month", order = c(1, 0))
#' ```
#'
#' Test the trend with `tidy()`, check the order with [ljung_box()], and forecast with
#' `predict(fit, n_ahead = 12)`. Time and memory are linear in the length of the series.
#'
#' @section Model:
#' The uncensored response is the formula's mean plus \eqn{w_t}, where
#' \deqn{w_t = ar_1 w_{t-1} + \dots + ar_p w_{t-p} + e_t + ma_1 e_{t-1} + \dots + ma_q e_{t-q}}
#' and the innovations \eqn{e_t} are normal with standard deviation `sigma`. The signs are those of
#' [stats::arima()], and `(Intercept)` is the mean of the series, as there. A seasonal model
#' multiplies each side by a polynomial in whole cycles, with the coefficients `sar1`, `sma1`, and
#' so on. Every polynomial is stationary or invertible; an estimate at the edge gives a warning.
#' A model may have two differences, orders up to 60, and lags that reach back 800 periods.
#'
#' With differences, it is the differenced series that follows this model. They are taken inside the
#' likelihood, so any row may be censored or missing. As in `arima()`, there is then no intercept,
#' a linear trend in the formula is a drift, and the first rows only set the levels: likelihoods
#' compare only between models with the same differences. A seasonal difference needs an exact value
#' in each season that is censored.
#'
#' lme4's terms, such as `(1 | site)`, add random effects as in [censored_lmm()]. A fit with
#' `subject` and no such term warns if the subjects' levels differ.
#'
#' @section Times:
#' Without `step`, the times must lie on a regular grid, whose skipped periods count as missing.
#' Hours, days, weeks and months are recognised. Dates that keep to some days of the week, such as
#' Monday and Thursday, are a daily series, and `n_ahead` forecasts onto those days.
#'
#' With `step`, each row belongs to the period that holds it. Weeks start on Monday, and under
#' `"weekday"` Monday follows Friday. The periods of a number or a duration start at the first time
#' if the times are whole, and otherwise at multiples of it; they move if that would split rows that
#' scatter about a schedule. Rows in one period are replicates: they share its \eqn{w_t}, and if any
#' period has several, every row has a measurement error with standard deviation `sigma_replicate`.
#'
#' @section Methods:
#' `"ml"` maximises the exact likelihood, in the same way as [censored_gp()].
#'
#' `"imputation"` is the algorithm of Park, Genton and Ghosh: draw the censored values by Gibbs
#' sampling, fit the completed series, and repeat. It follows [set.seed()]. By default it runs until
#' the later half of its iterates has settled (split R-hat below 1.05, effective size above 100),
#' and averages them; it warns if that is over 0.75 standard errors from the maximum.
#' `stopping = "paper"` stops at the first small change and keeps that iterate,
#' which is often well short of the maximum. `autoplot(fit, "trace")` shows the iterates.
#'
#' Under both methods, the log-likelihood and standard errors are those of the censored data, so
#' they count the information that censoring loses.
#'
#' @section Intervals for the mean:
#' Estimating a mean or trend takes up some of a series' slow variation, so the standard errors of
#' maximum likelihood are too small when it is short and persistent, or the subjects are few.
#' `tidy()`, `anova()`, emmeans and the mean's bands therefore use those of the restricted
#' likelihood, with Satterthwaite's degrees of freedom. `vcov()` stays that of maximum likelihood,
#' as in `arima()`. Where rows are censored, tests and intervals come from the likelihood ratio, as
#' [profile_contrasts()] describes. So a site with no detected value gets a bound and a p-value.
#'
#' @inheritParams censored_gp
#' @param data A data frame, or a `ts` or `zoo` object. Those give their times the column `time`;
#'   if they have one unnamed series, it is the first variable in the response.
#' @param time `NULL` if the rows are consecutive periods, or the column of times, as a bare name or
#'   a string.
#' @param subject `NULL`, or the column that tells apart independent series with the same
#'   parameters.
#' @param order Whole numbers: `c(p, q)`, or `c(p, d, q)` with `d` differences.
#' @param method `"ml"` or `"imputation"`.
#' @param stopping `"converged"` or `"paper"`: when the imputation method stops.
#' @param tolerance A positive number: the squared relative change at which the paper's rule stops.
#' @param max_iterations A whole number: the most iterations of the imputation method.
#' @param start `NULL`, or a named numeric vector of `ar`, `ma`, `sar` and `sma` coefficients: one
#'   more place for the search to start. Those left out are zero.
#' @param seasonal `NULL`, or a list of the seasonal `order`, in the form of `order`, and the
#'   `period`: the number of steps in a cycle. The order alone will do for a `ts`, or where the
#'   cycle is a year of months, quarters or weeks, a week of days, or a day of hours.
#' @param step `NULL`, or the length of a period: a number in the unit of the times, a `difftime`, a
#'   lubridate duration, or one of `"hour"`, `"day"`, `"weekday"`, `"week"`, `"month"`, `"quarter"`
#'   and `"year"`. A word may have a count, as in `"2 weeks"` or `"15 min"`.
#' @param missing_covariates `"error"`, or `"missing"` to treat a row that lacks a covariate as one
#'   that lacks its response. `glance()` counts those rows.
#' @param knots `NULL`, or a named list: the knots of any [smooths], as in [mgcv::gam()].
#' @return A fit of class `limen_arma`. See [predict.limen_arma()], [curve_draws()],
#'   [autoplot.limen_arma()], [ljung_box()], [select_arma()] and [fit-methods]. Its `residuals()`
#'   are the innovations over their standard deviations, and `NA` in the rows that set the levels.
#' @references Park, J. W., Genton, M. G. and Ghosh, S. K. (2007). Censored time series analysis
#'   with autoregressive moving average models. *Canadian Journal of Statistics*, 35, 151-168.
#' @examples
#' lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), left = 578))
#' fit <- censored_arma(level ~ 1, lake, time = year, order = c(1, 1))
#' fit
#' predict(fit, n_ahead = 3)
#' autoplot(fit, n_ahead = 10)
#'
#' # The airline model, had counts up to 130 not been reported.
#' airline <- censored_arma(
#'   log(censored(passengers, left = 130)) ~ 1,
#'   AirPassengers,
#'   order = c(0, 1, 1),
#'   seasonal = list(order = c(0, 1, 1), period = 12)
#' )
#' predict(airline, n_ahead = 3, transform = exp, above = 450)
#' @export
censored_arma <- function(
  formula,
  data,
  time = NULL,
  subject = NULL,
  order = c(1, 0),
  method = c("ml", "imputation"),
  fixed = NULL,
  ...,
  stopping = c("converged", "paper"),
  tolerance = 0.001,
  max_iterations = 6400,
  start = NULL,
  seasonal = NULL,
  step = NULL,
  missing_covariates = c("error", "missing"),
  knots = NULL
) {
  check_no_dots(...)
  series <- series_data(data, formula, rlang::enquo(time), rlang::enquo(subject))
  data <- series$data
  arguments <- list(
    time = series$time,
    subject = column_name(rlang::enquo(subject), data, "subject"),
    order = check_order(order),
    method = check_choice(method, c("ml", "imputation")),
    fixed = fixed,
    stopping = check_choice(stopping, c("converged", "paper")),
    tolerance = check_number(tolerance, positive = TRUE),
    max_iterations = check_count(max_iterations),
    start = start,
    seasonal = check_seasonal(seasonal),
    step = if (is_duration(step)) as_difftime(step) else step,
    missing_covariates = check_choice(missing_covariates, c("error", "missing"))
  )
  arguments$knots <- knots
  frame <- model_frame(
    formula,
    data,
    arguments$time,
    arguments$subject,
    missing_covariates = arguments$missing_covariates,
    takes_smooths = TRUE,
    knots = knots
  )
  model <- read_arma_model(frame, arguments)
  frame <- without_intercept(frame, model$centre)
  random <- read_random_terms(frame, data)
  own <- c(arma_links(model), random_links(random), smooth_links(frame))
  parameters <- parameter_names(frame, names(own))
  fixed <- check_fixed(fixed, parameters, positive = names(own)[own == "log"])

  unbounded <- find_unbounded(frame, names(fixed))
  working <- without_rows(frame, unbounded$rows)
  fixed <- c(fixed, unbounded$dropped)
  rows <- arma_rows(working, model)
  input <- arma_input(list(frame = working, model = model, random = random), fixed, rows)
  input$fixed <- unname(fixed[names(own)])
  check_estimable(working, input, parameters, fixed)
  if (is_integrated(model)) {
    model$n_levels <- check_differences(input, rows, length(parameters) - length(fixed))
  }
  check_fixed_roots(fixed, model)
  check_spans_cycle(model, fixed)
  check_fixed_correlations(fixed, random)
  input$start <- read_start(start, model)
  check_arma_size(input)

  result <- fit_arma(input, arguments, c(colnames(input$design), names(own)))
  fit <- rlang::exec(
    new_fit,
    class = "limen_arma",
    fitter = "censored_arma",
    arguments = arguments,
    data = data,
    links = c(rep("identity", ncol(frame$design)), own),
    engine = "markov",
    model = model,
    random = random,
    trace = result$trace,
    n_averaged = result$n_averaged,
    !!!read_core_fit(result$fit, working, parameters, fixed)
  )
  fit <- with_restricted_errors(fit, result$restricted)
  check_subject_levels(fit)
  with_smooths(with_unbounded(fit, frame, unbounded))
}

# A fit's `model`: its orders, its `grid` of periods, whether any period `is_replicated`, and for an
# integrated model the `centre` of its responses.
read_arma_model <- function(frame, arguments, call = caller_env()) {
  if (!is.null(arguments$step) && is.null(arguments$time)) {
    stop_limen("{.arg step} needs {.arg time}.", call = call)
  }
  grid <- read_periods(frame$time, frame$subject, call, arguments$step, replicates = TRUE)
  model <- read_orders(arguments$order, arguments$seasonal, grid, frame$time, call)
  model$grid <- grid
  model$is_replicated <- !is.null(grid$bins) &&
    any(shares_period(grid$period[frame$present], frame$subject$code[frame$present]))
  model$centre <- if (is_integrated(model)) response_centre(frame)
  model
}

# The link of each parameter of the covariance, by name.
arma_links <- function(model) {
  # A lone coefficient lies in (-1, 1); those of a longer polynomial need not.
  link <- function(names) {
    stats::setNames(rep(if (length(names) == 1) "atanh" else "identity", length(names)), names)
  }
  c(
    unlist(lapply(unname(polynomial_names(model)), link)),
    sigma = "log",
    sigma_replicate = if (model$is_replicated) "log"
  )
}

# Seasonal and integrated models step through every period, whether or not it has a row.
most_stepped_periods <- 1e7

check_arma_size <- function(input, call = caller_env()) {
  series <- input$terms[[1]]
  size <- longest_lag(series)
  is_plain <- series$order[[2]] == 0 && all(series$seasonal == 0)
  if (!is_plain && max(series$period, 0) > most_stepped_periods) {
    stop_limen(
      c("The series spans over ten million periods.", i = "Lengthen {.arg step}."),
      "size",
      call = call
    )
  }
  per_censored <- 200 + if (is_plain) size^2 else 4 * size + size^2 / 12
  n_censored <- sum(input$lower < input$upper)
  bytes <- 8 * (length(input$lower) * (30 + 4 * size) + n_censored * per_censored)
  check_memory(bytes * min(thread_count(), 4), "Lower `order`, or fit a shorter stretch.", call)
}

fit_arma <- function(input, arguments, names, call = caller_env()) {
  if (arguments$method == "ml") {
    return(call_core(\(x) .Call(wrap__arma_fit, x), input, "Fitting the ARMA model", call))
  }
  input <- c(input, arguments[c("stopping", "tolerance", "max_iterations")], seed = draw_seed())
  routine <- \(x) .Call(wrap__arma_fit_by_imputation, x)
  result <- call_core(routine, input, "Fitting by imputation", call)
  colnames(result$trace) <- names
  result
}

# Some `rows` in the core's order: by series, then by period.
arma_rows <- function(frame, model, rows = which(frame$present)) {
  if (!isTRUE(model$is_replicated)) {
    return(rows[order(frame$subject$code[rows], model$grid$period[rows])])
  }
  frame$present <- seq_along(frame$present) %in% rows
  sorted_rows(frame, list(frame$subject$code, model$grid$period))
}

# The core's input for some `rows` and any `targets`, with the `known` coefficients taken away.
# Targets that are `measured` have the error of any replicates.
arma_input <- function(
  fit,
  known,
  rows = arma_rows(fit$frame, fit$model),
  targets = NULL,
  measured = FALSE
) {
  series <- list(
    kind = "arma",
    level = c(fit$frame$subject$code[rows], targets$points$series),
    period = c(fit$model$grid$period[rows], targets$points$period)
  )
  has_noise <- seq_along(series$period) <= length(rows) | measured
  terms <- c(
    list(c(series, arma_orders(fit$model))),
    if (isTRUE(fit$model$is_replicated)) {
      list(noise_term(ifelse(has_noise, 1, NA), arma_noise_start))
    },
    random_input(fit$random, rows, targets$random),
    smooth_input(fit$frame, rows, known, length(targets$points$period), targets$parts$basis)
  )
  c(latent_input(fit$frame, rows, known), list(terms = terms))
}

# The share of the response's spread at which the search for the replicates' error starts.
arma_noise_start <- 0.2

# As in `arima()`, the rows that set an integrated series' levels do not count towards BIC.
#' @export
logLik.limen_arma <- function(object, ...) {
  value <- NextMethod()
  attr(value, "nobs") <- attr(value, "nobs") - as.integer(object$model$n_levels %||% 0)
  value
}

#' @export
describe_model.limen_arma <- function(fit) { # nolint: object_name_linter.
  frame <- fit$frame
  method <- if (is.null(fit$trace)) {
    "maximum likelihood"
  } else if (fit$arguments$stopping == "paper") {
    paste("imputation, stopped by the paper's rule after", nrow(fit$trace) - 1, "iterations")
  } else {
    paste("imputation, averaging the last", fit$n_averaged, "of", nrow(fit$trace) - 1, "iterations")
  }
  list(
    title = paste("Censored", describe_orders(fit$model)),
    details = c(
      Time = describe_periods(fit$model$grid, frame$time),
      Series = if (!is.null(frame$subject$name)) {
        paste0(n_units(frame$subject), " (", frame$subject$name, ")")
      },
      Replicates = if (isTRUE(fit$model$is_replicated)) describe_replicates(fit),
      describe_groupings(fit$random, frame$present),
      Method = method
    )
  )
}

describe_replicates <- function(fit) {
  rows <- fit$frame$present
  places <- vctrs::data_frame(code = fit$frame$subject$code, period = fit$model$grid$period)
  counts <- vctrs::vec_count(places[rows, ])$count
  sprintf("in %d of the %d periods with a response", sum(counts > 1), length(counts))
}

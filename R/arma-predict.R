#' Forecast a censored ARMA series
#'
#' Predicts the uncensored response. Intervals allow for the censored values, so they are wider,
#' and skewed, after a censored run. Like those of [stats::arima()], they take the parameters as
#' known unless `parameters = "estimated"`. Ask for that when the chance of passing a limit rests on
#' a short series or on a trend. The paths from [curve_draws()] always allow for the estimation.
#'
#' * With `n_ahead`, it forecasts that many periods past the end of each series.
#' * With `newdata`, it predicts those rows given all the data. Their times may lie inside the
#'   series, which gives the posterior of a censored or missing value. Rows without a time column
#'   are the next periods, in order.
#' * With neither, it predicts each fitted row from the periods before it, and from the estimates of
#'   any random effects. `fitted()` gives these. They are `NA` in the rows that set an integrated
#'   series' levels, and approximate until each such row that is censored has an exact successor.
#'
#' @inheritSection prediction-units Your own units
#' @inheritParams prediction-units
#' @param object A fit from [censored_arma()].
#' @param newdata `NULL`, or a data frame, `ts` or `zoo` object with any regressors and the subject
#'   column. With random terms, a subject may be new.
#' @param n_ahead `NULL`, or a whole number of periods.
#' @param level A number between 0 and 1: the probability inside the interval.
#' @param ... Must be empty.
#' @param type A string:
#'   * `"response"`: a measurement.
#'   * `"subject"`: the series itself, without the error of any replicates.
#'   * `"mean"`: the formula's mean, such as a trend, with Wald's t interval.
#' @param parameters `"known"`, or `"estimated"` to average the prediction over the uncertainty of
#'   the estimates. That needs `newdata` or `n_ahead`.
#' @return A tibble with `.fitted`, `.sd`, `.lower` and `.upper`. Forecasts from a fit without a
#'   time column are numbered in `.period`, which `newdata` may give too.
#'   The attribute `sampler` is as in [predict.limen_gp()].
#' @examples
#' lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), right = 579.5))
#' fit <- censored_arma(level ~ year, lake, time = year)
#' predict(fit, n_ahead = 2, below = 578)
#' predict(fit, data.frame(year = 1970:1974))
#' @export
predict.limen_arma <- function(
  object,
  newdata = NULL,
  n_ahead = NULL,
  level = 0.95,
  ...,
  type = c("response", "subject", "mean"),
  transform = NULL,
  below = NULL,
  above = NULL,
  parameters = c("known", "estimated"),
  given = NULL
) {
  fit <- with_given(as_solved(check_fit(object)), given)
  check_no_dots(...)
  check_level(level)
  type <- check_arma_type(type, fit)
  units <- prediction_units(transform, below, above, fit$frame)
  is_estimated <- asks_for_estimation(parameters)
  is_one_step <- is.null(newdata) && is.null(n_ahead) && type != "mean"
  if (is_one_step && is_estimated) {
    stop_limen("{.code parameters = \"estimated\"} needs {.arg newdata} or {.arg n_ahead}.")
  }
  targets <- if (!is_one_step) requested_targets(fit, newdata, n_ahead, type)
  if (type != "mean") {
    inform_unused_responses(fit, newdata, given)
  }
  call <- current_env()
  predict <- \(fit, ...) predict_arma(fit, targets, level, type, units, ..., call = call)
  result <- predict(fit, is_estimated)
  if (!wants_share(units, type)) {
    return(result)
  }
  with_share_interval(result, fit, level, \(known) predict(known, FALSE)$.probability)
}

# Without `targets`, each fitted row is predicted from those before it.
predict_arma <- function(fit, targets, level, type, units, is_estimated, call) {
  if (is.null(targets)) {
    return(predict_one_step(fit, level, type, units, call))
  }
  answer <- if (type == "mean") {
    arma_mean_bands(fit, targets, level, units)
  } else {
    arma_bands(fit, targets, level, type, units, is_estimated, call)
  }
  with_sampler(add_columns(targets$data, at_every_row(answer$bands, targets)), answer$sampler)
}

check_arma_type <- function(type, fit, call = caller_env()) {
  type <- check_choice(type %||% "response", c("response", "subject", "mean"), "type", call)
  if (type == "mean" && is_integrated(fit$model)) {
    stop_limen("An integrated series has no mean; use {.code type = \"subject\"}.", call = call)
  }
  type
}

at_every_row <- function(bands, targets) lapply(bands, scatter, targets$rows, nrow(targets$data))

# `units` for some of the `size` rows of a result.
units_at_rows <- function(units, rows, size) {
  for (name in c("below", "above")) {
    if (!is.null(units[[name]])) {
      units[[name]] <- recycle_to(units[[name]], size, name, units$call)[rows]
    }
  }
  units
}

# Beyond this many censored rows, predictions use only the rows near their targets.
most_redrawn_rows <- 600

# The rows that the targets depend on, if over `most` are censored; otherwise all. A random effect
# depends on every row that has it.
relevant_rows <- function(fit, targets, most = most_redrawn_rows, call = caller_env()) {
  rows <- arma_rows(fit$frame, fit$model)
  if (sum(is_censored_row(fit$frame)) <= most || length(fit$random) > 0) {
    return(rows)
  }
  input <- c(
    arma_input(fit, fit$coefficients, rows, targets),
    list(parameters = fit$coefficients[covariance_names(fit)])
  )
  kept <- call_core(\(x) .Call(wrap__arma_window, x), input, "Predicting", call)$rows
  if (length(kept) > 0) rows[kept] else rows
}

query_arma <- function(
  fit,
  targets,
  request,
  known = fit$coefficients,
  rows = arma_rows(fit$frame, fit$model),
  call = caller_env()
) {
  request$parameters <- request$parameters %||% t(fit$coefficients[covariance_names(fit)])
  input <- c(arma_input(fit, known, rows, targets), request)
  query_core(\(x) .Call(wrap__arma_query, x), input, targets$parts, known, "Predicting", call)
}

# The `bands` at the targets' `rows`, in `units`, and the `sampler`.
arma_bands <- function(
  fit,
  targets,
  level,
  type = "subject",
  units = NULL,
  is_estimated = FALSE,
  call = caller_env()
) {
  request <- list(
    want = "bands",
    level = level,
    seed = constant_seed,
    measured = type == "response",
    scores = units$scores
  )
  answer <- if (is_estimated) {
    m <- affordable_parameters(sum(is_censored_row(fit$frame)), most_band_parameters)
    request$parameters <- with_constant_seed(plausible_arma_parameters(fit, m, call))
    query_arma(fit, targets, request, fixed_values(fit), call = call)
  } else {
    query_arma(fit, targets, request, rows = relevant_rows(fit, targets, call = call), call = call)
  }
  units <- units_at_rows(units, targets$rows, nrow(targets$data))
  list(bands = in_user_units(answer$bands, units, answer$quantiles), sampler = answer$sampler)
}

arma_mean_bands <- function(fit, targets, level, units) {
  found <- estimate_contrasts(fit$inference, targets$parts$design)
  fitted <- found$estimate + targets$parts$offset
  sd <- found$se
  df <- found$df
  reach <- sd * stats::qt((1 + level) / 2, df)
  bands <- list(.fitted = fitted, .sd = sd, .lower = fitted - reach, .upper = fitted + reach)
  units <- units_at_rows(units, targets$rows, nrow(targets$data))
  list(bands = in_user_units(bands, units, df = df), sampler = list(method = "none"))
}

predict_one_step <- function(fit, level, type, units, call = caller_env()) {
  frame <- fit$frame
  rows <- arma_rows(frame, fit$model, arma_fitted_targets(fit)$rows)
  if (length(fit$random) > 0) {
    effects <- arma_bands(fit, effect_only_targets(fit, rows), level, call = call)$bands$.fitted
    frame$offset[rows] <- frame$offset[rows] + effects
    fit$frame <- frame
  }
  settings <- list(
    parameters = fit$coefficients[covariance_names(fit)],
    level = level,
    measured = type == "response",
    scores = units$scores
  )
  input <- c(arma_input(fit, fit$coefficients, rows), settings)
  bands <- call_core(\(x) .Call(wrap__arma_one_step, x), input, "Predicting", call)$bands
  bands <- lapply(bands, \(x) replace(x, is.nan(x), NA))

  # Replicates share the prediction of their period's first row.
  places <- vctrs::data_frame(series = input$series, period = input$period)
  first <- vctrs::vec_match(places, places)
  offset <- absorb_coefficients(frame, fit$coefficients)$offset[rows]
  quantiles <- if (!is.null(units$scores)) {
    matrix(bands$quantiles, nrow = length(rows), byrow = TRUE)[first, , drop = FALSE] + offset
  }
  bands <- shift_bands(lapply(bands, `[`, first), offset)
  bands <- in_user_units(bands, units_at_rows(units, rows, nrow(fit$data)), quantiles)
  add_columns(fit$data, lapply(bands, scatter, rows, nrow(fit$data)))
}

#' @export
predict_effects.limen_arma <- function(fit, targets, n) { # nolint: object_name_linter.
  request <- list(want = "bands", level = 0.95, seed = constant_seed)
  query_arma(fit, without_series(fit, targets, n), request, fixed_values(fit))$bands
}

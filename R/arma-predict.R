#' Forecast a censored ARMA series
#'
#' Predicts the uncensored response. Intervals allow for the censored values, so they are wider,
#' and skewed, after a censored run. They also allow for the estimation of the parameters, which
#' those of [stats::arima()] do not. That matters most in a short series, and under a trend.
#'
#' * With `n_ahead`, it forecasts that many periods past the end of each series.
#' * With `newdata`, it predicts those rows given all the data. Their times may lie inside the
#'   series, which gives the posterior of a censored or missing value. Rows without a time column
#'   are the next periods, in order.
#' * With neither, it predicts each fitted row from the periods before it, at the estimates of the
#'   parameters and of any random effects. `fitted()` gives these, and the residuals rest on them.
#'   They are `NA` in the rows that set an integrated series' levels, and approximate until each
#'   such row that is censored has an exact successor.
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
#' @param parameters A string, for `newdata` or `n_ahead`. `"estimated"` averages the prediction
#'   over up to 64 values from the parameters' posterior, the same on every call; a long series gets
#'   fewer. `"known"` takes the parameters to be their estimates.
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
  parameters = c("estimated", "known"),
  given = NULL
) {
  fit <- with_given(as_solved(check_fit(object)), given)
  check_no_dots(...)
  check_level(level)
  type <- check_arma_type(type, fit)
  units <- prediction_units(transform, below, above, fit$frame)
  is_estimated <- allows_for_estimation(fit, parameters)
  is_one_step <- is.null(newdata) && is.null(n_ahead) && type != "mean"
  if (is_one_step && identical(parameters, "estimated")) {
    stop_limen("{.code parameters = \"estimated\"} needs {.arg newdata} or {.arg n_ahead}.")
  }
  targets <- if (!is_one_step) requested_targets(fit, newdata, n_ahead, type)
  if (type != "mean") {
    inform_unused_responses(fit, newdata, given)
  }
  call <- current_env()
  predict <- \(fit, ...) predict_arma(fit, targets, level, type, units, ..., call = call)
  predict_with_share(fit, predict, is_estimated, units, type, level)
}

# Without `targets`, each fitted row is predicted from those before it.
predict_arma <- function(fit, targets, level, type, units, is_estimated, call) {
  if (is.null(targets)) {
    return(predict_one_step(fit, level, type, units, call))
  }
  answer <- if (type == "mean") {
    c(mean_bands(fit, targets$parts, level), list(sampler = list(method = "none")))
  } else {
    arma_bands(fit, targets, level, type, units$scores, is_estimated, call)
  }
  prediction_table(answer, targets, units)
}

check_arma_type <- function(type, fit, call = caller_env()) {
  type <- check_choice(type %||% "response", c("response", "subject", "mean"), "type", call)
  if (type == "mean" && is_integrated(fit$model)) {
    stop_limen("An integrated series has no mean; use {.code type = \"subject\"}.", call = call)
  }
  type
}

# Beyond this many censored rows, predictions use only the rows near their targets.
most_redrawn_rows <- 600

# The rows that the targets depend on, if over `most` are censored; otherwise all. A random effect
# depends on every row that has it.
relevant_rows <- function(fit, targets, most = most_redrawn_rows, call = caller_env()) {
  rows <- arma_rows(fit$frame, fit$model)
  if (sum(is_censored_row(fit$frame)) <= most || length(fit$random) > 0 || has_smooths(fit)) {
    return(rows)
  }
  input <- c(
    arma_input(fit, fit$coefficients, rows, targets),
    list(parameters = fit$coefficients[covariance_names(fit)])
  )
  kept <- call_core(\(x) .Call(wrap__arma_window, x), input, "Predicting", call)$rows
  if (length(kept) > 0) rows[kept] else rows
}

# The core integrates out the mean's coefficients that are not `known`, under each row of `draws`.
query_arma <- function(
  fit,
  targets,
  request,
  known = fit$coefficients,
  draws = t(known),
  rows = arma_rows(fit$frame, fit$model),
  call = caller_env()
) {
  request$parameters <- draws[, covariance_names(fit), drop = FALSE]
  input <- c(arma_input(fit, known, rows, targets, isTRUE(request$measured)), request)
  query_core(\(x) .Call(wrap__arma_query, x), input, targets$parts, known, "Predicting", call)
}

# The `bands` at the targets' `rows`, their `quantiles` at any `scores`, and the `sampler`.
arma_bands <- function(
  fit,
  targets,
  level,
  type = "subject",
  scores = NULL,
  is_estimated = FALSE,
  call = caller_env()
) {
  rows <- relevant_rows(fit, targets, call = call)
  query <- function(known, scores, ...) {
    request <- list(want = "bands", level = level, seed = constant_seed, scores = scores)
    request$measured <- type == "response"
    query_arma(fit, targets, request, known, ..., rows = rows, call = call)
  }
  if (!is_estimated || length(targets$points$period) == 0) {
    return(query(fit$coefficients, scores))
  }
  share <- sampler_share(fit, rows)
  if (length(rows) == stats::nobs(fit)) {
    # So many rows as to afford no pair leave little doubt of the covariance, unless it has levels.
    m <- affordable_draws(share, fewest = if (length(fit$random) > 0 || has_smooths(fit)) 2 else 1)
    return(query(fixed_values(fit), scores, parameter_draws(fit, m)))
  }
  # A window says little of the mean, so its coefficients are drawn too. Each draw then takes a
  # whole query, with about eight times the completions.
  mix_bands(parameter_draws(fit, affordable_draws(8 * share, 16)), query, level, scores, call)
}

predict_one_step <- function(fit, level, type, units, call = caller_env()) {
  fit <- with_smooth_coefficients(fit)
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
  places <- vctrs::new_data_frame(input$terms[[1]][c("level", "period")])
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
  targets <- without_series(fit, targets, n)
  query_arma(fit, targets, request, fixed_values(fit), t(fit$coefficients))$bands
}

#' Predictions and residuals of a state-space fit
#'
#' `predict()` gives the state, or the response that it implies, at the fitted trials, in their
#' gaps or after them. Without random terms it is exact, given the parameters. With them, see
#' "Random terms" in [censored_ssm()]. [curve_draws()] gives joint paths, and draws the parameters
#' too.
#'
#' `residuals()` are quantile residuals of each response given the subject's earlier trials. Under
#' the model they are independent and standard normal. A censored response is first drawn from its
#' interval, in the same way on every call; a missing one gives `NA`.
#'
#' @inheritParams prediction-units
#' @inheritSection prediction-units Your own units
#' @param object A fit from [censored_ssm()].
#' @param newdata `NULL` for the fitted rows, or a data frame with the time and subject columns and,
#'   unless `type` is `"state"`, the covariates. For a fit without `time`, its rows are each
#'   subject's next trials. A new subject, or a new level of a random term, has the distribution
#'   from before any data. Responses in `newdata` are not used: pass such rows as `given`.
#' @param type A string: what to predict.
#'   * `"signal"`, or `"subject"`: the response without its noise, on the response's own scale. That
#'     is its mean given the state and any random effects, or for the log-normal family its median.
#'     The bounds are the shortest on the scale of the link, carried over. [fitted()] gives this.
#'   * `"state"`: the state, with highest-density bounds. It leaves out the random effects.
#'   * `"response"`: a further response at that trial, noise included, with equal-tailed bounds.
#'   * `"mean"`: the signal where the state and the random effects are zero, with the uncertainty of
#'     the coefficients. It needs only the covariates.
#' @param level A number between 0 and 0.99999: the coverage of the bounds.
#' @param states `"smoothed"` to use all of a subject's trials, or `"filtered"` to use those up to
#'   each.
#' @param n_ahead `NULL`, or a whole number of trials to forecast for each subject, in the place of
#'   `newdata`. Covariates that never change within a subject are carried on.
#' @param ... Must be empty.
#' @param parameters `"known"`, or `"estimated"` to average the prediction over 64 values from the
#'   normal approximation to the estimates. Its bounds are then equal-tailed. Ask for that when the
#'   chance of passing a limit rests on a short series or on a trend.
#' @return `predict()` gives the data as a tibble, with the mean `.fitted`, the standard deviation
#'   `.sd`, `.lower` and `.upper`. `residuals()` gives a number for each fitted row.
#' @examples
#' model <- state_space(transition = 0.9, state_sd = 0.4, intercept = 2, sigma = 0.5)
#' trials <- simulate(model, n = 300, left = 1.5, seed = 1)
#' fit <- censored_ssm(response ~ 1, trials, time = time)
#' predict(fit, type = "state", states = "filtered")
#' predict(fit, n_ahead = 3, type = "response", above = 3)
#' qqnorm(residuals(fit))
#' @export
predict.limen_ssm <- function(
  object,
  newdata = NULL,
  type = c("signal", "state", "response", "subject", "mean"),
  level = 0.95,
  states = c("smoothed", "filtered"),
  n_ahead = NULL,
  ...,
  transform = NULL,
  below = NULL,
  above = NULL,
  parameters = c("known", "estimated"),
  given = NULL
) {
  object <- with_given(as_solved(check_fit(object)), given)
  check_no_dots(...)
  # The released choices, passed on whole, still select the first.
  type <- check_ssm_type(if (!identical(type, ssm_types[1:3])) type)
  smooth <- check_choice(states, c("smoothed", "filtered")) == "smoothed"
  level <- filter_settings("exact", level, smooth = smooth)$level
  units <- prediction_units(transform, below, above, object$frame)
  is_estimated <- asks_for_estimation(parameters)
  if (type != "mean") {
    inform_unused_responses(object, newdata, given)
  }
  newdata <- rows_to_predict(object, newdata, n_ahead)
  call <- current_env()
  predict <- \(fit, ...) ssm_bands(fit, newdata, type, level, smooth, units, ..., call = call)
  result <- add_columns(newdata %||% object$data, predict(object, is_estimated))
  if (!wants_share(units, type)) {
    return(result)
  }
  with_share_interval(result, object, level, \(known) predict(known)$.probability)
}

# The columns of a prediction for `newdata`, or for the fitted rows.
ssm_bands <- function(
  fit,
  newdata,
  type,
  level,
  smooth,
  units,
  is_estimated = FALSE,
  call = caller_env()
) {
  if (type == "mean") {
    return(mean_bands(fit, ssm_mean_rows(fit, newdata, call), level, units))
  }
  if (identical(nrow(newdata), 0L)) {
    return(in_user_units(band_columns(matrix(0, 0, 4)), units))
  }
  targets <- ssm_targets(fit, newdata, type, call)
  if (is_estimated) {
    return(averaged_ssm_bands(fit, targets, level, smooth, units, call))
  }
  held <- if (!smooth) shared_effects(fit, call)
  input <- ssm_query(fit, targets, held = held, call = call)
  answer <- summarise_aims(input, smooth, level, units$scores, call)
  in_user_units(band_columns(answer$estimates), units, answer$quantiles)
}

summarise_aims <- function(input, smooth, level, scores, call) {
  for_aims <- (200 + 32 * length(scores)) * length(input$aims$row)
  check_memory(query_bytes(input, call) + for_aims, "Ask for fewer rows at a time.", call)
  input <- c(input, list(smooth = smooth, level = level, scores = as.double(scores)))
  answer <- call_core(\(x) .Call(wrap__ssm_predict, x), input, "Predicting", call)
  if (!answer$converged) {
    warn_limen("Expectation propagation did not converge, so the result may be off.", "convergence")
  }
  answer
}

query_bytes <- function(input, call) {
  width <- sum(vapply(input$terms, \(term) ncol(term$design), double(1)))
  at_once <- longest_series(input$trials) * subjects_at_once(input$trials, call)
  (250 + 60 * width) * input$trials$size + 500 * at_once
}

band_columns <- function(estimates) {
  names <- c(".fitted", ".sd", ".lower", ".upper")
  lapply(stats::setNames(seq_along(names), names), \(j) nan_to_missing(estimates[, j]))
}

# The mean's link has a t distribution, which a positive family carries through `exp()`.
mean_bands <- function(fit, part, level, units) {
  link <- linear_predictor(part, fit$coefficients)
  found <- estimate_contrasts(fit$inference, part$design)
  error <- found$se
  df <- found$df
  reach <- error * stats::qt((1 + level) / 2, df)
  bands <- list(.fitted = link, .sd = error, .lower = link - reach, .upper = link + reach)
  if (!has_log_link(fit)) {
    return(in_user_units(bands, units, df = df))
  }
  if (!is.null(units$transform)) {
    transform <- units$transform
    units$transform <- function(x) transform(exp(x))
    return(in_user_units(bands, units, df = df))
  }
  quantiles <- if (!is.null(units$scores)) exp(t_quantiles(bands, df))
  bands <- replace(lapply(bands, exp), ".sd", list(exp(link) * error))
  in_user_units(bands, units, quantiles)
}

#' @export
find_residuals.limen_ssm <- function(fit, is_normalized, call) { # nolint: object_name_linter.
  input <- ssm_query(fit, no_targets(fit$frame), held = shared_effects(fit, call), call = call)
  routine <- if (length(input$terms) == 0) {
    \(x) .Call(wrap__ssm_residuals, x)
  } else {
    \(x) .Call(wrap__ssm_effect_residuals, x)
  }
  list(residuals = nan_to_missing(call_core(routine, input, "Computing residuals", call)$values))
}

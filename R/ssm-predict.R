#' Predictions and residuals of a state-space fit
#'
#' `predict()` gives the state, or the response that it implies, at the fitted trials, in their
#' gaps or after them. `.fitted` is at the estimates, and `.sd` and the bounds allow for their
#' uncertainty. Without random terms it is exact, given the parameters. With them, see "Random
#' terms" in [censored_ssm()]. [curve_draws()] gives joint paths.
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
#'     [fitted()] gives this.
#'   * `"state"`: the state. It leaves out the random effects.
#'   * `"response"`: a further response at that trial, noise included.
#'   * `"mean"`: the signal where the state and the random effects are zero, with the uncertainty of
#'     the coefficients. It needs only the covariates.
#' @param level A number between 0 and 0.99999: the coverage of the bounds.
#' @param states `"smoothed"` to use all of a subject's trials, or `"filtered"` to use those up to
#'   each.
#' @param n_ahead `NULL`, or a whole number of trials to forecast for each subject, in the place of
#'   `newdata`. Covariates that never change within a subject are carried on.
#' @param ... Must be empty.
#' @param parameters A string. `"estimated"` averages over up to 64 values from the normal
#'   approximation to the estimates, the same on every call; a long series gets fewer. The bounds
#'   are equal-tailed. `"known"` takes the parameters to be their estimates. Then, as when all are
#'   fixed, the bounds of a state or signal are the shortest on the scale of the link.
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
  parameters = c("estimated", "known"),
  given = NULL
) {
  object <- with_given(as_solved(check_fit(object)), given)
  check_no_dots(...)
  type <- check_ssm_type(type)
  smooth <- check_choice(states, c("smoothed", "filtered")) == "smoothed"
  level <- filter_settings("exact", level, smooth = smooth)$level
  units <- prediction_units(transform, below, above, object$frame)
  is_estimated <- allows_for_estimation(object, parameters)
  if (type != "mean") {
    inform_unused_responses(object, newdata, given)
  }
  newdata <- rows_to_predict(object, newdata, n_ahead)
  call <- current_env()
  predict <- function(fit, is_estimated) {
    bands <- ssm_bands(fit, newdata, type, level, smooth, units, is_estimated, call)
    add_columns(newdata %||% object$data, bands)
  }
  predict_with_share(object, predict, is_estimated, units, type, level)
}

# Fitted values have no bands, and so need no draws of the parameters.
#' @export
fitted.limen_ssm <- function(object, ..., parameters = "known") {
  NextMethod(parameters = parameters)
}

# The columns of a prediction for `newdata`, or for the fitted rows.
ssm_bands <- function(fit, newdata, type, level, smooth, units, is_estimated, call) {
  if (type == "mean") {
    return(ssm_mean_bands(fit, ssm_mean_rows(fit, newdata, call), level, units))
  }
  if (identical(nrow(newdata), 0L)) {
    return(in_user_units(band_columns(matrix(0, 0, 4)), units))
  }
  targets <- ssm_targets(fit, newdata, type, call)
  held <- if (!smooth) shared_effects(fit, call)
  under <- function(coefficients, scores) {
    input <- ssm_query(fit, targets, coefficients, held, call)
    answer <- summarise_aims(input, smooth, level, scores, call)
    list(bands = band_columns(answer$estimates), quantiles = answer$quantiles)
  }
  answer <- under(fit$coefficients, if (!is_estimated) units$scores)
  if (is_estimated) {
    fitted <- answer$bands$.fitted
    m <- affordable_draws(pass_share(fit, targets))
    n_quantiles <- m * (6 + length(units$scores)) * length(fitted)
    check_memory(32 * n_quantiles, "Ask for fewer rows at a time.", call)
    answer <- mix_bands(parameter_draws(fit, m), under, level, units$scores, call)
    answer$bands$.fitted <- fitted
  }
  in_user_units(answer$bands, units, answer$quantiles)
}

# The share of the work allowed that one value of the parameters takes: a pass over the trials,
# which random effects repeat, and the quantiles of as many targets. Fewer targets count as no less,
# so that a forecast and a plot of it agree.
pass_share <- function(fit, targets) {
  size <- max(nrow(fit$data), length(targets$row))
  size * (1 + 4 * length(fit$random)) / 2e5 + size / 5e4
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
ssm_mean_bands <- function(fit, part, level, units) {
  link <- mean_bands(fit, part, level)
  bands <- link$bands
  df <- link$df
  if (!has_log_link(fit)) {
    return(in_user_units(bands, units, df = df))
  }
  if (!is.null(units$transform)) {
    transform <- units$transform
    units$transform <- function(x) transform(exp(x))
    return(in_user_units(bands, units, df = df))
  }
  quantiles <- if (!is.null(units$scores)) exp(t_quantiles(bands, df))
  bands <- replace(lapply(bands, exp), ".sd", list(exp(bands$.fitted) * bands$.sd))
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

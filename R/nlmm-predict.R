#' Predictions from a nonlinear mixed model
#'
#' Predicts the curve of a subject in the data, of a new one, or of the population. A label that the
#' fit has not seen is a new subject.
#'
#' A subject's `.fitted` is its mean given its rows, at the estimates. Its band comes from 4,096
#' draws, the same on every call, which allow for the uncertainty of the estimates. The population's
#' curves have approximate t intervals, by the delta method. Where a logged curve is zero, as before
#' a dose, the prediction is `-Inf`.
#'
#' @param object A fit from [censored_nlmm()].
#' @param newdata `NULL` for the fitted rows, or a data frame with the covariates.
#' @param type A string: what to predict. `NULL` is `"subject"` if the rows have subjects, and
#'   otherwise `"mean"`.
#' * `"subject"`: the subject's own curve. Rows with no subject belong to one new subject.
#' * `"mean"`: the mean of the population's curves, on the scale of the formula.
#' * `"typical"`: the curve with no random effects.
#' * `"response"`: the subject's curve plus the noise: a new measurement, before any censoring.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param ... Must be empty.
#' @param doses `NULL`, or a data frame of doses to use in place of the fit's at the rows to
#'   predict, such as another regimen. It is also the doses of any new subject in `given`.
#' @param parameters `"estimated"`, or `"known"` to take the estimates as known in a subject's band.
#' @inheritParams prediction-units
#' @inheritSection prediction-units Your own units
#' @return `newdata` as a tibble, with `.fitted`, `.sd`, `.lower` and `.upper`.
#' @examples
#' trees <- transform(Orange, circumference = censored(circumference, right = 200))
#' fit <- censored_nlmm(
#'   circumference ~ SSlogis(age, top, middle, scale), trees,
#'   list(top ~ (1 | Tree), middle ~ 1, scale ~ 1)
#' )
#' predict(fit, data.frame(age = c(1000, 2000)))
#' predict(fit, data.frame(age = 2000, Tree = 4))
#' @export
predict.limen_nlmm <- function(
  object,
  newdata = NULL,
  type = NULL,
  level = 0.95,
  ...,
  transform = NULL,
  below = NULL,
  above = NULL,
  given = NULL,
  doses = NULL,
  parameters = c("estimated", "known")
) {
  object <- check_fit(object)
  check_no_dots(...)
  check_level(level)
  units <- prediction_units(transform, below, above, object$frame)
  dosed <- with_doses(object, doses)
  fit <- with_given(with_doses(object, doses, keeps_fitted = TRUE), given)
  dosed[c("frame", "data")] <- fit[c("frame", "data")]
  is_estimated <- allows_for_estimation(fit, parameters)
  call <- current_env()
  type <- nlmm_targets(dosed, newdata, type)$type
  if (type %in% c("subject", "response")) {
    inform_unused_responses(fit, newdata, given)
  }
  predict <- function(fit, is_estimated) {
    dosed[c("coefficients", "fixed")] <- fit[c("coefficients", "fixed")]
    nlmm_table(fit, nlmm_targets(dosed, newdata, type, call), level, units, is_estimated, call)
  }
  predict_with_share(fit, predict, is_estimated, units, type, level)
}

#' @export
fitted.limen_nlmm <- function(object, ...) {
  if (...length() > 0) NextMethod() else nlmm_means(object, nlmm_targets(object, NULL, NULL))
}

# The mean of each row of the targets' data, at the estimates.
nlmm_means <- function(fit, targets) {
  scatter(query_nlmm(fit, targets, t(fit$coefficients))$means, targets$rows, nrow(targets$data))
}

# An infinite curve stands at this while its quantiles are carried to the user's units.
endless <- 1e300

nlmm_table <- function(fit, targets, level, units, is_estimated, call) {
  answer <- if (targets$type %in% c("mean", "typical")) {
    population_bands(fit, targets, level, units$scores, call)
  } else {
    subject_bands(fit, targets, level, units$scores, is_estimated, call)
  }
  within <- \(x) pmin(pmax(x, -endless), endless)
  answer$bands <- lapply(answer$bands, within)
  answer$quantiles <- if (!is.null(units$scores)) within(answer$quantiles)
  table <- prediction_table(answer, targets, units)
  own <- intersect(c(".fitted", ".mean", ".sd", ".lower", ".upper"), names(table))
  table[own] <- lapply(table[own], \(x) {
    replace(x, which(abs(x) > endless / 2), x[which(abs(x) > endless / 2)] * Inf)
  })
  table
}

population_bands <- function(fit, targets, level, scores, call) {
  means_at <- \(values) query_nlmm(fit, targets, values, call = call)$means
  found <- delta_errors(fit, means_at)
  calibration <- calibrate_contrasts(
    fit$inference$degrees,
    found$slopes[, mean_names(fit), drop = FALSE]
  )
  bands <- t_bands(found$estimate, found$se / sqrt(calibration$shrinkage), calibration$df, level)
  list(
    bands = bands,
    df = calibration$df,
    quantiles = if (!is.null(scores)) t_quantiles(bands, calibration$df)
  )
}

n_subject_draws <- 4096

# How many values of the parameters a result is spread over. Each integrates every subject again.
n_nlmm_parameters <- function(fit, most) {
  if (length(fit$random) == 0) most else affordable_draws(stats::nobs(fit) / 1e5, most)
}

subject_bands <- function(fit, targets, level, scores, is_estimated, call) {
  values <- t(fit$coefficients)
  fitted <- drop(query_nlmm(fit, targets, values, call = call)$means)
  if (is_estimated) {
    values <- parameter_draws(fit, n_nlmm_parameters(fit, most_band_parameters))
  }
  chances <- c((1 - level) / 2, (1 + level) / 2, stats::pnorm(as.double(scores)))
  request <- list(
    target = targets$type,
    n = ceiling(n_subject_draws / nrow(values)),
    chances = chances
  )
  found <- query_nlmm(fit, targets, values, request, call = call)$quantiles
  sd <- ifelse(is.na(found[, 1]), ifelse(found[, 2] == found[, 3], 0, Inf), found[, 1])
  list(
    bands = list(.fitted = fitted, .sd = sd, .lower = found[, 2], .upper = found[, 3]),
    quantiles = found[, -(1:3), drop = FALSE]
  )
}

# A matrix of draws for each row of the targets' data: `n` under each row of `values`.
draw_nlmm <- function(
  fit,
  targets,
  values,
  n,
  target = targets$type,
  is_given = TRUE,
  seed = draw_seed()
) {
  request <- list(target = target, n = n, seed = seed)
  paths_at_every_row(query_nlmm(fit, targets, values, request, is_given), targets)$draws
}

#' @export
draw_paths.limen_nlmm <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  refuse_n_ahead(n_ahead, call)
  targets <- nlmm_targets(fit, newdata, type, call)
  check_memory(32 * n * nrow(targets$data), "Lower `n`.", call)
  if (targets$type %in% c("mean", "typical")) {
    means <- query_nlmm(fit, targets, sample_parameters(fit, n), call = call)$means
    return(paths_at_every_row(list(draws = means), targets))
  }
  m <- n_nlmm_parameters(fit, min(n, most_outer_draws))
  draws <- draw_nlmm(fit, targets, sample_parameters(fit, m), ceiling(n / m))
  list(data = targets$data, draws = draws_in_turn(draws, n, m))
}

#' @export
simulate_response.limen_nlmm <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  targets <- nlmm_targets(fit, newdata, "response", call)
  draw_nlmm(fit, targets, t(fit$coefficients), nsim, is_given = FALSE)
}

# The fitted rows as targets, within their bounds unless they are exact.
bounded_targets <- function(fit) {
  frame <- fit$frame
  is_exact <- frame$lower == frame$upper
  bounds <- list(replace(frame$lower, is_exact, -Inf), replace(frame$upper, is_exact, Inf))
  nlmm_targets(fit, NULL, "response", bounds = bounds)
}

#' @export
draw_completions.limen_nlmm <- function(fit, m) { # nolint: object_name_linter.
  values <- draw_nlmm(fit, bounded_targets(fit), sample_parameters(fit, m), 1)
  is_exact <- fit$frame$lower == fit$frame$upper
  values[is_exact, ] <- fit$frame$lower[is_exact]
  values
}

# Around a draw from a subject's posterior, the errors are independent normals, as they are around
# its true curve. So one kind of residual serves for both types.
#' @export
find_residuals.limen_nlmm <- function(fit, is_normalized, call) { # nolint
  frame <- fit$frame
  drawn <- draw_nlmm(
    fit,
    bounded_targets(fit),
    t(fit$coefficients),
    1,
    "both",
    seed = constant_seed
  )
  errors <- ifelse(frame$lower == frame$upper, frame$lower - drawn[, 1], drawn[, 2])
  sigma <- ifelse(frame$present, fit$coefficients[["sigma"]], NA)
  list(residuals = errors / sigma, sds = sigma, values = drawn[, 1] + errors)
}

#' @export
predict_effects.limen_nlmm <- function(fit, targets, n) { # nolint: object_name_linter.
  own <- nlmm_targets(fit, NULL, "subject")
  found <- query_nlmm(fit, own, t(fit$coefficients))
  blocks <- match_units(fit$frame$subject$levels, list(levels = own$blocks$labels))
  list(.fitted = c(found$effect_means[blocks, ]), .sd = c(found$effect_sds[blocks, ]))
}

#' @export
add_rows.limen_nlmm <- function(fit, rows, call) extend_fit(fit, rows, call) # nolint

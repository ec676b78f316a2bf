#' Predictions from a mixed model
#'
#' Predicts for the population, for a subject in the data, or for a new one. A label that the fit
#' has not seen is a new subject, whose own effects are unknown and widen its interval.
#'
#' The population's mean has a t interval with Satterthwaite's degrees of freedom, as in emmeans. So
#' has a new subject, with fewer where its own variance is less well known than the mean's. A known
#' subject's interval is conditional on all its rows, censored ones included. Its `.fitted` is at
#' the estimates, and its `.sd` and bounds allow for their uncertainty. Under t errors, or with
#' censored predictors, it is estimated from 4,000 draws, the same on every call. Where a row's
#' predictor is censored, the prediction averages over 500 draws of it, and the interval is
#' approximate.
#'
#' @param object A fit from [censored_lmm()].
#' @param newdata `NULL` for the fitted rows, or a data frame with the covariates.
#' @param type A string: what to predict. `NULL` is `"effects"`.
#' * `"mean"`: the population's mean.
#' * `"effects"`: the mean plus the random effects, and any field over a map. A grouping that
#'   `newdata` lacks, or has as `NA`, is left out.
#' * `"subject"`: the subject's own value without noise, which includes a covariance over visits.
#'   So a missed visit is predicted from the others, and an observed one is itself. Rows with no
#'   subject belong to one new subject.
#' * `"response"`: that plus the noise: a new measurement, before any censoring. A covariance over
#'   visits leaves no separate noise, so for the model's own chances leave the subject out.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param ... Must be empty.
#' @param parameters A string. `"estimated"` averages a known subject's interval over up to 64
#'   values from the normal approximation to the covariance's estimates; large data get fewer.
#'   `"known"` takes a subject's covariance as known. Both allow for the uncertainty of the mean.
#' @param class `NULL` for the population, or the number of one of the fit's [classes].
#' @inheritParams prediction-units
#' @inheritSection prediction-units Your own units
#' @return `newdata` as a tibble, with `.fitted`, `.sd`, `.lower` and `.upper`. Where the interval
#'   is a t interval, `.sd` is its scale.
#' @examples
#' fit <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (sqrt(day) | subject), viral_load)
#' late <- data.frame(arm = unique(viral_load$arm), day = 84)
#' predict(fit, late, transform = \(x) 10^x)
#' predict(fit, late, type = "response", transform = \(x) 10^x, below = 50)
#' @export
predict.limen_lmm <- function(
  object,
  newdata = NULL,
  type = NULL,
  level = 0.95,
  ...,
  transform = NULL,
  below = NULL,
  above = NULL,
  given = NULL,
  parameters = c("estimated", "known"),
  class = NULL
) {
  object <- check_fit(object)
  check_no_dots(...)
  check_level(level)
  units <- prediction_units(transform, below, above, object$frame)
  fit <- in_class(with_given(object, given), class)
  type <- type %||% if (!is.null(class)) "mean"
  is_estimated <- allows_for_estimation(fit, parameters)
  targets <- lmm_targets(if (has_kinds(fit)) class_view(fit, 1) else fit, newdata, type)
  if (any(!is.na(unlist(lapply(targets$random, `[[`, "level"))))) {
    inform_unused_responses(fit, newdata, given)
  }
  call <- current_env()
  predict <- function(fit, is_estimated) {
    if (has_kinds(fit)) {
      return(predict_kinds(fit, targets, level, units, is_estimated, type, call))
    }
    answer <- lmm_bands(fit, targets, level, units$scores, is_estimated, call)
    prediction_table(answer, targets, units)
  }
  predict_with_share(fit, predict, is_estimated, units, type %||% "effects", level)
}

# Fitted values have no bands, and so need no draws of the parameters.
#' @export
fitted.limen_lmm <- function(object, ..., parameters = "known") {
  NextMethod(parameters = parameters)
}

# The draws behind a known subject's bands under t errors, or with censored predictors.
n_band_draws <- 4000

# The `bands` of the targets; their `df`, and `quantiles` at any `scores`, for `in_user_units()`;
# and the `sampler`.
lmm_bands <- function(fit, targets, level, scores, is_estimated, call = caller_env()) {
  answer <- unseen_bands(fit, targets, level, scores, is_estimated)
  seen <- which(meets_rows(fit, targets))
  if (length(seen) == 0) {
    return(answer)
  }
  targets <- subset_targets(targets, seen)
  is_drawn <- fit$model$has_tails || has_predictors(fit)
  each <- if (is_drawn) 3 * n_band_draws else 500 + 6 * length(scores)
  check_memory(8 * length(seen) * each, "Ask for fewer rows at once.", call)
  under <- function(values) {
    if (is_drawn) {
      drawn <- with_constant_seed(draw_lmm(fit, targets, n_band_draws, values, call))
      return(c(bands_of_draws(drawn$draws, level, scores), drawn["sampler"]))
    }
    request <- list(want = "bands", level = level, scores = scores, seed = constant_seed)
    request$parameters <- values[, covariance_names(fit), drop = FALSE]
    query_lmm(fit, lmm_input(fit, targets, call = call), targets$parts, request, call)
  }
  found <- under(t(as_solved(fit)$coefficients))
  m <- n_lmm_parameters(fit, most_band_parameters)
  if (is_estimated && m > 1) {
    fitted <- found$bands$.fitted
    found <- under(parameter_draws(fit, m))
    found$bands$.fitted <- fitted
  }
  answer$bands <- Map(replace, answer$bands, list(seen), found$bands[names(answer$bands)])
  answer$df[seen] <- if (fit$model$has_tails) fit$coefficients[["nu"]] else Inf
  if (!is.null(scores)) {
    answer$quantiles[seen, ] <- found$quantiles
  }
  c(answer, found["sampler"])
}

# Whether each of the `targets` shares a level with the rows.
meets_rows <- function(fit, targets) {
  meets <- \(term, own) own$level %in% setdiff(term$level[fit$model$rows], NA)
  Reduce(`|`, Map(meets, fit$random, targets$random), logical(length(targets$rows)))
}

# How many values of the parameters a result is spread over. The core integrates the mean out, so
# one will do if nothing else varies. Each value starts its own sampler of predictors or precisions.
n_lmm_parameters <- function(fit, most) {
  if (!has_predictors(fit) && nrow(parameter_axes(as_solved(fit), covariance_names(fit))) == 0) {
    return(1)
  }
  most <- if (fit$model$has_tails || has_predictors(fit)) min(most, most_outer_draws / 5) else most
  affordable_draws(sampler_share(fit, fit$model$rows), most)
}

# The bands of targets that share no level with the rows, which have a closed form.
unseen_bands <- function(fit, targets, level, scores, is_estimated) {
  expected <- expect_predictors(fit, targets)
  mean <- estimate_contrasts(whole_inference(fit), whole_mean(expected$parts))
  added <- own_variances(fit, targets, fit$coefficients)
  df <- if (is_estimated) total_df(fit, targets, mean, added) else mean$df
  if (fit$model$has_tails) {
    # The errors' own scale and the estimate of it vary independently.
    df <- ifelse(added > 0, 1 / (1 / fit$coefficients[["nu"]] + is_estimated / df), mean$df)
  }
  sd <- sqrt(mean$se^2 + added + expected$variance)
  bands <- t_bands(mean$estimate + expected$parts$offset, sd, df, level)
  list(bands = bands, df = df, quantiles = if (!is.null(scores)) t_quantiles(bands, df))
}

# What a new subject's effects and noise add to each target's variance, under these `values`.
own_variances <- function(fit, targets, values) {
  variance <- function(term, own) {
    covariance <- term_covariance(term, unname(values[names(term$links)]))
    place <- if (term$kind == "sp_exp") 1 else own$design[, 1]
    whole <- if (is_effects(term)) {
      row_quadratics(own$design, covariance)
    } else {
      diag(covariance)[place]
    }
    ifelse(is.na(own$level), 0, whole)
  }
  noise <- if (targets$with_noise) unname(values[noise_names(fit$model)])[targets$noise]^2 else 0
  Reduce(`+`, Map(variance, fit$random, targets$random), noise + double(length(targets$rows)))
}

# Satterthwaite's degrees of freedom for the variance of the `mean` plus the `added` one, and at
# most the mean's. Both rest on the same estimates, so their errors add, as they do in `lm()`.
total_df <- function(fit, targets, mean, added, step = 1e-6) {
  if (!any(added > 0, na.rm = TRUE)) {
    return(mean$df)
  }
  fit <- as_solved(fit)
  moved <- shift_parameters(fit, step * parameter_axes(fit, covariance_names(fit)))
  square_along <- \(row) ((own_variances(fit, targets, moved[row, ]) - added) / step)^2
  error <- sqrt(Reduce(`+`, lapply(seq_len(nrow(moved)), square_along), 0))
  total <- 2 * ((mean$se^2 + added) / (mean$se^2 * sqrt(2 / mean$df) + error))^2
  pmin(mean$df, total, na.rm = TRUE)
}

bands_of_draws <- function(draws, level, scores) {
  chances <- c((1 - level) / 2, (1 + level) / 2, stats::pnorm(as.double(scores)))
  of_row <- \(row) stats::quantile(draws[row, ], chances, names = FALSE)
  quantiles <- t(vapply(seq_len(nrow(draws)), of_row, chances))
  centre <- rowMeans(draws)
  sd <- sqrt(rowMeans((draws - centre)^2))
  list(
    bands = list(.fitted = centre, .sd = sd, .lower = quantiles[, 1], .upper = quantiles[, 2]),
    quantiles = quantiles[, -(1:2), drop = FALSE]
  )
}

#' @export
predict_effects.limen_lmm <- function(fit, targets, n) { # nolint: object_name_linter.
  design <- matrix(0, n, ncol(fit$frame$design), dimnames = list(NULL, mean_names(fit)))
  parts <- list(design = design, offset = double(n))
  parts$basis <- if (has_smooths(fit)) {
    matrix(0, n, ncol(fit$frame$basis), dimnames = dimnames(fit$frame$basis))
  }
  targets <- list(rows = seq_len(n), parts = parts, random = targets, with_noise = FALSE)
  lmm_bands(fit, targets, 0.95, NULL, is_estimated = FALSE)$bands
}

#' @export
draw_paths.limen_lmm <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  refuse_n_ahead(n_ahead, call)
  targets <- lmm_targets(fit, newdata, type, call)
  check_memory(32 * n * (nrow(targets$data) + sum(is_censored_row(fit$frame))), "Lower `n`.", call)
  is_mean <- !targets$with_noise && all(is.na(unlist(lapply(targets$random, `[[`, "level"))))
  answer <- if (is_mean && !has_hidden_targets(targets)) {
    list(draws = draw_means(fit, targets$parts, n))
  } else {
    m <- n_lmm_parameters(fit, min(n, most_outer_draws))
    draw_lmm(fit, targets, n, sample_parameters(fit, m), call)
  }
  paths_at_every_row(answer, targets)
}

#' @export
find_residuals.limen_lmm <- function(fit, is_normalized, call) { # nolint: object_name_linter.
  fit <- with_smooth_coefficients(with_drawn_predictors(fit, call))
  if (is_normalized) {
    fit$frame$is_sequential <- TRUE
    is_used <- seq_along(fit$frame$present) %in% fit$model$rows
    fit$model$rows <- lmm_rows(fit$frame, fit$random, is_used)
  }
  # With the mean known, a subject's copies say nothing about it.
  fit$model$counts <- NULL
  input <- lmm_input(fit, known = whole_inference(fit)$estimate)
  if (fit$model$has_tails) {
    scales <- with_constant_seed(draw_scales(fit, input, input$parameters, 1, call))
    input <- scale_rows(input, scales[, 1])
  }
  check_query_memory(input, call)
  input$parameters <- NULL
  found <- core_residuals(\(x) .Call(wrap__lmm_residuals, x), fit, input, fit$model$rows, call)
  if (fit$model$has_tails) found["residuals"] else found
}

#' @export
simulate_response.limen_lmm <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  fit <- with_smooth_coefficients(fit)
  fit$model$counts <- NULL
  targets <- lmm_targets(fit, newdata, "response", call)
  input <- lmm_input(fit, targets)
  parts <- lapply(targets$parts, `*`, 0)
  request <- list(want = "prior", n = nsim, seed = draw_seed())
  errors <- query_lmm(fit, input, parts, request, current_env())$draws
  if (fit$model$has_tails) {
    subject <- vctrs::vec_group_id(subject_of_points(input)[-seq_len(input$n_rows)])
    half <- fit$coefficients[["nu"]] / 2
    precisions <- matrix(stats::rgamma(max(subject) * nsim, half, half), ncol = nsim)
    errors <- errors / sqrt(precisions[subject, , drop = FALSE])
  }
  draws <- matrix(NA_real_, nrow(targets$data), nsim)
  mean <- linear_predictor(targets$parts, whole_inference(fit)$estimate)
  if (has_hidden_targets(targets)) {
    mean <- mean + moved_means(fit, targets$points, draw_predictors(fit, nsim, targets))
  }
  draws[targets$rows, ] <- mean + errors
  draws
}

#' @export
draw_completions.limen_lmm <- function(fit, m) { # nolint: object_name_linter.
  draw_beside_means(fit, m)
}

#' @export
draw_beside_means.limen_lmm <- function(fit, m, each = 1, means = NULL) { # nolint
  # Each draw under t errors needs its own precisions.
  if (fit$model$has_tails && each > 1) {
    return(draw_beside_means(fit, m * each, 1, means))
  }
  frame <- fit$frame
  everywhere <- lmm_targets(fit, NULL, "response")
  is_drawn <- frame$lower < frame$upper
  is_drawn[fit$model$rows] <- FALSE
  targets <- subset_targets(everywhere, which(is_drawn[everywhere$rows]))
  if (NROW(means) > 0) {
    targets <- append_targets(targets, lmm_targets(fit, means, "mean"), length(is_drawn))
  }
  parameters <- if (each > 1) parameter_draws(fit, m) else sample_parameters(fit, m)
  censored <- fit$model$rows[is_censored_row(frame)[fit$model$rows]]
  known <- c(ifelse(frame$lower == frame$upper, frame$lower, NA), double(NROW(means)))
  values <- matrix(known, length(known), m * each)
  own <- list(fit = fit, targets = c(targets, completes_all = TRUE))
  predictors <- list()
  for (index in seq_len(m)) {
    if (has_predictors(fit)) {
      drawn <- draw_predictors(fit, 1, everywhere, parameters[index, ])
      predictors[[index]] <- drawn_values(drawn, nrow(values))
      own <- given_predictors(fit, drawn, 1, targets)
    }
    answer <- draw_lmm(own$fit, own$targets, each, parameters[index, , drop = FALSE], caller_env())
    offset <- absorb_coefficients(own$fit$frame, held_coefficients(fit))$offset[censored]
    columns <- (index - 1) * each + seq_len(each)
    values[censored, columns] <- matrix(answer$completions, ncol = each)[seq_along(censored), ] +
      offset
    values[targets$rows, columns] <- answer$draws
  }
  values <- split_off_means(values, length(is_drawn))
  attr(values, "predictors") <- if (has_predictors(fit)) do.call(Map, c(cbind, predictors))
  with_sampler(values, answer$sampler)
}

#' Curves from a Gaussian process
#'
#' `predict()` gives the posterior mean and a pointwise band. [curve_draws()] gives joint draws of
#' whole curves.
#'
#' Given the censored values, a curve is normal. `predict()` averages those normals over the
#' posterior of the censored values, so its bands are skewed where the data are censored. It gives
#' the same numbers on every call; `curve_draws()` follows [set.seed()].
#'
#' The result's attribute `sampler` says how the censored values were drawn. Its `method` is
#' `"accept-reject"` (independent and exact), `"importance sampling"` (with the effective size
#' `ess`) or `"Markov chain"` (with `rhat` and `ess`, and a warning if the chains disagree).
#'
#' @param object A fit from [censored_gp()].
#' @param newdata A data frame with the time column and any covariates, or `NULL` for the fitted
#'   data. If the fit has groups and `newdata` names neither group nor subject, it is repeated for
#'   each group.
#' @param type `NULL`, or a string:
#'   * `"mean"`: the common curve, with the formula's terms. The default without a subject column.
#'   * `"subject"`: the mean curve plus the subject's deviation, and the random effects of the
#'     levels that `newdata` names or its subject implies. The default with either.
#'   * `"deviation"`: those alone, without the mean curve.
#'   * `"response"`: a new measurement, noise included. With independent deviations and no subject
#'     column, it is of one new subject.
#' @param level A number between 0 and 1: the probability inside the band.
#' @param ... Must be empty.
#' @param scope Whom the mean curve of a fit with subjects speaks for: `"sample"` for the average of
#'   these subjects, or `"population"`. `NULL` is the sample under sum-to-zero deviations, and the
#'   population otherwise.
#' @param class `NULL` for the population, or the number of one of the fit's [classes].
#' @return A tibble: `newdata` with `.fitted`, `.sd`, `.lower` and `.upper`, and for the mean of
#'   subjects, `.scope`. It warns of a mean beyond the limit that the data cannot give.
#' @inheritParams prediction-units
#' @inheritSection prediction-units Your own units
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject)
#' predict(fit, data.frame(day = c(0, 84), subject = viral_load$subject[1]))
#'
#' # A new patient, from their first two results.
#' first <- data.frame(subject = "new", day = c(0, 14), rna = censored(c(40000, 900), left = 50))
#' predict(fit, data.frame(subject = "new", day = 84), given = first)
#' @export
predict.limen_gp <- function(
  object,
  newdata = NULL,
  type = NULL,
  level = 0.95,
  ...,
  transform = NULL,
  below = NULL,
  above = NULL,
  given = NULL,
  scope = NULL,
  class = NULL
) {
  object <- check_fit(object)
  check_no_dots(...)
  check_level(level)
  units <- prediction_units(transform, below, above, object$frame)
  fit <- in_class(in_scope(with_given(object, given), scope), class)
  targets <- gp_targets(fit, newdata, type %||% if (!is.null(class)) "mean")
  is_fitted <- any(targets$points$subject %in% fit$frame$subject$code, fit$model$is_of_sample)
  if (!is.null(class) && is_fitted) {
    refuse_class_of_subjects()
  }
  if (targets$type != "mean" || is.null(fit$frame$subject$name)) {
    inform_unused_responses(fit, newdata, given)
  }
  if (targets$type == "mean") {
    warn_hidden_mean(fit, targets$points)
  }
  result <- predict_bands(fit, targets, level, units)
  if (wants_share(units, targets$type)) {
    shares <- gp_shares(fit, targets, level, units)
    # These are more precise than a count of the classes' draws.
    if (has_classes(fit)) {
      result$.probability <- shares$mean %|% result$.probability
    }
    result <- with_share_ends(result, shares$ends)
  }
  with_scope(result, fit, targets$type)
}

# Bands `for_plot` take fewer draws, where those must come from Markov chains.
predict_bands <- function(fit, targets, level, units, for_plot = FALSE, call = caller_env()) {
  check_target_memory(fit, targets, numbers_each = 500 + 6 * length(units$scores), call)
  request <- list(
    want = "bands",
    level = level,
    scores = units$scores,
    for_plot = for_plot,
    seed = constant_seed
  )
  # The core's bands are of normal mixtures at single points.
  needs_draws <- c(mean = isTRUE(fit$model$is_of_sample), response = has_t_noise(fit))
  answer <- if (targets$type %in% names(which(needs_draws)) && length(targets$rows) > 0) {
    draws <- with_constant_seed(draw_targets(fit, targets, n_band_draws, call = call))
    known <- draws[targets$rows, , drop = FALSE]
    c(bands_of_draws(known, level, units$scores), list(sampler = attr(draws, "sampler")))
  } else {
    query_gp(fit, targets, c(request, posterior_input(fit)), call)
  }
  prediction_table(c(answer, level = level), targets, units)
}

check_gp_fit <- function(fit, call = caller_env()) {
  check_fit(fit, "limen_gp", "a fit from `censored_gp()`", "fit", call)
}

check_target_memory <- function(fit, targets, numbers_each, call = caller_env()) {
  of_engine <- if (fit$engine == "dense") 2 * stats::nobs(fit) else 200
  bytes <- 8 * length(targets$rows) * (numbers_each + of_engine)
  check_memory(bytes, "Ask for fewer times, subjects or draws at once.", call)
}

# A matrix of `n` joint draws, with a row for each row of the targets' data. Its attribute
# `parameters` is as in `draw_posterior()`, and `classes` has the `weights` of any, and their
# `offsets` from the draws. `equal_at` is from `baseline_targets()`.
draw_targets <- function(fit, targets, n, equal_at = NULL, call = caller_env()) {
  check_target_memory(fit, targets, numbers_each = 4 * n, call)
  check_memory(24 * n * sum(is_censored_row(fit$frame)), "Lower `n`.", call)
  whole <- if (is.null(equal_at)) targets else with_baselines(targets, equal_at)
  answer <- if (targets$type == "mean" && isTRUE(fit$model$is_of_sample)) {
    draw_sample_means(fit, whole, n, call)
  } else {
    draw_posterior(fit, whole, n, draw_seed(), call)
  }
  draws <- matrix(NA_real_, nrow(targets$data), n)
  kept <- if (is.null(equal_at)) answer$draws else start_equal(answer$draws, equal_at)
  draws[targets$rows, ] <- kept
  # A class differs from the population by as much, whatever `equal_at` moves.
  of_class <- \(own) {
    subset_parts(
      list(weights = own$weights, offsets = own$draws - answer$draws),
      seq_len(nrow(kept))
    )
  }
  structure(
    with_sampler(draws, answer$sampler),
    parameters = answer$parameters,
    classes = if (!is.null(answer$classes)) lapply(answer$classes, of_class)
  )
}

# The core's answer with `n` joint draws, which take the fit's values of the parameters in turn. Its
# `parameters` hold `each` value as a row, and the `index` of every draw's.
draw_posterior <- function(fit, targets, n, seed, call) {
  source <- posterior_input(fit, n)
  n_values <- if (is.null(source$completions)) nrow(source$parameters) else 1
  each <- ceiling(n / n_values)
  answer <- query_gp(fit, targets, c(list(want = "draws", n = each, seed = seed), source), call)
  if (n_values > 1) {
    answer$draws <- draws_in_turn(answer$draws, n, n_values)
    answer$classes <- if (has_classes(fit)) {
      lapply(answer$classes, lapply, draws_in_turn, n, n_values)
    }
  }
  index <- rep_len(seq_len(nrow(source$parameters)), n)
  c(answer, list(parameters = list(each = source$parameters, index = index)))
}

# The values of the parameters to condition on: all of them, or enough for `n` draws.
posterior_input <- function(fit, n = NULL) UseMethod("posterior_input")

#' @export
posterior_input.limen_gp <- function(fit, n = NULL) {
  rows <- seq_len(nrow(fit$draws))
  chosen <- if (isTRUE(n < length(rows))) sample(rows, n) else rows
  list(parameters = fit$draws[chosen, , drop = FALSE])
}

query_gp <- function(fit, targets, request, call = caller_env()) {
  (if (has_classes(fit)) query_classes else query_terms)(fit, targets, request, call)
}

query_terms <- function(fit, targets, request, call) {
  known <- if (request$want == "prior") mean_at_estimates(fit) else held_coefficients(fit)
  with_mean <- rep_len(targets$with_mean %||% (targets$type != "deviation"), length(targets$rows))
  is_measured <- targets$is_measured %||% (targets$type == "response")
  targets[c("with_mean", "with_noise")] <- list(with_mean, is_measured & !has_t_noise(fit))
  input <- gp_input(fit$frame, fit$model, known, call, targets, !is.null(request$versions))
  input <- c(input, request)
  parts <- with_group_levels(targets$parts, fit$model, targets$points$group, with_mean)
  answer <- query_core(
    \(x) .Call(wrap__gp_query, x),
    input,
    parts,
    known,
    "Predicting",
    call
  )
  if (!is.null(request$completions)) {
    answer$sampler <- fit$posterior$sampler
  }
  if (any(is_measured) && has_t_noise(fit)) {
    scales <- is_measured * rep(request$parameters[, "sigma"], each = request$n * length(with_mean))
    answer$draws <- answer$draws + scales * stats::rt(length(scales), fit$coefficients[["nu"]])
  }
  answer
}

# The variance that the `targets` have about the mean curve before any data, without noise. It has a
# column for each row of `parameters`.
prior_variances <- function(fit, targets, parameters, call = caller_env()) {
  targets$with_mean <- FALSE
  input <- c(gp_input(fit$frame, fit$model, double(), call, targets), list(parameters = parameters))
  t(call_core(\(x) .Call(wrap__gp_variances, x), input, "Predicting", call)$variances)
}

#' @export
find_residuals.limen_gp <- function(fit, is_normalized, call) { # nolint: object_name_linter.
  fit$frame$is_sequential <- is_normalized
  input <- gp_input(fit$frame, fit$model, mean_at_estimates(fit), call)
  input$parameters <- usual_parameters(fit)
  core_residuals(\(x) .Call(wrap__gp_residuals, x), fit, input, gp_rows(fit$frame, fit$model), call)
}

#' @export
simulate_response.limen_gp <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  simulate <- \(fit) simulate_curves(fit, nsim, newdata, call)
  if (has_classes(fit)) {
    simulate_curve_classes(fit, simulate, newdata %||% fit$data, call)
  } else {
    simulate(fit)
  }
}

simulate_curves <- function(fit, nsim, newdata, call) {
  if (is.null(newdata)) {
    return(population_mean(fit) + simulate_about_mean(fit, nsim))
  }
  frame <- fit$frame
  lapply(frame$group$name, read_column, data = newdata, call = call)
  if (!is.null(frame$subject$name)) {
    newdata[[frame$subject$name]] <- paste0(
      ".new ",
      read_units(newdata, frame$subject$name, call)$code
    )
    fit <- in_scope(fit, "population", call)
  }
  mean <- predict_bands(
    fit,
    gp_targets(fit, newdata, "mean", call),
    0.95,
    NULL,
    call = call
  )$.fitted
  mean + simulate_about_mean(fit, nsim, newdata)
}

# Draws for each row of all that the mean curve leaves out: deviations, random effects and noise.
simulate_about_mean <- function(fit, nsim, newdata = NULL) {
  targets <- gp_targets(fit, newdata, "response")
  targets$with_mean <- FALSE
  targets$parts$design[] <- 0
  targets$parts$offset[] <- 0
  parameters <- t(usual_parameters(fit))
  request <- list(want = "prior", n = nsim, seed = draw_seed(), parameters = parameters)
  paths_at_every_row(query_gp(fit, targets, request), targets)$draws
}

#' @export
draw_completions.limen_gp <- function(fit, m) draw_beside_means(fit, m) # nolint

#' @export
draw_beside_means.limen_gp <- function(fit, m, each = 1, means = NULL) { # nolint
  targets <- gp_targets(fit, NULL, "response")
  targets <- keep_targets(targets, !fit$frame$present[targets$rows])
  if (NROW(means) > 0) {
    others <- gp_targets(fit, means, "mean")
    others$points$subject <- NA * others$rows
    targets$is_measured <- rep(c(TRUE, FALSE), c(length(targets$rows), length(others$rows)))
    targets$points <- bind_parts(list(targets$points, others$points))
    targets <- append_targets(targets, others, nrow(fit$data))
  }
  # A stored draw of the sampler has only one completion.
  if (inherits(fit, "limen_gp_bayes")) {
    m <- m * each
    each <- 1
  }
  source <- posterior_input(with_uncertain_parameters(fit), m)
  in_turn <- rep_len(seq_len(nrow(source$parameters)), m)
  source$parameters <- source$parameters[in_turn, , drop = FALSE]
  request <- list(want = "draws", n = each, seed = draw_seed(), completes_all = TRUE)
  answer <- query_gp(fit, targets, c(request, source))
  assemble_completions(fit, gp_rows(fit$frame, fit$model), targets$rows, answer)
}

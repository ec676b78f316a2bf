#' Summarise curves
#'
#' Computes a summary, such as the area under the curve, for each of many joint draws of a curve,
#' and reports its posterior.
#'
#' Between the times of a fine grid, a curve is taken as linear. The grid is finer where the curve
#' moves faster, as it does just after a dose.
#'
#' Each curve is summarised from its group's first time to its own last response, unless `from` and
#' `to` say otherwise. A summary that reaches far beyond a curve's data warns.
#'
#' `transform` is applied to the draws first, so that a fit to `log10(rna)` can be summarised in
#' copies with `transform = function(x) 10^x`. The estimate is then the median of the draws. For a
#' log fit it summarises the curve of *geometric* means, not the mean of the subjects' curves, which
#' is higher.
#'
#' A draw that does not cross `threshold` within the stretch counts as crossing at `Inf`; it is not
#' dropped. So `.fitted` or `.upper` is `Inf` when enough draws do not, and `.p_never` gives their
#' share. For `"last_above"`, that is the chance that the curve is still above when follow-up ends.
#'
#' The result follows [set.seed()].
#'
#' @section Observed time:
#' `during = "observed"` summarises each subject from its first response to its last, less its long
#' gaps, such as the hours when a sensor was off. A gap is long if it is over five times the median
#' of the five gaps before it, and of the five after it: so over 25 minutes, for readings five
#' minutes apart. Visits that thin out over a study leave no long gap. `max_gap` sets the length
#' instead. A mean curve is observed whenever any of its subjects is.
#'
#' @param fit A fit from [censored_gp()] or [censored_nlmm()].
#' @param stat A string, or a `function(time, value)` that returns one plain number.
#'   * `"auc"`: the area under the curve, in the unit of the response times that of time.
#'   * `"mean"`: the curve's average.
#'   * `"change"`: its value at `to`, less that at `from`.
#'   * `"fraction_between"`: the share of the time that it is between `lower` and `upper`.
#'   * `"first_below"`, `"first_above"`: the first time that it is at or beyond `threshold`.
#'   * `"last_above"`, `"last_below"`: the time after which it stays on the other side of
#'     `threshold`, such as the end of shedding. If it is always there, that is the start.
#'   * `"max"`, `"time_of_max"`: its greatest value, and when it has it.
#' @param from,to `NULL`, or a time, which may be text: the stretch to summarise.
#' @param type A string: `"mean"` for the mean curve of each group, or `"subject"`, `"deviation"` or
#'   `"response"` for each subject. See [predict.limen_gp()], or for a nonlinear model's
#'   `"typical"` curve, [predict.limen_nlmm()].
#' @param ... Further arguments for a `stat` that is a function.
#' @param lower,upper,threshold Numbers for the summaries above, on the scale after `transform`.
#' @param transform `NULL`, or a vectorised function to apply to the draws.
#' @param subjects `NULL` for all, or a vector of the subjects to summarise.
#' @param at `NULL`, or a named list of values for the covariates. The others take their median or
#'   commonest value, and one that is constant in each group, such as its dose, that group's value.
#'   A mean curve refuses one that follows time. A subject's curve follows the subject's own values.
#' @param level A number between 0 and 1: the probability inside the interval.
#' @param n A whole number: how many draws.
#' @param n_times `NULL`, or a whole number: the size of the grid. The default has four times to the
#'   shortest length scale, and at least 201.
#' @param during A string: `"all"` for the whole time from `from` to `to`, or `"observed"` to leave
#'   out each curve's long gaps.
#' @param max_gap `NULL`, a `difftime`, or a number in the unit of time: the longest gap that counts
#'   as observed.
#' @inheritParams predict.limen_gp
#' @return A tibble with a row for each curve, and for each group that a subject was in:
#'   * its group, subject and covariates, which are `NA` where they change; and `stat`.
#'   * `.fitted`: the posterior mean. It is the median for a time, for a function of your own
#'     unless that is `TRUE` or `FALSE`, under a `transform` that is not a line, and whenever a few
#'     draws would rule the mean.
#'   * `.sd`, `.lower`, `.upper`, and `.mcse`, the Monte Carlo error of `.fitted`.
#'   * `.from` and `.to`: the stretch. `during = "observed"` adds `.duration`, the time summarised.
#'     A curve with none gets `NA`.
#'   * `.p_never` for a crossing, and `.scope` for a mean of subjects.
#' @seealso [compare_curves()] for differences between groups.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' set.seed(1)
#' curve_summary(fit, "auc", from = 0, to = 84)
#' curve_summary(fit, "first_below", threshold = 200, transform = function(x) 10^x)
#' @export
curve_summary <- function(
  fit,
  stat,
  from = NULL,
  to = NULL,
  type = "mean",
  ...,
  lower = -Inf,
  upper = Inf,
  threshold = NULL,
  transform = NULL,
  subjects = NULL,
  at = NULL,
  level = 0.95,
  n = 1000,
  n_times = NULL,
  during = c("all", "observed"),
  max_gap = NULL,
  scope = NULL
) {
  fit <- check_fit(
    fit,
    c("limen_gp", "limen_nlmm"),
    "a fit from `censored_gp()` or `censored_nlmm()`"
  )
  fit <- in_scope(if (is_nonlinear(fit)) as_curves(fit) else fit, scope)
  check_level(level)
  n <- check_count(n, min = 20)
  statistic <- curve_statistic(stat, list(...), lower, upper, threshold, fit$frame$time)
  scale <- summary_scale(fit, transform, c(lower, upper, threshold))
  type <- if (is_nonlinear(fit)) {
    check_choice(type, c("mean", "typical", "subject", "response"))
  } else {
    check_curve_type(type, fit, has_subject = TRUE, current_env())
  }
  span <- summary_span(fit, from, to, n_times, during, max_gap, statistic)
  units <- fit$frame$subject
  codes <- if (!type %in% c("mean", "typical") && !is.null(units$name)) {
    choose_subjects(subjects %||% units$levels, units)
  }
  if (is.null(codes) && !is.null(subjects)) {
    stop_limen("{.arg subjects} needs a fit with subjects, and {.code type = \"subject\"}.")
  }
  chosen <- refuse_frozen(choose_curves(fit, codes, at))
  grids <- lapply(chosen$rows, \(rows) span$grid(list(rows)))
  check_grids(grids, span)
  data <- follow_curves(fit, chosen, lapply(grids, `[[`, "time"))
  source <- summary_source(fit, data, type, scale$transform, current_env())
  values <- draw_statistic(source, grids, n, statistic)
  summary <- summarise_statistic(values, level, statistic, fit$frame$time, scale$is_curved)
  stretches <- span_columns(grids, span, fit$frame$time)
  result <- add_columns(chosen$curves, c(list(stat = statistic$name), summary, stretches))
  attr(result, "sampler") <- attr(values, "sampler")
  with_scope(result, fit, type)
}

# The checked `transform`, and whether it `is_curved` over the data, and not a line.
summary_scale <- function(fit, transform, cutoffs, call = caller_env()) {
  frame <- fit$frame
  if (is.null(check_transform(transform, call))) {
    warn_cutoff_scale(cutoffs[is.finite(cutoffs)], frame)
    return(list(transform = NULL, is_curved = FALSE))
  }
  ends <- range(present_values(frame))
  probes <- seq(2 * ends[[1]] - ends[[2]], 2 * ends[[2]] - ends[[1]], length.out = 13)
  steps <- diff(apply_transform(probes, transform, call))
  is_line <- isTRUE(diff(range(steps)) <= 1e-8 * max(abs(steps)))
  list(transform = held_beyond_limits(transform, frame), is_curved = !is_line)
}

# The source of the curves at `data`.
summary_source <- function(fit, data, type, transform, call) UseMethod("summary_source")

#' @export
summary_source.limen_gp <- function(fit, data, type, transform, call) { # nolint
  curve_source(fit, gp_targets(fit, data, type, call), transform, call = call)
}

# What summaries are made from: `draw(n)` gives draws of the `targets` after `transform`, and
# `check(draws, change)` warns of a mean that the data cannot give. `change(values)` says whether a
# summary would differ with the second of two columns of values in place of the first.
curve_source <- function(fit, targets, transform, equal_at = NULL, call = caller_env()) {
  force(call)
  check <- function(draws, change) {
    if (targets$type != "mean" || !isTRUE(fit$model$is_misshapen)) {
      return(invisible())
    }
    limits <- apply_transform(hidden_sides(fit$frame, targets$points)$limit, transform, call)
    limits <- scatter(limits, targets$rows, nrow(draws))
    middle <- apply(draws, 1, stats::median)
    if (change(cbind(middle, ifelse(is.na(limits), middle, limits)))) {
      warn_hidden_mean(fit, targets$points)
    }
  }
  draw <- \(n) transform_draws(draw_targets(fit, targets, n, equal_at, call), transform, call)
  list(draw = draw, check = check)
}

# Long curves are drawn in batches of about this many numbers, and each batch is summarised at once.
most_drawn_at_once <- 3e7

# A summary rests on a hidden mean if putting that at the limit moves it by this share of its
# interquartile range, about a third of a standard deviation.
least_hidden_effect <- 0.25

# The statistic, with a row for each of the `grids` that `source` stacks and a column for each draw.
draw_statistic <- function(source, grids, n, statistic) {
  sizes <- lengths(lapply(grids, `[[`, "time"))
  before <- cumsum(sizes) - sizes
  summarise <- function(draws) {
    values <- matrix(NA_real_, length(grids), ncol(draws))
    for (curve in which(vapply(grids, has_duration, TRUE))) {
      own <- draws[before[[curve]] + seq_len(sizes[[curve]]), , drop = FALSE]
      values[curve, ] <- statistic$of(grids[[curve]], own)
    }
    values
  }
  of_batch <- function(size) {
    draws <- source$draw(size)
    values <- summarise(draws)
    source$check(draws, function(pair) {
      moves <- abs(apply(summarise(pair), 1, diff))
      any(moves > least_hidden_effect * apply(values, 1, stats::IQR, na.rm = TRUE), na.rm = TRUE)
    })
    structure(values, sampler = attr(draws, "sampler"))
  }
  batches <- warning_once(lapply(batch_sizes(n, most_drawn_at_once %/% sum(sizes)), of_batch))
  structure(do.call(cbind, batches), sampler = attr(batches[[1]], "sampler"))
}

# Evaluates `code`, and lets through only the first of limen's warnings that open alike.
warning_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, limen_warning = function(warning) {
    opening <- substr(conditionMessage(warning), 1, 40)
    if (opening %in% seen) {
      invokeRestart("muffleWarning")
    }
    seen <<- c(seen, opening)
  })
}

summarise_statistic <- function(values, level, statistic, time, by_median) {
  known <- which(!is.na(values[, 1]))
  by_median <- by_median || needs_median(statistic, values[known, ])
  summary <- summarise_draws(values[known, , drop = FALSE], level, by_median)
  summary <- lapply(summary, scatter, known, nrow(values))
  if (statistic$is_crossing) {
    summary$.p_never <- rowMeans(values == Inf)
  }
  if (statistic$is_time) {
    times <- c(".fitted", ".lower", ".upper")
    summary[times] <- lapply(summary[times], number_to_time, time)
  }
  summary
}

# A custom statistic's draws may have no mean. Those of an event, or of the difference of two, have.
needs_median <- function(statistic, values) {
  statistic$is_time || (statistic$name == "custom" && !all(values %in% -1:1))
}

# The posterior of each row of `values`. Infinite draws keep their place in the quantiles. A
# mean that a few draws have carried outside the interval gives way to the median.
summarise_draws <- function(values, level, by_median = FALSE) {
  n <- ncol(values)
  # The order statistics around the median give its Monte Carlo error.
  probabilities <- c((1 - level) / 2, (1 + level) / 2, 0.5 + c(0, -0.5, 0.5) / sqrt(n))
  quantiles <- t(apply(values, 1, stats::quantile, probabilities, names = FALSE, type = 1))
  is_finite <- rowSums(is.infinite(values)) == 0
  means <- rowMeans(values)
  by_median <- by_median | !is_finite | means < quantiles[, 1] | means > quantiles[, 2]
  sds <- ifelse(is_finite, sqrt(rowSums((values - means)^2) / (n - 1)), NA)
  around_median <- (quantiles[, 5] - quantiles[, 4]) / 2
  list(
    .fitted = ifelse(by_median, quantiles[, 3], means),
    .sd = as.double(sds),
    .lower = quantiles[, 1],
    .upper = quantiles[, 2],
    .mcse = ifelse(by_median, replace(around_median, !is.finite(around_median), NA), sds / sqrt(n))
  )
}

#' Summarise curves
#'
#' Computes a summary, such as the area under the curve, for each of many joint draws of a curve,
#' and reports its posterior.
#'
#' Between the times of a fine grid, a curve is taken as linear. The grid is finer where the curve
#' moves faster, as it does just after a dose.
#'
#' With sum-to-zero deviations, the mean curve is that of the sampled subjects, so its interval is
#' too narrow for their population. The printed result says so.
#'
#' `transform` is applied to the draws first, so that a fit to `log10(rna)` can be summarised in
#' copies with `transform = function(x) 10^x`. The mean curve of a log fit is then the *geometric*
#' mean of the subjects' curves, which is below their arithmetic mean.
#'
#' A draw that never reaches `threshold` counts as crossing at `Inf`; it is not dropped. So
#' `.fitted` or `.upper` is `Inf` when enough draws never cross, and `.p_never` gives their share.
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
#' @param fit A fit from [censored_gp()].
#' @param stat A string, or a `function(time, value)` that returns one plain number.
#'   * `"auc"`: the area under the curve, in the unit of the response times that of time.
#'   * `"mean"`: the curve's average.
#'   * `"fraction_between"`: the share of the time that it is between `lower` and `upper`.
#'   * `"first_below"`, `"first_above"`: the first time that it is at or beyond `threshold`.
#'   * `"max"`, `"time_of_max"`: its greatest value, and when it has it.
#' @param from,to `NULL`, or a time, which may be text: the stretch to summarise. The
#'   default is that of the data.
#' @param type A string: `"mean"` for the mean curve of each group, or `"subject"`, `"deviation"` or
#'   `"response"` for each subject. See [predict.limen_gp()].
#' @param ... Further arguments for a `stat` that is a function.
#' @param lower,upper,threshold Numbers for the summaries above, on the scale after `transform`.
#' @param transform `NULL`, or a vectorised function to apply to the draws.
#' @param subjects `NULL` for all, or a vector of the subjects to summarise.
#' @param at `NULL`, or a named list of values for the covariates. The others take their median or
#'   commonest value, within the subject for a subject's curve. One that is constant in each group,
#'   such as its dose, takes that group's value. One that follows time is refused.
#' @param level A number between 0 and 1: the probability inside the interval.
#' @param n A whole number: how many draws.
#' @param n_times `NULL`, or a whole number: the size of the grid. The default has four times to the
#'   shortest length scale, and at least 201.
#' @param during A string: `"all"` for the whole time from `from` to `to`, or `"observed"` to leave
#'   out each curve's long gaps.
#' @param max_gap `NULL`, a `difftime`, or a number in the unit of time: the longest gap that counts
#'   as observed.
#' @return A tibble with a row for each curve: its group, subject and covariates; `stat`; `.fitted`,
#'   the posterior mean, or the median for a time and whenever a draw is infinite; `.sd`; `.lower`
#'   and `.upper`; and `.mcse`, the Monte Carlo error of `.fitted`. A crossing adds `.p_never`.
#'   `during = "observed"` adds `.duration`, the time summarised; a curve with none gets `NA`.
#'   A subject that was in several groups has a row for each.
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
  max_gap = NULL
) {
  fit <- check_gp_fit(fit)
  check_level(level)
  n <- check_count(n, min = 20)
  check_transform(transform)
  statistic <- curve_statistic(stat, list(...), lower, upper, threshold, fit$frame$time)
  type <- check_curve_type(type, fit, has_subject = TRUE, current_env())
  span <- summary_span(fit, from, to, n_times, during, max_gap, statistic)
  units <- fit$frame$subject
  codes <- if (type != "mean" && !is.null(units$name)) {
    choose_subjects(subjects %||% units$levels, units)
  }
  if (is.null(codes) && !is.null(subjects)) {
    stop_limen("{.arg subjects} needs a fit with subjects, and {.code type = \"subject\"}.")
  }
  chosen <- refuse_frozen(choose_curves(fit, codes, at))
  grids <- lapply(chosen$rows, \(rows) span$grid(list(rows)))
  check_grids(grids, span)
  data <- stack_curves(fit, chosen$curves, lapply(grids, `[[`, "time"))
  values <- draw_statistic(fit, data, grids, type, n, transform, statistic)
  summary <- summarise_statistic(values, level, statistic, fit$frame$time)
  if (span$during == "observed") {
    summary$.duration <- vapply(grids, \(grid) sum(grid$width), double(1))
  }
  result <- add_columns(chosen$curves, c(list(stat = statistic$name), summary))
  attr(result, "sampler") <- attr(values, "sampler")
  with_scope(result, if (type == "mean") sampled_subjects(fit))
}

# The checked `during`, and `grid(rows)`: the grid for the time that all of a list of curves share,
# each given by its rows of the data.
summary_span <- function(fit, from, to, n_times, during, max_gap, statistic, call = caller_env()) {
  frame <- fit$frame
  window <- time_window(frame$time, from, to, call = call)
  during <- check_choice(during, c("all", "observed"), call = call)
  max_gap <- check_max_gap(max_gap, during, frame$time, call)
  if (!is.null(n_times)) {
    n_times <- check_count(n_times, min = 2, call = call)
    check_memory(4000 * n_times, "Lower `n_times`.", call)
  }
  resolver <- time_resolver(fit, isTRUE(statistic$is_peak))
  grid <- function(rows) {
    stretches <- if (during == "all") {
      whole_window(window)
    } else {
      each <- lapply(rows, \(own) observed_stretches(frame, own, window, max_gap))
      covered_by(each, at_least = length(each))
    }
    stretch_grid(stretches, resolver, n_times, most_times(max(lengths(rows))))
  }
  list(during = during, grid = grid)
}

has_duration <- function(grid) sum(grid$width) > 0

check_grids <- function(grids, span, call = caller_env()) {
  if (any(vapply(grids, has_duration, TRUE))) {
    return(invisible())
  }
  if (span$during == "all") {
    stop_limen("A summary needs two or more fitted times.", call = call)
  }
  stop_limen(
    c(
      "No stretch of time from {.arg from} to {.arg to} was observed.",
      i = "Widen them, raise {.arg max_gap}, or use {.code during = \"all\"}."
    ),
    "data",
    call = call
  )
}

# Long curves are drawn in batches of about this many numbers, and each batch is summarised at once.
most_drawn_at_once <- 3e7

# The statistic, with a row for each of the `grids` that `data` stacks and a column for each draw.
draw_statistic <- function(fit, data, grids, type, n, transform, statistic, call = caller_env()) {
  targets <- gp_targets(fit, data, type, call)
  sizes <- lengths(lapply(grids, `[[`, "time"))
  before <- cumsum(sizes) - sizes
  of_batch <- function(size) {
    draws <- transform_draws(draw_targets(fit, targets, size, call), transform, call)
    values <- matrix(NA_real_, length(grids), size)
    for (curve in which(vapply(grids, has_duration, TRUE))) {
      own <- draws[before[[curve]] + seq_len(sizes[[curve]]), , drop = FALSE]
      values[curve, ] <- statistic$of(grids[[curve]], own)
    }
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

summarise_statistic <- function(values, level, statistic, time) {
  known <- which(!is.na(values[, 1]))
  summary <- summarise_draws(values[known, , drop = FALSE], level, statistic$is_time)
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

# `result`, marked so that its print-out says whom it describes, if `scope` is not `NULL`.
with_scope <- function(result, scope) {
  if (is.null(scope)) {
    return(result)
  }
  class(result) <- append(class(result), "limen_scoped", match("tbl_df", class(result)) - 1)
  structure(result, scope = scope)
}

#' @importFrom tibble tbl_sum
#' @export
tbl_sum.limen_scoped <- function(x, ...) c(NextMethod(), Describes = attr(x, "scope"))

# The posterior of each row of `values`. Infinite draws keep their place in the quantiles.
summarise_draws <- function(values, level, by_median = FALSE) {
  n <- ncol(values)
  # The order statistics around the median give its Monte Carlo error.
  probabilities <- c((1 - level) / 2, (1 + level) / 2, 0.5 + c(0, -0.5, 0.5) / sqrt(n))
  quantiles <- t(apply(values, 1, stats::quantile, probabilities, names = FALSE, type = 1))
  is_finite <- rowSums(is.infinite(values)) == 0
  by_median <- by_median | !is_finite
  sds <- ifelse(is_finite, sqrt(rowSums((values - rowMeans(values))^2) / (n - 1)), NA)
  around_median <- (quantiles[, 5] - quantiles[, 4]) / 2
  list(
    .fitted = ifelse(by_median, quantiles[, 3], rowMeans(values)),
    .sd = as.double(sds),
    .lower = quantiles[, 1],
    .upper = quantiles[, 2],
    .mcse = ifelse(by_median, replace(around_median, !is.finite(around_median), NA), sds / sqrt(n))
  )
}

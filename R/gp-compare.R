#' Compare the mean curves of groups
#'
#' Gives each group's mean curve minus that of the reference group, or the difference or ratio of a
#' summary of them, from joint draws. By default it covers the follow-up that the groups share. The
#' result follows [set.seed()].
#'
#' Randomised groups are equal before treatment. `equal_at` uses that, and narrows the interval as
#' an analysis of covariance would. The baseline may be censored. Of several times, the mean is
#' used. If rows precede the last of them and a default fit has no `events`, the model is fitted
#' again with an event there, so that it does not carry the effect back into the run-in.
#'
#' With `below` or `above`, it compares the shares of each group's measurements that lie there, such
#' as the share suppressed. Those stay sound where so many rows are censored that a mean does not.
#' There, each share is taken to be no surer than a count of the nearest visit's rows.
#'
#' The pointwise band holds the difference at any one time. The simultaneous band holds the whole
#' curve: use it to ask whether the groups differ at *some* time. It is the posterior mean plus and
#' minus one multiple of the posterior sd, or for a ratio or a `transform`, the same order
#' statistics at every time. It is for one pair of groups at a time. It is a credible band, not a
#' test of fixed size. In simulated trials it is a little conservative when the groups do not
#' differ.
#'
#' With sum-to-zero deviations, the bands and probabilities compare only the subjects in the sample.
#' They are no test of a difference between populations, and would overstate the evidence for one.
#' Such a fit gives a warning, and the print-out and plot say so too.
#'
#' With a crossing such as `"first_below"`, a draw in which only one group crosses gives an infinite
#' difference, and one in which neither does counts as a tie. `during = "observed"` compares a
#' summary over the time in which every group was observed, as [curve_summary()] defines it.
#'
#' @param fit A fit from [censored_gp()] with `group`.
#' @param newdata `NULL`, or a data frame of times, with any covariates and without the group. The
#'   default is a grid from `from` to `to`.
#' @param stat `NULL` to compare the curves, or a summary as in [curve_summary()].
#' @param ... Further arguments for a `stat` that is a function.
#' @param reference `NULL` for the first group, or the value of the group to subtract.
#' @param contrast `"difference"`, or `"ratio"` for positive values. A ratio's estimate is its
#'   median.
#' @param equal_at `NULL`, or a vector of times at which the groups' means are known to be equal.
#' @param below,above `NULL`, or numbers on the scale after `transform`, as in [prediction-units].
#' @inheritParams curve_summary
#' @inheritParams predict.limen_gp
#' @param object A result of `compare_curves()`.
#' @return A tibble of class `limen_comparison`, with `contrast`; the columns of `newdata`, or
#'   `stat`; `.fitted`, `.sd`, `.lower`, `.upper` and `.mcse` as in [curve_summary()]; and
#'   `.p_positive` and `.p_negative`, the posterior probabilities of each sign, or of a ratio above
#'   and below one. Shares add each group's, as `.share` and `.share_reference`. Curves also have
#'   `.lower_simultaneous` and `.upper_simultaneous`, and a crossing has `.p_neither`. `autoplot()`
#'   gives a ggplot of it.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' set.seed(1)
#' autoplot(compare_curves(fit, n = 1000))
#' compare_curves(fit, stat = "mean", from = 0, to = 84, n = 1000)
#' compare_curves(fit, data.frame(day = 168), below = log10(50), equal_at = 0, n = 1000)
#' @export
compare_curves <- function(
  fit,
  newdata = NULL,
  stat = NULL,
  ...,
  from = NULL,
  to = NULL,
  reference = NULL,
  lower = -Inf,
  upper = Inf,
  threshold = NULL,
  transform = NULL,
  at = NULL,
  level = 0.95,
  n = 4000,
  n_times = NULL,
  during = c("all", "observed"),
  max_gap = NULL,
  contrast = c("difference", "ratio"),
  equal_at = NULL,
  below = NULL,
  above = NULL,
  scope = NULL
) {
  cutoffs <- Filter(Negate(is.null), list(below = below, above = above))
  extras <- c(list(...), if (is.function(stat)) cutoffs)
  is_share <- length(cutoffs) > 0 && !is.function(stat)
  fit <- with_treatment_start(check_gp_fit(fit), equal_at)
  fit <- comparison_fit(fit, scope, is_share)
  check_level(level)
  n <- check_count(n, min = 20)
  base <- reference_group(fit, reference, is.null(scope))
  statistic <- comparison_statistic(stat, extras, lower, upper, threshold, fit$frame$time)
  kind <- comparison_kind(contrast, statistic, fit$frame$time, level)
  scale <- summary_scale(fit, transform, if (!is_share) c(lower, upper, threshold))
  span <- summary_span(fit, from, to, n_times, during, max_gap, statistic)
  shared <- if (is.null(newdata)) {
    comparison_grid(fit, span, at, statistic)
  } else {
    comparison_newdata(fit, newdata, c(from, to, at, n_times), span, statistic)
  }
  baselines <- baseline_targets(fit, shared$rows, equal_at)
  check_baselines(fit, baselines)
  source <- if (is_share) {
    share_source(fit, shared$rows, prediction_units(transform, below, above, fit$frame), baselines)
  } else {
    curve_source(fit, gp_targets(fit, shared$rows, "mean"), scale$transform, baselines)
  }
  draws <- draw_groups(source, shared$grid, n_units(fit$frame$group), n, statistic)
  kind$by_median <- kind$is_ratio || (scale$is_curved && !is_share)
  result <- compare_groups(draws, fit$frame$group, base, kind, is_share, function(table, values) {
    if (is.null(statistic)) {
      add_columns(add_columns(shared$rows, table), summarise_curve(values, level, kind))
    } else {
      stretch <- span_columns(list(shared$grid), span, fit$frame$time)
      add_columns(table, c(summarise_difference(values, level, statistic, kind), stretch))
    }
  })
  response <- response_label(fit$frame, transform)
  labels <- list(
    time = if (is.null(stat)) fit$frame$time$name,
    level = level,
    response = if (is_share) describe_share(response, cutoffs) else response,
    is_ratio = kind$is_ratio
  )
  sampler <- attr(draws, "sampler")
  class <- "limen_comparison"
  result <- tibble::new_tibble(result, labels = labels, sampler = sampler, class = class)
  with_scope(result, fit)
}

# A share is of new subjects, and so of the population.
comparison_fit <- function(fit, scope, is_share, call = caller_env()) {
  if (is_share && identical(scope, "sample")) {
    stop_limen("A share is of the population; leave out {.arg scope}.", call = call)
  }
  in_scope(fit, scope %||% if (is_share && !is.null(fit_scope(fit))) "population", call)
}

comparison_statistic <- function(stat, extras, ..., call = caller_env()) {
  if (!is.null(stat)) {
    return(curve_statistic(stat, extras, ..., call = call))
  }
  rlang::exec(check_no_dots, !!!extras, .call = call)
  NULL
}

# How two groups are compared: `combine()`, the `sign` between their names, and the value that means
# `equal`.
comparison_kind <- function(contrast, statistic, time, level, call = caller_env()) {
  if (check_choice(contrast, c("difference", "ratio"), call = call) == "difference") {
    return(list(is_ratio = FALSE, sign = "-", equal = 0, combine = `-`))
  }
  if (isTRUE(statistic$is_time) && time_kind(time$prototype) %in% c("Date", "POSIXct")) {
    stop_limen("Dates have no ratio; compare their difference.", call = call)
  }
  force(call)
  divide <- function(own, other) {
    is_change <- identical(statistic$name, "change")
    if (is_change && min(mean(other < 0), mean(other > 0)) > (1 - level) / 2) {
      stop_limen("The reference's change may be zero, so the ratio has no bound.", call = call)
    }
    if (!is_change && any(own < 0 | other < 0, na.rm = TRUE)) {
      stop_limen(
        c(
          "A ratio needs positive values, and some draws are negative.",
          i = "For a logged response, give the inverse as {.arg transform}, such as {.code exp}."
        ),
        call = call
      )
    }
    own / other
  }
  list(is_ratio = TRUE, sign = "/", equal = 1, combine = divide)
}

# As `curve_source()`, for each group's share of measurements within the limits of `units`.
share_source <- function(fit, rows, units, baselines, call = caller_env()) {
  force(call)
  targets <- gp_targets(fit, rows, "response", call)
  limits <- model_limits(units, nrow(rows))
  if (anyNA(limits)) {
    stop_limen("A share needs {.arg transform} to be monotone over the data.", call = call)
  }
  limits <- vctrs::vec_rep(limits, n_units(fit$frame$group))
  modelled <- \(n) draw_shares(fit, targets, limits, n, baselines, call)
  list(draw = \(n) spread_as_counts(fit, targets, modelled(n), limits), check = \(...) NULL)
}

describe_share <- function(response, cutoffs) {
  ends <- paste(names(cutoffs), vapply(cutoffs, \(own) toString(signif(unique(own), 4)), ""))
  paste("share of", response, paste(ends, collapse = " and "))
}

# The groups' curves, or their statistics, one under another.
draw_groups <- function(source, grid, n_groups, n, statistic) {
  if (!is.null(statistic)) {
    return(draw_statistic(source, rep(list(grid), n_groups), n, statistic))
  }
  draws <- source$draw(n)
  source$check(draws, \(pair) TRUE)
  draws
}

# The tables that `summarise(table, values)` makes of each group's contrast with the `base`.
compare_groups <- function(draws, groups, base, kind, is_share, summarise) {
  size <- nrow(draws) / n_units(groups)
  of_group <- function(code) draws[(code - 1) * size + seq_len(size), , drop = FALSE]
  compare <- function(code) {
    table <- tibble::tibble(contrast = paste(groups$levels[code], kind$sign, groups$levels[base]))
    # Groups that are known to be equal differ by rounding alone.
    is_equal <- abs(of_group(code) - of_group(base)) < 1e-11 * abs(of_group(base))
    values <- replace(kind$combine(of_group(code), of_group(base)), which(is_equal), kind$equal)
    shares <- list(.share = rowMeans(of_group(code)), .share_reference = rowMeans(of_group(base)))
    add_columns(summarise(table, values), if (is_share) shares)
  }
  vctrs::vec_rbind(!!!lapply(seq_len(n_units(groups))[-base], compare))
}

reference_group <- function(fit, reference, is_scope_implied, call = caller_env()) {
  groups <- fit$frame$group
  if (n_units(groups) < 2) {
    stop_limen("{.arg fit} needs two or more groups; fit it with {.arg group}.", call = call)
  }
  code <- if (is.null(reference)) 1L else match_units(reference, groups)
  if (length(code) != 1 || is.na(code)) {
    stop_limen("{.arg reference} must be one of {.val {groups$levels}}.", call = call)
  }
  if (is_scope_implied && identical(fit_scope(fit), "sample")) {
    warn_limen(
      c(
        "Sum-to-zero deviations compare only the subjects in the sample, not their populations.",
        i = "To test for a difference, use {.code scope = \"population\"}, or fit with
             {.code deviations = \"independent\"}."
      ),
      "approximation"
    )
  }
  code
}

check_observed_comparison <- function(span, is_refused, call) {
  if (span$during == "observed" && is_refused) {
    stop_limen(
      "{.code during = \"observed\"} needs a {.arg stat}, and no {.arg newdata}.",
      call = call
    )
  }
}

# The `rows` at which every group is drawn, and their `grid`.
comparison_grid <- function(fit, span, at, statistic, call = caller_env()) {
  check_observed_comparison(span, is.null(statistic), call)
  chosen <- refuse_frozen(choose_curves(fit, at = at, call = call), call)
  grid <- span$grid(chosen$rows)
  grid$is_beyond <- grid$is_beyond && !is.null(statistic)
  check_grids(list(grid), span, call)
  rows <- stack_curves(fit, chosen$curves[1, ], list(grid$time))
  own <- c(fit$frame$group$name, fit$frame$subject$name, setdiff(group_covariates(fit), names(at)))
  list(rows = rows[!names(rows) %in% own], grid = grid)
}

# The same from `newdata`, which leaves no use for the arguments that it `replaces`.
comparison_newdata <- function(fit, newdata, replaces, span, statistic, call = caller_env()) {
  check_observed_comparison(span, TRUE, call)
  units <- c(fit$frame$group$name, fit$frame$subject$name)
  rows <- check_data(newdata, call = call)
  if (!is.null(replaces) || nrow(rows) == 0 || any(units %in% names(rows))) {
    stop_limen(
      c(
        "{.arg newdata} must hold the times to compare at, and no {.field {units}} column.",
        i = "It takes the place of {.arg from}, {.arg to}, {.arg at} and {.arg n_times}."
      ),
      call = call
    )
  }
  time <- read_time(rows, fit$frame$time$name, like = fit$frame$time, call = call)$value
  if (!is.null(statistic) && (length(time) < 2 || is.unsorted(time, strictly = TRUE))) {
    stop_limen("A summary needs {.arg newdata} to hold increasing times.", "data", call = call)
  }
  list(rows = rows, grid = list(time = time, width = c(0, diff(time))))
}

#' Compare the mean curves of groups
#'
#' Gives each group's mean curve minus that of the reference group, or the difference in a summary
#' of them, from joint draws. The result follows [set.seed()].
#'
#' The pointwise band holds the difference at any one time. The simultaneous band holds the whole
#' curve: use it to ask whether the groups differ at *some* time. It is the posterior mean plus and
#' minus one multiple of the posterior sd, and is for one pair of groups at a time.
#' It is a credible band, not a test of fixed size. In simulated trials it is a little conservative
#' when the groups do not differ.
#'
#' With sum-to-zero deviations, the bands and probabilities compare only the subjects in the sample.
#' They are no test of a difference between populations, and would overstate the evidence for one.
#' Such a fit gives a warning, and the print-out and plot say so too.
#'
#' With `"first_below"` or `"first_above"`, a draw in which only one group crosses gives an infinite
#' difference, and one in which neither does counts as a tie. `during = "observed"` compares a
#' summary over the time in which every group was observed, as [curve_summary()] defines it.
#'
#' @param fit A fit from [censored_gp()] with `group`.
#' @param newdata `NULL`, or a data frame of times, with any covariates and without the group. The
#'   default is a grid from `from` to `to`.
#' @param stat `NULL` to compare the curves, or a summary as in [curve_summary()].
#' @param ... Further arguments for a `stat` that is a function.
#' @param reference `NULL` for the first group, or the value of the group to subtract.
#' @inheritParams curve_summary
#' @param object A result of `compare_curves()`.
#' @return A tibble of class `limen_comparison`, with `contrast`; the columns of `newdata`, or
#'   `stat`; `.fitted`, `.sd`, `.lower`, `.upper` and `.mcse` as in [curve_summary()]; and
#'   `.p_positive` and `.p_negative`, the posterior probabilities of each sign. Curves also have
#'   `.lower_simultaneous` and `.upper_simultaneous`, and a crossing has `.p_neither`.
#'   `autoplot()` gives a ggplot of it.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' set.seed(1)
#' autoplot(compare_curves(fit, n = 1000))
#' compare_curves(fit, stat = "mean", from = 0, to = 84, n = 1000)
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
  max_gap = NULL
) {
  fit <- check_gp_fit(fit)
  check_level(level)
  n <- check_count(n, min = 20)
  check_transform(transform)
  groups <- fit$frame$group
  base <- reference_group(fit, reference)
  statistic <- if (!is.null(stat)) {
    curve_statistic(stat, list(...), lower, upper, threshold, fit$frame$time)
  }
  if (is.null(stat)) {
    check_no_dots(...)
  }
  span <- summary_span(fit, from, to, n_times, during, max_gap, statistic)
  if (span$during == "observed" && (is.null(stat) || !is.null(newdata))) {
    stop_limen("{.code during = \"observed\"} needs a {.arg stat}, and no {.arg newdata}.")
  }
  shared <- if (is.null(newdata)) {
    comparison_grid(fit, span, at)
  } else {
    comparison_newdata(fit, newdata, c(from, to, at, n_times), statistic)
  }
  draws <- if (is.null(stat)) {
    transform_draws(draw_targets(fit, gp_targets(fit, shared$rows, "mean"), n), transform)
  } else {
    grids <- rep(list(shared$grid), n_units(groups))
    draw_statistic(fit, shared$rows, grids, "mean", n, transform, statistic)
  }
  size <- nrow(draws) / n_units(groups)
  of_group <- function(code) draws[(code - 1) * size + seq_len(size), , drop = FALSE]
  compare <- function(code) {
    contrast <- tibble::tibble(contrast = paste(groups$levels[code], "-", groups$levels[base]))
    difference <- of_group(code) - of_group(base)
    if (is.null(stat)) {
      add_columns(add_columns(shared$rows, contrast), summarise_curve(difference, level))
    } else {
      add_columns(contrast, summarise_difference(difference, level, statistic))
    }
  }
  result <- vctrs::vec_rbind(!!!lapply(seq_len(n_units(groups))[-base], compare))
  if (span$during == "observed") {
    result$.duration <- sum(shared$grid$width)
  }
  labels <- list(
    time = if (is.null(stat)) fit$frame$time$name,
    level = level,
    response = response_label(fit$frame, transform)
  )
  result <- tibble::new_tibble(
    result,
    labels = labels,
    sampler = attr(draws, "sampler"),
    class = "limen_comparison"
  )
  with_scope(result, sampled_subjects(fit))
}

reference_group <- function(fit, reference, call = caller_env()) {
  groups <- fit$frame$group
  if (n_units(groups) < 2) {
    stop_limen("{.arg fit} needs two or more groups; fit it with {.arg group}.", call = call)
  }
  code <- if (is.null(reference)) 1L else match_units(reference, groups)
  if (length(code) != 1 || is.na(code)) {
    stop_limen("{.arg reference} must be one of {.val {groups$levels}}.", call = call)
  }
  if (identical(fit$model$deviations, "sum_to_zero")) {
    warn_limen(
      c(
        "Sum-to-zero deviations compare only the subjects in the sample, not their populations.",
        i = "To test for a difference, fit with {.code deviations = \"independent\"}."
      ),
      "approximation"
    )
  }
  code
}

# The `rows` at which every group is drawn, and their `grid`.
comparison_grid <- function(fit, span, at, call = caller_env()) {
  chosen <- refuse_frozen(choose_curves(fit, at = at, call = call), call)
  grid <- span$grid(chosen$rows)
  check_grids(list(grid), span, call)
  rows <- stack_curves(fit, chosen$curves[1, ], list(grid$time))
  own <- c(fit$frame$group$name, fit$frame$subject$name, setdiff(group_covariates(fit), names(at)))
  list(rows = rows[!names(rows) %in% own], grid = grid)
}

# The same from `newdata`, which leaves no use for the arguments that it `replaces`.
comparison_newdata <- function(fit, newdata, replaces, statistic, call = caller_env()) {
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

sign_probabilities <- function(difference) {
  list(.p_positive = rowMeans(difference > 0), .p_negative = rowMeans(difference < 0))
}

summarise_curve <- function(difference, level) {
  summary <- summarise_draws(difference, level)
  strays <- apply(abs(difference - summary$.fitted) / pmax(summary$.sd, 1e-300), 2, max)
  reach <- stats::quantile(strays, level, names = FALSE) * summary$.sd
  simultaneous <- list(
    .lower_simultaneous = pmin(summary$.fitted - reach, summary$.lower),
    .upper_simultaneous = pmax(summary$.fitted + reach, summary$.upper)
  )
  c(summary, simultaneous, sign_probabilities(difference))
}

summarise_difference <- function(difference, level, statistic) {
  neither <- is.nan(difference)
  difference[neither] <- 0
  c(
    list(stat = statistic$name),
    summarise_draws(difference, level, statistic$is_time),
    sign_probabilities(difference),
    if (statistic$is_crossing) list(.p_neither = mean(neither))
  )
}

#' @rdname compare_curves
#' @export
autoplot.limen_comparison <- function(object, ...) {
  labels <- attr(object, "labels")
  scope <- describe_scope(attr(object, "scope"))
  zero <- ggplot2::geom_hline(yintercept = 0, linetype = "dashed", colour = "grey50")
  if (is.null(labels$time)) {
    range <- ggplot2::aes(.data$contrast, .data$.fitted, ymin = .data$.lower, ymax = .data$.upper)
    title <- paste0("Difference in ", labels$response, ": ", object$stat[[1]])
    return(
      limen_plot(NULL, title, paste0("With ", format(100 * labels$level), "% intervals", scope)) +
        zero +
        ggplot2::geom_pointrange(range, object, colour = plot_colours[["estimate"]])
    )
  }
  object$.time <- axis_time(object[[labels$time]])
  subtitle <- paste0(
    "With ",
    format(100 * labels$level),
    "% bands: pointwise (dark), simultaneous (light)",
    scope
  )
  limen_plot(labels$time, paste("Difference in", labels$response), subtitle) +
    zero +
    ggplot2::geom_ribbon(
      ggplot2::aes(.data$.time, ymin = .data$.lower_simultaneous, ymax = .data$.upper_simultaneous),
      object,
      fill = plot_colours[["estimate"]],
      alpha = 0.12
    ) +
    layer_band(object) +
    ggplot2::facet_wrap("contrast")
}

#' @export
plot.limen_comparison <- function(x, ...) plot.limen_fit(x, ...)

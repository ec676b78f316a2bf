#' Plot a censored ARMA fit
#'
#' @inheritSection plot-view Checking a fit
#' @inheritParams plot-view
#' @param object A fit from [censored_arma()].
#' @param type A string:
#'   * `"series"`: the data, with the posterior of each censored or missing value and any forecasts.
#'   * `"residuals"`: their series, autocorrelations, normal QQ plot and [ljung_box()] p-values.
#'   * `"trace"`: the iterates of the imputation method, and the estimate.
#'   * `"check"`: the data beside data simulated from the fit.
#'   * `"smooths"`: each of the formula's [smooths].
#' @param n_ahead,newdata Forecasts to add to the series, as in [predict.limen_arma()].
#' @param subjects `NULL` for the first nine, or a vector of the series to draw.
#' @param ... Must be empty.
#' @return A ggplot.
#' @examples
#' lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), left = 578))
#' fit <- censored_arma(level ~ 1, lake, time = year, order = c(2, 0))
#' autoplot(fit, n_ahead = 10)
#' autoplot(fit, "residuals")
#' @export
autoplot.limen_arma <- function(
  object,
  type = c("series", "residuals", "trace", "check", "smooths"),
  n_ahead = NULL,
  newdata = NULL,
  subjects = NULL,
  level = 0.95,
  ...,
  from = NULL,
  to = NULL,
  transform = NULL
) {
  fit <- as_solved(check_fit(object))
  check_no_dots(...)
  view <- plot_view(fit, level, from, to, transform)
  periods <- if (is.null(fit$frame$time$name)) fit$model$grid$period
  switch(
    check_choice(type, c("series", "residuals", "trace", "check", "smooths")),
    series = plot_arma_series(fit, n_ahead, newdata, subjects, view),
    residuals = plot_residuals(fit, level),
    smooths = plot_smooths(fit, level),
    trace = plot_arma_trace(fit),
    check = plot_check(fit, view, subjects, periods, if (!is.null(periods)) "period")
  )
}

plot_arma_series <- function(fit, n_ahead, newdata, subjects, view, call = caller_env()) {
  frame <- fit$frame
  units <- frame$subject
  codes <- choose_subjects(subjects, units, call)
  times <- if (is.null(frame$time$name)) {
    fit$model$grid$period
  } else {
    number_to_time(frame$time$value, frame$time)
  }
  rows <- which(units$code %in% codes & in_window(times, view))
  targets <- arma_fitted_targets(fit, rows)
  target_time <- times[targets$rows]
  skipped <- at_skipped_rows(skipped_rows(fit, fit$model$grid, codes), \(x) arma_targets(fit, x))
  ahead <- if (!is.null(n_ahead) || !is.null(newdata)) {
    requested_targets(fit, newdata, if (is.null(newdata)) n_ahead, call = call)
  }
  for (more in Filter(length, list(skipped, ahead))) {
    target_time <- vctrs::vec_c(target_time, target_times(fit, more))
    targets <- join_targets(targets, more)
  }
  if (!any(in_window(target_time, view))) {
    stop_limen("No row lies between {.arg from} and {.arg to}.", call = call)
  }
  is_estimated <- allows_for_estimation(fit)
  answer <- arma_bands(fit, targets, view$level, "subject", view$units$scores, is_estimated, call)
  warn_unmixed(answer$sampler)
  bands <- in_user_units(answer$bands, view$units, answer$quantiles)
  bands <- tibble::tibble(!!!bands, .time = target_time)
  bands$.is_asked <- seq_along(target_time) > length(target_time) - length(ahead$rows)
  points <- observation_table(times, frame$lower, frame$upper)
  if (!is.null(units$name)) {
    bands$.panel <- panel_labels(targets$points$series, units)
    points$.panel <- panel_labels(units$code, units)
  }
  bands <- in_view(bands[targets$points$series %in% codes, ], view)
  subtitle <- describe_band("The series without censoring", view$level)
  limen_plot(frame$time$name %||% "period", view$label, subtitle) +
    layer_band(if (is.null(skipped)) break_at_gaps(bands) else bands, linewidth = 0.4) +
    layer_observations(in_view(points[rows, ], view)) +
    if (!is.null(units$name)) ggplot2::facet_wrap(".panel")
}

plot_arma_trace <- function(fit, call = caller_env()) {
  if (is.null(fit$trace)) {
    stop_limen("Only a fit with {.code method = \"imputation\"} has a trace.", call = call)
  }
  terms <- setdiff(colnames(fit$trace), fit$fixed)
  iterates <- tibble::tibble(
    iteration = rep(seq_len(nrow(fit$trace)) - 1, length(terms)),
    term = factor(rep(terms, each = nrow(fit$trace)), terms),
    value = as.vector(fit$trace[, terms])
  )
  estimates <- tibble::tibble(term = factor(terms, terms), value = unname(fit$coefficients[terms]))
  subtitle <- paste("The estimate (blue) averages the last", fit$n_averaged, "of the iterates")
  limen_plot("iteration", NULL, subtitle) +
    ggplot2::geom_line(
      ggplot2::aes(.data$iteration, .data$value),
      iterates,
      colour = plot_colours[["data"]],
      linewidth = 0.3
    ) +
    ggplot2::geom_hline(
      ggplot2::aes(yintercept = .data$value),
      estimates,
      colour = plot_colours[["estimate"]]
    ) +
    ggplot2::facet_wrap("term", ncol = 1, scales = "free_y")
}

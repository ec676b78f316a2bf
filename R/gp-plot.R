#' Plot a Gaussian process
#'
#' Draws the mean curve, or the curves of chosen subjects, with a pointwise band and the data.
#' Censored rows are triangles at their limit, which point to where the value lies.
#' A subject that was in several groups has a panel for each. Dotted lines mark the events, and a
#' mean curve is broken where most rows are censored. The axis follows the data, and cuts off a band
#' that leaves them; add [ggplot2::coord_cartesian()] to see all of it.
#'
#' @param object A fit from [censored_gp()].
#' @param subjects `NULL` for the mean curve, or a vector of subjects to draw in a panel each.
#' @param at `NULL`, or a named list of values for the covariates. The others take their median or
#'   commonest value, and one that is constant in each group, such as its dose, that group's value.
#'   A subject's curve follows the subject's own values.
#' @param ... Must be empty.
#' @param type `NULL`, or a string: `"mean"`, the default without `subjects`; `"subject"`, the
#'   default with them, which otherwise draws the first nine; `"check"`; `"residuals"`; or
#'   `"smooths"`.
#' @param overlay `TRUE` to draw the groups' means in one panel, each in its own colour.
#' @inheritParams plot-view
#' @inheritSection plot-view Checking a fit
#' @return A ggplot.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject)
#' autoplot(fit, subjects = unique(viral_load$subject)[1:3])
#' autoplot(fit, transform = \(x) 10^x) + ggplot2::scale_y_log10()
#' @export
autoplot.limen_gp <- function(
  object,
  subjects = NULL,
  level = 0.95,
  from = NULL,
  to = NULL,
  at = NULL,
  ...,
  type = NULL,
  transform = NULL,
  overlay = FALSE
) {
  check_no_dots(...)
  plot_curve_fit(check_fit(object), subjects, level, from, to, at, type, transform, overlay)
}

# For any fit that has a curve over time.
plot_curve_fit <- function(
  object,
  subjects,
  level,
  from,
  to,
  at,
  type,
  transform,
  overlay,
  call = caller_env()
) {
  rlang::local_error_call(call)
  units <- object$frame$subject
  type <- check_gp_plot_type(type, subjects, units)
  view <- c(plot_view(object, level, from, to, transform), overlay = check_overlay(overlay, type))
  if (type %in% c("residuals", "smooths")) {
    return((if (type == "smooths") plot_smooths else plot_residuals)(object, level))
  }
  if (type == "check") {
    if (!is.null(at)) {
      stop_limen("A check uses each row's own covariates; leave out {.arg at}.")
    }
    return(plot_check(object, view, subjects))
  }
  codes <- if (type == "subject") choose_subjects(subjects, units)
  chosen <- choose_curves(object, codes, at)
  if (length(chosen$frozen) > 0) {
    warn_limen(frozen_message, "data")
  }
  windows <- curve_windows(object$frame, chosen, type, from, to)
  plot_curves(object, chosen, windows, type, view)
}

check_gp_plot_type <- function(type, subjects, units, call = caller_env()) {
  default <- if (is.null(subjects)) "mean" else "subject"
  type <- check_choice(
    type %||% default,
    c("mean", "subject", "check", "residuals", "smooths"),
    "type",
    call
  )
  if (is.null(units$name) && "subject" %in% c(type, default)) {
    stop_limen("A plot of {.arg subjects} needs a fit with {.arg subject}.", call = call)
  }
  if (type == "mean" && !is.null(subjects)) {
    stop_limen('{.code type = "mean"} draws no {.arg subjects}; leave one out.', call = call)
  }
  type
}

# A plotted curve has at most this many equally spaced times.
most_plotted_times <- 5001

# A subject with this many rows is a trace.
rows_in_trace <- 100

# The range over which to draw each curve. Groups, traces and the periods of a crossover may have
# been followed over quite different times, so by default each keeps to its own.
curve_windows <- function(frame, chosen, type, from, to, call = caller_env()) {
  window <- time_window(frame$time, from, to, allow_point = TRUE, call = call)
  keeps_own <- is.null(c(from, to)) &&
    (type == "mean" || min(lengths(chosen$rows)) >= rows_in_trace || is_crossover(frame))
  lapply(chosen$rows, \(rows) if (keeps_own) range(frame$time$value[rows]) else window)
}

is_crossover <- function(frame) {
  !is.null(frame$subject$name) && !is_constant_within(frame$group$code, frame$subject$code)
}

plot_curves <- function(fit, chosen, windows, type, view, call = caller_env()) {
  frame <- fit$frame
  resolver <- time_resolver(fit)
  times <- lapply(windows, \(ends) resolver(ends[[1]], ends[[2]], most = most_plotted_times))
  data <- follow_curves(fit, chosen, times)
  curves <- plotted_bands(fit, data, type, view, call)
  curves <- tibble::tibble(
    curves[names(curves) %in% c(".fitted", ".mean", ".lower", ".upper", ".is_hidden")],
    .time = data[[frame$time$name]]
  )
  rows <- unlist(chosen$rows)
  points <- observation_table(
    number_to_time(frame$time$value[rows], frame$time),
    frame$lower[rows],
    frame$upper[rows]
  )
  panels <- curve_panels(frame, vapply(chosen$rows, min, 1L), type)
  curves$.panel <- rep(panels, lengths(times))
  points$.panel <- rep(panels, lengths(chosen$rows))
  points$.row <- if (has_classes(fit)) rows
  scales <- if (type != "mean" && length(unique(windows)) > 1) "free_x" else "fixed"
  points <- in_view(points[order(rows), ], view)
  is_shown <- in_window(curves$.time, view)
  curves <- in_view(curves, view)
  events <- number_to_time(model_events(fit$model, frame$time), frame$time)
  events <- events[events >= min(curves$.time) & events <= max(curves$.time)]
  limits <- axis_limits(frame, curves, view)
  is_overlaid <- view$overlay && !is.null(panels)
  plot <- limen_plot(frame$time$name, view$label, describe_curves(fit, chosen$curves, type, view)) +
    list(
      if (is_overlaid) {
        layer_overlay(points, curves)
      } else if (has_classes(fit) && type == "mean") {
        layer_classes(fit, points, curves, \(own) {
          plotted_bands(in_class(fit, own), data, type, view, call)$.fitted[is_shown]
        })
      } else {
        c(layer_observations(points), layer_band(curves))
      },
      layer_events(events),
      if (!is.null(limits)) ggplot2::coord_cartesian(ylim = limits),
      if (!is.null(panels) && !is_overlaid) ggplot2::facet_wrap(".panel", scales = scales)
    )
  with_notes(plot, curve_notes(curves, events, limits))
}

curve_notes <- function(curves, events, limits) {
  c(
    if (length(events) > 0) "Dotted: the events",
    if (any(curves[[".is_hidden"]], na.rm = TRUE)) "Broken curve: most rows there are censored",
    if (!is.null(limits)) "The band is cut off where it leaves the data"
  )
}

# The predictions at `data`, which may say where a mean `.is_hidden` beyond a limit.
plotted_bands <- function(fit, data, type, view, call) UseMethod("plotted_bands")

#' @export
plotted_bands.limen_gp <- function(fit, data, type, view, call) { # nolint: object_name_linter.
  targets <- gp_targets(fit, data, type, call)
  curves <- predict_bands(fit, targets, view$level, view$units, for_plot = TRUE, call)
  if (type == "mean") {
    sides <- hidden_sides(fit$frame, targets$points)$side
    curves$.is_hidden <- scatter(sides, targets$rows, nrow(data)) != 0
  }
  curves
}

# The axis reaches beyond the data by at most this share of their range.
axis_margin <- 0.4

# The ends at which to cut a band that leaves the data, with `NA` for one that it keeps within;
# `NULL` if there is none. The margin must hold on the response's scale and on that of the plot.
axis_limits <- function(frame, curves, view) {
  widen <- \(ends) ends + c(-1, 1) * axis_margin * diff(ends)
  units <- view$units
  carry <- \(ends) sort(apply_transform(ends, units$transform, units$call), na.last = TRUE)
  values <- representative_values(frame$lower, frame$upper)
  ends <- range(values[frame$present])
  limits <- cbind(widen(carry(ends)), carry(widen(ends)))
  limits <- c(max(limits[1, ], na.rm = TRUE), min(limits[2, ], na.rm = TRUE))
  is_cut <- colSums(cbind(curves$.lower < limits[1], curves$.upper > limits[2]), na.rm = TRUE) > 0
  if (diff(ends) > 0 && any(is_cut)) replace(limits, !is_cut, NA)
}

# The facet of the curve that holds each of `rows`; `NULL` if there is only one.
curve_panels <- function(frame, rows, type) {
  label <- function(units) if (!is.null(units$name)) panel_labels(units$code[rows], units)
  if (type == "mean") {
    return(label(frame$group))
  }
  if (!is_crossover(frame)) {
    return(label(frame$subject))
  }
  interaction(label(frame$subject), label(frame$group), sep = ", ", lex.order = TRUE, drop = TRUE)
}

describe_curves <- function(fit, curves, type, view) {
  if (type == "subject") {
    return(describe_band("Subjects' curves", view$level))
  }
  what <- paste0(
    "Mean curve",
    if (has_classes(fit)) " of all classes",
    if (!is.null(view$units$transform)) ", transformed"
  )
  own <- c(fit$frame$group$name, fit$frame$subject$name, group_covariates(fit))
  held <- setdiff(names(curves), own)
  if (length(held) > 0) {
    what <- paste(what, "at", toString(paste(held, "=", lapply(curves[1, held], format))))
  }
  doses <- if (isTRUE(fit$frame$subject$name %in% names(curves))) {
    "\nUnder a typical subject's doses"
  }
  paste0(describe_band(what, view$level), describe_scope(sampled_subjects(fit)), doses)
}

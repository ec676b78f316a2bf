#' Plot filtered states and state-space fits
#'
#' For a result of [censored_filter()] or [censored_smooth()], `type = "state"` draws the state in
#' its band. Under a [state_space()] of one dimension it adds the responses, moved onto the state's
#' scale. `type = "density"` draws the densities of [state_density()] side by side.
#'
#' For a fit from [censored_ssm()], `type = "signal"` draws the responses with their noise-free
#' level, and `type = "state"` the state alone. The other types of [predict.limen_ssm()] are drawn
#' with the responses too.
#'
#' @param object,x The result or fit.
#' @param type A string: what to draw.
#' @param subjects `NULL` for the first nine, or a vector of the subjects to draw.
#' @param ... For `plot()`, arguments of `autoplot()`. Otherwise it must be empty.
#' @return A ggplot.
#' @examples
#' model <- state_space(transition = 0.95, state_sd = 0.3, sigma = 0.3)
#' trials <- simulate(model, n = 60, right = 0.5, seed = 3)
#' filtered <- censored_filter(trials, model, response)
#' autoplot(filtered)
#' autoplot(filtered, type = "density")
#' fit <- censored_ssm(response ~ 1, trials)
#' autoplot(fit, n_ahead = 10)
#' autoplot(fit, type = "check")
#' @export
autoplot.limen_states <- function(object, type = c("state", "density"), subjects = NULL, ...) {
  check_no_dots(...)
  type <- check_choice(type, c("state", "density"))
  run <- states_run(object, whole = type == "density")
  axes <- trial_axes(object, run$columns, subjects)
  what <- if (run$settings$smooth) "Smoothed state" else "Filtered state"
  what <- paste0(what, " (", run$settings$method, " method)")
  if (type == "density") {
    return(plot_densities(object, axes, what))
  }
  absent <- setdiff(c(".fitted", ".lower", ".upper"), names(object))
  if (length(absent) > 0) {
    stop_limen("{.arg object} has lost {.field {absent}}.")
  }
  observations <- responses_as_states(object, run, axes)
  limen_plot(axes$label, "state", describe_band(what, run$settings$level)) +
    (if (!is.null(observations)) layer_observations(observations)) +
    layer_band(break_at_gaps(band_table(object, axes, rownames(run$model$transition)))) +
    facet_trials(axes, state_size(run$model))
}

#' @rdname autoplot.limen_states
#' @export
plot.limen_states <- function(x, ...) {
  plot <- ggplot2::autoplot(x, ...)
  print(plot)
  invisible(plot)
}

#' @rdname autoplot.limen_states
#' @inheritParams plot-view
#' @inheritSection plot-view Checking a fit
#' @param states As in [predict.limen_ssm()].
#' @param newdata,n_ahead `NULL`, or further trials to draw, as in [predict.limen_ssm()].
#' @export
autoplot.limen_ssm <- function(
  object,
  type = c("signal", "state", "response", "subject", "mean", "check", "residuals"),
  subjects = NULL,
  states = c("smoothed", "filtered"),
  level = 0.95,
  ...,
  from = NULL,
  to = NULL,
  transform = NULL,
  newdata = NULL,
  n_ahead = NULL
) {
  object <- as_solved(check_fit(object))
  check_no_dots(...)
  type <- check_choice(type, c(ssm_types, "check", "residuals"))
  states <- check_choice(states, c("smoothed", "filtered"))
  view <- plot_view(object, level, from, to, transform)
  frame <- object$frame
  if (type == "residuals") {
    return(plot_residuals(object, level))
  }
  if (type == "check") {
    trials <- if (is.null(frame$time)) frame$periods$period
    return(plot_check(object, view, subjects, trials, frame$time$name %||% "trial"))
  }
  ahead <- rows_to_predict(object, newdata, n_ahead)
  plot_ssm_series(object, check_ssm_type(type), states, subjects, ahead, view)
}

plot_ssm_series <- function(fit, type, states, subjects, ahead, view, call = caller_env()) {
  axes <- trial_axes(fit$data, fit$arguments[c("time", "subject")], subjects, call)
  is_estimated <- allows_for_estimation(fit)
  predict_at <- function(newdata) {
    ssm_bands(fit, newdata, type, view$level, states == "smoothed", view$units, is_estimated, call)
  }
  bands_at <- function(newdata) {
    band_table(predict_at(newdata), new_trial_axes(fit, newdata, subjects, call), "state")
  }
  bands <- band_table(predict_at(NULL), axes, "state")
  codes <- choose_subjects(subjects, fit$frame$subject, call)
  skipped <- at_skipped_rows(skipped_rows(fit, fit$frame$periods, codes), bands_at)
  asked <- if (!is.null(ahead)) tibble::tibble(bands_at(ahead), .is_asked = TRUE)
  bands <- vctrs::vec_rbind(bands, skipped, asked)
  if (is.null(skipped)) {
    bands <- break_at_gaps(bands)
  }
  what <- paste(if (states == "smoothed") "Smoothed" else "Filtered", type)
  label <- if (type == "state") "state" else view$label
  limen_plot(axes$label, label, describe_band(if (type == "mean") "Mean" else what, view$level)) +
    (if (type != "state") layer_observations(in_view(trial_observations(fit$frame, axes), view))) +
    layer_band(bands[in_window(bands$.time, view), ]) +
    facet_trials(axes, 1)
}

# As `trial_axes()`, for the rows of `newdata` that continue the plotted subjects.
new_trial_axes <- function(fit, newdata, subjects, call) {
  frame <- fit$frame
  place <- place_new_trials(frame, newdata, call)
  rows <- which(place$code %in% choose_subjects(subjects, frame$subject, call))
  time <- if (is.null(frame$time)) {
    place$period
  } else {
    axis_values(read_time(newdata, frame$time$name, frame$time, call)$value, frame$time)
  }
  panel <- if (!is.null(frame$subject$name)) panel_labels(place$code[rows], frame$subject)
  list(rows = rows, time = time[rows], panel = panel)
}

axis_values <- function(value, time) {
  if (inherits(time$prototype, "difftime")) value else number_to_time(value, time)
}

# The `rows` to draw, with the `time` and `panel` of each, and the `label` of the time axis.
trial_axes <- function(data, columns, subjects, call = caller_env()) {
  units <- read_units(data, columns$subject, call)
  rows <- which(units$code %in% choose_subjects(subjects, units, call))
  time <- if (is.null(columns$time)) {
    read_periods(NULL, units)$period
  } else {
    column <- read_time(data, columns$time, call = call)
    axis_values(column$value, column)
  }
  panel <- if (!is.null(units$name)) panel_labels(units$code[rows], units)
  list(rows = rows, time = time[rows], panel = panel, label = columns$time %||% "trial")
}

facet_trials <- function(axes, size) {
  panel <- if (!is.null(axes$panel)) ggplot2::vars(.data$.panel)
  if (size > 1) {
    ggplot2::facet_grid(ggplot2::vars(.data$.dimension), panel, scales = "free")
  } else if (!is.null(panel)) {
    ggplot2::facet_wrap(panel, scales = "free_x")
  }
}

# One row for each drawn trial and dimension.
band_table <- function(results, axes, dimensions) {
  stack <- function(x) c(as.matrix(x)[axes$rows, ])
  tibble::tibble(
    .time = rep(axes$time, length(dimensions)),
    .panel = rep(axes$panel, length(dimensions)),
    .dimension = rep(factor(dimensions, dimensions), each = length(axes$rows)),
    .fitted = stack(results$.fitted),
    .lower = stack(results$.lower),
    .upper = stack(results$.upper)
  )
}

trial_observations <- function(bounds, axes) {
  observations <- observation_table(axes$time, bounds$lower[axes$rows], bounds$upper[axes$rows])
  observations$.panel <- axes$panel
  observations
}

# The state at which each response would be expected; `NULL` if there is no such state.
responses_as_states <- function(data, run, axes) {
  model <- run$model
  name <- run$columns$response
  if (state_size(model) > 1 || model$loading == 0 || !isTRUE(name %in% names(data))) {
    return(NULL)
  }
  bounds <- link_bounds(read_response(data[[name]], name, nrow(data)), model$family)
  ends <- lapply(bounds, function(bound) (bound - model$intercept) / model$loading)
  trial_observations(list(lower = do.call(pmin, ends), upper = do.call(pmax, ends)), axes)
}

plot_densities <- function(states, axes, what) {
  points <- state_density(states, axes$rows, n = 100)
  place <- match(points$.row, axes$rows)
  peak <- stats::ave(points$.density, points$.row, FUN = max)
  spacing <- min(diff(sort(unique(as.double(axes$time)))), if (length(axes$time) == 1) 1, Inf)
  height <- points$.density / max(points$.density) * if (is.finite(spacing)) 3 * spacing else 1
  ridges <- tibble::tibble(
    .row = points$.row,
    .state = points$.state,
    .time = axes$time[place],
    .edge = axes$time[place] + height,
    .panel = axes$panel[place]
  )
  limen_plot(axes$label, "state", paste0(what, ": its density at each trial")) +
    ggplot2::geom_ribbon(
      ggplot2::aes(y = .data$.state, xmin = .data$.time, xmax = .data$.edge, group = .data$.row),
      ridges[points$.density > 1e-3 * peak, ],
      fill = plot_colours[["estimate"]],
      colour = plot_colours[["estimate"]],
      alpha = 0.22,
      linewidth = 0.25,
      orientation = "y",
      outline.type = "upper"
    ) +
    facet_trials(axes, 1)
}

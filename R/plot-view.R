# The stretch of time that a plot shows, and the units that it shows it in.

#' What the plots of every fit share
#'
#' `autoplot()` takes these arguments for every fit.
#'
#' @section Checking a fit:
#' `type = "check"` sets the data beside data simulated from the fit, over time and by group. Rows
#' are binned by time. The upper panels show each bin's 90th, 50th and 10th percentiles, and the
#' lower ones its share of rows beyond each limit. Points are the data, and bands hold `level` of
#' the simulations, so a good fit leaves few points outside their band. A percentile that falls
#' among the censored values cannot be seen, and is a triangle at the limit.
#'
#' The simulations keep the fitted mean (for a Gaussian process, the fitted mean curve), and draw
#' new subjects and noise. Each row is censored at its own limits. The data do not record those for
#' a detected value, so it borrows them from its subject's other rows, or from rows near it in time.
#' Dropout that depends on earlier responses is not simulated, and can put late points outside the
#' bands of a sound fit. The picture is the same on every call.
#'
#' `type = "residuals"` draws the normalized residuals of all the rows: over time, against normal
#' quantiles, and by their autocorrelations and [ljung_box()] p-values. [diagnose_fit()] tests them.
#'
#' @param level A number between 0 and 1: the probability inside the bands.
#' @param from,to `NULL`, or a time: the range to draw. The default is that of the data.
#' @param transform `NULL`, or a monotone vectorised function that gives the scale to draw on, such
#'   as `\(x) 10^x` for a response `log10(rna)`. The data and their limits move with the estimate,
#'   whose line is then the median. Add [ggplot2::scale_y_log10()] for a log axis in those units.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' autoplot(fit, transform = \(x) 10^x) + ggplot2::scale_y_log10()
#' autoplot(fit, type = "check")
#' @name plot-view
NULL

# The checked arguments of a plot. `window` is in the numbers of `as.double()` of a plotted time.
plot_view <- function(
  fit,
  level = 0.95,
  from = NULL,
  to = NULL,
  transform = NULL,
  call = caller_env()
) {
  frame <- fit$frame
  time <- if (is.null(frame$time$name)) list(prototype = double()) else frame$time
  # Only the ends that are given crop a plot, which may reach past the data.
  time$value <- c(-Inf, Inf)
  window <- time_window(time, from, to, allow_point = TRUE, call = call)
  units <- prediction_units(transform, call = call)
  list(
    level = check_level(level, call = call),
    window = as.double(number_to_time(window, time)),
    units = units,
    direction = transform_direction(frame, transform, call),
    label = response_label(frame, transform)
  )
}

# 1 if `transform` rises over the data, and -1 if it falls.
transform_direction <- function(frame, transform, call) {
  if (is.null(transform)) {
    return(1)
  }
  values <- sort(unique(present_values(frame)))
  steps <- diff(apply_transform(values, transform, call))
  if (anyNA(steps) || (any(steps > 0) && any(steps < 0))) {
    stop_limen("{.arg transform} must be defined and monotone over the data.", call = call)
  }
  if (any(steps < 0)) -1 else 1
}

# The name of the response after `transform`: "rna", if that undoes the log in `log10(rna)`.
response_label <- function(frame, transform) {
  if (is.null(transform)) {
    return(frame$response_label)
  }
  response <- frame$formula[[2]]
  if (!undoes_call(transform, response)) {
    return(paste("transformed", frame$response_label))
  }
  inner <- response[[2]]
  is_marked <- rlang::is_call(inner, c("censored", "parse_censored", "as_censored"))
  deparse1(if (is_marked) inner[[2]] else inner)
}

undoes_call <- function(transform, response) {
  if (!rlang::is_call(response, c("log", "log10", "log2", "log1p", "sqrt", "asinh"))) {
    return(FALSE)
  }
  probes <- c(0.5, 3, 40)
  response[[2]] <- probes
  round_trip <- tryCatch(
    suppressWarnings(transform(eval(response, baseenv()))),
    error = function(cause) NULL
  )
  isTRUE(all.equal(round_trip, probes))
}

in_window <- function(time, view) {
  as.double(time) >= view$window[[1]] & as.double(time) <= view$window[[2]]
}

# The rows of a table of observations or bands that `view` shows, in its units.
in_view <- function(table, view) {
  table <- table[in_window(table$.time, view), ]
  # A table with `.mean` has been through `in_user_units()`.
  if (is.null(view$units$transform) || ".mean" %in% names(table)) {
    return(table)
  }
  carry_columns(table, view)
}

carry_columns <- function(table, view) {
  positions <- c(".value", ".from", ".to", ".fitted", ".lower", ".upper")
  for (name in intersect(positions, names(table))) {
    finite <- replace(table[[name]], is.infinite(table[[name]]), NA)
    table[[name]] <- apply_transform(finite, view$units$transform, view$units$call)
  }
  if (view$direction < 0) {
    mirrored <- c(.from = ".to", .to = ".from", .lower = ".upper", .upper = ".lower")
    swapped <- names(table) %in% names(mirrored)
    names(table)[swapped] <- mirrored[names(table)[swapped]]
    if (".status" %in% names(table)) {
      table$.status <- mirror_status(table$.status)
    }
  }
  table
}

mirror_status <- function(status) {
  factor(observation_statuses[c(1, 3, 2, 4)][as.integer(status)], observation_statuses)
}

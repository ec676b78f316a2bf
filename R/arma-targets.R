# What to predict from an ARMA fit. Targets are a list of their `data`; the `rows` of it that can be
# predicted; and at those rows, the `points` (each one's period and series) and the mean's `parts`.

# The rows of `newdata`, the next `n_ahead` periods, or else the fitted rows.
requested_targets <- function(fit, newdata, n_ahead, call = caller_env()) {
  if (is.null(newdata) && is.null(n_ahead)) {
    return(arma_fitted_targets(fit))
  }
  if (!is.null(n_ahead)) {
    n_rows <- check_count(n_ahead, call = call) * as.double(n_units(fit$frame$subject))
    check_memory(4000 * n_rows, "Lower `n_ahead`.", call)
    newdata <- newdata %||% future_rows(fit, n_ahead, call)
    if (NROW(newdata) != n_rows) {
      stop_limen(
        "{.arg newdata} has {NROW(newdata)} row{?s}, but {.arg n_ahead} asks for {n_rows}.",
        call = call
      )
    }
  }
  arma_targets(fit, series_newdata(newdata, fit, call), call)
}

future_rows <- function(fit, n_ahead, call = caller_env()) {
  regressors <- setdiff(fit$frame$recipe$columns, c(fit$frame$time$name, fit$frame$subject$name))
  if (length(regressors) > 0) {
    stop_limen(
      "Forecasts need future values of {.field {regressors}} in {.arg newdata}.",
      call = call
    )
  }
  units <- fit$frame$subject
  rows <- tibble::new_tibble(list(), nrow = n_ahead * n_units(units))
  if (!is.null(units$name)) {
    rows[[units$name]] <- rep(units$levels, each = n_ahead)
  }
  rows
}

# Rows with no times are the next periods, and `data` gains those.
arma_targets <- function(fit, data, call = caller_env()) {
  frame <- fit$frame
  grid <- fit$model$grid
  series <- target_series(fit, data, call)
  if (isTRUE(frame$time$name %in% names(data))) {
    times <- read_time(data, frame$time$name, like = frame$time, call = call)$value
    period <- time_to_period(times, series, grid, frame$time, call)
  } else if (is.null(frame$time$name) && ".period" %in% names(data)) {
    period <- read_time(data, ".period", like = list(prototype = double()), call = call)$value
    stop_in_rows(period != round(period), "{.field .period} is not whole in {rows}.", call)
  } else {
    last <- vapply(split(grid$period, frame$subject$code), max, double(1), USE.NAMES = FALSE)
    period <- periods_ahead(last[series], stats::ave(series, series, FUN = seq_along), series, grid)
    times <- period_to_time(period, series, grid, frame$time)
    data[[frame$time$name %||% ".period"]] <- restore_time_class(times, frame$time)
  }
  points <- list(period = period, series = series)
  check_reachable(fit, points, call)
  parts <- without_intercept(new_design(frame$recipe, data, call = call), fit$model$centre)
  list(data = data, rows = seq_len(nrow(data)), points = points, parts = parts)
}

target_series <- function(fit, data, call) {
  units <- fit$frame$subject
  if (is.null(units$name)) {
    return(rep(1L, nrow(data)))
  }
  series <- match_units(read_column(data, units$name, call), units)
  stop_in_rows(is.na(series), "{.field {units$name}} is not a fitted series in {rows}.", call)
  series
}

check_reachable <- function(fit, points, call) {
  stop_in_rows(
    !is_plain_arma(fit$model) & abs(points$period) > most_stepped_periods,
    "The time is over ten million periods from the start of its series in {rows}.",
    call
  )
  stop_in_rows(
    !has_known_level(fit, points),
    c(
      "The data do not determine the series' level in {rows} of the prediction.",
      i = "After differencing, a series or season with too few responses cannot be predicted.",
      i = "Give the times that you want in {.arg newdata}, without those."
    ),
    call
  )
}

# Some fitted `rows`, less those that lack a regressor or a level.
arma_fitted_targets <- function(fit, rows = seq_len(nrow(fit$data))) {
  points_at <- function(rows) {
    list(period = fit$model$grid$period[rows], series = fit$frame$subject$code[rows])
  }
  rows <- intersect(rows, predictable_rows(fit$frame))
  rows <- rows[has_known_level(fit, points_at(rows))]
  list(
    data = fit$data,
    rows = rows,
    points = points_at(rows),
    parts = subset_parts(fit$frame[c("design", "offset")], rows)
  )
}

# The times at which to draw the targets: their own, or else their periods.
target_times <- function(fit, targets) {
  time <- fit$frame$time
  if (is.null(time$name)) {
    return(targets$points$period)
  }
  number_to_time(read_time(targets$data, time$name, like = time)$value[targets$rows], time)
}

# Both sets of targets, without their `data`.
join_targets <- function(first, second) {
  join <- function(a, b) if (is.matrix(a)) rbind(a, b) else c(a, b)
  list(
    points = Map(join, first$points, second$points),
    parts = Map(join, first$parts, second$parts[names(first$parts)])
  )
}

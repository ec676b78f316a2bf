# What to predict from an ARMA fit. Targets are a list of their `data`; the `rows` of it that can be
# predicted; and at those rows, the `points` (each one's period and series), the mean's `parts`, and
# the `random` terms.

# The rows of `newdata`, the next `n_ahead` periods, or else the fitted rows.
requested_targets <- function(fit, newdata, n_ahead, type = "subject", call = caller_env()) {
  is_mean <- type == "mean"
  if (is.null(newdata) && is.null(n_ahead)) {
    return(if (is_mean) mean_targets(fit, fit$data, fit$frame) else arma_fitted_targets(fit))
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
  data <- series_newdata(newdata, fit, call)
  if (!is_mean) {
    return(arma_targets(fit, data, call))
  }
  # The mean needs no series and no place on the grid, unless the times are to be filled in.
  if (!is.null(n_ahead) || !all(fit$frame$recipe$columns %in% names(data))) {
    data <- place_targets(fit, data, call)$data
  }
  mean_targets(fit, data, new_design(fit$frame$recipe, data, call = call))
}

mean_targets <- function(fit, data, parts) {
  rows <- predictable_rows(estimable_parts(fit, parts))
  absent <- function(term) {
    list(level = rep(NA, length(rows)), design = matrix(1, length(rows), ncol(term$design)))
  }
  targets <- without_series(fit, lapply(fit$random, absent), length(rows))
  targets$parts <- subset_parts(mean_parts(parts), rows)
  c(list(data = data, rows = rows), targets)
}

# `n` targets that have the `random` terms alone.
without_series <- function(fit, random, n) {
  design <- matrix(0, n, ncol(fit$frame$design), dimnames = dimnames(fit$frame$design))
  list(
    points = list(period = double(n), series = rep(NA_real_, n)),
    parts = list(design = design, offset = double(n)),
    random = random
  )
}

# The random effects at some fitted `rows`.
effect_only_targets <- function(fit, rows) {
  without_series(fit, lapply(fitted_random(fit), subset_parts, rows), length(rows))
}

fitted_random <- function(fit) {
  random_targets(fit$random, NULL, environment(fit$frame$formula), unnamed = "new")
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

arma_targets <- function(fit, data, call = caller_env()) {
  targets <- place_targets(fit, data, call)
  check_reachable(fit, targets$points, call)
  parts <- new_design(fit$frame$recipe, targets$data, call = call)
  random <- random_targets(
    fit$random,
    with_series_groupings(targets$data, targets$points$series, fit),
    environment(fit$frame$formula),
    unnamed = "new",
    call = call
  )
  parts <- without_intercept(parts, fit$model$centre)
  rows <- which(is_estimable(fit$inference, parts$design))
  list(
    data = targets$data,
    points = subset_parts(targets$points, rows),
    rows = rows,
    parts = subset_parts(parts, rows),
    random = lapply(random, subset_parts, rows)
  )
}

# `data` with the grouping columns that it lacks and that each series keeps to, such as its site.
with_series_groupings <- function(data, series, fit) {
  factors <- unlist(lapply(fit$random, \(term) term$grouping$factors))
  code <- fit$frame$subject$code
  for (name in setdiff(unlist(lapply(factors, all.vars)), names(data))) {
    if (name %in% names(fit$data) && is_constant_within(fit$data[[name]], code)) {
      data[[name]] <- fit$data[[name]][match(series, code)]
    }
  }
  data
}

# The `points` of `data`. Rows with no times are the next periods, and the `data` gain those.
place_targets <- function(fit, data, call) {
  frame <- fit$frame
  grid <- fit$model$grid
  series <- target_series(fit, data, call)
  is_new <- series > n_units(frame$subject)
  if (isTRUE(frame$time$name %in% names(data))) {
    times <- read_time(data, frame$time$name, like = frame$time, call = call)$value
    if (any(is_new)) {
      grid <- extend_periods(grid, vapply(split(times[is_new], series[is_new]), min, 1), frame$time)
    }
    period <- time_to_period(times, series, grid, frame$time, call)
  } else if (is.null(frame$time$name) && ".period" %in% names(data)) {
    period <- read_time(data, ".period", like = list(prototype = double()), call = call)$value
    stop_in_rows(period != round(period), "{.field .period} is not whole in {rows}.", call)
  } else {
    warn_misspelt_time(setdiff(names(data), names(fit$data)), frame$time$name)
    stop_in_rows(is_new & !is.null(frame$time$name), "A new series needs times, in {rows}.", call)
    last <- vapply(split(grid$period, frame$subject$code), max, double(1), USE.NAMES = FALSE)
    last <- c(last, double(sum(is_new)))
    period <- periods_ahead(last[series], stats::ave(series, series, FUN = seq_along), series, grid)
    times <- period_to_time(period, series, grid, frame$time)
    data[[frame$time$name %||% ".period"]] <- restore_time_class(times, frame$time)
  }
  list(data = data, points = list(period = period, series = series))
}

warn_misspelt_time <- function(names, time) {
  near <- names[tolower(names) %in% tolower(time)]
  if (length(near) > 0) {
    warn_limen(
      "{.arg newdata} has {.field {near}} but no {.field {time}}, so it means the next periods.",
      "data"
    )
  }
}

target_series <- function(fit, data, call) {
  units <- fit$frame$subject
  if (is.null(units$name)) {
    return(rep(1L, nrow(data)))
  }
  labels <- read_column(data, units$name, call)
  series <- match_units(labels, units)
  if ((length(fit$random) > 0 || isTRUE(fit$is_simulated)) && !is_integrated(fit$model)) {
    return(number_unseen(series, labels, TRUE, n_units(units)))
  }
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
  random <- fitted_random(fit)
  has_effects <- rep_len(has_random_design(random), nrow(fit$data))
  rows <- intersect(rows[has_effects[rows]], predictable_rows(estimable_parts(fit, fit$frame)))
  rows <- rows[has_known_level(fit, points_at(rows))]
  list(
    data = fit$data,
    rows = rows,
    points = points_at(rows),
    parts = subset_parts(mean_parts(fit$frame), rows),
    random = lapply(random, subset_parts, rows)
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
    parts = Map(join, first$parts, second$parts[names(first$parts)]),
    random = Map(\(a, b) Map(join, a, b), first$random, second$random)
  )
}

# Summaries of drawn curves. Each takes a `grid` from `stretch_grid()`, and a matrix with a row for
# each of its times and a column for each draw.

crossing_statistics <- c("first_below", "first_above", "last_below", "last_above")
peak_statistics <- c("max", "time_of_max")

# The summary's `name`; whether it `is_time`, `is_crossing` or `is_peak`; and `of(grid, values)`,
# which gives it for each draw.
curve_statistic <- function(stat, extras, lower, upper, threshold, time, call = caller_env()) {
  if (missing(stat)) {
    stop_limen("{.arg stat} is required.", call = call)
  }
  force(call)
  choices <- c("auc", "mean", "change", "fraction_between", crossing_statistics, peak_statistics)
  name <- if (is.function(stat)) "custom" else check_choice(stat, choices, call = call)
  is_crossing <- name %in% crossing_statistics
  has_range <- !identical(c(lower, upper), c(-Inf, Inf))
  limits <- c(if (has_range) list(lower = lower, upper = upper), list(threshold = threshold))
  limits <- Filter(Negate(is.null), limits)
  if (name != "custom") {
    accepted <- c(if (name == "fraction_between") c("lower", "upper"), if (is_crossing) "threshold")
    rlang::exec(check_no_dots, !!!extras, !!!limits[!names(limits) %in% accepted], .call = call)
  }
  if (name == "fraction_between") {
    check_range(lower, upper, has_range, call)
  }
  if (is_crossing) {
    check_number(threshold, call = call)
  }
  of <- switch(
    name,
    auc = area_under,
    mean = function(grid, values) area_under(grid, values) / sum(grid$width),
    fraction_between = function(grid, values) fraction_between(grid, values, lower, upper),
    first_below = function(grid, values) first_below(grid, values, threshold),
    first_above = function(grid, values) first_below(grid, -values, -threshold),
    last_below = function(grid, values) last_above(grid, -values, -threshold),
    last_above = function(grid, values) last_above(grid, values, threshold),
    change = function(grid, values) values[nrow(values), ] - values[1, ],
    max = function(grid, values) in_rows(values, highest_rows(values)),
    time_of_max = time_of_max,
    custom = custom_statistic(stat, c(extras, limits), time, call)
  )
  list(
    name = name,
    is_time = is_crossing || name == "time_of_max",
    is_crossing = is_crossing,
    is_peak = name %in% peak_statistics,
    of = of
  )
}

check_range <- function(lower, upper, has_range, call) {
  is_bound <- function(x) is.numeric(x) && length(x) == 1 && !is.na(x)
  if (!has_range || !is_bound(lower) || !is_bound(upper) || lower >= upper) {
    stop_limen(
      "{.val fraction_between} needs a number in {.arg lower} or {.arg upper}, the lower first.",
      call = call
    )
  }
}

custom_statistic <- function(stat, extras, time_column, call) {
  # `max` would run, and give the last time.
  leading <- formals(stat)[1:2]
  if (length(formals(stat)) < 2 || "..." %in% names(leading) || !is.symbol(leading[[2]])) {
    stop_limen(
      "{.arg stat} must take two arguments, as {.code function(time, value) max(value)} does.",
      call = call
    )
  }
  function(grid, values) {
    time <- number_to_time(grid$time, time_column)
    of_one <- function(j) do.call(stat, c(list(time, values[, j]), extras))
    results <- with_limen_errors(
      lapply(seq_len(ncol(values)), of_one),
      "{.arg stat} failed.",
      call = call
    )
    is_plain <- function(x) rlang::is_bare_atomic(x, 1) && !is.character(x) && !is.na(x)
    if (!all(vapply(results, is_plain, logical(1)))) {
      stop_limen(
        c(
          "{.arg stat} must return one plain number for each curve, never {.code NA}.",
          i = "For an event that does not happen, return {.code Inf}."
        ),
        call = call
      )
    }
    as.double(unlist(results))
  }
}

area_under <- function(grid, values) {
  drop(crossprod((grid$width + c(grid$width[-1], 0)) / 2, values))
}

fraction_between <- function(grid, values, lower, upper) {
  starts <- values[-nrow(values), , drop = FALSE]
  ends <- values[-1, , drop = FALSE]
  low <- pmin(starts, ends)
  high <- pmax(starts, ends)
  inside <- pmax(pmin(high, upper) - pmax(low, lower), 0) / (high - low)
  level <- high == low
  inside[level] <- low[level] >= lower & low[level] <= upper
  drop(crossprod(grid$width[-1], inside)) / sum(grid$width)
}

# The row of each column's greatest value; the first, if several tie.
highest_rows <- function(values) max.col(t(values), ties.method = "first")

# Each column's value in its own element of `rows`.
in_rows <- function(values, rows) values[cbind(rows, seq_along(rows))]

first_below <- function(grid, values, threshold) {
  first <- highest_rows(values <= threshold)
  reached <- in_rows(values, first)
  before <- in_rows(values, pmax(first - 1, 1))
  width <- grid$width[first]
  overshoot <- ifelse(width == 0, 0, width * (threshold - reached) / (before - reached))
  ifelse(reached <= threshold, grid$time[first] - overshoot, Inf)
}

# The time after which a curve stays below: the first time if it always is, and `Inf` if it ends
# above.
last_above <- function(grid, values, threshold) {
  backwards <- list(time = -rev(grid$time), width = c(0, rev(grid$width[-1])))
  last <- -first_below(backwards, -values[rev(seq_len(nrow(values))), , drop = FALSE], -threshold)
  ifelse(values[nrow(values), ] >= threshold, Inf, pmax(last, grid$time[[1]]))
}

# The vertex of the parabola through the highest value and its neighbours, so that the answer is not
# confined to the grid. It lies within half a step of that value.
time_of_max <- function(grid, values) {
  top <- highest_rows(values)
  left <- grid$width[top]
  right <- c(grid$width[-1], 0)[top]
  rise <- (in_rows(values, top) - in_rows(values, pmax(top - 1, 1))) / left
  fall <- (in_rows(values, top) - in_rows(values, pmin(top + 1, nrow(values)))) / right
  shift <- (right * rise - left * fall) / (2 * (rise + fall))
  grid$time[top] + ifelse(left > 0 & right > 0 & fall > 0, shift, 0)
}

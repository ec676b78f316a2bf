# Times on a regular grid, for the models that step from period to period.

# A time may miss its place on the grid by this share of a step.
grid_tolerance <- 0.01

# Irregular dates are a daily series if this share of their gaps are under a working week.
least_short_gaps <- 0.4
working_week <- 5

# The `period` (a whole number, from 1 in each subject) of each row; the grid's `step` and
# `calendar`; and each subject's `origin` (its position at period 0) and `first` time.
# Without a time column, each subject's rows are consecutive periods, and without `step` the gaps
# decide. Under a `step` from `read_step()`, each row belongs to the period that holds it. Only a
# model that has `replicates` may have several rows in one; for any other, a plain number is the
# step of an exact grid.
read_periods <- function(time, subject, call = caller_env(), step = NULL, replicates = FALSE) {
  code <- subject$code
  if (is.null(time$name)) {
    period <- double(length(code))
    period[order(code)] <- sequence(tabulate(code))
    return(list(period = period, step = 1, origin = 0, calendar = "none"))
  }
  if (is.null(step) || (!replicates && is_number(step))) {
    return(exact_periods(time, subject, step, replicates, call))
  }
  grid <- holding_periods(time, code, read_step(step, time, call), call)
  is_repeated <- if (!replicates) shares_period(grid$period, code)
  if (any(is_repeated)) {
    stop_off_grid("repeats a period", which(is_repeated), time, call)
  }
  grid
}

shares_period <- function(period, code) {
  vctrs::vec_duplicate_detect(vctrs::data_frame(period = period, code = code))
}

# The grid of times that lie on one, with no more than a row at each.
exact_periods <- function(time, subject, step, replicates, call) {
  code <- subject$code
  rows <- order(code, time$value)
  counts <- tabulate(code, n_units(subject))
  starts <- cumsum(counts) - counts + 1L
  is_detected <- is.null(step)
  calendar <- if (is_detected) detect_calendar(time, rows[starts][code]) else "none"
  position <- calendar_position(time$value, time, calendar)

  # The places, in sorted order, of the rows that follow another of their subject.
  later <- seq_along(rows)[-starts]
  sorted <- position[rows]
  gaps <- sorted[later] - sorted[later - 1L]
  repeated <- later[gaps <= 8 * .Machine$double.eps * max(abs(range(position)))]
  if (length(repeated) > 0) {
    repeated <- sort(union(rows[repeated - 1L], rows[repeated]))
    stop_off_grid("repeats", repeated, time, call, advise_repeats(time, subject, replicates))
  }
  step <- step %||% detect_step(gaps, calendar, time)
  if (anyNA(count_steps(gaps, step))) {
    strays <- stray_rows(time, code, if (!is_detected) step)
    stop_off_grid("is irregular", strays, time, call, advise_step(time, code, replicates))
  }

  origin <- sorted[starts] - step
  period <- round((position - origin[code]) / step)
  first <- time$value[rows[starts]]
  grid <- list(period = period, step = step, origin = origin, calendar = calendar, first = first)
  grid$days <- if (calendar == "day" && step == 1) usual_weekdays(position)
  grid
}

# Dates that come several times a week, such as on Monday and Thursday, are a daily series with
# gaps. Whole months, quarters and weeks always have a grid.
detect_step <- function(gaps, calendar, time) {
  step <- grid_step(gaps)
  own <- unname(c(month = 1, quarter = 3, week = 7)[time$resolution %||% ""])
  if (length(gaps) > 0 && !anyNA(count_steps(gaps, step))) {
    return(step)
  }
  if (!is.na(own)) {
    return(own)
  }
  is_frequent <- calendar == "day" && mean(gaps < working_week) >= least_short_gaps
  if (is_frequent || calendar %in% c("month", "month_end")) 1 else step
}

# The whole number of steps in each gap, or `NA`; one number if the gaps are all alike.
count_steps <- function(gaps, step) {
  if (all(gaps == step)) {
    return(1)
  }
  steps <- round(gaps / step)
  replace(steps, abs(gaps / step - steps) > grid_tolerance | steps == 0, NA)
}

# The commonest gap; or the smallest, when it divides the others and is no stray.
grid_step <- function(gaps) {
  if (length(gaps) == 0) {
    return(1)
  }
  if (min(gaps) == max(gaps)) {
    return(gaps[[1]])
  }
  sizes <- vctrs::vec_count(signif(gaps, 3), sort = "key")
  commonest <- sizes$key[[which.max(sizes$count)]]
  is_stray <- sizes$count[[1]] < 0.1 * length(gaps)
  size <- if (is_stray) commonest else sizes$key[[1]]
  refined <- mean(gaps[abs(gaps / size - 1) < 0.02])
  divides <- all(abs(gaps / refined - round(gaps / refined)) <= grid_tolerance)
  if (divides) refined else mean(gaps[abs(gaps / commonest - 1) < 0.02])
}

stop_off_grid <- function(problem, rows, time, call, advice = NULL) {
  stop_limen(
    c(
      "{.field {time$name}} {problem} in {describe_rows(rows)}.",
      advice %||% c(i = "This model needs equal periods, with at most one row in each."),
      i = "{.fn censored_gp} takes repeated and irregular times."
    ),
    "data",
    call = call
  )
}

# Months differ in length, and days do where clocks change, so both are counted by the calendar.
# Each subject may keep its own day and hour: `first` gives, for each row, its subject's first row.
detect_calendar <- function(time, first) {
  if (isTRUE(time$resolution %in% c("month", "quarter"))) {
    return("month")
  }
  if (!is_dated(time) || all(first == seq_along(first))) {
    return("none")
  }
  stamps <- as.POSIXlt(number_to_time(time$value, time))
  is_constant <- function(x) all(x == x[first])
  if (!is_constant(seconds_of_day(stamps))) {
    return(if (keeps_clock_hours(time, stamps)) "clock" else "none")
  }
  last_day <- days_in_month(stamps$year * 12 + stamps$mon)
  if (all(stamps$mday == last_day)) {
    "month_end"
  } else if (all(stamps$mday == pmin(stamps$mday[first], last_day))) {
    "month"
  } else {
    "day"
  }
}

# Whether the clocks changed during the series, and its rows kept to a few hours of the clock.
keeps_clock_hours <- function(time, stamps) {
  n_phases <- \(hours) length(unique(round(hours %% 24, 4)))
  length(unique(stamps$isdst)) > 1 && n_phases(clock_hours(stamps)) <= n_phases(time$value) / 1.5
}

# Hours since 1970 as the wall clock counts them.
clock_hours <- \(stamps) 24 * as.double(as.Date(stamps)) + seconds_of_day(stamps) / 3600

is_dated <- function(time) time_kind(time$prototype) %in% c("Date", "POSIXct")

seconds_of_day <- function(stamps) round(stamps$hour * 3600 + stamps$min * 60 + stamps$sec, 3)

# `month` counts from January 1900.
days_in_month <- function(month) {
  year <- 1900 + month %/% 12
  is_leap <- year %% 4 == 0 & (year %% 100 != 0 | year %% 400 == 0)
  c(31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[month %% 12 + 1] + (is_leap & month %% 12 == 1)
}

calendar_position <- function(value, time, calendar) {
  if (calendar == "none") {
    return(value)
  }
  stamps <- as.POSIXlt(number_to_time(value, time))
  switch(
    calendar,
    clock = clock_hours(stamps),
    day = as.double(as.Date(stamps)),
    weekday = count_days(as.double(as.Date(stamps)), working_days),
    stamps$year * 12 + stamps$mon
  )
}

# The times, in the column's own class, of `period` for subjects with these codes.
period_to_time <- function(period, code, grid, time) {
  if (is.null(time$name)) {
    return(period)
  }
  position <- grid$origin[code] + period * grid$step + (grid$bins$offset %||% 0)
  if (grid$calendar == "none") {
    return(number_to_time(position, time))
  }
  if (grid$calendar == "clock") {
    wall <- format(.POSIXct(round(3600 * position), "UTC"), "%Y-%m-%d %H:%M:%S")
    return(as.POSIXct(wall, tz = time_zone(time)))
  }
  first <- rep_len(grid$bins$template %||% grid$first[code], length(position))
  stamps <- as.POSIXlt(number_to_time(first, time))
  position <- round(position)
  if (grid$calendar %in% c("day", "weekday")) {
    day <- if (grid$calendar == "day") position else counted_day(position, working_days)
    stamps$mday <- stamps$mday + as.integer(day - calendar_position(first, time, "day"))
  } else {
    day <- if (grid$calendar == "month") stamps$mday else 31
    stamps$mday <- as.integer(pmin(day, days_in_month(position)))
    stamps$mon <- as.integer(position %% 12)
    stamps$year <- as.integer(position %/% 12)
  }
  stamps$isdst[] <- -1L
  if (!is.null(stamps$gmtoff)) {
    stamps$gmtoff[] <- NA_integer_
  }
  if (inherits(time$prototype, "Date")) as.Date(as.POSIXct(stamps)) else as.POSIXct(stamps)
}

# The periods of new times, which must lie on the fitted grid unless its periods hold their rows.
time_to_period <- function(value, code, grid, time, call = caller_env()) {
  if (!is.null(grid$bins)) {
    position <- holding_position(value, time, grid$calendar, call)
    return(steps_from(grid$origin[code], position, grid$step))
  }
  period <- (calendar_position(value, time, grid$calendar) - grid$origin[code]) / grid$step
  off_grid <- abs(period - round(period)) > grid_tolerance
  if (grid$calendar != "none") {
    # The calendar passes over the day of the month and the hour, which must be the subject's too.
    nearest <- time_to_number(period_to_time(round(period), code, grid, time), time)
    off_grid <- off_grid | abs(nearest - value) > 0.01
  }
  if (any(off_grid)) {
    stop_off_grid("is off the fitted grid", off_grid, time, call)
  }
  round(period)
}

# `grid` with further subjects, which start at the times `first`.
extend_periods <- function(grid, first, time) {
  start <- calendar_position(first, time, grid$calendar)
  if (!is.null(grid$bins)) {
    start <- grid$bins$anchor + grid$step * steps_from(grid$bins$anchor, start, grid$step)
  }
  grid$origin <- c(grid$origin, start - grid$step)
  grid$first <- c(grid$first, first)
  grid
}

# The period that comes `ahead` samplings after the `last`. A series that keeps to some days of the
# week goes on keeping to them.
periods_ahead <- function(last, ahead, code, grid) {
  if (is.null(grid$days)) {
    return(last + ahead)
  }
  origin <- grid$origin[code]
  counted_day(count_days(origin + last, grid$days) + ahead, grid$days) - origin
}

describe_periods <- function(grid, time) {
  if (is.null(time$name)) {
    return("row order")
  }
  counted <- c(day = "days", weekday = "weekdays", month = "months", month_end = "months")
  unit <- if (grid$calendar %in% names(counted)) counted[[grid$calendar]] else time$unit
  if (grid$step == 1 && !is.null(unit)) {
    unit <- sub("s$", "", unit)
  }
  paste(c(paste0(time$name, ", in steps of"), format(grid$step, digits = 4), unit), collapse = " ")
}

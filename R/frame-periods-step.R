# The argument `step`: periods that hold their rows, whatever the times within them.

step_units <- list(
  second = c(hours = 1 / 3600),
  minute = c(hours = 1 / 60),
  hour = c(hours = 1),
  day = c(days = 1),
  weekday = c(weekdays = 1),
  week = c(days = 7),
  month = c(months = 1),
  quarter = c(months = 3),
  year = c(months = 12)
)

# lubridate's length of a month.
hours_in_month <- 730.5

# Days are counted from 1970, whose first Monday is this one. Monday is day 0 of its week.
first_monday <- 4
working_days <- 0:4

# The `calendar` in which `step` is counted and its `size` there. It `is_named` if it is a word,
# whose periods start where the calendar's do.
read_step <- function(step, time, call = caller_env()) {
  length <- step_length(step, time, call)
  unit <- names(length)
  size <- unname(length)
  hours <- size * c(hours = 1, days = 24)[unit]
  is_whole <- function(x) isTRUE(abs(x - round(x)) < 1e-9 * x)
  as_read <- function(calendar, size) {
    list(calendar = calendar, size = unname(size), is_named = is.character(step))
  }
  if (unit == "own") {
    as_read("none", size)
  } else if (!is_dated(time)) {
    if (is.null(time$unit) || is.na(hours)) {
      stop_limen("{.field {time$name}} is no date, so {.arg step} must be a number.", call = call)
    }
    as_read("none", as.double(.difftime(hours, "hours"), units = time$unit))
  } else if (is.na(hours)) {
    as_read(sub("s$", "", unit), size)
  } else if (is_whole(hours / hours_in_month)) {
    as_read("month", round(hours / hours_in_month))
  } else if (is_whole(hours / 24)) {
    as_read("day", round(hours / 24))
  } else if (time$unit == "hours") {
    stamps <- as.POSIXlt(number_to_time(time$value, time))
    as_read(if (keeps_clock_hours(time, stamps)) "clock" else "none", hours)
  } else {
    stop_limen("{.field {time$name}} holds dates, so {.arg step} must be whole days.", call = call)
  }
}

# `step` as one number, named for its unit.
step_length <- function(step, time, call) {
  length <- if (rlang::is_string(step)) {
    step_from_words(step)
  } else if (is_duration(step)) {
    c(hours = as.double(as_difftime(step), units = "hours"))
  } else if (is_number(step)) {
    stats::setNames(step, if (is_dated(time)) time$unit else "own")
  }
  if (!is_number(length) || length <= 0) {
    expected <- "a positive number or duration, or a word such as \"day\", \"week\" or \"month\""
    stop_argument(step, expected, "step", call)
  }
  length
}

# "month", "2 weeks" or "15 min"; `NULL` for anything else.
step_from_words <- function(text) {
  parts <- regmatches(text, regexec("^ *([0-9]*) *([a-z]+?)s? *$", text))[[1]]
  word <- c(sec = "second", min = "minute")[parts[3]]
  unit <- step_units[match(if (is.na(word)) parts[3] else word, names(step_units))][[1]]
  if (!is.null(unit)) unit * if (nzchar(parts[[2]])) as.double(parts[[2]]) else 1
}

# A grid as from `read_periods()`, with `bins`: the `anchor` at which a period starts, and the
# `offset` into a period and the `template` time whose day and hour stand for it.
holding_periods <- function(time, code, step, call) {
  calendar <- step$calendar
  position <- holding_position(time$value, time, calendar, call)
  bins <- place_bins(position, code, time, step)
  count <- steps_from(bins$anchor, position, step$size)
  before <- vapply(split(count, code), min, double(1), USE.NAMES = FALSE) - 1
  if (!calendar %in% c("none", "clock")) {
    kept <- detect_calendar(time, rep(1L, length(code)))
    is_kept <- !kept %in% c("none", "clock") && (calendar != "month" || kept != "day")
    bins$template <- if (is_kept) time$value[[1]] else month_start(time)
    calendar <- if (calendar == "month" && is_kept) kept else calendar
  }
  list(
    period = count - before[code],
    step = step$size,
    origin = bins$anchor + before * step$size,
    calendar = calendar,
    bins = bins,
    days = if (calendar == "day" && step$size == 1) usual_weekdays(position)
  )
}

holding_position <- function(value, time, calendar, call) {
  if (calendar == "weekday") {
    weekday <- (calendar_position(value, time, "day") - first_monday) %% 7
    stop_in_rows(
      !weekday %in% working_days,
      c("{.field {time$name}} is on a weekend in {rows}.", i = "Use {.code step = \"day\"}."),
      call
    )
  }
  calendar_position(value, time, calendar)
}

# The whole steps from `start` to `position`, which may fall just short of one by rounding.
steps_from <- function(start, position, size) floor((position - start) / size + 1e-6)

# Periods start at `first_boundary()`. Rows that scatter about a schedule would then fall on both
# sides of a boundary, so unless the step is a word, it moves to the widest gap between them.
place_bins <- function(position, code, time, step) {
  size <- step$size
  anchor <- first_boundary(position, time, step)
  phases <- sort(position - anchor - size * steps_from(anchor, position, size))
  if (phases[[length(phases)]] - phases[[1]] < 1e-6 * size) {
    return(list(anchor = anchor, offset = max(phases[[1]], 0)))
  }
  gaps <- diff(phases)
  is_better <- max(gaps) >= size / 4 && max(gaps) > size - sum(gaps)
  if (is_better && !step$is_named && step$calendar != "month") {
    shift <- phases[[which.max(gaps)]] + max(gaps) / 2
    shift <- if (all(position == round(position))) ceiling(shift) else shift
    misfit <- function(start) sum(count_misfits(steps_from(start, position, size), code))
    if (misfit(anchor + shift) < misfit(anchor)) {
      return(list(anchor = anchor + shift, offset = size - shift))
    }
  }
  list(anchor = anchor, offset = 0)
}

# January, a Monday, midnight, the first of some whole numbers, or else zero.
first_boundary <- function(position, time, step) {
  first <- min(position)
  if (step$calendar == "month") {
    first - first %% 12
  } else if (step$calendar == "day" && step$is_named && step$size %% 7 == 0) {
    first - (first - first_monday) %% 7
  } else if (step$calendar == "clock") {
    first - first %% 24
  } else if (step$calendar == "none" && is_dated(time)) {
    first - seconds_of_day(as.POSIXlt(number_to_time(first, time))) / 3600
  } else if (all(position == round(position))) {
    first
  } else {
    0
  }
}

# The rows that share a period with an earlier one, and the periods with no row.
count_misfits <- function(period, code) {
  filled <- vctrs::vec_unique_count(vctrs::data_frame(period = period, code = code))
  spans <- vapply(split(period, code), \(own) max(own) - min(own) + 1, double(1))
  c(shared = length(period) - filled, empty = sum(spans) - filled)
}

# Midnight on the first day of the earliest month, as a number.
month_start <- function(time) {
  text <- format(number_to_time(min(time$value), time), "%Y-%m-01")
  if (inherits(time$prototype, "Date")) {
    return(as.double(as.Date(text)))
  }
  as.double(as.POSIXct(text, tz = time_zone(time))) / 3600
}

# Schedules -----------------------------------------------------------------------------------

# Numbers the dates that fall on these `days` of the week. Another date gets its predecessor's.
count_days <- function(date, days) {
  since <- date - first_monday
  length(days) * (since %/% 7) + findInterval(since %% 7, days) - 1
}

counted_day <- function(count, days) {
  first_monday + 7 * (count %/% length(days)) + days[count %% length(days) + 1]
}

# The days of the week to which some dates keep, or `NULL` if chance could explain the rest.
usual_weekdays <- function(dates) {
  counts <- tabulate((unique(dates) - first_monday) %% 7 + 1, 7)
  is_rare <- counts < max(counts) / 4
  chance <- stats::pbinom(sum(counts[is_rare]), sum(counts), mean(is_rare))
  if (chance * choose(7, sum(is_rare)) < 0.05) which(!is_rare) - 1
}

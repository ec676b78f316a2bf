# Time columns as plain numbers, and back.

# A time column as `value` (numbers), `unit` (a word, or `NULL`) and `prototype` (its class, and
# for date-times their zone). Months, quarters and weeks become the `Date` of their first day, with
# that word as `resolution`. With `like`, an earlier result, the column must be of that kind and is
# given in its unit.
read_time <- function(data, name, like = NULL, call = caller_env()) {
  if (name %in% names(data) && is_time_text(data[[name]])) {
    text <- trimws(as_utf8(as.character(strip_labels(data[[name]])), call))
    data <- rlang::set_names(list(replace(text, text %in% c("", "NA"), NA)), name)
  }
  column <- read_column(data, name, call)
  if (!is.null(like)) {
    return(list(name = name, value = time_to_number(column, like, name, call)))
  }
  read <- standard_time(column, NULL, name, call)
  x <- read$x
  kind <- time_kind(x)
  if (is.na(kind)) {
    stop_argument(x, "numeric, a Date, a POSIXct, a difftime or ISO 8601 text", name, call)
  }
  if (kind == "numeric") {
    warn_calendar_codes(x, name)
  }
  time <- list(
    name = name,
    unit = switch(kind, Date = "days", POSIXct = "hours", difftime = units(x)),
    prototype = if (kind == "numeric") double() else x[0]
  )
  time$value <- time_to_number(x, time, name, call)
  time$resolution <- read$resolution
  time$needs_offset <- read$needs_offset
  time$date_order <- read$date_order
  time$period_class <- if (inherits(column, period_classes)) empty_like(column)
  time
}

# The numbers of the times `x` on the scale of the fitted `time`. Text is read in its zone.
time_to_number <- function(x, time, arg = caller_arg(x), call = caller_env()) {
  force(arg)
  kind <- time_kind(time$prototype)
  is_dated <- kind %in% c("Date", "POSIXct")
  read <- if (is_dated || !is_time_text(x)) standard_time(x, time, arg, call) else list(x = x)
  if (kind == "POSIXct" && inherits(read$x, "Date")) {
    read$x <- local_instants(floor(as.double(read$x)) * 86400, time_zone(time), arg, call)
  }
  if (!identical(time_kind(read$x), kind)) {
    stop_argument(x, paste0(kind, ", as the fitted times are"), arg, call)
  }
  check_resolution(read$resolution, time, arg, call)
  switch(
    kind,
    POSIXct = as.double(read$x) / 3600,
    difftime = as.double(read$x, units = time$unit),
    as.double(read$x)
  )
}

# One time, such as `from`, as a number.
read_time_point <- function(x, time, arg = caller_arg(x), call = caller_env()) {
  if (length(x) != 1 || is.na(x)) {
    stop_argument(x, "one time", arg, call)
  }
  check_number(time_to_number(x, time, arg, call), arg = arg, call = call)
}

number_to_time <- function(value, time) {
  switch(
    time_kind(time$prototype),
    Date = .Date(value),
    POSIXct = .POSIXct(round(value * 3600, 4), attr(time$prototype, "tzone")),
    difftime = .difftime(value, time$unit),
    value
  )
}

time_kind <- function(x) {
  kinds <- c("Date", "POSIXct", "difftime")
  is_plain <- is.numeric(x) && !is_text(x)
  c(kinds[inherits(x, kinds, which = TRUE) > 0], if (is_plain) "numeric", NA)[[1]]
}

# zoo's classes count years, and tsibble's count days.
zoo_periods <- c(yearmon = "month", yearqtr = "quarter")
tsibble_periods <- c(yearmonth = "month", yearquarter = "quarter", yearweek = "week")
period_classes <- names(c(zoo_periods, tsibble_periods))

# The clock package's calendars write themselves as ISO 8601.
is_time_text <- function(x) is_text(x) || inherits(x, "clock_calendar")

is_time_class <- function(x) inherits(x, c("Date", "POSIXct", "difftime", period_classes))

# Any time as `x`, a number, `Date`, `POSIXct` or `difftime`, with its `resolution` if it has one.
standard_time <- function(x, like, name, call) {
  x <- strip_labels(x)
  if (is_time_text(x)) {
    parse_time_text(as.character(x), like, name, call)
  } else if (inherits(x, names(zoo_periods))) {
    month <- round(12 * as.vector(unclass(x)))
    resolution <- zoo_periods[inherits(x, names(zoo_periods), which = TRUE) > 0][[1]]
    list(x = .Date(civil_days(month %/% 12, month %% 12 + 1, 1)), resolution = resolution)
  } else if (inherits(x, names(tsibble_periods))) {
    resolution <- tsibble_periods[inherits(x, names(tsibble_periods), which = TRUE) > 0][[1]]
    list(x = .Date(as.double(unclass(x))), resolution = resolution)
  } else if (inherits(x, "POSIXt")) {
    list(x = with_zone(as.POSIXct(x)))
  } else {
    list(x = if (is_duration(x)) as_difftime(x) else x)
  }
}

# Dates in the class of year-months or year-quarters that the fitted column had, if it had one.
restore_time_class <- function(dates, time) {
  prototype <- time$period_class
  if (is.null(prototype)) {
    return(dates)
  }
  values <- as.double(dates)
  if (inherits(prototype, names(zoo_periods))) {
    day <- as.POSIXlt(dates)
    month <- day$year * 12 + day$mon
    values <- 1900 + (month + (day$mday - 1 + values %% 1) / days_in_month(month)) / 12
  }
  attributes(values) <- attributes(prototype)
  values
}

# A month names one day only among times that are themselves months.
check_resolution <- function(resolution, time, arg, call) {
  if (is.null(resolution) || identical(resolution, time$resolution) || isTRUE(time$is_checked)) {
    return(invisible())
  }
  if (resolution == "month" && !is.null(time$value)) {
    if (all(as.POSIXlt(number_to_time(time$value, time))$mday == 1)) {
      return(invisible())
    }
  }
  stop_limen(
    c(
      "{.field {arg}} names a whole {resolution}, and the fitted times do not.",
      i = "Give the date in full."
    ),
    "data",
    call = call
  )
}

# A formula's column of new times in the class, zone and units of the fitted `prototype`.
# `is_checked` says that it is the time column, which `read_time()` judges.
conform_time <- function(x, prototype, name, is_checked, call) {
  is_known <- !is.na(x)
  standard <- standard_time(prototype, NULL, name, call)
  time <- list(
    prototype = standard$x,
    unit = if (inherits(prototype, "difftime")) units(prototype),
    resolution = standard$resolution,
    period_class = if (inherits(prototype, period_classes)) prototype,
    is_checked = is_checked
  )
  if (inherits(x, "POSIXct") && inherits(prototype, "POSIXct")) {
    return(.POSIXct(as.double(x), time_zone(time)))
  }
  value <- rep(NA_real_, length(x))
  if (any(is_known)) {
    value[is_known] <- time_to_number(x[is_known], time, name, call)
  }
  restore_time_class(number_to_time(value, time), time)
}

describe_time <- function(time) {
  if (is.null(time$name)) {
    return("row order")
  }
  paste0(time$name, if (!is.null(time$unit)) paste0(" (unit: ", time$unit, ")"))
}

# Durations -----------------------------------------------------------------------------------

is_duration <- function(x) {
  inherits(x, "difftime") || (isS4(x) && inherits(x, c("Duration", "Period")))
}

# A `difftime`, or lubridate's `Duration` or `Period`, as a `difftime`. As in lubridate, a year is
# 365.25 days and a month is a twelfth of that.
as_difftime <- function(x) {
  if (inherits(x, "difftime")) {
    return(x)
  }
  seconds <- x@.Data
  if (inherits(x, "Period")) {
    days <- x@day + 365.25 * (x@year + x@month / 12)
    seconds <- seconds + 60 * (x@minute + 60 * (x@hour + 24 * days))
  }
  .difftime(as.double(seconds), "secs")
}

# A duration as a number in the unit of `time`. A plain number is in that unit already.
duration_in_units <- function(x, time, arg = caller_arg(x), call = caller_env()) {
  if (!is_duration(x)) {
    return(x)
  }
  if (is.null(time$unit)) {
    stop_limen("{.field {time$name}} has no unit, so {.arg {arg}} must be a number.", call = call)
  }
  as.double(as_difftime(x), units = time$unit)
}

# Calendar codes ------------------------------------------------------------------------------

# Numbers such as 201912 are labels, and 202001 is not 89 steps later.
warn_calendar_codes <- function(x, name) {
  could_be_codes <- length(x) > 1 && min(x) > 19000 && all(min(x) < max(x), x == round(x))
  advice <- if (could_be_codes) calendar_code(x)
  if (!is.null(advice)) {
    conversion <- sprintf(advice[[2]], deparse1(as.symbol(name), backtick = TRUE)) # nolint
    warn_limen(
      c(
        "{.field {name}} looks like calendar codes ({advice[[1]]}), but is read as plain numbers.",
        x = "As numbers, such codes jump from the end of one period to the start of the next.",
        i = "Convert it with {.code {conversion}}."
      ),
      "data"
    )
  }
}

# The name of the code that all of `x` fits, and a template for its conversion; or `NULL`. A count
# that happens to lie in the same range passes through numbers that no calendar has.
calendar_code <- function(x) {
  fits <- function(base, most) all(x %/% base %in% 1900:2100, x %% base %in% seq_len(most))
  ends_in_year <- function(month, day) {
    all(x %% 1e4 %in% 1900:2100) && !anyNA(civil_days(x %% 1e4, month, day))
  }
  if (fits(10000, 1231) && !anyNA(civil_days(x %/% 10000, x %/% 100 %% 100, x %% 100))) {
    c("YYYYMMDD", 'as.Date(as.character(%s), "%%Y%%m%%d")')
  } else if (ends_in_year(x %/% 1e4 %% 100, x %/% 1e6)) {
    c("DDMMYYYY", 'as.Date(sprintf("%%08d", %s), "%%d%%m%%Y")')
  } else if (ends_in_year(x %/% 1e6, x %/% 1e4 %% 100)) {
    c("MMDDYYYY", 'as.Date(sprintf("%%08d", %s), "%%m%%d%%Y")')
  } else if (fits(100, 12)) {
    c("YYYYMM", 'as.Date(paste0(%s, "01"), "%%Y%%m%%d")')
  } else if (fits(100, 53)) {
    c("YYYYWW", 'sub("(..)$", "-W\\\\1", %s)')
  } else if (all(fits(10, 4), length(unique(x)) > 4)) {
    c("YYYYQ", 'sub("(.)$", "-Q\\\\1", %s)')
  }
}

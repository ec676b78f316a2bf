# Times written as text. `strptime()` reads them; this file lists the forms that it is offered.

# Each must be written back just as it was read.
iso_day_formats <- c("%Y-%m-%d", "%Y%m%d", "%Y-%j", "%Y%j")

# These and the months are for text whose separators have all become "/".
order_formats <- list(
  dmy = c("%d/%m/%y", "%d/%m/%Y", "%d/%b/%y", "%d/%b/%Y", "%d%b%y", "%d%b%Y"),
  mdy = c("%m/%d/%y", "%m/%d/%Y", "%b/%d/%y", "%b/%d/%Y"),
  ymd = c("%y/%m/%d", "%Y/%m/%d", "%y/%b/%d", "%Y/%b/%d", "%y%b%d", "%Y%b%d")
)
month_formats <- c("%Y/%m", "%YM%m", "%Y/M%m", "%b/%Y", "%b%Y", "%Y/%b", "%Y%b")
clock_formats <- c("%H:%M:%OS", "%H:%M", "%H%M%S", "%H%M", "%H", "%I:%M:%OS %p", "%I:%M %p")

# Returns `x`, a `Date` or a `POSIXct`; the `resolution` of months, quarters or weeks; and the
# `date_order` of dates that are not ISO 8601's.
# A date-time without an offset is in the zone of `like`, the fitted times. In a column that is
# being fitted, it is in the one offset that the other rows give, or else in UTC.
parse_time_text <- function(text, like, name, call) {
  local_clock(list(zone = "", language = "C"))
  text <- gsub("\u2212", "-", trimws(as_utf8(text, call)), fixed = TRUE)
  clock <- "(?:(?:(?<=\\d)T|[:, ]+(?=\\d\\d?:))(\\d[\\d:.]*(?: ?[AP]M)?) ?(Z|UTC|GMT|[+-].*)?)?"
  parts <- captures(paste0("([^:]*?)", clock), toupper(text))
  dates <- read_dates(parts[, 1], like$date_order, name, call)
  has_clock <- nzchar(parts[, 2])
  seconds <- ifelse(has_clock, read_formats(parts[, 2], clock_formats, "%F ", "1970-01-01 "), 0)
  offsets <- read_offsets(parts[, 3])
  stop_in_text(
    is.na(dates$day + seconds) | (nzchar(parts[, 3]) & is.na(offsets)),
    text,
    c(
      "{.field {name}} is text that is not an ISO 8601 date in {rows}.",
      i = "Other dates are read if every row has its day, month and year in one order.",
      advise_serial_dates(text),
      i = "Convert the column to numbers, {.cls Date} or {.cls POSIXct}."
    ),
    call
  )
  resolution <- common_resolution(dates$resolution, text, name, call)
  read <- if (any(has_clock)) {
    stop_in_text(
      is.na(offsets) & isTRUE(like$needs_offset),
      text,
      c(
        "{.field {name}} has no offset from UTC in {rows}, and the fitted times have several.",
        i = "Add the offset, or fit a {.cls POSIXct} column that names its zone."
      ),
      call
    )
    to_instants(86400 * dates$day + seconds, offsets, time_zone(like), name, call)
  } else {
    list(x = .Date(dates$day), resolution = resolution)
  }
  c(read, date_order = dates$order)
}

# Seconds since 1970 by the first of `formats` that takes a whole text. `start` and `given` stand
# before each format and each text. "%Y" would take "21" for the year 21.
read_formats <- function(text, formats, start = "", given = "") {
  distinct <- unique(text)
  read <- function(format) {
    whole <- paste0(given, distinct, "|")
    time <- suppressWarnings(strptime(whole, paste0(start, format, "|"), "UTC"))
    replace(as.double(as.POSIXct(time)), time$year < -900, NA)
  }
  Reduce(`%|%`, lapply(formats, read))[match(text, distinct)]
}

# Each text's `day` since 1970 and its `resolution`. Dates that are not ISO 8601's are read in the
# one `order` that fits them all, or in that of the fitted times.
read_dates <- function(text, order, name, call) {
  plain <- gsub("(?<=\\d)(ST|ND|RD|TH)\\b|(?<=SEP)T\\b", "", text, perl = TRUE)
  plain <- gsub("[-/., ]+", "/", plain)
  as_written <- function(format) {
    day <- read_formats(text, format) / 86400
    replace(day, format(.Date(day), format) != text, NA)
  }
  days <- cbind(
    day = Reduce(`%|%`, lapply(iso_day_formats, as_written), read_week(plain, "/?([1-7])")),
    week = read_week(plain, "()"),
    month = read_formats(plain, month_formats, "%d ", "1 ") / 86400,
    quarter = read_quarter(plain)
  )
  found <- max.col(!is.na(days), "first")
  dates <- list(day = days[cbind(seq_along(text), found)], resolution = colnames(days)[found])
  readings <- if (anyNA(dates$day)) lapply(order_formats, \(own) read_formats(plain, own) / 86400)
  readings <- Filter(Negate(anyNA), readings)
  if (length(readings) == 0) {
    return(dates)
  }
  order <- intersect(c(order, only_order(readings, order, text, name, call)), names(readings))[[1]]
  list(day = readings[[order]], resolution = "day", order = order)
}

only_order <- function(readings, fitted, text, name, call) {
  readings <- if (!isTRUE(fitted %in% names(readings))) readings[!duplicated(readings)]
  if (length(readings) > 1) {
    row <- which(readings[[1]] != readings[[2]])[[1]]
    dates <- unique(format(.Date(vapply(readings, `[[`, 1, row)))) # nolint: object_usage_linter.
    calls <- paste0("lubridate::", names(readings), "(", name, ")") # nolint: object_usage_linter.
    stop_limen(
      c(
        "The dates in {.field {name}} are ambiguous: {.val {text[[row]]}} could be
         {paste(dates, collapse = ' or ')}.",
        i = "Say which, with {.or {.code {calls}}}."
      ),
      "data",
      call = call
    )
  }
  names(readings)
}

# `strptime()` has no quarters, and no ISO weeks.
read_quarter <- function(text) {
  parts <- captures("(\\d{4})/?Q([1-4])|Q([1-4])/?(\\d{4})", text)
  quarter <- strtoi(paste0(parts[, 2], parts[, 3]), 10)
  civil_days(strtoi(paste0(parts[, 1], parts[, 4]), 10), 3 * quarter - 2, 1)
}

# The Monday, or the weekday that `ending` captures. A year's first week holds 4 January.
read_week <- function(text, ending) {
  parts <- matrix(strtoi(captures(paste0("(\\d{4})/?W(\\d\\d)", ending), text), 10), ncol = 3)
  fourth <- civil_days(parts[, 1], 1, 4)
  day <- fourth - (fourth + 3) %% 7 + 7 * (parts[, 2] - 1) + (parts[, 3] %|% 1L) - 1
  replace(day, strtoi(format(.Date(day), "%G"), 10) != parts[, 1], NA)
}

# Days since 1970, or `NA` if there is no such date.
civil_days <- \(year, month, day) read_formats(paste(year, month, day), "%Y %m %d") / 86400

# Seconds ahead of UTC, from "Z", "+02", "+0200" or "+02:00".
read_offsets <- function(text) {
  text <- sub("^([+-]\\d\\d):?$", "\\100", sub("^(Z|UTC|GMT)$", "+00", text))
  -read_formats(sub(":", "", text), "%z", "%F %R", "1970-01-01 00:00")
}

# The way out for text that is a spreadsheet's count of days.
advise_serial_dates <- function(text) {
  if (any(grepl("^[2-6]\\d{4}(\\.\\d+)?$", text))) {
    c(i = paste0(
      "Five digits are a spreadsheet's serial number of a date: use ",
      "{.code as.Date(as.numeric({name}), origin = \"1899-12-30\")} on those rows."
    ))
  }
}

# "month", "quarter" or "week" if every text names one, and `NULL` if every text names a day.
common_resolution <- function(resolutions, text, name, call) {
  finest <- intersect(c("day", "week", "month", "quarter"), resolutions)[1]
  stop_in_text(
    resolutions != finest,
    text,
    c(
      "{.field {name}} is a partial date in {rows}; other rows give the {finest}.",
      i = "Complete those dates, or remove the rows."
    ),
    call
  )
  if (!finest %in% c("day", NA)) finest
}

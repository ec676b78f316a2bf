# Times written as text: the dates and date-times of ISO 8601, and months, quarters and weeks.

# Returns `x`, a `Date` or a `POSIXct`, and the `resolution` of months, quarters or weeks. Dates in
# another form also give their `date_order`.
# A date-time without an offset is in the zone of `like`, the fitted times. In a column that is
# being fitted, it is in the one offset that the other rows give, or else in UTC.
parse_time_text <- function(text, like, name, call) {
  text <- gsub("\u2212", "-", trimws(as_utf8(text)), fixed = TRUE)
  distinct <- unique(text)
  parts <- vctrs::vec_slice(read_stamps(distinct), match(text, distinct))
  local <- if (anyNA(parts$day)) local_dates_to_iso(text, like$date_order, name, call)
  if (!is.null(local)) {
    return(c(parse_time_text(local$text, like, name, call), date_order = local$order))
  }
  stop_in_text(
    is.na(parts$day) | (parts$has_clock & is.na(parts$seconds + parts$offset %|% 0)),
    text,
    c(
      "{.field {name}} is text that is not an ISO 8601 date in {rows}.",
      i = "Other dates are read if every row has its day, month and year in one order.",
      advise_serial_dates(distinct, name),
      i = "Convert the column to numbers, {.cls Date} or {.cls POSIXct}."
    ),
    call
  )
  resolution <- common_resolution(parts$resolution, text, name, call)
  if (!any(parts$has_clock)) {
    return(list(x = .Date(parts$day), resolution = resolution))
  }

  is_local <- is.na(parts$offset)
  offsets <- unique(parts$offset[!is_local])
  stop_in_text(
    is_local & isTRUE(like$needs_offset),
    text,
    c(
      "{.field {name}} has no offset from UTC in {rows}, and the fitted times have several.",
      i = "Add the offset, or fit a {.cls POSIXct} column that names its zone."
    ),
    call
  )
  zone <- time_zone(like) %||% offset_zone(if (length(offsets) == 1) offsets else 0)
  wall <- 86400 * parts$day + parts$seconds
  seconds <- as.double(local_instants(replace(wall, !is_local, NA), zone, name, call))
  seconds[!is_local] <- (wall - parts$offset)[!is_local]
  list(
    x = .POSIXct(seconds, zone),
    needs_offset = if (length(offsets) > 1 && !any(is_local)) TRUE
  )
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

# Each text's `day` since 1970, `resolution`, `seconds` since midnight and `offset` from UTC.
read_stamps <- function(text) {
  text <- toupper(replace(text, is.na(text) | grepl("[^ -~]", text, useBytes = TRUE), "?"))
  split <- captures("(.*?\\d)(?:T| +)(\\d\\d(?:[:.,\\d]*)) ?(Z|UTC|GMT|[+-][\\d:]+)?", text)
  has_clock <- !is.na(split[, 1]) & !is.na(read_day(split[, 1]))
  day <- read_day(ifelse(has_clock, split[, 1], text))
  resolution <- rep("day", length(text))
  periods <- list(month = read_month, quarter = read_quarter, week = read_week)
  for (period in names(periods)) {
    unread <- is.na(day)
    day[unread] <- periods[[period]](text[unread])
    resolution[unread] <- period
  }
  offset <- ifelse(has_clock, read_offset(split[, 3]), NA_real_)
  seconds <- ifelse(has_clock, read_clock(split[, 2]), 0)
  seconds[has_clock & nzchar(split[, 3]) & is.na(offset)] <- NA
  vctrs::data_frame(
    day = day,
    resolution = resolution,
    has_clock = has_clock,
    seconds = as.double(seconds),
    offset = as.double(offset)
  )
}

# A matrix of the groups of `pattern`, which must match a whole text; `NA` where it does not.
captures <- function(pattern, text) {
  found <- regexpr(paste0("^(?:", pattern, ")$"), replace(text, is.na(text), "?"), perl = TRUE)
  start <- attr(found, "capture.start")
  groups <- substring(text, start, start + attr(found, "capture.length") - 1)
  matrix(replace(groups, found == -1, NA), length(text), ncol(start))
}

capture_numbers <- function(pattern, text) {
  groups <- captures(pattern, text)
  matrix(as.double(groups), nrow(groups), ncol(groups))
}

# Calendar, ordinal and week dates, with hyphens or without.
read_day <- function(text) {
  calendar <- capture_numbers("(?|(\\d{4})-(\\d\\d)-(\\d\\d)|(\\d{4})(\\d\\d)(\\d\\d))", text)
  ordinal <- capture_numbers("(\\d{4})-?(\\d{3})", text)
  week <- capture_numbers("(?|(\\d{4})-W(\\d\\d)-([1-7])|(\\d{4})W(\\d\\d)([1-7]))", text)
  by_ordinal <- civil_days(ordinal[, 1], 1, 1) + ordinal[, 2] - 1
  by_ordinal[which(ordinal[, 2] < 1 | by_ordinal > civil_days(ordinal[, 1], 12, 31))] <- NA
  civil_days(calendar[, 1], calendar[, 2], calendar[, 3]) %|%
    by_ordinal %|%
    (week_start(week[, 1], week[, 2]) + week[, 3] - 1)
}

# "2020-01", "2020M01", and with English names "Jan 2020" and "2020 Jan".
read_month <- function(text) {
  numbered <- capture_numbers("(\\d{4})(?|[-/](\\d\\d)|[ -]?M(\\d\\d?))", text)
  named <- captures("([A-Z]+)[ -]?(\\d{4})|(\\d{4})[ -]?([A-Z]+)", text)
  word <- paste0(named[, 1], named[, 4])
  month <- (match(word, toupper(c(month.abb, month.name))) - 1) %% 12 + 1
  year <- as.double(ifelse(is.na(month), NA, paste0(named[, 2], named[, 3])))
  civil_days(numbered[, 1] %|% year, numbered[, 2] %|% month, 1)
}

read_quarter <- function(text) {
  first <- capture_numbers("(\\d{4})[ /-]?Q([1-4])", text)
  last <- capture_numbers("Q([1-4])[ /-]?(\\d{4})", text)
  civil_days(first[, 1] %|% last[, 2], 3 * (first[, 2] %|% last[, 1]) - 2, 1)
}

read_week <- function(text) {
  week <- capture_numbers("(\\d{4})[ -]?W(\\d\\d)", text)
  week_start(week[, 1], week[, 2])
}

# The Monday of an ISO week. The first week of a year is the one that holds 4 January.
week_start <- function(year, week) {
  first_monday <- function(year) {
    fourth <- civil_days(year, 1, 4)
    fourth - (fourth + 3) %% 7
  }
  monday <- first_monday(year) + 7 * (week - 1)
  replace(monday, which(week < 1 | monday >= first_monday(year + 1)), NA)
}

# Days since 1970, or `NA` if there is no such date.
civil_days <- function(year, month, day) {
  stamp <- sprintf("%04.0f-%02.0f-%02.0f", as.double(year), as.double(month), as.double(day))
  distinct <- unique(stamp)
  as.double(as.Date(distinct, "%Y-%m-%d"))[match(stamp, distinct)]
}

# Seconds since midnight. The last part that is written may have a fraction.
read_clock <- function(text) {
  whole <- "(?|(\\d\\d)(?::(\\d\\d)(?::(\\d\\d))?)?|(\\d\\d)(\\d\\d)(\\d\\d)?)"
  parts <- capture_numbers(paste0(whole, "(\\.\\d+)?"), chartr(",", ".", text))
  minute <- parts[, 2] %|% 0
  second <- parts[, 3] %|% 0
  last_unit <- 60^(is.na(parts[, 2]) + is.na(parts[, 3]))
  seconds <- 3600 * parts[, 1] + 60 * minute + second + last_unit * parts[, 4] %|% 0
  is_leap_second <- minute == 59 & second == 60
  replace(seconds, which(minute > 59 | (second > 59 & !is_leap_second) | seconds > 86400), NA)
}

read_offset <- function(text) {
  parts <- capture_numbers("[+-]([01]\\d|2[0-3])(?::?([0-5]\\d))?", text)
  seconds <- ifelse(startsWith(text, "-"), -1, 1) * (3600 * parts[, 1] + 60 * parts[, 2] %|% 0)
  replace(as.double(seconds), text %in% c("Z", "UTC", "GMT"), 0)
}

# The zone that is always `offset` seconds ahead of UTC. Zone names count the other way.
offset_zone <- function(offset) {
  minutes <- abs(offset) / 60
  if (offset == 0) {
    "UTC"
  } else if (minutes %% 60 == 0 && offset >= -12 * 3600 && offset <= 14 * 3600) {
    sprintf("Etc/GMT%+d", as.integer(-offset / 3600))
  } else {
    sprintf("LOC%s%02d:%02d", if (offset > 0) "-" else "+", minutes %/% 60, minutes %% 60)
  }
}

# The instants at which the clocks of `zone` show `wall`, given in seconds since 1970. The zone's
# offsets a day earlier and a day later are the two that could apply.
local_instants <- function(wall, zone, name, call) {
  if (zone == "UTC") {
    return(.POSIXct(wall, zone))
  }
  offset_at <- function(seconds) {
    shown <- as.POSIXlt(.POSIXct(floor(seconds), zone))
    shown_wall <- 86400 * as.double(as.Date(shown)) + 3600 * shown$hour + 60 * shown$min + shown$sec
    shown_wall - floor(seconds)
  }
  candidate <- function(shift) {
    offset <- offset_at(wall + shift)
    ifelse(offset_at(wall - offset) == offset, wall - offset, NA_real_)
  }
  early <- candidate(-86400)
  late <- candidate(86400)
  stop_in_rows(
    !is.na(wall) & ((is.na(early) & is.na(late)) | (early != late) %in% TRUE),
    c(
      "The clocks of {zone} skip or repeat the time that {.field {name}} gives in {rows}.",
      i = "Write it with its offset from UTC, as in {.val 2021-11-07T01:30-08:00}."
    ),
    call
  )
  .POSIXct(as.double(early) %|% as.double(late), zone)
}

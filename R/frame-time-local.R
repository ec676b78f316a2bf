# Dates as people and spreadsheets write them, such as 31/01/2021 or 31JAN21, turned into ISO 8601.
# A column is read only if one order of its fields fits every row.

date_orders <- list(dmy = c(3, 2, 1), mdy = c(3, 1, 2), ymd = 1:3)

# Two-digit years below this are of the 2000s, as in `strptime()`.
year_pivot <- 69
# With two-digit years, either end could be the year. Days of the month taken for years span
# decades, so an order is ruled out if it spans this many times as long as another.
implausible_span <- 3

# A list of the `text` in ISO 8601 and its `order`; `NULL` unless every text has such a form.
# `order` is that of the fitted times, if they had one.
local_dates_to_iso <- function(text, order, name, call) {
  distinct <- unique(text)
  field <- "(\\d{1,4}|[A-Z]{3,9})(?:(?<=\\d)(?:ST|ND|RD|TH))?"
  gap <- "(?:[-/., ]+|(?<=\\d)(?=[A-Z])|(?<=[A-Z])(?=\\d))"
  clock <- "(?:[T:, ]+(\\d\\d?)(:\\d\\d(?::\\d\\d(?:\\.\\d+)?)?) ?([AP]M)?)?"
  plain <- toupper(replace(distinct, grepl("[^ -~]", distinct, useBytes = TRUE), "?"))
  parts <- captures(paste0(field, gap, field, gap, field, clock), plain)
  if (anyNA(parts[, 1])) {
    return(NULL)
  }
  readings <- lapply(date_orders, \(columns) read_date_fields(parts[, columns, drop = FALSE]))
  readings <- Filter(Negate(anyNA), readings)
  if (length(readings) == 0) {
    return(NULL)
  }
  if (!isTRUE(order %in% names(readings))) {
    order <- choose_date_order(readings, distinct, name, call)
  }
  hour <- as.double(parts[, 4])
  hour <- ifelse(nzchar(parts[, 6]) & hour <= 12, hour %% 12 + 12 * (parts[, 6] == "PM"), hour)
  clocks <- ifelse(is.na(hour), "", sprintf("T%02.0f%s", hour, parts[, 5]))
  iso <- paste0(format(.Date(readings[[order]]), "%Y-%m-%d"), clocks)
  list(text = iso[match(text, distinct)], order = order)
}

# Days since 1970, from columns of the year, the month and the day.
read_date_fields <- function(fields) {
  number <- \(text, pattern) as.double(replace(text, !grepl(pattern, text), NA))
  year <- number(fields[, 1], "^(\\d\\d){1,2}$")
  year <- year + ifelse(year < year_pivot, 2000, ifelse(year < 100, 1900, 0))
  names <- toupper(c(month.abb, month.name))
  by_name <- (match(sub("^SEPT$", "SEP", fields[, 2]), names) - 1) %% 12 + 1
  civil_days(year, number(fields[, 2], "^\\d\\d?$") %|% by_name, number(fields[, 3], "^\\d\\d?$"))
}

choose_date_order <- function(readings, text, name, call) {
  spans <- vapply(readings, \(days) diff(range(days)), 1)
  is_year_first <- names(readings) == "ymd"
  rivals <- vapply(is_year_first, \(own) min(spans[is_year_first != own], Inf), 1)
  readings <- readings[spans <= implausible_span * rivals]
  readings <- readings[!duplicated(readings)]
  if (length(readings) > 1) {
    dates <- vapply(readings, \(days) format(.Date(days[[1]])), "") # nolint: object_usage_linter.
    formats <- c(dmy = "%d/%m/%Y", mdy = "%m/%d/%Y", ymd = "%Y/%m/%d")[names(readings)]
    formats <- gsub("/", c(regmatches(text, regexpr("[-/. ]", text)), "")[[1]], formats)
    formats <- if (any(grepl("\\d{4}", text))) formats else tolower(formats)
    formats <- if (any(grepl("[[:alpha:]]{3}", text))) sub("%m", "%b", formats) else formats
    calls <- paste0("as.Date(", name, ', "', formats, '")') # nolint: object_usage_linter.
    stop_limen(
      c(
        "The dates in {.field {name}} are ambiguous: {.val {text[[1]]}} could be
         {paste(unique(dates), collapse = ' or ')}.",
        i = "Say which, with one of {.code {calls}}."
      ),
      "data",
      call = call
    )
  }
  names(readings)
}

# The way out for text that is a spreadsheet's count of days.
advise_serial_dates <- function(text, name) {
  if (any(grepl("^[2-6]\\d{4}(\\.\\d+)?$", text))) {
    c(i = paste0(
      "Five digits are a spreadsheet's serial number of a date: use ",
      "{.code as.Date(as.numeric({name}), origin = \"1899-12-30\")} on those rows."
    ))
  }
}

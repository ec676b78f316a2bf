times_of <- function(x, like = NULL) {
  time <- limen:::read_time(list(at = x), "at", like)
  limen:::number_to_time(time$value, like %||% time)
}
series <- withr::with_seed(1, {
  data.frame(date = seq(as.Date("2015-01-01"), by = "month", length.out = 60), y = rnorm(60))
})

test_that("every complete ISO 8601 form names the day or instant that base R wrote", {
  set.seed(1)
  days <- as.Date("1999-12-20") + c(0:20, sample(12000, 200))
  for (form in c("%Y-%m-%d", "%Y%m%d", "%Y-%j", "%Y%j", "%G-W%V-%u", "%GW%V%u")) {
    expect_identical(times_of(format(days, form)), days)
  }
  instants <- .POSIXct(round(runif(200, 9e8, 2e9)), "UTC")
  for (form in c("%FT%T", "%F %T", "%FT%TZ", "%Y%m%dT%H%M%S", "%Y-%jT%T", "%F %T UTC")) {
    expect_identical(times_of(format(instants, form)), instants)
  }
  for (zone in c("America/St_Johns", "Asia/Kathmandu", "Asia/Tokyo")) {
    read <- times_of(format(instants, "%FT%T%z", tz = zone))
    expect_identical(as.double(read), as.double(instants))
  }
  clocks <- c(
    T08 = 8,
    T0830 = 8.5,
    "T24:00" = 24,
    "T08+02" = 6,
    "t08:00z" = 8,
    "T08:00:00.36" = 8.0001,
    "T08:00 -05:30" = 13.5,
    "T23:59:60Z" = 24
  )
  for (clock in names(clocks)) {
    expect_within(times_of(paste0("1970-01-01", clock)), 3600 * clocks[[clock]], 1e-6)
  }
})

test_that("text that is no time is refused by its row", {
  wrong <- c(
    "2021-02-29",
    "2021-366",
    "2021-W53-1",
    "2021-13-01",
    "01/02/2021",
    "2021",
    "202101",
    "2021-01-01T25",
    "2021-01-01T08:60",
    "2021-01-01T08:00+2",
    "2021-01-01T08.5",
    "2021-01-01 08:00 EST",
    "2021-13",
    "\u00c5"
  )
  for (text in wrong) {
    expect_refusal(times_of(c("2021-01-05", text)), "not an ISO 8601 date in row 2")
  }
  expect_refusal(times_of(c("2020-01-05", " ")), "missing or infinite in row 2")
  expect_refusal(times_of(c("2020-01-05", "2020-02", "2020-03-05")), "partial date in row 2")
})

test_that("dates with two-digit years are read only if one order fits", {
  months <- seq(as.Date("2010-01-01"), by = "month", length.out = 132)
  for (form in c("%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%y")) {
    expect_refusal(times_of(format(months, form)), "Say which, with `lubridate::")
  }
  days <- as.Date("1998-12-25") + 0:40
  for (form in c("%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d%b%y")) {
    expect_identical(times_of(withr::with_locale(c(LC_TIME = "C"), format(days, form))), days)
  }
  expect_identical(times_of(c("Sept 1st, 2021", "August 22nd 2021")), .Date(c(18871, 18861)))
})

test_that("text without an offset is in the fitted zone, whatever the session's", {
  fitted <- as.POSIXct("2021-07-01", "America/Los_Angeles") + 3600 * 0:95
  like <- limen:::read_time(list(at = fitted), "at")
  withr::local_timezone("Asia/Tokyo")
  expect_identical(times_of(c("2021-07-02 15:00", "2021-07-02T22Z"), like), fitted[c(40, 40)])
  expect_identical(times_of("2021-07-02", like), fitted[25])
  expect_identical(times_of(as.Date("2021-07-02"), like), fitted[25])
  expect_refusal(times_of(c("2021-07-02", "2021-03-14 02:30"), like), "gives in row 2")
  expect_refusal(times_of("2021-11-07 01:30", like), "skip or repeat")
  expect_refusal(times_of("2021-07", like), "whole month")

  one_offset <- limen:::read_time(list(at = c("2021-07-01T08+05:30", "2021-07-01T09+05:30")), "at")
  expect_equal(limen:::time_to_number("2021-07-01T09", one_offset), one_offset$value[[2]])
  several <- limen:::read_time(list(at = c("2021-01-01T08-08", "2021-07-01T08-07")), "at")
  expect_refusal(times_of("2021-07-01T08", several), "no offset")
})

test_that("months and quarters are read in each class and spelling", {
  skip_if_not_installed("zoo")
  withr::local_locale(c(LC_TIME = "C"))
  as_tsibble <- function(days, class) structure(as.double(days), class = c(class, "vctrs_vctr"))
  months <- c(
    lapply(c("%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%Y %b"), format, x = series$date),
    list(zoo::as.yearmon(series$date), as_tsibble(series$date, "yearmonth"))
  )
  for (x in months) {
    expect_identical(times_of(x), series$date)
  }
  starts <- series$date[seq(1, 60, 3)]
  quarter <- zoo::as.yearqtr(starts)
  for (x in c(
    lapply(c("%Y Q%q", "%Y-Q%q", "%YQ%q", "Q%q %Y"), format, x = quarter),
    list(quarter)
  )) {
    expect_identical(times_of(x), starts)
  }
  expect_identical(times_of("2020-W53"), as.Date("2020-12-28"))

  expected <- predict(censored_arma(y ~ 1, series, date), n_ahead = 2)$.fitted
  for (x in months[c(1, 6)]) {
    fit <- censored_arma(y ~ 1, transform(series, date = x), date)
    expect_equal(predict(fit, n_ahead = 2)$.fitted, expected)
    expect_equal(predict(fit, data.frame(date = c("2020-01", "2020-02")))$.fitted, expected)
  }
})

test_that("calendar codes get a warning whose conversion works, and counts get none", {
  days <- as.Date("2019-12-02") + 7 * 0:9
  quarters <- series$date[seq(1, 60, 3)]
  cases <- list(
    list(format(days, "%Y%m%d"), days),
    list(format(days, "%G%V"), days),
    list(format(series$date, "%Y%m"), series$date),
    list(paste0(format(quarters, "%Y"), 1:4), quarters)
  )
  for (case in cases) {
    at <- as.integer(case[[1]])
    warning <- expect_warning(times_of(at), "calendar codes", class = "limen_warning_data")
    conversion <- sub(".*Convert it with `(.*)`.*", "\\1", flat_message(warning))
    expect_identical(times_of(eval(str2lang(conversion))), case[[2]])
  }
  for (at in list(1:60, 1990:2020, 200001:200100, 19001:19400, 1.6e9 + 1:60, 2019 + 0:20 / 12)) {
    expect_no_warning(times_of(at))
  }
})

test_that("lubridate's durations are read as lubridate converts them", {
  withr::local_timezone("UTC")
  skip_if_not_installed("lubridate")
  days <- list(name = "date", unit = "days")
  for (x in list(lubridate::dweeks(2), lubridate::years(1), lubridate::period("1m 2d 6H"))) {
    expect_equal(limen:::duration_in_units(x, days), lubridate::time_length(x, "days"))
  }
  expect_equal(as.double(times_of(lubridate::hours(1:2)), units = "hours"), 1:2)
})

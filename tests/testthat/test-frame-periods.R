periods_of <- function(time, subject = 1, ...) {
  data <- tibble::tibble(time = time, subject = subject)
  time <- read_time(data, "time")
  subject <- read_units(data, "subject")
  grid <- read_periods(time, subject, ...)
  list(
    grid = grid,
    words = describe_periods(grid, time),
    to_time = \(period, code = 1L) period_to_time(period, code, grid, time),
    to_period = \(x, code = 1L) time_to_period(time_to_number(x, time), code, grid, time)
  )
}

test_that("without times, each subject's rows are consecutive", {
  subject <- read_units(data.frame(id = c("b", "a", "b", "b", "a")), "id")
  expect_equal(read_periods(NULL, subject)$period, c(1, 1, 2, 3, 2))
})

test_that("numbers in any order are counted from each subject's start, across gaps", {
  found <- periods_of(c(0.7, 10.1, 0.1, 0.2, 10.3, 0.1 + 0.2), c(1, 2, 1, 1, 2, 1))
  expect_equal(found$grid$period, c(7, 1, 1, 2, 3, 3))
  expect_equal(found$grid$step, 0.1)
  expect_equal(found$to_time(c(8, 4), 1:2), c(0.8, 10.4))
  expect_equal(found$to_period(c(0, 10.5), 1:2), c(0, 5))
  expect_equal(periods_of(5)$grid$period, 1)
  expect_equal(periods_of(c(2, 4, 7), step = 1)$grid$period, c(1, 3, 6))
})

test_that("days and weeks are found", {
  daily <- periods_of(as.Date("2024-02-27") + c(0, 1, 2, 5))
  expect_equal(daily$grid$period, c(1, 2, 3, 6))
  expect_equal(daily$to_time(4), as.Date("2024-03-01"))
  expect_equal(daily$words, "time, in steps of 1 day")
  weekly <- periods_of(as.Date("2023-12-18") + 7 * c(0, 1, 2, 4))
  expect_equal(weekly$grid$period, c(1, 2, 3, 5))
  expect_equal(weekly$to_time(60), as.Date("2023-12-18") + 7 * 59)
  expect_error(weekly$to_period(as.Date("2024-01-02")), "off the fitted grid")
})

test_that("months, quarters and month ends are counted by the calendar", {
  months <- seq(as.Date("2023-11-15"), by = "month", length.out = 16)
  monthly <- periods_of(months[c(1:4, 7)])
  expect_equal(monthly$grid$period, c(1:4, 7))
  expect_equal(monthly$to_time(1:16), months)
  expect_equal(monthly$to_period(months), 1:16)
  expect_error(monthly$to_period(as.Date("2024-06-20")), "row 1", class = "limen_error_data")
  expect_equal(periods_of(months[c(1, 4, 7, 13)])$words, "time, in steps of 3 months")

  ends <- seq(as.Date("2023-12-01"), by = "month", length.out = 16) - 1
  month_end <- periods_of(ends[1:5])
  expect_equal(month_end$grid$period, 1:5)
  expect_equal(month_end$to_time(1:16), ends)
  thirtieth <- periods_of(as.Date(c("2022-12-30", "2023-01-30", "2023-02-28", "2023-03-30")))
  expect_equal(thirtieth$to_time(15:16), as.Date(c("2024-02-29", "2024-03-30")))
})

test_that("each subject may keep its own day of the month", {
  own <- \(start) seq(as.Date(start), by = "month", length.out = 3)
  found <- periods_of(c(own("2024-01-05"), own("2024-02-20")), rep(1:2, each = 3))
  expect_equal(found$grid$period, c(1:3, 1:3))
  expect_equal(found$to_time(c(4, 4), 1:2), as.Date(c("2024-04-05", "2024-05-20")))
})

test_that("clock changes break neither daily nor hourly series", {
  start <- as.POSIXct("2024-03-29 09:00", tz = "Europe/London")
  days <- seq(start, by = "DSTday", length.out = 230)
  daily <- periods_of(days[1:5])
  expect_equal(daily$grid$period, 1:5)
  expect_equal(daily$to_time(1:230), days)
  expect_error(daily$to_period(days[[7]] + 3600), "off the fitted grid")
  quarters <- start + 900 * (0:300)
  expect_equal(periods_of(quarters[-5])$grid$period, (1:301)[-5])
  expect_equal(periods_of(quarters)$to_time(302), start + 900 * 301)
  expect_equal(periods_of(start + 86400 * 0:5)$grid$period, 1:6)
})

test_that("repeated and irregular times get errors that name the rows", {
  expect_error(periods_of(c(3, 1, 2, 3)), "repeats in rows 1 and 4", class = "limen_error_data")
  expect_error(periods_of(c(1:20, 20.4)), "irregular in row 21", class = "limen_error_data")
  expect_error(periods_of(c(0, 14, 29, 57, 84)), "irregular", class = "limen_error_data")
  expect_error(periods_of(c(7 * 0:30, 64)), "irregular in row 32[.]")
  expect_error(periods_of(1:3, step = 2), "irregular in row 2[.]")
})

test_that("an irregular time is blamed on its own row, and a step is suggested", {
  months <- seq(as.Date("2015-01-01"), by = "month", length.out = 60)
  expect_error(periods_of(months + (1:60 == 31)), 'in row 31[.].*step = "month"')
  expect_error(periods_of(months - 1 - 2 * (1:60 == 1)), "in row 1[.]")
  thinned <- c(1:24, 3 * 9:20)
  expect_error(periods_of(months[thinned] + thinned %% 5), 'step = "month"')
  mondays <- as.Date("2024-01-01") + 7 * 0:30
  expect_error(periods_of(mondays + (1:31 %in% c(4, 5))), 'in rows 4 and 5[.].*step = "week"')
  mornings <- seq(as.POSIXct("2024-03-20 09:00", tz = "Europe/London"), by = "DSTday", length = 30)
  expect_error(periods_of(mornings + 1800 * (1:30 == 20)), 'in row 20[.].*step = "day"')
  expect_error(periods_of(c(1:9, 10.3, 11:20), replicates = TRUE), "in row 10[.].*step = 1")
  expect_error(periods_of(mondays[c(1:9, 3)], replicates = TRUE), 'replicates.*step = "week"')
})

test_that("a word puts each row in the calendar's period", {
  dates <- as.Date(c("2023-12-31", "2024-01-01", "2024-01-30", "2024-03-05", "2024-04-01"))
  by <- function(step) periods_of(dates, step = step, replicates = TRUE)
  expect_equal(by("month")$grid$period, c(1, 2, 2, 4, 5))
  expect_equal(by("month")$to_time(6), as.Date("2024-05-01"))
  expect_equal(by("month")$to_period(as.Date("2024-06-30")), 7)
  expect_equal(by("quarter")$grid$period, c(1, 2, 2, 2, 3))
  expect_equal(by("quarter")$to_time(4), as.Date("2024-07-01"))
  expect_equal(by("year")$grid$period, c(1, 2, 2, 2, 2))
  weeks <- as.double(as.Date(cut(dates, "week")))
  expect_equal(by("week")$grid$period, (weeks - weeks[[1]]) / 7 + 1)
  expect_equal(by("week")$to_time(2), as.Date("2024-01-01"))
  expect_error(periods_of(dates, step = "month"), "repeats a period in rows 2 and 3")
  expect_error(by("weekday"), "weekend in row 1[.]", class = "limen_error_data")
  expect_error(by("hour"), "whole days", class = "limen_error")
  expect_error(by("fortnight"), "`step` must be", class = "limen_error")
  expect_error(periods_of(1:5, step = "month"), "must be a number", class = "limen_error")

  fifteenths <- seq(as.Date("2024-02-15"), by = "3 months", length.out = 5)
  expect_equal(periods_of(fifteenths[1:3], step = "quarter")$to_time(1:5), fifteenths)
  friday_to_monday <- periods_of(as.Date("2024-03-01") + c(0, 3, 5), step = "weekday")
  expect_equal(friday_to_monday$grid$period, c(1, 2, 4))
  expect_equal(friday_to_monday$to_time(6:7), as.Date(c("2024-03-08", "2024-03-11")))
})

test_that("hours and days are those of the column's zone", {
  start <- as.POSIXct("2024-03-09 23:40", tz = "Asia/Kolkata")
  by <- function(step) periods_of(start + 60 * c(0, 15, 25, 150), step = step, replicates = TRUE)
  expect_equal(by("hour")$grid$period, c(1, 1, 2, 4))
  expect_equal(by("hour")$to_time(2), start + 60 * 20)
  expect_equal(by("day")$grid$period, c(1, 1, 2, 2))
  expect_equal(by("day")$to_time(3), start + 60 * 20 + 86400)
  expect_equal(by("30 min")$grid$period, c(1, 1, 2, 6))
  expect_equal(by(as.difftime(30, units = "mins"))$grid$period, c(1, 1, 2, 6))
  # Without a zone, loading lubridate asks the system for one, which warns in a container.
  withr::local_envvar(TZ = "UTC")
  skip_if_not_installed("lubridate")
  expect_equal(by(lubridate::dminutes(30))$grid$period, c(1, 1, 2, 6))
  expect_equal(by(lubridate::days(1))$grid, by("day")$grid)
  expect_equal(by(lubridate::period(1, "month"))$grid, by("month")$grid)
  expect_equal(by(lubridate::dyears(1))$grid, by("year")$grid)
})

test_that("a number's periods start at its multiples, unless the rows scatter about those", {
  by <- function(times, step) periods_of(times, step = step, replicates = TRUE)
  expect_equal(by(2009 + c(0.01, 0.09, 0.16, 0.17, 0.4), 1 / 12)$grid$period, c(1, 2, 2, 3, 5))
  expect_equal(by(1:15, 7)$grid$period, rep(1:3, c(7, 7, 1)))
  expect_equal(by(1:40, 2)$grid$period, rep(1:20, each = 2))
  scattered <- by(c(1.02, 1.98, 3.01, 3.95, 5.1), 1)
  expect_equal(scattered$grid$period, 1:5)
  expect_equal(scattered$to_time(6), 6)
  expect_equal(by(c(0.5, 1.5, 1.5, 2.5), 1)$to_time(4), 3.5)
})

test_that("dates on some days of the week are a daily series that keeps to them", {
  twice <- as.Date("2024-01-01") + sort(c(7 * 0:9, 7 * 0:9 + 3))
  found <- periods_of(twice)
  expect_equal(found$grid$period, as.double(twice - twice[[1]]) + 1)
  ahead <- function(found) {
    found$to_time(periods_ahead(max(found$grid$period), 1:3, 1L, found$grid))
  }
  expect_equal(ahead(found), max(twice) + c(4, 7, 11))
  days <- as.Date("2024-01-01") + 0:39
  expect_equal(ahead(periods_of(days[0:39 %% 7 < 5])), as.Date("2024-02-12") + 0:2)
  expect_equal(ahead(periods_of(days[-c(6, 13)])), max(days) + 1:3)
})

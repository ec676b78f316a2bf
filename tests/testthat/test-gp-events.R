test_that("a screening visit leaves the interval as it was, and the curve flat until the dose", {
  set.seed(1)
  rows <- trial_rows(20, 20, c(-28, 0, 7, 14, 28, 56, 84, 168))
  rows$z <- 4.6 - (2 + 0.5 * (rows$arm == "B")) * (1 - exp(-pmax(rows$day, 0) / 6)) +
    subject_normals(rows, 0.4) + subject_normals(rows, 0.3) * (rows$day > 0) + rnorm(320, 0, 0.2)
  without <- interval_width(late_difference(fit_trial(rows[rows$day >= 0, ])))
  fit <- fit_trial(rows)
  expect_within(interval_width(late_difference(fit)) / without, 1, 0.1)
  expect_within(predict(fit, data.frame(day = c(-21, -14, -7)))$.fitted, 4.6, 0.15)
  one_row <- fit_trial(rows[rows$day >= 0 | rows$id == 1, ])
  expect_within(interval_width(late_difference(one_row)) / without, 1, 0.1)
})

test_that("a booster is read from the schedule or given, and has the linear model's interval", {
  rows <- booster_trial()
  plain <- confint(lm(z ~ arm, aggregate(z ~ id + arm, rows[rows$day > 180, ], mean)))["armB", ]
  read <- fit_trial(rows)
  expect_output(print(read), "day 0, 180, read from the schedule")
  for (fit in list(read, fit_trial(rows, events = c(0, 180)), refit(read))) {
    found <- compare_curves(fit, stat = "mean", from = 187, to = 365)
    expect_within(found$.fitted, mean(plain), 0.05)
    expect_within(interval_width(found) / diff(plain), 1, 0.25)
  }
  marks <- Filter(\(layer) inherits(layer$geom, "GeomVline"), autoplot(read)$layers)
  expect_equal(marks[[1]]$data$xintercept, c(0, 180))
})

test_that("a gap's warning names the missing event, which then mends it", {
  fit <- fit_trial(booster_trial(), events = double())
  expect_warning(predict(fit, data.frame(day = 320)), "events = c\\(0,\\s+180\\)")
  expect_no_warning(predict(update(fit, events = c(0, 180)), data.frame(day = 320)))
})

test_that("a gap's warning takes neither chance nor the start of a run-in for an event", {
  set.seed(1)
  rows <- trial_rows(20, 20, c(-14, -0.1, 0, 1:6 * 14, 300))
  rows$z <- 4 + 0.3 * sin(rows$day / 12) + subject_normals(rows, 0.3) + rnorm(400, 0, 0.3)
  in_gap <- \(rows) predict(fit_trial(rows, events = double()), data.frame(day = 190))
  expect_warning(in_gap(rows), "Only more times")
  rows <- trial_rows(20, 20, c(-200, 0, 3, 7, 14, 28, 300))
  rows$z <- 4 - 1.5 * (rows$day > 0) + subject_normals(rows, 0.3) + rnorm(280, 0, 0.3)
  expect_warning(in_gap(rows), "events\\s+=\\s+c\\(0\\)")
})

test_that("events are read through visit windows and missed visits, but not from random times", {
  set.seed(1)
  events_of <- \(rows) schedule_events(model_frame(day ~ 1, rows, "day", "id"))
  rows <- trial_rows(20, 20, c(0, 7, 21, 60, 67, 81, 180, 187, 201, 270))
  rows$day <- rows$day + (rows$day > 0) * sample(-2:2, 400, TRUE)
  expect_within(events_of(rows[runif(400) > 0.08, ])[[1]], c(0, 60, 180), 2)
  expect_length(events_of(trial_rows(20, 20)[runif(280) > 0.15, ]), 0)
  expect_equal(events_of(trial_rows(5, 5, c(-84, -42, -14, 0, 10, 20, 40))), list(0))
  at_random <- \() data.frame(id = rep(1:20, each = 10), day = runif(200, 0, 100))
  expect_equal(sum(lengths(replicate(10, events_of(at_random()), simplify = FALSE))), 0)
})

test_that("a clock with events gives the likelihood of its formula, for dates too", {
  set.seed(1)
  data <- data.frame(t = c(-20, -5, 0:12 * 5), y = rnorm(15))
  p <- c("(Intercept)" = 0, magnitude = 1.2, lengthscale = 0.8, warp = 4, sigma = 0.5)
  clock <- pmin(data$t, 0) / 84 + log1p(pmin(pmax(data$t, 0), 30) / 4) +
    log1p(pmax(data$t - 30, 0) / 4)
  covariance <- matern(5 / 2, 1.2, 0.8)(outer(clock, clock, "-")) + diag(0.25, 15)
  data$date <- as.Date("2021-01-01") + data$t
  fits <- list(
    censored_gp(y ~ 1, data, t, kernel = kernel_warped(events = c(30, 0)), fixed = p),
    censored_gp(y ~ 1, data, t, fixed = p, events = c(0, 30), engine = "markov"),
    censored_gp(y ~ 1, data, date, fixed = p, events = c("2021-01-01", "2021-01-31"))
  )
  expect_within(sapply(fits, logLik), normal_log_density(data$y, covariance), 1e-7)
  expect_error(censored_gp(y ~ 1, data, t, kernel = kernel_se(), events = 0), "have none")
  expect_error(censored_gp(y ~ 1, data, t, events = NA), class = "limen_error")
})

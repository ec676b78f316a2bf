test_that("a screening visit leaves the interval as it was, and an event the run-in flat", {
  set.seed(1)
  rows <- trial_rows(20, 20, c(-28, 0, 7, 14, 28, 56, 84, 168))
  rows$z <- 4.6 - (2 + 0.5 * (rows$arm == "B")) * (1 - exp(-pmax(rows$day, 0) / 6)) +
    subject_normals(rows, 0.4) + subject_normals(rows, 0.3) * (rows$day > 0) + rnorm(320, 0, 0.2)
  without <- interval_width(late_difference(fit_trial(rows[rows$day >= 0, ])))
  fit <- fit_trial(rows)
  expect_within(interval_width(late_difference(fit)) / without, 1, 0.1)
  run_in <- predict(update(fit, events = 0), data.frame(day = c(-21, -14, -7)))
  expect_within(run_in$.fitted, 4.6, 0.15)
  one_row <- fit_trial(rows[rows$day >= 0 | rows$id == 1, ])
  expect_within(interval_width(late_difference(one_row)) / without, 1, 0.1)
})

test_that("a booster has the linear model's interval, with its events or without", {
  rows <- booster_trial()
  plain <- confint(lm(z ~ arm, aggregate(z ~ id + arm, rows[rows$day > 180, ], mean)))["armB", ]
  given <- fit_trial(rows, events = c(0, 180))
  expect_output(print(given), "Events: +day 0, 180")
  for (fit in list(given, fit_trial(rows))) {
    found <- compare_curves(fit, stat = "mean", from = 187, to = 365)
    expect_within(found$.fitted, mean(plain), 0.05)
    expect_within(interval_width(found) / diff(plain), 1, 0.25)
  }
  marks <- Filter(\(layer) inherits(layer$geom, "GeomVline"), autoplot(given)$layers)
  expect_equal(marks[[1]]$data$xintercept, c(0, 180))
})

test_that("a clock with events gives the likelihood of its formula, for dates too", {
  set.seed(1)
  data <- data.frame(t = c(-20, -5, 0:12 * 5), y = rnorm(15))
  p <- c("(Intercept)" = 0, magnitude = 1.2, lengthscale = 0.8, warp = 4, sigma = 0.5)
  clock <- pmin(data$t, 0) / 84 + log1p(pmin(pmax(data$t, 0), 30) / 4) +
    log1p(pmax(data$t - 30, 0) / 4)
  covariance <- matern(5 / 2, 1.2, 0.8)(outer(clock, clock, "-")) + diag(0.25, 15)
  data$date <- as.Date("2021-01-01") + data$t
  warped <- \(...) censored_gp(y ~ 1, data, ..., kernel = kernel_warped(), fixed = p)
  fits <- list(
    censored_gp(y ~ 1, data, t, kernel = kernel_warped(events = c(30, 0)), fixed = p),
    warped(t, events = c(0, 30), engine = "markov"),
    warped(date, events = c("2021-01-01", "2021-01-31"))
  )
  expect_within(sapply(fits, logLik), normal_log_density(data$y, covariance), 1e-7)
  expect_error(censored_gp(y ~ 1, data, t, kernel = kernel_se(), events = 0), "have none")
  expect_error(censored_gp(y ~ 1, data, t, events = NA), class = "limen_error")
})

# The default curve where the answer is out of sight, or is a detail that smoothing could lose.

fit_above <- function(rows, limit, ...) {
  rows$y <- censored(rows$z, left = limit)
  censored_gp(y ~ 1, rows, "day", "id", ...)
}

expect_covers <- function(result, truth) {
  expect_true(all(result$.lower < truth & truth < result$.upper))
}

test_that("a concentration and a viral load may go on falling in a straight line", {
  set.seed(1)
  rows <- trial_rows(8, 8, c(0.5, 1, 2, 4, 8, 12, 24, 36, 48, 72))
  left <- exp(-0.063 * exp(subject_normals(rows, 0.2)) * rows$day)
  rows$z <- log(left - exp(-exp(subject_normals(rows, 0.3)) * rows$day)) +
    subject_normals(rows, 0.25) + rnorm(160, 0, 0.15)
  fit <- fit_above(rows, log(0.1))
  last <- predict(fit, data.frame(day = 72))
  expect_covers(last, -4.63)
  expect_lt(interval_width(last), 2.5)

  rows <- trial_rows(8, 8, c(0:7, 10, 14))
  rows$z <- 5.5 - (0.45 + subject_normals(rows, 0.08)) * rows$day +
    subject_normals(rows, 0.7) + rnorm(160, 0, 0.5)
  expect_covers(predict(fit_above(rows, 1.5), data.frame(day = 14)), -0.8)
})

test_that("theophylline's last mean is covered, however much of it the limit hides", {
  rows <- with(subset(Theoph, Time > 0), data.frame(day = Time, id = Subject, z = log(conc)))
  for (limit in c(0.1, 2, 3)) {
    expect_covers(predict(fit_above(rows, log(limit)), data.frame(day = 24.2)), log(1.28))
  }
})

hidden_arm <- withr::with_seed(140, {
  rows <- trial_rows(15, 15, c(0, 7, 14, 28, 56, 84, 112, 168))
  fall <- (1 - exp(-rows$day / 10)) * (2 + 1.7 * (rows$arm == "B"))
  transform(rows, z = 4.5 + subject_normals(rows, 0.25) - fall + rnorm(240, 0, 0.25))
})

test_that("an arm may level off just out of sight, and `run_on` says how far it goes", {
  set.seed(1)
  fit <- fit_above(hidden_arm, 1.7, group = arm)
  expect_covers(late_difference(fit, n = 12000, n_times = 8), -1.7)
  last <- data.frame(day = 168, arm = "B")
  open <- predict(fit, last)
  # Seventy-five non-detects in a row rule out a mean much nearer the limit.
  expect_within(open$.upper, 1.1, 0.25)
  stopped <- predict(update(fit, fixed = c(run_on = 0.01)), last)
  expect_covers(stopped, 0.8)
  expect_lt(interval_width(stopped), interval_width(open) / 4)
})

test_that("vaccinees start alike under the limit, and rise as far as they do", {
  set.seed(3)
  rows <- trial_rows(60, 60, c(0, 14, 28, 90, 180))
  level <- 2.8 + subject_normals(rows, 1)
  rise <- (rows$arm == "B") * (4 + subject_normals(rows, 2.2)) * c(0, 0.8, 1, 0.8, 0.5)
  rows$z <- level + rise + rnorm(600, 0, 0.4)
  fit <- fit_above(rows, log2(10), group = arm)
  expect_covers(curve_summary(fit, "change", from = 0, to = 28, n_times = 3), c(0, 4))
  expect_covers(compare_curves(fit, data.frame(day = c(0, 28))), c(0, 4))
})

test_that("an effect on one day alone is not smoothed away", {
  set.seed(1)
  rows <- trial_rows(25, 25, 0:9)
  rows$z <- 5 - 0.4 * rows$day - 0.6 * (rows$arm == "B" & rows$day == 3) +
    subject_normals(rows, 0.5) + rnorm(500, 0, 0.3)
  fit <- fit_above(rows, 1.7, group = arm)
  expect_covers(compare_curves(fit, data.frame(day = 3)), -0.6)
})

test_that("pure noise is not taken for a curve, and neither it nor two visits warn", {
  set.seed(12)
  rows <- expand.grid(day = 14 * (0:54), site = c("a", "b"))
  rows$y <- censored(rnorm(110, 3, 0.8), left = 1.4)
  expect_no_warning(fit <- censored_gp(y ~ 1, rows, day, group = site))
  expect_within(coef(fit)[["sigma"]], 0.8, 0.12)
  rows <- trial_rows(15, 15, c(0, 28))
  rows$z <- 3 + subject_normals(rows, 0.5) - (rows$day > 0) + rnorm(60, 0, 0.3)
  expect_no_warning(fit <- fit_above(rows, 1.5, group = arm))
  expect_covers(expect_no_warning(compare_curves(fit, data.frame(day = 28))), 0)
})

test_that("a river's slow rise shows beside its fast swings", {
  set.seed(2)
  rows <- data.frame(day = sort(sample(11000, 600)))
  level <- 0.4 * 1:11000 / 11000 + c(arima.sim(list(ar = 0.985), 11000, sd = 0.036))
  rows$y <- censored(level[rows$day] + rnorm(600, 0, 0.25), left = -0.4)
  fit <- censored_gp(y ~ 1, rows, day)
  rise <- \(time, value) mean(value[time > 10000]) - mean(value[time < 1000])
  expect_covers(curve_summary(fit, rise, n = 960), rise(1:11000, level))
  expect_within(predict(fit, data.frame(day = 11700))$.fitted, 0.4 * 11700 / 11000, 0.15)
})

test_that("a faint slow wave is found in much noise", {
  set.seed(2)
  wave <- 0.17 * sin(2 * pi * 1:8000 / 3500)
  fit <- censored_gp(y ~ 1, data.frame(t = 1:8000, y = wave + rnorm(8000)), t)
  times <- seq(1, 8000, 100)
  expect_gt(cor(predict(fit, data.frame(t = times))$.fitted, wave[times]), 0.9)
})

test_that("the likelihood of mixed censoring matches mvtnorm in every engine", {
  skip_if_not_installed("mvtnorm")
  set.seed(1)
  data <- simulate_curve(50)
  data$y <- censor_every_way(data$y)
  covariance <- matern(1.5, 0.9, 1.2)(outer(data$t, data$t, "-")) + diag(0.09, 50)
  expected <- dense_log_likelihood(data$y, covariance)
  for (engine in c("dense", "markov")) {
    fit <- censored_gp(
      y ~ 0,
      data,
      t,
      kernel = kernel_matern(),
      fixed = curve_parameters,
      engine = engine
    )
    expect_within(logLik(fit), expected, 0.01)
  }

  data <- simulate_trial(8, 7)
  data$y <- censor_every_way(data$y)
  kernels <- list(squared_exponential(0.9, 3), squared_exponential(0.6, 5))
  covariance <- multilevel_covariance(data, data, kernels[[1]], kernels[[2]], -1 / 7)
  expected <- dense_log_likelihood(data$y, covariance + diag(0.25^2, 56))
  for (engine in c("dense", "multilevel")) {
    fit <- smooth_gp(
      y ~ 0,
      data,
      t,
      id,
      deviations = "sum_to_zero",
      fixed = trial_parameters,
      engine = engine
    )
    expect_within(logLik(fit), expected, 0.01)
  }
})

test_that("one censored row gives the closed-form skewed posterior", {
  fit <- smooth_gp(
    y ~ 0,
    tibble::tibble(t = 0, y = censored(1, right = 1)),
    t,
    fixed = curve_parameters
  )
  expect_within(logLik(fit), pnorm(1, 0, sqrt(0.9), lower.tail = FALSE, log.p = TRUE), 1e-6)
  f <- seq(-4, 7, by = 1e-4)
  mass <- proportions(dnorm(f, 0, 0.9) * pnorm((f - 1) / 0.3))
  predicted <- predict(fit)
  expect_within(predicted$.fitted, sum(mass * f), 0.002)
  expect_within(
    c(predicted$.lower, predicted$.upper),
    f[findInterval(c(0.025, 0.975), cumsum(mass))],
    0.01
  )
})

test_that("bands agree with exact draws when the mean is estimated", {
  set.seed(2)
  data <- simulate_trial(15)
  data$y <- censor_every_way(data$y)
  fit <- smooth_gp(y ~ x, data, t, id, fixed = trial_parameters)
  rows <- data[censoring(data$y) != "none", ][1:12, ]
  predicted <- predict(fit, rows)
  long <- curve_draws(fit, rows, n = 8000)
  expect_equal(attr(long, "sampler")$method, "accept-reject")
  draws <- matrix(long$.value, 12)
  expect_within(rowMeans(draws), predicted$.fitted, 0.05 * predicted$.sd)
  expect_within(rowMeans(draws < predicted$.lower), 0.025, 0.008)
  expect_within(rowMeans(draws > predicted$.upper), 0.025, 0.008)
})

test_that("resampled draws on a long curve agree with a short dense window", {
  set.seed(3)
  data <- data.frame(t = 1:6000 / 3)
  data$y <- censored(sin(data$t) + rnorm(6000, sd = 0.3), right = 0.5)
  fit_to <- function(rows, engine) {
    censored_gp(
      y ~ 0,
      data[rows, ],
      t,
      kernel = kernel_matern(),
      fixed = curve_parameters,
      engine = engine
    )
  }
  long <- predict(fit_to(1:6000, "auto"), data[3000:3030, ])
  short <- predict(fit_to(2950:3080, "dense"), data[3000:3030, ])
  expect_equal(attr(long, "sampler")$method, "importance sampling")
  expect_within(long$.fitted, short$.fitted, 0.13 * short$.sd)
  expect_within(long$.sd / short$.sd, 1, 0.1)
})

test_that("a large trial is fitted through its pilot, and recovers the truth", {
  set.seed(4)
  data <- simulate_trial(560, 8)
  data$y <- censored(data$y, left = -0.7)
  fit <- smooth_gp(y ~ 1, data, t, id)
  expect_equal(glance(fit)$engine, "multilevel")
  own <- c("subject_magnitude", "subject_lengthscale", "sigma")
  expect_within(coef(fit)[own], c(0.6, 5, 0.25), 3.5 * sqrt(diag(vcov(fit)))[own])
  curve <- predict(fit, data.frame(t = 1:19))
  expect_within(curve$.fitted, sin(1:19 / 2), 4 * curve$.sd)
})

test_that("missing responses are predicted, and change nothing else", {
  set.seed(5)
  data <- simulate_curve()
  data$y <- censored(replace(data$y, c(3, 40), NA), left = -0.5)
  fit <- censored_gp(y ~ 1, data, t)
  expect_identical(coef(fit), coef(censored_gp(y ~ 1, data[-c(3, 40), ], t)))
  expect_equal(nobs(fit), 58)
  augmented <- augment(fit)
  expect_false(anyNA(augmented$.fitted))
  expect_equal(which(is.na(augmented$.resid)), c(3, 40))
})

test_that("quantile residuals are standard normal under heavy censoring", {
  set.seed(6)
  data <- data.frame(t = 1:600 * 2)
  covariance <- matern(1.5, 0.9, 1.2)(outer(data$t, data$t, "-")) + diag(0.09, 600)
  data$y <- censored(drop(rnorm(600) %*% chol(covariance)), left = 0)
  fit <- censored_gp(y ~ 0, data, t, kernel = kernel_matern(), fixed = curve_parameters)
  expect_gt(ks.test(residuals(fit), "pnorm")$p.value, 0.01)
})

test_that("a rough kernel on too many times says that it is approximate", {
  set.seed(7)
  data <- simulate_trial(110, 8)
  data$t <- data$t + runif(880, 0, 0.1)
  fit_by <- function(engine, nu) {
    censored_gp(
      y ~ 0,
      data,
      t,
      id,
      kernel = kernel_matern(nu),
      fixed = trial_parameters,
      engine = engine
    )
  }
  expect_warning(rough <- fit_by("multilevel", 1 / 2), class = "limen_warning_approximation")
  expect_match(glance(rough)$logLik_method, "approximate")
  expect_within(logLik(fit_by("multilevel", 5 / 2)), logLik(fit_by("dense", 5 / 2)), 1e-4)
})

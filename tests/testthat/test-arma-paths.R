# Probabilities, joint paths, and the shortcuts for long series.

test_that("transformed forecasts and probabilities are the lognormal's", {
  fit <- censored_arma(log(y) ~ 1, data.frame(y = c(lynx)), order = c(2, 0))
  for (n_ahead in list(4, NULL)) {
    logged <- predict(fit, n_ahead = n_ahead, parameters = "known")
    found <- predict(fit, n_ahead = n_ahead, transform = exp, above = 2000, parameters = "known")
    expect_equal(found$.fitted, exp(logged$.fitted), tolerance = 1e-6)
    expect_equal(found$.mean, exp(logged$.fitted + logged$.sd^2 / 2), tolerance = 1e-5)
    expect_within(found$.probability, pnorm(logged$.fitted, log(2000), logged$.sd), 1e-5)
  }
})

test_that("paths at known parameters have the forecasts' joint distribution", {
  set.seed(1)
  y <- censored(c(arima.sim(list(ar = 0.8), 60), 9, 9, 9), right = 1)
  fit <- censored_arma(y ~ 0, tibble::tibble(y = y), fixed = c(ar1 = 0.8, sigma = 1))
  paths <- matrix(curve_draws(fit, n = 10000, n_ahead = 3)$.value, 3)
  forecast <- predict(fit, n_ahead = 3, below = 0.5)
  expect_within(rowMeans(paths), forecast$.fitted, 0.05)
  expect_within(rowMeans(paths <= 0.5), forecast$.probability, 0.015)
  expect_within(cov(paths[1, ], paths[3, ]), 0.64 * forecast$.sd[[1]]^2, 0.07)
  past <- matrix(curve_draws(fit, n = 20)$.value, 63)
  expect_true(all(past >= lower_bound(y) - 1e-6, past <= upper_bound(y) + 1e-6))
})

test_that("paths allow for the estimated parameters, as a t prediction does", {
  set.seed(2)
  data <- data.frame(t = 1:12, y = rnorm(12))
  fit <- censored_arma(y ~ t, data, t, order = c(0, 0))
  paths <- replicate(8, curve_draws(fit, data.frame(t = 20), n = 2500)$.value)
  expected <- predict(lm(y ~ t, data), data.frame(t = 20), interval = "prediction")
  expect_within(quantile(paths, c(0.025, 0.975)), expected[2:3], 0.03 * diff(expected[2:3]))
})

test_that("a long series is predicted from the rows that matter", {
  set.seed(3)
  cases <- list(
    list(order = c(1, 1), fixed = c(ar1 = 0.9, ma1 = -0.5)),
    list(
      order = c(0, 1, 1),
      seasonal = list(order = c(1, 0), period = 6),
      fixed = c(ma1 = -0.6, sar1 = 0.5)
    )
  )
  values <- c(arima.sim(list(ar = 0.9, ma = -0.5), 2000))
  data <- tibble::tibble(y = censored(values, left = -0.3))
  for (case in cases) {
    case$fixed[["sigma"]] <- 1
    fit <- do.call(censored_arma, c(list(y ~ 0, data), case))
    targets <- arma_targets(fit, tibble::tibble(.period = c(1990, 2001, 2005)))
    expect_lt(length(relevant_rows(fit, targets)), 500)
    whole <- query_arma(fit, targets, list(want = "bands", level = 0.95, seed = 1))$bands
    near <- predict(fit, targets$data)
    expect_within(near$.fitted, whole$.fitted, 0.03)
    expect_within(near$.sd, whole$.sd, 0.02)
    paths <- matrix(curve_draws(fit, targets$data, n = 3000)$.value, 3)
    expect_within(rowMeans(paths), whole$.fitted, 0.1)
  }
})

test_that("the residuals of a long, heavily censored series are white", {
  set.seed(4)
  values <- c(arima.sim(list(ar = 0.95), 6000))
  data <- tibble::tibble(y = censored(values, right = quantile(values, 0.2)))
  fit <- censored_arma(y ~ 0, data, fixed = c(ar1 = 0.95, sigma = 1))
  expect_gt(ks.test(residuals(fit), "pnorm")$p.value, 0.01)
  expect_gt(ljung_box(fit)$p.value, 0.01)
})

test_that("the plots take the shared arguments", {
  lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), left = 578))
  fit <- censored_arma(log(level) ~ 1, lake, year)
  line <- ggplot2::layer_data(autoplot(fit, n_ahead = 2, from = 1960, transform = exp), 2)
  expect_equal(line$x, 1960:1974)
  expect_equal(line$y[14:15], predict(fit, n_ahead = 2, transform = exp)$.fitted, tolerance = 1e-4)
  expect_s3_class(ggplot2::ggplotGrob(autoplot(fit, "check")), "gtable")
})

test_that("predictions that allow for the estimates are a t prediction, and repeat", {
  set.seed(2)
  data <- data.frame(t = 1:12, y = rnorm(12))
  fit <- censored_arma(y ~ t, data, t, order = c(0, 0))
  expected <- predict(lm(y ~ t, data), data.frame(t = 20), interval = "prediction")
  at <- \() predict(fit, data.frame(t = 20), above = expected[[3]])
  seed <- .Random.seed
  expect_within(c(at()$.lower, at()$.upper), expected[2:3], 0.015 * diff(expected[2:3]))
  expect_within(at()$.probability, 0.025, 0.003)
  expect_identical(at(), at())
  expect_identical(.Random.seed, seed)
})

test_that("a short AR(1) forecast is that of the posterior on a grid", {
  set.seed(5)
  y <- c(arima.sim(list(ar = 0.7), 30))
  # Given the coefficient, the mean and sigma integrate out to a t. The grid is the arcsine prior.
  given_ar <- function(ar) {
    joint <- ar^abs(outer(c(1:30, 34), c(1:30, 34), "-")) / (1 - ar^2)
    precision <- solve(joint[1:30, 1:30])
    mean <- sum(precision %*% y) / sum(precision)
    squares <- sum((y - mean) * precision %*% (y - mean))
    weights <- drop(precision %*% joint[1:30, 31])
    variance <- joint[31, 31] - sum(weights * joint[1:30, 31]) +
      (1 - sum(weights))^2 / sum(precision)
    c(
      mass = sqrt((1 - ar^2) / sum(precision)) * squares^(-29 / 2),
      centre = mean + sum(weights * (y - mean)),
      scale = sqrt(variance * squares / 29)
    )
  }
  grid <- as.data.frame(t(sapply(cospi(ppoints(400)), given_ar)))
  chance <- \(x) weighted.mean(pt((x - grid$centre) / grid$scale, 29), grid$mass)
  fit <- censored_arma(y ~ 1, data.frame(y))
  ends <- \(...) sapply(predict(fit, n_ahead = 4, ...)[4, c(".lower", ".upper")], chance)
  expect_within(ends(), c(0.025, 0.975), 0.003)
  expect_lt(diff(ends(parameters = "known")), 0.92)
})

test_that("a long series' forecast allows for a coefficient that few rows inform", {
  set.seed(6)
  x <- replace(double(3000), c(500, 1500), 1)
  values <- 4 * x + c(arima.sim(list(ar = 0.5), 3000))
  fit <- censored_arma(y ~ x, data.frame(x, y = censored(values, left = -0.5)))
  ahead <- data.frame(x = 1)
  expect_lt(length(relevant_rows(fit, arma_targets(fit, ahead))), 500)
  sd <- sqrt(predict(fit, ahead, parameters = "known")$.sd^2 + sum(vcov(fit)[1:2, 1:2]))
  found <- predict(fit, ahead)
  expect_equal(found$.sd, sd, tolerance = 0.01)
  expect_equal(found$.upper - found$.lower, 2 * qnorm(0.975) * sd, tolerance = 0.02)
})

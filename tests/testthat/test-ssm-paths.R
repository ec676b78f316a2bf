known_values <- c(intercept = 1, transition = 0.8, state_sd = 0.6, sigma = 0.5)

known_series <- function(n = 40, family = "gaussian", ...) {
  model <- state_space(0.8, state_sd = 0.6, intercept = 1, sigma = 0.5, family = family)
  simulate(model, n = n, seed = 1, ...)
}

test_that("a forecast has the moments and chances of its transform", {
  fit <- censored_ssm(response ~ 1, known_series(), time, fixed = known_values)
  for (type in c("signal", "response")) {
    plain <- predict(fit, n_ahead = 2, type = type)
    carried <- predict(fit, n_ahead = 2, type = type, transform = exp, above = 2, below = 9)
    expect_within(carried$.fitted / exp(plain$.fitted), 1, 1e-5)
    expect_within(carried$.mean / exp(plain$.fitted + plain$.sd^2 / 2), 1, 1e-4)
    expected <- plnorm(9, plain$.fitted, plain$.sd) - plnorm(2, plain$.fitted, plain$.sd)
    expect_within(carried$.probability, expected, 1e-4)
  }
  expect_equal(predict(fit, type = "subject"), predict(fit))
})

test_that("after a run of censored trials, chances and paths keep the skew", {
  data <- data.frame(y = censored(c(2, 3, rep(4, 6)), right = 4))
  values <- c(intercept = 1, transition = 0.98, state_sd = 0.2, sigma = 0.05)
  fit <- censored_ssm(y ~ 1, data, family = "gamma", fixed = values)
  nodes <- seq(-1.5, 5, by = 0.01)
  model <- state_space(0.98, 0, 0.2, 1, 1, 0.05, "gamma")
  mass <- reference_grid(model, c(data$y, censored(NA_real_)), nodes)$smoothed$mass[, 9]
  expected <- sum(mass * pgamma(5, 400, 400 / exp(1 + nodes)))
  chance <- predict(fit, n_ahead = 1, type = "response", below = 5)$.probability
  expect_within(chance, expected, 1e-4)
  withr::local_seed(1)
  draws <- curve_draws(fit, n_ahead = 1, n = 1e4, type = "response")$.value
  expect_within(mean(draws < 5), expected, 4 * sqrt(expected * (1 - expected) / 1e4))
})

test_that("paths have the joint normal distribution, and lie between the grid's nodes", {
  data <- known_series(20)
  fit <- censored_ssm(response ~ 1, data, time, fixed = known_values)
  new <- data.frame(time = c(22, 7, 8, 21))
  joint <- response_covariance(0.8, 0.6, 0, c(new$time, data$time))
  weights <- joint[1:4, -(1:4)] %*% solve(joint[-(1:4), -(1:4)] + diag(0.25, 20))
  covariance <- joint[1:4, 1:4] - weights %*% joint[-(1:4), 1:4]
  mean <- 1 + weights %*% (lower_bound(data$response) - 1)
  withr::local_seed(1)
  paths <- matrix(curve_draws(fit, new, n = 5000)$.value, 4)
  scores <- backsolve(chol(covariance), paths - drop(mean), transpose = TRUE)
  expect_gt(ks.test(c(scores), "pnorm")$p.value, 0.001)
  expect_within(cov(t(scores)), diag(4), 0.07)
})

test_that("paths allow for the estimated parameters", {
  fit <- censored_ssm(response ~ 1, known_series(80, left = 0), time)
  withr::local_seed(1)
  total_sd <- function(fit) sd(colSums(matrix(curve_draws(fit, n_ahead = 100)$.value, 100)))
  expect_gt(total_sd(fit), 1.2 * total_sd(update(fit, fixed = coef(fit))))
  means <- curve_draws(fit, data.frame(time = 1), type = "mean")$.value
  expect_within(sd(means) / sqrt(vcov(fit)[[1]]), 1, 0.1)
})

test_that("a forecast from the end of a long series is that from the whole of it", {
  data <- known_series(600, right = 0.5)
  fit <- censored_ssm(response ~ 1, data, time, fixed = known_values)
  last <- predict(fit, type = "state")[600, ]
  ahead <- predict(fit, n_ahead = 1, type = "state")
  expect_within(
    c(ahead$.fitted, ahead$.sd^2),
    c(0.8 * last$.fitted, 0.64 * last$.sd^2 + 0.36),
    1e-6
  )
})

test_that("with hardly any noise, the likelihood is that of the filter and of ARMA", {
  withr::local_seed(1)
  x <- as.numeric(arima.sim(list(ar = 0.95), 200, sd = 0.74))
  data <- data.frame(y = censored(x, right = quantile(x, 0.2)))
  expect_warning(fit <- censored_ssm(y ~ 1, data), "sigma", class = "limen_warning_boundary")
  expect_within(logLik(fit), logLik(censored_filter(data, fit)), 1e-5)
  arma <- censored_arma(y ~ 1, data)
  expect_within(logLik(fit), logLik(arma), 0.05)
  expect_within(coef(fit)[1:3], coef(arma)[1:3], 0.05 * sqrt(diag(vcov(arma)))[1:3])
})

test_that("plots take a window, a transform and a forecast, and check the fit", {
  data <- known_series(60, "lognormal", right = 6)
  fit <- censored_ssm(log(response) ~ 1, data, time)
  plot <- autoplot(fit, from = 50, transform = exp, n_ahead = 3)
  line <- ggplot2::layer_data(plot, length(plot$layers))
  expect_equal(line$x, 50:63)
  expect_equal(line$y[12:14], predict(fit, n_ahead = 3, transform = exp)$.fitted)
  expect_no_warning(ggplot2::ggplot_build(autoplot(update(fit, time = NULL), "check")))
})

test_that("series objects, calendar steps and missing covariates give the plain fit", {
  y <- lower_bound(known_series(60)$response)
  plain <- censored_ssm(y ~ 1, data.frame(y))
  monthly <- ts(y, start = 2000, frequency = 12)
  expect_equal(coef(censored_ssm(y ~ 1, monthly)), coef(plain))
  model <- state_space(0.8, state_sd = 0.6, sigma = 0.5)
  expect_equal(
    logLik(censored_filter(ts(y), model)),
    logLik(censored_filter(data.frame(y), model, y))
  )

  dated <- data.frame(
    y,
    day = seq(as.Date("2000-01-01"), by = "month", length.out = 60) + 1:60 %% 23
  )
  stepped <- censored_ssm(y ~ 1, dated, day, step = "month")
  expect_equal(coef(stepped), coef(plain))
  expect_equal(logLik(censored_filter(dated, stepped))[[1]], logLik(plain)[[1]], tolerance = 1e-6)
  expect_equal(predict(stepped, n_ahead = 2)$.fitted, predict(plain, n_ahead = 2)$.fitted)

  gappy <- data.frame(y, x = replace(cos(1:60), 4:5, NA))
  expect_error(censored_ssm(y ~ x, gappy), "missing_covariates", class = "limen_error_data")
  skipped <- censored_ssm(y ~ x, gappy, missing_covariates = "missing")
  expect_equal(coef(skipped), coef(censored_ssm(replace(y, 4:5, NA) ~ x, gappy)))
  expect_equal(logLik(censored_filter(gappy, skipped))[[1]], logLik(skipped)[[1]], tolerance = 1e-6)
})

test_that("a bound that every positive response passes asks for the deadline", {
  data <- known_series(60, "lognormal")
  rt <- replace(lower_bound(data$response), c(7, 14), 0)
  data$rt <- suppressWarnings(censored(rt, is_right = rt == 0))
  model <- state_space(0.8, state_sd = 0.6, sigma = 0.5, family = "gamma")
  asks <- \(code) expect_warning(code, "rows 7 and 14.*deadline", class = "limen_warning_data")
  asks(censored_ssm(rt ~ 1, data, family = "lognormal", fixed = known_values))
  asks(censored_filter(data, model, rt))
  expect_no_warning(censored_ssm(rt ~ 1, data, fixed = known_values))
})

test_that("predictions allow for the estimation", {
  model <- state_space(transition = 0.8, state_sd = 0.5, intercept = 2, sigma = 0.4)
  data <- simulate(model, n = 80, left = 1.5, seed = 4)
  held <- c(transition = 0.8, state_sd = 0.5, sigma = 0.4)
  fit <- censored_ssm(response ~ time, data, time, fixed = held)
  set.seed(1)
  before <- .Random.seed
  far <- predict(fit, data.frame(time = 300), "response", above = 4)
  expect_identical(.Random.seed, before)

  # So far ahead the state is stationary, and independent of the error in the trend.
  row <- c(1, 300)
  mean <- sum(row * coef(fit)[1:2])
  sd <- sqrt(0.25 / 0.36 + 0.16 + drop(row %*% vcov(fit)[1:2, 1:2] %*% row))
  expect_equal(c(far$.fitted, far$.sd), c(mean, sd), tolerance = 1e-4)
  expect_equal(far$.upper - far$.lower, 2 * qnorm(0.975) * sd, tolerance = 0.04)
  expect_lt(abs(far$.probability - pnorm(4, mean, sd, lower.tail = FALSE)), 0.02)

  free <- censored_ssm(response ~ 1, data, time)
  bands <- predict(free, n_ahead = 2)
  paths <- matrix(curve_draws(free, n = 20000, n_ahead = 2)$.value, 2)
  expect_equal(bands$.upper, apply(paths, 1, quantile, 0.975), tolerance = 0.02)
  expect_refusal(predict(free, parameters = "unknown"), "parameters", "input")
})

test_that("bands widen about the same fitted values, unless the parameters are held", {
  fit <- censored_ssm(response ~ 1, known_series(80, left = 0), time)
  known <- predict(fit, parameters = "known")
  bands <- predict(fit)
  expect_equal(bands$.fitted, known$.fitted)
  expect_equal(fitted(fit), known$.fitted)
  expect_gt(mean(bands$.sd), mean(known$.sd))
  expect_equal(predict(update(fit, fixed = coef(fit))), known)
  expect_equal(predict(fit, transform = exp)$.upper, exp(bands$.upper))
})

test_that("a long series' few draws still allow for a coefficient that few rows inform", {
  data <- known_series(12000)
  data$x <- replace(double(12000), c(500, 1500), 1)
  fit <- censored_ssm(response ~ x, data, time, fixed = known_values)
  far <- predict(fit, data.frame(time = 12500, x = 1), "response", above = 3)
  sd <- sqrt(0.36 / (1 - 0.64) + 0.25 + vcov(fit)[["x", "x"]])
  expect_equal(c(far$.sd, far$.upper - far$.fitted), sd * c(1, qnorm(0.975)), tolerance = 1e-3)
  expect_within(far$.probability, pnorm(far$.fitted, 3, sd), 1e-3)
})

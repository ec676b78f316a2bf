# Seasonal, integrated and replicated series, against arima() and dense computations.

# arima() stands a variance of `kappa` in for the flat prior, which is good to about 1e-5.
expect_as_arima <- function(ours, theirs, forecast, expected) {
  terms <- names(coef(ours))[-length(coef(ours))]
  their_terms <- sub("(Intercept)", "intercept", terms, fixed = TRUE)
  errors <- sqrt(diag(theirs$var.coef))[their_terms]
  sigma <- sqrt(theirs$sigma2)
  expect_within(coef(ours), c(coef(theirs)[their_terms], sigma), 2e-3 * c(errors, sigma))
  expect_within(sqrt(diag(vcov(ours)))[terms] / errors, 1, 0.01)
  expect_within(
    c(logLik(ours), AIC(ours), BIC(ours)),
    c(logLik(theirs), AIC(theirs), BIC(theirs)),
    2e-3
  )
  expect_within(forecast$.fitted, expected$pred, 2e-3 * expected$se)
  expect_within(forecast$.sd, expected$se, 2e-3 * expected$se)
}

exact_arima <- function(...) {
  control <- list(reltol = 1e-13, maxit = 1000)
  do.call(arima, list(..., method = "ML", kappa = 1e8, optim.control = control))
}

at_estimates <- \(...) predict(..., parameters = "known")

monthly <- list(order = c(0, 1, 1), period = 12)

test_that("the airline model is arima()'s, from a ts", {
  ours <- censored_arma(log(y) ~ 1, AirPassengers, order = c(0, 1, 1), seasonal = monthly)
  theirs <- exact_arima(log(AirPassengers), c(0, 1, 1), monthly)
  forecast <- at_estimates(ours, n_ahead = 24)
  expect_named(coef(ours), c("ma1", "sma1", "sigma"))
  expect_as_arima(ours, theirs, forecast, predict(theirs, 24))
  expect_equal(forecast$time, 1961 + 0:23 / 12)
  expect_equal(which(is.na(residuals(ours))), 1:13)
  expect_equal(which(is.na(fitted(ours))), 1:13)
  expect_within(residuals(ours)[-(1:13)], residuals(theirs)[-(1:13)] / sigma(ours), 2e-3)
  expect_equal(coef(update(ours, seasonal = c(0, 1, 1))), coef(ours))
  expect_output(print(ours), "ARIMA(0, 1, 1)(0, 1, 1)[12]", fixed = TRUE)
})

test_that("seasonal models with gaps and a regressor are arima()'s", {
  set.seed(1)
  x <- rnorm(156)
  y <- c(log(AirPassengers)) + 0.05 * x[1:144]
  y[c(2, 3, 14, 40:45, 100, 144)] <- NA
  orders <- list(
    list(c(1, 0, 0), c(1, 0, 1)),
    list(c(1, 1, 0), c(0, 1, 1)),
    list(c(2, 0, 0), c(1, 1, 0))
  )
  for (order in orders) {
    seasonal <- list(order = order[[2]], period = 12)
    values <- if (order[[1]][[2]] + order[[2]][[2]] == 0) y - 0.01 * seq_along(y) else y
    data <- data.frame(y = values, x = x[1:144])
    ours <- censored_arma(y ~ x, data, order = order[[1]], seasonal = seasonal)
    theirs <- exact_arima(values, order[[1]], seasonal, xreg = cbind(x = x[1:144]))
    expected <- predict(theirs, 12, newxreg = x[145:156])
    expect_as_arima(ours, theirs, at_estimates(ours, data.frame(x = x[145:156])), expected)
  }
})

test_that("a drift is a trend in the formula, whatever the level", {
  data <- data.frame(t = 1:100, y = c(WWWusage))
  ours <- censored_arma(y ~ t, data, t, order = c(1, 1, 1))
  theirs <- exact_arima(data$y, c(1, 1, 1), xreg = cbind(t = 1:100))
  forecast <- at_estimates(ours, n_ahead = 5)
  expect_as_arima(ours, theirs, forecast, predict(theirs, 5, newxreg = 101:105))
  expect_equal(coef(update(ours, I(y + 1e7) ~ .)), coef(ours), tolerance = 1e-5)
  expect_error(update(ours, order = c(0, 2, 1)), 'removes "t"', class = "limen_error_data")
})

# The covariance of `n` periods of an ARMA series with innovations of variance one.
arma_covariance <- function(ar, ma, n) {
  toeplitz(ARMAacf(ar, ma, n - 1)[seq_len(n)]) * (1 + sum(ARMAtoMA(ar, ma, 2000)^2))
}

test_that("a censored seasonal series matches mvtnorm", {
  skip_if_not_installed("mvtnorm")
  set.seed(2)
  ar <- c(0.5, 0, 0, 0.6, -0.3)
  ma <- c(0, 0, 0, 0.4)
  y <- censor_every_way(c(arima.sim(list(ar = ar, ma = ma), 60)))
  y[c(1, 20:23)] <- NA
  fit <- censored_arma(
    y ~ 0,
    tibble::tibble(y = y),
    seasonal = list(order = c(1, 0, 1), period = 4),
    fixed = c(ar1 = 0.5, sar1 = 0.6, sma1 = 0.4, sigma = 1)
  )
  known <- !is.na(y)
  expected <- dense_log_likelihood(y[known], arma_covariance(ar, ma, 60)[known, known])
  expect_within(logLik(fit), expected, 0.02)
})

test_that("an integrated series that starts censored matches mvtnorm", {
  skip_if_not_installed("mvtnorm")
  set.seed(3)
  walk <- 0.5 * cumsum(arima.sim(list(ma = -0.4), 50)) + 0.1 * 1:50
  y <- censored(walk, left = pmax(quantile(walk, 0.3), ifelse(1:50 <= 3, walk + 0.3, -Inf)))
  y[c(2, 30)] <- NA
  fixed <- c(ma1 = -0.4, sigma = 0.5)
  fit <- censored_arma(y ~ 1, tibble::tibble(y = y), order = c(0, 1, 1), fixed = fixed)

  # Under a flat prior, the series is its differences summed outwards from any exact row.
  anchor <- which(censoring(y) == "none")[[1]]
  sums <- outer(1:50, 1:50, ">=") - matrix(anchor >= 1:50, 50, 50, byrow = TRUE)
  covariance <- 0.25 * sums %*% arma_covariance(numeric(), -0.4, 50) %*% t(sums)
  others <- setdiff(which(!is.na(y)), anchor)
  expected <- dense_log_likelihood(y[others] - lower_bound(y[anchor]), covariance[others, others])
  expect_within(logLik(fit), expected, 0.02)

  first <- predict(fit, data.frame(.period = 0:2))
  expect_lte(first$.upper[[2]], upper_bound(y[[1]]))
  expect_true(all(first$.sd > 0))
})

test_that("a level that the data leave open is refused", {
  months <- data.frame(month = rep(1:12, 12), passengers = c(AirPassengers))
  fit_to <- function(y) {
    censored_arma(y ~ 1, tibble::tibble(y = y), NULL, NULL, c(0, 1, 1), seasonal = monthly)
  }
  values <- log(months$passengers)
  expect_error(
    fit_to(censored(values, left = ifelse(months$month == 11, 7, 0))),
    "season.*rows 11, 23",
    class = "limen_error_data"
  )
  expect_error(censored_arma(y ~ 1, ts(1:9 %% 4, frequency = 12), seasonal = c(1, 0)), "a cycle")
  summer <- fit_to(replace(values, months$month == 2, NA))
  expect_error(predict(summer, n_ahead = 3), "level in row 2", class = "limen_error_data")
  expect_false(anyNA(predict(summer, data.frame(.period = c(145, 147)))))
  expect_equal(sum(is.na(simulate(summer, seed = 1)$sim_1)), 12)
})

test_that("replicates match mvtnorm, and nlme when nothing is censored", {
  set.seed(4)
  month <- sort(c(1:40, sample(40, 25, replace = TRUE)))
  values <- arima.sim(list(ar = 0.7), 40)[month] + rnorm(65, sd = 0.5)
  starts <- seq(as.Date("2020-01-01"), by = "month", length.out = 41)
  data <- tibble::tibble(
    date = starts[month] + sample(0:27, 65, TRUE),
    y = censored(values, left = -0.6)
  )
  expect_error(censored_arma(y ~ 1, data, date), 'step = "month"', class = "limen_error_data")
  fit <- censored_arma(y ~ 1, data, date, step = "month")
  expect_equal(nobs(fit), 65)
  expect_identical(coef(update(fit, data = data[65:1, ])), coef(fit))
  p <- coef(fit)
  measured <- at_estimates(fit, n_ahead = 1)
  expect_equal(measured$date, starts[[41]])
  expect_equal(measured$.sd^2, at_estimates(fit, n_ahead = 1, type = "subject")$.sd^2 + p[[4]]^2)
  expect_equal(fitted(fit), fitted(fit)[match(month, month)])

  skip_if_not_installed("mvtnorm")
  covariance <- p[["sigma"]]^2 * arma_covariance(p[["ar1"]], numeric(), 40)[month, month]
  expected <- dense_log_likelihood(data$y - p[[1]], covariance + diag(p[["sigma_replicate"]]^2, 65))
  expect_within(logLik(fit), expected, 0.02)

  skip_if_not_installed("nlme")
  near <- month + seq_along(month) * 1e-9
  theirs <- nlme::gls(
    values ~ 1,
    correlation = nlme::corExp(c(3, 0.2), ~near, nugget = TRUE),
    method = "ML"
  )
  expect_within(logLik(update(fit, values ~ 1)), logLik(theirs), 1e-4)
})

test_that("the residuals of replicates are independent and standard normal", {
  set.seed(5)
  period <- rep(1:400, sample(3, 400, replace = TRUE))
  values <- arima.sim(list(ar = 0.7), 400)[period] + rnorm(length(period), sd = 0.7)
  fit <- censored_arma(
    y ~ 1,
    data.frame(period, y = censored(values, left = -0.8)),
    period,
    step = 1
  )
  residuals <- residuals(fit)
  expect_gt(ks.test(residuals, "pnorm")$p.value, 0.01)
  is_pair <- diff(period) == 0
  expect_within(cor(residuals[-1][is_pair], residuals[-length(period)][is_pair]), 0, 0.12)
  expect_gt(ljung_box(fit)$p.value, 0.01)
  expect_lt(ljung_box(suppressWarnings(update(fit, order = c(0, 0))))$p.value, 1e-6)
})

test_that("Monday and Thursday are a daily series with gaps", {
  set.seed(6)
  days <- data.frame(date = as.Date("2024-01-01") + 0:699, y = c(arima.sim(list(ar = 0.9), 700)))
  is_sampled <- 0:699 %% 7 %in% c(0, 3)
  fit <- censored_arma(y ~ 1, days[is_sampled, ], date)
  theirs <- exact_arima(
    replace(days$y, !is_sampled, NA)[1:697],
    c(1, 0, 0),
    init = c(0.8, 0),
    transform.pars = FALSE
  )
  forecast <- at_estimates(fit, n_ahead = 2)
  expect_equal(forecast$date, days$date[[697]] + c(4, 7))
  expect_as_arima(fit, theirs, forecast, lapply(predict(theirs, 7), `[`, c(4, 7)))
})

test_that("the imputation method fits seasonal and integrated models", {
  data <- data.frame(y = log(censored(c(AirPassengers), right = 400)))
  exact <- censored_arma(y ~ 1, data, order = c(0, 1, 1), seasonal = monthly)
  set.seed(7)
  imputed <- update(exact, method = "imputation")
  expect_within(coef(imputed), coef(exact), 0.5 * tidy(exact)$std.error)
})

test_that("simulations of an integrated series start from its data", {
  fit <- censored_arma(log(y) ~ 1, AirPassengers, order = c(0, 1, 1), seasonal = monthly)
  draws <- as.matrix(simulate(fit, 200, seed = 1))
  expect_within(draws[1:13, ], rep(log(AirPassengers)[1:13], 200), 1e-8)
  p <- coef(fit)
  expected <- p[["sigma"]] * sqrt((1 + p[["ma1"]]^2) * (1 + p[["sma1"]]^2))
  expect_within(sd(diff(diff(draws, 12))), expected, 0.02 * expected)
})

test_that("select_arma() searches seasonal orders under one differencing", {
  table <- select_arma(log(y) ~ 1, AirPassengers, c(1, 1, 1), seasonal = monthly)
  expect_equal(nrow(table), 8)
  expect_true(all(table$d == 1, table$D == 1))
  expect_equal(unlist(table[1, c("p", "q", "P", "Q")], use.names = FALSE), c(0, 1, 0, 1))
  aic <- \(p, q, sq) exact_arima(log(AirPassengers), c(p, 1, q), c(0, 1, sq))$aic
  expect_within(table$AIC, mapply(aic, table$p, table$q, table$Q), 5e-3)
})

test_that("several columns of a ts or zoo are data, and missing covariates can be missing rows", {
  belts <- as.data.frame(Seatbelts)
  expected <- coef(censored_arma(log(drivers) ~ law, belts))
  expect_equal(coef(censored_arma(log(drivers) ~ law, Seatbelts)), expected)

  belts$law[c(5, 90)] <- NA
  expect_error(
    censored_arma(log(drivers) ~ law, belts),
    "missing_covariates",
    class = "limen_error"
  )
  skipping <- censored_arma(log(drivers) ~ law, belts, missing_covariates = "missing")
  theirs <- exact_arima(log(belts$drivers), c(1, 0, 0), xreg = belts$law)
  expect_within(logLik(skipping), theirs$loglik, 1e-5)
  expect_equal(glance(skipping)$n_missing, 2)

  skip_if_not_installed("zoo")
  fit <- censored_arma(log(drivers) ~ law, zoo::as.zoo(Seatbelts))
  expect_equal(coef(fit), expected)
  expect_equal(predict(fit, data.frame(law = 1))$time, zoo::as.yearmon("1985-01"))
})

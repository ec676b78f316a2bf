# The forward pass of an AR(1) on a grid: its log-likelihood and the last row's distribution.
grid_filter <- function(y, mean, ar, sigma) {
  x <- seq(-9, 9, length.out = 1200) * sigma / sqrt(1 - ar^2)
  width <- x[[2]] - x[[1]]
  lower <- lower_bound(y) - mean
  upper <- upper_bound(y) - mean
  step <- outer(x, x, function(from, to) dnorm(to, ar * from, sigma))
  from <- list(points = NULL)
  total <- 0
  for (i in seq_along(lower)) {
    density <- function(at) {
      if (i == 1) {
        dnorm(at, 0, sigma / sqrt(1 - ar^2))
      } else {
        drop(from$mass %*% dnorm(outer(-ar * from$points, at, "+"), 0, sigma))
      }
    }
    if (lower[[i]] == upper[[i]]) {
      points <- lower[[i]]
      mass <- density(points)
    } else {
      points <- x
      inside <- pmax(pmin(x + width / 2, upper[[i]]) - pmax(x - width / 2, lower[[i]]), 0)
      mass <- inside * if (length(from$points) > 1) drop(from$mass %*% step) else density(x)
    }
    total <- total + log(sum(mass))
    from <- list(points = points, mass = mass / sum(mass))
  }
  c(from, log_likelihood = total)
}

simulate_series <- function(n, ar, ma = NULL) c(arima.sim(list(ar = ar, ma = ma), n))

expect_exact_ar1 <- function(y) {
  fit <- censored_arma(y ~ 1, tibble::tibble(y = y))
  at <- function(p) grid_filter(y, p[[1]], p[[2]], p[[3]])$log_likelihood
  expect_within(logLik(fit), at(coef(fit)), 0.02 + 4 * glance(fit)$logLik_se)
  fit
}

test_that("the cloud fits match the dense reference, by both methods", {
  # Exact maximum likelihood in plain R, with box probabilities from TruncatedNormal 2.3.
  cloud <- real_study("cloud_ceiling")
  reference <- list(
    list(c(1, 0), c(4.450, .8800, 1.042), c(.329, .0236, .038), -742.77),
    list(c(2, 0), c(4.396, .7368, .1570, 1.029), c(.363, .0493, .0485, .038), -737.73),
    list(c(1, 1), c(4.374, .9159, -.1866, 1.028), c(.373, .0203, .0535, .038), -737.33)
  )
  set.seed(1)
  for (case in reference) {
    fit <- censored_arma(log(height) ~ 1, cloud, hour, order = case[[1]])
    expect_within(coef(fit), case[[2]], 0.1 * case[[3]])
    expect_within(sqrt(diag(vcov(fit))), case[[3]], 0.02 * case[[3]])
    expect_within(logLik(fit), case[[4]], 0.1)
    imputed <- update(fit, method = "imputation")
    expect_within(coef(imputed), case[[2]], 0.3 * case[[3]])
    expect_within(tidy(imputed)$std.error, case[[3]], 0.1 * case[[3]])
  }
})

test_that("the phosphorus fit matches the dense reference", {
  fit <- censored_arma(log(phosphorus) ~ log(discharge), real_study("phosphorus"), month)
  errors <- c(.253, .0408, .080, .033)
  expect_within(coef(fit), c(-4.826, .4252, .0913, .5579), 0.1 * errors)
  expect_within(tidy(fit)$std.error[1:3], errors[1:3], 0.05 * errors[1:3])
  expect_within(logLik(fit), -140.968, 0.1)
  set.seed(1)
  expect_within(coef(update(fit, method = "imputation")), coef(fit), 0.3 * errors)
})

test_that("the naive fits are Table 3 of Park, Genton and Ghosh", {
  cloud <- real_study("cloud_ceiling")
  printed <- list(
    list(substitute_limit, c(1, 0), c(3.720, .778, .736), 1594),
    list(substitute_limit, c(2, 0), c(3.707, .638, .182, .724), 1574),
    # The paper prints 3.704, where arima() stops by default; with reltol = 1e-14 it gives 3.702.
    list(substitute_limit, c(1, 1), c(3.702, .872, -.243, .723), 1572),
    list(drop_censored, c(1, 0), c(3.004, .841, .562), 743),
    list(drop_censored, c(2, 0), c(3.001, .801, .047, .562), 744),
    list(drop_censored, c(1, 1), c(3.000, .857, -.055, .562), 744)
  )
  for (row in printed) {
    fit <- censored_arma(y ~ 1, data.frame(y = row[[1]](log(cloud$height))), order = row[[2]])
    expect_within(coef(fit), row[[3]], 0.0005)
    expect_within(AIC(fit), row[[4]], 0.5)
  }
})

test_that("the likelihood of mixed censoring matches mvtnorm", {
  skip_if_not_installed("mvtnorm")
  set.seed(2)
  y <- censor_every_way(simulate_series(60, 0.6, 0.4))
  fixed <- c(ar1 = 0.6, ma1 = 0.4, sigma = 1)
  fit <- censored_arma(y ~ 0, tibble::tibble(y = y), order = c(1, 1), fixed = fixed)
  covariance <- toeplitz(ARMAacf(0.6, 0.4, 59)) * (1 + 1 / (1 - 0.36))
  expect_within(logLik(fit), dense_log_likelihood(y, covariance), 0.01)
})

test_that("white noise is the tobit model", {
  skip_if_not_installed("survival")
  set.seed(3)
  data <- data.frame(x = rnorm(80))
  data$y <- survival::Surv(pmax(y <- data$x + rnorm(80), 0), y > 0, type = "left")
  theirs <- survival::survreg(y ~ x, data, dist = "gaussian")
  ours <- censored_arma(y ~ x, data, order = c(0, 0))
  expect_within(coef(ours), c(coef(theirs), theirs$scale), 1e-3)
  expect_within(logLik(ours), logLik(theirs), 1e-4)
  expect_within(vcov(ours)[1:2, 1:2], vcov(theirs)[1:2, 1:2], 2e-4)
})

test_that("hard series match quadrature", {
  set.seed(4)
  y <- simulate_series(300, 0.7)
  expect_exact_ar1(censored(y, right = quantile(y, 0.1)))
  expect_exact_ar1(censored(c(rep(9, 15), y[1:80], rep(-9, 15)), left = -1.5, right = 2))
  y <- simulate_series(800, 0.8)
  expect_exact_ar1(censored(y, right = ifelse(seq_along(y) %in% 151:650, min(y) - 0.1, 99)))
  expect_exact_ar1(censored(replace(y, 151:650, 9), right = 1))
  walk <- cumsum(rnorm(300))
  expect_exact_ar1(censored(walk, right = quantile(walk, 0.6)))
})

test_that("forecasts after a censored run match quadrature", {
  set.seed(5)
  y <- censored(c(simulate_series(50, 0.85), rep(9, 12)), right = 1.5)
  fixed <- c(ar1 = 0.85, sigma = 1)
  last <- grid_filter(y, 0, 0.85, 1)
  below <- function(q, lead) {
    sum(last$mass * pnorm(q, 0.85^lead * last$points, sqrt(sum(0.85^(2 * (seq_len(lead) - 1))))))
  }
  forecast <- predict(censored_arma(y ~ 0, tibble::tibble(y = y), fixed = fixed), n_ahead = 3)
  expect_within(forecast$.fitted, 0.85^(1:3) * sum(last$mass * last$points), 0.03)
  expect_within(mapply(below, forecast$.lower, 1:3), 0.025, 0.003)
  expect_within(mapply(below, forecast$.upper, 1:3), 0.975, 0.005)
  one_step <- predict(censored_arma(y ~ 0, tibble::tibble(y = c(y, censored(0))), fixed = fixed))
  expect_within(one_step$.fitted[[63]], forecast$.fitted[[1]], 0.05)
})

test_that("a root on the unit circle warns, and bad coefficients are refused", {
  set.seed(6)
  data <- data.frame(y = diff(rnorm(60)))
  expect_warning(
    censored_arma(y ~ 1, data, order = c(0, 1)),
    "ma1",
    class = "limen_warning_boundary"
  )
  expect_error(censored_arma(y ~ 1, data, fixed = c(ar1 = 1)), "stationary", class = "limen_error")
  expect_error(censored_arma(y ~ 1, data, order = c(1, 0, 1, 1)), "order", class = "limen_error")
})

test_that("the imputation method follows the seed, the paper's rule and its limit", {
  set.seed(7)
  data <- data.frame(y = censored(2 + simulate_series(150, 0.6), right = 2.3))
  by_imputation <- function(...) {
    set.seed(1)
    censored_arma(y ~ 1, data, method = "imputation", ...)
  }
  expect_identical(coef(by_imputation()), coef(by_imputation()))
  paper <- by_imputation(stopping = "paper")
  changes <- rowSums(diff(paper$trace)^2) / rowSums(paper$trace^2)[-nrow(paper$trace)]
  expect_equal(which(changes < 0.001), length(changes))
  expect_equal(coef(paper), paper$trace[nrow(paper$trace), ])
  expect_warning(short <- by_imputation(max_iterations = 10), class = "limen_warning_convergence")
  expect_equal(ggplot2::layer_data(autoplot(short, "trace"))$y, as.vector(short$trace))
})

test_that("residuals are white under the model, and the plots draw them", {
  set.seed(8)
  data <- data.frame(y = censored(simulate_series(500, c(0.3, 0.5)), left = -0.3))
  fit <- censored_arma(y ~ 1, data, order = c(2, 0))
  expect_gt(ks.test(residuals(fit), "pnorm")$p.value, 0.01)
  expect_gt(ljung_box(fit)$p.value, 0.01)
  expect_lt(ljung_box(update(fit, order = c(1, 0)))$p.value, 1e-4)
  expect_equal(ggplot2::layer_data(autoplot(fit, "residuals"), 2)$y[1:500], residuals(fit))
  line <- ggplot2::layer_data(autoplot(fit, n_ahead = 5), 2)
  expect_equal(line$y[501:505], predict(fit, n_ahead = 5)$.fitted)
  draws <- as.matrix(simulate(fit, 200, seed = 1))
  expect_within(cor(c(draws[-1, ]), c(draws[-500, ])), ARMAacf(coef(fit)[2:3])[[2]], 0.02)
})

test_that("iterates near a unit root do not drag the imputation estimate there", {
  set.seed(3)
  data <- data.frame(y = censored(c(arima.sim(list(ma = 0.6), 60)), left = -0.5))
  exact <- censored_arma(y ~ 1, data, order = c(0, 1))
  expect_within(
    coef(update(exact, method = "imputation")),
    coef(exact),
    0.5 * tidy(exact)$std.error
  )
})

test_that("select_arma() never fits a larger model worse than a nested one", {
  set.seed(14)
  table <- suppressWarnings(select_arma(y ~ 1, data.frame(y = simulate_series(60, 0.5))))
  nested_best <- mapply(
    function(p, q) max(table$logLik[table$p <= p & table$q <= q]),
    table$p,
    table$q
  )
  expect_within(table$logLik, nested_best, 0.005)
})

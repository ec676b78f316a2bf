# Warped, growing and rational quadratic kernels against their formulas.

clock <- function(t, warp, first) sign(t - first) * log1p(abs(t - first) / warp)

# The covariance of `kernel_growing(kernel_warped())` for data whose times have this `range`.
adaptive_covariance <- function(a, b, range, magnitude, lengthscale, warp, growth = 1) {
  read <- \(t) clock(t, warp, range[[1]])
  sd <- \(t) growth^pmin(pmax(read(t) / read(range[[2]]), 0), 1)
  outer(sd(a), sd(b)) * matern(5 / 2, magnitude, lengthscale)(outer(read(a), read(b), "-"))
}

test_that("a warped, growing curve is the textbook one in both engines", {
  set.seed(1)
  data <- simulate_curve(80)
  new <- data.frame(t = c(-1, 0.5, 7, 23))
  fixed <- c(magnitude = 0.9, lengthscale = 0.4, warp = 3, growth = 2, sigma = 0.3)
  covariance <- \(a, b) adaptive_covariance(a, b, range(data$t), 0.9, 0.4, 3, 2)
  rows <- covariance(data$t, data$t) + diag(0.09, 80)
  expected <- textbook_posterior(data$y, rows, covariance(data$t, new$t), covariance(new$t, new$t))
  for (kernel in list(
    kernel_growing(kernel_warped()),
    kernel_warped(kernel_growing(kernel_matern(5 / 2)))
  )) {
    for (engine in c("dense", "markov")) {
      fit <- censored_gp(y ~ 0, data, t, kernel = kernel, fixed = fixed, engine = engine)
      expect_equal(c(logLik(fit)), normal_log_density(data$y, rows), tolerance = 1e-9)
      expect_equal(
        as.list(predict(fit, new)[c(".fitted", ".sd")]),
        expected[1:2],
        tolerance = 1e-7,
        ignore_attr = TRUE
      )
    }
  }
})

test_that("adaptive subjects have the dense censored likelihood in both engines", {
  set.seed(2)
  data <- simulate_trial(8, 7)
  data$y <- censor_every_way(data$y)
  fixed <- c(
    magnitude = 0.9,
    lengthscale = 0.5,
    warp = 4,
    subject_magnitude = 0.4,
    subject_lengthscale = 1,
    subject_warp = 9,
    subject_growth = 2,
    sigma = 0.3
  )
  part <- \(...) adaptive_covariance(data$t, data$t, range(data$t), ...)
  covariance <- part(0.9, 0.5, 4) +
    ifelse(outer(data$id, data$id, "=="), 1, -1 / 7) * part(0.4, 1, 9, 2)
  expected <- dense_log_likelihood(data$y, covariance + diag(0.09, nrow(data)))
  for (engine in c("dense", "multilevel")) {
    kernels <- list(kernel_warped(), kernel_growing(kernel_warped()))
    fit <- rlang::inject(
      censored_gp(y ~ 0, data, t, id, NULL, !!!kernels, "sum_to_zero", fixed, engine = engine)
    )
    expect_within(c(logLik(fit)), expected, 0.03)
  }
})

test_that("each warp and growth keeps to its own part of a sum or product", {
  set.seed(3)
  data <- simulate_curve(70)
  kernel <- kernel_warped() *
    kernel_periodic(7) +
    kernel_growing(kernel_matern(1 / 2)) +
    kernel_warped()
  fixed <- c(
    magnitude_1 = 0.8,
    magnitude_2 = 0.3,
    magnitude_3 = 0.5,
    lengthscale_1 = 1,
    lengthscale_2 = 1.5,
    lengthscale_3 = 2,
    lengthscale_4 = 0.3,
    warp_1 = 2,
    warp_2 = 11,
    growth = 3,
    sigma = 0.3
  )
  lags <- outer(data$t, data$t, "-")
  warped <- \(...) adaptive_covariance(data$t, data$t, range(data$t), ...)
  sd <- 3^((data$t - min(data$t)) / diff(range(data$t)))
  covariance <- warped(0.8, 1, 2) *
    periodic(7, 1, 1.5)(lags) +
    warped(0.5, 0.3, 11) +
    outer(sd, sd) * matern(1 / 2, 0.3, 2)(lags) +
    diag(0.09, 70)
  for (engine in c("dense", "markov")) {
    fit <- censored_gp(y ~ 0, data, t, kernel = kernel, fixed = fixed, engine = engine)
    expect_named(coef(fit), names(fixed))
    expect_equal(c(logLik(fit)), normal_log_density(data$y, covariance), tolerance = 1e-6)
  }
})

test_that("the rational quadratic kernel reaches the maximum of its dense likelihood", {
  set.seed(4)
  data <- data.frame(t = sort(runif(90, 0, 20)))
  data$y <- drop(rnorm(90) %*% chol((1 + outer(data$t, data$t, "-")^2)^-0.5 + diag(0.01, 90)))
  dense <- function(logs) {
    p <- exp(logs)
    kernel <- p[[1]]^2 * (1 + outer(data$t, data$t, "-")^2 / (2 * p[[3]] * p[[2]]^2))^-p[[3]]
    normal_log_density(data$y, kernel + diag(p[[4]]^2, 90))
  }
  fit <- censored_gp(y ~ 0, data, t, kernel = kernel_rational_quadratic())
  expect_named(coef(fit), c("magnitude", "lengthscale", "alpha", "sigma"))
  expect_equal(c(logLik(fit)), dense(log(coef(fit))), tolerance = 1e-8)
  expect_lt(optim(c(0, 0, 0, -2), dense, control = list(fnscale = -1))$value, logLik(fit) + 1e-3)
  expect_error(update(fit, engine = "markov"), "state-space form", class = "limen_error")
})

test_that("a Bayesian warp has the posterior that quadrature gives", {
  set.seed(5)
  data <- data.frame(t = c(0, 1, 2, 4, 7, 10, 14, 21, 28, 42, 56, 84))
  data$y <- 3 * exp(-data$t / 5) + rnorm(12, sd = 0.2)
  fit <- censored_gp(
    y ~ 0,
    data,
    t,
    kernel = kernel_warped(),
    inference = "bayes",
    priors = list(warp = prior_lognormal(2, 1.5)),
    fixed = c(magnitude = 2, lengthscale = 2, sigma = 0.2)
  )
  logs <- seq(-4, 9, by = 0.05)
  covariance <- \(log) {
    adaptive_covariance(data$t, data$t, c(0, 84), 2, 2, exp(log)) + diag(0.04, 12)
  }
  weights <- exp(vapply(logs, \(log) normal_log_density(data$y, covariance(log)), 1)) *
    dnorm(logs, 2, 1.5)
  expect_within(mean(log(fit$posterior$draws[, "warp"])), weighted.mean(logs, weights), 0.08)
})

test_that("a kernel that multiplies out too far is refused at once", {
  kernel <- (kernel_se() + kernel_matern()) * (kernel_se() + kernel_matern())
  kernel <- kernel * kernel
  expect_error(kernel * kernel, "256 products", class = "limen_error_size")
  long_product <- Reduce(`*`, rep(list(kernel_se()), 20))
  data <- data.frame(t = 1:5000, y = sin(1:5000))
  expect_error(censored_gp(y ~ 1, data, t, kernel = long_product), class = "limen_error_size")
  expect_error(kernel_warped(kernel_warped()), "warped already", class = "limen_error")
})

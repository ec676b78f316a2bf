# Dense Gaussian process formulas in plain R, as an oracle for every engine.

squared_exponential <- function(magnitude, lengthscale) {
  function(d) magnitude^2 * exp(-d^2 / (2 * lengthscale^2))
}

matern <- function(nu, magnitude, lengthscale) {
  function(d) {
    x <- sqrt(2 * nu) * abs(d) / lengthscale
    magnitude^2 * exp(-x) * (1 + (nu > 1) * x + (nu > 2) * x^2 / 3)
  }
}

periodic <- function(period, magnitude, lengthscale) {
  function(d) magnitude^2 * exp(-2 * sin(pi * d / period)^2 / lengthscale^2)
}

# `a` and `b` have the columns `t` and `id`; an `id` of `NA` stands for the mean curve.
multilevel_covariance <- function(a, b, mean_kernel, subject_kernel, between) {
  d <- outer(a$t, b$t, "-")
  share <- ifelse(outer(a$id, b$id, "=="), 1, between)
  mean_kernel(d) + replace(share, is.na(share), 0) * subject_kernel(d)
}

# The posterior of targets, with a flat prior on the coefficients of `design`.
textbook_posterior <- function(y, covariance, cross, prior, design = NULL, target_design = NULL) {
  weights <- solve(covariance, cross)
  mean <- crossprod(weights, y)
  variance <- prior - crossprod(cross, weights)
  if (!is.null(design)) {
    uncertainty <- solve(crossprod(design, solve(covariance, design)))
    coefficients <- uncertainty %*% crossprod(design, solve(covariance, y))
    unexplained <- target_design - crossprod(weights, design)
    mean <- mean + unexplained %*% coefficients
    variance <- variance + unexplained %*% uncertainty %*% t(unexplained)
  }
  list(mean = drop(mean), sd = sqrt(diag(variance)), covariance = variance)
}

normal_log_density <- function(y, covariance) {
  root <- chol(covariance)
  sum(dnorm(backsolve(root, y, transpose = TRUE), log = TRUE)) - sum(log(diag(root)))
}

# The censored likelihood of a zero-mean normal, by mvtnorm.
dense_log_likelihood <- function(y, covariance) {
  exact <- censoring(y) == "none"
  values <- lower_bound(y)[exact]
  given <- textbook_posterior(
    values,
    covariance[exact, exact],
    covariance[exact, !exact],
    covariance[!exact, !exact]
  )
  probability <- mvtnorm::pmvnorm(
    lower_bound(y)[!exact],
    upper_bound(y)[!exact],
    given$mean,
    sigma = (given$covariance + t(given$covariance)) / 2,
    algorithm = mvtnorm::GenzBretz(2e5, abseps = 0, releps = 0.002)
  )
  normal_log_density(values, covariance[exact, exact]) + log(probability[[1]])
}

simulate_curve <- function(n = 60, sd = 0.25) {
  t <- sort(runif(n, 0, 20))
  data.frame(t = t, x = rnorm(n), y = sin(t) + 0.4 * cos(2.3 * t) + rnorm(n, sd = sd))
}

simulate_trial <- function(n_subjects = 12, n_visits = 8, effect = 0) {
  one <- function(id) {
    t <- sort(round(runif(n_visits, 0, 20), 1))
    covariance <- squared_exponential(0.6, 5)(outer(t, t, "-")) + diag(0.25^2, n_visits)
    y <- sin(t / 2) + effect * (id %% 2) + drop(rnorm(n_visits) %*% chol(covariance))
    data.frame(id = id, arm = c("a", "b")[1 + id %% 2], t = t, x = rnorm(n_visits), y = y)
  }
  do.call(rbind, lapply(seq_len(n_subjects), one))
}

# Left-, right- and interval-censors `y`, at limits that vary by row.
censor_every_way <- function(y) {
  low <- quantile(y, 0.12) + 0.1 * (seq_along(y) %% 2)
  high <- quantile(y, 0.88)
  coarse <- seq_along(y) %% 9 == 0
  censored_between(
    ifelse(y < low, -Inf, ifelse(y > high, high, ifelse(coarse, floor(2 * y) / 2, y))),
    ifelse(y < low, low, ifelse(y > high, Inf, ifelse(coarse, floor(2 * y) / 2 + 0.5, y)))
  )
}

curve_parameters <- c(magnitude = 0.9, lengthscale = 1.2, sigma = 0.3)
trial_parameters <- c(
  magnitude = 0.9,
  lengthscale = 3,
  subject_magnitude = 0.6,
  subject_lengthscale = 5,
  sigma = 0.25
)

# A fit with the squared-exponential kernels that those parameters are for.
smooth_gp <- function(...) censored_gp(..., kernel = kernel_se())

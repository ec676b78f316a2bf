# Populations of more than one kind.

# A quarter of arm A and a twentieth of arm B rebound, unless `shares` say otherwise.
rebound_rows <- function(shares = c(0.25, 0.05), n = 30) {
  withr::local_seed(1)
  rows <- trial_rows(n, n) # nolint: object_usage_linter.
  each <- \(values) values[rows$id]
  rows$rebounds <- each(runif(2 * n) < rep(shares, each = n))
  back <- plogis((rows$day - each(runif(2 * n, 40, 110))) / 8)
  start <- each(rnorm(2 * n, 4.6, 0.5))
  floor <- each(rnorm(2 * n, 1, 0.35))
  settled <- floor + (start - floor) * exp(-rows$day / 18) + rnorm(nrow(rows), 0, 0.2)
  rows$z <- settled + rows$rebounds * (start - 0.4 - floor) * back
  rows
}

# Half of arm A and four fifths of arm B fall by 0.2 a week.
responder_rows <- function(n = 30) {
  withr::local_seed(1)
  rows <- expand.grid(week = c(0, 2, 4, 6, 8), id = seq_len(2 * n))
  rows$arm <- factor(ifelse(rows$id > n, "B", "A"))
  rows$responds <- (runif(2 * n) < rep(c(0.5, 0.8), each = n))[rows$id]
  level <- rnorm(2 * n, 3, 0.4)[rows$id]
  rows$z <- level - 0.2 * rows$responds * rows$week + rnorm(nrow(rows), 0, 0.25)
  rows$y <- limen::censored(rows$z, left = 1.7)
  rows
}

# The sites differ in their share of zeros alone.
exposure_rows <- function(shares = c(0.6, 0.2), limit = 0.5, visits = 1, n = 300) {
  withr::local_seed(1)
  rows <- expand.grid(visit = seq_len(visits), id = seq_len(n))
  rows$site <- factor(1 + rows$id %% 2)
  logs <- rnorm(n, 1, 0.6)[rows$id] + rnorm(nrow(rows), 0, 0.5)
  rows$y <- limen::censored(exp(logs) * (runif(nrow(rows)) > shares[rows$site]), left = limit)
  rows
}

two_humps <- function(n = 400) {
  withr::local_seed(1)
  x <- ifelse(runif(n) < 0.7, rnorm(n, 0, 0.3), rnorm(n, 2, 1))
  data.frame(y = 0.5 * x + rnorm(n, 0, 0.3), x = limen::censored(x, left = 0.2), true = x)
}

# One small fit of each, for the stored formats.
fit_every_mixture <- function() {
  responders <- responder_rows()
  exposures <- exposure_rows(n = 80)
  humps <- two_humps(150)
  list(
    gp_classes = limen::censored_gp(y ~ 1, responders, "week", "id", "arm", classes = 2),
    lmm_classes = limen::censored_lmm(
      y ~ week + (1 | id),
      responders,
      classes = 2,
      class_by = ~arm
    ),
    zeros = limen::censored_lmm(log(y) ~ site, exposures, zeros = ~site),
    components = limen::censored_lmm(y ~ x, humps)
  )
}

# The likelihood of one subject's rows, by the trapezoid rule over its level. `of_rows(level)` gives
# each row's.
over_level <- function(of_rows, sd) {
  scores <- seq(-7, 7, by = 0.05)
  sum(0.05 * dnorm(scores) * vapply(sd * scores, \(level) prod(of_rows(level)), 1))
}

normal_rows <- function(bounds, mean, sd) {
  sd <- abs(sd)
  ifelse(bounds$lower == bounds$upper, dnorm(bounds$upper, mean, sd), pnorm(bounds$upper, mean, sd))
}

left_bounds <- function(y) {
  upper <- limen::substitute_limit(y)
  data.frame(lower = ifelse(limen::censoring(y) == "none", upper, -Inf), upper = upper)
}

# That `fit` has the maximum of `height()`, and its curvature there.
expect_maximum_of <- function(fit, height, start) {
  control <- list(fnscale = -1, reltol = 1e-12)
  best <- optim(start, height, method = "BFGS", hessian = TRUE, control = control)
  errors <- sqrt(diag(solve(-best$hessian)))
  # nolint start: object_usage_linter.
  expect_within(logLik(fit), best$value, 1e-4)
  expect_within(coef(fit), best$par, 0.02 * errors)
  expect_within(sqrt(diag(vcov(fit))) / errors, 1, 0.01)
  # nolint end
}

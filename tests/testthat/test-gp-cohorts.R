# Random effects, crossovers and long traces, against dense matrices.

site_trial <- function() {
  data <- simulate_trial(12, 6)
  data$site <- c("x", "y", "z")[1 + data$id %% 3]
  data$y <- data$y + c(x = -1, y = 0.2, z = 0.9)[data$site]
  data
}

trial_covariance <- function(a, b = a) {
  multilevel_covariance(a, b, squared_exponential(0.9, 3), squared_exponential(0.6, 5), 0)
}

test_that("a site effect beside curves is the textbook one", {
  set.seed(1)
  data <- site_trial()
  rows <- trial_covariance(data) + 0.49 * outer(data$site, data$site, "==") + diag(0.25^2, 72)
  at_sites <- 0.49 * outer(data$site, c("x", "y", "z"), "==")
  effects <- textbook_posterior(data$y, rows, at_sites, diag(0.49, 3))
  new <- data.frame(t = 4, id = 2)
  subject <- textbook_posterior(
    data$y,
    rows,
    trial_covariance(data, new) + at_sites[, 3],
    0.81 + 0.36 + 0.49
  )
  for (engine in c("dense", "multilevel")) {
    fixed <- c(trial_parameters, sd_site = 0.7)
    fit <- smooth_gp(y ~ 0 + (1 | site), data, t, id, fixed = fixed, engine = engine)
    expect_equal(c(logLik(fit)), normal_log_density(data$y, rows), tolerance = 1e-8)
    expect_equal(ranef(fit)$site[[1]], effects$mean, tolerance = 1e-6)
    expect_equal(
      unlist(predict(fit, new)[c(".fitted", ".sd")]),
      unlist(subject[1:2]),
      tolerance = 1e-6,
      ignore_attr = TRUE
    )
  }
})

test_that("random slopes beside a flat curve are lme4's", {
  skip_if_not_installed("lme4")
  expected <- lme4::lmer(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, REML = FALSE)
  for (engine in c("dense", "multilevel", "markov")) {
    fit <- censored_gp(
      Reaction ~ Days + (Days | Subject),
      lme4::sleepstudy,
      Days,
      kernel = kernel_matern(),
      fixed = c(magnitude = 1e-3, lengthscale = 1),
      engine = engine
    )
    expect_within(c(logLik(fit)), c(logLik(expected)), 1e-3)
    known <- ranef(update(fit, fixed = coef(fit)[-(1:2)]))
    expect_within(as.matrix(known$Subject), as.matrix(lme4::ranef(expected)$Subject), 0.05)
    expect_within(tidy(fit)$df[[2]], 17, 0.5)
  }
})

test_that("a censored fit with a site effect imputes, simulates and samples", {
  set.seed(2)
  data <- site_trial()
  data$y <- censored(data$y, left = -1)
  fit <- censored_gp(y ~ 1 + (1 | site), data, t, id, arm)
  expect_within(ranef(fit)$site[[1]], c(-1, 0.2, 0.9), 0.6)
  completed <- impute_censored(fit, 3)
  expect_true(all(completed$.value[completed$.imputed] < -1))
  expect_false(anyNA(simulate(fit, 2)))
  bayes <- update(fit, inference = "bayes", kernel = kernel_se())
  expect_gt(cor(ranef(bayes)$site[[1]], ranef(fit)$site[[1]]), 0.99)
})

test_that("a crossover's subjects keep their levels, and its contrast is the paired one", {
  set.seed(3)
  data <- expand.grid(t = 1:12, id = 1:14)
  data$arm <- c("a", "b")[1 + (data$t > 6 & data$id %% 2 == 0 | data$t <= 6 & data$id %% 2 == 1)]
  data$y <- 0.3 * (data$arm == "b") + rnorm(14, 0, 2)[data$id] + rnorm(168, 0, 0.3)
  fixed <- c(trial_parameters, sd_id = 2)
  same <- \(name) outer(data[[name]], data[[name]], "==")
  rows <- trial_covariance(data) * same("arm") + 4 * same("id") + diag(0.25^2, 168)
  for (engine in c("dense", "multilevel")) {
    fit <- smooth_gp(y ~ 0, data, t, id, arm, fixed = fixed, engine = engine)
    expect_equal(c(logLik(fit)), normal_log_density(data$y, rows), tolerance = 1e-8)
  }
  expect_error(predict(fit, data.frame(t = 1, id = 1)), "several groups", class = "limen_error")

  data$t <- (data$t - 1) %% 6
  expect_message(fit <- suppressWarnings(censored_gp(y ~ 1, data, t, id, arm)), "crossover")
  means <- tapply(data$y, data[c("id", "arm")], mean)
  paired <- t.test(means[, "b"] - means[, "a"])
  compared <- compare_curves(fit, stat = "mean")
  expect_within(compared$.fitted, unname(paired$estimate), 0.03)
  # Unpaired, it would be 16 times the noise's own error.
  expect_within(compared$.sd / (0.3 * sqrt(2 / 84)), 1.3, 0.3)
})

simulate_traces <- function(n_subjects, n) {
  one <- function(id) {
    t <- sort(sample(2 * n, n) + runif(n)) / 6
    y <- sin(2 * pi * t / 24) + as.double(arima.sim(list(ar = 0.9), n, sd = 0.2))
    data.frame(id = id, arm = id %% 2, t = t, y = y + rnorm(n, sd = 0.1))
  }
  do.call(rbind, lapply(seq_len(n_subjects), one))
}

test_that("Markov blocks match the dense engine", {
  set.seed(4)
  data <- simulate_traces(4, 170)
  fixed <- replace(trial_parameters, c("lengthscale", "subject_lengthscale"), c(1, 2))
  new <- data.frame(t = c(3, 20, 70), id = c(1, 2, 2))
  for (own in list(kernel_matern(1 / 2), kernel_matern(5 / 2), kernel_se())) {
    fit_by <- \(engine) {
      censored_gp(y ~ 1, data, t, id, arm, kernel_periodic(24), own, fixed = fixed, engine = engine)
    }
    fits <- lapply(c("dense", "multilevel"), fit_by)
    tolerance <- if (glance(fits[[2]])$engine_error > 1e-10) 1e-3 else 1e-6
    expect_within(c(logLik(fits[[2]])), c(logLik(fits[[1]])), tolerance)
    expect_within(as.matrix(predict(fits[[2]], new)), as.matrix(predict(fits[[1]], new)), tolerance)
  }
  data$y <- censored(data$y, right = 1.2)
  fits <- lapply(c("dense", "multilevel"), fit_by)
  expect_within(c(logLik(fits[[2]])), c(logLik(fits[[1]])), 0.05)
  expect_within(as.matrix(predict(fits[[2]], new)), as.matrix(predict(fits[[1]], new)), 0.02)
})

test_that("subjects of over 4,000 rows give their daily profile", {
  set.seed(5)
  data <- simulate_traces(2, 4500)
  fit <- censored_gp(
    y ~ 1,
    data,
    t,
    id,
    kernel = kernel_periodic(24),
    subject_kernel = kernel_matern(1 / 2)
  )
  expect_within(predict(fit, data.frame(t = 0:23))$.fitted, sin(2 * pi * 0:23 / 24), 0.15)
  expect_output(print(fit), "independent deviations")
})

test_that("fine detail that long traces share is found", {
  set.seed(6)
  data <- simulate_traces(3, 600)
  data$y <- data$y - sin(2 * pi * data$t / 24) + sin(2 * pi * data$t / 7)
  fit <- censored_gp(y ~ 1, data, t, id, subject_kernel = kernel_matern(1 / 2))
  expect_gt(cor(predict(fit, data.frame(t = 10:190))$.fitted, sin(2 * pi * 10:190 / 7)), 0.9)
})

test_that("a smooth default curve drops spare features, and keeps the dense engine's bands", {
  set.seed(2)
  data <- data.frame(id = rep(1:8, each = 40), t = runif(320, 0, 100))
  data$y <- censored(exp(1 - data$t / 40) + rnorm(8)[data$id] + rnorm(320, 0, 0.3), left = 0.3)
  fit_by <- \(engine) censored_gp(y ~ 1, data, t, id, engine = engine, classes = 1)
  fits <- lapply(c("dense", "multilevel"), fit_by)
  expect_lt(fits[[2]]$model$pivots, fits[[1]]$model$pivots)
  bands <- lapply(fits, \(fit) as.matrix(predict(fit, data.frame(t = 0:4 * 25))[2:5]))
  expect_within(bands[[2]], bands[[1]], 0.01)
})

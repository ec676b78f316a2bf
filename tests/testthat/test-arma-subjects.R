# Random effects beside a series, and the intervals of the mean.

cohort <- function(n_subjects = 12, n = 30, level_sd = 0.7, slope_sd = 0) {
  data <- expand.grid(t = seq_len(n), id = seq_len(n_subjects))
  own <- c(replicate(n_subjects, arima.sim(list(ar = 0.6), n, sd = 0.5)))
  effects <- rnorm(n_subjects, sd = level_sd)[data$id] +
    rnorm(n_subjects, sd = slope_sd)[data$id] * data$t
  cbind(data, treated = data$id %% 2, site = (data$id - 1) %/% 3, y = own + effects)
}

test_that("random levels and slopes are nlme's", {
  set.seed(1)
  data <- cohort(slope_sd = 0.05)[-c(3, 40:44), ]
  cases <- list(
    list(y ~ treated + t + (1 | id), ~ 1 | id, 0),
    list(y ~ treated + t + (t | id), ~ t | id, 1)
  )
  for (case in cases) {
    ours <- censored_arma(case[[1]], data, t, id, order = c(1, case[[3]]))
    theirs <- nlme::lme(
      y ~ treated + t,
      data,
      case[[2]],
      nlme::corARMA(form = ~ t | id, p = 1, q = case[[3]]),
      method = "ML",
      control = list(maxIter = 200, msMaxIter = 200, msMaxEval = 1000)
    )
    expect_within(logLik(ours), logLik(theirs), 1e-4)
    expect_within(fixef(ours), fixef(theirs), 1e-3)
    # nlme leaves out the information's cross terms, which matter with a correlated slope.
    errors <- sqrt(diag(vcov(ours)))[1:3] / sqrt(diag(vcov(theirs)))
    expect_within(errors, 1, if (ncol(ranef(theirs)) == 1) 0.002 else 0.05)
    expect_within(coef(ours)[["ar1"]], coef(theirs$modelStruct$corStruct, FALSE)[[1]], 2e-3)
    expect_within(as.matrix(ranef(ours)$id), as.matrix(ranef(theirs)), 3e-3)
  }
})

test_that("a balanced comparison gets the t test on the subjects' means", {
  set.seed(2)
  data <- cohort(n = 8)
  fit <- censored_arma(y ~ treated + (1 | id), data, t, id, order = c(0, 0))
  means <- aggregate(y ~ id + treated, data, mean)
  expected <- confint(lm(y ~ treated, means))
  expect_within(confint(fit)[1:2, ], expected, 2e-3)
  mean <- predict(fit, data.frame(treated = 1), type = "mean")
  expected <- predict(lm(y ~ treated, means), data.frame(treated = 1), interval = "confidence")
  expect_within(unlist(mean[c(".fitted", ".lower", ".upper")]), expected, 2e-3)
})

test_that("predictions with crossed effects are the dense ones, for old and new subjects", {
  set.seed(3)
  data <- cohort(6, 12)
  data$week <- (data$t - 1) %/% 3
  fixed <- c(ar1 = 0.6, sigma = 0.5, sd_id = 0.7, sd_site = 0.4, sd_week = 0.3)
  fit <- censored_arma(y ~ 0 + (1 | id) + (1 | site) + (1 | week), data, t, id, fixed = fixed)
  new <- data.frame(t = c(13, 14, 5), id = c(2, 5, 99), site = c(0, 1, 1), week = c(4, 3, 1))
  all <- rbind(data[names(new)], new)
  same <- function(x) outer(x, x, "==")
  covariance <- same(all$id) *
    (0.49 + 0.25 / 0.64 * 0.6^abs(outer(all$t, all$t, "-"))) +
    0.16 * same(all$site) +
    0.09 * same(all$week)
  rows <- 1:72
  weights <- solve(covariance[rows, rows], covariance[rows, -rows])
  found <- predict(fit, new)
  expect_within(found$.fitted, crossprod(weights, data$y), 1e-8)
  expect_within(
    found$.sd^2,
    diag(covariance[-rows, -rows] - covariance[-rows, rows] %*% weights),
    1e-8
  )
  expect_within(logLik(fit), normal_log_density(data$y, covariance[rows, rows]), 1e-8)
  expect_equal(predict(fit, new[1:2, -3])$.fitted, found$.fitted[1:2])
})

test_that("a censored cohort has its likelihood, residuals and completions", {
  set.seed(4)
  data <- cohort(10, 40)
  truth <- data$y
  data$y <- censored(replace(truth, 7, NA), right = 0.5)
  expect_no_warning(fit <- censored_arma(y ~ treated + (1 | id), data, t, id))
  expect_gt(ks.test(residuals(fit), "pnorm")$p.value, 0.01)
  expect_gt(subject_levels_p_value(residuals(fit), data$id), 0.01)
  expect_gt(cor(fitted(fit), truth), 0.7)
  completed <- matrix(impute_censored(fit, 20)$.value, 400)
  hidden <- truth > 0.5
  expect_within(mean(completed[hidden, ]), mean(truth[hidden]), 0.15)
  expect_equal(nrow(curve_draws(fit, data.frame(id = 1:2, treated = 1:0), n = 5)), 10)

  skip_if_not_installed("mvtnorm")
  p <- coef(fit)
  covariance <- p[["sd_id"]]^2 + p[["sigma"]]^2 / (1 - p[["ar1"]]^2) * toeplitz(p[["ar1"]]^(0:39))
  of_subject <- function(own) {
    known <- !is.na(own$y)
    centred <- own$y[known] - p[[1]] - p[[2]] * own$treated[[1]]
    if (all(censoring(centred) == "none")) {
      return(normal_log_density(lower_bound(centred), covariance[known, known]))
    }
    dense_log_likelihood(centred, covariance[known, known])
  }
  expect_within(logLik(fit), sum(vapply(split(data, data$id), of_subject, 1)), 0.03)
})

test_that("subjects whose levels differ get a warning, even when a root absorbs them", {
  set.seed(5)
  advice <- "Add `\\(1 \\| id\\)`"
  expect_warning(censored_arma(y ~ treated, cohort(), t, id), advice, class = "limen_warning_data")
  far_apart <- transform(cohort(level_sd = 8), y = y + rnorm(360))
  expect_warning(censored_arma(y ~ 1, far_apart, t, id), advice)
  suppressWarnings(
    expect_warning(censored_arma(y ~ 1, far_apart, t, id, order = c(1, 1)), advice),
    classes = "limen_warning_boundary"
  )
  expect_no_warning(censored_arma(y ~ treated, cohort(level_sd = 0), t, id))
  expect_no_warning(censored_arma(y ~ factor(id), cohort(), t, id))
})

test_that("a trend's interval is as wide as the restricted likelihood makes it", {
  set.seed(6)
  data <- data.frame(t = 1:60, y = c(arima.sim(list(ar = 0.7), 60)))
  fit <- censored_arma(y ~ t, data, t)
  restricted <- nlme::gls(y ~ t, data, nlme::corAR1(), method = "REML")
  expect_within(tidy(fit)$std.error[1:2] / sqrt(diag(vcov(restricted))), 1, 0.02)
  expect_gt(diff(confint(fit, "t")[1, ]), diff(confint(restricted)["t", ]))
  independent <- update(fit, order = c(0, 0))
  expect_within(confint(independent)[1:2, ], confint(lm(y ~ t, data)), 1e-3)
})

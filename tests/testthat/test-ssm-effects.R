# Subjects with a level, a slope and a state each, who see the same few items.
subject_trials <- function(n_subjects = 8, n = 30, seed = 1) {
  withr::local_seed(seed)
  data <- simulate(state_space(0.6, state_sd = 0.4, sigma = 0.4), nsim = n_subjects, n = n)
  data$id <- data$sim
  data$arm <- as.double(data$id > n_subjects / 2)
  data$site <- (data$id - 1) %/% 2
  data$x <- rnorm(nrow(data))
  data$item <- sample(letters[1:6], nrow(data), replace = TRUE)
  data$y <- lower_bound(data$response) +
    rnorm(n_subjects, 1, 0.7)[data$id] +
    rnorm(n_subjects, 0.3, 0.3)[data$id] * data$x +
    rnorm(6, 0, 0.3)[match(data$item, letters)]
  data[c("id", "time", "arm", "site", "item", "x", "y")]
}

level_values <- c(intercept = 1, transition = 0.6, state_sd = 0.4, sigma = 0.4, sd_id = 0.7)

# The covariance of the signals under a level and a slope by `id`, and a level by `item`.
signal_covariance <- function(p, data) {
  p <- utils::modifyList(list(sd_id_x = 0, cor_id_x = 0, sd_item = 0), as.list(p))
  between <- p$cor_id_x * p$sd_id * p$sd_id_x
  own <- p$sd_id^2 + between * outer(data$x, data$x, "+") + p$sd_id_x^2 * outer(data$x, data$x)
  own <- own + response_covariance(p$transition, p$state_sd, 0, data$time)
  own * outer(data$id, data$id, "==") + p$sd_item^2 * outer(data$item, data$item, "==")
}

# The log-likelihood and the posterior weights of a level for one subject, on a fine grid of levels.
sum_over_levels <- function(data, model_at, sd, ...) {
  levels <- seq(-6, 6, by = 0.1) * sd
  runs <- lapply(levels, \(level) censored_smooth(data, model_at(level), ...))
  logs <- vapply(runs, logLik, 1) + dnorm(levels, 0, sd, log = TRUE) + log(0.1 * sd)
  total <- log_sum_exp(logs)
  list(log_likelihood = total, levels = levels, weights = exp(logs - total), runs = runs)
}

test_that("without censoring, crossed terms give the maximum of a dense normal likelihood", {
  data <- subject_trials(6, 20)[-c(5, 47), ]
  fit <- censored_ssm(y ~ x + (x | id) + (1 | item), data, time, id)
  expect_named(coef(fit)[-(1:5)], c("sd_id", "sd_id_x", "cor_id_x", "sd_item"))
  value <- function(p) {
    covariance <- signal_covariance(p, data) + diag(p[["sigma"]]^2, nrow(data))
    dense_log_density(data$y - p[[1]] - p[[2]] * data$x, covariance)
  }
  expect_within(logLik(fit), value(coef(fit)), 1e-8)
  expect_equal(glance(fit)$logLik_method, "exact")
  errors <- sqrt(diag(vcov(fit)))
  slopes <- apply(diag(1e-3 * errors), 2, \(h) value(coef(fit) + h) - value(coef(fit) - h)) / 2e-3
  expect_within(slopes, 0, 2e-3)
  expected <- sqrt(diag(solve(-optimHess(coef(fit), value, control = list(ndeps = 1e-3 * errors)))))
  expect_within(errors[-(1:2)], expected[-(1:2)], 0.01 * expected[-(1:2)])
})

test_that("without a state, the fit, the effects and the tests are those of a mixed model", {
  skip_if_not_installed("lme4")
  data <- subject_trials()
  still <- c(transition = 0, state_sd = 1e-4)
  for (formula in c(y ~ x + (x | id), y ~ x + (x || id) + (1 | item))) {
    fit <- censored_ssm(formula, data, time, id, fixed = still)
    peer <- lme4::lmer(formula, data, REML = FALSE)
    expect_within(logLik(fit), logLik(peer), 1e-4)
    expect_within(fixef(fit), fixef(peer), 1e-4)
    expect_within(as.matrix(ranef(fit)$id), as.matrix(ranef(peer)$id), 1e-3)
    expect_within(fitted(fit), fitted(peer), 1e-3)
  }
  nested <- suppressWarnings(censored_ssm(y ~ x + (1 | site / id), data, time, id, fixed = still))
  peer <- suppressMessages(lme4::lmer(y ~ x + (1 | site / id), data, REML = FALSE))
  expect_within(logLik(nested), logLik(peer), 1e-4)

  # In a balanced design, the test of an arm is the t test of the subjects' means.
  arm <- tidy(censored_ssm(y ~ arm + (1 | id), data, time, id, fixed = still))[2, ]
  means <- tapply(data$y, data$id, mean)
  expected <- t.test(means[1:4], means[5:8], var.equal = TRUE)
  expect_within(c(arm$std.error, arm$p.value), c(expected$stderr, expected$p.value), 1e-3)
  expect_within(arm$df, 6, 0.02)
})

test_that("the censored likelihood is the integral over the level, in every family", {
  data <- subject_trials(3, 15)
  data$correct <- data$x > 0
  values <- c(level_values, binary_intercept = 0.2, binary_state = -1, binary_response = 0.1)
  for (family in c("gaussian", "lognormal", "gamma")) {
    to_scale <- if (family == "gaussian") identity else exp
    # The last subject is wholly censored.
    data$z <- censored(to_scale(data$y + 5 * (data$id == 3)), right = to_scale(1.2))
    data$answer <- ifelse(censoring(data$z) == "none", data$correct, NA)
    fit <- censored_ssm(z ~ (1 | id), data, time, id, answer, family, values)
    model_at <- function(level) {
      binary <- c(intercept = 0.2, state = -1, response = 0.1)
      state_space(0.6, 0, 0.4, 1, 1 + level, 0.4, family, binary)
    }
    sums <- lapply(split(data, data$id), sum_over_levels, model_at, 0.7, "z", "answer")
    expect_within(logLik(fit), sum(vapply(sums, `[[`, 1, "log_likelihood")), 3e-3)
    expect_equal(glance(fit)$logLik_method, "quadrature")
    levels <- vapply(sums, \(x) sum(x$weights * x$levels), 1)
    expect_within(ranef(fit)$id[[1]], levels, 0.02 * attr(ranef(fit)$id, "sd")[[1]])
    states <- lapply(sums, \(x) vapply(x$runs, `[[`, double(15), ".fitted") %*% x$weights)
    predicted <- predict(fit, type = "state")
    expect_within(predicted$.fitted, unlist(states), 0.02 * predicted$.sd)
  }
})

test_that("the censored fit is at the maximum of that likelihood", {
  data <- subject_trials(6, 20)
  data$z <- censored(data$y, right = 1)
  fit <- censored_ssm(z ~ (1 | id), data, time, id, fixed = c(transition = 0.6))
  errors <- sqrt(diag(vcov(fit)))
  for (name in setdiff(names(errors), "transition")) {
    at <- function(step) {
      logLik(update(fit, fixed = replace(coef(fit), name, coef(fit)[name] + step * errors[name])))
    }
    expect_within((at(0.05) - at(-0.05)) / 0.1, 0, 0.03)
  }
})

test_that("the binary part may have levels of its own", {
  skip_if_not_installed("lme4")
  data <- subject_trials(12, 25)
  withr::local_seed(2)
  data$correct <- runif(300) < plogis(rnorm(12, 0.5, 1.2)[data$id] + 0.5 * data$x)
  apart <- c(binary_state = 0, binary_response = 0)
  fit <- censored_ssm(y ~ (1 | id), data, time, id, correct ~ x + (1 | id), fixed = apart)
  peer <- lme4::glmer(correct ~ x + (1 | id), data, binomial, nAGQ = 15)
  expected <- c(fixef(peer), attr(VarCorr(peer)$id, "stddev"))
  expect_within(coef(fit)[c("binary_(Intercept)", "binary_x", "binary_sd_id")], expected, 5e-3)
  alone <- censored_ssm(y ~ (1 | id), data, time, id)
  expect_within(logLik(fit), logLik(alone) + logLik(peer), 0.01)
  expect_named(ranef(fit)$id, c("(Intercept)", "binary_(Intercept)"))
  expect_lt(tidy(fit)$df[names(coef(fit)) == "binary_(Intercept)"], 20)
})

test_that("predictions, paths and residuals are those of normal conditioning", {
  data <- subject_trials(3, 12)
  values <- c(level_values, x = 0.3, sd_id_x = 0.3, cor_id_x = -0.4)
  fit <- censored_ssm(
    y ~ x + (x | id) + (1 | item),
    data,
    time,
    id,
    fixed = c(values, sd_item = 0.3)
  )
  new <- data.frame(id = c(1, 1, 1, 2, 9), time = c(4, 13, 15, 13, 2), x = c(2, 0, 1, -1, 1))
  new$item <- c("a", "b", "unseen", "b", "a")
  joint <- signal_covariance(coef(fit), rbind(new, data[names(new)]))
  weights <- joint[1:5, -(1:5)] %*% solve(joint[-(1:5), -(1:5)] + diag(0.16, 36))
  mean <- drop(1 + 0.3 * new$x + weights %*% (data$y - 1 - 0.3 * data$x))
  covariance <- joint[1:5, 1:5] - weights %*% joint[-(1:5), 1:5]
  sd <- sqrt(diag(covariance))
  expect_within(
    state_matrix(predict(fit, new)),
    c(mean, sd, qnorm(0.025, mean, sd), qnorm(0.975, mean, sd)),
    1e-4
  )
  chance <- predict(fit, new, type = "response", above = 2)$.probability
  expect_within(chance, pnorm(2, mean, sqrt(sd^2 + 0.16), lower.tail = FALSE), 1e-4)
  expect_equal(predict(fit, data[c(30, 2), ]), predict(fit)[c(30, 2), ], tolerance = 1e-6)

  withr::local_seed(1)
  paths <- matrix(curve_draws(fit, new, n = 4000)$.value, 5)
  expect_within(rowMeans(paths), mean, 4 * sd / sqrt(4000))
  expect_within(cov(t(paths)), covariance, 0.08 * outer(sd, sd))
  simulated <- as.matrix(simulate(fit, nsim = 4000))[c(1, 9, 13), ]
  expected <- signal_covariance(coef(fit), data[c(1, 9, 13), ]) + diag(0.16, 3)
  expect_within(cov(t(simulated)), expected, 0.08 * max(expected))

  own <- update(fit, . ~ x + (x | id), fixed = values)
  root <- chol(signal_covariance(values, data) + diag(0.16, 36))
  expected <- backsolve(root, data$y - 1 - 0.3 * data$x, transpose = TRUE)
  expect_within(residuals(own), expected, 1e-6)
  ends <- data$time == 12
  expect_equal(predict(own, states = "filtered")[ends, ], predict(own)[ends, ], tolerance = 1e-6)
})

test_that("a fit with effects filters other data, imputes, and forecasts its subjects", {
  data <- subject_trials()
  data$z <- replace(censored(data$y, right = 1.5), 7, NA)
  fit <- censored_ssm(z ~ arm + (1 | site / id), data, time, id, fixed = c(sd_site = 0.3))
  ahead <- predict(fit, n_ahead = 2)
  expect_equal(ahead$arm, rep(c(0, 1), each = 8))
  expect_equal(predict(fit, ahead[c("id", "time", "arm")])$.fitted, ahead$.fitted)
  expect_within(predict(fit, data.frame(arm = 1), type = "mean")$.fitted, sum(fixef(fit)), 1e-12)

  withr::local_seed(1)
  draws <- draw_completions(fit, 40)
  is_high <- censoring(data$z) %in% "right"
  expect_true(all(draws[is_high, ] > 1.5))
  expect_within(mean(draws[is_high, ]), mean(data$y[is_high]), 0.15)
  is_seen <- censoring(data$z) %in% "none"
  expect_equal(draws[is_seen, 1], data$y[is_seen])

  own <- update(fit, . ~ arm + (1 | id), fixed = NULL)
  renamed <- transform(data, id = id + 100)
  expect_equal(censored_smooth(renamed, own)$.fitted, predict(own, type = "state")$.fitted)
  expect_equal(attr(logLik(censored_filter(renamed, own)), "method"), "moment")
  expect_error(censored_filter(data, own, method = "exact"), "moment", class = "limen_error")
})

test_that("units, row order and threads change no fit with effects", {
  data <- subject_trials()
  data$z <- censored(data$y, right = 1.5)
  withr::local_options(limen.threads = 1)
  fit <- censored_ssm(z ~ x + (x | id), data, time, id)
  withr::local_options(limen.threads = 3)
  expect_identical(coef(update(fit)), coef(fit))
  moved <- update(fit, z * -1e6 ~ ., data = data[240:1, ])
  units <- c(-1e6, -1e6, 1, 1e6, 1e6, 1e6, 1e6, 1)
  expect_within(coef(moved) / units, coef(fit), 0.01 * sqrt(diag(vcov(fit))))
})

test_that("a fit warns when the subjects' levels differ, though a slow state hides them", {
  data <- subject_trials(12, 40)
  expect_warning(censored_ssm(y ~ x, data, time, id), "(1 | id)", fixed = TRUE)
  expect_message(censored_ssm(y ~ x + (1 | id), data), "one series")
  expect_no_warning(censored_ssm(y ~ x + factor(id), data, time, id))
  alike <- simulate(state_space(0.9, state_sd = 0.3, sigma = 0.4), nsim = 12, n = 40, seed = 1)
  expect_no_warning(censored_ssm(response ~ 1, alike, time, sim))
})

test_that("terms that cannot be fitted are refused by name", {
  refuses <- \(code, pattern) expect_error(code, pattern, class = "limen_error")
  data <- transform(subject_trials(), row = 1:240, all = "one")
  refuses(censored_ssm(y ~ us(time | id), data, time, id), "censored_lmm")
  refuses(censored_ssm(y ~ (1 | row), data, time, id), "for each row")
  refuses(censored_ssm(y ~ (1 | all), data, time, id), "one level")
  refuses(censored_ssm(y ~ (x | id), data, time, id, fixed = c(cor_id_x = 1)), "cor_id_x")
  wide <- data.frame(y = sin(1:6400), id = 1:2, item = rep(1:3200, each = 2))
  refuses(censored_ssm(y ~ (1 | item), wide, subject = id), "3000")
})

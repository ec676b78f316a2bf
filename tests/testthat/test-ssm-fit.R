# Reaction times and answers, each with an effect of condition.
condition_trials <- function(family = "lognormal", nsim = 10, n = 100, seed = 1) {
  withr::local_seed(seed)
  model <- state_space(0.9, state_sd = 0.1, intercept = -0.2, sigma = 0.15, family = family)
  data <- simulate(model, nsim = nsim, n = n)
  data$condition <- factor(sample(c("easy", "hard"), nrow(data), replace = TRUE))
  rt <- lower_bound(data$response) * exp(0.2 * (data$condition == "hard"))
  odds <- -1 - 0.8 * (data$condition == "hard") - 4 * data$state + 3 * rt
  data$rt <- censored(rt, right = 1.1)
  data$correct <- ifelse(rt < 1.1, runif(nrow(data)) < plogis(odds), NA)
  data
}

fit_conditions <- function(data, family = "lognormal", ...) {
  censored_ssm(rt ~ condition, data, "time", "sim", correct ~ condition, family, ...)
}

small_series <- function(n = 60, ...) {
  simulate(state_space(0.8, state_sd = 0.6, intercept = 1, sigma = 0.5), n = n, seed = 1, ...)
}

small_values <- c(intercept = 1, transition = 0.8, state_sd = 0.6, sigma = 0.5)

test_that("without censoring the fit is that of a dense normal likelihood", {
  data <- small_series(150)[-c(10, 50:55), ]
  data$x <- cos(data$time)
  y <- lower_bound(data$response)
  loss <- function(p) {
    covariance <- response_covariance(p[[3]], p[[4]], p[[5]], data$time)
    -dense_log_density(y - p[[1]] - p[[2]] * data$x, covariance)
  }
  best <- optim(
    c(1, 0, 0.8, 0.6, 0.5),
    loss,
    method = "L-BFGS-B",
    lower = c(-5, -5, 0, 0.1, 0.1),
    upper = c(5, 5, 0.99, 2, 2),
    hessian = TRUE,
    control = list(factr = 1e3)
  )
  fit <- censored_ssm(response ~ x, data, time = time)
  expect_named(coef(fit), c("(Intercept)", "x", "transition", "state_sd", "sigma"))
  expect_within(coef(fit), best$par, 2e-4)
  expect_within(logLik(fit), -best$value, 1e-5)
  expected <- solve(best$hessian)
  expect_within(vcov(fit), expected, 2e-3 * sqrt(outer(diag(expected), diag(expected))))
})

test_that("the mean's degrees of freedom are Satterthwaite's", {
  data <- small_series(150)
  data$x <- cos(data$time / 3)
  fit <- censored_ssm(response ~ x, data, time = time)
  design <- cbind(1, data$x)
  log_variances <- function(p) {
    covariance <- response_covariance(p[[1]], p[[2]], p[[3]], data$time)
    log(diag(solve(crossprod(design, solve(covariance, design)))))
  }
  dynamics <- coef(fit)[3:5]
  slopes <- apply(diag(1e-5, 3), 2, function(step) {
    (log_variances(dynamics + step) - log_variances(dynamics - step)) / 2e-5
  })
  expected <- 2 / diag(slopes %*% vcov(fit)[3:5, 3:5] %*% t(slopes))
  table <- tidy(fit)
  expect_equal(table$df, c(expected, Inf, Inf, Inf), tolerance = 0.02)
  half_width <- qt(0.975, table$df) * table$std.error
  expect_equal(table$conf.high[1:2], (table$estimate + half_width)[1:2])
  expect_equal(table$p.value[1:2], 2 * pt(-abs(table$statistic), table$df)[1:2])

  # Without a state, this is a regression, whose variance has as many degrees of freedom as rows.
  plain <- update(fit, fixed = c(transition = 0, state_sd = 1e-3))
  expect_equal(tidy(plain)$df[1:2], c(150, 150), tolerance = 1e-3)
  expect_equal(tidy(update(fit, fixed = dynamics))$df, rep(Inf, 5))
})

test_that("the parameters of both parts are recovered", {
  truth <- c(
    `(Intercept)` = -0.2,
    conditionhard = 0.2,
    transition = 0.9,
    state_sd = 0.1,
    sigma = 0.15,
    `binary_(Intercept)` = -1,
    binary_conditionhard = -0.8,
    binary_state = -4,
    binary_response = 3
  )
  for (family in c("lognormal", "gamma")) {
    fit <- fit_conditions(condition_trials(family, nsim = if (family == "gamma") 6 else 30), family)
    expect_named(coef(fit), names(truth))
    expect_within(coef(fit), truth, 3.5 * sqrt(diag(vcov(fit))))
    expect_true(glance(fit)$converged)
  }
})

test_that("with everything fixed, the fit is the filter", {
  fixed <- c(
    intercept = -0.1,
    transition = 0.95,
    state_sd = 0.078,
    sigma = 0.141,
    binary_intercept = -3.5 - 8.5 * 0.5,
    binary_state = -8.5,
    binary_response = 10
  )
  fit <- censored_ssm(rt ~ 1, eight_trials(), binary = correct, family = "lognormal", fixed = fixed)
  expect_within(logLik(fit), -5.067912, 1e-6)
  expect_equal(attr(logLik(fit), "df"), 0)
  smoothed <- censored_smooth(eight_trials(), paper_model(), rt, correct)
  expect_within(predict(fit, type = "state")$.lower + 0.5, smoothed$.lower, 1e-6)
  expect_within(predict(fit)$.upper, exp(smoothed$.upper - 0.6), 1e-6)
  expect_within(predict(fit, type = "state", states = "filtered")$.fitted[[1]] + 0.5, 0.17873, 1e-5)
})

test_that("holding a parameter at its estimate leaves the others", {
  data <- condition_trials(nsim = 4)
  fit <- fit_conditions(data)
  held <- update(fit, fixed = coef(fit)[c("conditionhard", "transition", "binary_response")])
  expect_within(coef(held), coef(fit), 0.005 * sqrt(diag(vcov(fit))))
  expect_equal(unname(vcov(held)["transition", ]), double(9))
  expect_equal(AIC(fit) - AIC(held), 6, tolerance = 1e-5)

  # The fit applies to data as a model does.
  applied <- censored_smooth(data[400:1, ], fit)
  expect_within(logLik(applied), logLik(fit), 1e-5)
  expect_equal(rev(applied$.fitted), predict(fit, type = "state")$.fitted)
  expect_error(censored_smooth(data, fit, rt), "response", class = "limen_error_input")
})

test_that("heavy censoring does not make an alternating state pass for a slow one", {
  model <- state_space(-0.85, state_sd = 0.15, sigma = 0.3)
  for (seed in 1:3) {
    data <- simulate(model, n = 200, left = 0.35, seed = seed)
    at_truth <- logLik(censored_filter(data, model, response))
    expect_gt(logLik(censored_ssm(response ~ 1, data)), at_truth)
  }
})

test_that("a random walk is fitted from a given start", {
  data <- data.frame(flow = c(Nile))
  fit <- censored_ssm(flow ~ 0, data, fixed = c(transition = 1), initial = c(mean = 1120, sd = 1e4))
  # The local level model of Durbin and Koopman, which stats::StructTS() fits too.
  expected <- sqrt(StructTS(Nile, "level")$coef)
  expect_within(coef(fit)[c("state_sd", "sigma")], expected, 0.002 * expected)
  expect_error(censored_ssm(flow ~ 0, data, fixed = c(transition = 1)), "initial")
})

test_that("units, mirroring, row order and threads change no fit", {
  data <- small_series(nsim = 3, left = 0.5)
  withr::local_seed(1)
  shuffle <- sample(nrow(data))
  before <- .Random.seed
  fit <- withr::with_options(list(limen.threads = 1), censored_ssm(response ~ 1, data, time, sim))
  residuals <- residuals(fit)
  expect_identical(before, .Random.seed)
  withr::local_options(limen.threads = 3)
  expect_identical(coef(update(fit)), coef(fit))
  shuffled <- update(fit, data = data[shuffle, ])
  expect_within(coef(shuffled), coef(fit), 1e-7)
  expect_within(residuals(shuffled), residuals[shuffle], 1e-6)
  for (scale in c(1e-8, -1, 1e8)) {
    scaled <- censored_ssm(response * scale ~ 1, data, time, sim)
    units <- c(scale, 1, abs(scale), abs(scale))
    expect_within(coef(scaled) / units, coef(fit), 1e-6)
    expect_within(vcov(scaled) / outer(units, units), vcov(fit), 1e-6)
  }
})

test_that("predictions are those of normal conditioning, in gaps and ahead", {
  data <- small_series(20)[-(8:9), ]
  data$x <- data$time %% 3
  data$id <- "a"
  fit <- censored_ssm(response ~ x, data, time, id, fixed = c(small_values, x = 0.3))
  new <- data.frame(time = c(23, 8, 5, 5, -1, 4), x = 1:6, id = c(rep("a", 5), "new"))
  joint <- response_covariance(0.8, 0.6, 0, c(new$time[1:5], 1e4, data$time))
  weights <- joint[1:6, -(1:6)] %*% solve(joint[-(1:6), -(1:6)] + diag(0.25, 18))
  mean <- 1 + 0.3 * new$x + weights %*% (lower_bound(data$response) - 1 - 0.3 * data$x)
  variance <- diag(joint[1:6, 1:6] - weights %*% joint[-(1:6), 1:6])
  expect_within(state_matrix(predict(fit, new))[, 1:2], c(mean, sqrt(variance)), 1e-6)
  response <- predict(fit, new, type = "response", level = 0.8)
  expect_within(response$.lower, qnorm(0.1, mean, sqrt(variance + 0.25)), 1e-6)
  expect_within(response$.upper, qnorm(0.9, mean, sqrt(variance + 0.25)), 1e-6)

  ahead <- predict(fit, n_ahead = 3, type = "state")
  expect_equal(ahead$time, 21:23)
  expect_within(ahead$.fitted[[3]], mean[[1]] - 1.3, 1e-6)
  expect_equal(nrow(predict(fit, new[0, ])), 0)
  expect_error(predict(fit, n_ahead = 1), "x", class = "limen_error_data")
  expect_error(predict(fit, transform(new, time = time + 0.5)), "off", class = "limen_error_data")
})

test_that("predicted responses of the log families match simulation", {
  withr::local_seed(1)
  data <- data.frame(y = censored(c(2, 3, 3), right = 3))
  for (family in c("lognormal", "gamma")) {
    fit <- censored_ssm(y ~ 1, data, family = family, fixed = small_values * c(1, 1, 0.3, 1))
    draws <- unlist(simulate(fit, nsim = 3e4))
    far <- predict(fit, n_ahead = 80, type = "response")[80, ]
    expected <- c(mean(draws), sd(draws), quantile(draws, c(0.025, 0.975)))
    expect_within(state_matrix(far), expected, 0.025 * expected)
  }
})

test_that("residuals are standardised innovations, and normal under censoring", {
  data <- small_series()
  data$y <- replace(lower_bound(data$response), c(5, 30), c(NA, 40))
  fit <- censored_ssm(y ~ 1, data, fixed = small_values)
  centred <- state_space(0.8, state_sd = 0.6, sigma = 0.5)
  expected <- KalmanRun(data$y - 1, kalman_form(centred))$resid
  expect_within(residuals(fit)[-5], expected[-5], 1e-5)
  expect_identical(augment(fit)$.resid[[5]], NA_real_)

  model <- state_space(0.8, state_sd = 0.6, intercept = 1, sigma = 0.5, family = "gamma")
  data <- simulate(model, n = 3000, left = 1.5, right = 5, seed = 1)
  residuals <- residuals(censored_ssm(response ~ 1, data, family = "gamma", fixed = small_values))
  expect_gt(ks.test(residuals, "pnorm")$p.value, 0.001)
  expect_within(cor(residuals[-1], residuals[-3000]), 0, 0.06)
})

test_that("completions have the joint distribution given the data", {
  data <- data.frame(y = censored_between(c(1.2, 1.5, NA, 1.5, 0.4), c(1.2, NA, NA, 2.5, 0.4)))
  fit <- censored_ssm(y ~ 1, data, fixed = small_values)
  withr::local_seed(1)
  draws <- draw_completions(fit, 1000)
  expect_true(all(draws[c(1, 5), ] == c(1.2, 0.4)))
  expect_true(all(draws[c(2, 4), ] > 1.5 & draws[4, 1] < 2.5))

  # By rejection from the normal distribution given the two known responses.
  joint <- response_covariance(0.8, 0.6, 0.5, 1:5)
  weights <- joint[2:4, c(1, 5)] %*% solve(joint[c(1, 5), c(1, 5)])
  root <- chol(joint[2:4, 2:4] - weights %*% joint[c(1, 5), 2:4])
  sample <- drop(1 + weights %*% c(0.2, -0.6)) + crossprod(root, matrix(rnorm(9e5), 3))
  sample <- sample[, sample[1, ] > 1.5 & sample[3, ] > 1.5 & sample[3, ] < 2.5]
  expect_within(rowMeans(draws[2:4, ]), rowMeans(sample), 4 * apply(sample, 1, sd) / sqrt(1000))
  expect_within(cor(t(draws[2:4, ])), cor(t(sample)), 0.11)
})

test_that("completions and simulations vary as the fit implies", {
  data <- small_series(nsim = 2, right = 2)[120:1, ]
  fit <- censored_ssm(response ~ 1, data, time, sim)
  withr::local_seed(1)
  parameters <- parameter_draws(fit, 2000)
  errors <- sqrt(diag(vcov(fit)))
  expect_within(apply(parameters, 2, sd), errors, 0.15 * errors)
  draws <- draw_completions(fit, 3)
  # A draw that had to be moved into its bounds would lie on one.
  is_hidden <- censoring(data$response) == "right"
  expect_true(any(is_hidden) && all(draws[is_hidden, ] > 2))

  simulated <- as.matrix(simulate(fit, nsim = 3000))
  expected <- do.call(response_covariance, c(as.list(coef(fit)[-1]), list(time = c(2, 1, 1e4))))
  expect_within(cov(t(simulated[59:61, ])), expected, 0.1 * expected[[1]])
})

test_that("a fit prints, plots and survives saving", {
  data <- condition_trials(nsim = 2)
  data$rt[3] <- data$condition[3] <- data$correct[3] <- NA
  fit <- local({
    ballast <- runif(1e6)
    censored_ssm(rt ~ condition, data, time, sim, correct ~ 1, "lognormal")
  })
  expect_output(print(summary(fit)), "lognormal.*Binary.*2 \\(sim\\).*binary_response")
  expect_lt(length(serialize(fit, NULL)), 1e5)
  expect_identical(augment(unserialize(serialize(fit, NULL))), augment(fit))
  expect_equal(which(is.na(fitted(fit))), 3)
  plot <- autoplot(fit, type = "state", subjects = 2)
  expect_equal(ggplot2::layer_data(plot, 2)$y, predict(fit, type = "state")$.fitted[101:200])
  expect_no_warning(ggplot2::ggplot_build(autoplot(fit)))
})

test_that("data that cannot determine the parameters get an error or a warning", {
  refuses <- \(code, pattern) expect_error(code, pattern, class = "limen_error")
  data <- condition_trials(nsim = 1)
  refuses(censored_ssm(censored(time, left = 200) ~ 1, data), "censored on one side")
  refuses(censored_ssm(0 * time + 3 ~ 1, data), "does not vary")
  refuses(censored_ssm(rt ~ 1, data[1:3, ]), "3 responses")
  refuses(censored_ssm(rt ~ 1, data, binary = (correct | !correct) ~ 1), "the same in every")
  refuses(censored_ssm(rt ~ 1, data, binary = ~condition), "outcome")
  refuses(censored_ssm(rt ~ 1, data, binary = correct ~ state), "binary_state")
  refuses(censored_ssm(rt ~ 1, data, fixed = c(drift = 0)), "drift")
  refuses(censored_ssm(rt ~ 1, data, fixed = c(sigma = 0)), "positive")

  # A sine wave is smoother than any noise allows.
  expect_warning(
    fit <- censored_ssm(sin(time / 5) ~ 1, data),
    "sigma",
    class = "limen_warning_boundary"
  )
  expect_equal(is.na(diag(vcov(fit))), names(coef(fit)) == "sigma", ignore_attr = TRUE)
  expect_warning(
    censored_ssm(rt ~ 1, data, fixed = c(transition = 0)),
    "state_sd.*sigma",
    class = "limen_warning_boundary"
  )
})

test_that("a separated outcome leaves only its own coefficient without a standard error", {
  data <- condition_trials(nsim = 2)
  data$is_late <- data$time > 50
  data$correct[data$is_late & !is.na(data$correct)] <- TRUE
  expect_warning(
    fit <- censored_ssm(rt ~ 1, data, time, sim, correct ~ is_late, "lognormal"),
    "binary_is_lateTRUE",
    class = "limen_warning_boundary"
  )
  expect_equal(names(which(is.na(diag(vcov(fit))))), "binary_is_lateTRUE")
})

test_that("a contrast has the degrees of freedom that it has as a coefficient", {
  skip_if_not_installed("emmeans")
  data <- condition_trials(nsim = 2)
  data$half <- factor(data$time %% 2)
  fit <- \(formula) censored_ssm(formula, data, time, sim, family = "lognormal")
  means <- summary(emmeans::emmeans(fit(rt ~ half), ~half))
  difference <- summary(pairs(emmeans::emmeans(fit(rt ~ 0 + half), ~half)))
  expect_equal(means$df, tidy(fit(rt ~ 0 + half), method = "wald")$df[1:2], tolerance = 0.01)
  expect_equal(difference$df, tidy(fit(rt ~ half), method = "wald")$df[[2]], tolerance = 0.01)
  expect_gt(difference$df, 2 * means$df[[1]])
})

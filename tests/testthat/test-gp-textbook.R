# With nothing censored, every engine must give the textbook formulas.

test_that("single curves match for every kernel", {
  set.seed(1)
  data <- simulate_curve()
  data$t[[2]] <- data$t[[1]]
  new <- data.frame(t = c(-2, 3.3, data$t[[9]], 25))
  cases <- list(
    list(kernel_se(), curve_parameters, squared_exponential(0.9, 1.2), 1e-4),
    list(kernel_matern(1 / 2), curve_parameters, matern(0.5, 0.9, 1.2), 1e-8),
    list(kernel_matern(3 / 2), curve_parameters, matern(1.5, 0.9, 1.2), 1e-8),
    list(kernel_matern(5 / 2), curve_parameters, matern(2.5, 0.9, 1.2), 1e-8),
    list(kernel_periodic(6), curve_parameters, periodic(6, 0.9, 1.2), 1e-5),
    list(
      kernel_periodic(6) * kernel_matern(3 / 2) + kernel_matern(1 / 2),
      c(
        magnitude_1 = 0.8,
        magnitude_2 = 0.4,
        lengthscale_1 = 1,
        lengthscale_2 = 9,
        lengthscale_3 = 2,
        sigma = 0.3
      ),
      function(d) periodic(6, 0.8, 1)(d) * matern(1.5, 1, 9)(d) + matern(0.5, 0.4, 2)(d),
      1e-5
    )
  )
  for (case in cases) {
    between <- function(a, b) case[[3]](outer(a$t, b$t, "-"))
    covariance <- between(data, data) + diag(0.09, nrow(data))
    expected <- textbook_posterior(data$y, covariance, between(data, new), between(new, new))
    for (engine in c("dense", "markov")) {
      margin <- if (engine == "dense") 1e-8 else case[[4]]
      fit <- censored_gp(y ~ 0, data, t, kernel = case[[1]], fixed = case[[2]], engine = engine)
      predicted <- predict(fit, new, level = 0.9)
      expect_within(logLik(fit), normal_log_density(data$y, covariance), margin)
      expect_within(predicted$.fitted, expected$mean, margin)
      expect_within(predicted$.sd, expected$sd, margin)
      expect_within(predicted$.upper, qnorm(0.95, expected$mean, expected$sd), margin)
      expect_within(predict(fit, new, "response")$.sd, sqrt(expected$sd^2 + 0.09), margin)
    }
  }
})

test_that("multi-level curves match, with the mean's uncertainty in the bands", {
  set.seed(2)
  data <- simulate_trial()
  new <- data.frame(t = c(0, 7.77, 7.77, 30), id = c(1, 1, 5, 12), x = c(0, 1, 2, -3))
  curves <- list(squared_exponential(0.9, 3), squared_exponential(0.6, 5))
  for (deviations in c("sum_to_zero", "independent")) {
    share <- if (deviations == "sum_to_zero") -1 / 11 else 0
    between <- function(a, b, mean = curves[[1]]) {
      multilevel_covariance(a, b, mean, curves[[2]], share)
    }
    covariance <- between(data, data) + diag(0.25^2, nrow(data))
    posterior <- function(targets, mean = curves[[1]], weight = 1) {
      textbook_posterior(
        data$y,
        covariance,
        between(data, targets, mean),
        between(targets, targets, mean),
        cbind(1, data$x),
        weight * cbind(1, targets$x)
      )
    }
    expected <- list(
      subject = posterior(new),
      mean = posterior(transform(new, id = NA)),
      deviation = posterior(new, function(d) 0, weight = 0)
    )
    for (engine in c("dense", "multilevel")) {
      fit <- smooth_gp(
        y ~ x,
        data,
        t,
        id,
        deviations = deviations,
        fixed = trial_parameters,
        engine = engine
      )
      mean <- drop(cbind(1, data$x) %*% coef(fit)[1:2])
      expect_within(logLik(fit), normal_log_density(data$y - mean, covariance), 1e-8)
      for (type in names(expected)) {
        predicted <- predict(fit, new, type)
        expect_within(predicted$.fitted, expected[[type]]$mean, 1e-8)
        expect_within(predicted$.sd, expected[[type]]$sd, 1e-8)
        draws <- matrix(curve_draws(fit, new, 4000, type)$.value, 4)
        sds <- expected[[type]]$sd
        expect_within(rowMeans(draws), expected[[type]]$mean, 0.07 * sds)
        expect_within(cov(t(draws)), expected[[type]]$covariance, 0.09 * outer(sds, sds))
      }
    }
  }
})

test_that("groups have independent mean curves, and new subjects their prior", {
  set.seed(3)
  data <- simulate_trial(effect = 1)
  fit <- smooth_gp(y ~ 0, data, t, id, arm, fixed = trial_parameters)
  alone <- lapply(split(data, data$arm), function(part) {
    smooth_gp(y ~ 0, part, t, id, deviations = "independent", fixed = trial_parameters)
  })
  new <- data.frame(t = c(2, 11))
  expect_within(logLik(fit), logLik(alone$a) + logLik(alone$b), 1e-8)
  both <- predict(fit, new)
  expect_equal(both$arm, c("a", "a", "b", "b"))
  expect_within(both$.fitted, c(predict(alone$a, new)$.fitted, predict(alone$b, new)$.fitted), 1e-8)
  stranger <- predict(fit, data.frame(t = c(2, 11), id = 99, arm = "a"))
  expect_within(stranger$.sd^2, both$.sd[1:2]^2 + 0.6^2, 1e-8)
})

test_that("the maximum and its standard errors match optim()", {
  set.seed(4)
  data <- simulate_curve()
  deviance <- function(p) {
    covariance <- matern(2.5, p[[3]], p[[4]])(outer(data$t, data$t, "-")) + diag(p[[5]]^2, 60)
    -normal_log_density(data$y - p[[1]] - p[[2]] * data$x, covariance)
  }
  best <- optim(
    c(0, 0, 1, 1, 0.3),
    deviance,
    method = "L-BFGS-B",
    lower = c(-5, -5, 0.1, 0.1, 0.1),
    hessian = TRUE,
    control = list(factr = 10)
  )
  fit <- censored_gp(y ~ x, data, t, kernel = kernel_matern(5 / 2))
  expect_within(coef(fit), best$par, 1e-3)
  expect_within(logLik(fit), -best$value, 1e-7)
  expect_within(sqrt(diag(vcov(fit)) / diag(solve(best$hessian))), 1, 0.005)
})

test_that("residuals are leave-one-out errors, and simulate() adds noise to the curve", {
  set.seed(5)
  data <- simulate_curve(20)
  covariance <- squared_exponential(0.9, 1.2)(outer(data$t, data$t, "-")) + diag(0.09, 20)
  fit <- smooth_gp(y ~ 1, data, t, fixed = c("(Intercept)" = 2, curve_parameters))
  precision <- solve(covariance)
  expect_within(residuals(fit), precision %*% (data$y - 2) / sqrt(diag(precision)), 1e-8)
  draws <- as.matrix(simulate(fit, 4000, seed = 1))
  expect_within(rowMeans(draws), fitted(fit), 0.02)
  expect_within(cov(t(draws)), diag(0.09, 20), 0.01)
})

test_that("the posterior matches quadrature over the parameters", {
  skip_if_not_installed("mvtnorm")
  set.seed(1)
  data <- simulate_curve(14)
  data$y <- censored(data$y + 1, right = sort(data$y + 1)[[12]])
  distances <- outer(data$t, data$t, "-")
  exact <- censoring(data$y) == "none"
  values <- lower_bound(data$y)

  # The intercept's N(0, 2^2) prior adds 4 to every covariance. TVPACK is deterministic.
  posterior_at <- function(magnitude, sigma) {
    covariance <- squared_exponential(magnitude, 1.5)(distances) + diag(sigma^2, 14) + 4
    given <- textbook_posterior(
      values[exact],
      covariance[exact, exact],
      covariance[exact, !exact],
      covariance[!exact, !exact]
    )
    mass <- mvtnorm::pmvnorm(
      upper = given$mean - values[!exact],
      sigma = (given$covariance + t(given$covariance)) / 2,
      algorithm = mvtnorm::TVPACK()
    )
    exp(normal_log_density(values[exact], covariance[exact, exact])) *
      mass *
      dnorm(magnitude, 0, 1.5) *
      magnitude *
      dnorm(log(sigma), -1, 0.6)
  }
  grid <- expand.grid(magnitude = exp(seq(-4, 2, by = 0.12)), sigma = exp(seq(-3.5, 1, by = 0.12)))
  weights <- proportions(mapply(posterior_at, grid$magnitude, grid$sigma))

  priors <- list(
    "(Intercept)" = prior_normal(0, 2),
    magnitude = prior_normal(0, 1.5),
    sigma = prior_lognormal(-1, 0.6)
  )
  fit <- smooth_gp(
    y ~ 1,
    data,
    t,
    fixed = c(lengthscale = 1.5),
    inference = "bayes",
    priors = priors,
    draws = 3000
  )
  for (name in c("magnitude", "sigma")) {
    logs <- log(fit$posterior$draws[, name])
    centre <- sum(weights * log(grid[[name]]))
    spread <- sqrt(sum(weights * (log(grid[[name]]) - centre)^2))
    expect_within(c(mean(logs), sd(logs)), c(centre, spread), 0.05 * spread)
  }
  expect_output(print(fit), "sigma ~ lognormal(-1, 0.6)", fixed = TRUE)
})

test_that("with firm priors, the curves are those of the fixed-parameter fit", {
  set.seed(2)
  data <- simulate_trial(8)
  data$y <- censor_every_way(data$y)
  priors <- lapply(log(trial_parameters), prior_lognormal, sdlog = 0.005)
  priors[["(Intercept)"]] <- prior_normal(0, 100)
  bayes <- smooth_gp(y ~ 1, data, t, id, inference = "bayes", priors = priors, draws = 500)
  plug_in <- smooth_gp(y ~ 1, data, t, id, fixed = trial_parameters)
  expected <- predict(plug_in)
  predicted <- predict(bayes)
  expect_within(predicted$.fitted, expected$.fitted, 0.12 * expected$.sd)
  expect_within(predicted$.lower, expected$.lower, 0.25 * expected$.sd)
  expect_within(tidy(bayes)$std.error[[1]] / tidy(plug_in)$std.error[[1]], 1, 0.06)
})

test_that("diagnostics match the posterior package, and every method works", {
  skip_if_not_installed("posterior")
  set.seed(3)
  data <- simulate_trial(8, effect = 1)
  data$y <- censored(replace(data$y, 4, NA), left = -0.4)
  fit <- smooth_gp(y ~ 1, data, t, id, arm, inference = "bayes", draws = 2500)
  theirs <- posterior::summarise_draws(posterior::as_draws_df(fit))
  ours <- tidy(fit)
  expect_within(ours$estimate, theirs$median, 1e-12)
  expect_within(ours$rhat, theirs$rhat, 1e-8)
  expect_within(ours$ess_bulk / theirs$ess_bulk, 1, 0.02)
  expect_within(ours$ess_tail / theirs$ess_tail, 1, 0.02)

  expect_identical(predict(fit), predict(fit))
  expect_gt(compare_curves(fit, stat = "mean", n = 200)$.p_positive, 0.9)
  completed <- limen:::draw_completions(fit, 200)
  is_left <- censoring(data$y) %in% "left"
  expect_true(all(completed[is_left, ] < -0.4) && !anyNA(completed))
  expect_gt(cor(rowMeans(completed[is_left, ]), predict(fit)$.fitted[is_left]), 0.9)
  expect_equal(sum(is.na(augment(fit)$.resid)), 1)
  expect_equal(dim(simulate(fit, 2)), c(64, 2))
})

test_that("short chains warn, and bad priors are refused", {
  set.seed(4)
  data <- simulate_curve(30)
  bayes <- function(...) censored_gp(y ~ 1, data, t, inference = "bayes", ...)
  expect_warning(bayes(chains = 2, draws = 20), class = "limen_warning_convergence")
  expect_error(bayes(priors = list(rho = prior_normal(0, 1))), "rho", class = "limen_error")
  expect_error(bayes(priors = list("(Intercept)" = prior_lognormal(0, 1))), class = "limen_error")
  expect_error(bayes(priors = prior_normal(0, 1)), "named list", class = "limen_error")
  expect_error(censored_gp(y ~ 1, data, t, priors = list()), "bayes", class = "limen_error")
})

test_that("the eight-trial example is met", {
  # From a fine fixed grid in plain R.
  filtered <- censored_filter(eight_trials(), paper_model(), rt, correct)
  smoothed <- censored_smooth(eight_trials(), paper_model(), rt, correct)
  expect_within(
    filtered$.fitted,
    c(.17873, .21153, .37036, .46571, .53619, .58918, .51023, .40814),
    1e-5
  )
  expect_within(
    filtered$.sd,
    c(.11291, .09259, .08664, .09471, .10176, .10817, .08878, .08403),
    1e-5
  )
  expect_within(
    smoothed$.fitted,
    c(.27373, .33340, .43510, .49398, .51492, .50196, .45260, .40814),
    1e-5
  )
  expect_within(
    smoothed$.sd,
    c(.08271, .07384, .07340, .07930, .08137, .08062, .07699, .08403),
    1e-5
  )
  expect_within(c(logLik(filtered), logLik(smoothed)), -5.067912, 1e-6)
  expect_within(logLik(censored_filter(eight_trials(), paper_model(), rt)), -1.494647, 1e-6)
})

test_that("every family and kind of censoring matches a fixed grid", {
  response <- censored_between(
    c(0.7, 1.1, NA, 0.8, NA, 0.9, 1.2, 1.2, 0.6, 0.75),
    c(0.7, NA, 0.6, 0.95, NA, 0.9, NA, NA, 0.6, 0.75 + 1e-7)
  )
  binary <- c(1, NA, NA, NA, NA, 0, NA, NA, NA, NA)
  x <- seq(-2, 3, by = 0.025)
  for (family in c("gaussian", "lognormal", "gamma")) {
    expect_matches_grid(paper_model(family = family), response, x, binary)
  }
  expect_matches_grid(paper_model(transition = -0.8, loading = -2), response, x, binary)
  expect_matches_grid(paper_model(transition = 0, loading = 0), response, x, binary)
  wide <- paper_model(family = "gamma", sigma = 1.5, state_sd = 0.6, binary = c(state = 1))
  expect_matches_grid(wide, response, seq(-14, 16, by = 0.15), binary)
})

test_that("the grid stays exact through outliers and distant limits", {
  x <- seq(-7, 9, by = 0.05)
  model <- paper_model(family = "gaussian", intercept = 0)
  calm <- c(0.5, 0.6, 0.4, 0.7, 0.7, 0.5)
  # A limit 40 predictive standard deviations away; then an outlier against a run of limits.
  expect_matches_grid(model, censored(c(calm, 7.8, calm), is_right = 1:13 == 7), x)
  expect_matches_grid(model, censored(c(calm, -9.1, calm), is_right = 1:13 %in% 4:6), x)
  binary <- c(1, 0, 1, 1, 0, 0, 1, 0, 1, 0, 0, 1, 1)
  expect_matches_grid(model, censored(c(calm, 9, calm)), x, binary)
  gamma <- paper_model(family = "gamma", intercept = -1)
  response <- censored(c(calm, 500, 1e-9, 0.5), is_left = 1:9 == 8)
  expect_matches_grid(gamma, response, x / 1.1, margin = 1e-4)
})

test_that("a slow drift beyond the old windows is followed exactly", {
  model <- state_space(1, state_sd = 0.02, sigma = 1, initial = c(mean = 0, sd = 0.3))
  withr::local_seed(1)
  y <- c(rnorm(150), rnorm(150, 4), 1e6, rnorm(40))
  data <- data.frame(y = y)
  expected <- KalmanRun(y, kalman_form(model))
  expect_within(censored_filter(data, model, y)$.fitted, expected$states, 1e-5)
  expected <- KalmanSmooth(y, kalman_form(model))
  smoothed <- censored_smooth(data, model, y)
  expect_within(smoothed$.fitted, expected$smooth, 1e-5)
  expect_within(smoothed$.sd, sqrt(expected$var), 1e-5)
})

test_that("the bounds are those of highest density, and the density is the filter's", {
  model <- state_space(0.98, state_sd = 0.2, sigma = 0.1)
  data <- data.frame(y = censored(c(0.2, rep(0.5, 8)), right = 0.5), trial = 11:19)
  x <- seq(-1, 6, by = 0.02)
  mass <- reference_grid(model, data$y, x)$filtered$mass[, 9]
  log_density <- splinefun(x, log(mass / 0.02))
  for (level in c(0.1, 0.8, 0.95, 0.999)) {
    last <- censored_filter(data, model, y, level = level)[9, ]
    inside <- integrate(\(x) exp(log_density(x)), last$.lower, last$.upper, rel.tol = 1e-9)
    expect_within(inside$value, level, 1e-5)
    expect_within(log_density(last$.lower), log_density(last$.upper), 2e-3)
  }
  expect_gt(last$.upper - last$.fitted, 1.5 * (last$.fitted - last$.lower))

  points <- state_density(censored_filter(data[9:1, ], model, y, time = trial), rows = 1)
  expect_named(points, c(".row", "trial", ".state", ".density"))
  expect_equal(unique(points$trial), 19)
  expect_within(points$.density, exp(log_density(points$.state)), 1e-4)
})

test_that("a limit with almost no noise is a sharp edge", {
  model <- state_space(0.8, state_sd = 1, sigma = 0.03)
  response <- censored(c(0.5, 0, 0, 0, 1.2, 0), left = 0)
  expect_matches_grid(model, response, seq(-10, 4, by = 0.02))
})

test_that("a start that is known exactly, or hardly at all, is handled", {
  data <- data.frame(y = censored(c(1, 0.8, 1, 0.4), right = 1))
  known <- state_space(1, state_sd = 0.3, sigma = 0.2, initial = c(mean = 0.7, sd = 0))
  result <- censored_smooth(data, known, y)
  expect_within(c(result$.fitted[[1]], result$.sd[[1]]), c(0.7, 0), 1e-7)
  onward <- state_space(1, state_sd = 0.3, sigma = 0.2, initial = c(mean = 0.7, sd = 0.3))
  rest <- censored_smooth(data[-1, , drop = FALSE], onward, y)
  expect_within(result$.fitted[-1], rest$.fitted, 1e-6)
  expect_within(logLik(result), logLik(rest) + pnorm(0.7, 1, 0.2, log.p = TRUE), 1e-6)

  vague <- state_space(1, state_sd = 0.3, sigma = 0.2, initial = c(mean = 1, sd = 1000))
  first <- censored_filter(data, vague, y)[1, ]
  expect_within(c(first$.fitted - 1, first$.sd) / 1000, sqrt(c(2 / pi, 1 - 2 / pi)), 1e-6)
  vague$initial$sd[] <- 1e9
  expect_error(censored_filter(data, vague, y), "row 1.*moment", class = "limen_error_size")
})

test_that("the exact likelihood is the box probability of the responses", {
  skip_if_not_installed("mvtnorm")
  time <- c(1, 2, 3, 7, 8)
  data <- data.frame(time, y = censored_between(c(0.3, NA, -1, 0.5, NA), c(NA, 0.2, 1, NA, 0)))
  box <- withr::with_seed(
    1,
    mvtnorm::pmvnorm(
      lower_bound(data$y),
      upper_bound(data$y),
      sigma = response_covariance(0.8, 0.5, 0.3, time),
      abseps = 1e-8,
      maxpts = 2e5
    )
  )
  result <- censored_filter(data, state_space(0.8, state_sd = 0.5, sigma = 0.3), y, time = time)
  expect_within(logLik(result), log(box), 1e-4)
})

test_that("an AR(1) state is a Gaussian process with the Matern 1/2 kernel", {
  model <- state_space(0.85, state_sd = 0.5, intercept = 1, sigma = 0.4)
  data <- simulate(model, n = 80, left = 0.4, right = 2, seed = 1)[-c(7, 30:34), ]
  fixed <- c(
    `(Intercept)` = 1,
    magnitude = 0.5 / sqrt(1 - 0.85^2),
    lengthscale = -1 / log(0.85),
    sigma = 0.4
  )
  process <- censored_gp(response ~ 1, data, time, kernel = kernel_matern(1 / 2), fixed = fixed)
  smoothed <- censored_smooth(data, model, response, time = time)
  expect_gt(glance(process)$n_censored, 20)
  expect_lt(glance(process)$logLik_se, 0.01)
  expect_within(logLik(smoothed), logLik(process), 1e-5 + 4 * glance(process)$logLik_se)
  expect_within(smoothed$.fitted + 1, predict(process)$.fitted, 0.1 * smoothed$.sd)
})

# Invariances of Gaussian processes and ARMA fits, over random censoring patterns and scales.

random_censoring <- function(y) {
  kind <- sample(5, length(y), replace = TRUE, prob = c(2, runif(3), 0.1))
  slack <- 10^runif(length(y), -6, 0)
  censored_between(
    ifelse(kind %in% c(2, 5), NA, y - (kind > 2) * slack),
    ifelse(kind %in% c(3, 5), NA, y + (kind %in% c(2, 4)) * slack)
  )
}

fitters <- list(
  function(data) censored_gp(y ~ x, data, t, kernel = kernel_matern(5 / 2)),
  function(data) censored_gp(y ~ 1, data, t, id, engine = "multilevel"),
  function(data) censored_arma(y ~ x, data, period, id)
)

test_that("units, mirroring and row order change nothing, and draws keep their bounds", {
  withr::local_seed(1)
  for (scale in c(1e-8, -1, -1e-3, 1e8)) {
    data <- simulate_trial(10, 9)
    data$period <- rep(1:9, 10)
    data$y <- random_censoring(data$y)
    shuffle <- sample(nrow(data))
    changed <- data[shuffle, ]
    changed$y <- changed$y * scale
    changed$t <- changed$t / abs(scale)
    for (fitter in fitters) {
      plain <- fitter(data)
      other <- fitter(changed)
      units <- ifelse(plain$links == "identity", scale, abs(scale))
      units[grepl("lengthscale|warp|onset|run_on", names(units))] <- 1 / abs(scale)
      units[plain$links == "atanh" | grepl("growth|odds", names(units))] <- 1
      expect_within(coef(other) / units, coef(plain), 0.02 * sqrt(diag(vcov(plain))))
      jacobian <- sum(censoring(data$y) == "none", na.rm = TRUE) * log(abs(scale))
      expect_within(logLik(other) + jacobian, logLik(plain), 0.02)

      expected <- predict(plain)[shuffle, ]
      predicted <- predict(other)
      expect_within(predicted$.fitted / scale, expected$.fitted, 0.03 * expected$.sd)
      near <- if (scale > 0) predicted$.lower else predicted$.upper
      expect_within(near / scale, expected$.lower, 0.05 * expected$.sd)

      completed <- limen:::draw_completions(other, 3)
      outside <- completed < lower_bound(changed$y) | completed > upper_bound(changed$y)
      expect_true(all(is.finite(completed)) && !any(outside, na.rm = TRUE))
    }
  }
})

test_that("shuffling and mirroring are exact, even with tied times", {
  withr::local_seed(2)
  data <- simulate_trial(10, 9)
  data$t <- round(data$t / 2)
  data$y <- censored(data$y, left = -0.5)
  mirrored <- data[sample(nrow(data)), ]
  mirrored$y <- -mirrored$y
  plain <- censored_gp(y ~ 1, data, t, id)
  other <- censored_gp(y ~ 1, mirrored, t, id)
  expect_equal(c(-coef(other)[1], coef(other)[-1]), coef(plain), tolerance = 1e-10)
  expect_equal(-predict(other, data)$.upper, predict(plain, data)$.lower, tolerance = 1e-10)
})

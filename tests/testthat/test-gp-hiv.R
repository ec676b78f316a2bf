# The expected values were computed in plain R with dense matrices, with box probabilities and
# draws from TruncatedNormal 2.3.

hiv_fit <- function(formula, ...) {
  smooth_gp(formula, real_study("hiv_a5055"), "day", "subject", deviations = "sum_to_zero", ...)
}

test_that("the likelihood and posterior at fixed parameters match", {
  fixed <- c(
    magnitude = 4,
    lengthscale = 50,
    subject_magnitude = 1.2,
    subject_lengthscale = 50,
    sigma = 0.45
  )
  days <- c(0, 14, 28, 56, 84, 112, 168)
  means <- c(
    3.644,
    2.660,
    2.170,
    1.815,
    1.583,
    1.888,
    2.009,
    2.596,
    1.573,
    1.037,
    0.598,
    0.573,
    1.672,
    3.536,
    3.917,
    2.857,
    2.285,
    1.703,
    1.052,
    0.919,
    1.538,
    3.272,
    2.305,
    1.903,
    2.031,
    2.690,
    3.954,
    4.771
  )
  sds <- c(
    .061,
    .050,
    .062,
    .093,
    .104,
    .115,
    .149,
    .294,
    .264,
    .386,
    .606,
    .624,
    .525,
    .354,
    .302,
    .232,
    .258,
    .343,
    .467,
    .551,
    .408,
    .284,
    .225,
    .260,
    .308,
    .317,
    .305,
    .320
  )
  for (engine in c("multilevel", "dense")) {
    fit <- hiv_fit(log10(rna) ~ 0, fixed = fixed, engine = engine)
    expect_within(logLik(fit), -384.932, 0.03)
    of_mean <- predict(fit, data.frame(day = days))
    of_subjects <- predict(fit, expand.grid(day = days, subject = c(1, 9, 41)))
    expect_within(c(of_mean$.fitted, of_subjects$.fitted), means, 0.02)
    expect_within(c(of_mean$.sd, of_subjects$.sd), sds, 0.02)
  }
})

test_that("the higher of the two zero-mean maxima is found", {
  fit <- hiv_fit(log10(rna) ~ 0)
  errors <- c(0.50, 0.17, 0.080, 0.13, 0.078)
  expect_within(logLik(fit), -384.880, 0.03)
  expect_within(log(coef(fit)), log(c(4.22, 52.1, 1.189, 50.6, 0.457)), 0.1 * errors)
  expect_within(sqrt(diag(vcov(fit))) / coef(fit), errors, 0.05 * errors)
  lower <- hiv_fit(
    log10(rna) ~ 0,
    fixed = stats::setNames(c(2.92, 33.3, 1.194, 47.7, 0.436), names(coef(fit)))
  )
  expect_within(logLik(lower), -385.123, 0.03)
})

test_that("the maximum with an intercept matches", {
  fit <- hiv_fit(log10(rna) ~ 1)
  expect_within(logLik(fit), -379.43, 0.03)
  expect_within(coef(fit), c(2.27, 0.625, 12.5, 1.192, 47.3, 0.430), 0.1 * sqrt(diag(vcov(fit))))
})

test_that("the Bayesian chains visit both zero-mean maxima", {
  set.seed(1)
  fit <- hiv_fit(log10(rna) ~ 0, inference = "bayes")
  lengthscale <- matrix(fit$posterior$draws[, "lengthscale"], ncol = 4)
  expect_true(glance(fit)$converged)
  expect_gt(min(colMeans(abs(log(lengthscale / 33.3)) < 0.12)), 0.05)
  expect_gt(min(colMeans(abs(log(lengthscale / 52.1)) < 0.12)), 0.05)
})

test_that("the default fit compares the arms without a warning", {
  hiv <- real_study("hiv_a5055")
  expect_no_warning(fit <- censored_gp(log10(rna) ~ 1, hiv, day, subject, arm))
  set.seed(1)
  expect_no_warning(baseline <- compare_curves(fit, data.frame(day = 0), n = 10000))
  first <- fit$data[fit$data$day == 0, ]
  welch <- t.test(log10(substitute_limit(rna)) ~ arm, first)$stderr
  # With 44 patients, Welch's own error is uncertain by 11%.
  expect_within(baseline$.sd / welch, 1, 0.15)
})

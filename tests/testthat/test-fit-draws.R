# The store of parameter draws.

lake <- data.frame(year = 1875:1972, level = c(LakeHuron))

test_that("draws have the estimates' mean and covariance on the scales of their links", {
  fit <- censored_lmm(log10(rna) ~ sqrt(day) + (sqrt(day) | subject), viral_load)
  on_links <- \(x) c(x[1:2], log(x[3:4]), atanh(x[5]), log(x[6]))
  draws <- parameter_draws(fit, 64)
  expect_equal(colnames(draws), names(coef(fit)))
  moved <- sweep(t(apply(draws, 1, on_links)), 2, on_links(coef(fit)))
  slopes <- (on_links(coef(fit) + 1e-7) - on_links(coef(fit))) / 1e-7
  expect_within(colMeans(moved), 0, 1e-10)
  expect_equal(crossprod(moved) / 64, fit$vcov * outer(slopes, slopes), tolerance = 1e-4)
})

test_that("the store repeats and keeps the seed, and samples of it follow the seed", {
  fit <- censored_arma(level ~ 1, lake, year, order = c(1, 1), fixed = c(ma1 = 0.3))
  withr::local_seed(1)
  seed <- .Random.seed
  draws <- parameter_draws(fit, 9)
  expect_identical(.Random.seed, seed)
  expect_equal(draws[, "ma1"], rep(0.3, 9))
  first <- sample_parameters(fit, 5)
  expect_false(identical(sample_parameters(fit, 5), first))
  expect_identical(parameter_draws(fit, 9), draws)
  expect_identical(withr::with_seed(1, sample_parameters(fit, 5)), first)
})

test_that("every draw is a proper model, however vague the estimates", {
  series <- censored_arma(level ~ 1, lake, year, order = c(2, 0))
  series$vcov <- 100 * series$vcov
  for (draws in list(parameter_draws(series, 200), parameter_draws.limen_fit(series, 200))) {
    expect_true(all(abs(draws[, "ar1"]) < 1 - draws[, "ar2"], draws[, "ar2"] > -1))
  }

  withr::local_seed(1)
  data <- data.frame(id = 1:12, visit = gl(4, 12), y = rnorm(12) + rnorm(48, 0, 0.5))
  visits <- censored_lmm(y ~ 1 + us(visit | id), data)
  visits$vcov <- diag(100 * diag(visits$vcov))
  draws <- parameter_draws(visits, 200)
  least <- \(values) min(eigen(term_covariance(visits$random[[1]], values[-1]))$values)
  expect_gt(min(apply(draws, 1, least)), 0)
  expect_gt(min(apply(draws, 2, sd)), 0)
})

test_that("two responses meet the reference", {
  fit <- censored_lmm(cbind(temp, log(ozone)) ~ 1, censored_air(), reml = FALSE)
  expect_within(coef(fit), c(78.762, 3.4880, 8.356, 0.7629, 0.8219), 0.05 * sqrt(diag(vcov(fit))))
  expect_within(logLik(fit), -367.266, 0.02)
  expect_identical(nobs(fit), 116L)
})

test_that("with nothing censored they equal lm(), whatever their scales", {
  air <- transform(censored_air(), tiny = 1e-7 * Ozone, Month = factor(Month))
  formula <- cbind(Temp, tiny) ~ Wind + Month
  fit <- censored_lmm(formula, air)
  plain <- lm(formula, air)
  names <- rownames(vcov(plain))
  errors <- sqrt(diag(vcov(plain)))
  expect_within(coef(fit)[names], coef(plain), 1e-4 * errors)
  expect_within(mean_errors(fit)[names], errors, 1e-3 * errors)
  expect_within(coef(fit)[["rho_Temp_tiny"]], cor(residuals(plain))[1, 2], 1e-4)
  expect_within(fitted(fit), fitted(plain), rep(c(1e-3, 1e-9), each = 116))
  expect_identical(dim(residuals(fit)), c(116L, 2L))
  expect_within(predict(fit, air[1:2, ])$.fitted, predict(plain, air[1:2, ]), 1e-3)
})

test_that("with random effects they are the model of the long table", {
  trial <- baseline_trial(40)
  withr::local_seed(1)
  trial$z <- censored(trial$value + rnorm(40)[trial$id] + rnorm(120), left = -1)
  trial$z[1:4] <- NA
  fit <- censored_lmm(cbind(y, z) ~ arm + (1 | id), trial)
  long <- data.frame(id = trial$id, arm = trial$arm, row = 1:120, assay = gl(2, 120))
  long$result <- c(trial$y, trial$z)
  same <- censored_lmm(result ~ 0 + assay + assay:arm + (0 + assay | id) + us(assay | row), long)
  expect_within(coef(fit), coef(same), 0.05 * sqrt(diag(vcov(same))))
  expect_within(logLik(fit), logLik(same), 0.02)
  expect_equal(coef(refit(fit, trial[120:1, ])), coef(fit))
  expect_identical(deparse(formula(update(fit, . ~ . - arm))), "cbind(y, z) ~ (1 | id)")

  completed <- impute_censored(fit, 2)
  expect_identical(nrow(completed), 240L)
  hidden <- completed[censoring(completed$z) %in% "left", ]
  expect_true(nrow(hidden) > 0 && all(hidden$.value_z < upper_bound(hidden$z)))
  expect_false(anyNA(completed[c(".value_y", ".value_z")]))
  expect_true(all(c("skewness of y", "skewness of z") %in% diagnose_fit(fit)$check))
  expect_identical(autoplot(fit, response = "z")$labels$y, "z")
})

test_that("several responses refuse what they cannot take", {
  trial <- baseline_trial(20)
  expect_refusal(censored_lmm(cbind(y, y) ~ 1, trial), "two or more different", "input")
  expect_refusal(censored_lmm(cbind(y, base) ~ ar1(visit | id), trial), "but `us()`", "input")
  expect_refusal(censored_gp(cbind(y, base) ~ 1, trial, id), "Only `censored_lmm()`", "input")
  trial$arm[7] <- NA
  expect_refusal(censored_lmm(cbind(y, base) ~ arm, trial), "in row 7.")
})

test_that("a new row's response is predicted from its other one", {
  fit <- censored_lmm(cbind(Temp, log(ozone)) ~ 1, censored_air())
  rows <- data.frame(Temp = c(60, 95), ozone = NA_real_)
  found <- predict(fit, rows, type = "response", given = rows)
  p <- unname(coef(fit))
  expect_within(found$.fitted[3:4], p[2] + p[5] * p[4] / p[3] * (rows$Temp - p[1]), 0.03)
  expect_false(".row" %in% names(found))
})

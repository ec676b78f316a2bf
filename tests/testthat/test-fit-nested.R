has_test <- function(...) !is.na(quietly(anova(...))[["Pr(>Chisq)"]][[2]])

test_that("covariances are tested only against those that contain them", {
  growth <- transform(nlme::Orthodont, visit = factor(age))
  fit <- function(term) {
    formula <- as.formula(paste("distance ~ Sex + age +", term))
    quietly(censored_lmm(formula, growth, reml = FALSE))
  }
  nested <- list(
    c("1", "ar1(visit | Subject)"),
    c("(1 | Subject)", "(age | Subject)"),
    c("(age || Subject)", "(age | Subject)"),
    c("(1 | Subject)", "toep(visit | Subject)"),
    c("(age | Subject)", "us(visit | Subject)"),
    c("ar1(visit | Subject)", "adh(visit | Subject)"),
    c("csh(visit | Subject)", "us(visit | Sex / Subject)")
  )
  apart <- list(
    c("ar1(visit | Subject)", "csh(visit | Subject)"),
    c("ar1(visit | Subject)", "(age | Subject)"),
    c("ad(visit | Subject)", "toeph(visit | Subject)"),
    c("(1 | age)", "(age | Subject)")
  )
  for (pair in nested) expect_true(has_test(fit(pair[[1]]), fit(pair[[2]])), label = toString(pair))
  for (pair in apart) expect_false(has_test(fit(pair[[1]]), fit(pair[[2]])), label = toString(pair))
})

test_that("series are tested only against orders that contain them, with no root left to cancel", {
  fit <- \(order) censored_arma(level ~ 1, data.frame(level = c(LakeHuron)), order = order)
  expect_true(has_test(fit(c(1, 0)), fit(c(1, 1))))
  expect_true(has_test(fit(c(0, 0)), fit(c(2, 0))))
  expect_false(has_test(fit(c(0, 1)), fit(c(2, 0))))
  expect_false(has_test(fit(c(0, 0)), fit(c(1, 1))))
})

curves <- censored_gp(log10(rna) ~ 1, viral_load, day, subject, arm)

test_that("holding every parameter changes no likelihood, and other rows keep the model", {
  expect_within(logLik(update(curves, fixed = coef(curves))), logLik(curves), 0.03)
  late <- subset(viral_load, day > 50)
  expect_named(coef(quietly(refit(curves, late))), names(coef(curves)))
})

test_that("two default curves are compared within the larger one", {
  aged <- transform(viral_load, age = as.integer(factor(subject)) %% 7)
  with_age <- update(curves, . ~ age, data = aged)
  expected <- anova(with_age)[["Pr(>F)"]]
  expect_equal(anova(curves, with_age)[["Pr(>Chisq)"]][[2]], expected)
})

test_that("a term that a curve could absorb, or another kernel, has no test between fits", {
  with_arm <- update(curves, . ~ arm)
  compared <- anova(with_arm, update(with_arm, fixed = c(armintensive = 0)))
  expect_true(all(is.na(compared[["Pr(>Chisq)"]])))
  expect_output(print(compared), "could absorb")
  expect_equal(anova(with_arm)[["Pr(>F)"]], tidy(with_arm, effects = "fixed")$p.value[[2]])

  one <- censored_gp(log10(rna) ~ 1, viral_load, day, subject, kernel = kernel_se())
  expect_false(has_test(one, update(one, kernel = kernel_warped())))
})

test_that("drop1() tests the terms that no other contains", {
  growth <- transform(nlme::Orthodont, x = sin(seq_along(age)))
  fit <- censored_lmm(distance ~ Sex * age + x, growth)
  theirs <- drop1(lm(distance ~ Sex * age + x, growth), test = "F")[-1, ]
  expect_equal(rownames(drop1(fit)), rownames(theirs))
  expect_equal(drop1(fit)[["Pr(>F)"]], theirs[["Pr(>F)"]], tolerance = 1e-3)
  expect_equal(rownames(drop1(fit, ~x)), "x")
  expect_error(drop1(fit, "height"), "scope", class = "limen_error")
})

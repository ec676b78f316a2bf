assumptions <- c("at_random", "jump_to_reference", "copy_reference", "copy_increments")

# Subjects 1 to 30 leave after their second visit, and have no later row. Subject 31 misses one.
leaving_trial <- function(limit) {
  withr::with_seed(1, {
    rows <- expand.grid(week = 1:4, id = 1:80)
    rows$arm <- c("placebo", "active")[1 + rows$id %% 2]
    values <- rnorm(80)[rows$id] + rnorm(320, 0, 0.5) - 0.5 * rows$week * (rows$arm == "active")
    rows <- transform(rows, visit = factor(rows$week), y = censored(values, left = limit))
    rows[!(rows$id <= 30 & rows$week > 2) & !(rows$id == 31 & rows$week == 2), ]
  })
}

test_that("the reference-based estimates of the FEV1 trial are met, with or without empty rows", {
  fev <- read.csv(real_data_file("mmrm_fev.csv"))
  for (rows in list(fev, fev[!is.na(fev$FEV1) | fev$AVISIT == "VIS1", ])) {
    fit <- censored_lmm(FEV1 ~ FEV1_BL * AVISIT + ARMCD * AVISIT + us(AVISIT | USUBJID), rows)
    found <- dropout_sensitivity(
      fit,
      FEV1 ~ ARMCD + FEV1_BL,
      list(AVISIT = "VIS4"),
      ARMCD,
      "PBO",
      assumptions
    )
    expect_within(found$estimate, c(5.004, 3.526, 4.190, 4.551), 0.001)
  }
})

test_that("each assumption gives the textbook conditional mean, with a covariance for each arm", {
  rows <- leaving_trial(-Inf)
  fit <- censored_lmm(y ~ arm * visit + us(visit | arm / id), rows)
  cells <- expand.grid(visit = factor(1:4), arm = c("active", "placebo"))
  means <- matrix(predict(fit, cells, type = "mean")$.fitted, 4)
  covariances <- VarCorr(fit)
  last_value <- function(own, assumption) {
    y <- lower_bound(own$y)
    arm <- 1 + (own$arm[[1]] == "placebo")
    mean <- switch(
      if (arm == 2) "at_random" else assumption,
      at_random = means[, arm],
      jump_to_reference = c(means[1:2, 1], means[3:4, 2]),
      copy_reference = means[, 2],
      copy_increments = c(means[1:2, 1], means[3:4, 2] + means[2, 1] - means[2, 2])
    )
    v <- covariances[[if (assumption == "at_random") arm else 2]]
    if (length(y) > 2) {
      y[[length(y)]]
    } else {
      mean[[4]] + sum(v[4, 1:2] * solve(v[1:2, 1:2], y - mean[1:2]))
    }
  }
  effect <- function(assumption) {
    values <- vapply(split(rows, rows$id), last_value, 1, assumption)
    mean(values[c(TRUE, FALSE)]) - mean(values[c(FALSE, TRUE)])
  }
  found <- dropout_sensitivity(fit, y ~ arm, list(visit = 4), arm, "placebo", assumptions, c(0, 2))
  expected <- rep(vapply(assumptions, effect, 1), each = 2) + c(0, 2) * 15 / 40
  expect_within(found$estimate, expected, 1e-6)
})

test_that("the sensitivity analysis is what Rubin's rules give for its imputations", {
  rows <- leaving_trial(-1.2)
  fits <- list(
    censored_lmm(y ~ arm * visit + (1 | id), rows),
    censored_gp(
      y ~ 1,
      rows,
      week,
      id,
      arm,
      kernel = kernel_se(),
      fixed = c(subject_lengthscale = 20)
    )
  )
  withr::local_seed(1)
  for (fit in fits) {
    at <- if (inherits(fit, "limen_gp")) list(week = 4) else list(visit = 4)
    found <- dropout_sensitivity(fit, y ~ arm, at, arm, "placebo", "jump_to_reference", 1)
    completed <- impute_censored(
      fit,
      100,
      missing = "jump_to_reference",
      group = arm,
      reference = "placebo",
      delta = 1
    )
    last <- completed[completed$week == 4, ]
    each <- sapply(split(last, last$.imp), \(own) coef(summary(lm(.value ~ arm, own)))[2, 1:2])
    expect_within(found$estimate, -mean(each[1, ]), 0.04)
    expect_within(found$std.error, sqrt(mean(each[2, ]^2) + var(each[1, ])), 0.015)
  }
})

test_that("a delta moves only the visits after dropout outside the reference", {
  rows <- leaving_trial(-1.2)
  fit <- censored_lmm(y ~ arm * visit + (1 | id), rows)
  impute <- \(delta) {
    withr::with_seed(1, impute_censored(fit, 3, group = arm, reference = "placebo", delta = delta))
  }
  plain <- impute(0)
  moved <- impute(5)
  expect_equal(nrow(plain), 3 * 320)
  expect_equal(moved$.missing, is.na(moved$y))
  expect_equal(moved$.value - plain$.value, 5 * with(plain, id <= 30 & week > 2 & arm == "active"))
  expect_true(all(moved$.value[censoring(moved$y) %in% "left"] <= -1.2))
  expect_equal(nrow(withr::with_seed(1, impute_censored(fit, 3))), 3 * nrow(rows))
})

test_that("the plot marks the delta at which the interval reaches zero", {
  fit <- censored_lmm(y ~ arm * visit + (1 | id), leaving_trial(-1.2))
  analyse <- \(delta) {
    dropout_sensitivity(fit, y ~ arm, list(visit = 4), arm, "placebo", delta = delta)
  }
  tip <- unlist(lapply(ggplot2::ggplot_build(autoplot(analyse(0:6)))$data, `[[`, "xintercept"))
  expect_within(analyse(tip)$p.value, 0.05, 0.005)
})

test_that("what cannot be analysed is named", {
  rows <- transform(leaving_trial(-1.2), noise = sin(week * id))
  fit <- censored_lmm(y ~ arm * visit + (1 | id), rows)
  refused <- \(code, text) expect_error(code, text, fixed = TRUE, class = "limen_error")
  refused(impute_censored(fit, delta = 1), "needs `group` and `reference`")
  refused(impute_censored(fit, group = arm, reference = "none"), "must be one of")
  refused(impute_censored(update(fit, . ~ . + noise), group = arm), "noise")
  refused(dropout_sensitivity(fit, exp(y) ~ arm, list(visit = 4), arm, "placebo"), "left side")
  refused(dropout_sensitivity(fit, y ~ arm, list(visit = 5), arm, "placebo"), "one row")
})

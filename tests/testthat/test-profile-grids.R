# What emmeans, sandwich and lmtest hand to a fit is used or refused.

skip_if_not_installed("emmeans")

rows <- withr::with_seed(2, {
  rows <- data.frame(id = rep(1:20, each = 10), x = rnorm(200), visit = gl(5, 1, 200))
  transform(rows, g = factor(id %% 2), z = rnorm(20)[id] + x + rnorm(200, 0, 0.4))
})
rows$y <- censored(rows$z, left = -1)
plain <- censored_lmm(z ~ g * visit + x, rows)
mixed <- censored_lmm(y ~ g + visit + (1 | id), rows)

as_emmeans <- function(grid, ...) {
  table <- summary(grid, infer = TRUE, ...)
  as.matrix(table[c("estimate", "p.value", "lower.CL", "upper.CL")])
}

as_ours <- function(fit, grid, ...) {
  as.matrix(profile_contrasts(fit, grid, ...)[c("estimate", "p.value", "conf.low", "conf.high")])
}

test_that("with nothing censored, each setting of a grid gives emmeans' own numbers", {
  differences <- pairs(emmeans::emmeans(plain, ~ visit | g))
  settings <- list(
    list(),
    list(adjust = "none", null = -0.5, side = ">", level = 0.9),
    list(adjust = "bonferroni", side = "<"),
    list(adjust = "holm", null = 0.3),
    list(adjust = "scheffe"),
    list(adjust = "sidak", by = NULL),
    list(adjust = "none", delta = 0.8, side = "noninferiority"),
    list(adjust = "none", delta = 0.8)
  )
  for (own in settings) {
    grid <- do.call(update, c(list(differences), own))
    expect_equal(as_ours(plain, grid), as_emmeans(grid), tolerance = 1e-6, ignore_attr = TRUE)
  }
  expect_equal(
    as_ours(plain, differences, null = 1, alternative = "less", adjust = "none"),
    as_emmeans(differences, null = 1, side = "<", adjust = "none"),
    ignore_attr = TRUE
  )
  expect_refusal(as_ours(plain, update(differences, df = 5)), "degrees of freedom", "input")
})

test_that("with censored rows, a margin at the interval's end has the interval's p-value", {
  contrast <- rbind(c(g1 = 1, visit2 = 0), c(0, 1))
  found <- profile_contrasts(mixed, contrast, 0.9, alternative = "greater", adjust = "bonferroni")
  expect_equal(found$conf.high, c(Inf, Inf))
  again <- profile_contrasts(mixed, contrast, null = found$conf.low, alternative = "greater")
  expect_within(again$p.value, 0.05, 0.001)
  expect_equal(again$estimate, found$estimate)
})

test_that("a list of grids gives its contrasts, and a response's scale is kept", {
  expected <- as_ours(mixed, pairs(emmeans::emmeans(mixed, ~g)))
  expect_equal(as_ours(mixed, emmeans::emmeans(mixed, list(pairwise ~ g))), expected)
  two <- emmeans::emmeans(mixed, list(pairwise ~ g, pairwise ~ visit))
  expect_refusal(profile_contrasts(mixed, two), "several grids", "input")
  logged <- censored_lmm(log10(w) ~ g, transform(rows, w = 10^z))
  ratio <- pairs(emmeans::emmeans(logged, ~g, type = "response"))
  expect_equal(profile_contrasts(logged, ratio)$estimate, summary(ratio)$ratio)
})

test_that("an empty cell takes only its own contrast", {
  kept <- subset(rows, g == 0 | visit != 1)
  fit <- suppressMessages(censored_lmm(z ~ g * visit, kept))
  expected <- as_emmeans(pairs(emmeans::emmeans(lm(z ~ g * visit, kept), ~ g | visit)))
  found <- as_ours(fit, pairs(emmeans::emmeans(fit, ~ g | visit)))
  expect_equal(found, expected, tolerance = 1e-6, ignore_attr = TRUE)
})

test_that("clusters reach the errors by every route", {
  skip_if_not_installed("sandwich")
  fit <- censored_lmm(z ~ g + x, rows)
  expected <- sandwich::vcovCL(lm(z ~ g + x, rows), cluster = ~id, type = "HC0")
  expect_equal(sandwich::vcovCL(fit, cluster = ~id)[1:3, 1:3], expected)
  grids <- list(
    emmeans::emmeans(fit, ~g, vcov. = sandwich::vcovCL, cluster = rows$id),
    emmeans::emmeans(fit, ~g, vcov. = "CR1", cluster = "id")
  )
  for (grid in lapply(grids, pairs)) {
    errors <- c(summary(grid)$SE, profile_contrasts(fit, grid)$std.error)
    expect_within(errors, sqrt(expected[2, 2]), 1e-6)
  }
  alone <- pairs(emmeans::emmeans(fit, ~g, cluster = "id"))
  expect_equal(summary(alone)$SE^2, vcov(fit, cluster = "id")[2, 2])
})

test_that("each row of coeftest() has its own interval", {
  skip_if_not_installed("lmtest")
  few <- censored_lmm(z ~ x + g + (1 | id), rows[rows$id <= 6, ])
  expect_equal(confint(lmtest::coeftest(few)), confint(few, 1:3))
  expect_equal(confint(lmtest::coeftest(few), "g1", 0.9), confint(few, "g1", 0.9))
})

test_that("whole sampling weights do not count as rows", {
  rows$w <- withr::with_seed(1, round(rlnorm(200, 10, 0.8)))
  survey <- censored_lmm(y ~ x, rows, sampling_weights = w)
  fractions <- suppressMessages(censored_lmm(y ~ x, transform(rows, w = w / pi), weights = w))
  expect_equal(tidy(survey), tidy(fractions), tolerance = 1e-6)
  expect_equal(nobs(update(survey)), 200)
  counted <- censored_lmm(y ~ x, rows, weights = w)
  expect_output(print(counted), paste("stand for", format(sum(rows$w), big.mark = ",")))
  expect_refusal(update(survey, weights = w), "not both", "input")
})

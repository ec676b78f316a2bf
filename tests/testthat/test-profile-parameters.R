test_that("variances have the profile intervals of lme4", {
  skip_if_not_installed("lme4")
  formula <- Reaction ~ Days + (Days | Subject)
  theirs <- suppressMessages(confint(lme4::lmer(formula, lme4::sleepstudy, REML = FALSE), 1:4))
  ours <- confint(censored_lmm(formula, lme4::sleepstudy, reml = FALSE), 3:6)
  # lme4's order of the parameters depends on its version.
  theirs <- theirs[order(theirs[, 1]), ]
  ours <- ours[order(ours[, 1]), ]
  expect_within(ours, theirs, 0.01 * (theirs[, 2] - theirs[, 1]))
})

test_that("a spread by REML has the interval of the restricted likelihood", {
  fit <- censored_lmm(z ~ arm, small_arms)
  share <- (sigma(fit) / confint(fit, "sigma"))^2
  expect_within(14 * (share - 1 - log(share)), qchisq(0.95, 1), 0.03)
})

test_that("a variance at zero has an upper bound, where a refit has the critical ratio", {
  withr::local_seed(3)
  data <- data.frame(id = rep(1:12, each = 4), z = rnorm(48))
  data$y <- censored(data$z - 0.8 * ave(data$z, data$id), left = -0.5)
  fit <- quietly(censored_lmm(y ~ 1 + (1 | id), data, reml = FALSE))
  bounds <- confint(fit, "sd_id")
  expect_equal(bounds[[1]], 0)
  expect_within(ratio_by_refitting(fit, c(sd_id = bounds[[2]])), qchisq(0.95, 1), 0.05)
  expect_true(is.na(tidy(fit)$p.value[[2]]))
})

test_that("the test of a correlation is its likelihood ratio", {
  withr::local_seed(1)
  pairs <- data.frame(id = rep(1:10, each = 2), visit = factor(1:2))
  pairs$y <- rep(rnorm(10), each = 2) + rnorm(20, 0, 0.6)
  both <- censored_lmm(y ~ visit + us(visit | id), pairs, reml = FALSE)
  row <- tidy(both, effects = "ran_pars")[3, ]
  expect_within(row$statistic^2, -10 * log1p(-row$estimate^2), 0.02)
  compared <- anova(both, update(both, fixed = c(rho_1_2 = 0)))
  expect_within(row$p.value / compared[["Pr(>Chisq)"]][[2]], 1, 0.02)
})

test_that("white noise has no state, and no pair of cancelling roots", {
  withr::local_seed(1)
  noise <- replicate(13, data.frame(k = 1:150, rt = exp(rnorm(150, -0.2, 0.2))), simplify = FALSE)
  p_values <- function(data) {
    state <- censored_ssm(censored(rt, right = 1) ~ 1, data, k, family = "lognormal")
    series <- censored_arma(log(rt) ~ 1, data, k, order = c(1, 1))
    c(tidy(state, FALSE)$p.value[[2]], tidy(series, FALSE)$p.value[2:3])
  }
  found <- quietly(vapply(noise, p_values, double(3)))
  expect_gt(found[1, 13], 0.05)
  expect_lte(sum(found < 0.05), 3)

  state <- quietly(censored_ssm(log(rt) ~ 1, noise[[13]], k))
  compared <- anova(state, quietly(update(state, fixed = c(transition = 0))))
  expect_true(all(is.na(compared[["Pr(>Chisq)"]])))
})

test_that("a real state, or a real moving average, is found by the plain ratio where that holds", {
  lake <- data.frame(level = c(LakeHuron))
  expect_lt(quietly(tidy(censored_ssm(level ~ 1, lake), FALSE))$p.value[[2]], 1e-10)
  fit <- censored_arma(level ~ 1, lake, order = c(1, 1))
  ratio <- 2 * (arima(LakeHuron, c(1, 0, 1))$loglik - arima(LakeHuron, c(1, 0, 0))$loglik)
  expect_within(tidy(fit)$p.value[[3]] / pchisq(ratio, 1, lower.tail = FALSE), 1, 0.02)
})

test_that("a length scale whose warp has run off has no lower end", {
  set.seed(1)
  rows <- expand.grid(day = 0:5, id = 1:30)
  rows$y <- rnorm(30, 4, 0.6)[rows$id] + rnorm(30, -0.3, 0.15)[rows$id] * rows$day +
    rnorm(180, 0, 0.25)
  own <- kernel_growing(kernel_warped())
  fit <- censored_gp(y ~ day, rows, day, id, kernel = kernel_se(), subject_kernel = own)
  expect_gt(coef(fit)[["subject_warp"]], 1000)
  expect_no_warning(ends <- confint(fit, "subject_lengthscale"))
  expect_equal(ends[[1]], 0)
  # A clock that is all but plain depends only on the product of the two.
  shorter <- coef(fit)[c("subject_lengthscale", "subject_warp")] * c(0.01, 100)
  expect_within(logLik(suppressWarnings(update(fit, fixed = shorter))), logLik(fit), 0.05)
})

test_that("a sigma for each level meets the reference", {
  fit <- censored_lmm(log(ozone) ~ Wind + summer, censored_air(), reml = FALSE, sigma_by = summer)
  errors <- c(0.2165, 0.01935, 0.1563)
  expect_within(fixef(fit), c(4.3478, -0.12221, 0.6368), 0.05 * errors)
  expect_within(mean_errors(fit), errors, 0.02 * errors)
  expect_within(coef(fit)[c("sigma_FALSE", "sigma_TRUE")], c(0.7240, 0.4259), 0.002)
  expect_within(logLik(fit), -75.454, 0.02)
  new <- predict(fit, data.frame(Wind = 10, summer = c(FALSE, TRUE)), type = "response")
  expect_within(new$.sd, c(0.7240, 0.4259), 0.03)
})

test_that("with nothing censored it equals gls(), lme() and Welch's test", {
  air <- censored_air()
  fit <- censored_lmm(Temp ~ Wind + summer, air, sigma_by = summer)
  peer <- nlme::gls(Temp ~ Wind + summer, air, weights = nlme::varIdent(form = ~ 1 | summer))
  expect_within(c(fixef(fit), logLik(fit)), c(coef(peer), logLik(peer)), 1e-3)
  expect_within(mean_errors(fit), sqrt(diag(vcov(peer))), 1e-3)
  two <- censored_lmm(Temp ~ summer, air, sigma_by = summer)
  welch <- t.test(Temp ~ summer, air)
  expect_within(tidy(two)[2, c("statistic", "df")], c(-welch$statistic, welch$parameter), 0.06)
  expect_within(sqrt(vcov(two, type = "HC2")[2, 2]), welch$stderr, 1e-4)

  trial <- baseline_trial(30)
  mixed <- censored_lmm(value ~ arm + (1 | id), trial, sigma_by = visit)
  peer <- nlme::lme(value ~ arm, trial, ~ 1 | id, weights = nlme::varIdent(form = ~ 1 | visit))
  expect_within(c(fixef(mixed), logLik(mixed)), c(fixef(peer), logLik(peer)), 1e-3)
})

test_that("an unequal spread is flagged, and then is no effect", {
  withr::local_seed(1)
  spread <- data.frame(arm = rep(c("a", "b"), each = 1000))
  spread$y <- censored(rnorm(2000, 0, ifelse(spread$arm == "a", 1, 2)), left = 0.3)
  fit <- censored_lmm(y ~ arm, spread)
  checks <- diagnose_fit(fit)
  advice <- checks$advice[checks$check == "spread by arm"]
  expect_match(advice, "update(fit, sigma_by = arm)", fixed = TRUE)
  own <- update(fit, sigma_by = arm)
  expect_lt(tidy(fit)$p.value[[2]], 1e-6)
  expect_gt(tidy(own)$p.value[[2]], 0.05)
  expect_lt(suppressMessages(anova(fit, own))[2, "Pr(>Chisq)"], 1e-20)
})

test_that("a wholly undetected group has a bound, and a covariance of visits takes no sigma_by", {
  trial <- baseline_trial(20)
  expect_refusal(censored_lmm(y ~ us(visit | id), trial, sigma_by = arm), "arm / subject", "input")
  trial$y[trial$visit == 3] <- censored(-0.6, is_left = TRUE)
  fit <- quietly(censored_lmm(y ~ visit, trial, sigma_by = visit))
  expect_lt(quietly(tidy(fit))$conf.high[[3]], 0)
})

test_that("t errors with nested terms are those of the widest groups", {
  skip_if_not_installed("mvtnorm")
  trial <- transform(baseline_trial(48), site = id %% 12)
  held <- c(sd_site = 0.4, nu = 5)
  fit <- censored_lmm(value ~ arm + (1 | site / id), trial, FALSE, "t", fixed = held)
  dense <- function(p) {
    of_site <- function(own) {
      scale <- 0.16 + p[["sd_id:site"]]^2 * outer(own$id, own$id, "==") + diag(p[["sigma"]]^2, 12)
      mvtnorm::dmvt(own$value, p[[1]] + p[[2]] * (own$arm == 1), scale, 5)
    }
    sum(vapply(split(trial, trial$site), of_site, 1))
  }
  expect_within(logLik(fit), dense(coef(fit)), 1e-6)
  expect_within(slopes_per_error(dense, fit), 0, 0.02)
  nearly_normal <- update(fit, y ~ ., fixed = c(sd_site = 0.4, nu = 1000))
  normal <- update(fit, y ~ ., errors = "normal", fixed = held[1])
  expect_within(logLik(nearly_normal), logLik(normal), 0.1)
  expect_within(predict(nearly_normal)$.fitted, predict(normal)$.fitted, 0.06)
})

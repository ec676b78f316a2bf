sites <- three_sites()
fits <- quietly(list(
  lmm = censored_lmm(y ~ site + ar1(t | site), sites, reml = FALSE),
  arma = censored_arma(y ~ site, sites, t, site),
  ssm = censored_ssm(y ~ site, sites, t, site),
  gp = censored_gp(y ~ site, sites, t, group = site, kernel = kernel_matern(1 / 2))
))
is_open <- sites$site == "C"

test_that("a site with no detect has a bound and a p-value, and the others keep their estimates", {
  for (fit in fits) {
    expect_warning(update(fit), "site = C", class = "limen_warning") |> quietly()
    table <- quietly(tidy(fit, effects = "fixed"))
    expect_equal(c(table$estimate[[3]], table$conf.low[[3]]), c(-Inf, -Inf))
    expect_within(table$conf.high[[3]], confint(fits$arma, "siteC")[[2]], 0.1)
    expect_lt(table$p.value[[3]], 0.01)
    expect_lt(quietly(anova(fit))[["Pr(>F)"]], 0.01)
    rest <- quietly(update(fit, data = sites[!is_open, ]))
    expect_within(table$estimate[1:2], coef(rest)[1:2], 0.02)
    expect_within(logLik(fit), logLik(rest), 0.03)
    expect_true(is.na(coef(fit)[["siteC"]]))
  }
})

test_that("the bound is where a refit has the critical ratio", {
  row <- test_parameters(fits$arma, "siteC", 0.95, "profile")
  expect_within(row$ratio, ratio_by_refitting(fits$arma, c(siteC = 0)), 0.1)
  shrinkage <- row$df * log1p(row$statistic^2 / row$df) / row$ratio
  critical <- row$df * log1p(qt(0.975, row$df)^2 / row$df) / shrinkage
  expect_within(ratio_by_refitting(fits$arma, c(siteC = row$conf.high)), critical, 0.1)
})

test_that("every verb leaves that site without a number, and serves the others", {
  withr::local_seed(1)
  withr::local_pdf(NULL)
  for (fit in fits) {
    expect_equal(is.na(fitted(fit)), is_open)
    expect_equal(is.na(residuals(fit)), is_open)
    ahead <- data.frame(site = c("A", "C", "B"), t = 40)
    expect_equal(is.na(predict(fit, ahead)$.fitted), c(FALSE, TRUE, FALSE))
    expect_equal(is.na(predict(fit, ahead, type = "mean")$.upper), c(FALSE, TRUE, FALSE))
    expect_equal(is.finite(simulate(fit)$sim_1), !is_open)
    expect_equal(is.na(quietly(impute_censored(fit, 1))$.value), is_open)
    expect_equal(nobs(fit), 120)
    expect_output(print(fit), "No finite mean")
    expect_s3_class(quietly(plot(fit)), "ggplot")
  }
})

test_that("an undetected reference arm, or two such arms, bound what they can", {
  three <- rbind(small_arms, data.frame(arm = "c", z = c(2.4, 3.6, 1.1, 2.8, 3.1, 0.5, 2.0, 2.7)))
  three$y <- censored(three$z, left = 2.3)
  fit <- quietly(censored_lmm(y ~ arm, three))
  expect_lt(anova(fit)[["Pr(>F)"]], 0.05)
  from_b <- quietly(censored_lmm(y ~ relevel(factor(arm), "b"), three))
  expect_equal(tidy(from_b)$estimate[1:3], c(-Inf, Inf, Inf))
  expect_within(tidy(from_b)$conf.low[[2]], -tidy(fit)$conf.high[[2]], 2e-3)
  expect_equal(
    profile_contrasts(from_b, c(0, -1, 1))[-1],
    profile_contrasts(fit, c(0, 0, 1))[-1],
    tolerance = 2e-3
  )

  three$y[three$arm == "c"] <- censored(0, left = 2.3)
  both <- profile_contrasts(quietly(censored_lmm(y ~ arm, three)), c(0, -1, 1))
  expect_equal(c(both$estimate, both$conf.low, both$conf.high, both$p.value), c(NA, -Inf, Inf, 1))
})

test_that("a mirrored response has the mirrored bound", {
  below <- quietly(censored_lmm(censored(z, left = 2.3) ~ arm, small_arms))
  above <- quietly(censored_lmm(censored(-z, right = -2.3) ~ arm, small_arms))
  expect_equal(c(confint(above, 1:2)), -c(confint(below, 1:2)[, 2:1]), tolerance = 1e-4)
})

test_that("the subjects of an undetected arm keep their own levels", {
  withr::local_seed(4)
  tanks <- transform(expand.grid(k = 1:6, tank = 1:6), arm = tank %% 2)
  tanks$y <- censored(1 - 9 * tanks$arm + rnorm(6)[tanks$tank] + rnorm(36, 0, 0.4), left = -1)
  fit <- quietly(censored_lmm(y ~ arm + (1 | tank), tanks, reml = FALSE))
  row <- test_parameters(fit, "arm", 0.95, "profile")
  expect_equal(row$df, 4)
  expect_within(row$ratio, ratio_by_refitting(fit, c(arm = 0)), 0.05)
})

test_that("an undetected visit has a bound, and no term is tested through it", {
  withr::local_seed(3)
  trial <- transform(expand.grid(v = factor(1:3), id = 1:24), arm = factor(id > 12))
  values <- 3 + rnorm(24, 0, 0.7)[trial$id] + rnorm(72, 0, 0.7) - 9 * (trial$v == 3)
  trial$y <- censored(values, left = 2)
  fit <- quietly(censored_lmm(y ~ arm * v + us(v | id), trial))
  expect_message(row <- profile_contrasts(fit, c(v3 = 1)), "average variance")
  expect_lt(row$conf.high, -1)
  expect_lt(row$p.value, 1e-4)
  table <- suppressMessages(anova(fit))
  expect_equal(table$NumDF, c(0, 2, 1))
  expect_true(is.na(table[["Pr(>F)"]][[1]]))
})

test_that("an undetected arm of a trial warns, and has a bound under a shared shape", {
  withr::local_seed(4)
  trial <- transform(expand.grid(t = 0:5, id = 1:12), arm = factor(id > 6))
  values <- 2 + sin(trial$t) + rnorm(12, 0, 0.4)[trial$id] + rnorm(72, 0, 0.3)
  trial$y <- censored(values - 9 * (trial$id > 6), left = 1.2)
  expect_warning(censored_gp(y ~ 1, trial, t, id, arm), "one side only") |> quietly()
  row <- tidy(quietly(censored_gp(y ~ arm, trial, t, id, arm)), effects = "fixed")[2, ]
  expect_within(row$conf.high, -2, 0.7)
  expect_lt(row$p.value, 1e-3)
})

columns <- c("conf.low", "conf.high", "p.value")

test_that("two small arms have the reference intervals", {
  expected <- list(
    "-9" = c(-2.5135, -0.5365, 0.00517),
    "1.7" = c(-4.0166, -0.4744, 0.00931),
    "2.3" = c(-Inf, -0.4856, 0.01283)
  )
  for (limit in names(expected)) {
    for (reml in c(TRUE, if (limit != "-9") FALSE)) {
      arms <- transform(small_arms, y = censored(z, left = as.double(limit)))
      row <- tidy(quietly(censored_lmm(y ~ arm, arms, reml = reml)))[2, ]
      expect_equal(unname(unlist(row[columns])), expected[[limit]], tolerance = 2e-3)
      expect_within(row$p.value / expected[[limit]][[3]], 1, 0.005)
      expect_equal(row$df, 14)
    }
  }
  expect_equal(row$estimate, -Inf)
})

test_that("a Tobit test is the calibrated ratio of survreg(), however much is censored", {
  skip_if_not_installed("survival")
  withr::local_seed(1)
  one <- function(index) {
    arm <- rep(0:1, each = 15)
    y <- censored(1.6 * arm + rnorm(30), left = 1.6)
    response <- survival::Surv(upper_bound(y), censoring(y) == "none", type = "left")
    ratio <- 2 * diff(suppressWarnings(survival::survreg(response ~ arm, dist = "gaussian"))$loglik)
    fit <- quietly(censored_lmm(y ~ arm, data.frame(arm, y)))
    c(tidy(fit, conf.int = FALSE)$statistic[[2]], sqrt(28 * expm1(ratio / 30)))
  }
  statistics <- vapply(1:40, one, double(2))
  expect_within(abs(statistics[1, ]), statistics[2, ], 0.01)
  expect_gt(mean(statistics[1, ] > qt(0.975, 28)), 0.75)
})

test_that("a trend is found in most series that are 80% censored", {
  withr::local_seed(1)
  p_value <- function(index) {
    values <- -0.035 * 1:60 + c(arima.sim(list(ar = 0.3), 60))
    series <- data.frame(t = 1:60, y = censored(values, left = unname(quantile(values, 0.8))))
    tidy(quietly(censored_arma(y ~ t, series, t)), FALSE, effects = "fixed")$p.value[[2]]
  }
  expect_gt(mean(vapply(1:40, p_value, 1) < 0.05), 0.5)
})

test_that("in every family, an interval ends where a refit has the critical ratio", {
  data <- transform(every_kind_data(), x = cos(7 * t + id))
  fits <- quietly(list(
    censored_lmm(y ~ x + (1 | id), data, reml = FALSE),
    censored_lmm(y ~ x + (1 | id) + (1 | t), data, reml = FALSE),
    censored_lmm(y ~ x + (1 | id), data, reml = FALSE, errors = "t", fixed = c(nu = 5)),
    censored_arma(y ~ x, data, t, id),
    censored_ssm(y ~ x, data, t, id, fixed = c(sigma = 0.3)),
    censored_gp(y ~ x, data, t, id, kernel = kernel_se(), deviations = "independent")
  ))
  for (fit in fits) {
    row <- test_parameters(fit, "x", 0.95, "profile")
    ratio_at <- \(value) ratio_by_refitting(fit, c(fit$arguments$fixed, x = value))
    expect_within(row$ratio, ratio_at(0), 0.05)
    shrinkage <- row$df * log1p(row$statistic^2 / row$df) / row$ratio
    critical <- row$df * log1p(qt(0.975, row$df)^2 / row$df) / shrinkage
    expect_within(c(ratio_at(row$conf.low), ratio_at(row$conf.high)), critical, 0.08)
  }
})

test_that("a balanced design that is all but uncensored has the exact t and F tests", {
  withr::local_seed(2)
  tanks <- transform(expand.grid(k = 1:5, tank = 1:9), arm = factor(tank %% 3))
  tanks$z <- rnorm(9)[tanks$tank] + 0.5 * (tanks$arm == 1) + rnorm(45, 0, 0.5)
  tanks$y <- censored_between(tanks$z - 1e-4 * (tanks$k == 1), tanks$z)
  fit <- censored_lmm(y ~ arm + (1 | tank), tanks)
  exact <- lm(z ~ arm, aggregate(z ~ tank + arm, tanks, mean))
  expect_within(confint(fit)[1:3, ], confint(exact), 5e-3)
  expect_within(tidy(fit)$p.value[1:3] / coef(summary(exact))[, 4], 1, 0.01)
  expect_equal(anova(fit)$DenDF, 6)
  expect_within(anova(fit)[["F value"]], anova(exact)[["F value"]][[1]], 5e-3)
})

test_that("degrees of freedom are those of the design", {
  withr::local_seed(383)
  tanks <- transform(expand.grid(k = 1:10, tank = 1:6), arm = tank %% 2)
  tanks$z <- rnorm(6)[tanks$tank] + rnorm(60, 0, 0.7)
  fit <- censored_lmm(censored(z, left = 0) ~ arm + (1 | tank), tanks)
  expect_equal(c(tidy(fit)$df[[2]], tidy(fit, method = "wald")$df[[2]]), c(4, 4))
  expect_within(log(tidy(fit)$p.value[[2]]), log(0.013), 1)

  visits <- transform(subset(viral_load, day > 20), week = factor(4 * round(day / 28)))
  fit <- censored_lmm(log10(rna) ~ arm * week + us(week | subject), visits)
  expect_lt(max(tidy(fit, effects = "fixed", method = "wald")$df), 40)
  shown <- capture.output(print(summary(fit)))
  expect_lte(length(shown), 30)
  expect_lte(max(nchar(shown[!startsWith(shown, "Log-likelihood")])), 80)
  expect_lt(grep("^armintensive ", shown), grep("sigma_4", shown))
})

test_that("a variance that comes out as zero still counts in the degrees of freedom", {
  withr::local_seed(1)
  tanks <- transform(expand.grid(k = 1:10, tank = 1:6), arm = tank %% 2, noise = rnorm(60))
  between <- with(tanks, ave(noise, tank) - ave(noise, arm))
  within <- tanks$noise - ave(tanks$noise, tanks$tank)
  df_of <- function(share, fitter) {
    ratio <- (sum(between^2) / 4) / (sum(within^2) / 54)
    tanks$z <- within + between * sqrt(share / ratio)
    tanks$y <- censored(tanks$z, left = min(tanks$z) + 1e-3)
    quietly(tidy(fitter(tanks), FALSE, effects = "fixed"))$df[[2]]
  }
  mixed <- \(data) censored_lmm(y ~ arm + (1 | tank), data)
  # With the tanks' mean square at zero, the penalty gives them 4 * 3, beside the noise's 54.
  expected <- c(4, 4, 1 / (1 / 12 + 1 / 54))
  expect_within(vapply(c(1.1, 0.95, 1e-4), df_of, 1, mixed), expected, c(0.01, 0.5, 0.5))
  expect_lt(df_of(0.5, \(data) censored_arma(y ~ arm + (1 | tank), data, k, tank)), 12)
  expect_lt(df_of(0.5, \(data) censored_ssm(y ~ arm + (1 | tank), data, k, tank)), 12)
})

test_that("one slope has one error and one p-value, whoever asks", {
  withr::local_seed(102)
  series <- data.frame(t = 1:72, y = censored(0.6 * c(arima.sim(list(ar = 0.8), 72)), left = -0.5))
  fit <- censored_arma(y ~ t, series, t)
  own <- tidy(fit)[2, ]
  expect_within(c(anova(fit)[["Pr(>F)"]], drop1(fit)[["Pr(>F)"]]) / own$p.value, 1, 1e-3)
  expect_equal(profile_contrasts(fit, c(t = 1))[columns], own[columns])
  expect_within(anova(fit, update(fit, . ~ 1))[["Pr(>Chisq)"]][[2]], own$p.value, 0.005)
  skip_if_not_installed("emmeans")
  trend <- summary(emmeans::emtrends(fit, ~1, var = "t"), infer = TRUE)
  expect_equal(c(trend$SE, trend$df), c(own$std.error, own$df), tolerance = 1e-6)
  expect_equal(trend$p.value, tidy(fit, method = "wald")$p.value[[2]], tolerance = 1e-6)
})

test_that("a wandering series has no trend under the default curve, censored or not", {
  withr::local_seed(1)
  p_value <- function(limit) {
    values <- 0.6 * c(arima.sim(list(ar = 0.8), 72))
    fit <- quietly(censored_gp(y ~ t, data.frame(t = 1:72, y = censored(values, left = limit)), t))
    quietly(tidy(fit, FALSE, effects = "fixed"))$p.value[[2]]
  }
  expect_lt(mean(vapply(rep(c(-0.5, -99), 25), p_value, 1) < 0.05), 0.11)
})

test_that("REML gives way to maximum likelihood where it runs away, and says so", {
  few <- \(detects) data.frame(y = censored(c(detects, double(10 - length(detects))), left = 1))
  expect_message(one <- censored_lmm(y ~ 1, few(1.9)), "REML runs away", class = "limen_message")
  two <- quietly(censored_lmm(y ~ 1, few(c(1.9, 2.4))))
  expect_within(c(sigma(one), sigma(two)), c(1.63, 1.73), 0.005)
  expect_output(print(two), "by maximum likelihood")
  expect_output(print(refit(two, few(c(1.9, 2.4, 1.2, 3, 1.5, 2)))), "by maximum likelihood")
  expect_output(print(censored_lmm(y ~ 1, few(c(1.9, 2.4, 1.2, 3, 1.5, 2)))), "by REML")
})

test_that("contrasts come as rows, by name or from emmeans, and may be transformed", {
  data <- transform(small_arms, y = censored(z, left = 1.7), x = sin(1:16))
  fit <- censored_lmm(y ~ arm + x + offset(x / 2), data)
  plain <- profile_contrasts(fit, rbind("b - a" = c(0, 1, 0), c(1, 1, 0.5)))
  expect_equal(plain$contrast, c("b - a", "2"))
  expect_equal(profile_contrasts(fit, c(armb = 1))[columns], plain[1, columns])
  inverse <- profile_contrasts(fit, c(armb = 1), transform = \(x) exp(-x))
  expect_within(unlist(inverse[columns[1:2]]), exp(-unlist(plain[1, columns[2:1]])), 1e-8)
  held <- profile_contrasts(update(fit, fixed = c(x = 2)), rbind(c(0, 1, 0), c(0, 1, 1)))
  expect_within(diff(held$conf.low), 2, 1e-6)

  refused <- \(code, pattern) expect_error(code, pattern, class = "limen_error")
  refused(profile_contrasts(fit, c(0, 1)), "3 coefficients")
  refused(profile_contrasts(fit, c(armc = 1)), "armb")
  refused(profile_contrasts(fit, c(0, 0, 1), transform = abs), "monotone")
  skip_if_not_installed("emmeans")
  means <- emmeans::emmeans(fit, ~arm, at = list(x = 0.5))
  expect_equal(profile_contrasts(fit, pairs(means, reverse = TRUE))[columns], plain[1, columns])
  found <- profile_contrasts(fit, means)
  expect_equal(found$estimate, summary(means)$emmean)
  expect_within(found$conf.low[[2]], plain$conf.low[[2]] + 0.25, 1e-3)
  refused(profile_contrasts(update(fit, reml = FALSE), means), "this fit")
})

test_that("emmeans names profile_contrasts() where the two methods differ much", {
  skip_if_not_installed("emmeans")
  printed <- function(data) {
    means <- emmeans::emmeans(censored_lmm(y ~ arm, data), ~arm)
    paste(capture.output(print(pairs(means))), collapse = " ")
  }
  expect_match(printed(transform(small_arms, y = censored(z, left = 1.7))), "profile_contrasts")
  expect_no_match(printed(transform(small_arms, y = censored(z, left = 0))), "profile_contrasts")
})

test_that("a profile that fails warns and names its term", {
  fit <- censored_lmm(y ~ arm, transform(small_arms, y = censored(z, left = 1.7)))
  problem <- pose_problem(fit)
  problem$routine <- \(input) list(failure = "numerical", message = "no room")
  questions <- list(ratio_question(list(list(weights = 0:1, offset = 0)), "armb"))
  expect_warning(found <- ask_problem(problem, questions, NULL), '"armb" failed')
  expect_equal(found$values, NA_real_)
})

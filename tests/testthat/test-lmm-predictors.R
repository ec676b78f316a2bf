test_that("a censored predictor meets the references", {
  air <- censored_air()
  references <- list(
    list(Temp ~ ., c(43.399, 9.985, -0.0557), c(5.665, 1.147, 0.2108), 5.717, -464.558),
    list(temp ~ ., c(47.241, 9.081, -0.0295), c(5.337, 1.089, 0.1881), 4.772, -342.963)
  )
  for (own in references) {
    fit <- censored_lmm(update(y ~ log(ozone) + Wind, own[[1]]), air, reml = FALSE)
    expect_named(fixef(fit), c("(Intercept)", "log(ozone)", "Wind"))
    expect_within(fixef(fit), own[[2]], 0.05 * own[[3]])
    expect_within(mean_errors(fit), own[[3]], 0.02 * own[[3]])
    expect_within(c(sigma(fit), logLik(fit)), c(own[[4]], own[[5]]), 0.02)
  }
})

test_that("a baseline in interactions maximises the dense joint likelihood", {
  skip_if_not_installed("mvtnorm")
  trial <- baseline_trial(30)
  fit <- censored_lmm(y ~ base * visit + arm + (1 | id), trial, reml = FALSE)
  dense <- function(p) {
    of_subject <- function(own) {
      is_treated <- own$arm[[1]] == 1
      centre <- p[["base~(Intercept)"]] + p[["base~arm1"]] * is_treated
      slopes <- p[["base"]] + c(0, p[c("base:visit2", "base:visit3")])
      means <- p[["(Intercept)"]] + c(0, p[c("visit2", "visit3")]) + p[["arm1"]] * is_treated
      covariance <- tcrossprod(c(slopes, 1)) * p[["base~sigma"]]^2
      covariance[1:3, 1:3] <- covariance[1:3, 1:3] + p[["sd_id"]]^2 + diag(p[["sigma"]]^2, 3)
      left_censored_density(c(own$y, own$base[1]), c(means + slopes * centre, centre), covariance)
    }
    sum(vapply(split(trial, trial$id), of_subject, 1))
  }
  expect_within(logLik(fit), dense(coef(fit)), 0.02)
  expect_within(slopes_per_error(dense, fit), 0, 0.05)
})

test_that("two predictors, of a subject and of a row, maximise the dense joint likelihood", {
  skip_if_not_installed("mvtnorm")
  trial <- subset(baseline_trial(30), visit != 3)
  withr::local_seed(2)
  trial$dose <- censored(1e3 * (0.5 * trial$start + rnorm(30)[trial$id] + rnorm(60)), left = -300)
  fit <- censored_lmm(y ~ dose + base + (1 | id), trial, reml = FALSE)
  dense <- function(p) {
    # The order is the baseline, two doses and two responses.
    links <- diag(5)
    links[2:3, 1] <- -p[["dose~base"]]
    links[4:5, 1:3] <- -cbind(p[["base"]], diag(p[["dose"]], 2))
    own <- diag(p[c("base~sigma", "dose~sigma", "dose~sigma", "sigma", "sigma")]^2)
    own[2:3, 2:3] <- own[2:3, 2:3] + p[["dose~sd_id"]]^2
    own[4:5, 4:5] <- own[4:5, 4:5] + p[["sd_id"]]^2
    mean <- solve(links, p[paste0(c("base~", "dose~", "dose~", "", ""), "(Intercept)")])
    covariance <- solve(links, t(solve(links, own)))
    of_subject <- \(x) left_censored_density(c(x$base[1], x$dose, x$y), mean, covariance)
    sum(vapply(split(trial, trial$id), of_subject, 1))
  }
  expect_within(logLik(fit), dense(coef(fit)), 0.02)
  expect_within(slopes_per_error(dense, fit), 0, 0.05)
})

test_that("the test of a slope is the ratio of two fits, and the units and order change nothing", {
  air <- censored_air()
  fit <- censored_lmm(Temp ~ log(ozone) + Wind, air, reml = FALSE)
  ratio <- 2 * c(logLik(fit) - logLik(update(fit, fixed = c("log(ozone)" = 0))))
  expect_within(tidy(fit)$statistic[[2]], sqrt(113 * expm1(ratio / 116)), 0.01)
  turned <- censored_lmm(Temp ~ I(-1e6 * log(ozone)) + Wind, air[116:1, ], reml = FALSE)
  expect_within(fixef(turned) * c(1, -1e6, 1), fixef(fit), 0.01 * mean_errors(fit))
  air$count <- rep(1:2, 58)
  repeated <- update(fit, data = air[rep(1:116, air$count), ])
  expect_within(coef(update(fit, data = air, weights = count)), coef(repeated), 0.01)
})

test_that("a column with nothing censored is an ordinary covariate, in every family", {
  air <- transform(censored_air(), wind = censored(Wind), day = 1:116)
  curved <- censored_lmm(Temp ~ poly(wind, 2), air)
  expect_within(fixef(curved), coef(lm(Temp ~ poly(Wind, 2), air)), 1e-6)
  for (fitter in c(censored_gp, censored_arma, censored_ssm)) {
    plain <- quietly(fitter(Temp ~ Wind, air[1:40, ], "day"))
    marked <- quietly(fitter(Temp ~ wind, air[1:40, ], "day"))
    expect_equal(unname(coef(marked)), unname(coef(plain)))
    expect_equal(predict(marked, air[1:3, ])$.fitted, predict(plain, air[1:3, ])$.fitted)
    expect_refusal(fitter(Temp ~ ozone, air, "day"), "equal_at")
  }
})

test_that("what is not linear in a censored predictor is refused, with imputation as the way out", {
  air <- censored_air()
  shapes <- c("ozone * temp", "splines::ns(ozone, 2)", "poly(ozone, 2)", "ozone + log(ozone)")
  for (shape in c(shapes, "I(ozone * temp)")) {
    expect_refusal(censored_lmm(reformulate(shape, "Wind"), air), "impute_censored")
  }
  expect_refusal(censored_lmm(Wind ~ offset(ozone), air), "An offset can't be censored")
  expect_refusal(censored_lmm(Wind ~ ozone, air, errors = "t"), "with t errors", "input")
  air$is_low <- air$Ozone < 20
  expect_refusal(censored_lmm(Wind ~ ozone + is_low, air), "too few detected values")
  fit <- censored_lmm(Wind ~ log(ozone) + summer, air)
  expect_refusal(anova(fit, update(fit, . ~ summer)), "censored predictors", "input")
  expect_true(all(is.na(suppressMessages(anova(fit, update(fit, . ~ log(ozone))))[["Pr(>Chisq)"]])))
})

test_that("predictions take a censored predictor over its interval, not at its limit", {
  fit <- censored_lmm(Temp ~ log(ozone) + Wind, censored_air())
  p <- coef(fit)
  new <- data.frame(Wind = 15, ozone = censored(c(30, 30), is_left = c(TRUE, FALSE)))
  centre <- p[["log(ozone)~(Intercept)"]] + 15 * p[["log(ozone)~Wind"]]
  edge <- (log(30) - centre) / p[["log(ozone)~sigma"]]
  expected <- c(centre - p[["log(ozone)~sigma"]] * dnorm(edge) / pnorm(edge), log(30))
  found <- predict(fit, new)
  expect_within(found$.fitted, p[[1]] + p[[2]] * expected + 15 * p[[3]], c(0.6, 1e-8))
  expect_gt(found$.sd[[1]], 3 * found$.sd[[2]])
})

test_that("a known subject's effect allows for its unseen baseline", {
  trial <- baseline_trial(40)
  fit <- censored_lmm(value ~ base + (1 | id), trial)
  p <- coef(fit)
  own <- trial[trial$id == trial$id[trial$start < -0.3][[1]], ]
  grid <- seq(-6, -0.3, by = 0.002)
  spread <- sqrt(p[["sd_id"]]^2 + p[["sigma"]]^2 / 3)
  errors <- mean(own$value) - p[[1]] - p[[2]] * grid
  weights <- dnorm(grid, p[["base~(Intercept)"]], p[["base~sigma"]]) * dnorm(errors, 0, spread)
  expected <- weighted.mean(errors, weights) * (p[["sd_id"]] / spread)^2
  expect_within(ranef(fit)$id[own$id[[1]], ], expected, 0.08)
})

test_that("emmeans holds a baseline at its mean, not at that of its limits", {
  skip_if_not_installed("emmeans")
  trial <- transform(baseline_trial(), level = exp(base))
  fit <- censored_lmm(y ~ base * visit + arm * visit + us(visit | id), trial)
  expect_within(emmeans::ref_grid(fit)@grid$base[[1]], mean(trial$start), 0.1)
  logged <- censored_lmm(y ~ log(level) + (1 | id), trial)
  expect_within(emmeans::ref_grid(logged)@grid$level, mean(exp(trial$start)), 0.05)
})

test_that("joint imputations keep to the bounds, and pool to the likelihood's answer", {
  skip_if_not_installed("mice")
  air <- censored_air()
  air$temp[1] <- NA
  fit <- censored_lmm(temp ~ log(ozone) + Wind, air)
  withr::local_seed(1)
  completed <- impute_censored(fit, 100)
  is_low <- completed$Ozone < 30
  expect_equal(completed$.value_ozone[!is_low], log(completed$Ozone[!is_low]))
  expect_true(all(completed$.value_ozone[is_low] < log(30)))
  expect_identical(completed$.value_temp, completed$.value)
  pooled <- summary(mice::pool(with(as_mids(completed), lm(.value_temp ~ .value_ozone + Wind))))
  expect_within(pooled$estimate, fixef(fit), 0.25 * mean_errors(fit))
  expect_within(pooled$std.error, mean_errors(fit), 0.1 * mean_errors(fit))

  baselines <- impute_censored(censored_lmm(y ~ base + (1 | id), baseline_trial(20)), 2)
  expect_identical(nrow(unique(baselines[c(".imp", "id", ".value_base")])), 40L)
})

test_that("a predictor that is not normal gets a mixture, with the likelihood of its closed form", {
  rows <- two_humps()
  fit <- censored_lmm(y ~ x, rows)
  expect_output(print(fit), "a mixture of . normals")
  ends <- confint(fit, "x")
  expect_true(ends[[1]] < 0.5 && 0.5 < ends[[2]])

  values <- coef(fit)
  own <- \(pattern) unname(values[grep(pattern, names(values))])
  shares <- proportions(exp(c(0, own("^odds"))))
  of_component <- function(share, mean, sd) {
    spread <- sqrt(values[["sigma"]]^2 + values[["x"]]^2 * sd^2)
    error <- rows$y - values[[1]] - values[["x"]] * mean + values[["x~gap"]] * (rows$true < 0.2)
    # The predictor, given the response.
    given <- list(mean + error * values[["x"]] * (sd / spread)^2, sd * values[["sigma"]] / spread)
    share * dnorm(error, 0, spread) * normal_rows(left_bounds(rows$x), given[[1]], given[[2]])
  }
  each <- mapply(
    of_component,
    shares,
    values[["x~(Intercept)"]] + c(0, own("~shift")),
    own("x~sigma")
  )
  expect_within(logLik(fit), sum(log(rowSums(each))), 1e-6)

  withr::local_seed(1)
  completed <- impute_censored(fit, 10)
  hidden <- completed[completed$true < 0.2, ]
  expect_within(
    c(mean(hidden$.value_x), sd(hidden$.value_x)),
    c(mean(hidden$true), sd(hidden$true)),
    0.06
  )
  expect_within(
    predict(fit, rows[rows$true < 0.2, "x", drop = FALSE][1, , drop = FALSE])$.fitted,
    0.5 * mean(hidden$true),
    0.05
  )
  expect_false(any(diagnose_fit(fit)$flag))
})

test_that("a slope on a skewed predictor does not lean on the hidden values' shape", {
  withr::local_seed(2)
  x <- rexp(400)
  rows <- data.frame(y = 0.5 * x + rnorm(400, 0, 0.3), x = censored(x, left = 0.7))
  fit <- censored_lmm(y ~ x, rows)
  detected <- confint(lm(rows$y ~ x, subset = x > 0.7))[2, ]
  expect_within(confint(fit, "x"), detected, 0.15 * diff(detected))
  hidden <- rows[x < 0.7, ]
  expect_within(predict(fit, hidden[1, "x", drop = FALSE])$.fitted, mean(hidden$y), 0.02)
  expect_within(mean(as.matrix(simulate(fit, 50))[x < 0.7, ]), mean(hidden$y), 0.03)
})

test_that("the diagnosis checks the shape of a predictor that stays normal", {
  withr::local_seed(1)
  logs <- rnorm(300)
  data <- data.frame(x = censored(exp(logs), left = 0.6), y = logs + rnorm(300))
  checks <- diagnose_fit(censored_lmm(y ~ log(x), data))
  expect_true("skewness of log(x)" %in% checks$check)
  expect_false(any(checks$flag))
})

test_that("a hidden value never counts twice, and AIC says when it scores a predictor's model", {
  trial <- baseline_trial(20)
  expect_refusal(censored_lmm(value - base ~ base + arm, trial), "y ~ base + arm")
  expect_refusal(censored_lmm(cbind(y, base) ~ exp(base), trial), "both in the response")
  fit <- censored_lmm(Temp ~ log(ozone), censored_air(), reml = FALSE)
  expect_warning(AIC(fit, update(fit, . ~ . + Wind)), "scores those models")
  expect_refusal(predict(fit, data.frame(ozone = "<30")), "ozone is text")
})

test_that("the plot of imputations shows a variable that was imputed", {
  withr::local_seed(1)
  air <- censored_air()
  crosses <- \(plot) Filter(\(own) identical(own$aes_params$shape, 4), plot$layers)[[1]]$data$.value
  for (formula in c(Temp ~ log(ozone), cbind(Temp, log(ozone)) ~ Wind)) {
    completed <- impute_censored(censored_lmm(formula, air), 3)
    expect_equal(crosses(autoplot(completed)), completed$.value_ozone[completed$Ozone < 30])
    expect_length(crosses(autoplot(completed, variable = "Temp")), 0)
    expect_refusal(autoplot(completed, variable = "Wind"), "`variable`", "input")
  }
})

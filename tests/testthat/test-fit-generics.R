data <- transform(every_kind_data(), dose = factor(t %% 2), conc = exp(y))
formula <- log(conc) ~ dose
fits <- suppressWarnings(list(
  censored_lmm(log(conc) ~ dose + (1 | id), data),
  censored_gp(formula, data, t, id, kernel = kernel_matern()),
  censored_arma(formula, data, t, id),
  censored_ssm(formula, data, t, id, fixed = c(sigma = 0.3))
))

test_that("every fit describes and tests its mean", {
  for (fit in fits) {
    own <- tidy(fit)[2, ]
    expect_equal(attr(terms(fit), "term.labels"), "dose")
    expect_equal(model.matrix(fit), model.matrix(~dose, data), ignore_attr = "dimnames")
    if (!inherits(fit, "limen_arma")) {
      expect_equal(unlist(anova(fit)[3:4]), c(own$statistic^2, own$p.value), ignore_attr = TRUE)
    }
    expect_equal(tidy(fit, effects = "fixed", exponentiate = TRUE)$conf.low[2], exp(own$conf.low))
    expect_equal(tidy(fit, effects = "ran_pars"), tidy(fit)[-(1:2), ])
    expect_refusal(augment(fit, data = data[84:1, ]), "not in the fitted order")
    expect_equal(augment(fit, data = transform(data, arm = rev(arm)))$.fitted, fitted(fit))
    expect_equal(
      augment(fit, data = data["id"]),
      augment(fit)[c("id", ".fitted", ".sd", ".lower", ".upper", ".resid")],
      ignore_attr = "sampler"
    )
  }
})

test_that("the seed attribute of a simulation repeats it", {
  withr::local_seed(1)
  first <- simulate(fits[[1]])
  assign(".Random.seed", attr(first, "seed"), globalenv()) # nolint: object_name_linter.
  expect_identical(simulate(fits[[1]]), first)
  expect_equal(attr(simulate(fits[[1]], seed = 3), "seed"), structure(3, kind = as.list(RNGkind())))
})

test_that("emmeans gives every fit's ratio of geometric means, with its degrees of freedom", {
  skip_if_not_installed("emmeans")
  for (fit in fits) {
    own <- tidy(fit, method = "wald")[2, ]
    means <- emmeans::emmeans(fit, "dose", type = "response")
    found <- summary(pairs(means, reverse = TRUE), infer = TRUE)
    expect_equal(c(found$ratio, found$df, found$p.value), c(exp(own$estimate), own$df, own$p.value))
    expect_equal(found$p.value, anova(fit, method = "wald")[["Pr(>F)"]])
    expect_equal(log(unname(found[[5]])), own$conf.low, tolerance = 1e-4)
  }
  curve <- summary(emmeans::emmeans(fits[[2]], c("dose", "t"), at = list(t = 3), mode = "curve"))
  expected <- predict(fits[[2]], data.frame(dose = c("0", "1"), t = 3), type = "mean")
  expect_equal(c(curve$emmean, curve$SE), c(expected$.fitted, expected$.sd))
})

test_that("parameters reports every fit", {
  skip_if_not_installed("parameters")
  for (fit in fits) {
    table <- parameters::model_parameters(fit, ci = 0.9)
    expect_equal(table$CI_low, unname(confint(fit, level = 0.9)[, 1]))
    expect_output(print(table), "dose1")
    expect_equal(parameters::model_parameters(fit, effects = "fixed")$Parameter, mean_names(fit))
  }
})

test_that("marginaleffects gives every fit's average difference", {
  skip_if_not_installed("marginaleffects")
  for (fit in fits) {
    own <- tidy(fit)[2, ]
    found <- marginaleffects::avg_comparisons(fit, variables = "dose")
    expect_within(found$estimate, own$estimate, 0.1 * own$std.error)
    expect_within((found$conf.high - found$conf.low) / 3.92, own$std.error, 0.15 * own$std.error)
    tested <- marginaleffects::hypotheses(fit, "dose1 = 0")
    expect_equal(c(tested$statistic)^2, anova(fit, method = "wald")[["F value"]], tolerance = 1e-4)
  }
})

test_that("marginaleffects pads, bootstraps and takes degrees of freedom as for lmer()", {
  skip_if_not_installed("marginaleffects", "0.30.0")
  withr::local_seed(1)
  fit <- censored_lmm(log10(rna) ~ arm + sqrt(day) + (1 | subject), viral_load)
  first <- utils::head(insight::get_data(fit))
  found <- marginaleffects::predictions(fit, newdata = first)
  expect_equal(found$estimate, predict(fit, first, type = "mean")$.fitted)
  arms <- marginaleffects::avg_comparisons(fit, variables = "arm", df = "residual")
  expect_equal(arms$df, df.residual(fit))
  resampled <- quietly(marginaleffects::inferences(arms, method = "boot", R = 30))
  expect_true(resampled$conf.low < arms$estimate && arms$estimate < resampled$conf.high)
})

test_that("insight finds a fit's groupings, degrees of freedom and predictions", {
  skip_if_not_installed("insight")
  fit <- censored_lmm(log10(rna) ~ arm + sqrt(day) + (1 | subject), viral_load)
  expect_equal(insight::find_random(fit, flatten = TRUE), "subject")
  expect_named(insight::get_data(fit, effects = "random"), "subject")
  expect_equal(insight::get_df(fit), df.residual(fit))
  expect_equal(insight::get_predicted(fit), unname(fitted(fit)))
  expect_equal(coef(eval(insight::get_call(fit))), coef(fit))
})

test_that("marginaleffects gives a curve's slope at every fitted time", {
  skip_if_not_installed("marginaleffects")
  fit <- fits[[2]]
  rows <- data.frame(dose = factor(0, 0:1), t = c(1, 6, 14))
  found <- marginaleffects::comparisons(fit, variables = "t", newdata = rows)
  set.seed(1)
  draws <- curve_draws(fit, rbind(rows, transform(rows, t = t + 1)), 4000, type = "mean")
  steps <- matrix(draws$.value, 6)[4:6, ] - matrix(draws$.value, 6)[1:3, ]
  errors <- apply(steps, 1, sd)
  expect_within(found$estimate, rowMeans(steps), 0.1 * errors)
  expect_within(found$std.error, errors, 0.1 * errors)
  expect_equal(marginaleffects::slopes(fit, variables = "t", newdata = rows)$t, rows$t)
  short <- update(fit, data = transform(data, t = t / 4))
  expect_equal(marginaleffects::avg_comparisons(short)$term, c("dose", "t"))
  bounded <- update(fit, . ~ . + log(14.5 - t))
  expect_true(is.finite(marginaleffects::avg_predictions(bounded)$std.error))
})

ozone <- transform(airquality, date = as.Date(paste(1973, Month, Day, sep = "-")))
ozone <- transform(ozone, hot = factor(Temp > 80), Ozone = censored(Ozone, left = 15))

test_that("a positive family is reported in its own units", {
  skip_if_not_installed("emmeans")
  fit <- censored_ssm(Ozone ~ hot + date, ozone, date, family = "lognormal", fixed = c(sigma = 0.4))
  rows <- data.frame(hot = c("FALSE", "TRUE"), date = mean(ozone$date[fit$frame$present]))
  expected <- predict(fit, rows, type = "mean")
  means <- summary(emmeans::emmeans(fit, "hot", type = "response"))
  expect_equal(c(means$response, means$lower.CL), c(expected$.fitted, expected$.lower))
  skip_if_not_installed("marginaleffects")
  expect_equal(marginaleffects::predictions(fit, newdata = rows)$estimate, expected$.fitted)
})

test_that("an integrated series has contrasts, and no mean of its own", {
  skip_if_not_installed("emmeans")
  fit <- censored_arma(log(Ozone) ~ hot, ozone, date, order = c(0, 1, 1))
  means <- emmeans::emmeans(fit, "hot")
  expect_true(all(is.na(summary(means)$emmean)))
  expect_equal(summary(pairs(means))$estimate, -coef(fit)[["hotTRUE"]])
  expect_equal(summary(pairs(means))$p.value, anova(fit, method = "wald")[["Pr(>F)"]])
  skip_if_not_installed("marginaleffects")
  plain <- mean(log(airquality$Ozone), na.rm = TRUE)
  average <- marginaleffects::avg_predictions(fit)
  expect_within(average$estimate, plain, 0.05)
  expect_gt(average$std.error, 0.5)
  expect_equal(marginaleffects::avg_comparisons(fit)$estimate, coef(fit)[["hotTRUE"]])
})

test_that("an ARMA fit's F test of white noise is that of lm()", {
  months <- data.frame(y = c(nottem)[1:60], month = factor(1:12))
  found <- anova(censored_arma(y ~ month, months, order = c(0, 0)))
  expected <- anova(lm(y ~ month, months))
  expect_equal(c(found$DenDF, found$`F value`), c(48, expected$`F value`[[1]]), tolerance = 0.01)
})

test_that("only nested fits get a likelihood-ratio test", {
  wind <- censored_arma(log(Ozone) ~ Wind, ozone, date)
  chance <- function(...) anova(wind, update(wind, ...))[["Pr(>Chisq)"]][[2]]
  larger <- update(wind, . ~ . + Temp)
  expected <- pchisq(2 * c(logLik(larger) - logLik(wind)), 1, lower.tail = FALSE)
  expect_equal(chance(. ~ . + Temp), expected)
  expect_identical(chance(. ~ Temp + Day), NA_real_)
  expect_identical(chance(order = c(0, 2)), NA_real_)
  held <- update(wind, fixed = c(Wind = -0.05))
  expect_false(is.na(anova(held, wind)[["Pr(>Chisq)"]][[2]]))
  expect_refusal(anova(wind, test = "Chisq"), "Unknown argument", "input")

  arms <- censored_gp(y ~ 1, data, t, id, arm)
  expect_output(print(anova(arms, update(arms, . ~ arm))), "a curve could absorb")
  expect_refusal(anova(arms, update(arms, group = NULL)), "compare_curves", "input")
  expect_equal(anova(arms, update(arms, . ~ dose))$Df[[2]], 1)
  smooth <- update(arms, . ~ arm, kernel = kernel_se())
  at_estimate <- update(smooth, fixed = coef(smooth)["lengthscale"])
  expect_lt(anova(at_estimate, smooth)$Chisq[[2]], 0.1)
  expect_refusal(anova(update(at_estimate, . ~ 1), update(smooth, . ~ 1)), "own levels", "input")
})

test_that("slips in a call are pointed out", {
  fit <- fits[[3]]
  expect_refusal(predict(fit, n.ahead = 2), "Did you mean `n_ahead`", "input")
  next_row <- data.frame(id = 1, dose = "0")
  expect_warning(predict(fit, cbind(next_row, T = 20)), "next periods", class = "limen_warning")
  expect_warning(predict(fit, next_row, below = 20), "transform", class = "limen_warning")
  expect_no_warning(predict(fit, next_row, below = 20, transform = exp))
  skip_if_not_installed("dplyr")
  expect_warning(censored_arma(y ~ 1, dplyr::group_by(data, id)), "one series")
})

test_that("a curve's knots reproduce its predictions", {
  rows <- data.frame(dose = c("0", "1"), t = c(2.3, 11.7))
  expected <- predict(fits[[2]], rows, type = "mean")
  knots <- draw_knots(fits[[2]])
  draws <- apply(knots[, 1:400], 2, \(own) predict_from_knots(fits[[2]], own, rows))
  expect_within(predict_from_knots(fits[[2]], rowMeans(knots), rows), expected$.fitted, 1e-3)
  expect_within(apply(draws, 1, sd), expected$.sd, 0.15 * expected$.sd)
})

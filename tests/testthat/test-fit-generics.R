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
    expect_equal(unlist(anova(fit)[3:4]), c(own$statistic^2, own$p.value), ignore_attr = TRUE)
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
    own <- tidy(fit)[2, ]
    means <- emmeans::emmeans(fit, "dose", type = "response")
    found <- summary(pairs(means, reverse = TRUE), infer = TRUE)
    expect_equal(c(found$ratio, found$p.value), c(exp(own$estimate), own$p.value))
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
  }
})

test_that("marginaleffects gives every fit's average difference", {
  skip_if_not_installed("marginaleffects")
  for (fit in fits) {
    own <- tidy(fit)[2, ]
    found <- marginaleffects::avg_comparisons(fit, variables = "dose")
    expect_within(found$estimate, own$estimate, 0.1 * own$std.error)
    expect_within((found$conf.high - found$conf.low) / 3.92, own$std.error, 0.15 * own$std.error)
  }
})

test_that("a curve's knots reproduce its predictions", {
  rows <- data.frame(dose = c("0", "1"), t = c(2.3, 11.7))
  expected <- predict(fits[[2]], rows, type = "mean")
  knots <- draw_knots(fits[[2]])
  draws <- apply(knots[, 1:400], 2, \(own) predict_from_knots(fits[[2]], own, rows))
  expect_within(predict_from_knots(fits[[2]], rowMeans(knots), rows), expected$.fitted, 1e-3)
  expect_within(apply(draws, 1, sd), expected$.sd, 0.15 * expected$.sd)
})

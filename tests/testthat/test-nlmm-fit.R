test_that("Theoph meets the reference values by quadrature, with and without a limit", {
  references <- list(
    list(
      limit = 0.01,
      estimates = c(0.267, -3.226, -0.787, 0.682, 0.251, 0.116, 0.171),
      errors = c(0.207, 0.076, 0.044),
      value = 1.911
    ),
    list(
      limit = 3,
      estimates = c(0.400, -3.225, -0.782, 0.644, 0.296, 0.118, 0.119),
      errors = c(0.196, 0.091, 0.046),
      value = 20.080
    )
  )
  for (own in references) {
    fit <- fit_theoph(own$limit)
    errors <- sqrt(diag(vcov(fit)))
    expect_within(coef(fit), own$estimates, 0.1 * errors)
    expect_within(errors[1:3], own$errors, 0.002)
    expect_within(logLik(fit), own$value, 0.02)
  }
})

test_that("a linear curve gives the linear mixed model, under every kind of censoring", {
  growth <- transform(nlme::Orthodont, age = age - 11, Subject = factor(Subject, ordered = FALSE))
  growth$y <- censored(growth$distance, left = 21, right = 28)
  growth$y[c(2, 30)] <- censored_between(c(22, 24), c(25, 26))
  linear <- censored_lmm(y ~ Sex + age + (age | Subject), growth, reml = FALSE)
  parameters <- list(a ~ Sex + (1 | Subject), b ~ (1 | Subject))
  fit <- censored_nlmm(y ~ a + b * age, growth, parameters, c(a = 20, b = 1), correlated = TRUE)
  expect_within(logLik(fit), logLik(linear), 0.02)
  expect_within(coef(fit), coef(linear), 0.05 * sqrt(diag(vcov(linear))))
  expect_within(confint(fit, 2), confint(linear, 2), 0.05)
  expect_within(as.matrix(ranef(fit)$Subject), as.matrix(ranef(linear)$Subject), 0.02)
  new <- data.frame(age = 5, Sex = "Male", Subject = c("M01", "new"))
  own <- predict(fit, new, type = "response")
  expected <- predict(linear, new, type = "response")
  expect_within(own$.fitted, expected$.fitted, 0.03)
  expect_within(own$.sd / expected$.sd, 1, 0.06)
})

test_that("with no random effect it is nls(), with its profile intervals", {
  assay <- subset(DNase, Run == 1)
  formula <- density ~ SSlogis(log(conc), top, middle, scale)
  fit <- censored_nlmm(formula, assay, list(top ~ 1, middle ~ 1, scale ~ 1))
  peer <- nls(formula, assay)
  expect_within(fixef(fit), coef(peer), 1e-3)
  expect_within(logLik(fit), logLik(peer), 1e-4)
  # From confint() of that fit.
  expect_within(confint(fit, 1:3), c(2.19354, 1.32145, 0.97431, 2.53880, 1.67875, 1.11494), 1e-3)
})

test_that("the self-starting curves are R's, and reach the maximum of nls()", {
  cases <- list(
    list(conc ~ SSfol(Dose, Time, lKe, lKa, lCl), subset(Theoph, Subject == 1)),
    list(conc ~ SSbiexp(time, A1, lrc1, A2, lrc2), subset(Indometh, Subject == 1)),
    list(height ~ SSasymp(age, Asym, R0, lrc), Loblolly),
    list(weight ~ SSfpl(Time, A, B, xmid, scal), subset(ChickWeight, Chick == 6))
  )
  for (case in cases) {
    peer <- nls(case[[1]], case[[2]])
    parameters <- lapply(names(coef(peer)), \(name) reformulate("1", name))
    fit <- censored_nlmm(case[[1]], case[[2]], parameters)
    expect_within(fixef(fit), coef(peer), 0.02 * sqrt(diag(vcov(peer))))
  }
})

test_that("every function of an expression has R's value", {
  curve <- quote(
    ifelse(x > a & !(x >= 3) | x <= -b, plogis(a * x), qlogis(1 / (2 + b^2))) + pmin(a, x, 1) -
      pmax(b * x, 0)^1.5 + log(b + 5, 3) * log2(a) / log10(b + 2) + sqrt(a) * expm1(-b) * log1p(a)
  )
  rows <- data.frame(x = seq(-2, 4, by = 0.5), y = 0)
  held <- c("a~(Intercept)" = 0.7, "b~(Intercept)" = 1.2, sigma = 1)
  fit <- censored_nlmm(eval(call("~", quote(y), curve)), rows, list(a ~ 1, b ~ 1), fixed = held)
  expect_equal(fitted(fit), eval(curve, c(rows, a = 0.7, b = 1.2)))
})

test_that("compartments solve their differential equations", {
  rates <- rbind(c(-1.5, 0, 0), c(1.5, -(3 + 4) / 10, 4 / 30), c(0, 4 / 10, -4 / 30))
  spectrum <- eigen(rates)
  central <- function(start, time) {
    c(
      spectrum$vectors[2, ] %*% (solve(spectrum$vectors, start) * exp(outer(spectrum$values, time)))
    ) /
      10
  }
  time <- c(0, 0.5, 3, 20)
  expect_equal(pk_oral(time, 100, 1.5, 3, 10, 4, 30), central(c(100, 0, 0), time))
  expect_equal(pk_bolus(time, 100, 3, 10, 4, 30), central(c(0, 100, 0), time))
  expect_equal(
    pk_oral(c(-1, time), 100, 0.3, 3, 10),
    c(0, 3 * time * exp(-0.3 * time)),
    tolerance = 1e-5
  )
  expect_error(pk_bolus(time, 100, 3, 10, q = 4), "both", class = "limen_error")
})

test_that("each subject's doses add up, and give the peaks that have no sample", {
  doses <- data.frame(
    id = c(1, 1, 1, 2, 2),
    hour = c(0, 24, 48, 0, 36),
    mg = c(1, 2, 1, 3, 3) * 100
  )
  truth <- function(id, hour) {
    own <- doses[doses$id == id, ]
    sum(pk_oral(hour - own$hour, own$mg, 1.2, 3, 30))
  }
  rows <- expand.grid(hour = c(0, 0.5, 1, 3, 8, 23, 47, 50, 60, 90), id = 1:2)
  noise <- withr::with_seed(1, exp(rnorm(20, 0, 0.02)))
  rows$y <- censored(mapply(truth, rows$id, rows$hour) * noise, left = 0.2)
  parameters <- list(log(ka) ~ 1, log(cl) ~ 1, log(v) ~ 1)
  fit <- censored_nlmm(log(y) ~ log(pk_oral(hour, mg, ka, cl, v)), rows, parameters, doses = doses)
  new <- data.frame(id = c(1, 2, 1), hour = c(26, 38, 0))
  expected <- mapply(truth, new$id, new$hour)
  expect_within(predict(fit, new, transform = exp)$.fitted, expected, 0.03 * expected + 1e-9)
  once <- predict(
    fit,
    data.frame(hour = 2),
    doses = data.frame(hour = 0, mg = 100),
    transform = exp
  )
  expect_within(once$.fitted, truth(1, 2), 0.05)
  peak <- withr::with_seed(1, curve_summary(fit, "max", type = "subject", transform = exp, n = 100))
  expect_within(peak$.fitted[[2]], max(sapply(seq(36, 42, 0.05), truth, id = 2)), 0.2)
  expect_error(predict(fit, data.frame(hour = 2)), "different doses", class = "limen_error")
  expect_error(update(fit, doses = doses[1:3, ]), "no row for", class = "limen_error")
  squared <- log(y) ~ log(pk_oral(hour, mg^2, ka, cl, v))
  expect_error(update(fit, squared), "multiplied", class = "limen_error")
})

test_that("far starts, exchanged phases and the order of the rows all give one fit", {
  start <- c(a1 = 11, d1 = 0.4, a2 = 7, d2 = 0.03)
  alike <- \(start, ...) suppressWarnings(fit_decay(start, log(d1) ~ 1, ...))
  fit <- alike(start)
  margin <- 0.02 * sqrt(diag(vcov(fit)))
  expect_gt(coef(fit)[["d1~(Intercept)"]], coef(fit)[["d2~(Intercept)"]])
  expect_within(coef(alike(start * c(3, 1 / 3, 1 / 3, 3))), coef(fit), margin)
  expect_within(coef(alike(setNames(start[c(3, 4, 1, 2)], names(start)))), coef(fit), margin)
  expect_identical(coef(alike(start, rows = decay_rows()[192:1, ])), coef(fit))
  # Here only the start says which phase the arms differ in.
  slow_first <- fit_decay(c(a1 = 7, d1 = 0.03, a2 = 11, d2 = 0.4), log(d1) ~ 1, log(d2) ~ arm)
  expect_within(coef(slow_first)[["d2~armB"]], 0.4, 0.25)
})

test_that("a covariate is tested alike by tidy(), anova() and emmeans", {
  start <- c(a1 = 11, d1 = 0.4, a2 = 7, d2 = 0.03)
  fit <- fit_decay(start, log(d1) ~ arm + (1 | id))
  p_value <- tidy(fit, conf.int = FALSE, effects = "fixed")$p.value[[3]]
  expect_lt(p_value, 0.01)
  expect_equal(drop1(fit)["d1~arm", "Pr(>F)"], p_value, tolerance = 0.02)
  expect_equal(anova(fit)["d1~arm", "Pr(>F)"], p_value, tolerance = 0.02)
  expect_within(log(anova(fit_decay(start), fit)[2, "Pr(>Chisq)"]), log(p_value), 0.1)
  skip_if_not_installed("emmeans")
  ratio <- profile_contrasts(fit, pairs(emmeans::emmeans(fit, ~arm, param = "d1")))
  expect_equal(
    c(ratio$estimate, ratio$p.value),
    c(-coef(fit)[["d1~armB"]], p_value),
    tolerance = 0.02
  )
})

test_that("hiding a third of the rows leaves the half-life", {
  life <- \(fit) profile_function(fit, half_life)$estimate
  expect_within(
    life(fit_theoph(quantile(theoph_rows(1)$conc, 1 / 3))) / life(fit_theoph(0.01)),
    1,
    0.15
  )
  warfarin <- read.csv(real_data_file("pk_warfarin.csv"))
  at_limit <- function(limit) {
    rows <- transform(warfarin, y = censored(conc, left = limit), Subject = id)
    # These data leave no room for the volume to vary.
    parameters <- c(oral_parameters[1:2], log(v) ~ 1)
    life(censored_nlmm(log(y) ~ log(pk_oral(hour, 100, ka, cl, v)), rows, parameters))
  }
  expect_within(at_limit(quantile(warfarin$conc, 1 / 3)) / at_limit(0.5), 1, 0.15)
})

test_that("the mean is that of new subjects, and further rows inform their subject", {
  fit <- fit_theoph(3)
  new <- data.frame(Time = c(1, 24), Dose = 4)
  many <- transform(new[rep(1:2, 4000), ], Subject = rep(1:4000, each = 2))
  drawn <- matrix(simulate(fit, seed = 1, newdata = many)$sim_1, 2)
  expect_within(predict(fit, new)$.fitted, rowMeans(drawn), 0.04)
  typical <- do.call(pk_oral, c(list(new$Time, 4), unname(as.list(exp(fixef(fit))))))
  expect_equal(predict(fit, new, type = "typical")$.fitted, log(typical))
  first <- subset(theoph_rows(3), Subject == 1)
  given <- predict(
    fit,
    transform(new, Subject = "copy"),
    given = transform(first, Subject = "copy")
  )
  expect_within(given$.fitted, predict(fit, transform(new, Subject = 1))$.fitted, 0.01)
})

test_that("bad input is named", {
  assay <- subset(DNase, Run == 1)
  fit <- \(formula, parameters = list(a ~ 1), start = c(a = 1)) {
    censored_nlmm(formula, assay, parameters, start)
  }
  refused <- \(code, text) expect_error(code, text, fixed = TRUE, class = "limen_error")
  refused(fit(density ~ a * besselJ(conc, 0)), "besselJ")
  refused(fit(density ~ a * conc^b), "\"b\"")
  refused(fit(density ~ a * conc, start = NULL), "needs a value for \"a\"")
  refused(fit(density ~ a * conc, list(log(a) ~ 1), c(a = -1)), "positive")
  refused(fit(density ~ a * conc, list(a ~ (conc | Run))), "(1 | subject)")
  refused(fit(density ~ conc), "does not use")
  refused(
    censored_nlmm(log(conc + 1) ~ log(pk_oral(Time, Dose, ka, cl, v)), Theoph, oral_parameters),
    "rows 1, 12"
  )
  expect_warning(
    fit(density ~ a * b * conc / (k + conc), list(a ~ 1, b ~ 1, k ~ 1), c(a = 1, b = 2, k = 3)),
    "\"a~(Intercept)\" and \"b~(Intercept)\"",
    fixed = TRUE
  )
})

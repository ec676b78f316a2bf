smooth_rows <- function(n = 240) {
  withr::with_seed(1, {
    rows <- data.frame(x = runif(n), z = runif(n), month = runif(n, 0, 12), flow = exp(rnorm(n)))
    rows[c("g", "id", "t")] <- list(gl(3, 1, n), gl(12, n / 12), rep(seq_len(n / 12), 12))
    rows$truth <- sin(2 * pi * rows$x) + rows$x * rows$z * as.integer(rows$g) / 2 +
      0.5 * cos(pi * rows$month / 6)
    rows$value <- rows$truth + rnorm(n, 0, 0.4)
    transform(rows, y = censored(rows$value, left = 0))
  })
}

test_that("the fits are mgcv's, with nothing censored and with independent censored rows", {
  rows <- smooth_rows()
  rows$bounds <- cbind(pmax(rows$value, 0), ifelse(rows$value <= 0, -Inf, rows$value))
  terms <- c(
    ~ s(x) + s(log(flow)),
    ~ s(x, bs = "cr", k = 15) + s(month, bs = "cc"),
    ~ te(x, z),
    ~ s(x) + s(z) + ti(x, z),
    ~ t2(x, z),
    ~ g + s(x, by = g, id = 1, bs = "ps") + s(z, fx = TRUE, k = 4),
    ~ s(x, z, k = 30) + s(month, by = flow) + s(id, bs = "re")
  )
  for (own in terms) {
    fit <- censored_lmm(update(own, value ~ .), rows)
    peer <- mgcv::gam(update(own, value ~ .), data = rows, method = "REML")
    expected <- predict(peer, rows[1:40, ], se.fit = TRUE)
    expect_within(predict(fit, rows[1:40, ])$.fitted, expected$fit, 0.1 * expected$se.fit)
    expect_within(tidy(fit, effects = "smooth")$edf, summary(peer)$edf, 0.1)
  }
  skip_if_not_installed("mgcv", "1.8-41")
  for (own in terms[1:3]) {
    peer <- mgcv::gam(update(own, bounds ~ .), mgcv::cnorm(), rows, method = "REML")
    expected <- predict(peer, se.fit = TRUE)
    expect_within(
      fitted(censored_lmm(update(own, y ~ .), rows)),
      expected$fit,
      0.3 * expected$se.fit
    )
  }
})

test_that("with random effects and AR(1) errors, the fits are those of gamm()", {
  rows <- smooth_rows()
  rows$value <- rows$value +
    withr::with_seed(2, rnorm(12)[rows$id] + c(arima.sim(list(ar = 0.7), 240, sd = 0.4)))
  peer <- function(method) {
    correlation <- nlme::corAR1(form = ~ t | id)
    fit <- mgcv::gamm(
      value ~ s(x),
      random = list(id = ~1),
      correlation = correlation,
      data = rows,
      method = method
    )
    predict(fit$gam, se.fit = TRUE)
  }
  expected <- peer("REML")
  mixed <- censored_lmm(value ~ s(x) + (1 | id) + ar1(t | id), rows)
  expect_within(predict(mixed, type = "mean")$.fitted, expected$fit, 0.02 * expected$se.fit)
  expected <- peer("ML")
  series <- censored_arma(value ~ s(x) + (1 | id), rows, t, id)
  expect_within(predict(series, type = "mean")$.fitted, expected$fit, 0.02 * expected$se.fit)
})

test_that("every family's verbs include the smooths", {
  rows <- smooth_rows(120)
  rows$y[3] <- NA
  formula <- y ~ g + s(x) + s(month, bs = "cc", k = 6)
  knots <- list(month = c(0, 12))
  fits <- list(
    censored_lmm(update(formula, . ~ . + (1 | id)), rows, knots = knots, fixed = c(sd_id = 0.1)),
    censored_arma(formula, rows, t, id, knots = knots),
    censored_gp(formula, rows, t, id, knots = knots)
  )
  new <- data.frame(x = c(0.25, 0.75), month = c(0, 12), g = "1", t = 5, id = "1")
  withr::local_seed(1)
  withr::local_pdf(NULL)
  for (fit in fits) {
    means <- predict(fit, new, type = "mean")
    expect_within(-diff(means$.fitted), 1.8, 0.5)
    expect_within(-diff(predict(fit, new, type = "subject")$.fitted), -diff(means$.fitted), 0.1)
    drawn <- matrix(curve_draws(fit, new, n = 1000, type = "mean")$.value, 2)
    # A series draws its smoothness and autocorrelation from their posterior, not around their mode.
    slack <- if (inherits(fit, "limen_arma")) 2 else 1
    expect_within(rowMeans(drawn), means$.fitted, slack * 0.15 * means$.sd)
    expect_within(apply(drawn, 1, sd) / means$.sd, 1, slack * 0.1)
    expect_gt(cor(rowMeans(simulate(fit, 30)), rows$truth), 0.85)
    imputed <- subset(impute_censored(fit, 10), .imputed)
    expect_gt(cor(imputed$.value, rows$truth[imputed$.id]), 0.4)
    expect_within(sd(residuals(fit), na.rm = TRUE), 1, 0.2)
    expect_lt(tidy(fit, effects = "smooth")$p.value[[1]], 1e-6)
    expect_equal(rownames(anova(fit)), "g")
    expect_output(print(summary(fit)), "s(month)", fixed = TRUE)
    expect_s3_class(plot(fit, type = "smooths"), "ggplot")
    expect_s3_class(plot(fit), "ggplot")
    expect_s3_class(diagnose_fit(fit), "limen_diagnosis")
    share <- predict(fit, new, type = "response", below = 0)
    expect_true(all(share$.probability_lower < share$.probability_upper))
    if (requireNamespace("emmeans", quietly = TRUE)) {
      grid <- emmeans::emmeans(fit, ~x, at = list(x = new$x, month = 0, g = "1", t = 5))
      expect_within(summary(grid)$emmean, means$.fitted, 0.01)
      expect_within(summary(grid)$SE / means$.sd, 1, 0.01)
    }
    if (requireNamespace("marginaleffects", quietly = TRUE)) {
      found <- marginaleffects::predictions(fit, newdata = transform(new, g = factor(g, 1:3)))
      expect_within(found$estimate, means$.fitted, 0.1 * means$.sd)
      expect_within(found$std.error / means$.sd, 1, 0.1)
    }
  }
  # marginaleffects sees a curve through these numbers.
  knots <- suppressWarnings(draw_knots(fit))
  at_new <- \(own, times) predict_from_knots(fit, own, new, times)
  through <- apply(knots[, 1:200], 2, at_new, knot_times(fit))
  expect_within(apply(through, 1, sd) / means$.sd, 1, 0.15)
  skip_if_not_installed("callr")
  elsewhere <- function(fits, new) {
    loadNamespace("limen")
    lapply(fits, \(fit) stats::predict(fit, new)$.fitted)
  }
  expect_identical(callr::r(elsewhere, list(fits, new)), elsewhere(fits, new))
})

test_that("a contrast of factors is profiled, and one along a smooth has the band's errors", {
  skip_if_not_installed("emmeans")
  fit <- censored_lmm(y ~ g + s(x), smooth_rows())
  of_factor <- profile_contrasts(
    fit,
    emmeans::contrast(emmeans::emmeans(fit, ~g), "trt.vs.ctrl"),
    adjust = "none"
  )
  expect_equal(of_factor$p.value, tidy(fit, effects = "fixed")$p.value[2:3], tolerance = 1e-3)
  along <- pairs(emmeans::emmeans(fit, ~x, at = list(x = c(0.25, 0.75))))
  expect_equal(profile_contrasts(fit, along)$std.error, summary(along)$SE)
})

test_that("a term that is a straight line has the t test, and a flat one holds its level", {
  rows <- smooth_rows(60)
  line <- tidy(censored_lmm(value ~ s(z, k = 3, fx = TRUE), rows), effects = "smooth")
  expect_within(
    line$p.value,
    anova(lm(value ~ mgcv::smoothCon(mgcv::s(z, k = 3), rows, absorb.cons = TRUE)[[1]]$X, rows))[
      1,
      5
    ],
    0.02
  )
  p_value <- function(index) {
    rows$y <- censored(rnorm(60), left = 0)
    tidy(suppressMessages(censored_lmm(y ~ s(x, bs = "cr"), rows)), effects = "smooth")$p.value
  }
  expect_gt(ks.test(withr::with_seed(1, sapply(1:80, p_value)), "punif")$p.value, 0.01)
})

test_that("a spatial field has noise beside it, and kriges at new places", {
  wells <- withr::with_seed(1, data.frame(east = runif(25), north = runif(25)))
  rows <- transform(wells[rep(1:25, 3), ], site = "one")
  rows$value <- with(rows, sin(8 * east) + cos(6 * north)) + withr::with_seed(2, rnorm(75, 0, 0.3))
  fit <- censored_lmm(value ~ sp_exp(east, north), rows)
  expect_equal(coef(update(fit, value ~ sp_exp(east, north | site))), coef(fit), tolerance = 1e-5)
  new <- data.frame(east = c(0.3, 0.9), north = c(0.1, 0.8))
  estimates <- as.list(coef(fit))
  field <- estimates$magnitude^2 *
    exp(-as.matrix(dist(rbind(new, rows[names(new)]))) / estimates$range)
  whole <- field[-(1:2), -(1:2)] + diag(estimates$sigma^2, 75)
  kriged <- estimates[[1]] + field[1:2, -(1:2)] %*% solve(whole, rows$value - estimates[[1]])
  expect_within(predict(fit, new)$.fitted, kriged, 1e-4)
  peer <- nlme::gls(value ~ 1, rows[1:25, ], nlme::corExp(form = ~ east + north, nugget = TRUE))
  once <- suppressWarnings(update(fit, data = rows[1:25, ]))
  expect_within(logLik(once), logLik(peer), 0.01)

  hidden <- update(fit, censored(value, left = 0) ~ .)
  map <- ggplot2::ggplot_build(autoplot(hidden, type = "map", above = 1))$plot$layers[[1]]$data
  expect_gt(cor(map$.value, with(map, sin(8 * east) + cos(6 * north) > 1)), 0.75)
})

test_that("a term that cannot be fitted is named", {
  rows <- transform(smooth_rows(60), dose = as.integer(g))
  refused <- \(code, text) expect_error(code, text, fixed = TRUE, class = "limen_error")
  refused(censored_lmm(y ~ s(x) + s(dose), rows), "s(dose)")
  refused(censored_lmm(y ~ s(dose), rows), "3 distinct values")
  refused(censored_gp(y ~ s(t, k = 4), rows, t, id), "already covers `s(t)`")
  refused(censored_lmm(y ~ g:s(x), rows), "give it `by`")
  refused(censored_ssm(y ~ s(x), rows, t, id), "s(x)")
  refused(censored_lmm(y ~ s(x, sp = 1), rows), "fixed")
  refused(censored_lmm(y ~ s(x), rows, errors = "t"), "joins all the rows")
  refused(censored_lmm(x ~ s(y), rows), "censored")
})

test_that("a flat smooth whose penalty is ill determined keeps REML", {
  for (seed in c(27, 50, 56)) {
    withr::local_seed(seed)
    rows <- data.frame(x = runif(200), w = runif(200))
    values <- sin(6 * rows$x) + rnorm(200, 0, 0.5)
    rows$y <- censored(values, left = median(values))
    printed <- capture_output(print(censored_lmm(y ~ s(x) + s(w), rows)))
    expect_no_match(printed, "by maximum likelihood")
  }
})

# The default curve on what real trials have.

test_that("each arm has its own spread, in contrasts and in chances", {
  set.seed(2)
  rows <- trial_rows(30, 10)
  rows$z <- 4.5 + subject_normals(rows, 0.35) +
    (rows$arm == "B") * subject_normals(rows, 0.9) * (1 - exp(-rows$day / 20)) + rnorm(280, 0, 0.18)
  fit <- fit_trial(rows)
  welch <- t.test(z ~ arm, aggregate(z ~ id + arm, rows[rows$day >= 84, ], mean))$conf.int
  expect_within(interval_width(late_difference(fit)) / diff(welch), 1, 0.15)
  chance <- predict(fit, data.frame(day = 168, arm = "A"), type = "response", below = 3.5)
  expect_within(chance$.probability, pnorm(3.5, 4.5, 0.39), 0.004)
  responses <- coef(fit)[c("subject_response_A", "subject_response_B")]
  expect_within(responses, c(0, 0.9), c(0.15, 0.4))
})

test_that("a baseline leaves a wide response as uncertain as Welch's test finds it", {
  ratios <- vapply(1:6, FUN.VALUE = double(2), function(seed) {
    set.seed(seed)
    rows <- trial_rows(30, 10)
    response <- (rows$arm == "B") * (subject_normals(rows, 0.9) - 1) * (1 - exp(-rows$day / 20))
    rows$z <- 5.5 + subject_normals(rows, 0.35) + response + rnorm(280, 0, 0.18)
    late <- aggregate(z ~ id + arm, rows[rows$day >= 84, ], mean)
    welch <- t.test(z - rows$z[rows$day == 0] ~ arm, late)
    ours <- late_difference(fit_trial(rows), equal_at = 0, n = 960)
    c(ours$.fitted / diff(welch$estimate), interval_width(ours) / diff(welch$conf.int))
  })
  expect_within(rowMeans(ratios), 1, c(0.1, 0.15))
})

test_that("a drug may widen the subjects' slopes, or draw them together", {
  set.seed(1)
  rows <- trial_rows(14, 28, seq(0, 126, 21))
  over_welch <- function(deviation) {
    level <- subject_normals(rows, 0.5)
    rows$z <- 4 + level + (rows$arm == "B") * deviation(level) + rnorm(294, 0, 0.2)
    welch <- t.test(z ~ arm, aggregate(z ~ id + arm, rows[rows$day >= 84, ], mean))$conf.int
    ours <- compare_curves(fit_trial(rows), stat = "mean", from = 84, to = 126, n_times = 7)
    interval_width(ours) / diff(welch)
  }
  widens <- \(level) subject_normals(rows, 0.55) * rows$day / 126
  narrows <- \(level) -0.7 * level * (1 - exp(-rows$day / 30))
  for (deviation in list(widens, narrows)) {
    expect_within(mean(replicate(4, over_welch(deviation))), 1, 0.12)
  }
})

test_that("where most rows are censored, a share is no surer than a count", {
  set.seed(8)
  rows <- transform(trial_rows(30, 30), site = id %% 5, age = id %% 7)
  floor <- ifelse(rows$arm == "A", 1.5, 0.6) + subject_normals(rows, 0.35)
  rows$z <- floor + (4.6 - floor) * exp(-rows$day / 18) + rnorm(420, 0, 0.2)
  counts <- with(rows[rows$day == 168, ], tapply(z < log10(50), arm, sum))
  expect_equal(counts[["B"]], 30)
  least <- qbeta(0.025, counts + 0.5, 30.5 - counts)
  last <- data.frame(day = 168, age = 3)
  for (formula in c(log10(y) ~ 1, log10(y) ~ age + (1 | site))) {
    fit <- quietly(fit_trial(rows, formula))
    shares <- predict(fit, last, type = "response", below = log10(50))
    expect_within(shares$.probability_lower, least - 0.02, 0.04)
  }
  expect_gt(predict(fit, last)$.upper[[2]], 0.6)
  above <- predict(fit, last, type = "response", above = 50, transform = \(x) 10^x)
  expect_within(above$.probability_upper, 1 - shares$.probability_lower, 1e-3)
  # Rows under 50 cannot be counted against 400 times less.
  expect_lt(predict(fit, last, type = "response", below = -1)$.probability_upper[[1]], 0.02)
})

test_that("the nearest visit has all its rows at either end of a trial with visit windows", {
  rows <- transform(trial_rows(15, 15), day = day + id / 10)
  visits <- nearest_visits(model_frame(day ~ 1, rows, "day", "id", "arm"), 1, range(rows$day))
  expect_equal(visits[c("first", "last")], list(first = c(1, 91), last = c(15, 105)))
})

test_that("with one class under rebound, the mean is warned of and the share is right", {
  rows <- rebound_rows()
  fit <- fit_trial(rows, classes = 1)
  withr::local_seed(1)
  last <- data.frame(day = 168)
  expect_warning(predict(fit, last), "share below the limit", class = "limen_warning")
  expect_warning(late_difference(fit), "cannot be trusted")
  expect_no_warning(predict(fit, data.frame(day = 14)))
  expect_no_warning(curve_summary(fit, "max"))
  expect_match(autoplot(fit)$labels$caption, "most rows there are censored")

  seen <- with(rows[rows$day == 168, ], tapply(z < log10(50), arm, mean))
  expect_no_warning(shares <- predict(fit, last, type = "response", below = log10(50)))
  expect_true(all(shares$.probability_lower < seen & seen < shares$.probability_upper))
  difference <- compare_curves(fit, last, below = log10(50), n = 5000)
  expect_within(difference$.fitted, diff(shares$.probability), 0.015)
  binomial_sd <- sqrt(sum(shares$.probability * (1 - shares$.probability)) / 30)
  expect_within(difference$.sd / binomial_sd, 1, 0.07)
  ratio <- compare_curves(fit, last, below = 50, transform = \(x) 10^x, contrast = "ratio")
  expect_within(ratio$.fitted, shares$.probability[[2]] / shares$.probability[[1]], 0.04)

  expect_no_warning(predict(fit_trial(rebound_rows(c(0, 0))), last))
})

test_that("blips are named, and do not mislead t noise", {
  set.seed(1)
  rows <- trial_rows(20, 20)
  rows$z <- 4.6 - (3.3 + 0.3 * (rows$arm == "B")) * (1 - exp(-rows$day / 18)) +
    subject_normals(rows, 0.4) + rnorm(280, 0, 0.2)
  late <- \(fit) predict(fit, data.frame(day = 112, arm = "A"))$.fitted
  clean <- late(fit_trial(rows))
  heights <- runif(4, 2.5, 4)
  blips <- sample(which(rows$day >= 84), 4)
  rows$z[blips] <- heights
  named <- expect_warning(fit_trial(rows), 'noise = "t"', class = "limen_warning_data")
  expect_equal(named$rows, sort(blips))
  robust <- fit_trial(rows, noise = "t")
  expect_within(late(robust), clean, 0.1)
  expect_match(glance(robust)$logLik_method, "approximate")
  expect_equal(coef(update(robust, fixed = c(nu = 4)))[["nu"]], 4)
  expect_error(fit_trial(rows, noise = "t", inference = "bayes"), class = "limen_error")
})

test_that("t noise about a flat curve is the t regression of base R", {
  set.seed(1)
  data <- data.frame(t = 1:300, z = 2 + 0.5 * rt(300, 3))
  data$y <- censored(data$z, left = 1.5)
  is_below <- data$z < 1.5
  deviance <- function(p) {
    scores <- (pmax(data$z, 1.5) - p[[1]]) / exp(p[[2]])
    exact <- dt(scores, exp(p[[3]]), log = TRUE) - p[[2]]
    -2 * sum(ifelse(is_below, pt(scores, exp(p[[3]]), log.p = TRUE), exact))
  }
  best <- optim(c(2, 0, 1), deviance, control = list(reltol = 1e-12))
  flat <- c(magnitude = 1e-4, lengthscale = 50)
  for (engine in c("dense", "markov")) {
    fit <- censored_gp(
      y ~ 1,
      data,
      t,
      kernel = kernel_matern(),
      fixed = flat,
      noise = "t",
      engine = engine
    )
    expected <- c(best$par[[1]], exp(best$par[-1]))
    expect_within(coef(fit)[c("(Intercept)", "sigma", "nu")], expected, c(0.01, 0.02, 0.2))
    expect_within(logLik(fit), -best$value / 2, 1)
  }
  found <- predict(fit, data.frame(t = 5), type = "response", above = 3.5)
  expect_within(found$.probability, pt((expected[[1]] - 3.5) / expected[[2]], expected[[3]]), 0.01)
})

test_that("equal arms at baseline give the analysis of covariance, and a change the paired one", {
  rows <- randomised_trial()
  rows$base <- rows$z[rows$day == 0][rows$id]
  last <- rows[rows$day == 168, ]
  fit <- fit_trial(rows)
  adjusted <- compare_curves(fit, data.frame(day = c(0, 168)), equal_at = 0)
  expect_equal(adjusted$.upper[[1]], 0)
  expect_within(adjusted[2, c(".lower", ".upper")], confint(lm(z ~ arm + base, last))[2, ], 0.06)
  change <- compare_curves(fit, stat = "change", from = 0, to = 168)
  expect_within(change[c(".lower", ".upper")], confint(lm(z - base ~ arm, last))[2, ], 0.06)
  expect_warning(
    compare_curves(fit_trial(transform(rows, z = z + 2 * (arm == "B"))), equal_at = 0, n = 100),
    "groups differ"
  )
})

test_that("a subject's curve, summary and plot follow that subject's own covariates", {
  set.seed(1)
  rows <- trial_rows(15, 15, seq(0, 168, 14))
  is_rescued <- runif(30) < rep(c(0.8, 0.2), each = 15)
  rows$rescued <- rows$day > ifelse(is_rescued, sample(c(42, 70, 98), 30, TRUE), Inf)[rows$id]
  truth <- 3.5 + exp(-rows$day / 20) + subject_normals(rows, 0.4) - 1.5 * rows$rescued
  rows$z <- truth + rnorm(390, 0, 0.2)
  fit <- fit_trial(rows, log10(y) ~ rescued)
  own <- rows$id == 2
  found <- curve_summary(fit, "mean", type = "subject", subjects = 2)
  expect_within(found$.fitted, mean(truth[own]), 0.1)
  line <- Filter(\(layer) inherits(layer$geom, "GeomLine"), autoplot(fit, subjects = 2)$layers)
  drawn <- approx(line[[1]]$data$.time, line[[1]]$data$.fitted, rows$day[own])$y
  expect_within(drawn, truth[own], 0.2)
})

test_that("either model of deviations answers for the sample and for the population", {
  standard <- viral_load[viral_load$arm == "standard", ]
  of_sample <- censored_gp(log10(rna) ~ 1, standard, day, subject, deviations = "sum_to_zero")
  of_population <- update(of_sample, deviations = "independent")
  at <- data.frame(day = 84)
  expect_equal(predict(of_sample, at)$.scope, "sample")
  for (scope in c("sample", "population")) {
    both <- rbind(predict(of_sample, at, scope = scope), predict(of_population, at, scope = scope))
    expect_equal(both$.scope, c(scope, scope))
    expect_within(both$.sd[[1]] / both$.sd[[2]], 1, 0.1)
    expect_within(diff(both$.fitted), 0, 0.03)
  }
  expect_within(both$.sd, 0.17, 0.015)
  set.seed(1)
  expect_equal(curve_summary(of_sample, "mean", scope = "population")$.scope, "population")
})

test_that("a threshold in the wrong units and a time in `at` each get their way out", {
  fit <- censored_gp(log10(rna) ~ 1, viral_load, day, subject, arm)
  set.seed(1)
  expect_warning(curve_summary(fit, "first_below", threshold = 50, n = 20), "transform")
  expect_error(compare_curves(fit, at = list(day = 168)), "newdata")
})

test_that("the curves keep nine tenths of a difference between straight lines", {
  set.seed(2)
  rows <- trial_rows(24, 14, c(0, 30, 90, 180, 270, 360))
  is_treated <- rows$arm == "B"
  slope <- -0.3 - 0.6 * is_treated + (0.2 + 0.35 * is_treated) * subject_normals(rows, 1)
  rows$y <- 3.2 + subject_normals(rows, 0.45) + slope * rows$day / 360 + rnorm(228, 0, 0.2)
  fit <- censored_gp(y ~ 1, rows, day, id, arm)
  change <- compare_curves(fit, stat = "change", from = 0, to = 360)$.fitted
  expect_within(change / (360 * coef(lm(y ~ arm * day, rows))[["armB:day"]]), 1, 0.1)
})

test_that("after a run-in, equal groups at baseline keep the whole effect", {
  set.seed(11)
  errors <- replicate(6, {
    rows <- trial_rows(24, 24, c(-14, 0, 14, 28, 56, 84, 126, 168))
    response <- (rows$arm == "B") * (subject_normals(rows, 0.5) - 0.8)
    rise <- -expm1(-pmax(rows$day, 0) / 15)
    rows$z <- 4.2 + subject_normals(rows, 0.3) + response * rise + rnorm(384, 0, 0.2)
    late <- aggregate(z ~ id + arm, rows[rows$day >= 84, ], mean)
    late$base <- tapply(rows$z[rows$day <= 0], rows$id[rows$day <= 0], mean)[late$id]
    fit <- fit_trial(rows)
    expect_message(one <- late_difference(fit, equal_at = 0, n = 960), "event at 0")
    both <- suppressMessages(late_difference(fit, equal_at = c(-14, 0), n = 960))
    c(one$.fitted, both$.fitted) - coef(lm(z ~ arm + base, late))[[2]]
  })
  expect_within(rowMeans(errors), 0, 0.04)
})

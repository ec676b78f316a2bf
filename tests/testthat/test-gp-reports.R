# Summaries of curves as they go into a report.

shedding_study <- function() {
  set.seed(1)
  of_subject <- function(id) {
    dose <- c("low", "mid", "high")[(id - 1) %% 3 + 1]
    day <- sort(c(0, runif(7, 0.3, 6), runif(6, 6, c(low = 14, mid = 30, high = 90)[[dose]])))
    peak <- rnorm(1, 10.5, 1)
    truth <- pmin(2 + 4.5 * day, peak - runif(1, 0.15, 0.6) * (day - 2))
    data.frame(id, dose, day, z = truth + rnorm(14, 0, 0.7))
  }
  rows <- do.call(rbind, lapply(1:18, of_subject))
  transform(rows, copies = censored(10^rows$z, left = 15000))
}

in_copies <- \(x) 10^x

test_that("areas of shedding agree with the points, over each curve's own follow-up", {
  rows <- shedding_study()
  fit <- censored_gp(log10(copies) ~ 1, rows, day, id, dose)
  own <- sapply(split(rows, rows$id), \(one) trapezoid_area(one$day, 10^one$z))
  groups <- curve_summary(fit, "auc", transform = in_copies)
  typical <- tapply(log10(own), rows$dose[!duplicated(rows$id)], mean)
  expect_within(log10(groups$.fitted), typical, 0.5)
  expect_equal(groups$.to, as.vector(tapply(rows$day, rows$dose, max)))
  subjects <- curve_summary(fit, "auc", type = "subject", transform = in_copies, n = 200)
  expect_within(median(log10(subjects$.fitted / own)), 0, 0.35)
  expect_equal(subjects$.to, as.vector(tapply(rows$day, rows$id, max)))

  ratio <- compare_curves(fit, stat = "auc", transform = in_copies, contrast = "ratio", n = 1000)
  expect_equal(ratio$contrast, c("low / high", "mid / high"))
  expect_equal(ratio$.to, rep(min(groups$.to), 2))
  expect_within(log(ratio$.fitted), log(groups$.fitted[-1] / groups$.fitted[[1]]), 0.3)
  expect_warning(curve_summary(fit, "mean", to = 80, n = 20), "2 of the 3 curves")
  falls <- curve_summary(fit, "change", from = 3, to = 13)$.fitted
  ratio <- compare_curves(fit, stat = "change", contrast = "ratio", from = 3, to = 13, n = 1000)
  expect_within(ratio$.fitted, falls[-1] / falls[[1]], 0.06)

  ends <- curve_summary(fit, "last_above", threshold = log10(15000), n = 4000)
  truth <- 2 + (10.5 - log10(15000)) / 0.375
  expect_true(all(ends$.lower[-2] < truth & truth < ends$.upper[-2]))
  expect_gt(min(ends$.lower), truth / 2)
  expect_within(ends$.p_never, c(0, 1, 0), 0.05)
  plot <- autoplot(fit)
  expect_gt(ggplot2::ggplot_build(plot)$layout$panel_params[[1]]$y.range[[1]], 0)
  expect_match(plot$labels$caption, "cut off")
})

test_that("a subject's area starts at its group's first time", {
  warfarin <- read.csv(real_data_file("pk_warfarin.csv"))
  fit <- quietly(censored_gp(log(censored(conc, left = 0.5)) ~ 1, warfarin, hour, id))
  set.seed(1)
  expect_no_warning(areas <- curve_summary(fit, "auc", type = "subject", transform = exp, n = 200))
  expect_equal(unique(areas$.from), 0.5)
  is_late <- c(tapply(warfarin$hour, warfarin$id, min)) == 24
  expect_within(median(areas$.fitted[is_late]) / median(areas$.fitted[!is_late]), 1, 0.15)
})

test_that("a custom summary with heavy tails is its median, and an event its chance", {
  fit <- smooth_gp(y ~ 1, withr::with_seed(1, simulate_curve()), t, fixed = curve_parameters)
  at_start <- predict(fit, data.frame(t = 3))
  summary_of <- \(f) withr::with_seed(1, curve_summary(fit, f, 3, 4, n = 4000, n_times = 2))
  high <- at_start$.fitted + at_start$.sd
  found <- summary_of(\(time, value) 1 / (value[[1]] - at_start$.fitted + 2.5 * at_start$.sd)^3)
  expect_within(found$.fitted * (2.5 * at_start$.sd)^3, 1, 0.08)
  expect_within(summary_of(\(time, value) value[[1]] < high)$.fitted, pnorm(1), 0.02)
})

test_that("the last crossing is where the line between two times meets the threshold", {
  grid <- list(time = c(0, 1, 3, 4), width = c(0, 1, 2, 1))
  values <- cbind(c(0, 4, 0, 0), c(3, 0, 2, 0), c(0, 0, 0, 0), c(0, 0, 0, 2))
  expect_equal(last_above(grid, values, 1), c(2.5, 3.5, 0, Inf))
})

test_that("a crossover's ratio of areas has about the paired interval", {
  set.seed(1)
  rows <- expand.grid(hour = c(0.5, 1, 2, 3, 4, 6, 8, 12, 24), product = c("R", "T"), id = 1:24)
  period <- as.integer(interaction(rows$product, rows$id))
  out <- rlnorm(24, -2.1, 0.3)[rows$id] * rlnorm(48, 0, 0.08)[period]
  uptake <- rlnorm(48, 0.4, 0.5)[period]
  rows$z <- log(800 * (exp(-out * rows$hour) - exp(-(out + uptake) * rows$hour))) +
    rnorm(24, 0, 0.35)[rows$id] + rnorm(48, 0, 0.1)[period] + rnorm(432, 0, 0.12)
  areas <- sapply(split(rows, period), \(one) log(trapezoid_area(one$hour, exp(one$z))))
  paired <- t.test(diff(matrix(areas, 2)), conf.level = 0.9)$conf.int
  expect_message(
    fit <- censored_gp(log(censored(exp(z), left = 20)) ~ 1, rows, hour, id, product),
    "crossover"
  )
  found <- compare_curves(fit, stat = "auc", transform = exp, contrast = "ratio", level = 0.9)
  expect_within(log(c(found$.lower, found$.upper)), paired, 0.025)
})

test_that("no summary lies outside its own interval", {
  set.seed(1)
  rows <- simulate_trial(6, 6)
  rows$y <- censored(3 * rows$y, left = -1)
  fit <- censored_gp(y ~ 1, rows, t, id, arm, kernel = kernel_matern())
  stats <- c(
    lapply(c("auc", "mean", "change", "max", "time_of_max"), list),
    lapply(crossing_statistics, list, threshold = 2),
    list(list("fraction_between", lower = 7), list(\(time, value) exp(5 * max(value))))
  )
  for (stat in stats) {
    for (transform in list(NULL, in_copies, \(x) 2 - x, \(x) x^2)) {
      call <- \(f, ...) do.call(f, c(list(fit, stat = stat[[1]]), stat[-1], list(...)))
      summarise <- \(f, ...) call(f, transform = transform, n = 48, n_times = 9, ...)
      types <- c("mean", "subject", "deviation", "response")
      results <- lapply(types, \(type) summarise(curve_summary, type = type))
      results <- c(results, list(summarise(compare_curves)))
      is_inside <- \(x) all(x$.lower <= x$.fitted & x$.fitted <= x$.upper)
      expect_true(all(vapply(results, is_inside, NA)))
    }
  }
})

test_that("a transform that turns beyond the limit gives the chance of the one that is cut there", {
  set.seed(1)
  rain <- data.frame(day = 1:200, root = c(arima.sim(list(ar = 0.5), 200, sd = 2)) - 1.5)
  fit <- censored_arma(censored(root, left = 0) ~ 1, rain, day)
  expect_equal(
    predict(fit, n_ahead = 3, transform = \(x) x^2, above = 1),
    predict(fit, n_ahead = 3, transform = \(x) pmax(x, 0)^2, above = 1)
  )
})

test_that("rows that were pasted twice are named, and rounded replicates are not", {
  set.seed(1)
  once <- data.frame(t = 1:60, y = sin(1:60 / 8) + rnorm(60, 0, 0.4))
  named <- expect_warning(censored_gp(y ~ 1, once[c(1:60, 7, 9), ], t), "repeat earlier rows")
  expect_equal(named$rows, 61:62)
  twice <- data.frame(t = rep(1:60, 2), y = round(sin(1:60 / 8) + rnorm(120, 0, 0.3), 1))
  expect_gt(anyDuplicated(twice), 0)
  expect_no_warning(censored_gp(y ~ 1, twice, t))
})

test_that("the search finds a faint slow wave", {
  set.seed(5)
  faint <- data.frame(t = 1:1e4, y = 0.15 * sin(2 * pi * 1:1e4 / 5000) + rnorm(1e4))
  fit <- censored_gp(y ~ 1, faint, t, kernel = kernel_matern())
  expect_gte(logLik(fit), logLik(update(fit, fixed = c(lengthscale = 1500))))
})

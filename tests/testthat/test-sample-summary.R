test_that("each method meets the reference values", {
  expect_figures <- function(method, ...) {
    found <- by_statistic(censored_summary(ozone_days(), ozone, method, c(0.5, 0.9)))
    expected <- c(n = 116, n_censored = 22, ...)
    expect_lt(max(abs(found[names(expected)] / expected - 1)), 1e-4)
  }
  expect_figures("lognormal", geometric_mean = 31.267, geometric_sd = 2.2458, mean = 43.374)
  expect_figures("lognormal", q90 = 88.18)
  expect_figures("km", q50 = 31, q90 = 89, mean = 42.459)
  expect_figures("ros", mean = 42.286, sd = 32.830)
})

test_that("each end of a log-normal interval has the critical likelihood ratio", {
  x <- censored_between(c(NA, NA, NA, 2, 3, 5, 4, 9, 30), c(1, 1, 2.5, 2, 3, 5, 8, 9, NA))
  table <- suppressMessages(censored_summary(data.frame(x), x, "lognormal", 0.9))
  bounds <- log(cbind(pmax(lower_bound(x), 0), upper_bound(x)))
  is_exact <- bounds[, 1] == bounds[, 2]
  log_likelihood <- function(mean, sd) {
    inside <- pnorm(bounds[, 2], mean, sd) - pnorm(bounds[, 1], mean, sd)
    sum(log(pmax(ifelse(is_exact, dnorm(bounds[, 1], mean, sd), inside), 1e-300)))
  }
  best <- \(f, range) optimize(f, range, maximum = TRUE, tol = 1e-9)$objective
  over_means <- \(sd) best(\(mean) log_likelihood(mean, sd), c(-5, 5))
  top <- best(over_means, c(0.2, 8))
  above_mean <- list(
    geometric_mean = \(sd) 0,
    mean = \(sd) sd^2 / 2,
    sd = \(sd) sd^2 / 2 + log(expm1(sd^2)) / 2,
    q90 = \(sd) qnorm(0.9) * sd
  )
  critical <- 9 * log1p(qt(0.975, 8)^2 / 8)
  for (name in names(above_mean)) {
    held <- \(end) best(\(sd) log_likelihood(log(end) - above_mean[[name]](sd), sd), c(0.5, 5))
    expect_equal(2 * (top - sapply(ends_of(table, name), held)), rep(critical, 2), tolerance = 1e-4)
  }
  tops <- sapply(log(ends_of(table, "geometric_sd")), over_means)
  expect_equal(2 * (top - tops), rep(critical, 2), tolerance = 1e-4)
})

test_that("the geometric mean's interval is that of the model", {
  air <- ozone_days()
  fit <- censored_lmm(log(ozone) ~ 1, air, reml = FALSE)
  found <- ends_of(censored_summary(air, ozone), "geometric_mean")
  expect_equal(log(found), unname(confint(fit)[1, ]), tolerance = 1e-3)
})

test_that("with nothing censored, the results are base R's, in any units", {
  for (unit in c(1e-9, 1, 1e9)) {
    plain <- data.frame(x = unit * (1e3 + precip))
    interval <- c(t.test(plain$x)$conf.int)
    for (method in c("normal", "km")) {
      expect_equal(ends_of(censored_summary(plain, x, method), "mean") / interval, c(1, 1))
    }
    found <- by_statistic(censored_summary(plain, x, "ros", 0.8))[c("mean", "sd", "q80")]
    expect_equal(unname(found / c(mean(plain$x), sd(plain$x), quantile(plain$x, 0.8))), rep(1, 3))
  }
})

test_that("a remote limit, which says nothing, changes no estimate", {
  for (limit in c(1e3, 1e9, 1e14)) {
    data <- data.frame(x = censored(1:4, left = c(NA, NA, NA, limit)))
    found <- by_statistic(censored_summary(data, x, "normal", probs = NULL))
    expect_equal(found, c(n = 4, n_censored = 1, mean = 2, sd = sqrt(2 / 3)), tolerance = 1e-6)
  }
})

test_that("Kaplan-Meier's upper limits agree with the survival package", {
  lung <- transform(survival::lung, days = censored(time, is_right = status == 1))
  table <- censored_summary(lung, days, "km", c(0.5, 0.99))
  peer <- survival::survfit(survival::Surv(time, status) ~ 1, lung, conf.type = "log-log")
  peer <- summary(peer)$table
  expect_equal(by_statistic(table)[["mean"]], peer[["rmean"]])
  expect_equal(ends_of(table, "q50"), unname(peer[c("0.95LCL", "0.95UCL")]))
  expect_identical(by_statistic(table, "note")[["mean"]], "lower bound")
  expect_identical(ends_of(table, "mean")[[2]], Inf)
  expect_identical(ends_of(table, "q99"), c(1022, Inf))
})

test_that("groups are followed, and one with too few detects gets its bounds", {
  skip_if_not_installed("dplyr")
  data <- data.frame(
    site = factor(rep(c("a", "b", "c"), c(6, 4, 1)), c("a", "b", "c", "d")),
    x = censored(c(1, 3, 4, 6, 9, NA, 1, 1, 1, 8, NA), left = 2)
  )
  for (method in c("robust", "lognormal", "normal", "km", "ros")) {
    table <- censored_summary(dplyr::group_by(data, site, .drop = FALSE), x, method)
    expect_named(table, c("site", "statistic", "estimate", "conf.low", "conf.high", "note"))
    alone <- censored_summary(data[1:6, ], "x", method)
    expect_equal(table[table$site == "a", -1], alone)
    expect_identical(table$estimate[table$statistic == "n"], c(5, 4, 0, 0))
    expect_identical(table$estimate[table$statistic == "n_missing"], c(1, 0, 1, 0))
    sparse <- table[table$site == "b", ]
    expect_identical(by_statistic(sparse, "note")[["mean"]], "bounds only")
    expect_identical(ends_of(sparse, "mean"), c(if (method == "normal") -Inf else 2, 3.5))
  }
})

test_that("titres count as intervals, and the table says so", {
  titres <- data.frame(x = parse_censored(c("1:20", "1:40", "1:40"), dilution = 2))
  expect_message(table <- censored_summary(titres, x), "whole interval")
  expect_equal(ends_of(table, "geometric_mean"), c(1, 2) * 32000^(1 / 3))
})

test_that("a figure past every limit is marked", {
  notes <- \(data) by_statistic(censored_summary(data, ozone, probs = c(0.05, 0.9)), "note")
  air <- ozone_days()
  expect_identical(unname(notes(air)[c("mean", "q5", "q90")]), c("", "extrapolated", ""))
  expect_identical(notes(air[air$Month == 5, ])[["geometric_mean"]], "extrapolated")
})

test_that("a method refuses the censoring that it cannot take", {
  summary_of <- \(text, ...) censored_summary(data.frame(x = parse_censored(text)), x, ...)
  expect_refusal(summary_of(c("1", "0", "3")), "not positive in row 2")
  expect_refusal(summary_of(c("ND<0.000", "0.41", "<0.005")), "limit is zero in row 1")
  expect_refusal(summary_of(c("1", ">4", "3"), "ros"), "upper limits, as in row 2")
  expect_refusal(summary_of(c("<1", ">4", "3"), "km"), "beside lower ones")
  expect_refusal(summary_of(c("1", "[2, 3]"), "km"), "intervals, as in row 2")
  expect_refusal(summary_of("1", probs = 50), "between 0 and 1", "input")
  expect_refusal(censored_summary(ozone_days(), ozon), "Can't find `ozon`", "input")
})

test_that("the robust mean and sd are those of the detected values and of the fitted hidden ones", {
  x <- censored_between(c(NA, NA, NA, 2, 3, 5, 4, 9, 30), c(1, 1, 2.5, 2, 3, 5, 8, 9, NA))
  found <- by_statistic(suppressMessages(censored_summary(data.frame(x), x)))
  density <- \(x) dlnorm(x, log(found[["geometric_mean"]]), log(found[["geometric_sd"]]))
  expected <- function(f) {
    of_row <- function(lower, upper) {
      mass <- \(f) integrate(\(x) f(x) * density(x), lower, upper, rel.tol = 1e-8)$value
      if (lower == upper) f(lower) else mass(f) / mass(\(x) 1)
    }
    sum(mapply(of_row, pmax(lower_bound(x), 0), upper_bound(x)))
  }
  expect_equal(found[["mean"]], expected(identity) / 9, tolerance = 1e-6)
  expect_equal(found[["sd"]]^2, expected(\(x) (x - found[["mean"]])^2) / 8, tolerance = 1e-4)
})

test_that("the default mean is one that the sample allows, whatever its shape", {
  set.seed(1)
  wells <- data.frame(y = censored(c(rlnorm(40, 3, 0.5), rlnorm(140, -5.5, 1)), left = 0.005))
  found <- censored_summary(wells, y)
  least <- mean(pmax(lower_bound(wells$y), 0))
  expect_within(by_statistic(found)[["mean"]], least + 0.001, 0.001)
  plain <- t.test(substitute_limit(wells$y))$conf.int
  expect_within(ends_of(found, "mean"), c(plain), 0.1 * diff(plain))
})

test_that("with nothing censored, robust figures are the sample's, and fitted ones are exact", {
  found <- censored_summary(data.frame(precip), precip, probs = 0.5)
  own <- unname(by_statistic(found)[c("mean", "sd", "q50")])
  expect_equal(own, c(mean(precip), sd(precip), median(precip)))
  # The sign test's interval for 70 values.
  expect_equal(ends_of(found, "q50"), unname(sort(precip)[c(27, 44)]))
  six <- data.frame(x = c(1.2, 0.4, 3.3, 0.9, 2.1, 0.7))
  upper <- ends_of(censored_summary(six, x, "lognormal", 0.95, 0.9), "q95")[[2]]
  # The tabled one-sided tolerance factor for six values, at 95% and 95%.
  expect_within((log(upper) - mean(log(six$x))) / sd(log(six$x)), 3.708, 1e-3)
})

test_that("both tests meet the reference values", {
  groups <- censored_test(ozone ~ factor(Month), ozone_days())
  expect_s3_class(groups, "htest")
  expect_equal(unname(c(groups$statistic, groups$parameter)), c(32.168, 4), tolerance = 1e-4)
  trend <- censored_test(ozone ~ Temp, ozone_days())
  expect_equal(trend$estimate[["tau"]] * choose(116, 2), 3808)
})

test_that("with nothing censored, the trend is Kendall's test with the Theil-Sen slope", {
  found <- censored_test(dist ~ speed, cars)
  peer <- cor.test(cars$speed, cars$dist, method = "kendall", exact = FALSE)
  expect_equal(found$statistic, peer$statistic)
  slopes <- outer(cars$dist, cars$dist, "-") / outer(cars$speed, cars$speed, "-")
  expect_equal(found$estimate[["slope"]], median(slopes[is.finite(slopes)]), tolerance = 1e-8)
})

test_that("the slope is right where substitution flattens it, and is per day for dates", {
  withr::local_seed(1)
  data <- data.frame(day = 1:2000, date = as.Date("2020-01-01") + 1:2000)
  data$y <- censored(0.002 * data$day + rnorm(2000), left = 2)
  slope <- censored_test(y ~ day, data)$estimate[["slope"]]
  expect_equal(1000 * slope, 2, tolerance = 0.05)
  expect_equal(censored_test(y ~ date, data)$estimate[["slope"]], slope)
})

test_that("a second censored variable ties the pairs that its bounds cannot order", {
  air <- transform(ozone_days(), wind = censored(Wind, left = 7, right = 14))
  signs <- function(x) {
    pairs <- expand.grid(i = seq_along(x), j = seq_along(x))
    is_below <- matrix(suppressWarnings(x[pairs$i] < x[pairs$j]) %in% TRUE, length(x))
    is_below - t(is_below)
  }
  expected <- sum(signs(air$ozone) * signs(air$wind)) / (116 * 115)
  expect_equal(censored_test(ozone ~ wind, air)$estimate[["tau"]], expected)
})

test_that("only the order matters to the test of groups", {
  air <- transform(ozone_days(), month = factor(Month), step = 10 * 2^floor(log2(Ozone / 10)))
  statistic <- \(formula) censored_test(formula, air)$statistic
  expect_equal(statistic(-ozone ~ month), statistic(ozone ~ month))
  air$titre <- with(air, censored_between(ifelse(step < 10, NA, step), pmax(2 * step, 10)))
  expect_equal(statistic(titre ~ month), statistic(censored(step, left = 9) ~ month))
  expect_equal(
    statistic(censored(Ozone, left = 20, right = 80) ~ month),
    statistic(censored(pmin(Ozone, 80), left = 20) ~ month)
  )
})

test_that("missing rows are reported, and what cannot be tested is refused", {
  expect_message(censored_test(Ozone ~ Temp, airquality), "Leaving out rows 5, 10")
  data <- data.frame(g = c("a", "b"), y = parse_censored(c("<2", "1", "3", ">2", "5", "7")))
  expect_refusal(censored_test(y ~ g, data), "can't rank row")
  expect_refusal(censored_test(y ~ g + y, data), "one variable on each side", "input")
  expect_refusal(censored_test(censored(1:6, left = 9) ~ g, data), "nothing to test")
  expect_refusal(censored_test(censored(1:6, left = 9) ~ y, data), "nothing to test")
})

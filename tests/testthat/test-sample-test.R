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

test_that("the p-value is the share of all orders that reach survdiff()'s statistic", {
  rows <- data.frame(value = c(1, 1, 1, 2.5, 3, 4, 6, 7, 9), g = c(1, 1, 1, 2, 1, 2, 2, 2, 2))
  statistic <- function(g) {
    survival::survdiff(survival::Surv(-pmax(rows$value, 2), rows$value > 2) ~ g, rho = 1)$chisq
  }
  all <- combn(9, 4, \(first) statistic(1:9 %in% first))
  found <- censored_test(censored(value, left = 2) ~ factor(g), rows)
  expect_equal(unname(found$statistic), statistic(rows$g))
  expect_within(found$p.value, mean(all >= found$statistic - 1e-9), 0.005)
  again <- censored_test(censored(value, left = 2) ~ factor(3 - g), rows[9:1, ])
  expect_identical(again$p.value, found$p.value)
})

test_that("many small groups hold the level, and a plain effect gets a small p-value", {
  withr::local_seed(1)
  wells <- \() data.frame(well = gl(30, 4), y = censored(rlnorm(120), left = 0.6))
  expect_lt(mean(replicate(100, censored_test(y ~ well, wells())$p.value) < 0.05), 0.11)
  rows <- data.frame(g = gl(2, 100), y = censored(rlnorm(200, rep(0:1, each = 100)), left = 1))
  expect_lt(censored_test(y ~ g, rows)$p.value, 1e-6)
})

test_that("strata give the seasonal Kendall test, and survdiff()'s stratified one", {
  withr::local_seed(1)
  rows <- expand.grid(month = 1:12, year = 2011:2018)
  rows$z <- 2 * sin(rows$month * pi / 6) + 0.05 * (rows$year - 2011) + rnorm(96, 0, 0.2)
  found <- censored_test(z ~ year + strata(month), rows)
  months <- split(rows, rows$month)
  slopes <- unlist(lapply(months, \(own) combn(own$z, 2, diff) / combn(own$year, 2, diff)))
  expect_equal(unname(found$statistic), sum(sign(slopes)) / sqrt(12 * 8 * 7 * 21 / 18))
  expect_equal(unname(found$estimate), c(mean(sign(slopes)), median(slopes)), tolerance = 1e-7)

  rows$era <- cut(rows$year, 3)
  found <- censored_test(censored(z, left = -1.8) ~ survival::strata(month) + era, rows)
  strata <- survival::strata
  flipped <- survival::Surv(-pmax(rows$z, -1.8), rows$z > -1.8)
  expected <- survival::survdiff(flipped ~ era + strata(month), rows, rho = 1)
  expect_equal(unname(found$statistic), expected$chisq)
  skip_if_not_installed("dplyr")
  expect_refusal(censored_test(z ~ year, dplyr::group_by(rows, month)), "strata()", "input")
})

test_that("a labelled column is its numbers, unless every value has a label", {
  skip_if_not_installed("haven")
  rows <- transform(cars, speed = haven::labelled(speed, c(slowest = 4)), g = 1:2)
  expect_equal(censored_test(dist ~ speed, rows), censored_test(dist ~ speed, cars))
  rows$g <- haven::labelled(rows$g, c(a = 1, b = 2))
  expect_match(censored_test(dist ~ g, rows)$method, "Peto")
})

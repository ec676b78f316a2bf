test_that("increasing functions carry the bounds, and open ends stay open", {
  x <- every_kind()
  for (f in list(log, log2, log10, log1p, sqrt, exp, atan, \(x) x / 8, \(x) x^3, \(x) 2^x)) {
    expect_bounds(f(x), c(-Inf, f(c(7, 1, 400)), NA), c(f(c(50, 7, 2)), Inf, NA))
  }
  expect_bounds(round(x / 3, 1), c(-Inf, 2.3, 0.3, 133.3, NA), c(16.7, 2.3, 0.7, Inf, NA))
  expect_bounds(log(censored_between(0, 1)), -Inf, 0)
})

test_that("decreasing functions swap the side", {
  x <- every_kind()
  for (f in list(\(x) -x, \(x) 3 - x, \(x) x / -2, \(x) log(x, 0.5), \(x) x^-0.5, \(x) 0.9^x)) {
    expect_bounds(f(x), c(f(c(50, 7, 2)), -Inf, NA), c(Inf, f(c(7, 1, 400)), NA))
  }
  expect_bounds(x[c(1, 1, 1, 1)] * c(2, -2, 0, NA), c(-Inf, -100, 0, NA), c(100, Inf, 0, NA))
  expect_bounds(x[1] + 1:2, c(-Inf, -Inf), c(51, 52))
})

test_that("functions that turn at zero work on either side of it only", {
  x <- censored_between(c(0, -4, 2, NA), c(4, 0, NA, -2))
  expect_bounds(1 / x, c(0.25, -Inf, -Inf, -0.5), c(Inf, -0.25, 0.5, Inf))
  expect_bounds(x^2, c(0, 0, 4, 4), c(16, 16, Inf, Inf))
  expect_bounds(abs(x), c(0, 0, 2, 2), c(4, 4, Inf, Inf))
  for (f in list(abs, \(x) x^2, \(x) 1 / x, \(x) x^-1)) {
    expect_refusal(f(every_kind()), "row 1, which has zero inside")
  }
})

test_that("a value inside an interval stays inside under any allowed operation", {
  set.seed(1)
  truth <- stats::rexp(500) * sample(c(-1, 1), 500, replace = TRUE)
  near <- truth * stats::runif(500)
  far <- ifelse(stats::runif(500) < 0.3, truth * Inf, truth * (1 + stats::rexp(500)))
  x <- censored_between(pmin(near, far), pmax(near, far))
  by <- stats::rnorm(500)
  power <- sample(-3:3, 500, replace = TRUE)
  for (f in list(\(x) x * by, \(x) by - x, \(x) by / x, \(x) x^power, \(x) abs(by)^x, abs, tanh)) {
    expect_true(all(lower_bound(f(x)) <= f(truth) & f(truth) <= upper_bound(f(x))))
  }
})

test_that("an impossible result is an error that names the rows, never a missing value", {
  expect_refusal(log(censored(c(1, 0, -1, NA))), "rows 2 and 3")
  expect_refusal(log10(censored(c(5, 0), left = 0)), "row 2")
  expect_refusal(sqrt(censored_between(c(1, -1), 4)), "row 2")
  expect_refusal(exp(censored(1e4)), "row 1")
  expect_refusal(censored(1:2) / c(1, 0), "zero in row 2")
  expect_refusal(1 / censored(1:0), "row 2")
  expect_refusal(every_kind() + Inf, "infinite")
})

test_that("successive differences have the bounds that the values settle", {
  changes <- diff(censored(c(80, 20, 70, 60), left = 50))
  expect_equal(lower_bound(changes), c(-Inf, 20, -10))
  expect_equal(upper_bound(changes), c(-30, Inf, -10))
})

test_that("what the bounds do not determine is refused", {
  refused <- list(
    mean,
    sum,
    prod,
    cumsum,
    sin,
    \(x) x * x,
    \(x) x %% 2
  )
  for (f in refused) {
    expect_refusal(f(every_kind()), "no honest answer", "input")
  }
  expect_error(stats::sd(every_kind()), class = "limen_error")
  expect_error(every_kind() + "1", class = "limen_error")
})

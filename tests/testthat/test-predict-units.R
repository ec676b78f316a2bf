normal_bands <- function(mean, sd) {
  list(.fitted = mean, .sd = sd, .lower = qnorm(0.05, mean, sd), .upper = qnorm(0.95, mean, sd))
}

in_units <- function(bands, ..., quantiles = NULL, df = Inf) {
  in_user_units(bands, prediction_units(...), quantiles, df)
}

test_that("a normal prediction becomes a lognormal one, whichever way the transform runs", {
  mean <- c(-3, 0, 2, 40)
  sd <- c(0.01, 1, 2.3, 4)
  for (sign in c(1, -1)) {
    limit <- exp(mean + sd * c(-6, -0.3, 1.1, 2.9))
    result <- in_units(normal_bands(sign * mean, sd), \(x) exp(sign * x), below = limit)
    expect_named(result, c(".fitted", ".mean", ".sd", ".lower", ".upper", ".probability"))
    expect_within(result$.fitted / exp(mean), 1, 1e-12)
    expect_within(result$.mean / exp(mean + sd^2 / 2), 1, 1e-10)
    expect_within(result$.sd / sqrt(expm1(sd^2) * exp(2 * mean + sd^2)), 1, 1e-10)
    expect_within(result$.lower / qlnorm(0.05, mean, sd), 1, 1e-12)
    expect_within(result$.upper / qlnorm(0.95, mean, sd), 1, 1e-12)
    expect_within(result$.probability / plnorm(limit, mean, sd), 1, 1e-7)
  }
})

test_that("limits give tails and ranges, and leave the bands alone", {
  bands <- normal_bands(c(0, 1, NA), c(1, 2, NA))
  expect_identical(in_units(bands), bands)
  expect_identical(in_units(bands, above = 1)[1:4], bands)
  chance <- function(...) in_units(bands, ...)$.probability
  expect_equal(chance(above = 0.7), c(pnorm(-0.7), pnorm(0.15), NA))
  expect_equal(chance(above = -1, below = 2), pnorm(2, c(0, 1, NA), 1:2) - pnorm(-1, 0:2, 1:2))
  expect_within(chance(above = 8)[[1]] / pnorm(-8), 1, 1e-7)
  expect_equal(chance(exp, below = -1), c(0, 0, NA))
  expect_equal(chance(below = Inf), c(1, 1, NA))
  known <- in_units(normal_bands(log10(c(49, 50, 51)), double(3)), \(x) 10^x, below = 50)
  expect_equal(known$.probability, c(1, 1, 0))
  expect_equal(known$.mean, 49:51)
  expect_equal(in_units(normal_bands(double(), double()), exp, below = 1)$.mean, double())
})

test_that("skewed and heavy-tailed predictions keep their shape", {
  gamma <- list(.fitted = 3, .sd = sqrt(3), .lower = qgamma(0.05, 3), .upper = qgamma(0.95, 3))
  quantiles <- t(qgamma(pnorm(unit_scores), 3))
  result <- in_units(gamma, \(x) exp(-x), above = exp(-2.2), quantiles = quantiles)
  expect_within(result$.fitted, exp(-qgamma(0.5, 3)), 1e-12)
  expect_within(c(result$.mean, result$.sd), c(1 / 8, sqrt(1 / 27 - 1 / 64)), 1e-7)
  expect_within(result$.probability, pgamma(2.2, 3), 1e-4)
  logged <- in_units(gamma, log, quantiles = quantiles)
  expect_within(c(logged$.mean, logged$.sd), c(digamma(3), sqrt(trigamma(3))), 1e-5)
  student <- in_units(normal_bands(c(1, 1), c(2, 2)), exp, below = exp(6), df = c(4, Inf))
  expect_within(student$.probability, pt(2.5, c(4, Inf)), 1e-4)
  expect_equal(student$.mean, exp(c(3, 3)))
})

test_that("a transform that turns gives the distribution of its values", {
  result <- in_units(normal_bands(c(0.5, 30), c(1, 1)), \(x) x^2, below = c(1, 900))
  expect_within(result$.mean, c(1.25, 901), 1e-8)
  points <- c(result$.lower[[1]], result$.fitted[[1]], result$.upper[[1]])
  expect_within(pchisq(points, 1, 0.25), c(0.05, 0.5, 0.95), 5e-4)
  expect_within(result$.probability, c(pchisq(1, 1, 0.25), 0.5), 5e-4)
})

test_that("bad units are refused", {
  bands <- normal_bands(c(9, 0), c(1, 1))
  refused <- function(pattern, ...) {
    expect_error(in_units(bands, ...), pattern, class = "limen_error")
  }
  refused("function", "exp")
  refused("number for each", mean)
  refused("failed", \(x) stop("no"))
  refused("undefined.*row 2", sqrt)
  refused("below", below = "50")
  refused("above", above = NA_real_)
  refused("length 1 or 2", below = 1:3)
  refused("less than", below = 1, above = 2)
})

# Each row's likelihood if it is a zero by this `chance`.
with_zeros <- function(bounds, chance, mean, sd) {
  chance * (bounds$lower == -Inf) + (1 - chance) * normal_rows(bounds, mean, sd) # nolint
}

test_that("zeros in a regression have the maximum of their closed form", {
  rows <- exposure_rows()
  fit <- censored_lmm(log(y) ~ site, rows, zeros = ~site)
  expect_named(coef(fit), c("(Intercept)", "site2", "sigma", "zeros~(Intercept)", "zeros~site2"))
  bounds <- left_bounds(log(rows$y))
  is_second <- rows$site == 2
  height <- function(x) {
    sum(log(with_zeros(
      bounds,
      plogis(x[[4]] + x[[5]] * is_second),
      x[[1]] + x[[2]] * is_second,
      x[[3]]
    )))
  }
  expect_maximum_of(fit, height, c(1, 0, 1, 0, 0))
  p_values <- tidy(fit, effects = "fixed")$p.value
  expect_true(p_values[[2]] > 0.05 && p_values[[4]] < 1e-6)

  zero <- plogis(coef(fit)[[4]])
  share <- predict(fit, rows[2, "site", drop = FALSE], "response", transform = exp, below = 3)
  expect_within(share$.zero_probability, zero, 1e-3)
  expect_within(
    share$.probability,
    zero + (1 - zero) * pnorm(log(3), coef(fit)[[1]], coef(fit)[[3]]),
    0.003
  )
  withr::local_seed(1)
  expect_within(mean(as.matrix(simulate(fit, 50)[!is_second, ]) == -Inf), zero, 0.02)
  chances <- augment(fit)$.zero_probability
  expect_equal(
    chances[2],
    c(
      (zero * (bounds$lower[2] == -Inf)) /
        with_zeros(bounds[2, ], zero, coef(fit)[[1]], coef(fit)[[3]])
    ),
    tolerance = 1e-3
  )
  expect_within(mean(impute_censored(fit, 10)$.value == -Inf), mean(chances), 0.01)
  expect_false(any(diagnose_fit(fit)$flag))
})

test_that("zeros among repeated measures have the likelihood of quadrature", {
  rows <- exposure_rows(c(0.4, 0.15), limit = 2, visits = 4, n = 40)
  fit <- censored_lmm(log(y) ~ 1 + (1 | id), rows, zeros = ~site)
  height <- function(x) {
    of_subject <- function(own) {
      chance <- plogis(x[[4]] + x[[5]] * (own$site == 2))
      bounds <- left_bounds(log(own$y))
      over_level(\(level) with_zeros(bounds, chance, x[[1]] + level, x[[3]]), x[[2]])
    }
    sum(log(vapply(split(rows, rows$id), of_subject, 1)))
  }
  expect_within(logLik(fit), height(coef(fit)), 0.02)
  steps <- diag(0.1 * sqrt(diag(vcov(fit))))
  slopes <- apply(steps, 1, \(step) height(coef(fit) + step) - height(coef(fit) - step)) / 0.2
  expect_within(slopes, 0, 0.06)
  withr::local_seed(1)
  drawn <- impute_censored(fit, 20)
  expect_within(mean(drawn$.value == -Inf), mean(augment(fit)$.zero_probability), 0.025)
})

test_that("where small values could explain the non-detects, the share of zeros reaches zero", {
  fit <- quietly(censored_lmm(
    log(y) ~ 1,
    exposure_rows(c(0.05, 0.05), exp(1), n = 100),
    zeros = ~1
  ))
  ends <- confint(fit, "zeros~(Intercept)")
  expect_equal(ends[[1]], -Inf)
  expect_lt(plogis(ends[[2]]), 0.6)
})

test_that("the diagnosis names zeros where they help, and only there", {
  plain <- censored_lmm(log(y) ~ site, exposure_rows())
  expect_match(
    diagnose_fit(plain)$advice,
    "update(plain, zeros = ~ site)",
    fixed = TRUE,
    all = FALSE
  )
  skewed <- diagnose_fit(censored_lmm(y ~ site, exposure_rows(c(0, 0), 1)))
  expect_true(any(skewed$flag))
  expect_no_match(skewed$advice, "zeros")
})

test_that("zeros need non-detects, and are never exact values", {
  expect_refusal(censored_lmm(dist ~ speed, cars, zeros = ~1), "below a limit")
  rows <- data.frame(y = censored_between(c(0, NA, 2:9), c(0, 1, 2:9)))
  expect_refusal(censored_lmm(y ~ 1, rows, zeros = ~1), "exactly zero in row 1")
  expect_error(censored_lmm(y ~ 1, rows, zeros = ~ (1 | y)), "plain terms", class = "limen_error")
})

two_slopes <- function(slope) {
  withr::with_seed(1, {
    rows <- data.frame(x = rnorm(20), g = gl(2, 10))
    rows$y <- slope * rows$x * as.integer(rows$g) + rnorm(20, 0, 0.5)
    # So narrow an interval changes nothing, but calls for the likelihood ratio.
    width <- 1e-4 * (rows$x > 1)
    transform(rows, narrow = censored_between(rows$y - width, rows$y + width))
  })
}

test_that("a ratio has Fieller's interval and the linear test, by either route", {
  for (slope in c(1.5, 0.8)) {
    rows <- two_slopes(slope)
    plain <- lm(y ~ x * g, rows)
    b <- coef(plain)[c(4, 2)]
    v <- vcov(plain)[c(4, 2), c(4, 2)] * qt(0.975, 16)^2
    ends <- 1 + sort(Re(polyroot(c(b[1]^2 - v[1], 2 * (v[2] - b[1] * b[2]), b[2]^2 - v[4]))))
    for (formula in c(y ~ x * g, narrow ~ x * g)) {
      found <- profile_function(censored_lmm(formula, rows), ~ 1 + `x:g2` / x, null = 1)
      expect_within(c(found$conf.low, found$conf.high) / ends, 1, 0.01)
      expect_within(found$statistic, coef(summary(plain))[4, 3], 0.02)
    }
  }
})

test_that("a denominator that may be zero leaves the interval unbounded", {
  for (formula in c(y ~ x * g, narrow ~ x * g)) {
    found <- profile_function(censored_lmm(formula, two_slopes(0.1)), ~ `x:g2` / x)
    expect_equal(c(found$conf.low, found$conf.high), c(-Inf, Inf))
    expect_within(found$p.value, coef(summary(lm(y ~ x * g, two_slopes(0.1))))[4, 4], 1e-3)
  }
})

test_that("a monotone function of one parameter has that parameter's interval, in every family", {
  for (fit in fit_every_kind()[c("lmm", "gp_single", "gp_bayes", "arma", "ssm", "nlmm")]) {
    name <- names(which(fit$links == "log" & !names(fit$links) %in% fit$fixed))[[1]]
    found <- profile_function(fit, eval(bquote(~ 2 * .(as.symbol(name))^2)))
    ends <- c(confint(fit, name))
    expect_within(sqrt(c(found$conf.low, found$conf.high) / 2), ends, 0.02 * diff(ends))
    expect_true(is.na(found$p.value))
  }
})

test_that("it has the columns, sides and labels of profile_contrasts()", {
  fit <- censored_lmm(narrow ~ x * g, two_slopes(0.45))
  weight <- 2
  found <- profile_function(fit, c(sum = ~ x + weight * g2), null = 1, alternative = "less")
  expected <- profile_contrasts(fit, rbind(sum = c(x = 1, g2 = 2)), null = 1, alternative = "less")
  expect_equal(found, expected, tolerance = 0.005)
  expect_error(profile_function(fit, ~ x:g2), "backticks", class = "limen_error")
  expect_error(profile_function(fit, ~ x / z), "no \"z\"", class = "limen_error")
})

test_that("a constant over a slope has that slope's interval, and no test against zero", {
  early <- viral_load[viral_load$day < 30, ]
  for (formula in c(log10(rna) ~ day, substitute_limit(log10(rna)) ~ day)) {
    fit <- censored_lmm(formula, early)
    found <- expect_silent(profile_function(fit, ~ -log10(2) / day))
    expect_within(c(found$conf.low, found$conf.high), -log10(2) / confint(fit)["day", ], 1e-3)
    expect_identical(found$p.value, NA_real_)
    expect_identical(expect_silent(profile_function(fit, ~ sqrt(expm1(sigma^2))))$p.value, NA_real_)
    positive <- profile_function(fit, ~ exp(day))
    expect_within(c(positive$conf.low, positive$conf.high), exp(confint(fit)["day", ]), 1e-4)
  }
})

data <- withr::with_seed(1, data.frame(t = 1:40, x = runif(40), z = rnorm(40)))
white_noise <- function(formula) censored_arma(formula, data, order = c(0, 0))

test_that("a formula keeps the variables and functions that it uses", {
  c <- 2
  halve <- function(x, times) if (times == 0) x else halve(x / c, times - 1)
  scalar <- function(x) if (x > 0.5) 1 else 0
  formula <- z ~ I(x^c) + cut(t, c(0, 9, 40)) + halve(t, 2) + Vectorize(scalar)(x)
  expected <- lm(formula, data)
  fit <- unserialize(serialize(white_noise(formula), NULL))
  rm(c, halve, scalar)
  expect_within(predict(fit, data[3:5, ])$.fitted, fitted(expected)[3:5], 1e-8)
  expect_named(coef(update(white_noise(z ~ .), . ~ . - x)), c("(Intercept)", "t", "sigma"))
})

test_that("update() keeps the values that the fit stored", {
  with_limit <- function(limit) white_noise(censored(z, left = limit) ~ 1)
  limit <- 1
  expect_equal(glance(update(with_limit(-1), . ~ . + x))$n_censored, sum(data$z <= -1))
})

test_that("terms that reach outside their row cannot be predicted at new rows", {
  outside <- data$x
  for (formula in c(z ~ outside, z ~ rank(x))) {
    fit <- white_noise(formula)
    expect_within(fitted(fit), fitted(lm(formula, data)), 1e-8)
    expect_error(predict(fit, data[40:1, ]), "outside each row", class = "limen_error")
  }
  expect_equal(nrow(predict(white_noise(z ~ splines::ns(x, 2)), data[0, ])), 0)
})

test_that("data with no scale are refused", {
  expect_error(
    white_noise(censored(0 * z, is_left = z < 0, is_right = z > 0) ~ 1),
    "scale",
    class = "limen_error_data"
  )
})

whiten <- function(covariance, values) drop(backsolve(chol(covariance), values, transpose = TRUE))

test_that("normalized residuals are nlme's", {
  growth <- as.data.frame(nlme::Orthodont)
  growth$Subject <- as.character(growth$Subject)
  fit <- censored_lmm(distance ~ age + ar1(factor(age) | Subject), growth)
  peer <- nlme::gls(distance ~ age, growth, nlme::corAR1(form = ~ 1 | Subject))
  expected <- as.vector(residuals(peer, type = "normalized"))
  expect_equal(residuals(fit, type = "normalized"), expected, tolerance = 1e-3)
})

test_that("they whiten in the order of the rows, whatever the values", {
  withr::local_seed(1)
  data <- data.frame(id = rep(1:60, each = 7), plate = c(replicate(60, sort(sample(8, 7)))))
  data$y <- rnorm(60)[data$id] + rnorm(8)[data$plate] + rnorm(420)
  held <- c("(Intercept)" = 0, sd_id = 1, sigma = 0.5)
  within <- outer(data$id, data$id, "==") + diag(0.25, 420)
  fit <- censored_lmm(y ~ (1 | id), data, fixed = held)
  expect_equal(residuals(fit, type = "normalized"), whiten(within, data$y))
  fit <- censored_lmm(y ~ (1 | id) + (1 | plate), data, fixed = c(held, sd_plate = 1))
  crossed <- within + outer(data$plate, data$plate, "==")
  expect_equal(residuals(fit, type = "normalized"), whiten(crossed, data$y))
})

test_that("a curve's are the same by every engine", {
  withr::local_seed(1)
  data <- data.frame(t = sort(runif(80, 0, 10)), y = rnorm(80))
  covariance <- exp(-abs(outer(data$t, data$t, "-")) / 2) + diag(0.25, 80)
  held <- c(magnitude = 1, lengthscale = 2, sigma = 0.5)
  for (engine in c("dense", "auto")) {
    fit <- censored_gp(y ~ 0, data, t, kernel = kernel_matern(1 / 2), fixed = held, engine = engine)
    expect_equal(residuals(fit, type = "normalized"), whiten(covariance, data$y))
  }
  held <- c(held, subject_magnitude = 0.7, subject_lengthscale = 3)
  data$id <- 1:5
  by_engine <- lapply(c("dense", "multilevel"), function(engine) {
    fit <- smooth_gp(y ~ 0, data, t, id, fixed = held, engine = engine)
    residuals(fit, type = "normalized")
  })
  expect_equal(by_engine[[2]], by_engine[[1]], tolerance = 1e-4)
})

test_that("under the true model, censored neighbours are uncorrelated", {
  withr::local_seed(1)
  series <- expand.grid(visit = factor(1:8), id = 1:300)
  series$y <- censored(c(replicate(300, arima.sim(list(ar = 0.7), 8))), left = 0)
  fit <- censored_lmm(y ~ 1 + ar1(visit | id), series)
  by_visit <- matrix(residuals(fit, type = "normalized"), 8)
  expect_lt(abs(cor(c(by_visit[-1, ]), c(by_visit[-8, ]))), 0.06)
  expect_gt(ljung_box(fit)$p.value, 0.01)
  expect_lt(ljung_box(censored_lmm(y ~ (1 | id), series))$p.value, 1e-6)
})

test_that("ljung_box() is Box.test() for a regression, in the order of its time", {
  lake <- data.frame(year = 1875:1972, level = c(LakeHuron))
  peer <- Box.test(residuals(lm(level ~ year, lake)), 5, "Ljung-Box")
  shuffled <- lake[order(lake$level), ]
  expect_equal(ljung_box(censored_lmm(level ~ year, shuffled), 5)$statistic, peer$statistic[[1]])
})

test_that("every kind of fit has residuals, their plot and a diagnosis", {
  data <- every_kind_data()
  for (call in every_kind_calls) {
    fit <- withr::with_seed(1, quietly(eval(call)))
    expect_identical(which(is.na(residuals(fit, type = "normalized"))), 5L)
    layers <- ggplot2::ggplot_build(autoplot(fit, type = "residuals"))$data
    expect_identical(nrow(layers[[2]]), 2L * 83L)
    table <- diagnose_fit(fit)
    expect_true(all(c("skewness", "serial correlation", "share censored") %in% table$check))
    expect_identical(nzchar(table$advice), table$flag)
  }
})

# A free fit is never below one with a parameter held.

expect_above_held <- function(fit, name, values) {
  held <- \(value) logLik(suppressWarnings(update(fit, fixed = stats::setNames(value, name))))
  expect_gt(logLik(fit), max(vapply(values, held, double(1))) - 0.05)
}

schedules <- list(
  triplicates = \() as.vector(outer(0:2 / 1440, 7 * 0:20, "+")),
  bursts = \() cumsum(rexp(60)^3),
  two_scales = \() c(runif(30, 0, 1), runif(30, 0, 200)),
  clusters = \() as.vector(outer(runif(4, 0, 0.3), cumsum(runif(15, 3, 20)), "+"))
)

test_that("the search finds the maximum on clustered and uneven schedules", {
  set.seed(1)
  for (case in 1:12) {
    data <- expand.grid(t = schedules[[1 + case %% 4]](), id = if (case > 8) 1:3 else 1)
    span <- diff(range(data$t))
    wave <- \() runif(1) * sin(2 * pi * data$t / (span * exp(runif(1, log(0.003), 0))))
    values <- wave() + wave() + rnorm(3, 0, 0.4)[data$id] + rnorm(nrow(data), 0, runif(1, 0.1, 0.6))
    data$y <- censored(values, left = quantile(values, 0.15))
    kernel <- if (case %% 3 == 0) kernel_matern() else kernel_se()
    fit <- suppressWarnings(censored_gp(y ~ 1, data, t, if (case > 8) "id", kernel = kernel))
    closest <- min(diff(sort(unique(data$t))))
    expect_above_held(fit, "lengthscale", exp(seq(log(closest), log(span), length.out = 6)))
  }
})

test_that("a long series' slow and fast waves are both seen", {
  set.seed(1)
  data <- data.frame(t = 1:10000)
  for (fast in c(0.4, 0.8)) {
    data$y <- sin(2 * pi * data$t / 3000) + fast * sin(2 * pi * data$t / 24) + rnorm(10000, 0, 0.5)
    expect_above_held(censored_gp(y ~ 1, data, t, kernel = kernel_se()), "lengthscale", c(10, 900))
  }
})

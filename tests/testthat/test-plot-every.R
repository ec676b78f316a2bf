# What `predict()`, `curve_draws()` and `autoplot()` share among the families.

fits <- fit_every_kind()
fits <- fits[!duplicated(vapply(fits, \(fit) class(fit)[[1]], ""))]

test_that("every family predicts in the user's units, as its draws do", {
  set.seed(1)
  for (fit in fits) {
    future <- transform(every_kind_data()[c(14, 42), c("t", "id", "arm")], t = 15)
    # A covariance over visits knows no later one, so its future is new subjects.
    if (inherits(fit, "limen_lmm")) {
      future[c("t", "id")] <- list(14, 7:8)
    }
    predicted <- predict(fit, future, type = "response", transform = exp, below = 1.5, level = 0.8)
    drawn <- curve_draws(fit, future, n = 2000, type = "response", transform = exp)$.value
    drawn <- matrix(drawn, nrow(future))
    expect_within(rowMeans(drawn < predicted$.fitted), 0.5, 0.05)
    expect_within(rowMeans(drawn < predicted$.upper), 0.9, 0.03)
    expect_within(rowMeans(drawn < 1.5), predicted$.probability, 0.05)
    expect_within(rowMeans(drawn) / predicted$.mean, 1, 0.1)
  }
})

test_that("every family plots in the user's units, and checks itself alike on each call", {
  withr::local_seed(2)
  before <- .Random.seed
  for (fit in fits) {
    plot <- autoplot(fit, level = 0.8, from = 3, to = 9, transform = exp)
    layers <- ggplot2::ggplot_build(plot)$data
    expect_equal(sort(unique(unlist(lapply(layers, `[[`, "yintercept")))), exp(c(-0.6, 1.4)))
    expect_equal(range(unlist(lapply(layers, `[[`, "x"))), c(3, 9))
    check <- autoplot(fit, type = "check")
    expect_setequal(as.character(check$data$.statistic), check_statistics)
    expect_identical(autoplot(fit, type = "check")$data, check$data)
  }
  expect_identical(.Random.seed, before)
})

test_that("the arms can share one panel", {
  for (fit in fit_every_kind()[c("lmm", "gp_multilevel", "nlmm")]) {
    apart <- ggplot2::ggplot_build(autoplot(fit))
    together <- ggplot2::ggplot_build(autoplot(fit, overlay = TRUE))
    expect_equal(c(nrow(apart$layout$layout), nrow(together$layout$layout)), c(2, 1))
    lows <- \(plot) sort(unlist(lapply(plot$data, `[[`, "ymin")))
    expect_equal(lows(together), lows(apart))
  }
})

# One small fit of each kind, as calls on `data`, for the tests of what every fit must do.

every_kind_data <- function() {
  withr::with_seed(1, {
    data <- expand.grid(t = 1:14, id = 1:6)
    own <- c(replicate(6, arima.sim(list(ar = 0.8), 14, sd = 0.4)))
    data$arm <- c("a", "b")[1 + data$id %% 2]
    data$y <- limen::censored(sin(data$t / 2) + own + rnorm(84, sd = 0.4), left = -0.6, right = 1.4)
    data$y[5] <- NA
    data
  })
}

every_kind_calls <- list(
  lmm = quote(limen::censored_lmm(y ~ arm + sin(t / 2) + ar1(t | id), data)),
  smooth = quote(limen::censored_lmm(y ~ arm + s(t, k = 7) + ar1(t | id), data)),
  gp_single = quote(limen::censored_gp(y ~ 1, data, "t", kernel = limen::kernel_matern())),
  gp_multilevel = quote(limen::censored_gp(y ~ 1, data, "t", "id", "arm", engine = "multilevel")),
  gp_bayes = quote(
    limen::censored_gp(y ~ 1, data, "t", "id", kernel = limen::kernel_se(), inference = "bayes")
  ),
  arma = quote(limen::censored_arma(y ~ 1, data, "t", "id", order = c(1, 1))),
  arma_imputation = quote(limen::censored_arma(y ~ 1, data, "t", "id", method = "imputation")),
  arma_mixed = quote(limen::censored_arma(y ~ (1 | id), data, "t", "id", fixed = c(sd_id = 0.2))),
  arma_seasonal = quote(
    limen::censored_arma(y ~ 1, data, "t", "id", seasonal = list(order = c(1, 0), period = 3))
  ),
  ssm = quote(limen::censored_ssm(y ~ 1, data, "t", "id", fixed = c(sigma = 0.3))),
  nlmm = quote(
    limen::censored_nlmm(
      y ~ a + b * ifelse(t < 9, 9 - t, 0),
      data,
      c(a ~ arm + (1 | id), b ~ 1),
      c(a = 0.1, b = 0.1),
      fixed = c("a~sd_id" = 0.2)
    )
  )
)

# Self-contained, so that it can be sent to another process.
fit_from_call <- local(envir = globalenv(), function(call, data) {
  set.seed(1, kind = "Mersenne-Twister")
  eval(call, list(data = data), globalenv())
})

fit_every_kind <- function() {
  withr::with_preserve_seed(lapply(every_kind_calls, fit_from_call, every_kind_data()))
}

# Two small arms, whose likelihood-ratio intervals were found by `survival::survreg()` with offsets.
small_arms <- data.frame(
  arm = rep(c("a", "b"), each = 8),
  z = c(2.9, 1.4, 3.3, 2.1, 0.8, 2.6, 1.9, 3.8, 1.2, 0.3, 2.2, -0.4, 0.9, 1.6, 0.1, 0.7)
)

quietly <- function(code) suppressMessages(suppressWarnings(code, classes = "limen_warning"))

# Twice the fall in the log-likelihood when `fit` is fitted again with `fixed` held.
ratio_by_refitting <- function(fit, fixed) {
  2 * (c(logLik(fit)) - c(logLik(quietly(update(fit, fixed = fixed)))))
}

three_sites <- function() {
  withr::local_seed(1)
  sites <- data.frame(site = rep(c("A", "B", "C"), each = 40), t = 1:40)
  values <- c(0, 0.5, -6)[factor(sites$site)] + c(replicate(3, arima.sim(list(ar = 0.5), 40)))
  transform(sites, y = censored(values, left = -1))
}

# Ten times the data: time, peak memory and recovery of the truth, each size in a fresh process.

measure <- function(problem, n, days = 14) {
  library(limen)
  set.seed(1)
  censor <- function(y, share) censored(y, right = quantile(y, 1 - share))
  if (problem %in% c("trial", "default")) {
    truth <- c(subject_magnitude = 1, subject_lengthscale = 50, sigma = 0.4)
    t <- apply(matrix(runif(8 * n, 0, 200), 8), 2, sort)
    own <- apply(t, 2, function(t) {
      rnorm(8) %*% chol(exp(-outer(t, t, "-")^2 / 5000) + diag(0.16, 8))
    })
    y <- c(2 + 2 * exp(-t / 30) + 0.3 * sin(t / 25) + own)
    data <- data.frame(id = rep(seq_len(n), each = 8), t = c(t), y = censor(y, 0.3))
    kernel <- if (problem == "trial") kernel_se()
    truth <- truth[if (problem == "trial") names(truth) else "sigma"]
    work <- function() {
      fit <- censored_gp(y ~ 1, data, time = "t", subject = "id", kernel = kernel)
      list(fit, predict(fit))
    }
  } else if (problem == "cohort") {
    truth <- c(subject_magnitude = 0.3, subject_lengthscale = 2, sigma = 0.05)
    data <- expand.grid(hour = seq_len(round(288 * days)) / 12, id = seq_len(n))
    data$hour <- data$hour + runif(n, 0, 24)[data$id]
    ar <- exp(-1 / 24)
    own <- c(replicate(n, arima.sim(list(ar = ar), round(288 * days), sd = 0.3 * sqrt(1 - ar^2))))
    daily <- 0.15 * sin(pi * data$hour / 12) + 0.08 * cos(pi * data$hour / 4)
    data$y <- censor(5 + daily + own + rnorm(nrow(data), sd = 0.05), 0.05)
    kernels <- list(kernel_periodic(24), kernel_matern(1 / 2))
    work <- function() {
      list(censored_gp(y ~ 1, data, "hour", "id", NULL, kernels[[1]], kernels[[2]]))
    }
  } else if (problem == "curve") {
    # At whole times a Matern 3/2 process is an ARMA(2, 1); this is the one with length scale 15.
    truth <- c(magnitude = 1, lengthscale = 15, sigma = 0.3)
    lags <- 0:3 * sqrt(3) / 15
    ar <- c(2, -exp(-lags[[2]])) * exp(-lags[[2]])
    gap <- function(ma) ARMAacf(ar, ma, 1)[[2]] - (1 + lags[[2]]) * exp(-lags[[2]])
    ma <- uniroot(gap, c(0, 1), tol = 1e-12)$root
    curve <- arima.sim(list(ar = ar, ma = ma), n) / sqrt(1 + sum(ARMAtoMA(ar, ma, 2000)^2))
    data <- data.frame(t = seq_len(n), y = censor(c(curve) + rnorm(n, sd = 0.3), 0.2))
    work <- function() {
      fit <- censored_gp(y ~ 1, data, time = "t", kernel = kernel_matern(3 / 2))
      list(fit, predict(fit))
    }
  } else {
    truth <- c(ar1 = 0.8, ma1 = 0.3, sigma = 1)
    data <- data.frame(y = censor(c(arima.sim(list(ar = 0.8, ma = 0.3), n)), 0.3))
    work <- function() list(censored_arma(y ~ 1, data, order = c(1, 1)))
  }
  seconds <- system.time(fit <- work()[[1]])[["elapsed"]]
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
  peak <- as.double(gsub("\\D", "", c(grep("^VmHWM", status, value = TRUE), NA)[[1]])) / 1e6
  scores <- (coef(fit)[names(truth)] - truth) / sqrt(diag(vcov(fit)))[names(truth)]
  list(seconds = seconds, peak = peak, worst = max(abs(scores)))
}

compare_sizes <- function(problem, n, work, bar) {
  small <- callr::r(measure, list(problem, n / 10))
  large <- callr::r(measure, list(problem, n))
  accuracy <- sprintf(
    "within %.1f standard errors of the truth; peak %.2f GB",
    large$worst,
    large$peak
  )
  report(work, large$seconds, "a tenth of the size", small$seconds, bar, accuracy)
  if (problem == "cohort") {
    short <- callr::r(measure, list(problem, n, 1.4))
    report("The same", large$seconds, "a tenth of the days", short$seconds, bar, "")
  }
}

if (has_peer("callr")) {
  compare_sizes(
    "trial",
    4400,
    "4,400 subjects with 8 irregular visits, 30% censored: fit, and predict each row",
    "at most 12 times as long; about a minute; under 2 GB"
  )
  compare_sizes("default", 4400, "The same, with the default kernels", "at most 12 times as long")
  compare_sizes(
    "cohort",
    100,
    "100 subjects with 14 days of five-minute readings, 5% censored: fit",
    "at most 11 times as long; under 4 GB"
  )
  compare_sizes(
    "curve",
    1e5,
    "Matern 3/2 curve of 100,000 rows, 20% censored: fit, and predict each row",
    "at most 12 times as long; under 1 GB"
  )
  compare_sizes(
    "series",
    1e5,
    "ARMA(1, 1) of 100,000 rows, 30% censored",
    "at most 12 times as long"
  )
}

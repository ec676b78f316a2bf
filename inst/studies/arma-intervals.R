# Intervals for a trend and a year's total, and chances of exceedance, from ten years of months
# with 30% censored. Beside them is arima() with each non-detect at half its limit.
# Usage: Rscript inst/studies/arma-intervals.R [replicates] [design ...]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

n_months <- 120
horizon <- 12
slope <- -0.005
starts <- seq(as.Date("2010-01-01"), by = "month", length.out = n_months + horizon)
months <- data.frame(date = starts, t = seq_along(starts))
months$sine <- sin(2 * pi * months$t / 12)
months$cosine <- cos(2 * pi * months$t / 12)
past <- seq_len(n_months)

noise <- function(ar, sd, innovations = rnorm) {
  model <- list(ar = ar)
  c(arima.sim(model, nrow(months), \(n, ...) sd * innovations(n), n.start = 300))
}

# Each gives the true log `series`, and may give the `samples` of it and arguments of the fit.
designs <- list(
  "AR(1), 0.9" = function() list(series = slope * months$t + noise(0.9, 0.3)),
  "AR(1), 0.5" = function() list(series = slope * months$t + noise(0.5, 0.6)),
  "seasonal AR" = function() {
    series <- slope * months$t + noise(c(0.6, rep(0, 10), 0.5, -0.3), 0.45)
    list(series = series, seasonal = list(order = c(1, 0, 0), period = 12))
  },
  # Not the fitted model: skewed seasons, heavy tails, two time scales, and a programme's sampling.
  "programme" = function() {
    season <- 0.5 * exp(months$cosine)
    wander <- noise(0.9, 0.15, \(n) rt(n, 5) * sqrt(3 / 5)) + noise(0.3, 0.25)
    visits <- rep(past, sample(0:2, n_months, replace = TRUE, prob = c(0.1, 0.7, 0.2)))
    visits <- sort(c(setdiff(n_months, visits), visits))
    list(
      series = slope * months$t + season + wander,
      visits = visits,
      error = 0.2,
      formula = y ~ t + sine + cosine
    )
  }
)

one_trial <- function(design) {
  visits <- design$visits %||% past
  data <- months[visits, ]
  data$date <- data$date + if (is.null(design$visits)) 0 else sample(0:27, nrow(data), TRUE)
  values <- design$series[visits] + rnorm(length(visits), sd = design$error %||% 0)
  limit <- quantile(values, 0.3, names = FALSE)
  data$y <- censored(values, left = limit)
  formula <- design$formula %||% (y ~ t)
  fit <- censored_arma(formula, data, date, seasonal = design$seasonal, step = "month")

  future <- months[-past, ]
  total <- sum(exp(design$series[-past]))
  paths <- curve_draws(fit, future, n = 1000, type = "subject", transform = exp)
  # The chance of passing the value that then comes is uniform, if chances are calibrated.
  chances <- function(parameters) {
    above <- design$series[-past]
    predict(fit, future, type = "subject", above = above, parameters = parameters)$.probability
  }

  halved <- tapply(ifelse(values < limit, limit - log(2), values), factor(visits, past), mean)
  regressors <- model.matrix(formula[-2], months)[, -1, drop = FALSE]
  plain <- arima(
    c(halved),
    c(1, 0, 0),
    design$seasonal %||% c(0, 0, 0),
    regressors[past, , drop = FALSE],
    method = "ML"
  )
  covers <- function(bounds, truth) bounds[[1]] <= truth && truth <= bounds[[2]]
  data.frame(
    trend = covers(confint(fit, "t"), slope),
    wald = covers(coef(fit)[["t"]] + c(-1.96, 1.96) * sqrt(vcov(fit)[["t", "t"]]), slope),
    plain = covers(confint(plain, "t"), slope),
    total = covers(quantile(rowsum(paths$.value, paths$.draw), c(0.025, 0.975)), total),
    known = chances("known"),
    estimated = chances("estimated"),
    ahead = seq_len(horizon)
  )
}

`%||%` <- rlang::`%||%`
chosen <- as.integer(commandArgs(trailingOnly = TRUE)[-1])
designs <- if (length(chosen) > 0) designs[chosen] else designs
results <- lapply(designs, \(design) {
  run_replicates(replicate_count(500), 1, \() one_trial(design()))
})

coverage <- function(result) {
  trials <- result[result$ahead == 1, c("trend", "wald", "plain", "total", "warned")]
  as.data.frame(lapply(trials, mean_and_error))
}
print_table(cbind(design = names(results), do.call(rbind, lapply(results, coverage))), "Coverage")

calibration <- function(result) {
  seen <- function(chances) toString(sprintf("%.3f", ecdf(chances)(c(0.05, 0.2, 0.5, 0.8, 0.95))))
  first <- result[result$ahead == 1, ]
  data.frame(
    ahead = c("1", "1 to 12"),
    known = c(seen(first$known), seen(result$known)),
    estimated = c(seen(first$estimated), seen(result$estimated))
  )
}
table <- cbind(design = rep(names(results), each = 2), do.call(rbind, lapply(results, calibration)))
print_table(table, "How often a limit is passed whose stated chance is 0.05, 0.2, 0.5, 0.8, 0.95")

# Coverage of 95% intervals pooled by Rubin's rules, after impute_kernel() and impute_censored().
# Usage: Rscript inst/studies/imputation-coverage.R [replicates] [pattern of scenario names]
# For parallel work, set the environment variable R_FUTURE_PLAN=multisession.

library(limen)

arguments <- commandArgs(trailingOnly = TRUE)
n_replicates <- if (length(arguments) > 0) as.integer(arguments[[1]]) else 400L
pattern <- if (length(arguments) > 1) arguments[[2]] else ""
n_imputations <- 20

# An analysis turns completed values into an estimate, its variance and its degrees of freedom.
analyse_mean <- function(y) c(mean(y), var(y) / length(y), length(y) - 1)

analyse_slope <- function(x) {
  centred <- x - mean(x)
  function(y) {
    slope <- sum(centred * y) / sum(centred^2)
    df <- length(y) - 2
    c(slope, sum((y - mean(y) - slope * centred)^2) / df / sum(centred^2), df)
  }
}

# A scenario gives the `stacked` imputations, the `complete` values, the `analysis` and the `truth`.
kernel_scenario <- function(x, y, seen, analysis, truth) {
  stacked <- impute_kernel(tibble::tibble(x, seen), seen ~ x, m = n_imputations)
  list(stacked = stacked, complete = y, analysis = analysis, truth = truth)
}

fit_scenario <- function(fit, y, analysis, truth) {
  stacked <- impute_censored(fit, m = n_imputations)
  list(stacked = stacked, complete = y, analysis = analysis, truth = truth)
}

autoregression <- function(n, ar) c(arima.sim(list(ar = ar), n))

scenarios <- list(
  "kernel: mean of a skewed curve, missing more at high x" = function() {
    x <- runif(200)
    y <- 2 * x^2 + 0.5 * rexp(200)
    kernel_scenario(x, y, replace(y, runif(200) < 0.1 + 0.5 * x, NA), analyse_mean, 2 / 3 + 0.5)
  },
  "kernel: slope, one detection limit" = function() {
    x <- runif(200)
    y <- 2 * x + rnorm(200)
    kernel_scenario(x, y, censored(y, left = 0.4), analyse_slope(x), 2)
  },
  "kernel: mean, three detection limits" = function() {
    x <- runif(200)
    y <- 2 * x + rnorm(200)
    limit <- sample(c(-0.5, 0.5, 1), 200, replace = TRUE)
    kernel_scenario(x, y, censored(y, left = limit), analyse_mean, 1)
  },
  "arma: mean of an AR(1) series" = function() {
    y <- autoregression(200, 0.5)
    fit <- censored_arma(censored(y, left = -0.4) ~ 1, data.frame(y))
    analysis <- function(y) {
      complete <- ar.yw(y, aic = FALSE, order.max = 1)
      c(mean(y), complete$var.pred / (1 - complete$ar)^2 / 200, 198)
    }
    fit_scenario(fit, y, analysis, 0)
  },
  "gp: mean of 30 subjects at the last visit" = function() {
    time <- 0:3
    curve <- c(1.5, 0.8, 0.2, 0)
    covariance <- 0.8^2 * exp(-outer(time, time, "-")^2 / (2 * 2^2)) + diag(0.4^2, 4)
    y <- c(curve + t(chol(covariance)) %*% matrix(rnorm(120), 4))
    data <- data.frame(subject = rep(1:30, each = 4), time, y = censored(y, left = -0.1))
    fit <- censored_gp(
      y ~ 1,
      data,
      time = time,
      subject = subject,
      kernel = kernel_se(),
      deviations = "independent"
    )
    fit_scenario(fit, y, \(y) analyse_mean(y[data$time == 3]), 0)
  },
  "ssm: effect of an alternating condition" = function() {
    condition <- rep(0:1, 75)
    y <- 0.5 * condition + 0.4 * autoregression(150, 0.8) + rnorm(150, sd = 0.5)
    fit <- censored_ssm(censored(y, right = 0.7) ~ condition, data.frame(y, condition))
    # Differences within pairs are correlated, so the error comes from the means of 15 batches.
    analysis <- \(y) analyse_mean(colMeans(matrix(y[condition == 1] - y[condition == 0], 5)))
    fit_scenario(fit, y, analysis, 0.5)
  }
)

covers <- function(error, variance, df) abs(error) <= qt(0.975, df) * sqrt(variance)

run_replicate <- function(scenario) {
  warned <- FALSE
  run <- withCallingHandlers(suppressMessages(scenario()), limen_warning = function(condition) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  })
  each <- apply(matrix(run$stacked$.value, ncol = n_imputations), 2, run$analysis)
  pooled <- mice::pool.scalar(each[1, ], each[2, ], n = each[3, 1] + 1)
  complete <- run$analysis(run$complete)
  c(
    imputed = mean(run$stacked$.imputed),
    error = pooled$qbar - run$truth,
    se = sqrt(pooled$t),
    pooled = covers(pooled$qbar - run$truth, pooled$t, pooled$df),
    complete = covers(complete[[1]] - run$truth, complete[[2]], complete[[3]]),
    warned = warned
  )
}

summarise_scenario <- function(name) {
  runs <- future.apply::future_lapply(
    seq_len(n_replicates),
    \(replicate) run_replicate(scenarios[[name]]),
    future.seed = 2025,
    future.packages = "limen"
  )
  runs <- do.call(rbind, runs)
  means <- as.list(colMeans(runs))
  sprintf(
    "| %s | %.0f%% | %.3f | %.3f | %.3f | %.1f%% (%.1f) | %.1f%% | %d |\n",
    name,
    100 * means$imputed,
    means$error,
    sd(runs[, "error"]),
    means$se,
    100 * means$pooled,
    100 * sqrt(means$pooled * (1 - means$pooled) / n_replicates),
    100 * means$complete,
    sum(runs[, "warned"])
  )
}

cat(
  n_replicates,
  " replicates of ",
  n_imputations,
  " imputations.\n\n",
  "| Scenario | Imputed | Bias | SD | Pooled SE | Coverage (MC error) | Uncensored | Warned |\n",
  "|---|---|---|---|---|---|---|---|\n",
  sep = ""
)
for (name in grep(pattern, names(scenarios), value = TRUE)) {
  cat(summarise_scenario(name))
}

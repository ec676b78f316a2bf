# The designs of `tests.R`. Each has `simulate(effect)`, which gives a data frame, the `effect` at
# which power is measured, `fit(data)`, and the `term` that is tested.

below_share <- function(values, share) censored(values, left = unname(quantile(values, share)))

# `units` an arm, each measured `repeats` times.
clustered <- function(units, repeats, noise, limit, effect) {
  list(
    effect = effect,
    term = "arm",
    simulate = function(effect) {
      data <- expand.grid(repeats = seq_len(repeats), unit = seq_len(2 * units))
      data$arm <- data$unit %% 2
      values <- rnorm(2 * units)[data$unit] + rnorm(nrow(data), 0, noise)
      transform(data, y = censored(values + effect * (data$arm - 0.5), left = limit))
    },
    fit = \(data) censored_lmm(y ~ arm + (1 | unit), data)
  )
}

two_arms <- function(limit, effect) {
  list(
    effect = effect,
    term = "arm",
    simulate = function(effect) {
      arm <- rep(0:1, each = 15)
      data.frame(arm, y = censored(effect * (arm - 0.5) + rnorm(30), left = limit))
    },
    fit = \(data) censored_lmm(y ~ arm, data)
  )
}

# Four visits whose spread doubles, and dropout that depends on the last value seen.
repeated_measures <- function(share, effect) {
  sds <- c(0.6, 0.8, 1, 1.2)
  root <- chol(outer(sds, sds) * 0.6^abs(outer(1:4, 1:4, "-")))
  list(
    effect = effect,
    term = "visit4:arm",
    simulate = function(effect) {
      means <- rbind(c(1, 0.6, 0.3, 0), c(1, 0.6, 0.3, 0) + effect * (1:4) / 4)
      limit <- uniroot(\(x) mean(pnorm(x, t(means), sds)) - share, c(-5, 5))$root
      arm <- rep(0:1, each = 15)
      values <- means[1 + arm, ] + matrix(rnorm(120), ncol = 4) %*% root
      for (visit in 2:4) {
        leaves <- runif(30) < plogis(-2.8 + 0.6 * pmax(values[, visit - 1], limit))
        values[is.na(leaves) | leaves, visit] <- NA
      }
      y <- censored(c(values), left = limit)
      data.frame(id = c(row(values)), visit = factor(col(values)), arm, y)
    },
    fit = \(data) censored_lmm(y ~ 0 + visit + visit:arm + us(visit | id), data)
  )
}

wandering <- function(fitter) {
  list(
    effect = 0.04,
    term = "time",
    simulate = function(effect) {
      values <- effect * (1:72 - 36.5) + 0.6 * c(arima.sim(list(ar = 0.8), 72))
      data.frame(time = 1:72, y = censored(values, left = -0.5))
    },
    fit = \(data) fitter(y ~ time, data, "time")
  )
}

test_designs <- list(
  "Two arms of 15" = two_arms(limit = 0, effect = 1),
  "Two arms of 15, mostly censored" = two_arms(limit = 0.7, effect = 1.6),
  "Three tanks an arm" = clustered(3, 10, noise = 0.7, limit = 0, effect = 3),
  "Ten samples an arm, in triplicate" = clustered(10, 3, noise = 0.5, limit = -0.2, effect = 1.4),
  "MMRM, 15 an arm" = repeated_measures(0.3, effect = -1.2),
  "MMRM, 15 an arm, mostly censored" = repeated_measures(0.6, effect = 1.2),
  "Random slopes, eight an arm" = list(
    effect = -0.5,
    term = "time:arm",
    simulate = function(effect) {
      data <- transform(expand.grid(time = 0:4, id = 1:16), arm = id %% 2)
      slopes <- -0.3 + effect * (data$arm - 0.5) + rnorm(16, 0, 0.35)[data$id]
      values <- rnorm(16, 0, 0.8)[data$id] + slopes * data$time + rnorm(80, 0, 0.5)
      transform(data, y = censored(values, left = -1.1))
    },
    fit = \(data) censored_lmm(y ~ time * arm + (time | id), data)
  ),
  "A trend in 60 months of AR(1)" = list(
    effect = -0.035,
    term = "month",
    simulate = function(effect) {
      values <- effect * 1:60 + c(arima.sim(list(ar = 0.3), 60))
      data.frame(month = 1:60, y = below_share(values, 0.8))
    },
    fit = \(data) censored_arma(y ~ month, data, month)
  ),
  "A trend under the default curve, in a wandering series" = wandering(censored_gp),
  "A state, and a condition that comes in blocks" = list(
    effect = 0.15,
    term = "condition",
    simulate = function(effect) {
      data <- data.frame(trial = 1:120, condition = rep(0:1, each = 10))
      state <- c(arima.sim(list(ar = 0.85), 120, sd = 0.1))
      logs <- -0.2 + effect * (data$condition - 0.5) + state + rnorm(120, 0, 0.15)
      transform(data, time = censored(exp(logs), right = 0.9))
    },
    fit = \(data) censored_ssm(time ~ condition, data, trial, family = "lognormal")
  ),
  "Six wells of AR(1) on a site, three of them treated" = list(
    effect = -1.6,
    term = "treated",
    simulate = function(effect) {
      data <- transform(expand.grid(quarter = 1:16, well = 1:6), treated = well %% 2)
      series <- c(replicate(6, arima.sim(list(ar = 0.4), 16, sd = 0.8)))
      values <- effect * (data$treated - 0.5) + rnorm(6, 0, 0.5)[data$well] + series
      transform(data, y = censored(values, left = ifelse(quarter <= 8, 0, -0.6)))
    },
    fit = \(data) censored_arma(y ~ treated + (1 | well), data, quarter, well)
  )
)

# These were written after the method was fixed.
later_designs <- list(
  "Twofold titres of 12 against 24, with a covariate" = list(
    effect = 1.3,
    term = "arm",
    simulate = function(effect) {
      data <- data.frame(arm = rep(0:1, c(12, 24)), age = runif(36, 20, 70))
      steps <- floor(2.5 + effect * (data$arm - 0.5) - 0.03 * data$age + rnorm(36, 0, 1.5))
      lower <- ifelse(steps < 1, NA, pmin(steps, 5))
      transform(data, y = censored_between(lower, ifelse(steps >= 5, NA, pmax(steps, 0) + 1)))
    },
    fit = \(data) censored_lmm(y ~ arm + age, data)
  ),
  "A trend under a seasonal curve, with a slow swell that its kernel lacks" = list(
    effect = 0.02,
    term = "month",
    simulate = function(effect) {
      month <- 1:96
      swell <- c(arima.sim(list(ar = c(1.1, -0.35)), 96, sd = 0.2))
      values <- effect * (month - 48.5) + sin(month * pi / 6) + swell + rnorm(96, 0, 0.4)
      data.frame(month, y = censored(values, left = -0.4))
    },
    fit = \(data) censored_gp(y ~ month, data, month, kernel = kernel_periodic(12))
  ),
  "The wandering series, by its true model" = wandering(censored_arma),
  "Four clinics an arm, that hardly differ" = list(
    effect = 0.9,
    term = "arm",
    simulate = function(effect) {
      clinic <- rep(1:8, c(5, 14, 9, 7, 12, 6, 8, 11))
      values <- effect * (clinic %% 2 - 0.5) + rnorm(8, 0, 0.25)[clinic] + rnorm(72)
      data.frame(clinic, arm = clinic %% 2, y = censored(values, left = -0.3))
    },
    fit = \(data) censored_lmm(y ~ arm + (1 | clinic), data)
  ),
  "Three visits of 20 an arm, with a ceiling" = list(
    effect = 0.8,
    term = "visit3:arm",
    simulate = function(effect) {
      data <- transform(expand.grid(visit = factor(1:3), id = 1:40), arm = id %% 2)
      stage <- as.integer(data$visit)
      values <- 0.5 * stage + effect * (data$arm - 0.5) * stage / 3 + rnorm(40, 0, 0.8)[data$id]
      transform(data, y = censored(values + rnorm(120, 0, 0.2 * stage), right = 1.1))
    },
    fit = \(data) censored_lmm(y ~ 0 + visit + visit:arm + us(visit | id), data)
  )
)

# Does censored_ssm() recover the parameters, and do its 95% intervals cover them?
# Usage: Rscript ssm-coverage.R [replicates, 1000 by default] [scenario ...]
# It runs under any future::plan(), with the same results.

library(limen)

# Subjects of 100 trials, with a deadline, two conditions and a binary outcome.
fit_reaction_times <- function(n_subjects) {
  model <- state_space(
    transition = 0.95,
    state_sd = 0.078,
    intercept = -0.2,
    sigma = 0.141,
    family = "lognormal"
  )
  trials <- simulate(model, nsim = n_subjects, n = 100)
  trials$hard <- rbinom(nrow(trials), 1, 0.5)
  seconds <- lower_bound(trials$response) * exp(0.15 * trials$hard)
  odds <- -1 - 0.8 * trials$hard - 4 * trials$state + 3 * seconds
  trials$rt <- censored(seconds, right = 1.03)
  trials$correct <- ifelse(seconds < 1.03, runif(nrow(trials)) < plogis(odds), NA)
  censored_ssm(rt ~ hard, trials, "time", "sim", correct ~ hard, family = "lognormal")
}

# One series, half of it below a detection limit.
detection_limit <- function(transition, n) {
  model <- state_space(transition, state_sd = 0.6, intercept = 1, sigma = 0.5)
  list(
    fit = \() censored_ssm(response ~ 1, simulate(model, n = n, left = 1)),
    truth = c(1, transition, 0.6, 0.5)
  )
}

# Ten subjects of 100 gamma responses, with a deadline.
fit_gamma <- function() {
  model <- state_space(0.9, state_sd = 0.15, sigma = 0.3, family = "gamma")
  trials <- simulate(model, nsim = 10, n = 100, right = 1.4)
  censored_ssm(response ~ 1, trials, subject = "sim", family = "gamma")
}

reaction_truth <- c(-0.2, 0.15, 0.95, 0.078, 0.141, -1, -0.8, -4, 3)
scenarios <- list(
  lognormal_10 = list(fit = \() fit_reaction_times(10), truth = reaction_truth),
  lognormal_30 = list(fit = \() fit_reaction_times(30), truth = reaction_truth),
  gaussian = detection_limit(0.8, 1000),
  short_slow = detection_limit(0.95, 150),
  short_fast = detection_limit(0.3, 200),
  gamma = list(fit = fit_gamma, truth = c(0, 0.9, 0.15, 0.3))
)

run_replicate <- function(index, scenario) {
  warned <- FALSE
  fit <- withCallingHandlers(scenario$fit(), limen_warning = function(warning) {
    # The test of the subjects' levels has its own study.
    warned <<- warned || !inherits(warning, "limen_warning_data")
    invokeRestart("muffleWarning")
  })
  table <- tidy(fit, method = "wald")
  cbind(table, truth = scenario$truth, censored = glance(fit)$n_censored / nobs(fit), warned)
}

# A fit without an interval counts as a miss.
print_scenario <- function(name, replicates) {
  fits <- future.apply::future_lapply(
    seq_len(replicates),
    run_replicate,
    scenarios[[name]],
    future.seed = 2017,
    future.packages = "limen",
    future.globals = "fit_reaction_times"
  )
  fits <- do.call(rbind, fits)
  cat(sprintf(
    "\n%s: %d fits, %.0f%% censored; %.0f warned\n\n",
    name,
    replicates,
    100 * mean(fits$censored),
    replicates * mean(fits$warned)
  ))
  cat("| Parameter | Truth | Mean estimate | SD of estimates | Mean SE | Coverage |\n")
  cat("|---|---|---|---|---|---|\n")
  for (term in split(fits, factor(fits$term, unique(fits$term)))) {
    covers <- term$conf.low <= term$truth & term$truth <= term$conf.high
    cat(sprintf(
      "| %s | %g | %.4f | %.4f | %.4f | %.3f |\n",
      term$term[[1]],
      term$truth[[1]],
      mean(term$estimate),
      sd(term$estimate),
      mean(term$std.error, na.rm = TRUE),
      mean(covers %in% TRUE)
    ))
  }
}

arguments <- commandArgs(trailingOnly = TRUE)
replicates <- as.integer(c(arguments, 1000)[[1]])
for (name in if (length(arguments) > 1) arguments[-1] else names(scenarios)) {
  print_scenario(name, replicates)
}
cat(sprintf("\nThe Monte Carlo error of each coverage is %.3f.\n", sqrt(0.95 * 0.05 / replicates)))

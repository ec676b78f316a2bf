# Do a state-space fit's intervals for a future total cover it, and are its chances calibrated?
# Usage: Rscript ssm-forecasts.R [replicates, 400 by default]

source(system.file("studies", "shared.R", package = "limen"))

# 120 log concentrations, 30% of them below the limit, and the 12 that follow.
results <- run_replicates(replicate_count(400), 1, function() {
  logs <- c(arima.sim(list(ar = 0.8), 132, sd = 0.4)) + rnorm(132, 0, 0.3)
  past <- data.frame(y = censored(exp(logs[1:120]), left = exp(quantile(logs[1:120], 0.3))))
  fit <- censored_ssm(y ~ 1, past, family = "lognormal")
  covers <- function(fit) {
    totals <- colSums(matrix(curve_draws(fit, n = 500, type = "response", n_ahead = 12)$.value, 12))
    abs(mean(totals < sum(exp(logs[121:132]))) - 0.5) < 0.475
  }
  # The chance of passing the value that then comes is uniform, if chances are calibrated.
  chance <- function(parameters) {
    come <- exp(logs[121:132])
    predict(fit, NULL, "response", n_ahead = 12, above = come, parameters = parameters)$.probability
  }
  data.frame(
    step = 1:12,
    covered = covers(fit),
    at_estimates = covers(update(fit, fixed = coef(fit))),
    known = chance("known"),
    estimated = chance("estimated")
  )
})

totals <- results[results$step == 1, ]
print_table(
  data.frame(
    covered = mean_and_error(totals$covered),
    with_parameters_held = mean_and_error(totals$at_estimates)
  ),
  "95% intervals for the total of 12 steps"
)
stated <- c(0.05, 0.2, 0.5, 0.8, 0.95)
calibration <- function(parameters) {
  seen <- lapply(stated, \(chance) tapply(results[[parameters]] <= chance, series, mean))
  data.frame(parameters, setNames(lapply(seen, mean_and_error), stated), check.names = FALSE)
}
series <- cumsum(results$step == 1)
print_table(
  rbind(calibration("known"), calibration("estimated")),
  "How often a limit is passed, one to twelve steps ahead, by its stated chance"
)

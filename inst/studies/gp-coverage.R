# Table 1 of Hoffmann et al. (2025): coverage of 95% bands, at censored and at observed times.
# Usage: Rscript gp-coverage.R [replicates] [empirical or bayes] [numbers of observations ...]

source(system.file("studies", "shared.R", package = "limen"))

arguments <- commandArgs(trailingOnly = TRUE)
count <- replicate_count(1000)
inference <- c(arguments[-1], "empirical")[[1]]
sizes <- if (length(arguments) > 2) as.integer(arguments[-(1:2)]) else c(50, 100, 200, 300)

rows <- lapply(sizes, function(size) {
  results <- run_replicates(count, as.integer(size), function() {
    t <- seq(-10, 10, length.out = size)
    truth <- draw_process(t, 1, 1)[, 1]
    y <- truth + rnorm(size, sd = 0.2)
    data <- data.frame(t, y = censored(y, right = quantile(y, 0.75)))
    band <- predict(censored_gp(
      y ~ 0,
      data,
      "t",
      kernel = kernel_se(),
      inference = inference,
      draws = 500
    ))
    covered <- band$.lower <= truth & truth <= band$.upper
    is_observed <- censoring(data$y) == "none"
    data.frame(observed = mean(covered[is_observed]), censored = mean(covered[!is_observed]))
  })
  data.frame(observations = size, lapply(results, mean_and_error))
})
print_table(
  do.call(rbind, rows),
  paste("Coverage over", count, "replicates;", inference, "inference")
)

# Simulates the trial that ?viral_load describes. Run from the repository's root.

library(limen)
set.seed(5055)

schedule <- c(0, 7, 14, 28, 56, 84, 112, 140, 168)
arms <- list(standard = c(fall = 2.3, rebound = 0.5), intensive = c(fall = 2.8, rebound = 0))

simulate_subject <- function(subject, arm) {
  n_later <- length(schedule) - 1
  day <- schedule + c(0, sample(-3:3, n_later, replace = TRUE))
  day <- day[c(TRUE, runif(n_later) > 0.07)]
  effect <- arms[[arm]]
  trend <- 4.4 - effect[["fall"]] * (1 - exp(-day / 18)) + effect[["rebound"]] * day / 168
  covariance <- 0.6^2 * exp(-outer(day, day, "-")^2 / (2 * 60^2)) + diag(0.25^2, length(day))
  log_rna <- trend + drop(rnorm(length(day)) %*% chol(covariance))
  tibble::tibble(
    subject = subject,
    arm = factor(arm, names(arms)),
    day = day,
    rna = censored(round(10^log_rna), left = 50)
  )
}

viral_load <- vctrs::vec_rbind(!!!Map(simulate_subject, 1:40, rep(names(arms), each = 20)))
save(viral_load, file = "data/viral_load.rda", compress = "xz", version = 3)

# The same trial as a laboratory would export it.
export <- data.frame(
  viral_load[c("subject", "arm", "day")],
  result = ifelse(censoring(viral_load$rna) == "left", "<50", upper_bound(viral_load$rna))
)
write.csv(export, "inst/extdata/viral-load.csv", quote = FALSE, row.names = FALSE)

# dropout_sensitivity() with each assumption in turn as the truth: Rscript dropout.R [replicates]
# About 30% of results are censored, and 25% of subjects leave, more often after a high result.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

assumptions <- c("at_random", "jump_to_reference", "copy_reference", "copy_increments")
means <- rbind(placebo = c(1, 0.9, 0.8, 0.8), active = c(0.7, 0.3, 0.1, 0))
covariance <- outer(c(0.9, 1, 1.1, 1.2), c(0.9, 1, 1.1, 1.2)) *
  (0.3 + 0.7 * 0.6^abs(outer(1:4, 1:4, "-")))
limit <- -0.1

# Every subject's `values` had they stayed, and the `last` visit that they came to.
simulate_subjects <- function(n, draw) {
  arm <- rep(rownames(means), each = n)
  base <- rnorm(2 * n)
  errors <- matrix(draw(8 * n), ncol = 4) %*% chol(covariance)
  values <- means[arm, ] + 0.4 * base + errors
  leaves <- runif(6 * n) < plogis(-2.85 + 0.55 * pmax(values[, 1:3], limit))
  list(arm = arm, base = base, values = values, last = max.col(cbind(leaves, TRUE), "first"))
}

# The difference between the arms' means at the last visit, under each assumption.
true_effects <- function(draw) {
  all <- simulate_subjects(1e6, draw)
  gain <- means["active", ] - means["placebo", ]
  carried <- \(last) sum(solve(covariance[1:last, 1:last], covariance[1:last, 4]) * gain[1:last])
  kept <- rbind(gain[[4]], 0, vapply(1:3, carried, 1), gain[1:3])
  shares <- tabulate(all$last[all$arm == "active"]) / 1e6
  drop(kept %*% shares[1:3]) + shares[[4]] * gain[[4]]
}

one_trial <- function(n, draw, truth) {
  all <- simulate_subjects(n, draw)
  subjects <- data.frame(id = seq_along(all$arm), all[c("arm", "base")])
  rows <- data.frame(subjects, visit = gl(4, 2 * n), value = c(all$values))
  rows <- rows[as.integer(rows$visit) <= all$last, ]
  rows$y <- censored(rows$value, left = limit)
  fit <- censored_lmm(y ~ base + arm * visit + us(visit | id), rows)
  found <- dropout_sensitivity(fit, y ~ arm + base, list(visit = 4), "arm", "placebo", assumptions)
  data.frame(
    assumption = assumptions,
    censored = 100 * mean(rows$value < limit),
    dropout = 100 * mean(all$last < 4),
    truth,
    bias = found$estimate - truth,
    covers = 100 * (found$conf.low < truth & truth < found$conf.high),
    std.error = found$std.error
  )
}

designs <- list(
  "Normal errors, 60 an arm" = list(n = 60, draw = rnorm),
  "Skewed errors, 60 an arm" = list(n = 60, draw = \(n) (rgamma(n, 9) - 9) / 3)
)
for (name in names(designs)) {
  design <- designs[[name]]
  set.seed(1)
  truth <- true_effects(design$draw)
  results <- run_replicates(replicate_count(400), 1, \() one_trial(design$n, design$draw, truth))
  table <- aggregate(. ~ assumption, results, \(x) round(mean(x), 3))
  table$sd <- round(tapply(results$bias, results$assumption, sd)[table$assumption], 3)
  print_table(table, name)
}

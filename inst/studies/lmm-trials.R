# Small trials with a detection limit, analysed by MMRM: Rscript inst/studies/lmm-trials.R [trials]
# Each has 15 subjects an arm, four visits whose variance grows, 30% of rows censored, and dropout
# that depends on the last value seen. The test is of the arms' difference at the last visit.
# Substitution biases no difference that is zero, so it is tried where there is an effect.

source(file.path(
  dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))),
  "shared.R"
))

per_arm <- 15
sds <- c(0.6, 0.8, 1, 1.2)
covariance <- outer(sds, sds) * 0.6^abs(outer(1:4, 1:4, "-"))
# The natural log of a concentration, and what treatment adds to it at the last visit.
designs <- list(
  "level mean, no effect" = list(mean = c(0, 0, 0, 0), effect = 0),
  "falling mean, no effect" = list(mean = c(1, 0.6, 0.3, 0), effect = 0),
  "falling mean, effect -0.8" = list(mean = c(1, 0.6, 0.3, 0), effect = -0.8)
)

simulate_trial <- function(design) {
  means <- rbind(design$mean, design$mean + design$effect * (1:4) / 4)
  limit <- uniroot(\(x) mean(pnorm(x, t(means), sds)) - 0.3, c(-5, 5))$root
  arm <- rep(1:2, each = per_arm)
  values <- means[arm, ] + matrix(rnorm(8 * per_arm), ncol = 4) %*% chol(covariance)
  for (visit in 2:4) {
    leaves <- runif(2 * per_arm) < plogis(-2.8 + 0.6 * pmax(values[, visit - 1], limit))
    values[is.na(leaves) | leaves, visit] <- NA
  }
  data.frame(
    id = c(row(values)),
    arm = factor(arm),
    visit = factor(col(values)),
    y = c(values),
    limit
  )
}

analyse <- function(trial, response, analysis) {
  trial$response <- response
  found <- tryCatch(
    {
      fit <- censored_lmm(response ~ 0 + visit + visit:arm + us(visit | id), trial)
      profile_contrasts(fit, rbind(1 * (1:8 == 8)))
    },
    limen_error_numerical = \(error) {
      list(estimate = NA, conf.low = NA, conf.high = NA, p.value = NA)
    }
  )
  data.frame(analysis, found[c("estimate", "conf.low", "conf.high", "p.value")])
}

one_trial <- function(design, with_substitutes) {
  trial <- simulate_trial(design)
  is_below <- trial$y < trial$limit
  substitute <- function(value) ifelse(is_below, value, trial$y)
  rbind(
    analyse(trial, censored(trial$y, left = trial$limit), "censored"),
    if (with_substitutes) analyse(trial, substitute(trial$limit), "the limit"),
    if (with_substitutes) analyse(trial, substitute(trial$limit - log(2)), "half the limit")
  )
}

for (index in seq_along(designs)) {
  design <- designs[[index]]
  count <- replicate_count(2000)
  results <- run_replicates(count, index, \() one_trial(design, design$effect != 0))
  summarise <- function(own) {
    found <- own[!is.na(own$p.value), ]
    data.frame(
      analysis = own$analysis[[1]],
      rejects = mean_and_error(found$p.value < 0.05),
      bias = mean_and_error(found$estimate[is.finite(found$estimate)] - design$effect),
      covers = mean_and_error(found$conf.low < design$effect & design$effect < found$conf.high),
      "no estimate" = sum(!is.finite(own$estimate)),
      check.names = FALSE
    )
  }
  table <- do.call(rbind, lapply(split(results, results$analysis), summarise))
  warned <- sum(results$warned[results$analysis == "censored"])
  print_table(
    table,
    sprintf("%s: %d trials, %d with a warning", names(designs)[index], count, warned)
  )
}

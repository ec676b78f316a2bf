# Trials of viral decay in two phases, 20 subjects an arm: Rscript nlmm-trials.R [replicates]
# Each start is a third of the truth or three times it.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

truth <- c(a1 = 11, d1 = 0.4, a2 = 7, d2 = 0.03)
spreads <- c(a1 = 1, d1 = 0.2, a2 = 1.2, d2 = 0.5)
rates <- c("d1~(Intercept)", "d2~(Intercept)", "d1~armB")

# `draw(n)` gives standardised effects and errors. With `dropout`, a subject leaves after a high
# value.
simulate_decay <- function(effect, draw = rnorm, dropout = FALSE) {
  rows <- expand.grid(day = c(0, 2, 7, 10, 14, 21, 28, 56, 84), id = 1:40)
  rows$arm <- ifelse(rows$id > 20, "B", "A")
  own <- lapply(spreads, \(sd) sd * draw(40)[rows$id])
  fast <- truth[["d1"]] * exp(own$d1 + effect * (rows$arm == "B")) * rows$day
  slow <- truth[["d2"]] * exp(own$d2) * rows$day
  curve <- log10(exp(truth[["a1"]] + own$a1 - fast) + exp(truth[["a2"]] + own$a2 - slow))
  values <- curve + 0.2 * draw(nrow(rows))
  rows$y <- censored(values, left = 2.68)
  leaves <- dropout & rows$day >= 14 & runif(nrow(rows)) < plogis(2 * (values - 3.8))
  rows[ave(leaves, rows$id, FUN = \(own) cumsum(own) - own) == 0, ]
}

fit_decay <- function(rows, start) {
  censored_nlmm(
    y ~ log10(exp(a1 - d1 * day) + exp(a2 - d2 * day)),
    rows,
    list(a1 ~ (1 | id), log(d1) ~ arm + (1 | id), a2 ~ (1 | id), log(d2) ~ (1 | id)),
    start
  )
}

one_trial <- function(effect, ...) {
  rows <- simulate_decay(effect, ...)
  best <- fit_decay(rows, truth)
  start <- truth * 3^sample(c(-1, 1), 4, TRUE)
  far <- tryCatch(suppressWarnings(fit_decay(rows, start)), limen_error = \(failed) NULL)
  table <- limen:::test_parameters(best, rates, 0.95, "profile")
  targets <- c(log(truth[c("d1", "d2")]), effect)
  covers <- table$conf.low < targets & targets < table$conf.high
  data.frame(
    censored = glance(best)$n_censored / nrow(rows),
    covers = t(setNames(covers %in% TRUE, c("d1", "d2", "arm"))),
    rejected = table$p.value[[3]] < 0.05,
    converged = !is.null(far) && far$converged && logLik(far) > logLik(best) - 0.05
  )
}

skewed <- \(n) (rgamma(n, 4) - 4) / 2
designs <- list(
  "No effect" = \() one_trial(0),
  "An effect, and dropout after high values" = \() one_trial(0.25, dropout = TRUE),
  "No effect, with skewed effects and noise" = \() one_trial(0, skewed)
)
summarise <- function(design, seed) {
  round(100 * colMeans(run_replicates(replicate_count(300), seed, design)), 1)
}
table <- do.call(rbind, Map(summarise, designs, seq_along(designs)))
print_table(data.frame(design = names(designs), table), "Percentages")

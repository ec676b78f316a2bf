# How often diagnose_fit() raises a flag, with 300 rows:
# Rscript inst/studies/diagnosis.R [replicates] [percent censored] [family numbers]

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "shared.R"))

count <- replicate_count(200)
settings <- as.integer(commandArgs(trailingOnly = TRUE)[-1])
share <- c(settings, 30)[[1]] / 100

# Each gives 300 errors of variance about one, for rows that are sorted by subject and time.
wander <- \(ar, innovations) c(stats::filter(innovations, ar, "recursive", init = rnorm(1)))
faults <- list(
  sound = \(data) rnorm(300),
  skewed = \(data) rexp(300) - 1,
  "t, 3 df" = \(data) rt(300, 3) / sqrt(3),
  "spread doubles" = \(data) rnorm(300) * (1 + data$arm) / sqrt(2.5),
  "AR(1) of 0.5" = \(data) wander(0.5, rnorm(300, sd = sqrt(0.75)))
)

one_series <- data.frame(time = 1:300, arm = rep(0:1, each = 10, length.out = 300))
subjects <- transform(expand.grid(time = 1:10, id = 1:30), arm = id %% 2)
families <- list(
  "Tobit regression" = list(
    data = one_series,
    values = \(data, errors) errors,
    fit = \(data) censored_lmm(y ~ arm, data)
  ),
  "Random intercepts" = list(
    data = subjects,
    values = \(data, errors) rnorm(30)[data$id] + errors,
    fit = \(data) censored_lmm(y ~ arm + (1 | id), data)
  ),
  "One smooth curve" = list(
    data = one_series,
    values = \(data, errors) sin(data$time / 25) + errors,
    fit = \(data) censored_gp(y ~ arm, data, time)
  ),
  "Curves of subjects" = list(
    data = subjects,
    values = \(data, errors) c(draw_process(1:10, 1, 6, 30)) + sin(data$time / 2) + errors,
    fit = \(data) censored_gp(y ~ 1, data, time, id, arm)
  ),
  "AR(1)" = list(
    data = one_series,
    values = \(data, errors) wander(0.5, errors),
    fit = \(data) censored_arma(y ~ arm, data, time)
  ),
  "A hidden state" = list(
    data = one_series,
    values = \(data, errors) wander(0.95, rnorm(300, sd = 0.3)) + errors,
    fit = \(data) censored_ssm(y ~ arm, data, time)
  )
)

flag_rate <- function(family, fault, seed) {
  one <- function() {
    data <- family$data
    values <- 0.5 * data$arm + family$values(data, fault(data))
    data$y <- censored(values, left = quantile(values, share))
    data.frame(flag = any(diagnose_fit(suppressMessages(family$fit(data)))$flag))
  }
  sprintf("%.0f", 100 * mean(run_replicates(count, seed, one)$flag))
}

chosen <- if (length(settings) > 1) settings[-1] else seq_along(families)
rows <- lapply(chosen, function(index) {
  rates <- lapply(faults, flag_rate, family = families[[index]], seed = index)
  data.frame(model = names(families)[[index]], rates, check.names = FALSE)
})
title <- sprintf("Percentages of %d data sets with any flag, at %g%% censored", count, 100 * share)
print_table(do.call(rbind, rows), title)

# Intervals and rank tests on small samples, about half of them censored:
# Rscript inst/studies/first-table.R [replicates]

folder <- dirname(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
source(file.path(folder, "shared.R"))

count <- replicate_count(2000)
percent <- \(is_so) sprintf("%.1f", 100 * mean(is_so))

# The share of the population under each row's limit.
limit_shares <- list(
  "One limit" = rep(0.5, 20),
  "Two limits, 10 rows each" = rep(c(0.3, 0.7), each = 10),
  "Two limits, 6 and 14 rows" = rep(c(0.15, 0.65), c(6, 14))
)
populations <- list(
  "log-normal, geometric sd 2.7" = list(quantile = qlnorm, mean = exp(0.5), geometric = 1),
  "gamma, shape 2" = list(quantile = \(p) qgamma(p, 2), mean = 2, geometric = exp(digamma(2)))
)
draw <- \(population, shares) censored(population(runif(length(shares))), left = population(shares))

cover <- function(population, limits) {
  truth <- populations[[population]]
  values <- draw(truth$quantile, rep(limit_shares[[limits]], count))
  data <- dplyr::group_by(data.frame(values), trial = rep(seq_len(count), each = 20))
  table <- censored_summary(data, values, "lognormal")
  covers <- function(name, value) {
    own <- table[table$statistic == name & table$note != "bounds only", ]
    percent(own$conf.low < value & value < own$conf.high)
  }
  # The plain analysis: half the limit, and a t interval on the logs.
  logs <- matrix(log(upper_bound(values) / ifelse(censoring(values) == "left", 2, 1)), 20)
  plain <- apply(logs, 2, \(x) sd(x) == 0 || t.test(x, mu = log(truth$geometric))$p.value > 0.05)
  data.frame(
    population,
    limits,
    mean = covers("mean", truth$mean),
    "geometric mean" = covers("geometric_mean", truth$geometric),
    median = covers("q50", truth$quantile(0.5)),
    "geometric mean, by half the limit" = percent(plain),
    check.names = FALSE
  )
}
set.seed(1)
cases <- expand.grid(limits = names(limit_shares), population = names(populations))
rows <- Map(cover, as.character(cases$population), as.character(cases$limits))
print_table(do.call(rbind, rows), sprintf("Coverage of 95%% intervals in %d samples", count))

# The default method on 50 rows, of which 40% are under the limit.
skewed <- list(
  "log-normal, geometric sd 1.6" = \(p) qlnorm(p, 0, 0.5),
  "log-normal, geometric sd 2.7" = qlnorm,
  "log-normal, geometric sd 4.5" = \(p) qlnorm(p, 0, 1.5),
  "gamma, shape 2" = \(p) qgamma(p, 2),
  "gamma, shape 0.5" = \(p) qgamma(p, 0.5),
  "20% zeros, else log-normal" = \(p) qlnorm(pmax(p - 0.2, 0) / 0.8),
  "35% zeros, else log-normal" = \(p) qlnorm(pmax(p - 0.35, 0) / 0.65),
  "35% zeros, else gamma of shape 4" = \(p) qgamma(pmax(p - 0.35, 0) / 0.65, 4)
)
cover_robustly <- function(population) {
  quantile <- skewed[[population]]
  values <- draw(quantile, rep(0.4, 50 * count))
  data <- dplyr::group_by(data.frame(values), trial = rep(seq_len(count), each = 50))
  covers <- function(table, name, value) {
    own <- table[table$statistic == name, ]
    percent(own$conf.low < value & value < own$conf.high)
  }
  mean <- mean(quantile(ppoints(1e6)))
  robust <- censored_summary(data, values, probs = c(0.5, 0.9))
  data.frame(
    population,
    mean = covers(robust, "mean", mean),
    median = covers(robust, "q50", quantile(0.5)),
    q90 = covers(robust, "q90", quantile(0.9)),
    "log-normal mean" = covers(censored_summary(data, values, "lognormal"), "mean", mean),
    check.names = FALSE
  )
}
print_table(do.call(rbind, lapply(names(skewed), cover_robustly)), "Coverage of the robust method")

reject <- function(limits) {
  shares <- limit_shares[[limits]]
  group <- if (limits == "One limit") gl(2, 10) else factor(shares)
  one <- function() {
    data <- data.frame(y = draw(qlnorm, shares), group, time = 1:20, x = draw(qlnorm, shares))
    test <- \(formula) tryCatch(censored_test(formula, data)$p.value, limen_error = \(error) 1)
    halved <- upper_bound(data$y) / ifelse(censoring(data$y) == "left", 2, 1)
    plain <- kruskal.test(halved, group)$p.value
    data.frame(peto = test(y ~ group), trend = test(y ~ time), pair = test(y ~ x), plain)
  }
  rejects <- lapply(run_replicates(count, 2, one)[1:4], \(p) percent(p < 0.05 & !is.na(p)))
  names(rejects) <- c("Peto-Peto", "Kendall, time", "Kendall, two censored", "Wilcoxon, half")
  data.frame(limits, rejects, check.names = FALSE)
}
rows <- lapply(names(limit_shares), reject)
print_table(do.call(rbind, rows), sprintf("Rejections at 5%% in %d null samples", count))

# With several limits, each row has one of three at random, or each group has its own.
reject_groups <- function(groups, size) {
  group <- gl(groups, size)
  shares <- c(0.2, 0.4, 0.6)
  one <- function() {
    limits <- list(
      "One limit" = rep(0.4, length(group)),
      "Three, by row" = sample(shares, length(group), TRUE),
      "Three, by group" = rep_len(shares, groups)[group]
    )
    test <- \(own) censored_test(y ~ group, data.frame(y = draw(qlnorm, own), group))$p.value
    data.frame(lapply(limits, test), check.names = FALSE)
  }
  rejects <- lapply(run_replicates(count, 3, one)[1:3], \(p) percent(p < 0.05))
  data.frame(groups, size, rejects, check.names = FALSE)
}
rows <- Map(reject_groups, c(2, 3, 10, 30), c(10, 20, 6, 4))
print_table(do.call(rbind, rows), "Rejections by the Peto-Peto test")

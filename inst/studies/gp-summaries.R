# Areas, ratios and durations from the default curve, on designs that are not drawn from its model:
# Rscript gp-summaries.R [replicates] [design ...]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

trapezoid <- \(t, y) sum(diff(t) * (y[-1] + y[-length(y)]) / 2)
holds <- \(result, truth) result$.lower <= truth & truth <= result$.upper

# Each function draws one subject's log values without noise. The truth is that of their mean curve.
mean_curve <- function(subject, times, arm) {
  set.seed(1)
  rowMeans(replicate(20000, subject(times, arm)))
}

shedder <- function(t, arm) {
  pmin(2 + 4.5 * t, rnorm(1, 10.5 - 0.5 * arm, 0.7) - (runif(1, 0.4, 0.7) + 0.1 * arm) * (t - 2))
}

# A dose by mouth, given the subject's clearance and level.
absorbed <- function(t, clearance, level) {
  level + log(800 * (exp(-clearance * t) - exp(-(clearance + rlnorm(1, 0.4, 0.5)) * t)))
}

dosed <- \(t, arm) absorbed(t, rlnorm(1, -2.1 + 0.2 * arm, 0.3), rnorm(1, 0, 0.35))
hours <- c(0.5, 1, 2, 3, 4, 6, 8, 12, 24)

parallel_arms <- function(subject, visits, n, noise, limit, inverse, window, threshold) {
  times <- seq(window[[1]], window[[2]], length.out = 400)
  curves <- sapply(0:1, mean_curve, subject = subject, times = times)
  areas <- apply(inverse(curves), 2, trapezoid, t = times)
  ends <- apply(curves, 2, \(curve) max(times[curve > threshold]))
  function() {
    of_subject <- function(arm, id) {
      t <- visits()
      data.frame(id, arm, t, z = subject(t, arm) + rnorm(length(t), 0, noise))
    }
    rows <- do.call(rbind, Map(of_subject, rep(0:1, each = n), seq_len(2 * n)))
    rows$y <- censored(rows$z, left = limit)
    fit <- censored_gp(y ~ 1, rows, time = "t", subject = "id", group = "arm")
    ratio <- compare_curves(
      fit,
      stat = "auc",
      from = window[[1]],
      to = window[[2]],
      transform = inverse,
      contrast = "ratio",
      n = 600,
      n_times = 101
    )
    last <- curve_summary(fit, "last_above", threshold = threshold, n = 600, n_times = 61)
    data.frame(
      ratio_covered = holds(ratio, areas[[2]] / areas[[1]]),
      end_covered = mean(holds(last, ends))
    )
  }
}

# Two products whose true ratio of areas is 1.25, at the edge of equivalence.
crossover <- function() {
  of_subject <- function(id) {
    clearance <- rlnorm(1, -2.1, 0.3)
    level <- rnorm(1, 0, 0.35)
    period <- function(ratio) {
      absorbed(hours, clearance * rlnorm(1, 0, 0.08), rnorm(1, level + log(ratio), 0.1))
    }
    z <- c(period(1), period(1.25))
    data.frame(id, product = rep(c("R", "T"), each = 9), hour = hours, z)
  }
  rows <- do.call(rbind, lapply(1:24, of_subject))
  rows$z <- rows$z + rnorm(nrow(rows), 0, 0.12)
  rows$y <- censored(rows$z, left = log(20))
  fit <- suppressMessages(censored_gp(y ~ 1, rows, "hour", "id", "product"))
  ratio <- function(level) {
    compare_curves(
      fit,
      stat = "auc",
      transform = exp,
      contrast = "ratio",
      level = level,
      n = 960,
      n_times = 48
    )
  }
  narrow <- ratio(0.9)
  areas <- matrix(log(apply(matrix(exp(rows$z), 9), 2, trapezoid, t = hours)), 2)
  paired <- t.test(areas[2, ] - areas[1, ], conf.level = 0.9)$conf.int
  data.frame(
    ratio_covered = holds(ratio(0.95), 1.25),
    log_width = log(narrow$.upper / narrow$.lower),
    paired_width = diff(paired),
    equivalent = narrow$.upper < 1.25,
    by_paired_t = paired[[2]] < log(1.25)
  )
}

designs <- list(
  shedding = function() {
    visits <- \() c(0:6, 8, 10, 12, 14, 17, 21)
    parallel_arms(shedder, visits, 10, 0.5, log10(15000), \(x) 10^x, c(0, 14), log10(15000))
  },
  single_dose = \() parallel_arms(dosed, \() hours, 12, 0.12, log(20), exp, c(0.5, 24), log(100)),
  crossover = \() crossover
)

chosen <- commandArgs(trailingOnly = TRUE)[-1]
for (name in if (length(chosen) > 0) chosen else names(designs)) {
  results <- run_replicates(replicate_count(300), match(name, names(designs)), designs[[name]]())
  print_table(round(as.data.frame(t(colMeans(results))), 3), name)
}

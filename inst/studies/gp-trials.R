# The default call on trials whose truth is not drawn from the fitted model, beside a t test that
# sees every value before censoring and dropout: Rscript gp-trials.R [replicates] [design ...]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

# `mean(t, arm)` is the true curve, and `contrast` the arm that is compared with arm 0. Subjects
# have a `level`, `wander` smoothly over `memory` by an amount that has `growth`, and are measured
# with `noise`. The contrasts are the mean over the `window` and the differences `at` two visits.
design <- function(
  mean,
  n = 20,
  visits = c(0, 7, 14, 28, 56, 84, 112, 140, 168),
  window = c(28, 168),
  at = c(14, 168),
  level = 0,
  wander = 0.6,
  memory = 60,
  growth = 1,
  noise = 0.25,
  limits = c(log10(50), Inf),
  contrast = 1,
  jitter = 0,
  dropout = FALSE
) {
  as.list(environment())
}

designs <- list(
  flat = design(\(t, arm) 2.4 - 0.4 * arm + 0 * t, n = 15, level = 0.5, wander = 0.3),
  drift = design(\(t, arm) 2.6 - 0.4 * arm * t / 168, n = 12),
  steep_fall = design(\(t, arm) 2.2 + 2.6 * exp(-t / 4) - 0.4 * arm * (1 - exp(-t / 4))),
  faster_fall = design(\(t, arm) 2 + 2.6 * exp(-t / (20 - 12 * arm))),
  late_rebound = design(\(t, arm) 2 + 2.6 * exp(-t / 10) + 0.8 * arm * plogis((t - 120) / 15)),
  no_effect = design(\(t, arm) 2.2 + 2.6 * exp(-t / 8)),
  fanning_out = design(\(t, arm) 2.4 + 2.4 * exp(-t / 8), wander = 0.35, growth = 3.5),
  dropout = design(
    \(t, arm) 2.3 + 2.5 * exp(-t / 12) - 0.4 * arm * (1 - exp(-t / 12)),
    dropout = TRUE
  ),
  # Antibodies rise past the assay's top, and wane.
  vaccine = design(
    \(t, arm) 1 + (2.4 + 0.4 * arm) * (1 - exp(-t / 10)) * exp(-t / 500),
    visits = c(0, 7, 14, 28, 90, 180, 365),
    window = c(28, 365),
    at = c(14, 365),
    level = 0.3,
    wander = 0.35,
    memory = 120,
    limits = c(0.8, 3.5)
  ),
  # Log concentrations after a dose, in hours; one arm clears it faster.
  single_dose = design(
    \(t, arm) log(12 * (exp(-t * (0.1 + 0.02 * arm)) - exp(-1.5 * t))),
    n = 10,
    visits = c(0.25, 0.5, 1, 2, 4, 8, 12, 24, 36),
    window = c(4, 24),
    at = c(1, 24),
    level = 0.2,
    wander = 0.15,
    memory = 12,
    growth = 3,
    noise = 0.12,
    limits = c(log(0.25), Inf)
  ),
  # Evenly spaced visits in weeks, and a score that rises in three arms of ten.
  three_arms = design(
    \(t, arm) 1 + (0.6 + 0.35 * arm) * plogis((t - 10) / 3),
    n = 10,
    visits = seq(0, 24, 4),
    window = c(12, 24),
    at = c(8, 24),
    level = 0.4,
    wander = 0.3,
    memory = 8,
    limits = c(-Inf, 2.3),
    contrast = 2
  ),
  # Few visits, each up to three days off its date, and an effect that comes and goes.
  staggered = design(
    \(t, arm) 2.2 + 2 * exp(-t / 15) - 0.5 * arm * t / 30 * exp(1 - t / 30),
    n = 15,
    visits = c(0, 14, 28, 84, 180),
    window = c(14, 84),
    at = c(28, 180),
    level = 0.4,
    wander = 0.4,
    jitter = 3
  )
)

simulate_subject <- function(d, arm) {
  late <- (d$visits > 0) * (sample.int(2 * d$jitter + 1, length(d$visits), TRUE) - d$jitter - 1)
  t <- d$visits + late
  spread <- d$wander * d$growth^(t / max(d$visits))
  smooth <- outer(spread, spread) * exp(-outer(t, t, "-")^2 / (2 * d$memory^2))
  truth <- d$mean(t, arm) +
    drop(rnorm(length(t)) %*% chol(d$level^2 + smooth + diag(d$noise^2, length(t))))
  # A high value from day 28 on makes a patient likely to leave afterwards: missing at random.
  leaves <- d$dropout & t >= 28 & truth > 2.8 & runif(length(t)) < 0.4
  list(arm = rep(arm, length(t)), t = t, truth = truth, stays = cumsum(leaves) - leaves == 0)
}

simulate_trial <- function(d) {
  subjects <- lapply(rep(0:d$contrast, each = d$n), simulate_subject, d = d)
  rows <- as.data.frame(do.call(Map, c(c, subjects)))
  rows$id <- rep(seq_along(subjects), each = length(d$visits))
  rows$y <- censored(rows$truth, left = d$limits[[1]], right = d$limits[[2]])
  rows
}

t_tests <- function(d, rows) {
  inside <- d$visits >= d$window[[1]] & d$visits <= d$window[[2]]
  widths <- diff(d$visits[inside])
  trapezoid <- replace(0 * d$visits, inside, c(widths, 0) + c(0, widths))
  values <- t(matrix(rows$truth, length(d$visits))) %*%
    cbind(trapezoid, outer(d$visits, d$at, "=="))
  arm <- rows$arm[!duplicated(rows$id)]
  unname(apply(values, 2, \(x) t.test(x[arm == 0], x[arm == d$contrast])$p.value < 0.05))
}

analyse <- function(d) {
  rows <- simulate_trial(d)
  fit <- censored_gp(y ~ 1, rows[rows$stays, ], time = "t", subject = "id", group = "arm")
  columns <- c("contrast", ".fitted", ".lower", ".upper")
  got <- rbind(
    compare_curves(
      fit,
      stat = "mean",
      from = d$window[[1]],
      to = d$window[[2]],
      n = 1000,
      n_times = 71
    )[columns],
    compare_curves(fit, data.frame(t = d$at), n = 1000)[columns]
  )
  got <- got[got$contrast == paste(d$contrast, "- 0"), ]
  gap <- \(t) d$mean(t, d$contrast) - d$mean(t, 0)
  truth <- c(mean(gap(seq(d$window[[1]], d$window[[2]], length.out = 1000))), gap(d$at))
  data.frame(
    contrast = c("mean", paste("at", d$at)),
    truth = truth,
    error = got$.fitted - truth,
    coverage = got$.lower < truth & truth < got$.upper,
    width = got$.upper - got$.lower,
    power = got$.lower > 0 | got$.upper < 0,
    t_test = t_tests(d, rows)
  )
}

summarise_design <- function(name) {
  results <- run_replicates(replicate_count(400), match(name, names(designs)), \() {
    analyse(designs[[name]])
  })
  of_contrast <- function(own) {
    shares <- colMeans(own[c("coverage", "width", "power", "t_test", "warned")])
    data.frame(
      design = name,
      own[1, c("contrast", "truth")],
      bias_in_sds = mean(own$error) / sd(own$error),
      t(shares)
    )
  }
  table <- do.call(
    rbind,
    lapply(split(results, factor(results$contrast, unique(results$contrast))), of_contrast)
  )
  table[-(1:2)] <- round(table[-(1:2)], 3)
  table
}

chosen <- commandArgs(trailingOnly = TRUE)[-1]
for (name in if (length(chosen) > 0) chosen else names(designs)) {
  print_table(summarise_design(name), name)
}

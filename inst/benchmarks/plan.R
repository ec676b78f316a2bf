# A sensitivity analysis and a study of power, beside the fits that they rest on.

trial <- expand.grid(visit = factor(1:4), id = 1:200)
trial$arm <- factor(trial$id %% 2)
trial$base <- rnorm(200)[trial$id]
stage <- as.integer(trial$visit)
values <- with(trial, 0.5 * base + rnorm(200)[id] + rnorm(800) - 0.1 * stage * (arm == 1))
trial$y <- censored(values, left = unname(quantile(values, 0.3)))
trial <- trial[stage <= 1 + rgeom(200, 0.09)[trial$id], ]
fit_trial <- \(rows) censored_lmm(y ~ base + arm * visit + us(visit | id), rows)
fit <- fit_trial(trial)

assumptions <- c("at_random", "jump_to_reference", "copy_reference", "copy_increments")
sensitivity <- \() {
  dropout_sensitivity(fit, y ~ arm + base, list(visit = 4), arm, 0, assumptions, 0:10)
}
work <- "Dropout in 200 subjects: four assumptions, eleven deltas"
report(
  work,
  time_of(sensitivity(), 5),
  "one fit",
  time_of(fit_trial(trial), 9),
  "20 times as long",
  NA
)

test <- \(fit) profile_contrasts(fit, c(arm1 = 1, "arm1:visit4" = 1))$p.value
values <- simulate(fit, 500)
limit <- max(upper_bound(trial$y)[censoring(trial$y) == "left"])
by_hand <- \(own) test(fit_trial(transform(trial, y = censored(own, left = limit))))
plain <- time_of(lapply(values, by_hand), 1)
work <- "The power of that trial, from 500 trials"
report(
  work,
  time_of(simulate_power(fit, test, 100), 1),
  "their fits and tests",
  plain,
  "1.2 times as long",
  NA
)
if (has_peer("future")) {
  before <- future::plan("multisession")
  own <- time_of(simulate_power(fit, test, 100), 1)
  future::plan(before)
  report(
    paste0(work, ", with a process for each core"),
    own,
    "their fits and tests",
    plain,
    "1.2 times as long",
    NA
  )
}

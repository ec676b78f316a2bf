# Two classes of 1,000 subjects beside lcmm, and what the default curve pays to look for classes.

trial <- expand.grid(week = 0:8, id = 1:1000)
trial$arm <- factor(trial$id > 500)
responds <- (runif(1000) < rep(c(0.5, 0.8), each = 500))[trial$id]
steady <- rnorm(1000, 3, 0.4)[trial$id] + rnorm(nrow(trial), 0, 0.25)
trial$y <- steady - 0.2 * responds * trial$week
trial$seen <- censored(trial$y, left = 1.7)

own <- time_of(ours <- censored_lmm(y ~ week + (1 | id), trial, classes = 2, class_by = ~arm))
if (has_peer("lcmm")) {
  # `gridsearch()` reads its call by the plain name.
  hlme <- lcmm::hlme
  one <- hlme(y ~ week, random = ~1, subject = "id", data = trial, verbose = FALSE)
  peer <- time_of(
    theirs <- lcmm::gridsearch(
      hlme(y ~ week, ~week, ~1, "id", ~arm, ng = 2, nwg = TRUE, data = trial, verbose = FALSE),
      rep = 10,
      maxiter = 15,
      minit = one
    ),
    1
  )
  accuracy <- sprintf("log-likelihood %+.2f, with a sigma for each", logLik(ours) - theirs$loglik)
  report("Two classes of 1,000 subjects", own, "lcmm, ten starts", peer, "5 times faster", accuracy)
}
report(
  sprintf("The same, %.0f%% censored", 100 * mean(censoring(trial$seen) != "none")),
  time_of(censored_lmm(seen ~ week + (1 | id), trial, classes = 2, class_by = ~arm)),
  "nothing censored",
  own,
  "at most 3 times as long",
  NA
)

trial$steady <- censored(steady - 0.15 * trial$week, left = 1.7)
for (formula in c(steady ~ 1, seen ~ 1)) {
  fit_curve <- \(...) censored_gp(formula, trial, "week", "id", "arm", ...)
  seconds <- time_of(fit <- fit_curve(), 1)
  work <- sprintf("A default curve of 1,000 subjects that finds %d", max(class_shares(fit)$class))
  report(work, seconds, "`classes = 1`", time_of(fit_curve(classes = 1), 1), NA, NA)
}

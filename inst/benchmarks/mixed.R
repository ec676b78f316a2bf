# Mixed models beside GLMMadaptive, lme4 and mmrm, and their growth with the number of subjects.

hiv <- local_study("hiv_a5055")
if (!is.null(hiv)) {
  hiv$t <- hiv$day / 100
  slopes <- function(...) censored_lmm(log10(rna) ~ t + sqrt(t) + (t | subject), hiv, ...)
  accuracy <- sprintf("log-likelihood off by %.3f", abs(logLik(slopes(reml = FALSE)) + 376.505))
  own <- time_of(slopes(reml = FALSE), 9)
  hiv$is_below <- as.integer(censoring(hiv$rna) != "none")
  hiv$value <- log10(upper_bound(hiv$rna))
  if (has_peer("GLMMadaptive")) {
    family <- GLMMadaptive::censored.normal()
    formula <- cbind(value, is_below) ~ t + sqrt(t)
    peer <- time_of(GLMMadaptive::mixed_model(formula, ~ t | subject, hiv, family), 1)
    report("A5055, random slopes", own, "GLMMadaptive", peer, "30 times faster", accuracy)
  }
  if (has_peer("lme4")) {
    peer <- time_of(lme4::lmer(value ~ t + sqrt(t) + (t | subject), hiv, REML = FALSE), 9)
    report("A5055, random slopes", own, "uncensored lmer()", peer, "3 times as long", accuracy)
  }
  robust <- time_of(slopes(reml = FALSE, errors = "t"))
  report("A5055, random slopes, t errors", robust, "normal errors", own, "10 times as long", NA)
}

# A trial with dropout, in which `seen` is `y` with 30% censored.
repeated_trial <- function(n_subjects, n_visits) {
  sds <- seq(1, 2, length.out = n_visits)
  covariance <- outer(sds, sds) * (0.3 + 0.7 * 0.6^abs(outer(sds, sds, "-") * (n_visits - 1)))
  values <- matrix(rnorm(n_subjects * n_visits), n_subjects) %*% chol(covariance)
  trial <- data.frame(id = factor(row(values)), day = c(col(values)), y = c(values))
  trial$arm <- factor(as.integer(trial$id) %% 2)
  trial$visit <- factor(trial$day)
  trial$y <- trial$y - 0.1 * trial$day * as.integer(trial$arm)
  trial$seen <- censored(trial$y, left = unname(quantile(trial$y, 0.3)))
  trial[trial$day <= 1 + rgeom(n_subjects, 0.03)[trial$id], ]
}

if (has_peer("mmrm")) {
  trial <- repeated_trial(1000, 10)
  # mmrm() can reject its own maximum here and stop, so this times its first optimiser alone.
  formula <- y ~ arm * visit + us(visit | id)
  peer <- time_of(theirs <- mmrm::fit_single_optimizer(formula, trial, rep(1, nrow(trial))), 1)
  own <- time_of(ours <- censored_lmm(y ~ arm * visit + us(visit | id), trial), 1)
  accuracy <- sprintf("log-likelihood off by %.4f", abs(logLik(ours) + theirs$neg_log_lik))
  report("Unstructured, 1,000 subjects, 10 visits", own, "mmrm", peer, "faster", accuracy)
  own <- time_of(ours <- censored_lmm(seen ~ arm * visit + us(visit | id), trial), 1)
  accuracy <- sprintf("Monte Carlo error %.3f", glance(ours)$logLik_se)
  report("The same, 30% censored", own, "uncensored mmrm", peer, "3 times as long", accuracy)
}

sizes <- c("1,000" = 1e3, "10,000" = 1e4, "100,000" = 1e5)
seconds <- vapply(
  sizes,
  function(size) {
    trial <- repeated_trial(size, 4)
    time_of(censored_lmm(seen ~ arm * day + (day | id), trial), 1)
  },
  double(1)
)
for (index in 2:3) {
  work <- paste("Random slopes, 30% censored,", names(sizes)[[index]], "subjects")
  report(work, seconds[[index]], "a tenth of them", seconds[[index - 1]], "12 times as long", NA)
}

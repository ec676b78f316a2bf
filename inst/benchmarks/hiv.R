# The HIV fit, and its 110-dimensional box, beside the paper's tools.

# The log density of the observed rows, and the box of the censored rows given them.
dense_box <- function(hiv, p) {
  distance <- outer(hiv$day, hiv$day, "-")^2
  share <- ifelse(outer(hiv$subject, hiv$subject, "=="), 1, -1 / (length(unique(hiv$subject)) - 1))
  covariance <- p[[1]]^2 *
    exp(-distance / (2 * p[[2]]^2)) +
    share * p[[3]]^2 * exp(-distance / (2 * p[[4]]^2)) +
    diag(p[[5]]^2, nrow(hiv))
  y <- log10(substitute_limit(hiv$rna))
  exact <- censoring(hiv$rna) == "none"
  root <- chol(covariance[exact, exact])
  whitened <- backsolve(root, cbind(y[exact], covariance[exact, !exact]), transpose = TRUE)
  list(
    log_density = sum(dnorm(whitened[, 1], log = TRUE)) - sum(log(diag(root))),
    upper = y[!exact],
    mean = drop(crossprod(whitened[, -1], whitened[, 1])),
    sigma = covariance[!exact, !exact] - crossprod(whitened[, -1])
  )
}

parameters <- c(4, 50, 1.2, 50, 0.45)
reference <- -384.932

bench_fit <- function(hiv) {
  evaluate <- function() {
    box <- dense_box(hiv, parameters)
    box$log_density + log(mvtnorm::pmvnorm(upper = box$upper, mean = box$mean, sigma = box$sigma))
  }
  fit_hiv <- function(...) {
    censored_gp(log10(rna) ~ 1, hiv, time = "day", subject = "subject", kernel = kernel_se(), ...)
  }
  fit <- fit_hiv()
  if (has_peer("mvtnorm")) {
    report(
      "HIV fit and 1,000 draws",
      time_of(suppressWarnings(curve_draws(fit_hiv(), data.frame(day = 0:200))), 7),
      "one likelihood by `chol()` and `mvtnorm::pmvnorm()`",
      time_of(evaluate(), 7),
      "at most 4 times as long",
      sprintf(
        "log-likelihood %.3f (error %.3f); the peer's sd is %.3f",
        logLik(fit),
        glance(fit)$logLik_se,
        sd(replicate(10, evaluate()))
      )
    )
  }
  report(
    "HIV without arms, by the default model with one class",
    time_of(censored_gp(log10(rna) ~ 1, hiv, time = "day", subject = "subject", classes = 1), 7),
    "the fit with `kernel_se()`",
    time_of(fit_hiv(), 7),
    "at most 2 times as long",
    NA
  )
  bayes <- fit_hiv(inference = "bayes")
  report(
    "HIV, full Bayes",
    time_of(fit_hiv(inference = "bayes"), 1),
    "the empirical fit",
    time_of(fit_hiv(), 7),
    "effective size 400 within 60 times",
    sprintf("least effective size %.0f, R-hat %.3f", glance(bayes)$ess, glance(bayes)$rhat)
  )
}

bench_box <- function(box) {
  ours <- function() mvn_probability(-Inf, box$upper, box$mean, box$sigma, tolerance = 0.005)
  theirs <- function() TruncatedNormal::pmvnorm(box$mean, box$sigma, ub = box$upper)
  error <- function(f) sqrt(mean((box$log_density + log(replicate(20, f())) - reference)^2))
  report(
    "The HIV box to a relative error of 0.005",
    time_of(ours(), 15),
    "`TruncatedNormal::pmvnorm()`",
    time_of(theirs(), 5),
    "10 times faster",
    sprintf("RMS error %.4f; the peer's is %.4f", error(ours), error(theirs))
  )
  ours <- function() rtruncated_mvn(1000, -Inf, box$upper, box$mean, box$sigma)
  theirs <- function() {
    TruncatedNormal::rtmvnorm(1000, box$mean, box$sigma, rep(-Inf, length(box$mean)), box$upper)
  }
  a <- ours()
  b <- theirs()
  scores <- (colMeans(a) - colMeans(b)) / sqrt((apply(a, 2, var) + apply(b, 2, var)) / 1000)
  report(
    "1,000 exact draws from that box",
    time_of(ours(), 15),
    "`TruncatedNormal::rtmvnorm()`",
    time_of(theirs(), 5),
    "10 times faster",
    sprintf("the means differ by %.2f standard errors (RMS)", sqrt(mean(scores^2)))
  )
}

bench_default <- function(hiv, work, bar) {
  ours <- function() {
    censored_gp(log10(rna) ~ 1, hiv, time = "day", subject = "subject", group = "arm")
  }
  plain <- data.frame(day = hiv$day, subject = factor(hiv$subject))
  seen <- log10(substitute_limit(hiv$rna))
  plain$y <- cbind(seen, ifelse(censoring(hiv$rna) == "none", seen, -Inf))
  formula <- y ~ s(day) + s(day, subject, bs = "fs", k = 5)
  theirs <- function() suppressWarnings(mgcv::gam(formula, mgcv::cnorm(), plain))
  report(
    work,
    time_of(ours(), 7),
    "`mgcv::gam()` with `cnorm`",
    time_of(theirs(), 3),
    bar,
    sprintf("%d classes", max(class_shares(ours())$class))
  )
}

bench_extensions <- function(hiv) {
  fit_hiv <- function(rows, ...) {
    censored_gp(log10(rna) ~ 1, rows, time = "day", subject = "subject", group = "arm", ...)
  }
  normal <- time_of(fit_hiv(hiv, classes = 1), 7)
  nu <- sprintf("nu %.1f", coef(fit_hiv(hiv, noise = "t"))[["nu"]])
  robust <- time_of(fit_hiv(hiv, noise = "t"))
  report("HIV with arms and t noise", robust, "normal noise", normal, "at most 5 times as long", nu)
  is_new <- hiv$subject == hiv$subject[[1]]
  fit <- fit_hiv(hiv[!is_new, ])
  later <- hiv[is_new, c("day", "subject", "arm")]
  given <- time_of(predict(fit, later, given = hiv[is_new, ][1:3, ]), 7)
  whole <- time_of(fit_hiv(hiv))
  report("A new patient, from three results", given, "the fit", whole, "10 times faster", NA)
}

hiv <- local_study("hiv_a5055")
if (!is.null(hiv)) {
  bench_fit(hiv)
  bench_extensions(hiv)
  if (has_peer("mgcv")) {
    bench_default(viral_load, "`viral_load`, by the default call", "twice as fast")
    bench_default(hiv, "HIV with arms, by the default call", "at most 1.5 times as long")
  }
  if (has_peer("TruncatedNormal")) bench_box(dense_box(hiv, parameters))
}

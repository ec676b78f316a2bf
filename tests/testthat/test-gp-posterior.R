# The default curve is one stated model, with one posterior.

trial <- censored_gp(log10(rna) ~ 1, viral_load, day, subject, arm)

late_ends <- function(fit, shift = 0, ...) {
  days <- data.frame(day = c(84, 112, 140, 168) + shift)
  found <- withr::with_seed(1, compare_curves(fit, days, "mean", n = 12000, ...))
  c(found$.lower, found$.upper)
}

expect_same_ends <- \(found, ends, errors) expect_within(found, ends, errors * diff(ends) / 3.92)

test_that("the likelihood is that of the terms which the help lists", {
  set.seed(1)
  rows <- trial_rows(4, 4, 10 * 0:5)
  rows$y <- sin(rows$day / 15) + subject_normals(rows, 0.5) + rnorm(48, 0, 0.3)
  fit <- censored_gp(y ~ 1, rows, day, id, arm)
  p <- as.list(coef(fit))
  t <- rows$day
  own <- \(name) unlist(p[paste0("subject_", name, "_", rows$arm)])
  moving <- function(magnitude, lengthscale, warp, growth) {
    share <- log1p(t / warp) / log1p(50 / warp)
    tcrossprod(magnitude * growth^share) * matern(5 / 2, 1, lengthscale)(dist_of(50 * share))
  }
  dist_of <- \(x) outer(x, x, "-")
  rise <- \(onset) t / (t + onset) * (50 + onset) / 50
  s <- sqrt(mean((rows$y - mean(rows$y))^2))
  curve <- moving(p$magnitude, p$lengthscale, p$warp, p$growth)
  of_mean <- curve + squared_exponential(p$trend_magnitude, p$trend_lengthscale)(dist_of(t)) +
    tcrossprod(10 * s * t / 50)
  of_group <- p$group_share^2 * curve + tcrossprod(3 * s * cbind(1, t / 50, rise(10)))
  of_subject <- p$subject_level^2 + tcrossprod(own("response") * rise(p$subject_onset)) + moving(
    p$subject_magnitude * own("magnitude"),
    p$subject_lengthscale,
    p$subject_warp,
    p$subject_growth * own("growth")
  )
  same <- \(x) outer(x, x, "==")
  whole <- of_mean + same(rows$arm) * of_group + same(rows$id) * of_subject + diag(p$sigma^2, 48)
  expect_within(logLik(fit), normal_log_density(rows$y - p[[1]], whole), 1e-6)
  expect_setequal(colnames(fit$draws), tidy(fit)$term[-1])
})

test_that("holding a parameter at its estimate changes little", {
  ends <- late_ends(trial)
  for (name in c("lengthscale", "subject_magnitude")) {
    expect_same_ends(late_ends(update(trial, fixed = coef(trial)[name])), ends, 0.3)
  }
})

test_that("the sampler converges at its default settings, and agrees", {
  set.seed(1)
  expect_no_warning(sampled <- update(trial, inference = "bayes"))
  expect_same_ends(late_ends(sampled), late_ends(trial), 0.25)
})

test_that("neither the order of the arms nor the origin of time is information", {
  set.seed(14)
  rows <- trial_rows(15, 15, c(-28, -14, 0, 7, 14, 28, 56, 84, 112, 168))
  rows$day <- rows$day + ifelse(rows$day == 0, 0, sample(-2:2, 300, TRUE))
  level <- 4.5 + subject_normals(rows, 0.5)
  fall <- 2.3 + 0.6 * (rows$arm == "B") + subject_normals(rows, 0.6)
  rows$z <- level - (1 - exp(-pmax(rows$day, 0) / 20)) * fall + rnorm(300, 0, 0.25)
  ends <- late_ends(fit_trial(rows))
  reordered <- fit_trial(transform(rows, arm = factor(arm, c("B", "A"))))
  expect_same_ends(late_ends(reordered, reference = "A"), ends, 0.1)
  expect_same_ends(late_ends(fit_trial(transform(rows, day = day - 43)), -43), ends, 0.1)
})

test_that("new trials have the fitted difference, and new subjects", {
  is_last <- viral_load$day > 150
  arm <- viral_load$arm[is_last]
  draws <- as.matrix(simulate(trial, 400, seed = 1))[is_last, ]
  differences <- apply(draws, 2, \(y) diff(tapply(y, arm, mean)))
  fitted <- predict(trial, type = "mean")$.fitted[is_last]
  expect_within(mean(differences), diff(tapply(fitted, arm, mean)), 0.05)
  expect_within(sd(differences) / compare_curves(trial, data.frame(day = 168))$.sd, 1, 0.2)
})

test_that("a real crossover's ratio of areas has about the paired interval", {
  rows <- as.data.frame(nlme::Tetracycline1)
  rows <- rows[order(rows$Time), ]
  areas <- by(rows, rows[c("Subject", "Formulation")], \(one) trapezoid_area(one$Time, one$conc))
  paired <- t.test(log(areas[, 2] / areas[, 1]), conf.level = 0.9)$conf.int
  fit <- suppressMessages(censored_gp(log(conc) ~ 1, rows, Time, Subject, Formulation))
  set.seed(1)
  found <- compare_curves(fit, stat = "auc", transform = exp, contrast = "ratio", level = 0.9)
  expect_within(log(found$.upper / found$.lower) / diff(paired), 1, 0.3)
})

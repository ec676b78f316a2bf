# Censored references are exact maxima by quadrature and mvtnorm. Uncensored ones are mmrm 0.3.16's.

expect_reference <- function(fit, log_likelihood, estimates, errors) {
  own <- seq_along(estimates)
  expect_true(fit$converged)
  expect_within(logLik(fit), log_likelihood, 0.02)
  expect_within(coef(fit)[own], estimates, 0.05 * errors)
  expect_within(mean_errors(fit)[own], errors, 0.02 * errors)
}

test_that("random effects and t errors meet the references on A5055", {
  hiv <- transform(real_study("hiv_a5055"), t = day / 100)
  level <- censored_lmm(log10(rna) ~ t + sqrt(t) + (1 | subject), hiv, reml = FALSE)
  expect_reference(level, -444.752, c(3.8184, 2.3896, -4.3570), c(0.1688, 0.3148, 0.4368))
  slopes <- update(level, . ~ t + sqrt(t) + (t | subject))
  expect_reference(slopes, -376.505, c(3.7849, 1.9874, -3.9434), c(0.1330, 0.3101, 0.3195))
  expect_within(coef(slopes)[4:7], c(0.6735, 1.1282, -0.2528, 0.6295), 0.005)
  robust <- update(level, errors = "t", fixed = c(nu = 4))
  expect_reference(robust, -400.472, c(3.7420, 1.6622, -3.7994), c(0.1190, 0.2078, 0.2785))
  free <- update(robust, fixed = NULL)
  expect_within(c(coef(free)[["nu"]], logLik(free)), c(1.68, -393.620), 0.02)
})

test_that("an unstructured covariance meets the reference on A5055", {
  hiv <- real_study("hiv_a5055")
  days <- c(0, 7, 14, 28, 56, 84, 112, 140, 168)
  hiv$visit <- days[max.col(-abs(outer(hiv$day, days, "-")), "first")]
  hiv <- hiv[order(abs(hiv$day - hiv$visit)), ]
  hiv <- hiv[!duplicated(hiv[c("subject", "visit")]) & hiv$visit %in% c(0, 14, 28, 84, 168), ]
  hiv$visit <- factor(hiv$visit)
  expect_reference(
    censored_lmm(log10(rna) ~ 0 + visit + visit:arm + us(visit | subject), hiv, reml = FALSE),
    -193.296,
    c(3.7732, 2.7325, 2.3629, 1.7204, 1.8124, -0.0236, -0.2074, -0.0522, 0.1179, -0.7812),
    c(0.1578, 0.1661, 0.1836, 0.2688, 0.6265, 0.2232, 0.2356, 0.2608, 0.3705, 0.9696)
  )
})

test_that("every covariance over visits gives mmrm's results", {
  fev <- read.csv(real_data_file("mmrm_fev.csv"))
  expected <- rbind(
    "us(AVISIT | USUBJID)" = c(-1725.204, 4.4652, 1.1145, 146.0),
    "us(AVISIT | ARMCD / USUBJID)" = c(-1721.519, 4.4284, 1.1167, 140.0),
    "cs(AVISIT | USUBJID)" = c(-1784.432, 4.1550, 1.1950, 515.8),
    "csh(AVISIT | USUBJID)" = c(-1729.718, 4.3092, 1.1134, 143.4),
    "ar1(AVISIT | USUBJID)" = c(-1786.128, 4.4798, 1.2095, 498.2),
    "sp_exp(VISITN | USUBJID)" = c(-1786.128, 4.4798, 1.2095, 498.2),
    "ar1h(AVISIT | USUBJID)" = c(-1733.810, 4.5087, 1.1126, 141.8),
    "toep(AVISIT | USUBJID)" = c(-1783.134, 4.2551, 1.1997, 498.9),
    "toeph(AVISIT | USUBJID)" = c(-1729.108, 4.3054, 1.1086, 143.7),
    "ad(AVISIT | USUBJID)" = c(-1774.984, 4.6400, 1.2064, 449.3),
    "adh(AVISIT | USUBJID)" = c(-1730.344, 4.6185, 1.1208, 144.0)
  )
  for (term in rownames(expected)) {
    fit <- censored_lmm(reformulate(c("ARMCD * AVISIT", term), "FEV1"), fev)
    found <- c(logLik(fit), unlist(tidy(fit)[2, c("estimate", "std.error", "df")]))
    expect_within(found, expected[term, ], c(1e-3, 3e-4, 3e-4, 0.2))
  }
  formula <- censored(FEV1, left = 38) ~ ARMCD * AVISIT + us(AVISIT | USUBJID)
  fit <- censored_lmm(formula, fev, reml = FALSE)
  expect_reference(fit, -1297.016, c(32.3600, 4.5907), c(1.4171, 1.5491))
})

test_that("with nothing censored it equals lmerTest", {
  skip_if_not_installed("lmerTest")
  cases <- list(
    list(Reaction ~ Days + (Days | Subject), lme4::sleepstudy),
    list(Reaction ~ Days + (Days || Subject), lme4::sleepstudy[-(3:8), ]),
    list(strength ~ 1 + (1 | batch / cask), lme4::Pastes),
    list(diameter ~ 1 + (1 | plate) + (1 | sample), lme4::Penicillin)
  )
  for (case in cases) {
    fit <- censored_lmm(case[[1]], case[[2]])
    peer <- lmerTest::lmer(case[[1]], case[[2]])
    table <- coef(summary(peer))[, 1:3, drop = FALSE]
    own <- as.matrix(tidy(fit)[seq_len(nrow(table)), c("estimate", "std.error", "df")])
    expect_within(own, table, 2e-3 * table)
    expect_within(logLik(fit), logLik(peer), 1e-4)
    expect_within(fitted(fit), fitted(peer), 2e-3 * sigma(peer))
    sds <- sort(as.data.frame(VarCorr(peer))$sdcor)
    expect_within(sort(as.data.frame(VarCorr(fit))$sdcor), sds, 5e-3 * sds)
    for (group in names(ranef(peer))) {
      effects <- ranef(peer)[[group]]
      found <- ranef(fit)[[group]][rownames(effects), ]
      expect_within(unlist(found), unlist(effects), 2e-3 * sigma(peer))
    }
  }
})

test_that("F tests and likelihood ratios equal lmerTest's in an unbalanced design", {
  skip_if_not_installed("lmerTest")
  data <- lmm_trial()[-c(2, 3, 8, 16, 24, 31, 32), ]
  fit <- censored_lmm(y ~ arm * visit + (1 | id), data)
  peer <- lmerTest::lmer(y ~ arm * visit + (1 | id), data)
  for (type in 2:3) {
    expected <- as.matrix(anova(peer, type = type)[c("NumDF", "DenDF", "F value")])
    expect_within(as.matrix(anova(fit, type = type)[1:3]), expected, 2e-3 * expected)
  }
  expect_message(ratio <- anova(fit, update(fit, . ~ . - arm:visit)), "maximum likelihood")
  expected <- suppressMessages(anova(peer, update(peer, . ~ . - arm:visit)))
  expect_within(ratio$Chisq[[2]], expected$Chisq[[2]], 1e-3)
  expect_error(anova(fit, update(fit, data = data[-1, ])), "responses", class = "limen_error")
})

test_that("with no random term it equals survreg() under every kind of censoring", {
  skip_if_not_installed("survival")
  data <- transform(lmm_trial(), count = 1 + id %% 3, low = y, high = y)
  data[data$y < 0, c("low", "high")] <- list(NA, 0)
  data[data$y > 2, c("low", "high")] <- list(2, NA)
  data[data$y > 0.5 & data$y < 1, c("low", "high")] <- list(0.5, 1)
  formula <- survival::Surv(low, high, type = "interval2") ~ arm * day
  fit <- censored_lmm(formula, data, reml = FALSE, weights = count)
  peer <- survival::survreg(formula, data, weights = count, dist = "gaussian")
  expect_within(c(coef(fit), logLik(fit)), c(coef(peer), peer$scale, logLik(peer)), 1e-4)
  expect_within(mean_errors(fit), sqrt(diag(vcov(peer)))[1:4], 1e-4)

  robust <- update(fit, errors = "t", fixed = c(nu = 4))
  peer <- survival::survreg(formula, data, weights = count, dist = "t", parms = 4)
  expect_within(c(fixef(robust), logLik(robust)), c(coef(peer), logLik(peer)), 5e-3)
})

test_that("the restricted likelihood is the integral over the mean", {
  y <- withr::with_seed(2, rnorm(25))
  seen <- y[y >= -0.2]
  integral <- function(sigma) {
    log_height <- function(mean) {
      sum(dnorm(seen, mean, sigma, log = TRUE)) +
        sum(y < -0.2) * pnorm(-0.2, mean, sigma, log.p = TRUE)
    }
    log(0.01 * sum(exp(vapply(seq(-4, 4, 0.01), log_height, 1))))
  }
  best <- optimize(integral, c(0.3, 3), maximum = TRUE)
  fit <- censored_lmm(censored(y, left = -0.2) ~ 1, data.frame(y))
  expect_within(c(sigma(fit), logLik(fit)), c(best$maximum, best$objective), c(0.003, 0.005))
})

test_that("a plate with many cells and few non-detects has the errors of its exact likelihood", {
  withr::local_seed(1)
  plate <- expand.grid(gene = factor(1:14), well = 1:8, sample = factor(1:5))
  values <- c(0.2, -0.3, rep(6, 12))[plate$gene] + rnorm(5, 0, 0.7)[plate$sample] + rnorm(560)
  plate$y <- censored(values, left = 0)
  fit <- censored_lmm(y ~ 0 + gene + (1 | sample), plate, reml = FALSE)
  scores <- seq(-5, 5, 0.04)
  exact <- function(x) {
    means <- outer(x[plate$gene], x[[15]] * scores, "+")
    logs <- dnorm(values, means, x[[16]], log = TRUE)
    logs[values < 0, ] <- pnorm(0, means[values < 0, ], x[[16]], log.p = TRUE)
    sum(log(exp(rowsum(logs, plate$sample)) %*% dnorm(scores) * 0.04))
  }
  expect_within(logLik(fit), exact(coef(fit)), 0.01)
  covariance <- solve(-optimHess(coef(fit), exact))[1:14, 1:14]
  against_last <- cbind(diag(13), -1)
  errors <- \(own) sqrt(diag(against_last %*% own[1:14, 1:14] %*% t(against_last)))
  expect_within(errors(vcov(fit)) / errors(covariance), 1, 0.003)
})

test_that("an unstructured covariance of actual days is refused, but not one of visits", {
  withr::local_seed(1)
  rows <- expand.grid(visit = c(0, 7, 14, 28), id = 1:60)
  rows <- transform(rows, day = visit + sample(-3:3, 240, TRUE), y = rnorm(60)[id] + rnorm(240))
  expect_error(censored_lmm(y ~ us(factor(day) | id), rows), "28 visits", class = "limen_error")
  expect_length(coef(censored_lmm(y ~ us(visit | id), rows[-(1:40 * 5), ])), 11)
})

# Groups that are too large for a matrix each, against quadrature.

site_rows <- function(sizes = c(90, 70, 110, 6)) {
  withr::local_seed(1)
  rows <- data.frame(site = rep(seq_along(sizes), sizes), x = rnorm(sum(sizes)))
  errors <- rnorm(length(sizes))[rows$site] + rnorm(nrow(rows))
  spreads <- rep_len(c(0.6, 1, 1.7, 0.8), length(sizes))
  rows$y <- limen::censored(1 + 0.5 * rows$x + errors * spreads[rows$site], left = 0.3)
  rows
}

# A site's log-likelihood at each of these `levels` (down) and `sigmas` (across).
site_heights <- function(rows, mean, levels, sigmas) {
  value <- limen::substitute_limit(rows$y) - mean
  is_seen <- limen::censoring(rows$y) == "none"
  of_sigma <- function(sigma) {
    scores <- outer(value, levels, "-") / sigma
    exact <- dnorm(scores, log = TRUE) - log(sigma)
    colSums(is_seen * exact + (!is_seen) * pnorm(scores, log.p = TRUE))
  }
  vapply(sigmas, of_sigma, levels)
}

levels <- seq(-6, 6, by = 0.05)

test_that("t errors in large sites have the likelihood and the levels of quadrature", {
  rows <- site_rows()
  precisions <- exp(seq(-4, 3, by = 0.1))
  masses <- function(own, p) {
    heights <- site_heights(own, p[[1]] + p[[2]] * own$x, levels, p[[4]] / sqrt(precisions))
    of_level <- outer(levels, p[[3]] / sqrt(precisions), dnorm, mean = 0)
    0.05 * 0.1 * exp(heights) * t(t(of_level) * precisions * dgamma(precisions, 2, 2))
  }
  sites <- split(rows, rows$site)
  height <- \(p) sum(log(vapply(sites, \(own) sum(masses(own, p)), 1)))
  fit <- censored_lmm(y ~ x + (1 | site), rows, reml = FALSE, errors = "t", fixed = c(nu = 4))
  estimates <- coef(fit)[1:4]
  expect_within(logLik(fit), height(estimates), 0.005)

  errors <- sqrt(diag(vcov(fit)))[1:4]
  along <- \(index, step) height(estimates + step * errors * (1:4 == index))
  expect_within(vapply(1:4, \(index) along(index, 0.05) - along(index, -0.05), 1) / 0.1, 0, 0.03)
  bend <- (2 * height(estimates) - along(2, 0.5) - along(2, -0.5)) / 0.25
  expect_within(bend / (solve(vcov(fit)[1:4, 1:4])[2, 2] * errors[[2]]^2), 1, 0.02)

  known <- update(fit, fixed = coef(fit))
  found <- predict(known, data.frame(site = 1:4, x = 0), type = "subject")
  moment <- \(own, power) sum(levels^power * proportions(masses(own, estimates)))
  means <- vapply(sites, moment, 1, 1)
  sds <- sqrt(vapply(sites, moment, 1, 2) - means^2)
  expect_within(found$.fitted - estimates[[1]], means, 0.1 * sds)
  # A hundred draws of each precision leave an error of about 4%.
  expect_within(found$.sd / sds, 1, 0.12)
})

test_that("a weight on a large site stands for copies of it, under REML too", {
  rows <- transform(site_rows(), count = c(2, 1, 3, 1)[site])
  copies <- rows[rep(seq_len(nrow(rows)), rows$count), ]
  copies$site <- paste(copies$site, sequence(rows$count))
  weighted <- censored_lmm(y ~ x + (1 | site), rows, weights = count)
  repeated <- censored_lmm(y ~ x + (1 | site), copies)
  errors <- sqrt(diag(vcov(repeated)))
  expect_within(coef(weighted), coef(repeated), 0.02 * errors)
  expect_within(sqrt(diag(vcov(weighted))) / errors, 1, 0.02)
  expect_within(logLik(weighted), logLik(repeated), 0.02)
})

test_that("classes of large sites have the likelihood of quadrature", {
  rows <- site_rows(rep(c(70, 80), 6))
  fit <- censored_lmm(y ~ x + (1 | site), rows, classes = 2)
  p <- coef(fit)
  of_class <- function(own, class) {
    value <- \(name) p[[paste0("class", class, "~", name)]]
    heights <- site_heights(own, value("(Intercept)") + value("x") * own$x, levels, value("sigma"))
    0.05 * sum(exp(heights) * dnorm(levels, 0, value("sd_site")))
  }
  shares <- class_shares(fit)$estimate
  of_site <- \(own) log(sum(shares * c(of_class(own, 1), of_class(own, 2))))
  expect_within(logLik(fit), sum(vapply(split(rows, rows$site), of_site, 1)), 0.01)
})

test_that("draws that are resampled on their way have the levels of quadrature", {
  withr::local_seed(1)
  rows <- data.frame(id = rep(1:400, each = 8))
  rows$y <- censored(rnorm(400, 0, 1.2)[rows$id] + rnorm(3200, 0, 0.5), left = 0)
  fit <- censored_lmm(y ~ 0 + (1 | id), rows, fixed = c(sd_id = 1.2, sigma = 0.5))
  draws <- replicate(20, curve_draws(fit, data.frame(id = 1:400), 10, "subject"), simplify = FALSE)
  expect_equal(attr(draws[[1]], "sampler")$method, "importance sampling")
  expect_lt(attr(draws[[1]], "sampler")$ess, 512 / 3)
  values <- matrix(unlist(lapply(draws, `[[`, ".value")), 400)
  chances <- \(own) proportions(exp(site_heights(own, 0, levels, 0.5)) * dnorm(levels, 0, 1.2))
  chances <- vapply(split(rows, rows$id), chances, levels)
  means <- colSums(levels * chances)
  scores <- (values - means) / sqrt(colSums(levels^2 * chances) - means^2)
  is_hidden <- tapply(censoring(rows$y) == "left", rows$id, all)
  expect_within(c(mean(scores[is_hidden, ]), sd(scores[is_hidden, ])), c(0, 1), 0.04)
})

data <- lmm_trial()

test_that("weights equal repeated subjects, and row order changes nothing", {
  data$count <- data$id %% 3
  copies <- data[rep(seq_len(nrow(data)), data$count), ]
  copies$id <- paste(copies$id, sequence(data$count))
  weighted <- censored_lmm(seen ~ arm * day + (1 | id), data, weights = count)
  repeated <- update(weighted, data = copies, weights = NULL)
  expect_within(c(coef(weighted), logLik(weighted)), c(coef(repeated), logLik(repeated)), 0.01)
  expect_within(tidy(weighted)$df[1:4] / tidy(repeated)$df[1:4], 1, 0.02)
  expect_equal(nobs(weighted), nobs(repeated))
  own <- predict(weighted, data[1:4, ])
  expect_within(own$.sd, predict(repeated, copies[1:4, ])$.sd, 0.03 * own$.sd)
  expect_identical(coef(update(weighted, data = data[rev(seq_len(nrow(data))), ])), coef(weighted))
})

test_that("a missed visit has the conditional normal, and a new subject the marginal", {
  data$y[4] <- NA
  fit <- censored_lmm(y ~ 0 + us(visit | id), data)
  table <- VarCorr(fit)$visit
  weights <- solve(table[1:3, 1:3], table[1:3, 4])
  found <- predict(fit, data.frame(id = c(1, 99), visit = "3"), "response", parameters = "known")
  expect_within(found$.fitted, c(sum(weights * data$y[1:3]), 0), 1e-8)
  expect_within(found$.sd^2, table[4, 4] - c(sum(weights * table[1:3, 4]), 0), 1e-8)
})

test_that("under t errors a known subject has the conditional t", {
  fixed <- c(sd_id = 0.8, sigma = 0.5, nu = 3)
  fit <- censored_lmm(y ~ 0 + (1 | id), data, errors = "t", fixed = fixed)
  own <- data$y[1:4]
  covariance <- 0.64 + diag(0.25, 4)
  weights <- solve(covariance, rep(0.64, 4))
  scale <- sqrt((3 + sum(own * solve(covariance, own))) / 7 * (0.89 - 0.64 * sum(weights)))
  found <- predict(fit, data[1, ], type = "response")
  expect_within(
    c(found$.lower, found$.upper),
    sum(weights * own) + scale * qt(c(0.025, 0.975), 7),
    0.2 * scale
  )
})

test_that("plain regression predicts as lm() does", {
  found <- predict(censored_lmm(y ~ day, data[1:9, ]), data[1:4, ], type = "response")
  expected <- predict(lm(y ~ day, data[1:9, ]), data[1:4, ], interval = "prediction")
  expect_within(c(found$.fitted, found$.lower, found$.upper), expected, 1e-3)
})

test_that("imputation fills censored values and missed visits", {
  withr::local_seed(1)
  data$seen[c(4, 8)] <- NA
  for (errors in c("normal", "t")) {
    fixed <- if (errors == "t") c(nu = 50)
    fit <- censored_lmm(seen ~ arm * visit + csh(visit | id), data, errors = errors, fixed = fixed)
    completed <- impute_censored(fit, 20)
    drawn <- completed[completed$.imputed & !completed$.id %in% c(4, 8), ]
    expect_false(anyNA(completed$.value))
    expect_true(all(drawn$.value < 0))
    expect_within(mean(drawn$.value), mean(drawn$y), 0.25)
    expect_within(sd(residuals(fit), na.rm = TRUE), 1, 0.15)
  }
})

test_that("a cell that is wholly censored is named, and the other contrasts stand", {
  is_cell <- data$arm == "b" & data$visit == "3"
  data$seen[is_cell] <- censored(-1, left = 0)
  formula <- seen ~ arm * visit + cs(visit | id)
  expect_warning(fit <- censored_lmm(formula, data), "arm = b & visit = 3", class = "limen_warning")
  expect_equal(names(which(is.na(coef(fit)))), "armb:visit3")
  data$cell <- interaction(data$arm, data$visit)
  rest <- censored_lmm(seen ~ cell + cs(visit | id), data[!is_cell, ])
  expect_equal(is.na(fitted(fit)), is_cell)
  expect_within(fitted(fit)[!is_cell], fitted(rest), 2e-3)
  expect_equal(anova(fit, method = "wald")$NumDF[[3]], 2)
  expect_equal(anova(fit)$NumDF[[3]], 3)
  skip_if_not_installed("emmeans")
  differences <- summary(pairs(emmeans::emmeans(fit, ~ arm | visit)))
  expect_equal(is.na(differences$estimate), c(FALSE, FALSE, FALSE, TRUE))
})

test_that("singular covariances warn and suggest a simpler one", {
  expect_warning(censored_lmm(y ~ visit + us(visit | id), data[1:16, ]), "csh") |>
    suppressWarnings()
  data$flat <- data$y - ave(data$y, data$id)
  expect_warning(censored_lmm(flat ~ day + (1 | id), data), "singular", class = "limen_warning")
})

test_that("a slope's origin changes nothing", {
  data$y <- data$y + withr::with_seed(3, rnorm(30, sd = 0.4))[data$id] * data$day
  near <- censored_lmm(y ~ day + (day | id), data, reml = FALSE)
  far <- update(near, data = transform(data, day = day + 2000))
  expect_within(
    c(logLik(far), mean_errors(far)[[2]]),
    c(logLik(near), mean_errors(near)[[2]]),
    1e-3
  )
})

test_that("visits given as text go in the order of their numbers", {
  data$week <- paste("Week", c(2, 4, 8, 12))[data$visit]
  fit <- censored_lmm(y ~ ar1(week | id), data)
  expect_equal(coef(fit), coef(censored_lmm(y ~ ar1(visit | id), data)))
  data$week[data$day == 0] <- "Baseline"
  expect_error(update(fit, data = data), "factor", class = "limen_error")
})

test_that("bad input is refused with its cause", {
  refused <- function(code, text) expect_error(code, text, class = "limen_error")
  refused(censored_lmm(y ~ us(visit | id), data[c(1:120, 6), ]), "rows 6 and 121")
  refused(censored_lmm(y ~ (1 | id) + (1 | visit), data, errors = "t"), "independent groups")
  refused(censored_lmm(y ~ (1 | id), transform(data, n = day + 1), weights = n), "within a subject")
  refused(censored_lmm(y ~ 1, transform(data, n = -1), weights = n), "negative or missing")
  refused(censored_lmm(y ~ us(visit | id) + cs(visit | id), data), "one covariance")
  refused(censored_lmm(y ~ (1 | patient), data), "patient")
  refused(censored_lmm(y ~ sp_exp(visit | id), data), "needs numbers")
  refused(censored_lmm(y ~ ar1(visit | id), data, fixed = c(rho = 1)), "between -1 and 1")
})

test_that("every kind of plot draws", {
  withr::local_pdf(NULL)
  for (formula in c(seen ~ arm * day + (1 | id), seen ~ arm * visit + ar1(visit | id))) {
    fit <- censored_lmm(formula, data)
    for (type in c("mean", "subject", "check")) {
      expect_s3_class(plot(fit, type = type, transform = exp), "ggplot")
    }
  }
})

test_that("two variances that only their sum determines both go without a standard error", {
  expect_warning(
    fit <- censored_lmm(y ~ (1 | id) + (1 | twin), transform(data, twin = id)),
    "sd_id.*sd_twin",
    class = "limen_warning_boundary"
  )
  expect_equal(names(which(is.na(diag(vcov(fit))))), c("sd_id", "sd_twin"))
  single <- censored_lmm(y ~ (1 | id), data)
  expect_equal(sum(coef(fit)[2:3]^2), coef(single)[["sd_id"]]^2, tolerance = 1e-4)
  expect_equal(tidy(fit)$df[[1]], tidy(single)$df[[1]], tolerance = 1e-2)
})

test_that("a t prediction has the t's chances, and the moments of a normal of its scale", {
  fit <- censored_lmm(y ~ 1 + (1 | id), data, errors = "t", fixed = c(nu = 3))
  rows <- data.frame(id = c(-1, 1))
  plain <- predict(fit, rows, "response", parameters = "known")
  far <- exp(plain$.fitted + 13 * plain$.sd)
  carried <- predict(fit, rows, "response", transform = exp, above = far, parameters = "known")
  expect_equal(carried$.mean, exp(plain$.fitted + plain$.sd^2 / 2), tolerance = 1e-6)
  expect_equal(carried$.probability[[1]] / pt(-13, 3), 1, tolerance = 0.01)
})

test_that("a new response has the t interval of a regression, even with its mean held", {
  few <- data.frame(x = 1:8, y = c(1.2, 0.3, 2.9, 2.2, 4.1, 2.8, 5.5, 4.4))
  new <- data.frame(x = 12)
  ends <- \(fit) unname(unlist(predict(fit, new, "response")[c(".lower", ".upper")]))
  expected <- predict(lm(y ~ x, few), new, interval = "prediction")[2:3]
  expect_equal(ends(censored_lmm(y ~ x, few)), expected, tolerance = 1e-3)
  held <- censored_lmm(y ~ 0 + x, few, fixed = c(x = 0.6))
  sigma <- sqrt(mean((few$y - 0.6 * few$x)^2))
  expect_equal(ends(held), 0.6 * 12 + sigma * qt(c(0.025, 0.975), 8), tolerance = 1e-3)
})

test_that("a known subject's interval and draws are the mixture over the variances", {
  set.seed(3)
  few <- data.frame(id = rep(1:6, 3), y = rnorm(6) + rnorm(18, 0, 0.7))
  fit <- censored_lmm(y ~ 1 + (1 | id), few)
  krige <- function(values) {
    shared <- values[["sd_id"]]^2 * outer(few$id, few$id, "==")
    precision <- solve(shared + diag(values[["sigma"]]^2, 18))
    weights <- drop(precision %*% shared[, 1])
    left <- 1 - sum(weights)
    centre <- sum((weights + left * rowSums(precision) / sum(precision)) * few$y)
    c(centre, sqrt(shared[1, 1] - sum(weights * shared[, 1]) + left^2 / sum(precision)))
  }
  parts <- apply(parameter_draws(fit, 4000), 1, krige)
  chance <- \(x) mean(pnorm(x, parts[1, ], parts[2, ]))
  found <- predict(fit, few[1, ])
  known <- predict(fit, few[1, ], parameters = "known")
  expect_equal(c(found$.fitted, known$.sd), krige(coef(fit)))
  expect_within(sapply(found[c(".lower", ".upper")], chance), c(0.025, 0.975), 0.002)
  expect_lt(chance(known$.upper) - chance(known$.lower), 0.945)
  draws <- curve_draws(fit, few[1, ], n = 40000)$.value
  expect_within(mean(draws < found$.lower | draws > found$.upper), 0.05, 0.005)
})

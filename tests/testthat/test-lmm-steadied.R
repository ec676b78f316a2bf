# Repeated measures with so few exact values that the likelihood has no regular maximum.

sparse_trial <- function(seed) {
  withr::local_seed(seed)
  trial <- expand.grid(visit = factor(1:4), id = 1:30)
  values <- c(replicate(30, arima.sim(list(ar = 0.6), 4))) - as.integer(trial$visit) / 2
  transform(trial, arm = trial$id %% 2, y = censored(values, left = -0.8))
}

fit_visits <- \(trial) censored_lmm(y ~ 0 + visit + visit:arm + us(visit | id), trial)

test_that("the estimates maximise the likelihood with one more subject, and say so", {
  skip_if_not_installed("mvtnorm")
  # Two subjects are detected twice, and the line through them leaves the others under the limit.
  values <- cbind(c(1, 2, 0.3, 0.1, rep(-1, 8)), c(0.5, 1.5, rep(-1, 10)))
  data <- data.frame(id = c(row(values)), visit = factor(col(values)), y = censored(c(values), 0))
  expect_warning(
    fit <- censored_lmm(y ~ 0 + visit + us(visit | id), data),
    "estimates add one subject",
    class = "limen_warning_approximation"
  )
  expect_output(print(fit), "adds one subject")
  height <- function(p) {
    correlation <- matrix(c(1, tanh(p[[5]]), tanh(p[[5]]), 1), 2)
    covariance <- correlation * tcrossprod(exp(p[3:4]))
    each <- vapply(split(data$y, data$id), left_censored_density, 1, p[1:2], covariance)
    sum(each) - (sum(diag(solve(correlation))) + log(det(correlation))) / 2
  }
  own <- coef(fit)
  best <- nlminb(c(own[1:2], log(own[3:4]), atanh(own[[5]])), \(p) -height(p))$par
  expect_within(own, c(best[1:2], exp(best[3:4]), tanh(best[[5]])), 0.02)
})

test_that("no estimate or test of a null effect runs off with a singular covariance", {
  for (seed in c(8, 18, 107, 126)) {
    fit <- quietly(fit_visits(sparse_trial(seed)))
    expect_warning(found <- profile_contrasts(fit, c("visit4:arm" = 1)), "add one subject")
    expect_within(found$estimate, 0, 1.5)
    expect_true(found$conf.low < found$estimate && found$estimate < found$conf.high)
    expect_equal(found$df, 28)
    expect_gt(found$p.value, 0.1)
  }
})

test_that("a profile that leaves a regular fit for a singular covariance is steadied", {
  fit <- quietly(fit_visits(sparse_trial(142)))
  expect_false(any(grepl("adds one subject", capture.output(print(fit)))))
  expect_warning(found <- profile_contrasts(fit, c("visit4:arm" = 1)), "add one subject")
  expect_gt(found$p.value, 0.05)
})

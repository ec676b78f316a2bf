# Thirty subjects at ten visits, with these errors and 40% censored.
faulty_trial <- function(errors) {
  withr::with_seed(1, {
    data <- expand.grid(visit = 1:10, id = 1:30)
    data$arm <- data$id %% 2
    values <- 10 + data$arm + rnorm(30, sd = 0.5)[data$id] + errors(data)
  })
  data$y <- censored(values, left = quantile(values, 0.4))
  data
}

flagged <- function(table) table$check[table$flag]

run_advice <- function(table, fit) {
  lapply(sub("^[^`]*`(.*)`$", "\\1", table$advice[table$flag]), function(code) {
    quietly(eval(str2lang(code), list(fit = fit)))
  })
}

test_that("skewed errors that inflate an effect are flagged, with their skewness", {
  withr::local_seed(1)
  skewed <- data.frame(arm = rep(0:1, each = 300))
  skewed$y <- censored(skewed$arm + rexp(600) - 1, left = 0.7)
  fit <- censored_lmm(y ~ arm, skewed)
  table <- diagnose_fit(fit)
  expect_named(table, c("check", "statistic", "p.value", "flag", "advice"))
  expect_identical(flagged(table)[[1]], "skewness")
  expect_equal(table$statistic[[1]], 2, tolerance = 0.2)
  expect_identical(diagnose_fit(fit), table)
  expect_output(print(table), "update(fit, log(.) ~ .)", fixed = TRUE)
  expect_output(print(summary(fit)), "diagnose_fit()", fixed = TRUE)
  expect_equal(diagnose_fit(update(fit, -y ~ .))$statistic[[1]], -table$statistic[[1]])
})

test_that("each fault raises its own flag, and its advice runs", {
  skip_if_not_installed("dplyr")
  faults <- list(
    "heavy tails" = \(data) rt(300, 2),
    "spread by arm" = \(data) rnorm(300) * (1 + data$arm),
    "spread by time" = \(data) rnorm(300) * data$visit / 4,
    "serial correlation" = \(data) c(arima.sim(list(ar = 0.8), 300)),
    "outlying rows" = \(data) replace(rnorm(300), 77, 8)
  )
  sound <- censored_lmm(y ~ arm + (1 | id), faulty_trial(\(data) rnorm(300)))
  expect_length(flagged(diagnose_fit(sound)), 0)
  for (check in names(faults)) {
    data <- faulty_trial(faults[[check]])
    fit <- censored_lmm(y ~ arm + (1 | id), data[data$visit <= 5 | check != "spread by arm", ])
    table <- diagnose_fit(fit)
    expect_true(check %in% flagged(table))
    expect_length(run_advice(table[table$check == check, ], fit), 1)
  }
  expect_match(table$advice[table$check == "outlying rows"], "row 77")
})

test_that("the advice on an ignored correlation mends it, in every family", {
  withr::local_seed(1)
  data <- data.frame(day = 1:300, y = censored(c(arima.sim(list(ar = 0.5), 300)), left = -0.3))
  fits <- list(
    censored_lmm(y ~ 1, data),
    censored_arma(y ~ 1, data, day, order = c(0, 0)),
    censored_gp(y ~ 1, data, day, kernel = kernel_periodic(period = 50)),
    censored_ssm(y ~ 1, data, day, fixed = c(transition = 0.99, state_sd = 0.01))
  ) |> quietly()
  for (fit in fits) {
    table <- diagnose_fit(fit)
    expect_true("serial correlation" %in% flagged(table))
    mended <- run_advice(table[table$check == "serial correlation", ], fit)[[1]]
    expect_false("serial correlation" %in% flagged(diagnose_fit(mended)))
  }
})

test_that("with nothing censored, the score tests are the textbook ones", {
  fit <- censored_lmm(dist ~ speed, cars, reml = FALSE)
  errors <- residuals(fit)
  table <- diagnose_fit(fit)
  expect_equal(table$statistic[[1]], mean(errors^3), tolerance = 1e-3)
  jarque_bera <- 50 * mean(errors^3)^2 / 6
  expect_equal(qchisq(table$p.value[[1]], 1, lower.tail = FALSE), jarque_bera, tolerance = 1e-3)
  groups <- censored_lmm(weight ~ group, PlantGrowth, reml = FALSE)
  breusch_pagan <- anova(lm(residuals(groups)^2 ~ PlantGrowth$group))$`Sum Sq`[[1]] / 2
  found <- with(diagnose_fit(groups), p.value[check == "spread by group"])
  expect_equal(found, pchisq(breusch_pagan, 2, lower.tail = FALSE), tolerance = 1e-3)
})

test_that("non-detects that the mean cannot explain are flagged", {
  withr::local_seed(1)
  data <- data.frame(x = runif(900, -1, 1))
  data$y <- censored(data$x + 2 * data$x^2 + rnorm(900, sd = 0.3), left = 0.3)
  expect_true("share censored" %in% flagged(diagnose_fit(censored_lmm(y ~ x, data))))
})

test_that("too few rows and weights are refused", {
  expect_refusal(diagnose_fit(censored_lmm(dist ~ 1, cars[1:19, ])), "20 rows")
  expect_refusal(diagnose_fit(censored_lmm(dist ~ 1, cars, weights = speed)), "weights", "input")
})

test_that("arms that start alike and then differ in spread need a covariance each", {
  set.seed(3)
  rows <- trial_rows(60, 60, c(0, 14, 28, 90, 180))
  level <- 2.8 + subject_normals(rows, 1)
  rise <- (rows$arm == "B") * (4 + subject_normals(rows, 2.2)) * c(0, 0.8, 1, 0.8, 0.5)
  rows$y <- with(rows, censored(level + rise + rnorm(600, 0, 0.4), log2(10)))
  rows$visit <- factor(rows$day)
  fit <- censored_lmm(y ~ arm * visit + us(visit | id), rows)
  found <- diagnose_fit(fit)
  advice <- found$advice[found$check == "covariance by arm"]
  mended <- eval(str2lang(sub(".*`(.*)`", "\\1", advice)))
  expect_within(coef(mended)[["armB:visit28"]], 4, 0.5)
  expect_false(any(diagnose_fit(mended)$flag))
})

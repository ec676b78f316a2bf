two_groups <- function(effect, limit = -Inf) {
  rows <- data.frame(arm = gl(2, 12), y = censored(withr::with_seed(1, rnorm(24)), left = limit))
  censored_lmm(y ~ arm, rows, fixed = c("(Intercept)" = 0, arm2 = effect, sigma = 1))
}

arm_test <- \(fit) tidy(fit, conf.int = FALSE, effects = "fixed")$p.value[[2]]

test_that("the power of two groups is that of the t test", {
  found <- withr::with_seed(1, simulate_power(two_groups(1.2), arm_test, c(5, 12), n = 150))
  exact <- power.t.test(c(5, 12), 1.2)$power
  expect_within(found$power, exact, 3 * sqrt(exact * (1 - exact) / 150))
  expect_equal(found$n_failed, c(0, 0))
  expect_s3_class(autoplot(found), "ggplot")
})

test_that("a new trial keeps the schedule, limits and missed visits, and estimates what was held", {
  rows <- expand.grid(week = c(0, 2, 8), id = 1:20)
  rows$arm <- ifelse(rows$id > 12, "b", "a")
  values <- withr::with_seed(1, rnorm(20)[rows$id] + rnorm(60))
  rows$y <- censored(exp(values), left = ifelse(rows$week == 8, 1, 0.5))
  rows$y[rows$id %in% 13:16 & rows$week == 8] <- NA
  fit <- censored_lmm(log(y) ~ arm + (1 | id), rows, fixed = c(armb = 0))
  seen <- NULL
  keep <- function(fit) {
    seen <<- fit
    0.5
  }
  withr::with_seed(1, simulate_power(fit, keep, 48, n = 1))
  new <- augment(seen)
  response <- new[["log(y)"]]
  expect_equal(c(table(new$arm, new$week)), rep(48, 6))
  expect_equal(c(tapply(is.na(response), new$arm, sum)), c(a = 0, b = 24))
  is_below <- censoring(response) %in% "left"
  expect_equal(mean(upper_bound(response)[is_below & new$week == 8] == 0), 1, tolerance = 0.2)
  expect_setequal(upper_bound(response)[is_below], log(c(0.5, 1)))
  expect_false(any(tidy(seen, conf.int = FALSE)$fixed))
})

test_that("failures are counted, and a test that is no p-value is refused", {
  fit <- two_groups(0, limit = -0.5)
  fickle <- \(fit) if (coef(fit)[["arm2"]] > 0) stop("No test.") else 0.01
  found <- withr::with_seed(1, simulate_power(fit, fickle, 15, n = 20))
  expect_gt(found$n_failed, 0)
  expect_equal(found$power, 1 - found$n_failed / 20)
  expect_error(
    simulate_power(fit, \(fit) stop("No test."), 15, n = 2),
    "No test",
    class = "limen_error"
  )
  expect_error(simulate_power(fit, tidy, 15, n = 2), "one p-value", class = "limen_error")
})

test_that("every plan gives the same result", {
  skip_if_not_installed("future")
  fit <- two_groups(0.8, limit = -0.5)
  run <- \() withr::with_seed(1, simulate_power(fit, arm_test, c(8, 12), n = 8, level = 0.1))
  alone <- run()
  before <- future::plan("multisession", workers = 2)
  withr::defer(future::plan(before))
  expect_identical(run(), alone)
})

test_that("every family simulates new subjects as it does its own", {
  data <- every_kind_data()
  renamed <- transform(data[c("t", "id", "arm")], id = id + 10)
  for (fit in fit_every_kind()[c("lmm", "gp_multilevel", "arma", "ssm", "nlmm")]) {
    own <- as.matrix(simulate(fit, 300, seed = 1))
    new <- as.matrix(simulate(fit, 300, seed = 2, newdata = renamed))
    expect_within(rowMeans(new) - rowMeans(own), 0, 0.35 * apply(own, 1, sd))
    expect_within(sd(diff(new)) / sd(diff(own)), 1, 0.05)
  }
})

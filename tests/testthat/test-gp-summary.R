# Two straight lines, 10 - t and 8 - t / 2, seen almost without noise.
lines <- data.frame(t = rep(0:10, 2), arm = rep(c("a", "b"), each = 11))
lines$y <- ifelse(lines$arm == "a", 10 - lines$t, 8 - lines$t / 2)
sharp <- smooth_gp(
  y ~ arm * t,
  lines,
  t,
  group = arm,
  fixed = c(magnitude = 1e-4, lengthscale = 5, sigma = 1e-4)
)

test_that("summaries of known curves have their closed forms", {
  set.seed(1)
  summarised <- function(...) curve_summary(sharp, ..., n = 50)$.fitted
  expect_within(summarised("auc", 0, 10), c(50, 55), 1e-3)
  expect_within(summarised("mean", 2, 4), c(7, 6.5), 1e-3)
  expect_within(summarised("fraction_between", lower = 4.013, upper = 7), c(0.2987, 0.5974), 1e-3)
  expect_within(summarised("first_below", threshold = 5.27), c(4.73, 5.46), 1e-3)
  expect_within(summarised("first_below", threshold = 99, from = 1), 1, 1e-12)
  expect_within(summarised("first_above", threshold = -4, transform = `-`), c(6, 8), 1e-3)
  expect_within(summarised("max", from = 2), c(8, 7), 1e-3)
  expect_equal(summarised("time_of_max", from = 2), c(2, 2))
  expect_within(summarised(function(time, value, k) k * max(value), k = 2), c(20, 16), 1e-3)
  expect_within(summarised("auc", 0, 1, transform = exp)[[1]] / (exp(10) - exp(9)), 1, 1e-3)
})

test_that("a threshold that is never crossed is reported", {
  set.seed(2)
  crossing <- curve_summary(sharp, "first_below", threshold = 1, n = 50)
  expect_equal(crossing$.p_never, c(0, 1))
  expect_equal(crossing$.fitted[[2]], Inf)
  expect_equal(compare_curves(sharp, stat = "first_below", threshold = 1, n = 50)$.fitted, Inf)
  expect_equal(compare_curves(sharp, stat = "first_below", threshold = -5, n = 50)$.p_neither, 1)
})

test_that("differences match the normal theory of independent arms", {
  set.seed(3)
  fit <- smooth_gp(y ~ 0, simulate_trial(effect = 0.5), t, id, arm, fixed = trial_parameters)
  times <- data.frame(t = 0:20)
  arms <- split(predict(fit, times), rep(1:2, each = 21))
  difference <- arms[[2]]$.fitted - arms[[1]]$.fitted
  sd <- sqrt(arms[[1]]$.sd^2 + arms[[2]]$.sd^2)
  compared <- compare_curves(fit, times)
  expect_equal(unique(compared$contrast), "b - a")
  expect_within(compared$.fitted, difference, 4 * compared$.mcse)
  expect_within(compared$.upper, qnorm(0.975, difference, sd), 0.17 * sd)
  expect_within(compared$.p_positive, pnorm(difference / sd), 0.03)
  expect_within(
    compare_curves(fit, times, reference = "b")$.fitted,
    -difference,
    4 * compared$.mcse
  )

  fresh <- array(curve_draws(fit, times, n = 4000)$.value, c(21, 2, 4000))
  fresh <- fresh[, 2, ] - fresh[, 1, ]
  inside <- fresh > compared$.lower_simultaneous & fresh < compared$.upper_simultaneous
  expect_within(mean(colSums(!inside) == 0), 0.95, 0.017)
  expect_equal(ggplot2::layer_data(autoplot(compared), 2)$ymax, compared$.upper_simultaneous)
  area <- compare_curves(fit, times, "auc")
  expect_within(area$.fitted, sum(difference) - sum(difference[c(1, 21)]) / 2, 4 * area$.mcse)
  expect_equal(ggplot2::layer_data(autoplot(area), 2)$y, area$.fitted)
})

test_that("subjects are summarised one by one, and sum-to-zero comparisons warn", {
  set.seed(4)
  fit <- smooth_gp(
    y ~ 1,
    simulate_trial(6),
    t,
    id,
    arm,
    deviations = "sum_to_zero",
    fixed = trial_parameters
  )
  summary <- curve_summary(fit, "mean", 5, 15, "subject")
  expected <- colMeans(matrix(
    predict(fit, expand.grid(t = seq(5.05, 15, 0.1), id = 1:6))$.fitted,
    100
  ))
  expect_equal(summary$id, 1:6)
  expect_within(summary$.fitted, expected, 4 * summary$.mcse)
  deviations <- curve_draws(fit, data.frame(t = 3, id = c(1, 3, 5)), n = 5, type = "deviation")
  expect_within(tapply(deviations$.value, deviations$.draw, sum), 0, 1e-5)
  expect_warning(compared <- compare_curves(fit, n = 20), class = "limen_warning_approximation")
  scope <- "these 6 subjects only"
  expect_output(print(compared), scope)
  expect_output(print(curve_summary(fit, "auc", n = 20)), scope)
  expect_match(autoplot(compared)$labels$subtitle, scope)
  expect_match(autoplot(fit)$labels$subtitle, scope)
  expect_no_match(autoplot(update(fit, deviations = "independent"))$labels$subtitle, scope)
})

test_that("summaries check their arguments", {
  refused <- function(pattern, ...) {
    expect_error(curve_summary(sharp, ...), pattern, class = "limen_error")
  }
  refused("threshold", "first_below")
  refused("lower", "fraction_between")
  refused("threshold", "auc", threshold = 1)
  refused("before", "auc", 5, 2)
  refused("Inf", function(time, value) NA)
  refused("needs a fit with", "auc", type = "subject")
  expect_error(compare_curves(update(sharp, group = NULL)), "groups", class = "limen_error")
})

test_that("a covariate that the group implies stays with its group", {
  set.seed(5)
  data <- transform(simulate_trial(), dose = ifelse(arm == "a", 0, 10))
  data$y <- data$y + data$dose
  by_dose <- smooth_gp(y ~ dose, data, t, id, arm, fixed = trial_parameters)
  expected <- diff(predict(update(by_dose, . ~ arm), data.frame(t = 7))$.fitted)
  expect_within(compare_curves(by_dose, data.frame(t = 7))$.fitted, expected, 0.03)
  expect_within(compare_curves(by_dose, stat = "mean", n = 200)$.fitted, 10, 1)
  expect_within(diff(curve_summary(by_dose, "mean", n = 200)$.fitted), 10, 1)
  expect_within(compare_curves(by_dose, stat = "mean", at = list(dose = 0), n = 200)$.fitted, 0, 1)
})

test_that("a covariate that follows time is not frozen silently", {
  set.seed(6)
  data <- transform(simulate_trial(), week = t / 7, visit = round(t / 5) * 5)
  fit <- smooth_gp(y ~ week, data, t, id, fixed = trial_parameters)
  expect_error(curve_summary(fit, "auc"), "week.*follows time", class = "limen_error_data")
  expect_warning(autoplot(fit), "follows time", class = "limen_warning_data")
  expect_equal(curve_summary(fit, "auc", at = list(week = 1), n = 20)$week, 1)
  by_visit <- smooth_gp(y ~ factor(visit), data, visit, id, fixed = trial_parameters)
  expect_equal(ggplot2::layer_data(autoplot(by_visit), 4)$x, 0:4 * 5)
  expect_error(curve_summary(sharp, max), "two arguments", class = "limen_error")
})

# The formula's curve alone, with no process or noise to speak of.
fit_exactly <- function(formula, data, ...) {
  held <- c(magnitude = 1e-6, lengthscale = 1e5, sigma = 1e-6)
  censored_gp(formula, data, "t", kernel = kernel_matern(1 / 2), fixed = held, ...)
}

test_that("a fast early peak is resolved on a long schedule", {
  set.seed(7)
  doses <- data.frame(t = c(0, 0.25, 0.5, 1, 2, 4, 8, 24, 72, 168, 336, 672))
  doses$y <- exp(-doses$t / 5) - exp(-2 * doses$t)
  fit <- fit_exactly(y ~ 0 + exp(-t / 5) + exp(-2 * t), doses)
  summarised <- function(...) curve_summary(fit, ..., n = 20)$.fitted
  peak <- log(10) / 1.8
  expect_within(summarised("time_of_max"), peak, 0.005)
  expect_within(summarised("max"), exp(-peak / 5) - exp(-2 * peak), 0.001)
  expect_within(summarised("auc"), 4.5, 0.02)
  expect_within(summarised("auc", during = "observed"), 4.5, 0.02)
})

test_that("observed time leaves out each curve's own long gaps", {
  set.seed(8)
  worn <- data.frame(t = c(0:10, 30:40, 5:35), arm = rep(c("a", "b"), c(22, 31)))
  worn$y <- worn$t * ifelse(worn$arm == "a", 1, 2)
  fit <- fit_exactly(y ~ arm * t, worn, group = "arm")
  observed <- function(...) curve_summary(fit, ..., during = "observed", n = 20)
  expect_equal(observed("auc")$.duration, c(20, 30))
  expect_within(observed("auc")$.fitted, c(50 + 350, 1200), 1e-3)
  expect_within(observed("fraction_between", upper = 33)$.fitted, c(13 / 20, 11.5 / 30), 1e-5)
  expect_within(observed("first_above", threshold = 20)$.fitted, c(30, 10), 1e-4)
  expect_equal(observed("mean", max_gap = 20)$.duration, c(40, 30))
  expect_equal(observed("mean", 12, 20)$.fitted, c(NA, 32), tolerance = 1e-5)
  compared <- compare_curves(fit, stat = "auc", during = "observed", n = 20)
  expect_within(c(compared$.fitted, compared$.duration), c(37.5 + 162.5, 10), 1e-3)
  expect_error(observed("mean", 50, 60), "observed", class = "limen_error_data")
  expect_error(curve_summary(fit, "auc", max_gap = 1), "during", class = "limen_error")
  expect_error(compare_curves(fit, during = "observed"), "stat", class = "limen_error")
})

test_that("a gap is long for a sensor, but not in a schedule that thins out", {
  expect_equal(which(is_long_gap(c(rep(5, 9), 15, 5, 600, 90, rep(5, 9), 40))), c(12, 13, 23))
  for (time in split(Theoph$Time, Theoph$Subject)) {
    expect_false(any(is_long_gap(diff(time))))
  }
  expect_false(any(is_long_gap(diff(c(0, 1, 2, 3, 7, 14, 28, 84, 168, 365)))))
})

test_that("each subject is summarised over its own time", {
  set.seed(9)
  data <- expand.grid(t = 0:20, id = 1:3)
  data$t <- data$t + 100 * data$id + 50 * (data$t > 4 * data$id)
  data$y <- data$id + rnorm(63, sd = 0.01)
  held <- c(magnitude = 0.01, lengthscale = 50, subject_magnitude = 2, subject_lengthscale = 500)
  fit <- censored_gp(y ~ 1, data, t, id, kernel = kernel_se(), fixed = c(held, sigma = 0.01))
  areas <- curve_summary(fit, "auc", type = "subject", subjects = 3:2, during = "observed", n = 50)
  expect_equal(areas$id, 3:2)
  expect_within(areas$.fitted, 19 * 3:2, 0.2)
})

test_that("draws in batches warn once", {
  expect_equal(batch_sizes(10, 4), c(4, 4, 2))
  warn_twice <- function() for (words in c("one", "one", "two")) warn_limen(words, "data")
  expect_equal(capture_warnings(warning_once(warn_twice())), c("one", "two"))
})

test_that("on a warped clock, the default grid agrees with a very fine one", {
  theoph <- subset(as.data.frame(Theoph), Time > 0)
  fit <- censored_gp(log(conc) ~ 1, theoph, Time, Subject)
  fine <- predict(fit, data.frame(Time = seq(0.25, 3, by = 0.005)))
  set.seed(11)
  peak <- curve_summary(fit, "time_of_max", to = 24)
  expect_within(peak$.fitted, fine$Time[which.max(fine$.fitted)], 0.1)
})

test_that("in a crossover, a subject has a curve for each of its groups", {
  set.seed(12)
  data <- expand.grid(t = 1:10, id = 1:4)
  data$arm <- ifelse((data$t > 5) == (data$id > 2), "a", "b")
  data$y <- data$id + 3 * (data$arm == "b") + rnorm(40, sd = 0.01)
  held <- c(magnitude = 0.01, lengthscale = 50, subject_magnitude = 2, subject_lengthscale = 5000)
  held <- c(held, sd_id = 1)
  fit <- censored_gp(y ~ arm, data, t, id, arm, kernel_se(), fixed = c(held, sigma = 0.01))
  means <- curve_summary(fit, "mean", type = "subject", during = "observed", n = 50)
  expect_equal(paste(means$id, means$arm), paste(rep(1:4, each = 2), c("a", "b")))
  expect_within(means$.fitted, rep(1:4, each = 2) + c(0, 3), 0.03)
  line <- ggplot2::layer_data(autoplot(fit, subjects = 3), 4)
  expect_equal(as.vector(tapply(line$x, line$PANEL, min)), c(6, 1))
})

# What the default call gives on the schedules that studies have.

test_that("concentrations fall steadily after their peak, with the trapezoids' area", {
  theoph <- subset(as.data.frame(Theoph), Time > 0)
  fit <- censored_gp(log(censored(conc, left = 1)) ~ 1, theoph, Time, Subject)
  expect_true(all(diff(predict(fit, data.frame(Time = 3:24))$.fitted) < 0))
  set.seed(1)
  expect_within(curve_summary(fit, "auc", transform = exp)$.fitted, 101, 10)
})

test_that("warfarin reaches its floor and its area", {
  warfarin <- read.csv(real_data_file("pk_warfarin.csv"))
  default <- censored_gp(log(censored(conc, left = 0.5)) ~ 1, warfarin, hour, id)
  # A few subjects take the drug up far later than the rest.
  expect_message(one <- update(default, classes = 1), "cannot explain")
  set.seed(1)
  for (fit in list(default, one)) {
    expect_true(all(diff(predict(fit, data.frame(hour = seq(24, 120, 4)))$.fitted) < 0))
    expect_within(curve_summary(fit, "auc", transform = exp)$.fitted, 655, 65)
  }
})

test_that("the default bridges a plateau", {
  days <- data.frame(day = c(56, 70, 84))
  fit <- censored_gp(log10(rna) ~ 1, viral_load, day, subject)
  expect_no_warning(plateau <- predict(fit, days))
  expect_within(plateau$.fitted[[2]], mean(plateau$.fitted[-2]), 0.03)
  expect_within(plateau$.sd[[2]], mean(plateau$.sd[-2]), 0.01)
})

test_that("subjects that fan out on an even schedule get a growing spread", {
  set.seed(2)
  data <- expand.grid(t = 0:8, id = 1:25)
  data$y <- data$t / 4 + rnorm(25, 0, 0.2)[data$id] * 1.35^data$t + rnorm(225, 0, 0.15)
  fit <- censored_gp(y ~ 1, data, t, id)
  new <- predict(fit, data.frame(t = c(1, 8)), type = "response")
  expect_within(new$.sd / tapply(data$y, data$t, sd)[c(2, 9)], 1, 0.15)
})

test_that("a term for the group agrees with the comparison of curves", {
  fit <- censored_gp(log10(rna) ~ arm, viral_load, day, subject, arm)
  set.seed(1)
  compared <- compare_curves(fit, stat = "mean")
  expect_within(tidy(fit)$estimate[[2]], compared$.fitted, 0.02)
  expect_within(tidy(fit)$std.error[[2]], compared$.sd, 0.01)
})

test_that("flat groups keep their own levels, and a small trial's interval is a t interval", {
  set.seed(3)
  data <- expand.grid(t = 0:5, id = 1:10)
  data$arm <- data$id %% 2
  data$y <- 5 * data$arm + rnorm(10)[data$id] + rnorm(60, 0, 0.2)
  fit <- censored_gp(y ~ 1, data, t, id, arm)
  compared <- compare_curves(fit, stat = "mean", n = 12000)
  means <- tapply(data$y, data$id, mean)
  expected <- t.test(means[c(TRUE, FALSE)], means[c(FALSE, TRUE)], var.equal = TRUE)$conf.int
  expect_within(c(compared$.lower, compared$.upper), c(expected), 0.1 * diff(expected))
})

test_that("a group that is censored throughout still fits", {
  set.seed(4)
  data <- simulate_trial(effect = 8)
  fit <- suppressWarnings(censored_gp(censored(y, right = 4) ~ 1, data, t, id, arm))
  expect_gt(predict(fit, data.frame(t = 10, arm = "b"))$.lower, 3)
})

test_that("a trend within subjects speaks of the population, or says that it does not", {
  set.seed(2)
  data <- expand.grid(day = 0:5, id = 1:30)
  data$y <- 4 +
    rnorm(30, 0, 0.6)[data$id] +
    rnorm(30, -0.3, 0.15)[data$id] * data$day +
    rnorm(180, 0, 0.25)
  slopes <- vapply(split(data, data$id), \(own) coef(lm(y ~ day, own))[[2]], 1)
  fit <- suppressWarnings(censored_gp(y ~ day, data, day, id))
  expect_within(tidy(fit)$std.error[[2]] / (sd(slopes) / sqrt(30)), 1, 0.15)
  of_sample <- suppressWarnings(update(fit, deviations = "sum_to_zero"))
  expect_warning(tidy(of_sample), "only the sampled subjects", class = "limen_warning")
  expect_output(suppressWarnings(print(of_sample)), "only the sampled subjects")
})

test_that("a common gain shows beside day-to-day changes and large levels", {
  rats <- as.data.frame(nlme::BodyWeight)
  fit <- censored_gp(weight ~ 1, rats, Time, Rat, Diet)
  ends <- matrix(predict(fit, data.frame(Time = c(1, 64)))$.fitted, 2)
  means <- tapply(rats$weight, rats[c("Time", "Diet")], mean)
  expect_within(ends[2, ] - ends[1, ], unname(means["64", ] - means["1", ]), 10)
  expect_true(all(c("magnitude", "lengthscale") %in% names(coef(fit))))
})

test_that("one subject's decay falls all the way", {
  one <- subset(as.data.frame(Indometh), Subject == 1)
  curve <- predict(censored_gp(conc ~ 1, one, time), data.frame(time = seq(0.25, 8, 0.25)))
  expect_within(curve$.fitted[[1]], 1.5, 0.1)
  expect_lt(max(diff(curve$.fitted)), 0.01)
})

test_that("a covariate that follows time keeps its trend, and its test and interval agree", {
  set.seed(4)
  rows <- data.frame(day = sort(sample(8000, 250)))
  rows$year <- 1990 + rows$day / 365.25
  rows$y <- censored(-0.046 * (rows$year - 2000) + rnorm(250, 0, 0.7), left = 0)
  expect_lt(tidy(censored_gp(y ~ year, rows, day))$std.error[[2]], 0.04)
  fit <- smooth_gp(y ~ year, rows, day)
  p_value <- tidy(fit, conf.int = FALSE)$p.value[[2]]
  expect_within(confint(fit, "year", 1 - p_value)[[2]], 0, 0.003)
})

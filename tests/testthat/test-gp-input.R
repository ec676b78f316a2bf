trial <- withr::with_seed(1, simulate_trial(10))
trial$y <- censored(trial$y, left = -0.6)

test_that("columns may be bare, quoted or embraced, and update() keeps them", {
  fit <- censored_gp(y ~ 1, trial, t, id)
  wrapper <- function(data, when) censored_gp(y ~ 1, data, time = {{ when }}, subject = "id")
  expect_identical(coef(wrapper(trial, t)), coef(fit))
  name <- "t"
  expect_identical(coef(censored_gp(y ~ 1, trial, name, .data$id)), coef(fit))
  expect_identical(
    coef(update(wrapper(trial, t), . ~ . + x)),
    coef(censored_gp(y ~ x, trial, t, id))
  )
  expect_identical(coef(update(fit, subject = NULL)), coef(censored_gp(y ~ 1, trial, t)))
  expect_error(censored_gp(y ~ 1, trial, day), "must name a column", class = "limen_error")
  expect_error(censored_gp(y ~ 1, trial), "time", class = "limen_error")
  expect_error(censored_gp(y ~ 1, trial, t, subjects = id), "subjects", class = "limen_error")
})

test_that("each class of time has its unit", {
  plain <- censored_gp(y ~ 1, trial, t, id)
  start <- as.POSIXct("2020-01-01", tz = "UTC")
  times <- list(
    days = as.Date(start) + trial$t,
    hours = start + 3600 * trial$t,
    weeks = as.difftime(trial$t, units = "weeks")
  )
  for (unit in names(times)) {
    trial$when <- times[[unit]]
    fit <- censored_gp(y ~ 1, trial, when, id)
    expect_equal(coef(fit), coef(plain), tolerance = 1e-4)
    expect_output(print(fit), paste("unit:", unit))
    expect_s3_class(ggplot2::ggplot_build(autoplot(fit)), "ggplot_built")
    expect_error(predict(fit, data.frame(when = 1)), "as the fitted times", class = "limen_error")
  }
})

test_that("formulas work as in lm()", {
  fit <- smooth_gp(
    y ~ arm * x + splines::ns(t, 2) + offset(2 * x),
    trial,
    t,
    id,
    fixed = trial_parameters
  )
  moved <- smooth_gp(
    I(y - 2 * x) ~ arm * x + splines::ns(t, 2),
    trial,
    t,
    id,
    fixed = trial_parameters
  )
  expect_equal(coef(fit), coef(moved), tolerance = 1e-6)
  expect_equal(predict(fit, trial[5, ])$.fitted, fitted(fit)[[5]])
  expect_equal(fitted(fit), fitted(moved) + 2 * trial$x, tolerance = 1e-6)
  expect_error(predict(fit, trial["t"]), "arm", class = "limen_error")
  expect_message(censored_gp(y ~ x + I(2 * x), trial, t), "cannot tell \"I\\(2")
})

test_that("a fixed coefficient is held, and has no standard error", {
  fit <- censored_gp(y ~ x, trial, t, id, fixed = c(x = 0.5, sigma = 0.6))
  expect_equal(coef(fit)[c("x", "sigma")], c(x = 0.5, sigma = 0.6))
  expect_equal(is.na(tidy(fit)$std.error), tidy(fit)$term %in% c("x", "sigma"))
  expect_equal(attr(logLik(fit), "df"), length(coef(fit)) - 2)
  expect_error(update(fit, fixed = c(rho = 1)), "rho", class = "limen_error")
  expect_error(update(fit, fixed = c(sigma = 0)), "positive", class = "limen_error")
})

test_that("data that cannot be fitted get an error that names the cause", {
  refused <- function(pattern, formula, data = trial, ...) {
    expect_error(censored_gp(formula, data, t, ...), pattern, class = "limen_error")
  }
  refused("same side", censored(x, left = 99) ~ 1)
  refused("constant", I(0 * x + 3) ~ 1)
  refused("one subject", y ~ 1, trial[trial$id == 1, ], subject = id)
  refused("row 7", y ~ 1, transform(trial, t = replace(t, 7, NA)))
  refused("rows 2 and 4", y ~ x, transform(trial, x = replace(x, c(2, 4), NA)))
  refused("row 3", log(replace(abs(x), 3, 0)) ~ 1)
  refused("row 3", log(censored(replace(abs(x), 3, 0), right = 2)) ~ 1)
  refused("within a subject", y ~ 1, transform(trial, arm = x > 0), subject = id, group = arm)
  refused("cannot determine", x ~ 1, trial[1:3, ], kernel = kernel_se())
  refused("cannot determine", x ~ 1, trial[1:2, ])
})

test_that("all rows censored can still be fitted when they bound each other", {
  set.seed(2)
  data <- simulate_curve(80)
  data$coarse <- censored_between(floor(data$y * 2) / 2, floor(data$y * 2) / 2 + 0.5)
  coarse <- censored_gp(coarse ~ 1, data, t)
  expect_within(coef(coarse), coef(censored_gp(y ~ 1, data, t)), 1.5 * sqrt(diag(vcov(coarse))))
  below <- smooth_gp(censored(y, left = 9) ~ 0, data, t, fixed = curve_parameters)
  expect_within(predict(below)$.sd, 0.9, 0.03)
})

test_that("a subject may have one row, or none with a response", {
  data <- trial[-(2:8), ]
  data$y[data$id == 2] <- NA
  fit <- censored_gp(y ~ 1, data, t, id, deviations = "independent")
  sds <- predict(fit, data.frame(t = data$t[[1]], id = c(1, 2, 99)))$.sd
  expect_lt(sds[[1]], sds[[2]])
  expect_equal(sds[[2]], sds[[3]])
  of_sample <- update(fit, deviations = "sum_to_zero")
  expect_error(predict(of_sample, data.frame(t = 1, id = 99)), "independent")
})

test_that("a parameter on a boundary has no error, and warns unless bands average over it", {
  data <- data.frame(t = 1:30, y = sin(1:30 / 3))
  expect_warning(fit <- smooth_gp(y ~ 0, data, t), "sigma", class = "limen_warning_boundary")
  expect_true(is.na(tidy(fit)$std.error[[3]]))
  flat <- data.frame(t = rep(1:15, each = 2), y = c(-1, 1))
  expect_no_warning(fit <- smooth_gp(y ~ 0, flat, t))
  expect_equal(is.na(tidy(fit)$std.error), c(TRUE, TRUE, FALSE))
})

test_that("problems too large for any engine are refused with a way out", {
  data <- data.frame(t = 1:10000, id = 1:2, y = sin(1:10000))
  expect_error(
    censored_gp(y ~ 1, data, t, id, kernel = kernel_rational_quadratic()),
    "GB.*Matern",
    class = "limen_error_size"
  )
  withr::local_options(limen.max_memory = 1e5)
  expect_error(censored_gp(y ~ 1, data, t), "GB", class = "limen_error_size")
})

test_that("plots show the data, the limit and the band", {
  fit <- censored_gp(y ~ x, trial, t, id)
  layers <- ggplot2::ggplot_build(autoplot(fit, subjects = c(3, 1), at = list(x = 0)))$data
  expect_equal(unique(layers[[1]]$yintercept), -0.6)
  expect_equal(
    sum(layers[[3]]$shape == 6),
    sum(censoring(trial$y[trial$id %in% c(1, 3)]) == "left")
  )
  line <- layers[[5]][layers[[5]]$PANEL == 1, ]
  expect_equal(line$y, predict(fit, data.frame(t = line$x, id = 1, x = 0))$.fitted)
  expect_error(autoplot(fit, subjects = 77), "77", class = "limen_error")
})

test_that("kernels refuse what has no meaning", {
  expect_error(kernel_matern(2), "3/2", class = "limen_error")
  expect_error(kernel_periodic(-1), "positive", class = "limen_error")
  expect_error(kernel_se() * 2, class = "limen_error")
  expect_output(
    print((kernel_se() + kernel_matern()) * kernel_periodic(7)),
    "magnitude_2, lengthscale_1"
  )
})

test_that("an error names the rows of newdata, not of its copy for each group", {
  data <- data.frame(t = 1:8, x = cos(1:8), arm = c("a", "b"), y = sin(1:8))
  fixed <- c(magnitude = 1, lengthscale = 2, sigma = 0.5)
  fit <- smooth_gp(y ~ x, data, t, group = arm, fixed = fixed)
  expect_error(predict(fit, data.frame(t = 1:3, x = c(1, NA, 1))), "in row 2\\.")
})

rows <- rebound_rows()
fit <- fit_trial(rows)
last <- data.frame(day = 168)

test_that("the default finds who rebounds, and covers each arm's mean", {
  expect_output(print(fit), "Classes: +2, .*ICL")
  expect_equal(augment(fit)$.class, 1 + rows$rebounds)
  expect_no_warning(means <- predict(fit, last))
  expect_true(all(means$.lower < c(1.8, 1.16) & c(1.8, 1.16) < means$.upper))

  # With the classes all but known, a share has Jeffreys' interval.
  shares <- class_shares(fit)
  counts <- c(t(table(rows$arm, rows$rebounds))) / 7
  expect_within(shares$estimate, (counts + 0.5) / 31, 0.02)
  expect_within(shares$conf.high, qbeta(0.975, counts + 0.5, 30.5 - counts), 0.03)
  each <- vapply(1:2, \(class) predict(fit, last, class = class)$.fitted, double(2))
  expect_within(means$.fitted, rowSums(matrix(shares$estimate, 2, byrow = TRUE) * each), 0.05)
  expect_within(each[1, 2], mean(rows$z[rows$rebounds & rows$day == 168 & rows$arm == "A"]), 0.2)
})

test_that("shares below the limit, simulations and new subjects have both classes", {
  seen <- with(rows[rows$day == 168, ], tapply(z < log10(50), arm, mean))
  shares <- predict(fit, last, type = "response", below = log10(50))
  expect_within(shares$.probability, seen, 0.07)
  withr::local_seed(1)
  difference <- compare_curves(fit, last, below = log10(50), n = 1920)
  expect_within(difference$.fitted, diff(shares$.probability), 0.015)
  expect_within(
    difference$.sd / sqrt(sum(shares$.probability * (1 - shares$.probability)) / 30),
    1,
    0.15
  )
  late <- as.matrix(simulate(fit, 100)[rows$day == 168 & rows$arm == "A", ])
  expect_within(mean(late > 2.8), class_shares(fit)$estimate[[2]], 0.04)
  new <- with_assay(data.frame(
    id = 99,
    arm = "B",
    day = c(0, 28, 84, 112),
    z = c(4.6, 1.8, 3.6, 4)
  ))
  expect_gt(predict(fit, data.frame(id = 99, arm = "B", day = 168), given = new)$.fitted, 3.5)
  expect_s3_class(ggplot2::ggplot_build(autoplot(fit)), "ggplot_built")
})

test_that("a class whose subjects rebound at their own times reaches its last values", {
  withr::local_seed(4)
  rows <- trial_rows(24, 24, c(0, 7, 14, 28, 56, 84, 112, 140, 168))
  stops <- ifelse(runif(48) < 0.25, runif(48, 30, 140), Inf)[rows$id]
  back <- 1 - exp(-pmax(rows$day - stops, 0) / 12)
  low <- 1.1 + subject_normals(rows, 0.3)
  rows$z <- low + (5 + subject_normals(rows, 0.45) - low) * (exp(-rows$day / 16) + back) +
    rnorm(nrow(rows), 0, 0.2)
  is_back <- rows$day == 168 & stops < Inf
  found <- predict(fit_trial(rows), last, class = 2)
  expect_within(found$.fitted, tapply(rows$z[is_back], rows$arm[is_back], mean), 0.2)
})

test_that("one class is kept for normal subjects, and wherever it is asked for", {
  normal <- rebound_rows(c(0, 0))
  found <- fit_trial(normal)
  expect_equal(class_shares(found)$estimate, c(1, 1))
  expect_output(print(found), "Classes: +1; .*ICL")
  expect_identical(coef(found), coef(fit_trial(normal, classes = 1)))
  expect_warning(fit_trial(normal, classes = 2), "do not call for 2", class = "limen_warning")
  expect_equal(max(class_shares(fit_trial(rows, classes = 1))$class), 1)
  expect_equal(max(class_shares(fit_trial(rows, fixed = c(subject_growth_A = 1)))$class), 1)
})

test_that("a network whose rows are mostly of long series is not searched for classes", {
  withr::local_seed(1)
  rows <- data.frame(id = rep(1:9, rep(c(70, 8), c(3, 6))))
  rows$day <- sequence(tabulate(rows$id))
  rows$z <- sin(rows$day / 9) + rnorm(9)[rows$id] + rnorm(nrow(rows), 0, 0.3)
  expect_no_match(capture_output(print(censored_gp(z ~ 1, rows, day, id))), "Classes")
  expect_error(censored_gp(z ~ 1, rows, day, id, classes = 2), "long traces")
})

test_that("responders are found where no one feature of the subjects parts them", {
  responders <- responder_rows()
  found <- censored_gp(y ~ 1, responders, week, id, arm)
  expect_gt(mean(augment(found)$.class == 2 - responders$responds), 0.95)
})

test_that("the likelihood and the posterior of the classes are sums over every assignment", {
  few <- responder_rows(4)
  few$z <- few$z + 0.11 * few$responds * few$week
  small <- quietly(censored_gp(z ~ 1, few, week, id, classes = 2))
  small <- quietly(update(small, fixed = coef(small)))
  values <- coef(small)
  assignments <- as.matrix(expand.grid(rep(list(1:2), 8)))
  height <- function(classes) {
    model <- small$model
    model$classes$of <- classes
    input <- c(
      gp_input(small$frame, model, values),
      list(parameters = t(values[names(model$roles)]))
    )
    root <- chol(term_covariances(input)[[1]])
    shares <- plogis(c(-1, 1) * values[["odds2~(Intercept)"]])
    sum(
      dnorm(backsolve(root, input$lower, transpose = TRUE), log = TRUE) - log(diag(root)),
      log(shares[classes])
    )
  }
  joint <- exp(apply(assignments, 1, height))
  chances <- colSums(joint * (assignments == 2)) / sum(joint)
  expect_within(logLik(small), log(sum(joint)), 0.3)
  expect_within(class_chances(small)[few$week == 0, 2], chances, 0.15)

  withr::local_seed(1)
  narrow <- list(sigma = prior_lognormal(log(values[["sigma"]]), 0.001))
  held <- values[names(values) != "sigma"]
  sampled <- quietly(update(
    small,
    fixed = held,
    inference = "bayes",
    priors = narrow,
    draws = 500,
    warmup = 50
  ))
  expect_within(class_chances(sampled)[few$week == 0, 2], chances, 0.05)
  expect_within(
    predict(sampled, data.frame(week = 8))$.fitted,
    predict(small, data.frame(week = 8))$.fitted,
    0.05
  )
})

test_that("a call that can have no classes says why", {
  refused <- \(text, ...) {
    expect_error(fit_trial(rows, classes = 2, ...), text, class = "limen_error")
  }
  refused("no kernel named", kernel = kernel_se())
  refused("normal noise", noise = "t")
  refused("independent deviations", deviations = "sum_to_zero")
  expect_refusal(fit_trial(rows[rows$id <= 5, ], classes = 2), "do not hold 2 classes")
  expect_error(predict(fit, rows, "subject", class = 2), "has its own", class = "limen_error")
})

test_that("a slow regrowth is found, although the arms differ in its share", {
  withr::local_seed(4)
  rows <- trial_rows(40, 40) # nolint: object_usage_linter.
  each <- \(values) values[rows$id]
  regrows <- runif(80) < rep(c(0.12, 0.35), each = 40)
  rise <- each(regrows * runif(80, 0.02, 0.04)) * pmax(rows$day - each(runif(80, 40, 120)), 0)
  floor <- each(rnorm(80, 1.1, 0.3))
  z <- floor + (each(rnorm(80, 4.4, 0.5)) - floor) * exp(-rows$day / 20) + rise
  rows$y <- censored(z + rnorm(nrow(rows), 0, 0.2), left = 1.7)
  found <- augment(censored_gp(y ~ 1, rows, day, id, arm))
  expect_gt(mean((found$.class == 2) == each(regrows)), 0.95)
})

test_that("given rows predict as a fit to all the rows at the same parameters does", {
  data <- every_kind_data()
  later <- data$t > 9 & data$id == 1 | data$t <= 5 & data$id == 6
  kept <- data[data$id < 6 & !later, ]
  wanted <- data.frame(t = c(13, 6), id = c(1, 6), arm = c("b", "a"))
  all_rows <- rbind(kept, data[later, ])
  all_rows <- all_rows[!(all_rows$t == 13 & all_rows$id == 1), ]
  given <- all_rows[-seq_len(nrow(kept)), ]
  calls <- list(
    \(rows, ...) censored_lmm(y ~ sin(t / 2) + ar1(t | id), rows, ...),
    \(rows, ...) censored_lmm(y ~ sin(t / 2) + (1 | id), rows, ...),
    \(rows, ...) censored_arma(y ~ 1, rows, t, id, ...),
    \(rows, ...) censored_ssm(y ~ 1, rows, t, id, ...),
    \(rows, ...) {
      censored_gp(y ~ 1, rows, t, id, kernel = kernel_matern(), deviations = "independent", ...)
    }
  )
  for (fit_rows in calls) {
    estimates <- coef(suppressWarnings(fit_rows(kept)))
    fit <- fit_rows(kept, fixed = estimates)
    ours <- predict(fit, wanted, type = "subject", given = given)
    whole <- predict(fit_rows(all_rows, fixed = estimates), wanted, type = "subject")
    expect_within(ours$.fitted, whole$.fitted, 0.01)
    expect_within(ours$.sd, whole$.sd, 0.01)
  }
})

test_that("a new patient's first results predict the rest, and are not used unless given", {
  rows <- randomised_trial()
  first <- with_assay(rows[rows$id == 1 & rows$day <= 28, ])
  fit <- fit_trial(rows[rows$id != 1, ])
  later <- data.frame(id = 1, arm = "A", day = c(84, 168))
  expect_message(predict(fit, first), "`given`", class = "limen_message")
  expect_no_message(predict(fit, fit$data[1:3, ]))
  expect_within(predict(fit, later, given = first)$.fitted, 1.9, 0.1)
  set.seed(1)
  expect_within(mean(curve_draws(fit, later, given = first)$.value), 1.9, 0.1)
  expect_message(again <- predict(fit, later, given = rbind(first, fit$data[1, ])), "row 4")
  expect_equal(again, predict(fit, later, given = first))
  expect_error(predict(fit, later, given = later), "needs the response")
})

test_that("a given row may fill a missing period of a series, but not repeat one", {
  data <- every_kind_data()
  for (call in every_kind_calls[c("arma", "ssm")]) {
    fit <- fit_from_call(call, data)
    at <- data.frame(t = 5, id = 1)
    expect_lt(predict(fit, at, given = cbind(at, y = -2))$.fitted, -1)
    expect_error(predict(fit, at, given = data.frame(t = 6, id = 1, y = 0)), "another response")
  }
})

test_that("a share's interval is near the exact one of a normal sample, in every family", {
  set.seed(1)
  data <- data.frame(t = 1:150, y = rnorm(150))
  score <- (1 - mean(data$y)) / sd(data$y) * sqrt(150)
  exact <- \(p) uniroot(\(ncp) pt(score, 149, ncp) - p, score + c(-5, 5))$root / sqrt(150)
  expected <- pnorm(suppressWarnings(c(exact(0.975), exact(0.025))))
  flat <- c(magnitude = 1e-4, lengthscale = 5)
  fits <- list(
    censored_lmm(y ~ 1, data),
    censored_arma(y ~ 1, data, t, order = c(0, 0)),
    censored_ssm(y ~ 1, data, t, fixed = c(transition = 0, state_sd = 0.1)),
    smooth_gp(y ~ 1, data, t, fixed = flat)
  )
  ends <- c(".probability_lower", ".probability_upper")
  for (fit in fits) {
    found <- predict(fit, data.frame(t = 151), type = "response", below = 1)
    expect_within(found[ends], expected, 0.006)
    mirrored <- predict(fit, found["t"], type = "response", transform = exp, above = exp(1))
    expect_within(mirrored[ends], 1 - rev(unlist(found[ends])), 1e-4)
  }
})

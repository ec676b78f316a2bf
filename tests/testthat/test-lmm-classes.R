rows <- responder_rows()
fit <- censored_lmm(y ~ week + (1 | id), rows, classes = 2, class_by = ~arm)

# Each subject's (across) share of each class (down), times its likelihood there.
joint_chances <- function(values) {
  of_subject <- function(own) {
    second <- plogis(values[["odds2~(Intercept)"]] + values[["odds2~armB"]] * (own$arm[[1]] == "B"))
    of_class <- function(class) {
      value <- \(name) values[[paste0("class", class, "~", name)]]
      mean <- value("(Intercept)") + value("week") * own$week
      bounds <- left_bounds(own$y) # nolint: object_usage_linter.
      over_level(\(level) normal_rows(bounds, mean + level, value("sigma")), value("sd_id")) # nolint
    }
    c(1 - second, second) * vapply(1:2, of_class, 1)
  }
  vapply(split(rows, rows$id), of_subject, double(2))
}

test_that("with nothing censored, the maximum is that of lcmm", {
  # From `gridsearch()` of `hlme(nwg = TRUE)` in lcmm 2.2.1, whose classes share one `sigma`.
  cases <- list(
    list(log(weight) ~ Time + (1 | Chick), ChickWeight, 0.13130711, 265.79887),
    list(height ~ age + (1 | Subject), nlme::Oxboys, 0.85926817, -395.63023)
  )
  if (requireNamespace("lme4", quietly = TRUE)) {
    cases[[3]] <- list(Reaction ~ Days + (1 | Subject), lme4::sleepstudy, 27.05534, -880.81422)
  }
  for (case in cases) {
    sigmas <- c("class1~sigma" = case[[3]], "class2~sigma" = case[[3]])
    found <- censored_lmm(case[[1]], as.data.frame(case[[2]]), fixed = sigmas, classes = 2)
    expect_within(logLik(found), case[[4]], 1e-3)
  }
})

test_that("classes of rows have the maximum of a mixture of normals", {
  found <- censored_lmm(waiting ~ 1, faithful, classes = 2)
  height <- function(x) {
    share <- plogis(x[[5]])
    y <- faithful$waiting
    sum(log((1 - share) * dnorm(y, x[[1]], x[[3]]) + share * dnorm(y, x[[2]], x[[4]])))
  }
  expect_maximum_of(found, height, c(80, 55, 6, 6, 0))
})

test_that("with censored rows, the likelihood and the classes are those of quadrature", {
  joint <- joint_chances(coef(fit))
  expect_within(logLik(fit), sum(log(colSums(joint))), 0.005)
  augmented <- augment(fit)[rows$week == 0, ]
  expect_equal(augmented$.class, unname(apply(joint, 2, which.max)))
  expect_within(augmented$.class_probability, apply(proportions(joint, 2), 2, max), 0.005)
  # One Newton step along the first class's slope and along the odds gains nothing.
  for (name in c("class1~week", "odds2~armB", "class2~sigma")) {
    step <- replace(0 * coef(fit), name, 0.1 * sqrt(vcov(fit)[name, name]))
    heights <- vapply(
      c(-1, 1),
      \(side) sum(log(colSums(joint_chances(coef(fit) + side * step)))),
      1
    )
    expect_within(diff(heights) / 0.2, 0, 0.05)
  }
})

test_that("the classes are found, largest first, and their plain effects with them", {
  table <- tidy(fit, effects = "fixed")
  slopes <- table[table$term %in% c("class1~week", "class2~week"), ]
  expect_within(slopes$estimate, c(-0.2, 0), 3 * slopes$std.error)
  expect_lt(slopes$p.value[[1]], 1e-10)
  expect_lt(anova(fit)[["Pr(>F)"]], 1e-10)
  shares <- class_shares(fit)
  expect_named(shares, c("arm", "class", "estimate", "conf.low", "conf.high"))
  seen <- tapply(rows$responds, rows$arm, mean)
  expect_within(shares$estimate, rbind(seen, 1 - seen), 0.03)
  # A held slope keeps the classes from changing places.
  held <- update(fit, fixed = c("class2~week" = 0))
  at_end <- c("class2~week" = 0, "odds2~(Intercept)" = qlogis(class_shares(held)$conf.high[[2]]))
  expect_within(2 * (logLik(held) - logLik(update(fit, fixed = at_end))), qchisq(0.95, 1), 0.05)
  expect_equal(
    coef(update(fit, data = rows[rev(seq_len(nrow(rows))), ])),
    coef(fit),
    tolerance = 1e-3
  )
})

test_that("means and shares are the population's, over both classes", {
  last <- data.frame(week = 8, arm = c("A", "B"))
  weights <- matrix(class_shares(fit)$estimate, 2, byrow = TRUE)
  each <- vapply(1:2, \(class) predict(fit, last, class = class)$.fitted, double(2))
  expect_equal(each[1, ], unname(coef(fit)[c(1, 3)] + 8 * coef(fit)[c(2, 4)]))
  mean <- predict(fit, last)
  expect_within(mean$.fitted, rowSums(weights * each), 1e-5)

  withr::local_seed(1)
  paths <- curve_draws(fit, last, 2000, "mean")
  expect_within(tapply(paths$.value, paths$arm, sd) / mean$.sd, 1, 0.1)
  simulated <- as.matrix(simulate(fit, 20000, newdata = cbind(last, id = 1:2)))
  new <- predict(fit, last, "response", below = 2.2, parameters = "known")
  expect_within(new$.probability, rowMeans(simulated < 2.2), 0.012)
  expect_within(new$.upper, apply(simulated, 1, quantile, 0.975), 0.08)
  expect_true(all(new$.probability_lower < new$.probability - 0.05))

  skip_if_not_installed("emmeans")
  grid <- emmeans::emmeans(fit, ~arm, at = list(week = 8))
  expect_equal(summary(grid)[c("emmean", "SE")], mean[c(".fitted", ".sd")], ignore_attr = TRUE)
  expect_equal(profile_contrasts(fit, pairs(grid))$estimate, -diff(mean$.fitted))
})

test_that("a subject is predicted, completed and plotted in its own class", {
  subjects <- predict(fit)
  expect_lt(sqrt(mean((subjects$.fitted - rows$z)^2)), 0.3)
  expect_equal(fitted(fit), subjects$.fitted)
  expect_within(sd(residuals(fit)), 1, 0.1)
  expect_gt(cor(ranef(fit)$id[[1]], rows$z[rows$week == 0]), 0.7)
  expect_named(VarCorr(fit), c("class1~id", "class2~id"))
  withr::local_seed(1)
  completed <- impute_censored(fit, 10)
  expect_within(mean((completed$.value - completed$z)[completed$.imputed]), 0, 0.1)
  first <- data.frame(id = 99, arm = "A", week = c(0, 2, 4), y = censored(c(3.4, 3, 2.6)))
  expect_within(predict(fit, transform(first[1, 1:3], week = 8), given = first)$.fitted, 1.8, 0.15)
  texts <- Filter(\(layer) inherits(layer$geom, "GeomText"), autoplot(fit)$layers)
  expect_match(texts[[1]]$data$.label, "class 1: .*class 2: ")
  expect_false(any(diagnose_fit(fit)$flag))
})

test_that("classes that the data do not hold are warned of or refused", {
  plain <- rows[rows$responds, ]
  said <- tryCatch(
    capture_warnings(censored_lmm(y ~ week + (1 | id), plain, classes = 2)),
    limen_error = conditionMessage
  )
  expect_match(said, "do not (call for|hold) 2 classes", all = FALSE)
  withr::local_seed(1)
  tied <- data.frame(y = c(rnorm(40), rep(5, 8)))
  expect_refusal(censored_lmm(y ~ 1, tied[c(1:8, 48), , drop = FALSE], classes = 2), "a few rows")
  found <- tryCatch(quietly(censored_lmm(y ~ 1, tied, classes = 2)), limen_error = \(refused) NULL)
  expect_true(is.null(found) || min(coef(found)[c("class1~sigma", "class2~sigma")]) > 0.05)
  expect_match(
    attr(anova(update(fit, classes = 1, class_by = NULL, reml = FALSE), fit), "heading"),
    "BIC",
    all = FALSE
  )
})

test_that("what classes cannot go with is refused by name", {
  refused <- \(text, ...) expect_error(update(fit, ...), text, class = "limen_error")
  refused("from 1 to 4", classes = 5)
  refused("two or more", classes = 1)
  refused("one-sided formula", class_by = "arm")
  refused("changes within", class_by = ~week)
  refused("t errors", errors = "t")
  refused("same subjects", . ~ . + (1 | arm))
  expect_error(predict(fit, class = 3), "1 and 2", class = "limen_error")
  expect_error(predict(fit, rows, "effects", class = 1), "has its own", class = "limen_error")
  expect_error(vcov(fit, type = "CR2"), "no robust errors", class = "limen_error")
  expect_equal(class_shares(censored_lmm(y ~ week, rows))$estimate, 1)
})

test_that("every mixture predicts no rows from none", {
  for (fit in fit_every_mixture()) {
    expect_equal(nrow(predict(fit, fit$data[0, ], "response")), 0)
  }
})

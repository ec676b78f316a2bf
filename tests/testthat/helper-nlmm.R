# Models and data for the tests of nonlinear fits.

theoph_rows <- function(limit) {
  rows <- as.data.frame(Theoph)[Theoph$Time > 0, ]
  transform(rows, y = limen::censored(rows$conc, left = limit))
}

oral_parameters <- list(log(ka) ~ (1 | Subject), log(cl) ~ (1 | Subject), log(v) ~ (1 | Subject))

fit_theoph <- function(limit, ...) {
  formula <- log(y) ~ log(pk_oral(Time, Dose, ka, cl, v))
  limen::censored_nlmm(formula, theoph_rows(limit), oral_parameters, ...)
}

half_life <- ~ log(2) * exp(`v~(Intercept)` - `cl~(Intercept)`)

decay_rows <- function() {
  withr::with_seed(1, {
    rows <- expand.grid(day = c(0, 2, 5, 9, 14, 28, 56, 84), id = 1:24)
    rows$arm <- ifelse(rows$id > 12, "B", "A")
    own <- \(mean, sd) rnorm(24, mean, sd)[rows$id]
    fast <- own(11, 1) - exp(own(-1, 0.2) + 0.4 * (rows$arm == "B")) * rows$day
    values <- log10(exp(fast) + exp(own(7, 1) - 0.03 * rows$day)) + rnorm(192, 0, 0.15)
    transform(rows, y = limen::censored(values, left = 2.3))
  })
}

fit_decay <- function(start, fast = log(d1) ~ (1 | id), slow = log(d2) ~ 1, rows = decay_rows()) {
  formula <- y ~ log10(exp(a1 - d1 * day) + exp(a2 - d2 * day))
  limen::censored_nlmm(formula, rows, list(a1 ~ (1 | id), fast, a2 ~ (1 | id), slow), start)
}

# Three short series with censored, interval and missing responses, in no order.
small_panel <- function() {
  withr::local_seed(1)
  level <- c(replicate(3, stats::arima.sim(list(ar = 0.8), 25))) + stats::rnorm(75, sd = 0.7)
  y <- censored(level, left = -1.2, right = 2)
  y[c(5, 40)] <- censored_between(c(-1, NA), c(1, NA))
  tibble::tibble(id = rep(1:3, each = 25), day = rep(1:25, 3), y)[sample(75), ]
}

fitters <- list(
  gp = function(data, formula = y ~ 1) {
    held <- c(magnitude = 0.5, lengthscale = 10, subject_lengthscale = 3)
    censored_gp(formula, data, time = "day", subject = "id", fixed = held)
  },
  arma = \(data, formula = y ~ 1) censored_arma(formula, data, time = "day", subject = "id"),
  ssm = \(data, formula = y ~ 1) censored_ssm(formula, data, time = "day", subject = "id")
)

for (kind in names(fitters)) {
  fitter <- fitters[[kind]]
  data <- small_panel()
  fit <- fitter(data)

  test_that(paste(kind, "imputations keep the data and fill each interval"), {
    stacked <- withr::with_seed(2, impute_censored(fit, m = 3))
    expect_named(stacked, c(names(data), ".imp", ".id", ".value", ".imputed", ".missing"))
    expect_identical(stacked$.imp, rep(1:3, each = 75))
    expect_identical(stacked$.id, rep(1:75, 3))
    expect_identical(stacked$y, rep(data$y, 3))
    expect_identical(stacked$.imputed, !censoring(stacked$y) %in% "none")
    expect_identical(replace(stacked$.value, stacked$.imputed, NA), drop_censored(stacked$y))
    drawn <- stacked[stacked$.imputed, ]
    inside <- lower_bound(drawn$y) < drawn$.value & drawn$.value < upper_bound(drawn$y)
    expect_true(all(is.finite(drawn$.value) & (inside | is.na(drawn$y))))
    expect_false(anyDuplicated(drawn$.value) > 0)
    expect_identical(withr::with_seed(2, impute_censored(fit, m = 3)), stacked)
    expect_identical(nrow(impute_censored(fit, m = 1)), 75L)

    plot <- autoplot(stacked, subjects = 2)
    crosses <- ggplot2::layer_data(plot, length(plot$layers))
    expect_identical(crosses$y, drawn$.value[drawn$id == 2])
  })

  test_that(paste(kind, "fits take labelled columns, grouped tibbles and data tables"), {
    for (package in c("haven", "dplyr", "data.table")) {
      skip_if_not_installed(package)
    }
    expect_identical(coef(fitter(dplyr::group_by(data, id))), coef(fit))
    expect_identical(coef(fitter(data.table::as.data.table(data))), coef(fit))
    labelled <- tibble::tibble(
      id = haven::labelled(data$id, c(first = 1L)),
      day = haven::labelled(data$day, c(start = 1L)),
      from = haven::labelled_spss(replace(lower_bound(data$y), is.na(data$y), 99), na_values = 99),
      to = haven::labelled(upper_bound(data$y), label = "Upper end")
    )
    expect_identical(coef(fitter(labelled, censored_between(from, to) ~ 1)), coef(fit))
  })

  test_that(paste(kind, "fits refuse text, except for dates"), {
    text <- replace(data, "y", list(as.character(data$y)))
    expect_refusal(fitter(text), "parse_censored")
    expect_refusal(fitter(text, log(y) ~ 1), "parse_censored", "input")
    with_days <- \(days) replace(data, "day", list(days))
    dates <- as.Date("2024-02-20") + data$day
    dated <- coef(fitter(with_days(dates)))
    expect_identical(coef(fitter(with_days(format(dates)))), dated)
    expect_identical(coef(fitter(with_days(format(dates, "%d/%m/%Y")))), dated)
    expect_equal(dated, coef(fit), tolerance = 1e-4)
    expect_refusal(fitter(with_days(factor(data$day))), "ISO 8601")
  })
}

test_that("imputations carry the uncertainty of the parameters", {
  set.seed(3)
  data <- data.frame(y = c(stats::rnorm(25), rep(NA, 100)))
  fit <- censored_arma(y ~ 1, data, order = c(0, 0))
  drawn <- matrix(impute_censored(fit, m = 600)$.value, 125)[-(1:25), ]
  # With known parameters these would be 1 / 100 and 1 / 198: a fifth as large.
  expect_within(stats::var(colMeans(drawn)) / coef(fit)[["sigma"]]^2, 1 / 25 + 1 / 100, 0.012)
  expect_within(stats::var(log(apply(drawn, 2, stats::sd))), 1 / 50 + 1 / 198, 0.006)
})

test_that("the arguments are checked", {
  expect_refusal(impute_censored(data), "a fit from limen", "input")
  expect_refusal(impute_censored(fit, m = 1.5), "`m`", "input")
  expect_refusal(impute_censored(fit, m = 2e9), "memory", "size")
})

test_that("a measured response stays when its row lacks a covariate", {
  ozone <- transform(airquality, Ozone = censored(Ozone, left = 15))
  fit <- censored_arma(log(Ozone) ~ Solar.R, ozone, missing_covariates = "missing")
  set.seed(1)
  expect_warning(completed <- impute_censored(fit, 1), "rows 5, 11 and 27")
  expect_equal(completed$.value[[6]], log(28))
  expect_false(completed$.imputed[[6]])
  expect_message(impute_censored(censored_lmm(Ozone ~ Temp, ozone), 2), "impute its log")
})

test_that("a Tobit fit with frequency weights is imputed", {
  withr::local_seed(1)
  air <- transform(censored_air(), count = rep(1:2, 58))
  completed <- impute_censored(censored_lmm(log(ozone) ~ Temp, air, weights = count), 2)
  expect_true(all(completed$.value[completed$.imputed] < log(30)))
})

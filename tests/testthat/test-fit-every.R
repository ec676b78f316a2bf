fits <- fit_every_kind()
data <- every_kind_data()

test_that("every fit answers every verb consistently", {
  withr::local_pdf(NULL)
  for (fit in fits) {
    terms <- names(coef(fit))
    overview <- glance(fit)
    expect_equal(dimnames(vcov(fit)), list(terms, terms))
    expect_equal(tidy(fit, conf.level = 0.8)$conf.low, unname(confint(fit, level = 0.8)[, 1]))
    expect_equal(overview$BIC, -2 * overview$logLik + log(83) * sum(!tidy(fit)$fixed))
    expect_equal(overview$n_censored, sum(censoring(data$y) != "none", na.rm = TRUE))
    expect_true(overview$converged)
    augmented <- augment(fit)
    expect_equal(augmented$y, data$y)
    expect_equal(augmented$.fitted, fitted(fit))
    expect_equal(augmented$.resid, residuals(fit))
    expect_equal(nrow(predict(fit, data[0, ])), 0)
    expect_identical(simulate(fit, 2, seed = 1), simulate(fit, 2, seed = 1))
    expect_equal(nobs(suppressWarnings(update(fit, data = data[-1, ]))), 82)
    expect_output(print(summary(fit)), "Log-likelihood")
    expect_s3_class(plot(fit), "ggplot")
  }
})

test_that("maximum likelihood and prediction leave the generator alone", {
  withr::local_seed(1)
  before <- .Random.seed
  for (kind in setdiff(names(fits), c("gp_bayes", "arma_imputation"))) {
    expect_identical(coef(eval(every_kind_calls[[kind]])), coef(fits[[kind]]))
  }
  for (fit in fits) {
    expect_identical(augment(fit), augment(fit))
  }
  expect_identical(.Random.seed, before)
})

test_that("no result depends on the number of threads", {
  results <- function(threads) {
    withr::local_options(limen.threads = threads)
    withr::local_seed(1)
    of_fit <- function(fit) {
      list(glance(fit), vcov(fit), predict(fit), impute_censored(fit, 2)$.value)
    }
    lapply(fit_every_kind(), of_fit)
  }
  expect_identical(results(1), results(3))
})

# The call of a curve with subjects states another model than it did before format 4.
is_remodelled <- function(fit) {
  fit$format_version < 4 && inherits(fit, "limen_gp") && !is.null(fit$arguments$subject)
}

# A saved fit has about the intervals of a new one, and answers the verbs that came after it.
expect_saved_tests <- function(fit) {
  if (!inherits(fit, "limen_gp_bayes") && !is_remodelled(fit)) {
    bounds <- confint(refit(fit), 1)
    expect_within(confint(fit, 1), bounds, 0.1 * diff(c(bounds)))
  }
  found <- profile_contrasts(fit, setNames(1, names(coef(fit))[[1]]))
  expect_true(found$conf.low < coef(fit)[[1]] && coef(fit)[[1]] < found$conf.high)
  expect_s3_class(drop1(fit), "anova")
}

test_that("fits saved in every released format open whole", {
  files <- list.files(test_path("fixtures"), "^format-", full.names = TRUE)
  expect_length(files, fits[[1]]$format_version)
  withr::local_seed(1)
  for (saved in lapply(files, readRDS)) {
    expect_equal(format(saved$values), c("<0", "1", "[2, 3]", ">4", NA))
    for (kind in names(saved$fits)) {
      fit <- saved$fits[[kind]]
      then <- saved$predictions[[kind]]
      expect_identical(coef(fit), saved$coefficients[[kind]])
      expect_within(augment(fit)$.fitted, then$.fitted, 0.05 * then$.sd)
      expect_false(anyNA(impute_censored(fit, 2)$.value))
      expect_output(print(summary(fit)), "Log-likelihood")
      expect_saved_tests(fit)
      if (!is_remodelled(fit)) {
        again <- update(fit)
        errors <- na.omit(sqrt(diag(vcov(fit))))
        expect_within(coef(again)[names(errors)], coef(fit)[names(errors)], 0.3 * errors + 1e-12)
      }
    }
  }
  newer <- fits[[1]]
  newer$format_version <- newer$format_version + 1L
  expect_error(predict(newer), "newer limen", class = "limen_error")
})

test_that("curves of the earlier default models keep their bands", {
  for (saved in readRDS(test_path("fixtures", "curves-3.rds"))) {
    fit <- saved$fit
    expect_identical(coef(fit), saved$coefficients)
    for (type in c("mean", "subject")) {
      then <- saved[[type]]
      now <- quietly(predict(fit, saved$rows, type))
      expect_within(now$.fitted, then$.fitted, 0.05 * then$.sd)
      expect_within(now$.sd / then$.sd, 1, 0.03)
    }
    if (!is.null(saved$intervals)) {
      expect_equal(quietly(confint(fit, "sigma")), saved$intervals, tolerance = 0.01)
    }
  }
})

test_that("a saved fit is small, and predicts identically in another process", {
  skip_if_not_installed("callr")
  fit_beside_ballast <- function() {
    ballast <- runif(1e6)
    power <- 2
    bend <- function(t) t^power
    lapply(c(censored_gp, censored_arma, censored_ssm), function(fitter) {
      suppressWarnings(fitter(y ~ bend(t) + splines::ns(t, 2), data, "t", "id"))
    })
  }
  saved <- c(fits, withr::with_seed(1, fit_beside_ballast()))
  expect_lt(max(lengths(lapply(saved, serialize, NULL))), 1e6)
  predict_all <- function(fits, data) {
    loadNamespace("limen")
    lapply(fits, function(fit) stats::predict(fit, data[1:20, ])$.fitted)
  }
  expect_identical(callr::r(predict_all, list(saved, data)), predict_all(saved, data))
})

test_that("percent signs and braces stay text", {
  odd <- stats::setNames(data, c("{t} %s", "%n {id}", "{arm}%", "%d{y}"))
  odd[[2]] <- paste0("{stop()} %s ", odd[[2]])
  for (fitter in c(censored_gp, censored_arma, censored_ssm)) {
    fit <- suppressWarnings(fitter(`%d{y}` ~ `{arm}%`, odd, "{t} %s", "%n {id}"))
    expect_output(print(fit), "{t} %s", fixed = TRUE)
    refused <- function(code, text) expect_error(code, text, fixed = TRUE, class = "limen_error")
    refused(update(fit, fixed = c("%s {x}" = 1)), "%s {x}")
    refused(update(fit, data = replace(odd, 1, NA)), "{t} %s")
    refused(predict(fit, odd[1:2]), "{arm}%")
    refused(autoplot(fit, subjects = "{quit()} %n"), "{quit()} %n")
  }
})

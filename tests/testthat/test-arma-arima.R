# With nothing censored, the results must be those of stats::arima().

precise_arima <- function(y, order) {
  arima(y, c(order[[1]], 0, order[[2]]), method = "ML", optim.control = list(reltol = 1e-14))
}

test_that("estimates, likelihood, residuals and forecasts match", {
  cases <- list(
    list(lh, c(0, 0)),
    list(lh, c(1, 0)),
    list(lh, c(3, 0)),
    list(lh, c(1, 1)),
    list(lh, c(0, 2)),
    list(LakeHuron, c(2, 0)),
    list(LakeHuron, c(1, 1)),
    list(presidents, c(1, 0)),
    list(presidents, c(3, 0)),
    list(presidents, c(2, 1))
  )
  for (case in cases) {
    theirs <- precise_arima(case[[1]], case[[2]])
    ours <- censored_arma(y ~ 1, data.frame(y = c(case[[1]])), order = case[[2]])
    terms <- sub("intercept", "(Intercept)", names(coef(theirs)))
    errors <- sqrt(diag(theirs$var.coef))
    sigma <- sqrt(theirs$sigma2)
    expect_within(coef(ours)[c(terms, "sigma")], c(coef(theirs), sigma), 1e-3 * c(errors, sigma))
    expect_within(sqrt(diag(vcov(ours)))[terms] / errors, 1, 0.01)
    expect_within(c(logLik(ours), AIC(ours)), c(theirs$loglik, theirs$aic), 1e-6)
    expect_within(na.omit(residuals(ours)), na.omit(c(residuals(theirs))) / sigma, 1e-3)
    forecast <- predict(ours, n_ahead = 6, parameters = "known")
    expect_within(forecast$.fitted, predict(theirs, 6)$pred, 1e-3 * sigma)
    expect_within(forecast$.sd, predict(theirs, 6)$se, 1e-3 * sigma)
  }
})

test_that("regressors and fixed coefficients match", {
  lake <- data.frame(year = 1875:1972, level = c(LakeHuron))
  theirs <- arima(
    lake$level,
    c(3, 0, 0),
    xreg = lake$year - 1920,
    fixed = c(NA, 0, NA, NA, NA),
    transform.pars = FALSE,
    method = "ML",
    optim.control = list(reltol = 1e-14)
  )
  ours <- censored_arma(level ~ I(year - 1920), lake, year, order = c(3, 0), fixed = c(ar2 = 0))
  expect_within(coef(ours)[c(3:5, 1:2)], coef(theirs), 1e-3)
  forecast <- predict(ours, n_ahead = 3, parameters = "known")
  expect_within(forecast$.fitted, predict(theirs, 3, newxreg = 53:55)$pred, 1e-3)
  expect_equal(predict(ours, n_ahead = 3)$year, 1973:1975)
})

test_that("fitted values are one-step predictions, and Ljung-Box is Box.test()", {
  fit <- censored_arma(y ~ 1, data.frame(y = c(lh)))
  p <- coef(fit)
  expect_within(fitted(fit), p[[1]] + p[["ar1"]] * c(0, lh[-48] - p[[1]]), 1e-10)
  theirs <- Box.test(residuals(fit), 8, "Ljung-Box", fitdf = 1)
  expect_within(
    unlist(ljung_box(fit, 8)[c("statistic", "p.value")]),
    c(theirs$statistic, theirs$p.value),
    1e-10
  )
})

test_that("skipped periods count as missing, and series share their parameters", {
  quarters <- seq(as.Date("1945-01-01"), by = "3 months", length.out = 120)
  data <- data.frame(when = quarters, y = c(presidents))
  whole <- censored_arma(y ~ 1, data)
  gapped <- censored_arma(y ~ 1, na.omit(data)[114:1, ], when)
  expect_equal(coef(gapped), coef(whole), tolerance = 1e-8)
  expect_equal(predict(gapped, n_ahead = 2)$when, as.Date(c("1975-01-01", "1975-04-01")))

  twice <- censored_arma(y ~ 1, rbind(cbind(data, id = "p"), cbind(data, id = "q")), when, id)
  expect_equal(coef(twice), coef(whole), tolerance = 1e-5)
  expect_equal(vcov(twice), vcov(whole) / 2, tolerance = 1e-3)
  expect_equal(
    predict(twice, n_ahead = 2, parameters = "known")$.fitted,
    rep(predict(whole, n_ahead = 2, parameters = "known")$.fitted, 2),
    tolerance = 1e-5
  )
  expect_error(
    censored_arma(y ~ 1, data[c(1:50, 9), ], when),
    "rows 9 and 51.*censored_gp",
    class = "limen_error"
  )
})

test_that("select_arma() ranks as arima() does", {
  table <- select_arma(y ~ 1, data.frame(y = c(LakeHuron)), max_order = c(2, 1))
  expected <- mapply(function(p, q) precise_arima(LakeHuron, c(p, q))$aic, table$p, table$q)
  expect_within(table$AIC, expected, 1e-4)
  expect_false(is.unsorted(table$AIC))
  expect_equal(AIC(table$fit[[2]]), table$AIC[[2]])
})

test_that("intervals for ar1 are those of arima(), cut at one", {
  fit <- censored_arma(y ~ 1, data.frame(y = c(LakeHuron)))
  theirs <- confint(arima(LakeHuron, c(1, 0, 0), method = "ML"), "ar1")
  expect_within(confint(fit, "ar1"), theirs, 1e-3)
  expect_equal(confint(fit, "ar1", level = 0.9999)[[2]], 1)
})

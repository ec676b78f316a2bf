# Formulas as users of lme4, mmrm and survival write them, and tables as laboratories save them.

weekly_rows <- function() {
  set.seed(1)
  rows <- expand.grid(week = c(2, 4, 8, 12), id = 1:30)
  rows$arm <- factor(c("A", "B", "C")[rows$id %% 3 + 1])
  rows$visit <- factor(rows$week)
  rows$x <- rnorm(120)
  rows$z <- 0.3 * rows$x + c(replicate(30, arima.sim(list(ar = 0.6), 4)))
  transform(rows, y = censored(rows$z, left = -0.5))
}

test_that("survival's special terms are never covariates", {
  rows <- weekly_rows()
  clustered <- censored_lmm(y ~ x + cluster(id), rows)
  plain <- censored_lmm(y ~ x, rows)
  expect_equal(coef(clustered), coef(plain))
  expect_equal(vcov(clustered), vcov(plain, type = "CR2", cluster = "id"))
  expect_equal(vcov(update(clustered, . ~ .)), vcov(clustered))
  for (term in c("strata(arm)", "x:survival::strata(arm)", "frailty(id)", "pspline(x)")) {
    expect_error(censored_lmm(reformulate(term, "y"), rows), "can't take", class = "limen_error")
  }
  expect_error(censored_gp(y ~ cluster(id), rows, week), "Only `censored_lmm")
})

test_that("a skipped visit counts as a lag, and visits sorted as text are warned of", {
  rows <- weekly_rows()
  skipped <- transform(rows[rows$week != 4, ], place = as.integer(visit))
  range <- coef(censored_lmm(z ~ x + sp_exp(place | id), skipped))[["range"]]
  expect_within(coef(censored_lmm(z ~ x + ar1(visit | id), skipped))["rho"], exp(-1 / range), 1e-4)
  rows$label <- factor(paste("Week", rows$week))
  expect_warning(censored_lmm(z ~ x + ar1(label | id), rows), "out of order")
})

test_that("`||` with a factor has lme4's likelihood", {
  skip_if_not_installed("lme4")
  rows <- transform(weekly_rows(), late = factor(week > 4))
  expect_warning(fit <- censored_lmm(z ~ x + (late || id), rows), "do not determine")
  theirs <- suppressWarnings(suppressMessages(lme4::lmer(z ~ x + (late || id), rows)))
  expect_within(logLik(fit), logLik(theirs), 1e-3)
})

test_that("an empty cell loses its coefficient, and only its own mean", {
  rows <- subset(weekly_rows(), arm != "C" | week != 12)
  expect_message(fit <- censored_lmm(z ~ arm * visit, rows), "armC:visit12")
  plain <- lm(z ~ arm * visit, rows)
  expect_equal(fixef(fit), coef(plain, complete = FALSE), tolerance = 1e-6)
  cells <- data.frame(arm = c("B", "C"), visit = "12")
  expect_equal(is.na(predict(fit, cells)$.fitted), c(FALSE, TRUE))
  expect_equal(drop1(fit)[["F value"]], drop1(plain, test = "F")[["F value"]][-1], tolerance = 1e-5)
  expect_equal(anova(fit, type = "II")$NumDF, c(2, 3, 5))
  expect_message(crossed <- censored_lmm(z ~ arm:visit, rows))
  expect_equal(fitted(crossed), unname(fitted(plain)), tolerance = 1e-6)
  skip_if_not_installed("emmeans")
  contrasts <- \(fit) summary(pairs(emmeans::emmeans(fit, ~ arm | visit)))[3:5]
  expect_equal(as.list(contrasts(fit)), as.list(contrasts(plain)), tolerance = 1e-4)
})

test_that("a change from baseline is told to leave the baseline out", {
  rows <- weekly_rows()
  rows$change <- rows$z - rep(rows$z[rows$week == 2], each = 4)
  expect_warning(censored_lmm(change ~ visit + cs(visit | id), rows), "Leave that visit out")
  expect_warning(censored_lmm(change ~ visit + (1 | id), rows), "Leave that visit out")
})

test_that("restricted likelihoods of different means are never compared", {
  small <- censored_lmm(y ~ 1, weekly_rows())
  large <- update(small, . ~ I(x / 1000))
  full <- lapply(list(small, large), update, reml = FALSE)
  expect_message(table <- AIC(small, large), "maximum likelihood")
  expected <- data.frame(df = 2:3, AIC = sapply(full, AIC), row.names = c("small", "large"))
  expect_equal(table, expected)
  expect_equal(suppressMessages(BIC(small, large))$BIC, sapply(full, BIC))
  expect_equal(logLik(large, REML = FALSE), logLik(full[[2]]))
  expect_no_message(AIC(large, update(large, . ~ . + (1 | id))))
})

test_that("a value within rounding of its limit is at it, and a pile just inside it warns", {
  set.seed(1)
  z <- pmax(2.4 + rnorm(200), log10(50))
  single <- readBin(writeBin(10^(z - 3), raw(), size = 4), "double", 200, size = 4)
  expect_equal(censoring(censored(single, left = 0.05)) == "left", z == log10(50))
  expect_true(all(censoring(censored(10^log10(c(20, 40)), left = c(20, 40))) == "left"))
  expect_equal(as.character(censoring(censored(50.0001, left = 50))), "none")
  expect_warning(censored(round(z, 2), left = log10(50)), "tie just inside")
  expect_warning(censored(-round(z, 2), right = -log10(50)), "tie just inside")
  expect_no_warning(censored(round(rnorm(2000, 9), 1), left = 1))
  expect_warning(censored(c(20, 35, 20, 80), left = c(1, 0, 1, 0)), "is_left")
})

test_that("a dilution series is read on the side of its kind", {
  concentrations <- c("<=0.25", "0.5", "4", ">4")
  steps <- parse_censored(concentrations, dilution = 0.5)
  expect_equal(lower_bound(steps), c(-Inf, 0.25, 2, 4))
  expect_equal(upper_bound(steps), c(0.25, 0.5, 4, Inf))
  expect_warning(parse_censored(concentrations, dilution = 2), "dilution = 0.5")
  titres <- parse_censored(c("<1/10", "1/40"), dilution = 2)
  expect_equal(titres, censored_between(c(NA, 40), c(10, 80)))
})

test_that("labels that differ in spaces or Unicode form are one level, and in case a warning", {
  set.seed(1)
  wells <- data.frame(well = c("Caf\u00e9", "Cafe\u0301 ", "\u00a0B", "B"), y = rnorm(40))
  wells$y <- wells$y + 3 * c(0, 0, 1, 1)
  for (rows in list(wells, transform(wells, well = factor(well)))) {
    fit <- censored_lmm(y ~ well, rows)
    means <- ave(wells$y, rep(c(1, 1, 2, 2), 10))
    expect_within(predict(fit, wells["well"])$.fitted, means, 1e-6)
    expect_equal(nrow(ranef(censored_lmm(y ~ (1 | well), rows))$well), 2)
  }
  expect_warning(censored_lmm(y ~ well, transform(wells, well = c("a", "A"))), "only in case")
})

test_that("a laboratory's table gives the same fit however it was saved", {
  skip_if_not_installed("readr")
  set.seed(1)
  dates <- as.Date("2021-01-05") + 7 * 0:39
  states <- c(replicate(2, arima.sim(list(ar = 0.7), 40, sd = 0.4)))
  values <- round(exp(states + rnorm(80, 0, 0.3)), 3)
  results <- ifelse(values < 0.6, "<0.6", values)
  save <- function(spelling, pad = "", mark = ".", blank = 0) {
    separator <- if (mark == ",") ";" else "\t"
    written <- withr::with_locale(c(LC_TIME = "C"), format(dates, spelling))
    well <- paste0(rep(c("MW-1", "MW-2"), each = 40), c("", pad))
    lines <- paste(written, well, chartr(".", mark, results), sep = separator)
    header <- paste("date", "well", "result", sep = separator)
    lines <- c(header, lines, rep(strrep(separator, 2), blank))
    table <- readr::read_delim(I(lines), separator, col_types = "ccc", skip_empty_rows = FALSE)
    transform(table, y = log(parse_censored(result, decimal_mark = mark)))
  }
  fit_all <- function(rows) {
    fits <- suppressMessages(list(
      censored_lmm(y ~ well, rows),
      censored_gp(y ~ 1, rows, date, group = well, kernel = kernel_matern(1 / 2)),
      censored_arma(y ~ 1, rows, date, well),
      censored_ssm(y ~ 1, rows, date, well, fixed = c(sigma = 0.3))
    ))
    vapply(fits, logLik, 1)
  }
  expected <- fit_all(save("%Y-%m-%d"))
  expect_equal(fit_all(save("%d.%m.%Y", mark = ",", blank = 2)), expected)
  expect_equal(fit_all(save("%m/%d/%Y", pad = " ", blank = 1)), expected)
  spellings <- c("%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y", "%d%b%Y", "%Y/%m/%d", "%B %d, %Y")
  for (spelling in spellings) {
    expect_equal(read_time(save(spelling), "date")$value, as.double(rep(dates, 2)))
  }
})

test_that("times that could be misread say how to convert them", {
  read <- \(x) read_time(data.frame(date = x), "date")
  expect_error(read(c("03/04/2021", "05/04/2021")), "ambiguous.*mdy\\(date\\)")
  expect_error(read(c("44201", "44210")), "1899-12-30")
  expect_error(read(c("13/04/2021", "04/13/2021")), "one order")
  expect_warning(read(c(5012021, 14012021)), "DDMMYYYY")
  fitted <- read(c("13/04/2021 1:30 PM", "14/04/2021 12:05 AM"))
  expect_equal(diff(fitted$value), 10 + 35 / 60)
  expect_equal(time_to_number("03/04/2021 13:30", fitted), fitted$value[[1]] - 240)
  rows <- data.frame(t = c(1:30, NA), y = c(sin(1:30), NA))
  expect_message(censored_arma(y ~ 1, rows, t), "row 31")
})

test_that("readings at the same clock hours are regular across summer time", {
  set.seed(1)
  text <- paste(rep(as.Date("2021-03-01") + 0:29, each = 4), sprintf("%02d:00", 6 * 0:3))
  rows <- data.frame(clock = as.POSIXct(text, tz = "America/New_York"), y = rnorm(120))
  for (step in list(NULL, "6 hours")) {
    fit <- censored_arma(y ~ 1, rows, clock, step = step)
    expect_equal(coef(fit), coef(censored_arma(y ~ 1, rows)))
    ahead <- predict(fit, n_ahead = 2)$clock
    expect_equal(format(ahead, "%d %H:%M"), c("31 00:00", "31 06:00"))
  }
})

test_that("a Surv column changes nothing, whether it is used or not", {
  set.seed(1)
  rows <- data.frame(t = c(1:40, 40), id = c(rep(1:2, 20), 1), y = sin(c(1:40, 40) / 5) + rnorm(41))
  rows$y <- censored(rows$y, left = -0.5)
  with_surv <- rows
  with_surv$s <- survival::Surv(upper_bound(rows$y), censoring(rows$y) == "none", type = "left")
  fitters <- list(
    \(formula, data) censored_gp(formula, data, t),
    \(formula, data) censored_arma(formula, data[1:40, ], t),
    \(formula, data) censored_ssm(formula, data[1:40, ], t, fixed = c(sigma = 0.8))
  )
  for (fitter in fitters) {
    expected <- augment(fitter(y ~ 1, rows))$.fitted
    for (formula in c(y ~ 1, s ~ 1)) {
      fit <- fitter(formula, with_surv)
      expect_equal(augment(fit)$.fitted, expected)
      expect_false(anyNA(impute_censored(fit, 2)$.value))
    }
  }
})

test_that("a group of one subject is named", {
  is_first <- viral_load$subject == viral_load$subject[[1]]
  typo <- transform(viral_load, arm = replace(as.character(arm), is_first, "intensiv"))
  expect_warning(smooth_gp(log10(rna) ~ 1, typo, day, subject, arm), '"intensiv" for only one')
})

# A fit means at new rows, and in another session, what it meant at its own rows.

covariate_data <- function(n) {
  tibble::tibble(
    x = runif(n),
    z = rnorm(n),
    k = rep_len(1:4, n),
    g = sample(rep_len(c("b", "A", "\u00c5r"), n)),
    f = factor(sample(rep_len(c("u", "v", "w"), n)), c("w", "v", "u")),
    date = as.Date("2020-01-01") + 9 * seq_len(n),
    at = as.POSIXct("2020-01-01", "America/New_York") + 3600 * 30 * (seq_len(n) - 1)
  )
}
square <- function(x) x^2
kept_terms <- expression(
  g,
  f,
  as.numeric(date - min(date)),
  I(at - min(at)),
  as.numeric(difftime(at, max(at))),
  I((x - mean(x)) / sd(x)),
  base::scale(x),
  I(scale(x)^2),
  scale(x)[, 1],
  poly(scale(x), 2),
  poly(x, z, degree = 2),
  splines::ns(x, 3),
  splines::bs(x - min(x), df = 4),
  cut(x, 3),
  cut(x, quantile(x), include.lowest = TRUE),
  factor(k, labels = letters[1:4]),
  ordered(k),
  as.numeric(factor(g)),
  as.numeric(f),
  relevel(factor(g), "b"),
  interaction(f, k > 2),
  I(x - ave(x, g)),
  format(at, "%H"),
  weekdays(date),
  as.POSIXlt(at)$hour,
  square(x - median(x)),
  ecdf(x)(x),
  sapply(1:2, function(j) sin(3 * j * x)),
  C(f, sum),
  offset(x - mean(x)),
  ifelse(x > mean(x), "high", "low"),
  tapply(x, k, mean)[k],
  I(z - z[1])
)
design_of <- function(term, data) {
  limen:::read_design(eval(call("~", term), parent.frame()), data, TRUE, full_rank = FALSE)
}

test_that("each term is as in lm() at the fitted rows, and the same for any of them alone", {
  set.seed(1)
  data <- covariate_data(40)
  as_lm_sees <- transform(data, g = factor(g, c("A", "\u00c5r", "b")))
  for (term in kept_terms) {
    fitted <- design_of(term, data)
    expect_within(fitted$design, model.matrix(eval(call("~", term)), as_lm_sees), 1e-10)
    for (rows in list(7, 30:33, 40:1)) {
      again <- limen:::new_design(fitted$recipe, droplevels(data[rows, ]))
      expect_within(again$design, fitted$design[rows, ], 1e-10)
      expect_within(again$offset, fitted$offset[rows], 1e-10)
    }
  }
})

test_that("summaries keep their fitted values beyond the fitted rows", {
  set.seed(1)
  data <- covariate_data(40)
  new <- data.frame(x = c(5, 6), date = c("2030-01-01", "2030-01-02"), at = max(data$at) + 86400)
  second_column <- function(term) limen:::new_design(design_of(term, data)$recipe, new)$design[, 2]
  expect_equal(second_column(quote(I(x - mean(x)))), new$x - mean(data$x))
  days <- as.double(as.Date(new$date) - data$date[[1]])
  expect_equal(second_column(quote(as.numeric(date - min(date)))), days)
  # At the fitted rows R chose seconds for this difference, and here it would choose days.
  expect_equal(second_column(quote(as.numeric(at - min(at)))), rep(3600 * (39 * 30 + 24), 2))
})

test_that("a term that cannot be kept is refused, even if it differs in one row only", {
  set.seed(1)
  data <- covariate_data(300)
  centre <- function(x) x - mean(x)
  cap <- function(x) pmin(x, sort(x, decreasing = TRUE)[min(2, length(x))])
  log <- function(x) x - min(x)
  terms <- expression(
    centre(x),
    cap(x),
    log(x),
    rank(x),
    cumsum(x),
    c(0, diff(x)),
    seq_along(x),
    data$x,
    I(x * 1:2)
  )
  for (term in terms) {
    recipe <- design_of(term, data)$recipe
    expect_refusal(limen:::new_design(recipe, data), paste0("`", deparse1(term), "` uses"), "input")
  }
})

test_that("new rows cannot replace a constant, or bring a level, unnoticed", {
  set.seed(1)
  data <- covariate_data(40)
  power <- 2
  recipe <- design_of(quote(I(x^power)), data)$recipe
  expect_equal(limen:::new_design(recipe, data.frame(x = 3, power = 9))$design[[2]], 9)
  for (term in expression(f, as.numeric(f), factor(f), I(x - ave(x, f)))) {
    new <- data.frame(x = 1, f = factor(c("u", "new")))
    expect_refusal(limen:::new_design(design_of(term, data)$recipe, new), "lack, in row 2")
  }
})

test_that("predictions at some rows are those rows of the whole, for every kind of fit", {
  set.seed(2)
  withr::local_timezone("Europe/Copenhagen")
  days <- function(n) as.Date("2021-02-20") + seq_len(n)
  time_classes <- list(
    function(n) seq_len(n) / 4,
    days,
    function(n) format(days(n)),
    function(n) format(seq(as.Date("2001-01-01"), by = "month", length.out = n), "%Y-%m"),
    function(n) as.POSIXct(paste(days(n), "00:30")),
    function(n) as.POSIXct("2021-03-13", "America/Los_Angeles") + 3600 * seq_len(n),
    function(n) paste0(days(n), "T23+05:30"),
    function(n) as.difftime(seq_len(n), units = "mins")
  )
  held <- c(sigma = 0.5, transition = 0.5)
  mixed <- function(formula, data) censored_lmm(update(formula, ~ . + (1 | k)), data)
  fitters <- list(
    function(formula, data) censored_gp(formula, data, t, kernel = kernel_matern(1 / 2)),
    function(formula, data) censored_arma(formula, data, t),
    function(formula, data) censored_ssm(formula, data, t, fixed = held),
    mixed
  )
  trends <- expression(as.numeric(t - min(t)), scale(as.numeric(t)), I(t > median(t)))
  free_terms <- Filter(function(term) !any(c("date", "at") %in% all.vars(term)), kept_terms)
  for (fitter in fitters) {
    # A mixed model has no time argument, so text in its formula is a factor.
    is_usable <- function(times) !(identical(fitter, mixed) && is.character(times(1)))
    for (times in Filter(is_usable, time_classes)) {
      n <- sample(c(60, 99, 101, 130), 1)
      data <- covariate_data(n)
      data$t <- times(n)
      data$y <- censored(c(arima.sim(list(ar = 0.5), n)) + data$x, left = -1)
      data <- data[sample(n), ]
      formula <- eval(bquote(y ~ .(sample(trends, 1)[[1]]) + .(sample(free_terms, 1)[[1]])))
      fit <- suppressWarnings(fitter(formula, data))
      whole <- predict(fit, data)
      for (rows in list(sample(n, 1), sample(n, 20))) {
        zone <- sample(c("UTC", "Pacific/Auckland", "America/St_Johns"), 1)
        part <- withr::with_timezone(zone, predict(fit, data[rows, ]))
        expect_within(part$.fitted, whole$.fitted[rows], 1e-8)
        expect_within(part$.sd, whole$.sd[rows], 1e-8)
      }
    }
  }
})

test_that("labels, 64-bit integers and text dates reach the formula", {
  skip_if_not_installed("haven")
  skip_if_not_installed("bit64")
  set.seed(1)
  plain <- data.frame(y = rnorm(40), arm = rep(1:2, 20), big = (1:40)^2 * -1e10, t = 1:40)
  data <- plain
  data$arm <- haven::labelled(plain$arm, c(Placebo = 1, Active = 2))
  data$big <- bit64::as.integer64(plain$big)
  white_noise <- function(formula, ...) censored_arma(formula, data, ..., order = c(0, 0))
  fit <- white_noise(y ~ relevel(haven::as_factor(arm), "Active") + I(big / 1e12))
  expected <- lm(y ~ I(arm == 1) + I(big / 1e12), plain)
  expect_within(coef(fit)[1:3], coef(expected), 1e-6)
  expect_match(names(coef(fit))[[2]], "Placebo$")
  for (arm in list(data$arm[2], 2, "Active")) {
    new <- tibble::tibble(arm = arm, big = plain$big[[2]])
    expect_within(predict(fit, new)$.fitted, fitted(expected)[[2]], 1e-6)
  }

  data$id <- bit64::as.integer64(rep(c("9007199254740992", "9007199254740993"), 20))
  expect_length(white_noise(y ~ 1, subject = id)$frame$subject$levels, 2)
  data$day <- format(as.Date("1970-01-01") + data$t)
  expect_within(coef(white_noise(y ~ day, day))[1:2], coef(lm(y ~ t, plain)), 1e-6)
})

test_that("names work in any encoding, and sort alike in every locale", {
  set.seed(1)
  names <- c("\u00c5rhus", "odense", "Zealand")
  unmarked <- function(x) vapply(x, function(one) rawToChar(charToRaw(one)), "", USE.NAMES = FALSE)
  latin <- iconv(names, "UTF-8", "latin1")
  spellings <- list(names, unmarked(names), latin, factor(latin, latin)[1:3])
  y <- rnorm(60)
  with_sites <- function(sites) data.frame(site = rep(sites, each = 20), t = 1:20, y = y)
  expected <- censored_arma(y ~ site, with_sites(names), t, site)
  expect_equal(names(coef(expected))[2:3], c("siteodense", "siteZealand"))
  for (sites in spellings) {
    data <- with_sites(sites)
    expect_within(coef(censored_arma(y ~ site, data, t, site)), coef(expected), 1e-5)
    expect_identical(predict(expected, data)$.fitted, predict(expected, with_sites(names))$.fitted)
  }
  expect_refusal(censored_arma(y ~ site, with_sites(unmarked(latin)), t, site), "not valid UTF-8")
  saved <- replace(expected, c("data", "format_version"), list(with_sites(unmarked(latin)), 3L))
  expect_identical(predict(saved)$.fitted, predict(expected)$.fitted)
  sorted <- c("<65", ">=65", "65-80", "a", "A", "\u00e5b", "ac", "B", "\u6771\u4eac")
  expect_identical(levels(limen:::collated_factor(rev(sorted))), sorted)
})

test_that("a fit gives identical results in a session with another zone and locale", {
  skip_if_not_installed("callr")
  set.seed(1)
  withr::local_timezone("America/New_York")
  data <- data.frame(at = as.POSIXct(paste(as.Date("2024-02-10") + 0:49, "20:00")), y = rnorm(50))
  data$site <- rep(c("\u00c5rhus", "b", "C", "b", "C"), 10)
  formula <- y ~ site + weekdays(at) + I(at > "2024-03-01 21:00")
  fits <- lapply(c(censored_gp, censored_arma, censored_ssm), function(fitter) {
    suppressWarnings(fitter(formula, data, "at"))
  })
  results <- function(fits, data) {
    loadNamespace("limen")
    later <- data.frame(at = c("2024-03-31 20:00", "2024-04-01 20:00"), site = data$site[1:2])
    lapply(fits, function(fit) lapply(list(data[20:40, ], later), stats::predict, object = fit))
  }
  here <- results(fits, data)
  # A locale that is not installed leaves the session in C.
  for (locale in c("C", "de_DE.UTF-8")) {
    elsewhere <- c(callr::rcmd_safe_env(), TZ = "Asia/Tokyo", LC_ALL = locale)
    expect_identical(callr::r(results, list(fits, data), env = elsewhere), here)
  }
})

# Saved in format 1 by a session in New York: 40 evenings at 20:00, across a change of the clocks.
test_that("fits saved without a zone or their summaries give the right rows", {
  saved <- readRDS(test_path("fixtures", "new-york-1.rds"))
  for (zone in c("America/New_York", "UTC", "Asia/Tokyo")) {
    withr::local_timezone(zone)
    for (kind in names(saved$fits)) {
      fit <- saved$fits[[kind]]
      expect_within(
        predict(fit, fit$data[c(30, 9), ])$.fitted,
        saved$fitted[[kind]][c(30, 9)],
        0.002
      )
    }
    ahead <- predict(saved$fits$arma, n_ahead = 3, parameters = "known")
    expect_equal(as.double(ahead$at), as.double(saved$ahead$at))
    expect_equal(ahead$.fitted, saved$ahead$.fitted, tolerance = 1e-6)

    trend <- saved$fits$trend
    far <- data.frame(at = max(trend$data$at) + 86400 * 100, arm = "B")
    seconds <- as.double(far$at) - as.double(min(trend$data$at))
    mean <- sum(coef(trend)[1:3] * c(1, names(coef(trend))[[2]] == "armB", seconds))
    expect_within(predict(trend, far, parameters = "known")$.fitted, mean, 1e-6)
  }
})

test_that("a row that lacks a covariate can count as one that lacks its response", {
  data <- data.frame(y = c(1, 2, NA, 4, 5), x = c(1, NA, NA, 3, 7), g = c(1, 1, 1, 2, NA))
  frame_of <- function(formula, choice) {
    limen:::model_frame(formula, data, missing_covariates = choice)
  }
  frame <- frame_of(y ~ x, "missing")
  expect_equal(frame$present, c(TRUE, FALSE, FALSE, TRUE, TRUE))
  expect_equal(c(frame$lower[[2]], frame$upper[[2]], frame$n_missing_covariates), c(-Inf, Inf, 1))
  expect_equal(frame_of(y ~ x + (1 | g), "missing")$n_missing_covariates, 2)
  expect_refusal(frame_of(y ~ x, "error"), 'missing_covariates = "missing"')
  expect_refusal(suppressWarnings(frame_of(y ~ log(x - 2), "missing")), "row 1")
})

test_that("random terms are split from the mean", {
  parts <- limen:::split_formula(y ~ (1 | a) + x + us(v | a / b) + I(p | q) + (x || c) - 1)
  expect_equal(deparse1(parts$fixed), "y ~ x + I(p | q) - 1")
  expect_equal(vapply(parts$random, deparse1, ""), c("1 | a", "us(v | a/b)", "x || c"))
  expect_equal(deparse1(limen:::split_formula(y ~ (1 | a))$fixed), "y ~ 1")
})

test_that("grouped kernel imputation draws the same under any collation", {
  skip_if_not_installed("dplyr")
  set.seed(1)
  data <- tibble::tibble(g = rep(c("a", "B", "c"), 20), t = 1:60, y = replace(rnorm(60), 4:12, NA))
  impute <- function(data) {
    withr::with_seed(1, impute_kernel(dplyr::group_by(data, g), y ~ t, m = 2))
  }
  in_order <- impute(transform(data, g = factor(g, c("a", "B", "c"))))$.value
  expect_identical(withr::with_collate("C", impute(data))$.value, in_order)
})

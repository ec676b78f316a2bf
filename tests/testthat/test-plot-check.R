# Thirty subjects at eight visits. Their spread is constant, or grows with `fan`.
visits <- function(fan = 0) {
  data <- expand.grid(t = 0:7, id = 1:30)
  data$arm <- c("a", "b")[1 + data$id %% 2]
  own <- rnorm(30)[data$id] * if (fan == 0) 0.5 else fan * data$t
  data$rna <- censored(10^(3 - data$t / 5 + own + rnorm(240, sd = 0.15)), left = 50)
  data
}

fit_visits <- function(data, ...) {
  held <- c(magnitude = 1, lengthscale = 5, subject_lengthscale = 50)
  censored_gp(log10(rna) ~ 1, data, "t", "id", kernel = kernel_se(), fixed = held, ...)
}

sound_data <- withr::with_seed(1, visits())
sound <- fit_visits(sound_data, group = arm)

test_that("the check shows the data's own shares and percentiles", {
  table <- autoplot(sound, type = "check")$data
  of <- function(statistic) table[table$.statistic == statistic & table$.panel == "arm b", ]
  arm <- sound_data[sound_data$arm == "b", ]
  by_visit <- function(values, f) as.vector(tapply(values, arm$t, f))
  expect_equal(of("median")$.time, 0:7)
  expect_equal(of("median")$.value, by_visit(log10(substitute_limit(arm$rna)), median))
  shares <- by_visit(censoring(arm$rna) == "left", mean)
  expect_equal(of("share below limit")$.value, shares)
  expect_equal(of("median")$.status == "below limit", shares > 0.5)
  expect_equal(min(of("10th percentile")$.lower), log10(50))

  # New subjects about the fitted curve make each visit's count binomial.
  sd <- sqrt(sum(coef(sound)[c("subject_magnitude", "sigma")]^2))
  chance <- pnorm(log10(50), predict(sound, data.frame(t = 0:7, arm = "b"))$.fitted, sd)
  expect_within(15 * of("share below limit")$.upper, qbinom(0.975, 15, chance), 1.01)
  expect_within(15 * of("share below limit")$.lower, qbinom(0.025, 15, chance), 1.01)
})

test_that("the check passes a sound fit and exposes a wrong one", {
  outside <- function(fit) mean(autoplot(fit, type = "check")$data$.verdict == "outside")
  expect_lt(outside(sound), 0.08)
  expect_gt(outside(fit_visits(withr::with_seed(2, visits(fan = 0.15)))), 0.2)
})

test_that("the check is the same on every call, and leaves the generator alone", {
  withr::local_seed(3, .rng_kind = "L'Ecuyer-CMRG")
  before <- .Random.seed
  first <- autoplot(sound, type = "check")$data
  expect_identical(.Random.seed, before)
  rm(".Random.seed", envir = globalenv())
  expect_identical(autoplot(sound, type = "check")$data, first)
  expect_false(exists(".Random.seed", globalenv()))
  expect_equal(RNGkind()[[1]], "L'Ecuyer-CMRG")
  set.seed(4, kind = "Mersenne-Twister")
  expect_identical(autoplot(sound, type = "check")$data, first)
})

test_that("detected rows take the limits that applied to them", {
  limits <- function(values, limit, subject = rep(1, length(values))) {
    y <- censored(values, left = limit)
    infer_left_limits(lower_bound(y), upper_bound(y), seq_along(y), subject)
  }
  changed <- c(5, 5, 5, 2, 2, 2, 2)
  expect_equal(limits(c(9, 6, 1, 3, 8, 1, 9), changed), changed)
  by_subject <- c(5, 2, 2, 5)
  expect_equal(limits(c(1, 9, 1, 9), by_subject, by_subject), by_subject)
  expect_equal(limits(c(3, 9), 0), c(-Inf, -Inf))

  # High limits censor more rows, but must not be lent more often for that.
  set.seed(5)
  values <- rnorm(4000)
  expect_within(mean(limits(values, sample(c(-1.5, 0), 4000, TRUE)) == 0), 0.5, 0.03)
  expect_within(median(limits(values, rnorm(4000, -0.5, 0.5))), -0.5, 0.06)

  titres <- list(left = 1, right = Inf, classes = reporting_classes(c(-Inf, 1, 2), c(1, 2, 4)))
  expect_equal(measure(cbind(c(0, 1.1, 3.9, 7)), titres)$values, cbind(c(1, 1.5, 3, 7)))
})

test_that("bins keep visits whole, and cut an even series evenly", {
  visit <- rep(c(0, 7, 14, 28, 84, 168), each = 20)
  expect_equal(bin_times(visit + seq(-1, 1, length.out = 20)), rep(1:6, each = 20))
  expect_equal(tabulate(bin_times(1:1600)), rep(100, 16))
  expect_equal(bin_times(c(3, 1)), c(1, 1))
})

test_that("plots move to the user's units, limits and all", {
  plot <- autoplot(sound, transform = \(x) 10^x, from = 2)
  layers <- ggplot2::ggplot_build(plot)$data
  expect_equal(unique(layers[[1]]$yintercept), 50)
  expect_equal(plot$labels$y, "rna")
  expect_equal(layers[[3]]$y, substitute_limit(sound_data$rna[sound_data$t >= 2]))
  line <- layers[[5]][layers[[5]]$PANEL == 1, ]
  expected <- predict(sound, data.frame(t = line$x, arm = "a"), transform = \(x) 10^x)
  expect_equal(line$y, expected$.fitted)

  inverse <- ggplot2::ggplot_build(autoplot(sound, transform = \(x) 10^-x))$data
  expect_equal(sum(inverse[[3]]$shape == 2), sum(censoring(sound_data$rna) == "left"))
  expect_true(all(inverse[[4]]$ymin < inverse[[4]]$ymax))

  plain <- autoplot(sound, type = "check")$data
  negated <- autoplot(sound, type = "check", transform = \(x) -x)$data
  top <- plain[plain$.statistic == "90th percentile", ]
  expect_equal(negated$.lower[negated$.statistic == "10th percentile"], -top$.upper)
  expect_true("share above limit" %in% negated$.statistic)
  expect_error(autoplot(sound, transform = \(x) (x - 3)^2), "monotone", class = "limen_error")
  expect_error(autoplot(sound, type = "check", from = 9), "No response", class = "limen_error")
})

test_that("a plot's shorter Markov chains give the bands of predict()", {
  set.seed(6)
  swabs <- expand.grid(t = 1:20, id = 1:80)
  swabs$y <- censored(8 * exp(-(swabs$t - 8)^2 / 4) + rnorm(80)[swabs$id] + rnorm(1600), left = 8.5)
  held <- c(magnitude = 4, lengthscale = 2, subject_magnitude = 1, subject_lengthscale = 50)
  fit <- censored_gp(y ~ 0, swabs, t, id, kernel = kernel_se(), fixed = c(held, sigma = 1))
  band <- ggplot2::layer_data(autoplot(fit), 4)
  predicted <- predict(fit, data.frame(t = band$x))
  expect_equal(attr(predicted, "sampler")$method, "Markov chain")
  expect_within(band$ymax, predicted$.upper, 0.4 * predicted$.sd)
})

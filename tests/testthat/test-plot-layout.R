# The rows behind a plot's first layer of this `geom`.
layer_rows <- function(plot, geom) Find(\(layer) inherits(layer$geom, geom), plot$layers)$data

# The last time of each piece in which the band is drawn.
band_ends <- function(plot) {
  drawn <- ggplot2::layer_data(plot, Position(\(x) inherits(x$geom, "GeomRibbon"), plot$layers))
  as.vector(tapply(drawn$x, drawn$group, max))
}

lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), left = 577.5), x = sin(1:98))
gapped <- lake[!lake$year %in% 1900:1930, ]

test_that("a band across skipped periods is their prediction", {
  fits <- list(
    censored_arma(level ~ year, gapped, year),
    censored_ssm(level ~ 1, gapped, year, fixed = c(sigma = 0.2))
  )
  for (fit in fits) {
    plot <- ggplot2::autoplot(fit)
    band <- layer_rows(plot, "GeomRibbon")
    expected <- predict(fit, data.frame(year = 1915), type = "subject")
    expect_within(band$.upper[band$.time == 1915], expected$.upper, 0.01)
    expect_match(plot$labels$caption, "577.5", fixed = TRUE)
  }
})

test_that("a band breaks at a gap that cannot be predicted", {
  fit <- censored_ssm(level ~ x, gapped, year, fixed = c(sigma = 0.2))
  for (result in list(censored_arma(level ~ x, gapped, year), fit, censored_smooth(gapped, fit))) {
    expect_equal(band_ends(ggplot2::autoplot(result)), c(1899, 1972))
  }
  spaced <- data.frame(year = seq(1980, 2020, 10), x = 0)
  expect_equal(band_ends(ggplot2::autoplot(fit, newdata = spaced)), c(1899, 2020))
  whole <- censored_arma(level ~ 1, lake, year)
  expect_equal(band_ends(ggplot2::autoplot(whole, newdata = spaced)), 2020)
})

trial <- transform(lmm_trial(), site = c("x", "y", "z", "w", "v")[1 + id %% 5], lab = cos(1:120))
trial$visit <- paste("Week", 4 * trial$day + 4)

test_that("a mixed model is drawn by arm, over its visits in their order", {
  fit <- censored_lmm(seen ~ site + arm * visit + ar1(visit | id), trial)
  plot <- ggplot2::autoplot(fit)
  expect_equal(levels(layer_rows(plot, "GeomPointrange")$.panel), c("arm a", "arm b"))
  expect_equal(plot$scales$get_scales("x")$labels, paste("Week", c(4, 8, 12, 16)))
  for (formula in c(seen ~ lab + day + (1 | id), seen ~ lab + dose + (1 | id))) {
    over_time <- ggplot2::autoplot(censored_lmm(formula, transform(trial, dose = day)))
    expect_equal(over_time$labels$x, all.vars(formula)[[3]])
  }
  flagged <- transform(trial, t = day, week_end = lab > 0, updated = round(3 * lab))
  fit <- censored_lmm(seen ~ t + week_end + updated + (1 | id), flagged)
  expect_equal(ggplot2::autoplot(fit)$labels$x, "t")
  trial$basis <- cbind(trial$day, trial$lab)
  expect_s3_class(ggplot2::autoplot(censored_lmm(seen ~ basis + (1 | id), trial)), "ggplot")
})

test_that("a subject's plot under a visit covariance shows its own values", {
  trial$seen[3] <- NA
  fit <- censored_lmm(seen ~ visit + ar1(visit | id), trial)
  drawn <- layer_rows(ggplot2::autoplot(fit, subjects = 1), "GeomPointrange")
  expect_within(drawn$.fitted, predict(fit, trial[1:4, ], type = "subject")$.fitted, 1e-8)
})

# Saves a fit of each kind, and censored values, for later releases to open.
# Run it once for each new format version: Rscript tools/save-fixtures.R

library(limen)
source("tests/testthat/helper-fits.R")
source("tests/testthat/helper-classes.R")

fits <- c(fit_every_kind(), fit_every_mixture())
path <- sprintf("tests/testthat/fixtures/format-%d.rds", fits[[1]]$format_version)
if (file.exists(path)) {
  stop(path, " exists, and a released fixture must never change.")
}
dir.create(dirname(path), showWarnings = FALSE)
saved <- list(
  values = censored_between(c(NA, 1, 2, 4, NA), c(0, 1, 3, NA, NA)),
  fits = fits,
  coefficients = lapply(fits, coef),
  predictions = lapply(fits, function(fit) as.list(predict(fit)[c(".fitted", ".sd")]))
)
saveRDS(saved, path, compress = "xz")

# Lints every R file of the project, against the installed package.

library(limen)
library(testthat)
sourced <- c("tests/*/helper-*.R", "inst/*/shared.R", "inst/*/[lp]*-designs.R", "tools/crates.R")
for (shared in Sys.glob(sourced)) {
  source(shared)
}
folders <- c("R", "tests", "inst", "tools", "data-raw", "vignettes")
files <- list.files(folders, "\\.(R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- unlist(lapply(files, lintr::lint), recursive = FALSE)
for (lint in lints) {
  file <- sub(paste0(getwd(), "/"), "", lint$filename, fixed = TRUE)
  cat(file, ":", lint$line_number, ": ", lint$message, " [", lint$linter, "]\n", sep = "")
}
cat(length(lints), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))

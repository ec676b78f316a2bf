# Runs the testthat suite against the installed package: Rscript tools/test.R [file pattern]

Sys.setenv(NOT_CRAN = "true")
# Lets parallel reap its forks after callr has started processes too.
Sys.setenv(PROCESSX_NOTIFY_OLD_SIGCHLD = "true")
# Without it, loading lubridate warns inside a container.
if (!nzchar(Sys.getenv("TZ"))) {
  Sys.setenv(TZ = "UTC")
}
pattern <- commandArgs(trailingOnly = TRUE)
results <- as.data.frame(testthat::test_dir(
  "tests/testthat",
  filter = if (length(pattern) > 0) pattern[[1]],
  package = "limen",
  load_package = "installed",
  reporter = "check",
  stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
cat(sprintf(
  "testthat: %d passed, %d failed, %d skipped\n",
  sum(!failed & !results$skipped),
  sum(failed),
  sum(results$skipped)
))
quit(status = as.integer(any(failed)))

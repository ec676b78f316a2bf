# Fits in other processes, and interrupts.

data <- every_kind_data()
quick_calls <- every_kind_calls
quick_calls$filter <- quote(
  limen::censored_smooth(
    data,
    limen::state_space(0.8, state_sd = 1, sigma = 1),
    "y",
    subject = "id"
  )
)
results_of <- local(envir = globalenv(), function(call, data, fit_from_call) {
  result <- fit_from_call(call, data)
  if (is.data.frame(result)) result$.fitted else c(stats::coef(result), stats::fitted(result))
})
expected <- withr::with_preserve_seed(
  withr::with_options(list(limen.threads = 2), lapply(quick_calls, results_of, data, fit_from_call))
)

test_that("everything runs in forked workers after threads were used", {
  skip_on_os("windows")
  withr::local_options(limen.threads = 2)
  forked <- parallel::mclapply(quick_calls, results_of, data, fit_from_call, mc.cores = 2)
  expect_identical(forked, expected)
})

test_that("socket workers under a future plan agree, and keep to one thread each", {
  skip_if_not_installed("future.apply")
  before <- future::plan("multisession", workers = 2)
  withr::defer(future::plan(before))
  withr::local_seed(1)
  remote <- future.apply::future_lapply(
    quick_calls,
    results_of,
    data,
    fit_from_call,
    future.seed = NULL
  )
  expect_identical(remote, expected)
  count_threads <- local(envir = globalenv(), function(index) asNamespace("limen")$thread_count())
  expect_equal(future.apply::future_sapply(1:2, count_threads), c(1, 1))
})

test_that("long calls can be interrupted, and the next call works", {
  skip_on_cran()
  skip_if_not_installed("callr")
  session <- callr::r_session$new()
  withr::defer(session$kill())
  session$run(function() is.environment(loadNamespace("limen")))
  # Left alone, each would take many minutes.
  endless <- list(
    quote(limen::censored_gp(y ~ 1, data, "t", "id", inference = "bayes", warmup = 1e7)),
    quote(limen::censored_arma(
      y ~ 1,
      data,
      method = "imputation",
      stopping = "paper",
      tolerance = 1e-30,
      max_iterations = 1e7
    )),
    quote(limen::mvn_probability(0, Inf, 0, 0.5 + diag(300), tolerance = 1e-9, max_samples = 2e9))
  )
  attempt <- function(call, data) {
    tryCatch(eval(call), interrupt = function(condition) "interrupted")
  }
  for (call in endless) {
    session$call(attempt, list(call, data))
    Sys.sleep(1.5)
    session$interrupt()
    expect_equal(session$poll_process(30000), "ready")
    expect_equal(session$read()$result, "interrupted")
  }
  expect_identical(
    session$run(results_of, list(quick_calls$arma, data, fit_from_call)),
    expected$arma
  )
})

test_that("a time limit stops the core with R's own error", {
  limited <- function() {
    setTimeLimit(elapsed = 0.5, transient = TRUE)
    on.exit(setTimeLimit())
    mvn_probability(0, Inf, 0, 0.5 + diag(300), tolerance = 1e-9, max_samples = 2e9)
  }
  expect_error(withr::with_seed(1, limited()), class = "simpleError")
})

test_that("work that would pass a cap on the process's memory is refused", {
  skip_if_not(file.exists("/proc/self/limits"))
  code <- paste(
    "tryCatch(limen::rtruncated_mvn(7e6, 0, 1, 0, diag(10)),",
    "limen_error_size = function(error) cat('refused'))"
  )
  rscript <- shQuote(file.path(R.home("bin"), "Rscript"))
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = ":"), OPENBLAS_NUM_THREADS = 1)
  command <- paste("ulimit -v 2000000;", rscript, "-e", shQuote(code))
  expect_equal(system(command, intern = TRUE), "refused")
})

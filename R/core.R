# The one door to the Rust core: threads, seeds, progress, interrupts and failures.

session <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  session$pid <- Sys.getpid()
  session$cores <- .Call(wrap__available_cores, list())$cores
  register_json_method()
  register_marginaleffects()
  # lme4 has a generic of its own, which masks this one when it is attached later.
  vctrs::s3_register("lme4::refit", "limen_fit", refit.limen_fit)
}

thread_count <- function(call = caller_env()) {
  chosen <- getOption("limen.threads")
  if (!is.null(chosen)) {
    return(min(check_count(chosen, arg = "options(limen.threads)", call = call), 256L))
  }
  if (Sys.getpid() != session$pid) {
    return(1L)
  }
  allowed <- suppressWarnings(as.integer(c(
    getOption("mc.cores"),
    Sys.getenv(c("OMP_THREAD_LIMIT", "SLURM_CPUS_PER_TASK")),
    if (nzchar(Sys.getenv("_R_CHECK_LIMIT_CORES_"))) 2L
  )))
  max(1L, min(session$cores, allowed, na.rm = TRUE))
}

# A seed for the core's streams, taken from R's generator so that it follows `set.seed()`.
draw_seed <- function() sum(floor(stats::runif(2) * 2^26) * c(1, 2^26))

# The seed of every result that must be the same on each call.
constant_seed <- 1

# Calls `routine`, a function such as `\(x) .Call(wrap__name, x)`, on the named list `input`.
call_core <- function(routine, input, activity = "Computing", call = caller_env()) {
  threads <- thread_count(call)
  frame <- current_env()
  bar <- NULL
  stopped_by <- NULL
  show_progress <- isTRUE(getOption("limen.progress", interactive()))

  # The core calls this ten times a second. Sleeping lets R notice an interrupt or a time limit.
  keep_going <- function(done) {
    stopped_by <<- rlang::catch_cnd(classes = c("interrupt", "error"), {
      allowInterrupts(Sys.sleep(0))
      if (show_progress) {
        bar <<- bar %||% cli::cli_progress_bar(activity, total = 100, .envir = frame)
        cli::cli_progress_update(set = floor(99 * done), id = bar)
      }
    })
    is.null(stopped_by)
  }

  input <- c(input, list(threads = threads, keep_going = keep_going))
  result <- suspendInterrupts(routine(input))
  if (is.null(result[["failure"]])) {
    return(result)
  }
  if (result$failure == "interrupt") {
    if (inherits(stopped_by, "error")) {
      stop(stopped_by)
    }
    rlang::interrupt()
  }
  stop_limen(
    c(
      "{activity} failed: {result$message}.",
      i = if (result$failure == "internal") "This is a bug in limen; please report it."
    ),
    result$failure,
    call = call
  )
}

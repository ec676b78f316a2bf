# The result of a filter or smoother: a tibble that remembers the run that made it.

new_states <- function(table, run) {
  run$fitted <- table$.fitted
  tibble::new_tibble(table, nrow = nrow(table), limen_run = run, class = "limen_states")
}

# The run behind `x`. Unless `whole` is `FALSE`, `x` must still have the rows it was made with.
states_run <- function(x, whole = TRUE, arg = caller_arg(x), call = caller_env()) {
  expected <- "a result of `censored_filter()` or `censored_smooth()`"
  check_class(x, "limen_states", expected, arg, call)
  run <- attr(x, "limen_run")
  if (is.null(run) || (whole && !identical(x[[".fitted"]], run$fitted))) {
    stop_limen(
      c(
        "{.arg {arg}} has lost or changed rows or columns since it was filtered.",
        i = "Use the whole result, or filter the rows that you want."
      ),
      call = call
    )
  }
  run
}

#' The density of the state, and the likelihood
#'
#' `state_density()` gives the whole filtered or smoothed density of the state, which a run of
#' censored trials makes skewed. `logLik()` gives the log-likelihood of the data, summed over
#' subjects, as a density of the responses on their own scale.
#'
#' The log-likelihood is exact for the `"exact"` method, an estimate for `"particle"`, and an
#' approximation for `"moment"`, `"gaussian"` and `"imputation"`: each sums the predictive
#' log-probabilities of the trials under its own filter. For `"deletion"` it leaves the censored
#' trials out, so it cannot be compared with the others.
#'
#' @param x,object A result of [censored_filter()] or [censored_smooth()], with all its rows in
#'   their order. For `state_density()`, its method must be `"exact"`, `"imputation"` or, with a
#'   state of one dimension, `"deletion"`.
#' @param rows `NULL` for all rows, or a vector of row numbers or a logical vector.
#' @param n A whole number: the least number of points for each row.
#' @param ... Unused.
#' @return For `state_density()`, a tibble with `.row`, the subject and time columns if there are
#'   any, `.state` and `.density`. Each row's points are evenly spaced over its own range. For
#'   `logLik()`, an object of class `logLik`, whose attribute `method` names the method.
#' @examples
#' model <- state_space(transition = 0.98, state_sd = 0.2, sigma = 0.1)
#' trials <- data.frame(y = censored(c(0.2, 0.4, rep(0.5, 10)), right = 0.5))
#' filtered <- censored_filter(trials, model, y)
#' logLik(filtered)
#'
#' last <- state_density(filtered, rows = 12)
#' plot(last$.state, last$.density, type = "l")
#' @export
state_density <- function(x, rows = NULL, n = 200) {
  run <- states_run(x)
  n <- check_count(n, min = 2)
  wanted <- check_row_choice(rows, nrow(x))
  if (!run$settings$method %in% grid_methods || !fits_grid(run$model)) {
    stop_limen(c(
      "The {.val {run$settings$method}} method keeps no density for this model.",
      i = "Use {.code method = \"exact\"}, with a state of one dimension."
    ))
  }
  check_memory(100 * sum(wanted) * as.double(n), "Choose fewer `rows`, or lower `n`.")
  input <- grid_input(run$model, run$trials, current_env())
  input <- c(input, run$settings, list(wanted = wanted, points = n))
  points <- call_core(\(x) .Call(wrap__ssm_densities, x), input, "Computing densities")
  points <- lapply(points, `[`, order(points$row))
  keys <- intersect(c(run$columns$subject, run$columns$time), names(x))
  results <- c(list(.row = points$row), lapply(as.list(x)[keys], vctrs::vec_slice, points$row))
  results[c(".state", ".density")] <- points[c("state", "density")]
  tibble::new_tibble(results, nrow = length(points$row))
}

# A logical vector with an element for each row.
check_row_choice <- function(rows, size, call = caller_env()) {
  if (is.null(rows)) {
    return(rep(TRUE, size))
  }
  if (is.logical(rows) && length(rows) == size && !anyNA(rows)) {
    return(rows)
  }
  if (!is.numeric(rows) || !all(rows %in% seq_len(size))) {
    stop_argument(rows, paste("row numbers up to", size, "or a flag for each row"), "rows", call)
  }
  seq_len(size) %in% rows
}

#' @rdname state_density
#' @export
logLik.limen_states <- function(object, ...) {
  warn_unused_dots(...)
  run <- states_run(object)
  lower <- run$trials$lower
  upper <- run$trials$upper
  used <- if (run$settings$method == "deletion") lower == upper else lower > -Inf | upper < Inf
  structure(
    run$log_likelihood,
    df = 0L,
    nobs = sum(used),
    method = run$settings$method,
    class = "logLik"
  )
}

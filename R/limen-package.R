#' limen: models for measurements that hit a detection limit
#'
#' Mark the censored values with [censored()] or [parse_censored()], then choose a method:
#' [censored_gp()] for smooth curves at any times, [censored_lmm()] for mixed models and repeated
#' measures, [censored_nlmm()] for a curve that you state, [censored_arma()] for regular series,
#' [censored_ssm()] for the state behind a run of trials, or [impute_kernel()] to fill values in
#' without a model.
#' `vignette("limen")` helps with the choice.
#'
#' @section Formulas:
#' A term means at new rows what it meant at the fitted ones. Summaries inside it, such as the
#' `min()` in `date - min(date)`, keep their fitted values, as do levels, knots, breaks and units. A
#' function that limen does not know is called on one row at a time. A term that needs other rows,
#' such as `rank(x)` or a lag, can be fitted, but is refused at new rows.
#'
#' Text becomes a factor with its levels in dictionary order, the same in every locale. A labelled
#' column is its numbers, and `haven::as_factor()` gives its labels.
#'
#' @section Times:
#' A time column may hold numbers, a `Date`, a `POSIXct`, a `difftime`, zoo's or tsibble's months
#' and quarters, or text: a date or date-time of ISO 8601, or months, quarters and weeks
#' such as `2020-01`, `Jan 2020`, `2020-Q1` and `2020-W05`, each of which stands for its first day.
#' Other dates, such as `31/01/2021` or `31JAN2021`, are read if only one order of day, month and
#' year fits every row. Text reaches the formula as dates.
#'
#' A fit stores its zone: that of the column, or else the session's. For text it is the one offset
#' that the column gives, or else UTC. In `newdata`, `from` and `to`, text without an offset is in
#' that zone.
#'
#' @section Options:
#' * `limen.threads`: the number of threads. No result depends on it. The default is every
#'   available core; or `getOption("mc.cores")` where that is set, as it is on the future
#'   package's workers; or one in a forked worker. It also keeps within the environment variables
#'   `OMP_THREAD_LIMIT` and `SLURM_CPUS_PER_TASK`.
#' * `limen.progress`: whether work that takes over two seconds shows a progress bar. The default
#'   is `TRUE` in an interactive session.
#' * `limen.max_memory`: the bytes that one call may plan to use, `4e9` by default, or less under
#'   `ulimit -v`. A larger problem is refused before any work starts. Set it yourself in a container
#'   or a cluster job that has less.
#'
#' @section Conditions:
#' Errors inherit from `limen_error`, and from one of `limen_error_input` (an argument is wrong),
#' `limen_error_data` (the data cannot be used), `limen_error_size`, `limen_error_numerical`,
#' `limen_error_download` and `limen_error_internal`. Warnings inherit from `limen_warning`, and
#' from one of `limen_warning_convergence`, `limen_warning_boundary`,
#' `limen_warning_approximation` and `limen_warning_data`. Messages inherit from `limen_message`.
#'
#' @useDynLib limen, .registration = TRUE
#' @importFrom rlang .data %|% %||% caller_arg caller_env current_env
#' @keywords internal
"_PACKAGE"

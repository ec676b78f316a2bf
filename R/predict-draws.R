#' Joint draws from any fit
#'
#' Draws whole curves, or the past and future paths of a series, given the data. Any function of a
#' path, such as a year's total, has its posterior in these draws. They follow [set.seed()].
#'
#' @param fit A fit.
#' @param newdata,type,n_ahead What to draw, as for the fit's own `predict()` method, such as
#'   [predict.limen_gp()]. `n_ahead` is for series.
#' @param n A whole number: how many draws. A Bayesian fit reuses its stored parameter draws, about
#'   1,000, when `n` is larger.
#' @param ... Must be empty.
#' @param transform `NULL`, or a vectorised function to apply to the draws, such as `exp`.
#' @inheritParams prediction-units
#' @return A tibble that repeats the rows to predict for each draw, and adds `.draw` and `.value`.
#'   Except for a state-space fit, its attribute `sampler` is as in [predict.limen_gp()].
#' @seealso [curve_summary()] for the usual summaries of a Gaussian process.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject)
#' set.seed(1)
#' curve_draws(fit, data.frame(day = c(0, 84)), n = 3, transform = \(x) 10^x)
#' @export
curve_draws <- function(
  fit,
  newdata = NULL,
  n = 1000,
  type = NULL,
  ...,
  n_ahead = NULL,
  transform = NULL,
  given = NULL
) {
  fit <- with_given(as_solved(check_fit(fit)), given)
  check_no_dots(...)
  n <- check_count(n)
  check_transform(transform)
  paths <- draw_paths(fit, newdata, n, type, n_ahead, current_env())
  size <- nrow(paths$data)
  check_memory(8 * n * size * (ncol(paths$data) + 3), "Ask for fewer rows or draws at once.")
  values <- as.vector(transform_draws(paths$draws, transform))
  long <- add_columns(
    vctrs::vec_rep(paths$data, n),
    list(.draw = rep(seq_len(n), each = size), .value = values)
  )
  attr(long, "sampler") <- attr(paths$draws, "sampler")
  long
}

# A list of the targets' `data`, and `draws`: a matrix with a row for each and `n` columns.
draw_paths <- function(fit, newdata, n, type, n_ahead, call) UseMethod("draw_paths")

#' @export
draw_paths.limen_gp <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  refuse_n_ahead(n_ahead, call)
  targets <- gp_targets(fit, newdata, type, call)
  check_target_memory(fit, targets, numbers_each = n * (ncol(targets$data) + 5), call)
  if (targets$type == "mean") {
    warn_hidden_mean(fit, targets$points)
  }
  list(data = targets$data, draws = draw_targets(fit, targets, n, call = call))
}

refuse_n_ahead <- function(n_ahead, call = caller_env()) {
  if (!is.null(n_ahead)) {
    stop_limen(
      c(
        "{.arg n_ahead} counts steps, and this fit has none.",
        i = "Give the times that you want in {.arg newdata}."
      ),
      call = call
    )
  }
}

# Draws after `transform`, which must be finite wherever they are known.
transform_draws <- function(draws, transform, call = caller_env()) {
  if (is.null(transform)) {
    return(draws)
  }
  values <- apply_transform(draws, transform, call)
  if (!all(is.finite(values) | is.na(draws))) {
    stop_limen("{.arg transform} must return a finite number for each one given.", call = call)
  }
  values
}

# The sizes of the batches that make up `total`, each of at most `most` but never empty.
batch_sizes <- function(total, most) tabulate((seq_len(total) - 1) %/% max(most, 1) + 1)

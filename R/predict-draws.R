# Joint draws from any fit.

# A list of the targets' `data`, and `draws`: a matrix with a row for each and `n` columns.
draw_paths <- function(fit, newdata, n, type, n_ahead, call) UseMethod("draw_paths")

#' @export
draw_paths.limen_gp <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  refuse_n_ahead(n_ahead, call)
  targets <- gp_targets(fit, newdata, type, call)
  check_target_memory(fit, targets, numbers_each = n * (ncol(targets$data) + 5), call)
  list(data = targets$data, draws = draw_targets(fit, targets, n, call))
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

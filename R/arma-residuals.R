# An ARMA fit's residuals: the innovations of one completion of the data.

#' @export
find_residuals.limen_arma <- function(fit, is_normalized, call) { # nolint: object_name_linter.
  arma_residuals(fit, quick = sum(is_censored_row(fit$frame)) > most_redrawn_rows, call)
}

# With `quick`, the censored values come from one sweep of a particle filter, not an exact sampler.
arma_residuals <- function(fit, quick, call = caller_env()) {
  fit <- with_smooth_coefficients(fit)
  rows <- arma_rows(fit$frame, fit$model)
  effects <- if (length(fit$random) > 0) effect_only_targets(fit, rows)
  input <- c(arma_input(fit, fit$coefficients, rows, effects), list(quick = quick))
  core_residuals(\(x) .Call(wrap__arma_residuals, x), fit, input, rows, call)
}

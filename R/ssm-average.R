# Predictions of a state-space fit that allow for the estimation of its parameters.

# The columns of a prediction, from the mixture of those under plausible parameters.
averaged_ssm_bands <- function(fit, targets, level, smooth, units, call) {
  m <- most_band_parameters
  size <- length(targets$row)
  check_memory(32 * m * length(unit_scores) * size, "Ask for fewer rows at a time.", call)
  held <- if (!smooth) shared_effects(fit, call)
  under <- function(coefficients) {
    input <- ssm_query(fit, targets, coefficients, held, call)
    summarise_aims(input, smooth, level, unit_scores, call)
  }
  normals <- balanced_normals(length(fit$coefficients), m)
  answers <- lapply(draw_ssm_parameters(fit, m, normals), under)

  column <- function(j) matrix(vapply(answers, \(own) own$estimates[, j], double(size)), size)
  fitted <- rowMeans(column(1))
  sd <- sqrt(rowMeans(column(2)^2 + (column(1) - fitted)^2))
  parts <- t(do.call(cbind, lapply(answers, `[[`, "quantiles")))
  input <- list(quantiles = parts, scores = unit_scores)
  quantiles <- call_core(\(x) .Call(wrap__pooled_quantiles, x), input, "Predicting", call)$quantiles
  reach <- stats::qnorm((1 + level) / 2)
  bounds <- cbind(quantile_at(quantiles, -reach), quantile_at(quantiles, reach))
  in_user_units(band_columns(cbind(fitted, sd, bounds, deparse.level = 0)), units, quantiles)
}

# `m` columns of standard normals that are the same on every call. Each row has a mean of zero and a
# mean square of one, and up to `m / 2` rows are also uncorrelated.
balanced_normals <- function(n_rows, m) {
  half <- with_constant_seed(matrix(stats::rnorm(n_rows * m / 2), n_rows))
  axes <- svd(half)
  half <- tcrossprod(axes$u, axes$v)
  cbind(half, -half) / sqrt(rowMeans(half^2))
}

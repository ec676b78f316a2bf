# Bands that the families share: a t interval, and the mixture over draws of the parameters.

t_bands <- function(centre, sd, df, level) {
  reach <- sd * stats::qt((1 + level) / 2, df)
  list(.fitted = centre, .sd = sd, .lower = centre - reach, .upper = centre + reach)
}

# The `bands` of the formula's mean at `parts`, a design and an offset, and their `df`.
mean_bands <- function(fit, parts, level) {
  found <- estimate_contrasts(whole_inference(fit), whole_mean(parts))
  list(bands = t_bands(found$estimate + parts$offset, found$se, found$df, level), df = found$df)
}

# `n` draws of that mean, as columns, from the normal approximation.
draw_means <- function(fit, parts, n) {
  inference <- whole_inference(fit)
  coefficients <- inference$estimate
  size <- length(coefficients)
  errors <- matrix(stats::rnorm(size * n), size, n)
  if (size > 0) {
    errors <- covariance_root(replace(inference$vcov, is.na(inference$vcov), 0)) %*% errors
  }
  parts$offset + whole_mean(parts) %*% (coefficients + errors)
}

# Fewer draws than this tell a mixture's variance, but not its shape.
fewest_for_shape <- 8

# The `bands`, equal-tailed, of the mixture over the rows of `draws`; its `quantiles` at any
# `scores`; and the `sampler`. `under(values, scores)` gives the same under one row.
mix_bands <- function(draws, under, level, scores, call) {
  # The parts pass a bound at scores on both sides of its own. Pooling is dear, so they are few.
  reach <- stats::qnorm((1 + level) / 2)
  near <- unique(pmin(reach * c(2 / 3, 1, 4 / 3), max(unit_scores, reach)))
  near <- c(-rev(near), near)
  asked <- sort(union(near, scores))
  answers <- lapply(seq_len(nrow(draws)), \(row) under(draws[row, ], asked))

  across <- \(name) do.call(cbind, lapply(answers, \(answer) answer$bands[[name]]))
  fitted <- rowMeans(across(".fitted"))
  sd <- sqrt(rowMeans(across(".sd")^2 + (across(".fitted") - fitted)^2))
  pool <- function(scores) {
    parts <- lapply(answers, \(answer) answer$quantiles[, match(scores, asked), drop = FALSE])
    if (length(parts) < fewest_for_shape) {
      ratio <- sd / rowMeans(across(".sd"))
      return(stretch_quantiles(Reduce(`+`, parts) / length(parts), scores, ratio))
    }
    input <- list(quantiles = t(do.call(cbind, parts)), scores = scores)
    pooled <- call_core(\(x) .Call(wrap__pooled_quantiles, x), input, "Predicting", call)
    nan_to_missing(pooled$quantiles)
  }
  bounds <- pool(near)[, match(c(-reach, reach), near), drop = FALSE]
  list(
    bands = list(.fitted = fitted, .sd = sd, .lower = bounds[, 1], .upper = bounds[, 2]),
    quantiles = if (!is.null(scores)) pool(scores),
    sampler = worst_sampler(answers)
  )
}

# Each row's quantiles at `ratio` times their `scores`, by linear interpolation. That multiplies a
# normal's spread by the ratio, and keeps a skewed distribution's shape.
stretch_quantiles <- function(quantiles, scores, ratio) {
  wanted <- outer(replace(ratio, !is.finite(ratio), 1), scores)
  left <- findInterval(wanted, scores, all.inside = TRUE)
  at <- \(column) quantiles[cbind(c(row(wanted)), column)]
  at(left) + (wanted - scores[left]) * (at(left + 1) - at(left)) / diff(scores)[left]
}

worst_sampler <- function(answers) {
  answers[[which.max(vapply(answers, \(own) max(own$sampler$rhat, 0, na.rm = TRUE), 1))]]$sampler
}

# `n` draws, taken in turn from the `count` answers of `draw(index, each)`. The `completions` are
# those behind the first.
spread_draws <- function(n, count, draw) {
  answers <- lapply(seq_len(count), draw, ceiling(n / count))
  draws <- do.call(cbind, lapply(answers, `[[`, "draws"))
  list(
    draws = draws_in_turn(draws, n, count),
    completions = answers[[1]]$completions,
    sampler = worst_sampler(answers)
  )
}

# `n` columns of `draws`, whose `count` equal batches take turns.
draws_in_turn <- function(draws, n, count) {
  draws[, t(matrix(seq_len(ncol(draws)), ncol = count))[seq_len(n)], drop = FALSE]
}

# What `draw_paths()` returns, from the `draws` at the targets' rows and the `sampler`.
paths_at_every_row <- function(answer, targets) {
  draws <- answer$draws[match(seq_len(nrow(targets$data)), targets$rows), , drop = FALSE]
  list(data = targets$data, draws = with_sampler(draws, answer$sampler))
}

at_every_row <- function(bands, targets) lapply(bands, scatter, targets$rows, nrow(targets$data))

# `units` for some of the `size` rows of a result.
units_at_rows <- function(units, rows, size) {
  for (name in c("below", "above")) {
    if (!is.null(units[[name]])) {
      units[[name]] <- recycle_to(units[[name]], size, name, units$call)[rows]
    }
  }
  units
}

# What `predict()` returns, from the `bands` at the targets' rows, any `quantiles` and `df`, and the
# `sampler`. Those of a mixture come with its `draws`, and their `level`.
prediction_table <- function(answer, targets, units) {
  size <- nrow(targets$data)
  if (!is.null(answer[["draws"]]) && !is.null(units$scores)) {
    found <- units_of_draws(answer$draws, answer$level, units_at_rows(units, targets$rows, size))
    return(with_sampler(add_columns(targets$data, at_every_row(found, targets)), answer$sampler))
  }
  quantiles <- answer$quantiles[match(seq_len(size), targets$rows), , drop = FALSE]
  df <- scatter(answer$df %||% Inf, targets$rows, size)
  bands <- in_user_units(at_every_row(answer$bands, targets), units, quantiles, df)
  with_sampler(add_columns(targets$data, bands), answer$sampler)
}

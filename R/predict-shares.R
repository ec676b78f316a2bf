# The interval of the share of measurements below or above a value.

wants_share <- \(units, type) type == "response" && length(c(units$below, units$above)) > 0

# `result` with the `ends` of the interval of its `.probability`, a matrix. That average can lie
# outside the quantiles of a very small share, so they are widened to hold it.
with_share_ends <- function(result, ends) {
  result$.probability_lower <- pmin(ends[, 1], result$.probability)
  result$.probability_upper <- pmax(ends[, 2], result$.probability)
  result
}

share_probits <- \(shares) stats::qnorm(pmin(pmax(shares, 1e-300), 1 - 1e-16))

# The table of `predict(fit, is_estimated)`, with the interval of any share that `units` ask for.
predict_with_share <- function(fit, predict, is_estimated, units, type, level) {
  result <- predict(fit, is_estimated)
  if (!wants_share(units, type)) {
    return(result)
  }
  with_share_ends(result, share_ends(fit, level, \(known) predict(known, FALSE)$.probability))
}

# The ends by the delta method on the probit scale, on which a normal share is nearly linear in the
# parameters. A step along each axis of the store then does the work of many draws.
# `predict_share(fit)` gives the shares under a fit whose parameters are all known.
share_ends <- function(fit, level, predict_share) {
  fit <- with_smooth_coefficients(as_solved(fit))
  probit_at <- function(coefficients) {
    share_probits(suppressWarnings(predict_share(with_known_parameters(fit, coefficients))))
  }
  centre <- probit_at(fit$coefficients)
  axes <- parameter_axes(fit)
  # A step may leave the parameters' range, which the opposite or a shorter one need not.
  square_along <- function(index) {
    steps <- c(0.5, -0.5, 0.05, -0.05)
    shifts <- outer(steps, axes[index, ])
    for (row in which(are_in_range(fit, shifts))) {
      moved <- shift_parameters(fit, shifts)[row, ]
      probits <- tryCatch(probit_at(moved), limen_error = \(outside) NULL)
      if (identical(is.na(probits), is.na(centre))) {
        return(((probits - centre) / steps[[row]])^2)
      }
    }
    NA_real_
  }
  se <- sqrt(Reduce(`+`, lapply(seq_len(nrow(axes)), square_along), 0 * centre))
  ends <- stats::pnorm(centre + outer(se, stats::qnorm(c(1 - level, 1 + level) / 2)))
  ends * (ends > 1e-299)
}

with_known_parameters <- function(fit, coefficients) {
  fit$coefficients <- coefficients
  fit$fixed <- names(coefficients)
  fit$vcov[] <- 0
  fit$unbounded$direction <- NULL
  basis <- fit$inference$null_basis
  fit <- with_inference(fit)
  fit$inference$null_basis <- basis
  fit
}

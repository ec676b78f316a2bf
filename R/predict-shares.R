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

# The same by the delta method on the probit scale, on which a normal share is nearly linear in the
# parameters. `predict_share(fit)` gives the shares under a fit whose parameters are all known.
with_share_interval <- function(result, fit, level, predict_share) {
  fit <- as_solved(fit)
  probit_at <- function(coefficients) {
    share_probits(suppressWarnings(predict_share(with_known_parameters(fit, coefficients))))
  }
  centre <- probit_at(fit$coefficients)
  axes <- link_axes(fit, names(fit$coefficients))
  # A step may leave the parameters' range, which the opposite or a shorter one need not.
  square_along <- function(index) {
    for (step in c(0.5, -0.5, 0.05, -0.05)) {
      moved <- move_on_links(fit, names(fit$coefficients), step * axes[, index])
      probits <- tryCatch(probit_at(moved), limen_error = \(outside) NULL)
      if (identical(is.na(probits), is.na(centre))) {
        return(((probits - centre) / step)^2)
      }
    }
    NA_real_
  }
  se <- sqrt(Reduce(`+`, lapply(seq_len(ncol(axes)), square_along), 0 * centre))
  ends <- stats::pnorm(centre + outer(se, stats::qnorm(c(1 - level, 1 + level) / 2)))
  with_share_ends(result, ends * (ends > 1e-299))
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

# One standard error along each principal axis of the estimates `names`, as columns, on the scales
# of their links. The normal approximation says nothing beyond a unit of a log or an atanh.
link_axes <- function(fit, names) {
  estimate <- fit$coefficients[names]
  links <- fit$links[names]
  slopes <- ifelse(links == "log", estimate, ifelse(links == "atanh", 1 - estimate^2, 1))
  covariance <- known_covariance(fit)[names, names, drop = FALSE]
  errors <- sqrt(pmax(diag(covariance), 0))
  free <- which(errors > 0 & slopes > 0)
  axes <- matrix(0, length(names), length(free))
  if (length(free) > 0) {
    on_links <- pmin(errors / slopes, ifelse(links == "identity", Inf, 1))[free]
    axes[free, ] <- on_links * covariance_root(stats::cov2cor(covariance[free, free, drop = FALSE]))
  }
  axes
}

move_on_links <- function(fit, names, shift) {
  values <- fit$coefficients[names]
  links <- fit$links[names]
  is_unit <- links == "atanh" & abs(values) < 1
  moved <- ifelse(links == "log", values * exp(shift), values + shift)
  replace(stats::setNames(moved, names), is_unit, tanh(atanh(values[is_unit]) + shift[is_unit]))
}

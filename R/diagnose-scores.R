# Score tests of a normal residual's skewness and spread, from what censoring leaves of it.
#
# Tilt the residual's density along one of its powers. The score of the tilt is that power's
# expectation given the bounds, and the scores of normalized residuals are uncorrelated. Neyman's
# (1959) C(alpha) test then takes out the part that estimating the mean and the spread absorbs.

# The integrals of the powers 0 to 6 against the normal density, up to each of `limits`.
partial_moments <- function(limits) {
  limits <- pmin(pmax(limits, -30), 30)
  density <- stats::dnorm(limits)
  moments <- cbind(stats::pnorm(limits), -density, matrix(0, length(limits), 5))
  for (power in 2:6) {
    moments[, power + 1] <- (power - 1) * moments[, power - 1] - limits^(power - 1) * density
  }
  moments
}

# For each of `rows`: the `scores` of the powers 1 to 3, their `covariance(j, k)`, and the fitted
# `mean`. A row with no prediction's sd counts as uncensored, at its drawn residual.
power_scores <- function(found, frame, rows, assay, mean) {
  residuals <- found$residuals
  standardise <- \(limits) residuals + (limits - (found$values %||% NA)) / (found$sds %||% NA)
  left <- standardise(assay$left) %|% -Inf
  right <- standardise(assay$right) %|% Inf
  tails <- list(partial_moments(left), sweep(partial_moments(-right), 2, (-1)^(0:6), "*"))
  is_past <- list(frame$lower[rows] == -Inf & left > -Inf, frame$upper[rows] == Inf & right < Inf)
  whole <- c(0, 1, 0, 3, 0, 15)
  powers <- outer(residuals, 1:3, "^")
  for (side in 1:2) {
    own <- tails[[side]][is_past[[side]], , drop = FALSE]
    powers[is_past[[side]], ] <- own[, 2:4] / own[, 1]
  }
  covariance <- function(j, k) {
    hidden <- \(tail) tail[, j + k + 1] - tail[, j + 1] * (tail[, k + 1] / tail[, 1])
    whole[[j + k]] - whole[[j]] * whole[[k]] - hidden(tails[[1]]) - hidden(tails[[2]])
  }
  list(scores = sweep(powers, 2, whole[1:3]), covariance = covariance, mean = mean)
}

# Tests the tilts of `power` along the columns of `design`, or one tilt for all rows. Gives the
# `p.value`, and the one-step estimates of the tilts as `effects`.
score_test <- function(scores, power, design = NULL) {
  ones <- cbind(rep(1, nrow(scores$scores)))
  shifts <- qr(cbind(ones, design, scores$mean - scores$mean[[1]]))
  designs <- list(qr.Q(shifts)[, seq_len(shifts$rank), drop = FALSE], ones, design %||% ones)
  powers <- c(1, 2, power)
  slope <- unlist(lapply(1:3, \(j) crossprod(designs[[j]], scores$scores[, powers[[j]]])))
  block <- \(j, k) crossprod(designs[[j]], designs[[k]] * scores$covariance(powers[j], powers[k]))
  information <- do.call(rbind, lapply(1:3, \(j) do.call(cbind, lapply(1:3, block, j = j))))
  # The last entries of the whitened slope are the tested ones, given all before them.
  root <- tryCatch(chol(information), error = \(singular) NULL)
  if (is.null(root)) {
    return(list(p.value = NA, effects = NA))
  }
  whitened <- backsolve(root, slope, transpose = TRUE)
  tested <- utils::tail(seq_along(slope), ncol(designs[[3]]))
  list(
    p.value = stats::pchisq(sum(whitened[tested]^2), length(tested), lower.tail = FALSE),
    effects = backsolve(root, whitened)[tested]
  )
}

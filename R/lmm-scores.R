# A mixed model's independent units, whitened, with their slopes by the covariance's parameters.

# The `values` (residuals first) whitened within each of the `units`, whose rows have an `extra`
# variance; and a row of `scores` for each unit.
whiten_units <- function(fit, units, values, extra) {
  estimates <- fit$coefficients[covariance_names(fit)]
  sigmas <- estimates[noise_names(fit$model)]
  groups <- noise_groups(fit$model, fit$data)[fit$model$rows]
  # The slope of each row's variance (down) by each sigma (across).
  by_sigma <- 2 * outer(groups, seq_along(sigmas), "==") * rep(sigmas, each = length(groups))
  colnames(by_sigma) <- names(sigmas)
  variances <- unname(sigmas[groups] %|% 0)^2 + extra
  scores <- matrix(0, max(units), length(estimates), dimnames = list(NULL, names(estimates)))
  if (length(fit$random) == 0) {
    scores[, names(sigmas)] <- by_sigma * (values[, 1]^2 / variances - 1) / (2 * variances)
    return(list(values = values / sqrt(variances), scores = scores))
  }
  terms <- lapply(fit$random, term_blocks, estimates, fit$model$rows)
  members <- split(seq_along(units), units)
  for (unit in seq_along(members)) {
    rows <- members[[unit]]
    blocks <- lapply(terms, \(term) term(rows))
    of_noise <- diag(variances[rows], length(rows))
    root <- chol(Reduce(`+`, lapply(blocks, `[[`, "covariance"), of_noise))
    values[rows, ] <- backsolve(root, values[rows, , drop = FALSE], transpose = TRUE)
    # The log-likelihood changes by the sum of these times the change in the covariance.
    weights <- (tcrossprod(backsolve(root, values[rows, 1])) - chol2inv(root)) / 2
    slopes <- c(
      unlist(lapply(unname(blocks), \(block) block$slopes(weights))),
      colSums(by_sigma[rows, , drop = FALSE] * diag(weights))
    )
    scores[unit, names(slopes)] <- slopes
  }
  list(values = values, scores = scores)
}

# A function of some places among the fitted `rows`. It gives the term's `covariance` there, and
# `slopes(weights)`: those of the weighted sum of that, by each of the term's parameters.
term_blocks <- function(term, estimates, rows) {
  own <- estimates[names(term$links)]
  level <- term$level[rows]
  design <- term$design[rows, , drop = FALSE]
  meets <- \(places) outer(level[places], level[places], "==") %in% TRUE
  if (term$kind == "sp_exp") {
    return(function(places) {
      distances <- as.matrix(stats::dist(design[places, , drop = FALSE]))
      covariance <- meets(places) * own[[1]]^2 * exp(-distances / own[[2]])
      slopes <- function(weights) {
        c(2, 1) / own^(1:2) * c(sum(weights * covariance), sum(weights * covariance * distances))
      }
      list(covariance = covariance, slopes = slopes)
    })
  }
  loadings <- if (is_effects(term)) design else diag(length(term$entries))[design, , drop = FALSE]
  matrix_at <- \(values) c(term_covariance(term, unname(values)))
  steps <- 1e-6 * ifelse(term$links == "log", own, 1)
  slope_by <- function(index) {
    move <- replace(0 * own, index, steps[[index]])
    (matrix_at(own + move) - matrix_at(own - move)) / (2 * steps[[index]])
  }
  changes <- matrix(sapply(seq_along(own), slope_by), ncol = length(own))
  colnames(changes) <- names(own)
  whole <- matrix(matrix_at(own), ncol(loadings))
  function(places) {
    z <- loadings[places, , drop = FALSE]
    is_met <- meets(places)
    list(
      covariance = is_met * z %*% tcrossprod(whole, z),
      slopes = \(weights) (c(crossprod(z, (is_met * weights) %*% z)) %*% changes)[1, ]
    )
  }
}

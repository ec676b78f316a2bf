# The random effects of a state-space fit: their estimates, and new ones.

# The posterior `mean` and `sd` of the effect in each `column` of each `level` of each `term`.
estimate_effects <- function(fit, coefficients = fit$coefficients, call = caller_env()) {
  input <- ssm_query(fit, no_targets(fit$frame), coefficients, call = call)
  found <- call_core(\(x) .Call(wrap__ssm_effects, x), input, "Estimating the effects", call)
  vctrs::new_data_frame(found)
}

#' @export
predict_effects.limen_ssm <- function(fit, targets, n) { # nolint: object_name_linter.
  effects <- estimate_effects(fit)
  variances <- effects$sd^2 + variance_from_mean(fit, effects$mean)
  results <- list(.fitted = double(n), .sd = double(n))
  for (index in seq_along(targets)) {
    own <- which(!is.na(targets[[index]]$level))
    wanted <- vctrs::data_frame(
      term = index,
      level = targets[[index]]$level[own],
      column = max.col(targets[[index]]$design[own, , drop = FALSE], "first")
    )
    found <- vctrs::vec_match(wanted, effects[names(wanted)])
    # A level that no response bears on keeps its prior.
    prior <- rowSums(term_root(fit$random[[index]], fit$coefficients)^2)[wanted$column]
    results$.fitted[own] <- ifelse(is.na(found), 0, effects$mean[found])
    results$.sd[own] <- sqrt(ifelse(is.na(found), prior, variances[found]))
  }
  results
}

# What the uncertainty of the coefficients adds to the variance of the effects with these `means`.
variance_from_mean <- function(fit, means) {
  names <- c(colnames(fit$frame$design), colnames(fit$frame$binary$design))
  names <- setdiff(c(names, if (!is.null(fit$frame$binary)) "binary_response"), fit$fixed)
  if (length(names) == 0) {
    return(0)
  }
  root <- covariance_root(known_covariance(fit)[names, names, drop = FALSE])
  square_of_move <- function(direction) {
    moved <- replace(fit$coefficients, names, fit$coefficients[names] + root[, direction])
    (estimate_effects(fit, moved)$mean - means)^2
  }
  Reduce(`+`, lapply(seq_along(names), square_of_move))
}

# The estimates for the terms that have a level in several subjects, or `NULL` without any. A filter
# sees one subject at a time, so it takes those effects as known.
shared_effects <- function(fit, call) {
  is_shared <- function(term) {
    pairs <- vctrs::data_frame(level = term$level, subject = fit$frame$subject$code)
    anyDuplicated(vctrs::vec_unique(pairs)$level, incomparables = NA) > 0
  }
  shared <- which(vapply(fit$random, is_shared, logical(1)))
  if (length(shared) > 0) {
    effects <- estimate_effects(fit, call = call)
    effects[effects$term %in% shared, ]
  }
}

# What the `held` effects add to the link and to the log odds, at each of the terms' `size` points.
held_contributions <- function(terms, held, size) {
  sums <- matrix(0, size, 2)
  for (index in unique(held$term)) {
    term <- terms[[index]]
    own <- held[held$term == index, ]
    means <- matrix(0, term$n_levels, ncol(term$design))
    means[cbind(own$level, own$column)] <- own$mean
    added <- rowSums(term$design * means[term$level, , drop = FALSE])
    sums[, term$part + 1] <- sums[, term$part + 1] + replace(added, is.na(term$level), 0)
  }
  sums
}

# `n` draws, as columns, of what new effects add to the link of each fitted row.
simulate_effects <- function(fit, n) {
  total <- matrix(0, length(fit$frame$lower), n)
  for (term in Filter(\(term) term$part == 0, fit$random)) {
    loadings <- term$design %*% term_root(term, fit$coefficients)
    for (column in seq_len(ncol(loadings))) {
      effects <- matrix(stats::rnorm(length(term$grouping$levels) * n), ncol = n)
      total <- total + loadings[, column] * effects[term$level, , drop = FALSE]
    }
  }
  total
}

# The share of a Gaussian process's measurements that lie within limits, as posterior draws.
#
# The data inform the mean curve, and the deviations and effects that they have seen. Given a draw
# of those and of the parameters, the rest of a measurement is normal, or t in its noise.

n_share_draws <- 2000
# t noise is a mixture of normals, at this many equally likely variances.
n_noise_nodes <- 40

# A matrix with a row for each row of the targets' data. `limits` are from `model_limits()`.
draw_shares <- function(fit, targets, limits, n, equal_at = NULL, call = caller_env()) {
  fit <- with_uncertain_parameters(fit)
  frame <- fit$frame
  points <- targets$points
  is_new <- !is.null(points$subject) &
    !pair_codes(frame, points$subject %||% 0, points$group) %in% pair_codes(frame)
  shares <- matrix(NA_real_, nrow(targets$data), n)
  for (kept in split(seq_along(targets$rows), is_new)) {
    own <- keep_targets(targets, kept)
    parts <- split_by_sight(fit, own, is_new[[kept[[1]]]])
    drawn <- draw_targets(fit, parts$seen, n, equal_at, call)
    values <- attr(drawn, "parameters")
    of_class <- function(part, class) {
      parts$unseen$points$class <- rep(class, length(kept))
      variances <- prior_variances(fit, parts$unseen, values$each, call)
      variances <- variances[, values$index, drop = FALSE]
      sigmas <- values$each[values$index, sigma_by_class(fit$model)[[class]]]
      noise <- rep(sigmas^2, each = length(kept))
      means <- drawn[own$rows, ] + part$offsets
      share_at <- function(inflation) {
        chance <- \(limit) stats::pnorm(limit, means, sqrt(variances + inflation * noise))
        chance(limits[own$rows, 2]) - chance(limits[own$rows, 1])
      }
      inflations <- noise_inflations(fit)
      part$weights * Reduce(\(sum, x) sum + share_at(x), inflations, 0) / length(inflations)
    }
    classes <- attr(drawn, "classes") %||% list(list(weights = 1, offsets = 0))
    shares[own$rows, ] <- Reduce(`+`, Map(of_class, classes, seq_along(classes)))
    attr(shares, "sampler") <- attr(drawn, "sampler")
  }
  shares
}

noise_inflations <- function(fit) {
  if (!has_t_noise(fit)) {
    return(1)
  }
  nu <- fit$coefficients[["nu"]]
  nu / stats::qchisq((seq_len(n_noise_nodes) - 0.5) / n_noise_nodes, nu)
}

# The noise-free `targets` in two parts: what the rows have `seen`, and the levels that are
# `unseen`.
split_by_sight <- function(fit, targets, is_new_subject) {
  targets$type <- "subject"
  part <- function(is_seen) {
    keep <- \(own, term) replace(own$level, (own$level %in% term$level) != is_seen, NA)
    levels <- Map(keep, targets$random, fit$model$random)
    targets$random <- Map(\(own, level) replace(own, "level", list(level)), targets$random, levels)
    targets$points$subject <- if (is_new_subject != is_seen) targets$points$subject
    targets
  }
  list(seen = part(TRUE), unseen = part(FALSE))
}

# Each row's `mean` share and the `ends` of its interval, from the same draws on every call.
gp_shares <- function(fit, targets, level, units, call = caller_env()) {
  limits <- model_limits(units, nrow(targets$data))
  n <- min(n_share_draws, max(200, 1e7 %/% max(length(targets$rows), 1)))
  shares <- with_constant_seed(draw_shares(fit, targets, limits, n, call = call))
  ends <- \(own) if (anyNA(own)) c(NA, NA) else stats::quantile(own, c(1 - level, 1 + level) / 2)
  found <- matrix(as.double(apply(shares, 1, ends)), ncol = 2, byrow = TRUE)
  counted <- counted_share_ends(fit, targets, rowMeans(shares), limits, level, call)
  ends <- cbind(pmin(found[, 1], counted[, 1] %|% 1), pmax(found[, 2], counted[, 2] %|% 0))
  list(mean = rowMeans(shares), ends = ends)
}

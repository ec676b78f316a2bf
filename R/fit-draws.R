# The one store of parameter draws, which bands, paths and imputations average over.
#
# Draws move from the estimates on the scales of `fit$links`. A parameter that is fixed, or that has
# no standard error, stays where it is.

# On a log or an atanh, the normal approximation says nothing beyond a unit or so. Standard errors
# are cut to that, and shifts to three of them: a factor of 20, past which the arithmetic may fail.
widest_link_error <- 1
widest_link_shift <- 3

# The draws that random results pick from, and the most that a band averages over.
n_stored_draws <- 1000
most_band_parameters <- 64

# A matrix of `n` equally likely rows, with a column for each of `coef()` on its natural scale. It
# is the same on every call. Its rows are balanced as a set, so ask for as many as you will use.
parameter_draws <- function(fit, n) UseMethod("parameter_draws")

# The normal approximation. A draw outside the model's range is moved halfway back until it is
# inside, where rejection might never end.
#' @export
parameter_draws.limen_fit <- function(fit, n) { # nolint: object_name_linter.
  fit <- as_solved(fit)
  axes <- parameter_axes(fit)
  shifts <- balanced_scores(n, nrow(axes)) %*% axes
  own <- !colnames(shifts) %in% mean_names(fit)
  outside <- seq_len(n)
  for (shrinkage in c(rep(0.5, 5), 0)) {
    outside <- outside[!are_in_range(fit, shifts[outside, , drop = FALSE])]
    shifts[outside, own] <- shrinkage * shifts[outside, own]
  }
  shift_parameters(fit, shifts)
}

# `n` rows of the store that follow `set.seed()`, in random order: one from each of `n` strata.
sample_parameters <- function(fit, n) {
  size <- max(n, n_stored_draws)
  rows <- ceiling((sample.int(n) - stats::runif(n)) / n * size)
  parameter_draws(fit, size)[rows, , drop = FALSE]
}

# How many draws a result can have, if each takes this `share` of the work allowed. Draws are dear
# where rows are many, and there the parameters hardly matter. They come in pairs.
affordable_draws <- function(share, most = most_band_parameters, fewest = 2) {
  min(most, max(2 * floor(0.5 / share), fewest))
}

# Whether a prediction is to average over the store, by its argument `parameters`.
allows_for_estimation <- function(fit, parameters = "estimated", call = caller_env()) {
  check_choice(parameters, c("estimated", "known"), call = call) == "estimated" &&
    nrow(parameter_axes(as_solved(fit))) > 0
}

# The covariance of the estimates, in which those without a standard error do not vary.
known_covariance <- function(fit) replace(fit$vcov, is.na(fit$vcov), 0)

# One standard error along each independent direction (down) of the parameters (across), on the
# scales of their links. Only those named in `moving` move.
parameter_axes <- function(fit, moving = names(fit$coefficients)) {
  estimate <- fit$coefficients
  links <- fit$links
  slopes <- ifelse(links == "log", estimate, ifelse(links == "atanh", 1 - estimate^2, 1))
  covariance <- known_covariance(fit)
  errors <- sqrt(pmax(diag(covariance), 0))
  free <- which(errors > 0 & slopes > 0 & names(estimate) %in% moving)
  axes <- matrix(0, length(free), length(estimate), dimnames = list(NULL, names(estimate)))
  if (length(free) > 0) {
    on_links <- pmin(errors / slopes, ifelse(links == "identity", Inf, widest_link_error))[free]
    correlation <- stats::cov2cor(covariance[free, free, drop = FALSE])
    axes[, free] <- t(on_links * covariance_root(correlation))
  }
  axes
}

# The estimates after each row of `shifts`, which are on the scales of the links.
shift_parameters <- function(fit, shifts) {
  estimates <- matrix(rep(fit$coefficients, each = nrow(shifts)), nrow(shifts), ncol(shifts))
  values <- shifts + estimates
  links <- ifelse(shifts == 0, "identity", fit$links[col(shifts)])
  is_log <- links == "log"
  is_unit <- links == "atanh"
  values[is_log] <- estimates[is_log] * exp(shifts[is_log])
  values[is_unit] <- tanh(atanh(estimates[is_unit]) + shifts[is_unit])
  values
}

# Whether each row of `shifts` is near enough, and leads to a proper model. The links keep single
# parameters in range, but not a longer polynomial, nor the correlations of three or more entries.
are_in_range <- function(fit, shifts) {
  is_far <- abs(shifts[, fit$links != "identity", drop = FALSE]) > widest_link_shift
  has_roots <- inherits(fit, "limen_arma") && any(lengths(polynomial_names(fit$model)) > 1)
  may_be_indefinite <- function(term) {
    length(term$entries) > 2 && any(term$links == "atanh") && !term$kind %in% c("ar1", "ad")
  }
  terms <- Filter(may_be_indefinite, fit[["random"]] %||% fit$model[["random"]])
  if (!has_roots && length(terms) == 0) {
    return(rowSums(is_far) == 0)
  }
  values <- shift_parameters(fit, shifts)
  is_proper <- function(row) {
    is_definite <- function(term) {
      covariance <- term_covariance(term, unname(values[row, names(term$links)]))
      min(eigen(attr(covariance, "correlation"), TRUE, only.values = TRUE)$values) > 0
    }
    all(if (has_roots) has_stable_roots(values[row, ], fit$model), vapply(terms, is_definite, NA))
  }
  rowSums(is_far) == 0 & vapply(seq_len(nrow(values)), is_proper, NA)
}

# `n` rows of `size` standard normals, in opposite pairs and the same on every call. Each column has
# a mean square of one, and up to `n / 2` columns are also uncorrelated. An odd row out is zero.
balanced_scores <- function(n, size) {
  scores <- matrix(0, n, size)
  n_pairs <- n %/% 2
  if (n_pairs > 0 && size > 0) {
    # Normal quantiles in random orders have truer tails than so few random normals.
    shuffled <- \(column) sample(stats::qnorm((1 + stats::ppoints(n_pairs, 0.5)) / 2))
    half <- with_constant_seed(
      vapply(seq_len(size), shuffled, double(n_pairs)) * sample(c(-1, 1), n_pairs * size, TRUE)
    )
    axes <- svd(matrix(half, n_pairs))
    half <- tcrossprod(axes$u, axes$v)
    half <- sweep(half, 2, sqrt(2 * colSums(half^2) / n), "/")
    scores[seq_len(2 * n_pairs), ] <- half[rep(seq_len(n_pairs), each = 2), ] * c(1, -1)
  }
  scores
}

# The `estimate` of some functions of the parameters, their `slopes` by each, and their `se` by the
# delta method. `evaluate(values)` gives a row for each function and a column for each row of
# values.
delta_errors <- function(fit, evaluate, step = 1e-5) {
  covariance <- known_covariance(fit)
  free <- which(diag(covariance) > 0)
  shifts <- diag(step * sqrt(diag(covariance)), nrow(covariance))[free, , drop = FALSE]
  values <- rbind(fit$coefficients, t(fit$coefficients + t(shifts)))
  found <- evaluate(`colnames<-`(values, names(fit$coefficients)))
  slopes <- matrix(0, nrow(found), nrow(covariance), dimnames = list(NULL, colnames(covariance)))
  slopes[, free] <- (found[, -1] - found[, 1]) / rep(rowSums(shifts), each = nrow(found))
  slopes[!is.finite(slopes)] <- 0
  list(
    estimate = unname(found[, 1]),
    slopes = slopes,
    se = sqrt(row_quadratics(slopes, covariance))
  )
}

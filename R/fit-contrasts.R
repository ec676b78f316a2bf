# Wald inference on contrasts of the mean's coefficients: variances, degrees of freedom, joint
# tests.

# Whether each row of `contrasts` has a finite estimate.
is_estimable <- function(inference, contrasts) {
  basis <- inference$null_basis
  if (is.null(basis)) {
    return(rep(TRUE, nrow(contrasts)))
  }
  rowSums(abs(contrasts %*% basis)) <= 1e-7 * rowSums(abs(contrasts) %*% abs(basis))
}

# For each row of `contrasts` (down) and each direction of the other parameters (across), the share
# by which one standard error changes the contrast's variance.
variance_changes <- function(degrees, contrasts) {
  size <- nrow(degrees$vcov)
  contrasts <- cbind(contrasts, matrix(0, nrow(contrasts), size - ncol(contrasts)))
  along <- \(index) row_quadratics(contrasts, matrix(degrees$slopes[, , index], size))
  changes <- vapply(seq_len(dim(degrees$slopes)[[3]]), along, double(nrow(contrasts)))
  variances <- row_quadratics(contrasts, degrees$vcov)
  matrix(changes, nrow(contrasts)) / ifelse(variances > 0, variances, Inf)
}

# Satterthwaite's degrees of freedom for each row of `contrasts`.
contrast_df <- function(degrees, contrasts) {
  if (!is.null(degrees$clusters)) {
    return(cluster_df(degrees$clusters, contrasts, rownames(degrees$vcov)))
  }
  df <- pmax(2 / rowSums(variance_changes(degrees, contrasts)^2), 1)
  # A balanced design's whole number comes from differences, and so is off in its fourth digit.
  ifelse(is.finite(df) & abs(df - round(df)) < 5e-4 * pmin(df, 50), round(df), df)
}

# The `estimate`, `se` and `df` of each row of `contrasts`; `NA` where there is no finite estimate.
estimate_contrasts <- function(inference, contrasts) {
  results <- list(
    estimate = drop(contrasts %*% inference$estimate),
    se = sqrt(pmax(row_quadratics(contrasts, inference$vcov), 0)),
    df = contrast_df(inference$degrees, contrasts)
  )
  lapply(results, replace, which(!is_estimable(inference, contrasts)), NA)
}

# As many combinations of the rows of `contrasts` as they have dimensions, uncorrelated under
# `vcov`.
independent_rows <- function(contrasts, vcov) {
  errors <- sqrt(pmax(row_quadratics(contrasts, vcov), 0))
  contrasts <- contrasts[which(errors > 0), , drop = FALSE]
  if (nrow(contrasts) == 0) {
    return(contrasts)
  }
  covariance <- contrasts %*% vcov %*% t(contrasts)
  spectrum <- eigen(covariance, symmetric = TRUE)
  rank <- sum(eigen(stats::cov2cor(covariance), symmetric = TRUE)$values > 1e-10)
  is_graded <- spectrum$values[[rank]] < 1e-10 * spectrum$values[[1]]
  if (is_graded) {
    return(independent_rows(contrasts / sqrt(diag(covariance)), vcov))
  }
  crossprod(spectrum$vectors[, seq_len(rank), drop = FALSE], contrasts)
}

# The denominator's degrees of freedom of an F statistic that averages independent squared t
# statistics with these `df`. They match its mean (Fai and Cornelius 1996).
pooled_df <- function(df) if (any(df <= 2)) min(df) else 2 + 2 * length(df) / sum(2 / (df - 2))

no_joint_test <- c(df = 0, den_df = NA, statistic = NA)

# Wald's F test that every row of `contrasts` is zero.
joint_test <- function(inference, contrasts) {
  rows <- independent_rows(contrasts, inference$vcov)
  if (nrow(rows) == 0) {
    return(no_joint_test)
  }
  scaled <- if (identical(inference$method, "kenward-roger")) {
    kenward_roger_f(inference$degrees, rows)
  } else {
    list(df = pooled_df(contrast_df(inference$degrees, rows)), factor = 1)
  }
  squares <- drop(rows %*% inference$estimate)^2 / row_quadratics(rows, inference$vcov)
  c(df = nrow(rows), den_df = scaled$df, statistic = scaled$factor * mean(squares))
}

# The combinations of the rows of `hypothesis` that have a finite estimate.
estimable_part <- function(hypothesis, basis) {
  if (is.null(basis)) {
    return(hypothesis)
  }
  reach <- hypothesis %*% basis
  reach[abs(reach) < 1e-8 * max(abs(hypothesis)) * max(abs(basis))] <- 0
  crossprod(null_basis(t(reach)), hypothesis)
}

# Contrasts of the mean's coefficients: their variances, degrees of freedom and joint tests.
#
# A fit may hold these fields:
# * `vcov_slopes`: an array with a matrix over the mean's coefficients for each independent
#   direction of the other parameters: their covariance's change over one standard error.
# * `restricted`: if `vcov` is that of maximum likelihood, the restricted one's `vcov` and `slopes`.
# * `bracket`: the coefficients' covariance if the rows with an open end were `observed`, and if
#   they were `missing`; and the `most_df` that they allow.
# * `unbounded`: if some coefficients have no finite estimate, the `estimate` and `vcov` of one
#   solution, and the `null_basis` of the directions that the data leave open.

# `fit` with Satterthwaite's degrees of freedom, from the core's `describe_small_sample()`. Its
# coefficients are those named in `estimated`, which may reach beyond the mean's.
with_small_sample <- function(fit, found, estimated = setdiff(mean_names(fit), fit$fixed)) {
  names <- mean_names(fit)
  size <- length(estimated)
  slopes <- array(found$slopes, c(size, size, length(found$slopes) / max(size^2, 1)))
  places <- match(names, estimated)
  of_mean <- slopes[places, places, , drop = FALSE]
  fit$vcov_slopes <- replace(of_mean, is.na(of_mean), 0)

  is_unknown <- is.na(fit$vcov)
  fit$vcov[estimated, estimated] <- found$covariance
  df <- stats::setNames(rep(Inf, nrow(fit$vcov)), rownames(fit$vcov))
  df[estimated] <- contrast_df(list(vcov = found$covariance, slopes = slopes), diag(size))
  df[names] <- contrast_df(mean_inference(fit), diag(length(names)))
  fit$vcov[is_unknown] <- NA
  fit$degrees_of_freedom <- replace(df, is.na(df), Inf)
  fit
}

mean_names <- function(fit) as.character(colnames(fit$frame$design))

# What inference on the mean needs, without the rest of the fit.
mean_inference <- function(fit) {
  names <- mean_names(fit)
  list(
    estimate = fit$unbounded$estimate %||% fit$coefficients[names],
    vcov = fit$unbounded$vcov %||% fit$vcov[names, names, drop = FALSE],
    null_basis = fit$unbounded$null_basis,
    slopes = fit$vcov_slopes,
    restricted = fit$restricted,
    bracket = fit$bracket,
    df = wald_df(fit)[match(names, names(fit$coefficients))]
  )
}

# The same for tests of several coefficients, or at other levels than 5%: by the restricted
# likelihood, where the fit's own errors are those of maximum likelihood.
test_inference <- function(fit) {
  inference <- mean_inference(fit)
  inference[names(fit$restricted)] <- fit$restricted
  inference$restricted <- NULL
  inference
}

row_quadratics <- function(rows, matrix) rowSums((rows %*% matrix) * rows)

# Whether each row of `contrasts` has a finite estimate.
is_estimable <- function(inference, contrasts) {
  basis <- inference$null_basis
  if (is.null(basis)) {
    return(rep(TRUE, nrow(contrasts)))
  }
  rowSums(abs(contrasts %*% basis)) <= 1e-7 * rowSums(abs(contrasts) %*% abs(basis))
}

# The degrees of freedom of each row of `contrasts`. Without slopes, a contrast takes the fewest
# among its coefficients.
contrast_df <- function(inference, contrasts) {
  if (!is.null(inference$restricted)) {
    return(matched_df(inference$restricted, inference$vcov, contrasts))
  }
  slopes <- inference$slopes
  if (is.null(slopes)) {
    return(vapply(seq_len(nrow(contrasts)), \(i) min(inference$df[contrasts[i, ] != 0], Inf), 1))
  }
  noise <- double(nrow(contrasts))
  for (index in seq_len(dim(slopes)[[3]])) {
    noise <- noise + row_quadratics(contrasts, matrix(slopes[, , index], ncol(contrasts)))^2
  }
  df <- ifelse(noise > 0, pmax(2 * row_quadratics(contrasts, inference$vcov)^2 / noise, 1), Inf)
  if (is.null(inference$bracket)) df else allow_for_extrapolation(df, inference$bracket, contrasts)
}

# In a Tobit model, a difference grows with `sigma` to about this power times the share censored.
elasticity_per_share <- 1.2

# Satterthwaite takes an estimate to be independent of its standard error. One that is extrapolated
# from a limit grows with the spread, to some power k. Noise in the spread then widens the tails of
# their ratio by (1 - k)^2 and the delta method narrows them by k^2, which leaves 1 - 2k.
allow_for_extrapolation <- function(df, bracket, contrasts) {
  kept <- row_quadratics(contrasts, bracket$observed) / row_quadratics(contrasts, bracket$missing)
  left <- pmin(pmax(1 - 2 * elasticity_per_share * (1 - kept), 0), 1)
  pmax(df, pmin(df / left, bracket$most_df), na.rm = TRUE)
}

# The `estimate`, `se` and `df` of each row of `contrasts`; `NA` where there is no finite estimate.
estimate_contrasts <- function(inference, contrasts) {
  results <- list(
    estimate = drop(contrasts %*% inference$estimate),
    se = sqrt(pmax(row_quadratics(contrasts, inference$vcov), 0)),
    df = contrast_df(inference, contrasts)
  )
  lapply(results, replace, which(!is_estimable(inference, contrasts)), NA)
}

# The F test that every row of `contrasts` is zero. Its denominator's degrees of freedom match the
# mean of the independent t statistics' squares (Fai and Cornelius 1996).
joint_test <- function(inference, contrasts) {
  errors <- sqrt(pmax(row_quadratics(contrasts, inference$vcov), 0))
  contrasts <- contrasts[which(errors > 0), , drop = FALSE]
  if (nrow(contrasts) == 0) {
    return(c(df = 0, den_df = NA, statistic = NA))
  }
  covariance <- contrasts %*% inference$vcov %*% t(contrasts)
  spectrum <- eigen(covariance, symmetric = TRUE)
  rank <- sum(eigen(stats::cov2cor(covariance), symmetric = TRUE)$values > 1e-10)
  is_graded <- spectrum$values[[rank]] < 1e-10 * spectrum$values[[1]]
  if (is_graded) {
    return(joint_test(inference, contrasts / sqrt(diag(covariance))))
  }
  independent <- crossprod(spectrum$vectors[, seq_len(rank), drop = FALSE], contrasts)
  df <- contrast_df(inference, independent)
  excess <- sum(2 / (df - 2))
  c(
    df = rank,
    den_df = if (any(df <= 2)) min(df) else 2 + 2 * rank / excess,
    statistic = mean(drop(independent %*% inference$estimate)^2 / spectrum$values[seq_len(rank)])
  )
}

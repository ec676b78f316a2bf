# Degrees of freedom for the mean of an ARMA fit.
#
# Its standard errors are those of maximum likelihood, as in `arima()`. The restricted likelihood
# gives larger ones, without the bias that a fitted mean causes, so the degrees of freedom carry
# that difference as well as Satterthwaite's.

# The level at which the two intervals agree.
matched_level <- 0.95

# `fit` with `degrees_of_freedom`, and the `restricted` covariance and slopes that they come from.
with_restricted_df <- function(fit, found) {
  if (length(found) == 0) {
    return(fit)
  }
  fit$restricted <- mean_inference(with_small_sample(fit, found))[c("vcov", "slopes")]
  names <- mean_names(fit)
  df <- matched_df(fit$restricted, fit$vcov[names, names, drop = FALSE], diag(length(names)))
  fit$degrees_of_freedom <- stats::setNames(rep(Inf, nrow(fit$vcov)), rownames(fit$vcov))
  fit$degrees_of_freedom[names] <- df
  fit
}

# For each row of `contrasts`, the degrees of freedom, at least one, with which its standard error
# under `vcov` gives the interval that the `restricted` inference does.
matched_df <- function(restricted, vcov, contrasts) {
  tail <- (1 + matched_level) / 2
  ratio <- row_quadratics(contrasts, restricted$vcov) / row_quadratics(contrasts, vcov)
  reach <- sqrt(pmax(ratio, 0)) * stats::qt(tail, contrast_df(restricted, contrasts))
  inverses <- seq(0, 1, length.out = 1001)
  inverse <- stats::approx(stats::qt(tail, 1 / inverses), inverses, reach, rule = 2)$y
  replace(1 / inverse, is.na(inverse), Inf)
}

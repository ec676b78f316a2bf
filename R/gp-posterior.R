# The approximate posterior of a Gaussian process's parameters, which its bands average over.

# Each value of the parameters costs a pass over the rows, and a sampler for the censored ones. With
# many of either the parameters matter little, so the opposite pairs of values are then fewer.
band_pairs <- c(fewest = 4, most = 24, by_rows = 24000, by_censored = 7200)
# By then the sd of a contrast is within a few percent of the sampler's.
band_rounds <- 3

posterior_budget <- function(frame) {
  counts <- c(by_rows = sum(frame$present), by_censored = sum(is_censored_row(frame)))
  affordable <- band_pairs[names(counts)] / counts
  pairs <- max(min(floor(affordable), band_pairs[["most"]]), band_pairs[["fewest"]])
  list(pairs = pairs, rounds = band_rounds)
}

# The arguments of `new_fit()`, with the `draws`. Named kernels are estimated by maximum likelihood,
# and the default model by the middle of its posterior.
estimate_gp <- function(frame, model, fixed, found, call = caller_env()) {
  model$starts <- t(found$parameters)
  posterior <- approximate_posterior(frame, model, fixed, found$parameters, call)
  if (!isTRUE(model$is_default)) {
    return(c(read_gp_maximum(found, frame, model, fixed), list(draws = posterior$members)))
  }
  estimated <- at_posterior_median(frame, model, c(fixed, posterior$centre), fixed, call)
  warn_fit_problems(posterior$converged, NULL, NULL)
  # These errors give the posterior's intervals on the scale of each parameter's link.
  is_positive <- model$roles != "correlation"
  linked <- posterior$members
  slopes <- rep(posterior$centre[is_positive], each = nrow(linked))
  linked[, is_positive] <- log(linked[, is_positive]) * slopes
  own <- setdiff(names(model$roles), names(fixed))
  estimated$vcov[own, own] <- stats::cov.wt(linked[, own, drop = FALSE], method = "ML")$cov
  estimated$converged <- posterior$converged
  estimated$draws <- posterior$members
  if (!has_classes(estimated)) {
    return(estimated)
  }
  with_constant_seed(with_class_odds(with_members(estimated, fixed, call), fixed, call))
}

# The `centre` and the `members`, which are just the `estimates` if all of them are `fixed`.
approximate_posterior <- function(frame, model, fixed, estimates, call) {
  if (all(names(estimates) %in% names(fixed))) {
    return(list(centre = estimates, members = t(estimates), converged = TRUE))
  }
  input <- c(search_input(frame, model, fixed, call, with_priors = TRUE), posterior_budget(frame))
  found <- call_core(\(x) .Call(wrap__gp_ensemble, x), input, "Averaging the fit", call)
  names(found$centre) <- colnames(found$members) <- names(model$roles)
  count <- nrow(found$members)
  chances <- (scattered_order(count) - 0.5) / count
  found$members <- with_run_ons(found$members, model, fixed, chances)
  found
}

# `1:n` in an order with no trend, whose first few are spread over them all.
scattered_order <- \(n) order((seq_len(n) * 0.618034) %% 1)

# Non-detects always favour a curve that leaves the limit far behind, whatever the truth. So they do
# not update `run_on`: searches hold it at its prior's median, and the `draws` take these `chances`
# of its prior.
usual_run_on <- function(model) {
  if (!is.null(model$priors$run_on)) c(run_on = prior_quantiles(model$priors$run_on, 0.5))
}

with_run_ons <- function(draws, model, fixed, chances) {
  if (!is.null(model$priors$run_on) && !"run_on" %in% names(fixed)) {
    draws[, "run_on"] <- prior_quantiles(model$priors$run_on, chances)
  }
  draws
}

# The arguments of `new_fit()` with the parameters at these `medians`, of which some were `fixed`.
at_posterior_median <- function(frame, model, medians, fixed, call) {
  medians <- medians[!duplicated(names(medians))]
  estimated <- read_gp_maximum(maximise_gp(frame, model, medians, call), frame, model, medians)
  estimated$likelihood$method <- paste0(estimated$likelihood$method, ", at the posterior median")
  estimated$fixed <- fixed
  estimated[!names(estimated) %in% c("restricted", "search")]
}

# The one value of the core's parameters that residuals and simulations take.
usual_parameters <- function(fit) (fit$model$typical %||% fit$coefficients)[names(fit$model$roles)]

# A fit that was saved with its parameters taken as known has only its estimates for draws. Shares
# and imputations then take those of the normal approximation.
with_uncertain_parameters <- function(fit) {
  if (nrow(fit$draws) == 1 && !all(colnames(fit$draws) %in% fit$fixed)) {
    fit$draws <- parameter_draws(fit, 2 * posterior_budget(fit$frame)$pairs)[, colnames(fit$draws)]
  }
  fit
}

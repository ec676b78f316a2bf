# Fully Bayesian Gaussian processes: sampling, and the methods that differ from a maximum's.

# Predictions average over about this many draws, whose censored values the fit stores.
stored_completions <- 1000

# The sampler starts near the mode that was `found`.
sample_gp <- function(frame, model, fixed, found, settings, call = caller_env()) {
  priors <- gp_priors(settings$priors, frame, model, fixed, call)
  classes <- model[["classes"]]
  proposals <- if (!is.null(classes)) class_proposals(frame, model, fixed, found, call)
  model$priors <- replace(model$priors, names(priors), priors)[names(model$roles)]
  own <- names(model$roles)
  parameters <- c(colnames(frame$design), own)
  n_draws <- as.double(settings$chains) * settings$draws
  bytes <- 32 *
    (n_draws * length(parameters) + 2 * stored_completions * sum(is_censored_row(frame)))
  check_memory(bytes, "Lower `draws`, or use `inference = \"empirical\"`.", call)
  model$level_sd <- level_prior_sds * response_spread(frame, model, fixed)
  input <- c(
    search_input(frame, model, fixed, call, with_priors = TRUE, is_stacked = !is.null(classes)),
    list(classes = proposals),
    posterior_budget(frame),
    mean_prior_input(priors, frame, model),
    settings[c("chains", "draws", "warmup")],
    list(thin = max(1, n_draws %/% stored_completions), seed = draw_seed())
  )
  result <- call_core(
    \(x) .Call(wrap__gp_sample_posterior, x),
    input,
    "Sampling the posterior",
    call
  )

  reported <- setdiff(parameters, intersect(colnames(frame$design), names(fixed)))
  draws <- matrix(fixed[parameters], n_draws, length(parameters), TRUE, list(NULL, parameters))
  colnames(result$draws) <- c(colnames(input$design), own)
  draws[, reported] <- result$draws[, reported]
  draws <- with_run_ons(draws, model, fixed, stats::runif(n_draws))
  estimated <- at_posterior_median(frame, model, apply(draws, 2, stats::median), fixed, call)
  estimated[c("vcov", "converged")] <- list(stats::cov(draws), NA)
  estimated$draws <- draws[result$kept, own, drop = FALSE]
  if (!is.null(classes)) {
    members <- matrix(result$classes, ncol = n_draws)
    classes$members <- input$versions <- members[, result$kept, drop = FALSE]
    classes$chances <- t(apply(members, 1, tabulate, classes$count)) / n_draws
    estimated$model$classes <- classes
    estimated$draws <- cbind(estimated$draws, .members = seq_along(result$kept))
  }
  if (leaves_sight(model$clocks)) {
    result$completions <- redraw_completions(input, estimated$draws, call)
  }
  estimated$posterior <- c(
    list(draws = draws, chains = settings$chains, priors = priors),
    result[c("kept", "completions")]
  )
  if (is.null(classes)) estimated else with_class_odds(estimated, fixed, call, members)
}

# The censored values for each of these `draws`, whose `run_on` is not the one that the chains held.
redraw_completions <- function(input, draws, call) {
  no_targets <- input$design[0, , drop = FALSE]
  input <- c(input, list(want = "draws", n = 1, parameters = draws, target_design = no_targets))
  answer <- call_core(\(x) .Call(wrap__gp_query, x), input, "Completing the draws", call)
  matrix(answer$completions, nrow(draws), byrow = TRUE)
}

mean_prior_input <- function(priors, frame, model) {
  values <- vapply(priors[names(priors) %in% colnames(frame$design)], `[[`, double(2), "values")
  levels <- rep(0, n_group_levels(model))
  list(
    prior_mean = c(as.double(values[1, ]), levels),
    prior_sd = c(as.double(values[2, ]), levels + model$level_sd)
  )
}

# Each chain should be worth this many independent draws (Vehtari and others 2021).
least_size_per_chain <- 100

# A Bayesian `fit` with the diagnostics of the draws that it reports.
with_diagnostics <- function(fit, call = caller_env()) {
  posterior <- fit$posterior
  if (is.null(posterior)) {
    return(fit)
  }
  is_free <- !colnames(posterior$draws) %in% fit$fixed
  input <- list(draws = posterior$draws[, is_free, drop = FALSE], chains = posterior$chains)
  found <- call_core(\(x) .Call(wrap__chain_diagnostics, x), input, "Checking the chains", call)
  found <- found[c("rhat", "ess_bulk", "ess_tail")]
  found <- lapply(found, scatter, which(is_free), length(is_free))
  fit$posterior$diagnostics <- tibble::as_tibble(found)
  fit$posterior$sampler <- list(
    method = "Markov chain",
    rhat = max(found$rhat, 1, na.rm = TRUE),
    ess = min(found$ess_bulk, nrow(posterior$draws), na.rm = TRUE)
  )
  least <- least_size_per_chain * posterior$chains
  is_mixed <- found$rhat <= 1.05 & pmin(found$ess_bulk, found$ess_tail) >= least
  unmixed <- colnames(posterior$draws)[is_free & !is_mixed %in% TRUE]
  if (length(unmixed) > 0) {
    warn_limen(
      c(
        "The chains have not converged for {.val {unmixed}}.",
        i = "R-hat should be at most 1.05 and each effective size {least} or more; see {.fn tidy}.",
        i = "Raise {.arg draws} and {.arg warmup}, or give firmer {.arg priors}."
      ),
      "convergence"
    )
  }
  fit$converged <- length(unmixed) == 0
  fit
}

#' @export
posterior_input.limen_gp_bayes <- function(fit, n = NULL) { # nolint: object_name_linter.
  count <- length(fit$posterior$kept)
  # Without `n` the order is spread over the chains, as the first few set the mixture's bins.
  chosen <- if (is.null(n)) {
    scattered_order(count)
  } else {
    rep_len(sample.int(count), n)
  }
  stored_draws(fit, chosen)
}

# A fit that can take further rows. A Bayesian one's stored completions lack those, so it draws its
# censored values anew, under an even sample of its parameters.
without_completions <- function(fit) {
  if (!is.null(fit$posterior)) {
    fit$draws <- utils::head(posterior_input(fit)$parameters, 2 * band_pairs[["most"]])
    fit$posterior <- NULL
    class(fit) <- setdiff(class(fit), "limen_gp_bayes")
  }
  fit
}

# The `chosen` ones of the draws that have completions, as the core takes them.
stored_draws <- function(fit, chosen) {
  posterior <- fit$posterior
  c(
    mean_prior_input(posterior$priors, fit$frame, fit$model),
    list(
      parameters = fit$draws[chosen, , drop = FALSE],
      completions = posterior$completions[chosen, , drop = FALSE]
    )
  )
}

#' @export
parameter_quantiles.limen_gp_bayes <- function(fit, probabilities) { # nolint
  bounds <- t(apply(fit$posterior$draws, 2, stats::quantile, probabilities, names = FALSE))
  bounds[fit$fixed, ] <- NA
  bounds
}

#' @export
tidy.limen_gp_bayes <- function(x, ...) {
  table <- NextMethod()
  rows <- match(table$term, names(x$coefficients))
  diagnostics <- lapply(x$posterior$diagnostics, `[`, rows)
  add_columns(table[!names(table) %in% c("statistic", "p.value", "df")], diagnostics)
}

#' @export
glance.limen_gp_bayes <- function(x, ...) {
  add_columns(NextMethod(), x$posterior$sampler[c("rhat", "ess")])
}

#' @export
describe_model.limen_gp_bayes <- function(fit) { # nolint: object_name_linter.
  model <- NextMethod()
  posterior <- fit$posterior
  priors <- paste(names(posterior$priors), "~", vapply(posterior$priors, format, character(1)))
  names(priors) <- c("Priors", rep("", length(priors) - 1))
  chains <- sprintf(
    "%d draws in %d chains; worst R-hat %.3f, least effective size %.0f",
    nrow(posterior$draws),
    posterior$chains,
    posterior$sampler$rhat,
    posterior$sampler$ess
  )
  list(
    title = paste0(model$title, ", Bayesian"),
    details = c(model$details, Posterior = chains, priors)
  )
}

#' The parameter draws of a Bayesian fit
#'
#' Hands the draws to the posterior package, and through it to bayesplot and tidybayes.
#'
#' @param x A fit from [censored_gp()] with `inference = "bayes"`.
#' @param ... Unused.
#' @return A `draws_df` with a column for each parameter that is not fixed.
#' @examplesIf requireNamespace("posterior", quietly = TRUE)
#' set.seed(1)
#' curve <- data.frame(t = 1:30, y = censored(sin(1:30 / 3) + rnorm(30, sd = 0.2), right = 0.7))
#' fit <- censored_gp(y ~ 0, curve, time = t, inference = "bayes")
#' posterior::summarise_draws(posterior::as_draws_df(fit))
#' @exportS3Method posterior::as_draws_df
as_draws_df.limen_gp <- function(x, ...) { # nolint: object_name_linter.
  warn_unused_dots(...)
  x <- check_fit(x, "limen_gp_bayes", "a fit with `inference = \"bayes\"`")
  draws <- x$posterior$draws
  table <- as.data.frame(draws[, !colnames(draws) %in% x$fixed, drop = FALSE], optional = TRUE)
  table$.chain <- rep(seq_len(x$posterior$chains), each = nrow(draws) / x$posterior$chains)
  posterior::as_draws_df(table)
}

#' @rdname as_draws_df.limen_gp
#' @exportS3Method posterior::as_draws
as_draws.limen_gp <- function(x, ...) as_draws_df.limen_gp(x, ...) # nolint: object_name_linter.

# Random draws from an ARMA fit: its parameters, paths given the data, new series, and completions.

# Paths use only the rows near them once this many are censored.
most_path_rows <- 200

# Candidates for the parameters cost a filter each. A series too long for the fewest has a nearly
# normal posterior.
candidate_draws <- c(fewest = 200, most = 1000, work = 3e6)

# Candidates come from a t distribution that is wider than the estimates' normal one.
candidate_df <- 5
candidate_spread <- 1.4

# The covariance's parameters come from their posterior, with the mean integrated out. In a short
# series that lies well above the estimated autocorrelation, which a fitted mean pulls down.
#' @export
parameter_draws.limen_arma <- function(fit, n) { # nolint: object_name_linter.
  draws <- NextMethod()
  fit <- as_solved(fit)
  own <- covariance_names(fit)
  axes <- parameter_axes(fit, own)
  cost <- stats::nobs(fit) * (1 + longest_lag(arma_orders(fit$model))^2 / 30)
  count <- min(floor(candidate_draws[["work"]] / cost), candidate_draws[["most"]])
  if (count < candidate_draws[["fewest"]] || nrow(axes) == 0) {
    return(draws)
  }
  candidates <- weigh_candidates(fit, axes, count)
  values <- candidates$values[, own, drop = FALSE]
  # Predictions widen with most parameters, so an even sample in this order steadies them.
  ranked <- order(rowSums(scale(values), na.rm = TRUE))
  shares <- cumsum(candidates$weights[ranked])
  chosen <- findInterval((seq_len(n) - 0.5) / n * max(shares), shares) + 1
  draws[, own] <- values[ranked[chosen], ]
  draws
}

# The `values` that are in range among `count` candidates along the `axes`, and their importance
# `weights`. The estimates come first, so there is always one.
weigh_candidates <- function(fit, axes, count) {
  scales <- sqrt(stats::qchisq(stats::ppoints(count %/% 2), candidate_df) / candidate_df)
  scores <- rbind(0, balanced_scores(2 * length(scales), nrow(axes)) / rep(scales, each = 2))
  shifts <- candidate_spread * scores %*% axes
  kept <- union(1, which(are_in_range(fit, shifts)))
  values <- shift_parameters(fit, shifts[kept, , drop = FALSE])
  input <- arma_input(fit, fixed_values(fit))
  input$parameters <- values[, covariance_names(fit), drop = FALSE]
  routine <- \(x) .Call(wrap__arma_integrated_likelihoods, x)
  log_weights <- call_core(routine, input, "Drawing parameters", NULL)$values +
    log_parameter_prior(fit, values[, colSums(axes^2) > 0, drop = FALSE]) +
    (candidate_df + nrow(axes)) / 2 * log1p(rowSums(scores^2)[kept] / candidate_df)
  list(values = values, weights = exp(log_weights - max(log_weights)))
}

# A density on the scales of the links. It is flat in the log of `sigma`, and flat in any other
# standard deviation, which may be zero. A lone autoregressive coefficient has the arcsine density,
# its reference prior; other coefficients are uniform.
log_parameter_prior <- function(fit, values) {
  links <- fit$links[colnames(values)]
  spreads <- values[, links == "log" & names(links) != "sigma", drop = FALSE]
  bounded <- values[, links == "atanh", drop = FALSE]
  powers <- ifelse(colnames(bounded) %in% c("ar1", "sar1"), 0.5, 1)
  rowSums(log(spreads)) + drop(log1p(-bounded^2) %*% as.double(powers))
}

#' @export
draw_paths.limen_arma <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  type <- check_arma_type(type, fit, call)
  targets <- requested_targets(fit, newdata, n_ahead, type, call)
  check_memory(32 * n * (nrow(targets$data) + 1), "Ask for fewer rows or draws at once.", call)
  rows <- relevant_rows(fit, targets, most_path_rows, call)
  m <- min(n, affordable_draws(sampler_share(fit, rows), most = 250, fewest = 8))
  values <- sample_parameters(fit, m)
  query <- function(each, ...) {
    request <- list(want = "draws", n = each, seed = draw_seed(), measured = type == "response")
    query_arma(fit, targets, request, ..., rows = rows, call = call)
  }
  if (length(rows) < stats::nobs(fit)) {
    answer <- spread_draws(n, m, \(row, each) query(each, known = values[row, ]))
  } else {
    answer <- query(ceiling(n / m), known = fixed_values(fit), draws = values)
    answer$draws <- draws_in_turn(answer$draws, n, m)
  }
  paths_at_every_row(answer, targets)
}

#' @export
simulate_response.limen_arma <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  if (!is.null(newdata) && is_integrated(fit$model)) {
    stop_limen(
      "A new integrated series has no level to start from; see {.fn curve_draws}.",
      call = call
    )
  }
  fit <- with_smooth_coefficients(fit)
  fit$is_simulated <- TRUE
  targets <- if (is.null(newdata)) arma_fitted_targets(fit) else arma_targets(fit, newdata, call)
  request <- list(want = "prior", n = nsim, seed = draw_seed(), measured = TRUE)
  drawn <- query_arma(fit, targets, request)$draws
  draws <- matrix(NA_real_, nrow(targets$data), nsim)
  draws[targets$rows, ] <- if (is_integrated(fit$model)) {
    start_from_data(drawn, fit, targets)
  } else {
    drawn
  }
  draws
}

#' @export
draw_completions.limen_arma <- function(fit, m) { # nolint: object_name_linter.
  targets <- arma_fitted_targets(fit, which(!fit$frame$present))
  request <- list(want = "draws", n = 1, seed = draw_seed(), measured = TRUE)
  answer <- query_arma(fit, targets, request, fixed_values(fit), sample_parameters(fit, m))
  assemble_completions(fit, arma_rows(fit$frame, fit$model), targets$rows, answer)
}

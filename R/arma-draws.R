# Random draws from an ARMA fit: paths given the data, new series, and completions.

# Each value of the parameters needs its own sampler, whose cost grows with the square of the
# censored rows. The values are as many as `work` allows.
parameter_draws <- c(fewest = 8, most = 250, work = 2e6)

# Paths use only the rows near them once this many are censored.
most_path_rows <- 200

# Candidates for the parameters cost a filter each. With too few, they go unweighted.
candidate_draws <- c(fewest = 200, most = 1000, work = 3e6)

# Candidates come from a t distribution that is wider than the estimates' normal one.
candidate_df <- 5
candidate_spread <- 1.4

#' @export
draw_paths.limen_arma <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  type <- check_arma_type(type, fit, call)
  targets <- requested_targets(fit, newdata, n_ahead, type, call)
  check_memory(32 * n * (nrow(targets$data) + 1), "Ask for fewer rows or draws at once.", call)
  rows <- relevant_rows(fit, targets, most_path_rows, call)
  m <- affordable_parameters(sum(is_censored_row(fit$frame)[rows]), n)
  request <- list(want = "draws", n = ceiling(n / m), measured = type == "response")
  answer <- if (length(rows) < stats::nobs(fit)) {
    draw_in_window(fit, targets, request, rows, m, call)
  } else {
    request <- c(
      request,
      list(seed = draw_seed(), parameters = plausible_arma_parameters(fit, m, call))
    )
    query_arma(fit, targets, request, fixed_values(fit), call = call)
  }
  draws <- matrix(NA_real_, nrow(targets$data), n)
  draws[targets$rows, ] <- answer$draws[, sample.int(ncol(answer$draws), n), drop = FALSE]
  list(data = targets$data, draws = with_sampler(draws, answer$sampler))
}

affordable_parameters <- function(n_censored, wanted) {
  affordable <- floor(parameter_draws[["work"]] / n_censored^2)
  min(wanted, parameter_draws[["most"]], max(affordable, parameter_draws[["fewest"]]))
}

# A window says little of the mean, so its coefficients are drawn with the other parameters. The
# series is long, and their estimates are nearly normal.
draw_in_window <- function(fit, targets, request, rows, m, call) {
  values <- perturb_estimates(fit, names(fit$coefficients), m)$values
  one <- function(index) {
    known <- stats::setNames(values[index, ], colnames(values))
    request <- c(request, list(seed = draw_seed(), parameters = t(known[covariance_names(fit)])))
    query_arma(fit, targets, request, known, rows, call)
  }
  answers <- lapply(seq_len(m), one)
  rhats <- vapply(answers, \(answer) answer$sampler$rhat %||% 0, double(1))
  list(
    draws = do.call(cbind, lapply(answers, `[[`, "draws")),
    sampler = answers[[which.max(rhats)]]$sampler
  )
}

# `m` rows of the covariance's parameters from their posterior, with the mean integrated out. In a
# short series that lies well above the estimated autocorrelation, which a fitted mean pulls down.
plausible_arma_parameters <- function(fit, m, call) {
  own <- covariance_names(fit)
  cost <- stats::nobs(fit) * (1 + longest_lag(arma_orders(fit$model))^2 / 30)
  count <- min(floor(candidate_draws[["work"]] / cost), candidate_draws[["most"]])
  if (count < candidate_draws[["fewest"]] || all(own %in% fit$fixed)) {
    return(perturb_estimates(fit, own, m)$values)
  }
  candidates <- perturb_estimates(fit, own, count, candidate_spread, candidate_df)
  input <- arma_input(fit, fixed_values(fit))
  input$parameters <- candidates$values
  routine <- \(x) .Call(wrap__arma_integrated_likelihoods, x)
  log_weights <- call_core(routine, input, "Drawing parameters", call)$values +
    log_parameter_prior(fit, candidates$values) -
    candidates$log_density
  # Predictions widen with most parameters, so an even sample in this order steadies them.
  ranked <- order(rowSums(scale(candidates$values), na.rm = TRUE))
  shares <- cumsum(exp(log_weights - max(log_weights))[ranked])
  chosen <- findInterval((seq_len(m) - stats::runif(1)) / m * shares[[count]], shares) + 1
  candidates$values[ranked[chosen], , drop = FALSE]
}

# On the scales of `perturb_estimates()`. It is flat in the log of `sigma`, and flat in any other
# standard deviation, which may be zero. A lone autoregressive coefficient has the arcsine density,
# its reference prior; other coefficients are uniform.
log_parameter_prior <- function(fit, values) {
  links <- fit$links[colnames(values)]
  spreads <- values[, links == "log" & names(links) != "sigma", drop = FALSE]
  lone <- values[, links == "atanh" & names(links) %in% c("ar1", "sar1"), drop = FALSE]
  rowSums(log(spreads)) - rowSums(log1p(-lone^2)) / 2
}

# `count` valid rows of the parameters `names`, about their estimates, and each row's `log_density`
# up to a constant. Positive parameters move on the log scale. Rows come in opposite pairs where
# both are valid, which steadies their mean.
perturb_estimates <- function(fit, names, count, spread = 1, df = Inf) {
  estimate <- fit$coefficients[names]
  is_log <- fit$links[names] == "log"
  covariance <- fit$vcov[names, names, drop = FALSE] / tcrossprod(ifelse(is_log, estimate, 1))
  free <- which(diag(covariance) > 0)
  root <- matrix(0, length(free), length(names), dimnames = list(NULL, names))
  if (length(free) > 0) {
    root[, free] <- spread * chol(covariance[free, free, drop = FALSE])
  }
  found <- list(values = NULL, log_density = NULL)
  for (attempt in seq_len(100)) {
    half <- ceiling(count / 2)
    scores <- matrix(stats::rnorm(half * length(free)), half, length(free))
    scores <- scores / if (is.finite(df)) sqrt(stats::rchisq(half, df) / df) else 1
    scores <- scores[rep(seq_len(half), each = 2), , drop = FALSE] * c(1, -1)
    shifts <- scores %*% root
    values <- sweep(shifts, 2, estimate, "+")
    values[, is_log] <- sweep(exp(shifts[, is_log, drop = FALSE]), 2, estimate[is_log], "*")
    # Past a factor of 20 the approximation says nothing, and the arithmetic may fail.
    is_valid <- rowSums(abs(shifts[, is_log, drop = FALSE]) > 3) == 0 & are_admissible(values, fit)
    density <- -(df + length(free)) / 2 * log1p(rowSums(scores^2) / df)
    found$values <- rbind(found$values, values[is_valid, , drop = FALSE])
    found$log_density <- c(found$log_density, density[is_valid])
    if (nrow(found$values) >= count) {
      return(subset_parts(found, seq_len(count)))
    }
  }
  stop_limen("The parameters are too uncertain to draw; simplify the model.", "numerical")
}

# Whether each row of `values` is in the parameters' range.
are_admissible <- function(values, fit) {
  bounded <- values[, fit$links[colnames(values)] == "atanh", drop = FALSE]
  is_inside <- rowSums(abs(bounded) >= 1) == 0
  wide_terms <- Filter(\(term) length(term$entries) > 2, fit$random)
  if (all(lengths(polynomial_names(fit$model)) <= 1) && length(wide_terms) == 0) {
    return(is_inside)
  }
  is_valid <- function(row) {
    least_variance <- \(term) min(eigen(term_covariance(term, row[names(term$links)]))$values)
    all(has_stable_roots(row, fit$model), vapply(wide_terms, least_variance, 1) > 0)
  }
  is_inside & apply(values, 1, is_valid)
}

#' @export
simulate_response.limen_arma <- function(fit, nsim) { # nolint: object_name_linter.
  targets <- arma_fitted_targets(fit)
  request <- list(want = "prior", n = nsim, seed = draw_seed(), measured = TRUE)
  drawn <- query_arma(fit, targets, request)$draws
  draws <- matrix(NA_real_, nrow(fit$data), nsim)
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
  parameters <- draw_parameters(fit, m, \(values) are_admissible(t(values), fit))
  request <- list(
    want = "draws",
    n = 1,
    seed = draw_seed(),
    parameters = parameters,
    measured = TRUE
  )
  answer <- query_arma(fit, targets, request, known = fixed_values(fit))
  assemble_completions(fit, arma_rows(fit$frame, fit$model), targets$rows, answer)
}

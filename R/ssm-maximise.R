# Sets up the search of `censored_ssm()` in well-scaled coordinates, and reads its result.

# The arguments of `new_fit()` that the maximum decides, and the `degrees` of freedom of the
# coefficients that are `allowed` for.
maximise_ssm <- function(frame, terms, parameters, fixed, arguments, call = caller_env()) {
  links <- c(link_bounds(frame, arguments$family), frame["present"])
  check_mean_bounded(links, absorb_coefficients(frame, fixed)$design, call)
  search <- ssm_search(frame, terms, parameters, fixed, arguments, call)
  found <- call_core(\(x) .Call(wrap__ssm_fit, x), search$input, "Fitting", call)
  warn_coarse_quadrature(found$quadrature_gap)
  result <- found$fit
  result$estimates <- stats::setNames(search$start + result$estimates, names(search$start))
  maximum <- read_core_fit(discount_still_state(result), frame, parameters, fixed)
  maximum$likelihood$method <- found$method
  allowed <- names(search$start)[seq_len(nrow(found$degrees$covariance))]
  list(maximum = maximum, degrees = found$degrees, allowed = allowed)
}

# A state that does not vary has no dynamics and no effect.
discount_still_state <- function(result) {
  names <- names(result$estimates)
  if (any(names == "state_sd" & result$status == "boundary")) {
    is_idle <- names %in% c("transition", "binary_state")
    result$status[is_idle] <- "undetermined"
    result$covariance[is_idle, ] <- result$covariance[, is_idle] <- NA
  }
  result
}

# The core's `input`, and for each of its estimates the named `start` that it adds to.
ssm_search <- function(frame, terms, parameters, fixed, arguments, call) {
  free <- setdiff(parameters, names(fixed))
  links <- link_bounds(frame, arguments$family)
  links$present <- has_response(links)
  if (sum(links$present) < length(free)) {
    stop_limen(
      "{length(free)} parameter{?s} cannot be estimated from {sum(links$present)} response{?s}.",
      "data",
      call = call
    )
  }
  bytes <- 32 * length(links$present) * (length(free) + 16 + 8 * length(terms))
  bytes <- bytes + effects_bytes(terms, frame$subject)
  check_memory(bytes, "Fit fewer subjects at a time.", call)
  mean <- mean_coordinates(frame, links, fixed, call)
  binary <- binary_coordinates(frame, fixed, call)
  dynamics <- c("transition", "state_sd", "sigma", "binary_state")
  values <- unname(c(fixed, if (is.null(frame$binary)) c(binary_state = 0))[dynamics])
  with_values <- \(term) c(core_term(term), list(values = unname(fixed[names(term$links)])))

  trials <- core_trials(
    length(links$present),
    frame$schedule,
    mean$offset,
    frame$lower,
    frame$upper,
    frame$binary$outcome,
    binary$offset
  )
  initial <- arguments$initial
  input <- list(
    model = list(family = arguments$family, sigma = 1, binary_response = 0),
    trials = trials,
    design = mean$design,
    binary_design = binary$design,
    contrasts = block_diagonal(list(mean$basis, binary$basis)),
    terms = lapply(terms, with_values),
    values = values,
    initial = if (!is.null(initial)) c(initial$mean, initial$sd^2),
    memory = grid_memory(trials, call)
  )
  estimated <- c(dynamics[is.na(values)], setdiff(names(random_links(terms)), names(fixed)))
  own <- stats::setNames(double(length(estimated)), estimated)
  start <- c(mean$start, binary$start, own)
  list(input = input, start = stats::setNames(start, as.character(names(start))))
}

# The gap in log-likelihood between the two finest rules at which a fit warns.
coarse_quadrature <- 0.25

warn_coarse_quadrature <- function(gap) {
  if (gap > coarse_quadrature) {
    warn_limen(
      c(
        "The integral over the random effects is uncertain, by up to {signif(gap, 2)} in the
         log-likelihood.",
        i = "That happens when subjects are almost wholly censored. Fewer random terms will help."
      ),
      "approximation"
    )
  }
}

link_bounds <- function(bounds, family) {
  link <- if (family == "gaussian") identity else function(x) log(pmax(x, 0))
  list(lower = link(bounds$lower), upper = link(bounds$upper))
}

# The free coefficients of a linear predictor, as `start + basis %*% coordinates`. In those
# coordinates its `design` is orthogonal over `rows`; its `offset` holds everything else.
# `start` is the least-squares fit to `target`, or zero.
orthogonalise <- function(design, offset, rows, fixed, target = NULL) {
  design[!rows, ] <- 0
  is_fixed <- colnames(design) %in% names(fixed)
  held <- design[, is_fixed, drop = FALSE] %*% fixed[colnames(design)[is_fixed]]
  offset <- replace(offset + drop(held), !rows, 0)
  design <- design[, !is_fixed, drop = FALSE]
  start <- stats::setNames(double(ncol(design)), colnames(design))
  basis <- diag(ncol(design))
  if (ncol(design) > 0) {
    decomposition <- qr(design)
    basis <- backsolve(qr.R(decomposition), basis) * sqrt(sum(rows))
    if (!is.null(target)) start[] <- qr.coef(decomposition, replace(target - offset, !rows, 0))
  }
  list(
    design = design %*% basis,
    offset = offset + drop(design %*% start),
    start = start,
    basis = basis
  )
}

mean_coordinates <- function(frame, links, fixed, call) {
  free <- frame$design[, !colnames(frame$design) %in% names(fixed), drop = FALSE]
  report_aliases(colnames(find_aliases(free[links$present, , drop = FALSE])), FALSE, call)
  target <- substitute_limit(new_censored(links$lower, links$upper))
  coordinates <- orthogonalise(frame$design, frame$offset, links$present, fixed, target)
  scatter <- max(abs(target - coordinates$offset)[links$present])
  has_scale <- any(c("state_sd", "sigma") %in% names(fixed))
  if (!has_scale && scatter <= 1e-12 * max(abs(target[links$present]))) {
    stop_limen(
      c(
        "{.code {frame$response_label}} does not vary about its mean.",
        i = "Its standard deviations cannot be estimated; give them in {.arg fixed}."
      ),
      "data",
      call = call
    )
  }
  coordinates
}

# Where there is an outcome the response is known, so it is one more covariate.
binary_coordinates <- function(frame, fixed, call) {
  part <- frame$binary
  if (is.null(part)) {
    return(list(design = matrix(0, length(frame$lower), 0), start = double(), basis = diag(0)))
  }
  answered <- !is.na(part$outcome)
  design <- cbind(part$design, binary_response = frame$lower)
  free <- design[answered, !colnames(design) %in% names(fixed), drop = FALSE]
  report_aliases(colnames(find_aliases(free)), FALSE, call)
  if (ncol(free) > 0 && length(unique(part$outcome[answered])) == 1) {
    stop_limen(
      c(
        "{.code {part$label}} is the same in every uncensored row.",
        i = "Its coefficients cannot be estimated; leave {.arg binary} out."
      ),
      "data",
      call = call
    )
  }
  orthogonalise(design, part$offset, answered, fixed)
}

# Sets up the search of `censored_ssm()` in well-scaled coordinates, and reads its result.

# Returns `coefficients`, `vcov`, `df`, any `vcov_slopes`, `likelihood`, `converged`, and the names
# of the parameters that are `on_boundary` or `undetermined`.
maximise_ssm <- function(frame, terms, parameters, fixed, arguments, call = caller_env()) {
  search <- ssm_search(frame, terms, parameters, fixed, arguments, call)
  found <- call_core(\(x) .Call(wrap__ssm_fit, x), search$input, "Fitting", call)
  warn_coarse_quadrature(found$quadrature_gap)
  maximum <- read_maximum(found, search$blocks, parameters, fixed)
  if (is.null(found$small_sample)) maximum else read_small_sample(maximum, found, search, frame)
}

# The core's `input`, and the `blocks` of its coordinates.
ssm_search <- function(frame, terms, parameters, fixed, arguments, call) {
  free <- setdiff(parameters, names(fixed))
  links <- link_bounds(frame, arguments$family)
  links$present <- links$lower > -Inf | links$upper < Inf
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
  own <- list(start = stats::setNames(double(length(estimated)), estimated))
  own$basis <- diag(length(estimated))
  list(input = input, blocks = list(mean, binary, own))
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
  check_full_rank(free[links$present, , drop = FALSE], call)
  check_mean_bounded(links, free, call)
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
  check_full_rank(free, call)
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

# `blocks` each hold the `start` and `basis` of some parameters, in the core's order.
read_maximum <- function(found, blocks, parameters, fixed) {
  start <- unlist(lapply(blocks, `[[`, "start"))
  estimated <- as.character(names(start))
  basis <- block_diagonal(lapply(blocks, `[[`, "basis"))
  vcov <- matrix(0, length(parameters), length(parameters), dimnames = list(parameters, parameters))
  vcov[estimated, estimated] <- basis %*% tcrossprod(found$covariance, basis)

  # The share of each parameter's direction that lies where the likelihood is flat.
  directions <- basis %*% diag(found$units, length(start))
  share <- function(axes) rowSums((directions %*% axes)^2) / rowSums(directions^2)
  on_boundary <- estimated[share(diag(length(start))[, found$on_boundary, drop = FALSE]) > 0.01]
  undetermined <- estimated[share(found$flat_directions) > 1e-4]
  if ("state_sd" %in% on_boundary) {
    # A state that does not vary has no dynamics and no effect.
    undetermined <- union(undetermined, intersect(c("transition", "binary_state"), estimated))
  }
  vcov[c(on_boundary, undetermined), ] <- NA
  vcov[, c(on_boundary, undetermined)] <- NA
  df <- stats::setNames(rep(Inf, length(parameters)), parameters)
  df[estimated[seq_along(found$degrees_of_freedom)]] <- found$degrees_of_freedom
  list(
    coefficients = c(start + drop(basis %*% found$estimates), fixed)[parameters],
    vcov = vcov,
    df = df,
    likelihood = list(value = found$log_likelihood, se = 0, method = found$method),
    converged = found$converged,
    on_boundary = on_boundary,
    undetermined = undetermined
  )
}

# `maximum` with the degrees of freedom of both parts' coefficients, and the slopes of the mean's.
read_small_sample <- function(maximum, found, search, frame) {
  estimated <- c(names(search$blocks[[1]]$start), names(search$blocks[[2]]$start))
  size <- length(estimated)
  inference <- list(
    vcov = matrix(found$small_sample$covariance, size),
    slopes = array(
      found$small_sample$slopes,
      c(size, size, length(found$small_sample$slopes) / size^2)
    )
  )
  maximum$df[estimated] <- contrast_df(inference, diag(size))
  places <- match(colnames(frame$design), estimated)
  slopes <- inference$slopes[places, places, , drop = FALSE]
  maximum$vcov_slopes <- replace(slopes, is.na(slopes), 0)
  maximum
}

block_diagonal <- function(blocks) {
  owner <- rep(seq_along(blocks), vapply(blocks, nrow, integer(1)))
  whole <- diag(0, length(owner))
  for (index in seq_along(blocks)) {
    whole[owner == index, owner == index] <- blocks[[index]]
  }
  whole
}

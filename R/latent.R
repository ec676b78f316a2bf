# What Gaussian processes and ARMA series share on their way to and from the core.

# The rows that have a response, sorted by `keys`. Ties are broken by the rows' own values, so that
# neither the order of the input nor mirroring it changes a result. If each row is to be predicted
# from those before it, the order must not depend on the values, so ties stay as they came.
sorted_rows <- function(frame, keys) {
  size <- pmin(abs(frame$lower), abs(frame$upper))
  ties <- c(
    list(size, frame$upper - frame$lower, abs(frame$offset)),
    asplit(frame$design, 2),
    if (length(frame[["basis"]]) > 0) list(rowSums(frame$basis))
  )
  if (isTRUE(frame$is_sequential)) {
    ties <- list(seq_along(size))
  }
  rows <- do.call(order, c(unname(keys), lapply(unname(ties), as.vector), method = "radix"))
  rows[frame$present[rows]]
}

# `parts` (a design and an offset) with the `known` coefficients moved into the offset.
absorb_coefficients <- function(parts, known) {
  is_known <- colnames(parts$design) %in% names(known)
  absorbed <- parts$design[, is_known, drop = FALSE] %*% known[colnames(parts$design)[is_known]]
  if (any(basis_names(parts) %in% names(known))) {
    absorbed <- absorbed + parts$basis %*% known[basis_names(parts)]
  }
  list(design = parts$design[, !is_known, drop = FALSE], offset = parts$offset + drop(absorbed))
}

latent_input <- function(frame, rows, known) {
  parts <- absorb_coefficients(frame, known)
  list(
    lower = frame$lower[rows] - parts$offset[rows],
    upper = frame$upper[rows] - parts$offset[rows],
    design = parts$design[rows, , drop = FALSE]
  )
}

# The names of the parameters of the covariance.
covariance_names <- function(fit) {
  others <- c(
    mean_names(fit),
    basis_names(fit$frame),
    names(predictor_links(fit$model)),
    odds_parameters(fit$model)
  )
  setdiff(names(fit$coefficients), others)
}

fixed_values <- function(fit) fit$coefficients[fit$fixed]

# The same with the coefficients that a cell with no finite mean leaves open.
held_coefficients <- function(fit) fixed_values(as_solved(fit))

# Every parameter's name, the mean's first.
parameter_names <- function(frame, own, call = caller_env()) {
  clash <- intersect(colnames(frame$design), own)
  if (length(clash) > 0) {
    stop_limen(
      c("The term {.val {clash}} has the name of a parameter.", i = "Rename the column."),
      call = call
    )
  }
  c(colnames(frame$design), own)
}

# Stops unless the likelihood can have a maximum in the parameters that are not fixed.
check_estimable <- function(frame, input, parameters, fixed, call = caller_env()) {
  n_free <- length(parameters) - length(fixed)
  if (n_free == 0) {
    return(invisible())
  }
  refuse <- function(problem) {
    way_out <- "Give the parameters in {.arg fixed} to compute with them anyway."
    stop_limen(c(problem, i = way_out), "data", call = call, .envir = parent.frame())
  }
  same_side <- all(input$lower == -Inf) || all(input$upper == Inf)
  if (same_side) {
    refuse("Every row is censored on the same side, so the likelihood has no maximum.")
  }
  if (length(input$lower) <= n_free) {
    refuse("{length(input$lower)} row{?s} cannot determine {n_free} parameter{?s}.")
  }
  check_mean_bounded(frame, absorb_coefficients(frame, fixed)$design, call)
  problem <- scale_problem(input, fixed)
  if (!is.null(problem)) {
    refuse(problem)
  }
}

# Why the rows say nothing of the response's spread, or `NULL` if they do.
scale_problem <- function(input, fixed) {
  is_one_sided <- is.infinite(input$upper - input$lower)
  values <- representative_values(input$lower, input$upper)
  is_zero <- function(x) max(abs(x)) <= 1e-12 * max(abs(values))
  is_exact <- is_zero(stats::.lm.fit(input$design, values)$residuals)
  is_constant <- !any(is_one_sided) && (is_exact || is_zero(values - values[[1]]))
  if (is_constant && !"sigma" %in% names(fixed)) {
    "The response is constant, or the mean fits it exactly, so there is no noise to model."
  } else if (all(is_one_sided) && is_exact && !any(grepl("magnitude|^sigma$", names(fixed)))) {
    "Every row is only above or below one limit, which says nothing of the response's scale."
  }
}

# The core's fit without the estimates at these `positions`.
drop_from_core_fit <- function(result, positions) {
  kept <- setdiff(seq_along(result$estimates), positions)
  for (name in c("estimates", "status")) {
    result[[name]] <- result[[name]][kept]
  }
  result$covariance <- result$covariance[kept, kept, drop = FALSE]
  result
}

# The arguments of `new_fit()` that the core's maximum likelihood `result` decides.
# `advise()` turns the named estimates on a boundary into bullets for their warning. Estimates
# without names are those of every parameter but the mean's fixed coefficients.
read_core_fit <- function(result, frame, parameters, fixed, advise = \(estimates) NULL) {
  absorbed <- intersect(colnames(frame$design), names(fixed))
  reported <- names(result$estimates) %||% setdiff(parameters, absorbed)
  coefficients <- c(stats::setNames(result$estimates, reported), fixed)[parameters]
  vcov <- matrix(0, length(parameters), length(parameters), dimnames = list(parameters, parameters))
  vcov[reported, reported] <- replace(result$covariance, is.nan(result$covariance), NA)
  # A smooth with no wiggle is as sound as any other.
  status <- replace(result$status, reported %in% names(smooth_links(frame)), "excused")
  on_boundary <- reported[status == "boundary"]
  undetermined <- reported[status == "undetermined"]
  warn_fit_problems(result$converged, on_boundary, undetermined, advise(coefficients[on_boundary]))
  method <- if (any(is_censored_row(frame))) "exact, by importance sampling" else "exact"
  list(
    frame = frame,
    coefficients = coefficients,
    fixed = fixed,
    vcov = vcov,
    likelihood = list(
      value = result$log_likelihood,
      # Independent rows are exact, and their replicates differ by rounding alone.
      se = round(result$log_likelihood_se, 10),
      method = method
    ),
    converged = result$converged,
    search = result$record
  )
}

# The share of the work allowed that one value of the parameters takes. Each needs its own sampler,
# whose cost grows with the square of the censored `rows`, and its own pass over them all. The
# targets do not count, so that one's prediction does not depend on which others are asked for.
sampler_share <- function(fit, rows) {
  n_censored <- sum(is_censored_row(fit$frame)[rows])
  n_censored^2 / 2e6 + length(rows) / if (n_censored > 0) 4e4 else 4e5
}

# The matrix for `draw_completions()`, from a query for the draws at the rows `gaps`. Any of those
# that lie past the fit's rows are means.
assemble_completions <- function(fit, rows, gaps, answer) {
  frame <- fit$frame
  size <- length(frame$lower)
  values <- matrix(NA_real_, max(size, gaps), ncol(answer$draws))
  values[which(frame$present), ] <- frame$lower[frame$present]
  censored <- rows[is_censored_row(frame)[rows]]
  drawn <- answer$completions + absorb_coefficients(frame, fixed_values(fit))$offset[censored]
  values[censored, ] <- pmin(pmax(drawn, frame$lower[censored]), frame$upper[censored])
  values[gaps, ] <- answer$draws
  with_sampler(split_off_means(values, size), answer$sampler)
}

# Rows whose covariates are all known; those with a missing response need not be.
is_predictable <- function(parts) is.finite(rowSums(whole_mean(parts)) + parts$offset)

predictable_rows <- function(parts) which(is_predictable(parts))

# Asks the core about targets whose mean has the given `parts`, and restores their offset. A request
# for bands with `scores` (ascending normal scores, symmetric about zero) also gets `quantiles`, a
# matrix with a row for each target.
query_core <- function(routine, input, parts, known, activity, call = caller_env()) {
  parts <- absorb_coefficients(parts, known)
  answer <- call_core(routine, c(input, list(target_design = parts$design)), activity, call)
  if (!is.null(answer$draws)) {
    answer$draws <- answer$draws + parts$offset
  }
  if (!is.null(answer$bands)) {
    if (!is.null(input$scores)) {
      quantiles <- matrix(answer$bands$quantiles, ncol = length(input$scores), byrow = TRUE)
      answer$quantiles <- quantiles + parts$offset
    }
    answer$bands <- shift_bands(answer$bands, parts$offset)
  }
  answer
}

# What `find_residuals()` gives for every row, from the core's for the sorted `rows`.
core_residuals <- function(routine, fit, input, rows, call = caller_env()) {
  input$parameters <- input$parameters %||% fit$coefficients[covariance_names(fit)]
  settings <- list(seed = constant_seed)
  settings$is_normalized <- isTRUE(fit$frame$is_sequential)
  answer <- call_core(routine, c(input, settings), "Computing residuals", call)
  warn_unmixed(answer$sampler)
  own <- \(values) scatter(nan_to_missing(values), rows, nrow(fit$data))
  values <- representative_values(fit$frame$lower, fit$frame$upper) + own(answer$drifts)
  list(residuals = own(answer$residuals), sds = own(answer$sds), values = values)
}

shift_bands <- function(bands, offset) {
  list(
    .fitted = bands$fitted + offset,
    .sd = bands$sd,
    .lower = bands$lower + offset,
    .upper = bands$upper + offset
  )
}

# `values` at `rows` of a vector of length `n` that is otherwise missing.
scatter <- function(values, rows, n) replace(rep(NA_real_, n), rows, values)

# Records how censored values were drawn, and warns if Markov chains did not mix.
with_sampler <- function(x, sampler) {
  warn_unmixed(sampler)
  attr(x, "sampler") <- sampler
  x
}

warn_unmixed <- function(sampler) {
  if (isTRUE(sampler$rhat > 1.1)) {
    warn_limen(
      c(
        "The Markov chains for the censored values mixed poorly, so the result may be off.",
        i = "R-hat is {round(sampler$rhat, 2)}, and the effective size {round(sampler$ess)}."
      ),
      "convergence"
    )
  }
}

# `targets`, followed by others that are `means` and so have no noise. Those take the rows after the
# first `size`.
append_targets <- function(targets, means, size) {
  targets$rows <- c(targets$rows, size + means$rows)
  targets$parts <- bind_parts(list(targets$parts, means$parts))
  targets$random <- Map(\(...) bind_parts(list(...)), targets$random, means$random)
  targets$noise <- if (!is.null(targets[["noise"]])) c(targets$noise, NA * means$rows)
  targets
}

# The first `size` rows of `values`, with the others as their attribute `means`.
split_off_means <- function(values, size) {
  own <- seq_len(size)
  structure(
    values[own, , drop = FALSE],
    means = if (nrow(values) > size) values[-own, , drop = FALSE]
  )
}

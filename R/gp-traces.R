# Cohorts of long traces, whose cost stays linear only while little joins the subjects.

# Subjects are traces from this median number of times. Cohorts up to `few_rows` are cheap whatever
# joins them.
fewest_for_traces <- 60
few_rows <- 1500
# Sum-to-zero deviations are in reach while the times span this many of their length scales.
most_lengthscales <- 200
# The shares of the span at which fine detail in the mean is looked for, and the gain in
# log-likelihood that shows it.
fine_shares <- c(0.012, 0.005)
least_fine_gain <- 3

has_traces <- function(frame) {
  if (is.null(frame$subject$name)) {
    return(FALSE)
  }
  visits <- lapply(list(subject = frame$subject$code, time = frame$time$value), `[`, frame$present)
  counts <- tabulate(vctrs::vec_unique(vctrs::new_data_frame(visits))$subject)
  stats::median(counts) >= fewest_for_traces
}

mean_lengthscales <- function(model) {
  roles <- kernel_roles(model$kernel)
  names(roles)[roles == "lengthscale"]
}

# The `asked` model, or one that is linear in size. `survey(model, also)` searches a model, with
# the parameters `also` held.
choose_for_traces <- function(frame, asked, independent, arguments, survey) {
  if (sum(frame$present) <= few_rows || identical(arguments$deviations, "sum_to_zero")) {
    return(asked)
  }
  smooth <- with_smooth_mean(frame, independent, arguments, survey)
  if (needs_no_survey(frame, asked, arguments)) {
    return(smooth)
  }
  first <- survey(smooth)
  if (is.null(first)) {
    return(asked)
  }
  is_affordable <- arguments$engine == "dense" || can_sum_to_zero(frame, asked, first$parameters)
  if (asked$deviations == "sum_to_zero" && is_affordable) {
    return(asked)
  }
  if (has_fine_mean(frame, independent, first, arguments, survey)) independent else first$model
}

# A periodic mean has no finer scale to look for, and rough deviations at many times cannot sum to
# zero whatever their length scale.
needs_no_survey <- function(frame, asked, arguments) {
  is_out_of_reach <- arguments$engine != "dense" &&
    !can_sum_to_zero(frame, asked, NULL) &&
    is_rough(asked$subject_kernel)
  length(mean_lengthscales(asked)) == 0 && (asked$deviations == "independent" || is_out_of_reach)
}

with_smooth_mean <- function(frame, model, arguments, survey) {
  model$has_smooth_mean <- TRUE
  is_searched <- !all(names(kernel_roles(model$kernel)) %in% names(unlist(arguments$fixed)))
  if (arguments$engine == "auto" && is_rough(model$kernel) && is_searched) {
    model$pivots <- first_pivots[["usual"]]
  }
  model$resume <- subject_starts(frame, model, arguments, survey)
  model
}

# Starts for `model`, with the subjects' parameters at their best under a flat mean curve, which has
# hardly any features and is searched far faster.
subject_starts <- function(frame, model, arguments, survey) {
  of_mean <- names(kernel_roles(model$kernel))
  if (any(of_mean %in% names(unlist(arguments$fixed)))) {
    return(NULL)
  }
  model$kernel <- kernel_se()
  spread <- stats::sd(present_values(frame))
  flat <- c(magnitude = 1e-4 * spread, lengthscale = 1e7 * diff(range(frame$time$value)))
  found <- survey(model, flat)$resume
  if (length(found) > 0) cbind(matrix(NaN, nrow(found), length(of_mean)), found)
}

# Sum-to-zero deviations join all subjects, through as many features as their curves have wiggles.
can_sum_to_zero <- function(frame, model, parameters) {
  roles <- kernel_roles(model$subject_kernel, "subject_")
  shortest <- min(Inf, parameters[names(roles)[roles == "lengthscale"]])
  times <- unique(frame$time$value[frame$present])
  is_resolved <- diff(range(times)) <= most_lengthscales * shortest
  length(times) <= 400 || (is_resolved && !is_rough(model$subject_kernel))
}

# Whether a mean curve finer than the `first` search allowed is clearly better.
has_fine_mean <- function(frame, model, first, arguments, survey) {
  held <- names(unlist(arguments$fixed))
  magnitudes <- grep("^magnitude", names(first$parameters), value = TRUE)
  others <- first$parameters[setdiff(names(first$parameters), c(magnitudes, held))]
  gains <- function(name, share) {
    found <- survey(model, replace(others, name, share * diff(range(frame$time$value))))
    isTRUE(found$log_likelihood > first$log_likelihood + least_fine_gain)
  }
  trials <- expand.grid(name = setdiff(mean_lengthscales(model), held), share = fine_shares)
  any(as.logical(mapply(gains, as.character(trials$name), trials$share)))
}

# Whether the core's engine can take a Gaussian process, and how close it comes.

# The largest error in a covariance that passes without a warning, as a share of the noise variance.
# The default model's subjects wander too, and can take up what the features of its mean leave out.
tolerable_engine_error <- 0.002

relative_engine_error <- function(error, parameters, model) {
  own <- c("sigma", if (isTRUE(model$is_default)) "subject_magnitude")
  error / sum(parameters[own]^2, na.rm = TRUE)
}

# A curve that subjects share has at most so many features. Their cost is the rows times their
# square, which a first try keeps within `work`.
pivot_limits <- c(fewest = 24, usual = 100, most = 400, work = 2e9)

# The features to try first: as many as are affordable. The default model has more terms, and starts
# with no more than usual, nor than twice a subject's `visits`.
first_pivots <- function(frame, visits = NULL) {
  wanted <- min(2 * visits, pivot_limits[[if (is.null(visits)) "most" else "usual"]])
  affordable <- sqrt(pivot_limits[["work"]] / sum(frame$present))
  max(ceiling(min(wanted, affordable)), pivot_limits[["fewest"]])
}

count_times <- \(frame) vctrs::vec_unique_count(frame$time$value[frame$present])

# One more doubling is worth its cost if it leaves nothing out.
most_pivots <- function(frame) {
  pivot_limits[["most"]] * if (count_times(frame) <= 2 * pivot_limits[["most"]]) 2 else 1
}

# `model` with its `engine`, and with features doubled until that is close enough at the parameters
# which `search(model)` finds. Its answer is returned too, as `found`; a first one may be given.
with_enough_pivots <- function(frame, model, fixed, search, found = NULL, call = caller_env()) {
  asked <- model$engine
  most <- most_pivots(frame)
  is_enough <- function(error, margin = 1) {
    model$pivots >= most ||
      margin * relative_engine_error(error, found$parameters, model) <= tolerable_engine_error
  }
  repeat {
    model$engine <- asked
    model$engine <- plan_gp(gp_input(frame, model, fixed, call), call)$engine
    found <- found %||% search(model)
    error <- found$covariance_error
    if (is_enough(error)) {
      return(list(model = model, found = found))
    }
    # Too few features hold a curve smooth, so with more it will turn rougher.
    while (!is_enough(error, margin = 4)) {
      model$pivots <- min(2 * model$pivots, most)
      error <- engine_error(frame, model, fixed, found$parameters, call)
    }
    model$starts <- t(found$parameters)
    # The posterior's own search climbs on from here.
    onward <- \() nearest_mode(frame, model, fixed, found, call, tolerance = 10 * mode_tolerance)
    found <- if (isTRUE(model$is_default)) onward()$found
  }
}

engine_error <- function(frame, model, fixed, parameters, call) {
  input <- c(gp_input(frame, model, fixed, call), list(parameters = parameters))
  call_core(\(x) .Call(wrap__gp_covariance_error, x), input, "Planning the fit", call)$error
}

# Half the features of a `searched` model, if that is close enough with this `margin` to spare.
# Features that are exact stay so.
fewer_pivots <- function(frame, searched, fixed, margin, call = caller_env()) {
  model <- searched$model
  fewer <- replace(model, "pivots", ceiling(max(model$pivots, pivot_limits[["fewest"]]) / 2))
  if (model$pivots >= count_times(frame)) {
    return(model$pivots)
  }
  parameters <- searched$found$parameters
  error <- engine_error(frame, fewer, fixed, parameters, call)
  is_enough <- margin * relative_engine_error(error, parameters, model) <= tolerable_engine_error
  if (is_enough) fewer$pivots else model$pivots
}

# The search needed room to find a rough curve. What follows it needs only enough for the draws of
# the parameters, whose error grows as the fifth power of their roughness.
with_spare_pivots_dropped <- function(frame, searched, fixed, call = caller_env()) {
  if (isTRUE(searched$model$is_default) && searched$model$engine == "multilevel") {
    searched$model$pivots <- fewer_pivots(frame, searched, fixed, margin = 3^5, call)
  }
  searched
}

plan_gp <- function(input, call = caller_env()) {
  plan <- call_core(\(x) .Call(wrap__gp_plan, x), input, "Planning the fit", call)
  if (plan$engine == "markov" && !plan$has_series) {
    stop_limen("The markov engine needs a kernel with a small state-space form.", call = call)
  }
  way_out <- switch(
    plan$engine,
    multilevel = "Give long series a Matern `subject_kernel`, fit fewer subjects, or thin them.",
    markov = "Use fewer products of kernels, or Matern kernels, or fit shorter stretches.",
    dense = "Leave `engine` as \"auto\" and use a Matern kernel, which is linear in size."
  )
  check_memory(plan$bytes * min(thread_count(call), 4), way_out, call)
  if (plan$largest_block > 4000) {
    stop_limen(
      c(
        "The {plan$engine} engine can factorise 4000 rows at once, not {plan$largest_block}.",
        i = "It would need about {gigabytes(plan$bytes)} of memory.",
        i = "{way_out}"
      ),
      "size",
      call = call
    )
  }
  plan
}

warn_engine_error <- function(error) {
  if (error > tolerable_engine_error) {
    warn_limen(
      c(
        "The fast engine misses variance of up to {signif(error, 2)} times the noise's.",
        i = "Use {.code engine = \"dense\"}, if there are at most 4,000 rows.",
        i = "Give long traces a smooth or periodic kernel, and independent {.arg deviations}.",
        i = "Else round a trial's times to 800 values, or give a single curve a Matern kernel."
      ),
      "approximation"
    )
  }
}

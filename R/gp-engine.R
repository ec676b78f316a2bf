# Whether the core's engine can take a Gaussian process, and how close it comes.

# The largest error in a covariance that passes without a warning, as a share of the noise variance.
tolerable_engine_error <- 0.002

plan_gp <- function(input, engine = input$engine, call = caller_env()) {
  input$engine <- engine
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

warn_engine_error <- function(error, sigma) {
  if (error > tolerable_engine_error * sigma^2) {
    warn_limen(
      c(
        "The fast engine misses variance of up to {signif(error / sigma^2, 2)} times the noise's.",
        i = "Use {.code engine = \"dense\"}, if there are at most 4,000 rows.",
        i = "Give long traces a smooth or periodic kernel, and independent {.arg deviations}.",
        i = "Else round a trial's times to 400 values, or give a single curve a Matern kernel."
      ),
      "approximation"
    )
  }
}

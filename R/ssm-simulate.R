#' Simulate trials from a state-space model
#'
#' Draws the state, the response and any binary outcome of a [state_space()] model, and censors
#' the response at the limits. The binary outcome is missing on censored trials.
#'
#' @param object A model from [state_space()].
#' @param nsim A whole number: how many independent series to draw.
#' @param seed `NULL`, or a number for [set.seed()]. R's generator is restored afterwards.
#' @param n A whole number: the trials in each series.
#' @param left,right `NULL`, or the limits on the response's own scale: one number, one for each
#'   trial, or one for each row of the result. The limits change nothing else that is drawn.
#' @param ... Must be empty.
#' @return A tibble with `sim`, `time` (the trial, from 1), `state` (a matrix, for several
#'   dimensions), `response` (a [censored()] vector) and, if the model has one, `binary` (0 or 1).
#' @examples
#' model <- state_space(
#'   transition = 0.95, drift = 0.025, state_sd = 0.078, intercept = -0.6, sigma = 0.141,
#'   family = "lognormal", binary = c(intercept = -3.5, state = -8.5, response = 10)
#' )
#' simulate(model, n = 10, right = 0.9, seed = 1)
#' @export
simulate.limen_state_space <- function(
  object,
  nsim = 1,
  seed = NULL,
  n = 100,
  left = NULL,
  right = NULL,
  ...
) {
  check_no_dots(...)
  nsim <- check_count(nsim)
  n <- check_count(n)
  check_memory((250 + 24 * state_size(object)) * nsim * n, "Lower `nsim` or `n`.")
  call <- current_env()
  each_row <- function(limit) if (length(limit) == n) rep(limit, nsim) else limit
  trials <- core_trials(nsim * n, list(gap = rep(c(0, rep(1, n - 1)), nsim)), object$intercept)
  draws <- with_simulation_seed(seed, {
    draws <- draw_trials(object, trials, call)
    if (!is.null(object$binary)) {
      draws$binary <- draw_binary(object$binary, draws)
    }
    draws
  })
  result <- tibble::tibble(
    sim = rep(seq_len(nsim), each = n),
    time = rep(seq_len(n), nsim),
    state = by_dimension(draws$state, object),
    response = censored(draws$response, left = each_row(left), right = each_row(right))
  )
  if (!is.null(object$binary)) {
    result$binary <- replace(draws$binary, censoring(result$response) != "none", NA)
  }
  result
}

# A `state` and an uncensored `response` for each trial.
draw_trials <- function(model, trials, call = caller_env()) {
  input <- list(model = core_model(model), trials = trials, seed = draw_seed())
  call_core(\(x) .Call(wrap__ssm_simulate, x), input, "Simulating", call)
}

draw_binary <- function(binary, draws) {
  by_state <- drop(matrix(draws$state, length(draws$response)) %*% binary$state)
  chance <- stats::plogis(binary$intercept + by_state + binary$response * draws$response)
  as.integer(stats::runif(length(chance)) < chance)
}

# Values for each row and dimension: a vector for one dimension, else a matrix with named columns.
by_dimension <- function(values, model) {
  if (state_size(model) == 1) {
    return(values)
  }
  matrix(values, ncol = state_size(model), dimnames = list(NULL, rownames(model$transition)))
}

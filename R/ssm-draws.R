# Random results of a state-space fit: new responses, joint paths and completions.

# Paths share at most this many draws of the parameters, since each costs a pass over the data.
most_parameter_draws <- 100

# Paths share draws of the random effects once all their passes would cover this many trials.
trials_in_all_passes <- 3e6

#' @export
simulate_response.limen_ssm <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  if (!is.null(newdata)) {
    fit <- with_new_trials(fit, newdata, call)
  }
  frame <- fit$frame
  size <- length(frame$lower)
  order <- frame$schedule$order
  schedule <- list(
    order = if (!is.null(order)) c(outer(order, size * (seq_len(nsim) - 1), "+")),
    gap = rep(frame$schedule$gap, nsim)
  )
  check_memory(130 * size * nsim, "Lower `nsim`.")
  offset <- linear_predictor(frame, fit$coefficients) + simulate_effects(fit, nsim)
  trials <- core_trials(size * nsim, schedule, c(offset))
  matrix(nan_to_missing(draw_trials(fitted_model(fit), trials)$response), size, nsim)
}

#' @export
draw_paths.limen_ssm <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  type <- check_ssm_type(type, call)
  newdata <- rows_to_predict(fit, newdata, n_ahead, call)
  data <- newdata %||% fit$data
  check_memory(40 * as.double(n) * (nrow(data) + 1), "Ask for fewer rows or draws at once.", call)
  draws <- if (nrow(data) == 0) {
    matrix(0, 0, n)
  } else if (type == "mean") {
    links <- draw_means(fit, ssm_mean_rows(fit, newdata, call), n)
    if (has_log_link(fit)) exp(links) else links
  } else {
    draw_trial_paths(fit, ssm_targets(fit, newdata, type, call), n, call)
  }
  list(data = data, draws = draws)
}

draw_trial_paths <- function(fit, targets, n, call) {
  warn_held_parameters(fit)
  m <- if (allows_for_estimation(fit)) min(n, most_parameter_draws) else 1
  values <- sample_parameters(fit, m)
  n_effects <- ceiling(trials_in_all_passes / targets$size / m)
  draw_batch <- function(row, each) {
    request <- list(n = each, n_effects = n_effects, completing = FALSE)
    list(draws = query_paths(ssm_query(fit, targets, values[row, ], call = call), request, call))
  }
  # The first few paths must not all share their random effects.
  spread_draws(n, m, draw_batch)$draws[, sample.int(n), drop = FALSE]
}

query_paths <- function(input, request, call) {
  input$seed <- draw_seed()
  draws <- call_core(\(x) .Call(wrap__ssm_paths, x), c(input, request), "Drawing", call)$draws
  nan_to_missing(draws)
}

#' @export
draw_completions.limen_ssm <- function(fit, m) { # nolint: object_name_linter.
  frame <- fit$frame
  call <- caller_env()
  targets <- ssm_targets(fit, NULL, "response", call)
  complete <- function(coefficients) {
    input <- ssm_query(fit, targets, coefficients, call = call)
    values <- if (length(input$terms) > 0) {
      drop(query_paths(input, list(n = 1, n_effects = 1, completing = TRUE), call))
    } else {
      input$seed <- draw_seed()
      call_core(\(x) .Call(wrap__ssm_complete, x), input, "Imputing", call)$values
    }
    # Undoes the rounding of the way to the link and back.
    pmin(pmax(nan_to_missing(values), frame$lower), frame$upper)
  }
  warn_held_parameters(fit)
  matrix(apply(sample_parameters(fit, m), 1, complete), ncol = m)
}

warn_held_parameters <- function(fit) {
  unknown <- names(fit$coefficients)[is.na(diag(fit$vcov))]
  if (length(unknown) > 0) {
    warn_limen(
      c(
        "{.val {unknown}} {?has/have} no standard error, and {?is/are} held at the estimate.",
        i = "The draws may vary too little."
      ),
      "approximation"
    )
  }
}

# As much of a fit to `newdata` as a simulation needs.
with_new_trials <- function(fit, newdata, call) {
  new <- place_new_trials(fit$frame, newdata, call)
  is_repeated <- vctrs::vec_duplicate_detect(data.frame(new[c("code", "period")]))
  stop_in_rows(is_repeated, "{.arg newdata} has the same period twice, in {rows}.", call)
  renumber <- function(term) {
    term$level <- as.integer(vctrs::vec_group_id(term$level))
    term$grouping$levels <- seq_len(max(term$level))
    term
  }
  terms <- Filter(\(term) term$part == 0, fit$random)
  targets <- random_targets(
    terms,
    newdata,
    environment(fit$frame$formula),
    unnamed = "new",
    call = call
  )
  fit$random <- lapply(Map(utils::modifyList, terms, targets), renumber)
  fit$frame[c("design", "offset")] <- ssm_mean_rows(fit, newdata, call)
  fit$frame$lower <- double(nrow(newdata))
  fit$frame$schedule <- schedule_trials(new$period, new$code, call)
  fit
}

# A fit as a model and its trials, for its own data and for others.

fitted_model <- function(fit, coefficients = fit$coefficients) {
  value <- as.list(coefficients)
  state_space(
    transition = value[["transition"]],
    state_sd = value[["state_sd"]],
    sigma = value[["sigma"]],
    family = fit$arguments$family,
    initial = fit$arguments$initial,
    binary = if (!is.null(fit$frame$binary)) {
      c(state = value[["binary_state"]], response = value[["binary_response"]])
    }
  )
}

has_log_link <- function(fit) (fit$arguments$family %||% "gaussian") != "gaussian"

# `part` holds a `design` and an `offset`.
linear_predictor <- function(part, coefficients) {
  if (!is.null(part)) absorb_coefficients(part, coefficients)$offset
}

frame_trials <- function(frame, coefficients) {
  core_trials(
    length(frame$lower),
    frame$schedule,
    linear_predictor(frame, coefficients),
    frame$lower,
    frame$upper,
    frame$binary$outcome,
    linear_predictor(frame$binary, coefficients) %||% NA
  )
}

# The `model`, `trials`, random `terms` and `columns` with which to filter new `data` under a fit.
# `given` holds the arguments that the caller should have left to the fit.
apply_fit <- function(fit, data, given, call) {
  if (length(given) > 0) {
    stop_limen("A fit supplies {.arg {names(given)}}; leave {?it/them} out.", call = call)
  }
  fit <- as_solved(fit)
  held <- shared_effects(fit, call)
  fit[c("frame", "random")] <- read_like(fit, data, call)
  input <- ssm_query(fit, no_targets(fit$frame), held = held, call = call)
  list(
    model = fitted_model(fit),
    trials = input$trials,
    terms = input$terms,
    columns = fit$arguments[c("time", "subject")]
  )
}

# The frame and the random terms of other `data`, read as those of `fit` were.
read_like <- function(fit, data, call) {
  fitted <- fit$frame
  frame <- new_response(fit, data, call)
  check_support(frame, fit$arguments$family, fitted$response_label, call)
  may_lack <- identical(fit$arguments$missing_covariates, "missing")
  needed <- !may_lack & has_response(frame)
  frame <- c(frame, new_design(fitted$recipe, data, needed, call))
  terms <- lapply(fit$random, term_like, fit, data, FALSE, call)
  lacking <- is.na(linear_predictor(frame, fit$coefficients)) | lacks_effects(terms)
  stop_in_rows(needed & lacking, "A covariate of a random term is missing in {rows}.", call)
  if (may_lack) {
    frame$lower[lacking] <- -Inf
    frame$upper[lacking] <- Inf
  }
  if (!is.null(fitted$binary)) {
    frame$binary <- read_binary_part(fit$arguments, data, frame, fitted$binary$recipe, call)
  }
  subject <- read_units(data, fitted$subject$name, call)
  frame$schedule <- schedule_trials(periods_like(fitted, data, subject, call), subject$code, call)
  list(frame, terms)
}

# The periods of new series, counted in the steps of the `fitted` frame.
periods_like <- function(fitted, data, subject, call) {
  if (is.null(fitted$time)) {
    return(read_periods(NULL, subject)$period)
  }
  time <- read_time(data, fitted$time$name, fitted$time, call)
  grid <- fitted$periods[intersect(c("step", "calendar", "bins"), names(fitted$periods))]
  grid <- extend_periods(grid, earliest(time$value, subject$code), fitted$time)
  time$value <- time_to_period(time$value, subject$code, grid, fitted$time, call)
  read_periods(time, subject, call, step = 1)$period
}

# The least value for each code that occurs, in the order of the codes.
earliest <- function(value, code) {
  rows <- order(code, value)
  value[rows[!duplicated(code[rows])]]
}

nan_to_missing <- function(x) replace(x, is.na(x), NA)

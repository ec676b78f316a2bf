# The filter and the smoother take the same arguments.
state_tracker <- function(smooth) {
  function(
    data,
    model,
    response,
    binary = NULL,
    time = NULL,
    subject = NULL,
    method = "exact",
    level = 0.95,
    ...,
    step = NULL,
    m = 10,
    particles = 2000
  ) {
    check_no_dots(...)
    settings <- filter_settings(method, level, m, particles, smooth)
    columns <- list(
      response = rlang::enquo(response),
      binary = rlang::enquo(binary),
      time = rlang::enquo(time),
      subject = rlang::enquo(subject)
    )
    track_states(data, model, columns, step, settings, is_chosen = !missing(method))
  }
}

#' Track a hidden state through censored trials
#'
#' `censored_filter()` estimates the state at each trial from the trials up to it, and
#' `censored_smooth()` from all of the subject's trials. The model is that of [state_space()].
#'
#' @section Methods:
#' * `"exact"` integrates on a grid that follows the state, and that goes back and widens when a
#'   surprising trial calls for it. Means, standard deviations and the log-likelihood are good to
#'   about six digits, and the bounds to about a thousandth of a standard deviation. The smoother is
#'   the exact backward pass. [state_density()] gives the whole density.
#' * `"moment"` approximates the state by a normal distribution that has the mean and variance of
#'   each exact update. It is nearly as accurate, and much faster. Its smoother is expectation
#'   propagation.
#' * `"gaussian"` is the approximate filter of Yousefi and others, which expands each trial's
#'   log-likelihood about the predicted state, with the Rauch-Tung-Striebel smoother. Under heavy
#'   censoring its intervals are too narrow.
#' * `"particle"` is the Monte Carlo form of the exact filter, with smoothing by backward
#'   simulation. It adds `.ess`, the effective number of particles: the Monte Carlo error of
#'   `.fitted` is at least `.sd / sqrt(.ess)`. It warns when that number collapses, as it does after
#'   a wild outlier.
#' * `"imputation"` is a baseline. At each censored trial it draws `m` responses and outcomes
#'   beyond the limit, and averages the exact filters that they lead to.
#' * `"deletion"` is a baseline, and is biased. It treats censored trials as missing, and is
#'   otherwise `"exact"`; or `"moment"`, for a state that the grid does not take.
#'
#' `"particle"` and `"imputation"` follow [set.seed()]. With a normal or log-normal response, no
#' censoring and no binary outcome, every method is the Kalman filter.
#'
#' @section Limits:
#' `"exact"` and `"imputation"` need a state of one dimension with a positive `state_sd`. On a grid,
#' `level` is at most 0.99999, and the state's standard deviation at a trial may be up to about
#' 50,000 times `state_sd` or `sigma` (700 times for `"imputation"`); the time taken grows with that
#' ratio. Filtering needs about 250 bytes for each row, and smoothing on a grid about 500 more for
#' each trial of the subjects being worked on. Work beyond `options(limen.max_memory)` is refused.
#'
#' @param data A data frame with a row for each trial; or a `ts` or `zoo` object, which brings its
#'   own times.
#' @param model A model from [state_space()]. Or a fit from [censored_ssm()], which then supplies
#'   `response`, `binary`, `time`, `subject` and `step`, and brings its covariates. If the fit
#'   gives subjects random effects, the method is `"moment"`, which learns them afresh from `data`.
#' @param response The column of responses, on their own scale: a [censored()] vector, a `Surv` or
#'   numbers. `NA` is a missing trial, through which the state moves on.
#' @param binary `NULL`, or the column of binary outcomes: logical, 0 and 1, or a factor whose
#'   second level is the success. Outcomes on censored and missing trials are not used, with a
#'   warning.
#' @param time `NULL` if each subject's rows are consecutive trials, or the column of trial numbers
#'   or equally spaced times. Trials without a row count as missing.
#' @param subject `NULL`, or the column that tells independent series apart.
#' @param method A string: see Methods.
#' @param level A number between 0 and 1: the coverage of the bounds.
#' @param ... Must be empty.
#' @param step `NULL`, or a positive number: the time that one transition takes, in days for a
#'   `Date` and hours for a `POSIXct`. The default is the spacing of the times. With a `difftime`,
#'   or one of `"hour"`, `"day"`, `"weekday"`, `"week"`, `"month"`, `"quarter"` and `"year"`, each
#'   row belongs to the period that holds it, and a subject may have one row in each.
#' @param m A whole number: the draws at each censored trial, for `"imputation"`.
#' @param particles A whole number: the particles, for `"particle"`.
#' @return `data` as a tibble of class `limen_states`, with the state's mean `.fitted`, its standard
#'   deviation `.sd`, and `.lower` and `.upper`, the shortest interval that holds `level` of its
#'   density. For a state of several dimensions each is a matrix, with a column for each dimension.
#'   [logLik()][state_density()], [state_density()] and [autoplot()][autoplot.limen_states()] take
#'   the result.
#' @inherit state_space references
#' @examples
#' model <- state_space(
#'   transition = 0.95, drift = 0.025, state_sd = 0.078, intercept = -0.6, sigma = 0.141,
#'   family = "lognormal", binary = c(intercept = -3.5, state = -8.5, response = 10)
#' )
#' trials <- data.frame(
#'   rt = censored(c(0.62, 0.71, 0.85, 0.9, 0.9, 0.9, 0.88, 0.66), right = 0.9),
#'   correct = c(1, 1, 0, NA, NA, NA, 1, 0)
#' )
#' filtered <- censored_filter(trials, model, rt, binary = correct)
#' filtered
#' logLik(filtered)
#'
#' many <- simulate(model, nsim = 4, right = 0.9, seed = 1)
#' autoplot(censored_smooth(many, model, response, binary, time, subject = sim))
#' @export
censored_filter <- state_tracker(smooth = FALSE)

#' @rdname censored_filter
#' @export
censored_smooth <- state_tracker(smooth = TRUE)

filter_methods <- c("exact", "gaussian", "moment", "imputation", "deletion", "particle")
grid_methods <- c("exact", "imputation", "deletion")

filter_settings <- function(
  method,
  level,
  m = 1,
  particles = 100,
  smooth,
  call = caller_env()
) {
  settings <- list(
    method = check_choice(method, filter_methods, call = call),
    level = check_level(level, call = call),
    m = check_count(m, call = call),
    particles = check_count(particles, min = 100, call = call),
    smooth = smooth,
    seed = constant_seed
  )
  if (settings$method %in% grid_methods && level > 0.99999) {
    stop_argument(level, "at most 0.99999 for a method that uses a grid", "level", call)
  }
  settings
}

# `columns` holds the quosures of the arguments that name columns. `is_chosen` says that the method
# is the user's choice.
track_states <- function(data, model, columns, step, settings, is_chosen, call = caller_env()) {
  expected <- "a model from `state_space()` or a fit from `censored_ssm()`"
  check_class(model, c("limen_state_space", "limen_ssm"), expected, call = call)
  is_fit <- inherits(model, "limen_ssm")
  if (is_series_object(data)) {
    formula <- if (is_fit) model$frame$formula else value ~ 1
    series <- series_data(data, formula, columns$time, call = call)
    data <- series$data
    if (!is_fit) {
      columns <- series_column_quosures(columns, series)
    }
  }
  data <- check_data(data, call = call)
  if (nrow(data) == 0) {
    stop_limen("{.arg data} has no rows.", "data", call = call)
  }
  columns <- lapply(rlang::set_names(names(columns)), function(arg) {
    column_name(columns[[arg]], data, arg, required = arg == "response" && !is_fit, call = call)
  })
  run <- if (is_fit) {
    apply_fit(check_fit(model, call = call), data, c(unlist(columns), step = step), call)
  } else {
    list(model = model, trials = read_trials(data, model, columns, step, call), columns = columns)
  }
  check_method_applies(run$model, settings$method, call)
  if (settings$method %in% c("imputation", "particle")) {
    settings$seed <- draw_seed()
  }
  if (length(run$terms) > 0) {
    settings$method <- check_method_has_effects(if (is_chosen) settings$method, call)
    states <- filter_with_effects(run, settings, call)
  } else {
    states <- run_filter(run$model, run$trials, settings, call)
  }

  results <- lapply(state_columns(states), by_dimension, run$model)
  results$.ess <- states$effective_size
  run <- c(run, list(settings = settings, log_likelihood = states$log_likelihood))
  new_states(add_columns(data[names(data) != ".ess"], results), run)
}

# A `ts` or `zoo` object supplies its times, and its response if it has one column.
series_column_quosures <- function(columns, series) {
  columns$time <- rlang::new_quosure(series$time)
  if (rlang::quo_is_missing(columns$response) && ncol(series$data) == 2) {
    columns$response <- rlang::new_quosure(names(series$data)[[1]])
  }
  columns
}

check_method_has_effects <- function(method, call) {
  if (!is.null(method) && method != "moment") {
    stop_limen(
      c(
        "The {.val {method}} method cannot learn the subjects' random effects.",
        i = "Leave {.arg method} out, or use {.code method = \"moment\"}."
      ),
      call = call
    )
  }
  "moment"
}

filter_with_effects <- function(run, settings, call) {
  rows <- seq_len(run$trials$size)
  # The aims need no effects, since they are states.
  blank <- function(term) {
    term$design <- rbind(term$design, matrix(0, length(rows), ncol(term$design)))
    replace(term, "level", list(c(term$level, rep(NA, length(rows)))))
  }
  input <- c(
    grid_input(run$model, run$trials, call),
    list(terms = lapply(run$terms, blank), aims = list(row = rows, offset = 0 * rows)),
    list(target = "state", seed = constant_seed)
  )
  answer <- summarise_aims(input, settings$smooth, settings$level, NULL, call)
  columns <- stats::setNames(band_columns(answer$estimates), c("mean", "sd", "lower", "upper"))
  c(columns, answer["log_likelihood"])
}

state_columns <- function(states) {
  list(.fitted = states$mean, .sd = states$sd, .lower = states$lower, .upper = states$upper)
}

fits_grid <- function(model) state_size(model) == 1 && model$state_sd[[1]]^2 > 0

check_method_applies <- function(model, method, call = caller_env()) {
  if (method %in% c("exact", "imputation") && !fits_grid(model)) {
    stop_limen(
      c(
        "The {.val {method}} method needs a state of one dimension, with {.arg state_sd} above 0.",
        i = "Use {.code method = \"moment\"}, or {.code method = \"particle\"} for the exact filter
             by Monte Carlo. {.val gaussian} and {.val deletion} work too."
      ),
      call = call
    )
  }
}

run_filter <- function(model, trials, settings, call = caller_env()) {
  input <- c(grid_input(model, trials, call), settings)
  check_memory(filter_bytes(model, trials, settings, call), filter_way_out(settings), call)
  activity <- if (settings$smooth) "Smoothing" else "Filtering"
  states <- call_core(\(x) .Call(wrap__ssm_states, x), input, activity, call)
  if (!states$converged) {
    warn_limen(
      c(
        "Expectation propagation did not converge, so the smoothed states may be off.",
        i = "The {.val exact} and {.val particle} methods do not iterate."
      ),
      "convergence"
    )
  }
  collapsed <- which(states$effective_size < 20)
  if (length(collapsed) > 0) {
    warn_limen(
      c(
        "Fewer than 20 particles count in {describe_rows(collapsed)}.",
        i = "Estimates near there are unreliable. Raise {.arg particles}, or use another method."
      ),
      "approximation",
      rows = collapsed
    )
  }
  states
}

# The number of subjects that the core works on at a time.
subjects_at_once <- function(trials, call) min(thread_count(call), max(sum(trials$gap == 0), 1))

# The bytes that one subject's grids may take.
grid_memory <- function(trials, call) {
  limit <- memory_limit(call)
  limit / subjects_at_once(trials, call)
}

grid_input <- function(model, trials, call) {
  list(model = core_model(model), trials = trials, memory = grid_memory(trials, call))
}

filter_bytes <- function(model, trials, settings, call) {
  size <- state_size(model)
  particles <- if (settings$method == "particle") as.double(settings$particles) else 0
  kept_per_trial <- if (!settings$smooth) {
    0
  } else if (particles > 0) {
    8 * (size + 2) * particles
  } else if (size > 1) {
    400 + 16 * size * (size + 8)
  } else {
    if (settings$method %in% grid_methods) 500 else 64
  }
  if (settings$method == "imputation") {
    kept_per_trial <- kept_per_trial + 56 * settings$m
  }
  per_subject <- kept_per_trial * longest_series(trials) + 32 * (size + 3) * particles
  (180 + 70 * size) * trials$size + per_subject * subjects_at_once(trials, call)
}

filter_way_out <- function(settings) {
  switch(
    settings$method,
    particle = "Lower `particles`, or use the \"moment\" method.",
    imputation = "Lower `m`, or use the \"moment\" method.",
    "Use the \"moment\" method, or take fewer subjects at a time."
  )
}

# What a state-space fit is asked about, as the trials and aims that the core reads.

ssm_types <- c("signal", "state", "response", "subject", "mean")

# "subject" is the name that every family has for the signal.
check_ssm_type <- function(type, call = caller_env()) {
  type <- check_choice(type %||% "signal", ssm_types, "type", call)
  if (type == "subject") "signal" else type
}

# The rows that `newdata` or `n_ahead` ask for; `NULL` for the fitted ones.
rows_to_predict <- function(fit, newdata, n_ahead, call = caller_env()) {
  if (is.null(n_ahead)) {
    return(if (!is.null(newdata)) series_newdata(newdata, fit, call))
  }
  if (!is.null(newdata)) {
    stop_limen("Give {.arg newdata} or {.arg n_ahead}, not both.", call = call)
  }
  next_trials(fit, check_count(n_ahead, call = call), call)
}

last_periods <- function(frame) -earliest(-frame$periods$period, frame$subject$code)

# The `n` trials after each subject's last: their subject, time and lasting covariates.
next_trials <- function(fit, n, call) {
  frame <- fit$frame
  check_memory(400 * n * n_units(frame$subject), "Lower `n_ahead`.", call)
  code <- rep(seq_len(n_units(frame$subject)), each = n)
  period <- periods_ahead(last_periods(frame)[code], seq_len(n), code, frame$periods)
  rows_at_periods(fit, frame$periods, code, period)
}

# New rows at periods of the `grid`, for the subjects of `code`.
rows_at_periods <- function(fit, grid, code, period) {
  frame <- fit$frame
  trials <- tibble::new_tibble(list(), nrow = length(code))
  if (!is.null(frame$subject$name)) {
    trials[[frame$subject$name]] <- frame$subject$levels[code]
  }
  times <- period_to_time(period, code, grid, frame$time)
  trials[[frame$time$name %||% ".period"]] <- restore_time_class(times, frame$time)
  add_columns(trials, vctrs::vec_slice(subject_covariates(fit), code))
}

# A row for each subject, of the formula's columns that never change within one.
subject_covariates <- function(fit) {
  frame <- fit$frame
  code <- frame$subject$code
  used <- intersect(all.vars(frame$formula[[3]]), names(fit$data))
  used <- setdiff(used, c(frame$subject$name, frame$time$name))
  first <- match(seq_len(n_units(frame$subject)), code)
  lasts <- function(x) all(vctrs::vec_equal(x, vctrs::vec_slice(x, first[code]), na_equal = TRUE))
  # Subjects that are seen once show nothing about what lasts.
  is_shown <- anyDuplicated(code) > 0
  vctrs::vec_slice(fit$data[used[is_shown & vapply(fit$data[used], lasts, logical(1))]], first)
}

# The subject `code` and `period` of each new row, and the `grid` with them. New subjects follow the
# fitted ones.
place_new_trials <- function(frame, newdata, call) {
  own <- read_units(newdata, frame$subject$name, call)
  known <- if (is.null(own$name)) 1L else match_units(own$levels, frame$subject)
  is_new <- is.na(known)
  code <- replace(known, is_new, n_units(frame$subject) + seq_len(sum(is_new)))[own$code]
  if (is.null(frame$time)) {
    before <- c(last_periods(frame), double(sum(is_new)))
    period <- before[code] + read_periods(NULL, own)$period
    return(list(code = code, period = period, grid = frame$periods))
  }
  time <- read_time(newdata, frame$time$name, frame$time, call)$value
  grid <- extend_periods(frame$periods, earliest(time, own$code)[is_new], frame$time)
  list(code = code, period = time_to_period(time, code, grid, frame$time, call), grid = grid)
}

# The targets of a prediction for `newdata`, or for the fitted rows.
#
# The trials are the fitted ones, then a missing one at each new place: `size` in all, in the order
# of `schedule`. Each target has the `row` of its trial; and unless it is a state, the design of its
# `mean` and its rows of the random `terms`.
ssm_targets <- function(fit, newdata, type, call = caller_env()) {
  frame <- fit$frame
  targets <- if (is.null(newdata)) {
    list(size = length(frame$lower), schedule = frame$schedule, row = seq_along(frame$lower))
  } else {
    schedule_new_trials(fit, newdata, call)
  }
  if (type != "state") {
    targets$mean <- ssm_mean_rows(fit, newdata, call)
    targets$terms <- terms_at_targets(fit, newdata, targets$code, call)
  }
  c(targets, list(type = type))
}

ssm_mean_rows <- function(fit, newdata, call) {
  parts <- if (is.null(newdata)) fit$frame else new_design(fit$frame$recipe, newdata, call = call)
  estimable_parts(fit, parts[c("design", "offset")])
}

schedule_new_trials <- function(fit, newdata, call) {
  frame <- fit$frame
  wanted <- vctrs::new_data_frame(place_new_trials(frame, newdata, call)[c("code", "period")])
  if (!is.null(fit$arguments$initial)) {
    stop_in_rows(wanted$period < 1, "The time is before the state starts in {rows}.", call)
  }
  fitted <- vctrs::data_frame(code = frame$subject$code, period = frame$periods$period)
  places <- vctrs::vec_unique(vctrs::vec_rbind(fitted, wanted))
  list(
    size = nrow(places),
    schedule = schedule_trials(places$period, places$code, call),
    row = vctrs::vec_match(wanted, places),
    code = wanted$code
  )
}

# The targets of a question about the trials themselves.
no_targets <- function(frame) {
  list(size = length(frame$lower), schedule = frame$schedule, row = integer(), type = "state")
}

# The input of the core's queries, under `coefficients`. The terms in `held`, from
# `shared_effects()`, count as known.
ssm_query <- function(fit, targets, coefficients = fit$coefficients, held = NULL, call) {
  frame <- fit$frame
  terms <- lapply(seq_along(fit$random), function(index) {
    term <- fit$random[[index]]
    rows <- targets$terms[[index]]
    n_blank <- targets$size - length(term$level) + is.null(rows) * length(targets$row)
    c(core_term(term, n_blank, rows), list(root = term_root(term, coefficients)))
  })
  known <- held_contributions(terms, held, targets$size + length(targets$row))
  old <- frame_trials(frame, coefficients)
  pad <- function(x, value) c(rep_len(x, old$size), rep(value, targets$size - old$size))
  is_trial <- seq_len(nrow(known)) <= targets$size
  trials <- core_trials(
    targets$size,
    targets$schedule,
    pad(old$offset, 0) + known[is_trial, 1],
    pad(old$lower, -Inf),
    pad(old$upper, Inf),
    pad(old$binary, NA),
    pad(old$binary_offset, NA) + known[is_trial, 2]
  )
  offset <- (linear_predictor(targets$mean, coefficients) %||% 0) + known[!is_trial, 1]
  offset[which(lacks_effects(targets$terms))] <- NA
  c(
    grid_input(fitted_model(fit, coefficients), trials, call),
    list(
      terms = terms[!seq_along(terms) %in% held$term],
      aims = list(row = targets$row, offset = offset),
      target = targets$type,
      seed = constant_seed
    )
  )
}

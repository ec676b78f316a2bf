# From the columns of a data frame to the trials that the core reads.

# `schedule` is from `schedule_trials()`. Any other column may be one value for all the rows.
core_trials <- function(
  size,
  schedule,
  offset,
  lower = -Inf,
  upper = Inf,
  binary = NULL,
  binary_offset = NULL
) {
  list(
    size = size,
    order = schedule$order,
    gap = schedule$gap,
    lower = lower,
    upper = upper,
    offset = offset,
    binary = binary %||% NA,
    binary_offset = binary_offset %||% 0
  )
}

# The `order` of the rows by subject and period (`NULL` if they are in it), and in that order the
# `gap` since each subject's previous trial, which is zero at its first.
schedule_trials <- function(period, code, call = caller_env()) {
  order <- order(code, period)
  if (is.unsorted(order)) {
    period <- period[order]
  } else {
    order <- NULL
  }
  counts <- tabulate(code)
  gap <- period - c(0, period[-length(period)])
  gap[(cumsum(counts) - counts + 1L)[counts > 0]] <- 0
  if (max(gap) > .Machine$integer.max) {
    gap[order %||% TRUE] <- gap
    stop_in_rows(gap > .Machine$integer.max, "Over two billion periods pass before {rows}.", call)
  }
  list(order = order, gap = gap)
}

check_step <- function(step, time, call = caller_env()) {
  if (is.null(step)) {
    return(NULL)
  }
  if (is.null(time)) {
    stop_limen("{.arg step} needs {.arg time}.", call = call)
  }
  # `read_periods()` judges a word or a duration.
  if (is.character(step) || is_duration(step)) {
    return(step)
  }
  check_number(step, positive = TRUE, call = call)
}

# The most trials that one subject has.
longest_series <- function(trials) {
  max(diff(c(1, which(trials$gap == 0), trials$size + 1)))
}

check_support <- function(bounds, family, label, call = caller_env()) {
  if (family == "gaussian") {
    return(invisible())
  }
  if (min(bounds$upper) <= 0) {
    stop_in_rows(
      bounds$upper <= 0,
      c(
        "The response {.code {label}} is zero or negative in {rows}.",
        i = "A {family} response is positive, and is given on its own scale, not as a logarithm.",
        i = "Set such values to {.code NA}, or censor them with {.code censored(x, left = limit)}."
      ),
      call
    )
  }
  if (min(bounds$lower) <= 0) {
    warn_empty_bounds(bounds, family, label)
  }
}

# A timeout that is stored as 0 becomes ">0", which every positive response is.
warn_empty_bounds <- function(bounds, family, label) {
  rows <- which(bounds$lower <= 0 & bounds$lower > -Inf & bounds$upper == Inf)
  if (length(rows) > 0) {
    warn_limen(
      c(
        "{.code {label}} is only known to be above {unique(bounds$lower[rows])} in
         {describe_rows(rows)}, as every {family} response is.",
        x = "Those rows count as missing, which biases the result if they are the largest.",
        i = "For timeouts, give the deadline:
             {.code censored(ifelse(timeout, deadline, rt), is_right = timeout)}."
      ),
      "data",
      rows = rows
    )
  }
}

# A binary outcome as 0, 1 and `NA`. It counts only where the response is known exactly.
read_binary <- function(x, label, bounds, call = caller_env()) {
  outcome <- binary_to_number(strip_labels(x), label, call)
  if (length(outcome) != length(bounds$lower)) {
    stop_limen("{.code {label}} must have one value for each row.", call = call)
  }
  unusable <- which(!is.na(outcome) & bounds$lower < bounds$upper)
  if (length(unusable) > 0) {
    warn_limen(
      c(
        "{.code {label}} is not used in {describe_rows(unusable)}.",
        i = "The model has an outcome only where the response is neither censored nor missing.",
        i = "Set it to {.code NA} in those rows to silence this warning."
      ),
      "data",
      rows = unusable
    )
    outcome[unusable] <- NA
  }
  outcome
}

binary_to_number <- function(x, label, call) {
  if (is.factor(x) && nlevels(x) == 2) {
    return(as.double(x) - 1)
  }
  if (!is.logical(x) && !is.numeric(x)) {
    stop_limen(
      c(
        "{.code {label}} must be logical, 0 and 1, or a factor with two levels.",
        x = if (is.factor(x)) "It has {nlevels(x)} level{?s}." else "It is {.cls {class(x)}}.",
        i = "The second level of a factor is the success."
      ),
      "data",
      call = call
    )
  }
  stop_in_rows(x != 0 & x != 1, "{.code {label}} is neither 0 nor 1 in {rows}.", call)
  as.double(x)
}

# The trials of `data` under a `state_space()` model. `columns` holds the names of its columns.
read_trials <- function(data, model, columns, step, call = caller_env()) {
  bounds <- read_response(data[[columns$response]], columns$response, nrow(data), call)
  check_support(bounds, model$family, columns$response, call)
  binary <- NULL
  if (!is.null(columns$binary)) {
    if (is.null(model$binary)) {
      stop_limen(
        c(
          "{.arg binary} names a column, but the model has no binary part.",
          i = "Give its coefficients in the {.arg binary} of {.fn state_space}."
        ),
        call = call
      )
    }
    binary <- read_binary(data[[columns$binary]], columns$binary, bounds, call)
  }
  core_trials(
    nrow(data),
    read_schedule(data, columns, step, call),
    model$intercept,
    bounds$lower,
    bounds$upper,
    binary,
    if (is.null(binary)) NA else model$binary$intercept
  )
}

read_schedule <- function(data, columns, step, call) {
  step <- check_step(step, columns$time, call)
  in_order <- is.null(columns$time) ||
    (identical(step %||% 1, 1) && counts_up(data[[columns$time]]))
  if (is.null(columns$subject) && in_order) {
    return(list(gap = 1))
  }
  time <- if (!is.null(columns$time)) read_time(data, columns$time, call = call)
  subject <- read_units(data, columns$subject, call)
  periods <- read_periods(time, subject, call, step)
  # Trial numbers that happen to skip evenly must not change the meaning of the model unseen.
  if (is.null(step) && is.null(time$unit) && periods$step > 1) {
    inform_limen(c(
      "Taking one transition to be {format(periods$step)} units of {.field {time$name}}.",
      i = "Set {.arg step} to choose another, or to silence this message."
    ))
  }
  schedule_trials(periods$period, subject$code, call)
}

# Whether plain numbers rise by one from row to row, so that a long series needs no sorting.
counts_up <- function(x) {
  if (!is.numeric(x) || is.object(x) || !is.null(dim(x))) {
    return(FALSE)
  }
  spans_rows <- isTRUE(as.double(x[[length(x)]]) - x[[1]] == length(x) - 1)
  is_whole <- is.integer(x) || isTRUE(all(x == trunc(x)))
  spans_rows && is_whole && isFALSE(is.unsorted(x, strictly = TRUE))
}

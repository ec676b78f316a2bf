# The dose records of a nonlinear model.

# The table of `dose_table()`, with the `columns` that give the `time`, the `amount` and any
# `subject`. `curves` are the calls of built-in curves, and `time` and `subject` columns of the
# data.
read_doses <- function(doses, curves, time, subject, data, call = caller_env()) {
  if (is.null(doses)) {
    return(NULL)
  }
  curves <- Filter(\(curve) rlang::is_call(curve, dosed_curves), curves)
  if (length(curves) == 0) {
    stop_limen("{.arg doses} is for a formula with {.fn pk_oral} or {.fn pk_bolus}.", call = call)
  }
  amount <- intersect(unlist(lapply(curves, \(curve) all.vars(curve$dose))), names(doses))
  is_plain <- function(curve) {
    is_proportional(curve$dose, amount) && is_shift_of(curve$time, time %||% "")
  }
  if (length(amount) != 1 || !all(vapply(curves, is_plain, NA))) {
    stop_limen(
      c(
        "The curve's {.arg time} and {.arg dose} must be columns of {.arg doses}.",
        i = "Its columns are {.field {names(doses)}}.",
        i = "The time may have a lag taken from it, and the dose may be multiplied."
      ),
      call = call
    )
  }
  subject <- subject %||% setdiff(intersect(names(doses), names(data)), c(time, amount))
  if (length(subject) > 1) {
    problem <- "Keep only the subject's column among {.field {subject}} in {.arg doses}."
    stop_limen(problem, call = call)
  }
  columns <- list(time = time, amount = amount, subject = if (length(subject) > 0) subject)
  dose_table(doses, columns, call)
}

is_proportional <- function(code, name) {
  if (!rlang::is_call(code, c("*", "/", "("))) {
    return(rlang::is_symbol(code, name))
  }
  has_name <- vapply(as.list(code)[-1], \(side) any(name %in% all.vars(side)), NA)
  is_allowed <- sum(has_name) == 1 && (has_name[[1]] || rlang::is_call(code, "*"))
  is_allowed && is_proportional(code[[1 + which(has_name)]], name)
}

is_shift_of <- function(code, name) {
  is_shifted <- rlang::is_call(code, "-", n = 2) && !name %in% all.vars(code[[3]])
  rlang::is_symbol(if (is_shifted) code[[2]] else code, name)
}

# The core multiplies by each dose's amount, so within the curves that column becomes one.
per_unit_dose <- function(code, amount) {
  if (is.null(amount) || !is.call(code)) {
    return(code)
  }
  if (!rlang::is_call(code, dosed_curves)) {
    return(as.call(lapply(as.list(code), per_unit_dose, amount)))
  }
  code <- builtin_calls(code, NULL)[[1]]
  code$dose <- do.call(substitute, list(code$dose, rlang::set_names(list(1), amount)))
  code
}

# The `time` and `amount` of each dose, and its `subject`, as from `read_units()`. Without that
# column, every subject has all the doses.
dose_table <- function(doses, columns, call) {
  doses <- check_data(doses, "doses", call)
  numbers <- function(name) {
    x <- strip_labels(doses[[name]])
    if (!rlang::is_bare_numeric(x) || length(x) == 0) {
      stop_limen("{.arg doses} needs a column {.field {name}} of numbers.", "data", call = call)
    }
    stop_in_rows(!is.finite(x), "{.field {name}} is missing in {rows} of {.arg doses}.", call)
    as.double(x)
  }
  has_subject <- isTRUE(columns$subject %in% names(doses))
  if (!has_subject && ncol(doses) > 2 && !is.null(columns$subject)) {
    stop_limen("{.arg doses} lacks the subject's column {.field {columns$subject}}.", call = call)
  }
  doses <- vctrs::vec_slice(doses, order(numbers(columns$time), numbers(columns$amount)))
  subject <- read_units(doses, if (has_subject) columns$subject, call)
  list(
    columns = columns,
    time = numbers(columns$time),
    amount = numbers(columns$amount),
    subject = subject
  )
}

# For each of these subjects' `labels`, its rows of `doses`. A label of `NA` is a subject that is
# not named, which has the doses that all share.
dose_rows <- function(doses, labels, call) {
  each <- unname(split(seq_along(doses$time), doses$subject$code))
  if (is.null(doses$subject$name)) {
    return(rep(each, length(labels)))
  }
  codes <- match_units(labels, doses$subject)
  regimens <- if (anyNA(labels)) lapply(each, \(own) c(doses$time[own], doses$amount[own]))
  codes[is.na(labels) & length(unique(regimens)) == 1] <- 1L
  if (anyNA(codes)) {
    undosed <- as.character(labels[is.na(codes) & !is.na(labels)])
    stop_limen(
      c(
        if (length(undosed) > 0) "{.arg doses} has no row for the subject{?s} {.val {undosed}}.",
        if (length(undosed) == 0) {
          "The subjects had different doses, so the curve needs a subject's."
        },
        i = "Give {.field {doses$subject$name}} its {.arg doses}; for a placebo, a dose of zero."
      ),
      "data",
      call = call
    )
  }
  each[codes]
}

# The time since each fitted row's latest dose.
time_since_dose <- function(frame, doses, call) {
  time <- frame$time$value %||% seq_along(frame$present)
  if (is.null(doses)) {
    return(time)
  }
  rows <- split(which(frame$present), frame$subject$code[frame$present])
  labels <- frame$subject$levels[as.integer(names(rows))] %||% NA
  for (own in Map(list, rows = rows, doses = dose_rows(doses, labels, call))) {
    given <- doses$time[own$doses]
    latest <- pmax(findInterval(time[own$rows], given, left.open = TRUE), 1)
    time[own$rows] <- time[own$rows] - given[latest]
  }
  time
}

# `fit` with other `doses`. If it `keeps_fitted` ones, only those of new subjects are added.
with_doses <- function(fit, doses, keeps_fitted = FALSE, call = caller_env()) {
  if (is.null(doses)) {
    return(fit)
  }
  fitted <- fit$model$doses
  if (is.null(fitted)) {
    advice <- "Refit with {.arg doses} as a table, with a row for each subject's dose at time 0."
    stop_limen(c("{.arg doses} needs a fit that was given them too.", i = advice), call = call)
  }
  table <- dose_table(doses, fitted$columns, call)
  if (keeps_fitted) {
    if (is.null(fitted$subject$name) || is.null(table$subject$name)) {
      return(fit)
    }
    is_new <- is.na(match_units(table$subject$levels, fitted$subject))
    added <- dose_records(table)[is_new[table$subject$code], ]
    both <- vctrs::new_data_frame(Map(join_columns, dose_records(fitted), added))
    table <- dose_table(both, fitted$columns, call)
  }
  fit$model$doses <- table
  fit
}

# The table that a user would give for these `rows` of the `doses`, with these subjects' `labels`.
dose_records <- function(doses, rows = TRUE, labels = doses$subject$levels[doses$subject$code]) {
  columns <- list(doses$time[rows], doses$amount[rows], labels)
  tibble::as_tibble(rlang::set_names(columns, unlist(doses$columns)))
}

# Predictions that condition on further rows, with no refit.
#
# The rows join the fit's data and frame, and its estimates stay as they are.

# `fit` with the rows of `given` that it has not seen.
with_given <- function(fit, given, call = caller_env()) {
  if (is.null(given)) {
    return(fit)
  }
  given <- check_data(given, "given", call)
  if (!is.null(fit[["wide"]])) {
    given <- lengthen_data(fit$wide$formula, given, call, max(fit$data$.row))
  }
  absent <- setdiff(response_columns(fit), names(given))
  if (length(absent) > 0) {
    stop_limen("{.arg given} needs the response's {.field {absent}}.", "data", call = call)
  }
  response <- new_response(fit, given, call)
  is_new <- is_unseen_response(fit, given, response)
  is_repeated <- has_response(response) & !is_new
  if (any(is_repeated)) {
    inform_limen("The fit has {describe_rows(is_repeated)} of {.arg given} already.")
  }
  if (any(is_new)) add_rows(fit, vctrs::vec_slice(given, is_new), call) else fit
}

response_columns <- \(fit) intersect(all.vars(fit$frame$formula[[2]]), names(fit$data))

# Whether each row of `data` has a `response` that is not that of a fitted row at the same place.
is_unseen_response <- function(fit, data, response) {
  frame <- fit$frame
  columns <- c(frame$time$name, frame$subject$name, frame$group$name, all.vars(frame$formula[[3]]))
  # Without subjects, only the other columns can tell a replicate from a row that is there already.
  if (is.null(frame$subject$name)) {
    columns <- setdiff(names(Filter(is.atomic, data)), response_columns(fit))
  }
  # The numbers that join several responses are new for new rows.
  columns <- setdiff(intersect(intersect(columns, names(data)), names(fit$data)), ".row")
  keys <- vctrs::new_data_frame(Map(c, frame[c("lower", "upper")], response[c("lower", "upper")]))
  keys[paste0(".", columns)] <- Map(join_columns, fit$data[columns], data[columns])
  is_fitted <- seq_len(nrow(keys)) <= nrow(fit$data)
  has_response(response) & !vctrs::vec_in(keys[!is_fitted, ], keys[is_fitted, ])
}

# Says so if `newdata` holds responses that would change a prediction, had they been `given`.
inform_unused_responses <- function(fit, newdata, given) {
  columns <- response_columns(fit)
  if (!is.data.frame(newdata) || !is.null(given) || !all(columns %in% names(newdata))) {
    return(invisible())
  }
  is_unused <- tryCatch(
    suppressWarnings(is_unseen_response(fit, newdata, new_response(fit, newdata, NULL))),
    limen_error = \(unreadable) FALSE
  )
  if (any(is_unused)) {
    inform_limen(c(
      "The responses in {.arg newdata} are not used, and the fit has not seen those in
       {describe_rows(is_unused)}.",
      i = "To predict from them too, pass those rows as {.arg given}."
    ))
  }
}

# Two columns end to end, as text if they have no type in common.
join_columns <- function(old, new) {
  both <- lapply(list(old, new), strip_labels)
  tryCatch(vctrs::vec_c(!!!both), vctrs_error = \(unlike) unlist(lapply(both, as.character)))
}

# `units` with the new ones of `labels` after its own, in their sorted order.
extend_units <- function(units, labels, call) {
  labels <- labels[!is.na(labels)]
  own <- read_units(rlang::set_names(list(labels), units$name), units$name, call)$levels
  added <- own[is.na(match_units(own, units))]
  if (length(added) > 0) {
    units$levels <- join_columns(units$levels, added)
  }
  units
}

# `x`, a vector or a matrix, with `values` in the rows `place`, which may go on past its end.
put_rows <- function(x, place, values) {
  rows <- seq_len(max(NROW(x), place))
  x <- vctrs::vec_slice(x, replace(rows, rows > NROW(x), NA))
  if (is.matrix(x)) `[<-`(x, place, , value = values) else replace(x, place, values)
}

# A random term with the rows of `data`, and with any new levels of theirs.
extend_term <- function(term, data, place, environment, call) {
  grouping <- term$grouping
  of_factor <- function(code, units) {
    labels <- evaluate_factor(code, data, environment, call)$values
    stop_in_rows(is.na(labels), "{.field {units$name}} is missing in {rows} of {.arg given}.", call)
    units <- extend_units(units, labels, call)
    list(units = units, code = match_units(labels, units))
  }
  factors <- Map(of_factor, grouping$factors, grouping$units)
  codes <- code_table(lapply(factors, `[[`, "code"))
  grouping$units <- lapply(factors, `[[`, "units")
  grouping$keys <- vctrs::vec_unique(vctrs::vec_rbind(grouping$keys, codes))
  labels <- Map(\(units, code) units$levels[code], grouping$units, grouping$keys)
  grouping$levels <- if (length(labels) == 1) labels[[1]] else do.call(paste, c(labels, sep = ":"))
  term$grouping <- if (length(factors) > 0) grouping else term$grouping
  own <- random_targets(list(term), data, environment, call = call)[[1]]
  stop_in_rows(
    !is.finite(rowSums(own$design)),
    "The fit has no {.code {term$label}} for {rows} of {.arg given}.",
    call
  )
  if (!is.null(term$arms)) {
    arms <- match_grouping(term$arms, data, environment, call)
    term$arms$code <- put_rows(term$arms$code, place, arms)
  }
  term[c("level", "design")] <- Map(put_rows, term[c("level", "design")], list(place), own)
  term
}

# What every family does with further `rows`, which go to the rows `place` of its data. If they
# lack the response, they are missed visits.
extend_fit <- function(fit, rows, call, place = nrow(fit$data) + seq_len(nrow(rows))) {
  frame <- fit$frame
  parts <- without_intercept(new_design(frame$recipe, rows, call = call), fit$model$centre)
  stop_in_rows(
    !seq_along(place) %in% predictable_rows(estimable_parts(fit, parts)),
    "The fit has no finite mean for {rows} of {.arg given}.",
    call
  )
  is_measured <- all(response_columns(fit) %in% names(rows))
  bounds <- if (is_measured) new_response(fit, rows, call) else list(lower = -Inf, upper = Inf)
  values <- c(bounds, parts, present = is_measured)
  frame[names(values)] <- Map(put_rows, frame[names(values)], list(place), values)
  if (!is.null(frame$time$name)) {
    time <- read_time(rows, frame$time$name, like = frame$time, call = call)$value
    frame$time$value <- put_rows(frame$time$value, place, time)
  }
  frame$group$code <- put_rows(frame$group$code, place, target_groups(rows, frame, call))
  subject <- 1L
  if (!is.null(frame$subject$name) && !inherits(fit, "limen_lmm")) {
    labels <- read_column(rows, frame$subject$name, call)
    frame$subject <- extend_units(frame$subject, labels, call)
    subject <- match_units(labels, frame$subject)
  }
  frame$subject$code <- put_rows(frame$subject$code, place, subject)
  fit$random <- lapply(fit$random, extend_term, rows, place, environment(frame$formula), call)
  fit$frame <- frame
  fit$data <- extend_data(fit$data, rows, place)
  fit
}

extend_data <- function(data, rows, place) {
  source <- put_rows(seq_len(nrow(data)), place, nrow(data) + seq_along(place))
  extend <- function(name) {
    added <- rows[[name]] %||% vctrs::vec_init(strip_labels(data[[name]]), length(place))
    vctrs::vec_slice(join_columns(data[[name]], added), source)
  }
  tibble::new_tibble(lapply(rlang::set_names(names(data)), extend), nrow = length(source))
}

add_rows <- function(fit, rows, call) UseMethod("add_rows")

#' @export
add_rows.limen_gp <- function(fit, rows, call) {
  frame <- fit$frame
  has_subject <- isTRUE(frame$subject$name %in% names(rows))
  rows <- if (has_subject) complete_groups(rows, fit, TRUE, call) else rows
  is_new <- has_subject && anyNA(match_units(rows[[frame$subject$name]], frame$subject))
  fit <- without_completions(in_scope(fit, if (is_new) "population", call))
  fit <- extend_fit(fit, rows, call)
  fit$model$random <- if (length(fit$random) > 0) fit$random
  if (has_t_noise(fit)) {
    fit$frame$inflations <- c(frame$inflations, rep(1, nrow(rows)))
    held <- c(held_coefficients(fit), usual_parameters(fit), fit$coefficients["nu"])
    fit$frame <- fit_tails(fit$frame, fit$model, held, call = call)$frame
  }
  if (has_classes(fit)) with_new_members(fit, call) else fit
}

#' @export
add_rows.limen_lmm <- function(fit, rows, call) {
  is_used <- c(seq_len(nrow(fit$data)) %in% fit$model$rows, rep(TRUE, nrow(rows)))
  if (!is.null(fit$model$noise)) {
    new_noise_groups(fit$model, rows, call)
  }
  if (has_predictors(fit)) {
    fit$model$measured <- c(fit$model$measured, nrow(fit$data) + seq_len(nrow(rows)))
  }
  fit <- extend_fit(fit, rows, call)
  for (term in Filter(replaces_noise, fit$random)) {
    check_one_row_a_visit(replace(term, "level", list(replace(term$level, !is_used, NA))), call)
  }
  fit$frame$subject <- lmm_subjects(fit$random, length(is_used))
  if (!is.null(fit$model$counts)) {
    counts <- c(fit$model$counts, rep(NA, nrow(rows)))
    code <- widest_codes(fit$random, is_used) %||% fit$frame$subject$code
    fit$model$counts <- counts %|% counts[match(code, code)] %|% 1
  }
  fit$model$rows <- lmm_rows(fit$frame, fit$random, is_used)
  fit
}

# Where new `rows` lie on a `grid` of periods, and the `place` of each in the data: that of a fitted
# row which has the period but no response, or else a new one.
place_given_rows <- function(fit, grid, rows, has_replicates, call) {
  frame <- replace(fit$frame, "periods", list(grid))
  new <- place_new_trials(frame, rows, call)
  wanted <- vctrs::new_data_frame(new[c("code", "period")])
  fitted <- vctrs::data_frame(code = frame$subject$code, period = grid$period)
  is_taken <- vctrs::vec_in(wanted, fitted[frame$present, ]) | vctrs::vec_duplicate_detect(wanted)
  stop_in_rows(
    is_taken & !has_replicates,
    "The period has another response, in {rows} of {.arg given}.",
    call
  )
  place <- replace(vctrs::vec_match(wanted, fitted), is_taken, NA)
  place[is.na(place)] <- nrow(fitted) + seq_len(sum(is.na(place)))
  new$grid$period <- put_rows(grid$period, place, new$period)
  list(grid = new$grid, place = place)
}

#' @export
add_rows.limen_arma <- function(fit, rows, call) {
  placed <- place_given_rows(fit, fit$model$grid, rows, isTRUE(fit$model$is_replicated), call)
  fit$model$grid <- placed$grid
  extend_fit(fit, rows, call, placed$place)
}

#' @export
add_rows.limen_ssm <- function(fit, rows, call) {
  placed <- place_given_rows(fit, fit$frame$periods, rows, FALSE, call)
  bounds <- new_response(fit, rows, call)
  check_support(bounds, fit$arguments$family, fit$frame$response_label, call)
  fit <- extend_fit(fit, rows, call, placed$place)
  frame <- fit$frame
  frame$periods <- placed$grid
  frame$schedule <- schedule_trials(placed$grid$period, frame$subject$code, call)
  if (!is.null(frame$binary)) {
    own <- c(bounds, new_design(frame$recipe, rows, call = call))
    part <- read_binary_part(fit$arguments, rows, own, frame$binary$recipe, call)
    names <- c("design", "offset", "outcome")
    frame$binary[names] <- Map(put_rows, frame$binary[names], list(placed$place), part[names])
  }
  fit$frame <- frame
  fit
}

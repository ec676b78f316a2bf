# From new data to the points at which a Gaussian process is wanted.

# Returns the `data` (repeated for each group where it names none), the usable `rows` of it, and
# for those the `points` and the `parts` of their mean.
gp_targets <- function(fit, newdata, type, call = caller_env()) {
  frame <- fit$frame
  is_fitted_data <- is.null(newdata)
  data <- if (is_fitted_data) fit$data else check_data(newdata, call = call)
  has_subject <- isTRUE(frame$subject$name %in% names(data))
  has_levels <- has_subject || (is.null(frame$subject$name) && names_levels(fit, data))
  type <- check_curve_type(type %||% if (has_levels) "subject" else "mean", fit, has_subject, call)
  size <- nrow(data)
  data <- complete_groups(data, fit, has_subject, call)
  if (nrow(data) > size) {
    # One group's copy is read first, so that an error names the rows of `newdata` itself.
    suppressWarnings(gp_targets(fit, data[seq_len(size), ], type, call))
  }
  group <- target_groups(data, frame, call)
  points <- list(
    time = read_time(data, frame$time$name, like = frame$time, call = call)$value,
    group = group,
    subject = if (type != "mean") target_subjects(data, fit, group, call)
  )
  parts <- if (type == "deviation") {
    columns <- list(NULL, colnames(frame$design))
    list(
      design = matrix(0, nrow(data), ncol(frame$design), dimnames = columns),
      offset = double(nrow(data))
    )
  } else if (is_fitted_data) {
    mean_parts(frame)
  } else {
    new_design(frame$recipe, data, call = call)
  }
  targets <- list(
    data = data,
    rows = seq_len(nrow(data)),
    type = type,
    points = points,
    parts = parts,
    random = gp_random_targets(fit, if (!is_fitted_data) data, type, call)
  )
  is_known <- rep_len(has_random_design(targets$random), nrow(data))
  keep_targets(targets, intersect(predictable_rows(estimable_parts(fit, parts)), which(is_known)))
}

keep_targets <- function(targets, kept) {
  targets$rows <- targets$rows[kept]
  targets$points <- subset_parts(targets$points, kept)
  targets$parts <- subset_parts(targets$parts, kept)
  targets$random <- lapply(targets$random, subset_parts, kept)
  targets
}

check_curve_type <- function(type, fit, has_subject, call) {
  type <- check_choice(type, c("mean", "subject", "deviation", "response"), call = call)
  name <- fit$frame$subject$name
  if (length(c(name, fit$model$random)) == 0 && type %in% c("subject", "deviation")) {
    stop_limen("{.code type = \"{type}\"} needs a fit with {.arg subject}.", call = call)
  }
  is_new_subject <- type == "response" && identical(fit$model$deviations, "independent")
  if (all(!is.null(name), !has_subject, type != "mean", !is_new_subject)) {
    stop_limen(
      c(
        "{.code type = \"{type}\"} needs the column {.field {name}} in {.arg newdata}.",
        i = if (type == "response") {
          "A new subject needs {.code scope = \"population\"} in {.fn predict}, or a fit with
           {.code deviations = \"independent\"}."
        }
      ),
      "data",
      call = call
    )
  }
  type
}

# Adds the group column: each subject's own group, or else every group in turn, with the
# covariates that a group implies.
complete_groups <- function(data, fit, has_subject, call) {
  frame <- fit$frame
  name <- frame$group$name
  if (is.null(name) || name %in% names(data)) {
    return(data)
  }
  if (has_subject) {
    known <- match_units(read_column(data, frame$subject$name, call), frame$subject)
    stop_in_rows(
      is.na(known),
      "The new subject in {rows} needs a {.field {name}} column.",
      call
    )
    stop_in_rows(
      moved_subjects(frame)[known],
      "The subject in {rows} was in several groups, so it needs a {.field {name}} column.",
      call
    )
    codes <- frame$group$code[match(known, frame$subject$code)]
  } else {
    codes <- rep(seq_len(n_units(frame$group)), each = nrow(data))
    data <- vctrs::vec_rep(data, n_units(frame$group))
    implied <- setdiff(group_covariates(fit), names(data))
    data[implied] <- fit$data[first_present_rows(frame)[codes], implied]
  }
  data[[name]] <- frame$group$levels[codes]
  data
}

target_groups <- function(data, frame, call) {
  if (is.null(frame$group$name)) {
    return(rep(1L, nrow(data)))
  }
  codes <- match_units(read_column(data, frame$group$name, call), frame$group)
  stop_in_rows(
    is.na(codes),
    c(
      "{.field {frame$group$name}} is not a fitted group in {rows}.",
      i = "The groups are {.val {frame$group$levels}}."
    ),
    call
  )
  codes
}

# Each row's subject. New subjects go on from the fitted ones.
target_subjects <- function(data, fit, group, call) {
  units <- fit$frame$subject
  if (is.null(units$name)) {
    return(NULL)
  }
  if (!units$name %in% names(data)) {
    return(rep(n_units(units) + 1L, nrow(data)))
  }
  labels <- read_column(data, units$name, call)
  known <- match_units(labels, units)
  if (anyNA(known) && fit$model$deviations == "sum_to_zero") {
    stop_limen(
      c(
        "{.field {units$name}} is not a fitted subject in {describe_rows(is.na(known))}.",
        i = "To predict new subjects, fit with {.code deviations = \"independent\"}."
      ),
      "data",
      call = call
    )
  }
  # In a crossover, a subject's level says something of a group that it has not been in yet.
  can_move <- any(moved_subjects(fit$frame)) && fit$model$deviations == "independent"
  is_unseen <- !is.na(known) & !pair_codes(fit$frame, known, group) %in% pair_codes(fit$frame)
  stop_in_rows(
    is_unseen & !can_move,
    "The subject was fitted in another {.field {fit$frame$group$name}} in {rows}.",
    call
  )
  ifelse(is.na(known), n_units(units) + match(labels, unique(labels)), known)
}

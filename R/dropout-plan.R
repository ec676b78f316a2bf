# Who dropped out of a trial, and when.

# A list of:
# * `fit`: with a row for every planned visit of every subject.
# * `visit`: the name of that column, and `place`, each row's number on it.
# * `is_after`: whether each row comes after its subject's last result.
# * `group`, as from `read_units()`, and `is_reference`, for each row.
plan_dropout <- function(fit, group, reference, needs_reference, call, visit = NULL) {
  check_dropout_fit(fit, call)
  if (has_classes(fit)) {
    inform_limen(
      "Assumptions about dropout are stated for one class: fitting again with {.code classes = 1}."
    )
    fit <- stats::update(fit, classes = 1)
  }
  visit <- visit %||% fit$frame$time$name %||% lmm_time(fit)$name %||% default_axis(fit)
  if (is.null(visit)) {
    stop_limen("Dropout needs a column of visits or times, and the fit has none.", call = call)
  }
  group <- group %||% fit$frame$group$name
  if (needs_reference && (is.null(group) || is.null(reference))) {
    stop_limen(
      "This assumption about dropout needs {.arg group} and {.arg reference}.",
      call = call
    )
  }
  fit <- with_planned_visits(fit, visit, call)
  frame <- fit$frame
  place <- visit_places(fit, visit)
  subject <- frame$subject$code
  stop_in_rows(
    is.na(subject + place),
    "The subject or {.field {visit}} is missing in {rows}.",
    call
  )
  last <- stats::ave(replace(place, !frame$present, -Inf), subject, FUN = max)
  plan <- list(fit = fit, visit = visit, place = place, is_after = place > last)
  plan$group <- read_units(fit$data, group, call)
  stop_in_rows(
    plan$group$code != plan$group$code[match(subject, subject)],
    "{.field {group}} changes within a subject in {rows}, so it has no one group to leave.",
    call
  )
  code <- if (length(reference) == 1) match_units(reference, plan$group)
  if (!is.null(reference) && !isTRUE(code > 0)) {
    stop_limen(
      "{.arg reference} must be one of {.val {as.character(plan$group$levels)}}.",
      call = call
    )
  }
  c(plan, list(reference = code, is_reference = plan$group$code %in% code))
}

check_dropout_fit <- function(fit, call) {
  problem <- if (!inherits(fit, c("limen_lmm", "limen_gp")) || is.null(fit$frame$subject$name)) {
    "need a fit of {.fn censored_lmm} or {.fn censored_gp} that has subjects"
  } else if (any(has_predictors(fit), !is.null(fit[["wide"]]), !is.null(fit$model$counts))) {
    "can't take a fit with censored predictors, several responses or weights"
  } else if (has_mixture(fit) || isTRUE(fit$arguments$classes > 1)) {
    "can't take a fit with {.arg classes} or {.arg zeros}"
  } else if (!is.null(fit$unbounded)) {
    "need a finite mean at every visit, and there is none where {fit$unbounded$cells}"
  } else if (isTRUE(fit$frame$n_missing_covariates > 0)) {
    "need every covariate, and the fit skipped rows that lack one"
  }
  if (!is.null(problem)) {
    stop_limen(paste0("Assumptions about dropout ", problem, "."), call = call)
  }
}

visit_places <- function(fit, visit) {
  if (identical(visit, fit$frame$time$name)) {
    fit$frame$time$value
  } else {
    as.double(lmm_axis(fit, visit)$place)
  }
}

# `fit` with a row, and no response, for each visit that a subject has none for. Visits are planned
# if no subject repeats one, and some subject has at least half of them.
with_planned_visits <- function(fit, visit, call) {
  fitted <- vctrs::data_frame(place = visit_places(fit, visit), subject = fit$frame$subject$code)
  known <- which(stats::complete.cases(fitted))
  planned <- expand.grid(lapply(fitted[known, ], \(own) sort(unique(own))))
  n_visits <- length(unique(planned$place))
  if (anyDuplicated(fitted[known, ]) || n_visits > 2 * max(tabulate(fitted$subject))) {
    inform_limen(c(
      "{.field {visit}} follows no one schedule, so only the rows of the data are imputed.",
      i = "Give a row with a missing response for each missed visit."
    ))
    return(fit)
  }
  absent <- planned[!vctrs::vec_in(planned, fitted), ]
  if (nrow(absent) == 0) {
    return(fit)
  }
  of_column <- function(name) {
    values <- vctrs::vec_group_id(fit$data[[name]])
    key <- Find(\(key) is_constant_within(values[known], fitted[known, key]), c("subject", "place"))
    if (!is.null(key)) vctrs::vec_slice(fit$data[[name]], match(absent[[key]], fitted[[key]]))
  }
  covariates <- c(
    all.vars(fit$frame$formula[[3]]),
    unlist(fit$arguments[c("time", "subject", "group", "sigma_by")])
  )
  names <- setdiff(names(fit$data), setdiff(response_columns(fit), covariates))
  rows <- Filter(Negate(is.null), lapply(rlang::set_names(names), of_column))
  unknown <- setdiff(intersect(covariates, names), names(rows))
  if (length(unknown) > 0) {
    stop_limen(
      c(
        "{.field {unknown}} change{?s/} within subjects, and so {?is/are} unknown at a missed
         visit.",
        i = "Give each missed visit a row, with the covariates to assume and a missing response."
      ),
      "data",
      call = call
    )
  }
  add_rows(fit, tibble::new_tibble(rows, nrow = nrow(absent)), call)
}

# New trials with the design of a fitted one.

arm_words <- "arm|trt|treat|group|dose"

# What new trials copy: the `fit`, the `rows` of each subject, the subjects of each of the `groups`,
# the `assay` of each row, and the `columns` that name the subjects.
trial_template <- function(fit, group, call) {
  if (!is.null(fit[["wide"]]) || !is.null(fit$model$counts) || !is.null(fit$unbounded)) {
    stop_limen(
      "Can't simulate trials from a fit with several responses, weights, or a cell with no finite
       mean.",
      call = call
    )
  }
  frame <- fit$frame
  has_subjects <- !is.null(frame$subject$name)
  if (!has_subjects && !inherits(fit, c("limen_lmm", "limen_nlmm"))) {
    stop_limen(
      "A single series has no subjects to add. Give {.arg newdata} to {.fn simulate}.",
      call = call
    )
  }
  subject <- if (has_subjects) frame$subject$code else seq_along(frame$present)
  rows <- unname(split(seq_along(subject), subject))
  group <- group %||% frame$group$name %||% find_arms(fit, subject, call)
  code <- read_units(fit$data, group, call)$code
  # The subjects of a crossover are in every group.
  code <- if (is_constant_within(code, subject)) {
    code[vapply(rows, min, 1L)]
  } else {
    rep(1, length(rows))
  }
  present <- which(frame$present)
  assay <- infer_assay(frame, residual_axis(fit)$time, present)
  assay[c("left", "right")] <- lapply(assay[c("left", "right")], scatter, present, length(subject))
  list(
    fit = fit,
    rows = rows,
    groups = split(seq_along(rows), code),
    assay = assay,
    columns = if (has_subjects) subject_columns(fit, call) else character()
  )
}

subject_columns <- function(fit, call) {
  frame <- fit$frame
  labels <- intersect(c(frame$subject$name, all.vars(frame$formula[[3]])), names(fit$data))
  is_label <- function(name) {
    own <- vctrs::vec_group_id(fit$data[[name]])
    is_constant_within(own, frame$subject$code) && is_constant_within(frame$subject$code, own)
  }
  columns <- Filter(is_label, setdiff(labels, frame$recipe$columns))
  if (length(columns) == 0) {
    stop_limen("Give each subject a label of its own, in one column.", "data", call = call)
  }
  columns
}

# The covariate that sorts the subjects into arms, or `NULL` if none could.
find_arms <- function(fit, subject, call, most_arms = 8) {
  is_arm <- function(name) {
    own <- vctrs::vec_group_id(fit$data[[name]])
    attr(own, "n") %in% 2:min(most_arms, max(subject) / 2) && is_constant_within(own, subject)
  }
  names <- Filter(is_arm, fit$frame$recipe$columns)
  interacting <- intersect(names, interacting_columns(fit$frame, residual_axis(fit)$name))
  choices <- list(names, interacting, grep(arm_words, names, ignore.case = TRUE, value = TRUE))
  found <- Find(\(own) length(own) == 1, choices)
  if (is.null(found) && length(names) > 0) {
    stop_limen("Say which of {.field {names}} is the {.arg group}.", call = call)
  }
  found
}

# A trial with so many `subjects` in each group: its `data` and `assay`, and the `fit` to draw from.
resize_trial <- function(template, subjects) {
  fit <- template$fit
  copied <- unlist(lapply(template$groups, \(own) rep_len(own[sample.int(length(own))], subjects)))
  rows <- unlist(template$rows[copied])
  data <- vctrs::vec_slice(fit$data, rows)
  data[template$columns] <- list(paste0(
    "new ",
    rep(seq_along(copied), lengths(template$rows[copied]))
  ))
  doses <- fit$model$doses
  if (!is.null(doses$subject$name)) {
    given <- dose_rows(doses, fit$frame$subject$levels[copied], NULL)
    labels <- paste0("new ", rep(seq_along(copied), lengths(given)))
    fit$arguments$doses <- dose_records(doses, unlist(given), labels)
    fit <- with_doses(fit, fit$arguments$doses, keeps_fitted = TRUE)
  }
  assay <- template$assay
  assay[c("left", "right")] <- subset_parts(assay[c("left", "right")], rows)
  list(fit = fit, data = data, assay = assay)
}

# The fit of a `trial` whose uncensored responses are `values`. A missed visit has no limits.
refit_trial <- function(trial, values) {
  classes <- trial$assay$classes
  measured <- measure(values, trial$assay)
  class <- match(measured$values, representative_values(classes$lower, classes$upper))
  bound <- function(of_class, is_open, end) {
    replace(of_class[class] %|% measured$values, which(is_open), end)
  }
  formula <- trial$fit$frame$formula
  name <- trial$fit$frame$response_label
  trial$data[[name]] <- censored_between(
    bound(classes$lower, measured$below, -Inf),
    bound(classes$upper, measured$above, Inf)
  )
  formula[[2]] <- as.symbol(name)
  repeat_call(trial$fit, formula, lapply(list(data = trial$data, fixed = NULL), quote_value))
}

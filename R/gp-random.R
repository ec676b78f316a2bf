# Random effects beside curves, and the level that a subject keeps across a crossover's groups.

# From this many levels, a term forms the blocks of a fit that has no subject.
fewest_for_blocks <- 30

# The formula's random terms, and a level for each subject if some change group.
read_gp_random <- function(frame, data, call = caller_env()) {
  terms <- read_random_terms(frame, data, call = call)
  is_own_level <- function(term) {
    identical(term$grouping$name, frame$subject$name) && "(Intercept)" %in% term$entries
  }
  if (any(moved_subjects(frame)) && !any(vapply(terms, is_own_level, logical(1)))) {
    check_crossover(frame, call)
    frame$random_terms <- c(frame$random_terms, rlang::expr(1 | !!as.name(frame$subject$name)))
    terms <- read_random_terms(frame, data, call = call)
  }
  terms
}

# Whether each subject is in more than one group.
moved_subjects <- function(frame) {
  if (is.null(frame$subject$name) || is.null(frame$group$name)) {
    return(logical(n_units(frame$subject)))
  }
  tabulate(frame$subject$code[!duplicated(pair_codes(frame))]) > 1
}

# A subject's groups must follow one another, or each start the clock again.
check_crossover <- function(frame, call) {
  rows <- order(frame$subject$code, frame$time$value, frame$group$code)
  stays <- rle(pair_codes(frame)[rows])
  returns <- (stays$values[duplicated(stays$values)] - 1) %/% n_units(frame$group) + 1
  visits <- data.frame(frame$subject$code, frame$time$value)
  is_repeat <- duplicated(vctrs::vec_group_id(visits)) &
    !duplicated(vctrs::vec_group_id(cbind(visits, frame$group$code)))
  restarts <- tabulate(frame$subject$code[is_repeat], n_units(frame$subject)) > 0
  overlaps <- unique(returns)
  is_restarted <- mean(restarts[overlaps]) > 0.5
  hint <- "If groups reuse subject numbers, make them unique."
  stop_in_rows(
    frame$subject$code %in% overlaps & !is_restarted,
    c(
      "{.field {frame$group$name}} goes back and forth within a subject in {rows}.",
      i = hint,
      i = "If the subjects do cross over, add {.code (1 | {frame$subject$name})} to the formula."
    ),
    call
  )
  if (length(overlaps) > 0) {
    inform_limen(c(
      "Subjects are in several groups at the same {.field {frame$time$name}}, which is read as a
       crossover whose clock starts again.",
      i = hint
    ))
  }
}

with_random_terms <- function(model, random, frame) {
  if (length(random) == 0) {
    return(model)
  }
  model$random <- random
  counts <- vapply(random, \(term) length(term$grouping$levels), integer(1))
  wants_blocks <- model$engine == "auto" && max(counts) >= fewest_for_blocks
  if (is.null(frame$subject$name) && (wants_blocks || model$engine == "multilevel")) {
    model[c("blocks", "engine")] <- list(which.max(counts), "multilevel")
  }
  model
}

names_levels <- function(fit, data) {
  any(vapply(fit$model$random, \(term) has_columns(term$grouping$factors, data), logical(1)))
}

# As `random_targets()`, for curves of this `type`. A subject brings the levels that it lies within.
gp_random_targets <- function(fit, newdata, type, call) {
  terms <- fit$model$random
  units <- fit$frame$subject
  if (length(terms) > 0 && isTRUE(units$name %in% names(newdata))) {
    first <- match(match_units(read_column(newdata, units$name, call), units), units$code)
    columns <- unlist(lapply(terms, \(term) lapply(term$grouping$factors, all.vars)))
    is_implied <- \(name) vctrs::vec_unique_count(fit$data[c(units$name, name)]) == n_units(units)
    implied <- Filter(is_implied, setdiff(intersect(columns, names(fit$data)), names(newdata)))
    newdata[implied] <- vctrs::vec_slice(fit$data[implied], first)
  }
  unnamed <- if (type == "response") "new" else "omit"
  random_targets(terms, newdata, environment(fit$frame$formula), type != "mean", unnamed, call)
}

#' @export
predict_effects.limen_gp <- function(fit, targets, n) { # nolint: object_name_linter.
  design <- matrix(0, n, ncol(fit$frame$design), dimnames = dimnames(fit$frame$design))
  targets <- list(
    rows = seq_len(n),
    type = "deviation",
    points = list(time = rep(fit$frame$time$value[[1]], n), group = rep(1L, n)),
    parts = list(design = design, offset = double(n)),
    random = targets
  )
  request <- list(want = "bands", level = 0.95, seed = constant_seed)
  query_gp(fit, targets, c(request, posterior_input(fit)))$bands
}

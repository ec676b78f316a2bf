# New data for whole curves, as plots and summaries need them.

# One curve for each group, or for each of the subjects with these `codes` in each of its groups.
# Covariates take the values in `at`, or else typical ones; one that changes within a subject is
# `NA`, for `follow_curves()`. Returns the `curves`, the `rows` of the data that belong to each, and
# the covariates that were `frozen` although they follow time.
choose_curves <- function(fit, codes = NULL, at = NULL, call = caller_env()) {
  frame <- fit$frame
  covariates <- other_covariates(frame)
  check_at(at, covariates, frame$time$name, call)
  rows <- which(frame$present)
  if (is.null(codes)) {
    own_rows <- unname(split(rows, frame$group$code[rows]))
    is_own <- covariates %in% group_covariates(fit)
  } else {
    place <- (match(frame$subject$code, codes) - 1L) * n_units(frame$group) + frame$group$code
    own_rows <- unname(split(seq_len(nrow(fit$data)), place))
    is_own <- !logical(length(covariates))
  }
  units <- c(frame$group$name, if (!is.null(codes)) frame$subject$name)
  curves <- fit$data[vapply(own_rows, min, 1L), units]
  for (name in setdiff(covariates, names(curves))) {
    column <- strip_labels(fit$data[[name]])
    sources <- if (is_own[covariates == name]) own_rows else list(rows)
    typical <- vapply(sources, function(among) typical_row(column, among), 1L)
    if (!is.null(codes)) {
      typical[vapply(own_rows, \(own) length(history_rows(column, own)) > 0, NA)] <- NA
    }
    curves[[name]] <- at[[name]] %||% vctrs::vec_slice(column, typical)
  }
  if (is.null(codes) && !is.null(fit$model$doses$subject$name)) {
    curves[[frame$subject$name]] <- typically_dosed(fit, own_rows)
  }
  follows <- function(name) follows_time(fit$data[rows, name], frame$time$value[rows])
  frozen <- if (is.null(codes)) Filter(follows, setdiff(covariates, names(at)))
  list(curves = curves, rows = own_rows, frozen = frozen)
}

# Those of `rows` in which a covariate is known, if it changes among them.
history_rows <- function(column, rows) {
  known <- rows[vctrs::vec_detect_complete(vctrs::vec_slice(column, rows))]
  if (vctrs::vec_unique_count(vctrs::vec_slice(column, known)) > 1) known
}

# The `chosen` curves stacked at their `times`. A covariate that changes within a subject takes the
# value of the nearest row, or if it is a measured number, the line between the rows.
follow_curves <- function(fit, chosen, times) {
  frame <- fit$frame
  data <- stack_curves(fit, chosen$curves, times)
  curve <- rep(seq_along(times), lengths(times))
  categories <- unlist(lapply(lapply(names(frame$recipe$levels), str2lang), all.vars))
  for (name in other_covariates(frame)) {
    column <- strip_labels(fit$data[[name]])
    is_measured <- rlang::is_bare_double(column) && is.null(dim(column)) && !name %in% categories
    for (index in which(!vctrs::vec_detect_complete(chosen$curves[[name]]) & lengths(times) > 0)) {
      rows <- history_rows(column, chosen$rows[[index]])
      known <- frame$time$value[rows]
      if (length(rows) > 0) {
        values <- if (is_measured && length(unique(known)) > 1) {
          stats::approx(known, column[rows], times[[index]], rule = 2, ties = mean)$y
        } else {
          vctrs::vec_slice(column, rows[nearest_of(times[[index]], known)])
        }
        data[[name]] <- vctrs::vec_assign(data[[name]], curve == index, values)
      }
    }
  }
  data
}

# The `curves` stacked, each at its own element of the list `times`.
stack_curves <- function(fit, curves, times) {
  data <- vctrs::vec_rep_each(curves, lengths(times))
  data[[fit$frame$time$name]] <- number_to_time(as.double(unlist(times)), fit$frame$time)
  data
}

other_covariates <- function(frame) {
  setdiff(frame$recipe$columns, c(frame$time$name, frame$group$name))
}

check_at <- function(at, covariates, time, call) {
  is_valid <- is.list(at) && all(lengths(at) == 1) && all(rlang::names2(at) %in% covariates)
  if (!is.null(at) && !is_valid) {
    stop_limen(
      c(
        "{.arg at} must be a named list of single values.",
        i = if (length(covariates) > 0) "It can set {.field {covariates}}.",
        i = if (length(covariates) == 0) "It sets covariates, and the formula has none.",
        i = if (time %in% names(at)) {
          "For one time, give {.arg newdata} to {.fn compare_curves} or {.fn predict}."
        }
      ),
      call = call
    )
  }
}

first_present_rows <- function(frame) {
  match(seq_len(n_units(frame$group)), replace(frame$group$code, !frame$present, NA))
}

# The covariates with one value in each group, such as its dose. They are part of what the group is,
# so each group's curve keeps its own.
group_covariates <- function(fit) {
  frame <- fit$frame
  if (is.null(frame$group$name)) {
    return(character())
  }
  is_implied <- function(name) {
    pairs <- fit$data[frame$present, c(frame$group$name, name)]
    vctrs::vec_unique_count(pairs) == n_units(frame$group)
  }
  Filter(is_implied, other_covariates(frame))
}

# Whether a covariate is a function of time: monotone in it, or the same wherever times repeat.
follows_time <- function(column, time) {
  ranks <- vctrs::vec_rank(column, ties = "dense")[order(time)]
  n_times <- length(unique(time))
  is_determined <- vctrs::vec_unique_count(data.frame(ranks, sort(time))) == n_times
  is_monotone <- !is.unsorted(ranks) || !is.unsorted(-ranks)
  max(ranks) > 1 && is_determined && (is_monotone || 2 * n_times <= length(time))
}

frozen_message <- c(
  "{.field {chosen$frozen}} follow{?s/} time, so holding {?it/them} constant distorts the curve.",
  i = "Compute it from the time column inside the formula, or choose a value with {.arg at}."
)

refuse_frozen <- function(chosen, call = caller_env()) {
  if (length(chosen$frozen) > 0) {
    stop_limen(frozen_message, "data", call = call)
  }
  chosen
}

# Which of `rows` holds the median of numbers, or the commonest of other values.
typical_row <- function(column, rows) {
  known <- rows[vctrs::vec_detect_complete(vctrs::vec_slice(column, rows))]
  if (length(known) == 0) {
    return(rows[[1]])
  }
  ranks <- vctrs::vec_rank(vctrs::vec_slice(column, known), ties = "dense")
  is_category <- is.factor(column) || is.character(column) || is.logical(column)
  middle <- if (is_category) which.max(tabulate(ranks)) else sort(ranks)[[(length(ranks) + 1) / 2]]
  known[[match(middle, ranks)]]
}

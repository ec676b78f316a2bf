# A mixed model's subjects: who they are, their weights, and the order of their rows.

# The rows of the likelihood, in the core's order.
lmm_rows <- function(frame, terms, counts) {
  frame$present <- frame$present & (counts %||% 1) > 0
  sorted_rows(frame, lmm_keys(terms, frame$subject, frame$present))
}

# The `counts` of the rows, if they have weights. `sampling` weights, as any fraction makes them,
# are scaled to average one, and each row then counts once.
read_weights <- function(data, arguments, present, call = caller_env()) {
  name <- c(arguments$weights, arguments$sampling_weights)
  if (length(name) > 1) {
    stop_limen("Give {.arg weights} or {.arg sampling_weights}, not both.", call = call)
  }
  if (is.null(name)) {
    return(list(counts = NULL))
  }
  weights <- strip_labels(data[[name]])
  if (!is.numeric(weights) || is.object(weights)) {
    stop_argument(weights, "a column of numbers", "weights", call)
  }
  stop_in_rows(
    present & !(is.finite(weights) & weights >= 0),
    c(
      "{.field {name}} is negative or missing in {rows}.",
      i = "{.arg weights} say how many subjects, or rows, each one stands for."
    ),
    call
  )
  used <- weights[present & weights > 0]
  if (length(used) == 0) {
    stop_limen("{.field {name}} is zero in every row.", "data", call = call)
  }
  if (is.null(arguments$sampling_weights)) {
    if (all(used == round(used))) {
      return(list(counts = as.double(weights)))
    }
    inform_limen(
      "{.field {name}} has fractions: taking it for sampling weights, with robust errors."
    )
  }
  list(counts = as.double(weights > 0), sampling = weights / mean(used))
}

# Each row's code in a term's grouping, whichever arm's covariance it has.
grouping_codes <- function(term, terms) {
  same <- Filter(\(other) identical(other$label, term$label), terms)
  do.call(pmax, c(lapply(same, `[[`, "level"), na.rm = TRUE))
}

# The subjects, as from `read_units()`: those of the visits, or else the finest grouping.
lmm_subjects <- function(terms, n_rows) {
  if (length(terms) == 0) {
    return(list(name = NULL, code = rep(1L, n_rows), levels = NULL))
  }
  rank <- function(term) if (replaces_noise(term)) Inf else length(term$grouping$levels)
  term <- terms[[which.max(vapply(terms, rank, 1))]]
  if (!nzchar(term$grouping$name)) {
    return(lmm_subjects(list(), n_rows))
  }
  c(term$grouping[c("name", "levels")], list(code = grouping_codes(term, terms)))
}

# The keys that make each subject's rows consecutive, and those of each grouping above subjects.
lmm_keys <- function(terms, subject, present) {
  codes <- lapply(terms, grouping_codes, terms)
  codes <- codes[order(vapply(terms, \(term) length(term$grouping$levels), 1))]
  is_above <- vapply(codes, \(code) is_constant_within(code[present], subject$code[present]), NA)
  places <- lapply(rev(terms), \(term) lapply(seq_len(ncol(term$design)), \(j) term$design[, j]))
  c(codes[is_above], list(subject$code), codes[!is_above], unlist(places, recursive = FALSE))
}

# Each row's code in the grouping that has the fewest levels among the `rows`, or `NULL`.
widest_codes <- function(terms, rows) {
  codes <- lapply(terms, grouping_codes, terms)
  codes[which.min(vapply(codes, \(code) vctrs::vec_unique_count(code[rows]), 1L))][1][[1]]
}

# t errors, weights, censored predictors, classes and zeros treat each of the widest groups as a
# whole, so nothing may join two of them.
check_independent_groups <- function(terms, model, recipe, is_of_kinds, call = caller_env()) {
  needs <- c("t errors", "Weights", "Censored predictors", "Classes and zeros")
  needs <- needs[c(
    model$has_tails,
    !is.null(model$counts),
    length(recipe$censored) > 0,
    is_of_kinds
  )]
  if (length(needs) > 0 && length(recipe[["smooths"]]$blocks) > 0) {
    stop_limen(
      c(
        "{needs[[1]]} need independent groups, and a smooth term joins all the rows.",
        i = "Give the term {.code fx = TRUE}, which leaves it unpenalised."
      ),
      call = call
    )
  }
  if (length(needs) == 0 || length(terms) == 0) {
    return(invisible())
  }
  widest <- widest_codes(terms, model$rows)
  own <- widest[model$rows]
  for (term in terms) {
    if (!is_constant_within(own, grouping_codes(term, terms)[model$rows])) {
      stop_limen(
        c(
          "{needs[[1]]} need independent groups, so the random terms must be nested.",
          x = "{.code {term$label}} is crossed with another term.",
          i = "Remove one of them, or move the grouping with fewer levels to the mean."
        ),
        call = call
      )
    }
  }
  if (!is.null(model$counts)) {
    counts <- (model$sampling %||% model$counts) %|% 0
    stop_in_rows(
      !is.na(model$counts) & counts != counts[model$rows][match(widest, own)],
      c(
        "{.arg weights} change within a subject, in {rows}.",
        i = "They count whole groups of the widest random term, so give its rows the same."
      ),
      call
    )
  }
}

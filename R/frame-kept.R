# The functions that frame-terms.R writes into a formula's code. Saved fits call them by name, so
# their names and arguments are part of the stored format.

# The `table$values` whose `table$keys` are those of the vectors in `...`; missing stays missing.
look_up <- function(table, ...) {
  places <- match_labels(joint_keys(...), table$keys)
  is_new <- is.na(places) & !Reduce(`|`, lapply(list(...), is.na))
  if (any(is_new)) {
    shown <- do.call(paste, lapply(list(...), function(x) as_utf8(as.character(x[is_new]))))
    stop_in_text(
      is_new,
      replace(character(length(places)), is_new, shown),
      "{.field {table$label}} has a new level, which the fitted rows lack, in {rows}.",
      NULL
    )
  }
  table$values[places]
}

joint_keys <- function(...) {
  keys <- lapply(list(...), value_keys)
  if (length(keys) == 1) keys[[1]] else do.call(paste, c(keys, sep = "\r"))
}

in_units <- function(units, x) .difftime(as.double(x, units = units), units)

with_labels <- function(prototype, x) {
  x <- as.vector(x, typeof(prototype))
  attributes(x) <- attributes(prototype)
  x
}

# Evaluates `code` once for each distinct row of `columns`, with no other row in sight.
by_row <- function(code, columns) {
  env <- parent.frame()
  groups <- vctrs::vec_group_id(vctrs::new_data_frame(columns, n = NROW(columns[[1]])))
  distinct <- lapply(columns, vctrs::vec_slice, !duplicated(groups))
  rows <- lapply(distinct, vctrs::vec_chop)
  values <- .mapply(function(...) eval(code, list(...), env), rows, NULL)
  vctrs::vec_slice(stack_values(values), as.vector(groups))
}

# One row's value after another: a vector, or a matrix if each has several numbers.
stack_values <- function(values) {
  first <- values[[1]]
  if (is.factor(first)) {
    return(unlist(lapply(values, as.character)))
  }
  if (is.data.frame(first) || inherits(first, "POSIXlt") || length(first) == 1) {
    plain <- function(x) if (is.matrix(x) && !is.matrix(first)) drop(x) else x
    return(vctrs::vec_c(!!!lapply(values, plain)))
  }
  stopifnot(is.atomic(first), lengths(values) == length(first))
  matrix(unlist(values), length(values), byrow = TRUE)
}

# Reading the columns that arguments such as `time` and `subject` name.

# The name in a quosure that holds a bare column, a string or a variable with one; or `NULL`.
column_name <- function(quosure, data, arg, required = FALSE, call = caller_env()) {
  expr <- rlang::quo_squash(quosure)
  name <- if (rlang::is_missing(expr)) {
    NULL
  } else if (is.symbol(expr) && as.character(expr) %in% names(data)) {
    as.character(expr)
  } else {
    pronoun <- as.list(stats::setNames(names(data), names(data)))
    tryCatch(rlang::eval_tidy(quosure, pronoun), error = function(cause) NA)
  }
  if (is.null(name)) {
    if (required) {
      stop_limen("{.arg {arg}} is required: name a column of the data.", call = call)
    }
    return(NULL)
  }
  if (!rlang::is_string(name, names(data))) {
    stop_limen(
      c(
        "{.arg {arg}} must name a column of the data, and {.code {deparse1(expr)}} does not.",
        i = "The columns are {.field {names(data)}}."
      ),
      call = call
    )
  }
  name
}

read_column <- function(data, name, call = caller_env()) {
  if (!name %in% names(data)) {
    stop_limen("The data have no column {.field {name}}.", "data", call = call)
  }
  x <- data[[name]]
  x <- if (is_long_integer(x)) long_integer_text(x, call) else strip_labels(x)
  if (inherits(x, "POSIXlt")) {
    x <- as.POSIXct(x)
  }
  if (!is.atomic(x) || !is.null(dim(x))) {
    stop_argument(x, "a plain column", name, call)
  }
  unusable <- is.na(x) | is.infinite(x)
  stop_in_rows(
    unusable,
    c(
      "{.field {name}} is missing or infinite in {rows}.",
      i = "Fill in or remove those rows."
    ),
    call
  )
  x
}

# A subject or group column as `code` (1, 2, ...) into its sorted `levels`.
read_units <- function(data, name, call = caller_env()) {
  if (is.null(name)) {
    return(list(name = NULL, code = rep(1L, nrow(data)), levels = NULL))
  }
  x <- read_column(data, name, call)
  x <- if (is_text(x)) merge_spellings(x) else x
  levels <- unique(x)
  levels <- levels[order(levels, method = "radix")]
  list(name = name, code = match(x, levels), levels = levels)
}

n_units <- function(units) max(length(units$levels), 1L)

# The codes of `x` among fitted units; `NA` for a new one.
match_units <- function(x, units) {
  if (rlang::is_bare_numeric(x) && rlang::is_bare_numeric(units$levels)) {
    return(match(x, units$levels))
  }
  codes <- match(value_keys(x), value_keys(units$levels))
  # A factor of large numbers has levels such as "1e+05", and date-times may come as text.
  unmatched <- is.na(codes)
  written <- function(x) as_utf8(as.character(x))
  replace(codes, unmatched, match_labels(written(x[unmatched]), written(units$levels)))
}

# The columns by which dplyr has grouped `data`, if it has.
grouping_columns <- function(data) {
  if (inherits(data, "grouped_df")) setdiff(names(attr(data, "groups")), ".rows")
}

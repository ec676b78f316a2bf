# `ts` and `zoo` objects as the data of a series model.

is_series_object <- function(x) inherits(x, c("ts", "zoo"))

# The `data` as a tibble, and the name of its `time` column from that argument's quosure. A `ts` or
# `zoo` object brings its own times, as the column `time` unless that argument names another.
series_data <- function(data, formula, time, subject = NULL, call = caller_env()) {
  if (missing(data) || !is_series_object(data)) {
    if (!missing(data) && !is.null(subject) && rlang::quo_is_null(subject)) {
      warn_ignored_groups(data)
    }
    data <- check_data(data, "data", call)
    name <- column_name(time, data, "time", call = call)
    # Without times or subjects, an empty row may stand for a missing period.
    is_placed <- !is.null(subject) && (!is.null(name) || !rlang::quo_is_null(subject))
    return(list(data = if (is_placed) without_empty_rows(data) else data, time = name))
  }
  table <- series_to_data_frame(data, response_variable(formula, call), call)
  index <- names(table)[[ncol(table)]]
  list(data = table, time = column_name(time, table, "time", call = call) %||% index)
}

warn_ignored_groups <- function(data) {
  keys <- grouping_columns(data)
  if (length(keys) > 0 && nrow(attr(data, "groups")) > 1) {
    warn_limen(
      c(
        "The groups of {.field {keys}} are fitted as one series.",
        i = "To keep them apart, give {.arg subject}."
      ),
      "data"
    )
  }
}

# `series_data()` for `newdata`, whose one unnamed column can only be the fit's one covariate.
series_newdata <- function(newdata, fit, call = caller_env()) {
  if (!is_series_object(newdata)) {
    return(check_data(newdata, "newdata", call))
  }
  time <- fit$frame$time$name
  covariates <- setdiff(fit$frame$recipe$columns, time)
  table <- series_to_data_frame(newdata, c(covariates, "value")[[1]], call)
  if (!is.null(time) && !time %in% names(table)) {
    names(table)[[ncol(table)]] <- time
  }
  table
}

# The columns, and last the times. A lone column that has no name gets `name`.
series_to_data_frame <- function(x, name = "value", call = caller_env()) {
  is_zoo <- inherits(x, "zoo")
  values <- if (is_zoo) zoo::coredata(x) else unclass(x)
  if (is.complex(values) && !is_censored_vector(values)) {
    stop_limen(
      c(
        "A {.cls {class(x)[[1]]}} cannot hold a censored vector.",
        i = "Keep plain numbers in it, and call {.fn censored} in the formula."
      ),
      "data",
      call = call
    )
  }
  columns <- if (NCOL(values) > 1 || !is.null(colnames(values))) {
    names <- colnames(values) %||% paste0("V", seq_len(ncol(values)))
    lapply(stats::setNames(seq_along(names), names), \(j) as.vector(values[, j]))
  } else {
    stats::setNames(list(if (is.object(values)) values else as.vector(values)), name)
  }
  index <- make.unique(c(names(columns), "time"))[[length(columns) + 1]]
  columns[[index]] <- if (is_zoo) zoo::index(x) else as.vector(stats::time(x))
  tibble::new_tibble(columns, nrow = NROW(values))
}

# The name that the response gives to an unnamed series: its first variable.
response_variable <- function(formula, call) {
  names <- if (rlang::is_formula(formula, lhs = TRUE)) all.vars(formula[[2]])
  if (length(names) == 0) {
    stop_limen("{.arg formula} must be a formula with a response, like {.code y ~ 1}.", call = call)
  }
  names[[1]]
}

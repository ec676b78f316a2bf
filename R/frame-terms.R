# Rewrites a formula's variables so that each means at new rows what it meant at the fitted ones.
#
# Three passes, each over the code of one variable:
# 1. `keep_summaries()` replaces whatever is not one value for each row, such as `min(date)`, by
#    its fitted value.
# 2. `keep_settings()` writes down what a call would choose from the data: the levels of a factor,
#    the knots of a spline, the breaks of `cut()`, the units of a `difftime`.
# 3. `isolate_rows()` leaves alone the functions known to work row by row, and has any other called
#    on one row at a time, so that no row can see another.
# A variable is kept only if the result gives every fitted row its fitted value.

# A `scope` is the `columns`, their number of rows `n`, and the formula's environment `env`.
new_scope <- function(columns, n, env) list(columns = columns, n = n, env = env)

# The `code` that gives the variable at the fitted rows, and the code that is `kept` for new rows,
# which is `NULL` if there is none.
keep_variable <- function(code, scope) {
  settled <- keep_settings(code, scope)
  summarised <- keep_settings(keep_summaries(code, scope), scope)
  if (!uses_columns(summarised, scope)) {
    return(list(code = settled))
  }
  kept <- isolate_rows(summarised, scope)
  is_kept <- identical(kept, settled) || gives_value(kept, try_value(settled, scope), scope)
  list(code = settled, kept = if (is_kept) kept)
}

# The value of `code`, or `NULL` if it has none on its own. Its conditions are left to the
# evaluation that counts.
try_value <- function(code, scope) {
  tryCatch(
    suppressMessages(suppressWarnings(eval(code, scope$columns, scope$env))),
    error = function(cause) NULL
  )
}

gives_value <- function(code, expected, scope) {
  actual <- try_value(code, scope)
  if (is.null(actual) || length(actual) != length(expected)) {
    return(FALSE)
  }
  if (is_text(actual) || is_text(expected)) {
    return(identical(value_keys(actual), value_keys(expected)))
  }
  actual <- as.vector(unclass(actual))
  expected <- as.vector(unclass(expected))
  if (!all(is.numeric(actual), is.numeric(expected))) {
    return(identical(actual, expected))
  }
  margin <- 1e-10 * max(0, abs(expected[is.finite(expected)]))
  is_same <- actual == expected | abs(actual - expected) <= margin | is.na(actual) & is.na(expected)
  isTRUE(all(is_same))
}

columns_in <- function(code, scope) {
  used <- used_names(code)
  intersect(used[names(used) == "variable"], names(scope$columns))
}

uses_columns <- function(code, scope) length(columns_in(code, scope)) > 0

# The name of the function that `code` calls, without its package; or "".
called_name <- function(code) {
  head <- code[[1]]
  if (rlang::is_call(head, c("::", ":::"))) {
    head <- head[[3]]
  }
  if (is.symbol(head)) as.character(head) else ""
}

called_function <- function(code, scope) {
  head <- code[[1]]
  if (is.symbol(head)) get0(as.character(head), scope$env, "function") else try_value(head, scope)
}

# The same name, unless the function is the user's own, which could do anything under that name.
trusted_name <- function(code, scope) {
  fun <- called_function(code, scope)
  is_packaged <- is.primitive(fun) || (is.function(fun) && isNamespace(environment(fun)))
  if (is_packaged) called_name(code) else ""
}

# The places of the arguments of `code` that are evaluated in the ordinary way.
argument_places <- function(code) {
  name <- called_name(code)
  if (name %in% c("function", "{", "quote", "::", ":::", "with", "local")) {
    return(integer())
  }
  places <- if (name %in% c("$", "@")) 2L else seq_along(code)[-1]
  Filter(function(place) !rlang::is_missing(code[[place]]), places)
}

map_arguments <- function(code, f, ...) {
  for (place in argument_places(code)) {
    code[place] <- list(f(code[[place]], ...))
  }
  code
}

# These are summaries even when they happen to have as many values as the data have rows.
sizeable_summaries <- c("range", "quantile", "unique", "levels", "table", "tapply", "fivenum")

keep_summaries <- function(code, scope) {
  if (!is.call(code)) {
    return(code)
  }
  value <- try_value(code, scope)
  if (is_summary(code, value, scope)) {
    return(slim_function(value, new.env()))
  }
  if (is.call(code[[1]])) {
    code[[1]] <- keep_summaries(code[[1]], scope)
  }
  map_arguments(code, keep_summaries, scope)
}

is_summary <- function(code, value, scope) {
  if (is.function(value)) {
    return(uses_columns(code, scope) && called_name(code) != "function")
  }
  is_named_summary <- trusted_name(code, scope) %in% sizeable_summaries
  is_data(value) && any(!uses_columns(code, scope), !has_rows(value, scope$n), is_named_summary)
}

has_rows <- function(value, n) {
  n %in%
    (dim(value) %||% length(value)) ||
    (rlang::is_bare_list(value) && any(vapply(value, NROW, 1) == n))
}

# A call to one of the functions in frame-kept.R.
kept_call <- function(name, ...) {
  as.call(list(call(":::", quote(limen), as.symbol(name)), ...))
}

keep_settings <- function(code, scope) {
  if (!is.call(code) || !uses_columns(code, scope)) {
    return(code)
  }
  name <- trusted_name(code, scope)
  code <- map_arguments(code, keep_settings, scope)
  if (!name %in% label_functions) {
    code <- map_arguments(code, keep_column_levels, scope)
  }
  if (!name %in% c(elementwise_functions, first_argument_functions)) {
    code <- offer_labels(code, scope)
  }
  value <- try_value(code, scope)
  if (!is_data(value) || !has_rows(value, scope$n)) {
    return(code)
  }
  keep_form(keep_choices(code, name, value, scope), value)
}

is_data <- function(value) !any(is.null(value), is.language(value), is.function(value))

keep_choices <- function(code, name, value, scope) {
  if (name %in% c(factor_functions, "ave")) {
    keep_table(code, name, scope)
  } else if (name == "cut") {
    keep_breaks(code, value, scope)
  } else if (is.matrix(value)) {
    keep_basis(code, value, scope)
  } else {
    code
  }
}

# R chooses the units of a difference of times, and a factor's levels, from the values at hand.
keep_form <- function(code, value) {
  if (inherits(value, "difftime")) {
    kept_call("in_units", units(value), code)
  } else if (is.factor(value) && called_name(code) != "look_up") {
    keep_levels(code, value)
  } else {
    code
  }
}

keep_levels <- function(code, value) {
  every_level <- structure(seq_len(nlevels(value)), class = class(value), levels = levels(value))
  attr(every_level, "contrasts") <- attr(value, "contrasts")
  table <- list(keys = value_keys(every_level), values = every_level, label = label_of(code))
  kept_call("look_up", table, code)
}

label_of <- function(code) {
  used <- used_names(code)
  toString(unique(used[names(used) == "variable"]))
}

keep_column_levels <- function(code, scope) {
  column <- if (is.symbol(code)) scope$columns[[as.character(code)]]
  if (is.factor(column)) keep_levels(code, column) else code
}

# Columns are evaluated as plain values, but a function that limen does not know, such as
# `haven::as_factor()`, may want their labels.
offer_labels <- function(code, scope) {
  with_own_labels <- function(argument) {
    labelled <- if (is.symbol(argument)) attr(scope$columns, "labelled")[[as.character(argument)]]
    if (is.null(labelled)) argument else kept_call("with_labels", labelled, argument)
  }
  offered <- map_arguments(code, with_own_labels)
  value <- if (!identical(offered, code)) try_value(offered, scope)
  if (is.null(value) || inherits(value, "haven_labelled")) code else offered
}

# `code` with its arguments' full names, where its function has any.
name_arguments <- function(code, fun) {
  tryCatch(match.call(fun, code), error = function(cause) code)
}

# Functions whose value depends on the set of values in the data become a table of their results.
keep_table <- function(code, name, scope) {
  code <- name_arguments(code, called_function(code, scope))
  if ("levels" %in% names(code)) {
    return(code)
  }
  is_key <- c(FALSE, vapply(as.list(code)[-1], uses_columns, NA, scope))
  if (name == "ave") {
    is_key <- is_key & rlang::names2(code) == ""
  }
  keys <- unname(as.list(code)[is_key])
  inputs <- lapply(keys, try_value, scope)
  if (length(keys) == 0 || !all(vapply(inputs, is.atomic, NA))) {
    return(code)
  }
  collated <- code
  collated[is_key] <- lapply(inputs, function(x) if (is.character(x)) collated_factor(x) else x)
  values <- try_value(collated, scope)
  row_keys <- rlang::exec(joint_keys, !!!inputs)
  first <- !duplicated(row_keys)
  label <- label_of(as.call(c(quote(list), keys)))
  table <- list(keys = row_keys[first], values = values[first], label = label)
  kept <- rlang::exec(kept_call, "look_up", table, !!!keys)
  if (gives_value(kept, values, scope)) kept else code
}

# `cut(x, 3)` with the breaks that it took from the range of `x`.
keep_breaks <- function(code, value, scope) {
  kept <- name_arguments(code, cut.default)
  x <- try_value(kept$x, scope)
  count <- try_value(kept$breaks, scope)
  if (!is.numeric(x) || !is_number(count)) {
    return(code)
  }
  ends <- range(x, na.rm = TRUE)
  breaks <- seq.int(ends[[1]], ends[[2]], length.out = count + 1)
  kept$breaks <- replace(breaks, c(1, length(breaks)), ends + c(-1, 1) * diff(ends) / 1000)
  if (gives_value(kept, value, scope)) kept else code
}

# Splines, polynomials and `scale()` say how to repeat them through `makepredictcall()`.
keep_basis <- function(code, value, scope) {
  fun <- called_function(code, scope)
  if (!rlang::is_closure(fun) || trusted_name(code, scope) == "") {
    return(code)
  }
  kept <- name_arguments(code, fun)
  kept[[1]] <- as.symbol(called_name(code))
  # `poly()` cannot repeat itself on a matrix of one column, which is what `scale()` returns.
  if (called_name(code) == "poly" && identical(ncol(try_value(kept$x, scope)), 1L)) {
    kept$x <- call("as.double", kept$x)
  }
  kept <- tryCatch(stats::makepredictcall(value, kept), error = function(cause) kept)
  kept[[1]] <- code[[1]]
  if (gives_value(kept, value, scope)) kept else code
}

isolate_rows <- function(code, scope) {
  if (!is.call(code) || !uses_columns(code, scope)) {
    return(code)
  }
  if (works_by_row(code, scope)) {
    return(map_arguments(code, isolate_rows, scope))
  }
  columns <- rlang::syms(rlang::set_names(columns_in(code, scope)))
  rlang::exec(kept_call, "by_row", call("quote", code), as.call(c(quote(list), columns)))
}

# Whether the outermost call of `code` gives each row a value from that row's arguments alone.
works_by_row <- function(code, scope) {
  name <- trusted_name(code, scope)
  if (name %in% c("look_up", "in_units", "with_labels")) {
    return(TRUE)
  }
  if (!name %in% c(elementwise_functions, text_functions, first_argument_functions)) {
    return(FALSE)
  }
  arguments <- as.list(code)[argument_places(code)]
  varies <- vapply(arguments, uses_columns, NA, scope)
  settings <- lapply(arguments[!varies], try_value, scope)
  if (name %in% elementwise_functions) {
    return(all(lengths(settings) == 1))
  }
  inputs <- lapply(arguments[varies], try_value, scope)
  if (name %in% text_functions) {
    # The text of a date-time depends on whether any other has a time of day.
    return(all(lengths(settings) == 1, !vapply(inputs, inherits, NA, "POSIXt")))
  }
  only_first <- all(
    varies == (seq_along(varies) == 1),
    rlang::names2(arguments)[[1]] %in% c("", "x")
  )
  # `poly()` takes several variables.
  (only_first || name == "poly") && is_settled(name, code, inputs[[1]], settings)
}

# Whether the `settings` of a call leave it nothing to choose from its first argument, `x`.
is_settled <- function(name, code, x, settings) {
  is_dated <- inherits(x, c("Date", "POSIXt"))
  has_format <- all(lengths(settings) == 1, any(grepl("%", unlist(settings), fixed = TRUE)))
  given <- names(code)
  switch(
    name,
    format = ,
    strftime = all(is_dated, has_format),
    as.Date = all(is_dated, lengths(settings) == 1),
    "[" = length(code) == 4 && rlang::is_missing(code[[3]]),
    cut = all(is.numeric(x), length(settings[["breaks"]] %||% settings[[1]]) > 1),
    factor = ,
    ordered = "levels" %in% given,
    poly = any("coefs" %in% given, isTRUE(settings[["raw"]])),
    scale = all(c("center", "scale") %in% given, !vapply(settings, isTRUE, NA)),
    ns = ,
    bs = all(c("knots", "Boundary.knots") %in% given),
    TRUE
  )
}

words <- function(...) unlist(strsplit(c(...), " ", fixed = TRUE))

# Each element of the result comes from the same element of every argument.
elementwise_functions <- words(
  "( I offset + - * / ^ %% %/% == != < <= > >= ! & | xor ifelse if_else pmin pmax cbind",
  "abs sign sqrt exp expm1 log log2 log10 log1p floor ceiling trunc round signif gamma lgamma",
  "sin cos tan sinpi cospi asin acos atan atan2 sinh cosh tanh asinh acosh atanh",
  "plogis qlogis pnorm qnorm dnorm is.na is.finite as.numeric as.double as.integer as.logical",
  "difftime weekdays months quarters year quarter month week isoweek yday mday day wday hour",
  "minute second decimal_date as.vector"
)

text_functions <- words("as.character paste paste0 substr toupper tolower trimws nchar")

# The same for the first argument, if `is_settled()` agrees. The others are settings of any length.
first_argument_functions <- words(
  "%in% match findInterval relevel format strftime as.Date [ cut factor ordered poly scale ns bs"
)

factor_functions <- words("factor as.factor ordered as.ordered interaction")

# These see a factor's labels only, so a level that is new does them no harm.
label_functions <- c(
  words("== != %in% match is.na as.character paste paste0 ave"),
  factor_functions
)

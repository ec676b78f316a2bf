# Type checks for arguments. Each returns the value to use.

stop_argument <- function(x, expected, arg, call) {
  stop_limen("{.arg {arg}} must be {expected}, not {describe_value(x)}.", call = call)
}

is_number <- function(x) is.numeric(x) && !is.object(x) && length(x) == 1 && is.finite(x)

check_number <- function(x, positive = FALSE, arg = caller_arg(x), call = caller_env()) {
  if (!is_number(x) || (positive && x <= 0)) {
    stop_argument(x, if (positive) "one positive number" else "one finite number", arg, call)
  }
  as.double(x)
}

check_count <- function(x, min = 1, arg = caller_arg(x), call = caller_env()) {
  if (!is_number(x) || x != round(x) || x < min || x > .Machine$integer.max) {
    stop_argument(x, paste("a whole number from", min, "to 2147483647"), arg, call)
  }
  as.integer(x)
}

check_level <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (!is_number(x) || x <= 0 || x >= 1) {
    stop_argument(x, "a number between 0 and 1", arg, call)
  }
  x
}

check_flag <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (!rlang::is_bool(x)) {
    stop_argument(x, "TRUE or FALSE", arg, call)
  }
  x
}

# The whole of `choices`, as a default passes it, selects the first.
check_choice <- function(x, choices, arg = caller_arg(x), call = caller_env()) {
  if (identical(x, choices)) {
    return(choices[[1]])
  }
  if (!rlang::is_string(x, choices)) {
    stop_argument(x, paste("one of", toString(dQuote(choices, FALSE))), arg, call)
  }
  x
}

check_class <- function(x, class, expected, arg = caller_arg(x), call = caller_env()) {
  if (missing(x)) {
    stop_limen("{.arg {arg}} is required: {expected}.", call = call)
  }
  if (!inherits(x, class)) {
    stop_argument(x, expected, arg, call)
  }
  x
}

# Any data frame, grouped or a data.table too, or a `ts` or zoo series, as a plain tibble.
check_data <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (!missing(x) && is_series_object(x)) {
    return(series_to_data_frame(x, call = call))
  }
  check_class(x, "data.frame", "a data frame", arg, call)
  columns <- lapply(stats::setNames(seq_along(x), names(x)), function(i) .subset2(x, i))
  tibble::new_tibble(lapply(columns, from_limits), nrow = nrow(x))
}

recycle_to <- function(x, size, arg = caller_arg(x), call = caller_env()) {
  if (!length(x) %in% c(1, size)) {
    stop_limen("{.arg {arg}} must have length 1 or {size}, not {length(x)}.", call = call)
  }
  rep_len(x, size)
}

check_no_dots <- function(..., .call = caller_env()) {
  if (...length() > 0) {
    unknown <- rlang::names2(rlang::enquos(...))
    unknown[unknown == ""] <- "(unnamed)"
    known <- setdiff(names(formals(rlang::caller_fn())), "...")
    near <- known[colSums(utils::adist(unknown, known, ignore.case = TRUE) <= 1) > 0]
    hint <- if (length(near) > 0) "Did you mean {.arg {near}}?"
    stop_limen(c("Unknown argument{?s}: {.arg {unknown}}.", i = hint), call = .call)
  }
}

# What other packages pass to any model's methods, and none of which asks for another answer here.
conventional_arguments <- c(
  "complete", "component", "condVar", "correlation", "env", "fixed.only", "full", "max",
  "parametric", "quote", "right", "use.fallback", "useSource", "verbose"
)

# For a method whose generic lets callers pass anything, so that it cannot stop.
warn_unused_dots <- function(...) {
  unused <- setdiff(...names() %||% character(...length()), conventional_arguments)
  if (length(unused) > 0) {
    unused[unused %in% c("", NA)] <- "(unnamed)"
    known <- setdiff(names(formals(rlang::caller_fn())), "...")
    known <- known[nchar(known) > 3]
    near <- known[colSums(utils::adist(unused, known, ignore.case = TRUE) <= 2) > 0]
    hint <- if (length(near) > 0) "Did you mean {.arg {near}}?"
    warn_limen(c("The argument{?s} {.arg {unused}} {?is/are} not used.", i = hint), "input")
  }
}

# `fixed` as a named double vector, in the order of `parameters`.
check_fixed <- function(fixed, parameters, positive = character(), call = caller_env()) {
  if (length(fixed) == 0) {
    return(stats::setNames(double(), character()))
  }
  if (is.list(fixed)) {
    fixed <- unlist(fixed)
  }
  named_once <- rlang::is_named(fixed) && !anyDuplicated(names(fixed))
  if (!is.numeric(fixed) || !named_once || !all(is.finite(fixed))) {
    stop_argument(fixed, "finite numbers, each with its own name", "fixed", call)
  }
  unknown <- setdiff(names(fixed), parameters)
  if (length(unknown) > 0) {
    stop_limen(
      c(
        "{.arg fixed} names {.val {unknown}}, which this model does not have.",
        i = "Its parameters are {.val {parameters}}."
      ),
      call = call
    )
  }
  not_positive <- intersect(positive, names(fixed)[fixed <= 0])
  if (length(not_positive) > 0) {
    stop_limen("In {.arg fixed}, {.val {not_positive}} must be positive.", call = call)
  }
  storage.mode(fixed) <- "double"
  fixed[intersect(parameters, names(fixed))]
}

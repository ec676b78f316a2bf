#' Censored values
#'
#' A censored vector holds what is known about each measurement: a number, an upper limit (`<50`),
#' a lower limit (`>400`), an interval (`[1, 2]`) or nothing (`NA`). `censored()` builds one from
#' numbers with limits or flags, and `censored_between()` from pairs of bounds.
#'
#' Without a flag, a value at or beyond a limit is censored at that limit, and so is one within
#' single-precision rounding of it. With a flag, the flag
#' alone decides, so a value detected exactly at the limit stays exact.
#'
#' A warning names the rows in which a flagged value contradicts its limit, as 0.02 does when it is
#' flagged with `left = 0.007`, and those that hold a customary code for a missing value, such as
#' -99 or 9999, far from every other value.
#'
#' @section In data frames:
#' The vector is a column like any other in data frames, tibbles, data tables and
#' [model.frame()], and in the verbs of dplyr and tidyr. Plain numbers combine with it as exact
#' values. It sorts by lower bound, then by upper bound.
#'
#' It is stored as one complex number for each element. Functions that drop the class, such as
#' [ifelse()], `c(1, x)`, `rbind()` below a plain column, `rowMeans()` and `data.table::fwrite()`,
#' expose that. Use `dplyr::if_else()`, `c(as_censored(1), x)`, `dplyr::bind_rows()` and
#' `readr::write_csv()` instead. R's warning that imaginary parts were discarded, as from [var()],
#' means that the result is wrong. So does its warning of incompatible methods, from arithmetic with
#' a `difftime`: make that a number first.
#'
#' In a data table, a plain number that is assigned to some rows is an exact value. Assign
#' `as_censored(number)` instead if the table will then be grouped, joined or averaged by that
#' column. A grouped `mean()` that took in a value below a limit is refused when it is next used.
#' jsonlite writes the values as text. Before R 4.4, `dput()` keeps ten digits of a lower limit.
#' Sorting, ranking and dplyr's joins on inequalities all go by the order of the bounds.
#' To plot the values, use [geom_censored()].
#'
#' @param x A numeric vector: the reported values. `NA` is a missing value, unless it is flagged.
#' @param left,right `NULL`, or a numeric vector with one limit or one for each value: the lower and
#'   upper limits of measurement. `NA` means that the row has no limit.
#' @param is_left,is_right `NULL`, or a logical (or 0/1) vector with one flag or one for each value:
#'   which values lie below, or above, the limit. The bound is `left` or `right` if that is given,
#'   else `x`. `NA` counts as not flagged, since laboratories leave the flag of a detected value
#'   blank.
#' @param lower,upper Numeric vectors of the same length, or of length one. An `NA` or infinite
#'   bound is an open end, equal bounds are an exact value, and two open ends are a missing value.
#' @return A vector of class `limen_censored`.
#' @seealso [parse_censored()] for text, [as_censored()] for `Surv` objects, [censoring()] to look
#'   inside, and [censored-maths] for what can be computed.
#' @examples
#' censored(c(12, 50, 730, NA), left = 50)
#' censored(c(0.5, 0.5, 2.1), is_left = c("<", NA, NA) == "<")
#' censored_between(c(1, NA, 400, 7), c(2, 50, NA, 7))
#' @export
censored <- function(x, left = NULL, right = NULL, is_left = NULL, is_right = NULL) {
  x <- check_measurements(x)
  left <- check_limits(left, length(x))
  right <- check_limits(right, length(x))
  stop_in_rows(left >= right, "{.arg left} is not below {.arg right} in {rows}.")
  below <- censored_side(x, left, is_left, "left")
  above <- censored_side(x, right, is_right, "right")
  stop_in_rows(below & above, "The value is both left- and right-censored in {rows}.")

  lower <- upper <- x
  lower[below] <- -Inf
  upper[below] <- (left %||% x)[below]
  lower[above] <- (right %||% x)[above]
  upper[above] <- Inf
  check_bounds(lower, upper, "The value")
  warn_flag_beyond_limit(x, left, below, "left")
  warn_flag_beyond_limit(x, right, above, "right")
  warn_missing_codes(x, (below & !is.null(is_left)) | (above & !is.null(is_right)))
  new_censored(lower, upper)
}

#' @rdname censored
#' @export
censored_between <- function(lower, upper) {
  lower <- check_measurements(lower)
  upper <- check_measurements(upper)
  size <- if (length(lower) == 1) length(upper) else length(lower)
  lower <- recycle_to(lower, size)
  upper <- recycle_to(upper, size)
  lower[is.na(lower) & !is.nan(lower)] <- -Inf
  upper[is.na(upper) & !is.nan(upper)] <- Inf
  check_bounds(lower, upper, "A bound")
  stop_in_rows(lower > upper, "{.arg lower} is above {.arg upper} in {rows}.")
  new_censored(lower, upper)
}

# A file that stores single precision moves a value at its limit by up to this share of it.
single_rounding <- 2^-23

# Which rows are censored on `side`, by the flag if there is one and else by the limit.
censored_side <- function(x, limit, flag, side, call = caller_env()) {
  if (is.null(flag)) {
    if (is.null(limit)) {
      return(logical(length(x)))
    }
    inside <- if (side == "left") x - limit else limit - x
    is_beyond <- (inside <= single_rounding * abs(limit) & is.finite(limit) | x == limit) %in% TRUE
    warn_unreached_limit(x, limit, inside, is_beyond, side)
    return(is_beyond)
  }
  flag <- check_flags(flag, length(x), paste0("is_", side), call)
  stop_in_rows(
    flag & !is.finite(limit %||% x),
    c(
      "The value is flagged as {side}-censored but has no finite limit in {rows}.",
      i = "Give the limit in {.arg {side}}."
    ),
    call
  )
  flag
}

check_bounds <- function(lower, upper, what, call = caller_env()) {
  stop_in_rows(
    is.nan(lower) | is.nan(upper) | lower == Inf | upper == -Inf,
    c(
      "{what} is infinite or NaN in {rows}.",
      i = "The log of zero or of a negative number does this.",
      i = "If such values mean \"below the limit\", use {.code censored(x, left = limit)} first.",
      i = "If they are missing, set them to {.code NA}."
    ),
    call
  )
}

check_measurements <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (missing(x)) {
    stop_limen("{.arg {arg}} is required: a numeric vector.", call = call)
  }
  values <- strip_labels(x)
  if (is.character(values) || is.factor(values)) {
    stop_limen(
      c(
        "{.arg {arg}} must be numeric, not text.",
        i = "{.fn parse_censored} reads results such as {.val <50}."
      ),
      call = call
    )
  }
  # An empty column is read as logical.
  is_blank <- is.logical(values) && all(is.na(values))
  if (!(is.numeric(values) || is_blank) || NCOL(values) != 1) {
    stop_argument(values, "a numeric vector", arg, call)
  }
  as.double(values)
}

check_limits <- function(x, size, arg = caller_arg(x), call = caller_env()) {
  if (is.null(x)) {
    return(NULL)
  }
  limits <- recycle_to(check_measurements(x, arg, call), size, arg, call)
  stop_in_rows(is.nan(limits), "{.arg {arg}} is NaN in {rows}.", call)
  limits
}

check_flags <- function(x, size, arg, call) {
  x <- strip_labels(x)
  if (!is.logical(x) && !(is.numeric(x) && all(x %in% c(0, 1, NA)))) {
    stop_argument(x, "logical, as `flag == \"<\"` is, or 0 and 1", arg, call)
  }
  recycle_to(as.logical(x) %in% TRUE, size, arg, call)
}

# A censored column as plain numbers, for packages that join and average every column.
#
# It holds its limits, and carries the censored vector along as the attribute `whole`. That survives
# the resampling of a data frame's rows, and every function here that takes a table puts it back.

as_limits <- function(column) {
  if (!is_censored_vector(column)) {
    return(column)
  }
  structure(limit_values(column), whole = column, class = c("limen_limits", "numeric"))
}

limit_values <- function(column) {
  bounds <- read_response(column, "", length(column))
  replace(representative_values(bounds$lower, bounds$upper), !has_response(bounds), NA)
}

is_limits <- \(column) inherits(column, "limen_limits")

#' @export
`[.limen_limits` <- function(x, ...) {
  whole <- attr(x, "whole")
  rows <- seq_along(x)[...]
  is_aligned <- length(whole) == length(x)
  structure(as.vector(x)[rows], whole = if (is_aligned) whole[rows], class = class(x))
}

#' @export
rep.limen_limits <- function(x, ...) x[rep(seq_along(x), ...)]

#' @export
print.limen_limits <- function(x, ...) {
  print(as.vector(x), ...)
  invisible(x)
}

# The censored vector again, unless the numbers were changed or moved without it.
from_limits <- function(column) {
  whole <- if (is_limits(column)) attr(column, "whole")
  if (!is.null(whole) && identical(as.vector(column), limit_values(whole))) whole else column
}

check_limits_whole <- function(columns, call) {
  lost <- names(Filter(is_limits, columns))
  if (length(lost) > 0) {
    stop_limen(
      c(
        "{.field {lost}} came from {.fn insight::get_data}, and has since lost its censoring.",
        i = "Start from the original table."
      ),
      "data",
      call = call
    )
  }
}

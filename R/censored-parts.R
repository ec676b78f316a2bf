#' The parts of a censored vector
#'
#' `censoring()` gives the kind of each element, and `lower_bound()` and `upper_bound()` its ends.
#'
#' `substitute_limit()` and `drop_censored()` are the two naive treatments of censored values. Both
#' bias an analysis. They are here for plots, and for comparison with the methods that do not.
#'
#' @param x A censored vector, or anything that [as_censored()] takes.
#' @return A plain vector as long as `x`, with `NA` where `x` is missing.
#' * `censoring()`: a factor with the levels `none`, `left`, `right` and `interval`.
#' * `lower_bound()`, `upper_bound()`: numbers, `-Inf` or `Inf` at an open end.
#' * `substitute_limit()`: numbers, with a censored value at its limit and an interval at its
#'   middle.
#' * `drop_censored()`: numbers, with `NA` for every censored value.
#' @examples
#' x <- censored_between(c(NA, 7, 1, 400, NA), c(5, 7, 2, NA, NA))
#' data.frame(
#'   x, censoring(x), lower_bound(x), upper_bound(x), substitute_limit(x), drop_censored(x)
#' )
#' @export
censoring <- function(x) {
  bounds <- bounds_of(x)
  lower <- bounds$lower
  upper <- bounds$upper
  kind <- ifelse(lower == upper, 1L, ifelse(lower == -Inf, 2L, ifelse(upper == Inf, 3L, 4L)))
  factor(kind, 1:4, c("none", "left", "right", "interval"))
}

#' @rdname censoring
#' @export
lower_bound <- function(x) bounds_of(x)$lower

#' @rdname censoring
#' @export
upper_bound <- function(x) bounds_of(x)$upper

#' @rdname censoring
#' @export
substitute_limit <- function(x) {
  lower <- lower_bound(x)
  upper <- upper_bound(x)
  middle <- ifelse(lower == upper, lower, lower / 2 + upper / 2)
  as.double(ifelse(lower == -Inf, upper, ifelse(upper == Inf, lower, middle)))
}

#' @rdname censoring
#' @export
drop_censored <- function(x) {
  lower <- lower_bound(x)
  replace(lower, which(lower < upper_bound(x)), NA)
}

bounds_of <- function(x) stored_bounds(if (is_censored_vector(x)) x else as_censored(x))

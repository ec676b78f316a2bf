# What the bounds settle about order: comparisons, extremes and quantiles. `?censored-maths` has the
# rules.

#' @export
`<.limen_censored` <- function(e1, e2) is_below(e1, e2) # nolint: object_name_linter.

#' @export
`<=.limen_censored` <- function(e1, e2) !is_below(e2, e1) # nolint: object_name_linter.

#' @export
`>.limen_censored` <- function(e1, e2) is_below(e2, e1) # nolint: object_name_linter.

#' @export
`>=.limen_censored` <- function(e1, e2) !is_below(e1, e2) # nolint: object_name_linter.

is_below <- function(x, y) {
  size <- if (length(x) == 1) length(y) else length(x)
  read <- function(value) {
    plain <- list(lower = value, upper = value)
    bounds <- if (is_censored_vector(value)) bounds_of(value) else plain
    lapply(bounds, function(bound) {
      recycle_to(check_measurements(bound, "The other operand", NULL), size, "Each operand", NULL)
    })
  }
  x <- read(x)
  y <- read(y)
  is_open_between <- x$lower < x$upper | (y$lower < y$upper & y$upper == Inf)
  certain <- x$upper < y$lower | (x$upper == y$lower & is_open_between)
  # A value with an open end is still finite.
  certain <- certain | (x$lower < x$upper & y$lower == Inf) | (x$upper == -Inf & y$upper > -Inf)
  undecided <- which(x$lower < y$upper & !certain)
  if (length(undecided) > 0) {
    warn_limen(
      c(
        "The bounds do not settle the comparison in {describe_rows(undecided)}, so it is NA.",
        i = "Ask about {.fn censoring}, {.fn lower_bound} or {.fn upper_bound} instead."
      ),
      "data"
    )
  }
  replace(certain, undecided, NA)
}

#' @export
Summary.limen_censored <- function(..., na.rm = FALSE) { # nolint: object_name_linter.
  name <- .Generic # nolint: object_usage_linter.
  label <- paste0(name, "()")
  if (!name %in% c("min", "max", "range")) {
    stop_undetermined(label)
  }
  values <- list(...)
  skips_missing <- na.rm || isTRUE(values$finite)
  values$finite <- NULL
  x <- vctrs::vec_c(!!!unname(lapply(values, as_censored)))
  rising_statistic(x, get(name, baseenv()), skips_missing, label)
}

#' @importFrom stats median
#' @export
median.limen_censored <- function(x, na.rm = FALSE, ...) { # nolint: object_name_linter.
  rising_statistic(x, stats::median, na.rm, "median()")
}

#' @importFrom stats quantile
#' @export
quantile.limen_censored <- function(x, probs = seq(0, 1, 0.25), na.rm = FALSE, ...) { # nolint
  rising_statistic(x, \(values) stats::quantile(values, probs, ...), na.rm, "quantile()")
}

# A statistic that rises with every value lies between its results for the two sets of bounds.
rising_statistic <- function(x, statistic, skips_missing, label) {
  if (check_flag(skips_missing, "na.rm", NULL)) {
    x <- x[!is.na(x)]
  }
  lower <- statistic(unname(lower_bound(x)))
  if (length(x) == 0 || anyNA(x)) {
    return(lower)
  }
  upper <- statistic(unname(upper_bound(x)))
  if (identical(lower, upper)) {
    return(lower)
  }
  if (any(lower == -Inf & upper == Inf, na.rm = TRUE)) {
    stop_undetermined(label)
  }
  stats::setNames(new_censored(unname(lower), unname(upper)), names(lower))
}

# `dplyr::ntile()` has no generic, so the methods that it reaches look for it among their callers:
# `is.na()` by way of `rank()` in dplyr 1.0, and `vec_proxy_order()` in later versions.
warn_if_tiling <- function(x) {
  is_tiling <- \(index) identical(sys.function(index), dplyr::ntile)
  if (!isNamespaceLoaded("dplyr") || !any(vapply(seq_len(sys.nframe()), is_tiling, NA))) {
    return(invisible())
  }
  bounds <- bounds_of(x[!is.na(x)])
  sorted <- lapply(bounds, `[`, order(bounds$lower, bounds$upper))
  if (any(sorted$lower[-1] < utils::head(sorted$upper, -1))) {
    warn_limen(
      c(
        "The bounds do not put these values in order, so {.fn ntile} may split them by chance.",
        i = "Give the censored rows a group of their own, with {.fn censoring}."
      ),
      "data"
    )
  }
}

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
    bounds <- if (is_censored_vector(value)) compared_bounds(value) else plain
    lapply(bounds, function(bound) {
      recycle_to(check_measurements(bound, "The other operand", NULL), size, "Each operand", NULL)
    })
  }
  is_top_open <- !has_top_steps(x)
  x <- read(x)
  y <- read(y)
  is_open_between <- (x$lower < x$upper & is_top_open) | (y$lower < y$upper & y$upper == Inf)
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

# Breakpoints are set on the reported steps of inhibitory concentrations.
compared_bounds <- function(x) {
  bounds <- bounds_of(x)
  steps <- which(has_top_steps(x) & is.finite(bounds$upper - bounds$lower))
  bounds$lower[steps] <- bounds$upper[steps]
  bounds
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
  rising_statistic(x, get(name, baseenv()), skips_missing, label, is_split(..1))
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
rising_statistic <- function(x, statistic, skips_missing, label, is_part = is_split(x)) {
  force(is_part)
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
  if (is_part) {
    stop_limen(
      c(
        "{.code {label}} of a group is censored, and {.fn tapply} and its kin would lose that.",
        i = "Use {.fn dplyr::summarise}, or {.fn censored_summary} for an estimate."
      ),
      call = NULL
    )
  }
  result <- with_top_steps(new_censored(unname(lower), unname(upper)), has_top_steps(x))
  stats::setNames(result, names(lower))
}

# `tapply()`, `aggregate()` and `sapply()` strip the class from what a function makes of the parts,
# which would leave the storage's complex numbers. So the parts are marked.
#' @export
split.limen_censored <- function(x, f, drop = FALSE, ...) {
  lapply(split(seq_along(x), f, drop, ...), \(rows) `attr<-`(x[rows], "is_split", TRUE))
}

is_split <- \(x) isTRUE(attr(x, "is_split"))

#' @importFrom vctrs vec_restore
#' @export
vec_restore.limen_censored <- function(x, to, ...) `attr<-`(NextMethod(), "is_split", NULL)

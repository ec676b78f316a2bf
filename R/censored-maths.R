#' Maths on censored values
#'
#' A monotone function carries the bounds along. A decreasing one swaps the side, and an open end
#' stays open: `log10()` of `<100` is `<2`, and minus `<100` is `>-100`.
#'
#' * **Functions:** `log()`, `log2()`, `log10()`, `log1p()`, `exp()`, `expm1()`, `sqrt()`, `sinh()`,
#'   `asinh()`, `tanh()`, `atanh()`, `atan()`, `round()`, `signif()`, `floor()`, `ceiling()` and
#'   `trunc()`.
#' * **Arithmetic** with plain numbers: `+`, `-`, `*`, `/` and `^`. Two censored vectors can be
#'   added or subtracted, which gives the bounds of the result. For a total of quantities that
#'   cannot be negative, write each non-detect as `censored_between(0, limit)`.
#' * `abs(x)`, `1 / x` and even or negative whole powers turn at zero, so they refuse an interval
#'   with zero inside. `<50` is one; for a quantity that cannot be negative, write
#'   `censored_between(0, 50)`.
#' * **Comparisons** by `<`, `<=`, `>` and `>=` are `TRUE` or `FALSE` where the bounds settle them,
#'   and otherwise `NA` with a warning. A limit and an interval's upper end are open, so `<50` is
#'   certainly `< 50`, and a titre of 1:20 is not `>= 40`. An inhibitory concentration compares
#'   as its reported step. `==` and `!=` ask whether two elements have the same bounds.
#' * **`median()`, `quantile()`, `min()`, `max()` and `range()`** give what the bounds settle about
#'   the sample: plain numbers if they can, and otherwise censored values. Such a bound may be
#'   reached: the least of `<50` and 20 is written `<20`. By group, use `dplyr::summarise()`:
#'   `tapply()` and `aggregate()` would drop the class, so they are refused a censored result.
#' * **Sorting** is by the lower bound and then the upper. So `rank()` and `dplyr::ntile()` order
#'   values whose bounds overlap, though the data do not.
#'
#' Everything else is an error, since the bounds do not determine it: `mean()`, `sum()`, or
#' the product or ratio of two censored vectors. So is a result that is infinite or NaN, such as the
#' log of zero. [censored_summary()] estimates means and quantiles.
#'
#' @examples
#' x <- censored(c(20, 1000, 2e6), left = 100, right = 1e6)
#' log10(x)
#' -x / 1000
#' x > 500
#' median(x)
#' range(x)
#' try(mean(x))
#' @name censored-maths
NULL

increasing_functions <- c(
  "log2",
  "log10",
  "log1p",
  "exp",
  "expm1",
  "sqrt",
  "sinh",
  "asinh",
  "tanh",
  "atanh",
  "atan",
  "round",
  "signif",
  "floor",
  "ceiling",
  "trunc"
)

#' @importFrom vctrs vec_math
#' @export
vec_math.limen_censored <- function(.fn, .x, ...) {
  label <- paste0(.fn, "()")
  if (.fn %in% increasing_functions) {
    return(map_bounds(.x, function(value) get(.fn, baseenv())(value, ...), 1, label))
  }
  switch(
    .fn,
    log = map_bounds(.x, function(value) log(value, ...), sign(log(2, ...)), label),
    abs = map_bounds(.x, abs, side_of_zero(.x, TRUE, label), label),
    is.finite = !is.na(.x),
    is.infinite = ,
    is.nan = logical(length(.x)),
    stop_undetermined(label)
  )
}

#' @importFrom vctrs vec_arith
#' @method vec_arith limen_censored
#' @export
vec_arith.limen_censored <- function(op, x, y, ...) {
  if (inherits(y, "MISSING") && op %in% c("+", "-")) {
    return(if (op == "-") x * -1 else x)
  }
  if (is_censored_vector(y)) {
    label <- paste("x", op, "y")
    return(switch(
      op,
      "+" = add_bounds(x, y, label),
      "-" = add_bounds(x, -y, label),
      stop_undetermined(label, if (op == "/") paired_advice("fold rise", "log(y)"))
    ))
  }
  label <- paste("x", op, "number")
  y <- check_operand(y, x)
  x <- vctrs::vec_recycle(x, length(y))
  direction <- switch(
    op,
    "+" = ,
    "-" = 1,
    "*" = ,
    "/" = sign(y),
    "^" = power_direction(x, y, label),
    stop_undetermined(label)
  )
  if (op == "/") {
    stop_in_rows(y == 0 & !is.na(x), "Can't divide by zero in {rows}.", NULL)
  }
  map_bounds(x, function(value) get(op, baseenv())(value, y), direction, label, is.na(y))
}

#' @importFrom vctrs vec_arith.numeric
#' @method vec_arith.numeric limen_censored
#' @export
vec_arith.numeric.limen_censored <- function(op, x, y, ...) {
  label <- paste("number", op, "x")
  x <- check_operand(x, y)
  y <- vctrs::vec_recycle(y, length(x))
  if (op == "^") {
    stop_in_rows(x <= 0, "The base of a power must be positive in {rows}.", NULL)
  }
  switch(
    op,
    "+" = y + x,
    "-" = -y + x,
    "*" = y * x,
    "/" = {
      side <- side_of_zero(y, TRUE, label)
      map_bounds(y, function(value) x / signed_zero(value, side), -sign(x), label, is.na(x))
    },
    "^" = map_bounds(y, function(value) x^value, sign(log(x)), label, is.na(x)),
    stop_undetermined(label)
  )
}

add_bounds <- function(x, y, label) {
  size <- if (length(x) == 1) length(y) else length(x)
  add <- \(own, other) own + recycle_to(other, size, "The other operand", NULL)
  sums <- Map(add, bounds_of(x), bounds_of(y))
  stop_in_rows(
    sums$lower == -Inf & sums$upper == Inf,
    c("{.code {label}} has no bound on either side in {rows}.", i = paired_advice("change", "y")),
    NULL
  )
  new_censored(sums$lower, sums$upper)
}

# `number` as plain doubles of the length that it shares with `x`.
check_operand <- function(number, x) {
  number <- check_measurements(number, "The other operand", NULL)
  size <- if (length(x) == 1) length(number) else length(x)
  number <- recycle_to(number, size, "The other operand", NULL)
  stop_in_rows(
    is.nan(number) | is.infinite(number),
    "The other operand is infinite or NaN in {rows}.",
    NULL
  )
  number
}

# Applies `f` to the finite bounds. In each row it rises (`direction` 1), falls (-1) or is constant.
map_bounds <- function(x, f, direction, label, unknown = FALSE) {
  direction <- rep_len(direction, length(x))
  absent <- is.na(x) | unknown
  map <- function(bound) {
    open <- is.infinite(bound)
    value <- suppressWarnings(f(replace(bound, open, 1)))
    replace(ifelse(open & direction != 0, bound * direction, value), absent, NA)
  }
  from <- map(lower_bound(x))
  to <- map(upper_bound(x))
  falling <- direction %in% -1
  lower <- replace(from, falling, to[falling])
  upper <- replace(to, falling, from[falling])
  check_bounds(lower, upper, paste0("The result of `", label, "`"), NULL)
  mapped <- with_top_steps(new_censored(lower, upper), has_top_steps(x) && !any(falling))
  stats::setNames(mapped, names(x))
}

# A fractional power exists only above zero; a whole one may turn or jump there.
power_direction <- function(x, power, label) {
  is_whole <- power == round(power)
  is_even <- is_whole & power %% 2 == 0
  side <- side_of_zero(x, is_whole & (power < 0 | (is_even & power > 0)), label)
  stop_in_rows(
    power < 0 & upper_bound(x) == 0,
    "The result of {.code {label}} is infinite in {rows}.",
    NULL
  )
  sign(power) * ifelse(is_even, side, 1)
}

# 1 for intervals above zero and -1 for those below. The `needed` rows must be one or the other.
side_of_zero <- function(x, needed, label) {
  stop_in_rows(
    needed & lower_bound(x) < 0 & upper_bound(x) > 0,
    c(
      "{.code {label}} is not monotone over the interval in {rows}, which has zero inside.",
      i = "If the quantity cannot be negative, say so with {.code censored_between(0, limit)}."
    ),
    NULL
  )
  ifelse(lower_bound(x) < 0, -1, 1)
}

# Zero takes the sign of its interval, so that dividing by it opens the right end.
signed_zero <- function(value, side) ifelse(value == 0, 0 * side, value)

paired_advice <- function(what, response) {
  model <- paste0("censored_lmm(", response, " ~ visit + (1 | subject), data)")
  paste0("To estimate a ", what, ", give each value a row, and fit {.code ", model, "}.")
}

stop_undetermined <- function(label, advice = NULL) {
  if (is.null(advice)) {
    advice <- "Estimate it with {.fn censored_summary}, or with a model such as {.fn censored_gp}."
  }
  stop_limen(
    c(
      "{.code {label}} has no honest answer for censored values: only their bounds are known.",
      i = advice,
      i = "For a naive answer, use {.fn substitute_limit} or {.fn drop_censored} first."
    ),
    call = NULL
  )
}

#' @export
mean.limen_censored <- function(x, ...) stop_undetermined("mean()")

#' Convert to a censored vector
#'
#' Numbers become exact values. A [survival::Surv()] object of type `"right"`, `"left"`,
#' `"interval"` or `"interval2"` keeps its censoring.
#'
#' @param x A numeric vector, a `Surv` object or a censored vector. For text, see
#'   [parse_censored()].
#' @return A vector of class `limen_censored`; see [censored()].
#' @examples
#' as_censored(c(1.5, NA))
#' if (requireNamespace("survival", quietly = TRUE)) {
#'   as_censored(survival::Surv(c(50, 730), c(0, 1), type = "left"))
#' }
#' @export
as_censored <- function(x) {
  if (missing(x)) {
    stop_limen("{.arg x} is required: numbers, a {.cls Surv} or a censored vector.")
  }
  if (inherits(x, "AsIs")) {
    oldClass(x) <- setdiff(oldClass(x), "AsIs")
  }
  if (is_censored_vector(x)) {
    return(recode_censored(x))
  }
  if (inherits(x, "Surv")) {
    return(surv_to_censored(x))
  }
  if (is.complex(x)) {
    stop_limen(c(
      "{.arg x} is complex, as a censored vector is once it has lost its class.",
      i = "{.fn ifelse} and {.code c(number, x)} do this; {.fn dplyr::if_else} does not."
    ))
  }
  values <- check_measurements(x)
  check_bounds(values, values, "The value")
  new_censored(values, values)
}

surv_to_censored <- function(x, call = caller_env()) {
  type <- attr(x, "type")
  if (!rlang::is_string(type, c("right", "left", "interval"))) {
    stop_limen(
      "A {.cls Surv} must be of type right, left or interval, not {.val {type}}.",
      call = call
    )
  }
  columns <- unclass(x)
  status <- columns[, "status"]
  lower <- upper <- replace(as.double(columns[, 1]), is.na(status), NA)
  upper[status %in% 0 & type != "left"] <- Inf
  lower[status %in% if (type == "left") 0 else 2] <- -Inf
  upper[status %in% 3] <- columns[status %in% 3, 2]
  check_bounds(lower, upper, "The value", call)
  new_censored(lower, upper)
}

# Plain numbers combine with censored ones as exact values.

#' @importFrom vctrs vec_ptype2 vec_cast
#' @export
vec_ptype2.limen_censored.limen_censored <- function(x, y, ...) {
  with_top_steps(new_censored(), has_top_steps(x) || has_top_steps(y))
}

#' @export
vec_ptype2.limen_censored.double <- function(x, y, ...) vec_ptype2(x, new_censored())

#' @export
vec_ptype2.double.limen_censored <- function(x, y, ...) vec_ptype2(y, new_censored())

#' @export
vec_ptype2.limen_censored.integer <- function(x, y, ...) vec_ptype2(x, new_censored())

#' @export
vec_ptype2.integer.limen_censored <- function(x, y, ...) vec_ptype2(y, new_censored())

#' @export
vec_cast.limen_censored.limen_censored <- function(x, to, ...) { # nolint: object_length_linter.
  in_encoding_of(x, to)
}

# vctrs assigns into a saved vector by casting the new values to its type.
in_encoding_of <- function(x, to) {
  if (has_top_steps(to) != has_top_steps(x)) {
    stop_in_rows(
      censoring(x) == "interval",
      "Inhibitory concentrations can't be combined with other intervals, as in {rows}.",
      NULL
    )
  }
  with_top_steps(recode_censored(x, attr(to, "encoding")), has_top_steps(to))
}

#' @export
vec_cast.limen_censored.double <- function(x, to, ...) in_encoding_of(as_censored(x), to)

#' @export
vec_cast.limen_censored.integer <- function(x, to, ...) in_encoding_of(as_censored(x), to)

#' @export
vec_cast.double.limen_censored <- function(x, to, ...) as.double(x)

#' @export
vec_cast.character.limen_censored <- function(x, to, ...) as.character(x)

#' @export
as.double.limen_censored <- function(x, ...) {
  stop_in_rows(
    lower_bound(x) < upper_bound(x),
    c(
      "A censored value is not one number, and there is one in {rows}.",
      i = "Choose with {.fn lower_bound}, {.fn upper_bound} or {.fn substitute_limit}."
    )
  )
  lower_bound(x)
}

#' @export
as.integer.limen_censored <- function(x, ...) as.integer(as.double(x))

#' @importFrom vctrs vec_proxy_equal
#' @export
vec_proxy_equal.limen_censored <- function(x, ...) vctrs::new_data_frame(stored_bounds(x))

#' @importFrom vctrs vec_proxy_order
#' @export
vec_proxy_order.limen_censored <- function(x, ...) vec_proxy_equal(x)

# `dplyr::between()` compares by this, which has no way to say that an answer is unknown.
#' @importFrom vctrs vec_proxy_compare
#' @export
vec_proxy_compare.limen_censored <- function(x, ...) { # nolint: object_length_linter.
  bounds <- stored_bounds(x)
  stop_in_rows(
    bounds$lower < bounds$upper,
    c(
      "The censored value in {rows} can't be compared as one number.",
      i = "Use {.code <=} and {.code >=}, which give {.code NA} where the bounds do not decide."
    ),
    NULL
  )
  bounds$lower
}

# `is.element()`, `union()` and the other set functions start with this.
#' @export
as.vector.limen_censored <- function(x, mode = "any") {
  switch(
    mode,
    any = unname(x),
    list = as.list(x),
    character = as.character(x),
    as.vector(as.double(x), mode)
  )
}

#' @export
xtfrm.limen_censored <- function(x) {
  vctrs::vec_rank(vec_proxy_equal(x), ties = "dense", incomplete = "na")
}

# The key for `match()`, in which an exact value equals its plain number. No upper bound is -Inf, so
# that can stand in for an upper bound of zero.
#' @export
mtfrm.limen_censored <- function(x) { # nolint: object_name_linter.
  lower <- lower_bound(x)
  upper <- upper_bound(x)
  complex(real = lower, imaginary = ifelse(lower == upper, 0, replace(upper, upper == 0, -Inf)))
}

#' @export
is.na.limen_censored <- function(x) stats::setNames(is.na(lower_bound(x)), names(x))

#' @export
all.equal.limen_censored <- function(target, current, ...) {
  if (!is_censored_vector(current)) {
    return("'current' is not a censored vector")
  }
  all.equal(vec_proxy_equal(target), vec_proxy_equal(current), ...)
}

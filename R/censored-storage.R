# How a censored vector is stored, which saved data depend on.
#
# Each element is complex(lower, upper), or NA if it is missing. Being atomic, the vector passes
# through model frames and data tables. data.table assigns and averages it in C, out of reach of
# any method, so the encoding makes each such result either right or recognisably wrong:
#
# * A plain number that is assigned arrives with an imaginary part of zero, and is read as exact.
#   An interval that does end at zero is stored with a stand-in there.
# * An open lower end is a stand-in from `R/censored-open-end.R`, which arithmetic visibly spoils.
#
# Vectors without the attribute `encoding` have the first encoding: the bounds as they are.
#
# The attribute `top_steps` marks inhibitory concentrations. Each interval is then a step of a
# dilution series, which is reported as its upper end.

# Too small to matter if it is averaged, yet large enough beside `lower` for `dput()` to write it.
zero_stand_in <- function(lower) ifelse(lower == -Inf, 2^-1022, pmax(-lower * 2^-44, 2^-1074))

new_censored <- function(lower = double(), upper = double(), encoding = 2L) {
  is_missing <- is.na(lower) | is.na(upper) | (lower == -Inf & upper == Inf)
  if (!is.null(encoding)) {
    stop_in_rows(
      lower < lowest_bound & lower > -Inf,
      "The value is below -8e301 in {rows}. For an open end, use {.code -Inf}.",
      NULL
    )
    at_zero <- which(upper == 0 & lower < 0)
    upper[at_zero] <- zero_stand_in(lower[at_zero])
    open <- which(lower == -Inf & !is_missing)
    lower[open] <- open_end_below(upper[open])
  }
  # Adding zero turns -0 into 0, so that equal values hash and print alike.
  bounds <- complex(real = lower + 0, imaginary = upper + 0)
  bounds[is_missing] <- NA_complex_
  vctrs::new_vctr(bounds, encoding = encoding, class = "limen_censored", inherit_base_type = FALSE)
}

has_top_steps <- \(x) isTRUE(attr(x, "top_steps"))

with_top_steps <- \(x, is_so) `attr<-`(x, "top_steps", if (is_so) TRUE)

is_censored_vector <- function(x) inherits(x, "limen_censored")

# The `lower` and `upper` bounds, with -Inf or Inf at an open end and NA where a value is missing.
stored_bounds <- function(x) {
  parts <- if (is.complex(x)) x else as.complex(unclass(x))
  stored <- .Call(wrap__split_stored, parts, lowest_bound)
  rows <- stored$special
  if (length(rows) > 0) {
    own <- decode_bounds(stored$lower[rows], stored$upper[rows], !is.null(attr(x, "encoding")))
    if (any(own$is_damaged, na.rm = TRUE)) {
      refuse_damage(seq_along(stored$lower) %in% rows[which(own$is_damaged)])
    }
    stored$lower[rows] <- own$lower
    stored$upper[rows] <- own$upper
  }
  stored[c("lower", "upper")]
}

# The same from the two stored parts, and which of them `is_damaged`.
decode_bounds <- function(lower, upper, is_current) {
  far <- which(lower < lowest_bound & !is.na(upper))
  limits <- limit_of_open_end(lower[far], upper[far])
  is_damaged <- replace(logical(length(lower)), far, is_current & is.na(limits))
  open <- far[!is.na(limits)]
  lower[open] <- -Inf
  upper[open] <- limits[!is.na(limits)]
  # The first encoding can show only a positive number as assigned.
  assigned <- which(upper == 0 & lower > -Inf & (is_current | lower > 0))
  upper[assigned] <- lower[assigned]
  is_damaged <- is_damaged | lower > upper | lower == Inf | upper == -Inf
  spanning <- which(lower < 0 & upper > 0)
  upper[spanning[abs(upper[spanning] / zero_stand_in(lower[spanning]) - 1) < 1e-9]] <- 0

  # Other packages pad with an NA in the real part alone, so either part marks a missing value.
  absent <- which(is.na(lower) | is.na(upper) | (lower == -Inf & upper == Inf))
  lower[absent] <- upper[absent] <- NA
  list(lower = lower, upper = upper, is_damaged = is_damaged)
}

refuse_damage <- function(is_damaged) {
  stop_in_rows(
    is_damaged,
    c(
      "The censored values in {rows} were damaged by code that computed on their storage.",
      i = "data.table's grouped {.fn mean} and {.fn sum} do this. Bounds do not determine those:
           use a model, or {.fn substitute_limit} for a naive answer.",
      i = "So does binding rows in data.table to a column that an earlier limen saved. Pass that
           column through {.fn as_censored} first."
    ),
    NULL
  )
}

# `x` in the given encoding, by default the current one.
recode_censored <- function(x, encoding = 2L) {
  if (identical(attr(x, "encoding"), encoding)) {
    return(x)
  }
  bounds <- stored_bounds(x)
  stats::setNames(new_censored(bounds$lower, bounds$upper, encoding), names(x))
}

# Warnings about values that contradict their flags, or that look like codes.

# A flagged row takes its bound from the limit, so a reported value on the wrong side of that limit
# would be lost. Zero and the missing-value codes are the usual placeholders, and say nothing.
warn_flag_beyond_limit <- function(x, limit, is_flagged, side) {
  if (is.null(limit)) {
    return(invisible())
  }
  excess <- if (side == "left") x - limit else limit - x
  is_placeholder <- x == 0 | !is.finite(x) | x %in% low_codes
  rows <- which(is_flagged & !is_placeholder & excess > 1e-6 * abs(limit))
  if (length(rows) > 0) {
    sign <- if (side == "left") "<" else ">" # nolint: object_usage_linter.
    warn_limen(
      c(
        "The flagged value contradicts {.arg {side}} in {describe_rows(rows)}.",
        x = "Row {rows[[1]]} reports {sign}{x[[rows[[1]]]]}, and is stored as
             {sign}{limit[[rows[[1]]]]}.",
        i = "If each flagged value is its own limit, as for a diluted sample, leave {.arg {side}}
             out."
      ),
      "data",
      rows = rows
    )
  }
}

# Warns of a limit that is really a flag, or that was rounded otherwise than the values at it.
# `inside` is how far each value is from its limit.
warn_unreached_limit <- function(x, limit, inside, is_beyond, side) {
  if (setequal(limit[!is.na(limit)], 0:1)) {
    return(warn_limen(
      c(
        "{.arg {side}} holds only 0 and 1, and is read as each row's limit.",
        i = "If it flags the censored rows, give it as {.arg is_{side}}."
      ),
      "data"
    ))
  }
  rows <- if (!any(is_beyond)) pile_at_limit(inside)
  if (length(rows) > 0) {
    warn_limen(
      c(
        "No value reaches {.arg {side}}, but {length(rows)} tie just inside it, at {x[rows[1]]}.",
        x = "They are read as exact, in {describe_rows(rows)}.",
        i = "If they are non-detects that were rounded, give that number as {.arg {side}}."
      ),
      "data",
      rows = rows
    )
  }
}

# The rows at the least `distance` from their limits, if that is small beside the step to the next
# value or beside the range, and they are far more than rounding gathers at the next few values.
pile_at_limit <- function(distance) {
  distance[!is.finite(distance)] <- NA
  rows <- which(distance == min(distance, Inf, na.rm = TRUE))
  if (length(rows) < 3) {
    return(NULL)
  }
  counts <- vctrs::vec_count(distance[!is.na(distance)], sort = "key")
  is_near <- counts$key[[1]] < max(diff(counts$key[1:2]) / 2, diff(range(counts$key)) / 100)
  if (isTRUE(is_near && length(rows) > 2 * max(counts$count[2:4], na.rm = TRUE))) rows
}

low_codes <- -c(
  9,
  9.9,
  9.99,
  77,
  88,
  97:99,
  99.9,
  99.99,
  777,
  888,
  997:999,
  999.9,
  999.99,
  8888,
  9998,
  9999,
  9999.9,
  99999,
  999999,
  9999999,
  32768
)
high_codes <- c(999, 999.9, 8888, 9999, 9999.9, 99999, 999999, 9999999)

# A code is one of the customary numbers that also stands far from every other value.
warn_missing_codes <- function(x, is_flagged = FALSE) {
  places <- which(x %in% c(-1, low_codes, high_codes) & !is_flagged)
  others <- if (length(places) > 0) x[-places]
  others <- others[is.finite(others)]
  if (length(others) == 0) {
    return(invisible())
  }
  code <- x[places]
  is_apart <- ifelse(code > 0, max(abs(others)) < code / 10, min(others) > code / 20)
  # A logarithm is often -1, and seldom above 20.
  is_apart[code == -1] <- min(others) >= 0 && stats::median(others) > 20
  rows <- places[is_apart]
  if (length(rows) > 0) {
    warn_limen(
      c(
        "{.val {unique(x[rows])}} in {describe_rows(rows)} may be a code for a missing value, but is
         read as a result.",
        i = "If the sample has no result, set it to {.code NA}. If it was beyond a limit, flag it."
      ),
      "data",
      rows = rows
    )
  }
}

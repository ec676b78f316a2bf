#' Censored values as text
#'
#' `format()` writes `<50`, `>400` and `[1, 2]` to a chosen number of digits. `as.character()`,
#' which `readr::write_csv()` and [write.csv()] call, keeps every digit. It writes an interval as
#' `1 to 2`, because [write.csv()] would not quote the comma. [parse_censored()] reads both forms.
#' `summary()` counts each kind of value.
#'
#' @param x,object A censored vector.
#' @param digits `NULL` for `getOption("digits")`, or a whole number of significant digits.
#' @param ... Unused.
#' @return A character vector, with `NA` where `x` is missing; for `summary()`, a table of counts.
#' @examples
#' x <- censored_between(c(NA, pi, 1), c(50, pi, 2))
#' format(x, digits = 3)
#' as.character(x)
#' summary(x)
#' @export
format.limen_censored <- function(x, digits = NULL, ...) {
  digits <- min(check_count(digits %||% getOption("digits"), arg = "digits"), 17L)
  text <- write_intervals(x, function(value) write_rounded(value, digits), "[%s, %s]")
  # A narrow interval must not round to what reads as an exact value.
  narrow <- which(censoring(x) == "interval")
  ends <- vec_proxy_equal(x[narrow])
  narrow <- narrow[write_rounded(ends$lower, digits) == write_rounded(ends$upper, digits)]
  text[narrow] <- write_intervals(x[narrow], write_exactly, "[%s, %s]")
  stats::setNames(text, names(x))
}

#' @rdname format.limen_censored
#' @export
as.character.limen_censored <- function(x, ...) write_intervals(x, write_exactly, "%s to %s")

#' @rdname format.limen_censored
#' @export
summary.limen_censored <- function(object, ...) {
  counts <- c(table(censoring(object)), "NA's" = sum(is.na(object)))
  structure(counts, class = c("summaryDefault", "table"))
}

write_intervals <- function(x, write_number, interval_template) {
  lower <- lower_bound(x)
  upper <- upper_bound(x)
  rows <- split(seq_along(lower), censoring(x))
  text <- rep(NA_character_, length(lower))
  text[rows$none] <- write_number(lower[rows$none])
  text[rows$left] <- sprintf("<%s", write_number(upper[rows$left]))
  text[rows$right] <- sprintf(">%s", write_number(lower[rows$right]))
  text[rows$interval] <- sprintf(
    interval_template,
    write_number(lower[rows$interval]),
    write_number(upper[rows$interval])
  )
  text
}

# As R prints numbers, whole digits are kept rather than rounded into an exponent.
write_rounded <- function(value, digits) {
  whole_digits <- floor(log10(abs(value) + 0.5)) + 1
  sprintf("%.*g", as.integer(ifelse(whole_digits > 15, digits, pmax(digits, whole_digits))), value)
}

#' @importFrom vctrs vec_ptype_abbr
#' @export
vec_ptype_abbr.limen_censored <- function(x, ...) "cens"

#' @importFrom vctrs vec_ptype_full
#' @export
vec_ptype_full.limen_censored <- function(x, ...) "censored"

# `str()` need not show how the vector is stored.
#' @importFrom vctrs obj_str_footer
#' @export
obj_str_footer.limen_censored <- function(x, ...) invisible(x)

#' @exportS3Method pillar::pillar_shaft
pillar_shaft.limen_censored <- function(x, ...) { # nolint: object_name_linter.
  text <- format(x, digits = getOption("pillar.sigfig", 3))
  pillar::new_pillar_shaft_simple(text, align = "right")
}

#' Read laboratory results from text
#'
#' Turns results as laboratories and devices write them into a censored vector. Text that it cannot
#' read with certainty is an error that lists the rows: nothing becomes `NA`, or an exact value,
#' silently.
#'
#' | Text | Meaning |
#' |---|---|
#' | `12.5`, `-3`, `1.0E-3`, `1.2 x 10^5`, `1 200`, `1:160` | an exact value |
#' | `<50`, `<=50`, `less than 50`, `50 U`, `ND(50)`, `BLQ<50`, `<1:50` | at most 50 |
#' | `>400`, `>= 400`, `400+`, `400 or more`, `TNTC (>400)` | at least 400 |
#' | `50-100`, `50 to 100`, `[50, 100]` | between 50 and 100 |
#' | `BLQ`, `BQL`, `BLOQ`, `<LOQ`, `<LLOQ`, `<RL`, `<MRL`, `<PQL`, `Low`, `LO` | at most `left` |
#' | `ND`, `TND`, `not detected`, `BDL`, `<LOD`, `<MDL` | at most `detection`, or `left` |
#' | `<20 detected`; `DNQ`, `detected <LLOQ` | from `detection` to 20; to `left` |
#' | `ALQ`, `AQL`, `>ULOQ`, `TNTC`, `High`, `HI` | at least `right` |
#' | a blank, `NA`, `.`, `N/A`, `not done`, `no sample` | missing |
#'
#' Letter case, stray and non-breaking spaces, and the typographic forms of `<=`, `>=` and the minus
#' sign make no difference.
#'
#' @section Words:
#' `Negative`, `Undetermined` and their like are below the limit for a concentration, and above it
#' for a cycle threshold, so they are refused until `words` gives their side. What `words` says wins
#' over the table: for cycle thresholds, list `"Not detected"` under `right`, and `"N/A"` too if
#' the instrument writes that for no amplification. The grades `1+` to `4+` are refused.
#'
#' @section Qualifiers:
#' `U` and `UJ` mean not detected at the number given, and are applied. `J`, `J+`, `J-` and `E` mark
#' an estimate: the number is kept, and a message lists the rows. Any other flag is refused.
#'
#' @section Decimal marks:
#' Commas, points, spaces and apostrophes may group thousands. The decimal mark is the one under
#' which the whole column can be read. If both fit and a comma is in doubt, as in `1,200` alone, an
#' error asks for `decimal_mark`. If only points are in doubt, as in `1.200` alone, they are decimal
#' points, as R writes them, and a message says so.
#'
#' @section Units:
#' Any unit may follow the numbers, and is dropped. The column must have only one, on every exact
#' value or on none. Units are never converted, and the power in a cell count such as
#' `5.2 x 10^9/L` is part of its unit. A lone capital is a flag, not a unit. A word that limen does
#' not know as a unit must follow every number, and a message names it.
#'
#' @param text A character vector or a factor. A numeric vector, which is what a file reader makes
#'   of a column without any censored result, is taken as exact values.
#' @param left,right `NULL`, or a numeric vector with one limit or one for each result: the limits
#'   that words such as `BLQ` and `High` stand for. They do not affect results that hold a number.
#' @param decimal_mark `NULL` to work it out from the column, `"."` or `","`.
#' @param ... Must be empty.
#' @param words `NULL`, or a list of character vectors named `left`, `right` or `missing`: the whole
#'   texts that mean at most `left`, at least `right`, or no result.
#' @param detection `NULL`, or a numeric vector with one limit or one for each result: the limit of
#'   detection, where it lies below the limit of quantification.
#' @param dilution `NULL`, or a positive number other than 1: the step of a dilution series. A titre
#'   of 160, 1:160 or 1/160 with `dilution = 2` was positive at 160 and not at 320, so it becomes
#'   that interval. An inhibitory concentration of 4 with `dilution = 0.5` lies between 2 and 4,
#'   and compares with a breakpoint as 4.
#' @return A vector of class `limen_censored`; see [censored()].
#' @examples
#' parse_censored(c("<0.05", "0.31", "> 400", "50-100", ""))
#' parse_censored(c("Low", "112", "High"), left = 40, right = 400)
#' parse_censored(c("<0,5 mg/L", "1.200,5 mg/L"))
#' parse_censored(c("23.1", "Undetermined"), right = 40, words = list(right = "Undetermined"))
#' parse_censored(c("not detected", "<20 detected", "153"), left = 20, detection = 7)
#' parse_censored(c("<1:10", "1:160"), dilution = 2)
#' try(parse_censored("1,200"))
#' @export
parse_censored <- function(
  text,
  left = NULL,
  right = NULL,
  decimal_mark = NULL,
  ...,
  words = NULL,
  detection = NULL,
  dilution = NULL
) {
  if (missing(text)) {
    stop_limen("{.arg text} is required: a character vector.")
  }
  check_no_dots(...)
  if (is.null(text)) {
    stop_limen(c(
      "{.arg text} is {.code NULL}, so the table has no such column.",
      i = "Check its {.fn names}. A file read with the wrong separator has only one column."
    ))
  }
  text <- strip_labels(text)
  limits <- check_word_limits(left, right, detection, length(text))
  words <- check_words(words)
  check_parse_options(decimal_mark, dilution)
  if (is.numeric(text) || is_censored_vector(text)) {
    values <- as_censored(text)
    if (nrow(words) == 0 && is.null(dilution)) {
      warn_missing_codes(drop_censored(values))
      return(values)
    }
    text <- as.character(values)
    decimal_mark <- "."
  }

  text <- check_text(text)
  results <- read_results(if (isTRUE(dilution > 1)) without_slashes(text) else text, words)
  bounds <- choose_reading(results, text, decimal_mark)
  check_one_unit(results, bounds, text)
  stop_in_text(bounds$lower > bounds$upper, text, "The range runs backwards in {rows}.")
  report_qualifiers(results, text)
  warn_missing_codes(replace(bounds$lower, bounds$lower < bounds$upper, NA))
  bounds <- apply_limits(bounds, results, limits, text)
  if (!is.null(dilution)) {
    bounds <- widen_titres(bounds, dilution, text)
  }
  with_top_steps(new_censored(bounds$lower, bounds$upper), isTRUE(dilution < 1))
}

check_parse_options <- function(decimal_mark, dilution, call = caller_env()) {
  if (!is.null(decimal_mark) && !rlang::is_string(decimal_mark, c(".", ","))) {
    stop_argument(decimal_mark, "NULL, \".\" or \",\"", "decimal_mark", call)
  }
  if (!is.null(dilution) && !(is_number(dilution) && dilution > 0 && dilution != 1)) {
    stop_argument(dilution, "NULL or one positive number other than 1", "dilution", call)
  }
}

widen_titres <- function(bounds, dilution, text, call = caller_env()) {
  is_titre <- bounds$lower == bounds$upper
  stop_in_text(is_titre & bounds$lower <= 0, text, "The titre is not positive in {rows}.", call)
  warn_dilution_side(bounds, dilution, text)
  end <- if (dilution > 1) "upper" else "lower"
  bounds[[end]][is_titre] <- dilution * bounds[[end]][is_titre]
  bounds
}

# A titre such as "1/160" as "1:160". Elsewhere that could be a fraction, or two drugs'
# concentrations.
without_slashes <- \(text) gsub("(?<![\\d.,])1 ?/ ?(?=[1-9])", "1:", text, perl = TRUE)

# A series of titres ends in "<10" and ">=1280", and one of concentrations in "<=0.25" and ">4".
warn_dilution_side <- function(bounds, dilution, text) {
  is_closed <- grepl("=|\u2264|\u2265|\u2266|\u2267", text)
  open_end <- if (dilution > 1) bounds$lower == -Inf else bounds$upper == Inf
  other_end <- if (dilution > 1) bounds$upper == Inf else bounds$lower == -Inf
  has_bound <- has_response(bounds)
  if (any(is_closed & open_end & has_bound) && !any(is_closed & other_end & has_bound)) {
    kind <- if (dilution > 1) "inhibitory concentrations" else "titres" # nolint
    warn_limen(
      c(
        "{.val {quote_text(text[is_closed & open_end][[1]])}} suggests {kind}, which lie on the
         other side of their steps.",
        i = "If they are, use {.code dilution = {signif(1 / dilution, 3)}}."
      ),
      "data"
    )
  }
}

check_word_limits <- function(left, right, detection, size, call = caller_env()) {
  left <- check_limits(left, size, call = call)
  right <- check_limits(right, size, call = call)
  detection <- check_limits(detection, size, call = call)
  stop_in_rows(left >= right, "{.arg left} is not below {.arg right} in {rows}.", call)
  stop_in_rows(detection > left, "{.arg detection} is above {.arg left} in {rows}.", call)
  stop_in_rows(detection >= right, "{.arg detection} is not below {.arg right} in {rows}.", call)
  finite <- function(limit) replace(limit %||% rep(NA_real_, size), is.infinite(limit), NA)
  list(left = finite(left), right = finite(right), detection = finite(detection))
}

check_text <- function(text, call = caller_env()) {
  is_blank <- is.logical(text) && all(is.na(text))
  if (!(is.character(text) || is.factor(text) || is_blank) || NCOL(text) != 1) {
    stop_argument(text, "a character vector or a factor", "text", call)
  }
  as_utf8(as.character(text), call)
}

# The bounds under the decimal mark that is given, or else under the one that fits the column.
choose_reading <- function(results, text, decimal_mark, call = caller_env()) {
  fails_point <- is.na(results$point$lower)
  fails_comma <- is.na(results$comma$lower)
  refuse_unreadable(fails_point & fails_comma, text, call)
  if (!is.null(decimal_mark)) {
    bounds <- if (decimal_mark == ".") results$point else results$comma
    message <- "With the decimal mark {.val {decimal_mark}}, can't read the result in {rows}."
    stop_in_text(is.na(bounds$lower), text, message, call)
    return(bounds)
  }
  if (!any(fails_point)) {
    if (!any(fails_comma)) {
      report_ambiguity(results, text, call)
    }
    return(results$point)
  }
  stop_in_text(
    fails_point & any(fails_comma),
    text,
    c(
      "The column mixes decimal marks: a point in {describe_rows(fails_comma)}; a comma in {rows}.",
      i = "Read each source's rows separately."
    ),
    call
  )
  results$comma
}

refuse_unreadable <- function(failing, text, call) {
  found <- lower_case(simplify_text(unique(text[failing])))
  stop_in_text(
    failing,
    text,
    c(
      "Can't read the result in {rows}.",
      i = if (any(matches(two_way_words, found))) {
        "Laboratories use such words both ways: a negative test is below the limit as a
         concentration, and above it as a cycle threshold."
      },
      i = if (any(grepl("[0-9].*[a-z]", found))) {
        "A number may have a unit, and the qualifier U, J or E. Look up what any other flag means."
      },
      i = "Say what a text means in {.arg words}, as below a limit, above one, or without a result.
           A sample in which nothing was found does have a result."
    ),
    call
  )
}

report_ambiguity <- function(results, text, call) {
  differs <- !vctrs::vec_equal(results$point, results$comma)
  stop_in_text(
    differs & results$has_comma,
    text,
    c(
      "The comma in {rows} could be a decimal mark or a thousands separator.",
      i = "Say which with {.code decimal_mark = \",\"} or {.code decimal_mark = \".\"}."
    ),
    call
  )
  if (any(differs)) {
    inform_limen(c(
      "Reading the point in {.val {quote_text(text[differs][[1]])}} as a decimal mark.",
      i = "If it groups thousands, set {.code decimal_mark = \",\"}; {.code \".\"} silences this."
    ))
  }
}

# A limit may carry the unit that the values leave out, or the reverse, if it is plainly a unit.
check_one_unit <- function(results, bounds, text, call = caller_env()) {
  is_number <- results$kind == "number"
  has_unit <- is_number & nzchar(results$unit)
  if (!any(has_unit)) {
    return(invisible())
  }
  is_familiar <- all(results$is_familiar[has_unit])
  is_limit <- is.infinite(bounds$upper - bounds$lower)
  is_excused <- is_familiar & !has_unit & (is_limit | all(is_limit[has_unit]))
  compared <- is_number & !is_excused
  counts <- vctrs::vec_count(results$unit[compared], sort = "location")
  usual <- compared & results$unit == counts$key[[which.max(counts$count)]]
  stop_in_text(
    compared & !usual,
    text,
    c(
      "The column mixes units: that of {.val {quote_text(text[usual][[1]])}} is not in {rows}.",
      i = "Convert the results to one unit, and write it on every number or on none."
    ),
    call
  )
  if (!is_familiar) {
    inform_limen("Taking the end of {.val {quote_text(text[usual][[1]])}} for the column's unit.")
  }
}

report_qualifiers <- function(results, text) {
  estimated <- which(grepl("[je]", results$qualifier) & !grepl("u", results$qualifier))
  if (length(estimated) > 0) {
    inform_limen(
      c(
        "The laboratory marks the result as an estimate (J or E) in {describe_rows(estimated)}.",
        i = "The number is read as it stands."
      ),
      rows = estimated
    )
  }
  is_number <- results$kind == "number"
  is_bare_u <- results$qualifier == "u" & results$unit == "" & !grepl("<", text, fixed = TRUE)
  if (all(is_bare_u[is_number]) && length(unique(results$body[is_number])) > 2) {
    warn_limen(
      c(
        "Every number ends in U, which is read as \"not detected at this limit\".",
        i = "If U is the unit, remove it from the text."
      ),
      "data"
    )
  }
}

# Gives the words their limits, and a result that was detected the limit of detection as its floor.
apply_limits <- function(bounds, results, limits, text, call = caller_env()) {
  kind <- results$kind
  is_low <- kind %in% c("low", "trace", "undetected")
  upper <- ifelse(kind == "undetected", limits$detection %|% limits$left, limits$left)
  refuse_without_limit(is_low & is.na(upper), kind, limits, text, call)
  stop_in_text(
    kind == "high" & is.na(limits$right),
    text,
    c("The word in {rows} needs a limit.", i = "Give a finite one in {.arg right}."),
    call
  )
  bounds$upper[is_low] <- upper[is_low]
  bounds$lower[kind == "high"] <- limits$right[kind == "high"]

  has_floor <- results$is_detected & bounds$lower == -Inf & !is.na(limits$detection)
  stop_in_text(
    has_floor & limits$detection >= bounds$upper,
    text,
    "The result in {rows} is detected, but its limit is not above {.arg detection}.",
    call
  )
  bounds$lower[has_floor] <- limits$detection[has_floor]
  bounds
}

# What is not detected has a low concentration but a high cycle threshold, so the hint must not
# invite the user to move an upper limit to `left`.
refuse_without_limit <- function(failing, kind, limits, text, call) {
  may_be_above <- any(failing & kind == "undetected")
  word <- quote_text(utils::head(text[failing & kind == "undetected"], 1))
  example <- paste0("words = list(right = ", deparse1(word), ")") # nolint: object_usage_linter.
  stop_in_text(
    failing,
    text,
    c(
      "The word in {rows} needs a limit.",
      i = if (may_be_above) {
        "For cycle thresholds it means above {.arg right}: say so with {.code {example}}."
      },
      i = if (!may_be_above) {
        "Give a finite one in {.arg left}."
      } else if (all(is.na(limits$right))) {
        "For concentrations, give the lowest that can be measured in {.arg left}."
      } else {
        "For concentrations, give the lowest that can be measured in {.arg detection}."
      }
    ),
    call
  )
}

# As `stop_in_rows()`, and shows the first few distinct texts.
stop_in_text <- function(failing, text, message, call = caller_env(), .envir = parent.frame()) {
  scope <- rlang::env(.envir, found = quote_text(utils::head(unique(text[which(failing)]), 5)))
  stop_in_rows(failing, c(message[1], x = "Found {.val {found}}.", message[-1]), call, scope)
}

# Short and in ASCII, so that an invisible or look-alike character shows in a message.
quote_text <- function(text) {
  quote_one <- function(codes) {
    shown <- utils::head(codes, 40)
    letters <- ifelse(shown %in% 32:126, intToUtf8(shown, TRUE), sprintf("<U+%04X>", shown))
    paste(c(letters, if (length(codes) > 40) "..."), collapse = "")
  }
  vapply(lapply(text, utf8ToInt), quote_one, character(1))
}

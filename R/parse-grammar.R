# The grammar of one laboratory result. `parse_censored()` judges the column as a whole.

# A data frame with each text's `kind` ("missing", "low", "high" or "number") and `unit`, and its
# bounds with a decimal `point` and with a decimal `comma`. Those are `NA` if it cannot be so read.
read_results <- function(text) {
  distinct <- unique(text)
  plain <- simplify_text(distinct)
  kind <- rep("number", length(plain))
  kind[plain %in% c("", "na", ".")] <- "missing"
  kind[grepl(low_words, plain, perl = TRUE)] <- "low"
  kind[grepl(high_words, plain, perl = TRUE)] <- "high"

  body <- sub(unit_pattern, "", plain, perl = TRUE)
  unit <- sub("^mc", "u", gsub(" ", "", substring(plain, nchar(body) + 1), fixed = TRUE))
  results <- vctrs::data_frame(
    kind = kind,
    unit = unit,
    has_comma = grepl(",", body, fixed = TRUE),
    point = read_bounds(body, kind != "number", "."),
    comma = read_bounds(body, kind != "number", ",")
  )
  vctrs::vec_slice(results, match(text, distinct))
}

ascii_forms <- list(
  " " = c(
    "\u00a0",
    "\u2002",
    "\u2003",
    "\u2007",
    "\u2009",
    "\u200a",
    "\u200b",
    "\u202f",
    "\u3000",
    "\ufeff"
  ),
  "-" = c("\u2010", "\u2011", "\u2013", "\u2212"),
  "<" = c("\u2264", "\u2266", "\u2a7d", "\uff1c"),
  ">" = c("\u2265", "\u2267", "\u2a7e", "\uff1e"),
  "'" = "\u2019",
  "u" = c("\u00b5", "\u03bc")
)

# Lower-case ASCII with single spaces. Working on bytes keeps it independent of the locale.
simplify_text <- function(text) {
  text[is.na(text)] <- ""
  wide <- grepl("[^\\x01-\\x7f]", text, perl = TRUE, useBytes = TRUE)
  for (ascii in names(ascii_forms)) {
    for (form in ascii_forms[[ascii]]) {
      text[wide] <- gsub(form, ascii, text[wide], fixed = TRUE, useBytes = TRUE)
    }
  }
  text <- gsub("[ \t\r\n]+", " ", text, perl = TRUE, useBytes = TRUE)
  unreadable <- grepl("[^ -~]", text, perl = TRUE, useBytes = TRUE) | nchar(text, "bytes") > 200
  text[unreadable] <- "?"
  text <- chartr(paste(LETTERS, collapse = ""), paste(letters, collapse = ""), trimws(text))
  sub("^(?:([<>]) ?=|=([<>]))", "\\1\\2", text, perl = TRUE)
}

either <- function(...) paste0("(?:", paste(c(...), collapse = "|"), ")")

limit_names <- either(
  "lod",
  "loq",
  "ql",
  "(?:the )?limit of (?:detection|quantification|quantitation)",
  "(?:the )?(?:detection|quantification|quantitation) limit"
)

low_words <- paste0(
  "^",
  either(
    paste0("(?:< ?)?", either("blq", "bql", "bl?loq", "blod", "bdl")),
    paste0("(?:< ?|below )", either("lloq", "llq", "llod", "m?dl", limit_names)),
    "n\\.?d\\.?",
    "(?:target )?not detected",
    "non[ -]?detect(?:ed)?",
    "undetect(?:ed|able)",
    "low?"
  ),
  "$"
)

# Above the limit of detection or of quantification is not above the range, so ">LOQ" is not here.
high_words <- paste0(
  "^",
  either(
    paste0("(?:> ?)?", either("alq", "aql", "au?loq")),
    paste0("(?:> ?|above )", either("uloq", "ulq")),
    "hi(?:gh)?"
  ),
  "$"
)

# Known units only, so that a remark is not dropped as one. A lone letter is not taken for a unit:
# laboratories write U for "undetected", and L and H for "low" and "high".
unit_pattern <- local({
  prefix <- "(?:[kdcmunpf]|mc)"
  amount <- either(
    paste0(prefix, either("g", "l", "m", "u", "s")),
    paste0(prefix, "?", either("mol", "iu", "eq", "osm", "kat", "bq", "pa")),
    "copies",
    "cps?",
    "cells",
    "cfu",
    "mpn",
    "pp[mbt]",
    "mmhg",
    "ntu",
    "ft",
    "sec",
    "min",
    "%"
  )
  per <- paste0(" ?/ ?(?:100 ?)?", either(paste0(prefix, "?(?:[lgsh]|m[23]?|mol)"), "min", "day"))
  with_ratio <- paste0(either(amount, "[gumc]"), "?(?:", per, ")+")
  paste0("(?<=[0-9.\\]]) ?", either(with_ratio, amount), "$")
})

number_pattern <- function(mark) {
  separators <- c(if (mark == ".") "," else "\\.", " ", "'")
  whole <- either(paste0("[1-9]\\d{0,2}(?:", separators, "\\d{3})+"), "\\d+")
  digits <- either(paste0(whole, "(?:[", mark, "]\\d+)?"), paste0("[", mark, "]\\d+"))
  # SAS and Fortran write whole numbers as "50.".
  if (mark == ".") {
    digits <- either(digits, "\\d+\\.")
  }
  paste0("((?:[+-] ?)?", digits, "(?:e[+-]?\\d+)?)")
}

# The `lower` and `upper` bounds of `body` under a decimal mark; both ends are open where `skip`.
read_bounds <- function(body, skip, mark) {
  number <- number_pattern(mark)
  # Each form's groups are its lower and its upper bound; an empty group is an open end.
  forms <- c(
    paste0("(?:= ?)?(?=", number, "$)(.+)"),
    paste0("()< ?", number),
    paste0("> ?", number, "()"),
    paste0(number, " ?(?:-|to) ?", number),
    paste0("\\[ ?", number, " ?(?:, |; ?)", number, " ?\\]"),
    if (mark == ".") paste0("\\[(?=[^,]*,[^,]*$) ?", number, " ?,", number, " ?\\]")
  )
  lower <- ifelse(skip, -Inf, NA_real_)
  upper <- -lower
  for (form in paste0("^", forms, "$")) {
    rows <- which(is.na(lower))
    rows <- rows[grepl(form, body[rows], perl = TRUE)]
    lower[rows] <- read_number(sub(form, "\\1", body[rows], perl = TRUE), mark, -Inf)
    upper[rows] <- read_number(sub(form, "\\2", body[rows], perl = TRUE), mark, Inf)
  }
  vctrs::data_frame(lower = as.double(replace(lower, is.na(upper), NA)), upper = as.double(upper))
}

# `NA` for a number that doubles cannot hold, and `open` for empty text.
read_number <- function(text, mark, open) {
  text <- chartr(",", ".", gsub(if (mark == ".") "[, ']" else "[. ']", "", text))
  value <- as.double(text)
  vanished <- value == 0 & grepl("^[^e]*[1-9]", text)
  replace(replace(value, is.infinite(value) | vanished, NA), text == "", open)
}

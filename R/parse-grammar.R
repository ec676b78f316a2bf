# The grammar of one laboratory result. `parse_censored()` judges the column as a whole.

# A data frame with each text's `kind` ("number", or that of a word), its `unit` and `qualifier`,
# whether it `is_detected` in so many words, and its bounds with a decimal `point` and with a
# decimal `comma`. Those are `NA` if it cannot be so read. `words` is from `check_words()`.
read_results <- function(text, words) {
  distinct <- unique(text)
  plain <- simplify_text(distinct)
  results <- vctrs::data_frame(
    kind = rep("number", length(plain)),
    is_detected = FALSE,
    body = plain,
    qualifier = "",
    unit = "",
    is_familiar = TRUE
  )
  # Most results are a bare number, which needs none of the work on words.
  is_wordy <- !matches("[<>]?[\\d.,]*\\d", plain)
  results[is_wordy, ] <- split_results(plain[is_wordy])
  chosen <- match(lower_case(plain), words$key)
  results$kind[!is.na(chosen)] <- words$kind[chosen[!is.na(chosen)]]
  results$is_detected[!is.na(chosen)] <- FALSE

  is_word <- results$kind != "number"
  body <- replace(results$body, is.na(results$unit), "?")
  results$qualifier[is_word] <- ""
  results$has_comma <- grepl(",", body, fixed = TRUE)
  results$point <- read_bounds(body, is_word, ".")
  results$comma <- read_bounds(body, is_word, ",")
  vctrs::vec_slice(results, match(text, distinct))
}

# Takes each text apart into the columns that `read_results()` begins with. The `body` is what is
# left for `read_bounds()`: signs and numbers.
split_results <- function(plain) {
  kind <- word_kinds(lower_case(plain))
  rest <- ifelse(kind == "number", drop_detected(plain), plain)
  is_detected <- rest != plain | kind == "trace"
  kind[is_detected & kind == "number" & word_kinds(lower_case(rest)) == "low"] <- "trace"

  rest <- write_powers(drop_side_words(write_signs(rest)))
  flagged <- captures("(?i)([je]|uj?(?= )) ?([<>]? ?[.\\d].*)", rest)
  parts <- captures(body_and_tail, flagged[, 2] %|% rest)
  tails <- parts[, 2] %|% "?"
  distinct <- unique(tails)
  tails <- vctrs::vec_slice(read_tails(distinct), match(tails, distinct))
  tails$qualifier <- paste0(lower_case(flagged[, 1] %|% ""), tails$qualifier)

  body <- drop_titre_prefix(lower_case(trimws(parts[, 1] %|% "?")))
  is_undetected <- grepl("u", tails$qualifier, fixed = TRUE)
  body[is_undetected] <- sub("^<?", "<", body[is_undetected])
  vctrs::data_frame(kind = kind, is_detected = is_detected, body = body, tails)
}

# The longest run of signs and numbers, and what follows it. A cell count's power of ten follows
# it, and an "e" that ends the text without a space is a broken exponent, not a qualifier.
body_and_tail <- paste0(
  "(?i)((?:(?! 10[\\^*e]\\d+ ?/)[-+<>=\\[\\];:.,' \\d]|(?<=[\\d.])e(?=[+-]?\\d)|to(?=[ \\d+.,-]))*",
  "[\\d.\\]])(?![\\d.]|e$) ?(.*)"
)

# "1.2 x 10^5" and "10^5" as "1.2e5" and "1e5". In "5.2 x 10^9/L" the power belongs to the unit.
write_powers <- function(text) {
  power <- paste0("(?!", count_scale, ")")
  exponent <- "(?:\\^|\\*\\*)(?|\\(([+-]?\\d+)\\)|([+-]?\\d+))"
  times_ten <- paste0("(?i)(?<=[\\d.]) ?", power, "[x*] ?10 ?(?|", exponent, "|e([+-]?\\d+))")
  text <- gsub(times_ten, "e\\1", text, perl = TRUE)
  gsub(paste0("(^[<>]? ?|(?<=\\d) ?- ?| to )10", exponent), "\\11e\\2", text, perl = TRUE)
}

# A titre such as "1:160" is its dilution, 160.
drop_titre_prefix <- function(body) {
  gsub("(^[<>]? ?|- ?|to ?)1 ?: ?(?=[1-9])", "\\1", body, perl = TRUE)
}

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
  value <- read_decimal(text)
  vanished <- value == 0 & grepl("^[^e]*[1-9]", text)
  replace(replace(value, is.infinite(value) | vanished, NA), text == "", open)
}

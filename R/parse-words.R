# The words that laboratories write in place of a number, as patterns for lower-case text.

either <- function(...) paste0("(?:", paste(c(...), collapse = "|"), ")")

matches <- function(pattern, text) grepl(paste0("^", pattern, "$"), text, perl = TRUE)

# A pattern for each kind of word. "undetected" is below the limit of detection, "low" is below
# the lower limit without saying which, and "trace" is between the two limits.
result_words <- function() {
  below <- "(?:< ?|below |less than |under )"
  above <- "(?:> ?|above |greater than |over )"
  spelled <- function(what) {
    paste0("(?:the )?", either(paste("limit of", what), paste(what, "limit")))
  }
  detection_limit <- either("l?lod", "lld", "[mlie]?dl", "mdc", spelled("detection"))
  lower_limit <- either(
    "l?loq|llq|[pme]?ql|[ml]?rl|lor|lloq",
    spelled("(?:quantification|quantitation|reporting)"),
    "(?:the )?lower limit(?: of (?:quantification|quantitation))?",
    "(?:measuring |measurable |assay )?range"
  )
  # Above the limit of detection or of quantification is not above the range, so ">LOQ" is not here.
  upper_limit <- either(
    "uloq|ulq|uql",
    "(?:the )?upper limit(?: of (?:quantification|quantitation))?",
    "(?:measuring |measurable |assay )?range"
  )
  list(
    missing = either(
      "|\\.|na|#?n/a|null|missing|qns",
      "not (?:done|available|tested|analy[sz]ed|collected|measured|performed|reported)",
      "no (?:sample|result)"
    ),
    undetected = either(
      "(?:< ?)?(?:blod|bdl|bmdl|n\\.?d\\.?|n/d)",
      paste0(below, detection_limit),
      "tnd|u|(?:target )?not detect(?:ed|able)|none detected|non[ -]?detect(?:ed|able)?",
      "undetect(?:ed|able)"
    ),
    low = either("(?:< ?)?(?:blq|bql|bl?loq|brl)", paste0(below, lower_limit), "low?"),
    trace = either("dnq", "detected,? (?:but )?not quantifi(?:ed|able)"),
    high = either(
      "(?:> ?)?(?:alq|aql|au?loq|tntc)",
      paste0(above, upper_limit),
      "too numerous to count",
      "hi(?:gh)?"
    )
  )
}

# The kind of each word, or "number" for text that is none.
word_kinds <- function(text) {
  kinds <- rep("number", length(text))
  patterns <- result_words()
  for (kind in names(patterns)) {
    kinds[matches(patterns[[kind]], text)] <- kind
  }
  kinds
}

# A negative test is below a limit of concentration, but above a limit of cycles.
two_way_words <- paste0(
  "(?:neg(?:ative)?|pos(?:itive)?|undet(?:ermined)?\\.?|indeterminate|no c[tq]",
  "|no amp(?:lification)?",
  "|(?:non[ -]?|not )?reactive|detected|present|absent|trace|out of range|oor|no growth|nq)"
)

# `text` with "less than 5" and "5 or less" as "<5", and likewise for the other side.
write_signs <- function(text) {
  or_equal <- "(?: or equal to)?"
  forms <- c(
    "<" = paste0("^(?:less than", or_equal, "|lt|below|under|up to|at most) ?(?=[-+.\\d])(.*)"),
    ">" = paste0(
      "^(?:(?:greater|more) than",
      or_equal,
      "|gt|above|over|at least) ?(?=[-+.\\d])(.*)"
    ),
    "<" = "^([-+.\\d].*) or (?:less|lower|below|fewer)$",
    ">" = "^([-+.\\d].*) or (?:more|greater|higher|above)$",
    # "1+" to "4+" are the grades of a dipstick.
    ">" = "^(?![0-4] ?\\+)(\\d[\\d.,' ]*?) ?\\+(?![\\d.])(.*)"
  )
  for (index in seq_along(forms)) {
    replacement <- paste0(names(forms)[[index]], "\\1\\2")
    text <- sub(forms[[index]], replacement, text, ignore.case = TRUE, perl = TRUE)
  }
  sub("^between (.*) and ", "\\1 to ", text, ignore.case = TRUE, perl = TRUE)
}

# `text` with a word and its limit, as in "ND(0.5)" or "<0.5 BLQ", as the sign and the limit.
drop_side_words <- function(text) {
  words <- result_words()
  # Beside a number, "Low" and "High" compare it with the normal range, unless there is a sign too.
  sides <- list("<" = either(words$undetected, words$low), ">" = words$high)
  for (sign in names(sides)) {
    word <- sides[[sign]]
    limit <- "([.\\d][^()]*?(?:\\([^()]*\\))?)"
    forms <- c(
      paste0("^", word, "[ ,:]*\\(?", sign, "=? ?\\(?", limit, "\\)?$"),
      paste0("^(?!lo|hi)", word, " ?(?|\\(", limit, "\\)|[ @=]+", limit, ")$"),
      paste0("^", sign, " ?", limit, "[ ,]+\\(?", word, "\\)?$"),
      if (sign == "<") "^([.\\d][^()]*?) \\(?nd\\)?$"
    )
    for (form in forms) {
      text <- sub(form, paste0(sign, "\\1"), text, ignore.case = TRUE, perl = TRUE)
    }
  }
  text
}

# `text` without a "detected" that stands beside a result.
drop_detected <- function(text) {
  text <- sub("^detected[ ,:;]+(?:but )?(?|\\((.+)\\)|(.+))$", "\\1", text, TRUE, perl = TRUE)
  pattern <- "^(.*\\d.*?|<.+?)(?<!not|non|none)[ ,;]+(?:\\(detected\\)|(?:but )?detected)$"
  sub(pattern, "\\1", text, ignore.case = TRUE, perl = TRUE)
}

# `words` as the kind that each text is to have, named by the simplified text.
check_words <- function(words, call = caller_env()) {
  kinds <- c(left = "low", right = "high", missing = "missing")
  is_entry <- function(x) (is_text(x) || is.numeric(x)) && !anyNA(x)
  is_valid <- is.null(words) ||
    (is.list(words) && all(rlang::names2(words) %in% names(kinds), vapply(words, is_entry, NA)))
  if (!is_valid) {
    stop_argument(words, "a list of texts named `left`, `right` or `missing`", "words", call)
  }
  keys <- lapply(words, function(x) {
    lower_case(simplify_text(if (is.numeric(x)) write_exactly(x) else as_utf8(as.character(x))))
  })
  chosen <- vctrs::vec_unique(vctrs::data_frame(
    key = as.character(unlist(keys)),
    kind = unname(kinds[rep(rlang::names2(words), lengths(keys))])
  ))
  twice <- chosen$key[duplicated(chosen$key)]
  if (length(twice) > 0) {
    stop_limen("{.arg words} gives {.val {twice}} more than one meaning.", call = call)
  }
  chosen
}

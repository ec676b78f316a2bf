# What follows the number in a result: qualifiers, and a unit.
#
# A unit is known by its shape, not from a list. What must not pass for one is a laboratory's flag,
# which is a letter or a few capitals, and a remark.

qualifier_pattern <- "(?:uj|[uje]|j[+-])"

# Each tail's `qualifier` and `unit`, in lower case and empty if there is none, and whether the unit
# `is_familiar`. The unit is `NA` if the tail is anything else.
read_tails <- function(tails) {
  bracketed <- "(?|\\(([^()]+)\\)|\\[([^][]+)\\]|\\{([^{}]+)\\})"
  tails <- trimws(gsub(" +", " ", gsub(bracketed, " \\1 ", tails, perl = TRUE)))
  # "U" is also the unit of enzymes, as in "U / L", "U per mL" and "U mL-1".
  leading <- paste0("(?i)(", qualifier_pattern, ")(?: (?!/|per |[a-z]+\\^?-1)(.*))?")
  before <- captures(leading, tails)
  after <- captures(paste0("(?i)(.*[^/ ]) (", qualifier_pattern, ")"), tails)
  qualifier <- lower_case(before[, 1] %|% after[, 2] %|% "")
  unit <- before[, 2] %|% after[, 1] %|% tails

  plain <- lower_case(unit)
  is_ratio <- grepl("/|%|\\bper |[a-z]\\^?-1", plain, perl = TRUE)
  is_unit <- !nzchar(unit) | (matches(unit_shape(), plain) & !has_flag(unit) & !has_remark(plain))
  key <- sub("^mc", "u", gsub("[ ^]", "", gsub("\\bper ", "/", plain, perl = TRUE)))
  vctrs::data_frame(
    qualifier = qualifier,
    unit = replace(key, !is_unit, NA),
    is_familiar = !nzchar(unit) | is_ratio | is_familiar_unit(unit)
  )
}

# Up to three words, then any number of denominators, which may start with a number ("/100 mL").
# A count of cells may start with its power of ten ("x10^9/L").
unit_shape <- function() {
  # Digits are those of m2, CaCO3, log10 and TCID50; "1min30" is no unit.
  digits <- "(?<=[a-z])(?:[2-4]|10|50)(?![\\d.])"
  word <- paste0("(?=[a-z%])(?:uu[\\da-f]+|[a-z%.*]|", digits, ")++(?:\\^?-\\d|\\^\\d)?")
  phrase <- paste0(word, "(?: ", word, "){0,3}")
  denominator <- paste0(" ?(?:/ ?|per )(?:\\d[\\d.,]*(?:\\^\\d+)? ?)?", phrase)
  paste0("(?:", count_scale, "|", phrase, ")?(?:", denominator, ")*")
}

count_scale <- "[x*]? ?10(?:\\^|\\*\\*?|e)(?:3|6|9|12)(?= ?/ ?(?:[um]?l|mcl|mm\\^?3)$)"

# Whether a word of the unit is a single letter, or up to four capitals, and no familiar unit.
# Words that touch a slash or follow "as" belong to the unit, as in "mg N/L" and "mg/L as P".
has_flag <- function(unit) {
  alone <- gsub("\\S* ?/ ?\\S*|\\S*%\\S*|\\b(?:as|per) \\S+|\\S+ per\\b", "", unit, perl = TRUE)
  alone <- gsub("\\S+ \\S+-1\\b|\\S+-1\\b|^[x*] ", "", alone, perl = TRUE)
  is_flag <- function(words) {
    any(matches("(?:[A-Za-z](?:\\d.*)?|[A-Z]{2,4})\\.?", words) & !is_familiar_unit(words))
  }
  vapply(strsplit(alone, " ", fixed = TRUE), is_flag, NA)
}

has_remark <- function(unit) {
  remarks <- either(
    "approx\\w*|about|circa|ca|est|estimated?|or|to|and|not|no|max|than|less|more|below|above",
    "under|over|lo|low|hi|high|neg|negative|pos|positive|\\w*detect\\w*|trace",
    "nd|blq|bql|bdl|l?lo[dq]",
    "ha?emoly\\w+|lipa?emic|icteric|clotted|diluted?|invalid|error|repeat\\w*|pending|abnormal",
    "normal|critical|reject\\w*|suspect|hundred|thousand|[mb]illion|mio|am|n/[ad]|w/\\w*",
    lower_case(c(month.abb, month.name))
  )
  # Before a slash, "Ca" is calcium and "million" is a scale that the whole column shares.
  grepl(paste0("(?:^| )", remarks, "\\.?(?: |$)"), gsub(" / ?", "/", unit), perl = TRUE)
}

# The units that need no second look. The lone letters are units only in lower case.
is_familiar_unit <- function(unit) {
  prefix <- "(?:[kdcmunpf]|mc)"
  familiar <- either(
    paste0(prefix, either("g", "l", "m", "u", "s", "v")),
    paste0(prefix, "?", either("mol", "iu", "eq", "osm", "kat", "bq", "pa", "hz", "gy", "sv")),
    "copies|cps?|cells|[cpr]fu|mpn|pp[mbt]|mmhg|[nfj]tu|fnu|psu|su",
    "b?au|eu|ru|rlu|od|tcid50|ct|cq|cycles",
    "bpm|ft|deg ?[cf]?|log|log10|m\\^?[23]|secs?|seconds?|mins?|minutes?|hrs?|hours?|days?"
  )
  matches(familiar, lower_case(unit)) | unit %in% c("s", "g", "m", "h", "d")
}

# Laboratory text in a plain form, the same in every locale.

ascii_forms <- list(
  " " = c(0xa0, 0x2002, 0x2003, 0x2007, 0x2009, 0x200a, 0x200b, 0x202f, 0x3000, 0xfeff),
  "-" = c(0x2010, 0x2011, 0x2013, 0x2212),
  "<" = c(0x2264, 0x2266, 0x2a7d, 0xff1c),
  ">" = c(0x2265, 0x2267, 0x2a7e, 0xff1e),
  "'" = 0x2019,
  "u" = c(0xb5, 0x3bc),
  "x" = 0xd7,
  "*" = c(0xb7, 0x22c5),
  "deg" = c(0xb0, 0xba),
  "%o" = 0x2030
)

superscripts <- stats::setNames(c(0x2070, 0xb9, 0xb2, 0xb3, 0x2074:0x2079, 0x207b), c(0:9, "-"))

# ASCII with single spaces, and with "<=" and ">=" as "<" and ">".
simplify_text <- function(text) {
  text[is.na(text)] <- ""
  text[nchar(text, "bytes") > 200] <- "?"
  wide <- grepl("[^\\x01-\\x7f]", text, perl = TRUE, useBytes = TRUE)
  text[wide] <- vapply(text[wide], spell_in_ascii, "", USE.NAMES = FALSE)
  text <- gsub("[ \t\r\n]+", " ", text, perl = TRUE)
  text <- trimws(gsub("[^ -~]", "?", text, perl = TRUE))
  sub("^(?:([<>]) ?=|=([<>]))", "\\1\\2", text, perl = TRUE)
}

# A letter of another script is spelled by its code, so that it can still be part of a unit or of
# one of the user's words. Any other character is spelled so that nothing but such a word has it.
spell_in_ascii <- function(text) {
  codes <- utf8ToInt(text)
  if (anyNA(codes)) {
    return("?")
  }
  characters <- intToUtf8(codes, multiple = TRUE)
  is_wide <- codes > 127
  is_letter <- grepl("\\p{L}", characters[is_wide], perl = TRUE)
  characters[is_wide] <- sprintf(ifelse(is_letter, "uu%x", "?%x"), codes[is_wide])
  known <- match(codes, unlist(ascii_forms))
  characters[!is.na(known)] <- rep(names(ascii_forms), lengths(ascii_forms))[known[!is.na(known)]]
  is_raised <- codes %in% superscripts
  caret <- ifelse(c(FALSE, utils::head(is_raised, -1)), "", "^")
  characters[is_raised] <- paste0(caret, names(superscripts)[match(codes, superscripts)])[is_raised]
  paste(characters, collapse = "")
}

# `tolower()` follows the locale, in which a Turkish "I" has no dot.
lower_case <- function(text) {
  chartr(paste(LETTERS, collapse = ""), paste(letters, collapse = ""), text)
}

# A matrix of the groups of `pattern`, which must match a whole text; `NA` where it does not.
captures <- function(pattern, text) {
  found <- regexpr(paste0("^(?:", pattern, ")$"), replace(text, is.na(text), "?"), perl = TRUE)
  start <- attr(found, "capture.start")
  groups <- substring(text, start, start + attr(found, "capture.length") - 1)
  matrix(replace(groups, found == -1, NA), length(text), ncol(start))
}

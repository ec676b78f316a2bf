# Labels that differ only in their outer spaces or in Unicode form, and so are one level.

label_keys <- function(text) {
  utf8::utf8_normalize(trimws(as_utf8(as.character(text)), whitespace = "[\\h\\v]"))
}

# Text or a factor, with one spelling for each label: the plain one if it occurs, or else the first.
merge_spellings <- function(x) {
  spellings <- if (is.factor(x)) as_utf8(levels(x)) else unique(x <- as_utf8(x))
  keys <- label_keys(spellings)
  ranked <- order(spellings != keys, spellings, method = "radix")
  merged <- spellings[ranked][match(keys, keys[ranked])]
  if (!is.factor(x)) {
    return(merged[match(x, spellings)])
  }
  if (anyDuplicated(merged)) levels(x) <- merged else attr(x, "levels") <- merged
  x
}

# The place of each of `text` among `labels`: that of its own spelling, or else of another.
match_labels <- function(text, labels) {
  places <- match(text, labels)
  unmatched <- which(is.na(places) & !is.na(text))
  if (length(unmatched) > 0) {
    places[unmatched] <- match(label_keys(text[unmatched]), label_keys(labels))
  }
  places
}

# Warns of labels in these `columns` that differ only in case. Those may well be different things.
warn_case_variants <- function(columns) {
  for (name in names(Filter(is_text, columns))) {
    labels <- unique(label_keys(unique(columns[[name]])))
    alike <- labels[vctrs::vec_duplicate_detect(utf8::utf8_normalize(labels, map_case = TRUE))]
    if (length(alike) > 0) {
      warn_limen(
        c(
          "{.field {name}} has labels that differ only in case: {.val {utils::head(alike, 6)}}.",
          i = "They are fitted as different levels. If they are one, use {.code toupper({name})}."
        ),
        "data"
      )
    }
  }
}

# `data` without the rows in which every cell is empty, as a spreadsheet leaves at its end.
without_empty_rows <- function(data) {
  is_blank <- function(x) {
    is_missing <- vctrs::vec_detect_missing(comparable(x))
    if (is_text(x)) is_missing | grepl("^\\s*$", x, useBytes = TRUE) else is_missing
  }
  rows <- seq_len(nrow(data))
  for (column in data) {
    rows <- rows[is_blank(vctrs::vec_slice(column, rows))]
  }
  if (length(rows) %in% c(0, nrow(data))) {
    return(data)
  }
  inform_limen("Leaving out {describe_rows(rows)}, in which every cell is empty.", rows = rows)
  vctrs::vec_slice(data, -rows)
}

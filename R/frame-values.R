# Values as the same plain data, and in the same order, under every locale and file reader.

is_text <- function(x) is.character(x) || is.factor(x)

# haven's labelled columns as plain vectors, with their user-defined missing codes as `NA`, and
# 64-bit integers as doubles.
strip_labels <- function(x) {
  if (inherits(x, "integer64")) {
    halves <- integer64_halves(x)
    return(halves$high * 2^32 + halves$low)
  }
  if (!inherits(x, "haven_labelled")) {
    return(x)
  }
  values <- as.vector(unclass(x))
  range <- attr(x, "na_range")
  values[values %in% attr(x, "na_values")] <- NA
  if (!is.null(range)) {
    values[which(values >= range[[1]] & values <= range[[2]])] <- NA
  }
  values
}

# A column that vctrs can compare. Some of its versions recurse without end on a `Surv`.
comparable <- \(x) if (inherits(x, "Surv")) unclass(x) else strip_labels(x)

# Read from the bytes, since a saved table can hold such a column while bit64 is not loaded.
integer64_halves <- function(x) {
  bytes <- writeBin(as.vector(unclass(x)), raw(), endian = "little")
  shorts <- readBin(bytes, "integer", length(bytes) / 2, 2, signed = FALSE, endian = "little")
  dim(shorts) <- c(4, length(shorts) / 4)
  low <- shorts[1, ] + 2^16 * shorts[2, ]
  high <- shorts[3, ] + 2^16 * (shorts[4, ] - 2^16 * (shorts[4, ] >= 2^15))
  list(low = low, high = replace(high, high == -2^31 & low == 0, NA))
}

# Whether `x` holds 64-bit integers that a double would round, as long identifiers are.
is_long_integer <- function(x) {
  inherits(x, "integer64") && any(abs(strip_labels(x)) >= 2^53, na.rm = TRUE)
}

long_integer_text <- function(x, call = caller_env()) {
  if (!requireNamespace("bit64", quietly = TRUE)) {
    stop_limen("Identifiers of class {.cls integer64} need the bit64 package.", call = call)
  }
  as.character(x)
}

as_utf8 <- function(text, call = NULL) {
  advice <- 'Read the file again with its encoding, such as {.code fileEncoding = "latin1"}.'
  problem <- c("The text is not valid UTF-8.", i = advice)
  with_limen_errors(utf8::as_utf8(text), problem, "data", call)
}

# Text that is equal where the values are: 100000, 1e5 and "100000" share a key, and so does a name
# in any encoding.
value_keys <- function(x) {
  if (is.factor(x)) {
    return(as_utf8(levels(x))[as.integer(x)])
  }
  x <- if (is_long_integer(x)) long_integer_text(x, NULL) else strip_labels(x)
  if (is.character(x)) {
    return(as_utf8(as.vector(x)))
  }
  if (inherits(x, "Date") || is.logical(x)) {
    write <- as.character
  } else {
    x <- as.double(x) + 0
    write <- function(x) sprintf(ifelse(x == round(x) & abs(x) < 2^63, "%.0f", "%.15g"), x)
  }
  distinct <- unique(x[!is.na(x)])
  write(distinct)[match(x, distinct)]
}

# Text as a factor whose levels are in dictionary order, whatever the session's locale.
collated_factor <- function(x) {
  x <- as_utf8(as.vector(x))
  levels <- unique(x[!is.na(x)])
  levels <- levels[dictionary_order(levels)]
  structure(match(x, levels), levels = levels, class = "factor")
}

# The order of Unicode's default collation, which most sessions use: punctuation, digits, then
# letters with their accents and case ignored. Other scripts follow by code point. Ties put plain
# before accented letters, and small before capital ones.
dictionary_order <- function(text) {
  alphabet <- utf8ToInt(" _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$0123456789abcdefghijklmnopqrstuvwxyz")
  # The base letters of U+00E0 to U+00FF.
  bases <- utf8ToInt("aaaaaaaceeeeiiiidnooooo/ouuuuyzy")
  keys <- vapply(text, FUN.VALUE = character(3), USE.NAMES = FALSE, function(one) {
    codes <- utf8ToInt(one)
    is_capital <- codes %in% c(65:90, 192:214, 216:222)
    small <- codes + 32L * is_capital
    base <- ifelse(small %in% 224:255, bases[pmax(small - 223L, 1L)], small)
    rank <- match(base, alphabet)
    c(intToUtf8(ifelse(is.na(rank), base, rank)), intToUtf8(small), intToUtf8(1L + is_capital))
  })
  order(keys[1, ], keys[2, ], keys[3, ], method = "radix")
}

# Numbers as text that reads back exactly, on every platform.
#
# R reads decimals in long double arithmetic, which is what makes 17 digits enough. Where there is
# no long double, as on Apple silicon, it can miss by several bits, so the core reads long numbers
# there. Short ones are always left to R, so that they equal the same digits typed as code.

short_digits <- 15L

# R's reader, and whether it is exact enough for long numbers. Tests stand another platform's in.
platform_reader <- function() {
  list(read = as.double, is_exact = .Machine$sizeof.longdouble > 8)
}

read_decimal <- function(text, reader = platform_reader()) {
  value <- reader$read(text)
  if (!reader$is_exact) {
    digits <- nchar(sub("^0+", "", gsub("e.*|[^0-9]", "", text)))
    long <- which(digits > short_digits)
    value[long] <- .Call(wrap__nearest_doubles, text[long])
  }
  value
}

# The fewest digits, from 15, that read back as the same number. The last form keeps its trailing
# zeros, so that it always counts as long.
write_exactly <- function(value, reader = platform_reader()) {
  text <- sprintf("%.15g", value)
  for (form in c("%.16g", "%.17g", "%.16e")) {
    inexact <- which(read_decimal(text, reader) != value)
    text[inexact] <- sprintf(form, value[inexact])
  }
  text
}

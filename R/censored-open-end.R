# The number that is stored in the place of an open lower end.
#
# -Inf would absorb a sum or a mean unnoticed, so the stand-in is finite, and such arithmetic spoils
# it. Beside so large a number, `dput()` before R 4.4 writes the limit as zero. The stand-in
# therefore repeats the log of the limit in its own digits, from which ten digits can be recovered.

# No finite lower bound lies below this. The mean of an open end and a million other values does.
lowest_bound <- -2^1003

# Stand-ins lie within `open_end_width` of this, so that half of one is none.
open_end_centre <- -1.35e308
open_end_width <- 0.35e308

# The stand-in that repeats no limit.
plain_open_end <- -2^1023

# The base-two logs of all doubles, plus the first of these, lie between zero and the second.
log_shift <- 1075
log_span <- 2100

open_end_near <- function(limit) {
  size <- pmax(log2(abs(limit)) + log_shift, 0) / log_span
  open_end_centre + open_end_width * sign(limit) * size
}

as_written <- function(x) as.double(sprintf("%.14e", x))

# The stand-in below each `limit`. It lies just off what `dput()` writes, which tells the two apart.
open_end_below <- function(limit) {
  distinct <- unique(limit)
  (as_written(open_end_near(distinct)) * (1 + 2^-50))[match(limit, distinct)]
}

# The limit of each stored pair that has a stand-in as its `lower` part; `NA` if it is spoilt.
limit_of_open_end <- function(lower, upper) {
  is_near <- function(expected) abs(lower / expected - 1) < 1e-13
  limit <- ifelse(upper != 0 & (is_near(open_end_near(upper)) | is_near(plain_open_end)), upper, NA)
  size <- (lower - open_end_centre) / open_end_width
  lost <- which(upper == 0 & abs(size) < 1)
  lost <- lost[lower[lost] == as_written(lower[lost])]
  limit[lost] <- signif(sign(size[lost]) * 2^(abs(size[lost]) * log_span - log_shift), 10)
  limit
}

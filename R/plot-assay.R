# How each row was measured, as far as the data show, so that simulations can be censored alike.

# Limits that differ on every row are represented by this many of them.
most_candidate_limits <- 30

# For each of `rows`, its `left` and `right` limits; and the `classes` in which values are reported.
infer_assay <- function(frame, time, rows) {
  known <- which(frame$present & !is.na(time))
  lower <- frame$lower[known]
  upper <- frame$upper[known]
  subject <- frame$subject$code[known]
  place <- match(rows, known)
  list(
    left = infer_left_limits(lower, upper, time[known], subject)[place],
    right = -infer_left_limits(-upper, -lower, time[known], subject)[place],
    classes = reporting_classes(lower, upper)
  )
}

# The data give a row's limit only if the row is below it. Any other row borrows one. Going down the
# limits that it passed, it asks the nearest row in time whose value is under that limit whether it
# was censored there. That is a local form of the reverse Kaplan-Meier estimate; the nearest
# censored row alone would favour high limits, which censor more.
infer_left_limits <- function(lower, upper, time, subject) {
  is_below <- lower == -Inf
  limits <- ifelse(is_below, upper, -Inf)
  candidates <- sort(unique(upper[is_below]))
  if (length(candidates) > most_candidate_limits) {
    shares <- seq(0, 1, length.out = most_candidate_limits)
    candidates <- unique(stats::quantile(upper[is_below], shares, names = FALSE, type = 1))
  }
  place <- shuffled_ranks(time, lower, upper)
  for (index in rev(seq_along(candidates))) {
    under <- which(lower < candidates[[index]] & upper <= candidates[[index]])
    donor <- under[nearest_of(place, place[under])]
    is_lent <- is_below[donor] & upper[donor] > c(-Inf, candidates)[[index]]
    takes <- limits == -Inf & is_lent & lower >= upper[donor]
    limits[takes] <- upper[donor][takes]
  }
  # Where each subject's rows agree on one limit, as with a laboratory for each site, they keep it.
  own <- upper[is_below][match(subject, subject[is_below])]
  agrees <- ifelse(is_below, upper == own, lower >= own)
  if (all(agrees, na.rm = TRUE)) ifelse(is.na(own), limits, own) else limits
}

# Ranks in time. Ties are spread by the golden ratio, without regard to size or to the rows' order.
shuffled_ranks <- function(time, lower, upper) {
  spread <- (order(order(lower, upper, time)) * (sqrt(5) - 1) / 2) %% 1
  order(order(time, spread))
}

# For each of `x`, which of `others` is nearest.
nearest_of <- function(x, others) {
  ascending <- order(others)
  sorted <- others[ascending]
  ascending[findInterval(x, (sorted[-1] + sorted[-length(sorted)]) / 2) + 1]
}

# The intervals that stand for every value inside them, as titres do: those that hold no exact
# value, provided that they do not overlap.
reporting_classes <- function(lower, upper) {
  is_interval <- is.finite(upper - lower) & lower < upper
  classes <- vctrs::vec_unique(data.frame(lower, upper)[is_interval, ])
  classes <- classes[order(classes$lower), ]
  exact <- sort(lower[lower == upper])
  inside <- findInterval(classes$upper, exact, left.open = TRUE) -
    findInterval(classes$lower, exact)
  classes <- classes[inside == 0, ]
  overlap <- utils::head(classes$upper, -1) - classes$lower[-1]
  if (any(overlap > 1e-8 * min(classes$upper - classes$lower, Inf))) classes[0, ] else classes
}

# Simulated `values` as the assay would report them, and whether each is `below` or `above`.
measure <- function(values, assay) {
  below <- values <= assay$left
  above <- values >= assay$right
  classes <- assay$classes
  if (nrow(classes) > 0) {
    class <- findInterval(values, classes$lower)
    inside <- which(values < c(-Inf, classes$upper)[class + 1] & !below & !above)
    values[inside] <- representative_values(classes$lower, classes$upper)[class[inside]]
  }
  list(values = pmin(pmax(values, assay$left), assay$right), below = below, above = above)
}

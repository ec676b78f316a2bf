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

# A row that is not below its limit takes one that it passed: its subject's, where each subject has
# just one, and otherwise the nearest in time.
infer_left_limits <- function(lower, upper, time, subject) {
  is_below <- lower == -Inf
  limits <- ifelse(is_below, upper, -Inf)
  candidates <- sort(unique(upper[is_below]))
  if (length(candidates) > most_candidate_limits) {
    shares <- seq(0, 1, length.out = most_candidate_limits)
    candidates <- unique(stats::quantile(upper[is_below], shares, names = FALSE, type = 1))
  }
  candidate <- findInterval(limits, candidates)
  nearest <- ifelse(is_below, -Inf, Inf)
  for (index in seq_along(candidates)) {
    distance <- distance_to_nearest(time, time[candidate == index])
    is_better <- lower >= candidates[[index]] & distance < nearest
    limits[is_better] <- candidates[[index]]
    nearest[is_better] <- distance[is_better]
  }
  if (is_constant_within(upper[is_below], subject[is_below])) {
    own <- upper[is_below][match(subject, subject[is_below])]
    passed <- which(lower >= own)
    limits[passed] <- own[passed]
  }
  limits
}

distance_to_nearest <- function(x, others) {
  others <- c(-Inf, sort(others), Inf)
  before <- findInterval(x, others)
  pmin(x - others[before], others[before + 1] - x)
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

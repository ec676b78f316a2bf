# From the draws of a contrast between groups to the columns of its table.

sign_probabilities <- function(values, equal) {
  list(.p_positive = rowMeans(values > equal), .p_negative = rowMeans(values < equal))
}

summarise_curve <- function(values, level, kind) {
  values[is.nan(values)] <- kind$equal
  known <- which(!is.na(values[, 1]))
  drawn <- values[known, , drop = FALSE]
  summary <- summarise_draws(drawn, level, kind$by_median)
  band <- simultaneous_band(drawn, level, summary, kind$by_median)
  simultaneous <- list(
    .lower_simultaneous = pmin(band[, 1], summary$.lower),
    .upper_simultaneous = pmax(band[, 2], summary$.upper)
  )
  columns <- lapply(c(summary, simultaneous), scatter, known, nrow(values))
  c(columns, sign_probabilities(values, kind$equal))
}

# The band that holds the share `level` of whole draws: a multiple of the sd, or for skewed draws,
# the same order statistics at every time (Besag, Green, Higdon and Mengersen 1995).
simultaneous_band <- function(values, level, summary, is_skewed) {
  if (!is_skewed) {
    strays <- apply(abs(values - summary$.fitted) / pmax(summary$.sd, 1e-300), 2, max)
    reach <- stats::quantile(strays, level, names = FALSE) * summary$.sd
    return(summary$.fitted + outer(reach, c(-1, 1)))
  }
  ranks <- apply(values, 1, rank)
  depths <- apply(pmin(ranks, ncol(values) + 1 - ranks), 1, min)
  depth <- floor(stats::quantile(depths, 1 - level, names = FALSE, type = 1))
  ends <- c(depth, ncol(values) + 1 - depth)
  t(apply(values, 1, \(own) sort(own, partial = unique(ends))[ends]))
}

summarise_difference <- function(values, level, statistic, kind) {
  neither <- is.nan(values)
  values[neither] <- kind$equal
  c(
    list(stat = statistic$name),
    summarise_draws(values, level, kind$by_median || needs_median(statistic, values)),
    sign_probabilities(values, kind$equal),
    if (statistic$is_crossing) list(.p_neither = mean(neither))
  )
}

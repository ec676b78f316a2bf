# What the plot of a series shows across periods that have no row.

# A plot predicts at most so many skipped periods in one gap, and about so many in all.
most_skipped <- c(in_gap = 41, in_all = 4000)

# New rows for the periods that the series of these `codes` skip; `NULL` if there are none.
skipped_rows <- function(fit, grid, codes) {
  frame <- fit$frame
  places <- vctrs::data_frame(code = frame$subject$code, period = grid$period)
  places <- vctrs::vec_sort(vctrs::vec_unique(places[places$code %in% codes, ]))
  first <- periods_ahead(places$period, 1, places$code, grid)[-nrow(places)]
  last <- places$period[-1] - 1
  gaps <- which(diff(places$code) == 0 & first <= last)
  if (length(gaps) == 0) {
    return(NULL)
  }
  count <- min(most_skipped[["in_gap"]], ceiling(most_skipped[["in_all"]] / length(gaps)))
  # The band changes fastest beside the rows, so the periods crowd there.
  shares <- (1 - cos(pi * (seq_len(count) - 0.5) / count)) / 2
  wanted <- vctrs::vec_unique(vctrs::data_frame(
    code = rep(places$code[gaps], count),
    period = c(round(first[gaps] + outer(last[gaps] - first[gaps], shares)))
  ))
  rows_at_periods(fit, grid, wanted$code, wanted$period)
}

# The result of `predict()` on the skipped rows; `NULL` if they lack what it needs, such as a
# covariate.
at_skipped_rows <- function(rows, predict) {
  if (!is.null(rows)) tryCatch(predict(rows), limen_error = function(cause) NULL)
}

# `bands` with a new `.piece` after each long gap, so that no band is drawn where none was computed.
# Rows that were asked for, which are marked `.is_asked`, may lie as far apart as they like.
break_at_gaps <- function(bands) {
  bands <- bands[!is.na(bands$.fitted), ]
  bands <- bands[order(bands$.time), ]
  is_fitted <- !(bands[[".is_asked"]] %||% logical(nrow(bands))) %in% TRUE
  series <- vctrs::vec_group_id(bands[intersect(c(".panel", ".dimension"), names(bands))])
  pieces <- function(rows) {
    steps <- diff(as.double(bands$.time[rows])) * is_fitted[rows[-1]]
    cumsum(c(1, (steps > long_gap_ratio * stats::median(steps[steps > 0])) %in% TRUE))
  }
  bands$.piece <- stats::ave(seq_along(series), series, FUN = pieces)
  bands
}

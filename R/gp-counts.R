# What the count at the nearest visit says about a share.
#
# Where most rows are censored, the model's share rests on a shape that the data barely show, and a
# curve that may sink without end is too sure that the share is near one. A count assumes neither.

# For each row of the targets' data, the ends of an interval around its modelled share. They are
# `NA` unless it is of a new subject where the mean is hidden, and the nearest rows can be counted.
counted_share_ends <- function(fit, targets, shares, limits, level, call) {
  frame <- fit$frame
  ends <- matrix(NA_real_, nrow(targets$data), 2)
  if (is.null(frame$subject$name) || fit$model$deviations != "independent" || has_traces(frame)) {
    return(ends)
  }
  points <- targets$points
  is_new <- !(points$subject %||% 0) %in% frame$subject$code
  wanted <- which(is_new & hidden_sides(frame, points)$side != 0)
  kinds <- vctrs::vec_group_id(cbind(points$group, limits[targets$rows, , drop = FALSE]))
  for (own in split(wanted, kinds[wanted])) {
    rows <- targets$rows[own]
    visits <- nearest_visits(frame, points$group[[own[[1]]]], points$time[own])
    shifts <- count_shifts(fit, visits, limits[rows[[1]], ], level, call)
    ends[rows, ] <- stats::pnorm(share_probits(shares[rows]) + shifts)
  }
  ends
}

# For each of the `visits`: Jeffreys' interval for the share of its rows within the two `limits`, as
# shifts from the probit of the model's share of the same rows. Shifts carry it to other times and
# covariates.
count_shifts <- function(fit, visits, limits, level, call) {
  frame <- fit$frame
  slack <- 1e-6 * diff(range(present_values(frame)))
  is_inside <- frame$lower >= limits[[1]] - slack & frame$upper <= limits[[2]] + slack
  is_outside <- frame$upper <= limits[[1]] + slack | frame$lower >= limits[[2]] - slack
  size <- visits$last - visits$first + 1
  count <- round(size * visit_means(visits, is_inside))
  end <- \(tail) stats::qbeta(tail, count + 1 / 2, size - count + 1 / 2)
  ends <- cbind(end((1 - level) / 2) * (count > 0), pmax(end((1 + level) / 2), count == size))
  ends[visit_means(visits, is_inside | is_outside) < 1, ] <- NA

  used <- visits$rows[unique(sequence(size, visits$first))]
  modelled <- replace(double(nrow(fit$data)), used, population_shares(fit, used, limits, call))
  stats::qnorm(ends) - share_probits(visit_means(visits, modelled))
}

# The model's share within `limits`, for new subjects who are like these `rows` of the data.
population_shares <- function(fit, rows, limits, call) {
  frame <- fit$frame
  columns <- c(frame$time$name, frame$group$name, all.vars(frame$formula[[3]]))
  columns <- setdiff(intersect(columns, names(fit$data)), frame$subject$name)
  data <- vctrs::vec_slice(fit$data[columns], rows)
  targets <- gp_targets(fit, vctrs::vec_unique(data), "response", call)
  limits <- matrix(limits, nrow(targets$data), 2, byrow = TRUE)
  shares <- with_constant_seed(draw_shares(fit, targets, limits, 240, call = call))
  rowMeans(shares)[vctrs::vec_group_id(data)]
}

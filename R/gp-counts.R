# What the count at the nearest visit says about a share.
#
# Where most rows are censored, the model's share rests on a shape that the data barely show, and a
# curve that may sink without end is too sure that the share is near one. A count assumes neither.

# The targets that are of new subjects where the mean is hidden, in sets of one group and one pair
# of `limits`. Each set has its `rows` of the targets' data, their nearest `visits`, and for each of
# those the `size` and the `count` within the limits. That is `NA` if a row could be on either side.
count_nearest_visits <- function(fit, targets, limits) {
  frame <- fit$frame
  is_counted <- identical(fit$model$deviations, "independent") && !has_classes(fit)
  if (!is_counted || has_traces(frame)) {
    return(list())
  }
  points <- targets$points
  is_new <- !(points$subject %||% 0) %in% frame$subject$code
  wanted <- which(is_new & hidden_sides(frame, points)$side != 0)
  kinds <- vctrs::vec_group_id(cbind(points$group, limits[targets$rows, , drop = FALSE]))
  slack <- 1e-6 * diff(range(present_values(frame)))
  lapply(split(wanted, kinds[wanted]), function(own) {
    rows <- targets$rows[own]
    ends <- limits[rows[[1]], ]
    visits <- nearest_visits(frame, points$group[[own[[1]]]], points$time[own])
    is_inside <- frame$lower >= ends[[1]] - slack & frame$upper <= ends[[2]] + slack
    is_outside <- frame$upper <= ends[[1]] + slack | frame$lower >= ends[[2]] - slack
    size <- visits$last - visits$first + 1
    count <- round(size * visit_means(visits, is_inside))
    count[visit_means(visits, is_inside | is_outside) < 1] <- NA
    list(rows = rows, limits = ends, visits = visits, size = size, count = count)
  })
}

# The two ends of Jeffreys' interval for each `count`, on the probit scale.
jeffreys_probits <- function(count, size, level) {
  end <- \(tail) stats::qbeta(tail, count + 1 / 2, size - count + 1 / 2)
  stats::qnorm(cbind(end((1 - level) / 2), end((1 + level) / 2)))
}

# For each row of the targets' data, the ends of the count's interval, or `NA`. They are taken as
# shifts from the probit of the model's share of the same rows, which carries them to the modelled
# `shares` at other times and covariates.
counted_share_ends <- function(fit, targets, shares, limits, level, call) {
  ends <- matrix(NA_real_, nrow(targets$data), 2)
  for (set in count_nearest_visits(fit, targets, limits)) {
    probits <- jeffreys_probits(set$count, set$size, level)
    probits[which(set$count == 0), 1] <- -Inf
    probits[which(set$count == set$size), 2] <- Inf
    used <- set$visits$rows[unique(sequence(set$size, set$visits$first))]
    modelled <- double(nrow(fit$data))
    modelled[used] <- population_shares(fit, used, set$limits, call)
    shifts <- probits - share_probits(visit_means(set$visits, modelled))
    ends[set$rows, ] <- stats::pnorm(share_probits(shares[set$rows]) + shifts)
  }
  ends
}

# The draws of `shares`, with their probits stretched where a count at that share would be less
# sure. A normal probit gives the mean share `pnorm(mean / sqrt(1 + sd^2))`, which is kept.
spread_as_counts <- function(fit, targets, shares, limits) {
  for (set in count_nearest_visits(fit, targets, limits)) {
    drawn <- shares[set$rows, , drop = FALSE]
    ends <- jeffreys_probits(set$size * rowMeans(drawn), set$size, 0.95)
    wanted <- (ends[, 2] - ends[, 1]) / (2 * stats::qnorm(0.975))
    probits <- share_probits(drawn)
    centres <- rowMeans(probits)
    own <- apply(probits, 1, stats::sd)
    stretched <- (probits - centres) * wanted / own + centres * sqrt((1 + wanted^2) / (1 + own^2))
    narrow <- which(!is.na(set$count) & own > 0 & own < wanted)
    shares[set$rows[narrow], ] <- stats::pnorm(stretched[narrow, ])
  }
  shares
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

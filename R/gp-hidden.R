# Stretches in which most rows are censored, so that the mean lies beyond the limit. The data then
# show one tail of the subjects' values, and the mean follows from taking that tail as normal.

# The size of the test of that shape.
shape_test_size <- 0.05
# The share censored is taken over at least this many rows.
fewest_for_share <- 10

# One `group`'s `rows` in time order; and for each of the `times`, the `nearest` of theirs, and the
# `first` and `last` of as many rows around that as one visit of the group has.
nearest_visits <- function(frame, group, times) {
  rows <- which(frame$present & frame$group$code == group)
  rows <- rows[order(frame$time$value[rows])]
  time <- frame$time$value[rows]
  size <- max(length(unique(frame$subject$code[rows])), fewest_for_share)
  nearest <- time[nearest_of(times, time)]
  first <- findInterval(nearest, time, left.open = TRUE) + 1
  last <- findInterval(nearest, time)
  reach <- pmax(size - (last - first + 1), 0) %/% 2
  width <- pmin(last - first + 2 * reach, length(rows) - 1)
  first <- pmin(pmax(first - reach, 1), length(rows) - width)
  list(rows = rows, nearest = nearest, first = first, last = first + width)
}

# The mean over each of those `visits` of the `values`, which are one for each row of the frame.
visit_means <- function(visits, values) {
  sums <- c(0, cumsum(values[visits$rows]))
  (sums[visits$last + 1] - sums[visits$first]) / (visits$last - visits$first + 1)
}

# For each point (a `time` and a `group`): the `side` on which most of the nearest rows are
# censored, as -1 or 1, or else 0; and the nearest `limit` on that side.
hidden_sides <- function(frame, points) {
  hidden <- list(side = double(length(points$time)), limit = rep(NA_real_, length(points$time)))
  sides <- open_sides(frame)
  limits <- representative_values(frame$lower, frame$upper)
  for (group in intersect(points$group, frame$group$code[frame$present & sides != 0])) {
    own <- which(points$group == group)
    visits <- nearest_visits(frame, group, points$time[own])
    for (side in intersect(c(-1, 1), sides[visits$rows])) {
      is_most <- visit_means(visits, sides == side) > 1 / 2
      censored <- visits$rows[sides[visits$rows] == side]
      source <- censored[nearest_of(visits$nearest[is_most], frame$time$value[censored])]
      hidden$side[own[is_most]] <- side
      hidden$limit[own[is_most]] <- limits[source]
    }
  }
  hidden
}

fitted_points <- \(frame) list(time = frame$time$value, group = frame$group$code)

# Whether a mean is hidden somewhere and the rows' errors of prediction are not normal. Censoring
# leaves each sign of that faint, so four are pooled by Fisher's method. Fitting the parameters
# makes each conservative, which offsets their dependence.
contradicts_normal_tail <- function(fit, call = caller_env()) {
  fit <- without_open_rows(fit)
  frame <- fit$frame
  sides <- hidden_sides(frame, fitted_points(frame))$side
  if (all(sides[frame$present] == 0) || sum(frame$present) < 20) {
    return(FALSE)
  }
  fit$frame$is_sequential <- TRUE
  rows <- gp_rows(fit$frame, fit$model)
  found <- lapply(find_residuals(fit, TRUE, call), `[`, rows)
  assay <- infer_assay(frame, frame$time$value, rows)
  scores <- power_scores(found, frame, rows, assay, 0 * rows)
  is_hidden <- sides[rows] != 0
  is_exact <- (frame$lower == frame$upper)[rows]
  # In a normal process, the spread of an error does not depend on the values before it.
  follows_exact <- c(FALSE, utils::head(is_exact, -1)) & duplicated(pair_codes(frame)[rows])
  kinds <- is_hidden * cbind(follows_exact, !follows_exact)
  p_values <- c(
    check_skewness(scores)$p.value,
    check_heavy_tails(found$residuals)$p.value,
    score_test(scores, power = 2, kinds)$p.value,
    uniformity_p_value(ranks_given_detection(found, assay)[is_hidden & is_exact])
  )
  p_values <- p_values[!is.na(p_values)]
  isTRUE(-2 * sum(log(p_values)) > stats::qchisq(1 - shape_test_size, 2 * length(p_values)))
}

# Each error's place in its prediction, cut to what the assay can see. Under the model it is
# uniform.
ranks_given_detection <- function(found, assay) {
  chance <- \(limit) stats::pnorm(found$residuals + (limit - found$values) / found$sds)
  (stats::pnorm(found$residuals) - chance(assay$left)) / (chance(assay$right) - chance(assay$left))
}

# Neyman's (1937) smooth test, by the first four Legendre polynomials.
uniformity_p_value <- function(ranks) {
  x <- 2 * pmin(pmax(ranks[is.finite(ranks)], 0), 1) - 1
  terms <- cbind(x, (3 * x^2 - 1) / 2, (5 * x^3 - 3 * x) / 2, (35 * x^4 - 30 * x^2 + 3) / 8)
  stats::pchisq(sum((2 * 1:4 + 1) * colSums(terms)^2) / length(x), 4, lower.tail = FALSE)
}

# Warns if the mean at any of these `points` rests on a normal tail that the data contradict.
warn_hidden_mean <- function(fit, points) {
  hidden <- if (isTRUE(fit$model$is_misshapen)) hidden_sides(fit$frame, points)
  is_hidden <- hidden$side != 0
  if (!any(is_hidden)) {
    return(invisible())
  }
  hidden <- subset_parts(hidden, is_hidden)
  ends <- unique(format_times(range(points$time[is_hidden]), fit$frame$time, digits = 4))
  word <- if (hidden$side[[1]] < 0) "below" else "above"
  cutoff <- paste(word, "=", signif(hidden$limit[[1]], 4))
  warn_limen(
    c(
      "The mean cannot be trusted at {fit$frame$time$name} {paste(ends, collapse = ' to ')},
       where most rows are {word} the limit.",
      "!" = "There it rests on a normal tail, and the data contradict that shape, as when a few
             subjects rebound.",
      i = if (is.null(class_obstacle(fit$frame, fit$arguments))) {
        "See whether it holds with {.code classes = 2}."
      },
      i = "The data do give the share {word} the limit:
           {.code predict(type = \"response\", {cutoff})}, or {.code compare_curves({cutoff})}."
    ),
    "approximation",
    ends = ends,
    cutoff = cutoff
  )
}

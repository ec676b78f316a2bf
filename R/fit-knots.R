# A Gaussian process's mean as a linear function of finitely many numbers, for packages that
# differentiate predictions by coefficients.
#
# The numbers are each group's curve at some times, for a reference row's covariates, and then the
# coefficients that carry it to other covariates. Splines join the times.

knot_counts <- c(fewest = 101, most = 400)

# Knots go on past the last time, for the effect of a step forward: by one unit, but within these
# shares of the span.
knot_reach <- c(least = 0.1, most = 1)

# The splines reach this share of the span beyond the knots, for a slope at either end.
spline_margin <- 0.001

knot_times <- function(fit) {
  frame <- fit$frame
  ends <- range(frame$time$value)
  reach <- knot_reach * diff(ends)
  last <- ends[[2]] + min(max(1, reach[["least"]]), reach[["most"]])
  beyond <- fit$data[which(frame$present)[[1]], ]
  beyond[[frame$time$name]] <- number_to_time(last, frame$time)
  # A term such as `log(end - day)` may not be defined there.
  is_defined <- tryCatch(all(is.finite(unlist(mean_design(fit, beyond)))), condition = \(x) FALSE)
  last <- if (is_defined) last else ends[[2]]
  time_resolver(fit)(ends[[1]], last, knot_counts[["fewest"]], knot_counts[["most"]])
}

# `rows` with the reference row's covariates, at their own times and groups.
at_reference <- function(fit, rows) {
  frame <- fit$frame
  others <- setdiff(frame$recipe$columns, c(frame$time$name, frame$group$name))
  rows[others] <- fit$data[rep(which(frame$present)[[1]], nrow(rows)), others]
  rows
}

# The design and offset of `rows`, less those at the reference.
beyond_reference <- function(fit, rows) {
  parts <- Map(`-`, mean_design(fit, rows), mean_design(fit, at_reference(fit, rows)))
  list(design = whole_mean(parts), offset = parts$offset)
}

# Draws of the numbers, as columns.
draw_knots <- function(fit, times = knot_times(fit)) {
  frame <- fit$frame
  data <- fit$data[frame$present, union(frame$recipe$columns, c(frame$time$name, frame$group$name))]
  data[[frame$time$name]] <- number_to_time(frame$time$value[frame$present], frame$time)
  of_groups <- match(seq_len(n_units(frame$group)), frame$group$code[frame$present])
  grid <- at_reference(fit, data[rep(of_groups, each = length(times)), ])
  grid[[frame$time$name]] <- rep(number_to_time(times, frame$time), length(of_groups))

  # A few rows, beside themselves at the reference, show the coefficients. They are the least
  # alike, since solving for the coefficients magnifies the draws' error.
  parts <- beyond_reference(fit, data)
  spanning <- qr(parts$design)
  basis <- qr.Q(spanning)[, seq_len(spanning$rank), drop = FALSE]
  chosen <- if (spanning$rank > 0) qr(t(basis), LAPACK = TRUE)$pivot[seq_len(spanning$rank)]
  probes <- data[as.integer(chosen), ]
  draws <- mean_curve_draws(fit, vctrs::vec_rbind(grid, probes, at_reference(fit, probes)))
  at <- function(before) draws[before + seq_along(chosen), , drop = FALSE]
  coefficients <- matrix(0, ncol(parts$design), ncol(draws))
  if (length(chosen) > 0) {
    gaps <- at(nrow(grid)) - at(nrow(grid) + length(chosen)) - parts$offset[chosen]
    coefficients[] <- qr.coef(qr(parts$design[chosen, , drop = FALSE]), gaps)
  }
  knots <- rbind(draws[seq_len(nrow(grid)), ], replace(coefficients, is.na(coefficients), 0))
  rownames(knots) <- c(paste0("curve_", seq_len(nrow(grid))), colnames(parts$design))
  knots
}

# The mean at `newdata` for one set of `knots`; `NA` beyond their times.
predict_from_knots <- function(fit, knots, newdata, times = knot_times(fit), call = caller_env()) {
  frame <- fit$frame
  curves <- matrix(knots[seq_len(length(times) * n_units(frame$group))], length(times))
  time <- time_to_number(newdata[[frame$time$name]], frame$time, "newdata", call)
  is_reached <- abs(time - mean(range(times))) <= (0.5 + spline_margin) * diff(range(times))
  group <- if (ncol(curves) == 1) 1 else match_units(newdata[[frame$group$name]], frame$group)
  values <- rep(NA_real_, nrow(newdata))
  for (code in seq_len(ncol(curves))) {
    own <- which(group == code & is_reached)
    values[own] <- stats::splinefun(times, curves[, code])(time[own])
  }
  parts <- beyond_reference(fit, newdata)
  values + drop(parts$design %*% knots[-seq_along(curves)]) + parts$offset
}

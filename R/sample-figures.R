# The figures of `censored_summary()`, by each method. A group is a list of `lower` and `upper`.

n_resamples <- 999

new_figures <- function(values, notes) list(values = unname(values), notes = unname(notes))

log_groups <- \(groups) lapply(groups, lapply, \(x) log(pmax(x, 0)))

normal_figures <- function(groups, is_log, probs, level, call = caller_env()) {
  if (is_log) {
    groups <- log_groups(groups)
  }
  n <- vapply(groups, \(group) length(group$lower), 1)
  input <- list(
    groups = groups,
    # The calibration of a model with one coefficient, which then gives the exact t interval.
    ratios = as.double(critical_ratio(level, list(df = n - 1, shrinkage = (n - 1) / n))),
    scores = c(0, stats::qnorm(probs))
  )
  found <- call_core(\(x) .Call(wrap__sample_normal_fits, x), input, "Summarising", call)$values
  found <- array(found, c(3, length(probs) + 4, length(groups)))
  of_group <- function(index) {
    sd <- found[, 1, index]
    median <- found[, 4, index]
    quantiles <- matrix(found[, -(1:4), index], 3)
    if (all(groups[[index]]$lower == groups[[index]]$upper)) {
      quantiles[-1, ] <- exact_quantile_ends(groups[[index]]$lower, probs, level)
    }
    note_at <- \(places) note_extrapolation(groups[[index]], places)
    notes <- note_at(c(median[[1]], median[[1]], quantiles[1, ]))
    if (!is_log) {
      return(new_figures(cbind(median, sd, quantiles), notes))
    }
    # Half of a log-normal mean comes from the values above this one.
    of_mean <- note_at(median[[1]] + c(0, sd[[1]]^2))
    values <- exp(cbind(found[, 2:3, index], median, sd, quantiles))
    new_figures(values, c(rep(max(of_mean), 2), notes))
  }
  lapply(seq_along(groups), of_group)
}

# A column for each of `probs`: the limits of that quantile of a normal population.
exact_quantile_ends <- function(values, probs, level) {
  n <- length(values)
  tails <- c(1 - level, 1 + level) / 2
  # `qt()` warns that its last digits may be off.
  factors <- \(score) suppressWarnings(stats::qt(tails, n - 1, score * sqrt(n)))
  mean(values) + stats::sd(values) / sqrt(n) * vapply(stats::qnorm(probs), factors, double(2))
}

robust_figures <- function(groups, probs, level, call = caller_env()) {
  fitted <- normal_figures(groups, TRUE, probs, level, call)
  n <- vapply(groups, \(group) length(group$lower), 1)
  of_logs <- \(column) vapply(fitted, \(own) log(own$values[[1, column]]), 1)
  input <- list(
    groups = log_groups(groups),
    means = of_logs(3),
    sds = of_logs(4),
    reaches = stats::qt((1 + level) / 2, n - 1)
  )
  found <- call_core(\(x) .Call(wrap__sample_completions, x), input, "Summarising", call)
  summaries <- matrix(found$summaries, 4)
  completed <- split(exp(found$values), rep(seq_along(n), n))
  of_group <- function(index) {
    own <- fitted[[index]]
    group <- groups[[index]]
    modelled <- own$values[-1, -(1:4), drop = FALSE]
    quantiles <- completed_quantiles(completed[[index]], group, modelled, probs, level)
    moments <- cbind(summaries[1:3, index], c(summaries[[4, index]], NA, NA))
    notes <- c(rep(own$notes[[3]], 4), note_extrapolation(group, quantiles[1, ]))
    new_figures(cbind(moments, own$values[, 3:4], quantiles), notes)
  }
  lapply(seq_along(groups), of_group)
}

# A column for each of `probs`: the quantile of the completed `values`, and the order statistics
# that enclose the population's. Where one of those is hidden, the `modelled` end counts if it is
# wider.
completed_quantiles <- function(values, group, modelled, probs, level) {
  is_exact <- group$lower == group$upper
  values[is_exact] <- group$lower[is_exact]
  order <- order(values)
  end <- function(side, wider, ranks) {
    own <- c(0, values[order], Inf)[ranks + 1]
    ifelse(c(TRUE, is_exact[order], TRUE)[ranks + 1], own, wider(own, modelled[side, ]))
  }
  rbind(
    stats::quantile(values, probs, names = FALSE),
    end(1, pmin, stats::qbinom((1 - level) / 2, length(values), probs)),
    end(2, pmax, stats::qbinom((1 + level) / 2, length(values), probs) + 1)
  )
}

# Marks each of `places` that lies past every bound, on a side where some row is censored.
note_extrapolation <- function(group, places) {
  bounds <- c(group$lower, group$upper)
  seen <- range(bounds, finite = TRUE)
  is_past <- (places < seen[[1]] & min(bounds) == -Inf) | (places > seen[[2]] & max(bounds) == Inf)
  ifelse(is_past, "extrapolated", "")
}

order_figures <- function(groups, probs, level, call = caller_env()) {
  input <- list(groups = groups, probs = c(0.5, probs), n = n_resamples, seed = constant_seed)
  routine <- \(x) .Call(wrap__sample_order_regressions, x)
  found <- call_core(routine, input, "Summarising", call)$values
  found <- array(found, c(length(probs) + 5, n_resamples + 1, length(groups)))
  of_group <- function(index) {
    own <- found[-5, , index]
    if (is.nan(own[[1]])) {
      return(bound_figures(groups[[index]], "ros", probs))
    }
    tails <- c(1 - level, 1 + level) / 2
    ends <- apply(own[, -1], 1, stats::quantile, tails, names = FALSE, na.rm = TRUE, type = 6)
    places <- c(rep(found[5, 1, index], 4), own[-(1:4), 1])
    new_figures(rbind(own[, 1], ends), note_extrapolation(groups[[index]], places))
  }
  lapply(seq_along(groups), of_group)
}

# What the bounds alone settle. Means and quantiles rise with every value; spreads do not.
bound_figures <- function(group, method, probs) {
  names <- moment_names(method)
  has_logs <- "geometric_mean" %in% names
  at <- function(values) {
    if (method != "normal" && all(group$upper > 0)) {
      values <- pmax(values, 0)
    }
    moments <- c(mean(values), NA, if (has_logs) c(exp(mean(log(values))), NA))
    c(moments, stats::quantile(values, probs, names = FALSE, type = if (method == "km") 1 else 7))
  }
  ends <- nan_to_missing(rbind(at(group$lower), at(group$upper)))
  is_settled <- (ends[1, ] == ends[2, ]) %in% TRUE
  values <- rbind(ifelse(is_settled, ends[1, ], NA), ends)
  new_figures(values, rep("bounds only", length(names) + length(probs)))
}

product_limit_figures <- function(group, probs, level) {
  # The estimate is for upper limits, so values with lower limits are mirrored.
  side <- if (any(group$upper == Inf)) 1 else -1
  values <- side * representative_values(group$lower, group$upper)
  curve <- survival::survfit(
    response ~ 1,
    list(response = survival::Surv(values, group$lower == group$upper)),
    conf.type = "log-log",
    conf.int = level,
    timefix = FALSE
  )
  last <- length(curve$time)
  is_bound <- curve$surv[[last]] > 0
  furthest <- if (side < 0 && all(group$upper > 0)) 0 else Inf
  near <- product_limit_moments(curve, curve$time[[last]], level)
  far <- if (is_bound) product_limit_moments(curve, furthest, level) else near
  mean <- c(side * near$mean, sort(side * c(near$ends[[1]], max(near$ends[[2]], far$ends[[2]]))))
  quantiles <- vapply(probs, product_limit_quantile, double(3), curve, side)
  is_past <- is.infinite(quantiles[1, ])
  quantiles[, is_past] <- c(NA, sort(side * c(curve$time[[last]], Inf)))
  bound <- if (!is_bound) "" else if (side < 0) "upper bound" else "lower bound"
  notes <- c(bound, sub("upper", "lower", bound), ifelse(is_past, "bounds only", ""))
  new_figures(pmax(cbind(mean, c(near$sd, NA, NA), quantiles), -furthest), notes)
}

# With the share that the `curve` leaves at its end placed at `end`.
product_limit_moments <- function(curve, end, level) {
  if (end == Inf) {
    return(list(ends = c(-Inf, Inf)))
  }
  places <- c(curve$time, end)
  masses <- -diff(c(1, curve$surv, 0))
  mean <- sum(masses * places)
  areas <- rev(cumsum(rev(curve$surv * diff(places))))
  weights <- curve$n.event / (curve$n.risk * pmax(curve$n.risk - curve$n.event, 1))
  # Kaplan and Meier's (1958) factor, which gives the t interval when nothing is censored.
  df <- sum(curve$n.event) - 1
  error <- sqrt(sum(areas^2 * weights) * (df + 1) / df)
  list(
    mean = mean,
    sd = sqrt(sum(masses * (places - mean)^2)),
    ends = mean + c(-1, 1) * stats::qt((1 + level) / 2, df) * error
  )
}

# The least value at which the distribution function reaches `prob`, and the same for each side of
# its confidence band (Brookmeyer and Crowley 1982).
product_limit_quantile <- function(prob, curve, side) {
  rounding <- sqrt(.Machine$double.eps)
  share <- if (side > 0) 1 - prob + rounding else prob - rounding
  # The band is missing where the curve is at one or zero.
  crossing <- \(band) c(curve$time[ifelse(is.na(band), curve$surv, band) < share], Inf)[[1]]
  places <- side * vapply(list(curve$surv, curve$lower, curve$upper), crossing, 1)
  c(places[[1]], sort(places[-1]))
}

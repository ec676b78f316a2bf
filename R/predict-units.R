# From each target's quantiles to its prediction on the user's scale.
#
# A target is a function of a standard normal score: its quantile at that score. Moments of a
# transform are then normal integrals, on which the trapezoid rule converges geometrically.

#' Predictions in your own units
#'
#' `predict()` takes these arguments for every fit.
#'
#' @section Your own units:
#' With `transform`, the whole predictive distribution is carried to the new scale. `.fitted` is
#' then its median, `.mean` and `.sd` are its moments, and `.lower` and `.upper` its bounds. For a
#' logged response, the median of a mean curve estimates the *geometric* mean of the subjects; the
#' arithmetic mean is `.mean` with `type = "response"`.
#'
#' `below` and `above` add `.probability`. It is about whatever `type` predicts, so ask for
#' `type = "response"` to get the chance that a measurement passes a limit. That is the share of
#' such measurements, and `.probability_lower` and `.probability_upper` are its interval. For a
#' Gaussian process, it comes from draws of the parameters and of the curves that the data inform.
#' With one class and most rows censored, it is never narrower than counting them would give.
#' For the other fits it is approximate, by the delta method on the probit scale.
#'
#' A `transform` may turn back beyond a limit, as a square does below zero. Values there are then
#' taken to be at the limit.
#'
#' Under a t distribution an exponential has no mean, so `.mean` and `.sd` are then those under the
#' normal distribution of the same scale.
#'
#' @param transform `NULL`, or a vectorised function from the scale of the response to the one that
#'   you want, such as `exp` for a response `log(conc)`.
#' @param below,above `NULL`, or numbers on the scale after `transform`: one, or one for each row of
#'   the result. They give the probability of a value at or below `below`, at or above `above`, or
#'   with both, between the two.
#' @param given `NULL`, or a data frame of further rows with their responses, which may be censored.
#'   They may be of new subjects or of fitted ones. The prediction is conditional on them too, with
#'   no refit. Without `newdata`, they are predicted after the fitted rows.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' predict(fit, data.frame(day = 84), type = "response", transform = \(x) 10^x, below = 50)
#' @name prediction-units
NULL

score_step <- 0.25

# The normal scores at which a family supplies quantiles. Beyond them, the tails are normal.
unit_scores <- seq(-5, 5, by = score_step)

# Integrals reach this far, which holds the variance of a lognormal with a log sd up to 5.
widest_score <- 16

# The share of a prediction over which `transform` may be undefined, as a root is below zero.
most_undefined <- 1e-3

# Where `transform` turns within a prediction, it is summarised at this many equally likely values.
n_turning_values <- 4000

# Rows are converted in blocks, so that memory does not grow with their number.
rows_in_block <- 2000

# The checked arguments, and the `scores` at which quantiles are needed, if any are. Cutoffs are
# also held against the response of any `frame`.
prediction_units <- function(
  transform = NULL,
  below = NULL,
  above = NULL,
  frame = NULL,
  call = caller_env()
) {
  check_transform(transform, call)
  check_cutoffs(below, call = call)
  check_cutoffs(above, call = call)
  if (is.null(transform) && !is.null(frame) && length(c(below, above)) > 0) {
    warn_cutoff_scale(c(below, above), frame)
  }
  is_asked <- !is.null(c(transform, below, above))
  list(
    frame = frame,
    transform = held_beyond_limits(transform, frame),
    below = below,
    above = above,
    scores = if (is_asked) unit_scores,
    call = call
  )
}

# `transform`, made flat beyond a limit at which it turns back. No measurement tells such values
# from those on the other side of the turn, so they must not count as those.
held_beyond_limits <- function(transform, frame) {
  sides <- if (!is.null(transform) && !is.null(frame)) open_sides(frame)[frame$present]
  if (all(sides == 0)) {
    return(transform)
  }
  values <- present_values(frame)
  ends <- range(values)
  slopes <- function(from, to) {
    carried <- tryCatch(
      apply_transform(seq(from, to, length.out = 101), transform),
      limen_error = \(failed) NA
    )
    setdiff(sign(diff(carried)), c(0, NA, NaN))
  }
  inside <- slopes(ends[[1]], ends[[2]])
  beyond <- Map(slopes, ends - c(diff(ends), 0), ends + c(0, diff(ends)))
  turns <- vapply(beyond, \(own) any(own != inside[1]), NA)
  turns <- turns & length(inside) == 1 & c(-1, 1) %in% sides
  held <- ifelse(turns, ends, c(-Inf, Inf))
  if (any(turns)) \(x) transform(pmin(pmax(x, held[[1]]), held[[2]])) else transform
}

# For each of `size` rows, the two ends on the response's own scale between which `units` ask for
# the chance. They are `NA` if the transform is not monotone.
model_limits <- function(units, size) {
  limits <- probability_limits(units, size)[, 2:1, drop = FALSE]
  if (is.null(units$transform)) {
    return(limits)
  }
  frame <- units$frame
  ends <- range(present_values(frame))
  quantiles <- t_quantiles(list(.fitted = rep(mean(ends), size), .sd = rep(diff(ends), size)), Inf)
  carry <- \(values) apply_transform(values, units$transform, units$call)
  probes <- seq(ends[[1]], ends[[2]], length.out = 101)
  direction <- setdiff(sign(diff(carry(probes))), c(0, NA, NaN))
  if (length(direction) != 1) {
    return(limits * NA)
  }
  scores <- crossing_scores(quantiles, carry, rep(direction, size), limits)
  mean(ends) + diff(ends) * cbind(scores$from, scores$to)
}

# Warns of a cutoff far outside a logged response, whose own log is not.
warn_cutoff_scale <- function(cutoffs, frame) {
  response <- plain_response(frame$formula[[2]])
  if (!rlang::is_call(response, c("log", "log10", "log2"), n = 1)) {
    return(invisible())
  }
  ends <- range(present_values(frame))
  reach <- ends[[2]] + diff(ends)
  logs <- eval(response[[1]], baseenv())(pmax(cutoffs, 0))
  far <- cutoffs[cutoffs > reach & logs <= reach]
  if (length(far) > 0) {
    warn_limen(
      c(
        "The cutoff {far[[1]]} is on the scale of {.code {frame$response_label}}, far above it.",
        i = "To give it in the original units, add {.arg transform}."
      ),
      "data"
    )
  }
}

check_cutoffs <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (!is.null(x) && (!rlang::is_bare_numeric(x) || length(x) == 0 || anyNA(x))) {
    stop_argument(x, "NULL or numbers", arg, call)
  }
}

check_transform <- function(transform, call = caller_env()) {
  if (!is.null(transform) && !is.function(transform)) {
    stop_argument(transform, "NULL or a function", "transform", call)
  }
  transform
}

# `values`, in the same shape, after `transform`. Its callers judge any that are not finite.
apply_transform <- function(values, transform, call = caller_env()) {
  known <- !is.na(values)
  if (is.null(transform) || !any(known)) {
    return(values)
  }
  results <- with_limen_errors(
    suppressWarnings(transform(values[known])),
    "{.arg transform} failed.",
    call = call
  )
  if (!is.numeric(results) || length(results) != sum(known)) {
    stop_limen("{.arg transform} must return a number for each one given.", call = call)
  }
  values[known] <- results
  values
}

# `bands` as `units` ask for them. `quantiles` has a row for each of theirs and a column for each
# of `units$scores`. Without it, a target is `.fitted` plus `.sd` times a t variable with `df`.
# A target with finite `df` has the moments of a normal, since its own may not exist.
in_user_units <- function(bands, units, quantiles = NULL, df = Inf) {
  if (is.null(units$scores)) {
    return(bands)
  }
  size <- length(bands$.fitted)
  limits <- probability_limits(units, size)
  df <- rep_len(df, size)
  convert <- function(rows) {
    own <- lapply(bands[c(".fitted", ".sd", ".lower", ".upper")], `[`, rows)
    exact <- if (is.null(quantiles)) t_quantiles(own, df[rows]) else quantiles[rows, , drop = FALSE]
    for_moments <- exact
    is_t <- is.finite(df[rows])
    if (any(is_t)) {
      for_moments[is_t, ] <- t_quantiles(own, Inf)[is_t, ]
    }
    convert_block(own, exact, for_moments, limits[rows, , drop = FALSE], units)
  }
  known <- which(!is.na(bands$.fitted + bands$.sd))
  columns <- c(".fitted", ".mean", ".sd", ".lower", ".upper", ".probability", "undefined")
  results <- matrix(NA_real_, size, length(columns), dimnames = list(NULL, columns))
  for (rows in split(known, (seq_along(known) - 1) %/% rows_in_block)) {
    results[rows, ] <- convert(rows)[, columns]
  }
  stop_in_rows(
    results[, "undefined"] > most_undefined,
    c(
      "{.arg transform} is undefined over part of the prediction in {rows}.",
      i = "Define it for every number, as {.code \\(x) sqrt(pmax(x, 0))} is."
    ),
    units$call
  )
  take <- function(names) lapply(stats::setNames(nm = names), \(name) unname(results[, name]))
  c(
    if (is.null(units$transform)) as.list(bands) else take(columns[1:5]),
    if (!is.null(units$below) || !is.null(units$above)) take(".probability")
  )
}

probability_limits <- function(units, size) {
  below <- recycle_to(units$below %||% Inf, size, "below", units$call)
  above <- recycle_to(units$above %||% -Inf, size, "above", units$call)
  if (!is.null(units$below) && !is.null(units$above) && any(above >= below)) {
    stop_limen(
      c(
        "{.arg above} must be less than {.arg below}: together they give the range between them.",
        i = "For the chance of falling outside a range, take that from 1."
      ),
      call = units$call
    )
  }
  cbind(below, above)
}

t_quantiles <- function(bands, df) {
  distinct <- unique(df)
  of_df <- \(df, score) -sign(score) * stats::qt(stats::pnorm(-abs(score)), df)
  standard <- outer(distinct, unit_scores, of_df)
  rows <- rep_len(match(df, distinct), length(bands$.sd))
  bands$.fitted + bands$.sd * standard[rows, , drop = FALSE]
}

# A matrix of every summary for some rows. Their moments are those under `for_moments`.
convert_block <- function(bands, quantiles, for_moments, limits, units) {
  carry <- function(values) apply_transform(values, units$transform, units$call)
  carried <- carry(quantiles)
  steps <- carried[, -1, drop = FALSE] - carried[, -ncol(carried), drop = FALSE]
  falls <- rowSums(steps < 0, na.rm = TRUE) > 0
  turns <- falls & rowSums(steps > 0, na.rm = TRUE) > 0
  ends <- carry(cbind(bands$.lower, bands$.upper))
  results <- cbind(
    .fitted = carried[, unit_scores == 0],
    transformed_moments(for_moments, carry),
    .lower = ifelse(falls, ends[, 2], ends[, 1]),
    .upper = ifelse(falls, ends[, 1], ends[, 2]),
    .probability = range_probability(quantiles, carry, ifelse(falls, -1, 1), limits)
  )
  for (row in which(turns)) {
    own <- quantiles[row, , drop = FALSE]
    summary <- summarise_turning(own, carry, bands$.lower[[row]], limits[row, ])
    results[row, names(summary)] <- summary
  }
  results
}

# The `.mean` and `.sd` after `carry`, and the share of each target at which it is `undefined`.
transformed_moments <- function(quantiles, carry) {
  last <- ncol(quantiles)
  beyond <- seq_len((widest_score - max(unit_scores)) / score_step)
  values <- carry(cbind(
    quantiles[, 1] - outer(quantiles[, 2] - quantiles[, 1], rev(beyond)),
    quantiles,
    quantiles[, last] + outer(quantiles[, last] - quantiles[, last - 1], beyond)
  ))
  scores <- seq(-widest_score, widest_score, by = score_step)
  weights <- stats::dnorm(scores) / sum(stats::dnorm(scores))
  # An infinity far out, as from the log of a tail cut at zero, is no part of the distribution.
  is_undefined <- is.na(values) | (is.infinite(values) & !scores[col(values)] %in% unit_scores)
  undefined <- drop(is_undefined %*% weights)
  average <- function(x) drop(replace(x, is_undefined, 0) %*% weights) / (1 - undefined)
  mean <- average(values)
  sd <- ifelse(is.finite(mean), sqrt(average((values - mean)^2)), Inf)
  cbind(.mean = mean, .sd = sd, undefined = undefined)
}

# The quantile of each of `rows` at its own `score`: a monotone cubic between the supplied ones
# (Fritsch and Butland's slopes), and a line beyond them.
quantile_at <- function(quantiles, score, rows = seq_len(nrow(quantiles))) {
  last <- ncol(quantiles)
  place <- (score - unit_scores[[1]]) / score_step + 1
  left <- pmin(pmax(floor(place), 1), last - 1)
  at <- function(column) quantiles[rows + (column - 1) * nrow(quantiles)]
  rise_from <- function(column) pmax(at(column + 1) - at(column), 0)
  rise <- rise_from(left)
  slope_beside <- function(other) ifelse(rise * other > 0, 2 * rise * other / (rise + other), 0)
  first <- slope_beside(rise_from(pmax(left - 1, 1)))
  second <- slope_beside(rise_from(pmin(left + 1, last - 1)))
  share <- place - left
  inside <- pmin(pmax(share, 0), 1)
  bend <- inside * (1 - inside) * ((first - rise) * (1 - inside) - (second - rise) * inside)
  at(left) + share * rise + bend
}

# The score at which `holds(quantile)` stops being true, for each row, by bisection.
last_score <- function(quantiles, holds, halvings = 36) {
  score <- double(nrow(quantiles))
  for (reach in widest_score / 2^seq_len(halvings)) {
    is_true <- holds(quantile_at(quantiles, score))
    # Where the answer is unknown, the search is in a far tail, and stays there.
    score <- score + reach * ifelse(is.na(is_true), sign(score), 2 * is_true - 1)
  }
  score
}

# The scores `from` and `to` which a value lies within `limits` after `carry`, which rises
# (`direction` 1) or falls (-1).
crossing_scores <- function(quantiles, carry, direction, limits) {
  start <- ifelse(direction > 0, limits[, "above"], -limits[, "below"])
  end <- ifelse(direction > 0, limits[, "below"], -limits[, "above"])
  # A value on a limit stays there through the rounding of a log and its inverse.
  slack <- function(limit) ifelse(is.finite(limit), 1e-12 * abs(limit), 0)
  crossing <- function(limit, is_before) {
    if (all(is.infinite(limit))) {
      return(limit)
    }
    score <- last_score(quantiles, \(values) is_before(direction * carry(values), limit))
    ifelse(abs(score) > widest_score - score_step, score * Inf, score)
  }
  list(from = crossing(start - slack(start), `<`), to = crossing(end + slack(end), `<=`))
}

range_probability <- function(quantiles, carry, direction, limits) {
  scores <- crossing_scores(quantiles, carry, direction, limits)
  # The difference is taken in the nearer tail, where small chances keep their digits.
  side <- ifelse(scores$from > 0, -1, 1)
  abs(stats::pnorm(side * scores$to) - stats::pnorm(side * scores$from))
}

# One row's order statistics, when `carry` is not monotone over it, as a square is not about zero.
summarise_turning <- function(quantiles, carry, lower, limits) {
  tail <- stats::pnorm(last_score(quantiles, \(values) values < lower, halvings = 20))
  scores <- stats::qnorm(stats::ppoints(n_turning_values))
  values <- carry(quantile_at(quantiles, scores, rows = 1))
  values <- values[!is.na(values)]
  points <- stats::quantile(values, c(0.5, tail, 1 - tail), names = FALSE, type = 5)
  c(
    .fitted = points[[1]],
    .lower = points[[2]],
    .upper = points[[3]],
    .probability = mean(values >= limits[["above"]] & values <= limits[["below"]])
  )
}

#' Rank tests for censored values
#'
#' Compares groups, or tests for a trend, with no assumption about the shape of the values. The
#' limits may differ from row to row and between groups.
#'
#' **The rows must be independent.** For subjects who were measured more than once, test one visit
#' or use [censored_lmm()]. For a series whose neighbours are correlated, use [censored_arma()].
#'
#' @section Groups:
#' With a factor, text or a logical on the right, this is the Peto-Peto test, which extends the
#' Wilcoxon and Kruskal-Wallis tests. It takes limits on one side. It takes intervals, or limits on
#' the other side too, if each such row is in order with all the others, as titres are.
#'
#' The statistic is that of `survival::survdiff(rho = 1)`. Its chi-squared law fails in small
#' groups, so the p-value is the share of up to 9,999 shuffles of the groups that reach it. That is
#' exact if the groups have the same limits, and approximate otherwise. It is the same on every
#' call, and its Monte Carlo error near 0.05 is 0.002, or more on very large data. If under ten
#' shuffles reach the statistic, a gamma distribution with their mean and variance gives an
#' approximate smaller value.
#'
#' @section Trends:
#' With a number, a date or a second censored variable on the right, this is Kendall's test. A pair
#' of rows that the bounds cannot order is a tie. `tau` is Kendall's tau-a, which ties shrink. The
#' variance is that over all pairings of the two variables, with no continuity correction.
#'
#' `slope` is the Akritas-Theil-Sen slope: that of the line whose residuals have a tau of zero. It
#' is per day for dates and times. It uses the rows whose predictor is exact, and is `NA` if they
#' do not bound it.
#'
#' The p-value is a large-sample approximation, which holds its level from about 20 rows.
#'
#' @section Strata:
#' With `y ~ year + strata(month)`, rows are compared only within a month, and the evidence is
#' summed. For a trend, that is the seasonal Kendall test (Hirsch, Slack and Smith 1982).
#'
#' @param formula A formula with one variable on each side, and any `strata()`. The response is a
#'   [censored()] vector, a [survival::Surv()] or plain numbers. Write `factor(x)` for groups that
#'   are coded as numbers. A labelled column is its numbers, unless every value has a label.
#' @param data A data frame that is not grouped. Rows that lack a variable are left out, with a
#'   message.
#' @return An object of class `htest`, which `broom::tidy()` reads.
#' @seealso [censored_summary()]
#' @examples
#' air <- transform(airquality[!is.na(airquality$Ozone), ], ozone = censored(Ozone, left = 20))
#' censored_test(ozone ~ factor(Month), air)
#' censored_test(ozone ~ Temp + strata(Month), air)
#' @export
censored_test <- function(formula, data) {
  call <- current_env()
  if (!missing(data) && length(grouping_columns(data)) > 0) {
    stop_limen(c(
      "{.arg data} is grouped by {.field {grouping_columns(data)}}, which one test would pool.",
      i = "Use {.fn ungroup}, and add {.code strata()} of the groups or test each one alone."
    ))
  }
  data <- check_data(data)
  parts <- split_test_formula(formula)
  formula <- parts$formula
  stratum <- read_strata(parts$strata, data, environment(formula), call)
  labels <- vapply(as.list(formula)[2:3], deparse1, "")
  y <- read_response(evaluate_response(formula, data, call), labels[[1]], nrow(data), call)
  x <- read_test_predictor(formula, data, call)
  kept <- has_response(y) & !is.na(stratum) & if (is.factor(x)) !is.na(x) else has_response(x)
  if (!all(kept)) {
    inform_limen("Leaving out {describe_rows(!kept)}, where a value is missing.")
  }
  if (sum(kept) < 3) {
    stop_limen("A test needs three complete rows or more.", "data")
  }
  strata <- unname(Filter(\(rows) length(rows) > 1, split(which(kept), stratum[kept])))
  test <- (if (is.factor(x)) peto_test else kendall_test)(y, x, strata, call)
  within <- vapply(parts$strata, deparse1, "")
  within <- if (length(within) > 0) paste(", within", toString(within))
  structure(c(test, data.name = paste0(labels[[1]], " by ", labels[[2]], within)), class = "htest")
}

# The `formula` with its one predictor, and the code of each variable in its `strata()`.
split_test_formula <- function(formula, call = caller_env()) {
  summands <- \(x) if (rlang::is_call(x, "+", n = 2)) c(summands(x[[2]]), x[[3]]) else list(x)
  terms <- if (!missing(formula) && rlang::is_formula(formula, lhs = TRUE)) summands(formula[[3]])
  is_strata <- vapply(terms, rlang::is_call, NA, "strata")
  right <- if (sum(!is_strata) == 1) terms[!is_strata][[1]]
  is_compound <- rlang::is_call(right, c("+", "-", "*", "/", ":", "|", "(", "^"))
  if (length(all.vars(right)) == 0 || is_compound) {
    stop_limen(
      c(
        "{.arg formula} must have one variable on each side, like {.code y ~ group}.",
        i = "It may add {.code strata(month)}. {.fn censored_lmm} takes covariates and subjects."
      ),
      call = call
    )
  }
  formula[[3]] <- right
  list(formula = formula, strata = do.call(c, lapply(terms[is_strata], \(x) as.list(x)[-1])))
}

# Each row's stratum as a number, in an order that does not depend on the rows'.
read_strata <- function(codes, data, env, call) {
  values <- lapply(codes, \(code) evaluate_factor(code, data, env, call)$values)
  keys <- vctrs::data_frame(!!!values, all = logical(nrow(data)), .name_repair = "minimal")
  vctrs::vec_rank(keys, ties = "dense", incomplete = "na")
}

# A factor of groups, or bounds.
read_test_predictor <- function(formula, data, call) {
  label <- deparse1(formula[[3]])
  x <- with_limen_errors(
    eval(formula[[3]], data, environment(formula)),
    "Can't evaluate {.code {label}}.",
    call = call
  )
  is_coded <- inherits(x, "haven_labelled") && all(strip_labels(x) %in% c(attr(x, "labels"), NA))
  x <- strip_labels(x)
  if (is_text(x) || is.logical(x) || is_coded) {
    return(factor(recycle_to(x, nrow(data), label, call)))
  }
  if (inherits(x, c("Date", "POSIXt"))) {
    x <- as.double(as.POSIXct(x)) / 86400
  }
  read_response(if (inherits(x, "difftime")) as.double(x, "days") else x, label, nrow(data), call)
}

stop_unordered <- function(call) {
  stop_limen(
    c(
      "There is nothing to test: the bounds put no rows in order, or all are in one group.",
      i = "{.fn censored_summary} gives what the bounds settle."
    ),
    "data",
    call = call
  )
}

# `strata` is a list of the rows in each.
kendall_test <- function(y, x, strata, call) {
  of_stratum <- \(rows) list(x = subset_parts(x, rows), y = subset_parts(y, rows))
  input <- list(strata = lapply(strata, of_stratum))
  found <- call_core(\(x) .Call(wrap__sample_kendall, x), input, "Testing", call)
  if (found$variance <= 0) {
    stop_unordered(call)
  }
  z <- found$score / sqrt(found$variance)
  tau <- found$score / sum(choose(lengths(strata), 2))
  list(
    statistic = c(z = z),
    p.value = 2 * stats::pnorm(-abs(z)),
    estimate = c(tau = tau, slope = nan_to_missing(found$slope)),
    null.value = c(tau = 0),
    alternative = "two.sided",
    method = "Kendall's test for censored values, with the Akritas-Theil-Sen slope"
  )
}

# The most shuffles; and the fewest, which large data get within a budget of `work`.
shuffle_limits <- c(most = 9999, fewest = 199, work = 2e9)
# From so many shuffles that reach the statistic, their share is precise enough.
fewest_reaching <- 10

peto_test <- function(y, group, strata, call) {
  # Large groups come first, so that the order of the levels changes no shuffle.
  sizes <- tabulate(group[unlist(strata)], nlevels(group))
  codes <- match(as.integer(group), order(-sizes))
  of_stratum <- \(rows) c(rank_events(subset_parts(y, rows), rows, call), list(group = codes[rows]))
  n_groups <- sum(sizes > 0)
  affordable <- shuffle_limits[["work"]] %/% (sum(sizes) * (n_groups + 10) + n_groups^3 / 10)
  n <- max(min(affordable, shuffle_limits[["most"]]), shuffle_limits[["fewest"]])
  strata <- lapply(strata, of_stratum)
  input <- list(strata = strata, n_groups = n_groups, n = n, seed = constant_seed)
  found <- call_core(\(x) .Call(wrap__sample_peto, x), input, "Testing", call)
  if (found$n_informed < 2) {
    stop_unordered(call)
  }
  p_value <- (found$n_reaching + 1) / (length(found$others) + 1)
  if (found$n_reaching < fewest_reaching) {
    rate <- mean(found$others) / stats::var(found$others)
    tail <- stats::pgamma(found$statistic, rate * mean(found$others), rate, lower.tail = FALSE)
    p_value <- min(p_value, max(tail, found$n_reaching / length(found$others)))
  }
  list(
    statistic = c("chi-squared" = found$statistic),
    parameter = c(df = found$n_informed - 1),
    p.value = p_value,
    method = "Peto-Peto test for censored values, by permutation"
  )
}

# Each row's `rank`, and whether it is an `event` there, as 1, or lies beyond.
rank_events <- function(y, rows, call) {
  mirrored <- list(lower = -y$upper, upper = -y$lower)
  sides <- if (sum(y$upper == Inf) > sum(y$lower == -Inf)) list(y, mirrored) else list(mirrored, y)
  usable <- Find(\(own) !any(straddles_others(own)), sides)
  if (is.null(usable)) {
    stop_limen(
      c(
        "The Peto-Peto test can't rank {describe_rows(rows[straddles_others(sides[[1]])])}.",
        i = "Another row's value or limit lies inside the bounds. Use {.fn censored_lmm}."
      ),
      "data",
      call = call
    )
  }
  # An event is a row whose place is known. An interval is placed by a point inside it.
  is_event <- usable$upper < Inf
  place <- representative_values(usable$lower, usable$upper)
  place[usable$lower == -Inf] <- -Inf
  list(rank = vctrs::vec_rank(place, ties = "dense"), event = as.double(is_event))
}

# Which rows with a finite upper bound have some row's bound strictly inside them.
straddles_others <- function(bounds) {
  ends <- sort(unique(c(bounds$lower, bounds$upper)))
  bounds$upper < Inf & match(bounds$upper, ends) - match(bounds$lower, ends) > 1
}

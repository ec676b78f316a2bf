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
#' @section Trends:
#' With a number, a date or a second censored variable on the right, this is Kendall's test. A pair
#' of rows that the bounds cannot order is a tie. `tau` is Kendall's tau-a, which ties shrink. The
#' variance is that over all pairings of the two variables, with no continuity correction.
#'
#' `slope` is the Akritas-Theil-Sen slope: that of the line whose residuals have a tau of zero. It
#' is per day for dates and times. It uses the rows whose predictor is exact, and is `NA` if they
#' do not bound it.
#'
#' Both p-values are large-sample approximations. They hold their level from about 20 rows.
#'
#' @param formula A formula with one variable on each side. The response is a [censored()] vector,
#'   a [survival::Surv()] or plain numbers. Write `factor(x)` for groups that are coded as numbers.
#' @param data A data frame. Rows that lack either variable are left out, with a message.
#' @return An object of class `htest`, which `broom::tidy()` reads.
#' @seealso [censored_summary()]
#' @examples
#' air <- transform(airquality[!is.na(airquality$Ozone), ], ozone = censored(Ozone, left = 20))
#' censored_test(ozone ~ factor(Month), air)
#' censored_test(ozone ~ Temp, air)
#' @export
censored_test <- function(formula, data) {
  call <- current_env()
  data <- check_data(data)
  check_test_formula(formula)
  labels <- vapply(as.list(formula)[2:3], deparse1, "")
  y <- read_response(evaluate_response(formula, data, call), labels[[1]], nrow(data), call)
  x <- read_test_predictor(formula, data, call)
  kept <- has_response(y) & if (is.factor(x)) !is.na(x) else has_response(x)
  if (!all(kept)) {
    inform_limen("Leaving out {describe_rows(!kept)}, where a value is missing.")
  }
  if (sum(kept) < 3) {
    stop_limen("A test needs three complete rows or more.", "data")
  }
  keep <- \(bounds) lapply(bounds, `[`, kept)
  test <- if (is.factor(x)) {
    peto_test(keep(y), droplevels(x[kept]), which(kept), call)
  } else {
    kendall_test(keep(y), keep(x), call)
  }
  structure(c(test, data.name = paste(labels, collapse = " by ")), class = "htest")
}

check_test_formula <- function(formula, call = caller_env()) {
  right <- if (!missing(formula) && rlang::is_formula(formula, lhs = TRUE)) formula[[3]]
  is_compound <- rlang::is_call(right, c("+", "-", "*", "/", ":", "|", "(", "^"))
  if (length(all.vars(right)) == 0 || is_compound) {
    stop_limen(
      c(
        "{.arg formula} must have one variable on each side, like {.code y ~ group}.",
        i = "{.fn censored_lmm} takes covariates and subjects."
      ),
      call = call
    )
  }
}

# A factor of groups, or bounds.
read_test_predictor <- function(formula, data, call) {
  label <- deparse1(formula[[3]])
  x <- with_limen_errors(
    eval(formula[[3]], data, environment(formula)),
    "Can't evaluate {.code {label}}.",
    call = call
  )
  if (is_text(x) || is.logical(x) || inherits(x, "haven_labelled")) {
    x <- recycle_to(x, nrow(data), label, call)
    return(factor(if (is.factor(x)) x else strip_labels(x)))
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

kendall_test <- function(y, x, call) {
  found <- call_core(\(x) .Call(wrap__sample_kendall, x), list(x = x, y = y), "Testing", call)
  if (found$variance <= 0) {
    stop_unordered(call)
  }
  z <- found$score / sqrt(found$variance)
  tau <- found$score / choose(length(y$lower), 2)
  list(
    statistic = c(z = z),
    p.value = 2 * stats::pnorm(-abs(z)),
    estimate = c(tau = tau, slope = nan_to_missing(found$slope)),
    null.value = c(tau = 0),
    alternative = "two.sided",
    method = "Kendall's test for censored values, with the Akritas-Theil-Sen slope"
  )
}

peto_test <- function(y, group, rows, call) {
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
  ranks <- vctrs::vec_rank(place, ties = "dense")
  if (nlevels(group) < 2 || !any(is_event) || !is_any_ordered(ranks, is_event)) {
    stop_unordered(call)
  }
  found <- with_limen_errors(
    survival::survdiff(survival::Surv(ranks, is_event) ~ group, rho = 1),
    "The bounds do not compare these groups.",
    "data",
    call
  )
  df <- sum(found$exp > 0) - 1
  if (df < 1) {
    stop_unordered(call)
  }
  list(
    statistic = c("chi-squared" = found$chisq),
    parameter = c(df = df),
    p.value = stats::pchisq(found$chisq, df, lower.tail = FALSE),
    method = "Peto-Peto test for censored values"
  )
}

is_any_ordered <- function(ranks, is_event) {
  first <- min(ranks[is_event])
  any(ranks > first | (ranks == first & !is_event))
}

# Which rows with a finite upper bound have some row's bound strictly inside them.
straddles_others <- function(bounds) {
  ends <- sort(unique(c(bounds$lower, bounds$upper)))
  bounds$upper < Inf & match(bounds$upper, ends) - match(bounds$lower, ends) > 1
}

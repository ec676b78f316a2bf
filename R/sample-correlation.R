#' Correlations between censored variables
#'
#' Estimates the correlation of each pair of columns, such as two assays of the same samples, or a
#' panel of analytes. Each column may have its own limits, on either side, or none.
#'
#' A pair is taken to be bivariate normal, and is fitted by maximum likelihood to the rows that have
#' both values. Take the logs of concentrations first. With nothing censored, the estimate and the
#' p-value are those of [cor.test()]. The interval and the test come from the likelihood ratio,
#' calibrated as in [profile_contrasts()].
#'
#' To allow for covariates or repeated samples, give [censored_lmm()] several responses. For a
#' measure that assumes no shape, see Kendall's tau in [censored_test()].
#'
#' @param data A data frame. If it is grouped by [dplyr::group_by()], each group has its own rows.
#' @param columns Two or more columns, each of [censored()] values or plain numbers. Give bare names
#'   or strings, as in `c(a, b)`; a range, as in `a:f`; or expressions, as in `c(log(a), log(b))`.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @return A tibble with a row for each pair: any grouping columns, `x`, `y`, `estimate`,
#'   `conf.low`, `conf.high`, `p.value`, and `n`, the rows that have both values. A pair in which a
#'   column has fewer than three detected values is `NA`, with a warning.
#' @examples
#' air <- transform(airquality, ozone = censored(Ozone, left = 20), sun = censored(Solar.R, 100))
#' censored_cor(air, c(log(ozone), sun, Temp))
#' @export
censored_cor <- function(data, columns, level = 0.95) {
  table <- check_data(data)
  bounds <- correlated_columns(rlang::enquo(columns), table)
  level <- check_level(level)
  keys <- summary_keys(data, nrow(table), c("x", "y", "p.value", "n"))
  pairs <- utils::combn(length(bounds), 2)
  of_group <- \(rows) correlate_pairs(lapply(bounds, subset_parts, rows), pairs, level)
  found <- vctrs::vec_rbind(!!!lapply(keys$.rows, of_group))
  warn_correlations(found)
  labels <- vctrs::vec_rep_each(keys[names(keys) != ".rows"], ncol(pairs))
  tibble::as_tibble(vctrs::vec_cbind(labels, found[!startsWith(names(found), "is_")]))
}

# The bounds of each column, by its label.
correlated_columns <- function(quosure, data, call = caller_env()) {
  if (rlang::quo_is_missing(quosure)) {
    stop_limen("{.arg columns} is required: name two or more, as in {.code c(a, b)}.", call = call)
  }
  read <- function(code, environment) {
    if (rlang::is_quosure(code)) {
      return(read(rlang::quo_get_expr(code), rlang::quo_get_env(code)))
    }
    if (rlang::is_call(code, "c")) {
      each <- lapply(as.list(code)[-1], read, environment)
      is_named <- rlang::have_name(each)
      each[is_named] <- lapply(each[is_named], unname)
      return(unlist(each, recursive = FALSE))
    }
    values <- columns_of_code(code, environment, data, call)
    Map(\(x, label) read_response(x, label, nrow(data), call), values, names(values))
  }
  bounds <- read(quosure)
  if (length(bounds) < 2 || anyDuplicated(names(bounds))) {
    stop_limen("{.arg columns} needs two or more, all different: {.code c(a, b)}.", call = call)
  }
  bounds
}

# A named list of the columns that a range or some strings name, or else of the value of `code`.
columns_of_code <- function(code, environment, data, call) {
  ends <- if (rlang::is_call(code, ":")) match(as.character(code[-1]), names(data))
  if (length(ends) == 2 && !anyNA(ends)) {
    return(as.list(data[ends[[1]]:ends[[2]]]))
  }
  label <- if (is.symbol(code)) as.character(code) else deparse1(code)
  values <- with_limen_errors(
    rlang::eval_tidy(code, data, environment),
    "Can't find {.code {label}} in the data.",
    call = call
  )
  if (!is.character(values) || label %in% names(data)) {
    return(stats::setNames(list(values), label))
  }
  absent <- setdiff(values, names(data))
  if (length(absent) > 0) {
    stop_limen("The data have no column {.field {absent}}.", "data", call = call)
  }
  as.list(data)[values]
}

correlate_pairs <- function(bounds, pairs, level) {
  present <- lapply(bounds, has_response)
  detected <- lapply(bounds, is_bounded)
  count <- function(pair) {
    both <- present[[pair[[1]]]] & present[[pair[[2]]]]
    is_enough <- function(index) {
      own <- bounds[[index]]
      sum(detected[[index]] & both) >= 3 && max(own$lower[both]) > min(own$upper[both])
    }
    c(sum(both), is_enough(pair[[1]]) && is_enough(pair[[2]]))
  }
  counts <- apply(pairs, 2, count)
  n <- counts[1, ]
  kept <- which(counts[2, ] > 0)
  # With nothing censored, this makes the test exact.
  calibration <- list(df = n[kept] - 2, shrinkage = 1 - 2 / n[kept])
  input <- list(
    groups = unname(bounds),
    firsts = pairs[1, kept],
    seconds = pairs[2, kept],
    ratios = critical_ratio(level, calibration)
  )
  routine <- \(x) .Call(wrap__sample_correlations, x)
  values <- if (length(kept) > 0) call_core(routine, input, "Correlating", NULL)$values
  values <- matrix(nan_to_missing(as.double(values)), 5)
  statistic <- sqrt(calibrated_square(pmax(values[2, ], 0), calibration))
  spread <- \(own) scatter(own, kept, ncol(pairs))
  vctrs::data_frame(
    x = names(bounds)[pairs[1, ]],
    y = names(bounds)[pairs[2, ]],
    estimate = spread(values[1, ]),
    conf.low = spread(values[3, ]),
    conf.high = spread(values[4, ]),
    p.value = spread(2 * stats::pt(-statistic, calibration$df)),
    n = as.integer(n),
    is_estimable = counts[2, ] > 0,
    is_converged = spread(values[5, ]) %in% 1
  )
}

# A correlation this near to one has stopped at the end of its range.
perfect_correlation <- 1 - 1e-6

warn_correlations <- function(found) {
  warn <- function(is_so, problem, kind) {
    pairs <- unique(paste(found$x, "with", found$y)[which(is_so)])
    if (length(pairs) > 0) {
      warn_limen(problem, kind, pairs = pairs)
    }
  }
  is_perfect <- (abs(found$estimate) > perfect_correlation) %in% TRUE
  warn(
    !found$is_estimable,
    c(
      "There is no estimate for {.val {pairs}}.",
      i = "Each column needs three detected values, not all equal, in the rows that have both."
    ),
    "data"
  )
  warn(
    is_perfect,
    "The correlation of {.val {pairs}} is perfect, so its interval and p-value do not hold.",
    "boundary"
  )
  warn(
    found$is_estimable & !found$is_converged & !is_perfect,
    "The search did not converge for {.val {pairs}}, so the result may be off.",
    "convergence"
  )
}

#' A table of means and quantiles for censored values
#'
#' Summarises one column, for each group of `dplyr::group_by()`. The rows are taken to be
#' independent, so summarise repeated measurements one visit at a time.
#'
#' @section Methods:
#' * `"robust"` keeps every detected value, and models only the hidden ones: they follow the fitted
#'   log-normal within their own bounds. So its mean, `sd` and quantiles are always ones that the
#'   sample could have. Its geometric figures are those of `"lognormal"`. The mean's interval is
#'   approximate, and corrects the t interval for skewness (Hall 1992). A quantile's lies between
#'   two order statistics, so in a small group an extreme one may have no bound.
#' * `"lognormal"` and `"normal"` fit that distribution by maximum likelihood, to any mix of limits
#'   and intervals. So `sd` divides by `n` when nothing is censored. Intervals are profile
#'   intervals, calibrated as in [profile_contrasts()]. With nothing censored, a quantile has the
#'   exact limits of the noncentral t. Under the wrong shape, a log-normal mean can be far too
#'   large.
#' * `"km"` is the Kaplan-Meier estimate, for limits on one side. It assumes no shape. A quantile is
#'   the least value that reaches its probability. What lies past the last limit is counted at that
#'   limit, which makes the mean a bound. The mean's interval allows for that share to lie anywhere
#'   beyond the limit, though not under zero if no value is. Intervals are approximate, by
#'   Greenwood's variance.
#' * `"ros"` is robust regression on order statistics, for positive values with lower limits. It
#'   keeps the detected values, and fills in the others from a log-normal line. Intervals are
#'   approximate: the percentiles of 999 resamples, the same on every call. They are too short in
#'   small groups.
#'
#' A titre or a class counts as its whole interval. Vaccine trials usually take each titre at its
#' lower end instead, and get a lower geometric mean; summarise `lower_bound(titre)` for that,
#' once the titres under the first dilution have a value.
#'
#' @section Notes:
#' * `"extrapolated"`: the figure lies past every limit, where the data are silent, so it rests on
#'   the assumed shape. A mean or a spread is marked when the median lies there. A log-normal mean
#'   and `sd` are also marked when most of the mean comes from above the highest limit.
#' * `"bounds only"`: the group has fewer than three detected values, or they show no spread; or a
#'   Kaplan-Meier quantile lies past the last limit. `conf.low` and `conf.high` then hold the least
#'   and the most that the figure can be in this sample, and are no confidence interval.
#' * `"upper bound"` or `"lower bound"`: a Kaplan-Meier mean, as above.
#'
#' @param data A data frame, which may be grouped.
#' @param column A column of `data` or an expression in its columns: a [censored()] vector, a
#'   [survival::Surv()] or plain numbers.
#' @param method A string: `"robust"`, `"lognormal"`, `"normal"`, `"km"` or `"ros"`.
#' @param probs A numeric vector of probabilities, for the quantiles.
#' @param level A number: the coverage of the intervals.
#' @return A tibble of the grouping columns, `statistic`, `estimate`, `conf.low`, `conf.high` and
#'   `note`. The statistics are `n`, `n_censored`, `mean`, `sd`, unless by `"normal"` or `"km"`
#'   `geometric_mean` and `geometric_sd`, and quantiles such as `q50`. Missing values are left out
#'   of `n`, and if there are any, `n_missing` counts them.
#' @seealso [censored_test()] to compare the groups.
#' @examples
#' late <- viral_load[viral_load$day > 150, ]
#' censored_summary(late, rna, probs = c(0.5, 0.9))
#' censored_summary(late, log10(rna), method = "normal")
#' @export
censored_summary <- function(
  data,
  column,
  method = c("robust", "lognormal", "normal", "km", "ros"),
  probs = 0.5,
  level = 0.95
) {
  table <- check_data(data)
  method <- check_choice(method, c("robust", "lognormal", "normal", "km", "ros"))
  probs <- check_probs(probs)
  level <- check_level(level)
  bounds <- summarised_column(rlang::enquo(column), table)
  is_missing <- !has_response(bounds)
  bounds <- bounds_for_method(bounds, method)
  has_intervals <- any(bounds$lower < bounds$upper & is_bounded(bounds))
  if (method %in% c("robust", "lognormal") && has_intervals) {
    inform_limen(c(
      "Each titre or class counts as its whole interval.",
      i = "To take each at its lower end, as vaccine trials do, summarise {.fn lower_bound}."
    ))
  }
  keys <- summary_keys(data, nrow(table), c("statistic", "note"))
  groups <- lapply(keys$.rows, \(rows) lapply(bounds, `[`, rows[!is_missing[rows]]))

  is_estimable <- vapply(groups, has_enough_detects, NA)
  figures <- vector("list", length(groups))
  figures[!is_estimable] <- lapply(groups[!is_estimable], bound_figures, method, probs)
  figures[is_estimable] <- switch(
    method,
    robust = robust_figures(groups[is_estimable], probs, level),
    km = lapply(groups[is_estimable], product_limit_figures, probs, level),
    ros = order_figures(groups[is_estimable], probs, level),
    normal_figures(groups[is_estimable], method == "lognormal", probs, level)
  )
  n <- vapply(groups, \(group) length(group$lower), 1)
  counts <- rbind(
    n = n,
    n_censored = vapply(groups, \(group) sum(group$lower < group$upper), 1),
    n_missing = if (any(is_missing)) lengths(keys$.rows) - n
  )
  lay_out_summary(keys, counts, figures, c(moment_names(method), quantile_names(probs)))
}

log_methods <- c("robust", "lognormal", "ros")

moment_names <- function(method) {
  c("mean", "sd", if (method %in% log_methods) c("geometric_mean", "geometric_sd"))
}

quantile_names <- function(probs) sprintf("q%s", signif(100 * probs, 10))

check_probs <- function(probs, call = caller_env()) {
  if (!is.null(probs) && !(is.numeric(probs) && isTRUE(all(probs > 0 & probs < 1)))) {
    stop_argument(probs, "numbers between 0 and 1", "probs", call)
  }
  unique(as.double(probs))
}

summarised_column <- function(quosure, data, call = caller_env()) {
  if (rlang::quo_is_missing(quosure)) {
    stop_limen("{.arg column} is required: name a column of the data.", call = call)
  }
  label <- rlang::as_label(quosure)
  values <- with_limen_errors(
    rlang::eval_tidy(quosure, data),
    "Can't find {.code {label}} in the data.",
    call = call
  )
  if (rlang::is_string(values, names(data))) {
    values <- data[[values]]
  }
  read_response(values, label, nrow(data), call)
}

# A row for each group: its keys, and its `.rows`. The result has an estimate with its interval,
# and the `other` columns.
summary_keys <- function(data, n_rows, other, call = caller_env()) {
  if (!inherits(data, "grouped_df")) {
    return(vctrs::data_frame(.rows = list(seq_len(n_rows))))
  }
  keys <- dplyr::group_data(data)
  keys$.rows <- as.list(keys$.rows)
  taken <- intersect(names(keys), c(other, "estimate", "conf.low", "conf.high"))
  if (length(taken) > 0) {
    stop_limen("The result needs the name {.field {taken}}: rename that grouping.", call = call)
  }
  keys
}

# Refuses what `method` cannot take. An interval from zero is a limit to a method that needs one.
bounds_for_method <- function(bounds, method, call = caller_env()) {
  lower <- bounds$lower
  upper <- bounds$upper
  if (method %in% log_methods) {
    stop_in_rows(
      upper == 0 & lower < 0,
      c(
        "The limit is zero in {rows}, which usually means that it was not recorded.",
        i = "Give those rows their limit. If the values can be negative, use {.val normal}."
      ),
      call
    )
    advice <- 'Mark zeros that mean "not detected" as censored, or use {.code method = "normal"}.'
    stop_in_rows(upper <= 0, c("The value is not positive in {rows}.", i = advice), call)
  }
  if (method != "normal" && all(upper > 0)) {
    lower[lower <= 0] <- -Inf
  }
  is_below <- lower == -Inf & upper < Inf
  is_above <- lower > -Inf & upper == Inf
  refuse <- function(failing, what) {
    advice <- 'Use {.code method = "robust"} or {.code "normal"}, which take any censoring.'
    stop_in_rows(failing, c("{.val {method}} can't take {what}, as in {rows}.", i = advice), call)
  }
  if (method %in% c("km", "ros")) {
    refuse(lower < upper & is.finite(upper - lower), "intervals")
    refuse(is_above & method == "ros", "upper limits")
    refuse(is_above & any(is_below), "upper limits beside lower ones")
  }
  list(lower = lower, upper = upper)
}

is_bounded <- function(bounds) is.finite(bounds$upper - bounds$lower)

# Two parameters need three values. If one number fits every row, the likelihood has no maximum.
has_enough_detects <- function(group) {
  sum(is_bounded(group)) >= 3 && max(group$lower) > min(group$upper)
}

# Each of `figures` has `values`, a column for each statistic of an estimate and two ends, and
# `notes`.
lay_out_summary <- function(keys, counts, figures, names) {
  names <- c(rownames(counts), names)
  of_group <- \(index) cbind(rbind(counts[, index], NA, NA), figures[[index]]$values)
  values <- matrix(as.double(unlist(lapply(seq_along(figures), of_group))), 3)
  notes <- lapply(figures, \(own) c(character(nrow(counts)), own$notes))
  table <- tibble::tibble(
    statistic = rep(names, length(figures)),
    estimate = values[1, ],
    conf.low = values[2, ],
    conf.high = values[3, ],
    note = as.character(unlist(notes))
  )
  vctrs::vec_cbind(vctrs::vec_rep_each(keys[names(keys) != ".rows"], length(names)), table)
}

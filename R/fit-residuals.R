# What every family's residuals share: their types, their place in time, and their autocorrelations.

#' @rdname fit-methods
#' @param type A string: `"quantile"` or `"normalized"` for `residuals()`. For `vcov()`, as `vcov`.
#' @export
residuals.limen_fit <- function(object, ..., type = c("quantile", "normalized")) {
  fit <- without_open_rows(check_fit(object))
  check_no_dots(...)
  type <- check_choice(type, c("quantile", "normalized"))
  by_response_column(fit, find_residuals(fit, type == "normalized", current_env())$residuals)
}

# A list of vectors, with an entry for each row of the data: the `residuals`, and for normalized
# ones, if the family has them, the `sds` of the predictions and the completed `values`.
find_residuals <- function(fit, is_normalized, call) UseMethod("find_residuals")

# Where each row's residual lies: the `label` and `time` of an axis, and the row's `place`. Places
# count along a `series`, so their differences are lags. They are periods if the fit has those, and
# otherwise the ranks of a series' times. Rows with no time are in the order of the data.
residual_axis <- function(fit) {
  frame <- fit$frame
  series <- vctrs::vec_group_id(data.frame(frame$subject$code, frame$group$code))
  period <- fit$model$grid$period %||% frame$periods$period
  if (!inherits(fit, "limen_gp") && !is.null(period)) {
    return(list(label = "period", time = period, place = period, series = series))
  }
  axis <- if (inherits(fit, "limen_lmm")) lmm_time(fit) else frame$time[c("name", "value")]
  time <- axis$value %||% stats::ave(seq_along(series), series, FUN = seq_along)
  ranks <- vctrs::vec_rank(data.frame(series, time), ties = "dense")
  place <- ranks - stats::ave(ranks, series, FUN = min) + 1
  list(label = axis$name %||% "row", name = axis$name, time = time, place = place, series = series)
}

# A mixed model has no argument for time. This is its visit, or a column that is named like one and
# that tells a subject's rows apart.
lmm_time <- function(fit) {
  present <- fit$frame$present
  is_timelike <- function(name) {
    x <- fit$data[[name]]
    is_plain <- is.atomic(x) && is.null(dim(x)) && !is_censored_vector(x) && !anyNA(x[present])
    is_plain && !vctrs::vec_duplicate_any(data.frame(fit$frame$subject$code, x)[present, ])
  }
  visits <- unlist(lapply(fit$random, \(term) lapply(term$visits$factors, all.vars)))
  named <- grep(time_words, names(fit$data), ignore.case = TRUE, value = TRUE)
  name <- Find(is_timelike, intersect(c(visits, default_axis(fit), named), c(visits, named)))
  if (!is.null(name)) list(name = name, value = as.double(lmm_axis(fit, name)$place))
}

#' Test a fit's residuals for autocorrelation
#'
#' The Ljung-Box test, on the normalized residuals. Each lag uses the pairs of rows that are that
#' many steps apart in one series or subject, so gaps, replicates and several series are allowed
#' for. A small p-value says that the model leaves correlation out: for ARMA, that the order is too
#' low. Censored rows have residuals drawn under the model, so the test loses power as censoring
#' grows.
#'
#' A step is a period for ARMA and state-space fits, and otherwise leads to a subject's next time.
#' A mixed model's time is its visit, or a column that is named like a time, or else the order of
#' the rows. Each ARMA coefficient, and a state's `transition`, costs a degree of freedom. Other
#' parameters cost none, which makes the test conservative.
#'
#' @param fit A fit of any family.
#' @param lag `NULL`, or whole numbers: for each, the lags up to it are tested together. The default
#'   is 10 more than the degrees of freedom that the fit costs, or two cycles of a seasonal model.
#' @return A tibble of `lag`, `statistic`, `df` and `p.value`, which is `NA` where `df` is not
#'   positive.
#' @seealso [diagnose_fit()] for more checks. `autoplot(fit, type = "residuals")` draws this test
#'   with the ACF and a QQ plot.
#' @examples
#' lake <- data.frame(level = censored(c(LakeHuron), left = 578))
#' ljung_box(censored_arma(level ~ 1, lake, order = c(0, 0)))
#' ljung_box(censored_arma(level ~ 1, lake, order = c(1, 1)), lag = c(5, 10))
#' @export
ljung_box <- function(fit, lag = NULL) {
  fit <- check_fit(fit)
  lag <- lag %||% min(default_lag(fit), stats::nobs(fit) - 1)
  if (!is.numeric(lag) || length(lag) == 0 || !all(lag %in% seq_len(stats::nobs(fit) - 1))) {
    stop_argument(lag, "whole numbers from 1 to below the number of rows", "lag", current_env())
  }
  table <- residual_correlations(fit, c(stats::residuals(fit, type = "normalized")), max(lag))
  table[lag, c("lag", "statistic", "df", "p.value")]
}

n_serial_parameters <- function(fit) {
  names <- if (inherits(fit, "limen_arma")) coefficient_names(fit$model)
  length(setdiff(c(names, if (inherits(fit, "limen_ssm")) "transition"), fit$fixed))
}

default_lag <- function(fit) max(n_serial_parameters(fit) + 10, two_cycles(fit))

two_cycles <- function(fit) 2 * (fit$model$seasonal$period %||% 0)

# For each lag: the autocorrelation, its standard error, and the test of the lags up to it.
residual_correlations <- function(fit, residuals, max_lag, axis = residual_axis(fit)) {
  kept <- !is.na(residuals)
  place <- axis$place[kept] + axis$series[kept] * as.double(max(axis$place[kept]) + max_lag)
  # The residuals of a period's replicates add up to a multiple of its innovation.
  sums <- rowsum(cbind(residuals[kept], 1), place)
  innovations <- sums[, 1] / sqrt(sums[, 2])
  centred <- unname(innovations - mean(innovations))
  place <- sort(unique(place))
  at_lag <- function(lag) {
    later <- findInterval(place + lag, place)
    is_pair <- place[later] == place + lag
    c(sum((centred * centred[later])[is_pair]) / sum(centred^2), sum(is_pair))
  }
  sums <- vapply(seq_len(max_lag), at_lag, double(2))
  se <- sqrt(sums[2, ] / (length(place) * (length(place) + 2)))
  statistic <- cumsum(ifelse(se > 0, (sums[1, ] / se)^2, 0))
  df <- cumsum(se > 0) - n_serial_parameters(fit)
  tibble::tibble(
    lag = seq_len(max_lag),
    correlation = sums[1, ],
    se = se,
    statistic = statistic,
    df = df,
    p.value = stats::pchisq(statistic, replace(df, df < 1, NA), lower.tail = FALSE)
  )
}

#' Test the residuals of a censored ARMA fit for autocorrelation
#'
#' The Ljung-Box test, on the quantile residuals. Each lag uses the pairs of rows that are that many
#' periods apart in one series, so gaps, replicates and several series are allowed for. A small
#' p-value says that the order is too low. Censored rows have residuals drawn under the model, so
#' the test loses power as censoring grows.
#'
#' @param fit A fit from [censored_arma()].
#' @param lag `NULL`, or whole numbers: for each, the lags up to it are tested together. The default
#'   is 10 more than the number of estimated ARMA coefficients, or two cycles of a seasonal model.
#' @return A tibble of `lag`, `statistic`, `df` and `p.value`, which is `NA` where `df` is not
#'   positive.
#' @seealso [autoplot.limen_arma()], which draws this with the ACF and a QQ plot.
#' @examples
#' lake <- data.frame(level = censored(c(LakeHuron), left = 578))
#' ljung_box(censored_arma(level ~ 1, lake, order = c(0, 0)))
#' ljung_box(censored_arma(level ~ 1, lake, order = c(1, 1)), lag = c(5, 10))
#' @export
ljung_box <- function(fit, lag = NULL) {
  fit <- check_fit(fit, "limen_arma", "a fit from `censored_arma()`")
  lag <- lag %||% min(max(n_arma_coefficients(fit) + 10, two_cycles(fit)), stats::nobs(fit) - 1)
  if (!is.numeric(lag) || length(lag) == 0 || !all(lag %in% seq_len(stats::nobs(fit) - 1))) {
    stop_argument(lag, "whole numbers from 1 to below the number of rows", "lag", current_env())
  }
  table <- residual_correlations(fit, stats::residuals(fit), max(lag))
  table[lag, c("lag", "statistic", "df", "p.value")]
}

n_arma_coefficients <- function(fit) length(setdiff(coefficient_names(fit$model), fit$fixed))

two_cycles <- function(fit) 2 * (fit$model$seasonal$period %||% 0)

# For each lag: the autocorrelation, its standard error, and the test of the lags up to it.
residual_correlations <- function(fit, residuals, max_lag) {
  kept <- !is.na(residuals)
  period <- fit$model$grid$period[kept]
  place <- period + fit$frame$subject$code[kept] * (max(period) + max_lag)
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
  df <- cumsum(se > 0) - n_arma_coefficients(fit)
  tibble::tibble(
    lag = seq_len(max_lag),
    correlation = sums[1, ],
    se = se,
    statistic = statistic,
    df = df,
    p.value = stats::pchisq(statistic, replace(df, df < 1, NA), lower.tail = FALSE)
  )
}

#' @export
residuals.limen_arma <- function(object, ...) {
  fit <- without_open_rows(check_fit(object))
  check_no_dots(...)
  arma_residuals(fit, quick = sum(is_censored_row(fit$frame)) > most_redrawn_rows)
}

# With `quick`, the censored values come from one sweep of a particle filter, not an exact sampler.
arma_residuals <- function(fit, quick, call = caller_env()) {
  rows <- arma_rows(fit$frame, fit$model)
  effects <- if (length(fit$random) > 0) effect_only_targets(fit, rows)
  input <- c(arma_input(fit, fit$coefficients, rows, effects), list(quick = quick))
  residuals <- core_residuals(\(x) .Call(wrap__arma_residuals, x), fit, input, rows, call)
  replace(residuals, is.nan(residuals), NA)
}

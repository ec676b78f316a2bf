#' Fits as tibbles
#'
#' `tidy()` gives a row for each parameter, `glance()` one row for the fit, and `augment()` a row
#' for each row of the data.
#'
#' @param x A fit from [censored_lmm()], [censored_gp()], [censored_arma()] or [censored_ssm()].
#' @param conf.int `TRUE` or `FALSE`: whether to add the intervals of [confint.limen_fit()].
#' @param conf.level A number between 0 and 1: their coverage.
#' @param newdata `NULL` for the fitted data, or a data frame to predict for.
#' @param data `NULL`, or a data frame with a row for each fitted row, in their order: the table to
#'   add the fitted results to.
#' @param ... For `augment()`, arguments of `predict()`. Otherwise unused.
#' @return A tibble.
#' * `tidy()`: `term`, `estimate`, `std.error`, then `statistic` and `p.value` (a Wald test against
#'   zero; `NA` for positive parameters), `conf.low`, `conf.high` and `fixed`. A Bayesian fit has
#'   `rhat`, `ess_bulk` and `ess_tail` in place of the test. `df` holds the degrees of freedom of
#'   the test and the interval, where a fit has them.
#' * `glance()`: `logLik`, `logLik_se` (its Monte Carlo error), `logLik_method`, `AIC`, `BIC`,
#'   `nobs`, `n_censored`, `n_missing`, `converged`, `engine` and `n_missing_covariates`.
#' * `augment()`: the data with `.fitted`, `.sd`, `.lower` and `.upper`, and for the fitted data
#'   `.resid`.
#' @examples
#' fit <- censored_arma(censored(level, left = 577.5) ~ 1, data.frame(level = c(LakeHuron)))
#' tidy(fit)
#' glance(fit)
#' augment(fit)
#' @export
tidy.limen_fit <- function(x, conf.int = TRUE, conf.level = 0.95, ...) { # nolint
  estimate <- stats::coef(x)
  if (isTRUE(list(...)$exponentiate)) {
    stop_limen(
      "{.arg exponentiate} is not supported, since only some parameters are on a log scale."
    )
  }
  check_flag(conf.int)
  check_level(conf.level)
  error <- unname(standard_errors(x))
  statistic <- ifelse(unname(x$links) == "log", NA_real_, unname(estimate) / error)
  table <- tibble::tibble(
    term = names(estimate),
    estimate = unname(estimate),
    std.error = error,
    statistic = statistic,
    df = unname(x$degrees_of_freedom),
    p.value = 2 * stats::pt(-abs(statistic), wald_df(x))
  )
  if (conf.int) {
    bounds <- unname(stats::confint(x, level = conf.level))
    table$conf.low <- bounds[, 1]
    table$conf.high <- bounds[, 2]
  }
  table$fixed <- table$term %in% x$fixed
  # Programs may read the other columns of these fits by position.
  if (inherits(x, c("limen_gp", "limen_arma"))) {
    table <- table[order(names(table) == "df")]
  }
  table
}

#' @rdname tidy.limen_fit
#' @export
glance.limen_fit <- function(x, ...) {
  tibble::tibble(
    logLik = as.double(stats::logLik(x)),
    logLik_se = x$likelihood$se,
    logLik_method = x$likelihood$method,
    AIC = stats::AIC(x),
    BIC = stats::BIC(x),
    nobs = stats::nobs(x),
    n_censored = sum(is_censored_row(x$frame)),
    n_missing = sum(!x$frame$present),
    converged = x$converged,
    engine = x$engine,
    n_missing_covariates = x$frame$n_missing_covariates %||% 0L
  )
}

#' @rdname tidy.limen_fit
#' @export
augment.limen_fit <- function(x, newdata = NULL, ..., data = NULL) {
  predicted <- stats::predict(x, newdata = newdata, ...)
  if (!is.null(newdata)) {
    return(predicted)
  }
  predicted$.resid <- stats::residuals(x)
  if (is.null(data)) {
    return(predicted)
  }
  data <- check_data(data)
  if (nrow(data) != nrow(predicted)) {
    stop_limen(c(
      "{.arg data} has {nrow(data)} row{?s}, and the fit {nrow(predicted)}.",
      i = "Give other rows as {.arg newdata}."
    ))
  }
  results <- c(
    setdiff(names(predicted), names(x$data)),
    ".fitted",
    ".sd",
    ".lower",
    ".upper",
    ".resid"
  )
  add_columns(data, predicted[names(predicted) %in% results])
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' Fits as tibbles
#'
#' `tidy()` gives a row for each parameter, `glance()` one row for the fit, and `augment()` a row
#' for each row of the data.
#'
#' @param x A fit from [censored_lmm()], [censored_gp()], [censored_arma()] or [censored_ssm()].
#' @param conf.int `TRUE` or `FALSE`: whether to add the intervals of [confint.limen_fit()].
#' @param conf.level A number between 0 and 1: their coverage.
#' @param effects `NULL` for every parameter, or strings as in broom.mixed: `"fixed"` for the
#'   regression coefficients, and `"ran_pars"` for the others.
#' @param exponentiate `TRUE` or `FALSE`: whether to give `exp()` of the estimates and intervals,
#'   which are ratios if the response is a natural log. It needs `effects = "fixed"`.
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
tidy.limen_fit <- function(
  x,
  conf.int = TRUE, # nolint: object_name_linter.
  conf.level = 0.95, # nolint: object_name_linter.
  ...,
  effects = NULL,
  exponentiate = FALSE
) {
  estimate <- stats::coef(x)
  is_shown <- chosen_effects(x, effects)
  if (isTRUE(exponentiate) && !identical(effects, "fixed")) {
    stop_limen(c(
      "{.arg exponentiate} suits only the regression coefficients.",
      i = "Add {.code effects = \"fixed\"}."
    ))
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
  if (isTRUE(exponentiate)) {
    ratios <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[ratios] <- lapply(table[ratios], exp)
  }
  table[is_shown, ]
}

# For each parameter, "fixed" for a regression coefficient and "ran_pars" for any other.
effect_kinds <- function(fit) {
  names <- names(fit$coefficients)
  of_binary <- !is.null(fit$frame$binary) & startsWith(names, "binary_") & fit$links == "identity"
  unname(ifelse(names %in% mean_names(fit) | of_binary, "fixed", "ran_pars"))
}

chosen_effects <- function(fit, effects, call = caller_env()) {
  if (!is.null(effects) && !(is.character(effects) && all(effects %in% c("fixed", "ran_pars")))) {
    stop_argument(effects, "NULL, \"fixed\" or \"ran_pars\"", "effects", call)
  }
  is.null(effects) | effect_kinds(fit) %in% effects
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
  check_fitted_order(data, x)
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

# Stops unless `data` has the fitted rows, in their order as far as the model's columns show.
check_fitted_order <- function(data, fit, call = caller_env()) {
  used <- c(all.vars(fit$frame$formula), unlist(fit$arguments[c("time", "subject", "group")]))
  fitted <- fit$data[names(fit$data) %in% used]
  way_out <- c(i = "Give other rows, or another order, as {.arg newdata}.")
  if (nrow(data) != nrow(fitted)) {
    problem <- "{.arg data} has {nrow(data)} row{?s}, and the fit {nrow(fitted)}."
    stop_limen(c(problem, way_out), call = call)
  }
  for (name in intersect(names(data), names(fitted))) {
    pair <- list(data[[name]], fitted[[name]])
    if (all(vapply(pair, \(x) is.atomic(x) && is.null(dim(x)), NA))) {
      text <- lapply(pair, \(x) paste(as.character(x)))
      is_shuffled <- identical(sort(text[[1]], method = "radix"), sort(text[[2]], method = "radix"))
      problem <- "{.arg data} is not in the fitted order: {.field {name}} differs in {rows}."
      stop_in_rows(is_shuffled & text[[1]] != text[[2]], c(problem, way_out), call)
    }
  }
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

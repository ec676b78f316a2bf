#' Fits as tibbles
#'
#' `tidy()` gives a row for each parameter, `glance()` one row for the fit, and `augment()` a row
#' for each row of the data.
#'
#' @section Tests and intervals:
#' Where rows are censored, the mean's coefficients are tested by a calibrated likelihood ratio, and
#' their intervals are the values that it does not reject; see [profile_contrasts()]. With nothing
#' censored they have Wald's t tests, as in [lm()], lmerTest and mmrm; so do the coefficients of a
#' plain autoregression or moving average, as in [arima()].
#'
#' The other parameters have profile intervals, from the restricted likelihood if the fit is by
#' REML. One that the data do not bound reaches the end of its range. A correlation is tested by the
#' plain likelihood ratio. A positive parameter has no test, since zero is the edge of its range;
#' compare two fits by [anova.limen_fit()]. Where a zero would leave another parameter with nothing
#' to describe, as for a state's `transition`, the p-value is an upper bound (Davies 1987).
#'
#' Each test and each end of an interval fits the model again. `conf.int = FALSE` and
#' `effects = "fixed"` save that time. `method = "wald"` fits nothing: it uses the standard errors,
#' on the log scale for positive parameters. It has little power where most of a cell is censored.
#'
#' `method = "kenward-roger"` is for a mixed model by REML with nothing censored. It widens the
#' mean's errors to allow for estimating the covariance, as mmrm's `"Kenward-Roger-Linear"` does.
#' With censored rows it is refused, since the default test is the one that is calibrated there.
#'
#' @param x A fit of any family.
#' @param conf.int `TRUE` or `FALSE`: whether to add the intervals.
#' @param conf.level A number between 0 and 1: their coverage.
#' @param effects `NULL` for every parameter, or strings as in broom.mixed: `"fixed"` for the
#'   regression coefficients, and `"ran_pars"` for the others. Or `"smooth"` alone, for the table of
#'   [smooths].
#' @param exponentiate `TRUE` or `FALSE`: whether to give `exp()` of the estimates and intervals,
#'   which are ratios if the response is a natural log. It needs `effects = "fixed"`.
#' @param method `"profile"`, `"wald"` or `"kenward-roger"`, as described below.
#' @param newdata `NULL` for the fitted data, or a data frame to predict for.
#' @param data `NULL`, or a data frame with a row for each fitted row, in their order: the table to
#'   add the fitted results to.
#' @param ... For `augment()`, arguments of `predict()`. Otherwise any gets a warning.
#' @inheritParams fit-methods
#' @return A tibble.
#' * `tidy()`: `term`, `estimate`, `std.error`, the `statistic`, `df` and `p.value` of a test
#'   against zero, `conf.low`, `conf.high` and `fixed`. A Bayesian fit has `rhat`, `ess_bulk` and
#'   `ess_tail` in place of the test.
#' * `glance()`: `logLik`, `logLik_se` (its Monte Carlo error), `logLik_method`, `AIC`, `BIC`,
#'   `nobs`, `n_censored`, `n_missing`, `converged`, `engine`, `n_missing_covariates` and
#'   `df.residual`.
#' * `augment()`: the data with `.fitted`, `.sd`, `.lower` and `.upper`, and for the fitted data
#'   `.resid` and the columns of any [classes] or zeros.
#' @references Davies, R. B. (1987). Hypothesis testing when a nuisance parameter is present only
#'   under the alternative. *Biometrika*, 74, 33-43.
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
  exponentiate = FALSE,
  method = c("profile", "wald", "kenward-roger"),
  vcov = NULL,
  cluster = NULL
) {
  warn_unused_dots(...)
  x <- with_robust_errors(check_fit(x), vcov, cluster)
  method <- check_choice(method, test_methods)
  x <- with_test_errors(x, method)
  if (identical(effects, "smooth")) {
    return(smooth_table(x))
  }
  is_shown <- chosen_effects(x, effects)
  if (isTRUE(exponentiate)) {
    check_exponentiated(x, effects)
  }
  check_flag(conf.int)
  check_level(conf.level)
  terms <- names(x$coefficients)[is_shown]
  tests <- test_parameters(x, terms, if (conf.int) conf.level, method)
  columns <- c("estimate", "std.error", "statistic", "df", "p.value", "conf.low", "conf.high")
  table <- tibble::tibble(term = terms, !!!tests[intersect(columns, names(tests))])
  table$fixed <- table$term %in% x$fixed
  # Programs may read the other columns of these fits by position.
  if (inherits(x, c("limen_gp", "limen_arma"))) {
    table <- table[order(names(table) == "df")]
  }
  if (isTRUE(exponentiate)) {
    ratios <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[ratios] <- lapply(table[ratios], exp)
  }
  table
}

check_exponentiated <- function(fit, effects, call = caller_env()) {
  if (!identical(effects, "fixed")) {
    stop_limen(
      c(
        "{.arg exponentiate} suits only the regression coefficients.",
        i = "Add {.code effects = \"fixed\"}."
      ),
      call = call
    )
  }
  response <- plain_response(fit$frame$formula[[2]])
  if (rlang::is_call(response, c("log10", "log2"))) {
    base <- sub("log", "", rlang::call_name(response)) # nolint: object_usage_linter.
    warn_limen(
      c(
        "{.fn exp} does not undo {.code {fit$frame$response_label}}, so these are not its ratios.",
        i = "Take {.code {base}^estimate} of the plain table, or fit the natural log."
      ),
      "input"
    )
  }
}

# For each parameter, "fixed" for a regression coefficient and "ran_pars" for any other.
effect_kinds <- function(fit) {
  names <- names(fit$coefficients)
  of_binary <- !is.null(fit$frame$binary) & startsWith(names, "binary_") & fit$links == "identity"
  unname(ifelse(
    names %in%
      setdiff(mean_names(fit), smooth_columns(fit$frame)) |
      of_binary |
      (has_kinds(fit) & names %in% odds_parameters(fit$model)),
    "fixed",
    "ran_pars"
  ))
}

chosen_effects <- function(fit, effects, call = caller_env()) {
  if (!is.null(effects) && !(is.character(effects) && all(effects %in% c("fixed", "ran_pars")))) {
    stop_argument(effects, "NULL, \"fixed\", \"ran_pars\" or \"smooth\"", "effects", call)
  }
  is.null(effects) | effect_kinds(fit) %in% effects
}

#' @rdname tidy.limen_fit
#' @export
glance.limen_fit <- function(x, ...) {
  warn_unused_dots(...)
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
    n_missing_covariates = x$frame$n_missing_covariates %||% 0L,
    df.residual = stats::df.residual(x)
  )
}

#' @rdname tidy.limen_fit
#' @export
augment.limen_fit <- function(x, newdata = NULL, ..., data = NULL) {
  predicted <- stats::predict(x, newdata = newdata, ...)
  if (!is.null(newdata)) {
    return(predicted)
  }
  predicted$.resid <- c(stats::residuals(x))
  of_classes <- class_columns(check_fit(x))
  predicted <- add_columns(predicted, lapply(of_classes, `[`, seq_len(nrow(predicted))))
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
    ".resid",
    names(of_classes)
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

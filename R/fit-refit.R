#' Fit a model again
#'
#' `refit()` fits the same model to other data, and chooses nothing again. Use it for a bootstrap,
#' or for each of several imputed data sets. A curve keeps its kernels, and a mixed model that gave
#' way to maximum likelihood stays with it.
#'
#' `update()` repeats the call with the changes given, on the stored data. A default curve then
#' chooses its kernels again, unless only `fixed` changes, so that the two fits can be compared.
#'
#' @param object A fit.
#' @param data A data frame with the fit's columns, or `NULL` for the fit's own.
#' @param formula. A formula: changes to the mean, as in [stats::update.formula()].
#' @param ... For `update()`, arguments of the fitting function to change. For `refit()` it must be
#'   empty.
#' @return A fit of the same class.
#' @examples
#' fit <- censored_gp(log10(rna) ~ 1, viral_load, time = day, subject = subject, group = arm)
#' coef(refit(fit, subset(viral_load, day < 120)))
#' logLik(update(fit, fixed = c(sigma = 0.3)))
#' @export
refit.limen_fit <- function(object, data = NULL, ...) {
  check_fit(object)
  check_no_dots(...)
  fit_chosen(object, data %||% as_called(object)$data, object$arguments$fixed)
}

#' @importFrom generics refit
#' @export
generics::refit

# The model that `fit` chose, fitted to `data` with the parameters `fixed`.
fit_chosen <- function(fit, data, fixed, call = caller_env()) UseMethod("fit_chosen")

#' @export
fit_chosen.limen_fit <- function(fit, data, fixed, call = caller_env()) {
  changes <- list(data = data, fixed = fixed)
  changes$reml <- fit$model$is_restricted
  repeat_call(fit, as_called(fit)$formula, lapply(changes, quote_value))
}

#' @rdname refit.limen_fit
#' @export
update.limen_fit <- function(object, formula. = NULL, ...) { # nolint
  check_fit(object)
  formula <- as_called(object)$formula
  if (!is.null(formula.)) {
    check_class(formula., "formula", "a formula")
    formula <- stats::update.formula(formula, formula.)
    environment(formula) <- graft_environment(environment(formula), environment(formula.))
  }
  changes <- rlang::enquos(...)
  if (!rlang::is_named2(changes)) {
    stop_limen("Each change in {.arg ...} needs a name.")
  }
  if (is.null(formula.) && identical(names(changes), "fixed")) {
    fixed <- rlang::eval_tidy(changes$fixed)
    if (keeps_choice(object, fixed)) {
      return(fit_chosen(object, as_called(object)$data, fixed))
    }
    changes <- list(fixed = quote_value(fixed))
  }
  repeat_call(object, formula, changes)
}

# The call of `fit` with this `formula`, and with `changes`, a named list of quosures.
repeat_call <- function(fit, formula, changes) {
  arguments <- c(list(formula = formula, data = as_called(fit)$data), fit$arguments)
  arguments <- lapply(arguments, quote_value)
  arguments[names(changes)] <- changes
  rlang::eval_tidy(rlang::call2(fit$fitter, !!!arguments))
}

# Column names go in as strings. Other values hide behind a symbol, so that calls in errors stay
# short and formulas keep their environments.
quote_value <- function(value) {
  if (is.null(value) || is.character(value)) {
    return(rlang::new_quosure(value, emptyenv()))
  }
  rlang::new_quosure(quote(.stored), rlang::env(emptyenv(), .stored = value))
}

#' Fit a model again
#'
#' `refit()` fits the same model to other data. Use it for a bootstrap, or for each of several
#' imputed data sets. A mixed model that gave way to maximum likelihood stays with it.
#'
#' `update()` repeats the call with the changes given, on the stored data.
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
  object <- check_fit(object)
  check_no_dots(...)
  changes <- list(data = data %||% as_called(object)$data)
  changes$reml <- object$model$is_restricted
  repeat_call(object, as_called(object)$formula, lapply(changes, quote_value))
}

#' @importFrom generics refit
#' @export
generics::refit

#' @rdname refit.limen_fit
#' @export
update.limen_fit <- function(object, formula. = NULL, ...) { # nolint
  object <- check_fit(object)
  formula <- as_called(object)$formula
  if (!is.null(formula.)) {
    check_class(formula., "formula", "a formula")
    formula <- (if (is_nonlinear(object)) fill_dots else stats::update.formula)(formula, formula.)
    environment(formula) <- graft_environment(environment(formula), environment(formula.))
  }
  changes <- rlang::enquos(...)
  if (!rlang::is_named2(changes)) {
    stop_limen("Each change in {.arg ...} needs a name.")
  }
  repeat_call(object, formula, changes)
}

# As `update.formula()`, which would read a nonlinear mean as terms.
fill_dots <- function(old, new) {
  fill <- \(code, side) do.call(substitute, list(code, list(. = old[[side]])))
  response <- if (length(new) == 3) new[[2]] else quote(.)
  rlang::new_formula(fill(response, 2), fill(new[[length(new)]], 3), environment(old))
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

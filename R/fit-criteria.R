# Likelihoods and information criteria, which must never compare restricted likelihoods of different
# means.

#' @rdname fit-methods
#' @param REML `NULL` for the fit's own likelihood, or `TRUE` or `FALSE` for the maximum of the
#'   restricted or the full one. Only a mixed model has both.
#' @export
logLik.limen_fit <- function(object, ..., REML = NULL) { # nolint: object_name_linter.
  object <- check_fit(object)
  warn_unused_dots(...)
  if (!is.null(REML) && check_flag(REML) != is_restricted(object)) {
    if (inherits(object, "limen_lmm")) {
      object <- stats::update(object, reml = REML)
    } else {
      warn_limen("This model has no restricted likelihood, so {.arg REML} is not used.", "input")
    }
  }
  structure(
    object$likelihood$value,
    df = length(object$coefficients) - length(object$fixed),
    nobs = stats::nobs(object),
    se = object$likelihood$se,
    class = "logLik"
  )
}

is_restricted <- \(fit) inherits(fit, "limen_fit") && isTRUE(fit$model$is_restricted)

#' @rdname fit-methods
#' @param k A number: the penalty for each parameter.
#' @importFrom stats AIC
#' @export
AIC.limen_fit <- function(object, ..., k = 2) {
  criterion_table(list(object, ...), substitute(list(object, ...)), "AIC", \(fit) k)
}

#' @rdname fit-methods
#' @importFrom stats BIC
#' @export
BIC.limen_fit <- function(object, ...) {
  penalty <- \(value) log(stats::nobs(value))
  criterion_table(list(object, ...), substitute(list(object, ...)), "BIC", penalty)
}

# One criterion, or a table of several. `penalty` is a function of a log-likelihood.
criterion_table <- function(fits, code, name, penalty) {
  names(fits) <- make.unique(vapply(unname(as.list(code))[-1], deparse1, "", nlines = 1))
  is_own <- vapply(fits, inherits, NA, "limen_fit")
  fits[is_own] <- lapply(fits[is_own], check_fit)
  restricted_mean <- \(fit) if (is_restricted(fit)) lapply(free_mean(fit), \(x) sort(c(x)))
  if (length(unique(lapply(fits[is_own], restricted_mean))) > 1) {
    fits <- by_full_likelihood(fits)
  }
  values <- lapply(fits, stats::logLik)
  df <- vapply(values, \(value) as.double(attr(value, "df")), 1)
  criteria <- vapply(values, penalty, 1) * df - 2 * vapply(values, as.double, 1)
  if (length(fits) == 1) {
    return(unname(criteria))
  }
  if (length(unique(unlist(lapply(values, attr, "nobs")))) > 1) {
    warn_limen("The fits are not all to the same number of rows.", "data")
  }
  if (length(unique(lapply(fits[is_own], predictor_parameters))) > 1) {
    warn_limen(
      c(
        "The fits model their censored predictors differently, and {name} scores those models too.",
        i = "To choose among terms for the response, use {.fn drop1} on the larger fit."
      ),
      "data"
    )
  }
  stats::setNames(data.frame(df, criteria), c("df", name))
}

# A named list of fits, with those by REML fitted again.
by_full_likelihood <- function(fits) {
  is_refitted <- vapply(fits, is_restricted, NA)
  if (any(is_refitted)) {
    inform_limen("Fitting {.arg {names(fits)[is_refitted]}} again by maximum likelihood.")
    fits[is_refitted] <- lapply(fits[is_refitted], stats::update, reml = FALSE)
  }
  fits
}

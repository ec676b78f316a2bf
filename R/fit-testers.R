# Methods for car, lmtest, multcomp and sandwich; `?other-packages` describes them.

#' @exportS3Method car::Anova
Anova.limen_fit <- function(mod, type = "II", ...) { # nolint: object_name_linter.
  warn_unused_dots(...)
  anova.limen_fit(mod, type = type)
}

#' @exportS3Method car::linearHypothesis
linearHypothesis.limen_fit <- function(model, hypothesis.matrix, rhs = 0, ...) { # nolint
  warn_unused_dots(...)
  fit <- check_fit(model)
  names <- mean_names(fit)
  rows <- hypothesis.matrix
  if (is.character(rows)) {
    rows <- rbind(car::makeHypothesis(names, rows))
    rhs <- rows[, ncol(rows)]
    rows <- rows[, -ncol(rows), drop = FALSE]
  }
  if (!is.numeric(rows) || ncol(rbind(rows)) != length(names) || any(rhs != 0)) {
    stop_limen(c(
      "A hypothesis must set combinations of {.val {names}} to zero.",
      i = "For another value, see whether the interval of {.fn profile_contrasts} holds it."
    ))
  }
  test_terms(fit, list(hypothesis = rbind(rows)), "profile", "Joint")
}

#' @exportS3Method lmtest::coeftest
coeftest.limen_fit <- function(x, vcov. = NULL, df = NULL, ...) { # nolint: object_name_linter.
  fit <- with_given_vcov(check_fit(x), vcov., ...)
  own <- tidy(fit, conf.int = FALSE, effects = "fixed")
  if (!"p.value" %in% names(own)) {
    stop_limen("A Bayesian fit has no tests; use {.fn tidy}.")
  }
  if (!is.null(df)) {
    own$p.value <- 2 * stats::pt(-abs(own$statistic), if (df > 0) df else Inf)
  }
  table <- as.matrix(own[c("estimate", "std.error", "statistic", "p.value")])
  dimnames(table) <- list(own$term, c("Estimate", "Std. Error", "t value", "Pr(>|t|)"))
  table <- structure(table, class = "coeftest", method = "t test of coefficients", df = df)
  if (is.null(df)) structure(table, class = c("limen_coeftest", "coeftest"), fit = fit) else table
}

# lmtest's own method takes one number for the degrees of freedom.
#' @export
confint.limen_coeftest <- function(object, parm = NULL, level = 0.95, ...) {
  names <- stats::setNames(nm = rownames(object))[parm %||% TRUE]
  stats::confint(attr(object, "fit"), unname(names), level, ...)
}

#' @exportS3Method lmtest::coefci
coefci.limen_fit <- function(x, parm = NULL, level = 0.95, vcov. = NULL, ...) { # nolint
  stats::confint(with_given_vcov(check_fit(x), vcov., ...), parm %||% mean_names(x), level)
}

#' @exportS3Method lmtest::lrtest
lrtest.limen_fit <- function(object, ...) { # nolint: object_name_linter.
  if (...length() == 0 || !all(vapply(list(...), inherits, NA, "limen_fit"))) {
    stop_limen("Give two or more fits to compare, or test terms with {.fn drop1}.")
  }
  fits <- list(object, ...)
  compare_fits(stats::setNames(fits, paste("fit", seq_along(fits))), "profile")
}

#' @exportS3Method lmtest::waldtest
waldtest.limen_fit <- function(object, ...) { # nolint: object_name_linter.
  stop_limen("Use {.code anova(method = \"wald\")} of one fit, which knows each term's df.")
}

#' @exportS3Method multcomp::modelparm
modelparm.limen_fit <- function(model, coef., vcov., df, ...) { # nolint: object_name_linter.
  fit <- with_given_vcov(check_fit(model), if (!missing(vcov.)) vcov., ...)
  if (!missing(coef.) || !is.null(fit$unbounded)) {
    stop_limen("multcomp needs the fit's own finite coefficients; use {.fn profile_contrasts}.")
  }
  df <- if (missing(df) || is.null(df)) stats::df.residual(fit) else df
  parts <- list(
    coef = fit$inference$estimate,
    vcov = fit$inference$vcov,
    df = if (is.finite(df)) floor(df + 0.5) else 0,
    estimable = rep(TRUE, length(mean_names(fit)))
  )
  structure(parts, class = "modelparm")
}

# `fit` with the errors that another package's argument asks for: a robust type, a matrix, or a
# function of the fit and of `...` that gives one.
with_given_vcov <- function(fit, given, ..., .call = caller_env()) {
  if (is.character(given) || (is.null(given) && "cluster" %in% ...names())) {
    return(with_robust_errors(fit, given, ..., call = .call))
  }
  if (!is.function(given)) {
    warn_unused_dots(...)
  }
  if (is.null(given)) {
    return(fit)
  }
  with_mean_vcov(fit, as.matrix(if (is.function(given)) given(fit, ...) else given), .call)
}

with_mean_vcov <- function(fit, given, call) {
  names <- mean_names(fit)
  own <- rownames(given) %||% names(fit$coefficients)[seq_len(nrow(given))]
  if (!is.numeric(given) || nrow(given) != ncol(given) || !all(free_mean_names(fit) %in% own)) {
    stop_argument(given, "a covariance matrix of the mean's coefficients", "vcov", call)
  }
  fit$inference[c("method", "vcov")] <- list("robust", spread_matrix(given, own, names))
  fit
}

#' @exportS3Method sandwich::estfun limen_fit
estfun.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  # A row for each independent unit: a subject, or in a regression, a row.
  warn_unused_dots(...)
  parts <- sandwich_parts(x)
  scores <- cbind(rowsum(parts$design * parts$residuals, parts$cluster), parts$others)
  in_order <- order(tapply(x$model$rows, parts$cluster, min))
  `rownames<-`((scores * sqrt(parts$copies))[in_order, , drop = FALSE], NULL)
}

#' @exportS3Method sandwich::bread
bread.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  warn_unused_dots(...)
  parts <- sandwich_parts(x)
  parts$bread * length(parts$copies)
}

sandwich_parts <- function(fit, call = caller_env()) {
  fit <- with_model_errors(check_fit(fit))
  check_robust_fit(fit, call)
  robust_parts(fit, read_clusters(fit, NULL, call), call)
}

#' @exportS3Method sandwich::vcovHC
vcovHC.limen_fit <- function(x, type = "HC3", ...) { # nolint: object_name_linter.
  stats::vcov(x, type = type, ...)
}

#' Test the terms of a fit, or compare fits
#'
#' With one fit, `anova()` gives a Wald F test for each term of the mean. With several, it gives
#' likelihood-ratio tests between nested fits of the same responses.
#'
#' Type III tests each term with all others in the model, averaging evenly over the levels of
#' factors, whatever their contrasts; a covariate that it interacts with is at zero. Type II tests
#' each term after those that do not contain it. It counts `arm:day` as containing `arm` even if
#' `day` is numeric, which lmerTest does not. The denominator's degrees of freedom are
#' Satterthwaite's where the fit has them; an ARMA fit is tested by its restricted likelihood. If a
#' cell has no finite mean, a test covers the part of its hypothesis that does not need the cell.
#'
#' Fits by REML are fitted again by maximum likelihood before they are compared. There is no test
#' if a fit's mean does not contain that of the one before, or if its likelihood is lower; other
#' covariances that are not nested go unnoticed. A test of a variance that is zero in the smaller
#' fit is conservative. Compare the groups of a Gaussian process with [compare_curves()].
#'
#' @param object A fit.
#' @param ... More fits to compare with it.
#' @param type `"III"` or `"II"`, or the number: the type of the F tests.
#' @return A data frame of class `anova`. For one fit it has a row for each term, with `NumDF`,
#'   `DenDF`, `F value` and `Pr(>F)`. For several it has a row for each, from the smallest, with
#'   `npar`, `AIC`, `BIC`, `logLik`, `Chisq`, `Df` and `Pr(>Chisq)`.
#' @examples
#' fit <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (1 | subject), viral_load)
#' anova(fit)
#' anova(fit, update(fit, . ~ . - arm:sqrt(day)))
#' @importFrom stats anova
#' @export
anova.limen_fit <- function(object, ..., type = c("III", "II")) {
  codes <- as.list(substitute(list(object, ...)))[-1]
  object <- check_fit(object)
  if (is_number(type) && type %in% 2:3) {
    type <- c("II", "III")[[type - 1]]
  }
  type <- check_choice(type, c("III", "II"))
  others <- list(...)
  is_option <- rlang::have_name(others) & !vapply(others, inherits, NA, "limen_fit")
  rlang::inject(check_no_dots(!!!others[is_option]))
  if (length(others) == 0) {
    return(test_terms(object, type))
  }
  label <- function(code, index) if (is.symbol(code)) as.character(code) else paste("fit", index)
  labels <- make.unique(unlist(Map(label, codes, seq_along(codes)), use.names = FALSE))
  compare_fits(stats::setNames(c(list(object), others), labels))
}

new_anova <- function(table, heading) {
  structure(table, heading = c(heading, ""), class = c("anova", "data.frame"))
}

test_terms <- function(fit, type) {
  inference <- test_inference(fit)
  hypotheses <- term_hypotheses(fit, type)
  testable <- lapply(hypotheses, estimable_part, inference$null_basis)
  test <- function(own) if (nrow(own) > 0) joint_test(inference, own) else c(0, NA, NA)
  tests <- vapply(testable, test, double(3))
  table <- data.frame(
    NumDF = tests[1, ],
    DenDF = tests[2, ],
    "F value" = tests[3, ],
    "Pr(>F)" = stats::pf(tests[3, ], tests[1, ], tests[2, ], lower.tail = FALSE),
    row.names = names(hypotheses),
    check.names = FALSE
  )
  partial <- names(hypotheses)[lengths(testable) < lengths(hypotheses)]
  notes <- c(
    if (length(partial) > 0) {
      paste("Without the cells that have no finite mean:", toString(partial))
    },
    if (!is.null(fit$frame$group$name)) "To compare the groups' curves, use compare_curves().",
    sample_only_note(fit)
  )
  new_anova(table, c(paste("Type", type, "Wald tests of", fit$frame$response_label), notes))
}

# For each term, a matrix whose rows, times the coefficients, are zero under its hypothesis.
term_hypotheses <- function(fit, type) {
  present <- fit$frame$present
  terms <- fit$frame$recipe$terms
  labels <- attr(terms, "term.labels")
  variables <- fitted_variables(fit)
  is_factor <- vapply(variables, \(x) is.factor(x) || is.logical(x), NA)
  sums <- if (any(is_factor)) lapply(variables[is_factor], \(x) "contr.sum")
  even <- stats::model.matrix(terms, variables, contrasts.arg = sums)
  own <- stats::model.matrix(fit)
  involved <- attr(terms, "factors") > 0
  hypothesis <- function(index) {
    contains <- which(
      colSums(involved[involved[, index], , drop = FALSE]) == sum(involved[, index])
    )
    left_out <- attr(even, "assign") %in% if (type == "II") contains else index
    tested <- qr.resid(
      qr(even[present, !left_out, drop = FALSE]),
      even[present, attr(even, "assign") == index, drop = FALSE]
    )
    rows <- crossprod(tested, own[present, , drop = FALSE])
    # In terms of the fit's own coefficients, as lmerTest and mmrm state it.
    square <- rows[, attr(own, "assign") == index, drop = FALSE]
    rows <- tryCatch(solve(square, rows), error = \(error) rows)
    sizes <- abs(rows) / rep(sqrt(colSums(own[present, , drop = FALSE]^2)), each = nrow(rows))
    replace(rows, sizes < 1e-11 * max(sizes), 0)
  }
  stats::setNames(lapply(seq_along(labels), hypothesis), labels)
}

# The combinations of the rows of `hypothesis` that have a finite estimate.
estimable_part <- function(hypothesis, basis) {
  if (is.null(basis)) {
    return(hypothesis)
  }
  reach <- hypothesis %*% basis
  reach[abs(reach) < 1e-8 * max(abs(hypothesis)) * max(abs(basis))] <- 0
  crossprod(null_basis(t(reach)), hypothesis)
}

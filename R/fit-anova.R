#' Test the terms of a fit, or compare fits
#'
#' With one fit, `anova()` gives an F test for each term of the mean, and `drop1()` for each term
#' that no other contains. Where rows are censored, F comes from the likelihood ratio, as in
#' [profile_contrasts()]; otherwise it is Wald's. With several fits of the same responses, `anova()`
#' gives likelihood-ratio tests between them.
#'
#' Type III tests each term with all others in the model, averaging evenly over the levels of
#' factors, whatever their contrasts; a covariate that it interacts with is at zero. Type II tests
#' each term after those that do not contain it. It counts `arm:day` as containing `arm` even if
#' `day` is numeric, which lmerTest does not. The denominator's degrees of freedom are
#' Satterthwaite's. If cells with no finite mean could meet a hypothesis whatever the others show,
#' as when one visit is undetected in every arm, the test covers only the part that does not need
#' them. So does Wald's test of any such cell.
#'
#' Fits by REML are fitted again by maximum likelihood before they are compared. Censored fits that
#' differ only in their means get the calibrated p-value of the F test. A test of a variance that is
#' zero in the smaller fit is conservative. There is no p-value, and the heading says why, if:
#'
#' * a fit does not contain the one before it, in its mean or its covariance;
#' * it adds a part whose parameters mean nothing without it, such as a second kernel, or both an
#'   autoregressive and a moving-average term; or
#' * it adds a term that a curve could absorb. `anova()` of that one fit tests the term, and
#'   [compare_curves()] compares groups.
#'
#' @param object A fit.
#' @param ... For `anova()`, more fits to compare with it. For `drop1()` it must be empty.
#' @param type `"III"` or `"II"`, or the number: the type of the F tests.
#' @param method `"profile"`, or `"wald"` for Wald's F tests, and for the plain chi-squared test
#'   between fits; or `"kenward-roger"`, as in [tidy.limen_fit()].
#' @param scope A formula or a character vector: the terms to test.
#' @param test A string, which is accepted for the sake of other methods. The test is always F.
#' @return A data frame of class `anova`. For one fit it has a row for each term, with `NumDF`,
#'   `DenDF`, `F value` and `Pr(>F)`. For several it has a row for each, from the smallest, with
#'   `npar`, `AIC`, `BIC`, `logLik`, `Chisq`, `Df` and `Pr(>Chisq)`.
#' @examples
#' fit <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (1 | subject), viral_load)
#' anova(fit)
#' anova(fit, update(fit, . ~ . - arm:sqrt(day)))
#' @importFrom stats anova
#' @export
anova.limen_fit <- function(
  object,
  ...,
  type = c("III", "II"),
  method = c("profile", "wald", "kenward-roger")
) {
  codes <- as.list(substitute(list(object, ...)))[-1]
  object <- check_fit(object)
  if (is_number(type) && type %in% 2:3) {
    type <- c("II", "III")[[type - 1]]
  }
  type <- check_choice(type, c("III", "II"))
  method <- check_choice(method, test_methods)
  object <- with_test_errors(object, method)
  others <- list(...)
  is_option <- rlang::have_name(others) & !vapply(others, inherits, NA, "limen_fit")
  rlang::inject(check_no_dots(!!!others[is_option]))
  if (length(others) == 0) {
    hypotheses <- by_regression(object, \(own) term_hypotheses(own, type))
    return(test_terms(object, hypotheses, method, paste("Type", type)))
  }
  if (method == "kenward-roger") {
    stop_limen("Kenward and Roger's tests are of one fit's terms, so give only the larger fit.")
  }
  label <- function(code, index) if (is.symbol(code)) as.character(code) else paste("fit", index)
  labels <- make.unique(unlist(Map(label, codes, seq_along(codes)), use.names = FALSE))
  compare_fits(stats::setNames(c(list(object), others), labels), method)
}

#' @rdname anova.limen_fit
#' @importFrom stats drop1
#' @export
drop1.limen_fit <- function(
  object,
  scope = NULL,
  ...,
  test = "F",
  method = c("profile", "wald", "kenward-roger")
) {
  object <- check_fit(object)
  check_no_dots(...)
  check_choice(test, c("F", "Chisq", "LRT", "none"))
  method <- check_choice(method, test_methods)
  object <- with_test_errors(object, method)
  columns <- by_regression(object, term_columns)
  if (inherits(scope, "formula")) {
    whole <- stats::update.formula(stats::formula(object$frame$recipe$terms), scope)
    scope <- attr(stats::terms(whole), "term.labels")
  }
  outermost <- \(own) term_columns(own)[stats::drop.scope(own$frame$recipe$terms)]
  scope <- scope %||% as.character(names(by_regression(object, outermost)))
  if (!is.character(scope) || !all(scope %in% names(columns))) {
    stop_limen(
      "{.arg scope} must be a formula or strings, with terms among {.val {names(columns)}}."
    )
  }
  test_terms(object, columns[scope], method, "Single-term")
}

# For each term, the rows that pick out its coefficients.
term_columns <- function(fit) {
  labels <- attr(fit$frame$recipe$terms, "term.labels")
  owner <- attr(stats::model.matrix(fit), "assign")
  lapply(rlang::set_names(labels), \(own) {
    diag(length(owner))[owner == match(own, labels), , drop = FALSE]
  })
}

new_anova <- function(table, heading) {
  structure(table, heading = c(heading, ""), class = c("anova", "data.frame"))
}

test_terms <- function(fit, hypotheses, method, kind, call = caller_env()) {
  tests <- test_jointly(fit, hypotheses, method, call)
  is_profiled <- attr(tests, "routes") != "wald"
  by_wald <- names(hypotheses)[!is_profiled & tests[1, ] > 0]
  table <- data.frame(
    NumDF = tests[1, ],
    DenDF = tests[2, ],
    "F value" = tests[3, ],
    "Pr(>F)" = stats::pf(tests[3, ], tests[1, ], tests[2, ], lower.tail = FALSE),
    row.names = names(hypotheses),
    check.names = FALSE
  )
  partial <- names(hypotheses)[attr(tests, "is_partial")]
  name <- if (any(is_profiled)) {
    "likelihood-ratio"
  } else if (has_kenward_roger(fit)) {
    "Kenward-Roger"
  } else {
    "Wald"
  }
  notes <- c(
    if (length(partial) > 0) {
      paste("Without the cells that have no finite mean:", toString(partial))
    },
    if (any(is_profiled) && length(by_wald) > 0) paste("By Wald's test:", toString(by_wald)),
    if (!is.null(fit$frame$group$name)) "To compare the groups' curves, use compare_curves().",
    if (has_smooths(fit)) "For the smooth terms, use tidy(effects = \"smooth\").",
    sample_only_note(fit)
  )
  new_anova(table, c(paste(kind, name, "tests of", fit$frame$response_label), notes))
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
  # The smooths' free columns stay in every test.
  is_smooth <- attr(own, "assign") < 0
  even <- structure(
    cbind(even, own[, is_smooth, drop = FALSE]),
    assign = c(attr(even, "assign"), -rep(1L, sum(is_smooth)))
  )
  roots <- sqrt(fit$model$sampling %||% fit$model$counts %||% 1)
  even[] <- even * roots
  own[] <- own * roots
  involved <- attr(terms, "factors") > 0
  hypothesis <- function(index) {
    contains <- which(
      colSums(involved[involved[, index], , drop = FALSE]) == sum(involved[, index])
    )
    left_out <- attr(even, "assign") %in% if (type == "II") contains else index
    columns <- even[present, attr(even, "assign") == index, drop = FALSE]
    tested <- qr.resid(qr(even[present, !left_out, drop = FALSE]), columns)
    # An aliased column leaves only rounding error.
    tested[, colSums(tested^2) < 1e-14 * colSums(columns^2)] <- 0
    rows <- crossprod(tested, own[present, , drop = FALSE])
    # In terms of the fit's own coefficients, as lmerTest and mmrm state it.
    square <- rows[, attr(own, "assign") == index, drop = FALSE]
    rows <- tryCatch(solve(square, rows), error = \(error) rows)
    sizes <- abs(rows) / rep(sqrt(colSums(own[present, , drop = FALSE]^2)), each = nrow(rows))
    replace(rows, sizes < 1e-11 * max(sizes, 0), 0)
  }
  stats::setNames(lapply(seq_along(labels), hypothesis), labels)
}

#' Check whether a model suits the data
#'
#' Tests the assumptions that censoring leans on. A censored model fills in what lies past a limit
#' from the shape and the spread of the rest. So skewed errors or an unequal spread bias its
#' effects, where they would only cost an ordinary regression some precision.
#'
#' | `check` | `statistic` | Test |
#' |---|---|---|
#' | skewness | 0 for normal errors | Score |
#' | heavy tails | Excess kurtosis: 0 for normal errors | Anscombe and Glynn, one-sided |
#' | spread by mean, by time | The top half's spread over the bottom half's | Score |
#' | spread by a group | The widest group's spread over the narrowest's | Score |
#' | covariance by a group | Near 1 if the groups can share one over visits | Likelihood ratio |
#' | serial correlation | That of neighbours in time | [ljung_box()], at two lags |
#' | outlying rows | The largest residual | Bonferroni |
#' | share censored | The worst cell's share, less the model's | Binomial, with Bonferroni |
#'
#' All but the covariance and the last use `residuals(fit, type = "normalized")`. The groups are the
#' fit's `group` and each covariate with a few values. The last check simulates from the fit, and
#' compares the share past each limit in each third of the fitted means. Checks that the design has
#' no use for are left out. The result is the same on every call.
#'
#' A censored predictor has its own checks of skewness and heavy tails. Each of several responses is
#' checked by the same model fitted to it alone.
#'
#' A check is flagged if it is significant at 5% after Holm's correction for all of them. One fault
#' often raises several flags, so mend the first and look again. With thousands of rows, a small
#' fault is flagged too: judge it by its `statistic`.
#'
#' The score tests use only what the bounds show, and their statistics are rough, one-step
#' estimates. The other checks, and all those of a state-space fit or of t errors, draw a censored
#' row's residual under the model, which weakens them further as censoring grows. So no flag is no
#' proof, and nothing can check the shape beyond a limit.
#'
#' @param fit A fit of any family, to 20 rows or more and without `weights`.
#' @return A tibble with a row for each check: `check`, `statistic`, `p.value`, `flag`, and
#'   `advice`, which for a flagged check ends in a call to try. It prints with its advice below.
#' @seealso `autoplot(fit, type = "residuals")` and `type = "check"` draw the same questions.
#' @examples
#' air <- transform(airquality[!is.na(airquality$Ozone), ], ozone = censored(Ozone, left = 20))
#' fit <- censored_lmm(ozone ~ Temp, air)
#' diagnose_fit(fit)
#' @export
diagnose_fit <- function(fit) {
  name <- rlang::enexpr(fit)
  fit <- without_open_rows(check_fit(fit))
  if (!is.null(fit$model$counts) && is.null(fit$model$sampling)) {
    stop_limen(c(
      "A fit with {.arg weights} has no residual for each subject that it stands for.",
      i = "Repeat the rows, as {.fn tidyr::uncount} does, and fit again."
    ))
  }
  checks <- find_checks(fit, if (is.symbol(name)) deparse1(name) else "fit", current_env())
  column <- \(name, type) vapply(checks, `[[`, type, name)
  flag <- stats::p.adjust(column("p.value", 1), "holm") < 0.05
  advice <- character(length(checks))
  advice[flag] <- vapply(checks[flag], \(check) check$advise(), "")
  table <- tibble::tibble(
    check = column("check", ""),
    statistic = column("statistic", 1),
    p.value = column("p.value", 1),
    flag = flag,
    advice = advice
  )
  structure(table, class = c("limen_diagnosis", class(table)))
}

# The checks of each response, and of each censored predictor's shape. Each can `advise()`.
find_checks <- function(fit, name, call) {
  of <- \(checks, label) lapply(checks, \(own) replace(own, "check", paste(own$check, "of", label)))
  of_response <- function(label) {
    own <- without_open_rows(single_response_fit(fit, label))
    code <- deparse1(split_formula(own$frame$formula)$fixed[[2]])
    of(response_checks(own, write_call("update", name, paste(code, "~ .")), call), label)
  }
  of_predictor <- function(label) {
    checks <- response_checks(predictor_fit(fit, label), name, call)
    checks <- Filter(\(own) own$kind %in% c("skewness", "heavy tails"), checks)
    of(lapply(checks, replace, "advise", list(\() advise_predictor(label, name))), label)
  }
  c(
    if (is.null(fit[["wide"]])) response_checks(fit, name, call),
    unlist(lapply(fit$frame$responses, of_response), recursive = FALSE),
    if (!has_mixture(fit)) unlist(lapply(predictor_names(fit), of_predictor), recursive = FALSE)
  )
}

# `name` is the code of `fit`.
response_checks <- function(fit, name, call) {
  fit <- with_drawn_predictors(fit, call)
  found <- find_residuals(fit, TRUE, call)
  residuals <- found$residuals
  rows <- which(is.finite(residuals))
  if (length(rows) < 20) {
    problem <- "A diagnosis needs 20 rows or more, and this fit has {length(rows)}."
    stop_limen(problem, "data", call = call)
  }
  axis <- residual_axis(fit)
  mean <- population_mean(fit)
  groups <- lapply(spread_groups(fit, rows), `[`, rows)
  time <- if (axis$label != "row") axis$time[rows]
  place <- fit$frame$time$value %||% mean
  assay <- infer_assay(fit$frame, place, rows)
  # A true zero has no residual, but is below its limit.
  counted <- if (has_zeros(fit)) which(fit$frame$present) else rows
  scores <- power_scores(lapply(found, `[`, rows), fit$frame, rows, assay, mean[rows])
  checks <- c(
    list(check_skewness(scores), check_heavy_tails(residuals[rows])),
    Map(check_spread_trend, list(scores), list(mean[rows], time), c("mean", "time")),
    lapply(names(groups), \(name) check_spread_groups(scores, groups[[name]], name)),
    lapply(names(groups), \(name) check_own_covariances(fit, name, groups[[name]], rows)),
    list(check_serial(fit, residuals, axis), check_outliers(residuals)),
    list(check_share_censored(fit, mean, counted, infer_assay(fit$frame, place, counted)))
  )
  with_advice <- \(check) c(check, advise = \() advise(check, fit, advice_words(fit, name, axis)))
  lapply(Filter(\(check) isTRUE(is.finite(check$p.value)), checks), with_advice)
}

#' @export
print.limen_diagnosis <- function(x, ...) {
  table <- tibble::as_tibble(x)
  if (!all(c("check", "advice") %in% names(table))) {
    return(NextMethod())
  }
  print(table[names(table) != "advice"], ..., n = Inf)
  for (row in which(nzchar(table$advice))) {
    parts <- strsplit(table$advice[[row]], "`", fixed = TRUE)[[1]]
    cat("", strwrap(paste0(table$check[[row]], ": ", parts[[1]])), sep = "\n")
    cat("  ", paste(parts[-1], collapse = "`"), "\n", sep = "")
  }
  invisible(x)
}

population_mean <- function(fit) {
  if (inherits(fit, "limen_gp")) {
    predict_bands(fit, gp_targets(fit, NULL, "mean"), 0.95, NULL)$.fitted
  } else if (has_classes(fit)) {
    linear_predictor(mean_design(fit, fit$data), fit$coefficients)
  } else if (is_nonlinear(fit)) {
    means <- nlmm_means(fit, nlmm_targets(fit, NULL, "typical"))
    pmax(means, min(means[is.finite(means)]))
  } else {
    linear_predictor(fit$frame, with_smooth_coefficients(fit)$coefficients)
  }
}

# The codes of each column that sorts the `rows` into a few groups, with enough rows in each.
spread_groups <- function(fit, rows, most_groups = 12, fewest_rows = 5) {
  names <- intersect(c(fit$frame$group$name, fit$frame$recipe$columns), names(fit$data))
  codes <- lapply(fit$data[names], \(column) as.vector(vctrs::vec_group_id(column)))
  is_grouping <- function(code) {
    size <- length(unique(code[rows]))
    size > 1 && size <= min(most_groups, length(rows) / fewest_rows)
  }
  Filter(is_grouping, codes)
}

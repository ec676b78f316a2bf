# Print-outs shared by every fit.

#' @export
print.limen_fit <- function(x, digits = 4, ...) {
  warn_unused_dots(...)
  print_heading(x)
  cat("\nParameters:\n")
  estimates <- formatC(x$coefficients, digits = digits, format = "g")
  estimates[x$fixed] <- paste(estimates[x$fixed], "(fixed)")
  print(noquote(estimates), right = TRUE)
  print_smooths(check_fit(x), digits)
  print_likelihood(glance(x))
  invisible(x)
}

#' @rdname fit-methods
#' @export
summary.limen_fit <- function(
  object,
  level = 0.95,
  ...,
  method = c("profile", "wald", "kenward-roger"),
  vcov = NULL,
  cluster = NULL
) {
  warn_unused_dots(...)
  object <- with_robust_errors(check_fit(object), vcov, cluster)
  check_level(level)
  method <- check_choice(method, test_methods)
  object <- with_test_errors(object, method)
  is_other <- effect_kinds(object) == "ran_pars"
  is_brief <- sum(is_other) > most_in_summary
  table <- tidy(object, conf.level = level, method = if (is_brief) "wald" else method)
  if (is_brief) {
    table[!is_other, ] <- tidy(object, conf.level = level, effects = "fixed", method = method)
    table[is_other, intersect(c("statistic", "p.value"), names(table))] <- NA
  }
  structure(
    list(fit = object, coefficients = table, level = level, method = method),
    class = "limen_summary"
  )
}

# With more parameters than this besides the mean's, a summary leaves their intervals out.
most_in_summary <- 12

#' @export
print.limen_summary <- function(x, digits = 4, ...) {
  warn_unused_dots(...)
  fit <- check_fit(x$fit)
  print_heading(fit)
  is_other <- effect_kinds(fit) == "ran_pars"
  intervals <- paste0(", with ", format(100 * x$level), "% intervals")
  if (!all(is_other)) {
    cat("\nThe mean", intervals, describe_tests(fit, x$method %||% "wald"), ":\n", sep = "")
    print_estimates(x$coefficients[!is_other, ], digits)
  }
  print_smooths(fit, digits)
  is_other <- is_other & !names(fit$coefficients) %in% smooth_parameters(fit$frame)
  others <- x$coefficients[is_other, names(x$coefficients) != "df"]
  if (nrow(others) <= most_in_summary) {
    cat("\nOther parameters", intervals, ":\n", sep = "")
    print_estimates(others, digits)
  } else {
    cat("\nOther parameters; tidy() has all ", nrow(others), ", with their intervals:\n", sep = "")
    shown <- utils::head(fit$coefficients[is_other & fit$links == "log"], most_in_summary)
    print(noquote(formatC(shown, digits = digits, format = "g")), right = TRUE)
  }
  overview <- glance(x$fit)
  print_likelihood(overview)
  cat(sprintf("AIC %.2f, BIC %.2f; engine: %s\n", overview$AIC, overview$BIC, overview$engine))
  cat("diagnose_fit() checks whether the model suits the data.\n")
  invisible(x)
}

print_smooths <- function(fit, digits) {
  if (has_smooths(fit)) {
    cat("\nSmooth terms:\n")
    table <- smooth_table(fit)
    print(data.frame(table[-1], row.names = table$term), digits = min(digits, 3))
  }
}

describe_tests <- function(fit, method) {
  names <- free_mean_names(fit)
  of_term <- \(name) test_route(fit, t(1 * (mean_names(fit) == name)), method)
  is_profiled <- vapply(names, of_term, "") != "wald"
  if (any(is_profiled)) paste0(if (!all(is_profiled)) " partly", " from the likelihood ratio")
}

print_estimates <- function(table, digits) {
  columns <- c("estimate", "std.error", "conf.low", "conf.high", "df", "p.value")
  columns <- intersect(c(columns, "rhat", "ess_bulk", "ess_tail"), names(table))
  numbers <- table[columns[columns == "estimate" | colSums(!is.na(table[columns])) > 0]]
  show <- function(values, name) {
    own <- if (name %in% c("df", "p.value")) min(digits, 3) else digits
    ifelse(is.na(values), "", trimws(formatC(values, digits = own, format = "g")))
  }
  text <- do.call(cbind, Map(show, numbers, names(numbers)))
  text[table$fixed, "estimate"] <- paste(text[table$fixed, "estimate"], "(fixed)")
  rownames(text) <- table$term
  print(noquote(text), right = TRUE)
}

print_heading <- function(fit) {
  model <- describe_model(check_fit(fit))
  cells <- toString(fit$unbounded$cells)
  open <- if (nzchar(cells)) paste0("No finite mean, since every row is censored: ", cells, ".")
  details <- c(Formula = deparse1(as_called(fit)$formula), Rows = describe_bounds(fit$frame))
  details <- c(details, model$details)
  cat(model$title, "\n", sep = "")
  labels <- ifelse(nzchar(names(details)), paste0(names(details), ":"), "")
  cat(paste0("  ", format(labels), " ", details, "\n"), sep = "")
  writeLines(strwrap(as.character(c(model$notes, open)), indent = 2, exdent = 2))
}

describe_bounds <- function(frame) {
  censored <- is_censored_row(frame)
  counts <- c(
    "left-censored" = sum(censored & frame$lower == -Inf),
    "right-censored" = sum(censored & frame$upper == Inf),
    "interval-censored" = sum(censored & is.finite(frame$upper - frame$lower)),
    "missing" = sum(!frame$present)
  )
  kinds <- paste(counts, names(counts))[counts > 0]
  paste0(length(censored), " (", if (length(kinds) > 0) toString(kinds) else "none censored", ")")
}

print_likelihood <- function(overview) {
  has_error <- isTRUE(overview$logLik_se > 0)
  error <- if (has_error) sprintf(", Monte Carlo error %.2g", overview$logLik_se) else ""
  cat(sprintf("\nLog-likelihood %.2f (%s%s)\n", overview$logLik, overview$logLik_method, error))
  if (!overview$converged) cat("The fit did not converge.\n")
}

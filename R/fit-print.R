# Print-outs shared by every fit.

#' @export
print.limen_fit <- function(x, digits = 4, ...) {
  print_heading(x)
  cat("\nParameters:\n")
  estimates <- formatC(x$coefficients, digits = digits, format = "g")
  estimates[x$fixed] <- paste(estimates[x$fixed], "(fixed)")
  print(noquote(estimates), right = TRUE)
  print_likelihood(glance(x))
  invisible(x)
}

#' @rdname fit-methods
#' @export
summary.limen_fit <- function(object, level = 0.95, ...) {
  check_level(level)
  structure(
    list(fit = object, coefficients = tidy(object, conf.level = level), level = level),
    class = "limen_summary"
  )
}

#' @export
print.limen_summary <- function(x, digits = 4, ...) {
  print_heading(x$fit)
  cat("\nParameters, with ", format(100 * x$level), "% intervals:\n", sep = "")
  numbers <- as.matrix(x$coefficients[vapply(x$coefficients, is.double, logical(1))])
  table <- ifelse(is.na(numbers), "", formatC(numbers, digits = digits, format = "g"))
  table[x$coefficients$fixed, "std.error"] <- "(fixed)"
  rownames(table) <- x$coefficients$term
  print(noquote(table), right = TRUE)
  overview <- glance(x$fit)
  print_likelihood(overview)
  cat(sprintf("AIC %.2f, BIC %.2f; engine: %s\n", overview$AIC, overview$BIC, overview$engine))
  invisible(x)
}

print_heading <- function(fit) {
  model <- describe_model(check_fit(fit))
  details <- c(Formula = deparse1(fit$frame$formula), Rows = describe_bounds(fit$frame))
  details <- c(details, model$details)
  cat(model$title, "\n", sep = "")
  labels <- ifelse(nzchar(names(details)), paste0(names(details), ":"), "")
  cat(paste0("  ", format(labels), " ", details, "\n"), sep = "")
  writeLines(strwrap(as.character(model$notes), indent = 2, exdent = 2))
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

# For each flagged check of `diagnose_fit()`: what it means, and a call to try, in backticks.

# The pieces of code that the calls are made of. `name` is the user's name for the fit.
advice_words <- function(fit, name, axis) {
  subject <- fit$frame$subject$name
  list(
    fit = name,
    data = paste0(name, "$data"),
    mean = paste(
      vapply(unlist(split_formula(fit$frame$formula)[c("fixed", "smooths")]), deparse1, ""),
      collapse = " + "
    ),
    time = column_code(fit$frame$time$name %||% axis$name),
    # A mixed model's subject may be a term such as `site:id`, which is no column.
    subject = if (any(subject %in% names(fit$data))) column_code(subject)
  )
}

column_code <- function(name) if (!is.null(name)) deparse1(as.name(name), backtick = TRUE)

# Writes a call from pieces of code, and leaves out those that are `NULL`.
write_call <- function(.name, ...) {
  pieces <- c(...)
  labels <- rlang::names2(pieces)
  paste0(.name, "(", toString(paste0(labels, ifelse(nzchar(labels), " = ", ""), pieces)), ")")
}

advise <- function(check, fit, words) {
  is_of_shape <- check$kind %in% c("skewness", "heavy tails", "share censored")
  advice <- (if (is_of_shape) advise_zeros(fit, words)) %||% switch(
    check$kind,
    "skewness" = advise_scale(check$statistic > 0, fit, words) %||%
      advise_shape(fit, words, is_skewed = TRUE),
    "heavy tails" = advise_shape(fit, words),
    "spread by mean" = advise_scale(check$statistic > 1, fit, words) %||% advise_look(words),
    "spread by time" = advise_spread_by_time(fit, words),
    "spread by group" = advise_spread_by_group(check$detail, fit, words),
    "serial correlation" = advise_serial(fit, words),
    "outlying rows" = c(
      paste0("Check ", describe_rows(check$detail), " of the data for errors"),
      paste0(words$data, "[", deparse1(as.double(utils::head(check$detail, 8))), ", ]")
    ),
    "share censored" = c(
      "The model puts the wrong share of rows past a limit. See where",
      write_call("autoplot", words$fit, type = '"check"')
    )
  )
  paste0(advice[[1]], ": `", advice[[2]], "`")
}

# True zeros, if a fit that has them scores higher by Schwarz's criterion. That costs the cube of a
# group's rows, so a large group lends only some of them.
advise_zeros <- function(fit, words, most_rows = 64) {
  if (!inherits(fit, "limen_lmm") || has_zeros(fit) || !any(open_sides(fit$frame) < 0)) {
    return(NULL)
  }
  quietly <- \(code) tryCatch(suppressMessages(suppressWarnings(code)), limen_error = \(cause) NULL)
  every <- \(rows) rows[seq(1, length(rows), ceiling(length(rows) / most_rows))]
  rows <- unlist(lapply(split(seq_len(nrow(fit$data)), mixture_units(fit)), every))
  refit <- \(...) stats::update(fit, ..., data = !!vctrs::vec_slice(fit$data, sort(rows)))
  scores <- quietly(stats::BIC(refit(zeros = ~1), refit(reml = FALSE))$BIC)
  if (isTRUE(scores[1] < scores[2])) {
    terms <- deparse1(stats::formula(fit$frame$recipe$terms)[[2]])
    c(
      "There are more non-detects than the detected values imply, as when some are true zeros",
      write_call("update", words$fit, zeros = paste("~", terms))
    )
  }
}

# Positive values that stretch upwards, on a scale that is not yet the log.
advise_scale <- function(is_rising, fit, words) {
  bounds <- c(fit$frame$lower, fit$frame$upper)
  is_logged <- any(grepl("log", c(fit$frame$response_label, fit$arguments$family)))
  if (is_rising && !is_logged && all(bounds[is.finite(bounds)] > 0)) {
    logged <- if (is_nonlinear(fit)) "log(.) ~ log(.)" else "log(.) ~ ."
    change <- if (inherits(fit, "limen_ssm")) c(family = '"lognormal"') else logged
    c("The values may suit a log scale", write_call("update", words$fit, change))
  }
}

advise_look <- function(words) {
  c(
    "The model does not suit the errors, which can bias its effects. Look for a better scale",
    write_call("autoplot", words$fit, type = '"residuals"')
  )
}

advise_shape <- function(fit, words, is_skewed = FALSE) {
  terms <- attr(fit$frame$recipe$terms, "term.labels")
  if (!inherits(fit, "limen_lmm")) {
    return(advise_look(words))
  }
  if (all(is_skewed, length(fit$random) == 0, length(terms) == 1, !has_smooths(fit))) {
    call <- write_call("censored_test", words$mean, words$data)
    return(c("Skewed errors can bias the effect. A rank test assumes no shape", call))
  }
  takes_tails <- !fit$model$has_tails &&
    is.null(fit$frame$recipe$censored) &&
    !has_smooths(fit) &&
    !has_kinds(fit)
  if (all(!is_skewed, takes_tails, length(fit$random) < 2)) {
    call <- write_call("update", words$fit, errors = '"t"')
    return(c("See whether the effects survive errors with heavier tails", call))
  }
  advise_look(words)
}

has_subjects_in_time <- function(fit, words) {
  inherits(fit, "limen_lmm") && !is.null(words$time) && !is.null(words$subject)
}

# A mixed model with the same mean and an unstructured covariance of visits; if the design has few
# enough of them.
with_visit_term <- function(fit, words, within = NULL, most_visits = 12) {
  n_visits <- \() vctrs::vec_unique_count(eval(str2lang(words$time), fit$data))
  if (has_subjects_in_time(fit, words) && n_visits() <= most_visits) {
    subject <- paste(c(within, words$subject), collapse = " / ")
    term <- paste0("us(factor(", words$time, ") | ", subject, ")")
    write_call("update", words$fit, paste(words$mean, "+", term))
  }
}

advise_spread_by_time <- function(fit, words) {
  call <- with_visit_term(fit, words)
  if (!is.null(call)) {
    return(c("Give each visit its own variance", call))
  }
  if (!has_subjects_in_time(fit, words)) {
    return(advise_look(words))
  }
  formula <- paste0(words$mean, " + (as.numeric(", words$time, ") | ", words$subject, ")")
  c("Let the subjects fan out, with random slopes", write_call("update", words$fit, formula))
}

advise_spread_by_group <- function(name, fit, words) {
  column <- column_code(name)
  if (identical(column, words$time)) {
    return(advise_spread_by_time(fit, words))
  }
  is_between <- is_constant_within(vctrs::vec_group_id(fit$data[[name]]), fit$frame$subject$code)
  call <- if (is_between) with_visit_term(fit, words, column)
  if (!is.null(call)) {
    return(c("Give each group its own covariance", call))
  }
  problem <- "With one spread for all, a wider group can pass for an effect."
  if (inherits(fit, "limen_lmm") && fit$model$has_noise) {
    call <- write_call("update", words$fit, sigma_by = column)
    return(c(paste(problem, "Give each group its own"), call))
  }
  grouped <- write_call("dplyr::group_by", words$data, column)
  c(
    paste(problem, "Estimate each group alone"),
    write_call("censored_summary", grouped, fit$frame$response_label, '"normal"')
  )
}

advise_serial <- function(fit, words) {
  if (is_nonlinear(fit)) {
    call <- write_call("autoplot", words$fit, type = if (!is.null(words$subject)) '"subject"')
    return(c(
      "The curve misses part of the shape, or a parameter lacks a random effect. See where",
      call
    ))
  }
  if (!is.null(fit$frame$recipe$censored) && !has_subjects_in_time(fit, words)) {
    call <- write_call("autoplot", words$fit, type = '"residuals"')
    return(c("Neighbouring rows are correlated, or the mean misses a trend. See which", call))
  }
  series <- c(words$mean, words$data, time = words$time, subject = words$subject)
  call <- if (inherits(fit, "limen_gp")) {
    rough <- "kernel_matern(1 / 2)"
    kernel <- if (is.null(words$subject)) c(kernel = rough) else c(subject_kernel = rough)
    write_call("update", words$fit, kernel)
  } else if (!inherits(fit, "limen_lmm")) {
    paste0(write_call("select_arma", series), "$fit[[1]]")
  } else if (has_subjects_in_time(fit, words)) {
    term <- paste0("sp_exp(as.numeric(", words$time, ") | ", words$subject, ")")
    with_visit_term(fit, words) %||% write_call("update", words$fit, paste(". ~ . +", term))
  } else {
    write_call("censored_arma", series)
  }
  rows <- if (is.null(words$time)) "Neighbouring rows" else "Neighbours in time"
  c(paste(rows, "are correlated, or the mean misses a trend. Model the correlation"), call)
}

advise_predictor <- function(label, name) {
  call <- write_call("censored_summary", paste0(name, "$data"), label, '"km"', probs = "1:9 / 10")
  paste0(
    "The fit takes ", label, " to be normal given the other predictors, and another shape can ",
    "bias its slope. Give it a scale on which it is, such as the log. See its deciles: `", call, "`"
  )
}

# The warning that a model of series has left out the subjects' own levels.

# The test's size: how often a fit warns when the subjects do share a level.
levels_test_size <- 0.005

# The likelihood ratio uses the first rows of at most so many subjects, and about so many in all.
levels_sample <- c(subjects = 100, rows = 3000)

warn_levels_differ <- function(subject) {
  term <- sprintf("(1 | %s)", deparse1(as.symbol(subject$name), backtick = TRUE)) # nolint
  warn_limen(
    c(
      "The levels of {.field {subject$name}} differ, and the model gives them all one.",
      x = "Standard errors are then too small, and the autocorrelation too high.",
      i = "Add {.code {term}} to the formula."
    ),
    "data"
  )
}

# The residuals show small differences between long series. A root near one hides large ones from
# them, and those show in the likelihood.
check_subject_levels <- function(fit) {
  subject <- fit$frame$subject
  has_own <- function(term) is_constant_within(subject$code, term$level)
  is_needless <- n_units(subject) < 2 ||
    is_integrated(fit$model) ||
    all(covariance_names(fit) %in% fit$fixed) ||
    any(vapply(fit$random, has_own, NA))
  # A check that cannot be computed must not cost the fit.
  is_small <- function(p_value) {
    isTRUE(tryCatch(p_value, limen_error_numerical = \(error) NA) < levels_test_size)
  }
  if (is_needless) {
    return(invisible())
  }
  if (
    is_small(subject_levels_p_value(arma_residuals(fit, quick = TRUE)$residuals, subject$code)) ||
      is_small(random_level_p_value(fit))
  ) {
    warn_levels_differ(subject)
  }
}

# The likelihood ratio test of a random level about the fitted mean, whose null lies on a boundary.
random_level_p_value <- function(fit) {
  code <- fit$frame$subject$code
  rows <- arma_rows(fit$frame, fit$model)
  codes <- unique(code[rows])
  count <- min(length(codes), levels_sample[["subjects"]])
  chosen <- codes[round(seq(1, length(codes), length.out = count))]
  is_early <- sequence(rle(code[rows])$lengths) <= levels_sample[["rows"]] / count
  rows <- rows[code[rows] %in% chosen & is_early]
  held <- unname(fixed_values(fit)[covariance_names(fit)])
  highest <- function(random, fixed) {
    fit$random <- random
    input <- arma_input(fit, fit$coefficients, rows)
    input$fixed <- fixed
    input$start <- unname(fit$coefficients[coefficient_names(fit$model)])
    call_core(\(x) .Call(wrap__arma_survey, x), input, "Comparing subjects")$value
  }
  level <- list(
    kind = "effects",
    level = code,
    design = matrix(1, length(code)),
    entries = "(Intercept)",
    is_correlated = TRUE
  )
  gain <- highest(c(fit$random, list(level)), c(held, NA)) - highest(fit$random, held)
  stats::pchisq(2 * gain, 1, lower.tail = FALSE) / 2
}

# The one-way analysis of variance of residuals that are independent under the fit.
subject_levels_p_value <- function(residuals, code) {
  is_known <- is.finite(residuals)
  residuals <- residuals[is_known]
  code <- vctrs::vec_group_id(code[is_known])
  df <- c(between = attr(code, "n") - 1, within = length(code) - attr(code, "n"))
  if (any(df < 1)) {
    return(NA_real_)
  }
  means <- (rowsum(residuals, code) / tabulate(code))[code]
  squares <- c(sum((means - mean(residuals))^2), sum((residuals - means)^2)) / df
  stats::pf(squares[[1]] / squares[[2]], df[[1]], df[[2]], lower.tail = FALSE)
}

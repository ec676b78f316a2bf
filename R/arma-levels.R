# The warning that a model of series has left out the subjects' own levels.

# The test's size: how often a fit warns when the subjects do share a level.
levels_test_size <- 0.005

# Warns if `residuals`, which are independent and standard normal under the fit (or `NA`), differ
# between the subjects. `residuals` is evaluated only when there are subjects to compare.
warn_subject_levels <- function(residuals, subject) {
  if (n_units(subject) < 2) {
    return(invisible())
  }
  p_value <- subject_levels_p_value(residuals, subject$code)
  if (isTRUE(p_value < levels_test_size)) {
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
}

# The one-way analysis of variance.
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

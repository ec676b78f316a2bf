# The warning that a state-space fit has left out the subjects' own levels.
#
# A slow state stands in for such levels, and then leaves the residuals with no trace of them. So
# the test is by the likelihood ratio of a model that has them.

# A state that keeps this share of its value through a subject's series is acting as a level.
level_like_memory <- 0.2

# It then hides most of the evidence, and the test has this larger size.
level_like_test_size <- 0.05

check_ssm_levels <- function(fit, call = caller_env()) {
  subject <- fit$frame$subject
  if (n_units(subject) < 2 || has_subject_levels(fit)) {
    return(invisible())
  }
  # The variance is zero half the time under the null hypothesis.
  p_value <- stats::pchisq(2 * level_gain(fit, call), 1, lower.tail = FALSE) / 2
  memory <- max(fit$coefficients[["transition"]], 0)^stats::median(last_periods(fit$frame))
  size <- if (memory > level_like_memory) level_like_test_size else levels_test_size
  if (isTRUE(p_value < size)) {
    warn_levels_differ(subject)
  }
}

# Whether the mean, or a random term, already sets every subject apart.
has_subject_levels <- function(fit) {
  frame <- fit$frame
  code <- frame$subject$code[frame$present]
  n_subjects <- length(unique(code))
  sets_apart <- function(term) {
    pairs <- vctrs::vec_unique(vctrs::data_frame(code = code, level = term$level[frame$present]))
    spans_one <- qr(cbind(term$design[frame$present, ], 1))$rank == ncol(term$design)
    spans_one && !anyDuplicated(pairs$level)
  }
  design <- frame$design[frame$present, , drop = FALSE]
  n_lasting <- sum(colSums(design != design[match(code, code), , drop = FALSE]) == 0)
  n_lasting >= n_subjects || any(vapply(fit$random, \(term) term$part == 0 && sets_apart(term), NA))
}

# How far a level for each subject raises the responses' log-likelihood, by quick searches of that
# of expectation propagation; `NA` if a search fails.
level_gain <- function(fit, call) {
  frame <- fit$frame
  frame$binary <- NULL
  terms <- Filter(\(term) term$part == 0, fit$random)
  parameters <- names(ssm_links(frame, terms))
  fixed <- fit$coefficients[intersect(fit$fixed, parameters)]
  input <- ssm_search(frame, terms, parameters, fixed, fit$arguments, call)$input
  level <- list(
    part = 0,
    design = matrix(1, length(frame$lower)),
    level = frame$subject$code,
    n_levels = n_units(frame$subject)
  )
  height <- function(sd) {
    with_level <- replace(input, "terms", list(c(input$terms, list(c(level, values = sd)))))
    call_core(
      \(x) .Call(wrap__ssm_height, x),
      with_level,
      "Comparing the subjects",
      call
    )$log_likelihood
  }
  negligible <- 1e-6 * fit$coefficients[["sigma"]]
  tryCatch(
    height(NA) - height(negligible),
    limen_error_numerical = \(cause) NA,
    limen_error_size = \(cause) NA
  )
}

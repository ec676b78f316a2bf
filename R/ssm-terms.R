# The random terms of a state-space fit, at the fitted rows and at others.
#
# `fit$random` lists those of the response (`part` 0), then those of the binary outcome (`part` 1).
# They are the terms of `read_random_terms()`, with a `level` of `NA` in each row that they do not
# bear on.

read_ssm_terms <- function(frame, data, binary, call = caller_env()) {
  terms <- lapply(read_random_terms(frame, data, call = call), as_ssm_term, 0, TRUE)
  if (!is.null(binary)) {
    answered <- !is.na(frame$binary$outcome)
    part <- list(formula = binary, random_terms = split_formula(binary)$random, present = answered)
    in_binary <- read_random_terms(c(part, frame["time"]), data, call = call)
    terms <- c(terms, lapply(in_binary, as_ssm_term, 1, answered))
  }
  if (length(terms) > 0 && is.null(frame$subject$name) && is.null(frame$time)) {
    inform_limen(c(
      "Taking all the rows to be one series, through which one state runs.",
      i = "To give each {.field {terms[[1]]$grouping$name}} its own, name it as {.arg subject}."
    ))
  }
  terms
}

as_ssm_term <- function(term, part, applies) {
  if (part == 1) {
    names(term$links) <- paste0("binary_", names(term$links))
    term$entries <- paste0("binary_", term$entries)
  }
  term$part <- part
  term$level[!applies | !is.finite(rowSums(term$design))] <- NA
  term
}

check_terms_estimable <- function(terms, frame, fixed, call = caller_env()) {
  check_fixed_correlations(fixed, terms, call)
  for (term in Filter(\(term) !all(names(term$links) %in% names(fixed)), terms)) {
    check_term_levels(term, frame, call)
  }
}

check_term_levels <- function(term, frame, call) {
  levels <- term$level[frame$present & !is.na(term$level)]
  problem <- if (length(unique(levels)) < 2) {
    "has one level, so its effect cannot be told from the mean"
  } else if (!anyDuplicated(levels)) {
    "has a level for each row, so its effect cannot be told from the noise"
  }
  if (!is.null(problem)) {
    stop_limen(
      c("{.field {term$grouping$name}} {problem}.", i = "Remove {.code ({term$label})}."),
      "data",
      call = call
    )
  }
}

# `term` at the rows of other `data`. Only the `needed` ones must have its covariates. A level that
# the fit has not seen is a new one, and the rows that name no level share another.
term_like <- function(term, fit, data, needed, call) {
  formula <- if (term$part == 0) fit$frame$formula else fit$arguments$binary
  level <- match_grouping(term$grouping, data, environment(formula), call)
  unnamed <- max(level, length(term$grouping$levels), na.rm = TRUE) + 1L
  term$design <- new_design(term$recipe, data, needed, call)$design
  term$level <- replace(level, is.na(level), unnamed)
  term$level[!is.finite(rowSums(term$design))] <- NA
  term
}

# The response's terms at `newdata`, or at the fitted rows. `code` gives each row's subject, which
# tells a grouping such as the site where `newdata` does not.
terms_at_targets <- function(fit, newdata, code, call) {
  if (!is.null(newdata) && length(fit$random) > 0) {
    lasting <- subject_covariates(fit)
    groupings <- unlist(lapply(fit$random, \(term) lapply(term$grouping$factors, all.vars)))
    absent <- setdiff(intersect(groupings, names(lasting)), names(newdata))
    known <- replace(code, code > nrow(lasting), NA)
    newdata <- add_columns(newdata, vctrs::vec_slice(lasting[absent], known))
  }
  at_targets <- function(term) {
    if (term$part == 0) {
      if (is.null(newdata)) term else term_like(term, fit, newdata, TRUE, call)
    }
  }
  lapply(fit$random, at_targets)
}

# Whether each row lacks one of the response's terms.
lacks_effects <- function(terms) {
  own <- Filter(\(term) isTRUE(term$part == 0), terms)
  Reduce(`|`, lapply(own, \(term) is.na(term$level)), FALSE)
}

# `term` as the core reads it: at its own rows, at `n_blank` more, and then at the `targets`.
core_term <- function(term, n_blank = 0, targets = NULL) {
  level <- c(term$level, rep(NA, n_blank), targets$level)
  list(
    part = term$part,
    design = rbind(term$design, matrix(0, n_blank, ncol(term$design)), targets$design),
    level = level,
    n_levels = max(level, length(term$grouping$levels), na.rm = TRUE)
  )
}

term_root <- function(term, coefficients) {
  covariance_root(term_covariance(term, unname(coefficients[names(term$links)])))
}

# What the largest subject needs, with a few numbers for each of its trials and each of its effects.
effects_bytes <- function(terms, subject) {
  count <- function(term) {
    pairs <- vctrs::vec_unique(vctrs::data_frame(code = subject$code, level = term$level))
    ncol(term$design) * tabulate(pairs$code[!is.na(pairs$level)], n_units(subject))
  }
  n_effects <- Reduce(`+`, lapply(terms, count), 0)
  24 * max(n_effects * (n_effects + tabulate(subject$code, n_units(subject))))
}

describe_ssm_terms <- function(fit) {
  lines <- lapply(fit$random, function(term) {
    describe_groupings(list(term), fit$frame$present & !is.na(term$level))
  })
  if (length(lines) > 0) c("Random effects" = toString(unique(unlist(lines))))
}

# What a mixed model says of itself.

#' @export
describe_model.limen_lmm <- function(fit) { # nolint: object_name_linter.
  visits <- Filter(\(term) !is_effects(term) && term$grouping$name != ".row", fit$random)
  is_mixed <- length(visits) > 0 || any(vapply(fit$random, is_effects, NA))
  kind <- if (is_mixed) "linear mixed model" else "regression"
  list(
    title = paste0(
      "Censored ",
      kind,
      ", by ",
      if (fit$model$is_restricted) "REML" else "maximum likelihood"
    ),
    details = c(
      describe_groupings(fit$random, fit$frame$present),
      Covariance = if (length(visits) > 0) describe_visits(visits[[1]]),
      Noise = sprintf("its own for each %s", fit$arguments$sigma_by),
      describe_predictors(fit),
      describe_kinds(fit),
      Errors = if (fit$model$has_tails) "multivariate t; standard deviations are scales",
      Weights = describe_weights(fit),
      "Standard errors" = if (has_robust_errors(fit)) {
        paste(c("robust", fit$inference$type, all.vars(fit$model$cluster)), collapse = ", ")
      }
    ),
    notes = fallback_note(fit$model, fit$arguments$reml)
  )
}

describe_visits <- function(term) {
  paste0(
    if (term$is_heterogeneous && term$kind != "us") "heterogeneous ",
    visit_patterns[[term$kind]],
    if (!is.null(term$arms)) paste(" for each", term$arms$name),
    if (term$kind == "sp_exp" && !replaces_noise(term)) ", beside noise",
    if (nzchar(term$grouping$name)) paste(", in", length(term$grouping$levels), "subjects")
  )
}

describe_weights <- function(fit) {
  name <- c(fit$arguments$weights, fit$arguments$sampling_weights)
  if (!is.null(fit$model$sampling)) {
    paste0(name, ", as sampling weights")
  } else if (!is.null(name)) {
    count <- format(stats::nobs(fit), big.mark = ",", scientific = FALSE)
    advice <- "a survey needs `sampling_weights`"
    paste0(name, ", as frequencies that stand for ", count, " rows; ", advice)
  }
}

describe_lmm_likelihood <- function(model, error) {
  paste0(
    if (!is.null(model$sampling)) "weighted, ",
    if (!is.null(model$predictors)) "with the predictors, ",
    if (model$is_restricted) "restricted, ",
    if (error > 0) "exact, by importance sampling" else "exact"
  )
}

# What a fit says if it is not by the likelihood that was asked for.
fallback_note <- function(model, reml) {
  if (isTRUE(model$is_steadied)) {
    "The fit adds one subject with independent visits, to keep its covariance regular."
  } else if (reml && length(odds_blocks(model)) > 0) {
    "A mixture has no REML, so the fit is by maximum likelihood."
  } else if (reml && !model$is_restricted) {
    "The fit is by maximum likelihood, since REML runs away with so few exact values."
  }
}

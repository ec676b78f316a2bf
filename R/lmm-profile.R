# A mixed model's likelihood, for tests and intervals.

#' @export
pose_problem.limen_lmm <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  model <- fit$model
  fit$model$rows <- lmm_rows(fit$frame, fit$random, model$counts)
  is_restricted <- is_restricted && model$is_restricted
  input <- lmm_search_input(fit, fixed_values(fit), is_restricted)
  input$is_steadied <- if (isTRUE(model$is_steadied)) TRUE
  new_problem(
    \(x) .Call(wrap__lmm_inquire, x),
    input,
    fit$coefficients,
    input$own,
    is_maximum = fit$converged && is_restricted == model$is_restricted
  )
}

# `fit` with its random terms read from every row, those of cells with no finite mean too. A visit
# that is wholly undetected shows nothing of its own covariance, so that is held at plain values.
with_all_levels <- function(fit, call) {
  fit$random <- read_random_terms(fit$frame, fit$data, visits = TRUE, call = call)
  fit$frame$subject <- lmm_subjects(fit$random, nrow(fit$data))
  fit$model$noise <- read_noise(fit$model$noise$name, fit$frame, fit$data, fit$random, call)
  links <- c(fit$links[mean_names(fit)], lmm_links(fit))
  added <- setdiff(names(links), names(fit$links))
  if (length(added) > 0) {
    inform_limen("A visit or a group with no detected value is taken to have the others' average
                  variance, and no correlation with them.")
    assumed <- ifelse(links[added] == "log", stats::sigma(fit), 0)
    fit$coefficients <- c(fit$coefficients, assumed)[names(links)]
    fit$vcov <- spread_matrix(fit$vcov, names(fit$links), names(links))
    fit[c("links", "fixed", "converged")] <- list(links, c(fit$fixed, added), FALSE)
  }
  fit
}

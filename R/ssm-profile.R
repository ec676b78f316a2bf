# A state-space model's likelihood, for tests and intervals.

#' @export
pose_problem.limen_ssm <- function(fit, is_restricted = FALSE) { # nolint: object_name_linter.
  names <- names(fit$coefficients)
  search <- ssm_search(fit$frame, fit$random, names, fixed_values(fit), fit$arguments, NULL)
  list(
    routine = \(x) .Call(wrap__ssm_inquire, x),
    input = search$input,
    coefficients = free_mean_names(fit),
    parameters = setdiff(names(search$start), mean_names(fit)),
    estimates = fit$coefficients[names(search$start)],
    origin = search$start,
    is_maximum = fit$converged
  )
}

#' @export
find_design_degrees.limen_ssm <- function(fit, problem, call) { # nolint
  fit$vcov[] <- 0
  fit$inference$null_basis <- NULL
  values <- with_constant_seed(draw_completions(fit, 1))[, 1]
  is_drawn <- is_censored_row(fit$frame) & !is.na(values)
  fit$frame$lower[is_drawn] <- fit$frame$upper[is_drawn] <- values[is_drawn]
  problem <- pose_problem(fit)
  found <- call_problem(problem, NULL, "Calibrating the test", call)
  degrees <- read_degrees(found, fit, names(problem$estimates)[seq_len(nrow(found$covariance))])
  # Beside random effects, the core has already stepped towards the restricted likelihood.
  c(degrees, is_at_full_maximum = length(fit$random) == 0)
}

# A state that does not persist is noise, so nothing then divides the variance between the two.
#' @export
vanishing_guards.limen_ssm <- function(fit) { # nolint: object_name_linter.
  if (any(c("state_sd", "sigma") %in% fit$fixed)) character() else c(transition = NA_character_)
}

# A fit's likelihood as the core takes it, and the questions that are put to it.
#
# A problem is a list of:
# * `routine` and `input`: the core's binding, and the model and data for it.
# * `coefficients` and `parameters`: the names of the core's mean and of its other parameters.
# * `estimates`: of both, and `is_maximum`: whether they maximise this likelihood.
# * `origin`, optionally: what the core's estimates are measured from.

# The problem of `fit`, by the restricted likelihood if `is_restricted` and the fit was by that.
pose_problem <- function(fit, is_restricted = FALSE) UseMethod("pose_problem")

# For a family whose core takes the covariance's `parameters` whether or not they are fixed.
new_problem <- function(routine, input, estimates, parameters, is_maximum) {
  coefficients <- as.character(colnames(input$design))
  list(
    routine = routine,
    input = input,
    coefficients = coefficients,
    parameters = parameters,
    estimates = estimates[c(coefficients, parameters)],
    is_maximum = is_maximum
  )
}

# A quantity that the core can hold, and the `offset` that it lacks of the user's.
contrast_quantity <- function(model, row, offset = 0) {
  names(row) <- mean_names(model$fit)
  known <- c(fixed_values(model$fit), model$problem$origin)[names(row)]
  list(
    weights = unname(row[model$problem$coefficients] %|% 0),
    offset = offset + sum(row * known, na.rm = TRUE)
  )
}

parameter_quantity <- function(problem, fit, name) {
  if (name %in% predictor_coefficients(fit$model)) {
    return(list(weights = 1 * (problem$coefficients == name), offset = 0))
  }
  list(
    parameter = match(name, problem$parameters),
    link = if (name %in% odds_parameters(fit$model)) "endless" else fit$links[[name]],
    offset = sum(problem$origin[name], na.rm = TRUE)
  )
}

# Twice the fall in the log-likelihood when every one of `quantities` is zero.
ratio_question <- function(quantities, label) {
  list(held = quantities, values = -vapply(quantities, `[[`, 1, "offset"), label = label)
}

# Where that is `ratio`, on one `side` of the estimate.
end_question <- function(quantity, side, ratio, label) {
  list(held = list(quantity), side = side, ratio = ratio, label = label)
}

call_problem <- function(problem, request, activity, call) {
  origin <- problem$origin %||% 0
  input <- c(problem$input, request, list(estimates = unname(problem$estimates - origin)))
  call_core(problem$routine, input, activity, call)
}

# The `values` that answer `questions`, which are `NA` for one that is `NULL` or fails; the
# `estimates` at the maximum; and whether the likelihood `is_steadied`.
ask_problem <- function(problem, questions, call) {
  is_asked <- lengths(questions) > 0
  asked <- unname(questions[is_asked])
  request <- list(questions = asked, is_maximum = problem$is_maximum)
  found <- tryCatch(
    call_problem(problem, request, "Profiling", call),
    limen_error_numerical = function(cause) {
      list(values = rep(NaN, length(asked)), converged = logical(length(asked)))
    }
  )
  is_end <- vapply(asked, \(own) !is.null(own$side), NA)
  warn_profile_problems(vapply(asked, `[[`, "", "label"), found, is_end)
  if (isTRUE(found$is_steadied) && length(asked) > 0) {
    warn_steadied("Tests and intervals")
  }
  values <- found$values + is_end * vapply(asked, \(own) own$held[[1]]$offset, 1)
  values[!is_end] <- pmax(values[!is_end], 0)
  if (!is.null(found$estimates)) {
    problem$estimates[] <- found$estimates + (problem$origin %||% 0)
  }
  list(
    values = nan_to_missing(scatter(values, which(is_asked), length(questions))),
    estimates = problem$estimates,
    is_steadied = isTRUE(found$is_steadied)
  )
}

warn_steadied <- function(results) {
  warn_limen(
    c(
      "With so few exact values, the likelihood is highest at a singular covariance of the visits.",
      i = "{results} add one subject with independent visits, so they are approximate.",
      i = "A simpler covariance, such as {.fn csh} or {.fn ar1h}, may not need that."
    ),
    "approximation"
  )
}

# A held maximum that is higher than the fit's by half of this is no rounding error.
least_ratio <- -1

warn_profile_problems <- function(labels, found, is_end) {
  warn <- function(is_so, problem, advice) {
    terms <- unique(labels[which(is_so)])
    if (length(terms) > 0) {
      warn_limen(c(problem, i = advice), "convergence", terms = terms)
    }
  }
  warn(
    is.na(found$values),
    "The profile of {.val {terms}} failed, so {?its/their} test or interval is {.code NA}.",
    "Simplify the model, or use {.code method = \"wald\"}."
  )
  is_higher <- !is_end & found$values < least_ratio
  warn(
    !is.na(found$values) & !found$converged & !is_higher,
    "The profile of {.val {terms}} did not converge, so {?its/their} test or interval may be off.",
    "Simplify the model, or hold some parameters with {.arg fixed}."
  )
  warn(
    is_higher,
    "The likelihood is higher with {.val {terms}} at zero, so the fit missed its highest maximum.",
    "Compare it with a fit that holds {cli::qty(terms)}{?that term/those terms} in {.arg fixed}."
  )
}

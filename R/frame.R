# The one path from a formula and data to bounds, design matrix, time, subject and group.

# `time`, `subject` and `group` are column names or `NULL`. Every row is kept, in order; a missing
# response has the bounds `-Inf` and `Inf`. The design is that of the fixed terms; the fitter must
# use or refuse the `random_terms`. A fitter that has the argument `missing_covariates` passes it
# on: "missing" treats a row that lacks a covariate as one that lacks its response. Only one that
# `takes_cluster` may have survival's `cluster()` in its formula, and only one that
# `takes_censored` a censored predictor. One that `takes_smooths` may pass on their `knots`.
model_frame <- function(
  formula,
  data,
  time = NULL,
  subject = NULL,
  group = NULL,
  call = caller_env(),
  missing_covariates = NULL,
  takes_cluster = FALSE,
  takes_censored = FALSE,
  takes_smooths = FALSE,
  knots = NULL
) {
  if (missing(formula) || !rlang::is_formula(formula, lhs = TRUE)) {
    stop_limen("{.arg formula} must be a formula with a response, like {.code y ~ 1}.", call = call)
  }
  if (nrow(data) == 0) {
    stop_limen("{.arg data} has no rows.", "data", call = call)
  }
  if (has_several_responses(formula)) {
    stop_limen("Only {.fn censored_lmm} takes several responses.", call = call)
  }
  formula <- slim_formula(formula, data, call)
  label <- deparse1(formula[[2]])
  response <- read_response(evaluate_response(formula, data, call), label, nrow(data), call)
  present <- has_response(response)
  if (!any(present)) {
    stop_limen("{.code {label}} is missing in every row.", "data", call = call)
  }

  time <- if (!is.null(time)) read_time(data, time, call = call)
  parts <- split_formula(formula)
  check_formula_parts(parts, takes_cluster, takes_smooths, knots, call)
  warn_case_variants(data[intersect(c(subject, group, bare_names(formula[[3]])), names(data))])
  read <- read_variables(parts$fixed, data, FALSE, call, time, takes_censored)
  smoothed <- if (length(parts$smooths) > 0) {
    read_smooth_variables(parts$smooths, formula, data, time, call)
  }
  variables <- c(read$variables, smoothed$variables)
  lacking <- present & rows_to_skip(variables, parts$random, data, missing_covariates)
  present <- present & !lacking
  if (!any(present)) {
    stop_limen("Every row lacks {.code {label}} or a covariate.", "data", call = call)
  }
  check_covariates(variables, present, call, has_option = !is.null(missing_covariates))
  read$smooths <- if (!is.null(smoothed)) {
    build_smooths(parts$smooths, smoothed, knots, present, call)
  }

  c(
    list(
      formula = formula,
      response_label = label,
      present = present,
      lower = replace(response$lower, lacking, -Inf),
      upper = replace(response$upper, lacking, Inf)
    ),
    build_design(read, present, call, drops_aliased = TRUE),
    list(
      time = time,
      subject = read_units(data, subject, call),
      group = read_units(data, group, call),
      random_terms = parts$random,
      n_missing_covariates = sum(lacking)
    )
  )
}

# The rows to treat as missing for want of a covariate. A `NaN` is a failed computation, such as
# the log of a negative number, and stays an error.
rows_to_skip <- function(variables, random_terms, data, missing_covariates) {
  if (!identical(missing_covariates, "missing")) {
    return(FALSE)
  }
  in_random <- intersect(unlist(lapply(random_terms, all.vars)), names(data))
  lacks <- function(x) any_in_row(if (is.double(x)) is.na(x) & !is.nan(x) else is.na(x))
  Reduce(`|`, lapply(c(variables, lapply(data[in_random], strip_labels)), lacks), FALSE)
}

evaluate_response <- function(formula, data, call = caller_env()) {
  used <- intersect(all.vars(formula[[2]]), names(data))
  check_limits_whole(data[used], call)
  text <- used[vapply(data[used], is_text, logical(1))]
  hint <- if (length(text) > 0) "{.field {text}} is text; {.fn parse_censored} reads results."
  with_limen_errors(
    eval(formula[[2]], lapply(data[used], strip_labels), environment(formula)),
    c("Can't evaluate the response {.code {deparse1(formula[[2]])}}.", i = hint),
    call = call
  )
}

# The bounds of a fit's response in other `data`. Its summaries, such as the limit in
# `censored(y, left = min(y))`, keep their fitted values.
new_response <- function(fit, data, call = caller_env()) {
  formula <- fit$frame$formula
  used <- intersect(all.vars(formula[[2]]), names(fit$data))
  scope <- new_scope(lapply(fit$data[used], strip_labels), nrow(fit$data), environment(formula))
  if (is.call(formula[[2]])) {
    formula[[2]] <- map_arguments(formula[[2]], keep_summaries, scope)
  }
  read_response(evaluate_response(formula, data, call), fit$frame$response_label, nrow(data), call)
}

# The `lower` and `upper` bounds of a censored vector, a `Surv` or plain numbers.
read_response <- function(x, label, n_rows, call = caller_env()) {
  x <- strip_labels(x)
  if (is.character(x) || is.factor(x)) {
    stop_limen(
      c("The response {.code {label}} is text.", i = "Read it with {.fn parse_censored} first."),
      "data",
      call = call
    )
  }
  x <- as_censored(x)
  if (length(x) != n_rows) {
    stop_limen("{.code {label}} has {length(x)} value{?s} for {n_rows} row{?s}.", call = call)
  }
  bounds <- stored_bounds(x)
  if (!anyNA(bounds$lower)) {
    return(bounds)
  }
  list(lower = bounds$lower %|% -Inf, upper = bounds$upper %|% Inf)
}

# A censored row's limit, or an interval's middle.
representative_values <- function(lower, upper) {
  ifelse(lower == -Inf, upper, ifelse(upper == Inf, lower, (lower + upper) / 2))
}

present_values <- \(frame) representative_values(frame$lower, frame$upper)[frame$present]

# A missing response is the one whose bounds are both open.
has_response <- function(bounds) bounds$lower > -Inf | bounds$upper < Inf

is_censored_row <- function(frame) frame$present & frame$lower < frame$upper

# Whether a response or a predictor of `fit` is censored.
has_censoring <- \(fit) any(is_censored_row(fit$frame)) || has_predictors(fit) || has_mixture(fit)

check_formula_parts <- function(parts, takes_cluster, takes_smooths, knots, call) {
  refuse_specials(parts$fixed[[3]], call)
  refused <- c(
    if (length(parts$cluster) > takes_cluster) parts$cluster,
    if (!takes_smooths) parts$smooths
  )
  lapply(refused, refuse_specials, call)
  if (!is.null(knots) && length(parts$smooths) == 0) {
    stop_limen("{.arg knots} is for a formula with smooth terms.", call = call)
  }
}

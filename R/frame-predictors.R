# Censored variables among the terms of the mean.
#
# A model frame holds a stand-in for each censored value, its limit or its interval's middle, and
# the true `bounds` in an attribute. The design is linear in each of these variables.

# A censored vector in which nothing is censored is plain numbers.
plain_if_exact <- function(x) {
  if (!is_censored_vector(x)) {
    return(x)
  }
  bounds <- stored_bounds(x)
  if (all(bounds$lower == bounds$upper, na.rm = TRUE)) bounds$lower else x
}

with_stand_ins <- function(variables, names) {
  if (length(names) == 0) {
    return(variables)
  }
  attr(variables, "bounds") <- lapply(variables[names], \(x) read_response(x, "", length(x)))
  variables[names] <- lapply(variables[names], limit_values)
  with_current_classes(variables)
}

imputation_advice <- "For any other shape, fit the linear model, draw from it with
  {.fn impute_censored}, and pool the analyses with {.fn as_mids}."

# Evaluates `code`, whose failure may come from a function of the censored ones among `columns`.
with_predictor_advice <- function(code, columns, call) {
  hidden <- names(Filter(is_censored_vector, columns))
  withCallingHandlers(code, error = function(cause) {
    if (length(hidden) > 0) {
      stop_limen(
        c(
          "Can't evaluate the formula's terms, in which {.field {hidden}} {?is/are} censored.",
          i = "{.fn censored_lmm} takes a censored predictor as it is, shifted by a number, or
               through a rising or falling function of each value alone, such as {.fn log}.",
          i = imputation_advice
        ),
        "data",
        parent = cause,
        call = call
      )
    }
  })
}

# Stops unless the mean is linear in the censored variables `names`.
check_linear_predictors <- function(variables, names, columns, call) {
  terms <- attr(variables, "terms")
  is_hidden <- names(variables) %in% names
  refuse <- \(problem) stop_limen(c(problem, i = imputation_advice), "data", call = call)
  codes <- as.list(attr(terms, "variables"))[-1][is_hidden]
  used <- unlist(lapply(codes, censored_columns, columns))
  if (anyDuplicated(used)) {
    refuse("The mean must be linear in a censored predictor, which has two forms here.")
  }
  if (any(vapply(term_variables(terms), \(own) sum(is_hidden[own]) > 1, NA))) {
    refuse("The mean can't have a product of two censored predictors.")
  }
  if (any(is_hidden[attr(terms, "offset")])) {
    stop_limen(
      c(
        "An offset can't be censored.",
        i = "Make it a term, and hold its coefficient at one with {.arg fixed}."
      ),
      "data",
      call = call
    )
  }
}

# One hidden value must not count as two unknowns, as it would in `y - base ~ base`.
check_sides_apart <- function(response, recipe, data, call = caller_env()) {
  codes <- as.list(attr(recipe$terms, "variables"))[-1]
  codes <- codes[names(attr(recipe$terms, "dataClasses")) %in% recipe$censored]
  shared <- intersect(censored_columns(response, data), unlist(lapply(codes, all.vars)))
  if (length(shared) > 0) {
    stop_limen(
      c(
        "The censored {.field {shared}} can't be both in the response and a predictor.",
        i = "For a change from baseline, fit the later value: {.code y ~ base + arm} has the effects
             of {.code y - base ~ base + arm}, and a slope on the baseline that is greater by one."
      ),
      "data",
      call = call
    )
  }
}

censored_columns <- function(code, data) {
  names(Filter(is_censored_vector, as.list(data)[intersect(all.vars(code), names(data))]))
}

# For each term, the places of its variables.
term_variables <- function(terms) {
  lapply(seq_along(attr(terms, "term.labels")), \(term) which(attr(terms, "factors")[, term] > 0))
}

join_code <- \(codes, operator) Reduce(\(left, right) call(operator, left, right), codes)

# The slope of each entry of a design by the variable `name`. `design_of` takes a model frame.
design_rates <- function(design_of, variables, name) {
  at <- function(value) {
    variables[[name]] <- rep(value, nrow(variables))
    design_of(variables)
  }
  at(1) - at(0)
}

# Whether each row of `variables` has a censored predictor.
has_hidden_predictor <- function(variables) {
  is_hidden <- \(bounds) has_response(bounds) & bounds$lower < bounds$upper
  Reduce(`|`, lapply(attr(variables, "bounds"), is_hidden), logical(nrow(variables)))
}

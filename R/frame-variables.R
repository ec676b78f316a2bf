# The variables of a formula's right-hand side, for the fitted rows and for new ones.

# Returns the `variables`, as a model frame, and the `recipe` that `new_variables()` needs. Only
# the rows marked `present` must have their covariates. `time` is from `read_time()`, or `NULL`. If
# it `takes_censored` variables, they have stand-ins, and the recipe names them as `censored`.
read_variables <- function(
  formula,
  data,
  present,
  call = caller_env(),
  time = NULL,
  takes_censored = FALSE
) {
  failure <- "Can't evaluate the terms of {.code {deparse1(formula)}}."
  terms <- with_limen_errors(
    stats::delete.response(stats::terms(formula, data = data)),
    failure,
    call = call
  )
  columns <- formula_columns(data, intersect(all.vars(terms), names(data)), time, call)
  clock <- formula_clock(terms, columns, if (is_text(data[[time$name %||% ""]])) time)
  local_clock(clock)

  scope <- new_scope(columns, nrow(data), environment(terms))
  codes <- as.list(attr(terms, "variables"))[-1]
  rewritten <- lapply(codes, keep_variable, scope)
  is_kept <- !vapply(rewritten, function(variable) is.null(variable$kept), NA)
  attr(terms, "predvars") <- as.call(c(quote(list), lapply(rewritten, `[[`, "code")))
  variables <- with_limen_errors(
    with_predictor_advice(evaluate_variables(terms, columns, nrow(data)), columns, call),
    failure,
    call = call
  )
  censored <- if (takes_censored) names(Filter(is_censored_vector, variables))
  check_linear_predictors(variables, censored, columns, call)
  variables <- with_stand_ins(variables, censored)
  variables[] <- lapply(variables, settle_levels)
  check_covariates(variables, present, call)

  terms <- attr(variables, "terms")
  attr(terms, "predvars")[1 + which(is_kept)] <- lapply(rewritten[is_kept], `[[`, "kept")
  attr(variables, "terms") <- terms
  recipe <- list(
    terms = terms,
    levels = lapply(Filter(is.factor, variables), levels),
    columns = as.character(names(columns)),
    prototypes = Map(column_prototype, columns, names(columns), list(columns)),
    time_name = time$name,
    clock = clock,
    is_rowwise = all(is_kept),
    unkept = names(variables)[!is_kept]
  )
  recipe$censored <- if (length(censored) > 0) censored
  list(variables = variables, recipe = recipe)
}

# The variables of `newdata`, as a model frame. Rows not marked `needed` may hold `NA`.
new_variables <- function(recipe, newdata, needed = TRUE, call = caller_env()) {
  check_recipe_applies(recipe, newdata, call)
  conform <- function(name) {
    is_time <- identical(name, recipe$time_name)
    conform_column(newdata[[name]], recipe$prototypes[[name]], name, is_time, call)
  }
  columns <- lapply(rlang::set_names(recipe$own_columns %||% recipe$columns), conform)
  local_clock(recipe$clock)
  variables <- with_limen_errors(
    {
      variables <- evaluate_variables(recipe$terms, columns, nrow(newdata))
      variables <- with_stand_ins(variables, recipe$censored)
      for (name in names(recipe$levels)) {
        variables[[name]] <- with_levels(variables[[name]], recipe$levels[[name]], name)
      }
      classes <- attr(recipe$terms, "dataClasses")
      stats::.checkMFClasses(classes[!names(classes) %in% names(recipe$levels)], variables)
      variables
    },
    "Can't evaluate the formula's terms for {.arg newdata}.",
    "data",
    call = call
  )
  check_covariates(variables, needed, call)
  variables
}

evaluate_variables <- function(terms, columns, n) {
  # Given one row, `poly(x, z)` takes `z` for the degree, and `[` drops a matrix's dimensions.
  rows <- if (n == 1) c(1, 1) else seq_len(n)
  data <- vctrs::new_data_frame(c(columns), n = n)
  data <- if (n == 1) vctrs::vec_slice(data, rows) else data
  variables <- stats::model.frame(terms, data, na.action = stats::na.pass)
  if (nrow(variables) != length(rows)) {
    stop("The terms have ", nrow(variables), " values for ", n, " rows.", call. = FALSE)
  }
  variables[] <- lapply(variables, \(x) plain_if_exact(strip_labels(x)))
  variables <- with_current_classes(variables)
  if (n == 1) variables[1, , drop = FALSE] else variables
}

# A model frame whose terms record the classes that its variables now have.
with_current_classes <- function(variables) {
  classes <- vapply(variables, stats::.MFclass, "")
  attr(variables, "terms") <- structure(attr(variables, "terms"), dataClasses = classes)
  variables
}

settle_levels <- function(x) {
  if (is.character(x)) {
    return(collated_factor(merge_spellings(x)))
  }
  if (!is.factor(x)) {
    return(x)
  }
  if (any(tabulate(x, nlevels(x)) == 0)) {
    x <- droplevels(x, exclude = NULL)
  }
  merge_spellings(x)
}

with_levels <- function(x, levels, name) {
  values <- structure(seq_along(levels), levels = levels, class = "factor")
  look_up(list(keys = as_utf8(levels), values = values, label = name), x)
}

check_recipe_applies <- function(recipe, newdata, call) {
  absent <- setdiff(recipe$columns, names(newdata))
  if (length(absent) > 0) {
    stop_limen("{.arg newdata} lacks the covariate{?s} {.field {absent}}.", "data", call = call)
  }
  if (!recipe$is_rowwise) {
    culprit <- if (length(recipe$unkept) > 0) "{.code {recipe$unkept[[1]]}}" else "The formula"
    stop_limen(
      c(
        paste(culprit, "uses values from outside each row, so it is unknown at new rows."),
        i = "A vector that is not in the data does this, as do {.fn rank}, {.fn cumsum}, lags, and
             a summary hidden inside a function of your own.",
        i = "Put the term in a column of the data, or write the summary in the formula itself."
      ),
      call = call
    )
  }
}

any_in_row <- function(x) if (is.matrix(x)) rowSums(x) > 0 else as.vector(x)

# `has_option` says whether the fitter has the argument `missing_covariates`.
check_covariates <- function(variables, needed, call, has_option = FALSE) {
  for (name in names(variables)) {
    x <- variables[[name]]
    if (is_censored_vector(x)) {
      stop_limen(
        c(
          "The covariate {.field {name}} is censored, which it can't be here.",
          i = "{.fn censored_lmm} takes censored predictors in its mean.",
          i = "For a curve's baseline, keep it among the responses, and give {.fn compare_curves}
               its time as {.arg equal_at}.",
          i = "Or else impute it first, by {.fn impute_censored}."
        ),
        "data",
        call = call
      )
    }
    stop_in_rows(
      any_in_row(is.na(x) | is.infinite(x)) & needed,
      c(
        "The covariate {.field {name}} is missing or infinite in {rows}.",
        i = "Fill in or remove those rows.",
        i = if (has_option) {
          "{.code missing_covariates = \"missing\"} treats a row with an {.code NA} as unobserved."
        }
      ),
      call
    )
  }
}

# The columns as the formula sees them: plain values, times in a named zone, and the time column as
# times even if it was text. The attribute `labelled` holds the labels that were taken off.
formula_columns <- function(data, names, time, call) {
  read <- function(name) {
    x <- data[[name]]
    if (identical(name, time$name) && is_time_text(x)) {
      number_to_time(time$value, time)
    } else if (inherits(x, "POSIXt")) {
      with_zone(as.POSIXct(x))
    } else if (is_long_integer(x)) {
      long_integer_text(x, call)
    } else {
      plain_if_exact(strip_labels(x))
    }
  }
  labelled <- Filter(function(x) inherits(x, "haven_labelled"), as.list(data)[names])
  structure(lapply(rlang::set_names(names), read), labelled = lapply(labelled, empty_like))
}

# No values, and every attribute of `x` that does not describe its size.
empty_like <- function(x) {
  empty <- vector(typeof(x))
  attributes(empty) <- attributes(x)[
    !names(attributes(x)) %in% c("names", "dim", "dimnames", "tsp")
  ]
  empty
}

column_prototype <- function(x, name, columns) {
  attr(columns, "labelled")[[name]] %||% if (is.atomic(x)) empty_like(x)
}

# A new column in the form of the fitted one, so that the same code reads it the same way.
conform_column <- function(x, prototype, name, is_time, call) {
  x <- if (is_long_integer(x)) long_integer_text(x, call) else plain_if_exact(strip_labels(x))
  labels <- attr(prototype, "labels")
  if (is_text(x) && is.numeric(labels)) {
    table <- list(keys = as_utf8(names(labels)), values = unname(labels), label = name)
    return(look_up(table, x))
  }
  prototype <- strip_labels(prototype)
  if (is_time_class(prototype)) {
    return(conform_time(x, prototype, name, is_time, call))
  }
  if (is_text(prototype) && !is.character(x)) {
    return(value_keys(x))
  }
  if (is_text(x) && is.numeric(plain_if_exact(prototype))) {
    stop_limen("{.field {name}} is text, but was fitted as numbers.", "data", call = call)
  }
  x
}

# The zone and the language of dates in which the formula is evaluated, where they could matter.
# `text_time` is the time column's description if that was text, whose zone is then the one meant.
formula_clock <- function(terms, columns, text_time) {
  has_calls <- any(vapply(as.list(attr(terms, "variables"))[-1], is.call, NA))
  may_hold_times <- function(x) is_text(x) || inherits(x, c("Date", "POSIXt"))
  if (has_calls && any(vapply(columns, may_hold_times, NA))) {
    list(zone = time_zone(text_time) %||% session_zone(), language = Sys.getlocale("LC_TIME"))
  }
}

# Sets the session to `clock` until the calling function returns.
local_clock <- function(clock, frame = caller_env()) {
  at_exit <- function(code) do.call(on.exit, list(code, add = TRUE), envir = frame)
  if (is.null(clock)) {
    return(invisible())
  }
  if (!clock$zone %in% c("", session_zone())) {
    zone <- Sys.getenv("TZ", NA)
    at_exit(if (is.na(zone)) quote(Sys.unsetenv("TZ")) else call("Sys.setenv", TZ = zone))
    Sys.setenv(TZ = clock$zone)
  }
  language <- Sys.getlocale("LC_TIME")
  if (clock$language != language) {
    at_exit(call("Sys.setlocale", "LC_TIME", language))
    # Locales are named differently on each system, and "C" is English on all of them.
    is_set <- nzchar(suppressWarnings(Sys.setlocale("LC_TIME", clock$language)))
    if (!is_set && grepl("^(C|en)", clock$language, ignore.case = TRUE)) {
      Sys.setlocale("LC_TIME", "C")
    }
  }
}

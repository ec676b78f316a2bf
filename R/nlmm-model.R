# The model that a call of `censored_nlmm()` states, and its frame.
#
# The frame's design has the columns of every parameter's regression side by side. Its recipe has
# one for each of those `parts`, and the codes of the `covariates`: the pieces of the mean that hold
# no parameter, which R evaluates. The model has:
# * `links`: of each parameter, by its name. `owners`: the parameter of each coefficient.
# * `effects`: the parameters that have a random effect.
# * `expression`: the mean, for the core. `doses`: from `read_doses()`, if there are any.

most_effects <- 6

parameter_links <- list(
  identity = list(forward = identity, inverse = "I", range = "a number"),
  log = list(forward = log, inverse = "exp", range = "positive"),
  qlogis = list(forward = stats::qlogis, inverse = "plogis", range = "between 0 and 1")
)

is_nonlinear <- \(fit) inherits(fit, "limen_nlmm")

read_parameter <- function(formula, call) {
  side <- formula[[2]]
  is_linked <- rlang::is_call(side, c("log", "qlogis"), n = 1)
  name <- if (is_linked) side[[2]] else side
  parts <- split_formula(formula)
  refuse_specials(formula[[3]], call)
  is_level <- \(term) rlang::is_call(term, "|") && identical(term[[2]], 1) && is.symbol(term[[3]])
  if (!is.symbol(name) || length(parts$random) > 1 || !all(vapply(parts$random, is_level, NA))) {
    stop_limen(
      c(
        "Can't read {.code {deparse1(formula)}} in {.arg parameters}.",
        i = "The left side is one name, or that within {.fn log} or {.fn qlogis}.",
        i = "The right side has covariates, and at most one term like {.code (1 | subject)}."
      ),
      call = call
    )
  }
  list(
    name = as.character(name),
    link = if (is_linked) rlang::call_name(side) else "identity",
    fixed = parts$fixed[-2],
    subject = unlist(lapply(parts$random, all.vars))
  )
}

# For each formula, by its parameter's name: its `link`, its `fixed` part, and the `subject` of any
# random effect.
read_parameters <- function(parameters, call = caller_env()) {
  parts <- lapply(parameters, read_parameter, call)
  names(parts) <- vapply(parts, `[[`, "", "name")
  subjects <- unlist(lapply(parts, `[[`, "subject"))
  problem <- c(
    if (anyDuplicated(names(parts))) "names {.val {names(parts)[duplicated(names(parts))]}} twice",
    if (length(unique(subjects)) > 1) "must have one grouping, not {.field {unique(subjects)}}",
    if (length(subjects) > most_effects) {
      "can have {most_effects} random effects, not {length(subjects)}"
    }
  )
  if (length(problem) > 0) {
    stop_limen(paste0("{.arg parameters} ", problem[[1]], "."), call = call)
  }
  parts
}

check_mean_names <- function(code, parameters, data, environment, call) {
  unused <- setdiff(parameters, all.vars(code))
  if (length(unused) > 0) {
    stop_limen("The formula does not use the parameter{?s} {.val {unused}}.", call = call)
  }
  others <- setdiff(all.vars(code), c(parameters, names(data)))
  unknown <- Filter(\(name) !rlang::is_atomic(get0(name, environment), n = 1), others)
  if (length(unknown) > 0) {
    stop_limen(
      c(
        "{.val {unknown}} in the formula {?is/are} neither in {.arg data} nor in
         {.arg parameters}.",
        i = "A parameter needs a formula there, such as {.code {unknown[[1]]} ~ 1}."
      ),
      call = call
    )
  }
}

# The `code` with a name for each of its `covariates`, which are named by those.
split_covariates <- function(code, parameters) {
  covariates <- list()
  replace_in <- function(code) {
    if (is.numeric(code)) {
      code
    } else if (!any(all.names(code) %in% c(parameters, names(builtin_curves)))) {
      covariates <<- union(covariates, list(code))
      as.symbol(paste0(".covariate", Position(\(own) identical(own, code), covariates)))
    } else if (is.call(code)) {
      as.call(c(code[[1]], lapply(as.list(code)[-1], replace_in)))
    } else {
      code
    }
  }
  code <- replace_in(code)
  names(covariates) <- sprintf(".covariate%d", seq_along(covariates))
  list(code = code, covariates = covariates)
}

compile_mean <- function(mean, links, call) {
  unlinked <- Map(
    \(name, link) call(parameter_links[[link]]$inverse, as.symbol(name)),
    names(links),
    links
  )
  code <- do.call(substitute, list(mean$code, unlinked))
  functions <- c(lapply(builtin_curves, `[[`, "formula"), compartments = compartments)
  check_operations(code, names(builtin_curves), call)
  with_limen_errors(
    compile_expression(code, c(names(links), names(mean$covariates)), functions = functions),
    "Can't read the formula's right side.",
    call = call
  )
}

# The column along which the curve runs: that of a built-in curve, or the likeliest of the mean's.
nlmm_time <- function(code, curves, parameters, data) {
  columns_of <- \(own) intersect(setdiff(all.vars(own), parameters), names(data))
  columns <- unlist(lapply(lapply(curves, time_argument), columns_of)) %||% columns_of(code)
  columns <- Filter(\(name) rlang::is_bare_numeric(strip_labels(data[[name]])), columns)
  variety <- vapply(data[columns], vctrs::vec_unique_count, 1L)
  if (length(columns) > 0) {
    columns[[order(!grepl(time_words, columns, ignore.case = TRUE), -variety)[[1]]]]
  }
}

# The `frame`, the `model` and the `random` terms.
read_nlmm <- function(formula, data, arguments, call = caller_env()) {
  parts <- read_parameters(arguments$parameters, call)
  code <- without_namespaces(formula[[3]])
  check_operations(code, c(names(builtin_curves), data_operations), call)
  curves <- builtin_calls(code, call)
  time <- nlmm_time(code, curves, names(parts), data)
  subject <- unname(unlist(lapply(parts, `[[`, "subject"))[1])
  doses <- read_doses(arguments$doses, curves, time, subject, data, call)
  code <- per_unit_dose(code, doses$columns[["amount"]])
  check_mean_names(code, names(parts), data, environment(formula), call)

  response <- rlang::new_formula(formula[[2]], 1, environment(formula))
  frame <- model_frame(response, data, time, subject %||% doses$columns[["subject"]], call = call)
  frame$formula <- formula
  mean <- split_covariates(code, names(parts))
  read <- lapply(parts, \(own) read_design(own$fixed, data, frame$present, call, frame$time))
  recipes <- lapply(read, `[[`, "recipe")
  of_mean <- intersect(unlist(lapply(mean$covariates, all.vars)), names(data))
  columns <- unique(c(of_mean, unlist(lapply(recipes, `[[`, "columns"))))
  frame$recipe <- list(
    parts = recipes,
    covariates = mean$covariates,
    columns = columns,
    terms = stats::terms(one_sided(join_code(rlang::syms(columns), "+") %||% 1, frame))
  )
  joined <- join_parameter_designs(read, frame$recipe, data, frame$present, call)
  frame[names(joined)] <- joined

  model <- list(links = vapply(parts, `[[`, "", "link"), doses = doses)
  model$owners <- rep(seq_along(parts), vapply(read, \(own) ncol(own$design), 1L))
  model$effects <- names(Filter(\(own) !is.null(own$subject), parts))
  model$expression <- compile_mean(mean, model$links, call)
  list(
    frame = frame,
    model = model,
    random = nlmm_random(frame, data, model$effects, arguments, call)
  )
}

# One term, whose entries are the parameters that have an effect.
nlmm_random <- function(frame, data, effects, arguments, call) {
  if (length(effects) == 0) {
    return(list())
  }
  subject <- frame$subject$name
  term <- read_effects(call("|", 1, as.symbol(subject)), frame, data, call)[[1]]
  term$design <- term$design[, rep(1, length(effects)), drop = FALSE]
  term$entries <- effects
  term$is_correlated <- arguments$correlated
  pairs <- if (arguments$correlated) paste_pairs(paste0("_", effects))
  term$links <- c(
    named_links("log", effects, "~sd_", subject),
    named_links("atanh", "cor_", subject, pairs)
  )
  list(term)
}

# As `new_design()`.
nonlinear_design <- function(recipe, newdata, needed, call) {
  check_recipe_applies(c(recipe, is_rowwise = TRUE), newdata, call)
  read <- lapply(recipe$parts, new_design, newdata, needed, call)
  join_parameter_designs(read, recipe, newdata, needed, call)
}

# The `design`; the parameters' `offsets`, and the mean's `offset`, which is zero; and the
# `covariates`.
join_parameter_designs <- function(read, recipe, data, needed, call) {
  named <- \(own, name) `colnames<-`(own$design, sprintf("%s~%s", name, colnames(own$design)))
  columns <- lapply(data[recipe$columns], \(x) plain_if_exact(strip_labels(x)))
  evaluate <- function(code) {
    label <- deparse1(code)
    failure <- "Can't evaluate {.code {label}}."
    x <- with_limen_errors(eval(code, columns, environment(recipe$terms)), failure, call = call)
    if (!rlang::is_bare_numeric(x) && !rlang::is_bare_logical(x) && !inherits(x, "AsIs")) {
      stop_argument(x, "plain numbers", label, call)
    }
    x <- recycle_to(as.double(x), nrow(data), label, call)
    stop_in_rows(needed & is.na(x), "{.code {label}} is missing in {rows}.", call)
    x
  }
  side_by_side <- \(columns) matrix(as.double(unlist(columns)), nrow(data), length(columns))
  list(
    design = do.call(cbind, unname(Map(named, read, names(read)))),
    offset = double(nrow(data)),
    offsets = side_by_side(lapply(read, `[[`, "offset")),
    covariates = side_by_side(lapply(recipe$covariates, evaluate))
  )
}

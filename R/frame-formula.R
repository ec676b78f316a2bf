# Formulas that carry only what they use, so that saved fits stay small.

# `formula` with any `.` written out, in a slim environment.
slim_formula <- function(formula, data, call = caller_env()) {
  if ("." %in% all.vars(formula[[3]])) {
    parts <- split_formula(formula)
    formula <- stats::formula(stats::terms(parts$fixed, data = data, simplify = TRUE))
    for (term in c(parts$smooths, parts$random, parts$cluster)) {
      formula[[3]] <- call("+", formula[[3]], if (is_bar(term)) call("(", term) else term)
    }
  }
  environment(formula) <- slim_environment(formula, environment(formula), names(data))
  formula
}

# The `fixed` part of a formula, and its `random` terms as calls: `day | subject`, `x || site`,
# `us(visit | subject)`. Likewise its `smooths`, and any `cluster` term.
split_formula <- function(formula) {
  random <- list()
  # `code` without its random terms, or `NULL` if nothing else is left.
  strip <- function(code) {
    if (is_random_term(code) || is_cluster(code) || is_smooth_term(code)) {
      random[[length(random) + 1]] <<- code
      return(NULL)
    }
    if (rlang::is_call(code, c("+", "("))) {
      left <- Filter(Negate(is.null), lapply(as.list(code)[-1], strip))
      if (length(left) == length(code) - 1) as.call(c(code[[1]], left)) else left[1][[1]]
    } else if (rlang::is_call(code, "-", n = 2)) {
      as.call(c(code[[1]], strip(code[[2]]), code[[3]]))
    } else {
      code
    }
  }
  formula[[length(formula)]] <- strip(formula[[length(formula)]]) %||% 1
  list(
    fixed = formula,
    random = Filter(is_random_term, random),
    smooths = Filter(is_smooth_term, random),
    cluster = Filter(is_cluster, random)
  )
}

is_bar <- function(code) rlang::is_call(code, c("|", "||"))

is_cluster <- \(code) identical(special_kind(code), "cluster") && length(code) == 2

# The variables that `code` uses as they are, and not through a function that may change them.
bare_names <- function(code) {
  keeps <- c("+", "-", "*", ":", "/", "(", "^", "|", "||", "factor", "cluster")
  if (rlang::is_call(code, keeps) || is_random_term(code)) {
    unlist(lapply(as.list(code)[-1], bare_names))
  } else if (is.symbol(code)) {
    as.character(code)
  }
}

is_random_term <- function(code) {
  structures <- c("us", "cs", "csh", "ar1", "ar1h", "toep", "toeph", "ad", "adh", "sp_exp")
  is_structure <- rlang::is_call(code, structures) && any(vapply(as.list(code), is_bar, NA))
  is_bar(code) || is_structure || rlang::is_call(code, "sp_exp")
}

# The variables that `code` takes from `from`, above an environment of the functions that it calls,
# since one name can be both. The global environment below them is saved by reference only.
slim_environment <- function(code, from, provided, slimmed = new.env()) {
  used <- used_names(code)
  capture <- function(names, mode, parent) {
    values <- lapply(stats::setNames(nm = unname(names)), get0, from %||% globalenv(), mode)
    values <- Filter(function(value) !is.null(value) && !is.primitive(value), values)
    list2env(lapply(values, slim_function, slimmed), parent = parent)
  }
  functions <- capture(unique(used[names(used) == "function"]), "function", globalenv())
  capture(setdiff(used[names(used) == "variable"], provided), "any", functions)
}

# A user's function with a slim environment of its own. `slimmed` holds those begun so far, so that
# a recursive one finds its copy.
slim_function <- function(value, slimmed) {
  if (!rlang::is_closure(value) || isNamespace(environment(value))) {
    return(value)
  }
  key <- rlang::obj_address(value)
  if (is.null(slimmed[[key]])) {
    copy <- utils::removeSource(value)
    environment(copy) <- home <- new.env()
    slimmed[[key]] <- copy
    whole <- as.call(c(quote(list), formals(value), body(value)))
    parent.env(home) <- slim_environment(whole, environment(value), names(formals(value)), slimmed)
  }
  slimmed[[key]]
}

# The symbols in `code`, named "function" or "variable".
used_names <- function(code) {
  if (is.symbol(code)) {
    return(c(variable = as.character(code))[nzchar(code)])
  }
  if (!is.call(code) || rlang::is_call(code, c("::", ":::"))) {
    return(character())
  }
  parts <- as.list(if (rlang::is_call(code, c("$", "@"))) code[1:2] else code)
  parts <- lapply(unname(parts), used_names)
  if (is.symbol(code[[1]])) {
    names(parts[[1]]) <- "function"
  }
  unlist(parts)
}

# A slim environment with `parent` below it, so that what a fit stored comes first.
graft_environment <- function(slim, parent) {
  rlang::env_clone(slim, rlang::env_clone(parent.env(slim), parent))
}

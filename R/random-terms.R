# The random terms of a formula, lme4's and mmrm's, at the fitted rows and at new ones.
#
# A term is a list:
# * `kind`: "effects" for random coefficients, or else a covariance within subjects.
# * `grouping`: who shares it, from `read_grouping()`; `level` is each row's code in it.
# * `design`: a row for each row of the data. It holds the covariates, the coordinates, or the
#   number of the visit; `entries` names the coefficients or the visits.
# * `links`: of its parameters, and named by them, in the core's order.

# The terms of a frame's `random_terms`. Only a fitter with `visits = TRUE` takes mmrm's terms.
read_random_terms <- function(frame, data, visits = FALSE, call = caller_env()) {
  calls <- frame$random_terms
  is_visits <- !vapply(calls, is_bar, NA)
  if (sum(is_visits) > visits) {
    stop_limen(
      c(
        "The formula can't take {.code {deparse1(calls[is_visits][[1 + visits]])}}.",
        i = "{.fn censored_lmm} takes one covariance within subjects."
      ),
      call = call
    )
  }
  terms <- c(
    list(),
    unlist(lapply(calls[!is_visits], read_effects, frame, data, call), recursive = FALSE),
    unlist(lapply(calls[is_visits], read_visit_terms, frame, data, call), recursive = FALSE)
  )
  parameters <- names(random_links(terms))
  if (anyDuplicated(parameters)) {
    stop_limen(
      "Two random terms have the parameter {.val {unique(parameters[duplicated(parameters)])}}.",
      call = call
    )
  }
  terms
}

# The links of all the terms' parameters, named by them.
random_links <- function(terms) c(character(), unlist(lapply(unname(terms), `[[`, "links")))

is_effects <- function(term) term$kind == "effects"

replaces_noise <- \(term) !is_effects(term) && !isTRUE(term$has_noise)

# Whether a prediction has the term by default. A field over a map has, as random effects do.
is_lasting <- \(term) !replaces_noise(term) || length(term$places) > 1

one_sided <- function(code, frame) rlang::new_formula(NULL, code, environment(frame$formula))

# The terms of `covariates | grouping`: one for each level of nesting.
read_effects <- function(code, frame, data, call) {
  formula <- one_sided(code[[2]], frame)
  is_correlated <- rlang::is_call(code, "|")
  parts <- read_design(formula, data, frame$present, call, frame$time, full_rank = is_correlated)
  if (ncol(parts$design) == 0 || any(colSums(parts$design[frame$present, , drop = FALSE]^2) == 0)) {
    stop_limen("{.code {deparse1(code)}} has no coefficient, or one of zeros.", call = call)
  }
  labels <- attr(parts$recipe$terms, "term.labels")
  has_intercept <- attr(parts$recipe$terms, "intercept") == 1
  # As in lme4, `||` separates the terms, and not the columns of one, such as a factor's.
  has_factor <- any(attr(parts$recipe$terms, "dataClasses") %in% c("factor", "ordered", "logical"))
  if (!is_correlated && (has_factor || ncol(parts$design) > length(labels) + has_intercept)) {
    sides <- c(if (has_intercept) 1, lapply(paste("0 +", labels), str2lang))
    read <- \(side) read_effects(rlang::call2("|", side, code[[3]]), frame, data, call)
    return(unlist(lapply(sides, read), recursive = FALSE))
  }
  one_term <- function(factors) {
    grouping <- read_grouping(factors, frame, data, call)
    entries <- name_by_response(colnames(parts$design), frame$responses)
    list(
      kind = "effects",
      label = paste(deparse1(code[[2]]), deparse1(code[[1]]), grouping$name),
      grouping = grouping[names(grouping) != "code"],
      level = grouping$code,
      design = parts$design,
      recipe = parts$recipe,
      entries = entries,
      is_correlated = is_correlated,
      links = effect_links(grouping$name, entries, is_correlated)
    )
  }
  lapply(expand_grouping(code[[3]], call), one_term)
}

# "sd_subject" for the intercept and "sd_subject_day" for a slope; "cor_subject_day" between them.
effect_links <- function(group, entries, is_correlated) {
  suffixes <- ifelse(entries == "(Intercept)", "", paste0("_", entries))
  suffixes <- sub(":(Intercept)", "", suffixes, fixed = TRUE)
  pairs <- if (is_correlated) paste_pairs(suffixes)
  c(named_links("log", "sd_", group, suffixes), named_links("atanh", "cor_", group, pairs))
}

named_links <- function(link, ...) {
  names <- paste0(..., recycle0 = TRUE)
  stats::setNames(rep(link, length(names)), names)
}

# In the order of `upper.tri()`.
paste_pairs <- function(x) outer(x, x, paste0)[upper.tri(diag(length(x)))]

# The groupings that `code` stands for, each a list of the factors that combine into its levels.
expand_grouping <- function(code, call) {
  if (!rlang::is_call(code, c("(", "/", ":", "+", "*"))) {
    return(list(list(code)))
  }
  sides <- lapply(as.list(code)[-1], expand_grouping, call)
  if (length(sides) == 1) {
    return(sides[[1]])
  }
  join <- function(first, second) {
    unlist(lapply(first, \(a) lapply(second, \(b) c(a, b))), recursive = FALSE)
  }
  switch(
    as.character(code[[1]]),
    "/" = c(sides[[1]], join(sides[[2]], utils::tail(sides[[1]], 1))),
    ":" = join(sides[[1]], sides[[2]]),
    "+" = c(sides[[1]], sides[[2]]),
    "*" = c(sides[[1]], sides[[2]], join(sides[[1]], sides[[2]]))
  )
}

evaluate_factor <- function(code, data, environment, call) {
  label <- if (is.symbol(code)) as.character(code) else deparse1(code)
  if (is.symbol(code) && !label %in% names(data)) {
    stop_limen("The data have no column {.field {label}}.", "data", call = call)
  }
  x <- with_limen_errors(
    eval(code, data, environment),
    "Can't evaluate {.code {label}}.",
    call = call
  )
  if (NROW(x) != nrow(data)) {
    stop_limen("{.code {label}} has {NROW(x)} value{?s} for {nrow(data)} row{?s}.", call = call)
  }
  list(
    label = label,
    values = if (is_long_integer(x)) long_integer_text(x, call) else strip_labels(x)
  )
}

# The units of one factor, as from `read_units()`. Only the rows marked `needed` must have one.
read_factor <- function(code, needed, frame, data, call) {
  own <- evaluate_factor(code, data, environment(frame$formula), call)
  known <- !is.na(own$values)
  stop_in_rows(
    needed & !known,
    c("{.field {own$label}} is missing in {rows}.", i = "Fill in or remove those rows."),
    call
  )
  units <- read_units(stats::setNames(list(own$values[known]), own$label), own$label, call)
  units$code <- replace(rep(NA_integer_, nrow(data)), known, units$code)
  units
}

# A grouping's `name`, `levels` and each row's `code`, as from `read_units()`, and what
# `match_grouping()` needs.
read_grouping <- function(factors, frame, data, call) {
  if (length(factors) == 0) {
    return(list(name = "", code = rep(1L, nrow(data)), levels = 1L, factors = factors))
  }
  units <- lapply(factors, read_factor, frame$present, frame, data, call)
  codes <- code_table(lapply(units, `[[`, "code"))
  keys <- vctrs::vec_sort(vctrs::vec_unique(codes[stats::complete.cases(codes), , drop = FALSE]))
  labels <- Map(function(own, code) own$levels[code], units, keys)
  list(
    name = paste(vapply(units, `[[`, "", "name"), collapse = ":"),
    code = vctrs::vec_match(codes, keys),
    levels = if (length(units) == 1) labels[[1]] else do.call(paste, c(labels, sep = ":")),
    factors = factors,
    units = lapply(units, `[`, c("name", "levels")),
    keys = keys
  )
}

code_table <- function(codes) vctrs::new_data_frame(stats::setNames(codes, seq_along(codes)))

has_columns <- function(factors, data) all(unlist(lapply(factors, all.vars)) %in% names(data))

# The codes of new rows. An unseen level gets a code past the fitted ones, and a row with no level
# gets `NA`.
match_grouping <- function(grouping, newdata, environment, call) {
  if (length(grouping$factors) == 0) {
    return(rep(1L, nrow(newdata)))
  }
  if (!has_columns(grouping$factors, newdata)) {
    return(rep(NA_integer_, nrow(newdata)))
  }
  of_factor <- function(code, units) {
    x <- evaluate_factor(code, newdata, environment, call)$values
    number_unseen(match_units(x, units), x, !is.na(x), length(units$levels))
  }
  codes <- code_table(Map(of_factor, grouping$factors, grouping$units))
  matched <- vctrs::vec_match(codes, grouping$keys)
  number_unseen(matched, codes, stats::complete.cases(codes), nrow(grouping$keys))
}

number_unseen <- function(codes, values, is_known, n_seen) {
  unseen <- which(is.na(codes) & is_known)
  replace(codes, unseen, n_seen + as.integer(vctrs::vec_group_id(vctrs::vec_slice(values, unseen))))
}

# Each term's `level` and `design` at `newdata`, or at the fitted rows if that is `NULL`. Terms not
# marked `used` are left out. Rows with no level of a term leave it out too, or with
# `unnamed = "new"` belong to one new level. A row that lacks a covariate has `NA` in its design.
random_targets <- function(
  terms,
  newdata,
  environment,
  used = TRUE,
  unnamed = "omit",
  call = caller_env()
) {
  of_term <- function(term, is_used) {
    level <- if (is.null(newdata)) {
      term$level
    } else {
      match_grouping(term$grouping, newdata, environment, call)
    }
    if (term$kind == "sp_exp" && is_lasting(term) && length(term$grouping$levels) == 1) {
      level <- level %|% 1L
    }
    if (unnamed == "new") {
      level[is.na(level)] <- max(level, length(term$grouping$levels), na.rm = TRUE) + 1L
    }
    level[!is_used] <- NA
    design <- matrix(1, length(level), ncol(term$design))
    if (any(!is.na(level))) {
      own <- term_rows(term, newdata, environment, call)
      level[!own$applies] <- NA
      design[!is.na(level), ] <- own$design[!is.na(level), ]
    }
    list(level = level, design = design)
  }
  Map(of_term, terms, rep_len(used, length(terms)))
}

# A term's `design` at `newdata`, and the rows to which it `applies`.
term_rows <- function(term, newdata, environment, call) {
  if (!is_effects(term)) {
    return(visit_rows(term, newdata, environment, call))
  }
  parts <- if (is.null(newdata)) term else new_design(term$recipe, newdata, call = call)
  list(design = parts$design, applies = TRUE)
}

# The rows of `random_targets()` whose covariates are all known; `TRUE` if there is no term.
has_random_design <- function(targets) {
  Reduce(`&`, lapply(targets, function(own) is.finite(rowSums(own$design))), TRUE)
}

# The element `random` of the core's input: the terms at the fitted `rows`, in the core's order,
# and then at the `kept` ones of `targets`, from `random_targets()`.
random_input <- function(terms, rows, targets = NULL, kept = TRUE) {
  of_term <- function(index) {
    term <- terms[[index]]
    own <- targets[[index]]
    chosen <- if (isTRUE(kept)) seq_along(own$level) else kept
    design <- rbind(term$design[rows, , drop = FALSE], own$design[chosen, , drop = FALSE])
    list(
      kind = term$kind,
      level = c(term$level[rows], own$level[chosen]),
      design = design,
      size = length(term$entries),
      is_correlated = term$is_correlated,
      is_heterogeneous = term$is_heterogeneous
    )
  }
  lapply(seq_along(terms), of_term)
}

# Stops unless each fixed correlation lies strictly between -1 and 1.
check_fixed_correlations <- function(fixed, terms, call = caller_env()) {
  links <- random_links(terms)
  outside <- intersect(names(links)[links == "atanh"], names(fixed)[abs(fixed) >= 1])
  if (length(outside) > 0) {
    stop_limen("In {.arg fixed}, {.val {outside}} must lie between -1 and 1.", call = call)
  }
}

# Lines for `describe_model()`: the number of levels of each grouping.
describe_groupings <- function(terms, present) {
  count <- function(term) length(unique(term$level[present]))
  effects <- Filter(is_effects, terms)
  lines <- vapply(effects, \(term) paste0(term$grouping$name, " (", count(term), " levels)"), "")
  if (length(lines) > 0) c("Random effects" = toString(unique(lines)))
}

# Mixed models that are mixtures: of classes of subjects, of true zeros and other values, or of the
# normal components of a censored predictor.
#
# Their `model` has any of `classes`, `components` and `zeros`. Each has the `recipe` of its log
# odds and their `names`: a column for each class or component after the first. The first two have a
# `count`. With classes, the frame's design and the random terms stand once for each.

odds_blocks <- \(model) Filter(Negate(is.null), model[c("classes", "components", "zeros")])

has_mixture <- \(fit) inherits(fit, "limen_lmm") && length(odds_blocks(fit$model)) > 0

has_zeros <- \(fit) !is.null(fit$model[["zeros"]])

has_lmm_classes <- \(fit) inherits(fit, "limen_lmm") && has_classes(fit)

# Whether the response itself is of several kinds.
has_kinds <- \(fit) inherits(fit, "limen_lmm_kinds")

odds_parameters <- function(model) {
  c(character(), unlist(lapply(unname(odds_blocks(model)), `[[`, "names")))
}

check_odds_formula <- function(formula, data, arg = caller_arg(formula), call = caller_env()) {
  if (is.null(formula)) {
    return(NULL)
  }
  parts <- if (rlang::is_formula(formula, lhs = FALSE)) split_formula(rlang::`f_lhs<-`(formula, 0))
  if (is.null(parts) || length(c(parts$random, parts$smooths, parts$cluster)) > 0) {
    stop_argument(formula, "NULL or a one-sided formula of plain terms, like `~ site`", arg, call)
  }
  rlang::`f_env<-`(formula, slim_environment(formula, environment(formula), names(data)))
}

# `chosen`, as from `choose_lmm()`, with the classes and zeros that the `arguments` ask for.
with_kinds <- function(chosen, arguments, call) {
  count <- arguments$classes %||% 1L
  if (count == 1 && !is.null(arguments$class_by)) {
    stop_limen("{.arg class_by} needs two or more {.arg classes}.", call = call)
  }
  if (!is.null(arguments$zeros)) {
    chosen$model$zeros <- read_zeros(chosen, arguments$zeros, call)
  }
  if (count > 1) with_classes(chosen, count, arguments$class_by, call) else chosen
}

# What a fit with classes or zeros cannot have besides.
check_plain_for_kinds <- function(frame, model, call) {
  others <- c(
    "t errors" = model$has_tails,
    "weights" = !is.null(model$counts),
    "robust errors" = !is.null(model$cluster),
    "several responses" = !is.null(frame$responses),
    "a censored predictor" = length(frame$recipe$censored) > 0
  )
  if (any(others)) {
    stop_limen("Classes and zeros can't be fitted with {names(which(others))}.", call = call)
  }
}

read_odds <- function(chosen, formula, prefixes, call) {
  parts <- read_design(
    formula %||% stats::as.formula("~ 1", baseenv()),
    chosen$data,
    chosen$frame$present,
    call
  )
  if (ncol(parts$design) == 0) {
    stop_limen("The log odds {.code {deparse1(formula)}} have no coefficient.", call = call)
  }
  names <- outer(colnames(parts$design), prefixes, \(column, prefix) paste0(prefix, "~", column))
  list(recipe = parts$recipe, names = names)
}

# The zeros' `value` is on the response's scale.
read_zeros <- function(chosen, formula, call) {
  frame <- chosen$frame
  columns <- lapply(chosen$data[intersect(all.vars(frame$formula[[2]]), names(chosen$data))], \(x) {
    0
  })
  value <- tryCatch(
    suppressWarnings(eval(plain_response(frame$formula[[2]]), columns, environment(frame$formula))),
    error = \(cause) NA
  )
  is_lowest <- is_number(value) && all(value <= frame$upper[frame$present])
  zeros <- c(read_odds(chosen, formula, "zeros", call), value = if (is_lowest) value else -Inf)
  stop_in_rows(
    frame$present & frame$upper == zeros$value & frame$lower == frame$upper,
    c(
      "The response is exactly zero in {rows}.",
      i = "With {.arg zeros}, mark such rows as below a limit, with {.fn censored}."
    ),
    call
  )
  if (!any(may_be_zero(frame, zeros))) {
    stop_limen(
      "{.arg zeros} needs rows that are below a limit, and there are none.",
      "data",
      call = call
    )
  }
  zeros
}

may_be_zero <- \(frame, zeros) is_censored_row(frame) & frame$lower <= zeros$value

with_classes <- function(chosen, count, class_by, call) {
  groupings <- unique(vapply(chosen$random, \(term) term$grouping$name, ""))
  if (length(groupings) > 1 || "" %in% groupings) {
    stop_limen(
      c(
        "A class belongs to a subject, so every random term must be within the same subjects.",
        i = "Move any other grouping to the mean."
      ),
      call = call
    )
  }
  classes <- c(read_odds(chosen, class_by, paste0("odds", seq_len(count)[-1]), call), count = count)
  rows <- chosen$model$rows
  design <- odds_parts(classes, chosen$data, call)$design[rows, , drop = FALSE]
  if (!is_constant_within(vctrs::vec_group_id(design), mixture_units(chosen)[rows])) {
    stop_limen(
      "{.arg class_by} changes within a {.field {groupings}}, which has one class.",
      "data",
      call = call
    )
  }
  each <- seq_len(count)
  frame <- chosen$frame
  frame$design <- do.call(cbind, rep(list(frame$design), count))
  colnames(frame$design) <- unlist(lapply(each, class_names, colnames(chosen$frame$design)))
  frame$recipe$own_columns <- frame$recipe$own_columns %||% frame$recipe$columns
  frame$recipe$columns <- union(frame$recipe$columns, classes$recipe$columns)
  of_class <- function(class) {
    rename <- \(term) {
      replace(term, "links", list(rlang::set_names(term$links, \(x) class_names(class, x))))
    }
    lapply(lapply(chosen$random, rename), c, class = class)
  }
  chosen$random <- do.call(c, lapply(each, of_class))
  chosen$frame <- frame
  chosen$model$classes <- classes
  chosen
}

# For each row, a number for the subject, or else the row, that has one class.
mixture_units <- function(fit) {
  widest_codes(fit$random, fit$model$rows) %||% seq_len(nrow(fit$data))
}

odds_parts <- function(block, data, call) {
  mean_parts(new_design(block$recipe, data, needed = FALSE, call = call))
}

# A `block`'s log odds at `data` (down), for each of its sets of `coefficients` (across).
log_odds <- function(block, data, coefficients, call = caller_env()) {
  parts <- odds_parts(block, data, call)
  parts$offset + parts$design %*% matrix(coefficients[block$names], nrow(block$names))
}

# The share of each class (across) at `data` (down), before any response is seen.
prior_shares <- function(fit, data, coefficients = fit$coefficients, call = caller_env()) {
  classes <- fit$model[["classes"]]
  if (is.null(classes) || !is.null(classes$asked)) {
    return(diag(n_classes(fit))[rep(classes$asked %||% 1, nrow(data)), , drop = FALSE])
  }
  odds <- cbind(double(nrow(data)), log_odds(classes, data, coefficients, call))
  proportions(exp(odds - apply(odds, 1, max)), 1)
}

zero_chances <- function(fit, data, coefficients = fit$coefficients, call = caller_env()) {
  stats::plogis(c(log_odds(fit$model$zeros, data, coefficients, call)))
}

# The named `values` that are one class's, without its prefix.
class_part <- function(values, class) {
  own <- values[startsWith(as.character(names(values)), class_names(class, ""))]
  stats::setNames(own, without_class(names(own)))
}

# The ordinary fit in which every subject is in this `class`, and no row is a zero. It works on what
# `choose_lmm()` gives too.
class_view <- function(fit, class) {
  count <- n_classes(fit)
  odds <- odds_parameters(fit$model)
  fit$model[c("classes", "zeros")] <- NULL
  pick <- \(values) if (count > 1) class_part(values, class) else values[!names(values) %in% odds]
  places <- \(names) pick(stats::setNames(seq_along(names), names))
  square <- function(matrix) {
    own <- places(rownames(matrix))
    `dimnames<-`(matrix[own, own, drop = FALSE], list(names(own), names(own)))
  }
  columns <- places(mean_names(fit))
  fit$frame$design <- `colnames<-`(fit$frame$design[, columns, drop = FALSE], names(columns))
  fit$frame$recipe$columns <- fit$frame$recipe$own_columns %||% fit$frame$recipe$columns
  fit$random <- Filter(\(term) (term[["class"]] %||% class) == class, fit$random)
  fit$random <- lapply(fit$random, \(term) {
    replace(term[names(term) != "class"], "links", list(pick(term$links)))
  })
  if (is.null(fit$inference)) {
    return(fit)
  }
  class(fit) <- setdiff(class(fit), "limen_lmm_kinds")
  fit[c("coefficients", "links")] <- lapply(fit[c("coefficients", "links")], pick)
  fit[c("fixed", "vcov")] <- list(as.character(names(places(fit$fixed))), square(fit$vcov))
  degrees <- fit$inference$degrees
  own <- places(rownames(degrees$vcov))
  fit$inference[c("estimate", "vcov", "degrees")] <- list(
    pick(fit$inference$estimate),
    square(fit$inference$vcov),
    list(vcov = square(degrees$vcov), slopes = degrees$slopes[own, own, , drop = FALSE])
  )
  fit
}

# Lines for `describe_model()`.
describe_kinds <- function(fit) {
  formula <- \(block) deparse1(stats::formula(block$recipe$terms)[[2]])
  if (has_classes(fit)) {
    shares <- class_sizes(fit)
    by <- if (!is.null(fit$arguments$class_by)) paste0(", by ", formula(fit$model$classes))
  }
  c(
    Classes = if (has_classes(fit)) paste0(describe_sizes(shares), by),
    Zeros = if (has_zeros(fit)) {
      share <- mean(zero_chances(fit, fit$data)[fit$frame$present])
      sprintf(
        "%.0f%% of the values, by %s; the mean is that of the others",
        100 * share,
        formula(fit$model$zeros)
      )
    }
  )
}

# Whether the rows of `contrasts` treat the classes unlike. A likelihood ratio cannot test those,
# since under the null the classes may just change places.
names_a_class <- function(fit, contrasts) {
  if (!has_lmm_classes(fit)) {
    return(FALSE)
  }
  count <- n_classes(fit)
  first <- contrasts[
    seq_len(nrow(contrasts) %/% count),
    seq_len(ncol(contrasts) / count),
    drop = FALSE
  ]
  !identical(c(diag(count) %x% first), as.double(contrasts))
}

# The design matrix of a formula's right-hand side, for the fitted rows and for new ones.

# Returns `design`, `offset`, and the `recipe` that `new_design()` needs. Only the rows marked
# `present` must have their covariates. `time` is from `read_time()`, if the fit has one.
read_design <- function(
  formula,
  data,
  present,
  call = caller_env(),
  time = NULL,
  full_rank = TRUE
) {
  read <- read_variables(formula, data, present, call, time)
  build_design(read, present, call, full_rank)
}

# The same from the result of `read_variables()`. If it `drops_aliased` columns, the recipe holds
# how they follow from the others, as `aliases`.
build_design <- function(read, present, call, full_rank = TRUE, drops_aliased = FALSE) {
  recipe <- read$recipe
  check_design_size(nrow(read$variables), count_columns(read$variables), recipe, call)
  design <- with_limen_errors(
    stats::model.matrix(recipe$terms, read$variables),
    "Can't evaluate the terms of {.code {deparse1(stats::formula(recipe$terms))}}.",
    call = call
  )
  recipe$contrasts <- attr(design, "contrasts")
  recipe["names"] <- list(colnames(design))
  parts <- design_parts(design, read$variables)
  if (!is.null(read[["smooths"]])) {
    parts <- with_smooth_parts(parts, read$smooths, read$smooths$columns)
    recipe$smooths <- read$smooths[c("recipe", "terms", "blocks")]
    recipe$own_columns <- recipe$columns
    recipe$columns <- union(recipe$columns, read$smooths$recipe$columns)
  }
  recipe$aliases <- if (full_rank) find_aliases(parts$design[present, , drop = FALSE])
  report_aliases(colnames(recipe$aliases), drops_aliased, call)
  c(without_aliases(parts, recipe), list(recipe = recipe))
}

# The pieces of the mean in a frame, or in other such parts.
mean_parts <- \(parts) parts[intersect(c("design", "offset", "basis"), names(parts))]

subset_parts <- function(parts, rows) {
  lapply(parts, function(x) if (is.matrix(x)) x[rows, , drop = FALSE] else x[rows])
}

# A list of such parts, end to end.
bind_parts <- function(parts) {
  bind <- \(...) if (is.matrix(..1)) rbind(...) else c(...)
  do.call(Map, c(bind, unname(parts)))
}

# The `design` and `offset` of `newdata`. Rows not marked `needed` may come back as `NA`.
new_design <- function(recipe, newdata, needed = TRUE, call = caller_env()) {
  if (!is.null(recipe[["parts"]])) {
    return(nonlinear_design(recipe, newdata, needed, call))
  }
  without_aliases(whole_design(recipe, newdata, needed, call), recipe)
}

# The same with any aliased columns.
whole_design <- function(recipe, newdata, needed, call) {
  check_recipe_applies(recipe, newdata, call)
  smooths <- recipe[["smooths"]]
  if (!is.null(smooths)) {
    recipe$smooths <- NULL
    columns <- new_smooth_columns(smooths, newdata, needed, call)
    return(with_smooth_parts(whole_design(recipe, newdata, needed, call), smooths, columns))
  }
  if (nrow(newdata) == 0) {
    design <- matrix(0, 0, length(recipe$names), dimnames = list(NULL, recipe$names))
    return(list(design = design, offset = double()))
  }
  check_design_size(nrow(newdata), length(recipe$names), recipe, call)
  variables <- new_variables(recipe, newdata, needed, call)
  design <- with_limen_errors(
    stats::model.matrix(recipe$terms, variables, contrasts.arg = recipe$contrasts),
    "Can't evaluate the formula's terms for {.arg newdata}.",
    "data",
    call = call
  )
  colnames(design) <- recipe$names
  design_parts(design, variables)
}

# At least as many columns as the design will have: each factor counts with all its levels.
count_columns <- function(variables) {
  widths <- vapply(variables, function(x) max(nlevels(x), NCOL(x), 2 * is.logical(x)), double(1))
  in_term <- attr(attr(variables, "terms"), "factors")
  1 + if (length(in_term) > 0) sum(apply(in_term > 0, 2, function(used) prod(widths[used]))) else 0
}

# The design is copied a few times on its way, and each factor's contrasts are a square matrix.
check_design_size <- function(n_rows, n_columns, recipe, call) {
  bytes <- 8 * (3 * as.double(n_rows) * n_columns + sum(as.double(lengths(recipe$levels))^2))
  way_out <- paste0(
    "The formula has up to ",
    format(n_columns, scientific = FALSE),
    " coefficients. ",
    "Is a number or a date stored as text, or is a subject's name among the terms?"
  )
  check_large_memory(bytes, way_out, call)
}

design_parts <- function(design, variables) {
  list(
    design = matrix(
      as.double(design),
      nrow(design),
      ncol(design),
      dimnames = list(NULL, colnames(design))
    ),
    offset = as.double(stats::model.offset(variables) %||% double(nrow(design)))
  )
}

# Each column that follows from the earlier ones, as a combination of those that are kept; or
# `NULL`.
find_aliases <- function(design) {
  decomposition <- qr(design)
  is_kept <- seq_len(ncol(design)) %in% decomposition$pivot[seq_len(decomposition$rank)]
  if (!all(is_kept)) {
    qr.coef(decomposition, design[, !is_kept, drop = FALSE])[is_kept, , drop = FALSE]
  }
}

report_aliases <- function(names, is_dropped, call) {
  problem <- "The data cannot tell {.val {names}} from the formula's other terms."
  if (length(names) > 0 && !is_dropped) {
    stop_limen(c(problem, i = "Remove the redundant terms from the formula."), "data", call = call)
  }
  if (length(names) > 0) {
    inform_limen(c(
      problem,
      i = "{cli::qty(names)}{?It is/They are} left out. A mean that would need {?it/them}, such as
           that of a cell with no rows, is {.code NA}."
    ))
  }
}

# `parts` with the kept columns alone. A row in which the others do not follow from them has no
# mean.
without_aliases <- function(parts, recipe) {
  aliases <- recipe$aliases
  if (!is.null(aliases)) {
    is_aliased <- colnames(parts$design) %in% colnames(aliases)
    kept <- parts$design[, !is_aliased, drop = FALSE]
    dropped <- parts$design[, is_aliased, drop = FALSE]
    allowed <- 1e-6 * (abs(kept) %*% abs(aliases) + abs(dropped)) + 1e-9 * rowSums(abs(kept))
    kept[which(rowSums(abs(kept %*% aliases - dropped) > allowed) > 0), ] <- NA
    parts$design <- kept
  }
  parts
}

# Stops when a mean coefficient can grow for ever, because every row it moves is censored on the
# side it moves to. `design` holds the columns of the estimated coefficients.
check_mean_bounded <- function(frame, design, call = caller_env()) {
  design <- design[frame$present, , drop = FALSE]
  if (ncol(design) == 0) {
    return(invisible())
  }
  design <- sweep(design, 2, sqrt(colMeans(design^2)), "/")
  open_side <- open_sides(frame)[frame$present]
  spectrum <- eigen(crossprod(design[open_side == 0, , drop = FALSE]), symmetric = TRUE)
  unseen <- spectrum$vectors[, spectrum$values <= 1e-13 * spectrum$values[[1]], drop = FALSE]
  candidates <- cbind(diag(ncol(design)), unseen)
  for (index in seq_len(ncol(candidates))) {
    move <- drop(design %*% candidates[, index])
    moved <- abs(move) > 1e-6 * max(abs(move))
    if (abs(sum(sign(move[moved]) * open_side[moved])) == sum(moved)) {
      stop_unbounded(colnames(design)[abs(candidates[, index]) > 1e-6], call)
    }
  }
}

stop_unbounded <- function(terms, call) {
  stop_limen(
    c(
      "{.val {terms}} cannot be estimated: every row that informs it is censored on one side.",
      i = "The likelihood has no maximum. Simplify the formula, or give a value in {.arg fixed}."
    ),
    "data",
    call = call
  )
}

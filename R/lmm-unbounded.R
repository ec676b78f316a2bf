# Cells whose mean has no finite estimate, because all their rows are censored on one side.
#
# At the supremum of the likelihood such rows have probability one, so they drop out, and the other
# rows leave some directions of the coefficients open.

# `NULL`, or the `rows` that drop out, the coefficients that are `dropped` (at zero) to restore full
# rank, and the `null_basis` of the open directions. `held` names fixed coefficients.
find_unbounded <- function(frame, held, call = caller_env()) {
  is_free <- !colnames(frame$design) %in% held
  side <- (is.infinite(frame$upper) - is.infinite(frame$lower))[frame$present]
  if (!any(is_free) || abs(mean(side)) == 1) {
    return(NULL)
  }
  design <- frame$design[frame$present, is_free, drop = FALSE]
  is_kept <- rep(TRUE, nrow(design))
  repeat {
    open <- if (any(side != 0)) null_basis(design[side == 0, , drop = FALSE])
    candidates <- which(is_kept & side != 0)
    if (min(length(open), length(candidates)) == 0) {
      break
    }
    rows <- design[candidates, , drop = FALSE]
    moves <- side[candidates] * rows %*% open
    moves[abs(moves) < 1e-9 * abs(rows) %*% abs(open)] <- 0
    pushed <- pushed_rows(moves)
    if (!any(pushed)) {
      break
    }
    is_kept[candidates[pushed]] <- FALSE
  }
  if (all(is_kept)) {
    return(NULL)
  }
  if (!any(is_kept)) {
    stop_unbounded(colnames(design), call)
  }
  open <- null_basis(design[is_kept, , drop = FALSE])
  basis <- matrix(0, length(is_free), ncol(open))
  basis[is_free, ] <- open
  list(
    rows = which(frame$present)[!is_kept],
    dropped = stats::setNames(double(ncol(open)), colnames(design)[attr(open, "redundant")]),
    null_basis = basis
  )
}

# Columns that `design` takes to zero: one for each of its `redundant` columns.
null_basis <- function(design) {
  decomposition <- qr(design)
  redundant <- decomposition$pivot[seq_len(ncol(design)) > decomposition$rank]
  basis <- matrix(0, ncol(design), length(redundant))
  if (decomposition$rank > 0 && length(redundant) > 0) {
    basis[] <- -qr.coef(decomposition, design[, redundant, drop = FALSE])
    sizes <- sqrt(colSums(design^2))
    basis[is.na(basis) | abs(basis) * sizes <= 1e-9 * sizes[redundant][col(basis)]] <- 0
  }
  basis[cbind(redundant, seq_along(redundant))] <- 1
  structure(basis, redundant = redundant)
}

# The rows at which some combination of the columns of `moves` is positive, if one is nowhere
# negative. It projects onto the columns and onto the positive numbers in turn (Correia, Guimaraes
# and Zylkin's iterative rectifier).
pushed_rows <- function(moves, most_steps = 2000) {
  decomposition <- qr(moves)
  push <- rep(1, nrow(moves))
  for (step in seq_len(most_steps * (decomposition$rank > 0))) {
    push <- qr.fitted(decomposition, push)
    if (max(push) < 1e-4) {
      break
    }
    if (min(push) > -1e-9 * max(push)) {
      return(push > 1e-5 * max(push))
    }
    push <- pmax(push, 0)
  }
  logical(nrow(moves))
}

# `fit` with `NA` for what has no estimate, after a warning that names the cells.
with_unbounded <- function(fit, unbounded) {
  if (is.null(unbounded)) {
    return(fit)
  }
  cells <- describe_cells(fit, unbounded$rows)
  fit$unbounded <- c(
    mean_inference(fit)[c("estimate", "vcov")],
    unbounded[c("rows", "null_basis")],
    list(cells = cells)
  )
  open <- mean_names(fit)[rowSums(unbounded$null_basis != 0) > 0]
  fit$coefficients[open] <- fit$degrees_of_freedom[open] <- NA
  fit$vcov[open, ] <- fit$vcov[, open] <- NA
  warn_limen(
    c(
      "Every row is censored on one side where {cells}, so the mean there has no finite estimate.",
      i = "{.val {open}} {?is/are} {.code NA}, as is any contrast that needs such a cell. All others
           are estimated."
    ),
    "boundary"
  )
  fit
}

# "arm = B, visit = 4": the fewest covariates whose values pick out `rows`; or else the rows.
describe_cells <- function(fit, rows) {
  frame <- fit$frame
  columns <- lapply(fit$data[frame$recipe$columns], strip_labels)
  columns <- columns[order(vapply(columns, vctrs::vec_unique_count, 1L), decreasing = TRUE)]
  others <- setdiff(which(frame$present), rows)
  picks_out <- function(names) {
    table <- vctrs::new_data_frame(columns[names], n = nrow(fit$data))
    !any(vctrs::vec_in(vctrs::vec_slice(table, others), vctrs::vec_slice(table, rows)))
  }
  needed <- names(columns)
  for (name in names(columns)) {
    needed <- if (picks_out(setdiff(needed, name))) setdiff(needed, name) else needed
  }
  needed <- intersect(frame$recipe$columns, needed)
  settings <- lapply(needed, \(name) paste(name, "=", columns[[name]][rows]))
  cells <- sort(unique(do.call(paste, c(settings, sep = " & "))), method = "radix")
  if (length(cells) %in% 1:12) cells else paste("the data have", describe_rows(rows))
}

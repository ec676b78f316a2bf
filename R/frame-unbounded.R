# Cells whose mean has no finite estimate, because all their rows are censored on one side.
#
# At the supremum of the likelihood such rows have probability one, so they drop out, and the other
# rows leave some directions of the coefficients open.

# `NULL`, or the `rows` that drop out, the coefficients that are `dropped` (at zero) to restore full
# rank, and the `null_basis` of the open directions. `held` names fixed coefficients.
find_unbounded <- function(frame, held, call = caller_env()) {
  is_free <- !colnames(frame$design) %in% held
  side <- open_sides(frame)[frame$present]
  if (!any(is_free) || abs(mean(side)) == 1) {
    return(NULL)
  }
  design <- frame$design[frame$present, is_free, drop = FALSE]
  is_kept <- rep(TRUE, nrow(design))
  if (any(side != 0)) {
    open <- null_basis(design[side == 0, , drop = FALSE])
    is_kept[side != 0] <- !pushed_away(row_moves(design, side, open)[side != 0, , drop = FALSE])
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

# For each row, -1 if it has no lower bound, 1 if it has no upper one, and otherwise 0.
open_sides <- function(bounds) is.infinite(bounds$upper) - is.infinite(bounds$lower)

# How far each of the `directions` of the coefficients moves each row towards its open side.
row_moves <- function(design, side, directions) {
  moves <- side * design %*% directions
  replace(moves, abs(moves) < 1e-9 * abs(design) %*% abs(directions), 0)
}

# The most rows that one combination of the columns of `moves` pushes, while it pulls none back.
pushed_away <- function(moves) {
  is_pushed <- logical(nrow(moves))
  while (ncol(moves) > 0 && !all(is_pushed)) {
    further <- pushed_rows(moves[!is_pushed, , drop = FALSE])
    if (!any(further)) {
      break
    }
    is_pushed[!is_pushed] <- further
  }
  is_pushed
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

# `frame` with the responses of some `rows` missing.
without_rows <- function(frame, rows) {
  frame$present[rows] <- FALSE
  frame$lower[rows] <- -Inf
  frame$upper[rows] <- Inf
  frame
}

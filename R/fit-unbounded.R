# A fit in which some cells have no finite mean.
#
# It is made from the other rows, with the `dropped` coefficients held. `coef()` is `NA` for
# whatever depends on those. `fit$inference` keeps a finite solution that puts the cells so far
# beyond their limits that the likelihood is at its supremum. `fit$unbounded` holds their `rows`,
# the names of the `cells` and of the `dropped` coefficients, and the `direction` that pushes them
# further.

# The solution lies this many root mean squares of the other rows' residuals beyond each limit.
far_spreads <- 15

# The fit of the whole `frame`, from `fit` to the rows that `unbounded` leaves. It warns of the
# cells.
with_unbounded <- function(fit, frame, unbounded) {
  if (is.null(unbounded)) {
    return(fit)
  }
  fit$frame <- frame
  fit$fixed <- setdiff(fit$fixed, names(unbounded$dropped))
  fit$inference$null_basis <- unbounded$null_basis
  fit$unbounded <- list(
    rows = unbounded$rows,
    cells = describe_cells(fit, unbounded$rows),
    dropped = names(unbounded$dropped)
  )
  fit <- push_cells_away(fit)
  open <- mean_names(fit)[rowSums(unbounded$null_basis != 0) > 0]
  fit$coefficients[open] <- fit$vcov[open, ] <- fit$vcov[, open] <- NA
  warn_limen(
    c(
      "Every row is censored on one side where {fit$unbounded$cells}, so the mean there has no
       finite estimate.",
      i = "{.val {open}} {?is/are} {.code NA} in {.fn coef}. All others are estimated.",
      i = "{.fn tidy} and {.fn profile_contrasts} give a bound and a p-value."
    ),
    "boundary"
  )
  fit
}

# The bounds on the scale of the mean.
linear_bounds <- function(fit) link_bounds(fit$frame, fit$arguments$family %||% "gaussian")

open_moves <- function(fit) {
  rows <- fit$unbounded$rows
  design <- fit$frame$design[rows, , drop = FALSE]
  row_moves(design, open_sides(linear_bounds(fit))[rows], fit$inference$null_basis)
}

push_cells_away <- function(fit, most_steps = 2000) {
  moves <- open_moves(fit)
  decomposition <- qr(moves)
  push <- double(nrow(moves))
  for (step in seq_len(most_steps)) {
    push <- qr.fitted(decomposition, pmax(push, 1))
    if (min(push) > 0.1) {
      break
    }
  }
  direction <- drop(fit$inference$null_basis %*% (qr.coef(decomposition, push) %|% 0))

  bounds <- linear_bounds(fit)
  rows <- fit$unbounded$rows
  residuals <- representative_values(bounds$lower, bounds$upper) -
    linear_predictor(fit$frame, fit$inference$estimate)
  spread <- sqrt(mean(residuals[setdiff(which(fit$frame$present), rows)]^2))
  spreads <- fit$coefficients[grepl("^(sigma|state_sd)", names(fit$links)) & fit$links == "log"]
  needed <- far_spreads * max(spread, spreads) + open_sides(bounds)[rows] * residuals[rows]
  fit$inference$estimate <- fit$inference$estimate + max(needed / pmax(push, 0.1)) * direction
  fit$unbounded$direction <- direction
  fit
}

# Whether the likelihood reaches its supremum whatever values the rows of `contrasts` are held at.
is_absorbed <- function(fit, contrasts) {
  level <- null_basis(contrasts %*% fit$inference$null_basis)
  all(pushed_away(row_moves(open_moves(fit), 1, level)))
}

# For `contrasts` with no finite estimate: -Inf or Inf, or `NA` if the supremum allows any value.
open_estimates <- function(fit, contrasts) {
  of_row <- function(row) {
    if (is_absorbed(fit, t(row))) NA_real_ else sign(sum(row * fit$unbounded$direction)) * Inf
  }
  unname(apply(contrasts, 1, of_row))
}

# `fit` with finite values for every coefficient, and the dropped ones held, to compute with.
as_solved <- function(fit) {
  if (is.null(fit$unbounded)) {
    return(fit)
  }
  names <- mean_names(fit)
  is_open <- is.na(fit$coefficients) & names(fit$coefficients) %in% names
  fit$coefficients[names] <- fit$inference$estimate
  is_known <- is_open | !is.na(diag(fit$vcov))
  fit$vcov[is_open, is_known] <- fit$vcov[is_known, is_open] <- 0
  fit$vcov[names, names] <- fit$inference$vcov
  fit$fixed <- union(fit$fixed, fit$unbounded$dropped)
  fit
}

# The same without the cells' rows, which is an ordinary fit.
without_open_rows <- function(fit) {
  fit <- as_solved(fit)
  fit$frame <- without_rows(fit$frame, fit$unbounded$rows)
  fit$unbounded <- fit$inference$null_basis <- NULL
  fit
}

# The same with those rows and with nothing dropped, at the supremum of the full likelihood.
with_open_rows <- function(fit, call) {
  if (inherits(fit, "limen_lmm")) {
    fit <- with_all_levels(fit, call)
  }
  problem <- pose_problem(without_open_rows(fit))
  held <- fit$fixed
  fit <- as_solved(fit)
  found <- ask_problem(problem, list(), call)
  if (!problem$is_maximum || found$is_steadied) {
    fit$coefficients[names(found$estimates)] <- found$estimates
    fit$inference$estimate <- fit$coefficients[mean_names(fit)]
    fit <- as_solved(push_cells_away(fit))
  }
  fit$model$is_steadied <- found$is_steadied
  fit$fixed <- held
  fit$converged <- TRUE
  fit$model$is_restricted <- FALSE
  fit$trace <- NULL
  fit$inference$method <- "normal"
  fit
}

# `parts` of the mean, with a design of `NA` wherever the mean has no finite estimate.
estimable_parts <- function(fit, parts) {
  if (!is.null(fit$inference$null_basis)) {
    parts$design[!is_estimable(fit$inference, parts$design) %in% TRUE, ] <- NA
  }
  parts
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

# emmeans' grids, and its adjustments for several contrasts, for `profile_contrasts()`.

# What `read_rows()` gives, with a row of `NA` for a contrast that cannot be estimated; the `grid`;
# the `settings` of its tests; and the `fit` with the grid's errors.
read_grid <- function(grid, fit, call = caller_env()) {
  grid <- only_grid(grid, call)
  is_absent <- is.na(grid@bhat)
  estimate <- unname(whole_inference(fit)$estimate)
  if (!isTRUE(all.equal(unname(grid@bhat[!is_absent]), estimate))) {
    stop_limen(
      c(
        "{.arg contrasts} is not a grid of this fit's coefficients.",
        i = "Make it from the same fit, without {.fn regrid}; {.arg transform} gives ratios.",
        i = if (inherits(fit, "limen_gp")) "For whole curves, use {.fn compare_curves}."
      ),
      call = call
    )
  }
  if (!is.null(grid@misc[["df"]])) {
    problem <- "The degrees of freedom are the fit's own, so give the grid no {.arg df}."
    stop_limen(problem, call = call)
  }
  is_shown <- grid@misc$display %||% TRUE
  labels <- grid@grid[is_shown, , drop = FALSE]
  rows <- zap_rounding(grid@linfct[is_shown, !is_absent, drop = FALSE])
  absent <- grid@linfct[is_shown, is_absent, drop = FALSE]
  if (is_integrated_fit(fit) && any(abs(absent[, 1]) > 1e-8)) {
    stop_limen("An integrated series has no mean, so give contrasts of its terms.", call = call)
  }
  aliases <- fit$frame$recipe$aliases
  if (length(aliases) > 0) {
    implied <- rows[, rownames(aliases), drop = FALSE] %*% aliases
    rows[rowSums(abs(absent[, colnames(aliases), drop = FALSE] - implied)) > 1e-8, ] <- NA
  }
  # A contrast of a smooth has no profile, so it keeps the grid's own errors.
  own <- seq_along(mean_names(fit))
  if (has_smooths(fit) && all(rows[, -own] == 0, na.rm = TRUE)) {
    rows <- rows[, own, drop = FALSE]
  } else {
    fit$inference <- grid@dfargs$inference %||% fit$inference
  }
  list(
    rows = rows,
    labels = as.list(labels[!names(labels) %in% c(".wgt.", ".offset.")]),
    offsets = labels[[".offset."]] %||% 0,
    settings = grid_settings(grid@misc),
    grid = grid,
    fit = fit
  )
}

# Of a list of grids, the one that has contrasts.
only_grid <- function(grid, call) {
  grids <- if (inherits(grid, "emm_list")) unclass(grid) else list(grid)
  is_contrast <- vapply(grids, \(own) isTRUE(own@misc$estType %in% c("contrast", "pairs")), NA)
  chosen <- if (any(is_contrast)) grids[is_contrast] else grids
  if (length(chosen) != 1) {
    problem <- "{.arg contrasts} holds several grids; pick one of {.val {names(chosen)}}."
    stop_limen(problem, call = call)
  }
  chosen[[1]]
}

# Averaging leaves traces of coefficients that a contrast does not involve.
zap_rounding <- function(rows) replace(rows, abs(rows) < 1e-14 * apply(abs(rows), 1, max), 0)

# emmeans' names for the sides, which it matches in part.
grid_sides <- list(
  less = c("-1", "-", "<", "left", "nonsuperiority"),
  greater = c("1", "+", ">", "right", "noninferiority", "superiority"),
  two.sided = c("0", "2", "!=", "=", "two-sided", "both", "equivalence")
)

grid_settings <- function(misc) {
  sides <- rep(names(grid_sides), lengths(grid_sides))
  settings <- misc[intersect(c("level", "null", "adjust", "delta"), names(misc))]
  settings$alternative <- if (!is.null(misc[["side"]])) sides[pmatch(misc$side, unlist(grid_sides))]
  settings
}

# The inverse of the response's transformation, if the grid is to be shown on that scale.
grid_transform <- function(grid, call = caller_env()) {
  misc <- grid@misc
  if (is.null(misc[["tran"]]) || !isTRUE(misc$predict.type %in% c("response", "unlink"))) {
    return(NULL)
  }
  inverses <- list(log = exp, log2 = \(x) 2^x, log10 = \(x) 10^x, log1p = expm1)
  is_plain <- rlang::is_string(misc$tran, names(inverses)) &&
    !any(c("tran2", "tran.mult", "tran.offset") %in% names(misc))
  if (!is_plain) {
    stop_limen("The grid is on the response's scale, so give its {.arg transform}.", call = call)
  }
  inverses[[misc$tran]]
}

# emmeans' adjusted `p.value` of each of the `own` rows, and the `level` of the plain two-sided
# interval that is as wide as its adjusted one. It is given a grid whose t ratios are `statistics`.
adjust_tests <- function(fit, read, own, statistics, df, is_one_sided, test, call) {
  rlang::check_installed("emmeans", "to adjust for several contrasts.")
  # A trace of independent variance gives each row an error, and tells the rows apart.
  rows <- cbind(read$rows[own, , drop = FALSE], 1e-9 * diag(length(own)))
  vcov <- replace(fit$inference$vcov, is.na(fit$inference$vcov), 0)
  vcov <- block_diagonal(list(vcov, diag(max(vcov, 1e-100), length(own))))
  df <- df %|% Inf
  grid <- emmeans::emmobj(
    double(ncol(rows)),
    vcov,
    list(contrast = seq_along(own)),
    rows,
    dffun = \(k, dfargs) dfargs$df[[which.max(utils::tail(k, length(dfargs$df)))]],
    dfargs = list(df = df)
  )
  grid@grid <- as.data.frame(subset_parts(read$labels, own), optional = TRUE)
  grid@levels <- lapply(grid@grid, unique)
  family <- if (is.null(read$grid)) list(estType = "contrast") else read$grid@misc
  kept <- intersect(c("estType", "famSize", "by.vars", ".pairby"), names(family))
  grid@misc[kept] <- family[kept]
  summarise <- function(...) {
    found <- with_constant_seed(summary(grid, level = test$level, adjust = test$adjust, ...))
    found[vctrs::vec_match(grid@grid, as.data.frame(found)[names(grid@grid)]), ]
  }
  errors <- sqrt(rowSums(rows %*% vcov * rows))
  with_limen_errors(message = "Can't adjust by {.val {test$adjust}}.", call = call, {
    null <- -(statistics %|% 0) * errors
    tests <- summarise(infer = c(FALSE, TRUE), null = null, side = 1 * is_one_sided)
    ends <- summarise(infer = c(TRUE, FALSE), side = abs(test$side))
  })
  lower <- ends[[grep("lower\\.|LCL", names(ends))]]
  list(
    p.value = replace(tests$p.value, is.na(statistics), NA),
    level = 1 - 2 * stats::pt(lower / errors, df)
  )
}

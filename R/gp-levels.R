# The groups' own levels, and the formula's terms that a curve could stand in for.
#
# Levels are columns of the design that `coef()` does not show: a level alone says little, since its
# curve can shift against it.

# Under Bayesian inference, a level's prior sd is this many times the response's spread.
level_prior_sds <- 10
# The coefficients of whole curves come from this many times and draws, within a budget of cells.
projection_size <- c(times = 101, draws = 4800, cells = 4e6)

# The columns, with a row for each group, that the design lacks for every group to have a level.
# There are none if a level would have no finite estimate.
group_levels <- function(frame) {
  n_groups <- n_units(frame$group)
  if (n_groups == 1) {
    return(NULL)
  }
  candidates <- cbind(unname(stats::contr.sum(n_groups)), 1)
  whole <- cbind(frame$design, candidates[frame$group$code, ])
  decomposition <- qr(whole[frame$present, , drop = FALSE])
  kept <- decomposition$pivot[seq_len(decomposition$rank)]
  added <- kept[kept > ncol(frame$design)] - ncol(frame$design)
  side <- (is.infinite(frame$upper) - is.infinite(frame$lower))[frame$present]
  is_unbounded <- abs(tapply(side, frame$group$code[frame$present], mean)) == 1
  if (length(added) == 0 || any(is_unbounded)) {
    return(NULL)
  }
  matrix(candidates[, added], n_groups, dimnames = list(NULL, paste0(".level_", seq_along(added))))
}

n_group_levels <- function(model) length(colnames(model$levels))

# `parts` of the mean (a design and an offset), with the levels of the rows that are `with_mean`.
with_group_levels <- function(parts, model, group, with_mean = TRUE) {
  levels <- model$levels[group, , drop = FALSE]
  design <- if (is.null(levels)) parts$design else cbind(parts$design, levels * with_mean)
  list(design = design, offset = parts$offset)
}

# The coefficients around which the fitted curves vary, the groups' levels included.
mean_at_estimates <- function(fit) {
  levels <- stats::setNames(as.double(fit$model$level_estimates), colnames(fit$model$levels))
  c(fit$model$mean_estimates %||% fit$coefficients, levels)
}

# A term such as `arm` or `day` competes with the curves, so its own coefficient is barely
# determined. This reports instead the least-squares coefficient of the whole curves over the fitted
# times, from the same posterior as every band. For `arm`, that is the arms' mean difference.
report_curve_terms <- function(fit, call = caller_env()) {
  projection <- if (isTRUE(fit$model$is_averaged)) curve_projection(fit, call)
  if (is.null(projection)) {
    return(fit)
  }
  own <- colnames(fit$frame$design)
  drawn <- draw_coefficients_and_curves(fit, projection$grid, call)
  coefficients <- t(drawn$coefficients)
  moved <- rownames(projection$map)
  coefficients[, moved] <- coefficients[, moved] + t(projection$map %*% drawn$curves)
  fit$model$mean_estimates <- fit$coefficients
  fit$model$curve_terms <- setdiff(moved, "(Intercept)")
  if (inherits(fit, "limen_gp_bayes")) {
    fit$posterior$draws[, own] <- coefficients
    fit$coefficients[own] <- apply(coefficients, 2, stats::median)
    fit$vcov[] <- stats::cov(fit$posterior$draws)
    return(fit)
  }
  fit$coefficients[own] <- replace(
    colMeans(coefficients),
    own %in% fit$fixed,
    fixed_values(fit)[own[own %in% fit$fixed]]
  )
  fit$vcov[own, ] <- fit$vcov[, own] <- 0
  fit$vcov[own, own] <- stats::cov(coefficients)
  fit[c("degrees_of_freedom", "vcov_slopes")] <- NULL
  fit
}

# The targets of a `grid` of each group's curve, and the `map` from values there to coefficients.
# It is `NULL` if no estimated term but the intercept depends on group and time alone.
curve_projection <- function(fit, call) {
  frame <- fit$frame
  design <- frame$design[frame$present, , drop = FALSE]
  cell <- vctrs::vec_group_id(data.frame(frame$group$code, frame$time$value)[frame$present, ])
  is_of_cell <- colSums(abs(design - design[match(cell, cell), , drop = FALSE])) < 1e-8
  wanted <- setdiff(colnames(design)[is_of_cell], fit$fixed)
  if (length(setdiff(wanted, "(Intercept)")) == 0) {
    return(NULL)
  }
  ends <- range(frame$time$value)
  size <- projection_size[["times"]]
  times <- time_resolver(fit)(ends[[1]], ends[[2]], size, size)
  curves <- choose_curves(fit, call = call)$curves
  # A formula with values from outside its rows has no design between them.
  grid <- tryCatch(
    gp_targets(fit, stack_curves(fit, curves, rep(list(times), nrow(curves))), "mean", call),
    limen_error = \(error) NULL
  )
  if (length(times) < 2 || length(grid$rows) != length(times) * n_units(frame$group)) {
    return(NULL)
  }
  roots <- rep(sqrt(c(diff(times), 0) + c(0, diff(times))), n_units(frame$group))
  decomposition <- qr(grid$parts$design[, wanted, drop = FALSE] * roots)
  map <- qr.coef(decomposition, diag(roots))
  list(grid = grid, map = map[!is.na(map[, 1]), , drop = FALSE])
}

# Joint draws, as columns: the `coefficients`, and the `curves` on `grid` without the formula.
draw_coefficients_and_curves <- function(fit, grid, call) {
  own <- colnames(fit$frame$design)
  size <- length(grid$rows)
  targets <- keep_targets(grid, c(seq_len(size), rep(1L, length(own))))
  targets$with_mean <- seq_along(targets$rows) <= size
  targets$parts$design[] <- rbind(matrix(0, size, length(own)), diag(length(own)))
  targets$parts$offset[] <- 0
  fit$model$gaps <- NULL
  draws <- if (inherits(fit, "limen_gp_bayes")) {
    latest <- findInterval(seq_len(nrow(fit$posterior$draws)), fit$posterior$kept)
    request <- c(list(want = "draws", n = 1, seed = draw_seed()), stored_draws(fit, latest))
    query_gp(fit, targets, request, call)$draws
  } else {
    affordable <- max(480, projection_size[["cells"]] %/% stats::nobs(fit))
    draw_posterior(
      fit,
      targets,
      min(projection_size[["draws"]], affordable),
      constant_seed,
      call
    )$draws
  }
  coefficients <- draws[-seq_len(size), , drop = FALSE]
  list(
    coefficients = `rownames<-`(coefficients, own),
    curves = draws[seq_len(size), , drop = FALSE]
  )
}

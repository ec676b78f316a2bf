# The groups' own levels, and the formula's terms that a curve could stand in for.
#
# Levels are columns of the design that `coef()` does not show: a level alone says little, since its
# curve can shift against it.

# Under Bayesian inference, a level's prior sd is this many times the response's spread.
level_prior_sds <- 10
# The coefficients of whole curves come from this many times and draws, within a budget of cells.
projection_size <- c(times = 101, draws = 4800, cells = 4e6)
# Where flat curves move no coefficient by this many standard errors, the maximum stands.
negligible_shift <- 0.2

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
  is_seen <- tabulate(frame$group$code[frame$present], n_groups) > 0
  if (length(added) == 0 || !all(is_seen) || length(undetected_groups(frame)) > 0) {
    return(NULL)
  }
  matrix(candidates[, added], n_groups, dimnames = list(NULL, paste0(".level_", seq_along(added))))
}

# The groups whose rows are all censored on one side.
undetected_groups <- function(frame) {
  sides <- tapply(open_sides(frame)[frame$present], frame$group$code[frame$present], mean)
  frame$group$levels[as.integer(names(which(abs(sides) == 1)))]
}

warn_undetected_groups <- function(frame) {
  groups <- undetected_groups(frame)
  if (length(groups) > 0) {
    warn_limen(
      c(
        "Every row is censored on one side in the group{?s} {.val {as.character(groups)}}.",
        "!" = "The data bound such a curve on one side only; the rest is the model's assumption.",
        i = "With {.field {frame$group$name}} in the formula, {.fn tidy} gives a test and a bound."
      ),
      "boundary"
    )
  }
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
  c(fit$model$mean_estimates %||% as_solved(fit)$coefficients, levels)
}

# Where the coefficients and their errors come from; `NULL` for maximum likelihood. `competing`
# names the columns of the design that a curve could stand in for.
source_of_errors <- function(model, frame, arguments, fixed, competing) {
  terms <- setdiff(colnames(frame$design), c("(Intercept)", names(fixed), smooth_columns(frame)))
  has_groups <- !is.null(frame$group$name)
  has_subjects <- !is.null(frame$subject$name)
  if (isTRUE(model$is_default)) {
    return(if (length(terms) > 0) c("trend", "whole curves")[[1 + (has_groups | has_subjects)]])
  }
  is_held <- holds_kernel(model, fixed)
  is_steady <- all(vapply(model$terms, \(term) is_stationary(term$kernel), NA))
  is_of_population <- is.null(arguments$deviations) && has_subjects
  is_mixed <- length(c(model$random, if (is_of_population) within_subject_terms(frame))) > 0
  competes <- has_groups | !is_steady | (is_mixed & terms %in% competing)
  if (!is_held && any(competes)) "whole curves" else if (is_mixed) "restricted likelihood"
}

# A term such as `arm` or `day` competes with the curves, so its own coefficient is barely
# determined. This reports instead the least-squares coefficient of the whole curves over the fitted
# times, from the same posterior as every band. For `arm`, that is the arms' mean difference.
report_curve_terms <- function(fit, competing, call = caller_env()) {
  is_projected <- isTRUE(fit$model$terms_by %in% c("whole curves", "trend"))
  projection <- if (is_projected && length(competing) > 0) curve_projection(fit, competing, call)
  if (!is.null(projection)) {
    fit <- project_terms(fit, projection, call)
  }
  fit
}

project_terms <- function(fit, projection, call) {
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
    return(with_inference(fit, "curves"))
  }
  free <- setdiff(own, fit$fixed)
  fit$vcov[own, ] <- fit$vcov[, own] <- 0
  fit$vcov[free, free] <- stats::cov(coefficients[, free, drop = FALSE])
  shifts <- colMeans(coefficients)[free] - fit$coefficients[free]
  has_groups <- !is.null(fit$frame$group$name)
  is_moved <- any(abs(shifts) > negligible_shift * sqrt(diag(fit$vcov))[free])
  if (has_groups || is_default_curve(fit) || is_moved) {
    fit$coefficients[free] <- fit$coefficients[free] + shifts
  }
  # The draws take the subject kernel's form as given. A t quantile guards against its misfit.
  is_guarded <- !has_groups && identical(fit$model$deviations, "independent")
  df <- if (is_guarded) n_units(fit$frame$subject) - 1 else Inf
  with_inference(fit, "curves", constant_degrees(fit$vcov[free, free], df))
}

# The columns of the design that depend on group and time alone: they stay as they are when the
# other covariates are taken from other rows of the same group.
curve_columns <- function(frame, data) {
  others <- setdiff(frame$recipe$columns, c(frame$time$name, frame$group$name))
  if (length(others) == 0) {
    return(colnames(frame$design))
  }
  rows <- which(frame$present)
  is_kept <- function(shift) {
    own <- vctrs::vec_slice(data, rows)
    rotate <- \(x) x[(seq_along(x) + ceiling(shift * length(x)) - 1) %% length(x) + 1]
    own[others] <- vctrs::vec_slice(
      data[others],
      stats::ave(rows, frame$group$code[rows], FUN = rotate)
    )
    moved <- tryCatch(new_design(frame$recipe, own)$design, limen_error = \(error) NA)
    fitted <- frame$design[rows, , drop = FALSE]
    (colSums(abs(moved - fitted)) <= 1e-9 * colSums(abs(fitted))) %in% TRUE
  }
  colnames(frame$design)[is_kept(1e-9) & is_kept(0.382)]
}

# The targets of a `grid` of each group's curve, and the `map` from values there to the `wanted`
# coefficients.
curve_projection <- function(fit, wanted, call) {
  frame <- fit$frame
  ends <- range(frame$time$value)
  size <- projection_size[["times"]]
  times <- time_resolver(fit)(ends[[1]], ends[[2]], size, size)
  curves <- choose_curves(fit, call = call)$curves
  # A formula with values from outside its rows has no design between them.
  grid <- tryCatch(
    gp_targets(fit, stack_curves(fit, curves, rep(list(times), nrow(curves))), "mean", call),
    limen_error = \(error) NULL
  )
  # A group with no finite level has no curve.
  counts <- table(grid$points$group)
  if (length(times) < 2 || length(counts) == 0 || any(counts != length(times))) {
    return(NULL)
  }
  roots <- rep(sqrt(c(diff(times), 0) + c(0, diff(times))), length(counts))
  decomposition <- qr(grid$parts$design[, wanted, drop = FALSE] * roots)
  map <- qr.coef(decomposition, diag(roots))
  list(grid = grid, map = map[!is.na(map[, 1]) & !wanted %in% fit$fixed, , drop = FALSE])
}

# Joint draws, as columns: the `coefficients`, and the `curves` on `grid` without the formula.
draw_coefficients_and_curves <- function(fit, grid, call) {
  own <- colnames(fit$frame$design)
  size <- length(grid$rows)
  targets <- keep_targets(grid, c(seq_len(size), rep(1L, length(own))))
  targets$with_mean <- seq_along(targets$rows) <= size
  targets$parts$design[] <- rbind(matrix(0, size, length(own)), diag(length(own)))
  targets$parts$offset[] <- 0
  targets$parts$basis <- NULL
  targets$only <- if (has_lone_trend(fit)) c("trend", "line")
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

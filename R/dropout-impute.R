# Imputation under an assumption about dropout (Carpenter, Roger and Kenward 2013).
#
# The values are first drawn as missing at random, jointly with the means of each dropout's own
# group and of the reference. An assumption then gives the subject another mean, and the reference's
# covariance. The values after its last result keep their standardised innovations, and so become a
# draw under that assumption, given the same earlier values.

dropout_assumptions <- c("at_random", "jump_to_reference", "copy_reference", "copy_increments")

# A matrix of `m * each` completed responses, under `m` values of the parameters. Its attribute
# `means` holds the population's mean at each row of the data frame `means`, from the same draws.
draw_beside_means <- function(fit, m, each = 1, means = NULL) UseMethod("draw_beside_means")

# The core's input whose targets are new measurements at `data`, with no mean, at the estimates.
residual_input <- function(fit, data, call) UseMethod("residual_input")

#' @export
residual_input.limen_lmm <- function(fit, data, call) { # nolint: object_name_linter.
  lmm_input(fit, lmm_targets(fit, data, "response", call), call = call)
}

#' @export
residual_input.limen_gp <- function(fit, data, call) { # nolint: object_name_linter.
  fit <- in_scope(fit, "population", call)
  targets <- gp_targets(fit, data[names(data) != fit$frame$subject$name], "response", call)
  targets[c("with_mean", "with_noise")] <- list(FALSE, TRUE)
  c(
    gp_input(fit$frame, fit$model, double(), call, targets),
    list(parameters = t(usual_parameters(fit)))
  )
}

# The dropouts outside the reference group: their `rows` of the fit, in time order; the places of
# each of the `subjects` among those; and their `data`, first as they are and then as the
# reference's.
reference_dropouts <- function(plan, call) {
  fit <- plan$fit
  subject <- fit$frame$subject$code
  rows <- which(subject %in% subject[plan$is_after & !plan$is_reference])
  rows <- rows[order(subject[rows], plan$place[rows])]
  name <- plan$group$name
  if (!name %in% c(fit$frame$recipe$columns, fit$frame$group$name)) {
    stop_limen(
      "The fit's mean does not depend on {.field {name}}, so its groups are alike.",
      call = call
    )
  }
  own <- as_reference <- vctrs::vec_slice(fit$data, rows)
  # What is constant in each group, such as its dose, goes with it.
  fit$frame$group <- plan$group
  implied <- c(name, group_covariates(fit))
  as_reference[implied] <- fit$data[rep(which(plan$is_reference)[[1]], length(rows)), implied]
  list(
    rows = rows,
    subjects = split(seq_along(rows), subject[rows]),
    data = vctrs::vec_rbind(own, as_reference)
  )
}

# For each of the `assumptions`, `values` as they are under it. The `means` are at `dropouts$data`.
assume_dropout <- function(plan, dropouts, values, means, assumptions, call) {
  results <- lapply(rlang::set_names(assumptions), \(name) values)
  size <- length(dropouts$rows)
  if (size == 0) {
    return(results)
  }
  blocks <- c(dropouts$subjects, lapply(dropouts$subjects, `+`, size))
  covariances <- term_covariances(residual_input(plan$fit, dropouts$data, call), blocks, call)
  covariances <- matrix(covariances, ncol = 2)
  for (index in seq_along(dropouts$subjects)) {
    places <- dropouts$subjects[[index]]
    rows <- dropouts$rows[places]
    subject <- list(
      values = values[rows, , drop = FALSE],
      own = means[places, , drop = FALSE],
      reference = means[size + places, , drop = FALSE],
      seen = which(plan$fit$frame$present[rows]),
      after = which(plan$is_after[rows])
    )
    moved <- move_dropout(subject, covariances[index, ], setdiff(assumptions, "at_random"))
    for (name in names(moved)) {
      results[[name]][rows[subject$after], ] <- moved[[name]]
    }
  }
  results
}

# One subject's values `after` its last result, under each of the `assumptions`.
move_dropout <- function(subject, covariances, assumptions) {
  order <- union(subject$seen, seq_len(nrow(subject$values)))
  roots <- lapply(covariances, \(own) t(chol(own[order, order, drop = FALSE])))
  at_random <- forwardsolve(roots[[1]], (subject$values - subject$own)[order, , drop = FALSE])
  is_after <- seq_along(order) %in% subject$after
  first <- seq_along(subject$seen)
  gain <- subject$own - subject$reference
  under <- function(assumption) {
    kept <- gain * (!is_after & assumption != "copy_reference")
    if (assumption == "copy_increments" && length(first) > 0) {
      kept[is_after, ] <- rep(gain[max(subject$seen), ], each = sum(is_after))
    }
    mean <- subject$reference + kept
    innovations <- at_random
    if (length(first) > 0) {
      errors <- (subject$values - mean)[subject$seen, , drop = FALSE]
      innovations[first, ] <- forwardsolve(roots[[2]], errors, length(first))
    }
    mean[is_after, , drop = FALSE] +
      roots[[2]][match(subject$after, order), , drop = FALSE] %*% innovations
  }
  lapply(rlang::set_names(assumptions), under)
}

# The matrix of `draw_completions()`, under one `assumption` and `delta`.
complete_dropouts <- function(plan, m, assumption, delta, call) {
  dropouts <- if (assumption != "at_random") reference_dropouts(plan, call)
  values <- draw_beside_means(plan$fit, m, 1, dropouts$data)
  values <- assume_dropout(plan, dropouts, values, attr(values, "means"), assumption, call)[[1]]
  values + delta * (plan$is_after & !plan$is_reference)
}

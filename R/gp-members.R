# The posterior of a curve's classes, by Gibbs sampling.
#
# Given all that they share, subjects are independent, and each has a likelihood in each class.

# The chains of the classes, and so the draws of the curves behind a subject's chances.
n_class_draws <- 16
# Between two draws of the curves, the classes and their shares alternate so often, which is cheap.
n_share_steps <- 10
most_class_sweeps <- 8

# Each subject's (down) relative likelihood of each class (across), given a draw of the curves.
# There are `each` of them for every row of `draws`, whose last column picks one of the `model`'s
# members.
class_likelihoods <- function(frame, model, fixed, draws, each, call) {
  rows <- gp_rows(frame, model)
  count <- model$classes$count
  targets <- list(
    rows = seq_along(rows),
    type = "subject",
    points = subset_parts(fitted_points(frame), rows),
    parts = subset_parts(mean_parts(frame), rows),
    random = lapply(model$random, \(term) subset_parts(term[c("level", "design")], rows))
  )
  fit <- bare_fit(frame, model, fixed)
  request <- list(
    want = "draws",
    n = each,
    is_steering = TRUE,
    seed = draw_seed(),
    parameters = draws
  )
  means <- query_members(fit, in_every_class(targets, count), request, call)$draws

  terms <- gp_input(frame, model, fixed, call, is_stacked = TRUE)$terms
  noise <- terms[[length(terms)]]
  noise$slots <- lapply(match(sigma_by_class(model), names(model$roles)), new_slot, factor = 1)
  input <- c(
    subset_parts(frame[c("lower", "upper")], rep(rows, count)),
    list(
      terms = c(terms[which(!vapply(model$terms, is_of_mean, NA))], list(noise)),
      n_rows = nrow(means),
      means = means,
      parameters = draws[rep(seq_len(nrow(draws)), each = each), , drop = FALSE]
    )
  )
  routine <- \(x) .Call(wrap__lmm_log_likelihoods, x)
  logs <- call_core(routine, input, "Weighing the classes", call)$values
  places <- match(seq_len(n_units(frame$subject)), unique(frame$subject$code[rows]))
  of_draw <- function(index) {
    own <- matrix(logs[, index], ncol = count)[places, , drop = FALSE]
    own[is.na(places), ] <- 0
    exp(own - own[cbind(seq_along(places), max.col(own, "first"))])
  }
  lapply(seq_len(ncol(logs)), of_draw)
}

# The same under one value of the `parameters`, and the likeliest classes.
likelihoods_near <- function(frame, model, fixed, parameters, call) {
  model$classes$members <- cbind(model$classes$of)
  draws <- t(c(parameters[names(model$roles)], 1))
  class_likelihoods(frame, model, fixed, draws, n_class_draws, call)
}

# The Dirichlet counts of each group and class (down), given each column of `members` (across).
share_counts <- function(classes, groups, members = classes$members) {
  size <- length(classes$prior)
  cells <- groups + nrow(classes$prior) * (members - 1) + size * (col(members) - 1)
  c(classes$prior) + matrix(tabulate(cells, size * ncol(members)), size)
}

# Each subject's (down) chance of each class (across) there.
chances_near <- function(frame, model, fixed, parameters, call) {
  found <- with_constant_seed(likelihoods_near(frame, model, fixed, parameters, call))
  groups <- subject_groups(frame)
  counts <- share_counts(model$classes, groups, cbind(model$classes$of))
  shares <- proportions(array(counts, dim(model$classes$prior)), 1)[groups, ]
  Reduce(`+`, lapply(found, \(own) proportions(own * shares, 1))) / length(found)
}

# A draw of each group's shares for each column of `members`: an array by group, class and column.
draw_class_shares <- function(classes, groups, members) {
  counts <- share_counts(classes, groups, members)
  gammas <- array(stats::rgamma(length(counts), counts), c(dim(classes$prior), ncol(members)))
  proportions(gammas, c(1, 3))
}

# One class for each row of `chances`.
pick_classes <- function(chances) {
  passed <- chances %*% upper.tri(diag(ncol(chances)), diag = TRUE)
  1L + as.integer(rowSums(passed[, -ncol(passed), drop = FALSE] < stats::runif(nrow(passed))))
}

# `classes` with their `members` drawn anew, each under its own `likelihoods`, and the `chances`.
step_members <- function(classes, groups, likelihoods) {
  likelihoods <- do.call(rbind, likelihoods)
  for (step in seq_len(n_share_steps)) {
    shares <- draw_class_shares(classes, groups, classes$members)[groups, , , drop = FALSE]
    chances <- proportions(likelihoods * matrix(aperm(shares, c(1, 3, 2)), ncol = classes$count), 1)
    classes$members[] <- pick_classes(chances)
  }
  subject <- rep_len(seq_along(groups), nrow(chances))
  replace(classes, "chances", list(unname(rowsum(chances, subject)) / ncol(classes$members)))
}

# The `estimated` fit with draws of its classes. Each comes from a chain under one value of the
# parameters, which starts at the likeliest classes, and runs until the chains spread no further.
with_members <- function(estimated, fixed, call = caller_env()) {
  frame <- estimated$frame
  classes <- estimated$model$classes
  groups <- subject_groups(frame)
  rows <- rep_len(seq_len(nrow(estimated$draws)), max(nrow(estimated$draws), n_class_draws))
  chains <- rep_len(seq_len(n_class_draws), length(rows))
  estimated$draws <- cbind(estimated$draws[rows, names(estimated$model$roles)], .members = chains)
  leading <- estimated$draws[seq_len(n_class_draws), ]
  classes$members <- matrix(classes$of, length(groups), n_class_draws)
  n_moved <- 0
  for (sweep in seq_len(most_class_sweeps)) {
    estimated$model$classes <- classes
    likelihoods <- class_likelihoods(frame, estimated$model, fixed, leading, 1, call)
    classes <- step_members(classes, groups, likelihoods)
    # The mean number of subjects away from their likeliest class, which must grow by one.
    moved <- sum(1 - classes$chances[cbind(seq_along(groups), classes$of)])
    if (moved < n_moved + 1) {
      break
    }
    n_moved <- moved
  }
  estimated$model$classes <- classes
  estimated
}

# The same with the odds of the classes among its parameters, and its likelihood summed over the
# classes. Given the likeliest classes, the mean of one over their chance given the curves is the
# ratio of that sum to their own term.
with_class_odds <- function(estimated, fixed, call, members = NULL) {
  frame <- estimated$frame
  classes <- estimated$model$classes
  groups <- subject_groups(frame)
  members <- members %||% classes$members[, rep_len(seq_len(ncol(classes$members)), 2400)]
  shares <- draw_class_shares(classes, groups, members)
  names <- odds_names(frame, classes$count)
  odds <- t(log(matrix(shares[, -1, ], length(names)) / shares[c(row(names)), 1, ]))
  colnames(odds) <- names
  held <- intersect(names, names(fixed))
  odds[, held] <- rep(fixed[held], each = nrow(odds))
  middle <- apply(odds, 2, stats::median)
  estimated$coefficients <- c(estimated$coefficients, middle)
  estimated$vcov <- block_diagonal(list(estimated$vcov, stats::cov(odds)))
  if (!is.null(estimated$posterior)) {
    estimated$posterior$draws <- cbind(estimated$posterior$draws, odds)
    estimated$vcov <- stats::cov(estimated$posterior$draws)
  }

  shares <- group_shares(frame, classes$count, middle)[groups, ]
  own <- cbind(seq_along(groups), classes$of)
  found <- likelihoods_near(frame, estimated$model, fixed, estimated$coefficients, call)
  logs <- vapply(found, \(each) -sum(log(proportions(each * shares, 1)[own])), 1)
  ratios <- exp(logs - max(logs))
  estimated$likelihood$value <- estimated$likelihood$value +
    sum(log(shares[own])) + max(logs) + log(mean(ratios))
  error <- stats::sd(ratios) / mean(ratios) / sqrt(length(ratios))
  estimated$likelihood$se <- sqrt(estimated$likelihood$se^2 + error^2)
  estimated
}

# What the sampler needs to move the subjects. Its proposals are the classes' chances near the mode
# that was `found`, flattened, since other parameters leave more subjects in doubt.
class_proposals <- function(frame, model, fixed, found, call) {
  groups <- subject_groups(frame)
  chances <- chances_near(frame, model, fixed, found$parameters, call)
  # The chains start from the classes of the mode.
  chances[cbind(seq_along(groups), model$classes$of)] <- apply(chances, 1, max) * 1.01
  list(
    chances = proportions(sqrt(chances) + 1 / length(chances), 1),
    groups = groups,
    prior = model$classes$prior
  )
}

# The `fit` with further rows has their subjects among its classes.
with_new_members <- function(fit, call) {
  classes <- fit$model$classes
  n_new <- n_units(fit$frame$subject) - length(classes$of)
  fit$model$classes$of <- c(classes$of, rep(1L, n_new))
  fit$model$classes$members <- rbind(classes$members, matrix(1L, n_new, ncol(classes$members)))
  fit <- with_constant_seed(with_members(fit, held_coefficients(fit), call))
  fit$model$classes$of <- max.col(fit$model$classes$chances, "first")
  fit
}

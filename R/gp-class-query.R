# Draws from a curve with classes. Each target is drawn in every class, and those are then weighed:
# a mean by its group's shares, and a subject's curve by that subject's class.

# The core's answer for `targets` whose points each have a class, with the subjects in the classes
# that go with each value of the parameters.
query_members <- function(fit, targets, request, call) {
  last <- ncol(request$parameters)
  members <- t(fit$model$classes$members[, request$parameters[, last], drop = FALSE])
  request$versions <- t(vctrs::vec_unique(members))
  request$parameters[, last] <- vctrs::vec_group_id(members)
  query_terms(fit, targets, request, call)
}

# The `targets` in the first class, then in the second, and so on.
in_every_class <- function(targets, count) {
  size <- length(targets$rows)
  copies <- keep_targets(targets, rep(seq_len(size), count))
  copies$points$class <- rep(seq_len(count), each = size)
  copies
}

# As `query_gp()`. The bands of a mixture come with their `draws`, and its draws with each of the
# `classes`' own `draws` and `weights`.
query_classes <- function(fit, targets, request, call) {
  classes <- fit$model$classes
  size <- length(targets$rows)
  if (!is.null(classes$asked) && request$want != "draws") {
    targets$points$class <- rep(classes$asked, size)
    query <- if (request$want == "prior") query_terms else query_members
    return(query(fit, targets, request, call))
  }
  if (request$want == "bands") {
    n <- n_mixture_draws(classes$count * (size + sum(fit$frame$present)), isTRUE(request$for_plot))
    request[c("want", "n")] <- list("draws", ceiling(n / nrow(request$parameters)))
    # The sampler's stored values give one draw each.
    if (!is.null(request$completions)) {
      stored <- c("parameters", "completions")
      request[stored] <- subset_parts(
        request[stored],
        rep_len(seq_len(nrow(request$parameters)), n)
      )
    }
    answer <- query_classes(fit, targets, request[names(request) != "level"], call)
    return(c(bands_of_draws(answer$draws, request$level, NULL), answer[c("draws", "sampler")]))
  }
  answer <- query_members(fit, in_every_class(targets, classes$count), request, call)
  n_each <- ncol(answer$draws) / nrow(request$parameters)
  members <- classes$members[, rep(request$parameters[, ".members"], each = n_each), drop = FALSE]
  weights <- with_constant_seed(class_weights(fit, targets$points, members), request$seed %% 2^31)
  of_class <- \(class) answer$draws[(class - 1) * size + seq_len(size), , drop = FALSE]
  each <- lapply(seq_len(classes$count), of_class)
  answer$draws <- Reduce(`+`, Map(`*`, weights, each))
  c(answer, list(classes = Map(list, weights = weights, draws = each)))
}

# For each class, its weight at each of the `points` (down) under each column of `members`.
class_weights <- function(fit, points, members) {
  classes <- fit$model$classes
  shares <- draw_class_shares(classes, subject_groups(fit$frame), members)
  if (!is.null(classes$asked)) {
    shares[] <- slice.index(shares, 2) == classes$asked
  }
  subject <- points$subject %||% (NA * points$group)
  new <- which(subject > nrow(members))
  owners <- vctrs::vec_group_id(cbind(subject, points$group)[new, , drop = FALSE])
  of_new <- shares[points$group[new][!duplicated(owners)], , , drop = FALSE]
  drawn <- pick_classes(matrix(aperm(of_new, c(1, 3, 2)), ncol = classes$count))
  subject[new] <- nrow(members) + owners
  is_owned <- !is.na(subject)
  members <- rbind(members, matrix(drawn, ncol = ncol(members)))[subject[is_owned], , drop = FALSE]
  of_class <- function(class) {
    weights <- matrix(shares[points$group, class, ], length(subject), ncol(members))
    weights[is_owned, ] <- members == class
    weights
  }
  lapply(seq_len(classes$count), of_class)
}

# `simulate(fit)` with each subject of `data` in a class that is drawn by its group's shares.
simulate_curve_classes <- function(fit, simulate, data, call) {
  classes <- fit$model$classes
  frame <- fit$frame
  shares <- group_shares(frame, classes$count, fit$coefficients)
  subject <- read_units(data, frame$subject$name, call)$code
  each <- lapply(seq_len(classes$count), \(class) simulate(in_class(fit, class)))
  pick_by_class(each, shares[target_groups(data, frame, call), , drop = FALSE], subject)
}

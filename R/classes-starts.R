# Where the search for classes starts: with the subjects split by one feature of their residuals.

# A class has a mean and a spread of its own, and so needs this many subjects.
fewest_in_class <- 3

# The distinct ways to put the subjects in `count` classes, the cleanest first. Each is by their
# last residual, or their residuals' slope, mean, largest rise or largest fall. Each `subject`'s
# rows are together and in time order, and its codes run from one. A feature is measured from its
# median in the subject's group, so that the larger class lines up across the `groups`.
split_subjects <- function(residuals, subject, time, count, groups = 1) {
  average <- \(x) c(rowsum(x, subject)) / tabulate(subject)
  centred <- time - average(time)[subject]
  rise <- \(x) vapply(split(x, subject), \(own) max(own - cummin(own)), 1, USE.NAMES = FALSE)
  features <- list(
    last = residuals[length(subject) + 1 - match(seq_len(max(subject)), rev(subject))],
    slope = average(centred * residuals) / pmax(average(centred^2), mean(centred^2), 1e-300),
    level = average(residuals),
    rise = if (anyDuplicated(subject)) rise(residuals),
    fall = if (anyDuplicated(subject)) rise(-residuals)
  )
  centre <- \(x) x - stats::ave(x, groups, FUN = stats::median)
  features <- lapply(Filter(length, features), centre)
  ranked <- function(is_pooled) {
    splits <- Filter(Negate(is.null), lapply(features, split_values, count, is_pooled))
    lapply(splits[order(-vapply(splits, `[[`, 1, "gain"))], `[[`, "classes")
  }
  # The best with one spread, the best with a spread for each class, and so on in turn.
  both <- lapply(c(TRUE, FALSE), ranked)
  both[[1]] <- lapply(both[[1]], sharpen_split, do.call(cbind, features), groups)
  unique(unname(do.call(c, both)[order(sequence(lengths(both)))]))
}

# The `classes` after each subject has moved in turn to the likeliest by all its `features`, as in
# linear discriminant analysis. One feature leaves some on the wrong side, and a class with its own
# spread would widen to keep them.
sharpen_split <- function(classes, features, groups, most_steps = 10) {
  count <- max(classes)
  groups <- rep_len(groups, length(classes))
  of_groups <- 1 * outer(groups, unique(groups), "==")
  design <- \(classes) cbind(of_groups, diag(count)[classes, -1, drop = FALSE])
  for (step in seq_len(most_steps)) {
    fit <- stats::lm.fit(design(classes), features)
    axes <- svd(fit$residuals / sqrt(length(classes)), nu = 0)
    whitening <- sweep(axes$v, 2, axes$d, "/")[, axes$d > 1e-6 * axes$d[[1]], drop = FALSE]
    score <- function(class) {
      errors <- features - design(0 * classes + class) %*% (fit$coefficients %|% 0)
      log(mean(classes == class)) - rowSums((errors %*% whitening)^2) / 2
    }
    moved <- max.col(vapply(seq_len(count), score, double(length(classes))), "first")
    if (all(moved == classes) || any(tabulate(moved, count) < fewest_in_class)) {
      break
    }
    classes <- moved
  }
  largest_first(classes)
}

# Values that are tied at a limit count as having this share of the variance.
least_split_variance <- 0.01

# The `classes` of the `values`, by the cuts that each raise the likelihood of normal classes most,
# and that `gain`; or `NULL` if there is no room for `count` of them. Their spread may be
# `is_pooled`.
split_values <- function(values, count, is_pooled) {
  values <- round((values - mean(values)) / max(stats::sd(values), 1e-300, na.rm = TRUE), 9)
  sorted <- sort(values)
  sums <- rbind(0, cbind(1, sorted, sorted^2))
  sums[] <- apply(sums, 2, cumsum)
  # Of the pieces between these places, less that of the whole.
  score <- function(from, to) {
    own <- sums[to + 1, , drop = FALSE] - sums[from + 1, , drop = FALSE]
    squares <- own[, 3] - own[, 2]^2 / own[, 1]
    if (is_pooled) {
      -squares
    } else {
      own[, 1] * log(own[, 1]^2 / (squares / own[, 1] + least_split_variance))
    }
  }
  ends <- c(0, length(sorted))
  for (cut in seq_len(count - 1)) {
    at <- which(diff(sorted) > 0)
    from <- ends[findInterval(at, ends)]
    to <- ends[findInterval(at, ends) + 1]
    has_room <- which(pmin(at - from, to - at) >= fewest_in_class)
    if (length(has_room) == 0) {
      return(NULL)
    }
    gains <- score(from, at) + score(at, to) - score(from, to)
    ends <- sort(c(ends, at[has_room][[which.max(gains[has_room])]]))
  }
  list(
    classes = largest_first(findInterval(values, sorted[ends[-1]], left.open = TRUE) + 1),
    gain = sum(score(ends[-length(ends)], ends[-1]))
  )
}

# `classes`, numbered from the largest. Of two that are as large, the earlier stays so.
largest_first <- function(classes, counted = TRUE) {
  match(classes, order(-tabulate(classes[counted], max(classes))))
}

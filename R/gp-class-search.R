# The search for the likeliest classes of a curve's subjects.

# How close a start's climb comes to its mode's height, for each subject, since the starts differ
# in proportion to their number.
start_tolerance <- 0.002
# Every default fit pays for these climbs.
n_curve_splits <- 4

# The search for `count` classes. `start()` gives the best of the splits, or `NULL` if there is
# none. `finish()` alternates between each subject's likeliest class and the parameters' mode
# (Celeux and Govaert 1992).
class_search <- function(searched, frame, state, count, fixed, call) {
  prior <- share_prior(frame, count, fixed, call)
  seen <- sort(unique(frame$subject$code[frame$present]))
  is_ranked <- !any(class_of_names(names(fixed)) > 1)
  best_of <- function(assignments, from, tolerance, pivots = searched$model$pivots) {
    is_large <- \(classes) all(tabulate(classes[seen], count) >= fewest_in_class)
    of_classes <- function(classes) {
      classes <- if (is_ranked) largest_first(classes, seen) else classes
      model <- state(list(count = count, of = classes, prior = prior))
      replace(model, c("engine", "pivots"), list(searched$model$engine, pivots))
    }
    models <- lapply(Filter(is_large, assignments), of_classes)
    tries <- nearest_modes(frame, models, fixed, from, tolerance, call)
    tries[which.max(vapply(tries, class_height, 1, frame))][1][[1]]
  }
  start <- function() {
    of_split <- \(split) replace(rep(1L, n_units(frame$subject)), seen, split)
    splits <- utils::head(curve_splits(frame, searched$model, count), n_curve_splits)
    # These climbs only rank the splits.
    pivots <- fewer_pivots(frame, searched, fixed, margin = 1, call)
    best_of(lapply(splits, of_split), searched$found, start_tolerance * length(seen), pivots)
  }
  finish <- function(best) {
    climb <- \(classes) best_of(list(classes), best$found, mode_tolerance)
    best$model$pivots <- searched$model$pivots
    best <- climb(best$model$classes$of) %||% best
    repeat {
      chances <- chances_near(frame, best$model, fixed, best$found$parameters, call)
      classes <- max.col(chances, "first")
      again <- if (any(classes[seen] != best$model$classes$of[seen])) climb(classes)
      if (is.null(again) || class_height(again, frame) <= class_height(best, frame)) {
        return(best)
      }
      best <- again
    }
  }
  list(start = start, finish = finish)
}

# The splits of the subjects that have rows, by their residuals from a broken line for each group.
curve_splits <- function(frame, model, count) {
  rows <- gp_rows(frame, model)
  time <- frame$time$value[rows]
  knots <- model$clocks$knots
  lines <- if (length(knots) > 1) {
    splines::splineDesign(c(knots[[1]], knots, max(knots)), time, 2)
  } else {
    cbind(1 + 0 * time)
  }
  own <- latent_input(frame, rows, double())
  columns <- cbind(representative_values(own$lower, own$upper), own$design)
  for (at in split(seq_along(rows), frame$group$code[rows])) {
    columns[at, ] <- qr.resid(qr(lines[at, , drop = FALSE]), columns[at, , drop = FALSE])
  }
  # What the lines explain leaves only rounding error.
  is_left <- colSums(columns^2)[-1] > 1e-12 * colSums(own$design^2)
  residuals <- qr.resid(qr(columns[, c(FALSE, is_left), drop = FALSE]), columns[, 1])
  subject <- frame$subject$code[rows]
  seen <- sort(unique(subject))
  split_subjects(residuals, match(subject, seen), time, count, subject_groups(frame)[seen])
}

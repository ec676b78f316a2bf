# How many classes a default curve has, and who is likeliest in which.
#
# Given the subjects' classes, the model is a list of terms like any other. `model$classes` has:
# * `count`, and the likeliest class `of` each subject.
# * `prior`: the Dirichlet counts of each group's (down) shares (across).
# * Once fitted, each subject's `chances`, and the `members`: draws of the classes, as columns. The
#   last column of the fit's `draws` says which goes with each.

# Why a call can have no classes, or `NULL` if it can.
class_obstacle <- function(frame, arguments) {
  obstacles <- c(
    "the default model, with no kernel named" =
      length(c(arguments$kernel, arguments$subject_kernel)) > 0,
    "a `subject`" = is.null(frame$subject$name),
    "independent deviations" = identical(arguments$deviations, "sum_to_zero"),
    "normal noise" = identical(arguments$noise, "t"),
    "subjects who stay in one group" = any(moved_subjects(frame)),
    "visits, and not long traces" = has_traces(frame)
  )
  if (any(obstacles)) names(which(obstacles))[[1]]
}

# The number of classes that a call fixes, by `classes` or by naming a parameter that only so many
# have; `NULL` if it leaves that to the data.
asked_classes <- function(frame, arguments, call = caller_env()) {
  names <- c(character(), names(c(unlist(arguments$fixed), arguments$priors)))
  named <- replace(class_of_names(names), startsWith(names, "subject_growth_"), 1L)
  count <- arguments$classes %||% if (any(named > 0)) min(max(named), most_classes)
  obstacle <- class_obstacle(frame, arguments)
  if (!is.null(obstacle) && isTRUE(count > 1)) {
    stop_limen(
      c("Classes of curves need {obstacle}.", i = "{.fn censored_lmm} has classes too."),
      call = call
    )
  }
  if (is.null(obstacle)) count else 1L
}

# Each subject's group.
subject_groups <- function(frame) {
  frame$group$code[match(seq_len(n_units(frame$subject)), frame$subject$code)]
}

# The names of the log odds of each later class (across) against the first, in each group (down).
odds_names <- function(frame, count) {
  groups <- if (n_units(frame$group) > 1) paste0(frame$group$name, frame$group$levels)
  outer(groups %||% "(Intercept)", seq_len(count)[-1], \(group, k) sprintf("odds%d~%s", k, group))
}

# Each group's (down) shares (across) under these `coefficients`.
group_shares <- function(frame, count, coefficients) {
  names <- odds_names(frame, count)
  proportions(exp(cbind(0, matrix(coefficients[names], nrow(names)))), 1)
}

# Jeffreys' prior. Shares that are `fixed` are as if so many subjects had shown them.
share_prior <- function(frame, count, fixed, call, held_count = 1e9) {
  names <- odds_names(frame, count)
  if (!all(rowSums(matrix(names %in% names(fixed), nrow(names))) %in% c(0, count - 1))) {
    stop_limen("{.arg fixed} must hold all of a group's log odds, or none.", call = call)
  }
  counts <- held_count * group_shares(frame, count, fixed)
  replace(counts, is.na(counts), 1 / 2)
}

# The log of the integrated classification likelihood of a `searched` model, up to a constant
# (Biernacki, Celeux and Govaert 2000). The curves and the shares are integrated out, and the other
# parameters are at their mode.
class_height <- function(searched, frame) {
  classes <- searched$model[["classes"]]
  log_beta <- \(counts) sum(lgamma(counts)) - sum(lgamma(rowSums(counts)))
  of_classes <- if (!is.null(classes)) {
    seen <- unique(frame$subject$code[frame$present])
    counts <- share_counts(classes, subject_groups(frame)[seen], cbind(classes$of[seen]))
    # Every order of the classes is the same split.
    log_beta(array(counts, dim(classes$prior))) -
      log_beta(classes$prior) +
      lfactorial(classes$count)
  }
  sum(searched$found$height, of_classes)
}

# Where most of a visit is beyond a limit, the mean rests wholly on the normal tail. A class that is
# missed then costs far more than a spare one.
has_hidden_visit <- \(frame) any(hidden_sides(frame, fitted_points(frame))$side[frame$present] != 0)

# The height with those parameters integrated out too, by Laplace's method, which charges for each.
class_score <- function(searched, frame, fixed, call) {
  model <- replace(searched$model, "starts", list(t(searched$found$parameters)))
  input <- search_input(frame, model, fixed, call)
  width <- call_core(\(x) .Call(wrap__gp_log_width, x), input, "Counting the classes", call)$value
  priors <- Filter(\(prior) prior$family == "lognormal", model$priors[is.na(input$fixed)])
  class_height(searched, frame) + width - sum(log(vapply(priors, \(own) own$values[[2]], 1)))
}

# Without a hidden visit, the default does not follow up a start that has strong evidence against it
# (Kass and Raftery 1995).
least_start_gain <- -log(20)

# The `searched` model of one class, or one with more: `count` of them, or two if that is `NULL` and
# they score higher. `state(classes)` gives the model of an assignment.
with_best_classes <- function(searched, frame, state, count, fixed, call = caller_env()) {
  search_of <- \(size) class_search(searched, frame, state, size, fixed, call)
  # Each class would need as many features again, at tens of times the cost.
  is_rough <- searched$model$pivots > pivot_limits[["usual"]]
  if (identical(count, 1L) || (is.null(count) && is_rough)) {
    return(searched)
  }
  is_hidden <- has_hidden_visit(frame)
  if (is.null(count)) {
    return(with_two_if_higher(searched, search_of(2L), frame, fixed, is_hidden, call))
  }
  fewer <- searched
  for (size in seq_len(count)[-1]) {
    search <- search_of(size)
    more <- search$finish(search$start() %||% stop_too_many_classes(size, call))
    more$model$class_gain <- class_gain(list(fewer, more), frame, fixed, is_hidden, call)
    fewer <- more
  }
  if (isTRUE(fewer$model$class_gain <= 0)) {
    warn_spare_classes(count, "integrated classification likelihood")
  }
  fewer
}

# The score of the second of a `pair` of searched models, less the first's. Where a visit
# `is_hidden`, their parameters are not charged for.
class_gain <- function(pair, frame, fixed, is_hidden, call) {
  score <- \(own) if (is_hidden) class_height(own, frame) else class_score(own, frame, fixed, call)
  diff(vapply(pair, score, 1))
}

with_two_if_higher <- function(one, search, frame, fixed, is_hidden, call) {
  two <- search$start()
  gain <- if (is.null(two)) -Inf else class_height(two, frame) - class_height(one, frame)
  if (gain > if (is_hidden) -Inf else least_start_gain) {
    two <- search$finish(two)
    gain <- class_gain(list(one, two), frame, fixed, is_hidden, call)
  }
  if (gain > 0) {
    gain <- gain_without_outliers(list(one, two), frame, fixed, is_hidden, call) %||% gain
  }
  best <- if (gain > 0) two else one
  best$model$class_gain <- gain
  best
}

# As much of a fit as a question to the core needs, before there is one.
bare_fit <- function(frame, model, fixed, parameters = NULL) {
  list(frame = frame, model = model, coefficients = c(fixed, parameters), fixed = names(fixed))
}

# A few blips make no class. So the `pair` of searched models is compared again without any rows
# that the first cannot explain; this is `NULL` if there are none.
gain_without_outliers <- function(pair, frame, fixed, is_hidden, call) {
  one <- pair[[1]]
  fit <- bare_fit(frame, one$model, fixed, one$found$parameters)
  rows <- find_outliers(fit, call)
  if (length(rows) > 0) {
    frame <- without_rows(frame, rows)
    again <- \(own) nearest_mode(frame, own$model, fixed, own$found, call) %||% own
    class_gain(lapply(pair, again), frame, fixed, is_hidden, call)
  }
}

# The terms of a Gaussian process that are curves, and the list of terms that the core takes.

# A curve with this `kernel`, of which there is one `by` "all", "group", "class", "cell" (a class in
# a group), "subject" (in each group) or "person" (across groups). All but the last two are part of
# the mean curve.
# * `slots`: for each of the kernel's parameters, a `new_slot()`, or just the names in one. By
#   default they are the kernel's own names, after the `prefix`.
# * `clock`: one of `clock_parameters`, whose parameters follow the kernel's.
# * `group`, `class`: if only one has the term, its code.
# * `roles`: of the model's parameters in it, as in `kernel_roles()`, or "factor" or "clock".
curve_term <- function(
  kernel,
  by,
  prefix = "",
  slots = NULL,
  clock = "plain",
  group = NULL,
  class = NULL
) {
  own <- kernel_roles(kernel, prefix)
  slots <- c(as.list(slots %||% names(own)), clock_parameters[[clock]])
  slots <- lapply(unname(slots), \(slot) if (is.list(slot)) slot else new_slot(1, slot))
  of_slot <- function(slot, role) {
    stats::setNames(c(role, "factor")[pmin(seq_along(slot$parameters), 2)], slot$parameters)
  }
  roles <- unlist(Map(of_slot, slots, own[seq_along(slots)] %|% "clock"))
  term <- list(kernel = kernel, by = by, slots = slots, clock = clock, group = group, roles = roles)
  c(term, class = class)
}

is_of_mean <- \(term) !term$by %in% c("subject", "person")

# The roles of the parameters of these `terms`, each once.
term_roles <- function(terms) {
  roles <- c(character(), unlist(lapply(unname(terms), `[[`, "roles")))
  roles[!duplicated(names(roles))]
}

# The core's term for `points`: their `time`, `group`, `class`, `cell` and `subject`, and whether
# they are `with_mean`.
curve_input <- function(term, points, frame, model, times, call) {
  level <- switch(
    term$by,
    all = rep(1, length(points$time)),
    group = points$group,
    class = points$class,
    cell = points$cell,
    subject = pair_codes(frame, points$subject, points$group),
    person = points$subject
  )
  level[is_of_mean(term) & !points$with_mean] <- NA
  level[points$group != (term$group %||% points$group)] <- NA
  level[points$class != (term[["class"]] %||% points$class)] <- NA
  is_pooled <- term$by == "subject" && identical(model$deviations, "sum_to_zero")
  is_single <- is.null(frame$subject$name) && identical(term, model$terms[[1]])
  # Times far from zero would lose the digits that the clocks' slopes need.
  origin <- model$scales$first
  list(
    kind = "curve",
    level = level,
    pools = if (is_pooled) rep_len(seq_len(n_units(frame$group)), max(level, na.rm = TRUE)),
    sizes = if (is_pooled) group_sizes(frame),
    slots = term$slots,
    kernel = kernel_input(term$kernel, frame$time, origin, call),
    times = times - origin,
    is_reach = clock_parameters[[term$clock]] == "run_on",
    scales = replace(model$scales, "first", 0),
    purpose = if (is_single) "single" else if (is_of_mean(term)) "mean" else "deviation",
    pivots = model$pivots
  )
}

# The share of the response's spread at which a curve's noise starts.
curve_noise_start <- 0.3

# The core's input for the rows and any `targets`, with the coefficients `known`. Subjects are in
# their likeliest classes, unless the input `is_stacked`: each row then has a point in every class.
gp_input <- function(frame, model, known, call = caller_env(), targets = NULL, is_stacked = FALSE) {
  fitted <- gp_rows(frame, model)
  rows <- rep(fitted, if (is_stacked) model$classes$count else 1)
  classes <- if (is_stacked) {
    rep(seq_len(model$classes$count), each = length(fitted))
  } else {
    model[["classes"]]$of[frame$subject$code[rows]] %||% rep(1, length(rows))
  }
  n_targets <- length(targets$points$time)
  points <- list(
    time = c(frame$time$value[rows], targets$points$time),
    group = c(frame$group$code[rows], targets$points$group),
    subject = c(frame$subject$code[rows], targets$points$subject %||% rep(NA, n_targets)),
    class = c(classes, targets$points$class %||% rep(1, n_targets)),
    with_mean = c(!logical(length(rows)), rep_len(targets$with_mean %||% TRUE, n_targets))
  )
  points$cell <- cell_codes(frame, points$group, points$class)
  times <- clock_versions(points, model$clocks)
  of_curve <- function(term, name) {
    # The targets may ask for `only` some terms of the mean curve.
    if (!name %in% (targets$only %||% name)) {
      points$with_mean[-seq_along(rows)] <- FALSE
    }
    curve_input(term, points, frame, model, times[[term$clock]], call)
  }
  has_noise <- c(!logical(length(rows)), rep_len(targets$with_noise %||% FALSE, n_targets))
  smooth_basis <- if (!is.null(targets$parts$basis)) {
    targets$parts$basis * points$with_mean[-seq_along(rows)]
  }
  others <- c(
    random_input(model$random, rows, targets$random),
    smooth_input(frame, rows, known, n_targets, smooth_basis),
    list(noise_term(
      ifelse(has_noise, points$class, NA),
      curve_noise_start,
      rep(1, length(sigma_by_class(model))),
      frame$inflations[rows]
    ))
  )
  curves <- lapply(Map(of_curve, model$terms, names(model$terms)), number_slots, names(model$roles))
  frame[c("design", "offset")] <- with_group_levels(frame, model, frame$group$code)
  c(
    latent_input(frame, fitted, known),
    list(
      subjects = if (is_stacked) frame$subject$code[fitted],
      terms = c(unname(curves), others),
      n_rows = length(rows),
      n_targets = n_targets,
      has_effects = length(model$random) > 0,
      engine = model$engine
    )
  )
}

cell_codes <- \(frame, group, class) group + n_units(frame$group) * (class - 1)

# The rows in the core's order, with each block's together.
gp_rows <- function(frame, model) {
  keys <- list(frame$group$code, frame$subject$code, frame$time$value)
  if (any(moved_subjects(frame))) {
    keys <- keys[c(2, 1, 3)]
  }
  sorted_rows(frame, c(lapply(model$random[model$blocks], `[[`, "level"), keys))
}

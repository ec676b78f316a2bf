# The default model of `censored_gp()`: its terms, priors and starts. `?censored_gp` states it.

# The prior sds of the mean's fixed paths, in spreads of the response. The `line` is all but free,
# and so is what a `group` adds. Out of sight, a curve may `shift`, and `turn` over a whole span.
path_sds <- c(line = 10, group = 3, shift = 0.5, turn = 1)

default_terms <- function(frame, events, spread, scales, n_classes) {
  # By their labels, so that the order of the levels changes nothing.
  groups <- if (n_units(frame$group) > 1) order(as.character(frame$group$levels), method = "radix")
  has_subjects <- !is.null(frame$subject$name)
  # Arms of subjects have a curve in common. Groups without subjects are separate series.
  by <- if (has_subjects && length(groups) > 0) "all" else "group"
  cell <- if (n_classes > 1) "cell" else "group"
  moving <- kernel_moving(events)
  sds <- path_sds * spread
  sds[["line"]] <- sds[["line"]] * unexplained_time(frame)
  path <- function(paths, by, size, clock) {
    values <- c(rep(sds[[size]], length(paths)), if ("rise" %in% paths) scales$gap)
    curve_term(kernel_paths(paths, events), by, slots = lapply(values, new_slot), clock = clock)
  }
  of_mean <- list(
    curve = curve_term(moving, by, clock = "paced"),
    trend = curve_term(kernel_se(), by, "trend_", clock = "stopping"),
    line = path("line", by, "line", "stopping"),
    shift = path("line", cell, "shift", "depth"),
    turn = path("line", cell, "turn", "unseen")
  )
  of_groups <- if (by == "all") {
    slots <- list(c("magnitude", "group_share"), "lengthscale", "warp", "growth")
    list(
      group_curve = curve_term(moving, "group", slots = slots, clock = "paced"),
      group_paths = path(c("level", "line", "rise"), "group", "group", "stopping")
    )
  } else if (length(groups) > 0) {
    list(group_paths = path("level", "group", "group", "plain"))
  }
  of_subjects <- function(class) subject_terms(frame, groups, events, if (n_classes > 1) class)
  c(
    of_mean,
    of_groups,
    if (n_classes > 1) class_terms(groups, events, scales),
    if (has_subjects) do.call(c, lapply(seq_len(n_classes), of_subjects))
  )
}

class_terms <- function(groups, events, scales) {
  curve <- function(by, size) {
    slots <- list(size, "lengthscale", "warp", "class_growth")
    curve_term(kernel_moving(events), by, slots = slots, clock = "paced")
  }
  paths <- kernel_paths(c("level", "line", "rise"), events)
  slots <- c(as.list(rep("class_magnitude", 3)), list(new_slot(scales$gap)))
  c(
    list(
      class_curve = curve("class", "class_magnitude"),
      class_paths = curve_term(paths, "class", slots = slots, clock = "stopping")
    ),
    if (length(groups) > 0) list(cell_curve = curve("cell", c("class_magnitude", "class_share")))
  )
}

# The share of the times' sd that the formula leaves unexplained. A line that the formula has
# already would only take the trend away from its coefficient. The floor keeps the term's slopes
# finite.
unexplained_time <- function(frame) {
  time <- frame$time$value[frame$present]
  time <- time - mean(time)
  left <- stats::.lm.fit(cbind(1, frame$design[frame$present, , drop = FALSE]), time)$residuals
  max(sqrt(sum(left^2) / sum(time^2)), 1e-6, na.rm = TRUE)
}

# A Matern 5/2 kernel whose pace and size may both change, with its length scale in units of time.
kernel_moving <- function(events) {
  kernel <- with_events(kernel_growing(kernel_warped(kernel_matern(5 / 2))), events)
  kernel$keeps_units <- TRUE
  kernel
}

# The same, with a second growth that peaks half way along its clock.
kernel_bending <- function(events) {
  replace(kernel_growing(kernel_moving(events)), c("keeps_units", "bend"), list(TRUE, 2))
}

# The terms of the subjects, or of those in one `class`. A later class has its own sds, and one
# response for all the groups.
subject_terms <- function(frame, groups, events, class = NULL) {
  is_later <- isTRUE(class > 1)
  named <- \(name) if (is_later) class_names(class, name) else name
  of_group <- function(group) {
    suffix <- if (!is.null(group)) paste0("_", frame$group$levels[group])
    own <- \(name) c(named(name), paste0(name, suffix, recycle0 = TRUE))
    term <- \(kernel, slots, clock) curve_term(kernel, "subject", "", slots, clock, group, class)
    slots <- list(own("subject_magnitude"), "subject_lengthscale", "subject_warp")
    sds <- c(level = "subject_level", rise = paste0("subject_response", if (!is_later) suffix))
    if (is.null(class)) {
      wander <- term(kernel_moving(events), c(slots, list(own("subject_growth"))), "plain")
    } else {
      growths <- named(c("subject_growth", "subject_bend"))
      wander <- term(kernel_bending(events), c(slots, growths), "plain")
      sds[["fall"]] <- "subject_start"
    }
    response <- term(kernel_paths(names(sds), events), c(named(sds), "subject_onset"), "stopping")
    stats::setNames(list(wander, response), paste0(c("wander", "response"), suffix))
  }
  terms <- do.call(c, lapply(groups %||% list(NULL), of_group))
  if (any(moved_subjects(frame))) {
    terms$shared <- curve_term(kernel_moving(events), "person", "shared_")
  }
  stats::setNames(terms, named(names(terms)))
}

# Each is log-normal, with 95% between the ends given here for its name, or else for its role.
default_priors <- function(roles, scales, spread) {
  gap <- scales$mean
  span <- scales$span
  ends <- list(
    magnitude = c(0.03, 3) * spread,
    subject_start = c(0.01, 2) * spread,
    subject_response = c(0.01, 2) * spread,
    sigma = c(0.02, 2) * spread,
    lengthscale = c(gap, 3 * span),
    trend_lengthscale = c(span / 4, 4 * span),
    warp = c(gap / 10, 10 * span),
    subject_warp = c(gap / 10, 1000 * span),
    growth = c(1 / 7, 7),
    factor = c(1 / 4, 4),
    group_share = c(0.1, 2),
    class_share = c(0.1, 2),
    schedule_odds = c(1 / 100, 100),
    run_on = c(1e-7, 1e7) * span
  )
  kinds <- sub("^(subject_response).*", "\\1", without_class(names(roles)))
  own <- ends[ifelse(kinds %in% names(ends), kinds, roles)]
  priors <- stats::setNames(lapply(own, prior_between), names(roles))
  # Without subjects to repeat it, a curve that is faster than the gaps could pass for the noise.
  if (!"subject_level" %in% names(roles)) {
    priors$lengthscale <- prior_above(c(scales$gap, 3 * span))
  }
  priors
}

# The posterior can have several modes, so the search has two starts, which are otherwise at the
# priors' medians. One has a slow curve in much noise. The other has a fast curve, and subjects who
# differ by a quick response.
default_starts <- function(model) {
  medians <- vapply(model$priors, prior_quantiles, 1, 0.5)
  scales <- model$scales
  slow <- c(
    lengthscale = max(medians[["lengthscale"]], scales$span / 5),
    subject_warp = medians[["warp"]],
    sigma = prior_quantiles(model$priors$sigma, 0.85)
  )
  quick <- c(
    lengthscale = 2 * scales$mean,
    warp = scales$span,
    subject_warp = scales$span,
    subject_onset = scales$gap / 3,
    medians["subject_magnitude"] / 3,
    medians[startsWith(names(medians), "subject_response")] * 6
  )
  rbind(slow[names(medians)] %|% medians, quick[names(medians)] %|% medians)
}

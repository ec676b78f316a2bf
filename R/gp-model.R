# The model that a call of `censored_gp()` states.

# The fields of a model; those after the fifth are absent unless they apply.
# * `terms`: its curves, from `curve_term()`. `random`: the terms of `read_random_terms()`.
# * `roles` and `priors`: of every parameter of those terms and of the noise, in the core's order.
# * `scales`: from `time_scales()`. `pivots`: the most features of a curve that subjects share.
# * `is_default`: whether no kernel was named. It then has `clocks`, and no maximum likelihood.
# * `deviations`, `engine`: as in `censored_gp()`. `noise`: "t", if it is not normal.
# * `smooth_sds`: the names of the parameters of the formula's smooth terms.
# * `blocks`: the random term whose levels form the blocks, if there is no subject to do so.
# * `levels`: under named kernels, a row for each group, of the columns that give it its own level.
# * `is_misshapen`: see `contradicts_normal_tail()`.
# * `classes`: see R/gp-classes.R. `class_gain` is the score of the most that were tried, less that
#   of one fewer.
gp_model <- function(frame, arguments, random, call = caller_env(), classes = NULL) {
  is_default <- length(c(arguments$kernel, arguments$subject_kernel)) == 0
  gaps <- series_gaps(frame)
  known <- c(double(), unlist(arguments$fixed))
  scales <- time_scales(frame, gaps)
  terms <- if (is_default) {
    default_terms(frame, arguments$events, response_spread(frame), scales, classes$count %||% 1)
  } else {
    named_terms(frame, arguments, call)
  }
  engine <- check_engine(arguments$engine, frame, random, call)
  model <- list(terms = terms, scales = scales, engine = engine)
  model$deviations <- check_deviations(arguments$deviations, frame, call)
  model$noise <- if (identical(arguments$noise, "t")) "t"
  model$classes <- classes
  model$smooth_sds <- names(smooth_links(frame))
  model <- with_roles(with_random_terms(model, random, frame))
  if (is_default) {
    model$is_default <- TRUE
    events <- event_numbers(arguments$events, frame$time, call)
    model$clocks <- default_clocks(frame, events, gaps, classes)
  } else if (!holds_kernel(model, known)) {
    model$levels <- group_levels(frame)
  }
  model$pivots <- first_pivots(frame, if (is_default) count_visits(gaps))
  model$priors <- term_priors(model, frame, if (is_default) double() else known)
  model
}

is_default_curve <- \(fit) isTRUE(fit$model$is_default)

# Whether any parameter of the curves is among the `fixed`.
holds_kernel <- \(model, fixed) any(names(term_roles(model$terms)) %in% names(fixed))

named_terms <- function(frame, arguments, call) {
  mean <- arguments$kernel %||% kernel_se()
  own <- if (!is.null(frame$subject$name)) {
    check_kernel(arguments$subject_kernel %||% mean, "subject_kernel", call)
  }
  if (length(arguments$events) > 0 && !any(c(shape_warps(mean), shape_warps(own)) > 0)) {
    stop_limen(
      c(
        "{.arg events} restart a warped clock, and these kernels have none.",
        i = "Leave the kernels unset, or use {.fn kernel_warped}."
      ),
      call = call
    )
  }
  terms <- list(curve = curve_term(with_events(mean, arguments$events), "group"))
  if (!is.null(own)) {
    terms$wander <- curve_term(with_events(own, arguments$events), "subject", "subject_")
  }
  terms
}

sigma_by_class <- function(model) {
  c("sigma", class_names(seq_len(model[["classes"]]$count %||% 1)[-1], "sigma"))
}

with_roles <- function(model) {
  links <- random_links(model$random)
  of_random <- stats::setNames(c("correlation", "sd")[1 + (links == "log")], names(links))
  of_smooths <- named_links("smooth", model$smooth_sds)
  model$roles <- c(
    term_roles(model$terms),
    of_random,
    of_smooths,
    named_links("sigma", sigma_by_class(model))
  )
  model
}

check_engine <- function(engine, frame, random, call) {
  is_multilevel <- !is.null(frame$subject$name)
  refused <- c(markov = is_multilevel, multilevel = !is_multilevel && length(random) == 0)
  if (engine %in% names(which(refused))) {
    stop_limen(
      "The markov engine is for single curves, and the multilevel one needs {.arg subject}.",
      call = call
    )
  }
  engine
}

check_groups_present <- function(frame, call = caller_env()) {
  silent <- !seq_len(n_units(frame$group)) %in% frame$group$code[frame$present]
  if (any(silent)) {
    stop_limen(
      "Every response is missing in the group {.val {frame$group$levels[silent]}}.",
      "data",
      call = call
    )
  }
}

# The columns of the design that vary within some subject.
within_subject_terms <- function(frame) {
  design <- frame$design[frame$present, , drop = FALSE]
  code <- frame$subject$code[frame$present]
  colnames(design)[colSums(design != design[match(code, code), , drop = FALSE]) > 0]
}

check_deviations <- function(deviations, frame, call) {
  if (is.null(frame$subject$name)) {
    if (!is.null(deviations)) {
      stop_limen("{.arg deviations} needs a {.arg subject}.", call = call)
    }
    return(NULL)
  }
  deviations <- deviations %||% "independent"
  deviations <- check_choice(deviations, c("sum_to_zero", "independent"), call = call)
  sizes <- group_sizes(frame)
  if (n_units(frame$subject) == 1 || (deviations == "sum_to_zero" && any(sizes == 1))) {
    stop_limen(
      c(
        "With one subject{if (length(sizes) > 1) ' in a group' else ''}, its deviation
         cannot be told from the mean curve.",
        i = "Leave out {.arg subject} to fit a single curve."
      ),
      "data",
      call = call
    )
  }
  deviations
}

warn_lone_subjects <- function(frame) {
  has_both <- !is.null(frame$subject$name) && n_units(frame$group) > 1
  lone <- if (has_both) as.character(frame$group$levels[group_sizes(frame) == 1])
  if (length(lone) > 0) {
    warn_limen(
      c(
        "{.field {frame$group$name}} is {.val {lone}} for only one subject{?/ each}.",
        i = "Check the spelling. If it is right, such a group borrows the others' spread."
      ),
      "data"
    )
  }
}

# The subjects in each group.
group_sizes <- function(frame) {
  tabulate(frame$group$code[!duplicated(pair_codes(frame))], n_units(frame$group))
}

# A number for each pair of subject and group.
pair_codes <- function(frame, subject = frame$subject$code, group = frame$group$code) {
  (subject - 1) * n_units(frame$group) + group
}

check_gp_fixed <- function(fixed, frame, model, call = caller_env()) {
  roles <- c(model$roles, nu = if (identical(model$noise, "t")) "nu")
  odds <- odds_names(frame, model[["classes"]]$count %||% 1)
  parameters <- parameter_names(frame, c(names(roles), odds), call)
  fixed <- check_fixed(fixed, parameters, names(roles)[roles != "correlation"], call)
  check_fixed_correlations(fixed, model$random, call)
  fixed
}

# Priors stand in for what the rows cannot say, so under them only the mean and the noise count.
check_gp_estimable <- function(frame, model, fixed, call = caller_env()) {
  own <- if (isTRUE(model$is_default)) "sigma" else names(model$roles)
  parameters <- c(colnames(frame$design), own)
  input <- latent_input(frame, gp_rows(frame, model), fixed)
  check_estimable(frame, input, parameters, fixed[names(fixed) %in% parameters], call)
}

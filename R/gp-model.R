# The structure of a Gaussian process, and its translation for the core.

# The fields of a model; those after the fourth are absent unless they apply.
# * `kernel`, `subject_kernel`, `deviations`, `engine`: as in `censored_gp()`.
# * `shared_kernel`: in a crossover, that of the deviation which a subject keeps across groups.
# * `noise`: "t", if it is not normal.
# * `random`: the terms of `read_random_terms()`. `blocks`: the one whose levels form the blocks,
#   if there is no subject to do so.
# * `levels`: a row for each group, of the columns that give the groups their own levels.
# * `is_averaged`, `ensemble`: whether bands average over the parameters, and over which values.
# * `spreads`: see `with_spreads()`. `is_misshapen`: see `contradicts_normal_tail()`.
# * `range`: the ends of the kernels' clocks, once further rows are given.
# * `terms_by`: where the coefficients' errors come from, if not from maximum likelihood.
# * `pivots`: the most features of a shared curve, if fewer than usual.
# * `has_smooth_mean`: whether the search leaves out fine detail in the mean curve.
# * `choice`: why the data led to these kernels. `gaps`: those that the mean curve cannot bridge.
# * `resume`: while fitting, the maxima that a first search found.
gp_model <- function(
  frame,
  kernel,
  subject_kernel,
  deviations,
  engine,
  random,
  call = caller_env()
) {
  is_multilevel <- !is.null(frame$subject$name)
  refused <- c(markov = is_multilevel, multilevel = !is_multilevel && length(random) == 0)
  if (engine %in% names(which(refused))) {
    stop_limen(
      "The markov engine is for single curves, and the multilevel one needs {.arg subject}.",
      call = call
    )
  }
  if (!is_multilevel) {
    if (!is.null(deviations)) {
      stop_limen("{.arg deviations} needs a {.arg subject}.", call = call)
    }
    return(with_random_terms(list(kernel = kernel, engine = engine), random, frame))
  }
  is_of_sample <- is.null(frame$group$name) && length(c(random, within_subject_terms(frame))) == 0
  deviations <- deviations %||% if (is_of_sample) "sum_to_zero" else "independent"
  check_choice(deviations, c("sum_to_zero", "independent"), call = call)
  check_kernel(subject_kernel, call = call)
  check_subjects(frame, deviations[[1]], call)
  model <- list(
    kernel = kernel,
    subject_kernel = subject_kernel,
    deviations = deviations[[1]],
    engine = engine
  )
  with_random_terms(model, random, frame)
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

check_subjects <- function(frame, deviations, call) {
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
}

# The subjects in each group.
group_sizes <- function(frame) {
  tabulate(frame$group$code[!duplicated(pair_codes(frame))], n_units(frame$group))
}

# A number for each pair of subject and group.
pair_codes <- function(frame, subject = frame$subject$code, group = frame$group$code) {
  (subject - 1) * n_units(frame$group) + group
}

gp_roles <- function(model) {
  links <- random_links(model$random)
  c(
    kernel_roles(model$kernel),
    kernel_roles(model$subject_kernel, "subject_"),
    spread_roles(model),
    kernel_roles(model$shared_kernel, "shared_"),
    stats::setNames(c("correlation", "sd")[1 + (links == "log")], names(links)),
    sigma = "sigma"
  )
}

check_gp_fixed <- function(fixed, frame, model, call = caller_env()) {
  roles <- gp_roles(model)
  roles <- c(roles, nu = if (identical(model$noise, "t")) "nu")
  parameters <- parameter_names(frame, names(roles), call)
  fixed <- check_fixed(fixed, parameters, names(roles)[roles != "correlation"], call)
  check_fixed_correlations(fixed, model$random, call)
  fixed
}

check_gp_estimable <- function(frame, model, fixed, call = caller_env()) {
  parameters <- c(colnames(frame$design), names(gp_roles(model)))
  input <- latent_input(frame, gp_rows(frame, model), fixed)
  check_estimable(frame, input, parameters, fixed[names(fixed) %in% parameters], call)
}

model_kernels <- function(model) {
  Filter(Negate(is.null), model[c("kernel", "subject_kernel", "shared_kernel")])
}

kernel_names <- function(model) {
  kernels <- model_kernels(model)
  names(unlist(unname(Map(kernel_roles, kernels, sub("kernel", "", names(kernels))))))
}

# The rows in the core's order, with each block's together.
gp_rows <- function(frame, model) {
  keys <- list(frame$group$code, frame$subject$code, frame$time$value)
  if (any(moved_subjects(frame))) {
    keys <- keys[c(2, 1, 3)]
  }
  sorted_rows(frame, c(lapply(model$random[model$blocks], `[[`, "level"), keys))
}

gp_input <- function(frame, model, known, call = caller_env(), random_targets = NULL) {
  rows <- gp_rows(frame, model)
  frame[c("design", "offset")] <- with_group_levels(frame, model, frame$group$code)
  c(
    latent_input(frame, rows, known),
    list(
      time = frame$time$value[rows],
      subject = frame$subject$code[rows],
      group = frame$group$code[rows],
      n_subjects = group_sizes(frame),
      random = random_input(
        model$random,
        rows,
        random_targets,
        seq_along(random_targets[[1]]$level)
      ),
      kernel = kernel_input(model$kernel, frame$time, call),
      subject_kernel = kernel_input(model$subject_kernel, frame$time, call),
      shared_kernel = kernel_input(model$shared_kernel, frame$time, call),
      spreads = if (!is.null(model$n_spreads)) model$spreads$n_groups,
      has_response = model$has_response,
      inflations = frame$inflations[rows],
      range = model[["range"]],
      sum_to_zero = identical(model$deviations, "sum_to_zero"),
      has_smooth_mean = isTRUE(model$has_smooth_mean),
      pivots = model$pivots,
      engine = model$engine
    )
  )
}

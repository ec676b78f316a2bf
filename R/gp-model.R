# The structure of a Gaussian process, and its translation for the core.

# The median rows of a subject from which its series counts as a trace.
fewest_for_traces <- 60

# The fields of a model; those after the fourth are absent unless they apply.
# * `kernel`, `subject_kernel`, `deviations`, `engine`: as in `censored_gp()`.
# * `levels`: a row for each group, of the columns that give the groups their own levels.
# * `is_averaged`, `ensemble`: whether bands average over the parameters, and over which values.
# * `pivots`: the most features of a shared curve, if fewer than usual.
# * `choice`: why the data led to these kernels. `gaps`: those that the mean curve cannot bridge.
# * `resume`: while fitting, the maxima that a first search found.
gp_model <- function(frame, kernel, subject_kernel, deviations, engine, call = caller_env()) {
  is_multilevel <- !is.null(frame$subject$name)
  if (engine == if (is_multilevel) "markov" else "multilevel") {
    stop_limen(
      "The markov engine is for single curves, and the multilevel one needs {.arg subject}.",
      call = call
    )
  }
  silent <- !seq_len(n_units(frame$group)) %in% frame$group$code[frame$present]
  if (any(silent)) {
    stop_limen(
      "Every response is missing in the group {.val {frame$group$levels[silent]}}.",
      "data",
      call = call
    )
  }
  if (!is_multilevel) {
    if (!is.null(deviations)) {
      stop_limen("{.arg deviations} needs a {.arg subject}.", call = call)
    }
    return(list(kernel = kernel, engine = engine))
  }
  is_of_sample <- is.null(frame$group$name) && length(within_subject_terms(frame)) == 0
  deviations <- deviations %||% if (is_of_sample) "sum_to_zero" else "independent"
  check_choice(deviations, c("sum_to_zero", "independent"), call = call)
  check_kernel(subject_kernel, call = call)
  check_subjects(frame, deviations[[1]], call)
  list(
    kernel = kernel,
    subject_kernel = subject_kernel,
    deviations = deviations[[1]],
    engine = engine
  )
}

# The columns of the design that vary within some subject.
within_subject_terms <- function(frame) {
  design <- frame$design[frame$present, , drop = FALSE]
  code <- frame$subject$code[frame$present]
  colnames(design)[colSums(design != design[match(code, code), , drop = FALSE]) > 0]
}

has_traces <- function(frame) {
  counts <- tabulate(frame$subject$code[frame$present])
  !is.null(frame$subject$name) && stats::median(counts) >= fewest_for_traces
}

check_subjects <- function(frame, deviations, call) {
  subjects <- subject_table(frame)
  moved <- frame$group$code != subjects$group[frame$subject$code]
  stop_in_rows(
    moved,
    c(
      "{.field {frame$group$name}} changes within a subject in {rows}.",
      i = "Each subject must be in one group. If groups reuse subject numbers, make them unique."
    ),
    call
  )
  if (n_units(frame$subject) == 1 || (deviations == "sum_to_zero" && any(subjects$sizes == 1))) {
    stop_limen(
      c(
        "With one subject{if (length(subjects$sizes) > 1) ' in a group' else ''}, its deviation
         cannot be told from the mean curve.",
        i = "Leave out {.arg subject} to fit a single curve."
      ),
      "data",
      call = call
    )
  }
}

# For each subject, its `group` and its `place` in it; and the `sizes` of the groups.
subject_table <- function(frame) {
  if (is.null(frame$subject$name)) {
    return(list(place = 1L, sizes = rep(1L, n_units(frame$group))))
  }
  group <- frame$group$code[match(seq_len(n_units(frame$subject)), frame$subject$code)]
  place <- stats::ave(group, group, FUN = seq_along)
  list(group = group, place = place, sizes = tabulate(group, n_units(frame$group)))
}

gp_roles <- function(model) {
  c(kernel_roles(model$kernel), kernel_roles(model$subject_kernel, "subject_"), sigma = "sigma")
}

kernel_names <- function(model) {
  names(c(kernel_roles(model$kernel), kernel_roles(model$subject_kernel, "subject_")))
}

gp_rows <- function(frame) {
  sorted_rows(frame, list(frame$group$code, frame$subject$code, frame$time$value))
}

gp_input <- function(frame, model, known, call = caller_env()) {
  rows <- gp_rows(frame)
  subjects <- subject_table(frame)
  frame[c("design", "offset")] <- with_group_levels(frame, model, frame$group$code)
  c(
    latent_input(frame, rows, known),
    list(
      time = frame$time$value[rows],
      subject = subjects$place[frame$subject$code[rows]],
      group = frame$group$code[rows],
      n_subjects = subjects$sizes,
      kernel = kernel_input(model$kernel, frame$time, call),
      subject_kernel = kernel_input(model$subject_kernel, frame$time, call),
      sum_to_zero = identical(model$deviations, "sum_to_zero"),
      has_traces = has_traces(frame),
      pivots = model$pivots,
      engine = model$engine
    )
  )
}

# What a Gaussian process says of itself in print-outs and tables.

#' @export
describe_model.limen_gp <- function(fit) { # nolint: object_name_linter.
  frame <- fit$frame
  model <- fit$model
  count <- function(units) paste0(n_units(units), " (", units$name, ")")
  is_multilevel <- !is.null(frame$subject$name)
  list(
    title = paste0(
      "Censored Gaussian process, ",
      if (is_multilevel) "multi-level" else "single curve"
    ),
    details = c(
      Time = describe_time(frame$time),
      Groups = if (!is.null(frame$group$name)) {
        paste0(count(frame$group), if (!is.null(model$levels)) ", each with its own level")
      },
      Subjects = if (is_multilevel) {
        paste0(count(frame$subject), ", with ", gsub("_", "-", model$deviations), " deviations")
      },
      describe_groupings(model$random, frame$present),
      Model = if (is_default_curve(fit)) "the default, which ?censored_gp states",
      Classes = describe_curve_classes(fit),
      describe_kernels(fit),
      Events = describe_events(fit),
      Noise = describe_noise(fit)
    ),
    notes = gp_notes(fit)
  )
}

describe_curve_classes <- function(fit) {
  gain <- fit$model[["class_gain"]]
  if (is.null(gain)) {
    return(NULL)
  }
  kinds <- if (has_classes(fit)) describe_sizes(class_sizes(fit)) else "1"
  tried <- max(n_classes(fit), 2)
  criterion <- sprintf("; the log ICL of %d over %d is %+.1f", tried, tried - 1, gain)
  paste0(kinds, if (is.finite(gain)) criterion)
}

describe_kernels <- function(fit) {
  labels <- c(curve = "Kernel", wander = "Subject kernel", shared = "Shared kernel")
  terms <- if (!is_default_curve(fit)) fit$model$terms
  named <- terms[intersect(names(labels), names(terms))]
  stats::setNames(vapply(named, \(term) format(term$kernel), ""), labels[names(named)])
}

gp_notes <- function(fit) {
  model <- fit$model
  warps <- fit$coefficients[intersect(names(which(model$roles == "warp")), names(fit$coefficients))]
  unwarped <- names(warps)[warps > 10 * diff(range(fit$frame$time$value))]
  has_terms <- ncol(fit$frame$design) > 1
  c(
    if (identical(model$deviations, "sum_to_zero")) {
      "The mean curve describes only the sampled subjects. For their population, fit with
       `deviations = \"independent\"`."
    },
    if (length(model$curve_terms) > 0) {
      paste0(toString(model$curve_terms), ": of the whole curves, averaged over the fitted times.")
    },
    if (has_terms && !is.null(fit$frame$group$name) && is.null(model$mean_estimates)) {
      "A term for the group leaves out its curve. To compare groups, use `compare_curves()`."
    },
    if (length(unwarped) > 0) {
      paste0(toString(unwarped), ": far beyond the times, which leaves the clock all but plain.")
    },
    if (isTRUE(model$is_misshapen)) {
      "The errors are not normal, so the mean cannot be trusted where most rows are censored."
    }
  )
}

# A note for tables that other packages make of a fit, if it does not speak for a population.
sample_only_note <- function(fit) {
  if (identical(fit$model$deviations, "sum_to_zero")) {
    "Describes only the sampled subjects; for their population, use deviations = \"independent\"."
  }
}

#' @export
glance.limen_gp <- function(x, ...) {
  add_columns(NextMethod(), list(engine_error = x$engine_error))
}

#' @export
tidy.limen_gp <- function(x, ...) {
  of_sample <- if (identical(x$model$deviations, "sum_to_zero")) within_subject_terms(x$frame)
  of_sample <- setdiff(of_sample, x$fixed)
  if (length(of_sample) > 0) {
    warn_limen(
      c(
        "The test and interval of {.val {of_sample}} describe only the sampled subjects.",
        i = "For their population, fit with {.code deviations = \"independent\"}."
      ),
      "approximation"
    )
  }
  if (length(x$model$curve_terms) > 0) {
    warn_hidden_mean(x, fitted_points(x$frame))
  }
  NextMethod()
}

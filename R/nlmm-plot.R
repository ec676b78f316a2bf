#' Plot a nonlinear mixed model
#'
#' Draws the population's mean curve, or the curves of chosen subjects, with a pointwise band and
#' the data. Censored rows are triangles at their limit. The first factor among the parameters'
#' covariates makes the panels of the mean. Where subjects had their own doses, the mean is that
#' under the doses of a typical one.
#'
#' @param object A fit from [censored_nlmm()].
#' @inheritParams autoplot.limen_gp
#' @inheritSection plot-view Checking a fit
#' @return A ggplot.
#' @examples
#' fit <- censored_nlmm(
#'   censored(circumference, right = 200) ~ SSlogis(age, top, middle, scale), Orange,
#'   list(top ~ (1 | Tree), middle ~ 1, scale ~ 1)
#' )
#' autoplot(fit, type = "subject")
#' autoplot(fit, type = "check")
#' @export
autoplot.limen_nlmm <- function(
  object,
  subjects = NULL,
  level = 0.95,
  from = NULL,
  to = NULL,
  at = NULL,
  ...,
  type = NULL,
  transform = NULL,
  overlay = FALSE
) {
  check_no_dots(...)
  plot_curve_fit(
    as_curves(check_fit(object)),
    subjects,
    level,
    from,
    to,
    at,
    type,
    transform,
    overlay
  )
}

# `fit` with the groups whose mean curves are drawn and summarised.
as_curves <- function(fit, call = caller_env()) {
  frame <- fit$frame
  if (is.null(frame$time$name)) {
    stop_limen("The fit's curve runs along no column of the data.", call = call)
  }
  factors <- unlist(lapply(frame$recipe$parts, \(own) intersect(names(own$levels), own$columns)))
  name <- Find(\(name) !anyNA(fit$data[[name]]), unname(factors))
  fit$frame$group <- read_units(fit$data, name, call)
  fit
}

# For each of these sets of `rows`, the subject whose doses add up to the median.
typically_dosed <- function(fit, rows) {
  units <- fit$frame$subject
  of_rows <- function(own) {
    labels <- units$levels[sort(unique(units$code[own]))]
    totals <- vapply(
      dose_rows(fit$model$doses, labels, NULL),
      \(at) sum(fit$model$doses$amount[at]),
      1
    )
    match_units(labels[order(totals)[(length(totals) + 1) / 2]], units)
  }
  units$levels[vapply(rows, of_rows, 1L)]
}

# A curve moves fastest at its start and after each dose, so times crowd there. A bolus also needs
# the moment before it.
times_after_dose <- 24
most_resolved_doses <- 100

#' @export
time_resolver.limen_nlmm <- function(fit, for_peaks = FALSE) { # nolint: object_name_linter.
  starts <- sort(unique(fit$model$doses$time %||% min(0, fit$frame$time$value)))
  function(from, to, fewest = fewest_times, most = Inf) {
    ends <- pmin(c(starts[-1], to), to)
    own <- which(ends > from & starts < to)
    if (length(own) > most_resolved_doses) {
      return(seq(
        from,
        to,
        length.out = max(fewest, min(most, times_after_dose * most_resolved_doses))
      ))
    }
    shares <- c((seq(0, times_after_dose - 1) / times_after_dose)^3, 1 - 1e-4)
    extra <- rep(starts[own], each = length(shares)) + outer(shares, ends[own] - starts[own])
    merge_times(seq(from, to, length.out = fewest), extra[extra > from & extra < to])
  }
}

#' @export
plotted_bands.limen_nlmm <- function(fit, data, type, view, call) { # nolint: object_name_linter.
  nlmm_table(fit, nlmm_targets(fit, data, type, call), view$level, view$units, TRUE, call)
}

#' @export
summary_source.limen_nlmm <- function(fit, data, type, transform, call) { # nolint
  draw <- \(n) transform_draws(draw_paths(fit, data, n, type, NULL, call)$draws, transform, call)
  list(draw = draw, check = \(draws, change) NULL)
}

# The gaps between fitted times in which the mean curve falls back to the formula's mean.

# A list of each such gap's `group`, `from` and `to`, at these values of the parameters.
find_gaps <- function(frame, model, parameters, call = caller_env()) {
  input <- gp_input(frame, model, double(), call)
  input$parameters <- parameters[setdiff(names(gp_roles(model)), names(random_links(model$random)))]
  call_core(\(x) .Call(wrap__gp_gaps, x), input, "Checking the gaps", call)
}

gap_length <- function(gaps) sum(gaps$to - gaps$from)

# Warns if any of `points` (a `time` and a `group` each) lies in the middle half of such a gap.
warn_across_gaps <- function(fit, points) {
  gaps <- fit$model$gaps
  holds_point <- function(group, from, to) {
    any(points$group == group & abs(points$time - (from + to) / 2) <= (to - from) / 4)
  }
  crossed <- which(as.logical(mapply(holds_point, gaps$group, gaps$from, gaps$to)))
  if (length(crossed) == 0) {
    return(invisible())
  }
  longest <- crossed[[which.max((gaps$to - gaps$from)[crossed])]]
  ends <- number_to_time(c(gaps$from[[longest]], gaps$to[[longest]]), fit$frame$time)
  way_out <- explain_gap(fit)
  warn_limen(
    c(
      "The kernel cannot bridge {length(crossed)} gap{?s} in the data, such as
       {format(ends[1])} to {format(ends[2])}.",
      "!" = "There the curve falls back to its overall level, and says nothing of the true one.",
      way_out,
      i = "Summaries can leave long gaps out with {.code during = \"observed\"}."
    ),
    "approximation",
    ends = ends
  )
}

# A curve forgets its neighbours when the fastest change anywhere has set its pace. That change is
# the cause if it is beyond chance and, on the curve's own clock, far faster than the usual one.
explain_gap <- function(fit, least_ratio = 4) {
  frame <- fit$frame
  if (is.null(fit$model$choice) && all(shape_warps(fit$model$kernel) == 0)) {
    return(c(i = "Leave {.arg kernel} unset, or use {.fn kernel_warped}, if visits thin out."))
  }
  starts <- clock_starts(fit)
  parameters <- typical_parameters(fit)
  warps <- parameters[names(which(kernel_roles(fit$model$kernel) == "warp"))]
  changes <- visit_changes(frame, starts, min(warps, Inf), parameters[["sigma"]])
  is_fast <- changes$is_clear & changes$pace >= least_ratio * stats::median(changes$pace)
  fastest <- which.max(changes$pace * is_fast)
  if (!any(is_fast) || fastest %in% nearest_of(starts, changes$from)) {
    return(c(
      i = "The curve moves too fast for so long a gap. Only more times, or a shape in the formula,
           can fill it."
    ))
  }
  known <- model_events(fit$model, frame$time)
  known <- if (length(known) > 0) known else study_start(frame, visit_series(frame))
  proposed <- format_times(sort(unique(c(known, changes$from[[fastest]]))), frame$time)
  written <- if (is.object(frame$time$prototype)) encodeString(proposed, quote = '"') else proposed
  c(i = paste0(
    "The cause is a fast change after ", format_times(changes$from[[fastest]], frame$time),
    ". If something was done then, give {.code events = c(", toString(written), ")}."
  ))
}

# The `pace` at which the rows' average moves `from` each visit to the next, on a clock with this
# `warp` and these `starts`; and whether that move `is_clear`, by Bonferroni's test at 5%. Visits
# with windows are taken together, in as many runs of rows as a subject has visits.
visit_changes <- function(frame, starts, warp, sigma) {
  time <- frame$time$value[frame$present]
  values <- present_values(frame)
  n_visits <- max(lengths(visit_series(frame)), 2)
  has_windows <- length(unique(time)) > n_visits
  visit <- if (has_windows) ceiling(rank(time) * n_visits / length(time)) else time
  at <- tapply(time, visit, lower_median)
  from <- unname(utils::head(at, -1))
  since <- pmax(from - starts[pmax(findInterval(from, starts), 1)], 0)
  elapsed <- if (is.finite(warp)) log1p(diff(at) / (warp + since)) else diff(at)
  moves <- as.vector(abs(diff(tapply(values, visit, mean))))
  variances <- max(stats::var(values - stats::ave(values, visit)), sigma^2) / c(table(visit))
  errors <- sqrt(utils::head(variances, -1) + variances[-1])
  is_clear <- moves > stats::qnorm(1 - 0.025 / length(moves)) * errors
  list(from = from, pace = moves / as.vector(elapsed), is_clear = unname(is_clear))
}

# The gaps between fitted times in which the mean curve falls back to the formula's mean.

# A list of each such gap's `group`, `from` and `to`, at these values of the parameters.
find_gaps <- function(frame, model, parameters, call = caller_env()) {
  input <- gp_input(frame, model, double(), call)
  input$parameters <- parameters[c(kernel_names(model), "sigma")]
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
  way_out <- if (is.null(fit$model$choice)) {
    "Leave {.arg kernel} unset, or use {.fn kernel_warped}, if visits thin out over time."
  } else {
    "Try {.code kernel_matern(1/2)}, which joins the times, or put the trend in the formula."
  }
  warn_limen(
    c(
      "The kernel cannot bridge {length(crossed)} gap{?s} in the data, such as
       {format(ends[1])} to {format(ends[2])}.",
      "!" = "There the curve falls back to its overall level, and says nothing of the true one.",
      i = way_out,
      i = "Summaries can leave long gaps out with {.code during = \"observed\"}."
    ),
    "approximation",
    ends = ends
  )
}

# The stretch of time over which curves are summarised.

# A summary warns if it reaches beyond a curve's rows by more than this share of their span.
furthest_reach <- 0.2

# The checked `during`, and `grid(rows)`: the grid for the time that all of a list of curves share,
# each given by its rows of the data. An end that is not given is that of their follow-up. A grid
# says whether it `is_beyond` that.
summary_span <- function(fit, from, to, n_times, during, max_gap, statistic, call = caller_env()) {
  frame <- fit$frame
  window <- time_window(frame$time, from, to, call = call)
  is_given <- !c(is.null(from), is.null(to))
  during <- check_choice(during, c("all", "observed"), call = call)
  max_gap <- check_max_gap(max_gap, during, frame$time, call)
  if (!is.null(n_times)) {
    n_times <- check_count(n_times, min = 2, call = call)
    check_memory(4000 * n_times, "Lower `n_times`.", call)
  }
  resolver <- time_resolver(fit, isTRUE(statistic$is_peak))
  # Curves that share their times are drawn far faster, so each takes its part of one grid.
  most <- most_times(length(frame$present) / n_units(frame$subject))
  delayedAssign("common", resolver(window[[1]], window[[2]], fewest_times, most))
  of_common <- function(from, to, ...) {
    inside <- common[common > from & common < to]
    is_coarse <- length(inside) < fewest_times / 4
    if (is_coarse) resolver(from, to, ...) else merge_times(c(from, to), inside)
  }
  grid <- function(rows) {
    followed <- shared_follow_up(frame, rows)
    start <- max(vapply(rows, usual_start, 1, frame))
    own <- ifelse(is_given, window, c(start, followed[[2]]))
    stretches <- if (during == "all") {
      whole_window(own)[own[[1]] < own[[2]], ]
    } else {
      each <- lapply(rows, \(own) observed_stretches(frame, own, window, max_gap))
      covered_by(each, at_least = length(each))
    }
    is_part <- during == "all" && !identical(own, window) && !has_visit_factor(frame)
    resolve <- if (is_part) of_common else resolver
    grid <- stretch_grid(stretches, resolve, n_times, most_times(max(lengths(rows))))
    # Other subjects show how a curve starts, unless that is longer than its own follow-up.
    followed[[1]] <- max(start, followed[[1]] - diff(followed))
    c(grid, is_beyond = reaches_beyond(grid$time, followed))
  }
  list(during = during, grid = grid)
}

# The first time of the group of these `rows`; or their own, if their subject came from another.
usual_start <- function(rows, frame) {
  time <- replace(frame$time$value, !frame$present, Inf)
  first <- rows[[which.min(time[rows])]]
  is_peer <- frame$group$code == frame$group$code[[first]]
  is_own <- frame$subject$code == frame$subject$code[[first]]
  has_moved <- any(time[is_own & !is_peer] < time[[first]])
  if (has_moved && !is.null(frame$subject$name)) time[[first]] else min(time[is_peer])
}

# The latest first time and the earliest last time of the responses in a list of sets of `rows`.
shared_follow_up <- function(frame, rows) {
  times <- lapply(rows, \(own) frame$time$value[own[frame$present[own]]])
  c(max(vapply(times, min, 1, Inf)), min(vapply(times, max, 1, -Inf)))
}

reaches_beyond <- function(times, followed) {
  margin <- furthest_reach * max(diff(followed), 0)
  any(times < followed[[1]] - margin | times > followed[[2]] + margin)
}

has_duration <- function(grid) sum(grid$width) > 0

check_grids <- function(grids, span, call = caller_env()) {
  n_beyond <- sum(vapply(grids, \(grid) isTRUE(grid$is_beyond), NA))
  if (n_beyond > 0) {
    several <- paste(n_beyond, "of the", length(grids), "curves") # nolint: object_usage_linter.
    warn_limen(
      c(
        "The summary reaches far beyond the data of
         {if (length(grids) > 1) several else 'a curve'}.",
        "!" = "There it rests on the model alone.",
        i = "To keep to the follow-up, use {.code during = \"observed\"}."
      ),
      "approximation"
    )
  }
  if (any(vapply(grids, has_duration, TRUE))) {
    return(invisible())
  }
  if (span$during == "all") {
    stop_limen(
      c(
        "A summary needs two or more fitted times, which all the curves that it compares span.",
        i = "Give both {.arg from} and {.arg to} to go beyond the follow-up."
      ),
      call = call
    )
  }
  stop_limen(
    c(
      "No stretch of time from {.arg from} to {.arg to} was observed.",
      i = "Widen them, raise {.arg max_gap}, or use {.code during = \"all\"}."
    ),
    "data",
    call = call
  )
}

# The columns that show each grid's stretch.
span_columns <- function(grids, span, time) {
  end <- \(pick) vapply(grids, \(grid) if (has_duration(grid)) pick(grid$time) else NA_real_, 1)
  c(
    if (span$during == "observed") list(.duration = vapply(grids, \(grid) sum(grid$width), 1)),
    list(.from = number_to_time(end(min), time), .to = number_to_time(end(max), time))
  )
}

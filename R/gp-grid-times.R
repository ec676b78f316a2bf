# The times at which to draw a curve: close enough to follow it, and only where they are wanted.

# A grid has at least this many times, and this many to the shortest length scale.
fewest_times <- 201
times_per_lengthscale <- 4

# A peak falls between the times of a grid, so it is sought on one this much finer.
finer_for_peaks <- 3

# Where the kernel does not say how fast a curve moves, the visits do. The rows are cut into at most
# this many stretches, which get this many times each.
most_visits <- 16
times_per_visit <- 12

# A gap is long at this multiple of the usual spacing, among this many gaps on each side of it.
long_gap_ratio <- 5
gaps_compared <- 5

# A function of `from`, `to` and the `fewest` and `most` equally spaced times, which gives times
# that follow the fit's finest detail. A formula that makes a factor of time is defined at the
# fitted times only, so it gets those.
time_resolver <- function(fit, for_peaks = FALSE) UseMethod("time_resolver")

#' @export
time_resolver.limen_gp <- function(fit, for_peaks = FALSE) { # nolint: object_name_linter.
  time <- fit$frame$time
  of_time <- time_variables(fit$frame)
  if (has_visit_factor(fit$frame)) {
    fitted <- sort(unique(time$value))
    return(function(from, to, ...) fitted[fitted >= from & fitted <= to])
  }
  scales <- kernel_scales(fit)
  density <- times_per_lengthscale * if (for_peaks) finer_for_peaks else 1
  events <- model_events(fit$model, time)
  starts <- if (length(events) > 0) events else fit$model$scales$first
  needs_visits <- for_peaks || is_default_curve(fit) || any(vapply(of_time, is.call, TRUE))
  visits <- if (needs_visits) visit_times(time$value)
  function(from, to, fewest = fewest_times, most = Inf) {
    size <- max(fewest, min(most, ceiling(density * (to - from) / scales$finest)))
    even <- seq(from, to, length.out = size)
    step <- (to - from) / (size - 1)
    ends <- pmin(c(starts[-1], to), to)
    is_wanted <- ends > from
    after_start <- function(start, end) {
      sizes <- c(fewest_times, min(most, 10 * fewest_times)) / sum(is_wanted)
      closer_than(warped_times(start, end, scales, density, pmax(sizes, times_per_visit)), step)
    }
    warped <- unlist(Map(after_start, starts[is_wanted], ends[is_wanted]))
    extra <- c(warped, closer_than(visits, step))
    merge_times(even, extra[extra > from & extra < to])
  }
}

has_visit_factor <- \(frame) any(names(time_variables(frame)) %in% names(frame$recipe$levels))

# The formula's variables that involve the time column, by name.
time_variables <- function(frame) {
  variables <- as.list(attr(frame$recipe$terms, "variables"))[-1]
  names(variables) <- vapply(variables, deparse1, "")
  Filter(\(variable) frame$time$name %in% all.vars(variable), variables)
}

# The `finest` detail in units of time, the least `warp`, and the finest detail on a `warped` clock.
kernel_scales <- function(fit) {
  roles <- fit$model$roles
  # Bands average over the draws, whose middle is sound where an estimate is on a boundary.
  values <- apply(fit$draws, 2, stats::median)[names(roles)]
  least <- function(role) min(values[roles == role], Inf)
  # The default's length scales are in units of time, on average over its warped clock.
  span <- fit$model$scales$span
  of_default <- if (is_default_curve(fit)) {
    values[["lengthscale"]] * log1p(span / least("warp")) / span
  }
  kernels <- lapply(fit$model$terms, \(term) kernel_input(term$kernel, fit$frame$time))
  periods <- unlist(lapply(kernels, \(kernel) lapply(kernel$shapes, `[[`, "period")))
  list(
    finest = min(least("lengthscale"), periods / 8),
    warp = least("warp"),
    warped = min(least("warped"), of_default)
  )
}

# Times from `first` to `last`, equally spaced on the clock of a warped kernel.
# `sizes` holds the fewest and the most.
warped_times <- function(first, last, scales, density, sizes) {
  if (is.infinite(scales$warp) || last <= first) {
    return(NULL)
  }
  reading <- log1p((last - first) / scales$warp)
  size <- max(sizes[[1]], min(sizes[[2]], ceiling(density * reading / scales$warped)))
  first + scales$warp * expm1(seq(0, reading, length.out = size))
}

visit_times <- function(time) {
  shares <- seq(0, 1, length.out = most_visits + 1)
  visits <- unique(stats::quantile(time, shares, names = FALSE, type = 1))
  if (length(visits) > 1) {
    stats::approx(visits, n = (length(visits) - 1) * times_per_visit + 1)$y
  }
}

# Those of the ascending `times` that have a neighbour within `step`.
closer_than <- function(times, step) {
  is_close <- diff(times) < step
  if (any(is_close)) times[c(is_close, FALSE) | c(FALSE, is_close)]
}

# `even` with the `extra` times, less those that only rounding would tell from another.
merge_times <- function(even, extra) {
  if (length(extra) == 0) {
    return(even)
  }
  tolerance <- 1e-7 * diff(range(even))
  extra <- sort(extra[abs(extra - even[nearest_of(extra, even)]) > tolerance])
  sort(c(even, extra[diff(c(-Inf, extra)) > tolerance]))
}

# The most equally spaced times for a curve of `n_rows`, so that its cost stays linear in them.
most_times <- function(n_rows) max(20001, 2 * n_rows)

# A curve's `time`s over `stretches`, and for each the `width` back to the last, zero after a gap.
# With `n_times`, there are about so many, equally spaced.
stretch_grid <- function(stretches, resolver, n_times, most) {
  lengths <- stretches$end - stretches$start
  of_stretch <- function(from, to, share) {
    if (is.null(n_times)) {
      resolver(from, to, max(ceiling(fewest_times * share), 2), ceiling(most * share))
    } else {
      seq(from, to, length.out = max(round(n_times * share), 2))
    }
  }
  times <- Map(of_stretch, stretches$start, stretches$end, lengths / sum(lengths))
  list(
    time = as.double(unlist(times)),
    width = as.double(unlist(lapply(times, \(time) diff(c(utils::head(time, 1), time)))))
  )
}

# The `start` and `end` of each stretch of `window` in which some subject of these `rows` was
# being measured.
observed_stretches <- function(frame, rows, window, max_gap = NULL) {
  rows <- rows[frame$present[rows]]
  of_subject <- function(time) {
    time <- sort(unique(time))
    is_long <- if (is.null(max_gap)) is_long_gap(diff(time)) else diff(time) > max_gap * (1 + 1e-6)
    vctrs::data_frame(start = time[c(TRUE, is_long)], end = time[c(is_long, TRUE)])
  }
  each <- lapply(unname(split(frame$time$value[rows], frame$subject$code[rows])), of_subject)
  any_subject <- covered_by(each, at_least = 1)
  covered_by(list(any_subject, whole_window(window)), at_least = 2)
}

whole_window <- function(window) vctrs::data_frame(start = window[[1]], end = window[[2]])

# The stretches that lie in `at_least` so many of a list of tables of stretches.
covered_by <- function(tables, at_least) {
  starts <- as.double(unlist(lapply(tables, `[[`, "start")))
  times <- c(starts, unlist(lapply(tables, `[[`, "end")))
  change <- rep(c(1, -1), each = length(starts))
  sweep <- order(times, -change)
  edge <- diff(c(FALSE, cumsum(change[sweep]) >= at_least))
  stretches <- vctrs::data_frame(start = times[sweep][edge > 0], end = times[sweep][edge < 0])
  stretches[stretches$end > stretches$start, ]
}

# Each gap is compared with those on its sparser side, so a schedule that thins out has none long.
is_long_gap <- function(gaps) {
  count <- length(gaps)
  if (count < 2) {
    return(logical(count))
  }
  before <- lower_median_before(gaps)
  after <- rev(lower_median_before(rev(gaps)))
  usual <- pmax(before, after, na.rm = TRUE)
  # The last visit of a thinning schedule has nothing after it to show that its gap is usual.
  elapsed <- sum(gaps[-count])
  if (gaps[[count - 1]] > elapsed / 10) {
    usual[[count]] <- max(usual[[count]], elapsed / 2)
  }
  gaps > long_gap_ratio * usual * (1 + 1e-6)
}

# The lower median of the few values before each of `x`; `NA` for the first.
lower_median_before <- function(x) {
  earlier <- t(stats::embed(c(rep(NA, gaps_compared), utils::head(x, -1)), gaps_compared))
  sorted <- matrix(earlier[order(col(earlier), earlier)], gaps_compared)
  sorted[cbind(pmax((colSums(!is.na(sorted)) + 1) %/% 2, 1), seq_along(x))]
}

# `max_gap` as a number in the unit of the fitted times.
check_max_gap <- function(max_gap, during, time, call = caller_env()) {
  if (is.null(max_gap)) {
    return(NULL)
  }
  if (during != "observed") {
    stop_limen("{.arg max_gap} needs {.code during = \"observed\"}.", call = call)
  }
  if (inherits(max_gap, "difftime") && !is.null(time$unit)) {
    max_gap <- as.double(max_gap, units = time$unit)
  }
  check_number(max_gap, positive = TRUE, call = call)
}

# `from` and `to` as numbers; by default, the range of the fitted times.
time_window <- function(time, from, to, allow_point = FALSE, call = caller_env()) {
  read_end <- function(x, arg, default) {
    if (is.null(x)) default else read_time_point(x, time, arg, call)
  }
  window <- c(read_end(from, "from", min(time$value)), read_end(to, "to", max(time$value)))
  if (window[[1]] > window[[2]] || (window[[1]] == window[[2]] && !allow_point)) {
    stop_limen("{.arg from} must be before {.arg to}.", call = call)
  }
  window
}

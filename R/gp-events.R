# The times at which something was done to every subject, such as a dose: given, or read from the
# schedule. A protocol samples densely after an event and ever more sparsely since, so an event is a
# planned visit at which the subjects' gaps shrink.

# At an event, the usual gap shrinks to a half or less; visit windows blur that a little.
least_shrinkage <- 1.8
# A visit is planned if the middle half of the subjects have it within this share of the gap beside
# it. Visits at random times spread over about 0.7 of it.
planned_share <- 0.25
# With few subjects, visits at random times can be that close too, so that must be this unlikely. It
# allows for the dozens of visits that are proposed.
most_chance_of_bunching <- 1e-4
# Fewer series than this show no protocol.
fewest_series <- 3
# Longer series are traces, which follow no schedule of visits.
most_scheduled_visits <- 200

check_events <- function(events, call = caller_env()) {
  is_times <- is.atomic(events) || inherits(events, "POSIXlt")
  if (!is.null(events) && (!is_times || is.logical(events) || anyNA(events))) {
    stop_argument(events, "NULL or a vector of times", "events", call)
  }
  events
}

# The ascending numbers of `events` on the fit's `time`.
event_numbers <- function(events, time, call = caller_env()) {
  numbers <- if (length(events) > 0) time_to_number(events, time, "events", call)
  if (!all(is.finite(numbers))) {
    stop_argument(events, "finite times", "events", call)
  }
  sort(unique(as.double(numbers)))
}

# `kernel` with these `events` on each warped clock that has none of its own.
with_events <- function(kernel, events) {
  if (length(events) > 0 && !is.null(kernel)) {
    is_open <- \(shape) !is.null(shape$warp) && is.null(shape$events)
    kernel$shapes <- lapply(kernel$shapes, \(x) c(x, if (is_open(x)) list(events = events)))
  }
  kernel
}

# The events on any of a model's clocks, as numbers.
model_events <- function(model, time) {
  shapes <- do.call(c, lapply(unname(model_kernels(model)), `[[`, "shapes"))
  sort(unique(unlist(lapply(shapes, \(shape) event_numbers(shape$events, time)))))
}

# The times from which a fit's warped clocks run fast.
clock_starts <- function(fit) {
  events <- model_events(fit$model, fit$frame$time)
  if (length(events) > 0) events else min(fit$frame$time$value[fit$frame$present])
}

describe_events <- function(fit, most = 8) {
  time <- fit$frame$time
  events <- model_events(fit$model, time)
  if (length(events) > 0) {
    shown <- format_times(utils::head(events, most), time)
    more <- if (length(events) > most) paste("and", length(events) - most, "more")
    is_read <- !is.null(fit$model$choice) && is.null(fit$arguments$events)
    paste0(time$name, " ", toString(c(shown, more)), if (is_read) ", read from the schedule")
  }
}

format_times <- function(numbers, time, digits = 6) {
  times <- number_to_time(numbers, time)
  if (is.object(times)) format(times) else as.character(signif(times, digits))
}

# The sets of events that the schedule leaves possible, as a list of ascending numbers. It does not
# show whether an event came at the planned time or at each subject's own visit, nor whether one
# started the study.
schedule_events <- function(frame) {
  series <- visit_series(frame)
  if (length(series) < fewest_series || stats::median(lengths(series)) > most_scheduled_visits) {
    return(list())
  }
  shrinking <- shrinking_visits(series)
  start <- study_start(frame, series)
  # Visits also close up towards the end of a run-in.
  shrinking <- shrinking[shrinking$usual >= start - planned_share * shrinking$before, ]
  is_start <- abs(shrinking$usual - start) <= planned_share * shrinking$before
  with_start <- \(events) if (any(is_start)) events else sort(c(start, events))
  has_run_in <- start == min(frame$time$value[frame$present]) && nrow(shrinking) > 0
  candidates <- c(
    lapply(shrinking[c("usual", "latest")], with_start),
    if (has_run_in) shrinking[c("usual", "latest")]
  )
  is_plain <- \(events) identical(events, min(frame$time$value[frame$present]))
  Filter(Negate(is_plain), unique(unname(candidates)))
}

# The distinct times of each subject in each group. Without subjects, the replicates at each time
# stand for them.
visit_series <- function(frame) {
  time <- frame$time$value[frame$present]
  code <- if (is.null(frame$subject$name)) {
    stats::ave(time, time, FUN = seq_along)
  } else {
    pair_codes(frame)[frame$present]
  }
  rows <- order(time)
  lapply(unname(split(time[rows], as.integer(code[rows]))), unique)
}

# Time zero if there are rows on both sides of it. Otherwise the usual first visit, if that is
# planned and some row is well before it; or else the first time.
study_start <- function(frame, series) {
  ends <- range(frame$time$value[frame$present])
  if (time_kind(frame$time$prototype) %in% c("numeric", "difftime") && prod(sign(ends)) < 0) {
    return(0)
  }
  firsts <- vapply(series, `[`, 1, 1)
  gap <- stats::median(vapply(series, `[`, 1, 2) - firsts, na.rm = TRUE)
  usual <- lower_median(firsts)
  is_planned <- stats::IQR(firsts) <= planned_share * gap && usual - ends[[1]] > gap / 2
  if (isTRUE(is_planned)) usual else ends[[1]]
}

lower_median <- \(x) stats::quantile(x, 0.5, type = 1, names = FALSE)

# For each planned visit at which the gaps shrink: its `usual` time, its `latest`, and the usual gap
# `before` it. A few subjects propose the visits, and all of them vote.
shrinking_visits <- function(series, most_proposers = 7) {
  proposers <- series[order(-lengths(series))[seq_len(min(length(series), most_proposers))]]
  propose <- function(times) {
    gaps <- diff(times)
    times[which(utils::head(gaps, -1) > gaps[-1] * sqrt(least_shrinkage)) + 1]
  }
  proposed <- sort(unique(unlist(lapply(proposers, propose))))
  found <- data.frame(usual = double(), latest = double(), before = double())
  if (length(proposed) == 0) {
    return(found)
  }
  around <- function(times) {
    nearest <- nearest_of(proposed, times)
    gaps <- c(NA, diff(times), NA)
    cbind(times[nearest], gaps[nearest], gaps[nearest + 1])
  }
  visits <- vapply(series, around, matrix(0, length(proposed), 3))
  for (index in seq_along(proposed)) {
    visit <- judge_visit(visits[index, 1, ], visits[index, 2, ], visits[index, 3, ])
    if (!is.null(visit) && all(abs(visit$usual - found$usual) > planned_share * visit$before)) {
      found <- rbind(found, visit)
    }
  }
  found[order(found$usual), ]
}

# A row of that table, or `NULL`, from each subject's `time` of a visit and the gaps beside it.
judge_visit <- function(time, before, after) {
  is_inner <- !is.na(before + after)
  if (sum(is_inner) < max(fewest_series, length(time) / 4)) {
    return(NULL)
  }
  gap <- stats::median(before[is_inner])
  # Near the end of the study, the few subjects who have a later visit are no fair sample.
  is_last <- is.na(after) & time > stats::median(time[is_inner]) - gap
  time <- time[is_inner]
  shrinkages <- stats::quantile((before / after)[is_inner], c(0.25, 0.5), names = FALSE)
  is_planned <- stats::IQR(time) <= planned_share * gap &&
    sum(is_last) < sum(is_inner) / 2 &&
    chance_of_bunching(time, mean((before + after)[is_inner]) / 2) < most_chance_of_bunching
  if (is_planned && all(shrinkages > c(1, least_shrinkage))) {
    usual <- lower_median(time)
    in_window <- time[time <= usual + min(planned_share * gap, stats::median(after[is_inner]) / 2)]
    data.frame(usual, latest = max(in_window), before = gap)
  }
}

# The chance that visits at random, this `gap` apart on average, lie as close to one of them as
# three quarters of these `times` do to their median.
chance_of_bunching <- function(times, gap) {
  distances <- sort(abs(times - lower_median(times)))[-1]
  count <- ceiling(0.75 * length(distances))
  stats::pbinom(count - 1, length(distances), min(2 * distances[[count]] / gap, 1), FALSE)
}

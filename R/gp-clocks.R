# Time as a fit's curves see it: its scales, the events, and the default model's clocks.

# If most rows are of subjects with this many times, they are traces, not a schedule of visits.
fewest_for_traces <- 60

# The gaps between the successive times of each series, which is one subject in one group: `from`,
# `to`, the `series`, and its `group` and `subject`. A gap `is_hidden` if it lies before the series'
# first detected value, or after its last.
series_gaps <- function(frame) {
  rows <- which(frame$present)
  series <- pair_codes(frame)[rows]
  rows <- rows[order(series, frame$time$value[rows])]
  series <- sort(series)
  time <- frame$time$value[rows]
  seen <- which(open_sides(frame)[rows] == 0)
  sight <- \(among) time[among][match(series, series[among])]
  ends <- which(diff(series) == 0 & diff(time) > 0)
  is_in_sight <- time[ends] >= sight(seen)[ends] & time[ends + 1] <= sight(rev(seen))[ends]
  list(
    from = time[ends],
    to = time[ends + 1],
    series = series[ends],
    group = frame$group$code[rows[ends]],
    subject = frame$subject$code[rows[ends]],
    is_hidden = !is_in_sight %in% TRUE
  )
}

# The median number of times in a series that has several.
count_visits <- function(gaps) {
  if (length(gaps$series) > 0) stats::median(rle(gaps$series)$lengths) + 1 else 1
}

has_traces <- function(frame) {
  sizes <- if (!is.null(frame$subject$name)) rle(series_gaps(frame)$series)$lengths + 1
  sum(sizes[sizes >= fewest_for_traces]) > sum(sizes) / 2
}

# The `first` time and the `span`; and of the gaps, the `closest`, the lower quartile `gap` and the
# `mean`.
time_scales <- function(frame, gaps = series_gaps(frame)) {
  ends <- range(frame$time$value[frame$present])
  span <- if (diff(ends) > 0) diff(ends) else 1
  widths <- if (length(gaps$to) > 0) sort(gaps$to - gaps$from) else span / 10
  gap <- widths[[length(widths) %/% 4 + 1]]
  # In a large cohort the closest visits are so by chance, and a search at their scale is costly.
  is_cohort <- !is.null(frame$subject$name) && sum(frame$present) > 1000
  closest <- if (is_cohort) gap else widths[[1]]
  list(first = ends[[1]], span = span, closest = closest, gap = gap, mean = mean(widths))
}

# The default's clocks, as their readings at some `knots`. The `schedule` gives each gap between
# visits the same length. Each group's clock of `sight` runs as fast as its rows inform its mean; it
# has one for each of any `classes`.
default_clocks <- function(frame, events, gaps, classes = NULL) {
  time <- frame$time$value[frame$present]
  breaks <- sort(unique(time))
  events <- events[events > min(time) & events < max(time)]
  count <- min(ceiling(count_visits(gaps)), length(breaks))
  visits <- stats::quantile(time, (seq_len(count) - 0.5) / count, type = 1, names = FALSE)
  # The first and the last visit stand at the ends, so that a visit's window makes no short gap.
  knots <- if (count == length(breaks)) breaks else c(range(time), visits[-c(1, count)])
  knots <- sort(unique(c(knots, events)))
  if (length(knots) < 2) {
    return(NULL)
  }
  run <- \(rates) stats::approx(breaks, cumsum(c(0, rates * diff(breaks))), knots)$y
  rates <- mean_over_gaps(gaps, 1 / (gaps$to - gaps$from), breaks)
  schedule <- run(rates %|% if (all(is.na(rates))) 1 else min(rates, na.rm = TRUE))
  cells <- cell_codes(frame, gaps$group, classes$of[gaps$subject] %||% 1)
  of_cell <- function(code) {
    own <- subset_parts(gaps, cells == code)
    lost <- run(1 - censored_information(mean_over_gaps(own, own$is_hidden, breaks) %|% 0))
    knots - lost + lost[[which.min(diff(lost) / diff(knots))]]
  }
  # At the ends and at each event, the schedule's clock agrees with time.
  anchors <- c(min(time), events, max(time))
  list(
    knots = knots,
    schedule = stats::approx(schedule[match(anchors, knots)], anchors, schedule)$y,
    sight = lapply(seq_len(n_units(frame$group) * (classes$count %||% 1)), of_cell)
  )
}

leaves_sight <- function(clocks) {
  !all(vapply(clocks$sight, \(sight) isTRUE(all.equal(diff(sight), diff(clocks$knots))), NA))
}

# For each stretch between `breaks`, the mean of the `values` of the `gaps` that cover it.
mean_over_gaps <- function(gaps, values, breaks) {
  places <- c(match(c(gaps$from, gaps$to), breaks), seq_along(breaks))
  own <- cbind(as.double(values), rep(1, length(values)))
  changes <- rowsum(rbind(own, -own, matrix(0, length(breaks), 2)), places)
  sums <- utils::head(cumsum(changes[, 1]), -1)
  counts <- utils::head(cumsum(changes[, 2]), -1)
  unname(ifelse(counts > 0, pmax(sums, 0) / counts, NA_real_))
}

# What normal values say of their mean when this `share` of them is censored, over what they would
# say uncensored (Amemiya 1973).
censored_information <- function(share) {
  score <- stats::qnorm(pmin(pmax(share, 1e-300), 1 - 1e-16))
  density <- stats::dnorm(score)
  1 - share + score * density + density^2 / stats::pnorm(score)
}

# The clocks that a term may run on, and their parameters.
# * "stopping" is time, but out of sight it gains at most `run_on`.
# * "paced" is the same, of a blend of time and the schedule's clock.
# * "unseen" is that gain alone, and "depth" is the span times how far a group is out of sight.
clock_parameters <- list(
  plain = character(),
  stopping = "run_on",
  paced = c("schedule_odds", "run_on"),
  unseen = "run_on",
  depth = character()
)

# For each clock, the versions of the `points`' times that its parameters blend, as columns.
clock_versions <- function(points, clocks) {
  time <- points$time
  if (is.null(clocks)) {
    return(lapply(clock_parameters, \(own) matrix(time, length(time), 2^length(own))))
  }
  ends <- range(clocks$knots)
  inside <- \(time) pmin(pmax(time, ends[[1]]), ends[[2]])
  read <- \(readings, time) stats::splinefun(clocks$knots, readings, "monoH.FC")(inside(time))
  sight <- time
  depth <- double(length(time))
  for (own in split(seq_along(time), points$cell)) {
    readings <- clocks$sight[[points$cell[[own[[1]]]]]]
    lost <- round(1 - diff(readings) / diff(clocks$knots), 9)
    if (any(lost > 0)) {
      sight[own] <- read(readings, time[own]) + time[own] - inside(time[own])
      depth[own] <- stats::approx(clocks$knots, pmin(c(1, lost), c(lost, 1)), time[own], rule = 2)$y
    }
  }
  paces <- (diff(clocks$schedule) / diff(clocks$knots))[c(1, length(clocks$knots) - 1)]
  scheduled <- function(time) {
    read(clocks$schedule, time) + paces[1 + (time > ends[[1]])] * (time - inside(time))
  }
  list(
    plain = cbind(time),
    stopping = cbind(time, sight),
    paced = cbind(time, scheduled(time), sight, scheduled(sight)),
    unseen = cbind(time - sight, 0) + ends[[1]],
    depth = cbind(ends[[1]] + depth * diff(ends))
  )
}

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
  if (length(events) > 0) {
    is_open <- \(shape) !is.null(shape$warp) && is.null(shape$events)
    kernel$shapes <- lapply(kernel$shapes, \(x) c(x, if (is_open(x)) list(events = events)))
  }
  kernel
}

# The events on any of a model's clocks, as numbers.
model_events <- function(model, time) {
  shapes <- do.call(c, lapply(unname(model$terms), \(term) term$kernel$shapes))
  sort(unique(unlist(lapply(shapes, \(shape) event_numbers(shape$events, time)))))
}

describe_events <- function(fit, most = 8) {
  time <- fit$frame$time
  events <- model_events(fit$model, time)
  if (length(events) > 0) {
    more <- if (length(events) > most) paste("and", length(events) - most, "more")
    paste(time$name, toString(c(format_times(utils::head(events, most), time), more)))
  }
}

format_times <- function(numbers, time, digits = 6) {
  times <- number_to_time(numbers, time)
  if (is.object(times)) format(times) else as.character(signif(times, digits))
}

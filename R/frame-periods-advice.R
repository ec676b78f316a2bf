# What to say of times that are not on a grid: which rows are at fault, and which `step` fits.

# The fewest rows without which the others would be regular, by months, by days or by the gaps.
stray_rows <- function(time, code, step = NULL) {
  options <- list(strays_from_gaps(time$value, code, step))
  if (is.null(step) && is_dated(time)) {
    stamps <- as.POSIXlt(number_to_time(time$value, time))
    differs <- function(x) x != commonest_by(x, code)
    is_late <- differs(seconds_of_day(stamps))
    last_day <- days_in_month(stamps$year * 12 + stamps$mon)
    off_day <- stamps$mday != pmin(commonest_by(stamps$mday, code), last_day)
    days <- calendar_position(time$value, time, "day")
    options <- c(
      options,
      list(is_late | off_day, is_late | stamps$mday != last_day),
      if (!any(shares_period(days, code))) list(is_late | strays_from_gaps(days, code))
    )
  }
  counts <- vapply(options, sum, double(1))
  which(options[[which.min(replace(counts, counts == 0, Inf))]])
}

# Whether each row is out of phase with most of its subject's. Phases add up gap by gap, so that a
# small error in the step does not.
strays_from_gaps <- function(position, code, step = NULL) {
  rows <- order(code, position)
  is_later <- duplicated(code[rows])
  gaps <- c(0, diff(position[rows])) * is_later
  steps <- gaps / (step %||% grid_step(gaps[is_later]))
  slips <- steps - round(steps)
  phase <- cumsum(slips * (abs(slips) > grid_tolerance))
  class <- round((phase - phase[match(code[rows], code[rows])]) / (2 * grid_tolerance))
  class <- class %% round(1 / (2 * grid_tolerance))
  is_stray <- class != commonest_by(class, code[rows]) | (is_later & steps <= grid_tolerance)
  is_stray[order(rows)]
}

# For each row, the value that is commonest in its subject; the first of any that tie.
commonest_by <- function(x, code) {
  stats::ave(x, code, FUN = \(own) own[[which.max(tabulate(match(own, own)))]])
}

suggested_steps <- list(
  clock = c(paste(c(1, 5, 10, 15, 30), "min"), "hour", paste(c(2, 3, 4, 6, 8, 12), "hours")),
  calendar = c("day", "week", "2 weeks", "month", "2 months", "quarter", "6 months", "year")
)

# A step that keeps all the times apart is preferred, with up to this many empty periods for each.
most_empty_periods <- 1.5

# The code for the `step` that comes nearest to giving each period one of the distinct times.
suggest_step <- function(time, code) {
  distinct <- vctrs::vec_unique_loc(vctrs::data_frame(value = time$value, code = code))
  time$value <- time$value[distinct]
  code <- code[distinct]
  rows <- order(code, time$value)
  gaps <- diff(time$value[rows])[diff(code[rows]) == 0]
  usual <- if (length(gaps) > 0) stats::median(gaps) else 1
  options <- if (is_dated(time)) {
    days <- max(round(usual / c(days = 1, hours = 24)[[time$unit]]), 1)
    clock <- if (time$unit == "hours") suggested_steps$clock
    c(clock, suggested_steps$calendar, paste(days, "days"))
  } else {
    c(signif(usual, 1:2), grid_step(gaps))
  }
  misfits <- function(step) {
    count_misfits(holding_periods(time, code, read_step(step, time), NULL)$period, code)
  }
  counts <- vapply(options, misfits, double(2))
  keeps_apart <- counts["shared", ] == 0 & counts["empty", ] <= most_empty_periods * length(code)
  paste("step =", deparse(options[[order(!keeps_apart, colSums(counts))[[1]]]]))
}

# Bullets for `stop_off_grid()`.
advise_step <- function(time, code, replicates) {
  if (replicates || is_dated(time)) {
    step <- suggest_step(time, code)
    c(i = sprintf("{.code %s} puts each row in the period that holds it.", step))
  }
}

advise_repeats <- function(time, subject, replicates) {
  c(
    i = if (is.null(subject$name)) "If they are of several series, give {.arg subject}.",
    i = if (replicates) {
      step <- suggest_step(time, subject$code)
      sprintf("If they are replicates of one value, set {.code %s}.", step)
    }
  )
}

# Fits saved in earlier formats, brought to the current one.

migrate_fit <- function(fit) {
  fit <- rapply(fit, from_latin1, c("character", "factor"), how = "replace")
  if (fit$format_version < 2) {
    fit <- migrate_frame(fit)
  }
  if (fit$format_version < 3) {
    fit <- migrate_inference(fit)
  }
  if (inherits(fit, "limen_gp")) {
    fit <- migrate_curve(fit)
  }
  fit$format_version <- fit_format_version
  fit
}

# Before format 4, text that was not valid UTF-8 was taken to be Latin-1.
from_latin1 <- function(text) {
  if (is.factor(text)) {
    return(`levels<-`(text, from_latin1(levels(text))))
  }
  is_invalid <- !validUTF8(text)
  replace(text, is_invalid, iconv(text[is_invalid], "latin1", "UTF-8"))
}

# Before format 3, a fit's errors and degrees of freedom lay in whichever of these fields it had.
scattered_inference <- c("degrees_of_freedom", "vcov_slopes", "restricted", "bracket")

migrate_inference <- function(fit) {
  names <- mean_names(fit)
  vcov <- fit$restricted$vcov %||% fit$unbounded$vcov %||% fit$vcov[names, names, drop = FALSE]
  slopes <- fit$restricted$slopes %||% fit$vcov_slopes
  degrees <- if (is.null(slopes)) {
    constant_degrees(vcov, min(fit$degrees_of_freedom, Inf))
  } else {
    list(covariance = vcov, slopes = slopes)
  }
  plain <- if (is.null(fit$model$mean_estimates)) "normal" else "curves"
  fit <- with_inference(fit, if (is.null(slopes)) plain else "observed", degrees, vcov, names)
  fit[scattered_inference] <- NULL
  if (inherits(fit, "limen_lmm")) {
    fit$model$is_restricted <- fit$arguments$reml
  }
  if (!is.null(fit$unbounded)) {
    fit$inference[c("estimate", "null_basis")] <- fit$unbounded[c("estimate", "null_basis")]
    fit$unbounded <- c(fit$unbounded[c("rows", "cells")], list(dropped = names(fit$model$dropped)))
    fit$model$dropped <- NULL
    fit <- push_cells_away(fit)
  }
  fit
}

# A fit of format 1 holds no time zone unless its times did, and recomputes the summaries inside its
# terms from whichever rows it is given. It does hold its data, its periods and its design, so both
# can be worked out again, and checked against what was stored.
migrate_frame <- function(fit) {
  frame <- fit$frame
  zone <- fitted_zone(fit)
  if (lacks_zone(frame$time$prototype)) {
    attr(frame$time$prototype, "tzone") <- zone
  }
  frame$recipe <- migrate_recipe(frame, fit$data, zone)
  if (!is.null(frame$binary)) {
    frame$binary$recipe <- migrate_recipe(frame$binary, fit$data, zone)
  }
  fit$frame <- frame
  fit
}

lacks_zone <- function(x) inherits(x, "POSIXt") && !has_zone(x)

# A zone in which the stored times give the stored periods and design: the session's, if it will do.
fitted_zone <- function(fit) {
  frame <- fit$frame
  in_formula <- any(vapply(fit$data[frame$recipe$columns], lacks_zone, NA))
  if (!in_formula && !lacks_zone(frame$time$prototype)) {
    return(session_zone())
  }
  will_do <- function(zone) {
    gives_periods(fit, zone) && (!in_formula || migrate_recipe(frame, fit$data, zone)$is_rowwise)
  }
  if (will_do(session_zone())) {
    return(session_zone())
  }
  Find(will_do, distinct_zones(fit)) %||% session_zone()
}

# One zone for each way of showing a spread of the fit's times.
distinct_zones <- function(fit) {
  columns <- Filter(lacks_zone, fit$data[c(fit$frame$time$name, fit$frame$recipe$columns)])
  seconds <- sort(unlist(lapply(columns, as.double), use.names = FALSE))
  seconds <- seconds[unique(round(seq(1, length(seconds), length.out = 200)))]
  zones <- c("UTC", grep("/", OlsonNames(), value = TRUE, fixed = TRUE))
  clock_in <- function(zone) unclass(as.POSIXlt(.POSIXct(seconds, zone)))[c("mday", "hour", "min")]
  zones[!duplicated(lapply(zones, clock_in))]
}

gives_periods <- function(fit, zone) {
  grid <- fit$model[["grid"]] %||% fit$frame[["periods"]]
  time <- fit$frame$time
  if (is.null(grid) || grid$calendar == "none" || !lacks_zone(time$prototype)) {
    return(TRUE)
  }
  attr(time$prototype, "tzone") <- zone
  times <- period_to_time(grid$period, fit$frame$subject$code, grid, time)
  isTRUE(all(abs(time_to_number(times, time) - time$value) < 0.01))
}

# The recipe of `part` (a frame, or its binary part) with its summaries kept. If it does not give
# the stored design, it is marked as unknown at new rows.
migrate_recipe <- function(part, data, zone) {
  old <- part$recipe
  if (!any(vapply(as.list(attr(old$terms, "variables"))[-1], is.call, NA))) {
    return(old)
  }
  local_clock(list(zone = zone, language = Sys.getlocale("LC_TIME")))
  recipe <- tryCatch(
    suppressWarnings(read_variables(stats::formula(old$terms), data, FALSE)$recipe),
    limen_error = function(cause) old
  )
  stored <- c("levels", "contrasts", "names")
  recipe[stored] <- old[stored]
  recipe$is_rowwise <- gives_design(recipe, part, data)
  recipe
}

gives_design <- function(recipe, part, data) {
  again <- tryCatch(
    suppressWarnings(new_design(recipe, data, needed = FALSE)),
    limen_error = function(cause) NULL
  )
  isTRUE(all.equal(again, part[c("design", "offset")], 1e-10, check.attributes = FALSE))
}

#' Plot a mixed model
#'
#' Draws the population's mean over the data, with a panel for each arm; or a few subjects, each
#' with its own random effects; or a check of the fit.
#'
#' The horizontal axis is the visit, or else the covariate that looks most like a time. Covariates
#' with a few values make the panels; only those that interact with the axis, if any do. Any other
#' is held at its mean or its commonest value, which the subtitle reports. Under a covariance
#' over visits, a subject's plot shows the estimates of its censored and missed values.
#'
#' @param object A fit from [censored_lmm()].
#' @param type `"mean"`, `"subject"`, `"check"` or `"residuals"`; or `"smooths"` or `"map"`, as in
#'   [smooths]. `NULL` is `"subject"` if `subjects` are given, and otherwise `"mean"`.
#' @param subjects `NULL` for the first nine, or a vector: the labels of the subjects to draw.
#' @param at `NULL`, or a named list: values at which to hold covariates in the plot of the mean, or
#'   in a map.
#' @param ... Must be empty.
#' @param time `NULL`, or the column for the horizontal axis.
#' @param response `NULL`, or a string: which of several responses to plot, by default the first.
#'   The plot is of the same model fitted to that response alone.
#' @param below,above `NULL`, or a number on the scale after `transform`: a map is then of the
#'   chance of passing it.
#' @param overlay `TRUE` to draw the groups' means in one panel, each in its own colour.
#' @inheritParams plot-view
#' @inheritSection plot-view Checking a fit
#' @return A ggplot.
#' @examples
#' fit <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (sqrt(day) | subject), viral_load)
#' autoplot(fit)
#' autoplot(fit, type = "subject")
#' @export
autoplot.limen_lmm <- function(
  object,
  type = NULL,
  subjects = NULL,
  level = 0.95,
  from = NULL,
  to = NULL,
  at = NULL,
  ...,
  transform = NULL,
  time = NULL,
  response = NULL,
  overlay = FALSE,
  below = NULL,
  above = NULL
) {
  object <- check_fit(object)
  check_no_dots(...)
  type <- type %||% if (is.null(subjects)) "mean" else "subject"
  type <- check_choice(type, c("mean", "subject", "check", "residuals", "smooths", "map"))
  check_overlay(overlay, type)
  object <- plotted_response(object, response)
  view <- plot_view(object, level, from, to, transform)
  if (type == "map") {
    return(plot_map(object, view, at, below, above))
  }
  refuse_map_limits(c(below, above))
  if (type %in% c("residuals", "smooths")) {
    return(list(residuals = plot_residuals, smooths = plot_smooths)[[type]](object, level))
  }
  placed <- replace(object, "data", list(typical_data(object)))
  axis <- lmm_axis(placed, column_name(rlang::enquo(time), object$data, "time"))
  if (type == "check") {
    return(plot_check(object, view, subjects, axis$values, axis$name))
  }
  shown <- if (type == "mean") {
    lmm_mean_rows(placed, axis, at)
  } else {
    lmm_subject_rows(object, subjects)
  }
  target <- if (type == "subject" && object$model$has_noise) "effects" else type
  predicted <- stats::predict(object, shown$newdata, target, level, transform = transform)
  bands <- predicted[intersect(c(".fitted", ".mean", ".lower", ".upper"), names(predicted))]
  bands$.time <- axis$place[shown$rows]
  bands$.panel <- shown$panel[shown$rows]
  shows_classes <- all(has_classes(object), type == "mean")
  points <- observation_table(axis$place, object$frame$lower, object$frame$upper)
  points$.panel <- shown$panel
  points$.row <- if (shows_classes) seq_len(nrow(points))
  points <- in_view(points[!is.na(points$.panel) & !is.na(points$.time), ], view)
  what <- lmm_plot_titles[[target]]
  note <- censored_axis_note(object, axis)
  plot <- limen_plot(axis$name, view$label, paste0(describe_band(what, level), shown$held, note))
  is_shown <- in_window(bands$.time, view)
  bands <- in_view(bands, view)
  of_classes <- if (shows_classes) {
    curve_of <- \(own) {
      stats::predict(object, shown$newdata, transform = transform, class = own)$.fitted[is_shown]
    }
    layer_classes(object, points, bands, curve_of)
  }
  draw_lmm_plot(plot, points, bands, axis, overlay, of_classes)
}

censored_axis_note <- function(fit, axis) {
  if (has_predictors(fit) && is_censored_vector(fit$data[[axis$name %||% ""]])) {
    paste0("\nWhere ", axis$name, " is censored, a point stands at its expected value")
  }
}

# Of several responses, a plot shows one, by its own fit.
plotted_response <- function(fit, response, call = caller_env()) {
  labels <- fit$frame$responses
  if (is.null(labels) && !is.null(response)) {
    stop_limen("{.arg response} is for a fit of several responses.", call = call)
  }
  if (is.null(labels)) {
    return(fit)
  }
  single_response_fit(fit, check_choice(response %||% labels[[1]], labels, "response", call))
}

lmm_plot_titles <- c(
  mean = "Population mean",
  effects = "Mean and random effects",
  subject = "The subject's values without censoring"
)

draw_lmm_plot <- function(plot, points, bands, axis, overlay, of_classes) {
  has_panels <- nlevels(droplevels(points$.panel)) > 1
  layers <- if (overlay && has_panels) {
    layer_overlay(points, bands, axis$labels)
  } else if (!is.null(of_classes)) {
    of_classes
  } else if (is.null(axis$labels)) {
    c(layer_band(bands), layer_observations(points))
  } else {
    points$.time <- points$.time + scatter_evenly(nrow(points), 0.4)
    interval <- ggplot2::aes(.data$.time, .data$.fitted, ymin = .data$.lower, ymax = .data$.upper)
    c(
      layer_observations(points),
      ggplot2::geom_pointrange(interval, bands, colour = plot_colours[["estimate"]], na.rm = TRUE)
    )
  }
  plot +
    layers +
    list(
      if (!is.null(axis$labels)) {
        ggplot2::scale_x_continuous(breaks = seq_along(axis$labels), labels = axis$labels)
      },
      if (has_panels && !overlay) ggplot2::facet_wrap(".panel")
    )
}

# The horizontal axis: its `name`, each row's `values` and `place`, and the `labels` of categories.
lmm_axis <- function(fit, name) {
  name <- name %||% default_axis(fit)
  if (is.null(name)) {
    return(list(place = rep(1, nrow(fit$data)), labels = ""))
  }
  values <- plain_if_exact(strip_labels(fit$data[[name]]))
  if (!is_text(values) && !is.logical(values)) {
    return(list(name = name, values = values, place = values))
  }
  levels <- axis_levels(values)
  list(name = name, values = values, place = match(values, levels), labels = as.character(levels))
}

time_words <- "(^|[^a-z])(time|date|visit|hour|day|week|month|year)s?($|[^a-z])"

default_axis <- function(fit) {
  of_term <- function(term) {
    c(unlist(lapply(c(rev(term$visits$factors), term$places), all.vars)), term$recipe$columns)
  }
  frame <- fit$frame
  is_plain <- function(name) {
    is.null(dim(fit$data[[name]])) && !is_censored_vector(plain_if_exact(fit$data[[name]]))
  }
  columns <- Filter(is_plain, frame$recipe$columns)
  changes <- function(name) {
    !is_constant_within(
      vctrs::vec_group_id(fit$data[[name]])[frame$present],
      frame$subject$code[frame$present]
    )
  }
  # Rows usually come in the order of their times.
  rises <- function(name) {
    x <- plain_if_exact(strip_labels(fit$data[[name]]))
    is_sorted <- function(own) !is.unsorted(own, na.rm = TRUE)
    all(vapply(split(x, frame$subject$code), is_sorted, NA))
  }
  variety <- vapply(fit$data[columns], vctrs::vec_unique_count, 1L)
  is_repeated <- !is.null(frame$subject$name) & variety > 2
  is_timelike <- is_repeated & grepl(time_words, columns, ignore.case = TRUE)
  holds <- function(test) vapply(columns, test, NA)
  ranked <- columns[order(!holds(changes), !is_timelike, !(is_repeated & holds(rises)), -variety)]
  candidates <- intersect(c(unlist(lapply(rev(fit$random), of_term)), ranked), names(fit$data))
  if (length(candidates) > 0) candidates[[1]]
}

# The `rows` at which to draw, their `newdata`, and every row's `panel`.
lmm_subject_rows <- function(fit, subjects, call = caller_env()) {
  units <- fit$frame$subject
  if (is.null(units$name)) {
    stop_limen("The fit has no subjects, since its formula has no random term.", call = call)
  }
  code <- replace(units$code, !units$code %in% choose_subjects(subjects, units, call), NA)
  # Only a covariance over visits says anything new of a missed one.
  is_missed <- !fit$model$has_noise & is.finite(rowSums(fit$frame$design))
  for (term in fit$random) {
    is_missed <- is_missed & !is.na(term$level + rowSums(term$design))
  }
  rows <- which(!is.na(code) & (fit$frame$present | is_missed))
  list(rows = rows, newdata = fit$data[rows, ], panel = panel_labels(code, units))
}

# The same for the mean, with a line on the covariates that are `held`.
lmm_mean_rows <- function(fit, axis, at, most_panels = 6, call = caller_env()) {
  others <- setdiff(fit$frame$recipe$columns, axis$name)
  if (
    !is.null(at) && !(is.list(at) && all(rlang::names2(at) %in% others) && all(lengths(at) == 1))
  ) {
    stop_argument(at, "a list with one value each for some of the mean's covariates", "at", call)
  }
  present <- which(fit$frame$present & !is.na(axis$place))
  columns <- lapply(fit$data[setdiff(others, names(at))], \(x) {
    vctrs::vec_slice(plain_if_exact(strip_labels(x)), present)
  })
  moving <- Filter(\(x) follows_axis(x, axis$place[present]), columns)
  columns <- columns[!names(columns) %in% names(moving)]
  variety <- vapply(columns, vctrs::vec_unique_count, 1L)
  panels <- names(columns)[variety <= most_panels]
  interacting <- intersect(panels, interacting_columns(fit$frame, axis$name))
  if (length(interacting) > 0) {
    panels <- interacting
  }
  panels <- panels[cumprod(variety[panels]) <= most_panels]
  panel <- factor(rep("", length(present)))
  if (length(panels) > 0) {
    labelled <- lapply(panels, \(name) paste(name, columns[[name]]))
    labels <- do.call(paste, c(labelled, sep = ", "))
    panel <- factor(
      labels,
      unique(labels[do.call(order, c(unname(columns[panels]), method = "radix"))])
    )
  }
  rows <- present[vctrs::vec_unique_loc(data.frame(panel, axis$place[present]))]
  held <- c(at, lapply(columns[!names(columns) %in% panels], typical_value))
  newdata <- fit$data[rows, ]
  newdata[names(held)] <- lapply(held, vctrs::vec_rep, length(rows))
  settings <- paste(names(held), "=", vapply(held, \(x) toString(format(x, digits = 3)), ""))
  list(
    rows = rows,
    newdata = newdata,
    panel = panel[match(seq_len(nrow(fit$data)), present)],
    held = if (length(held) > 0) paste0("\nAt ", toString(settings))
  )
}

# Whether `x` is a function of the axis, as a column that holds the root of the day is.
follows_axis <- function(x, place) {
  has_ties <- vctrs::vec_unique_count(place) < 0.8 * length(place)
  is_monotone <- function() {
    is.numeric(x) && !(is.unsorted(x[order(place)]) && is.unsorted(-x[order(place)]))
  }
  is_constant_within(vctrs::vec_group_id(x), place) && (has_ties || is_monotone())
}

# Codes that the formula may turn into a factor must keep a value that occurs.
typical_value <- function(x) {
  if (is.numeric(x) && is.null(dim(x)) && vctrs::vec_unique_count(x) > 20) {
    return(mean(x))
  }
  vctrs::vec_slice(vctrs::vec_count(x)$key, 1)
}

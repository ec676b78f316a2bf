# The arms of a trial in one panel.

# The Okabe-Ito palette.
arm_colours <- c("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

check_overlay <- function(overlay, type, call = caller_env()) {
  if (check_flag(overlay, call = call) && type != "mean") {
    stop_limen("{.arg overlay} is for the plot of the means.", call = call)
  }
  overlay
}

# The layers of `points` and `bands`, in a colour for each `.panel`. Visits that have `labels` stand
# side by side.
layer_overlay <- function(points, bands, labels = NULL, call = caller_env()) {
  arms <- levels(droplevels(as.factor(points$.panel)))
  if (length(arms) > length(arm_colours)) {
    stop_limen("One panel can show {length(arm_colours)} groups, not {length(arms)}.", call = call)
  }
  colours <- stats::setNames(arm_colours[seq_along(arms)], arms)
  points <- points[!is.na(points$.value), ]
  points$.time <- axis_time(points$.time)
  bands$.time <- axis_time(bands$.time)
  if (!is.null(labels)) {
    aside <- \(table) 0.5 * ((match(table$.panel, arms) - 0.5) / length(arms) - 0.5)
    points$.time <- points$.time + aside(points) + scatter_evenly(nrow(points), 0.3 / length(arms))
    bands$.time <- bands$.time + aside(bands)
  }
  interval <- ggplot2::aes(
    .data$.time,
    .data$.fitted,
    ymin = .data$.lower,
    ymax = .data$.upper,
    colour = .data$.panel
  )
  ribbon <- ggplot2::aes(.data$.time, ymin = .data$.lower, ymax = .data$.upper, fill = .data$.panel)
  line <- ggplot2::aes(.data$.time, .data$.fitted, colour = .data$.panel)
  shown <- bands
  shown$.fitted[bands[[".is_hidden"]] %in% TRUE] <- NA
  list(
    layer_limits(points),
    ggplot2::geom_point(
      ggplot2::aes(.data$.time, .data$.value, shape = .data$.status, colour = .data$.panel),
      points,
      size = 1,
      alpha = 0.3
    ),
    if (is.null(labels)) {
      ggplot2::geom_ribbon(ribbon, bands, alpha = 0.2, na.rm = TRUE)
    } else {
      ggplot2::geom_pointrange(interval, bands, na.rm = TRUE)
    },
    ggplot2::geom_line(line, bands, linetype = "22", linewidth = 0.7, na.rm = TRUE),
    ggplot2::geom_line(line, shown, linewidth = 0.7, na.rm = TRUE),
    ggplot2::scale_shape_manual(NULL, values = status_shapes),
    ggplot2::scale_colour_manual(NULL, values = colours, aesthetics = c("colour", "fill"))
  )
}

# Steps of the golden ratio spread `n` points evenly over a `width`, and draw no random number.
scatter_evenly <- \(n, width) width * ((seq_len(n) * 0.618034) %% 1 - 0.5)

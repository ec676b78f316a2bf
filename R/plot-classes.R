# Classes in the plot of the mean.

# From the Okabe-Ito palette, without the blue of the population's mean.
class_colours <- c("#009E73", "#D55E00", "#CC79A7", "#E69F00")

# The layers of a plot with the population's `bands`. The `points` are the fit's rows in `.row`, and
# `curve_of(class)` gives a class's mean at the times and panels of the bands.
layer_classes <- function(fit, points, bands, curve_of) {
  each <- seq_len(n_classes(fit))
  labels <- factor(paste("class", each))
  of_class <- function(class) {
    add_columns(bands, list(.fitted = curve_of(class), .class = labels[class]))
  }
  curves <- vctrs::vec_rbind(!!!lapply(each, of_class))
  curves$.time <- axis_time(curves$.time)
  points <- points[!is.na(points$.value), ]
  points$.time <- axis_time(points$.time)
  points$.class <- labels[max.col(class_chances(fit), "first")[points$.row]]
  points$.subject <- fit$frame$subject$code[points$.row]
  panels <- vctrs::vec_split(points$.row, points[names(points) == ".panel"])
  describe <- \(rows) {
    paste0(labels, ": ", round(100 * class_sizes(fit, rows)), "%", collapse = "  ")
  }
  shares <- add_columns(panels$key, list(.label = vapply(panels$val, describe, "")))
  coloured <- \(y, ...) ggplot2::aes(.data$.time, .data[[y]], colour = .data$.class, ...)
  list(
    layer_limits(points),
    if (!is.null(fit$frame$subject$name)) {
      ggplot2::geom_line(
        coloured(".value", group = .data$.subject),
        points,
        alpha = 0.2,
        linewidth = 0.3
      )
    },
    ggplot2::geom_point(coloured(".value", shape = .data$.status), points, size = 1, alpha = 0.5),
    layer_band(bands),
    ggplot2::geom_line(coloured(".fitted"), curves, linewidth = 0.9, na.rm = TRUE),
    ggplot2::geom_text(
      ggplot2::aes(max(curves$.time), Inf, label = .data$.label),
      shares,
      hjust = 1,
      vjust = 1.2,
      size = 3
    ),
    ggplot2::scale_shape_manual(NULL, values = status_shapes),
    ggplot2::scale_colour_manual(NULL, values = class_colours)
  )
}

# The plot of a comparison of curves.

#' @rdname compare_curves
#' @export
autoplot.limen_comparison <- function(object, ...) {
  warn_unused_dots(...)
  labels <- attr(object, "labels")
  scope <- describe_scope(attr(object, "scope"))
  is_ratio <- isTRUE(labels$is_ratio)
  what <- paste(if (is_ratio) "Ratio of" else "Difference in", labels$response)
  zero <- ggplot2::geom_hline(yintercept = 1 * is_ratio, linetype = "dashed", colour = "grey50")
  if (is.null(labels$time)) {
    range <- ggplot2::aes(.data$contrast, .data$.fitted, ymin = .data$.lower, ymax = .data$.upper)
    title <- paste0(what, ": ", object$stat[[1]])
    return(
      limen_plot(NULL, title, paste0("With ", format(100 * labels$level), "% intervals", scope)) +
        zero +
        ggplot2::geom_pointrange(range, object, colour = plot_colours[["estimate"]])
    )
  }
  object$.time <- axis_time(object[[labels$time]])
  subtitle <- paste0(
    "With ",
    format(100 * labels$level),
    "% bands: pointwise (dark), simultaneous (light)",
    scope
  )
  limen_plot(labels$time, what, subtitle) +
    zero +
    ggplot2::geom_ribbon(
      ggplot2::aes(.data$.time, ymin = .data$.lower_simultaneous, ymax = .data$.upper_simultaneous),
      object,
      fill = plot_colours[["estimate"]],
      alpha = 0.12
    ) +
    layer_band(object) +
    ggplot2::facet_wrap("contrast")
}

#' @export
plot.limen_comparison <- function(x, ...) plot.limen_fit(x, ...)

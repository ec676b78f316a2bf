# Any fit's normalized residuals: over time, as a QQ plot, and by their autocorrelations.

plot_residuals <- function(fit, level) {
  residuals <- stats::residuals(fit, type = "normalized")
  axis <- residual_axis(fit)
  rows <- intersect(order(axis$series, axis$place), which(!is.na(residuals)))
  max_lag <- max(1, min(max(24, two_cycles(fit)), diff(range(axis$place[rows])), length(rows) - 1))
  lags <- residual_correlations(fit, residuals, max_lag, axis)
  titles <- c(
    paste("Residual by", axis$label),
    "Normal QQ plot",
    "Autocorrelation by lag",
    "Ljung-Box p-value by lag"
  )
  panel <- function(index, ...) tibble::tibble(panel = factor(titles[[index]], titles), ...)
  status <- ifelse(is_censored_row(fit$frame)[rows], "censored (drawn)", "observed")
  scores <- stats::qqnorm(residuals[rows], plot.it = FALSE)$x
  points <- rbind(
    panel(1, x = axis$time[rows], y = residuals[rows], status = status),
    panel(2, x = scores, y = residuals[rows], status = status)
  )
  reach <- stats::qnorm((1 + level) / 2) * lags$se
  guides <- rbind(
    panel(1, x = range(axis$time[rows]), y = 0, line = 1),
    panel(2, x = range(scores), y = range(scores), line = 1),
    panel(3, x = rep(lags$lag, 2), y = c(reach, -reach), line = rep(1:2, each = nrow(lags))),
    panel(4, x = range(lags$lag), y = 1 - level, line = 1)
  )
  stems <- rbind(
    panel(3, x = lags$lag, y = lags$correlation),
    panel(4, x = lags$lag, y = lags$p.value)
  )
  colours <- c(observed = plot_colours[["data"]], "censored (drawn)" = plot_colours[["censored"]])
  limen_plot(NULL, NULL) +
    ggplot2::aes(.data$x, .data$y) +
    ggplot2::labs(x = NULL, y = NULL) +
    ggplot2::geom_line(
      ggplot2::aes(group = .data$line),
      guides,
      linetype = "dashed",
      colour = "grey50"
    ) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$status), points, size = 0.9, alpha = 0.7) +
    ggplot2::geom_segment(
      ggplot2::aes(xend = .data$x, yend = 0),
      stems[!is.na(stems$y), ],
      colour = plot_colours[["estimate"]],
      linewidth = 1
    ) +
    ggplot2::scale_colour_manual(NULL, values = colours) +
    ggplot2::facet_wrap("panel", scales = "free")
}

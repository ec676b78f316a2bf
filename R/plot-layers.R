# The plot style that every family shares.

# From the Okabe-Ito palette, which stays distinct under colour blindness.
plot_colours <- c(estimate = "#0072B2", censored = "#D55E00", data = "grey35")

observation_statuses <- c("observed", "below limit", "above limit", "interval")

# A triangle points to where the value lies.
status_shapes <- stats::setNames(c(16, 6, 2, 3), observation_statuses)

# Points for `layer_observations()`: a censored row sits at its limit, an interval at its middle.
observation_table <- function(time, lower, upper) {
  status <- ifelse(lower == -Inf, "below limit", ifelse(upper == Inf, "above limit", "interval"))
  status[lower == upper] <- "observed"
  value <- representative_values(lower, upper)
  tibble::tibble(
    .time = time,
    .value = replace(value, !is.finite(value), NA),
    .from = lower,
    .to = upper,
    .status = factor(status, observation_statuses)
  )
}

# Observed points, censored ones as triangles that point to the value, and the limits as lines.
layer_observations <- function(observations) {
  observations <- observations[!is.na(observations$.value), ]
  observations$.time <- axis_time(observations$.time)
  crowded <- nrow(observations) > 1500
  colours <- stats::setNames(plot_colours[c("data", rep("censored", 3))], observation_statuses)
  list(
    layer_limits(observations),
    ggplot2::geom_linerange(
      ggplot2::aes(.data$.time, ymin = .data$.from, ymax = .data$.to),
      observations[observations$.status == "interval", ],
      colour = plot_colours[["censored"]],
      alpha = 0.5,
      inherit.aes = FALSE
    ),
    ggplot2::geom_point(
      ggplot2::aes(.data$.time, .data$.value, shape = .data$.status, colour = .data$.status),
      observations,
      size = if (crowded) 0.5 else 1.3,
      alpha = if (crowded) 0.35 else 0.7,
      inherit.aes = FALSE
    ),
    ggplot2::scale_shape_manual(NULL, values = status_shapes),
    ggplot2::scale_colour_manual(NULL, values = colours)
  )
}

# Limits that vary from row to row are shown by their points alone.
layer_limits <- function(observations) {
  limits <- unique(observations$.value[observations$.status %in% c("below limit", "above limit")])
  if (length(limits) %in% 1:6) {
    list(
      ggplot2::geom_hline(yintercept = limits, linetype = "dashed", colour = "grey50"),
      ggplot2::labs(caption = describe_limits(limits))
    )
  }
}

describe_limits <- function(limits) {
  write <- function(limit) {
    is_round <- isTRUE(all.equal(limit, signif(limit, 5), tolerance = 1e-10))
    format(limit, digits = if (is_round) 5 else 3, big.mark = ",", scientific = 4)
  }
  values <- vapply(sort(limits), write, "")
  paste0("Dashed: the limit", if (length(limits) > 1) "s", " at ", paste(values, collapse = "; "))
}

# A line at `.fitted` in a band from `.lower` to `.upper`, over `.time`; one for each `.piece`. The
# line is broken wherever the estimate `.is_hidden`.
layer_band <- function(estimates, linewidth = 0.7) {
  estimates$.time <- axis_time(estimates$.time)
  estimates$.piece <- estimates[[".piece"]] %||% rep(1, nrow(estimates))
  # ggplot2 cannot draw a ribbon that is missing throughout.
  piece <- vctrs::vec_group_id(estimates[intersect(c(".panel", ".piece"), names(estimates))])
  estimates <- estimates[piece %in% piece[!is.na(estimates$.lower)], ]
  is_hidden <- estimates[[".is_hidden"]] %in% TRUE
  line <- function(estimates, linetype) {
    ggplot2::geom_line(
      ggplot2::aes(.data$.time, .data$.fitted, group = .data$.piece),
      estimates,
      colour = plot_colours[["estimate"]],
      linewidth = linewidth,
      linetype = linetype,
      inherit.aes = FALSE,
      na.rm = TRUE
    )
  }
  list(
    ggplot2::geom_ribbon(
      ggplot2::aes(.data$.time, ymin = .data$.lower, ymax = .data$.upper, group = .data$.piece),
      estimates,
      fill = plot_colours[["estimate"]],
      alpha = 0.22,
      inherit.aes = FALSE,
      na.rm = TRUE
    ),
    line(estimates, if (any(is_hidden)) "22" else "solid"),
    if (any(is_hidden)) {
      visible <- replace(estimates$.fitted, is_hidden, NA)
      line(add_columns(estimates, list(.fitted = visible)), "solid")
    }
  )
}

layer_events <- function(times) {
  if (length(times) > 0) {
    ggplot2::geom_vline(xintercept = axis_time(times), linetype = "dotted", colour = "grey40")
  }
}

# `plot` with further lines in its caption.
with_notes <- function(plot, notes) {
  lines <- c(plot$labels$caption, notes)
  if (length(notes) == 0) plot else plot + ggplot2::labs(caption = paste(lines, collapse = "\n"))
}

# ggplot2 has no scale for durations.
axis_time <- function(time) if (inherits(time, "difftime")) as.double(time) else time

limen_plot <- function(x, y, subtitle = NULL, data = NULL) {
  ggplot2::ggplot(data) +
    ggplot2::labs(x = x, y = y, subtitle = subtitle) +
    ggplot2::theme_minimal() +
    ggplot2::theme(legend.position = "bottom", panel.grid.minor = ggplot2::element_blank())
}

describe_band <- function(what, level) paste0(what, ", with ", format(100 * level), "% band")

# A further line for a subtitle, if a result does not speak for a population.
describe_scope <- function(scope) if (!is.null(scope)) paste0("\nDescribes ", scope)

# The codes of the `subjects` to plot; the first few by default.
choose_subjects <- function(subjects, units, call = caller_env()) {
  if (is.null(subjects)) {
    return(seq_len(min(n_units(units), 9)))
  }
  codes <- match_units(subjects, units)
  if (length(codes) == 0 || anyNA(codes)) {
    stop_limen(
      "{.arg subjects} must be in the fit; {.val {subjects[is.na(codes)]}} {?is/are} not.",
      call = call
    )
  }
  unique(codes)
}

# Facet labels such as "subject 9", in the order of the codes.
panel_labels <- function(code, units) {
  labels <- paste(units$name, units$levels)
  factor(labels[code], unique(labels))
}

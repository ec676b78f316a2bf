#' Plot censored values
#'
#' A ggplot2 layer for a [censored()] vector on either axis, or on both. An exact value is a point.
#' A value beyond a limit is an arrow from the limit towards the value, and an interval is a bar.
#'
#' It works with any position scale, facets and positions such as [ggplot2::position_jitter()]. A
#' bar that leaves its scale, as one from zero leaves a log scale, runs to the panel's edge.
#'
#' The legend belongs to the aesthetic `censoring`: rename it with `labs(censoring = )`, or hide it
#' with `guides(censoring = "none")`. `colour`, `alpha`, `size`, `shape`, `fill` and `stroke` are
#' yours to map or set, as for [ggplot2::geom_point()].
#'
#' Other layers need plain numbers. To join each subject's values, add
#' `geom_line(aes(y = substitute_limit(rna), group = subject))`.
#'
#' @param mapping `NULL`, or aesthetics from [ggplot2::aes()]. `x` and `y` must be given here or
#'   in the plot. Each may be a censored vector, a `survival::Surv` or a plain column.
#' @param data,position,show.legend,inherit.aes As for [ggplot2::geom_point()].
#' @param ... Aesthetics to set, such as `colour = "grey40"`.
#' @param na.rm `FALSE` to warn of the missing values that are left out, or `TRUE` not to.
#' @return An object to add to a ggplot.
#' @examples
#' library(ggplot2)
#' ggplot(viral_load, aes(day, rna, colour = arm)) +
#'   geom_censored() +
#'   scale_y_log10() +
#'   facet_wrap(vars(arm))
#' @export
geom_censored <- function(
  mapping = NULL,
  data = NULL,
  position = "identity",
  ...,
  na.rm = FALSE, # nolint: object_name_linter.
  show.legend = NA, # nolint: object_name_linter.
  inherit.aes = TRUE # nolint: object_name_linter.
) {
  if (!is.null(mapping) && !inherits(mapping, c("uneval", "ggplot2::mapping"))) {
    stop_argument(mapping, "NULL or made by `aes()`", "mapping", current_env())
  }
  arguments <- list(
    mapping = mapping %||% ggplot2::aes(),
    data = data,
    position = position,
    show.legend = show.legend,
    inherit.aes = check_flag(inherit.aes),
    params = rlang::list2(na.rm = check_flag(na.rm), ...)
  )
  structure(arguments, class = "limen_layer")
}

#' @importFrom ggplot2 ggplot_add
#' @export
ggplot_add.limen_layer <- function(object, plot, ...) {
  kinds <- stats::setNames(nm = observation_statuses)
  plot +
    censored_layer(unclass(object)) +
    if (!plot$scales$has_scale("censoring")) {
      ggplot2::scale_discrete_manual("censoring", values = kinds)
    }
}

# Scales see a layer's values before its stat does, and take only numbers. So while the aesthetics
# are evaluated, each axis is split into a position and two bounds.
censored_layer <- function(arguments) {
  plain <- rlang::exec(ggplot2::layer, geom = censored_geom(), stat = censored_stat(), !!!arguments)
  ggplot2::ggproto(
    "LayerCensored",
    plain,
    compute_aesthetics = function(self, data, plot) {
      check_other_layers(plot)
      mapping <- self$computed_mapping
      on.exit(self$computed_mapping <- mapping)
      self$computed_mapping <- split_axes(mapping)
      ggplot2::ggproto_parent(plain, self)$compute_aesthetics(data, plot)
    }
  )
}

split_axes <- function(mapping) {
  for (axis in c("x", "y")) {
    mapped <- mapping[[axis]]
    if (is.null(mapped)) {
      stop_limen("{.fn geom_censored} needs the aesthetic {.field {axis}}.", call = NULL)
    }
    mapping[[axis]] <- map_through(mapped, plot_position)
    mapping[[paste0(axis, "_least")]] <- map_through(mapped, plot_bound(lower_bound))
    mapping[[paste0(axis, "_most")]] <- map_through(mapped, plot_bound(upper_bound))
  }
  mapping
}

# Once this layer has given an axis its scale, ggplot2 would take another's censored values for
# discrete ones, and say so.
check_other_layers <- function(plot) {
  is_checked <- function(layer) !inherits(layer, "LayerCensored") && !is.function(layer$data)
  for (layer in Filter(is_checked, plot$layers)) {
    data <- if (is.data.frame(layer$data)) layer$data else plot$data
    for (mapped in as.list(layer$computed_mapping)[c("x", "y")]) {
      values <- tryCatch(rlang::eval_tidy(mapped, data), condition = function(cause) NULL)
      if (is_censored_vector(values)) {
        scale_type.limen_censored(values)
      }
    }
  }
}

# The aesthetic `mapped`, passed through the function `convert`.
map_through <- function(mapped, convert) {
  mapped <- rlang::as_quosure(mapped, emptyenv())
  scope <- rlang::env(rlang::quo_get_env(mapped), .convert = convert)
  rlang::new_quosure(call(".convert", rlang::quo_get_expr(mapped)), scope)
}

has_bounds <- function(x) inherits(x, c("limen_censored", "Surv"))

plot_position <- function(x) if (has_bounds(x)) substitute_limit(x) else x

# A plain column gets equal bounds, which mark its values as exact.
plot_bound <- function(bound) function(x) if (has_bounds(x)) bound(x) else double(length(x))

#' @importFrom ggplot2 scale_type
#' @export
scale_type.limen_censored <- function(x) {
  stop_limen(
    c(
      "This layer needs plain numbers, and was given censored values.",
      i = "{.fn geom_censored} draws them. For another layer, map {.code substitute_limit(x)}.",
      i = "For a colour or a shape, map {.code censoring(x)}."
    ),
    call = NULL
  )
}

# The stat and geom are made on each use, so that they extend the ggplot2 that is installed now.
censored_stat <- function() {
  ggplot2::ggproto(
    "StatCensored",
    ggplot2::Stat,
    required_aes = c("x", "y"),
    optional_aes = c("x_least", "x_most", "y_least", "y_most"),
    default_aes = ggplot2::aes(censoring = ggplot2::after_stat(.data$censoring)),
    compute_layer = function(data, params, layout) {
      data <- ggplot2::remove_missing(data, params$na.rm, c("x", "y"), "geom_censored")
      place_panel <- function(rows) {
        scales <- layout$get_scales(rows$PANEL[[1]])
        room <- if (layout$coord$is_linear()) room_for_arrows else 0
        place_bounds(place_bounds(rows, "x", scales$x, room), "y", scales$y, room)
      }
      if (nrow(data) == 0) {
        return(data)
      }
      data <- vctrs::vec_rbind(!!!lapply(unname(split(data, data$PANEL, drop = TRUE)), place_panel))
      status <- function(least, most) observation_table(least, least, most)$.status
      data$censoring <- status(data$y_least, data$y_most)
      is_exact <- data$censoring == "observed"
      data$censoring[is_exact] <- status(data$x_least, data$x_most)[is_exact]
      data
    }
  )
}

# An axis is extended by this share of its range beyond an arrow's start, to keep the head in view.
room_for_arrows <- 0.04

# Adds, on the `scale` of one axis, the ends of each bar and the direction of each arrow.
place_bounds <- function(data, axis, scale, room) {
  column <- function(suffix) paste0(axis, suffix)
  least <- data[[column("_least")]]
  most <- data[[column("_most")]]
  is_bar <- is.finite(most - least) & least < most
  data[[column("_bar")]] <- is_bar
  data[[column("_arrow")]] <- (most == Inf) - (least == -Inf)
  if (all(least == most)) {
    return(data)
  }
  on_scale <- function(values) suppressWarnings(scale$transform(values))
  direction <- scale_direction(on_scale, representative_values(least, most))
  data[[column("_arrow")]] <- direction * data[[column("_arrow")]]
  data[[column("end")]] <- data[[axis]] + data[[column("_arrow")]] * room * diff(scale$dimension())
  if (any(is_bar)) {
    end <- function(bound, outside) {
      placed <- on_scale(bound)
      ifelse(is_bar, replace(placed, is.na(placed), outside), data[[axis]])
    }
    ends <- list(end(least, -direction * Inf), end(most, direction * Inf))
    data[[column("min")]] <- do.call(pmin, ends)
    data[[column("max")]] <- do.call(pmax, ends)
  }
  data
}

# 1 if a scale rises through `values`, and -1 if it is reversed.
scale_direction <- function(on_scale, values) {
  nudge <- 1e-6 * pmax(abs(values), 1e-6)
  placed <- on_scale(values)
  rises <- c(on_scale(values + nudge) - placed, placed - on_scale(values - nudge))
  if (sum(sign(rises), na.rm = TRUE) < 0) -1 else 1
}

censored_geom <- function() {
  defaults <- ggplot2::GeomPoint$default_aes
  defaults$censoring <- "observed"
  ggplot2::ggproto(
    "GeomCensored",
    ggplot2::GeomPoint,
    default_aes = defaults,
    setup_params = function(data, params) {
      is_censored <- function(least, most) any(least < most)
      params$is_sideways <- is_censored(data$x_least, data$x_most) &&
        !is_censored(data$y_least, data$y_most)
      params
    },
    draw_panel = function(data, panel_params, coord) {
      is_exact <- data$censoring == "observed"
      place <- function(rows) coord$transform(rows, panel_params)
      grid::grobTree(
        if (any(is_exact)) ggplot2::GeomPoint$draw_panel(data[is_exact, ], panel_params, coord),
        draw_marks(data, "x", place),
        draw_marks(data, "y", place)
      )
    },
    draw_key = draw_censored_key
  )
}

# In millimetres for each unit of `size`: an arrow's length, and that of its head or of a bar's cap.
mark_lengths <- c(arrow = 2, head = 0.8)

# The bars and arrows along one axis. `place()` carries rows into the panel's own coordinates.
draw_marks <- function(data, axis, place) {
  moved_to <- function(rows, values) place(replace(rows[c("x", "y")], axis, list(values)))
  bars <- data[data[[paste0(axis, "_bar")]], ]
  arrows <- data[data[[paste0(axis, "_arrow")]] != 0, ]
  # The limits of a scale turn the ends beyond them into NA.
  bar_end <- function(suffix, outside) {
    end <- bars[[paste0(axis, suffix)]]
    moved_to(bars, replace(end, is.na(end), outside))
  }
  grid::grobTree(
    if (nrow(bars) > 0) bar_grob(bar_end("min", -Inf), bar_end("max", Inf), bars),
    if (nrow(arrows) > 0) {
      nudge <- arrows[[paste0(axis, "_arrow")]] * 1e-9 * pmax(abs(arrows[[axis]]), 1e-3)
      arrow_grob(moved_to(arrows, arrows[[axis]]), moved_to(arrows, arrows[[axis]] + nudge), arrows)
    }
  )
}

mark_style <- function(data) {
  grid::gpar(col = ggplot2::alpha(data$colour, data$alpha), lwd = 0.8 * data$size, lineend = "butt")
}

mark_length <- function(part, data) grid::unit(mark_lengths[[part]] * data$size, "mm")

bar_grob <- function(from, to, data) {
  caps <- grid::arrow(angle = 90, length = mark_length("head", data), ends = "both")
  grid::segmentsGrob(from$x, from$y, to$x, to$y, arrow = caps, gp = mark_style(data))
}

# Arrows of one length on the page, which start at `from` and point at `towards`.
arrow_grob <- function(from, towards, data) {
  angle <- atan2(towards$y - from$y, towards$x - from$x)
  shaft <- mark_length("arrow", data)
  grid::segmentsGrob(
    from$x,
    from$y,
    grid::unit(from$x, "npc") + cos(angle) * shaft,
    grid::unit(from$y, "npc") + sin(angle) * shaft,
    arrow = grid::arrow(length = mark_length("head", data)),
    gp = mark_style(data)
  )
}

# A larger arrow would run into the next key.
largest_key_mark <- 2

draw_censored_key <- function(data, params, size) {
  kind <- as.character(data$censoring %||% "observed")
  if (kind != "observed") {
    data$size <- min(data$size, largest_key_mark)
  }
  along <- function(place) {
    if (isTRUE(params$is_sideways)) list(x = place, y = 0.5) else list(x = 0.5, y = place)
  }
  switch(
    kind,
    "below limit" = arrow_grob(along(0.8), along(0), data),
    "above limit" = arrow_grob(along(0.2), along(1), data),
    interval = bar_grob(along(0.2), along(0.8), data),
    ggplot2::draw_key_point(data, params, size)
  )
}

# A mixed model's prediction over two coordinates.

plot_map <- function(fit, view, at, below, above, call = caller_env()) {
  names <- map_coordinates(fit, call)
  present <- which(fit$frame$present)
  columns <- lapply(fit$data, \(x) vctrs::vec_slice(strip_labels(x), present))
  others <- setdiff(c(fit$frame$recipe$columns, unlist(lapply(fit$random, field_columns))), names)
  check_map_values(at, others, call)
  held <- c(at, lapply(columns[setdiff(others, names(at))], typical_value))
  grid <- map_grid(columns[names], points_in_side)
  grid <- grid[is_near_data(grid, tibble::as_tibble(columns[names])), ]
  by <- names(which(lengths(held) > 1))
  size <- max(lengths(held), 1)
  rows <- add_columns(
    vctrs::vec_rep(grid, size),
    lapply(held, \(x) vctrs::vec_rep_each(vctrs::vec_recycle(x, size), nrow(grid)))
  )
  is_chance <- length(c(below, above)) > 0
  units <- prediction_units(view$units$transform, below, above, fit$frame, call)
  targets <- lmm_targets(fit, rows, if (is_chance) "response", call)
  cells <- prediction_table(
    lmm_bands(fit, targets, view$level, units$scores, FALSE, call),
    targets,
    units
  )
  cells$.value <- if (is_chance) cells$.probability else cells$.fitted

  points <- observation_table(NA, fit$frame$lower[present], fit$frame$upper[present])
  points[names] <- columns[names]
  if (length(by) > 0) {
    labels <- factor(paste(by, format(held[[by]])), paste(by, format(held[[by]])))
    cells$.panel <- rep(labels, each = nrow(grid))
    is_ordered <- !is_text(columns[[by]])
    points$.panel <- labels[(if (is_ordered) nearest_of else match)(
      as.vector(columns[[by]]),
      as.vector(held[[by]])
    )]
    points <- points[!is.na(points$.panel), ]
  }
  limits <- c(above = above, below = below)
  what <- if (is_chance) {
    paste("Chance of", view$label, paste(names(limits), limits, collapse = " and "))
  } else {
    paste("Predicted", view$label)
  }
  settings <- vapply(held[lengths(held) == 1], \(x) format(x, digits = 3), "")
  note <- if (length(settings) > 0) paste0("\nAt ", toString(paste(names(settings), "=", settings)))
  limen_plot(names[[1]], names[[2]], paste0(what, note)) +
    ggplot2::aes(.data[[names[[1]]]], .data[[names[[2]]]]) +
    ggplot2::geom_tile(ggplot2::aes(fill = .data$.value), cells) +
    ggplot2::geom_point(
      ggplot2::aes(shape = .data$.status),
      unique(points[c(names, ".status", if (length(by) > 0) ".panel")])
    ) +
    ggplot2::scale_fill_distiller(
      NULL,
      palette = "YlOrRd",
      direction = 1,
      limits = if (is_chance) c(0, 1)
    ) +
    ggplot2::scale_shape_manual(NULL, values = status_shapes) +
    if (length(by) > 0) {
      list(
        ggplot2::facet_wrap(".panel"),
        ggplot2::labs(caption = paste("Each sample is in the panel of its nearest", by))
      )
    }
}

refuse_map_limits <- function(limits, call = caller_env()) {
  if (length(limits) > 0) {
    stop_limen("{.arg below} and {.arg above} are for {.code type = \"map\"}.", call = call)
  }
}

check_map_values <- function(at, columns, call) {
  is_valid <- is.list(at) && all(rlang::names2(at) %in% columns) && sum(lengths(at) > 1) <= 1
  if (!is.null(at) && !is_valid) {
    stop_limen(
      "{.arg at} must be a list of values for {.field {columns}}, and only one may have several.",
      call = call
    )
  }
}

# The columns that a spatial term needs.
field_columns <- function(term) {
  if (term$kind == "sp_exp") unlist(lapply(c(term$places, term$grouping$factors), all.vars))
}

map_coordinates <- function(fit, call) {
  of_fields <- lapply(fit$random, \(term) vapply(term$places, deparse1, ""))
  of_smooths <- lapply(fit$frame$recipe[["smooths"]]$terms, `[[`, "variables")
  is_axis <- \(name) rlang::is_bare_numeric(strip_labels(fit$data[[name]]))
  pairs <- Filter(\(own) length(own) > 1, lapply(c(of_fields, of_smooths), Filter, f = is_axis))
  if (length(pairs) == 0) {
    stop_limen(
      "A map needs two numeric columns in one term, as in {.code s(x, y)} or {.code sp_exp(x, y)}.",
      call = call
    )
  }
  pairs[[1]][1:2]
}

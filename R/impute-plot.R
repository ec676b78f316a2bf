#' Plot imputed values
#'
#' Draws the data against the covariate or time, with the imputed values as crosses. Censored rows
#' are triangles at their limit.
#'
#' @param object,x A result of [impute_kernel()] or [impute_censored()], whole or filtered.
#' @param imputations `NULL` for the first five, or a vector of the values of `.imp` to show.
#' @param subjects `NULL` for the first nine, or a vector of the subjects (for [impute_kernel()],
#'   the groups) to show, each in its own panel.
#' @param ... For `plot()`, arguments of `autoplot()`. Otherwise must be empty.
#' @param variable `NULL`, or a string: which of several imputed columns to plot. The default is the
#'   first that has an imputed value.
#' @return A ggplot. `plot()` prints it, and returns it invisibly.
#' @examples
#' set.seed(1)
#' autoplot(impute_kernel(viral_load, log10(rna) ~ day, m = 3))
#' @export
autoplot.limen_imputed <- function(
  object,
  imputations = NULL,
  subjects = NULL,
  ...,
  variable = NULL
) {
  check_no_dots(...)
  layout <- attr(object, "layout")
  if (is.null(layout) || !all(c(".imp", ".id", ".value", ".imputed") %in% names(object))) {
    stop_limen("{.arg object} has lost the columns or attributes that its imputer gave it.")
  }
  imputations <- choose_imputations(imputations, unique(object$.imp))
  column <- ".value"
  if (!is.null(layout$variables) || !is.null(variable)) {
    variable <- choose_variable(variable, layout$variables, names(object))
    column <- paste0(".value_", variable)
    layout[names(layout$variables[[variable]])] <- layout$variables[[variable]]
  }
  points <- imputation_points(layout)
  shown <- layout$panel$code %in% choose_subjects(subjects, layout$panel)
  is_drawn <- object$.imp %in% imputations & (shown & layout$lower < layout$upper)[object$.id]
  drawn <- points[object$.id[is_drawn], ]
  drawn$.value <- object[[column]][is_drawn]

  subtitle <- cli::pluralize("Crosses: values from {length(imputations)} imputation{?s}")
  limen_plot(layout$time$name %||% "row order", layout$response_label, as.character(subtitle)) +
    layer_observations(points[shown & seq_along(shown) %in% object$.id, ]) +
    ggplot2::geom_point(
      ggplot2::aes(.data$.time, .data$.value),
      drawn,
      shape = 4,
      colour = plot_colours[["estimate"]],
      alpha = 0.8
    ) +
    if (!is.null(layout$panel$name)) ggplot2::facet_wrap(ggplot2::vars(.data$.panel))
}

#' @rdname autoplot.limen_imputed
#' @export
plot.limen_imputed <- function(x, ...) plot.limen_fit(x, ...)

choose_variable <- function(variable, variables, columns, call = caller_env()) {
  variables <- variables[paste0(".value_", names(variables)) %in% columns]
  if (length(variables) == 0) {
    stop_limen("{.arg object} has no {.field .value_} column to choose from.", call = call)
  }
  has_imputed <- vapply(variables, \(own) any(own$lower < own$upper), NA)
  first <- names(variables)[[which.max(has_imputed)]]
  check_choice(variable %||% first, names(variables), "variable", call)
}

choose_imputations <- function(imputations, available, call = caller_env()) {
  if (is.null(imputations)) {
    return(utils::head(available, 5))
  }
  if (!is.numeric(imputations) || length(imputations) == 0 || !all(imputations %in% available)) {
    stop_argument(imputations, "values of `.imp`", "imputations", call)
  }
  unique(imputations)
}

imputation_points <- function(layout) {
  code <- layout$panel$code
  time <- if (is.null(layout$time$name)) {
    stats::ave(code, code, FUN = seq_along)
  } else {
    number_to_time(layout$time$value, layout$time)
  }
  points <- observation_table(time, layout$lower, layout$upper)
  if (!is.null(layout$panel$name)) {
    points$.panel <- panel_labels(code, layout$panel)
  }
  points
}

#' Smooth terms and maps
#'
#' The formula of [censored_lmm()], [censored_gp()] and [censored_arma()] takes mgcv's [mgcv::s()],
#' [mgcv::te()], [mgcv::ti()] and [mgcv::t2()], beside any random effects, covariance of visits or
#' ARMA errors:
#'
#' ```r
#' censored_lmm(log(y) ~ s(year) + s(log(flow)) + s(season, bs = "cc") + (1 | site), data)
#' ```
#'
#' They take their usual arguments, except `sp`. A cyclic term joins the least value of its variable
#' to the greatest, so give the true ends in `knots`, such as `knots = list(month = c(0, 12))`.
#' Dates count in days. Smooths do not combine with weights, t errors in a mixed model, robust
#' errors, censored predictors or several responses.
#'
#' @section The fit:
#' A smooth's wiggles are normal, with a standard deviation that is estimated like any other, such
#' as `sd_s(year)` in `coef()`. At zero, the term is the part that has no wiggle, such as a straight
#' line. That part has coefficients named like `s(year)Fx1`.
#'
#' `predict()`, emmeans, marginaleffects, draws and imputations include the smooths, and their bands
#' allow for the estimated smoothness. As in mgcv, a band covers on average across the function.
#'
#' `tidy(fit, effects = "smooth")` gives each term's effective degrees of freedom, `edf`, and tests
#' whether it is zero. The `statistic` is a likelihood ratio, whose p-value allows for the choice of
#' smoothness. These, and the bands of the mean, are approximate where rows are censored: they use
#' expectation propagation.
#'
#' @section Plots:
#' `autoplot(fit, type = "smooths")` draws each term: a curve with its band, or for two variables a
#' surface.
#'
#' `autoplot(fit, type = "map")` of a mixed model maps its prediction over the two coordinates of
#' `sp_exp()`, or of the first smooth that has two, as far as the data reach. It marks the detects
#' and non-detects. With `above` or `below`, it maps the chance that a measurement passes that
#' value. `at` holds the other covariates, and one that is given several values, such as dates,
#' makes the panels.
#'
#' @examples
#' air <- transform(na.omit(airquality), ozone = censored(Ozone, left = 15))
#' fit <- censored_lmm(log(ozone) ~ s(Temp) + s(Wind), air)
#' tidy(fit, effects = "smooth")
#' autoplot(fit, type = "smooths")
#'
#' surface <- censored_lmm(log(ozone) ~ te(Temp, Wind), air)
#' autoplot(surface, type = "map", transform = exp, above = 60)
#' @name smooths
NULL

# The points along a curve, and along each side of a surface.
points_in_curve <- 101
points_in_side <- 40

plot_smooths <- function(fit, level, call = caller_env()) {
  if (!has_smooths(fit)) {
    stop_limen("The formula has no smooth term, such as {.code s(x)}.", call = call)
  }
  smooths <- fit$frame$recipe$smooths
  data <- mgcv_data(new_variables(smooths$recipe, fit$data[fit$frame$present, ], call = call))
  tables <- lapply(smooths$terms, smooth_grid, data, whole_inference(fit), level)
  table <- vctrs::vec_rbind(!!!tables)
  if (nrow(table) == 0) {
    stop_limen("No smooth term runs along a number, so there is nothing to draw.", call = call)
  }
  table$.panel <- factor(table$.panel, unique(table$.panel))
  curves <- table[is.na(table$.y), ]
  surfaces <- table[!is.na(table$.y) & !is.na(table$.fitted), ]
  effect <- paste("effect on", fit$frame$response_label)
  side <- \(x) stats::ave(x, droplevels(surfaces$.panel), FUN = \(x) ggplot2::resolution(x, FALSE))
  limen_plot(NULL, NULL, describe_band("Smooth terms", level)) +
    list(
      ggplot2::labs(x = NULL, y = if (nrow(surfaces) == 0) effect),
      if (nrow(curves) > 0) layer_band(curves),
      if (nrow(surfaces) > 0) {
        list(
          ggplot2::geom_tile(
            ggplot2::aes(.data$.time, .data$.y, fill = .data$.fitted),
            surfaces,
            width = side(surfaces$.time),
            height = side(surfaces$.y)
          ),
          ggplot2::scale_fill_gradient2(effect, low = arm_colours[[1]], high = arm_colours[[2]]),
          ggplot2::labs(caption = "A surface has its first variable across, and its second up")
        )
      },
      ggplot2::facet_wrap(".panel", scales = "free")
    )
}

# A term over its first numeric variables, `.time` and any `.y`. Its others are at typical values.
smooth_grid <- function(term, data, inference, level) {
  is_axis <- vapply(data[term$term], rlang::is_bare_double, NA) &
    !vapply(data[term$term], is.matrix, NA)
  axes <- utils::head(term$term[is_axis], 2)
  if (length(axes) == 0) {
    return(NULL)
  }
  if (!is.null(term$by.level)) {
    data <- data[data[[term$by]] == term$by.level, , drop = FALSE]
  }
  grid <- map_grid(data[axes], if (length(axes) == 1) points_in_curve else points_in_side)
  rows <- add_columns(
    vctrs::vec_rep(tibble::as_tibble(lapply(data, typical_value)), nrow(grid)),
    grid
  )
  if (term$by != "NA" && is.null(term$by.level)) {
    rows[[term$by]] <- 1
  }
  own <- predict_smooth(term, rows) %*% cbind(term$free, term$penalised)
  kept <- intersect(colnames(own), names(inference$estimate))
  found <- estimate_contrasts(
    inference,
    spread_columns(own[, kept], kept, names(inference$estimate))
  )
  held <- term$variables[!term$term %in% axes]
  tibble::tibble(
    .panel = paste0(term$title, if (length(held) > 0) paste(", at a typical", toString(held))),
    .time = grid[[1]],
    .y = if (length(axes) > 1) grid[[2]] else NA_real_,
    !!!t_bands(
      ifelse(is_near_data(grid, data[axes]), found$estimate, NA),
      found$se,
      found$df,
      level
    )
  )
}

map_grid <- function(columns, size) {
  expand.grid(lapply(columns, \(x) seq(min(x), max(x), length.out = size)), KEEP.OUT.ATTRS = FALSE)
}

# A surface is drawn among the rows, and within this share of its sides of any one.
farthest_from_data <- 0.1

is_near_data <- function(grid, columns) {
  if (ncol(grid) == 1) {
    return(rep(TRUE, nrow(grid)))
  }
  places <- lapply(c(grid, vctrs::vec_unique(columns)), as.double)
  hull <- do.call(cbind, places[3:4])[grDevices::chull(places[[3]], places[[4]]), , drop = FALSE]
  mgcv::in.out(rbind(hull, hull[1, ]), do.call(cbind, places[1:2])) |
    !do.call(mgcv::exclude.too.far, c(unname(places), farthest_from_data))
}

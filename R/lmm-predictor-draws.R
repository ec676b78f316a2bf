# Draws of a fit's censored predictors given all its data. Given one, the fit is an ordinary one.

# The draws behind the mean and the variance of a censored predictor.
n_predictor_draws <- 500

has_predictors <- \(fit) !is.null(fit$model[["predictors"]])

# `n` joint draws under these `coefficients`, at the fitted rows and at any `targets`. For each
# predictor: its `parts`, the `distances` of the draws (across) from the stand-ins (down), the
# `place` of each point among those, which is `NA` for an exact one, and each point's `gap`.
draw_predictors <- function(fit, n, targets = NULL, coefficients = NULL, call = caller_env()) {
  fit <- as_solved(fit)
  parts <- targets$predictors %||% predictor_parts(fit)
  held <- coefficients %||% fit$coefficients
  measured <- union(fit$model$measured, targets$points)
  input <- lmm_search_input(fit, held, FALSE, parts, measured)
  check_memory(32 * n * sum(input$lower < input$upper), "Ask for fewer draws.", call)
  request <- list(parameters = input$fixed, n = n, seed = draw_seed())
  routine <- \(x) .Call(wrap__lmm_draw_linked, x)
  draws <- t(call_core(routine, c(input, request), "Drawing the predictors", call)$draws)
  is_hidden <- input$lower < input$upper
  distances <- draws - representative_values(input$lower, input$upper)[is_hidden]
  if (!is.null(input$mixture)) {
    distances <- pick_components(distances, input, call)
  }
  stack <- subset_parts(
    input$stack[c("equation", "points", "unit")],
    is_hidden[seq_along(input$stack$points)]
  )
  distances <- distances * stack$unit
  gaps <- held[gap_names(names(parts))] %|% 0
  of_predictor <- function(index) {
    is_own <- stack$equation == 1 + index
    list(
      parts = parts[[index]],
      distances = distances[is_own, , drop = FALSE],
      place = match(input$stack$values[[index]], stack$points[is_own]),
      gap = gap_signs(parts[[index]]) * gaps[[index]]
    )
  }
  stats::setNames(lapply(seq_along(parts), of_predictor), names(parts))
}

# One predictor's distances at some `points` (down) in the `draws` numbered (across).
distances_at <- function(drawn, points, draws = TRUE) {
  distances <- drawn$distances[drawn$place[points], draws, drop = FALSE]
  replace(distances, is.na(distances), 0)
}

# `parts` of the mean at `points`, with the predictors at the average of the `draws` numbered.
moved_parts <- function(parts, points, drawn, draws = TRUE) {
  for (own in drawn) {
    own$distances <- cbind(rowMeans(own$distances[, draws, drop = FALSE]))
    rates <- own$parts$rates[points, , drop = FALSE]
    parts$design <- parts$design + rates * c(distances_at(own, points))
    parts$offset <- parts$offset + own$gap[points]
  }
  parts
}

# How far each draw (across) moves the mean at `points` (down).
moved_means <- function(fit, points, drawn) {
  of_predictor <- function(own) {
    c(own$parts$rates[points, , drop = FALSE] %*% fit$inference$estimate) *
      distances_at(own, points) +
      own$gap[points]
  }
  Reduce(`+`, lapply(drawn, of_predictor))
}

# The ordinary `fit`, and its `targets`, if the predictors had their values in one draw.
given_predictors <- function(fit, drawn, index = 1, targets = NULL) {
  fit$frame <- moved_parts(fit$frame, seq_len(nrow(fit$data)), drawn, index)
  if (!is.null(targets$points)) {
    targets$parts <- moved_parts(targets$parts, targets$points, drawn, index)
  }
  is_kept <- !names(fit$coefficients) %in%
    c(names(predictor_links(fit$model)), odds_parameters(fit$model))
  fit[c("coefficients", "links")] <- lapply(fit[c("coefficients", "links")], `[`, is_kept)
  fit$vcov <- fit$vcov[is_kept, is_kept, drop = FALSE]
  fit$fixed <- intersect(fit$fixed, names(fit$coefficients))
  fit$model$predictors <- fit$model$components <- targets$predictors <- targets$points <- NULL
  list(fit = fit, targets = targets)
}

# `fit` given one draw of any censored predictors, the same on every call.
with_drawn_predictors <- function(fit, call = caller_env()) {
  if (!has_predictors(fit)) {
    return(fit)
  }
  given_predictors(fit, with_constant_seed(draw_predictors(fit, 1, call = call)))$fit
}

has_hidden_targets <- function(targets) {
  is_hidden <- \(own) any((own$lower < own$upper)[targets$points])
  any(vapply(targets$predictors, is_hidden, NA))
}

# The `parts` of the targets' mean at their predictors' expected values, and the `variance` that
# those add to it.
expect_predictors <- function(fit, targets) {
  if (!has_hidden_targets(targets)) {
    return(list(parts = targets$parts, variance = 0))
  }
  drawn <- with_constant_seed(draw_predictors(fit, n_predictor_draws, targets))
  means <- moved_means(fit, targets$points, drawn)
  list(
    parts = moved_parts(targets$parts, targets$points, drawn),
    variance = rowMeans((means - rowMeans(means))^2)
  )
}

# Each predictor's values at the fitted rows (down) in each draw (across).
drawn_values <- function(drawn, n_rows) {
  of_predictor <- function(own) {
    rows <- seq_len(n_rows)
    bounds <- subset_parts(own$parts[c("lower", "upper")], rows)
    values <- representative_values(bounds$lower, bounds$upper) + distances_at(own, rows)
    values[!has_response(bounds) | (bounds$lower < bounds$upper & is.na(own$place[rows])), ] <- NA
    pmin(pmax(values, bounds$lower), bounds$upper)
  }
  lapply(drawn, of_predictor)
}

predictor_bounds <- \(fit) attr(fitted_variables(fit), "bounds")

note_negative_predictors <- function(fit, values) {
  for (name in names(values)) {
    note_negative_values(values[[name]], c(predictor_bounds(fit)[[name]], response_label = name))
  }
}

predictor_codes <- function(fit) {
  variables <- fitted_variables(fit)
  codes <- as.list(attr(attr(variables, "terms"), "predvars"))[-1]
  stats::setNames(codes, names(variables))[names(fit$model$predictors)]
}

# The fit's data with plain numbers in each predictor's column: those at which the predictor has
# its expected value. They place the rows in a plot, and in a reference grid.
typical_data <- function(fit) {
  data <- fit$data
  if (!has_predictors(fit)) {
    return(data)
  }
  drawn <- with_constant_seed(draw_predictors(fit, n_predictor_draws))
  expected <- lapply(drawn_values(drawn, nrow(data)), rowMeans)
  codes <- predictor_codes(fit)
  for (name in names(codes)) {
    for (column in censored_columns(codes[[name]], fit$data)) {
      value_at <- function(x) {
        columns <- replace(as.list(data), column, list(x))
        suppressWarnings(eval(codes[[name]], columns, environment(fit$frame$formula)))
      }
      bounds <- read_response(fit$data[[column]], column, nrow(data))
      data[[column]] <- invert_within(value_at, expected[[name]], bounds, drawn[[name]]$parts)
    }
  }
  data
}

# The points within `bounds` at which a monotone `f` has the `values`, by bisection on a scale that
# reaches every magnitude. `image` holds the bounds of `f` there.
invert_within <- function(f, values, bounds, image, steps = 70) {
  stretch <- \(x) asinh(pmin(pmax(x, -1e150), 1e150) * 1e150)
  unstretch <- \(x) sinh(x) / 1e150
  from_upper <- is.finite(bounds$upper) & is.finite(f(bounds$upper))
  start <- ifelse(from_upper, bounds$upper, bounds$lower)
  near <- stretch(start)
  far <- stretch(ifelse(from_upper, bounds$lower, bounds$upper))
  for (step in seq_len(steps)) {
    middle <- (near + far) / 2
    there <- f(unstretch(middle))
    is_short <- abs(there - f(start)) < abs(values - f(start)) &
      there >= image$lower & there <= image$upper
    near <- ifelse(is_short %in% TRUE, middle, near)
    far <- ifelse(is_short %in% TRUE, far, middle)
  }
  ifelse(has_response(bounds), ifelse(bounds$lower < bounds$upper, unstretch(near), start), NA)
}

# The fit of one predictor's own regression, with a row for each of its values. Censored regressors
# are as `drawn`, or else at their limits.
predictor_fit <- function(fit, name, drawn = with_constant_seed(draw_predictors(fit, 1))) {
  parts <- predictor_parts(fit)
  predictor <- fit$model$predictors[[name]]
  values <- distinct_values(parts[[name]], fit$model$measured)
  rows <- which(values == seq_along(values))
  own <- subset_parts(parts[[name]], rows)
  data <- tibble::tibble(value = new_censored(own$lower, own$upper), regressors = own$regressors)
  for (other in intersect(names(drawn), predictor$columns)) {
    data$regressors[, predictor$columns == other] <- drawn_values(drawn, max(rows))[[other]][rows]
  }
  groups <- sprintf("group_%d", seq_along(predictor$above))
  data[groups] <- lapply(seq_along(groups), \(column) own$codes[, column])
  formula <- stats::reformulate(c("0", "regressors", sprintf("(1 | %s)", groups)), "value")
  suppressWarnings(suppressMessages(censored_lmm(formula, data, reml = FALSE)))
}

# The rows of a mixed model's likelihood, as the core searches them.
#
# They are the responses, and the values of any censored predictors. Each variable is divided by a
# unit of its own, so that all have a like spread; the parameters stay in the user's units.
#
# An equation is one variable's rows: their `points` in the data, `lower`, `upper`, `design`,
# `offset`, `unit` and `noise` group, and the `rates` of the design by each censored predictor.

# The core's input for `fit`, which needs only its `frame`, `data`, `random` and `model`, with the
# parameters `held`. Predictors have values at the points `measured` of their `parts`.
lmm_search_input <- function(
  fit,
  held,
  reml,
  parts = if (!is.null(fit$model$predictors)) predictor_parts(fit),
  measured = fit$model$measured
) {
  single <- \(fit, held, component) single_search_input(fit, held, reml, parts, measured, component)
  if (length(odds_blocks(fit$model)) > 0) {
    mixture_search_input(fit, held, single)
  } else {
    single(fit, held, 1)
  }
}

# The same for a model of one class, with its predictors in one `component`.
single_search_input <- function(fit, held, reml, parts, measured, component) {
  model <- fit$model
  response <- response_equation(fit, parts)
  values <- lapply(parts, distinct_values, measured)
  others <- lapply(names(parts), predictor_equation, model, parts, values, response, component)
  equations <- c(list(response), others)
  stack <- stack_equations(equations, stack_order(fit, parts, equations))
  stack$links <- stack_links(stack, equations, values, held)
  weights <- model$sampling %||% model$counts
  weights <- if (!is.null(weights)) weights[stack$points] %|% 1
  stack[c("design", "offset")] <- absorb_coefficients(stack, held)
  is_exact <- stack$lower == stack$upper
  own <- c(
    names(c(random_links(fit$random), smooth_links(fit$frame))),
    setdiff(names(predictor_links(model)), c(predictor_coefficients(model), sigma_names(model))),
    noise_names(model),
    sigma_names(model),
    if (model$has_tails) "nu"
  )
  units <- c(
    rep(1, length(noise_names(model))),
    rep(vapply(others, \(own) own$unit[[1]], 1), n_components(model))
  )
  c(
    lapply(stack[c("lower", "upper")], \(bound) (bound - stack$offset) / stack$unit),
    list(
      design = stack$design / stack$unit,
      terms = c(
        list(),
        stack_random(fit, parts, stack),
        smooth_input(fit$frame, model$rows, held),
        lmm_noise_terms(stack$noise, units)
      ),
      links = stack$links,
      n_rows = length(stack$points),
      has_tails = model$has_tails,
      weights = weights,
      reml = reml,
      fixed = unname(held[own]),
      # The rest is for R.
      own = own,
      log_jacobian = -sum(((weights %||% 1) * log(stack$unit))[is_exact]),
      stack = c(
        stack[c("equation", "points", "unit")],
        list(values = values, groups = widest_groups(parts))
      )
    )
  )
}

# Of each predictor in the first component, then in the second, and so on.
sigma_names <- function(model) {
  suffixes <- c("", seq_len(n_components(model))[-1])
  c(outer(as.character(names(model[["predictors"]])), suffixes, sprintf, fmt = "%s~sigma%s"))
}

# The root mean square of an equation's least-squares residuals, or else one.
residual_spread <- function(equation) {
  values <- representative_values(equation$lower, equation$upper) - equation$offset
  spread <- sqrt(mean(stats::.lm.fit(equation$design, values)$residuals^2))
  if (spread > 1e-12 * max(abs(values))) spread else 1
}

response_equation <- function(fit, parts) {
  rows <- fit$model$rows
  equation <- subset_parts(fit$frame[c("lower", "upper", "design", "offset")], rows)
  unit <- rep(1, length(rows))
  if (!is.null(fit$frame$responses)) {
    own <- fit$data$.response[rows]
    spreads <- tapply(seq_along(rows), own, \(at) residual_spread(subset_parts(equation, at)))
    unit <- as.vector(spreads[own])
  }
  gaps <- gap_design(fit$model, parts, rows)
  equation$design <- cbind(equation$design, gaps)
  c(equation, list(
    points = rows,
    unit = unit,
    noise = noise_groups(fit$model, fit$data)[rows],
    rates = lapply(parts, \(own) cbind(own$rates[rows, , drop = FALSE], 0 * gaps)),
    spread = if (length(parts) > 0) if (all(unit == 1)) residual_spread(equation) else 1
  ))
}

# For each point, the first of the `measured` ones that has the same value of a predictor.
distinct_values <- function(part, measured) {
  keys <- vctrs::new_data_frame(part[c("unit", "lower", "upper")])
  keys$unit <- keys$unit %|% -seq_along(keys$unit)
  measured[vctrs::vec_match(keys, vctrs::vec_slice(keys, measured))]
}

predictor_equation <- function(name, model, parts, values, response, component) {
  predictor <- model$predictors[[name]]
  points <- which(values[[name]] == seq_along(values[[name]]))
  equation <- subset_parts(parts[[name]][c("lower", "upper", "regressors")], points)
  names(equation)[[3]] <- "design"
  shifts <- seq_len(n_components(model))[-1] == component
  equation$design <- cbind(equation$design, outer(points^0, shifts))
  coefficients <- names(which(predictor$links == "identity"))
  colnames(equation$design) <- setdiff(coefficients, gap_names(name))
  equation$offset <- double(length(points))
  rates <- function(other) {
    outer(points^0, c(predictor$columns == other, 0 * shifts))
  }
  c(
    equation,
    list(
      points = points,
      unit = rep(residual_spread(equation) / response$spread, length(points)),
      noise = rep(
        length(noise_names(model)) + match(name, names(parts)) + length(parts) * (component - 1),
        length(points)
      ),
      rates = lapply(rlang::set_names(intersect(names(parts), predictor$columns)), rates)
    )
  )
}

# A number for each point of the predictors' `parts`, which those of one widest group share.
widest_groups <- function(parts) {
  codes <- parts[1][[1]]$codes
  points <- seq_len(NROW(codes))
  if (length(codes) > 0) codes[, 1] %|% -points else if (!is.null(codes)) points
}

# The order that puts each predictor's values after the responses of their widest group.
stack_order <- function(fit, parts, equations) {
  if (length(parts) == 0) {
    return(NULL)
  }
  groups <- widest_groups(parts)[unlist(lapply(equations, `[[`, "points"))]
  # The responses' own order already depends on no accident of the input.
  places <- lapply(equations, \(own) match(own$points, fit$model$rows))
  equation <- rep(seq_along(equations), lengths(places))
  order(match(groups, groups), equation, unlist(places), method = "radix")
}

# The equations end to end, with a column for every coefficient, and then in this `order`.
stack_equations <- function(equations, order) {
  names <- unlist(lapply(equations, \(own) colnames(own$design)))
  stack <- equations[[1]][c("lower", "upper", "design", "offset", "points", "unit", "noise")]
  stack$equation <- rep(1L, length(stack$points))
  if (is.null(order)) {
    return(stack)
  }
  widen <- function(own, index) {
    own$design <- spread_columns(own$design, colnames(own$design), names)
    c(own, list(equation = rep(index, length(own$points))))[names(stack)]
  }
  wide <- Map(widen, equations, seq_along(equations))
  subset_parts(bind_parts(wide), order)
}

# A matrix with the columns `names`, from one with those in `own`. Other entries are zero.
spread_columns <- function(values, own, names) {
  spread <- matrix(0, nrow(values), length(names), dimnames = list(NULL, names))
  spread[, own] <- values
  spread
}

# The places in the `stack` of one equation's `points`.
stack_places <- function(stack, equation, points) {
  own <- which(stack$equation == equation)
  own[match(points, stack$points[own])]
}

# A link for each row whose design holds a censored value: the `rows`, their `sources`, and the
# `design` and `offset` of their slopes.
stack_links <- function(stack, equations, values, held) {
  of_pair <- function(name, index) {
    equation <- equations[[index]]
    rows <- stack_places(stack, index, equation$points)
    sources <- stack_places(stack, 1 + match(name, names(values)), values[[name]][equation$points])
    rates <- equation$rates[[name]] * (stack$unit[sources] / stack$unit[rows])
    rates <- spread_columns(rates, colnames(equation$design), colnames(stack$design))
    links <- absorb_coefficients(list(design = rates, offset = 0), held)
    is_hidden <- stack$lower[sources] < stack$upper[sources]
    subset_parts(c(links, list(rows = rows, sources = sources)), is_hidden)
  }
  of_equation <- \(index) lapply(names(equations[[index]]$rates), of_pair, index)
  links <- unlist(lapply(seq_along(equations), of_equation), recursive = FALSE)
  if (length(links) > 0) {
    links <- bind_parts(links)
    if (length(links$rows) > 0) subset_parts(links, order(links$rows))
  }
}

# The response's random terms, and then the predictors' intercepts.
stack_random <- function(fit, parts, stack) {
  is_response <- stack$equation == 1
  of_response <- function(term) {
    term$level[!is_response] <- NA
    term$design[!is_response, ] <- 1 * (term$kind != "effects")
    if (term$kind == "effects") {
      term$design <- term$design / stack$unit
    } else if (!is.null(fit$frame$responses)) {
      own <- which(!is.na(term$level))
      term$units <- stack$unit[own][match(seq_len(term$size), term$design[own, 1])]
    }
    term
  }
  of_predictor <- function(index) {
    is_own <- stack$equation == 1 + index
    intercept <- function(column) {
      level <- replace(parts[[index]]$codes[stack$points, column], !is_own, NA)
      design <- cbind(is_own / stack$unit)
      list(kind = "effects", level = level, design = design, is_correlated = TRUE)
    }
    lapply(seq_along(fit$model$predictors[[index]]$above), intercept)
  }
  rows <- replace(stack$points, !is_response, fit$model$rows[[1]])
  c(
    lapply(random_input(fit$random, rows), of_response),
    unlist(lapply(seq_along(parts), of_predictor), recursive = FALSE)
  )
}

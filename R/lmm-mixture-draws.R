# Draws from a mixed model with classes or zeros. Given the parameters, subjects are independent. So
# each class's ordinary fit draws for all of them, and every subject then takes one class's draws.

# The values of the parameters, or the draws of the zeros, that a set of draws is spread over.
most_mixture_draws <- 24

# Under these `coefficients`, for each row of the data (down) and each class (across): the `chances`
# of the class given the data; the `zero_chances` given the class; and one draw of the `zeros`.
weigh_kinds <- function(
  fit,
  coefficients = fit$coefficients,
  is_drawn = FALSE,
  call = caller_env()
) {
  input <- lmm_search_input(fit, coefficients, FALSE)
  found <- ask_hidden(input, 1 * is_drawn, call)
  rows <- input$stack$points
  of_rows <- \(values) {
    put_rows(matrix(0, nrow(fit$data), n_classes(fit)), rows, matrix(values, length(rows)))
  }
  units <- mixture_units(fit)
  seen <- rows[match(units, units[rows])]
  chances <- prior_shares(fit, fit$data, coefficients, call)
  chances[!is.na(seen), ] <- of_rows(found$memberships)[stats::na.omit(seen), ]
  list(
    chances = chances,
    zero_chances = of_rows(found$zero_chances),
    zeros = if (is_drawn) of_rows(found$zeros) > 0
  )
}

# The ordinary fit of one `class`, without the rows that are its zeros in the draw of `kinds`.
given_kinds <- function(fit, class, kinds) {
  own <- class_view(fit, class)
  zeros <- which(kinds$zeros[, class])
  own$frame <- without_rows(own$frame, zeros)
  own$model$rows <- setdiff(own$model$rows, zeros)
  own
}

# For each row of `data`: the `unit` that has one class, and the `seen` row of the fit that shows
# it. Without subjects, a row to predict is a new one.
target_units <- function(fit, data, call) {
  if (length(fit$random) == 0) {
    return(list(unit = seq_len(nrow(data)), seen = rep(NA_integer_, nrow(data))))
  }
  unit <- match_grouping(fit$random[[1]]$grouping, data, environment(fit$frame$formula), call)
  list(unit = unit %|% 0L, seen = fit$model$rows[match(unit, mixture_units(fit)[fit$model$rows])])
}

# `draws` with the value of a zero in place of each, by the rows' `chances`.
with_drawn_zeros <- function(draws, fit, chances) {
  replace(
    draws,
    which(stats::runif(length(draws)) < chances & !is.na(draws)),
    fit$model$zeros$value
  )
}

# `n` joint draws of the `targets` of one class, under the parameters' `values`.
draw_kinds <- function(fit, targets, n, values, call) {
  data <- vctrs::vec_slice(targets$data, targets$rows)
  units <- target_units(fit, data, call)
  is_mean <- !has_own_part(targets)
  of_values <- function(index, each) {
    coefficients <- values[(index - 1) %% nrow(values) + 1, ]
    kinds <- weigh_kinds(fit, coefficients, TRUE, call)
    known <- with_known_parameters(fit, coefficients)
    of_class <- function(class) {
      own <- given_kinds(known, class, kinds)
      draw_lmm(own, targets, each, t(own$coefficients), call)$draws
    }
    draws <- lapply(seq_len(n_classes(fit)), of_class)
    shares <- prior_shares(fit, data, coefficients, call)
    means <- Reduce(`+`, lapply(seq_along(draws), \(class) draws[[class]] * shares[, class]))
    is_seen <- !is.na(units$seen)
    shares[is_seen, ] <- kinds$chances[units$seen[is_seen], ]
    draws <- pick_by_class(draws, shares, units$unit)
    draws[is_mean, ] <- means[is_mean, ]
    list(draws = draws)
  }
  count <- if (has_zeros(fit)) max(nrow(values), min(n, most_mixture_draws)) else nrow(values)
  spread_draws(n, count, of_values)$draws
}

# Whether each of the `targets` has more than the mean.
has_own_part <- function(targets) {
  levels <- lapply(targets$random, \(own) !is.na(own$level))
  Reduce(`|`, levels, rep(targets$with_noise, length(targets$rows)))
}

#' @export
draw_paths.limen_lmm_kinds <- function(fit, newdata, n, type, n_ahead, call) { # nolint
  refuse_n_ahead(n_ahead, call)
  values <- sample_parameters(fit, min(n, most_outer_draws))
  targets <- lmm_targets(class_view(fit, 1), newdata, type, call)
  check_memory(32 * n_classes(fit) * n * nrow(targets$data), "Lower `n`.", call)
  paths <- paths_at_every_row(list(draws = draw_kinds(fit, targets, n, values, call)), targets)
  if (has_zeros(fit) && identical(type, "response")) {
    chances <- apply(values, 1, zero_chances, fit = fit, data = paths$data)
    paths$draws <- with_drawn_zeros(paths$draws, fit, rep_len(chances, length(paths$draws)))
  }
  paths
}

#' @export
simulate_response.limen_lmm_kinds <- function(fit, nsim, newdata = NULL, call = NULL) { # nolint
  data <- newdata %||% fit$data
  each <- lapply(seq_len(n_classes(fit)), \(k) {
    simulate_response(class_view(fit, k), nsim, newdata, call)
  })
  draws <- pick_by_class(
    each,
    prior_shares(fit, data, call = call),
    target_units(fit, data, call)$unit
  )
  if (has_zeros(fit)) with_drawn_zeros(draws, fit, zero_chances(fit, data, call = call)) else draws
}

# `m` completed responses, each under its own draw of the parameters.
#' @export
draw_completions.limen_lmm_kinds <- function(fit, m) { # nolint
  call <- caller_env()
  of_values <- function(coefficients) {
    kinds <- weigh_kinds(fit, coefficients, TRUE, call)
    known <- with_known_parameters(fit, coefficients)
    of_class <- function(class) {
      values <- draw_completions(given_kinds(known, class, kinds), 1)
      replace(values, kinds$zeros[, class], fit$model$zeros$value %||% NA)
    }
    values <- pick_by_class(
      lapply(seq_len(n_classes(fit)), of_class),
      kinds$chances,
      mixture_units(fit)
    )
    chances <- if (has_zeros(fit)) zero_chances(fit, fit$data, coefficients) * !fit$frame$present
    if (has_zeros(fit)) with_drawn_zeros(values, fit, chances) else values
  }
  matrix(apply(sample_parameters(fit, m), 1, of_values), ncol = m)
}

# Each subject has the residuals of a class that is drawn for it, and a row drawn as a zero has
# none.
#' @export
find_residuals.limen_lmm_kinds <- function(fit, is_normalized, call) { # nolint
  kinds <- with_constant_seed(weigh_kinds(fit, is_drawn = TRUE, call = call))
  each <- lapply(seq_len(n_classes(fit)), \(k) {
    find_residuals(given_kinds(fit, k, kinds), is_normalized, call)
  })
  pick <- \(...) {
    c(with_constant_seed(pick_by_class(
      lapply(list(...), cbind),
      kinds$chances,
      mixture_units(fit)
    )))
  }
  do.call(Map, c(pick, each))
}

# The mean at the estimates of `find(fit)`, a matrix from an ordinary fit, over the classes and
# zeros. Its rows are of the subjects that have these `seen` rows.
average_kinds <- function(fit, seen, find) {
  known <- with_known_parameters(fit, fit$coefficients)
  of_draw <- function(index) {
    kinds <- weigh_kinds(fit, is_drawn = TRUE)
    weights <- if (has_classes(fit)) kinds$chances[seen, , drop = FALSE] else cbind(seen^0)
    of_class <- \(class) weights[, class] * find(given_kinds(known, class, kinds))
    Reduce(`+`, lapply(seq_len(n_classes(fit)), of_class))
  }
  count <- if (has_zeros(fit)) most_mixture_draws else 1
  Reduce(`+`, with_constant_seed(lapply(seq_len(count), of_draw))) / count
}

# The `targets` are of the first class's terms.
#' @export
predict_effects.limen_lmm_kinds <- function(fit, targets, n) { # nolint
  level <- do.call(pmax, c(lapply(targets, `[[`, "level"), na.rm = TRUE))
  of_fit <- function(given) {
    own <- predict_effects(given, targets, n)
    cbind(own$.fitted, own$.fitted^2 + own$.sd^2)
  }
  moments <- average_kinds(fit, match(level, mixture_units(fit)), of_fit)
  list(.fitted = moments[, 1], .sd = sqrt(pmax(moments[, 2] - moments[, 1]^2, 0)))
}

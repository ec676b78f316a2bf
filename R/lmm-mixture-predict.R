# Predictions from a mixed model with classes or zeros.

# The inference of the mean's coefficients, and of the moves of the log odds from their estimates.
class_inference <- function(fit) {
  odds <- c(fit$model$classes$names)
  names <- c(mean_names(fit), odds)
  vcov <- known_covariance(fit)[names, names]
  degrees <- constant_degrees(vcov, stats::df.residual(fit))
  list(
    method = "design",
    estimate = replace(fit$coefficients[names], odds, 0),
    vcov = vcov,
    degrees = list(vcov = vcov, slopes = array(degrees$slopes, c(dim(vcov), 1)))
  )
}

# The parts of the population's mean at `data`, which is linear in those: its `basis` has the slopes
# by the log odds. `parts` are those of one class.
population_parts <- function(fit, parts, data, call = caller_env()) {
  classes <- fit$model$classes
  shares <- prior_shares(fit, data, call = call)
  means <- parts$design %*% matrix(fit$coefficients[mean_names(fit)], ncol = classes$count)
  gains <- shares * (means - rowSums(shares * means))
  odds <- if (is.null(classes$asked)) {
    odds_parts(classes, data, call)$design
  } else {
    matrix(0, nrow(data), nrow(classes$names))
  }
  times <- \(columns, by) do.call(cbind, lapply(seq_len(ncol(by)), \(k) columns * by[, k]))
  list(
    design = `colnames<-`(times(parts$design, shares), mean_names(fit)),
    offset = parts$offset,
    basis = times(odds, gains[, -1, drop = FALSE])
  )
}

# The table of `predict()`, for the `targets` of one class. A subject that the fit has seen is
# predicted from draws, and the rest have closed forms.
predict_kinds <- function(fit, targets, level, units, is_estimated, type, call) {
  size <- nrow(targets$data)
  is_seen <- meets_rows(class_view(fit, 1), targets)
  if (any(is_seen) && !is.null(fit$model$classes$asked)) {
    refuse_class_of_subjects(call)
  }
  of_kind <- function(own, name) {
    find <- if (name == "seen") seen_kinds else unseen_kinds
    find(fit, own, level, units_at_rows(units, own$rows, size), is_estimated, call)
  }
  kind <- ifelse(is_seen, "seen", ifelse(has_own_part(targets), "new", "mean"))
  sets <- split(seq_along(kind), kind)
  if (length(sets) == 0) {
    sets <- list(mean = integer())
  }
  found <- bind_parts(Map(of_kind, lapply(sets, subset_targets, targets = targets), names(sets)))
  found <- lapply(found, scatter, targets$rows[unlist(sets)], size)
  if (has_zeros(fit) && identical(type, "response")) {
    found <- with_zero_share(found, fit, targets$data, units, call)
  }
  add_columns(targets$data, found)
}

# The columns for `targets` of fitted subjects. Their means at the estimates need no draws.
seen_kinds <- function(fit, targets, level, units, is_estimated, call) {
  values <- if (is_estimated) parameter_draws(fit, most_mixture_draws) else t(fit$coefficients)
  n <- n_mixture_draws(n_classes(fit) * (length(targets$rows) + length(fit$model$rows)))
  found <- units_of_draws(
    with_constant_seed(draw_kinds(fit, targets, n, values, call)),
    level,
    units
  )
  exact <- intersect(
    c(if (is.null(units$transform)) ".fitted", if (!is_estimated) ".probability"),
    names(found)
  )
  of_fit <- function(given) {
    own <- lmm_bands(given, targets, level, units$scores, FALSE, call)
    do.call(cbind, in_user_units(own$bands, units, own$quantiles)[exact])
  }
  if (length(exact) > 0) {
    seen <- target_units(fit, vctrs::vec_slice(targets$data, targets$rows), call)$seen
    found[exact] <- as.data.frame(average_kinds(fit, seen, of_fit))
  }
  found
}

# The same for `targets` that are all means, or all of new subjects.
unseen_kinds <- function(fit, targets, level, units, is_estimated, call) {
  data <- vctrs::vec_slice(targets$data, targets$rows)
  if (has_classes(fit) && !any(has_own_part(targets))) {
    mean <- mean_bands(fit, population_parts(fit, targets$parts, data, call), level)
    return(in_user_units(mean$bands, units, df = mean$df))
  }
  of_class <- \(class) unseen_bands(class_view(fit, class), targets, level, NULL, is_estimated)
  mix_t_bands(
    lapply(seq_len(n_classes(fit)), of_class),
    prior_shares(fit, data, call = call),
    level,
    units
  )
}

# `found`, which is of the values that are not zeros, with their chance; its `.probability` counts
# them.
with_zero_share <- function(found, fit, data, units, call) {
  found$.zero_probability <- zero_chances(fit, data, call = call)
  if (!is.null(found[[".probability"]])) {
    value <- apply_transform(fit$model$zeros$value, units$transform, call)
    limits <- probability_limits(units, nrow(data))
    is_within <- limits[, "above"] <= value & value <= limits[, "below"]
    found$.probability <- found$.probability +
      found$.zero_probability * (is_within - found$.probability)
  }
  found
}

# The same as `with_regression()` in R/fit-marginal.R, for the population's mean.
with_class_shares <- function(form, fit) {
  form$estimate <- fit$coefficients[names(form$estimate)]
  form$mean <- function(coefficients, newdata) {
    fit$coefficients[names(coefficients)] <- coefficients
    linear_predictor(mean_design(fit, newdata), coefficients)
  }
  form
}

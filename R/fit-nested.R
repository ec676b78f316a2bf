# Whether one fit's model contains another's, in a way that a likelihood ratio can test.

# How far the larger of two nested fits may fall short: in log-likelihood, and in its errors.
tolerable_fall <- c(plain = 0.05, errors = 4)

is_nested <- function(smaller, larger) {
  noise <- sqrt(smaller$likelihood$se^2 + larger$likelihood$se^2)
  fall <- smaller$likelihood$value - larger$likelihood$value
  parts <- c(
    contains_mean,
    contains_process,
    contains_random,
    contains_noise,
    contains_smooths,
    contains_kinds,
    holds_no_more
  )
  (fall <= sum(tolerable_fall * c(1, noise)) || is_default_curve(larger)) &&
    is.null(Find(\(contains) !contains(smaller, larger), parts))
}

# Whether two fits can be compared row by row, and not only by their parameters' names. Rows in
# another order cannot be paired, and a nonlinear mean is no product of its design.
has_same_rows <- function(a, b) {
  !is_nonlinear(b) &&
    !has_lmm_classes(b) &&
    identical(a$frame[c("lower", "upper")], b$frame[c("lower", "upper")])
}

# The design of the coefficients that are estimated, and the offset, at the rows with a response.
free_mean <- function(fit) {
  parts <- absorb_coefficients(fit$frame, fixed_values(fit))
  parts <- with_group_levels(parts, fit$model, fit$frame$group$code)
  parts <- subset_parts(parts, fit$frame$present)
  # Differencing takes the place of an intercept.
  parts$design <- cbind(parts$design, .level = if (is_integrated_fit(fit)) 1)
  parts
}

spans <- \(outer, inner) all(colSums(qr.resid(qr(outer), inner)^2) <= 1e-12 * colSums(inner^2))

contains_mean <- function(smaller, larger) {
  if (!has_same_rows(smaller, larger)) {
    return(all(free_mean_names(smaller) %in% mean_names(larger)))
  }
  inner <- free_mean(smaller)
  outer <- free_mean(larger)
  spans(outer$design, cbind(inner$design, inner$offset - outer$offset))
}

# Rows over the mean's coefficients of `larger`, which `smaller` holds still.
held_contrasts <- function(smaller, larger) {
  names <- mean_names(larger)
  if (!has_same_rows(smaller, larger)) {
    return(1 * outer(setdiff(free_mean_names(larger), free_mean_names(smaller)), names, "=="))
  }
  outer <- free_mean(larger)$design
  kept <- qr.coef(qr(outer), free_mean(smaller)$design)
  sizes <- sqrt(colSums(outer^2))
  kept[abs(kept) * sizes < 1e-9 * max(sizes)] <- 0
  t(null_basis(t(kept))) %*% (1 * outer(colnames(outer), names, "=="))
}

# The same for the curves, series or state. A part that is added whole brings parameters that mean
# nothing without it, and the likelihood ratio then has no known distribution.
contains_process <- function(smaller, larger) {
  if (inherits(larger, "limen_arma")) {
    return(contains_series(smaller, larger))
  }
  describe <- function(fit) {
    c(
      fit[["fitter"]],
      lapply(fit$model$terms, `[`, c("kernel", "by", "clock", "roles")),
      fit$model["deviations"],
      if (is_nonlinear(fit)) {
        c(fit$model[c("expression", "doses")], fit$frame[c("offsets", "covariates")])
      },
      fit$arguments[c("time", "subject", "family", "initial")],
      fit$frame$binary$outcome
    )
  }
  identical(describe(smaller), describe(larger)) &&
    !has_t_noise(smaller) && !has_t_noise(larger) &&
    isTRUE(smaller$model$has_tails) <= isTRUE(larger$model$has_tails)
}

contains_kinds <- function(smaller, larger) {
  all(odds_parameters(smaller$model) %in% odds_parameters(larger$model))
}

contains_series <- function(smaller, larger) {
  is_white <- inherits(smaller, "limen_lmm") && smaller$model$has_noise && !smaller$model$has_tails
  describe <- \(fit) list(fit$fitter, fit$arguments[c("time", "subject", "step")])
  periods <- unique(c(smaller$model$seasonal$period, larger$model$seasonal$period))
  own <- setdiff(covariance_names(smaller), names(random_links(smaller$random)))
  (is_white || identical(describe(smaller), describe(larger))) &&
    length(periods) <= 1 &&
    all(setdiff(own, zero_names(smaller)) %in% covariance_names(larger))
}

zero_names <- function(fit) fit$fixed[fixed_values(fit) == 0]

# The covariances over visits that contain each.
containing_patterns <- list(
  cs = c("cs", "toep", "us"),
  ar1 = c("ar1", "sp_exp", "toep", "ad", "us"),
  sp_exp = c("sp_exp", "ad", "us"),
  toep = c("toep", "us"),
  ad = c("ad", "us"),
  us = "us"
)

contains_random <- function(smaller, larger) {
  rows <- if (has_same_rows(smaller, larger)) which(smaller$frame$present)
  has_own_visits <- any(vapply(smaller$random, replaces_noise, NA))
  is_contained <- function(term) {
    peers <- Filter(\(other) is_grouped_alike(term, other, rows), larger$random)
    visits <- Filter(Negate(is_effects), peers)
    if (!is_effects(term)) {
      return(length(visits) > 0 && contains_visits(term, visits[[1]]))
    }
    contains_effects(term, Filter(is_effects, peers), rows) ||
      (length(visits) > 0 && absorbs_effects(term, visits[[1]], rows, smaller, has_own_visits))
  }
  all(vapply(smaller$random, is_contained, NA))
}

contains_smooths <- function(smaller, larger) {
  all(
    c(names(smooth_links(smaller$frame)), basis_names(smaller$frame)) %in%
      c(names(larger$coefficients), basis_names(larger$frame))
  )
}

# Whether the rows that have one sigma in `larger` also have in `smaller`.
contains_noise <- function(smaller, larger) {
  by <- smaller$arguments$sigma_by
  if (is.null(by) || identical(by, larger$arguments$sigma_by)) {
    return(TRUE)
  }
  groups <- \(fit) if (!is.null(fit$model$noise)) noise_groups(fit$model, fit$data)
  length(groups(larger)) > 0 && length(groups(smaller)) > 0 && has_same_rows(smaller, larger) &&
    is_constant_within(groups(smaller), groups(larger))
}

is_grouped_alike <- function(term, other, rows) {
  both <- rows[!is.na(term$level[rows] + other$level[rows])]
  has_same_levels <- length(both) > 0 &&
    is_constant_within(term$level[both], other$level[both]) &&
    is_constant_within(other$level[both], term$level[both])
  identical(term$part, other$part) &&
    (has_same_levels || identical(term$grouping$name, other$grouping$name))
}

contains_visits <- function(term, other) {
  other$kind %in% containing_patterns[[term$kind]] &&
    isTRUE(term$is_heterogeneous) <= isTRUE(other$is_heterogeneous) &&
    (is.null(term$arms) || identical(term$arms$name, other$arms$name))
}

contains_effects <- function(term, others, rows) {
  rows <- rows[!is.na(term$level[rows])]
  at_rows <- \(own) own$design[rows, , drop = FALSE]
  within_one <- function(other) {
    is_spanned <- length(rows) > 0 && spans(at_rows(other), at_rows(term))
    isTRUE(other$is_correlated) && (all(term$entries %in% other$entries) || is_spanned)
  }
  is_diagonal <- length(term$entries) == 1 || !term$is_correlated
  any(vapply(others, within_one, NA)) ||
    (is_diagonal && all(term$entries %in% unlist(lapply(others, `[[`, "entries"))))
}

# An unstructured covariance can take in any effects that depend on the visit alone, and one with a
# common correlation can take in a level.
absorbs_effects <- function(term, visits, rows, fit, has_own_visits) {
  if (visits$kind == "us") {
    by_visit <- \(column) is_constant_within(term$design[rows, column], visits$design[rows, 1])
    return(all(vapply(seq_along(term$entries), by_visit, NA)))
  }
  is_even <- !has_own_visits || !any(vapply(fit$random, \(own) isTRUE(own$is_heterogeneous), NA))
  identical(term$entries, "(Intercept)") && visits$kind %in% c("cs", "toep") && is_even
}

# Whether each parameter of the covariance that `larger` holds has the same value in `smaller`.
holds_no_more <- function(smaller, larger) {
  held <- fixed_values(larger)[intersect(larger$fixed, covariance_names(larger))]
  is_absent <- !names(held) %in% names(smaller$coefficients)
  isTRUE(all(ifelse(is_absent, held == 0, fixed_values(smaller)[names(held)] == held)))
}

# Whether `larger` frees a parameter whose zero, in `smaller`, leaves another with nothing to
# describe.
frees_vanishing <- function(smaller, larger) {
  guards <- vanishing_guards(larger)
  present <- setdiff(names(smaller$coefficients), zero_names(smaller))
  guards <- guards[!names(guards) %in% c(present, larger$fixed)]
  clarity <- abs(smaller$coefficients) / sqrt(diag(smaller$vcov))
  !all((clarity[guards] > stats::qnorm(0.975)) %in% TRUE)
}

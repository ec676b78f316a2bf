# Tests and intervals for any of a fit's parameters, as `tidy()` and `confint()` give them.

# The table of `wald_table()` for the parameters `names`.
test_parameters <- function(fit, names, level, method, is_tested = TRUE, call = caller_env()) {
  table <- wald_parameters(fit, level)
  all <- names(fit$coefficients)
  # A smooth is tested as a whole, and a predictor's shape not at all. They keep Wald's intervals.
  of_shapes <- c(smooth_parameters(fit$frame), shape_parameters(fit$model))
  table[match(of_shapes, all, 0), c("statistic", "p.value")] <- NA
  of_mean <- setdiff(intersect(names, free_mean_names(fit)), of_shapes)
  if (length(of_mean) > 0) {
    rows <- `rownames<-`(1 * outer(of_mean, mean_names(fit), "=="), of_mean)
    table[match(of_mean, all), ] <- test_contrasts(fit, rows, level, method, is_tested, 0, call)
  }
  others <- setdiff(names, c(mean_names(fit), fit$fixed, of_shapes))
  if (!has_censoring(fit)) {
    others <- setdiff(others, classical_names(fit))
  }
  # A restricted likelihood has no profile in a coefficient.
  kinds <- split(others, others %in% predictor_coefficients(fit$model))
  for (own in if (method == "profile" && has_profile(fit) && !is_default_curve(fit)) kinds) {
    profiled <- profile_parameters(without_open_rows(fit), own, level, is_tested, call)
    table[match(own, all), names(profiled)] <- profiled
  }
  table[match(names, all), ]
}

# With nothing censored, coefficients keep the Wald tests of `glm()` and `arima()`, if those are
# valid.
classical_names <- function(fit) {
  of_series <- if (inherits(fit, "limen_arma")) coefficient_names(fit$model)
  of_regressions <- names(fit$coefficients)[effect_kinds(fit) == "fixed"]
  c(of_regressions, setdiff(of_series, names(vanishing_guards(fit))))
}

wald_parameters <- function(fit, level) {
  errors <- wald_errors(fit)
  table <- wald_table(unname(fit$coefficients), errors$se, errors$df, level)
  table[fit$links == "log", c("statistic", "p.value")] <- NA
  if (!is.null(level)) {
    tails <- c(1 - level, 1 + level) / 2
    table[c("conf.low", "conf.high")] <- unname(parameter_quantiles(fit, tails))
  }
  table
}

# A matrix with a row for each parameter and a column for each of `probabilities`.
parameter_quantiles <- function(fit, probabilities) UseMethod("parameter_quantiles")

#' @export
parameter_quantiles.limen_fit <- function(fit, probabilities) {
  estimate <- fit$coefficients
  errors <- wald_errors(fit)
  shift <- errors$se * outer(errors$df, probabilities, \(df, p) stats::qt(p, df))
  bounds <- estimate + shift
  positive <- fit$links == "log"
  bounds[positive, ] <- estimate[positive] * exp(shift[positive, ] / estimate[positive])
  # The likelihood is nearly quadratic in these; intervals on the atanh scale cover too little.
  unit <- fit$links == "atanh" & abs(estimate) < 1
  bounds[unit, ] <- pmin(pmax(bounds[unit, ], -1), 1)
  bounds
}

inverse_links <- list(identity = identity, log = exp, atanh = tanh)

# Zero is the edge of a positive parameter's range, so those have no test.
profile_parameters <- function(fit, names, level, is_tested, call) {
  problem <- pose_problem(fit, is_restricted = !any(names %in% predictor_coefficients(fit$model)))
  links <- fit$links[names]
  table <- profile_table(
    problem,
    lapply(rlang::set_names(names), parameter_quantity, problem = problem, fit = fit),
    unname(fit$coefficients[names]),
    calibrate_parameters(fit, names),
    level,
    is_tested & links != "log",
    call
  )
  for (end in intersect(c("conf.low", "conf.high"), names(table))) {
    table[[end]] <- mapply(\(link, x) inverse_links[[link]](x), unname(links), table[[end]])
  }
  is_irregular <- is_irregular_test(fit, problem, names, table$ratio, call)
  table$p.value[is_irregular] <- davies_p_value(table$ratio[is_irregular], stats::nobs(fit))
  table
}

# The likelihood ratio stands as it is, but for coefficients that have degrees of freedom.
calibrate_parameters <- function(fit, names) {
  calibration <- list(df = rep(Inf, length(names)), shrinkage = rep(1, length(names)))
  is_covered <- names %in% rownames(fit$inference$degrees$vcov)
  if (!any(is_covered)) {
    return(calibration)
  }
  degrees <- fit$inference$degrees
  rows <- 1 * outer(names[is_covered], rownames(degrees$vcov), "==")
  Map(replace, calibration, list(is_covered), calibrate_contrasts(degrees, rows))
}

# For each parameter whose zero can leave another with nothing to describe: the one that must then
# differ from zero to prevent that, or `NA` if nothing can.
vanishing_guards <- function(fit) UseMethod("vanishing_guards")

#' @export
vanishing_guards.limen_fit <- function(fit) character()

# Whether a parameter vanishes under each null, since its guard does not then differ clearly from
# zero. The `ratios` are those of the tests of `names`.
is_irregular_test <- function(fit, problem, names, ratios, call) {
  guards <- vanishing_guards(fit)
  is_exposed <- names %in% names(guards) & !is.na(ratios)
  question <- function(name, is_asked) {
    if (is_asked && !is.na(guards[[name]])) {
      both <- lapply(c(name, guards[[name]]), parameter_quantity, problem = problem, fit = fit)
      ratio_question(both, name)
    }
  }
  questions <- Map(question, names, is_exposed)
  both <- if (any(lengths(questions) > 0)) ask_problem(problem, questions, call)$values else NA
  is_exposed & !((both - ratios > stats::qchisq(0.95, 1)) %in% TRUE)
}

# The ratio is then the largest over a persistence `a` that means nothing under the null. Davies
# (1977, 1987) bounds its tail by the length of that path, which is the integral of 1 / (1 - a^2)
# over the values that `n` rows can tell apart.
davies_p_value <- function(ratio, n) {
  pmin(stats::pchisq(ratio, 1, lower.tail = FALSE) + log(2 * n) / pi * exp(-ratio / 2), 1)
}

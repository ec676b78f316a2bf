# Likelihood-ratio tests between fits, for `anova()`.

compare_fits <- function(fits, method, call = caller_env()) {
  fits[] <- Map(\(fit, label) check_fit(fit, arg = label, call = call), fits, names(fits))
  check_comparable(fits, call)
  fits <- by_full_likelihood(fits)
  npar <- vapply(fits, \(fit) as.double(attr(stats::logLik(fit), "df")), 1)
  fits <- fits[order(npar)]
  of_each <- function(measure) vapply(fits, \(fit) as.double(measure(fit)), 1)
  obstacles <- c(NA, mapply(comparison_obstacle, fits[-length(fits)], fits[-1]))
  gain <- replace(c(NA, pmax(2 * diff(of_each(stats::logLik)), 0)), !is.na(obstacles), NA)
  added <- c(NA, diff(sort(npar)))
  p_values <- ifelse(added > 0, stats::pchisq(gain, added, lower.tail = FALSE), NA)
  calibrated <- character()
  is_default <- vapply(fits, is_default_curve, NA)
  for (index in which(!is.na(p_values) & (method == "profile" | is_default))) {
    own <- calibrated_p_value(fits[[index - 1]], fits[[index]], gain[[index]], added[[index]], call)
    p_values[[index]] <- own %||% p_values[[index]]
    if (is_default[[index]]) {
      gain[[index]] <- stats::qchisq(p_values[[index]], added[[index]], lower.tail = FALSE)
    }
    calibrated <- c(calibrated, if (!is.null(own)) names(fits)[[index]])
  }
  table <- data.frame(
    npar = sort(npar),
    AIC = of_each(stats::AIC),
    BIC = of_each(stats::BIC),
    logLik = of_each(stats::logLik),
    Chisq = gain,
    Df = added,
    "Pr(>Chisq)" = p_values,
    row.names = names(fits),
    check.names = FALSE
  )
  formulas <- vapply(fits, \(fit) deparse1(as_called(fit)$formula), "")
  notes <- c(
    paste(names(fits), obstacles)[!is.na(obstacles)],
    sprintf("The p-value of %s is calibrated for the size of the sample.", calibrated)
  )
  new_anova(table, c("Likelihood-ratio tests", paste0(names(fits), ": ", formulas), notes))
}

check_comparable <- function(fits, call) {
  refuse_unlike <- function(describe, message) {
    is_like <- vapply(fits, \(fit) isTRUE(all.equal(describe(fit), describe(fits[[1]]))), NA)
    if (!all(is_like)) {
      stop_limen(message, call = call, .envir = rlang::env(unlike = names(fits)[!is_like]))
    }
  }
  refuse_unlike(
    \(fit) lapply(fit$frame[c("lower", "upper")], \(bound) sort(bound[fit$frame$present])),
    c(
      "{.arg {unlike}} must have the first fit's responses.",
      i = "If a covariate is missing in some rows, leave those rows out of every fit."
    )
  )
  refuse_unlike(
    predictor_names,
    c(
      "{.arg {unlike}} must have the first fit's censored predictors, which are in its likelihood.",
      i = "To test one, use {.fn drop1} or {.fn tidy} on the larger fit."
    )
  )
  refuse_unlike(
    \(fit) attr(stats::logLik(fit), "nobs"),
    "{.arg {unlike}} must be differenced as the first fit is."
  )
  refuse_unlike(
    \(fit) list(fit$frame$group$name, n_group_levels(fit$model)),
    c(
      "{.arg {unlike}} and the first fit differ in their groups, or in the groups' own levels.",
      i = "A likelihood cannot test those. Use {.fn compare_curves}.",
      i = "To test something else, put the group in the formula of every fit."
    )
  )
  if (any(vapply(fits, inherits, NA, "limen_gp_bayes"))) {
    stop_limen("A Bayesian fit has no maximised likelihood to compare.", call = call)
  }
}

# Why `larger` cannot be tested against `smaller`, or `NA` if it can.
comparison_obstacle <- function(smaller, larger) {
  if (has_robust_errors(larger)) {
    return("has robust errors, which a likelihood ratio ignores: use anova() of that fit alone.")
  }
  if (!identical(predictor_parameters(smaller), predictor_parameters(larger))) {
    return("also changes the model of a censored predictor: use anova() of that fit alone.")
  }
  if (n_classes(smaller) != n_classes(larger) || has_zeros(smaller) != has_zeros(larger)) {
    return(
      "differs in its classes or zeros, where a likelihood ratio has no known law: compare by BIC."
    )
  }
  if (!is_nested(smaller, larger)) {
    return("does not contain the fit before it: compare by AIC.")
  }
  added <- mean_names(larger)[colSums(held_contrasts(smaller, larger) != 0) > 0]
  if (curve_role(larger, added) != "none" && !identical(added, "(Intercept)")) {
    "adds a term that a curve could absorb: test it by anova() or tidy() of that fit alone."
  } else if (frees_vanishing(smaller, larger)) {
    "adds a part whose parameters mean nothing without it: see tidy(), or compare by AIC."
  } else {
    NA_character_
  }
}

# The calibrated p-value of `ratio`, if the fits are censored and differ in their means alone. A
# default curve's likelihood is no maximum, so its test is made within the larger fit.
calibrated_p_value <- function(smaller, larger, ratio, n_added, call) {
  rows <- held_contrasts(smaller, larger)
  if (nrow(rows) != n_added) {
    return(NULL)
  }
  route <- test_route(larger, rows, "profile")
  test <- if (is_default_curve(larger)) {
    test_jointly(larger, list(added = rows), "profile", call)[, 1]
  } else if (route != "wald") {
    model <- route_model(larger, route, call)
    calibrated_f_test(ratio, free_rows(rows, model), model$degrees)
  }
  if (!is.null(test)) {
    stats::pf(test[["statistic"]], test[["df"]], test[["den_df"]], lower.tail = FALSE)
  }
}

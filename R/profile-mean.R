# Tests and intervals for contrasts of the mean's coefficients, each by the method that suits it.

# The way to test the rows of `contrasts`, together:
# * "wald": for a linear mean with nothing censored that is the classical test, and a posterior
#   has no other. Nor has one class's mean.
# * "profile": by the calibrated likelihood ratio.
# * "rough": the same, with a rough curve for the term to compete with.
# * "open", "rough open": the same two, with the rows of cells that have no finite mean.
test_route <- function(fit, contrasts, method) {
  if (ncol(contrasts) > length(mean_names(fit)) || names_a_class(fit, contrasts)) {
    return("wald")
  }
  involved <- setdiff(mean_names(fit)[colSums(contrasts != 0) > 0], fit$fixed)
  if (any(method != "profile", has_robust_errors(fit), length(involved) == 0)) {
    return("wald")
  }
  is_open <- !all(is_estimable(fit$inference, contrasts))
  is_classical <- !has_censoring(fit) && !is_nonlinear(fit)
  switch(
    curve_role(fit, involved),
    posterior = if (is_open) "rough open" else "wald",
    competing = if (is_open) "rough open" else "rough",
    none = if (is_open) "open" else if (is_classical) "wald" else "profile"
  )
}

# The variant of `fit` whose likelihood a route profiles, with its `problem` and `degrees`.
route_model <- function(fit, route, call) {
  fit <- if (grepl("open", route)) with_open_rows(fit, call) else without_open_rows(fit)
  if (grepl("rough", route)) {
    fit <- with_rough_curve(fit, call)
  }
  problem <- pose_problem(fit)
  list(fit = fit, problem = problem, degrees = design_degrees(fit, problem, call))
}

# A table with a row for each row of `contrasts`, whose names label them in warnings. Its `level` is
# one for all, one for each, or `NULL` for no intervals.
# `ratio` is twice the fall in the log-likelihood at zero.
test_contrasts <- function(
  fit,
  contrasts,
  level,
  method,
  is_tested = TRUE,
  offsets = 0,
  call = caller_env()
) {
  found <- estimate_contrasts(fit$inference, contrasts)
  offsets <- rep_len(offsets, nrow(contrasts))
  table <- wald_table(found$estimate + offsets, found$se, found$df, level)
  of_row <- \(index) test_route(fit, contrasts[index, , drop = FALSE], method)
  routes <- vapply(seq_len(nrow(contrasts)), of_row, "")
  for (route in setdiff(routes, "wald")) {
    own <- which(routes == route)
    rows <- contrasts[own, , drop = FALSE]
    if (grepl("open", route)) {
      table$estimate[own] <- open_estimates(fit, rows)
    }
    model <- route_model(fit, route, call)
    quantities <- lapply(own, \(row) contrast_quantity(model, contrasts[row, ], offsets[[row]]))
    profiled <- profile_table(
      model$problem,
      stats::setNames(quantities, rownames(rows)),
      table$estimate[own],
      calibrate_contrasts(model$degrees, rows),
      if (length(level) > 1) level[own] else level,
      is_tested,
      call
    )
    table[own, names(profiled)] <- profiled
  }
  table
}

wald_table <- function(estimate, se, df, level) {
  statistic <- ifelse(se > 0, estimate / se, NA_real_)
  table <- data.frame(estimate, std.error = se, df, statistic, row.names = NULL)
  table$p.value <- 2 * stats::pt(-abs(table$statistic), df)
  if (!is.null(level)) {
    reach <- se * stats::qt((1 + level) / 2, df)
    table[c("conf.low", "conf.high")] <- list(estimate - reach, estimate + reach)
  }
  table$ratio <- rep(NA_real_, nrow(table))
  table
}

# The columns of `wald_table()` that a profile replaces, for the named `quantities`. An infinite
# estimate leaves its own side open, and one that is `NA` both.
profile_table <- function(problem, quantities, estimates, calibration, level, is_tested, call) {
  labels <- names(quantities)
  is_tested <- rep_len(is_tested, length(labels))
  test <- function(index) {
    if (is_tested[[index]] && !is.na(estimates[[index]])) {
      ratio_question(unname(quantities[index]), labels[[index]])
    }
  }
  critical <- if (!is.null(level)) critical_ratio(level, calibration)
  is_open <- \(side) estimates %in% c(NA, side * Inf)
  end <- function(index, side) {
    if (!is.null(level) && !is_open(side)[[index]]) {
      end_question(quantities[[index]], side, critical[[index]], labels[[index]])
    }
  }
  each <- seq_along(labels)
  questions <- c(lapply(each, test), lapply(each, end, -1), lapply(each, end, 1))
  answers <- matrix(ask_problem(problem, questions, call)$values, ncol = 3)

  ratio <- replace(answers[, 1], is_tested & is.na(estimates), 0)
  statistic <- sign(estimates %|% 0) * sqrt(calibrated_square(ratio, calibration))
  df <- calibration$df
  table <- data.frame(df, statistic, p.value = 2 * stats::pt(-abs(statistic), df), ratio)
  table$df[is.na(estimates)] <- NA
  if (!is.null(level)) {
    table$conf.low <- replace(answers[, 2], is_open(-1), -Inf)
    table$conf.high <- replace(answers[, 3], is_open(1), Inf)
  }
  table
}

# For each matrix in the named list `hypotheses`, a column with the F test that its rows are zero.
test_jointly <- function(fit, hypotheses, method, call = caller_env()) {
  method <- if (has_robust_errors(fit)) "wald" else method
  # Cells with no finite mean hide part of a hypothesis from Wald's test, and from the likelihood if
  # they can take it up at no cost.
  is_hidden <- function(rows) {
    !all(is_estimable(fit$inference, rows)) && (method == "wald" || is_absorbed(fit, rows))
  }
  is_partial <- vapply(hypotheses, is_hidden, NA)
  finite_parts <- lapply(hypotheses, estimable_part, fit$inference$null_basis)
  hypotheses[is_partial] <- finite_parts[is_partial]
  routes <- vapply(hypotheses, \(rows) test_route(fit, rows, method), "")
  tests <- vapply(finite_parts, joint_test, no_joint_test, inference = fit$inference)
  for (route in setdiff(routes, "wald")) {
    own <- routes == route
    tests[, own] <- profile_jointly(route_model(fit, route, call), hypotheses[own], call)
  }
  structure(tests, routes = routes, is_partial = is_partial)
}

profile_jointly <- function(model, hypotheses, call) {
  hypotheses <- lapply(hypotheses, free_rows, model)
  question <- function(rows, label) {
    of_row <- \(index) contrast_quantity(model, rows[index, ])
    ratio_question(lapply(seq_len(nrow(rows)), of_row), label)
  }
  ratios <- ask_problem(model$problem, Map(question, hypotheses, names(hypotheses)), call)$values
  test <- \(rows, ratio) calibrated_f_test(ratio, rows, model$degrees)
  mapply(test, hypotheses, ratios)
}

# Independent rows that span a hypothesis, under the design with nothing censored.
free_rows <- function(hypothesis, model) {
  names <- mean_names(model$fit)
  independent_rows(hypothesis, model$degrees$vcov[names, names, drop = FALSE])
}

calibrated_f_test <- function(ratio, rows, degrees) {
  calibration <- calibrate_jointly(degrees, rows)
  square <- calibrated_square(ratio, calibration)
  c(df = nrow(rows), den_df = calibration$df, statistic = square / nrow(rows))
}

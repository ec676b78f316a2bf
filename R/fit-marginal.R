# Methods for marginaleffects, which differentiates predictions by a model's coefficients.

# The `estimate` and `vcov` of the parameters that a hypothesis may name. A mixed model's covariance
# has too many to differentiate by.
reported_part <- function(fit) {
  fit <- check_fit(fit)
  fit <- if (inherits(fit, "limen_gp")) fit else with_smooth_coefficients(fit)
  of_mean <- if (inherits(fit, "limen_gp")) fit$inference else whole_inference(fit)
  if (inherits(fit, "limen_lmm")) {
    return(of_mean[c("estimate", "vcov")])
  }
  fit <- as_solved(fit)
  vcov <- known_covariance(fit)
  vcov[rownames(of_mean$vcov), rownames(of_mean$vcov)] <- of_mean$vcov
  list(estimate = fit$coefficients, vcov = vcov)
}

# The same with any further numbers that the mean needs, and the function `mean` of them all and of
# new data. Each derivative asks for it again, so the last is kept.
marginal_form <- function(fit) {
  fit$trial_coefficients <- NULL
  if (!identical(session$marginal$fit, fit)) {
    form <- reported_part(check_fit(fit))
    with_mean <- switch(
      fit$fitter,
      censored_gp = with_curve,
      censored_nlmm = with_population,
      if (has_classes(fit)) with_class_shares else with_regression
    )
    form <- with_mean(form, fit)
    session$marginal <- list(fit = fit, form = form)
  }
  session$marginal$form
}

with_population <- function(form, fit) {
  form$mean <- function(coefficients, newdata) {
    fit$coefficients[] <- coefficients
    nlmm_means(fit, nlmm_targets(fit, newdata, "mean", NULL))
  }
  form
}

with_regression <- function(form, fit) {
  inference <- fit$inference
  # An integrated series has no mean. Its level counts as one more coefficient, which is as
  # uncertain as the level varies over the fitted rows.
  if (is_integrated_fit(fit)) {
    rows <- fit$data[fit$frame$present, ]
    series <- stats::predict(fit, rows, type = "subject", parameters = "known")$.fitted
    levels <- series - linear_predictor(mean_design(fit, rows), form$estimate)
    form <- with_scores(form, ".level")
  }
  form$mean <- function(coefficients, newdata) {
    parts <- mean_design(fit, newdata)
    means <- linear_predictor(parts, coefficients)
    if (is_integrated_fit(fit)) {
      means <- means + mean(levels) + stats::sd(levels) * (coefficients[[".level"]] - 1)
    }
    replace(means, which(!is_estimable(inference, parts$design)), NA)
  }
  form
}

# `form` with more coefficients, which are independent and have a variance of one. They are centred
# on one, since the step of a derivative is in proportion to the value.
with_scores <- function(form, names) {
  estimate <- c(form$estimate, stats::setNames(rep(1, length(names)), names))
  vcov <- block_diagonal(list(form$vcov, diag(length(names))))
  dimnames(vcov) <- list(names(estimate), names(estimate))
  list(estimate = estimate, vcov = vcov)
}

# A component of a curve's knots is left out below this share of the first one's variance.
least_component <- 1e-8

# A curve moves along the principal components of its knots.
with_curve <- function(form, fit) {
  times <- knot_times(fit)
  knots <- draw_knots(fit, times)
  centre <- rowMeans(knots)
  spread <- pmax(apply(knots, 1, stats::sd), .Machine$double.xmin)
  spectrum <- eigen(stats::cov(t((knots - centre) / spread)), symmetric = TRUE)
  kept <- which(spectrum$values > least_component * spectrum$values[[1]])
  loadings <- spread * spectrum$vectors[, kept] %*% diag(sqrt(spectrum$values[kept]), length(kept))
  scores <- paste0(".curve_", kept)
  form <- with_scores(form, scores)
  form$mean <- function(coefficients, newdata) {
    moved <- centre + drop(loadings %*% (coefficients[scores] - 1))
    predict_from_knots(fit, moved, newdata, times, call = NULL)
  }
  form
}

#' @exportS3Method marginaleffects::get_coef
get_coef.limen_fit <- function(model, ...) { # nolint: object_name_linter.
  model$trial_coefficients %||% marginal_form(model)$estimate
}

#' @exportS3Method marginaleffects::set_coef
set_coef.limen_fit <- function(model, coefs, ...) { # nolint: object_name_linter.
  model$trial_coefficients <- coefs
  model
}

#' @exportS3Method marginaleffects::get_vcov
get_vcov.limen_fit <- function(model, vcov = NULL, ...) { # nolint: object_name_linter.
  if (is.matrix(vcov) && inherits(model, "limen_gp")) {
    stop_limen("A curve is uncertain beyond its parameters, so {.arg vcov} cannot be a matrix.")
  }
  if (is.matrix(vcov) || isFALSE(vcov)) {
    return(if (is.matrix(vcov)) vcov)
  }
  if (!is.null(vcov) && !isTRUE(vcov)) {
    return(robust_vcov(model, vcov))
  }
  marginal_form(model)$vcov
}

# marginaleffects names a type of robust errors by a string, and clusters by a formula.
robust_vcov <- function(fit, vcov, call = caller_env()) {
  if (!is.character(vcov) && !rlang::is_formula(vcov)) {
    stop_argument(vcov, "TRUE, FALSE, a matrix, a robust type or clusters", "vcov", call)
  }
  type <- if (is.character(vcov)) vcov
  with_robust_errors(fit, type, if (is.null(type)) vcov, call = call)$inference$vcov
}

#' @exportS3Method marginaleffects::get_predict
get_predict.limen_fit <- function(model, newdata = NULL, type = NULL, ...) { # nolint
  type <- check_choice(type %||% "response", c("response", "link"), "type")
  newdata <- check_data(newdata %||% get_data.limen_fit(model))
  estimate <- marginal_form(model)$mean(get_coef.limen_fit(model), newdata)
  if (inherits(model, "limen_gp") && is.null(model$trial_coefficients) && anyNA(estimate)) {
    warn_limen(
      c(
        "Some rows lack a covariate or lie too far outside the fitted times, and are left out.",
        i = "{.fn predict} takes any time."
      ),
      "data"
    )
  }
  if (type == "response" && has_log_link(model)) {
    estimate <- exp(estimate)
  }
  data.frame(rowid = newdata[["rowid"]] %||% seq_len(nrow(newdata)), estimate = unname(estimate))
}

# marginaleffects takes only the classes that it knows, or that this option lists.
register_marginaleffects <- function() {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "limen_fit"))
}

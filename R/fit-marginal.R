# Methods for marginaleffects, which differentiates predictions by a model's coefficients.

# The `estimate` and `vcov` of the parameters that a hypothesis may name. A mixed model's covariance
# has too many to differentiate by.
reported_part <- function(fit) {
  of_mean <- test_inference(fit)
  if (inherits(fit, "limen_lmm")) {
    return(of_mean[c("estimate", "vcov")])
  }
  vcov <- known_covariance(fit)
  vcov[mean_names(fit), mean_names(fit)] <- of_mean$vcov
  list(estimate = fit$coefficients, vcov = vcov)
}

# The same with any further numbers that the mean needs, and the function `mean` of them all and of
# new data. Each derivative asks for it again, so the last is kept.
marginal_form <- function(fit) {
  fit$trial_coefficients <- NULL
  if (!identical(session$marginal$fit, fit)) {
    form <- reported_part(check_fit(fit))
    form <- if (inherits(fit, "limen_gp")) with_curve(form, fit) else with_regression(form, fit)
    session$marginal <- list(fit = fit, form = form)
  }
  session$marginal$form
}

with_regression <- function(form, fit) {
  inference <- mean_inference(fit)
  regression <- function(coefficients, parts) {
    drop(parts$design %*% coefficients[mean_names(fit)]) + parts$offset
  }
  level <- function(coefficients) 0
  # An integrated series has no mean, so its terms move it about its average over the fitted rows.
  if (!is.null(fit$model$centre)) {
    rows <- fit$data[fit$frame$present, ]
    average <- mean(stats::predict(fit, rows, type = "subject")$.fitted)
    at_rows <- mean_design(fit, rows)
    level <- function(coefficients) average - mean(regression(coefficients, at_rows))
  }
  form$mean <- function(coefficients, newdata) {
    parts <- mean_design(fit, newdata)
    is_open <- !is_estimable(inference, parts$design)
    replace(level(coefficients) + regression(coefficients, parts), which(is_open), NA)
  }
  form
}

# A component of a curve's knots is left out below this share of the first one's variance.
least_component <- 1e-8

# A curve moves along the principal components of its knots. Their scores are centred on one, since
# the step of a derivative is in proportion to the value.
with_curve <- function(form, fit) {
  times <- knot_times(fit)
  knots <- draw_knots(fit, times)
  centre <- rowMeans(knots)
  spread <- pmax(apply(knots, 1, stats::sd), .Machine$double.xmin)
  spectrum <- eigen(stats::cov(t((knots - centre) / spread)), symmetric = TRUE)
  kept <- which(spectrum$values > least_component * spectrum$values[[1]])
  loadings <- spread * spectrum$vectors[, kept] %*% diag(sqrt(spectrum$values[kept]), length(kept))
  scores <- stats::setNames(rep(1, length(kept)), paste0(".curve_", kept))
  estimate <- c(form$estimate, scores)
  vcov <- block_diagonal(list(form$vcov, diag(length(kept))))
  dimnames(vcov) <- list(names(estimate), names(estimate))
  mean <- function(coefficients, newdata) {
    moved <- centre + drop(loadings %*% (coefficients[names(scores)] - 1))
    predict_from_knots(fit, moved, newdata, times, call = NULL)
  }
  list(estimate = estimate, vcov = vcov, mean = mean)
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
  if (is.matrix(vcov) || isFALSE(vcov)) {
    return(if (is.matrix(vcov)) vcov)
  }
  if (!is.null(vcov) && !isTRUE(vcov)) {
    stop_argument(vcov, "TRUE, FALSE or a matrix", "vcov", current_env())
  }
  marginal_form(model)$vcov
}

#' @exportS3Method marginaleffects::get_predict
get_predict.limen_fit <- function(model, newdata = NULL, type = NULL, ...) { # nolint
  type <- check_choice(type %||% "response", c("response", "link"), "type")
  newdata <- check_data(newdata %||% get_data.limen_fit(model))
  estimate <- marginal_form(model)$mean(get_coef.limen_fit(model), newdata)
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

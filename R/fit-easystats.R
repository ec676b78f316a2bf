# Methods for parameters and insight; `?other-packages` describes them.

#' @exportS3Method parameters::model_parameters
model_parameters.limen_fit <- function( # nolint: object_name_linter.
  model,
  ci = 0.95,
  exponentiate = FALSE,
  effects = c("all", "fixed", "random"),
  ...,
  vcov = NULL,
  vcov_args = NULL
) {
  warn_unused_dots(...)
  model <- rlang::exec(with_given_vcov, check_fit(model), vcov, !!!vcov_args)
  effects <- switch(
    check_choice(effects, c("all", "fixed", "random")),
    fixed = "fixed",
    random = "ran_pars"
  )
  own <- tidy(model, conf.level = ci, effects = effects, exponentiate = exponentiate)
  places <- match(own$term, names(model$coefficients))
  table <- data.frame(
    Parameter = own$term,
    Coefficient = own$estimate,
    SE = own$std.error * if (isTRUE(exponentiate)) own$estimate else 1,
    CI = rep(ci, nrow(own)),
    CI_low = own$conf.low,
    CI_high = own$conf.high
  )
  if ("p.value" %in% names(own)) {
    table[c("t", "df_error", "p")] <- list(own$statistic, own$df, own$p.value)
  }
  table$Effects <- ifelse(effect_kinds(model)[places] == "fixed", "fixed", "random")
  structure(
    table,
    class = c("parameters_model", "see_parameters_model", "data.frame"),
    ci = ci,
    model_class = class(model),
    pretty_names = rlang::set_names(own$term),
    digits = 2,
    ci_digits = 2,
    p_digits = 3
  )
}

# Columns of `model_parameters()` for the mean's coefficients.
parameter_columns <- function(model, columns, ..., method = NULL) {
  table <- model_parameters.limen_fit(model, ..., effects = "fixed")
  if (!is.null(method)) {
    warn_limen("The results are the fit's own, so {.arg method} is not used.", "input")
  }
  data.frame(unclass(table)[intersect(c("Parameter", columns), names(table))])
}

#' @exportS3Method parameters::standard_error
standard_error.limen_fit <- function(model, ...) { # nolint: object_name_linter.
  parameter_columns(model, "SE", ...)
}

#' @exportS3Method parameters::p_value
p_value.limen_fit <- function(model, ...) { # nolint: object_name_linter.
  parameter_columns(model, "p", ...)
}

#' @exportS3Method parameters::ci
ci.limen_fit <- function(x, ci = 0.95, ...) { # nolint: object_name_linter.
  parameter_columns(x, c("CI", "CI_low", "CI_high"), ci = ci, ...)
}

#' @exportS3Method parameters::standardize_parameters
standardize_parameters.limen_fit <- function(model, ...) { # nolint
  stop_limen("A censored response has no plain sd to standardise by; scale the covariates instead.")
}

#' @exportS3Method insight::get_data
get_data.limen_fit <- function(x, effects = "all", ...) { # nolint: object_name_linter.
  columns <- lapply(typical_data(x)[x$frame$present, ], strip_labels)
  if (check_choice(effects, c("all", "fixed", "random")) != "all") {
    own <- if (effects == "random") insight::find_random(x, TRUE, TRUE) else all.vars(terms(x))
    columns <- columns[intersect(own, names(columns))]
  }
  vctrs::new_data_frame(lapply(columns, as_limits))
}

#' @exportS3Method insight::get_varcov
get_varcov.limen_fit <- function(x, ..., vcov = NULL, vcov_args = NULL) { # nolint
  reported_part(rlang::exec(with_given_vcov, check_fit(x), vcov, !!!vcov_args))$vcov
}

#' @exportS3Method insight::get_statistic
get_statistic.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  own <- tidy(x, conf.int = FALSE, effects = "fixed")
  if ("statistic" %in% names(own)) data.frame(Parameter = own$term, Statistic = own$statistic)
}

#' @exportS3Method insight::is_mixed_model
is_mixed_model.limen_fit <- function(x) length(x$random) > 0 # nolint: object_name_linter.

#' @exportS3Method insight::find_formula
find_formula.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  formula <- if (is_nonlinear(x)) stats::formula(terms(x)) else split_formula(x$frame$formula)$fixed
  formula[[2]] <- plain_response(formula[[2]])
  of_curve <- c(
    x$frame$recipe$columns,
    if (inherits(x, "limen_gp")) c(x$frame$time$name, x$frame$group$name)
  )
  for (name in setdiff(of_curve, all.vars(formula))) {
    formula[[3]] <- call("+", formula[[3]], as.symbol(name))
  }
  bar <- \(term) one_sided(if (is_bar(term)) term else term[[length(term)]], x$frame)
  random <- lapply(split_formula(x$frame$formula)$random, bar)
  parts <- list(conditional = formula)
  parts$random <- if (length(random) > 1) random else if (length(random) == 1) random[[1]]
  structure(parts, class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_call
get_call.limen_fit <- function(x) getCall(x) # nolint: object_name_linter.

#' @exportS3Method insight::get_df
get_df.limen_fit <- function(x, type = "residual", ...) { # nolint: object_name_linter.
  switch(
    check_choice(type, c("residual", "wald", "analytical", "normal", "model")),
    normal = Inf,
    model = attr(stats::logLik(x), "df"),
    stats::df.residual(x)
  )
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.limen_fit <- function(x, ..., REML = NULL) { # nolint: object_name_linter.
  if (is.null(REML)) stats::logLik(x) else stats::logLik(x, REML = REML)
}

#' @exportS3Method insight::get_deviance
get_deviance.limen_fit <- function(x, ...) -2 * c(stats::logLik(x)) # nolint: object_name_linter.

#' @exportS3Method insight::get_predicted
get_predicted.limen_fit <- function(x, data = NULL, ..., verbose = TRUE) { # nolint
  warn_unused_dots(...)
  stats::predict(x, data %||% get_data.limen_fit(x))$.fitted
}

#' @exportS3Method insight::get_family
get_family.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  link <- if (has_log_link(x)) "log" else "identity"
  if (identical(x$arguments$family, "gamma")) stats::Gamma(link) else stats::gaussian(link)
}

#' @exportS3Method insight::link_function
link_function.limen_fit <- function(x, ...) get_family.limen_fit(x)$linkfun # nolint

#' @exportS3Method insight::link_inverse
link_inverse.limen_fit <- function(x, ...) get_family.limen_fit(x)$linkinv # nolint

#' @exportS3Method insight::get_parameters
get_parameters.limen_fit <- function(x, effects = "fixed", ...) { # nolint: object_name_linter.
  if (identical(effects, "random")) {
    stop_limen("For the random effects, use {.fn ranef}.")
  }
  estimate <- reported_part(x)$estimate
  # marginaleffects finds a hypothesis's error by moving these.
  estimate[] <- x$trial_coefficients[names(estimate)] %||% estimate
  data.frame(Parameter = as.character(names(estimate)), Estimate = unname(estimate))
}

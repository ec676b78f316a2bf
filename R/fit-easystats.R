# Methods for parameters and insight; `?other-packages` describes them.

#' @exportS3Method parameters::model_parameters
model_parameters.limen_fit <- function( # nolint: object_name_linter.
  model,
  ci = 0.95,
  exponentiate = FALSE,
  effects = c("all", "fixed", "random"),
  ...
) {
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

# Censored columns become their limits, since these packages compute with every column.
#' @exportS3Method insight::get_data
get_data.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  plain <- function(column) {
    if (!is_censored_vector(column)) {
      return(strip_labels(column))
    }
    bounds <- read_response(column, "", length(column))
    representative_values(bounds$lower, bounds$upper)
  }
  vctrs::new_data_frame(lapply(x$data[x$frame$present, ], plain))
}

#' @exportS3Method insight::find_formula
find_formula.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  formula <- split_formula(x$frame$formula)$fixed
  formula[[2]] <- plain_response(formula[[2]])
  of_curve <- if (inherits(x, "limen_gp")) c(x$frame$time$name, x$frame$group$name)
  for (name in setdiff(of_curve, all.vars(formula))) {
    formula[[3]] <- call("+", formula[[3]], as.symbol(name))
  }
  structure(list(conditional = formula), class = c("insight_formula", "list"))
}

#' @exportS3Method insight::get_parameters
get_parameters.limen_fit <- function(x, ...) { # nolint: object_name_linter.
  estimate <- reported_part(x)$estimate
  # marginaleffects finds a hypothesis's error by moving these.
  estimate[] <- x$trial_coefficients[names(estimate)] %||% estimate
  data.frame(Parameter = as.character(names(estimate)), Estimate = unname(estimate))
}

# Methods for parameters, insight and marginaleffects; `?other-packages` describes them.

#' @exportS3Method parameters::model_parameters
model_parameters.limen_fit <- function(model, ci = 0.95, exponentiate = FALSE, ...) { # nolint
  own <- tidy(model, conf.level = ci, exponentiate = exponentiate)
  table <- data.frame(
    Parameter = own$term,
    Coefficient = own$estimate,
    SE = own$std.error,
    CI = ci,
    CI_low = own$conf.low,
    CI_high = own$conf.high
  )
  if ("p.value" %in% names(own)) {
    table[c("t", "df_error", "p")] <- list(own$statistic, wald_df(model), own$p.value)
  }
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

#' @exportS3Method marginaleffects::get_coef
get_coef.limen_fit <- function(model, ...) { # nolint: object_name_linter.
  if (!is.null(model$trial_coefficients)) {
    return(model$trial_coefficients)
  }
  if (inherits(model, "limen_gp")) rowMeans(draw_knots(model)) else mean_inference(model)$estimate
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
  if (inherits(model, "limen_gp")) stats::cov(t(draw_knots(model))) else mean_inference(model)$vcov
}

#' @exportS3Method marginaleffects::get_predict
get_predict.limen_fit <- function(model, newdata = NULL, ...) { # nolint: object_name_linter.
  newdata <- check_data(newdata %||% get_data.limen_fit(model))
  coefficients <- get_coef.limen_fit(model)
  estimate <- if (inherits(model, "limen_gp")) {
    predict_from_knots(model, coefficients, newdata)
  } else {
    parts <- mean_design(model, newdata)
    is_open <- !is_estimable(mean_inference(model), parts$design)
    replace(drop(parts$design %*% coefficients) + parts$offset, which(is_open), NA)
  }
  data.frame(rowid = newdata[["rowid"]] %||% seq_len(nrow(newdata)), estimate = unname(estimate))
}

# marginaleffects takes only the classes that it knows, or that this option lists.
register_marginaleffects <- function() {
  known <- getOption("marginaleffects_model_classes")
  options(marginaleffects_model_classes = union(known, "limen_fit"))
}

# The model of a censored predictor: a normal regression on the other predictors.
#
# A predictor has one value for each level of the widest grouping within which it is constant, or
# else for each row. Its regressors are the variables that are as constant, in the terms that the
# mean has of them, and the censored predictors before it. It has a random intercept for each wider
# grouping. `model$predictors` has, for each:
# * `unit` and `above`: the names of those groupings.
# * `terms`, `contrasts` and `columns`: the recipe of its regressors.
# * `links`: of its parameters, in the order of its coefficients, its intercepts' sds, and its
#   sigma.

read_predictors <- function(fit, call = caller_env()) {
  names <- fit$frame$recipe$censored
  if (length(names) == 0) {
    return(NULL)
  }
  is_robust <- length(c(fit$model$cluster, fit$model$sampling)) > 0
  others <- c("t errors", "robust errors")[c(fit$model$has_tails, is_robust)]
  refuse_with_predictors(others, names, call)
  rows <- fit$model$measured
  variables <- fitted_variables(fit)
  codes <- lapply(named_groupings(fit$random), \(terms) grouping_codes(terms[[1]], terms)[rows])
  codes <- codes[order(vapply(codes, vctrs::vec_unique_count, 1L))]
  is_constant <- \(x, code) is_constant_within(vctrs::vec_group_id(vctrs::vec_slice(x, rows)), code)
  depth <- function(x) {
    is_level <- \(code) !anyNA(code) && is_constant(x, code)
    Position(is_level, codes, nomatch = length(codes) + 1)
  }
  depths <- vapply(variables, depth, 1)
  depths[names] <- vapply(attr(variables, "bounds"), \(own) depth(vctrs::new_data_frame(own)), 1)
  names <- names[order(depths[names])]
  is_ordinary <- !names(variables) %in% names

  of_predictor <- function(name) {
    own <- depths[[name]]
    earlier <- which(names(variables) %in% names[seq_len(match(name, names) - 1)])
    terms <- regressor_terms(variables, is_ordinary & depths <= own, earlier)
    design <- stats::model.matrix(terms, variables)
    n_values <- vctrs::vec_unique_count(c(codes, list(rows))[[own]])
    predictor <- list(
      unit = if (own <= length(codes)) names(codes)[[own]],
      above = names(Filter(\(code) vctrs::vec_unique_count(code) < n_values, codes)),
      terms = terms,
      contrasts = attr(design, "contrasts"),
      columns = setdiff(colnames(design), colnames(find_aliases(design[rows, , drop = FALSE])))
    )
    bounds <- subset_parts(attr(variables, "bounds")[[name]], rows)
    check_predictor_seen(name, bounds, design[rows, predictor$columns, drop = FALSE], call)
    predictor$links <- c(
      named_links("identity", name, "~", predictor$columns),
      named_links("log", name, "~", c(sprintf("sd_%s", predictor$above), "sigma"))
    )
    predictor
  }
  lapply(rlang::set_names(names), of_predictor)
}

# The random terms of each grouping, by its name.
named_groupings <- function(terms) {
  names <- vapply(terms, \(term) term$grouping$name, "")
  split(terms, factor(names, unique(names)))
}

# An intercept, the part of each of the mean's terms that is in the variables marked `kept`, and
# those at the places `added`.
regressor_terms <- function(variables, kept, added) {
  terms <- attr(variables, "terms")
  codes <- as.list(attr(terms, "variables"))[-1]
  parts <- c(lapply(term_variables(terms), \(own) unname(own[kept[own]])), as.list(added))
  parts <- lapply(unique(parts[lengths(parts) > 0]), \(own) join_code(codes[own], ":"))
  stats::terms(rlang::new_formula(NULL, join_code(c(1, parts), "+"), baseenv()))
}

refuse_with_predictors <- function(others, names, call) {
  if (length(others) > 0 && length(names) > 0) {
    stop_limen(
      c(
        "The censored {.field {names}} can't be a predictor in a fit with {others}.",
        i = "Fit the model without {others}, and use them on the data from {.fn impute_censored}."
      ),
      call = call
    )
  }
}

check_predictor_seen <- function(name, bounds, design, call) {
  frame <- c(bounds, list(design = design, present = rep(TRUE, nrow(design))))
  if (!has_enough_detects(bounds) || !is.null(find_unbounded(frame, NULL, call))) {
    stop_limen(
      c(
        "The predictor {.field {name}} has too few detected values for its own distribution.",
        i = "It needs three in all, and some in every cell of the other predictors.",
        i = "Merge cells, or use whether it was detected: {.code censoring({name}) == \"none\"}."
      ),
      "data",
      call = call
    )
  }
}

predictor_names <- \(fit) sort(as.character(names(fit$model[["predictors"]])))

predictor_links <- function(model) random_links(model[["predictors"]])

predictor_parameters <- \(fit) sort(as.character(names(predictor_links(fit$model))))

# The names of the predictors' own regression coefficients.
predictor_coefficients <- \(model) names(which(predictor_links(model) == "identity"))

# For each predictor, at the fitted rows and then at any of `newdata`: its `lower` and `upper`
# bounds, its `regressors`, the `rates` at which the mean's design changes with it, its `codes` in
# its groupings, widest first, and that of its `unit`.
predictor_parts <- function(fit, newdata = NULL, call = caller_env()) {
  recipe <- fit$frame$recipe
  mean_design_of <- function(variables) {
    design <- stats::model.matrix(recipe$terms, variables, recipe$contrasts)
    design[, match(mean_names(fit), recipe$names), drop = FALSE]
  }
  groupings <- named_groupings(fit$random)
  parts_of <- function(variables, code_of) {
    of_predictor <- function(predictor, name) {
      regressors <- stats::model.matrix(predictor$terms, variables, predictor$contrasts)
      codes <- lapply(groupings[c(predictor$above, predictor$unit)], code_of)
      c(attr(variables, "bounds")[[name]], list(
        regressors = unname(regressors[, predictor$columns, drop = FALSE]),
        rates = unname(design_rates(mean_design_of, variables, name)),
        codes = matrix(as.integer(unlist(codes)), nrow(variables)),
        unit = if (is.null(predictor$unit)) rep(NA_integer_, nrow(variables)) else rev(codes)[[1]]
      ))
    }
    Map(of_predictor, fit$model$predictors, names(fit$model$predictors))
  }
  fitted <- parts_of(fitted_variables(fit), \(terms) grouping_codes(terms[[1]], terms))
  if (NROW(newdata) == 0) {
    return(fitted)
  }
  code_of <- \(terms) match_grouping(terms[[1]]$grouping, newdata, environment(recipe$terms), call)
  added <- parts_of(new_variables(recipe, newdata, FALSE, call), code_of)
  Map(\(old, new) bind_parts(list(old, new)), fitted, added)
}

# Lines for `describe_model()`.
describe_predictors <- function(fit) {
  bounds <- if (!is.null(fit$model$predictors)) attr(fitted_variables(fit), "bounds")
  count <- n_components(fit$model)
  shape <- if (count > 1) paste("a mixture of", count, "normals") else "normal"
  describe <- function(predictor, name) {
    own <- subset_parts(bounds[[name]], fit$model$measured)
    share <- round(100 * mean(own$lower < own$upper))
    each <- if (!is.null(predictor$unit) && predictor$unit != ".row") {
      paste(", one value for each", predictor$unit)
    }
    paste0(name, " (", share, "% censored", each, "), ", shape, " given the other predictors")
  }
  lines <- unlist(Map(describe, fit$model$predictors, names(fit$model$predictors)))
  stats::setNames(as.character(lines), rep("Predictor", length(lines)))
}

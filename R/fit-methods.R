#' Methods for every fit
#'
#' Fits of every family answer the usual verbs.
#'
#' * `coef()` gives every parameter on its natural scale, the mean's coefficients first.
#' * `vcov()` is the inverse of the observed information of the censored data, unless the fit's own
#'   help says otherwise. Its entries are zero for a fixed parameter, and `NA` for one on a
#'   boundary.
#' * `confint()` gives the intervals of [tidy.limen_fit()], which come from the likelihood.
#' * `summary()` shows the mean's coefficients with their tests, and then the other parameters.
#'   Where those are more than twelve, it shows only the estimates of the variances, and its element
#'   `coefficients` has Wald's intervals for them. `print()` shows the estimates alone.
#' * For a Bayesian fit, the first three give the posterior median, covariance and central
#'   intervals.
#' * `logLik()` is the likelihood of the censored data. Its attribute `se` is its Monte Carlo error.
#' * `AIC()` and `BIC()` of several fits refit those by REML, unless all have the same mean.
#' * `df.residual()` is the least of the coefficients' degrees of freedom, for packages that take
#'   one.
#' * `getCall()` gives a call that repeats the fit.
#' * `nobs()` counts the rows that have a response, censored or not.
#' * `residuals()` are quantile residuals, standard normal when the model is right. A censored row
#'   takes a value drawn from its interval under the model, the same on every call. With
#'   `type = "normalized"`, each row is predicted from the rows before it, so that the residuals are
#'   independent too, as nlme's are. The default for ARMA and state-space fits is already so.
#'   [diagnose_fit()], [ljung_box()] and `autoplot(fit, type = "residuals")` check them.
#' * `simulate()` draws new responses from the fitted model, before any censoring. Its attribute
#'   `seed` repeats the draws, as in [stats::simulate()].
#' * `terms()` and `model.matrix()` describe the mean, without the random terms.
#'
#' @param object,x,formula A fit.
#' @param parm A character or integer vector: the parameters to give. The default is all.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param nsim A whole number: how many responses to draw for each row.
#' @param seed `NULL`, or a number for [set.seed()]. R's generator is restored afterwards.
#' @param newdata `NULL` for the fitted rows, or a data frame: a new design, whose subjects are new.
#' @param data `NULL` for the fitted rows, or a data frame with the covariates.
#' @param method `"profile"`, `"wald"` or `"kenward-roger"`, as in [tidy.limen_fit()].
#' @param vcov `NULL`, or a string: a type of robust errors, as in [censored_lmm()].
#' @param cluster `NULL`, or the clusters of those: a column's name, a formula such as `~id`, or a
#'   vector with a value for each row of the data.
#' @param ... For `plot()`, arguments of `autoplot()`; for `fitted()`, of `predict()`; for `AIC()`
#'   and `BIC()`, more fits. Any other argument is an error or gets a warning.
#' @return As for the generic. `simulate()` gives a tibble with the columns `sim_1`, `sim_2`, ...
#' @seealso [tidy.limen_fit()] for the same results as tibbles, [anova.limen_fit()] for tests, and
#'   [other-packages] for emmeans. [refit.limen_fit()] has `update()`.
#' @examples
#' fit <- censored_arma(censored(level, left = 577.5) ~ 1, data.frame(level = c(LakeHuron)))
#' summary(fit)
#' confint(fit)
#' AIC(fit, update(fit, order = c(1, 1)))
#' @name fit-methods
NULL

#' @rdname fit-methods
#' @export
coef.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  check_fit(object)$coefficients
}

#' @rdname fit-methods
#' @importFrom stats vcov
#' @export
vcov.limen_fit <- function(object, ..., type = NULL, cluster = NULL) {
  warn_unused_dots(...)
  with_robust_errors(check_fit(object), type, cluster, "type")$vcov
}

#' @rdname fit-methods
#' @importFrom stats df.residual
#' @export
df.residual.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  fit <- check_fit(object)
  min(wald_errors(fit)$df[names(fit$coefficients) %in% free_mean_names(fit)], Inf, na.rm = TRUE)
}

#' @rdname fit-methods
#' @importFrom stats getCall
#' @export
getCall.limen_fit <- function(x, ...) {
  warn_unused_dots(...)
  fit <- check_fit(x)
  defaults <- formals(get(fit$fitter))
  is_default <- function(value, name) {
    default <- if (!is.symbol(defaults[[name]])) eval(defaults[[name]], baseenv())
    identical(value, default) || (length(value) == 1 && isTRUE(value == default[1]))
  }
  is_plain <- vapply(fit$arguments, \(value) is.null(value) || is.atomic(value), NA)
  is_given <- !is_plain
  is_given[is_plain] <- !mapply(is_default, fit$arguments[is_plain], names(which(is_plain)))
  # The data stay out of sight, in an environment.
  data <- call("$", list2env(as_called(fit)["data"], parent = emptyenv()), quote(data))
  arguments <- c(list(formula = as_called(fit)$formula, data = data), fit$arguments[is_given])
  rlang::call2(fit$fitter, !!!arguments, .ns = "limen")
}

#' @rdname fit-methods
#' @export
confint.limen_fit <- function(
  object,
  parm = NULL,
  level = 0.95,
  ...,
  method = c("profile", "wald", "kenward-roger"),
  vcov = NULL,
  cluster = NULL
) {
  object <- with_robust_errors(check_fit(object), vcov, cluster)
  check_no_dots(...)
  check_level(level)
  method <- check_choice(method, test_methods)
  object <- with_test_errors(object, method)
  names <- with_limen_errors(
    rownames(cbind(object$coefficients)[parm %||% TRUE, , drop = FALSE]),
    "{.arg parm} must select among {.val {names(object$coefficients)}}."
  )
  table <- test_parameters(object, names, level, method, is_tested = FALSE)
  percent <- format(50 * c(1 - level, 1 + level), trim = TRUE, scientific = FALSE, digits = 3)
  matrix(c(table$conf.low, table$conf.high), ncol = 2, dimnames = list(names, paste(percent, "%")))
}

#' @rdname fit-methods
#' @importFrom stats nobs
#' @export
nobs.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  sum(check_fit(object)$frame$present)
}

#' @rdname fit-methods
#' @export
fitted.limen_fit <- function(object, ...) {
  by_response_column(object, stats::predict(object, ...)$.fitted)
}

#' @rdname fit-methods
#' @export
formula.limen_fit <- function(x, ...) {
  warn_unused_dots(...)
  called <- as_called(x)
  # `expand.model.frame()` looks for the data of `x$call` here, as sandwich needs it to.
  environment(called$formula) <- rlang::env(environment(called$formula), .fitted_data = called$data)
  called$formula
}

#' @rdname fit-methods
#' @importFrom stats sigma
#' @export
sigma.limen_fit <- function(object, ...) {
  warn_unused_dots(...)
  stats::coef(object)[["sigma"]]
}

#' @rdname fit-methods
#' @export
model.frame.limen_fit <- function(formula, ...) {
  warn_unused_dots(...)
  parts <- split_formula(formula$frame$formula)
  whole <- parts$fixed
  for (name in intersect(
    unlist(lapply(c(parts$smooths, parts$random), all.vars)),
    names(formula$data)
  )) {
    whole[[3]] <- call("+", whole[[3]], as.symbol(name))
  }
  stats::model.frame(whole, formula$data, na.action = stats::na.pass)
}

#' @rdname fit-methods
#' @importFrom stats terms
#' @export
terms.limen_fit <- function(x, ...) {
  warn_unused_dots(...)
  stats::terms(split_formula(check_fit(x)$frame$formula)$fixed)
}

#' @rdname fit-methods
#' @importFrom stats model.matrix
#' @export
model.matrix.limen_fit <- function(object, data = NULL, ...) {
  warn_unused_dots(...)
  recipe <- check_fit(object)$frame$recipe
  whole <- stats::model.matrix(recipe$terms, fitted_variables(object), recipe$contrasts)
  data <- data %||% if (has_lmm_classes(object)) object$data
  design <- if (is.null(data)) object$frame$design else mean_design(object, check_data(data))$design
  assign <- attr(whole, "assign")[match(without_class(mean_names(object)), recipe$names)] %|% -1L
  structure(design, assign = assign, contrasts = recipe$contrasts)
}

# The model frame of the mean at the fitted rows.
fitted_variables <- function(fit) {
  if (fit$frame$recipe$is_rowwise) {
    return(new_variables(fit$frame$recipe, fit$data, needed = FALSE))
  }
  fixed <- split_formula(fit$frame$formula)$fixed
  read_variables(fixed, fit$data, FALSE, time = fit$frame$time, takes_censored = TRUE)$variables
}

#' @rdname fit-methods
#' @importFrom stats simulate
#' @export
simulate.limen_fit <- function(object, nsim = 1, seed = NULL, ..., newdata = NULL) {
  object <- check_fit(object)
  check_no_dots(...)
  nsim <- check_count(nsim)
  newdata <- if (!is.null(newdata)) check_data(newdata)
  check_memory(40 * nsim * nrow(newdata %||% object$data), "Lower `nsim`.")
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) {
    stats::runif(1)
  }
  state <- if (is.null(seed)) {
    globalenv()$.Random.seed
  } else {
    structure(seed, kind = as.list(RNGkind()))
  }
  draws <- with_simulation_seed(
    seed,
    simulate_response(as_solved(object), nsim, newdata, current_env())
  )
  # A mean with no finite estimate lies infinitely far beyond its limit.
  open <- if (is.null(newdata)) object$unbounded$rows
  far <- open_sides(linear_bounds(object))[open] * Inf
  draws[open, ] <- if (has_log_link(object)) exp(far) else far
  colnames(draws) <- paste0("sim_", seq_len(nsim))
  draws <- tibble::as_tibble(draws)
  if (!is.null(object[["wide"]])) {
    draws$.response <- (if (is.null(newdata)) {
      object$data
    } else {
      lengthen_newdata(object, newdata)
    })$.response
  }
  structure(draws, seed = state)
}

# Evaluates `code` under `seed`, as `stats::simulate()` methods do.
with_simulation_seed <- function(seed, code, call = caller_env()) {
  if (is.null(seed)) {
    return(code)
  }
  check_count(seed, min = -.Machine$integer.max, call = call)
  if (!exists(".Random.seed", globalenv(), inherits = FALSE)) {
    stats::runif(1)
  }
  global <- globalenv()
  saved <- global$.Random.seed
  on.exit(global[[".Random.seed"]] <- saved)
  set.seed(seed)
  code
}

#' @rdname fit-methods
#' @export
plot.limen_fit <- function(x, ...) {
  plot <- ggplot2::autoplot(x, ...)
  print(plot)
  invisible(plot)
}

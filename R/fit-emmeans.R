#' Fits in other packages
#'
#' These optional packages give limen's own numbers, or are refused.
#'
#' | Call | Gives | Mixed model | Curve, ARMA, state space |
#' |---|---|---|---|
#' | `emmeans::emmeans()` | Wald's results; takes `vcov.` and `cluster` | yes | yes |
#' | marginaleffects | Wald's results | yes | yes |
#' | `multcomp::glht()` | Wald's errors, at [df.residual()] | yes | yes |
#' | `car::Anova()`, `linearHypothesis()` | The tests of `anova()` | yes | yes |
#' | `lmtest::coeftest()`, `coefci()` | Those of `tidy()` | yes | yes |
#' | `lmtest::lrtest()` | `anova()` of the fits | yes | yes |
#' | `lmtest::waldtest()` | | refused | refused |
#' | `parameters::model_parameters()` | The table of `tidy()` | yes | yes |
#' | `parameters::standard_error()`, `p_value()`, `ci()` | Its columns | yes | yes |
#' | `parameters::standardize_parameters()` | | refused | refused |
#' | `insight::get_data()`, `get_varcov()`, `get_statistic()` | The fit's own | yes | yes |
#' | `insight::get_df()`, `get_predicted()`, `get_loglikelihood()` | The fit's own | yes | yes |
#' | `insight::model_info()`, `get_datagrid()`, `get_variance()` | Not provided | no | no |
#' | `sandwich::estfun()`, `bread()`, `vcovHC()`, `vcovCL()` | Robust errors | yes | refused |
#' | `mice::pool()` | Rubin's rules, at [df.residual()] | yes | yes |
#'
#' `estfun()` has a row for each independent subject, or in a regression for each row.
#' For clusters of subjects, use `vcov(fit, cluster = )`.
#'
#' @section emmeans:
#' `emmeans::emmeans()` gives least-squares means and their contrasts, with the errors and degrees
#' of freedom of `tidy(method = "wald")`. Where censoring makes those differ much from the
#' likelihood's, the output says so; pass the same grid to [profile_contrasts()].
#' `mode = "kenward-roger"` gives those errors, for a mixed model with nothing censored.
#' With a response such as `log(conc)` or `log10(rna)`, or
#' a positive `family`, `type = "response"` gives geometric means and their ratios. A mean that has
#' no finite estimate shows as `nonEst`. So does any mean of an integrated series, whose contrasts
#' are still given.
#'
#' For a Gaussian process, `mode = "coefficients"` uses the terms of the formula, and
#' `mode = "curve"` the whole mean curve, so that time and group are predictors too:
#' `emmeans(fit, ~ arm | day, at = list(day = c(28, 84)), mode = "curve")`. Its covariance comes
#' from draws, the same on every call. It is the default if the formula has no covariate, or lacks
#' the group. A Bayesian fit hands over its draws, if coda is installed, and emmeans then gives
#' their medians and highest-density intervals.
#'
#' @section marginaleffects:
#' Its functions work on the population's mean, on the scale of the formula's left side; under a
#' positive `family`, `type = "link"` gives its log. Their intervals are normal ones unless you give
#' `df`. For a Gaussian process they work on the whole mean curve, up to a little past the last
#' time. An integrated series has no mean: it is taken at its average level, with an error as large
#' as the level's spread over the fitted rows. That cancels from slopes and differences.
#'
#' marginaleffects cannot join on a censored column, and warns if `newdata` has one. Drop that
#' column, or start from `insight::get_data(fit)`. That holds a censored column as its limits, but
#' remembers the bounds. A fit to that table or to some of its rows, as in a bootstrap, keeps the
#' censoring.
#'
#' @examplesIf requireNamespace("emmeans", quietly = TRUE)
#' fit <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (sqrt(day) | subject), viral_load)
#' emmeans::emmeans(fit, pairwise ~ arm, at = list(day = 28), type = "response")
#' @name other-packages
NULL

# The draws behind the covariance of a curve.
n_curve_draws <- 4000

most_repeated_rows <- 2e6

# Whether to work on the whole mean curve of a Gaussian process.
uses_curve <- function(fit, mode, call = caller_env()) {
  if (!inherits(fit, "limen_gp")) {
    return(FALSE)
  }
  columns <- fit$frame$recipe$columns
  is_bare <- length(columns) == 0 || has_smooths(fit) || !all(fit$frame$group$name %in% columns)
  identical(
    check_choice(
      mode %||% if (is_bare) "curve" else "coefficients",
      c("curve", "coefficients"),
      "mode",
      call
    ),
    "curve"
  )
}

# Draws of the mean curve at `newdata`, whose mean and sd are those of `predict()`.
mean_curve_draws <- function(fit, newdata, n = n_curve_draws) {
  bands <- stats::predict(fit, newdata, type = "mean")
  draws <- with_constant_seed(draw_paths(fit, newdata, n, "mean", NULL, current_env()))$draws
  centred <- draws - rowMeans(draws)
  spread <- sqrt(rowSums(centred^2) / (n - 1))
  bands$.fitted + centred * ifelse(spread > 0, bands$.sd / spread, 0)
}

# The response without the calls that only mark its censoring, so that a log in it can be undone.
plain_response <- function(code) {
  markers <- c("censored", "parse_censored", "as_censored", "censored_between", "Surv", "(", "I")
  if (rlang::is_call(code, markers)) {
    return(plain_response(code[[2]]))
  }
  if (rlang::is_call(code, "log", n = 2) && isTRUE(code[[3]] %in% c(2, 10))) {
    code <- call(paste0("log", code[[3]]), code[[2]])
  }
  if (is.call(code)) as.call(c(code[[1]], lapply(as.list(code)[-1], plain_response))) else code
}

#' @exportS3Method emmeans::recover_data
recover_data.limen_fit <- function(object, data = NULL, params = "pi", mode = NULL, ...) { # nolint
  frame <- check_fit(object)$frame
  terms <- frame$recipe$terms
  columns <- frame$recipe$columns
  # Without the terms on their own, emmeans would take them to be nested in the responses.
  if (!is.null(object[["wide"]])) {
    sides <- c(split_formula(object$wide$formula)$fixed[[3]], terms[[2]])
    terms <- stats::terms(one_sided(join_code(sides, "+"), frame))
  }
  if (uses_curve(object, mode) || has_smooths(object) || has_lmm_classes(object)) {
    columns <- union(
      columns,
      if (inherits(object, "limen_gp")) c(frame$time$name, frame$group$name)
    )
    terms <- stats::terms(stats::reformulate(vapply(
      rlang::syms(columns),
      deparse1,
      "",
      backtick = TRUE
    )))
  }
  counts <- if (is.null(data)) object$model$counts[frame$present]
  if (is.null(data)) {
    values <- formula_columns(typical_data(object), columns, frame$time, current_env())
    data <- vctrs::new_data_frame(c(values), n = nrow(object$data))[frame$present, , drop = FALSE]
  }
  # emmeans takes a covariate's mean over the rows, whatever their weights.
  if (length(counts) > 0 && sum(counts) <= most_repeated_rows) {
    data <- data[rep(seq_along(counts), counts), , drop = FALSE]
    counts <- object$model$sampling[frame$present][counts > 0]
  }
  response <- plain_response(frame$formula[[2]])
  # It would also read the 2 of `log(x) - 2` as that of `log(x - 2)`.
  response <- if (rlang::is_call(response, c("+", "-"))) quote(.response) else response
  shown <- rlang::new_formula(response, terms[[2]], environment(terms))
  recovered <- emmeans::recover_data(
    call(object$fitter, formula = shown),
    terms,
    na.action = NULL,
    data = as.data.frame(data),
    params = union(params, setdiff(all.vars(terms), columns))
  )
  if (length(counts) == nrow(recovered)) {
    recovered[["(weights)"]] <- counts
  }
  recovered
}

#' @exportS3Method emmeans::emm_basis
emm_basis.limen_fit <- function(object, trms, xlev, grid, mode = NULL, vcov. = NULL, ...) { # nolint
  # emmeans passes on its own settings too, and as for `lm()`, a function gets them all.
  dots <- list(...)
  passed <- if (is.function(vcov.)) setdiff(names(dots), c("misc", "options")) else "cluster"
  object <- rlang::exec(with_given_vcov, check_fit(object), vcov., !!!dots[names(dots) %in% passed])
  # `method` may also name emmeans' contrasts.
  method <- if (identical(dots[["method"]], "kenward-roger")) dots[["method"]]
  asked <- c(if (!inherits(object, "limen_gp")) mode, dots[["lmer.df"]], method)
  object <- with_asked_df(object, asked)
  grid <- with_time_classes(grid, object)
  found <- if (uses_curve(object, mode)) curve_basis(object, grid) else mean_basis(object, grid)
  found$misc <- c(
    list(initMesg = sample_only_note(object)),
    if (has_log_link(object)) list(tran = "log", inv.lbl = "response")
  )
  # emmeans needs coda to summarise draws.
  if (is.null(object$posterior) || !rlang::is_installed("coda")) {
    found$post.beta <- NULL
  }
  if (is_integrated_fit(object)) with_open_level(found) else found
}

with_asked_df <- function(fit, asked) {
  is_asked <- \(name) startsWith(name, tolower(asked))
  if (!all(is_asked("satterthwaite") | is_asked("kenward-roger"))) {
    warn_limen("The degrees of freedom are the fit's own, so {.val {asked}} is not used.", "input")
  }
  if (any(is_asked("kenward-roger"))) with_test_errors(fit, "kenward-roger", NULL) else fit
}

# The basis of `design` under `inference`, whose coefficients are its columns `kept`.
new_basis <- function(design, inference, note = NULL, kept = seq_len(ncol(design)), open = NULL) {
  if (!is.null(inference$null_basis)) {
    none <- matrix(0, ncol(design), ncol(inference$null_basis))
    open <- cbind(open, put_rows(none, kept, inference$null_basis))
  }
  list(
    X = design,
    bhat = scatter(unname(inference$estimate), kept, ncol(design)),
    nbasis = if (is.null(open)) matrix(NA) else qr.Q(qr(open)),
    V = inference$vcov,
    # emmeans moves this function to the base environment.
    dffun = structure(function(k, dfargs) dfargs$df(dfargs$inference, k), mesg = note),
    dfargs = list(df = contrast_or_joint_df, inference = inference)
  )
}

curve_basis <- function(fit, grid) {
  if (has_robust_errors(fit)) {
    stop_limen("A curve is more than its coefficients, so it takes no {.arg vcov.}.", call = NULL)
  }
  draws <- mean_curve_draws(fit, grid)
  inference <- list(estimate = rowMeans(draws), vcov = stats::cov(t(draws)))
  inference$degrees <- list(vcov = inference$vcov, slopes = array(0, c(dim(inference$vcov), 0)))
  c(new_basis(diag(nrow(draws)), inference), list(post.beta = t(draws)))
}

mean_basis <- function(fit, grid) {
  if (has_lmm_classes(fit)) {
    return(new_basis(whole_mean(mean_design(fit, grid)), whole_inference(fit)))
  }
  note <- profile_note(fit, mean_design(fit, grid)$design)
  recipe <- fit$frame$recipe
  aliased <- colnames(recipe$aliases)
  inference <- whole_inference(fit)
  names <- c(mean_names(fit), basis_names(fit$frame))
  design <- whole_mean(whole_design(recipe, grid, FALSE, NULL))
  design <- design[, colnames(design) %in% c(names, aliased), drop = FALSE]
  open <- if (length(aliased) > 0) {
    combinations <- rbind(recipe$aliases, `rownames<-`(-diag(length(aliased)), aliased))
    t(spread_columns(
      t(combinations),
      rownames(combinations),
      union(colnames(design), rownames(combinations))
    ))[colnames(design), , drop = FALSE]
  }
  found <- new_basis(design, inference, note, match(names, colnames(design)), open)
  if (!is.null(fit$posterior) && length(aliased) == 0 && !has_smooths(fit)) {
    found$post.beta <- fit$posterior$draws[, mean_names(fit), drop = FALSE]
  }
  found
}

# Two intervals differ much if an end of one is off by this share of the other's width.
notable_shift <- 0.1

# What emmeans prints of its degrees of freedom, if Wald's intervals differ much from the profile's.
# The grid's lowest and highest means lie nearest the limits, so those two stand for all. The
# likelihood is quadratic over an interval that is short beside the response's spread.
profile_note <- function(fit, design) {
  if (has_kenward_roger(fit)) {
    return(inference_methods[["kenward-roger"]])
  }
  if (any(!has_censoring(fit), is_integrated_fit(fit), has_robust_errors(fit), has_smooths(fit))) {
    return(NULL)
  }
  wald <- estimate_contrasts(fit$inference, design)
  reach <- wald$se * stats::qt(0.975, wald$df)
  ends <- unique(c(which.min(wald$estimate), which.max(wald$estimate)))
  ends <- ends[reach[ends] > notable_shift * stats::sigma(fit)]
  differs <- function() {
    rows <- `rownames<-`(design[ends, , drop = FALSE], ends)
    found <- suppressWarnings(test_contrasts(fit, rows, 0.95, "profile", is_tested = FALSE))
    centres <- cbind(found$conf.low + reach[ends], found$conf.high - reach[ends])
    any(abs(centres - found$estimate) > notable_shift * 2 * reach[ends], na.rm = TRUE)
  }
  if (!all(is_estimable(fit$inference, design), na.rm = TRUE) || differs()) {
    paste0(
      inference_methods[[fit$inference$method]],
      ".\nThese are Wald's results, which censoring distorts here: use profile_contrasts()."
    )
  }
}

# emmeans averages dates and durations to plain numbers.
with_time_classes <- function(grid, fit) {
  names <- intersect(names(grid), names(fit$data))
  fitted <- formula_columns(fit$data, names, fit$frame$time, current_env())
  for (name in names) {
    is_time <- inherits(fitted[[name]], c("Date", "POSIXct", "difftime"))
    if (is_time && is.double(grid[[name]]) && !inherits(grid[[name]], class(fitted[[name]]))) {
      attributes(grid[[name]]) <- attributes(empty_like(fitted[[name]]))
    }
  }
  grid
}

# The `basis` of an integrated series, whose level is one more coefficient with no estimate.
with_open_level <- function(basis) {
  if (length(basis$bhat) == 0) {
    stop_limen("An integrated series has no mean, and this one has no terms.", call = NULL)
  }
  basis$X <- cbind(1, basis$X)
  basis$nbasis <- matrix(c(1, 0 * basis$bhat))
  basis$bhat <- c(NA, basis$bhat)
  basis
}

contrast_or_joint_df <- function(inference, k) {
  if (is.matrix(k) && nrow(k) > 1) {
    joint_test(inference, k)[["den_df"]]
  } else {
    contrast_df(inference$degrees, matrix(k, 1))
  }
}

# The `design` and `offset` of the mean at `newdata`, with a column for each coefficient. A row
# with a censored predictor has no design.
mean_design <- function(fit, newdata, call = caller_env()) {
  parts <- new_design(fit$frame$recipe, newdata, needed = FALSE, call = call)
  if (has_lmm_classes(fit)) {
    return(population_parts(fit, parts, newdata, call))
  }
  parts$design <- parts$design[, match(mean_names(fit), colnames(parts$design)), drop = FALSE]
  if (has_predictors(fit)) {
    variables <- new_variables(fit$frame$recipe, newdata, FALSE, call)
    parts$design[has_hidden_predictor(variables), ] <- NA
  }
  parts
}

#' Censored mixed models and repeated measures
#'
#' Fits a linear mixed model, or a mixed model for repeated measures (MMRM), to a response with
#' censored values. Write the formula as you would for lme4 or mmrm:
#'
#' ```r
#' censored_lmm(log(result) ~ arm * visit + us(visit | arm / subject), data)
#' ```
#'
#' With no random term it is Tobit regression. A predictor may be censored too, and there may be
#' several responses. The fit is by the exact likelihood. With nothing censored it gives the
#' estimates and tests of lme4, lmerTest and mmrm. Its `AIC()` and `BIC()` are lme4's, which count
#' every parameter and every row; mmrm counts only the covariance's parameters under REML, and the
#' subjects.
#'
#' @section Random terms:
#' Random effects are written as in lme4: `(1 | subject)`, `(day | subject)`, uncorrelated
#' `(day || subject)`, nested `(1 | site / subject)`, and crossed `(1 | subject) + (1 | plate)`.
#' Their parameters are `sd_subject` for an intercept, `sd_subject_day` for a slope, and
#' `cor_subject_day`. `sigma` is the standard deviation of the noise. If the groups may differ in
#' spread, give `sigma_by`: under censoring, one `sigma` for all turns that into a false effect.
#'
#' A covariance within subjects is written as in mmrm, such as `us(visit | subject)`. It takes the
#' place of the noise, and may be combined with random effects.
#'
#' | Term | Correlation of two visits | Parameters |
#' |---|---|---|
#' | `us` | Its own for each pair | `sigma_<visit>`, `rho_<visit>_<visit>` |
#' | `cs`, `csh` | The same for all | `rho` |
#' | `ar1`, `ar1h` | `rho` to the power of the lag | `rho` |
#' | `toep`, `toeph` | Its own for each lag | `rho_<lag>` |
#' | `ad`, `adh` | The product over the neighbours between | `rho_<visit>_<visit>` |
#' | `sp_exp` | `exp(-distance / range)` | `range` |
#'
#' `us` and the terms that end in `h` have a `sigma_<visit>` for each visit. The others have one
#' `sigma`. Visits are in the order of a factor's levels, or of numbers. If the order matters, text
#' must differ only in a number, as "Week 2" and "Week 12" do.
#'
#' `us(visit | arm / subject)` gives each arm its own covariance. Prefer that under censoring, where
#' a wider arm otherwise biases the effect. `us(outcome:visit | subject)` covers several outcomes.
#'
#' `sp_exp(x, y | subject)` takes one or more numeric coordinates, and `sp_exp(x, y)` is one field
#' for all the rows. With `noise = TRUE` in the term, the noise stays beside it, and the field's
#' standard deviation is `magnitude`. That is the default for one field, and wherever a place is
#' sampled twice. A prediction at a new place is then the kriged one.
#'
#' @section Censored predictors:
#' A [censored()] column may be a predictor, such as a baseline in `base * visit` or an exposure in
#' `log(exposure)`. Its coefficients have the names and the meaning that they have in [lm()].
#'
#' The fit must then say what the hidden values are like. It takes the predictor to be normal given
#' the other predictors, on the formula's scale. A predictor that is constant within subjects has
#' one value for each. One that changes within them gets a random intercept. This regression's
#' parameters come last in `coef()`, with names such as `base~(Intercept)` and `base~sigma`.
#'
#' If the likelihood ratio rejects that shape at 5%, the predictor is a mixture of up to five normal
#' components instead: one more than BIC asks for. The fit is then by maximum likelihood, and has
#' further parameters such as `base~shift2`. Where the predictor is hidden, the response's mean is
#' also free to differ by `base~gap`, so the slope rests mainly on the detected values. **In 100
#' rows, a skew can go unseen and bias the slope**, so put the predictor on a scale where it is near
#' normal.
#'
#' * The log-likelihood is that of the response and those predictors together. To test a term, use
#'   `tidy()`, `drop1()` or `anova()` of one fit, and not a comparison of two by their likelihoods
#'   or AIC.
#' * For a change from a censored baseline, fit the later value: `y ~ base + arm`.
#' * The mean must be linear in each censored predictor. For a spline of one, a product of two, t
#'   errors or robust errors, analyse the data from [impute_censored()].
#' * Random terms must be nested. The time grows with the cube of the rows in one of the widest
#'   groups, so put a few large sites in the mean.
#' * emmeans holds the predictor at its estimated mean. `model.matrix()` shows its limits.
#'
#' @section Several responses:
#' In `cbind(log(a), log(b)) ~ arm`, each response has its own limits, coefficients and `sigma`, and
#' the two are correlated within a row. So are their random effects, and their visits under `us()`.
#' A row may lack some of its responses.
#'
#' `predict()` and `augment()` give a row for each response, named in `.response`, and emmeans takes
#' that as a factor. `fitted()` and `residuals()` give a column for each. `anova()` tests a term in
#' all the responses at once. To predict a new row's missing response from its others, use
#' `predict(fit, rows, type = "response", given = rows)`. For the correlations alone, see
#' [censored_cor()].
#'
#' @section Inference:
#' The restricted likelihood (REML) integrates the mean's coefficients out of the censored
#' likelihood by Laplace's method, which is exact when nothing is censored. With very few exact
#' values for the coefficients it runs away to far too large a spread. The fit is then by maximum
#' likelihood, and says so. If that runs to a singular covariance of the visits, the fit adds one
#' imagined subject whose visits are independent, and warns. Missed visits and dropout are taken to
#' be missing at random.
#'
#' Where rows are censored, tests and intervals come from the likelihood ratio, as
#' [profile_contrasts()] describes. Standard errors come from the observed information of the
#' censored data. Degrees of freedom are Satterthwaite's, for the same design with nothing censored.
#' Under censoring, a variance that comes out as zero still counts in them.
#'
#' If every row of some cell, such as one arm at one visit, is censored on the same side, the cell's
#' mean has no finite estimate. The fit warns and names the cell. Coefficients and predictions that
#' depend on it are `NA`, and `tidy()` gives such a coefficient a bound and a p-value.
#'
#' @section Robust errors:
#' Cluster-robust errors hold even if the covariance is wrong, provided that the mean's estimates
#' are sound; under heavy censoring a wrong variance biases those too. Ask for them with
#' `vcov(fit, type = "CR2")` or `tidy(fit, vcov = "CR2")`, or put `cluster(id)` in the formula to
#' make them the fit's own. Tests are then Wald's, with the degrees of freedom of Bell and
#' McCaffrey.
#'
#' | Type | Correction | In mmrm | For rows |
#' |---|---|---|---|
#' | `"CR0"` | None | `"Empirical"` | `"HC0"` |
#' | `"CR1"`, `"CR1S"` | For the number of clusters; and of coefficients too | | `"HC1"` |
#' | `"CR2"` | For leverage; the usual choice | `"Empirical-Bias-Reduced"` | `"HC2"` |
#' | `"CR3"` | The jackknife's | `"Empirical-Jackknife"` | `"HC3"` |
#'
#' The clusters are the widest grouping of the random terms, or else the rows, unless `cluster` says
#' otherwise. With censored and correlated rows, the scores are approximate, by expectation
#' propagation.
#'
#' @param formula A formula. Its response is a [censored()] vector, a [survival::Surv()] or plain
#'   numbers, or several of those in `cbind()`. Its right side is the mean, as in [lm()], and any
#'   [smooths] and random terms.
#' @param data A data frame.
#' @param reml `TRUE` for the restricted likelihood, or `FALSE` for maximum likelihood.
#' @param errors `"normal"`, or `"t"` to make each subject's vector multivariate t with `nu` degrees
#'   of freedom, which resists outlying subjects. The standard deviations are then scales. The
#'   random terms must be nested. Under `(1 | site / subject)` the vector is a whole site's, so it
#'   is outlying sites that count for less.
#' @param weights `NULL`, or a column of numbers: how many subjects each one stands for, or with no
#'   random term, how many rows. Whole numbers are frequencies, and the print-out says how many rows
#'   they stand for. With any fraction they are `sampling_weights`. They are never lme4's
#'   precisions. The random terms must be nested, and the weights are those of the widest groups.
#' @param fixed `NULL`, or a named numeric vector: parameters to hold, by their names in `coef()`.
#' @param ... Must be empty.
#' @param missing_covariates `"error"`, or `"missing"` to treat a row that lacks a covariate as one
#'   that lacks its response.
#' @param sigma_by `NULL`, or a column. Each of its levels then has its own noise, `sigma_<level>`.
#' @param sampling_weights `NULL`, or a column of a survey's weights, in place of `weights`. Their
#'   scale does not matter. The errors are robust, within `cluster()` if the formula has that.
#' @param knots `NULL`, or a named list: the knots of any [smooths], as in [mgcv::gam()].
#' @param classes A whole number from 1 to 4: the [classes] of subjects, each with its own mean and
#'   spread.
#' @param class_by `NULL` for the same shares throughout, or a one-sided formula for the classes'
#'   log odds.
#' @param zeros `NULL`, or a one-sided formula for the log odds that a value is a true zero; see
#'   [class_shares()].
#' @return A fit of class `limen_lmm`. See [predict.limen_lmm()], [autoplot.limen_lmm()],
#'   [anova.limen_fit()], [random-effects], [other-packages] for emmeans, and [fit-methods]. Its
#'   `residuals()` are each row's error of prediction from all the others, over its standard
#'   deviation. If visits or groups have their own variances, `sigma()` is the root of their mean.
#' @examples
#' slopes <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (sqrt(day) | subject), viral_load)
#' summary(slopes)
#'
#' growth <- transform(nlme::Orthodont, visit = factor(age))
#' growth$distance <- censored(growth$distance, left = 22)
#' repeated <- censored_lmm(distance ~ Sex * visit + us(visit | Subject), growth)
#' anova(repeated)
#' VarCorr(repeated)
#'
#' air <- transform(na.omit(airquality), ozone = censored(Ozone, left = 30))
#' tidy(censored_lmm(Temp ~ log(ozone) + Wind, air), effects = "fixed")
#' censored_lmm(cbind(Temp, log(ozone)) ~ Wind, air)
#' @export
censored_lmm <- function(
  formula,
  data,
  reml = TRUE,
  errors = c("normal", "t"),
  weights = NULL,
  fixed = NULL,
  ...,
  missing_covariates = c("error", "missing"),
  sigma_by = NULL,
  sampling_weights = NULL,
  knots = NULL,
  classes = 1,
  class_by = NULL,
  zeros = NULL
) {
  check_no_dots(...)
  data <- check_data(data)
  arguments <- list(
    reml = check_flag(reml),
    errors = check_choice(errors, c("normal", "t")),
    weights = column_name(rlang::enquo(weights), data, "weights"),
    fixed = fixed,
    missing_covariates = check_choice(missing_covariates, c("error", "missing"))
  )
  arguments$knots <- knots
  classes <- check_classes(classes)
  arguments$classes <- if (classes > 1) classes
  arguments$class_by <- check_odds_formula(class_by, data)
  arguments$zeros <- check_odds_formula(zeros, data)
  arguments$sigma_by <- column_name(rlang::enquo(sigma_by), data, "sigma_by")
  arguments$sampling_weights <-
    column_name(rlang::enquo(sampling_weights), data, "sampling_weights")
  long <- if (!missing(formula) && has_several_responses(formula)) {
    if (length(split_formula(formula)$smooths) > 0) {
      stop_limen(
        "Smooth terms need one response. Stack the responses, and give the terms {.arg by}."
      )
    }
    lengthen_model(formula, data, arguments)
  }
  data <- long$data %||% data
  frame <- if (is.null(long)) {
    lmm_frame(formula, data, arguments)
  } else {
    with_responses(lmm_frame(long$formula, data, arguments), long$wide)
  }
  check_sides_apart(formula[[2]], frame$recipe, data)
  chosen <- choose_lmm(frame, data, arguments)
  frame[c("subject", "design", "recipe")] <- chosen$frame[c("subject", "design", "recipe")]
  model <- chosen$model

  links <- lmm_links(chosen)
  parameters <- parameter_names(frame, names(links))
  fixed <- check_fixed(fixed, parameters, names(links)[links == "log"])
  check_fixed_correlations(fixed, chosen$random)
  held <- c(fixed, chosen$unbounded$dropped)
  result <- chosen[["result"]] %||% fit_lmm_core(chosen, parameters, held, arguments$reml)
  found <- read_core_fit(result$fit, frame, parameters, held, \(x) advise_lmm(x, chosen$random))
  model$is_restricted <- result$is_restricted
  model$is_steadied <- if (result$is_steadied) TRUE
  report_fallback(model, arguments$reml)
  found$likelihood$method <- describe_lmm_likelihood(model, found$likelihood$se)
  fit <- rlang::exec(
    new_fit,
    c(if (has_classes(chosen) || has_zeros(chosen)) "limen_lmm_kinds", "limen_lmm"),
    "censored_lmm",
    arguments,
    data,
    !!!found,
    links = c(rep("identity", ncol(frame$design)), links),
    engine = if (result$is_by_subject) "subjects" else "multilevel",
    random = chosen$random,
    model = model
  )
  fit$wide <- long$wide
  method <- if (has_censoring(fit)) "design" else "observed"
  fit <- with_inference(fit, method, result$degrees, estimated = result$estimated)
  fit <- with_smooths(with_unbounded(fit, frame, chosen$unbounded))
  if (has_classes(fit)) {
    check_lmm_classes(fit, chosen, result)
  }
  with_robust_errors(fit, if (length(c(model$cluster, model$sampling)) > 0) "CR2")
}

# Says so if the likelihood is not the one that was asked for. A mixture is never restricted.
report_fallback <- function(model, reml) {
  if (isTRUE(model$is_steadied)) {
    warn_steadied("The estimates")
  } else if (reml && !model$is_restricted && length(odds_blocks(model)) == 0) {
    inform_limen(fallback_note(model, TRUE))
  }
}

lmm_frame <- function(formula, data, arguments, call = caller_env()) {
  model_frame(
    formula,
    data,
    call = call,
    missing_covariates = arguments$missing_covariates,
    takes_cluster = TRUE,
    takes_censored = TRUE,
    takes_smooths = TRUE,
    knots = arguments$knots
  )
}

# The `frame` of the rows that the likelihood is built from, their `data`, the `random` terms, the
# rest of the `model`, and any cells that are `unbounded`.
choose_lmm <- function(frame, data, arguments, call = caller_env()) {
  model <- read_weights(data, arguments, frame$present, call)
  frame$present <- frame$present & (model$counts %||% 1) > 0
  model$measured <- if (!is.null(frame$recipe$censored)) which(frame$present)
  is_of_kinds <- length(c(arguments$classes, arguments$zeros)) > 0
  unbounded <- if (!is_of_kinds) find_unbounded(frame, names(arguments$fixed), call)
  frame <- without_rows(frame, unbounded$rows)
  terms <- read_random_terms(frame, data, visits = TRUE, call = call)
  frame$subject <- lmm_subjects(terms, nrow(data))
  model$rows <- lmm_rows(frame, terms, model$counts)
  model$has_noise <- !any(vapply(terms, replaces_noise, NA))
  model$has_tails <- arguments$errors == "t"
  model$cluster <- split_formula(frame$formula)$cluster[1][[1]][[2]]
  # Several responses have `sigma_by` in their covariance.
  by <- if (is.null(frame$responses)) arguments$sigma_by
  model$noise <- read_noise(by, frame, data, terms, call)
  if (is_of_kinds) {
    check_plain_for_kinds(frame, model, call)
  }
  check_independent_groups(terms, model, frame$recipe, is_of_kinds, call)
  warn_constant_visits(frame, terms, data)
  chosen <- list(frame = frame, data = data, random = terms, model = model, unbounded = unbounded)
  chosen$model$predictors <- read_predictors(chosen, call)
  held <- c(double(), unlist(arguments$fixed), unbounded$dropped)
  with_fitting_shape(with_kinds(chosen, arguments, call), held, call)
}

# Of the parameters besides the mean's, and named by them.
lmm_links <- function(fit) {
  model <- fit$model
  own <- named_links("log", c(noise_names(model), if (model$has_tails) "nu"))
  c(
    random_links(fit$random),
    smooth_links(fit$frame),
    own,
    predictor_links(model),
    named_links("identity", odds_parameters(model))
  )
}

# A change from baseline is zero at the baseline visit, where a model then finds no variance. The
# visits are those of a covariance, or else the levels of a factor at which every value is zero.
warn_constant_visits <- function(frame, terms, data, fewest_rows = 5) {
  visits <- unlist(lapply(terms, \(term) lapply(term$visits$factors, all.vars)))
  factors <- if (length(terms) > 0) intersect(names(frame$recipe$levels), names(data))
  exact <- replace(frame$lower, frame$lower < frame$upper, NA)[frame$present]
  for (name in union(visits, factors)) {
    is_constant <- function(own) {
      length(own) >= fewest_rows && isTRUE(all(own == if (name %in% visits) own[[1]] else 0))
    }
    constant <- names(Filter(is_constant, split(exact, strip_labels(data[[name]])[frame$present])))
    if (length(constant) > 0) {
      return(warn_limen(
        c(
          "The response is the same in every row where {.field {name}} is {.val {constant}}.",
          x = "A change from baseline is zero at the baseline visit, which distorts the variances.",
          i = "Leave that visit out."
        ),
        "data"
      ))
    }
  }
}

# The core's result, with the names of the coefficients that it `estimated`.
fit_lmm_core <- function(chosen, parameters, held, reml, call = caller_env()) {
  input <- lmm_search_input(chosen, held, reml)
  input$of_smooths <- which(colnames(input$design) %in% smooth_columns(chosen$frame))
  check_lmm_memory(input, call)
  check_lmm_estimable(chosen, input, parameters, held, call)
  if (!is.null(input$mixture)) {
    input <- with_guesses(input, chosen, held)
  }
  result <- withCallingHandlers(
    call_core(\(x) .Call(wrap__lmm_fit, x), input, "Fitting the model", call),
    limen_error_numerical = function(cause) {
      if (has_classes(chosen)) {
        stop_too_many_classes(n_classes(chosen), call)
      }
      advice <- "Try a simpler covariance, or check the values in {.arg fixed}."
      stop_limen(
        c("The covariance is singular.", i = advice),
        "numerical",
        parent = cause,
        call = call
      )
    }
  )
  result$estimated <- as.character(colnames(input$design))
  names(result$fit$estimates) <- c(result$estimated, input$own)
  result$fit$log_likelihood <- result$fit$log_likelihood + input$log_jacobian
  # A predictor's intercepts only allow for a correlation, so it is no news if they vanish. Nor is
  # it if a component of its shape does.
  is_spare <- grepl("~sd_", names(result$fit$estimates), fixed = TRUE) |
    names(result$fit$estimates) %in% shape_parameters(chosen$model)
  result$fit$status[is_spare] <- "estimated"
  result
}

check_lmm_estimable <- function(chosen, input, parameters, held, call) {
  model <- chosen$model
  own <- subset_parts(input[c("lower", "upper", "design")], which(input$stack$equation == 1))
  # Enough copies of each row to tell whether there are too few.
  if (length(model$rows) <= length(parameters) && !is.null(model$counts)) {
    own <- subset_parts(own, rep(seq_along(model$rows), pmin(model$counts[model$rows], 99)))
  }
  apart <- c(names(predictor_links(model)), model$components$names)
  held <- held[!names(held) %in% apart]
  check_estimable(
    if (has_classes(chosen)) class_view(chosen, 1)$frame else chosen$frame,
    own,
    setdiff(parameters, apart),
    held,
    call
  )
}

# Bullets for the warning about the named `estimates` on a boundary.
advise_lmm <- function(estimates, terms) {
  is_singular <- vapply(terms, \(term) any(names(term$links) %in% names(estimates)), NA)
  is_random <- vapply(terms, is_effects, NA)
  is_field <- vapply(terms, \(term) term$kind == "sp_exp", NA)
  c(
    i = if (any(is_singular & is_random)) {
      "The random effects' covariance is singular: drop a term, or use {.code ||} for {.code |}."
    },
    i = if (any(is_singular & is_field)) {
      "The places can't tell the field's size from its range. Predictions among them still hold."
    },
    i = if (any(is_singular & !is_random & !is_field)) {
      "The covariance of the visits is singular: try a simpler one, such as {.fn csh}, {.fn ar1h} or
       {.fn cs}."
    },
    i = if (any(grepl("^(odds.|zeros)~", names(estimates)))) {
      "A share is estimated as none or all. Its interval, from {.fn tidy}, still holds."
    },
    i = if (isTRUE(estimates["nu"] > 100)) "Normal errors fit as well as t errors."
  )
}

#' @export
nobs.limen_lmm <- function(object, ...) {
  warn_unused_dots(...)
  fit <- check_fit(object)
  counts <- replace(fit$model$counts %||% rep(1L, nrow(fit$data)), !fit$frame$present, 0L)
  # A row counts once, however many of its responses it has.
  if (is.null(fit[["wide"]])) sum(counts) else sum(tapply(counts, fit$data$.row, max))
}

#' @export
sigma.limen_lmm <- function(object, ...) {
  warn_unused_dots(...)
  estimates <- stats::coef(object)[covariance_names(object)]
  sqrt(mean(estimates[startsWith(without_class(names(estimates)), "sigma")]^2))
}

#' Censored mixed models and repeated measures
#'
#' Fits a linear mixed model, or a mixed model for repeated measures (MMRM), to a response with
#' left-, right- or interval-censored values, by its exact likelihood. With no random term it is
#' Tobit regression. With nothing censored it gives the estimates and tests of lme4, lmerTest and
#' mmrm. Its `AIC()` and `BIC()` are lme4's, which count every parameter and every row; mmrm counts
#' only the covariance's parameters under REML, and the subjects.
#'
#' @section Random terms:
#' Random effects are written as in lme4: `(1 | subject)`, `(day | subject)`, uncorrelated
#' `(day || subject)`, nested `(1 | site / subject)`, and crossed `(1 | subject) + (1 | plate)`.
#' Their parameters are `sd_subject` for an intercept, `sd_subject_day` for a slope, and
#' `cor_subject_day`. `sigma` is the standard deviation of the noise.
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
#' A term that ends in `h` has a `sigma_<visit>` for each visit, and the others one `sigma`. Visits
#' are in the order of a factor's levels, or of numbers; text must differ only in a number, as
#' "Week 2" and "Week 12" do, if the order matters.
#' `sp_exp(x, y | subject)` takes one or more numeric coordinates. `us(visit | arm / subject)` gives
#' each arm its own covariance, and `us(outcome:visit | subject)` covers several outcomes.
#'
#' @section Inference:
#' The restricted likelihood (REML) integrates the mean's coefficients out of the censored
#' likelihood by Laplace's method, which is exact when nothing is censored. With very few exact
#' values for the coefficients it runs away to far too large a spread. The fit is then by maximum
#' likelihood, and says so. Missed visits and dropout are taken to be missing at random.
#'
#' Where rows are censored, tests and intervals come from the likelihood ratio, as
#' [profile_contrasts()] describes. Standard errors come from the observed information of the
#' censored data. Degrees of freedom are Satterthwaite's, for the same design with nothing censored.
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
#'   numbers. Its right side is the mean, as in [lm()], and any random terms.
#' @param data A data frame.
#' @param reml `TRUE` for the restricted likelihood, or `FALSE` for maximum likelihood.
#' @param errors `"normal"`, or `"t"` to make each subject's vector multivariate t with `nu` degrees
#'   of freedom, which resists outlying subjects. The standard deviations are then scales. All
#'   random terms must have the same grouping.
#' @param weights `NULL`, or a column of numbers: how many subjects each one stands for, or with no
#'   random term, how many rows. Whole numbers are frequencies. With any fraction they are sampling
#'   weights, and the errors are robust. They are never lme4's precisions. All random terms must
#'   have the same grouping.
#' @param fixed `NULL`, or a named numeric vector: parameters to hold, by their names in `coef()`.
#' @param ... Must be empty.
#' @param missing_covariates `"error"`, or `"missing"` to treat a row that lacks a covariate as one
#'   that lacks its response.
#' @return A fit of class `limen_lmm`. See [predict.limen_lmm()], [autoplot.limen_lmm()],
#'   [anova.limen_fit()], [random-effects], [other-packages] for emmeans, and [fit-methods]. Its
#'   `residuals()` are each row's error of prediction from all the others, over its standard
#'   deviation. If the visits have their own variances, `sigma()` is the root of their mean.
#' @examples
#' slopes <- censored_lmm(log10(rna) ~ arm * sqrt(day) + (sqrt(day) | subject), viral_load)
#' summary(slopes)
#'
#' growth <- transform(nlme::Orthodont, visit = factor(age))
#' growth$distance <- censored(growth$distance, left = 22)
#' repeated <- censored_lmm(distance ~ Sex * visit + us(visit | Subject), growth)
#' anova(repeated)
#' VarCorr(repeated)
#' @export
censored_lmm <- function(
  formula,
  data,
  reml = TRUE,
  errors = c("normal", "t"),
  weights = NULL,
  fixed = NULL,
  ...,
  missing_covariates = c("error", "missing")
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
  frame <- model_frame(
    formula,
    data,
    missing_covariates = arguments$missing_covariates,
    takes_cluster = TRUE
  )
  weights <- read_weights(data, arguments$weights, frame$present)
  counts <- weights$counts

  # The rows and columns that the likelihood is built from.
  working <- frame
  working$present <- frame$present & (counts %||% 1) > 0
  unbounded <- find_unbounded(working, names(fixed))
  working <- without_rows(working, unbounded$rows)
  terms <- read_random_terms(working, data, visits = TRUE)
  frame$subject <- working$subject <- lmm_subjects(terms, nrow(data))
  model <- list(
    rows = lmm_rows(working, terms, counts),
    counts = counts,
    has_noise = all(vapply(terms, is_effects, NA)),
    has_tails = arguments$errors == "t"
  )
  model$sampling <- weights$sampling
  model$cluster <- split_formula(frame$formula)$cluster[1][[1]][[2]]
  check_independent_subjects(terms, model, frame$subject)
  warn_constant_visits(working, terms, data)

  links <- c(
    random_links(terms),
    if (model$has_noise) c(sigma = "log"),
    if (model$has_tails) c(nu = "log")
  )
  parameters <- parameter_names(frame, names(links))
  fixed <- check_fixed(fixed, parameters, names(links)[links == "log"])
  check_fixed_correlations(fixed, terms)
  held <- c(fixed, unbounded$dropped)
  result <- fit_lmm_core(working, terms, model, parameters, held, arguments$reml)
  found <- read_core_fit(result$fit, frame, parameters, held, \(x) advise_lmm(x, terms))
  model$is_restricted <- result$is_restricted
  if (arguments$reml && !model$is_restricted) {
    inform_limen(runaway_note)
  }
  found$likelihood$method <- paste0(
    if (!is.null(model$sampling)) "weighted, ",
    if (model$is_restricted) "restricted, ",
    if (found$likelihood$se > 0) "exact, by importance sampling" else "exact"
  )
  fit <- rlang::exec(
    new_fit,
    "limen_lmm",
    "censored_lmm",
    arguments,
    data,
    !!!found,
    links = c(rep("identity", ncol(frame$design)), links),
    engine = if (result$is_by_subject) "subjects" else "multilevel",
    random = terms,
    model = model
  )
  method <- if (any(is_censored_row(frame))) "design" else "observed"
  fit <- with_unbounded(with_inference(fit, method, result$degrees), frame, unbounded)
  with_robust_errors(fit, if (length(c(model$cluster, model$sampling)) > 0) "CR2")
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

runaway_note <- "The fit is by maximum likelihood, since REML runs away with so few exact values."

# The rows of the likelihood, in the core's order.
lmm_rows <- function(frame, terms, counts) {
  frame$present <- frame$present & (counts %||% 1) > 0
  sorted_rows(frame, lmm_keys(terms, frame$subject, frame$present))
}

# `own` names the covariance's parameters.
lmm_search_input <- function(frame, terms, model, own, held, reml) {
  rows <- model$rows
  c(
    latent_input(frame, rows, held),
    list(
      random = random_input(terms, rows),
      n_rows = length(rows),
      has_noise = model$has_noise,
      has_tails = model$has_tails,
      weights = (model$sampling %||% model$counts)[rows],
      reml = reml,
      fixed = unname(held[own])
    )
  )
}

fit_lmm_core <- function(frame, terms, model, parameters, held, reml, call = caller_env()) {
  rows <- model$rows
  own <- setdiff(parameters, colnames(frame$design))
  input <- lmm_search_input(frame, terms, model, own, held, reml)
  # Enough copies of each row to tell whether there are too few.
  few <- length(rows) <= length(parameters) && !is.null(model$counts)
  copies <- if (few) rep(seq_along(rows), pmin(model$counts[rows], 99)) else TRUE
  counted <- subset_parts(input[c("lower", "upper", "design")], copies)
  check_estimable(frame, counted, parameters, held, call)
  if (length(rows) > 1000) {
    needed <- call_core(\(x) .Call(wrap__lmm_memory, x), input, "Planning the model", call)
    check_memory(needed$bytes, "Leave out a crossed term that has many levels.", call)
  }
  withCallingHandlers(
    call_core(\(x) .Call(wrap__lmm_fit, x), input, "Fitting the model", call),
    limen_error_numerical = function(cause) {
      advice <- "Try a simpler covariance, or check the values in {.arg fixed}."
      stop_limen(
        c("The covariance is singular.", i = advice),
        "numerical",
        parent = cause,
        call = call
      )
    }
  )
}

# The `counts` of the rows, if they have weights. Any fraction makes those `sampling` weights, which
# are scaled to average one, and each row then counts once.
read_weights <- function(data, name, present, call = caller_env()) {
  if (is.null(name)) {
    return(NULL)
  }
  weights <- strip_labels(data[[name]])
  if (!is.numeric(weights) || is.object(weights)) {
    stop_argument(weights, "a column of numbers", "weights", call)
  }
  stop_in_rows(
    present & !(is.finite(weights) & weights >= 0),
    c(
      "{.field {name}} is negative or missing in {rows}.",
      i = "{.arg weights} say how many subjects, or rows, each one stands for."
    ),
    call
  )
  used <- weights[present & weights > 0]
  if (length(used) == 0) {
    stop_limen("{.field {name}} is zero in every row.", "data", call = call)
  }
  if (all(used == round(used))) {
    return(list(counts = as.double(weights)))
  }
  inform_limen("{.field {name}} has fractions: taking it for sampling weights, with robust errors.")
  list(counts = as.double(weights > 0), sampling = weights / mean(used))
}

# Each row's code in a term's grouping, whichever arm's covariance it has.
grouping_codes <- function(term, terms) {
  same <- Filter(\(other) identical(other$label, term$label), terms)
  do.call(pmax, c(lapply(same, `[[`, "level"), na.rm = TRUE))
}

# The subjects, as from `read_units()`: those of the visits, or else the finest grouping.
lmm_subjects <- function(terms, n_rows) {
  if (length(terms) == 0) {
    return(list(name = NULL, code = rep(1L, n_rows), levels = NULL))
  }
  rank <- function(term) if (is_effects(term)) length(term$grouping$levels) else Inf
  term <- terms[[which.max(vapply(terms, rank, 1))]]
  c(term$grouping[c("name", "levels")], list(code = grouping_codes(term, terms)))
}

# The keys that make each subject's rows consecutive, and those of each grouping above subjects.
lmm_keys <- function(terms, subject, present) {
  codes <- lapply(terms, grouping_codes, terms)
  codes <- codes[order(vapply(terms, \(term) length(term$grouping$levels), 1))]
  is_above <- vapply(codes, \(code) is_constant_within(code[present], subject$code[present]), NA)
  places <- lapply(rev(terms), \(term) lapply(seq_len(ncol(term$design)), \(j) term$design[, j]))
  c(codes[is_above], list(subject$code), codes[!is_above], unlist(places, recursive = FALSE))
}

# t errors and weights treat a subject as a whole, so nothing may join two subjects.
check_independent_subjects <- function(terms, model, subject, call = caller_env()) {
  needs <- c(if (model$has_tails) 'errors = "t"', if (!is.null(model$counts)) "weights")
  if (length(needs) == 0 || length(terms) == 0) {
    return(invisible())
  }
  own <- subject$code[model$rows]
  for (term in terms) {
    code <- grouping_codes(term, terms)[model$rows]
    if (!is_constant_within(code, own) || !is_constant_within(own, code)) {
      stop_limen(
        c(
          "{.code {needs[[1]]}} needs independent subjects: one grouping for all random terms.",
          x = "{.code {term$label}} is not grouped by {.field {subject$name}}.",
          i = "Remove that term, or move its grouping to the mean."
        ),
        call = call
      )
    }
  }
  if (!is.null(model$counts)) {
    counts <- (model$sampling %||% model$counts) %|% 0
    stop_in_rows(
      !is.na(model$counts) & counts != counts[model$rows][match(subject$code, own)],
      c(
        "{.arg weights} change within a subject, in {rows}.",
        i = "They count whole subjects, so give all of a subject's rows the same."
      ),
      call
    )
  }
}

# Bullets for the warning about the named `estimates` on a boundary.
advise_lmm <- function(estimates, terms) {
  is_singular <- vapply(terms, \(term) any(names(term$links) %in% names(estimates)), NA)
  is_random <- vapply(terms, is_effects, NA)
  c(
    i = if (any(is_singular & is_random)) {
      "The random effects' covariance is singular: drop a term, or use {.code ||} for {.code |}."
    },
    i = if (any(is_singular & !is_random)) {
      "The covariance of the visits is singular: try a simpler one, such as {.fn csh}, {.fn ar1h} or
       {.fn cs}."
    },
    i = if (isTRUE(estimates["nu"] > 100)) "Normal errors fit as well as t errors."
  )
}

#' @export
describe_model.limen_lmm <- function(fit) { # nolint: object_name_linter.
  visits <- Filter(Negate(is_effects), fit$random)
  within <- if (length(visits) > 0) {
    term <- visits[[1]]
    paste0(
      if (term$is_heterogeneous && term$kind != "us") "heterogeneous ",
      visit_patterns[[term$kind]],
      if (!is.null(term$arms)) paste(" for each", term$arms$name),
      ", in ",
      n_units(fit$frame$subject),
      " subjects"
    )
  }
  kind <- if (length(fit$random) == 0) "regression" else "linear mixed model"
  list(
    title = paste0(
      "Censored ",
      kind,
      ", by ",
      if (fit$model$is_restricted) "REML" else "maximum likelihood"
    ),
    details = c(
      describe_groupings(fit$random, fit$frame$present),
      Covariance = within,
      Errors = if (fit$model$has_tails) "multivariate t; standard deviations are scales",
      Weights = fit$arguments$weights,
      "Standard errors" = if (has_robust_errors(fit)) {
        paste(c("robust", fit$inference$type, all.vars(fit$model$cluster)), collapse = ", ")
      }
    ),
    notes = if (fit$arguments$reml && !fit$model$is_restricted) runaway_note
  )
}

#' @export
nobs.limen_lmm <- function(object, ...) {
  counts <- check_fit(object)$model$counts
  rows <- NextMethod()
  if (is.null(counts)) rows else sum(counts[object$frame$present])
}

#' @export
sigma.limen_lmm <- function(object, ...) {
  warn_unused_dots(...)
  estimates <- stats::coef(object)[covariance_names(object)]
  sqrt(mean(estimates[startsWith(names(estimates), "sigma")]^2))
}

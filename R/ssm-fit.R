#' Fit a state-space model to censored trials
#'
#' Finds the slowly changing state, such as attention, behind each subject's run of trials. For
#' reaction times that are cut off at a deadline:
#'
#' ```r
#' fit <- censored_ssm(
#'   rt ~ condition + (1 | id), data,
#'   time = trial, subject = id, family = "lognormal"
#' )
#' ```
#'
#' Test the condition with `tidy()`, and see the states with `predict(fit, type = "state")`. The
#' model is that of [state_space()], fitted by maximum likelihood. It may also have a binary
#' outcome, such as whether each answer was correct.
#'
#' @section The model:
#' Each subject has a state of its own, `x[t] = transition * x[t - 1] + state_sd * e[t]`, with
#' standard normal `e[t]`. The response's predictor is the mean from `formula` plus the state; see
#' [state_space()] for the families. The state has no drift and a loading of one, which identifies
#' its location and scale. The subjects share the parameters, so give them random terms.
#'
#' The log odds of the binary outcome are the mean from `binary`, plus `binary_state` times the
#' state, plus `binary_response` times the response on its own scale.
#'
#' [coef()] holds the coefficients of `formula`, named as by [lm()]; `transition`, `state_sd` and
#' `sigma`; the coefficients of `binary` with the prefix `binary_`; and `binary_state` and
#' `binary_response`. In `fixed`, `intercept` and `binary_intercept` may stand for `(Intercept)` and
#' `binary_(Intercept)`.
#'
#' @section Random terms:
#' Both formulas take lme4's terms: `(1 | id)` for a level of each subject's own, `(condition | id)`
#' or `(condition || id)` for slopes too, `(1 | site / id)`, and a crossed `(1 | item)`. Those in
#' `binary` add to the log odds, and are independent of those in `formula`. Their parameters come
#' last in [coef()], as `sd_id`, `sd_id_x`, `cor_id_x` and `binary_sd_id`; see also [ranef()] and
#' [VarCorr()]. Without a level for each subject, a slow state stands in for one and the standard
#' errors are too small, so the fit tests for that and warns.
#'
#' `glance()` names the likelihood in `logLik_method`:
#'
#' * `"exact"`: the response is normal or log-normal, with no censoring and no binary part.
#' * `"quadrature"`: each subject has at most three effects, and shares none. The grid's exact
#'   likelihood is integrated over them, with nodes added until it moves by less than 0.001.
#' * `"expectation propagation"`: any other model. This approximation gives each censored or gamma
#'   response, and each binary outcome, the normal likelihood that matches its mean and variance.
#'   Terms that subjects share may tie up to 3,000 effects together. Their cost is the rows
#'   times the levels that a subject meets, plus the cube of all the levels.
#'
#' Unless the likelihood is exact, the standard errors, [ranef()] and [predict.limen_ssm()] come
#' from expectation propagation. Draws and imputations take the effects from it, and then the states
#' from the grid. Its error is slight unless subjects are almost wholly censored and the noise is
#' small. Filtered states and residuals learn a subject's effects from its earlier trials by the
#' `"moment"` method, and hold any shared effects at their estimates.
#'
#' The estimates are by maximum likelihood, which understates the variances when subjects are few.
#' The coefficients' standard errors and degrees of freedom are therefore corrected by one step
#' towards REML. In a balanced design that gives the exact t test.
#'
#' @section Estimation:
#' The likelihood and its gradient come from the exact grid smoother, so they have no Monte Carlo
#' error. The search starts from the most promising of a range of slow, fast and alternating states.
#' An estimated `transition` lies between -1 and 1. Standard errors are from the observed
#' information. When the data hold few independent spells of a slow state, the standard errors of
#' the mean's coefficients are themselves uncertain. Their tests and intervals therefore use a t
#' distribution, with Satterthwaite's approximate degrees of freedom, which `tidy()` gives as `df`.
#' Where rows are censored they come from the likelihood ratio, as [profile_contrasts()] describes.
#'
#' A state that hardly persists cannot be told from noise. `sigma` or `state_sd` then ends near
#' zero, or the likelihood is flat, and the fit warns. For the same reason, the p-value of
#' `transition` is an upper bound, which allows for every persistence that noise might mimic.
#'
#' Time and memory grow in proportion to the rows: about 500 bytes for each, and as much again for
#' each trial of the subjects being worked on.
#'
#' @inheritParams censored_filter
#' @param formula A formula for the mean, as in [lm()], with any random terms. Its response, on its
#'   own scale, is a [censored()] vector, a `Surv` or numbers.
#' @param missing_covariates A string: `"error"` to refuse a row that has a response but lacks a
#'   covariate, or `"missing"` to treat its response as missing. A row that lacks only a covariate
#'   of `binary` then loses only its outcome.
#' @param binary `NULL`, or a formula such as `correct ~ condition`, or a column, which stands for
#'   `column ~ 1`. The outcome is logical, 0 and 1, or a factor whose second level is the success.
#'   Outcomes on censored and missing trials are not used, with a warning.
#' @param family `"gaussian"`, `"lognormal"` or `"gamma"`.
#' @param fixed `NULL`, or a named numeric vector of parameters to hold constant.
#' @param initial `NULL` to start each subject's state from its stationary distribution, or
#'   `c(mean = , sd = )`. A random walk, `fixed = c(transition = 1)`, needs it.
#' @return A fit of class `limen_ssm`. See [fit-methods], [tidy.limen_fit()],
#'   [predict.limen_ssm()] and [autoplot.limen_ssm()]. [censored_filter()] and [censored_smooth()]
#'   apply it to new trials.
#' @inherit state_space references
#' @examples
#' model <- state_space(
#'   transition = 0.95, state_sd = 0.078, intercept = -0.1, sigma = 0.141,
#'   family = "lognormal", binary = c(intercept = -7.75, state = -8.5, response = 10)
#' )
#' trials <- simulate(model, nsim = 10, n = 100, right = 1.1, seed = 1)
#' fit <- censored_ssm(
#'   response ~ 1, trials,
#'   time = time, subject = sim, binary = binary ~ 1, family = "lognormal"
#' )
#' summary(fit)
#' predict(fit, type = "state")
#'
#' # Each subject has a speed of its own.
#' trials <- simulate(model, nsim = 10, n = 100, seed = 1)
#' speeds <- exp(seq(-0.6, 0.6, length.out = 10))
#' trials$rt <- censored(lower_bound(trials$response) * speeds[trials$sim], right = 2)
#' VarCorr(censored_ssm(rt ~ (1 | sim), trials, time = time, subject = sim, family = "lognormal"))
#' @export
censored_ssm <- function(
  formula,
  data,
  time = NULL,
  subject = NULL,
  binary = NULL,
  family = "gaussian",
  fixed = NULL,
  ...,
  initial = NULL,
  step = NULL,
  missing_covariates = c("error", "missing")
) {
  check_no_dots(...)
  series <- series_data(data, formula, rlang::enquo(time), rlang::enquo(subject))
  data <- series$data
  arguments <- list(
    time = series$time,
    subject = column_name(rlang::enquo(subject), data, "subject"),
    binary = binary_formula(rlang::enquo(binary), data),
    family = check_choice(family, response_families),
    fixed = fixed,
    initial = if (!is.null(initial)) lapply(check_initial(initial, 1), drop),
    step = check_step(step, series$time),
    missing_covariates = check_choice(missing_covariates, c("error", "missing"))
  )
  frame <- ssm_frame(formula, data, arguments)
  terms <- read_ssm_terms(frame, data, arguments$binary)
  links <- ssm_links(frame, terms)
  fixed <- check_ssm_fixed(fixed, links, arguments$initial)
  check_terms_estimable(terms, frame, fixed)
  linear <- utils::modifyList(frame, link_bounds(frame, arguments$family))
  linear$present <- has_response(linear)
  unbounded <- find_unbounded(linear, names(fixed))
  working <- without_rows(frame, unbounded$rows)
  found <- maximise_ssm(working, terms, names(links), c(fixed, unbounded$dropped), arguments)
  fit <- rlang::exec(
    new_fit,
    class = "limen_ssm",
    fitter = "censored_ssm",
    arguments = arguments,
    data = data,
    links = links,
    engine = if (length(terms) == 0) "grid" else "propagation and grid",
    random = terms,
    !!!found$maximum
  )
  fit <- with_inference(fit, "observed", found$degrees, estimated = found$allowed)
  check_ssm_levels(fit)
  with_unbounded(fit, frame, unbounded)
}

# The frame of `model_frame()`, with the `periods`, the `schedule` and the `binary` part.
ssm_frame <- function(formula, data, arguments, call = caller_env()) {
  frame <- model_frame(
    formula,
    data,
    arguments$time,
    arguments$subject,
    call = call,
    missing_covariates = arguments$missing_covariates
  )
  check_support(frame, arguments$family, frame$response_label, call)
  frame$periods <- read_periods(frame$time, frame$subject, call, step = arguments$step)
  frame$schedule <- schedule_trials(frame$periods$period, frame$subject$code, call)
  if (!is.null(arguments$binary)) {
    frame$binary <- read_binary_part(arguments, data, frame, call = call)
  }
  frame
}

# The `binary` argument as a formula that is small to save; or `NULL`.
binary_formula <- function(quosure, data, call = caller_env()) {
  is_column <- rlang::quo_is_symbol(quosure) && rlang::as_name(quosure) %in% names(data)
  value <- if (!is_column) tryCatch(rlang::eval_tidy(quosure), error = function(cause) NULL)
  if (!rlang::is_formula(value)) {
    name <- column_name(quosure, data, "binary", call = call)
    return(if (!is.null(name)) stats::as.formula(call("~", as.symbol(name), 1), baseenv()))
  }
  if (!rlang::is_formula(value, lhs = TRUE)) {
    stop_limen("{.arg binary} must name the outcome, as in {.code correct ~ 1}.", call = call)
  }
  slim_formula(value, data)
}

# The `outcome`, `design`, `offset` and `recipe` of the binary part. With `recipe`, for new data.
read_binary_part <- function(arguments, data, frame, recipe = NULL, call = caller_env()) {
  formula <- split_formula(arguments$binary)$fixed
  label <- deparse1(formula[[2]])
  values <- with_limen_errors(
    eval(formula[[2]], lapply(data, strip_labels), environment(formula)),
    "Can't evaluate the binary outcome {.code {label}}.",
    call = call
  )
  if (identical(arguments$missing_covariates, "missing") && length(values) == nrow(data)) {
    covariates <- data[intersect(all.vars(arguments$binary[[3]]), names(data))]
    complete <- do.call(stats::complete.cases, c(list(frame$design, frame$offset), covariates))
    values[!complete] <- NA
  }
  outcome <- read_binary(values, label, frame, call)
  answered <- !is.na(outcome)
  if (is.null(recipe) && !any(answered)) {
    stop_limen("{.code {label}} is missing in every uncensored row.", "data", call = call)
  }
  part <- if (is.null(recipe)) {
    read_design(formula, data, answered, call, frame$time)
  } else {
    new_design(recipe, data, answered, call)
  }
  colnames(part$design) <- sprintf("binary_%s", colnames(part$design))
  c(part, list(outcome = outcome, label = label))
}

# Each parameter's link, as in `new_fit()`, named by the parameters in their order.
ssm_links <- function(frame, terms, call = caller_env()) {
  plain <- function(names) named_links("identity", names)
  links <- c(plain(colnames(frame$design)), transition = "atanh", state_sd = "log", sigma = "log")
  if (!is.null(frame$binary)) {
    links <- c(links, plain(c(colnames(frame$binary$design), "binary_state", "binary_response")))
  }
  links <- c(links, random_links(terms))
  repeated <- unique(names(links)[duplicated(names(links))])
  if (length(repeated) > 0) {
    stop_limen(
      c("Two parameters would be named {.val {repeated}}.", i = "Rename the covariate."),
      call = call
    )
  }
  links
}

check_ssm_fixed <- function(fixed, links, initial, call = caller_env()) {
  aliases <- c(intercept = "(Intercept)", binary_intercept = "binary_(Intercept)")
  is_alias <- names(fixed) %in% setdiff(names(aliases), names(links))
  if (any(is_alias)) {
    names(fixed)[is_alias] <- aliases[names(fixed)[is_alias]]
  }
  fixed <- check_fixed(fixed, names(links), names(links)[links == "log"], call)
  if (is.null(initial) && isTRUE(abs(fixed["transition"]) > 1 - 1e-10)) {
    stop_not_stationary(call)
  }
  fixed
}

#' @export
describe_model.limen_ssm <- function(fit) { # nolint: object_name_linter.
  frame <- fit$frame
  initial <- fit$arguments$initial
  list(
    title = paste0("Censored state-space model, ", fit$arguments$family, " response"),
    details = c(
      Binary = if (!is.null(frame$binary)) {
        n_outcomes <- sum(!is.na(frame$binary$outcome))
        paste0(deparse1(fit$arguments$binary), " (", n_outcomes, " outcomes)")
      },
      Time = describe_periods(frame$periods, frame$time),
      Subjects = if (!is.null(frame$subject$name)) {
        paste0(n_units(frame$subject), " (", frame$subject$name, ")")
      },
      describe_ssm_terms(fit),
      Start = if (!is.null(initial)) sprintf("mean %.4g, sd %.4g", initial$mean, initial$sd)
    )
  )
}

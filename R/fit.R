# The parent class of every fit.
#
# A family supplies methods for `predict()`, `find_residuals()`, `autoplot()`, `describe_model()`,
# `simulate_response()`, `draw_paths()`, `draw_completions()`, `predict_effects()`,
# `add_rows()` and `pose_problem()`; the rest is shared.

# Raise this when a fit's fields change, and teach `migrate_fit()` the older ones. A new
# field whose absence means the earlier behaviour needs neither.
fit_format_version <- 4L

# * `fitter`, `arguments`: the fitting function's name, and the values besides `formula` and `data`
#   that repeat the call.
# * `coefficients`: every parameter. `links` gives, for each, the scale on which its range is
#   the whole line: "identity", "log" or "atanh".
# * `vcov`: on the natural scale, in the order of `coefficients`; zero where fixed, and `NA` where
#   the data do not determine it.
# * `likelihood`: a list of `value`, `se` (its Monte Carlo error) and `method`.
# * `search`: the core's record of it. `candidates` are the log-likelihoods of the distinct maxima
#   if there were several, `corrections` counts the rounds towards the exact likelihood, and
#   `errors_left` is the distance still to go, in standard errors.
#
# The fitter then adds the `inference`, by `with_inference()`.
new_fit <- function(
  class,
  fitter,
  arguments,
  data,
  frame,
  coefficients,
  links,
  fixed,
  vcov,
  likelihood,
  converged,
  engine,
  ...
) {
  dimnames(vcov) <- list(names(coefficients), names(coefficients))
  structure(
    list(
      format_version = fit_format_version,
      fitter = fitter,
      call = call(fitter, data = quote(.fitted_data)),
      arguments = arguments,
      data = data,
      frame = frame,
      coefficients = coefficients,
      links = stats::setNames(links, names(coefficients)),
      fixed = as.character(names(fixed)),
      vcov = vcov,
      likelihood = likelihood,
      converged = converged,
      engine = engine,
      ...
    ),
    class = c(class, "limen_fit")
  )
}

# Returns the fit in the current format. Every verb starts with this.
check_fit <- function(
  fit,
  class = "limen_fit",
  expected = "a fit from limen",
  arg = caller_arg(fit),
  call = caller_env()
) {
  check_class(fit, class, expected, arg, call)
  if (!isTRUE(fit$format_version <= fit_format_version)) {
    stop_limen(
      c("{.arg {arg}} was saved by a newer limen.", i = "Update the package to use it."),
      call = call
    )
  }
  if (fit$format_version < fit_format_version) migrate_fit(fit) else fit
}

# A list of `title` and `details` (a named character vector), for the print-out.
describe_model <- function(fit) UseMethod("describe_model")

# A matrix of `nsim` uncensored responses for each fitted row, or each of `newdata`, drawn from the
# fitted model. Every subject is new.
simulate_response <- function(fit, nsim, newdata = NULL, call = NULL) UseMethod("simulate_response")

# A matrix of `m` completed responses for each row, each under its own draw of the parameters.
draw_completions <- function(fit, m) UseMethod("draw_completions")

# `advice` holds more bullets for the warning about a boundary.
warn_fit_problems <- function(converged, on_boundary, undetermined, advice = NULL) {
  if (!converged) {
    warn_limen(
      c(
        "The search for the maximum likelihood did not converge.",
        i = "Simplify the model, or hold some parameters with {.arg fixed}."
      ),
      "convergence"
    )
  }
  if (length(on_boundary) > 0) {
    warn_limen(
      c(
        "{.val {on_boundary}} ended on the boundary of {?its/their} range.",
        i = "Standard errors do not hold there. A simpler model may fit as well.",
        advice
      ),
      "boundary"
    )
  }
  undetermined <- setdiff(undetermined, on_boundary)
  if (length(undetermined) > 0) {
    warn_limen(
      c(
        "The data do not determine {.val {undetermined}}: the likelihood is flat there.",
        i = "Simplify the model, or hold some parameters with {.arg fixed}."
      ),
      "boundary"
    )
  }
}

# `data` with the columns of `results` added last, replacing any of the same name.
add_columns <- function(data, results) {
  data <- data[!names(data) %in% names(results)]
  data[names(results)] <- results
  data
}

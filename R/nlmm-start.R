# The guesses from which the core searches for a nonlinear model's pooled curve.

# The search starts from `start`, and from others that are up to this factor away from it.
n_guesses <- 16
guess_factor <- 3
# A weak prior keeps that search finite. Its sd on a link is that of a factor of ten.
guess_width <- log(10)

# What the core's `Guesses` hold, for the `input` of `nlmm_input()`.
nlmm_guesses <- function(fit, input, call) {
  links <- fit$model$links
  start <- complete_start(fit, call)
  linked <- mapply(\(link, x) suppressWarnings(parameter_links[[link]]$forward(x)), links, start)
  for (name in names(links)[!is.finite(linked)]) {
    range <- parameter_links[[links[[name]]]]$range # nolint: object_usage_linter.
    stop_limen("The start of {.val {name}} must be {range}, not {start[[name]]}.", call = call)
  }
  is_linked <- links != "identity"
  shifts <- with_constant_seed(stats::runif(n_guesses * length(links), -1, 1)) * log(guess_factor)
  shifts <- matrix(shifts, length(links)) * rep(seq_len(n_guesses) > 1, each = length(links))
  guesses <- is_linked * (linked + shifts) + (!is_linked) * linked * exp(shifts)
  of_owner <- function(owner) {
    design <- input$design[, input$owners == owner, drop = FALSE]
    if (ncol(design) > 0) qr.coef(qr(design), rep(1, nrow(design)))
  }
  sides <- lapply(fit$arguments$parameters, \(own) deparse1(own[[3]]))
  kinds <- paste(links, sides, tabulate(input$owners, length(links)))
  since <- time_since_dose(fit$frame, fit$model$doses, call)[input$rows]
  list(
    guesses = t(guesses - colMeans(input$offsets)),
    widths = ifelse(
      is_linked,
      guess_width,
      ifelse(linked == 0, 1e3, guess_factor * pmax(abs(linked), 1))
    ),
    unit_coefficients = as.double(unlist(lapply(seq_along(links), of_owner))),
    lateness = rank(since) / length(since),
    kinds = match(kinds, kinds),
    places = match(names(links), all.vars(fit$frame$formula[[3]])),
    start = linked
  )
}

# Every parameter's start on its natural scale: the user's, its held value, or a built-in curve's.
complete_start <- function(fit, call) {
  links <- fit$model$links
  given <- unlist(fit$arguments$start)
  is_valid <- is.numeric(given) && rlang::is_named(given) && all(names(given) %in% names(links))
  if (!is.null(given) && (!is_valid || anyDuplicated(names(given)))) {
    stop_limen("{.arg start} must be numbers with names among {.val {names(links)}}.", call = call)
  }
  held <- unlist(fit$arguments$fixed)[paste0(names(links), "~(Intercept)")] %||% NA
  unlink <- \(link, x) get(parameter_links[[link]]$inverse, asNamespace("stats"))(x)
  held <- mapply(unlink, links, unname(held))
  start <- c(given, held[!is.na(held)])
  if (!all(names(links) %in% names(start))) {
    start <- c(start, builtin_start(fit, call))
  }
  absent <- setdiff(names(links), names(start))
  if (length(absent) > 0) {
    stop_limen(
      c(
        "{.arg start} needs a value for {.val {absent}}.",
        i = "A guess within a factor of three will do."
      ),
      call = call
    )
  }
  start[names(links)]
}

response_inverses <- list(log = exp, log10 = \(x) 10^x, log2 = \(x) 2^x, sqrt = \(x) x^2)

# The guesses of the parameters that are arguments of built-in curves, alone or within `exp()`.
builtin_start <- function(fit, call) {
  frame <- fit$frame
  doses <- fit$model$doses
  code <- without_namespaces(frame$formula[[3]])
  parameters <- names(fit$model$links)
  values <- present_values(frame)
  if (rlang::is_call(code, names(response_inverses), n = 1)) {
    values <- response_inverses[[rlang::call_name(code)]](values)
  }
  data <- lapply(fit$data[frame$present, frame$recipe$columns], strip_labels)
  # Where a parameter changes the time or the dose, they are taken without it.
  evaluate <- function(code, neutral) {
    known <- c(lapply(rlang::set_names(parameters), \(name) neutral), data)
    rep_len(eval(code %||% 1, known, environment(frame$formula)), length(values))
  }
  of_curve <- function(curve) {
    time <- if (is.null(doses)) {
      evaluate(time_argument(curve), 0)
    } else {
      time_since_dose(frame, doses, call)[frame$present]
    }
    dose <- evaluate(
      per_unit_dose(curve, doses$columns[["amount"]])[["dose"]] %||% curve[["Dose"]],
      1
    )
    features <- curve_features(time, values, mean(dose) * mean(doses$amount %||% 1))
    guess <- builtin_curves[[rlang::call_name(curve)]]$guess(features)
    codes <- as.list(curve)[intersect(names(guess), names(curve))]
    own <- lapply(codes, \(code) intersect(all.vars(code), parameters))
    guess <- guess[names(codes)]
    is_logged <- vapply(codes, rlang::is_call, NA, "exp")
    guess[is_logged] <- log(guess[is_logged])
    stats::setNames(guess[lengths(own) == 1], unlist(own[lengths(own) == 1]))
  }
  unlist(lapply(builtin_calls(code, call), of_curve))
}

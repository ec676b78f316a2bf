#' Concentrations after a dose
#'
#' The concentration in the central compartment of a linear model, for use in the formula of
#' [censored_nlmm()] or on their own. `pk_bolus()` puts the dose there at once, and `pk_oral()`
#' absorbs it at a first-order rate. There is one compartment, or two if `q` and `v2` are given.
#'
#' The dose is given at time zero, and the concentration before it is zero. For several doses, give
#' `doses` to [censored_nlmm()]. An argument may be an expression there, so a lag is
#' `pk_oral(hour - lag, ...)`, and a bioavailability is `dose * f`.
#'
#' @param time Numbers: the times since the dose.
#' @param dose Numbers: the amounts.
#' @param ka Numbers: the rate of absorption.
#' @param cl,v Numbers: the clearance, and the volume of the central compartment. After an oral dose
#'   they are the apparent ones, divided by the bioavailability.
#' @param q,v2 `NULL`, or numbers: the clearance between the compartments, and the second's volume.
#' @return A numeric vector, in the unit of `dose` over that of `v`.
#' @examples
#' pk_oral(c(0, 1, 2, 8, 24), dose = 320, ka = 1.5, cl = 2.8, v = 32)
#' pk_bolus(c(0, 1, 8), dose = 100, cl = 5, v = 10, q = 8, v2 = 40)
#' @export
pk_oral <- function(time, dose, ka, cl, v, q = NULL, v2 = NULL) {
  check_numbers(list(time = time, dose = dose, ka = ka, cl = cl, v = v, q = q, v2 = v2))
  compartments(time, dose, cl, v, q, v2, ka)
}

#' @rdname pk_oral
#' @export
pk_bolus <- function(time, dose, cl, v, q = NULL, v2 = NULL) {
  check_numbers(list(time = time, dose = dose, cl = cl, v = v, q = q, v2 = v2))
  compartments(time, dose, cl, v, q, v2, NULL)
}

check_numbers <- function(values, call = caller_env()) {
  for (name in names(values)) {
    if (!is.null(values[[name]]) && !rlang::is_bare_numeric(unclass(values[[name]]))) {
      stop_argument(values[[name]], "numbers", name, call)
    }
  }
  if (is.null(values[["q"]]) != is.null(values[["v2"]])) {
    stop_limen("A second compartment needs both {.arg q} and {.arg v2}.", call = call)
  }
}

# A sum of exponential phases (Gibaldi and Perrier 1982). R evaluates it, and so does the core.
compartments <- function(time, dose, cl, v, q, v2, ka) {
  phase <- function(rate) {
    if (is.null(ka)) {
      return(.decay(rate, time))
    }
    # Equal rates would give zero over zero.
    apart <- ifelse((ka / rate - 1)^2 < 1e-12, rate * (1 + 1e-6), ka)
    apart / (apart - rate) * (.decay(rate, time) - .decay(apart, time))
  }
  if (is.null(q)) {
    return(dose / v * phase(cl / v))
  }
  back <- q / v2
  total <- (cl + q) / v + back
  fast <- (total + sqrt(total^2 - 4 * cl / v * back)) / 2
  slow <- cl / v * back / fast
  dose / v * ((fast - back) * phase(fast) + (back - slow) * phase(slow)) / (fast - slow)
}

.decay <- \(rate, time) (time >= 0) * exp(-rate * pmax(time, 0))

dosed_curves <- c("pk_oral", "pk_bolus")

# The curves that need no start. Each has its `formula`, and a `guess()` of its arguments from the
# figures of `curve_features()`.
# nolint start: object_name_linter.
builtin_curves <- list(
  pk_oral = list(
    formula = \(time, dose, ka, cl, v, q = NULL, v2 = NULL) {
      compartments(time, dose, cl, v, q, v2, ka)
    },
    guess = \(x) c(ka = max(3 / x$peak_time, 4 * x$rate), guess_disposition(x))
  ),
  pk_bolus = list(
    formula = \(time, dose, cl, v, q = NULL, v2 = NULL) {
      compartments(time, dose, cl, v, q, v2, NULL)
    },
    guess = \(x) guess_disposition(x)
  ),
  SSfol = list(
    formula = function(Dose, input, lKe, lKa, lCl) {
      compartments(input, Dose, exp(lCl), exp(lCl - lKe), NULL, NULL, exp(lKa))
    },
    guess = function(x) {
      own <- log(builtin_curves$pk_oral$guess(x))
      c(lKe = own[["cl"]] - own[["v"]], lKa = own[["ka"]], lCl = own[["cl"]])
    }
  ),
  SSbiexp = list(
    formula = \(input, A1, lrc1, A2, lrc2) {
      A1 * exp(-exp(lrc1) * input) + A2 * exp(-exp(lrc2) * input)
    },
    guess = \(x) c(A1 = x$first, lrc1 = log(8 * x$rate), A2 = 3 * x$last, lrc2 = log(x$rate / 2))
  ),
  SSasymp = list(
    formula = \(input, Asym, R0, lrc) Asym + (R0 - Asym) * exp(-exp(lrc) * input),
    guess = \(x) c(Asym = x$last, R0 = x$first, lrc = log(x$rate))
  ),
  SSlogis = list(
    formula = \(input, Asym, xmid, scal) Asym / (1 + exp((xmid - input) / scal)),
    guess = \(x) c(Asym = x$peak, xmid = x$middle, scal = sign(x$last - x$first) * x$span / 8)
  ),
  SSfpl = list(
    formula = \(input, A, B, xmid, scal) A + (B - A) / (1 + exp((xmid - input) / scal)),
    guess = \(x) c(A = x$first, B = x$last, xmid = x$middle, scal = x$span / 8)
  )
)
# nolint end

guess_disposition <- function(x) {
  v <- x$dose / x$peak
  c(cl = x$rate * v, v = v, q = 2 * x$rate * v, v2 = v)
}

# Rough figures of `values` over `time`, from their medians in up to ten bins.
curve_features <- function(time, values, dose) {
  bin <- ceiling(10 * rank(time) / length(time))
  times <- unname(tapply(time, bin, stats::median))
  medians <- unname(tapply(values, bin, stats::median))
  span <- diff(range(time))
  list(
    dose = dose,
    span = span,
    rate = 2 / span,
    first = medians[[1]],
    last = medians[[length(medians)]],
    peak = max(medians),
    peak_time = max(times[[which.max(medians)]], span / 100),
    middle = times[[which.min(abs(medians - mean(range(medians))))]]
  )
}

# The calls of built-in curves within `code`, with their arguments named.
builtin_calls <- function(code, call) {
  if (rlang::is_call(code, names(builtin_curves))) {
    formula <- builtin_curves[[rlang::call_name(code)]]$formula
    failure <- "Can't read {.code {deparse1(code)}}."
    named <- with_limen_errors(match.call(formula, code), failure, call = call)
    has_second <- any(c("q", "v2") %in% names(named))
    absent <- setdiff(names(formals(formula)), c(names(named), if (!has_second) c("q", "v2")))
    if (length(absent) > 0) {
      stop_limen("{.code {deparse1(code)}} lacks {.arg {absent}}.", call = call)
    }
    return(list(named))
  }
  if (is.call(code)) do.call(c, lapply(as.list(code)[-1], builtin_calls, call))
}

time_argument <- \(curve) curve[["time"]] %||% curve[["input"]]

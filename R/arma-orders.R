# The orders of a seasonal ARIMA model, and the names and roots of its polynomials.

most_order <- 60
most_differences <- 2

# The longest lag that a model may have once its polynomials are multiplied out.
most_lag <- 800

# `c(p, q)` or `c(p, d, q)`, as given.
check_order <- function(x, arg = caller_arg(x), call = caller_env()) {
  if (!is.numeric(x) || !length(x) %in% 2:3 || !all(x %in% 0:most_order)) {
    stop_argument(x, "`c(p, q)` or `c(p, d, q)`: whole numbers from 0 to 60", arg, call)
  }
  if (with_differences(x)[[2]] > most_differences) {
    stop_limen("{.arg {arg}} may have at most {most_differences} differences.", call = call)
  }
  as.integer(unname(x))
}

with_differences <- function(order) if (length(order) == 2) append(order, 0L, 1) else order

# `NULL`, or a list of the `order` and the `period`, which may be `NULL`.
check_seasonal <- function(x, call = caller_env()) {
  if (is.null(x)) {
    return(NULL)
  }
  parts <- if (is.list(x)) x else list(order = x)
  if (is.null(parts[["order"]]) || !all(rlang::names2(parts) %in% c("order", "period"))) {
    stop_argument(x, "like `list(order = c(0, 1, 1), period = 12)`", "seasonal", call)
  }
  period <- parts[["period"]]
  list(
    order = check_order(parts[["order"]], "seasonal$order", call),
    period = if (!is.null(period) && !identical(period, NA)) {
      check_count(period, min = 2, "seasonal$period", call)
    }
  )
}

# The part of a fit's `model` that the orders decide. `order` is always `c(p, q)`.
read_orders <- function(order, seasonal, grid, time, call = caller_env()) {
  order <- with_differences(order)
  model <- list(order = order[-2], differences = order[[2]])
  if (any(seasonal$order > 0)) {
    period <- seasonal$period %||% usual_season(grid, time, call)
    model$seasonal <- list(order = with_differences(seasonal$order), period = period)
  }
  size <- longest_lag(arma_orders(model))
  if (size > most_lag) {
    stop_limen(
      c(
        "The model reaches back {size} periods, and the limit is {most_lag}.",
        i = "Put so long a season in the formula, as sines and cosines."
      ),
      "size",
      call = call
    )
  }
  model
}

# The periods in the cycle that a grid suggests: a year, a week or a day. As in a `ts`, numeric
# times have cycles of length one.
usual_season <- function(grid, time, call) {
  cycle <- switch(
    grid$calendar,
    none = if (identical(time$unit, "hours")) 24 else 1,
    day = if (grid$step == 1) 7 else 364,
    weekday = 5,
    12
  )
  period <- cycle / grid$step
  if (period < 1.5 || abs(period - round(period)) > 1e-3) {
    stop_limen(
      "{.arg seasonal} needs a {.field period}, as in {.code list(order = ..., period = 12)}.",
      call = call
    )
  }
  as.integer(round(period))
}

# The orders as the core takes them. A fit of format 1 has only `order`.
arma_orders <- function(model) {
  list(
    order = append(model$order, model[["differences"]] %||% 0L, 1),
    seasonal = model$seasonal$order %||% integer(3),
    season = model$seasonal$period %||% 1L
  )
}

longest_lag <- function(orders) {
  lags <- orders$order + as.double(orders$season) * orders$seasonal
  max(lags[[1]] + lags[[2]], lags[[3]] + 1)
}

is_integrated <- function(model) {
  orders <- arma_orders(model)
  orders$order[[2]] + orders$seasonal[[2]] > 0
}

is_integrated_fit <- function(fit) inherits(fit, "limen_arma") && is_integrated(fit$model)

is_plain_arma <- function(model) !is_integrated(model) && is.null(model$seasonal)

# The names of each polynomial's coefficients.
polynomial_names <- function(model) {
  orders <- arma_orders(model)
  lengths <- stats::setNames(c(orders$order[-2], orders$seasonal[-2]), c("ar", "ma", "sar", "sma"))
  Map(\(prefix, length) sprintf("%s%d", prefix, seq_len(length)), names(lengths), lengths)
}

coefficient_names <- function(model) unlist(polynomial_names(model), use.names = FALSE)

# Whether the named coefficients are stationary, and invertible. A polynomial with a missing
# coefficient passes.
has_stable_roots <- function(values, model) {
  is_stable <- function(names, sign) {
    x <- sign * unname(values[names])
    anyNA(x) || all(Mod(polyroot(c(1, x))) > 1 + 1e-9)
  }
  stable <- unlist(Map(is_stable, polynomial_names(model), c(-1, 1, -1, 1)))
  c(stationary = all(stable[c("ar", "sar")]), invertible = all(stable[c("ma", "sma")]))
}

check_fixed_roots <- function(fixed, model, call = caller_env()) {
  stable <- has_stable_roots(fixed, model)
  if (!all(stable)) {
    stop_limen("The coefficients in {.arg fixed} are not {names(stable)[!stable]}.", call = call)
  }
}

check_spans_cycle <- function(model, fixed, call = caller_env()) {
  free <- setdiff(unlist(polynomial_names(model)[c("sar", "sma")]), names(fixed))
  if (length(free) > 0 && max(model$grid$period) <= model$seasonal$period) {
    stop_limen(
      "No series is longer than a cycle of {model$seasonal$period}, which {.val {free}} need{?s/}.",
      "data",
      call = call
    )
  }
}

read_start <- function(start, model, call = caller_env()) {
  if (length(start) == 0) {
    return(NULL)
  }
  own <- coefficient_names(model)
  is_valid <- is.numeric(start) &&
    all(is.finite(start), grepl("^s?(ar|ma)[0-9]+$", rlang::names2(start)))
  values <- if (is_valid) stats::setNames(replace(start[own], !own %in% names(start), 0), own)
  if (!is_valid || !all(has_stable_roots(values, model))) {
    expected <- "stationary, invertible coefficients, such as `c(ar1 = 0.5)`"
    stop_argument(start, expected, "start", call)
  }
  unname(values)
}

# "ARMA(1, 0)" or "ARIMA(0, 1, 1)(0, 1, 1)[12]"
describe_orders <- function(model) {
  if (is_plain_arma(model)) {
    return(sprintf("ARMA(%s)", toString(model$order)))
  }
  orders <- arma_orders(model)
  seasonal <- sprintf("(%s)[%d]", toString(orders$seasonal), orders$season)
  paste0("ARIMA(", toString(orders$order), ")", if (!is.null(model$seasonal)) seasonal)
}

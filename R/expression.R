# A user's expression, as a list of steps that the core evaluates with their derivatives.
#
# The expression is run once, with functions that record a step in place of computing it. So a
# function that is written in terms of the others needs nothing more.

# The steps that the core has.
core_operations <- c(
  "+", "-", "*", "/", "^", "exp", "expm1", "log", "log1p", "sqrt", "<", ".choose", ".decay"
)

# The other functions. Those that are steps too are `.step()` here.
derived_operations <- alist(
  `+` = function(x, y) if (missing(y)) x else .step("+", x, y),
  `-` = function(x, y) if (missing(y)) .step("-", 0, x) else .step("-", x, y),
  `^` = function(x, y) if (identical(y, 2)) x * x else .step("^", x, y),
  log = function(x, base) if (missing(base)) .step("log", x) else log(x) / log(base),
  log10 = function(x) log(x) * (1 / base::log(10)),
  log2 = function(x) log(x) * (1 / base::log(2)),
  plogis = function(q, location = 0, scale = 1) 1 / (1 + exp((location - q) / scale)),
  qlogis = function(p) log(p / (1 - p)),
  ifelse = function(test, yes, no) .choose(yes, no, test),
  pmin = function(...) Reduce(\(x, y) ifelse(x < y, x, y), list(...)),
  pmax = function(...) Reduce(\(x, y) ifelse(y < x, x, y), list(...)),
  `>` = function(x, y) y < x,
  `<=` = function(x, y) 1 - (y < x),
  `>=` = function(x, y) 1 - (x < y),
  `!` = function(x) ifelse(x, 0, 1),
  `&` = function(x, y) ifelse(x, !!y, 0),
  `|` = function(x, y) ifelse(x, 1, !!y),
  I = function(x) x
)

# Functions of the data alone, which R evaluates.
data_operations <- c("==", "!=", "%in%", "c")

# `code` without `stats::` and its like before its functions.
without_namespaces <- function(code) {
  if (rlang::is_call(code, "::")) {
    return(code[[3]])
  }
  if (is.call(code)) as.call(lapply(as.list(code), without_namespaces)) else code
}

# Stops unless `code` calls only the functions above, and those named in `others`.
check_operations <- function(code, others = character(), call = caller_env()) {
  of_call <- \(own) if (is.call(own)) c(deparse1(own[[1]]), unlist(lapply(own[-1], of_call)))
  known <- c("(", grep("^[^.]", core_operations, value = TRUE), names(derived_operations), others)
  unknown <- setdiff(of_call(code), known)
  if (length(unknown) > 0) {
    named <- grep("^\\w{2}", unique(known), value = TRUE) # nolint: object_usage_linter.
    stop_limen(
      c(
        "The expression can't take {.fn {unknown}}.",
        i = "It takes arithmetic, comparisons and {.fn {named}}.",
        i = if (":" %in% unknown) "Put a name such as {.code day:armB} in backticks.",
        i = if (length(others) > 0) "Make any other function of the data a column."
      ),
      call = call
    )
  }
}

# The core's form of `code`, whose variables are the `inputs` and the numbers in `values`.
# `functions` are closures that use only the operations.
compile_expression <- function(code, inputs, values = list(), functions = list()) {
  keys <- paste0("input", seq_along(inputs))
  constants <- double()
  steps <- list()
  key_of <- function(x) {
    if (is.character(x)) {
      return(x)
    }
    constants <<- union(constants, as.double(x))
    paste0("constant", match(x, constants))
  }
  scope <- new.env(parent = baseenv())
  scope$.step <- function(operation, ...) {
    step <- list(operation = operation, operands = vapply(list(...), key_of, "", USE.NAMES = FALSE))
    steps <<- union(steps, list(step))
    paste0("step", Position(\(own) identical(own, step), steps))
  }
  recorder <- function(operation) {
    force(operation)
    \(...) scope$.step(operation, ...)
  }
  list2env(lapply(rlang::set_names(core_operations), recorder), scope)
  list2env(lapply(derived_operations, eval, scope), scope)
  list2env(lapply(functions, `environment<-`, scope), scope)
  result <- eval(code, c(stats::setNames(as.list(keys), inputs), values), scope)
  # The result must be the last step.
  if (!identical(result, paste0("step", length(steps)))) {
    steps <- c(steps, list(list(operation = "*", operands = c(key_of(result), key_of(1)))))
  }
  keys <- c(keys, sprintf("constant%d", seq_along(constants)), paste0("step", seq_along(steps)))
  numbered <- \(step) replace(step, "operands", list(match(step$operands, keys)))
  list(n_inputs = length(inputs), constants = constants, steps = lapply(steps, numbered))
}

#' Tests and intervals for functions of the parameters
#'
#' Estimates any function of a fit's parameters, such as a half-life, an area to infinity or a ratio
#' of two slopes. Its interval holds the values that the likelihood ratio does not reject,
#' calibrated as in [profile_contrasts()], so it is as lopsided as the function requires.
#'
#' If a denominator may be zero at the interval's level, no finite interval has that level, and the
#' result is `-Inf` to `Inf` (Fieller 1954). The test still holds.
#'
#' Where [tidy.limen_fit()] gives Wald's intervals, as with nothing censored or with robust errors,
#' the estimates' normal distribution takes the place of the likelihood. For a ratio, that is
#' Fieller's interval. A Bayesian fit gives the quantiles of its draws, and no test.
#'
#' @param fit A fit of any family.
#' @param formula A one-sided formula, or a list of them whose names label the rows. It uses the
#'   names of `coef()`, in backticks if they need those; numbers; and the functions that the curve
#'   of [censored_nlmm()] may use.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param ... Must be empty.
#' @param null A number, or one for each formula: the value to test. A function that cannot be
#'   zero, such as a half-life, has no test against zero.
#' @inheritParams profile_contrasts
#' @return A tibble with the columns of [profile_contrasts()]. `std.error` is by the delta method.
#' @references Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal
#'   Statistical Society B*, 16, 175-185.
#' @examples
#' early <- subset(viral_load, day < 30)
#' fit <- censored_lmm(log10(rna) ~ arm * day + (1 | subject), early)
#' profile_function(fit, c(half_life = ~ -log10(2) / day))
#' # The ratio of the arms' slopes, tested against one.
#' profile_function(fit, ~ 1 + `armintensive:day` / day, null = 1)
#' @export
profile_function <- function(
  fit,
  formula,
  level = 0.95,
  ...,
  null = 0,
  alternative = c("two.sided", "less", "greater")
) {
  fit <- check_fit(fit)
  check_no_dots(...)
  formulas <- if (!missing(formula)) c(formula)
  if (!is.list(formulas) || !all(vapply(formulas, rlang::is_formula, NA, lhs = FALSE))) {
    stop_limen("{.arg formula} must be a one-sided formula, like {.code ~ log(2) / day}.")
  }
  asked <- list(level = level, null = null, alternative = alternative, adjust = "none")
  test <- check_test_settings(asked, length(formulas))
  labels <- ifelse(
    rlang::have_name(formulas),
    names(formulas),
    vapply(formulas, \(own) deparse1(own[[2]]), "")
  )
  call <- current_env()
  of_formula <- function(formula, label, null) {
    two_sided <- if (test$side == 0) level else 2 * level - 1
    test_function(fit, read_function(formula, fit, call), label, null, two_sided, call)
  }
  table <- do.call(rbind, unname(Map(of_formula, formulas, labels, test$null)))
  if (test$side != 0) {
    table$p.value <- stats::pt(-test$side * table$statistic, table$df)
    table[[if (test$side < 0) "conf.low" else "conf.high"]] <- test$side * Inf
  }
  tibble::tibble(contrast = unname(labels), !!!table[names(table) != "ratio"])
}

# The code of `formula`, with numbers in place of all but the free parameters.
read_function <- function(formula, fit, call) {
  code <- without_namespaces(formula[[2]])
  check_operations(code, call = call)
  parameters <- names(fit$coefficients)
  values <- mget(
    setdiff(all.vars(code), parameters),
    environment(formula),
    inherits = TRUE,
    ifnotfound = NA
  )
  unknown <- names(Filter(Negate(is_number), values))
  if (length(unknown) > 0) {
    stop_limen(
      c("The fit has no {.val {unknown}}.", i = "Its parameters are {.val {parameters}}."),
      call = call
    )
  }
  code <- do.call(substitute, list(code, c(values, as.list(fixed_values(fit)))))
  if (length(all.vars(code)) == 0 || !is.finite(function_values(code, t(fit$coefficients)))) {
    stop_limen(
      c(
        "{.code {deparse1(formula[[2]])}} must use an estimated parameter, and have a finite
         estimate.",
        i = if (anyNA(fit$coefficients)) {
          "{.fn profile_contrasts} can bound a coefficient that has none."
        }
      ),
      call = call
    )
  }
  code
}

# The function at each row of `values`.
function_values <- function(code, values) {
  columns <- lapply(rlang::set_names(all.vars(code)), \(name) unname(values[, name]))
  as.double(suppressWarnings(eval(code, columns, asNamespace("stats"))))
}

# Whether `code` is positive whatever the parameters are.
is_always_positive <- function(code, fit) {
  if (length(all.vars(code)) == 0) {
    return(isTRUE(function_values(code, NULL) > 0))
  }
  if (is.symbol(code)) {
    return(fit$links[[as.character(code)]] == "log")
  }
  sides <- vapply(as.list(code)[-1], is_always_positive, NA, fit)
  is_kept <- rlang::is_call(code, c("(", "+", "*", "/", "sqrt", "pmin", "I")) && all(sides)
  rlang::is_call(code, c("exp", "plogis")) || is_kept || (rlang::is_call(code, "^") && sides[[1]])
}

# The parts of `code` that it divides by, and that could be zero.
denominators <- function(code, fit) {
  if (!is.call(code)) {
    return(list())
  }
  is_inverse <- rlang::is_call(code, "^") && !is_always_positive(code[[3]], fit)
  own <- if (rlang::is_call(code, "/")) code[[3]] else if (is_inverse) code[[2]]
  is_free <- length(all.vars(own)) > 0 && !is_always_positive(own, fit)
  c(if (is_free) list(own), do.call(c, lapply(as.list(code)[-1], denominators, fit)))
}

# One row of a `wald_table()`. Without a `level`, it has no interval.
test_function <- function(fit, code, label, null, level, call) {
  if (inherits(fit, "limen_gp_bayes")) {
    draws <- function_values(code, fit$posterior$draws)
    table <- wald_table(stats::median(draws), stats::sd(draws), Inf, level)
    ends <- stats::quantile(draws, c(1 - level, 1 + level) / 2, names = FALSE)
    table[c("statistic", "p.value", "conf.low", "conf.high")] <- as.list(c(NA, NA, ends))
    return(table)
  }
  solved <- as_solved(fit)
  solved$vcov[mean_names(fit), mean_names(fit)] <- fit$inference$vcov
  found <- delta_errors(solved, \(values) t(function_values(code, values)))
  row <- found$slopes[, mean_names(fit), drop = FALSE]
  table <- wald_table(found$estimate, found$se, contrast_df(fit$inference$degrees, row), level)
  # A positive function is nearer to linear on the log scale.
  is_logged <- is_always_positive(code, fit)
  null <- if (null == 0 && !can_be_zero(code, fit)) NA_real_ else null
  null <- if (is_logged) log(ifelse(null > 0, null, NA)) else null
  may_vanish <- \(own) !isTRUE(test_function(fit, own, label, 0, NULL, call)$p.value < 1 - level)
  is_open <- !is.null(level) && any(vapply(denominators(code, fit), may_vanish, NA))
  asked <- list(
    code = if (is_logged) call("log", code) else code,
    null = null,
    level = if (!is_open) level
  )
  route <- function_route(fit, code, row)
  own <- if (route == "wald") {
    normal_profile(solved, asked, table$df)
  } else {
    likelihood_profile(fit, route, asked, row, label, call)
  }
  table[names(own)] <- own
  ends <- intersect(c("conf.low", "conf.high"), names(table))
  table[ends] <- if (is_open) {
    list(-Inf, Inf)
  } else {
    lapply(table[ends], if (is_logged) exp else identity)
  }
  table
}

# Whether any finite parameters could make `code` zero, as none can a constant over a slope.
can_be_zero <- function(code, fit) {
  is_signed <- rlang::is_call(code, "-", n = 1)
  if (is_signed || rlang::is_call(code, c("(", "/", "*"))) {
    factors <- as.list(code)[if (rlang::is_call(code, "*")) 2:3 else 2]
    return(any(vapply(factors, can_be_zero, NA, fit)))
  }
  # Zero is the edge of a root's range, as it is of an sd's.
  length(all.vars(code)) > 0 && !is_always_positive(code, fit) && !rlang::is_call(code, "sqrt")
}

# As `test_route()`. Parameters besides the mean's are profiled wherever they can be.
function_route <- function(fit, code, row) {
  route <- test_route(fit, row, "profile")
  is_of_mean <- all(all.vars(code) %in% mean_names(fit))
  is_plain <- curve_role(fit, intersect(all.vars(code), mean_names(fit))) == "none"
  if (!is_of_mean && is_plain && has_profile(fit) && !is_default_curve(fit)) "profile" else route
}

likelihood_profile <- function(fit, route, asked, row, label, call) {
  has_coefficient <- any(
    all.vars(asked$code) %in% c(mean_names(fit), predictor_coefficients(fit$model))
  )
  if (has_coefficient) {
    model <- route_model(fit, route, call)
    calibration <- calibrate_contrasts(model$degrees, row)
  } else {
    model <- list(problem = pose_problem(without_open_rows(fit), is_restricted = TRUE))
    calibration <- list(df = Inf, shrinkage = 1)
  }
  problem <- model$problem
  from_origin <- Map(
    \(name, origin) call("+", as.symbol(name), origin),
    names(problem$origin),
    unname(problem$origin)
  )
  code <- do.call(substitute, list(asked$code, from_origin))
  expression <- compile_expression(code, c(problem$coefficients, problem$parameters))
  null <- asked$null %|% 0
  quantity <- rlang::set_names(list(list(expression = expression, offset = -null)), label)
  estimate <- function_values(asked$code, t(fit$coefficients))
  table <- profile_table(
    problem,
    quantity,
    estimate - null,
    calibration,
    asked$level,
    !is.na(asked$null),
    call
  )
  ends <- intersect(c("conf.low", "conf.high"), names(table))
  table[ends] <- table[ends] + null
  table
}

# The same if the log-likelihood were quadratic. In standard errors from the estimates, the
# statistic is then the distance to the null, and the interval is the function's range within a
# ball.
normal_profile <- function(fit, asked, df) {
  axes <- parameter_axes(fit, all.vars(asked$code))
  value <- \(scores) function_values(asked$code, shift_parameters(fit, rbind(scores) %*% axes))
  steps <- 1e-5 * diag(nrow(axes))
  slope <- \(scores) (value(t(scores + steps)) - value(t(scores - steps))) / 2e-5
  centre <- nearest <- double(nrow(axes))
  # Damped steps to the nearest point of the null's tangent plane (Hasofer and Lind 1974).
  for (step in 1:60) {
    # There is no null, or none within the function's range.
    if (!all(is.finite(nearest))) {
      break
    }
    own <- slope(nearest)
    nearest <- (nearest + own * (sum(own * nearest) + asked$null - value(nearest)) / sum(own^2)) / 2
  }
  statistic <- sign(value(centre) - asked$null) * sqrt(sum(nearest^2))
  table <- list(statistic = statistic, p.value = 2 * stats::pt(-abs(statistic), df))
  if (!is.null(asked$level)) {
    radius <- stats::qt((1 + asked$level) / 2, df)
    in_ball <- \(x) value(radius * x * sin(sqrt(sum(x^2))) / sqrt(sum(x^2)))
    start <- slope(centre) / sqrt(sum(slope(centre)^2))
    end <- function(side) {
      control <- list(
        fnscale = -side * sqrt(sum(slope(centre)^2)),
        reltol = 1e-14,
        ndeps = 0 * start + 1e-6
      )
      stats::optim(side * start, in_ball, method = "BFGS", control = control)$value
    }
    table[c("conf.low", "conf.high")] <- lapply(c(-1, 1), end)
  }
  table
}

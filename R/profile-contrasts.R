#' Tests and intervals for contrasts, from the likelihood
#'
#' Tests each contrast of the mean's coefficients against a value, and gives its interval, in the
#' way that [tidy.limen_fit()] does for single coefficients. Use it for the differences that go into
#' a report. emmeans can state the contrasts, but its own tests are Wald's, which lose their power
#' as a cell sinks below the limit.
#'
#' @section The test:
#' The model is fitted again with the contrast held at zero. Twice the fall in the log-likelihood,
#' \eqn{w}, becomes a t statistic with \eqn{\nu} degrees of freedom:
#' \deqn{t^2 = \nu (\exp(c w / \nu) - 1).}
#' Here \eqn{\nu} is Satterthwaite's for the same design with nothing censored, and \eqn{c} is the
#' contrast's variance under maximum likelihood over that under REML. In a balanced design with
#' nothing censored this is the exact t test; otherwise it is an approximation, which
#' `vignette("methods")` derives. The interval holds the values that the test does not reject.
#'
#' With nothing censored, the test is Wald's, as in [lm()], lmerTest and mmrm.
#'
#' @section Cells with no detected value:
#' A contrast that needs such a cell has the estimate `-Inf` or `Inf`. It still has a p-value, and a
#' bound on one side. A contrast of two such cells has the estimate `NA`, no bound, and a p-value
#' of 1.
#'
#' @section Curves:
#' A term of time or group competes with a [censored_gp()] curve, and a smooth kernel would mistake
#' a wandering series for a trend. Such a term is therefore tested with the mean curve's kernel made
#' rough (Matern 1/2), unless you hold a parameter of that kernel, or name the kernel and have
#' nothing censored. Terms that a fit reports for the whole curves keep the interval of their
#' posterior, and the intercept keeps Wald's. If a whole group of subjects is undetected, the groups
#' are taken to share a shape.
#'
#' @param fit A fit of any family.
#' @param contrasts A numeric matrix with a row for each contrast and a column for each coefficient
#'   of the mean, or a vector for one contrast. Named columns may be in any order, and those left
#'   out are zero. Or an `emmGrid` from emmeans for this fit, such as `pairs(emmeans(fit, ~ arm |
#'   week))`. A grid's own `null`, `side`, `level` and `adjust` hold unless the call gives others,
#'   and so do its `delta`, its `type` and its `vcov.`. A contrast that cannot be estimated is `NA`.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param transform `NULL`, or a monotone function for the estimates and intervals, such as `exp`
#'   for ratios of a logged response. The standard errors stay on the model's scale.
#' @param ... Must be empty.
#' @param null A number, or one for each contrast: the value to test, such as a margin. It is on the
#'   model's scale, before `transform`.
#' @param alternative `"two.sided"`, `"less"` or `"greater"`. The last two give one-sided intervals.
#' @param adjust A string: one of emmeans' adjustments for several contrasts, such as `"tukey"` or
#'   `"bonferroni"`. It applies to the p-values and the intervals, and needs emmeans.
#' @return A tibble with the grid's labels or the rows' names, then `estimate`, `std.error`
#'   (Wald's), `df`, `statistic`, `p.value`, `conf.low` and `conf.high`.
#' @references Hauck, W. W. and Donner, A. (1977). Wald's test as applied to hypotheses in logit
#'   analysis. *Journal of the American Statistical Association*, 72, 851-853.
#' @examples
#' doses <- data.frame(dose = gl(3, 6, labels = c("none", "low", "high")))
#' doses$titre <- censored(
#'   c(310, 520, 95, 240, 800, 150, 120, 40, 210, 75, 30, 160, 20, 35, 10, 45, 25, 15),
#'   left = 50
#' )
#' fit <- suppressWarnings(censored_lmm(log(titre) ~ dose, doses))
#' # No high dose was detected, so its ratio has only an upper bound.
#' ratios <- rbind("low / none" = c(0, 1, 0), "high / low" = c(0, -1, 1))
#' profile_contrasts(fit, ratios, transform = exp)
#' @export
profile_contrasts <- function(
  fit,
  contrasts,
  level = 0.95,
  transform = NULL,
  ...,
  null = 0,
  alternative = c("two.sided", "less", "greater"),
  adjust = "none"
) {
  fit <- check_fit(fit)
  check_no_dots(...)
  if (!is.null(transform)) {
    check_class(transform, "function", "NULL or a function")
  }
  is_grid <- inherits(contrasts, c("emmGrid", "emm_list"))
  read <- (if (is_grid) read_grid else read_rows)(contrasts, fit)
  asked <- list(level = level, null = null, alternative = alternative, adjust = adjust)
  is_given <- !c(missing(level), missing(null), missing(alternative), missing(adjust))
  test <- c(asked[is_given], read$settings, asked)
  test <- check_test_settings(test[!duplicated(names(test))], nrow(read$rows))
  rownames(read$rows) <- do.call(paste, c(unname(read$labels), sep = ", "))
  table <- test_hypotheses(read$fit %||% fit, read, test)
  transform <- transform %||% if (is_grid) grid_transform(read$grid)
  if (!is.null(transform)) {
    table <- transform_contrasts(table, transform)
  }
  tibble::as_tibble(c(read$labels, table), .name_repair = "unique")
}

# With the `side` of the alternative as -1, 0 or 1.
check_test_settings <- function(test, n_rows, call = caller_env()) {
  check_level(test$level, "level", call)
  if (!is.numeric(test$null) || !all(is.finite(test$null))) {
    stop_argument(test$null, "finite numbers", "null", call)
  }
  if (!rlang::is_string(test$adjust)) {
    stop_argument(test$adjust, "a string", "adjust", call)
  }
  sides <- c(two.sided = 0, less = -1, greater = 1)
  test$side <- sides[[check_choice(test$alternative, names(sides), "alternative", call)]]
  if (test$side != 0 && test$level <= 0.5) {
    stop_limen("A one-sided interval needs a {.arg level} above 0.5.", call = call)
  }
  test$null <- recycle_to(test$null, n_rows, "null", call)
  test
}

# A margin `delta` moves each null away from the alternative. With two sides, it makes the test one
# of equivalence, against the nearer end of the margin.
test_hypotheses <- function(fit, read, test, call = caller_env()) {
  own <- which(!is.na(read$rows[, 1]))
  rows <- read$rows[own, , drop = FALSE]
  offsets <- rep_len(read$offsets, nrow(read$rows))[own]
  null <- test$null[own]
  delta <- test$delta %||% 0
  is_equivalence <- delta > 0 && test$side == 0
  is_above <- estimate_contrasts(fit$inference, rows)$estimate + offsets > null
  toward <- if (is_equivalence) 1 - 2 * (is_above %in% TRUE) else rep(test$side, length(own))
  null <- null - toward * delta
  tested <- function(level, is_tested) {
    test_contrasts(fit, rows, level, "profile", is_tested, offsets - null, call)
  }
  is_adjusted <- test$adjust != "none"
  two_sided <- if (test$side == 0) test$level else 2 * test$level - 1
  table <- tested(if (!is_adjusted) two_sided, TRUE)
  signed <- ifelse(toward == 0, 1, toward) * table$statistic
  if (any(toward != 0)) {
    table$p.value <- stats::pt(-signed, table$df)
  }
  ends <- c("conf.low", "conf.high")
  if (is_adjusted) {
    adjusted <- adjust_tests(fit, read, own, signed, table$df, any(toward != 0), test, call)
    table$p.value <- adjusted$p.value
    table[ends] <- tested(adjusted$level, FALSE)[ends]
  }
  table[c("estimate", ends)] <- table[c("estimate", ends)] + null
  if (test$side != 0) {
    table[[if (test$side < 0) "conf.low" else "conf.high"]][] <- test$side * Inf
  }
  lapply(table[names(table) != "ratio"], scatter, own, nrow(read$rows))
}

# The `rows` over the mean's coefficients, their `labels` as columns, and the `offsets` to add.
read_rows <- function(contrasts, fit, call = caller_env()) {
  if (!is.numeric(contrasts) || length(contrasts) == 0 || !all(is.finite(contrasts))) {
    stop_argument(contrasts, "a matrix of finite numbers, or an emmeans grid", "contrasts", call)
  }
  rows <- if (is.matrix(contrasts)) contrasts else t(contrasts)
  names <- mean_names(fit)
  given <- colnames(rows) %||% if (ncol(rows) == length(names)) names
  if (is.null(given) || !all(given %in% names) || anyDuplicated(given)) {
    stop_limen(
      c(
        "{.arg contrasts} needs a column for each coefficient of the mean, or named columns.",
        i = "The {length(names)} coefficient{?s} {?is/are} {.val {names}}."
      ),
      call = call
    )
  }
  labels <- rownames(rows) %||% character(nrow(rows))
  list(
    rows = rows %*% (1 * outer(given, names, "==")),
    labels = list(contrast = ifelse(nzchar(labels), labels, seq_len(nrow(rows)))),
    offsets = 0
  )
}

transform_contrasts <- function(table, transform, call = caller_env()) {
  apply_to <- function(x) {
    result <- with_limen_errors(transform(x), "Can't apply {.arg transform}.", call = call)
    if (!is.numeric(result) || length(result) != length(x)) {
      stop_limen("{.arg transform} must return a number for each that it is given.", call = call)
    }
    as.double(result)
  }
  for (row in which(is.finite(table$conf.high - table$conf.low))) {
    steps <- diff(apply_to(seq(table$conf.low[[row]], table$conf.high[[row]], length.out = 50)))
    if (any(steps > 0, na.rm = TRUE) && any(steps < 0, na.rm = TRUE)) {
      stop_limen("{.arg transform} must be monotone over each interval.", call = call)
    }
  }
  values <- lapply(table[c("conf.low", "estimate", "conf.high")], apply_to)
  table$estimate <- values$estimate
  is_falling <- (values$conf.low > values$conf.high) %in% TRUE
  table$conf.low <- ifelse(is_falling, values$conf.high, values$conf.low)
  table$conf.high <- ifelse(is_falling, values$conf.low, values$conf.high)
  table
}

#' Tests and intervals for contrasts, from the likelihood
#'
#' Tests each contrast of the mean's coefficients against zero, and gives its interval, in the way
#' that [tidy.limen_fit()] does for single coefficients. Use it for the differences that go into a
#' report. emmeans can state the contrasts, but its own tests are Wald's, which lose their power as
#' a cell sinks below the limit.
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
#' @param fit A fit from [censored_lmm()], [censored_gp()], [censored_arma()] or [censored_ssm()].
#' @param contrasts A numeric matrix with a row for each contrast and a column for each coefficient
#'   of the mean, or a vector for one contrast. Named columns may be in any order, and those left
#'   out are zero. Or an `emmGrid` from emmeans for this fit, such as `pairs(emmeans(fit, ~ arm |
#'   week))`.
#' @param level A number between 0 and 1: the coverage of the intervals. They and the p-values are
#'   for each contrast by itself; [p.adjust()] allows for several.
#' @param transform `NULL`, or a monotone function for the estimates and intervals, such as `exp`
#'   for ratios of a logged response. The standard errors stay on the model's scale.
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
profile_contrasts <- function(fit, contrasts, level = 0.95, transform = NULL) {
  check_fit(fit)
  check_level(level)
  if (!is.null(transform)) {
    check_class(transform, "function", "NULL or a function")
  }
  if (inherits(contrasts, "emm_list")) {
    contrasts <- contrasts$contrasts %||% contrasts[[1]]
  }
  read <- (if (inherits(contrasts, "emmGrid")) read_grid else read_rows)(contrasts, fit)
  rownames(read$rows) <- do.call(paste, c(unname(read$labels), sep = ", "))
  table <- test_contrasts(fit, read$rows, level, "profile", offsets = read$offsets)
  table$ratio <- NULL
  if (!is.null(transform)) {
    table <- transform_contrasts(table, transform)
  }
  tibble::as_tibble(c(read$labels, table), .name_repair = "unique")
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

read_grid <- function(grid, fit, call = caller_env()) {
  is_level <- is.na(grid@bhat)
  estimate <- unname(fit$inference$estimate)
  if (!isTRUE(all.equal(unname(grid@bhat[!is_level]), estimate))) {
    stop_limen(
      c(
        "{.arg contrasts} is not a grid of this fit's coefficients.",
        i = "Make it from the same fit, without {.fn regrid}; {.arg transform} gives ratios.",
        i = if (inherits(fit, "limen_gp")) "For whole curves, use {.fn compare_curves}."
      ),
      call = call
    )
  }
  if (any(abs(grid@linfct[, is_level]) > 1e-8)) {
    stop_limen("An integrated series has no mean, so give contrasts of its terms.", call = call)
  }
  is_shown <- grid@misc$display %||% TRUE
  labels <- grid@grid[is_shown, , drop = FALSE]
  list(
    rows = zap_rounding(grid@linfct[is_shown, !is_level, drop = FALSE]),
    labels = as.list(labels[!names(labels) %in% c(".wgt.", ".offset.")]),
    offsets = labels[[".offset."]] %||% 0
  )
}

# Averaging leaves traces of coefficients that a contrast does not involve.
zap_rounding <- function(rows) replace(rows, abs(rows) < 1e-14 * apply(abs(rows), 1, max), 0)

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

#' Impute from donors with a similar covariate
#'
#' Fills each missing or censored target with the target of a donor: another row, drawn with a
#' probability that falls with its distance in one covariate. This is the method of Chen and Yang.
#' It assumes no shape for the relation, so it keeps skewness and even two branches. With time as
#' the covariate, it fills the gaps in a series.
#'
#' A row with covariate \eqn{z} takes donor \eqn{j} with probability proportional to
#' \eqn{K((z - x_j) / a_j)}, where \eqn{x_j} is the donor's covariate and \eqn{a_j} the width. If no
#' kernel reaches the row, it takes one of the nearest donors. The result is `alpha` times the
#' donor's value plus `1 - alpha` times the kernel mean, which is the Nadaraya-Watson estimate.
#'
#' @section Censored targets:
#' A censored row draws among the donors strictly inside its interval. Censored rows are donors too:
#' when one is drawn, the draw goes on inside its interval. With censoring on one side, values then
#' follow the kernel-weighted Kaplan-Meier estimate. Donors that overlap an interval only in part
#' are passed over, which is an approximation.
#'
#' Often no donor lies inside, as below a single detection limit. The value is then drawn from the
#' tail of a normal distribution about a local straight line, fitted to the censored data by maximum
#' likelihood, and a message says so. **That is an extrapolation, which the data cannot check.** Put
#' the target on a scale where normal noise is plausible; `log(conc) ~ time` also keeps
#' concentrations positive. Where nearly every row nearby is censored, prefer [impute_censored()].
#'
#' @section Pooling:
#' With `m > 1`, each imputation reweights the donors by the Bayesian bootstrap, so that Rubin's
#' rules allow for their sampling error. Pooling also needs `alpha = 1`, independent rows, and an
#' analysis that uses no predictor of the target besides the covariate and the groups.
#'
#' @section Cost:
#' Time is O(n log n) for each imputation, while a window holds a bounded number of distinct
#' covariate values and limits, as the default does for tied or untied covariates with a few limits.
#' Otherwise it grows with the rows to fill times the donors in a window. The result holds `m`
#' copies of the data, and must fit in `options(limen.max_memory)`.
#'
#' @param data A data frame. If it is grouped by `dplyr::group_by()`, donors stay within groups.
#' @param formula A formula, `target ~ covariate`. The target is numeric, a [censored()] vector or a
#'   `Surv`. The covariate is numeric or a time, and is never missing.
#' @param m A whole number: how many completed data sets to make.
#' @param kernel A string: `"tent"`, \eqn{1 - |u|}, or `"epanechnikov"`, \eqn{1 - u^2}.
#' @param bandwidth The kernel's half-width.
#' * `NULL` lets it span each row's nearest `neighbours`, so that no unit matters.
#' * A positive number, or one for each row as a donor, is in the covariate's unit: days for a
#'   `Date` and hours for a `POSIXct`. A `difftime` is converted.
#' * `"chen_yang"` is the published rule: twice the moving mean of the covariate's spacing (over a
#'   tenth of the donors) times the moving standard deviation of the target (over an eighth). It
#'   changes with the target's unit, and is too wide where the target has two branches.
#' @param alpha A number from 0 (the kernel mean) to 1 (the donor's value). Or `"auto"`: the noise's
#'   standard deviation over the target's, estimated in each group from its exact values.
#' @param ... Must be empty.
#' @param neighbours `NULL` for the square root of the number of donors, between 3 and 100; or a
#'   whole number. Only for `bandwidth = NULL`.
#' @return The completed data sets, stacked in an ungrouped tibble as for [impute_censored()]. The
#'   further column `.source` is `observed`, `donor`, `nearest` or `tail`. The attribute `alpha`
#'   holds the mix used in each group. Draws follow [set.seed()].
#' @seealso [as_mids()] to pool, [autoplot.limen_imputed()] to plot, and
#'   `vignette("kernel-imputation")`.
#' @examples
#' set.seed(1)
#' filled <- impute_kernel(airquality, Ozone ~ Temp)
#' filled[filled$.imputed, ]
#' autoplot(filled)
#'
#' impute_kernel(viral_load, log10(rna) ~ day, m = 5)
#' @export
impute_kernel <- function(
  data,
  formula,
  m = 1,
  kernel = c("tent", "epanechnikov"),
  bandwidth = NULL,
  alpha = 1,
  ...,
  neighbours = NULL
) {
  check_no_dots(...)
  group <- dplyr_groups(check_class(data, "data.frame", "a data frame"))
  data <- check_data(data)
  m <- check_count(m)
  kernel <- check_choice(kernel, c("tent", "epanechnikov"))
  alpha <- check_alpha(alpha)
  frame <- kernel_frame(formula, data)
  widths <- check_bandwidth(bandwidth, neighbours, frame)
  check_stack(data, m)

  result <- call_core(
    \(x) .Call(wrap__donor_impute, x),
    c(
      widths,
      list(
        covariate = frame$time$value,
        lower = frame$lower,
        upper = frame$upper,
        group = group$code,
        n_groups = n_units(group),
        kernel = kernel,
        alpha = alpha,
        m = m,
        seed = draw_seed()
      )
    ),
    "Imputing"
  )
  values <- matrix(result$value, ncol = m)
  source <- structure(result$source, levels = value_sources, class = "factor")
  check_filled(values, frame, group)
  report_approximations(source, m, result$alpha)

  stacked <- stack_completions(data, values, frame, group)
  stacked$.source <- source
  attr(stacked, "alpha") <- stats::setNames(result$alpha, group$levels)
  stacked
}

# In the order of `Source` in the core.
value_sources <- c("observed", "donor", "nearest", "tail")

# The groups of a grouped tibble, in the form of `read_units()`.
dplyr_groups <- function(data) {
  keys <- grouping_columns(data)
  if (length(keys) == 0) {
    return(read_units(data, NULL))
  }
  groups <- vctrs::vec_group_loc(check_data(data)[keys])
  # Each group's draws follow from its place, which must not depend on the locale.
  sortable <- groups$key
  sortable[] <- lapply(sortable, function(x) if (is.character(x)) collated_factor(x) else x)
  groups <- vctrs::vec_slice(groups, vctrs::vec_order(sortable))
  code <- integer(nrow(data))
  code[unlist(groups$loc)] <- rep(seq_len(nrow(groups)), lengths(groups$loc))
  labels <- do.call(paste, c(unname(as.list(groups$key)), sep = ", "))
  list(name = toString(keys), code = code, levels = labels)
}

# The target's bounds as `model_frame()` gives them, with the covariate as its `time`.
kernel_frame <- function(formula, data, call = caller_env()) {
  check_class(formula, "formula", "a formula, `target ~ covariate`", call = call)
  terms <- with_limen_errors(
    stats::terms(formula, data = data),
    "Can't read {.arg formula}.",
    call = call
  )
  variables <- as.list(attr(terms, "variables"))[-1]
  if (length(formula) != 3 || length(variables) != 2 || length(labels(terms)) != 1) {
    stop_limen(
      c(
        "{.arg formula} must have one target and one covariate, like {.code y ~ time}.",
        i = "To match donors on categories too, group the data with {.fn dplyr::group_by}."
      ),
      call = call
    )
  }
  target_only <- rlang::new_formula(formula[[2]], 1, environment(formula))
  frame <- model_frame(target_only, data, call = call)
  frame$time <- read_covariate(variables[[2]], data, environment(formula), call)
  frame
}

read_covariate <- function(code, data, env, call) {
  label <- deparse1(code)
  columns <- lapply(data[intersect(all.vars(code), names(data))], strip_labels)
  x <- with_limen_errors(
    eval(code, columns, env),
    "Can't evaluate the covariate {.code {label}}.",
    call = call
  )
  if (is_censored_vector(x)) {
    stop_limen("The covariate {.code {label}} is censored; only the target may be.", call = call)
  }
  if (is.matrix(x) && ncol(x) == 1) {
    x <- x[, 1]
  }
  if (NROW(x) != nrow(data)) {
    stop_limen("{.code {label}} has {NROW(x)} value{?s} for {nrow(data)} row{?s}.", call = call)
  }
  read_time(stats::setNames(list(x), label), label, call = call)
}

# A number, or `NULL` for the core to estimate it.
check_alpha <- function(alpha, call = caller_env()) {
  if (identical(alpha, "auto")) {
    return(NULL)
  }
  if (!is_number(alpha) || alpha < 0 || alpha > 1) {
    stop_argument(alpha, "a number from 0 to 1, or \"auto\"", "alpha", call)
  }
  as.double(alpha)
}

# The core's `rule`, `neighbours` and `width`.
check_bandwidth <- function(bandwidth, neighbours, frame, call = caller_env()) {
  unused <- double(length(frame$lower))
  if (is.null(bandwidth)) {
    if (!is.null(neighbours)) {
      neighbours <- check_count(neighbours, call = call)
    }
    return(list(rule = "neighbours", neighbours = neighbours, width = unused))
  }
  if (!is.null(neighbours)) {
    stop_limen("Give {.arg bandwidth} or {.arg neighbours}, not both.", call = call)
  }
  if (identical(bandwidth, "chen_yang")) {
    return(list(rule = "chen_yang", width = unused))
  }
  if (is_duration(bandwidth)) {
    bandwidth <- duration_in_units(bandwidth, frame$time, "bandwidth", call)
  }
  is_usable <- is.numeric(bandwidth) &&
    (length(bandwidth) != 1 || isTRUE(is.finite(bandwidth) && bandwidth > 0))
  if (!is_usable) {
    stop_argument(bandwidth, "NULL, \"chen_yang\" or positive numbers", "bandwidth", call)
  }
  width <- recycle_to(as.double(bandwidth), length(unused), "bandwidth", call)
  stop_in_rows(
    frame$present & !(is.finite(width) & width > 0),
    "{.arg bandwidth} must be positive and finite for every donor, and is not in {rows}.",
    call
  )
  list(rule = "given", width = replace(width, !frame$present, 0))
}

check_filled <- function(values, frame, group, call = caller_env()) {
  stop_in_rows(
    !group$code %in% group$code[frame$present],
    "There is no donor for {rows}: {.code {frame$response_label}} is missing in the whole group.",
    call
  )
  stop_in_rows(
    rowSums(!is.finite(values)) > 0,
    c(
      "Can't impute {rows}: no donor lies inside the interval, and too few inform its tail.",
      i = "Each group needs three values that are exact or bounded on both sides, not all equal."
    ),
    call
  )
}

report_approximations <- function(source, m, alpha) {
  count_rows <- function(kind) sum(rowSums(matrix(source == kind, ncol = m)) > 0)
  counts <- vapply(c("nearest", "tail"), count_rows, integer(1))
  notes <- c(
    i = "No kernel reaches {counts[['nearest']]} row{?s}, which took the nearest donors.",
    i = paste(
      "{counts[['tail']]} row{?s} had no donor inside the censoring interval, and took values",
      "extrapolated from a local normal model."
    )
  )
  if (any(counts > 0)) {
    inform_limen(notes[counts > 0])
  }
  if (m > 1 && any(alpha < 1)) {
    warn_limen(
      c(
        "With {.arg alpha} below 1, imputations vary too little: pooled intervals are too narrow.",
        i = "Use {.code alpha = 1} for multiple imputation."
      ),
      "approximation"
    )
  }
}

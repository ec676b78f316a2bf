#' Multiple imputation from a fitted model
#'
#' Completes the data of a fit `m` times, for an analysis that needs plain numbers. To run that
#' analysis on each copy and pool the results with mice:
#'
#' ```r
#' completed <- as_mids(impute_censored(fit, m = 20))
#' mice::pool(with(completed, lm(.value ~ arm)))
#' ```
#'
#' Each imputation first draws the model's parameters. It then draws every censored and missing
#' response, given those parameters and all of the data. A censored value lands inside its interval.
#'
#' Drawing the parameters makes the imputations differ by as much as the data leave unknown, which
#' Rubin's rules require. For a fit by maximum likelihood they come from a normal approximation to
#' their posterior, which is good when the data determine them well; for a short ARMA series, from
#' the posterior itself. The fit should hold every predictor that the later analysis uses: an effect
#' left out is shrunk in the imputed rows.
#'
#' @section Dropout:
#' `missing` says how a subject outside the reference group goes on after its last result. A
#' non-detect is a result, so it never moves; nor does a visit that was missed before a later
#' result.
#'
#' | `missing` | After its last result, the subject has |
#' |---|---|
#' | `"at_random"` | Its own group's mean, as the fit assumes |
#' | `"jump_to_reference"` | The reference's mean: it loses all the effect at once |
#' | `"copy_reference"` | The reference's mean, as if it had been in that group all along |
#' | `"copy_increments"` | The reference's changes: it keeps the effect that it had reached |
#'
#' Each is conditional on the subject's own results. If the groups have their own covariances, the
#' last three take the reference's, at its estimates. `delta` is then added, on the scale of the
#' response. These need a mixed model or a curve, without censored predictors.
#'
#' Any planned visit that a subject has no row for gets one, after the rows of the data. It has the
#' values that are constant for its subject or for its visit, and is otherwise `NA`.
#'
#' @param fit A fit of any family. A missed visit is filled in if the data have a row for it, or if
#'   you give any of the arguments for dropout.
#' @param ... Must be empty.
#' @param missing A string: the assumption about dropout, as below.
#' @param group `NULL`, or the column of the trial's arms. A curve's own `group` is the default.
#' @param reference `NULL`, or the arm to refer to, such as `"placebo"`.
#' @param delta A number, to add after dropout outside the reference group.
#' @param m A whole number: how many completed data sets to make. The result holds `m` copies of the
#'   data, and must fit in `options(limen.max_memory)`.
#' @return A tibble of class `limen_imputed`: the data `m` times over, each in its own row order,
#'   with the columns below. Draws follow [set.seed()].
#' * `.imp`: the imputation, from 1 to `m`.
#' * `.id`: the row of the data.
#' * `.value`: the completed response as plain numbers, on the scale of the formula's left side.
#' * `.imputed`: `TRUE` where `.value` was drawn, and `FALSE` where it was observed.
#' * `.missing`: `TRUE` where nothing was measured, and so `FALSE` for a non-detect.
#' * `.value_<column>`, if a mixed model has censored predictors or several responses: each of those
#'   variables on the formula's scale, drawn jointly. Of several responses, `.value` and `.imputed`
#'   are those of the first.
#' @seealso [dropout_sensitivity()] for a whole analysis, [as_mids()] to pool,
#'   [autoplot.limen_imputed()] to plot, and [impute_kernel()] to impute
#'   without a model.
#' @examples
#' lake <- data.frame(year = 1875:1972, level = censored(c(LakeHuron), left = 577.5))
#' fit <- censored_arma(level ~ 1, lake, time = year)
#' set.seed(1)
#' completed <- impute_censored(fit, m = 5)
#' completed[completed$.imputed, ]
#' autoplot(completed)
#' @export
impute_censored <- function(
  fit,
  m = 20,
  ...,
  missing = c("at_random", "jump_to_reference", "copy_reference", "copy_increments"),
  group = NULL,
  reference = NULL,
  delta = 0
) {
  fit <- check_fit(fit)
  check_no_dots(...)
  m <- check_count(m)
  group <- column_name(rlang::enquo(group), fit$data, "group")
  is_planned <- !base::missing(missing) || !base::missing(delta) || length(c(group, reference)) > 0
  missing <- check_choice(missing, dropout_assumptions)
  needs_reference <- check_number(delta) != 0 || missing != "at_random"
  plan <- if (is_planned) plan_dropout(fit, group, reference, needs_reference, current_env())
  fit <- plan$fit %||% fit
  check_stack(as_called(fit)$data, m, also = ".missing")
  values <- if (is_planned) {
    complete_dropouts(plan, m, missing, delta, current_env())
  } else {
    draw_completions(as_solved(fit), m)
  }
  stack_imputations(fit, values)
}

stack_imputations <- function(fit, values) {
  values[fit$unbounded$rows, ] <- NA
  frame <- fit$frame
  # A response that the fit skipped for want of a covariate was still measured.
  if (isTRUE(frame$n_missing_covariates > 0)) {
    bounds <- new_response(fit, fit$data)
    skipped <- which(!frame$present & bounds$lower == bounds$upper)
    values[skipped, ] <- frame$lower[skipped] <- frame$upper[skipped] <- bounds$lower[skipped]
  }
  if (anyNA(values)) {
    warn_limen(
      paste0(
        "The response stays missing in {describe_rows(is.na(values[, 1]))}, for lack of ",
        if (is.null(fit$unbounded)) "a covariate." else "a covariate or of a finite mean."
      ),
      "data"
    )
  }
  note_negative_predictors(fit, attr(values, "predictors"))
  variables <- completed_variables(fit, values, frame)
  if (!is.null(fit[["wide"]])) {
    first <- seq_len(nrow(fit$wide$data))
    values <- values[first, , drop = FALSE]
    frame[c("lower", "upper")] <- subset_parts(frame[c("lower", "upper")], first)
    frame$response_label <- frame$responses[[1]]
    frame$subject <- lmm_subjects(list(), length(first))
  }
  stacked <- stack_completions(as_called(fit)$data, values, frame, frame$subject)
  stacked$.missing <- !has_response(frame)[stacked$.id]
  if (length(variables) > 0) {
    stacked[paste0(".value_", names(variables))] <- lapply(variables, `[[`, "values")
    attr(stacked, "layout")$variables <- lapply(variables, \(own) own[names(own) != "values"])
  }
  stacked
}

# With more than one censored variable, each one's label, bounds, and `values` in all imputations.
completed_variables <- function(fit, values, frame) {
  if (is.null(fit[["wide"]]) && !has_predictors(fit)) {
    return(list())
  }
  called <- as_called(fit)
  codes <- if (is.null(fit[["wide"]])) list(called$formula[[2]]) else response_codes(called$formula)
  size <- nrow(called$data)
  describe <- function(label, bounds, draws, index = 1) {
    rows <- (index - 1) * size + seq_len(size)
    own <- subset_parts(bounds[c("lower", "upper")], rows)
    own$values <- pmin(pmax(c(draws[rows, ]), own$lower), own$upper)
    c(own, response_label = label)
  }
  labels <- frame$responses %||% frame$response_label
  drawn <- attr(values, "predictors")
  variables <- c(
    Map(describe, labels, list(frame), list(values), seq_along(labels)),
    lapply(names(drawn), \(name) describe(name, predictor_bounds(fit)[[name]], drawn[[name]]))
  )
  column_of <- function(code) {
    c(censored_columns(code, called$data), intersect(all.vars(code), names(called$data)), "")[[1]]
  }
  names <- vapply(c(codes, if (has_predictors(fit)) predictor_codes(fit)), column_of, "")
  stats::setNames(variables, make.unique(names, "_"))
}

# Refuses data that the stack would overwrite, or that would not fit in memory `m` times.
check_stack <- function(data, m, call = caller_env(), also = NULL) {
  taken <- intersect(c(".imp", ".id", ".value", ".imputed", ".source", also), names(data))
  if (length(taken) > 0) {
    stop_limen(
      c(
        "The data already have {.field {taken}}, which the result would overwrite.",
        i = "Rename or drop {cli::qty(taken)}{?that column/those columns}."
      ),
      "data",
      call = call
    )
  }
  check_memory(8 * (sum(vapply(data, NCOL, numeric(1))) + 12) * nrow(data) * m, "Lower `m`.", call)
}

# `data` once for each column of `values`. The attribute `layout` is what the plot needs, by `.id`;
# `panel` is in the form of `read_units()`.
stack_completions <- function(data, values, frame, panel) {
  note_negative_values(values, frame)
  id <- rep(seq_len(nrow(data)), ncol(values))
  imputed <- (frame$lower < frame$upper)[id]
  stacked <- add_columns(
    vctrs::vec_slice(data, id),
    list(
      .imp = rep(seq_len(ncol(values)), each = nrow(data)),
      .id = id,
      # A change of scale inside a model must not round a value across its bound.
      .value = pmin(pmax(as.double(values), frame$lower[id]), frame$upper[id]),
      .imputed = imputed
    )
  )
  layout <- c(frame[c("response_label", "lower", "upper")], list(time = frame$time, panel = panel))
  tibble::new_tibble(stacked, layout = layout, nrow = length(id), class = "limen_imputed")
}

# The share of the values below a limit that may be negative, where all the data are positive.
tolerable_negatives <- 0.05

note_negative_values <- function(values, frame) {
  below <- values[frame$lower == -Inf & frame$upper < Inf, ]
  share <- mean(below < 0, na.rm = TRUE)
  is_positive <- all(frame$upper > 0) && !grepl("log", frame$response_label, fixed = TRUE)
  if (is_positive && isTRUE(share > tolerable_negatives)) {
    inform_limen(c(
      "{round(100 * share)}% of the values imputed below a limit are negative.",
      i = "If {.code {frame$response_label}} cannot be, impute its log."
    ))
  }
}

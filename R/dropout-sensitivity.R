#' How a trial's result depends on its dropouts
#'
#' A fit takes dropout to be at random: a subject who left is taken to have gone on like those who
#' stayed. This repeats the analysis of one visit under other assumptions, and with the dropouts
#' made worse by each of several amounts. `autoplot()` marks the tipping point, at which the
#' interval first holds zero.
#'
#' The fit completes every subject's response at the visit, whether it was censored or missed. The
#' `formula` is then fitted by least squares to those rows, and each group is compared with the
#' reference, averaging over the subjects' covariates. A visit that was missed needs no row.
#'
#' @inheritSection impute_censored Dropout
#' @section The estimate and its variance:
#' The estimate is that from the conditional mean of each response, which is the limit of endless
#' imputations. Its variance is by Rubin's rules, from 500 imputations that are the same on every
#' call, with the degrees of freedom of Barnard and Rubin.
#'
#' Under an assumption that borrows from the reference, that variance is larger than the estimate's
#' variance over repeated trials. That one *falls* as more subjects drop out, since they are given
#' the reference's mean, and so it rewards missing data. Rubin's variance loses about as much
#' information as the primary analysis does (Cro, Carpenter and Kenward 2019), which is what a
#' sensitivity analysis needs. Its intervals therefore cover more than their level.
#'
#' @param fit A fit from [censored_lmm()] or [censored_gp()], with subjects.
#' @param formula A formula for the linear model at the visit. Its left side is the fit's response,
#'   or a change such as `log(y) - log(base)`.
#' @param at A named list of one value: the column of visits, and the visit to analyse.
#' @param missing Strings: one or more of the assumptions below.
#' @param delta Numbers: the amounts to add after dropout, outside the reference group.
#' @param ... Must be empty.
#' @param level A number between 0 and 1: the coverage of the intervals.
#' @param object A result of `dropout_sensitivity()`.
#' @inheritParams impute_censored
#' @return A tibble with a row for each `missing`, `delta` and `contrast`, and its `estimate`,
#'   `std.error`, `conf.low`, `conf.high`, `p.value` and `df`. `autoplot()` gives a ggplot.
#' @references Cro, S., Carpenter, J. R. and Kenward, M. G. (2019). Information-anchored sensitivity
#'   analysis: theory and application. *Journal of the Royal Statistical Society A*, 182, 623-645.
#' @examples
#' trial <- transform(subset(viral_load, day > 20), week = factor(4 * round(day / 28)))
#' fit <- censored_lmm(log10(rna) ~ arm * week + ar1h(week | subject), trial)
#' results <- dropout_sensitivity(
#'   fit, log10(rna) ~ arm,
#'   at = list(week = "24"), group = arm, reference = "standard",
#'   missing = c("at_random", "jump_to_reference"), delta = 0:6
#' )
#' autoplot(results)
#' @export
dropout_sensitivity <- function(
  fit,
  formula,
  at,
  group = NULL,
  reference = NULL,
  missing = "at_random",
  delta = 0,
  ...,
  level = 0.95
) {
  fit <- check_fit(fit)
  check_no_dots(...)
  check_level(level)
  call <- current_env()
  check_class(formula, "formula", "a formula")
  check_one_visit(at, fit$data)
  assumptions <- unique(vapply(missing, check_choice, "", dropout_assumptions, "missing", call))
  if (
    length(assumptions) == 0 || length(delta) == 0 || !is.numeric(delta) || !all(is.finite(delta))
  ) {
    stop_limen("{.arg missing} needs an assumption, and {.arg delta} finite numbers.")
  }
  group <- column_name(rlang::enquo(group), fit$data, "group")
  plan <- plan_dropout(fit, group, reference, TRUE, call, names(at))
  analysis <- visit_analysis(plan, formula, at, call)
  completed <- with_constant_seed(expect_and_draw(plan, assumptions, call))
  of_assumption <- function(name) {
    values <- completed[[name]][analysis$rows, , drop = FALSE]
    tables <- lapply(delta, \(own) {
      tibble::tibble(delta = own, !!!pool_analysis(analysis, values, own, level))
    })
    tibble::tibble(missing = name, vctrs::vec_rbind(!!!tables))
  }
  table <- vctrs::vec_rbind(!!!lapply(assumptions, of_assumption))
  tibble::new_tibble(table, level = level, nrow = nrow(table), class = "limen_sensitivity")
}

check_one_visit <- function(at, data, call = caller_env()) {
  check_class(at, "list", "a named list of one visit", call = call)
  if (length(at) != 1 || lengths(at) != 1 || !isTRUE(names(at) %in% names(data))) {
    stop_limen(
      "{.arg at} must name a column and one of its values, as {.code list(week = 24)} does.",
      call = call
    )
  }
}

# The imputations are so many draws under each of so many values of the parameters.
sensitivity_draws <- c(values = 20, each = 25)

# For each of the `assumptions`, a matrix of the responses: their conditional means, then the draws.
expect_and_draw <- function(plan, assumptions, call) {
  fit <- plan$fit
  dropouts <- if (any(assumptions != "at_random")) reference_dropouts(plan, call)
  values <- draw_beside_means(
    fit,
    sensitivity_draws[["values"]],
    sensitivity_draws[["each"]],
    dropouts$data
  )
  expect <- function(data, type) {
    known <- if (inherits(fit, "limen_lmm")) list(parameters = "known")
    if (NROW(data) > 0) rlang::exec(stats::predict, fit, data, type, !!!known)$.fitted
  }
  expected <- rowMeans(values)
  is_missed <- !fit$frame$present
  expected[is_missed] <- as.double(expect(fit$data[is_missed, ], "response"))
  means <- cbind(expect(dropouts$data, "mean"), attr(values, "means"))
  assume_dropout(plan, dropouts, cbind(expected, values), means, assumptions, call)
}

# The linear model at the visit: its `rows` of the fit, their `outcome()` from the responses, the
# `qr` of its design, the `weights` of the rows in each contrast, and the rows that a delta `moves`.
visit_analysis <- function(plan, formula, at, call) {
  fit <- plan$fit
  visits <- read_units(fit$data, plan$visit, call)
  rows <- which(visits$code %in% match_units(at[[1]], visits))
  subject <- fit$frame$subject$code
  if (!identical(sort(subject[rows]), sort(unique(subject)))) {
    stop_limen(
      c(
        "Every subject needs one row where {.field {plan$visit}} is {.val {at[[1]]}}.",
        i = "The fit has {length(rows)} such row{?s}, and {length(unique(subject))} subjects."
      ),
      "data",
      call = call
    )
  }
  data <- vctrs::vec_slice(fit$data, rows)
  name <- plan$group$name
  if (
    length(formula) != 3 ||
      !name %in% all.vars(formula[[3]]) ||
      length(split_formula(formula)$random) > 0
  ) {
    stop_limen(
      "{.arg formula} needs a response, the group {.field {name}}, and no random term.",
      call = call
    )
  }
  parts <- read_design(formula, data, rep(TRUE, length(rows)), call)
  mean_in <- function(code) {
    data[[name]] <- vctrs::vec_slice(
      data[[name]],
      rep(match(code, plan$group$code[rows]), length(rows))
    )
    colMeans(new_design(parts$recipe, data, call = call)$design)
  }
  others <- setdiff(seq_len(n_units(plan$group)), plan$reference)
  contrasts <- do.call(cbind, lapply(others, mean_in)) - mean_in(plan$reference)
  decomposition <- qr(parts$design)
  outcome <- linear_outcome(formula, fit, data, call)
  list(
    rows = rows,
    labels = paste(plan$group$levels[others], "-", plan$group$levels[plan$reference]),
    outcome = \(values) outcome(values) - parts$offset,
    qr = decomposition,
    weights = qr.Q(decomposition) %*% backsolve(qr.R(decomposition), contrasts, transpose = TRUE),
    moves = (plan$is_after & !plan$is_reference)[rows]
  )
}

# The left side of `formula`, as a function of a matrix of the fit's responses.
linear_outcome <- function(formula, fit, data, call) {
  response <- fit$frame$formula[[2]]
  mark <- function(code) {
    if (identical(code, response) || identical(code, plain_response(response))) {
      return(quote(.value))
    }
    if (is.call(code)) as.call(c(code[[1]], lapply(as.list(code)[-1], mark))) else code
  }
  code <- mark(formula[[2]])
  at <- function(value) {
    columns <- c(list(.value = rep(value, nrow(data))), lapply(data, strip_labels))
    failure <- "Can't evaluate {.code {deparse1(formula[[2]])}}."
    plain_if_exact(with_limen_errors(
      eval(code, columns, environment(formula)),
      failure,
      call = call
    ))
  }
  probes <- if (".value" %in% all.vars(code)) lapply(1:3, at)
  is_plain <- !is.null(probes) && !is_censored_vector(probes[[1]]) && !anyNA(unlist(probes))
  if (!is_plain || !isTRUE(all.equal(probes[[3]] - probes[[2]], probes[[2]] - probes[[1]]))) {
    stop_limen(
      c(
        "The left side of {.arg formula} must be {.code {fit$frame$response_label}}, or a change
         in it.",
        i = "For another outcome, analyse the data from {.fn impute_censored}."
      ),
      call = call
    )
  }
  \(values) c(probes[[1]]) + c(probes[[2]] - probes[[1]]) * (values - 1)
}

# Rubin's rules, about the estimate from the first column of `values`.
pool_analysis <- function(analysis, values, delta, level) {
  outcomes <- analysis$outcome(values + delta * analysis$moves)
  estimates <- crossprod(analysis$weights, outcomes)
  complete_df <- nrow(values) - analysis$qr$rank
  squares <- colSums(outcomes^2) - colSums(crossprod(qr.Q(analysis$qr), outcomes)^2)
  within <- colSums(analysis$weights^2) * mean(squares[-1]) / complete_df
  total <- within + apply(estimates[, -1, drop = FALSE], 1, stats::var)
  df <- complete_df * (complete_df + 1) / (complete_df + 3) * within / total
  table <- wald_table(estimates[, 1], sqrt(total), df, level)
  c(
    list(contrast = analysis$labels),
    table[c("estimate", "std.error", "conf.low", "conf.high", "p.value", "df")]
  )
}

#' @rdname dropout_sensitivity
#' @export
autoplot.limen_sensitivity <- function(object, ...) {
  check_no_dots(...)
  table <- tibble::as_tibble(object)
  table$missing <- factor(
    table$missing,
    unique(table$missing),
    gsub("_", " ", unique(table$missing))
  )
  subtitle <- paste0(
    "Estimates, with ",
    format(100 * (attr(object, "level") %||% 0.95)),
    "% intervals"
  )
  blue <- plot_colours[["estimate"]]
  plot <- limen_plot(NULL, NULL, subtitle, table) +
    ggplot2::aes(y = .data$estimate, ymin = .data$conf.low, ymax = .data$conf.high) +
    ggplot2::geom_hline(yintercept = 0, linetype = "dashed", colour = "grey50")
  if (length(unique(table$delta)) == 1) {
    return(
      plot +
        ggplot2::geom_pointrange(ggplot2::aes(.data$missing), colour = blue) +
        ggplot2::facet_wrap("contrast") +
        ggplot2::labs(x = NULL, y = "difference")
    )
  }
  tips <- tipping_points(table)
  marks <- ggplot2::aes(.data$delta, 0, label = format(.data$delta, digits = 2))
  red <- plot_colours[["censored"]]
  plot +
    ggplot2::geom_ribbon(ggplot2::aes(.data$delta), fill = blue, alpha = 0.22) +
    ggplot2::geom_line(ggplot2::aes(.data$delta), colour = blue) +
    ggplot2::geom_vline(ggplot2::aes(xintercept = .data$delta), tips, colour = red) +
    ggplot2::geom_label(marks, tips, colour = red, size = 3, inherit.aes = FALSE) +
    ggplot2::facet_grid(ggplot2::vars(.data$contrast), ggplot2::vars(.data$missing)) +
    ggplot2::theme(panel.spacing.x = grid::unit(1.5, "lines")) +
    ggplot2::labs(
      x = "delta, added after dropout outside the reference group",
      y = "difference",
      caption = if (nrow(tips) > 0) {
        "Marked: the tipping point"
      } else {
        "No tipping point among these deltas"
      }
    )
}

# For each assumption and contrast, the delta nearest zero at which an end of the interval is zero.
tipping_points <- function(table) {
  of_line <- function(line) {
    line <- line[order(line$delta), ]
    crossings <- function(end) {
      at <- which(diff(end > 0) != 0)
      line$delta[at] - end[at] * diff(line$delta)[at] / diff(end)[at]
    }
    deltas <- c(crossings(line$conf.low), crossings(line$conf.high))
    tibble::tibble(line[1, c("missing", "contrast")], delta = deltas[which.min(abs(deltas))])
  }
  vctrs::vec_rbind(!!!lapply(vctrs::vec_split(table, table[c("missing", "contrast")])$val, of_line))
}

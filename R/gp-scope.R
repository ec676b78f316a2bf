# Whom a mean curve speaks for: the sampled subjects, or the population that they came from.
#
# Independent deviations less their average sum to zero. So either model answers for both, with no
# refit.

# "sample" or "population"; `NULL` for a single curve.
fit_scope <- function(fit) {
  if (!is.null(fit$model$deviations)) {
    is_sample <- isTRUE(fit$model$is_of_sample) || fit$model$deviations == "sum_to_zero"
    if (is_sample) "sample" else "population"
  }
}

# `fit`, changed so that its mean curve has this `scope`.
in_scope <- function(fit, scope, call = caller_env()) {
  if (is.null(scope)) {
    return(fit)
  }
  scope <- check_choice(scope, c("sample", "population"), call = call)
  if (is.null(fit_scope(fit))) {
    stop_limen("{.arg scope} needs a fit of {.fn censored_gp} with {.arg subject}.", call = call)
  }
  fit$model$is_of_sample <- if (scope == "sample" && fit$model$deviations == "independent") TRUE
  if (scope == "sample" || fit$model$deviations == "independent") {
    return(fit)
  }
  # Taking out each group's average had left this share of the deviations' variance.
  sizes <- group_sizes(fit$frame)
  left <- sum(sizes - 1) / sum(sizes)
  roles <- term_roles(Filter(\(term) term$by == "subject", fit$model$terms))
  names <- names(which(roles == "magnitude"))
  fit$model$deviations <- "independent"
  own <- intersect(names, names(fit$coefficients))
  fit$coefficients[own] <- fit$coefficients[own] / sqrt(left)
  fit$draws[, names] <- fit$draws[, names] / sqrt(left)
  fit
}

# `result` for curves of this `type`, with a column and a printed note on whom a mean speaks for.
with_scope <- function(result, fit, type = "mean") {
  if (type != "mean" || is.null(fit_scope(fit))) {
    return(result)
  }
  result$.scope <- rep(fit_scope(fit), nrow(result))
  if (fit_scope(fit) == "population") {
    return(result)
  }
  class(result) <- append(class(result), "limen_scoped", match("tbl_df", class(result)) - 1)
  structure(result, scope = sampled_subjects(fit))
}

#' @importFrom tibble tbl_sum
#' @export
tbl_sum.limen_scoped <- function(x, ...) c(NextMethod(), Describes = attr(x, "scope"))

# Who a mean curve speaks for, if that is not the population.
sampled_subjects <- function(fit) {
  if (identical(fit_scope(fit), "sample")) {
    paste("these", n_units(fit$frame$subject), "subjects only, not their population")
  }
}

# As `draw_posterior()`, for the mean curve plus the average of its group's fitted deviations.
draw_sample_means <- function(fit, targets, n, call) {
  frame <- fit$frame
  firsts <- which(frame$present)[!duplicated(pair_codes(frame)[frame$present])]
  members <- split(frame$subject$code[firsts], factor(frame$group$code[firsts]))
  members <- members[as.character(targets$points$group)]
  source <- rep(seq_along(targets$rows), lengths(members))
  each <- keep_targets(targets, source)
  each$points$subject <- unlist(members, use.names = FALSE)
  each$type <- "subject"
  of_batch <- function(size) {
    answer <- draw_posterior(fit, each, size, draw_seed(), call)
    answer$draws <- unname(rowsum(answer$draws, source)) / lengths(members)
    answer
  }
  answers <- lapply(batch_sizes(n, most_drawn_at_once %/% length(source)), of_batch)
  list(draws = do.call(cbind, lapply(answers, `[[`, "draws")), sampler = answers[[1]]$sampler)
}

# The shape of a censored predictor that is not normal: a mixture of normal components.
#
# Each later component shifts every predictor's intercept, and has its own sigmas. It belongs to one
# of the widest groups, or else to a row. Besides what R/lmm-mixture.R lists, `model$components` has
# the `equation` of the predictor that the search starts from.
#
# Detected values say little of the hidden ones' mean once the shape is not known, and a slope would
# lean on that mean. So the response's mean has a free *gap* where a predictor is hidden.

# A predictor is clearly not normal if the likelihood ratio of two components rejects that at the
# first size. The search for those is left out if its own regression passes cheaper tests at the
# second; they know nothing of weights.
shape_sizes <- c(clear = 0.05, searched = 0.2)
most_components <- 5

# `chosen`, as from `choose_lmm()`, with the components that the parameters which are `held` imply.
# Or else, if a predictor is clearly not normal, with one more than Schwarz's criterion asks of a
# mixture: the fewest that fit the detected values bind the hidden ones too tightly. The core's
# `result` is kept.
with_fitting_shape <- function(chosen, held, call = caller_env()) {
  if (!has_predictors(chosen)) {
    return(chosen)
  }
  named <- grep("~(shift|sigma)[2-5]$|^odds[2-5]~predictors$", names(held), value = TRUE)
  if (length(named) > 0) {
    count <- max(as.integer(sub(".*([2-5])(~predictors)?$", "\\1", named)))
    return(with_components(chosen, count, 2, call))
  }
  p_values <- vapply(names(chosen$model$predictors), normality_p_value, 1, chosen)
  if (is.null(chosen$model$counts) && min(p_values) > shape_sizes[["searched"]]) {
    return(chosen)
  }
  with_count <- function(count) {
    own <- with_components(chosen, count, 1 + which.min(p_values), call)
    c(own, list(result = scored_result(own, held)))
  }
  best <- with_count(2)
  ratio <- 2 * (best$result$fit$log_likelihood - scored_result(chosen, held)$fit$log_likelihood)
  n_added <- length(lmm_links(best)) - length(lmm_links(chosen))
  if (!isTRUE(stats::pchisq(ratio, n_added, lower.tail = FALSE) < shape_sizes[["clear"]])) {
    return(chosen)
  }
  with_spare_component(best, with_count)
}

# From the `best` of two components, up to the first count that scores no higher.
with_spare_component <- function(best, with_count) {
  for (count in seq(3, most_components)) {
    own <- with_count(count)
    is_spare <- own$result$score <= best$result$score
    best <- if (isTRUE(own$result$fit$converged)) own else best
    if (is_spare) {
      break
    }
  }
  best
}

# By Bonferroni's rule, from a score test of skewness, and a smooth test of the detected values'
# shape.
normality_p_value <- function(name, chosen) {
  fit <- tryCatch(predictor_fit(chosen, name, NULL), limen_error = \(cause) NULL)
  if (is.null(fit)) {
    return(1)
  }
  frame <- fit$frame
  rows <- seq_along(frame$lower)
  mean <- population_mean(fit)
  # Independent values need no draws, which would take longer than the fit.
  found <- if (length(fit$random) > 0) {
    find_residuals(fit, TRUE, NULL)
  } else {
    values <- representative_values(frame$lower, frame$upper)
    list(values = values, sds = stats::sigma(fit), residuals = (values - mean) / stats::sigma(fit))
  }
  assay <- infer_assay(frame, mean, rows)
  ranks <- ranks_given_detection(found, assay)[!is_censored_row(frame)]
  skewness <- check_skewness(power_scores(found, frame, rows, assay, mean))
  2 * min(skewness$p.value, uniformity_p_value(ranks), 1, na.rm = TRUE)
}

with_components <- function(chosen, count, equation, call) {
  later <- seq_len(count)[-1]
  add_links <- function(predictor, name) {
    has_gap <- any(gap_signs(predictor_bounds(chosen)[[name]])[chosen$model$rows] != 0)
    own <- c(
      named_links("identity", c(paste0(name, "~shift", later), gap_names(name)[has_gap])),
      named_links("log", name, "~sigma", later)
    )
    replace(predictor, "links", list(c(predictor$links, own)))
  }
  predictors <- chosen$model$predictors
  chosen$model$predictors <- Map(add_links, predictors, names(predictors))
  components <- c(read_odds(chosen, NULL, later, call), count = count, equation = equation)
  components$names[] <- paste0("odds", later, "~predictors")
  chosen$model$components <- components
  chosen
}

gap_names <- \(predictors) paste0(predictors, "~gap", recycle0 = TRUE)

# 1 where a predictor's `bounds` put it above a limit, -1 where it is otherwise censored, else 0.
gap_signs <- function(bounds) {
  (bounds$lower < bounds$upper) * ifelse(bounds$upper == Inf, is.finite(bounds$lower), -1)
}

# What multiplies each of a `model`'s gaps (across) at some `points` of the predictors' `parts`.
gap_design <- function(model, parts, points) {
  gaps <- intersect(gap_names(names(parts)), names(predictor_links(model)))
  signs <- lapply(parts[gap_names(names(parts)) %in% gaps], \(own) gap_signs(own)[points])
  matrix(as.double(unlist(signs)), length(points), length(gaps), dimnames = list(NULL, gaps))
}

n_components <- \(model) model[["components"]]$count %||% 1

# From `draws` of the hidden rows of every component's copy, those of one drawn for each unit.
pick_components <- function(draws, input, call) {
  count <- input$mixture$count
  is_hidden <- (input$lower < input$upper)[seq_along(input$stack$units)]
  chances <- matrix(ask_hidden(input, 0, call)$memberships, ncol = count)[is_hidden, , drop = FALSE]
  each <- lapply(seq_len(count), \(k) {
    draws[(k - 1) * nrow(chances) + seq_len(nrow(chances)), , drop = FALSE]
  })
  pick_by_class(each, chances, input$stack$units[is_hidden])
}

# The parameters of predictors that are mixtures. They only lend the hidden values a shape, and mean
# little one by one.
shape_parameters <- function(model) {
  if (n_components(model) > 1) c(names(predictor_links(model)), model$components$names)
}

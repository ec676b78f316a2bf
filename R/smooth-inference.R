# What the data say of a fit's smooth terms: their coefficients, degrees of freedom and tests.
#
# Expectation propagation stands in for the censored rows, which leaves a normal regression on the
# design and the basis. `fit$smooths` holds the posterior `estimate` and `vcov` of both sets of
# coefficients, the `df` of their t intervals, each one's `worth` in degrees of freedom, and that
# `regression`.

# The core's answer to `request` under these `known` coefficients, for the fitted rows alone, and
# the order of those `rows`.
ask_of_rows <- function(fit, known, request) UseMethod("ask_of_rows")

#' @export
ask_of_rows.limen_lmm <- function(fit, known, request) { # nolint: object_name_linter.
  input <- lmm_input(fit, known = known)
  input$parameters <- NULL
  call_core(\(x) .Call(wrap__lmm_query, x), c(input, request(input$source)), "Smoothing")
}

#' @export
ask_of_rows.limen_arma <- function(fit, known, request) { # nolint: object_name_linter.
  input <- c(arma_input(fit, known), request(arma_rows(fit$frame, fit$model)))
  call_core(\(x) .Call(wrap__arma_query, x), input, "Smoothing")
}

#' @export
ask_of_rows.limen_gp <- function(fit, known, request) { # nolint: object_name_linter.
  input <- c(gp_input(fit$frame, fit$model, known), request(gp_rows(fit$frame, fit$model)))
  call_core(\(x) .Call(wrap__gp_query, x), input, "Smoothing")
}

# An sd at which a smooth is as good as absent, over its estimate.
absent_sd <- 1e-10

# The estimated coefficients' `information` and `score` from the rows, without the penalties.
smooth_regression <- function(fit) {
  frame <- fit$frame
  is_curve <- inherits(fit, "limen_gp")
  known <- if (is_curve) mean_at_estimates(fit) else fit$coefficients[mean_names(fit)]
  design <- with_group_levels(frame, fit$model, frame$group$code)$design
  columns <- cbind(design[, !colnames(design) %in% fit$fixed, drop = FALSE], frame$basis)
  estimates <- if (is_curve) usual_parameters(fit) else fit$coefficients[covariance_names(fit)]
  without <- estimates * ifelse(names(estimates) %in% names(smooth_links(frame)), absent_sd, 1)
  request <- \(rows) {
    list(
      want = "products",
      columns = columns[rows, , drop = FALSE],
      parameters = rbind(estimates, without)
    )
  }
  products <- ask_of_rows(fit, known, request)$products
  own <- seq_len(ncol(columns))
  information <- `dimnames<-`(products[own, own, drop = FALSE], rep(list(colnames(columns)), 2))
  start <- known[colnames(columns)] %|% 0
  list(information = information, score = products[own, -own] + drop(information %*% start))
}

# The precision of the coefficients `names` before any data, under the sds in `values`.
smooth_precision <- function(frame, values, names) {
  precision <- matrix(0, length(names), length(names), dimnames = list(names, names))
  for (block in frame$recipe$smooths$blocks) {
    weights <- values[names(block$links)]^-2
    ridge <- diag(1e-13 * max(weights), length(block$columns))
    precision[block$columns, block$columns] <- Reduce(
      `+`,
      Map(`*`, block$penalties, weights),
      ridge
    )
  }
  precision
}

# The inverse of a positive definite matrix whose rows differ widely in size.
invert_scaled <- function(matrix) {
  sizes <- tcrossprod(sqrt(diag(matrix)))
  `dimnames<-`(chol2inv(chol(matrix / sizes)) / sizes, dimnames(matrix))
}

with_smooths <- function(fit) {
  if (!has_smooths(fit)) {
    return(fit)
  }
  solved <- without_open_rows(fit)
  found <- smooth_regression(solved)
  names <- colnames(found$information)
  precision <- smooth_precision(fit$frame, solved$coefficients, names)
  vcov <- invert_scaled(found$information + precision)
  estimate <- drop(vcov %*% found$score)
  worth <- rowSums(vcov * found$information)
  parametric <- setdiff(free_mean_names(solved), smooth_columns(fit$frame))
  df <- wald_errors(solved)$df[match(parametric, names(solved$coefficients))]
  df <- min(df, max(stats::nobs(solved) - sum(worth), 1), na.rm = TRUE)

  of_block <- function(block) {
    sds <- solved$coefficients[names(block$links)]
    lapply(which(!names(sds) %in% fit$fixed), function(index) {
      penalty <- block$penalties[[index]] / sds[[index]]^2
      smoothness_error(penalty, block$columns, precision, vcov, found$score)
    })
  }
  errors <- unlist(lapply(fit$frame$recipe$smooths$blocks, of_block), recursive = FALSE)
  vcov <- Reduce(`+`, errors, vcov)
  fit$smooths <- list(estimate = estimate, vcov = vcov, df = df, worth = worth, regression = found)
  fit
}

# What estimating one sd adds to the coefficients' covariance: their spread over its posterior
# (Kass and Steffey 1989), under a flat prior. Its `penalty` on some `columns` is a part of
# `precision`. A linear expansion would add nothing at zero, where a faint curve has been missed.
smoothness_error <- function(penalty, columns, precision, vcov, score) {
  # In these directions the penalty is diagonal, as a share of the whole.
  shares <- function(covariance) {
    root <- t(chol(covariance))
    c(eigen(crossprod(root, penalty %*% root), symmetric = TRUE), list(root = root))
  }
  prior <- shares(invert_scaled(precision[columns, columns, drop = FALSE]))$values
  posterior <- shares(vcov[columns, columns, drop = FALSE])
  whitening <- backsolve(t(posterior$root), posterior$vectors)
  directions <- vcov[, columns, drop = FALSE] %*% whitening
  scores <- drop(crossprod(directions, score))

  multiples <- exp(seq(-6, 14, 0.1))
  scaled <- function(shares) {
    shares <- pmin(pmax(shares, 0), 1)
    1 - shares + outer(shares, multiples^-2)
  }
  changes <- 1 / scaled(posterior$values) - 1
  log_weights <- colSums(log(scaled(prior)) + log1p(changes) + scores^2 * changes) / 2 +
    log(multiples)
  weights <- exp(log_weights - max(log_weights))
  crossprod(t(directions %*% (scores * changes)) * sqrt(weights / sum(weights)))
}

# The likelihood ratio of the whole `term`, whose coefficients are `own`, with the others as they
# are. It is a chi-squared for the free columns, plus the restricted ratio of one variance for the
# rest. The second's law under the null follows from the eigenvalues of its information (Crainiceanu
# and Ruppert 2004), and is a scaled chi-squared with a mass at zero (Greven and others 2008).
test_smooth <- function(term, found, precision, own, df) {
  given <- function(found, others, added = 0) {
    if (length(others) == 0) {
      return(found)
    }
    kept <- setdiff(colnames(found$information), others)
    score <- stats::setNames(found$score, colnames(found$information))
    crossed <- found$information[others, kept, drop = FALSE]
    inverse <- invert_scaled(found$information[others, others, drop = FALSE] + added)
    list(
      information = found$information[kept, kept, drop = FALSE] -
        crossprod(crossed, inverse %*% crossed),
      score = score[kept] - drop(crossprod(crossed, inverse %*% score[others])),
      explained = sum(score[others] * (inverse %*% score[others]))
    )
  }
  others <- setdiff(colnames(precision), own)
  free <- setdiff(own, colnames(term$penalised))
  wiggles <- given(given(found, others, precision[others, others])[c("information", "score")], free)
  ratio <- wiggle_ratio(wiggles)
  statistic <- (wiggles$explained %||% 0) + ratio$value
  # As for a t statistic, since the errors' covariance is estimated too.
  shrunk <- df * log1p(statistic / (df + 0.5))
  tail <- \(x) {
    if (length(free) > 0) stats::pchisq(x, length(free), lower.tail = FALSE) else 1 * (x <= 0)
  }
  beyond <- 2 * stats::pnorm(-sqrt(shrunk / ratio$scale))
  roots <- sqrt(shrunk / ratio$scale) * (1:200 - 0.5) / 200
  mixed <- beyond +
    sum(2 * stats::dnorm(roots) * tail(shrunk - ratio$scale * roots^2)) * 2 * roots[[1]]
  list(
    statistic = statistic,
    p.value = min(ratio$at_zero * tail(shrunk) + (1 - ratio$at_zero) * mixed, 1)
  )
}

n_null_ratios <- 2000

# The restricted ratio's `value`; and under the null, its chance `at_zero` and its `scale`
# otherwise.
wiggle_ratio <- function(wiggles) {
  spectrum <- if (length(wiggles$score) > 0) eigen(wiggles$information, symmetric = TRUE)
  is_kept <- spectrum$values > 1e-10 * max(spectrum$values, 0)
  if (!any(is_kept)) {
    return(list(value = 0, at_zero = 1, scale = 1))
  }
  values <- spectrum$values[is_kept]
  squares <- crossprod(spectrum$vectors[, is_kept, drop = FALSE], wiggles$score)^2 / values
  nulls <- with_constant_seed(stats::rnorm(n_null_ratios * length(values)))^2
  gains <- outer(values, exp(seq(log(0.01 / max(values)), log(100 / min(values)), length.out = 40)))
  ratios <- crossprod(cbind(squares, matrix(nulls, length(values))), gains / (1 + gains))
  ratios <- ratios - rep(colSums(log1p(gains)), each = nrow(ratios))
  ratios <- pmax(ratios[cbind(seq_len(nrow(ratios)), max.col(ratios, "first"))], 0)
  list(
    value = ratios[[1]],
    at_zero = mean(ratios[-1] == 0),
    scale = mean(ratios[-1][ratios[-1] > 0])
  )
}

# The names of the penalised coefficients.
basis_names <- \(frame) as.character(colnames(frame[["basis"]]))

# `fit` with those among its coefficients. They count as fixed, so the core takes them as known.
with_smooth_coefficients <- function(fit) {
  added <- setdiff(basis_names(fit$frame), names(fit$coefficients))
  if (length(added) == 0) {
    return(fit)
  }
  fit <- as_solved(fit)
  names <- c(names(fit$coefficients), added)
  own <- intersect(names(fit$smooths$estimate), names)
  fit$vcov <- spread_matrix(fit$vcov, names(fit$coefficients), names)
  fit$vcov[own, ] <- fit$vcov[, own] <- 0
  fit$vcov[own, own] <- fit$smooths$vcov[own, own]
  fit$coefficients[own] <- fit$smooths$estimate[own]
  fit$coefficients <- fit$coefficients[names]
  fit$inference$estimate <- fit$coefficients[mean_names(fit)]
  fit$links[added] <- "identity"
  fit$fixed <- c(fit$fixed, added)
  fit
}

# The design of the whole mean at `parts`, and its inference: the fit's own, if it has no smooths.
whole_mean <- function(parts) {
  # With no rows, `cbind()` makes a column of `NULL`.
  if (is.null(parts[["basis"]])) parts$design else cbind(parts$design, parts$basis)
}

whole_inference <- function(fit) {
  if (has_lmm_classes(fit)) {
    return(class_inference(fit))
  }
  if (!has_smooths(fit)) {
    return(fit$inference)
  }
  fit <- with_smooth_coefficients(fit)
  names <- c(mean_names(fit), basis_names(fit$frame))
  vcov <- known_covariance(fit)[names, names, drop = FALSE]
  open <- fit$inference$null_basis
  list(
    method = "smooths",
    estimate = fit$coefficients[names],
    vcov = vcov,
    degrees = list(
      vcov = vcov,
      slopes = array(constant_degrees(vcov, fit$smooths$df)$slopes, c(dim(vcov), 1))
    ),
    null_basis = if (!is.null(open)) rbind(open, matrix(0, length(names) - nrow(open), ncol(open)))
  )
}

smooth_table <- function(fit) {
  own <- fit[["smooths"]]
  names <- colnames(own$regression$information)
  precision <- smooth_precision(fit$frame, fit$coefficients, names)
  of_term <- function(term) {
    columns <- intersect(c(colnames(term$free), colnames(term$penalised)), names)
    test <- test_smooth(term, own$regression, precision, columns, own$df)
    tibble::tibble(term = term$title, edf = sum(own$worth[columns]), !!!test)
  }
  none <- tibble::tibble(term = "", edf = 0, statistic = 0, p.value = 0)[0, ]
  vctrs::vec_rbind(none, !!!lapply(fit$frame$recipe[["smooths"]]$terms, of_term))
}

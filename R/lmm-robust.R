# Cluster-robust errors for mixed models and Tobit regression.
#
# Expectation propagation stands in for each censored row by a value with an extra variance. The
# result is a normal model with the likelihood's slopes, exactly so for Tobit regression, and the
# usual sandwich and its corrections apply to that. Under censoring the mean's estimates also move
# with those of the covariance, so each cluster's influence on these is carried over too.

# The power of a cluster's leverage by which each type inflates its residuals.
robust_powers <- c(CR0 = 0, CR1 = 0, CR2 = 1 / 2, CR3 = 1)

robust_aliases <- c(
  HC0 = "CR0", HC1 = "CR1S", HC2 = "CR2", HC3 = "CR3", CR1S = "CR1S", "Empirical" = "CR0",
  "Empirical-Bias-Reduced" = "CR2", "Empirical-Jackknife" = "CR3"
)

has_robust_errors <- \(fit) identical(fit$inference$method, "robust")

# `fit` with errors of this `type`, in the clusters of a column's name or of a vector. `NULL` leaves
# each as the fit has it.
with_robust_errors <- function(fit, type, cluster = NULL, arg = "vcov", call = caller_env()) {
  if (is.null(type) && is.null(cluster)) {
    return(fit)
  }
  check_robust_fit(fit, call)
  types <- c(names(robust_powers), names(robust_aliases))
  type <- check_choice(type %||% "CR2", types, arg, call)
  type <- c(robust_aliases, rlang::set_names(type))[[type]]
  fit <- with_model_errors(fit)
  parts <- robust_parts(fit, read_clusters(fit, cluster %||% fit$model$cluster, call), call)
  count <- sum(parts$copies)
  if (count < 2) {
    stop_limen("Robust errors need two or more clusters.", "data", call = call)
  }
  adjusted <- adjust_for_leverage(parts, robust_powers[[sub("S$", "", type)]])
  scores <- cbind(rowsum(adjusted * parts$residuals, parts$cluster), parts$others)
  influence <- scores %*% parts$bread * sqrt(parts$copies)
  size <- sum(parts$copies[parts$cluster])
  factor <- switch(type, CR1 = , CR1S = count / (count - 1), 1) *
    if (type == "CR1S") (size - 1) / (size - ncol(adjusted)) else 1
  fit$model_errors <- fit[c("vcov", "inference")]
  fit$vcov[colnames(influence), colnames(influence)] <- factor * crossprod(influence)
  own <- colnames(adjusted)
  vcov <- spread_matrix(fit$vcov[own, own], own, mean_names(fit))
  fit$vcov[is.na(fit$model_errors$vcov)] <- NA
  clusters <- c(parts[c("design", "cluster", "copies", "inverse")], list(adjusted = adjusted))
  degrees <- list(vcov = vcov, slopes = array(0, c(dim(vcov), 0)), clusters = clusters)
  fit$inference[c("method", "vcov", "degrees", "type")] <- list("robust", vcov, degrees, type)
  fit
}

with_model_errors <- function(fit) {
  fit[names(fit$model_errors)] <- fit$model_errors
  fit$model_errors <- NULL
  fit
}

check_robust_fit <- function(fit, call) {
  refuse_with_predictors("robust errors", fit$frame$recipe$censored, call)
  if (has_kinds(fit)) {
    stop_limen("A fit with classes or zeros has no robust errors.", call = call)
  }
  if (
    !inherits(fit, "limen_lmm") ||
      fit$model$has_tails ||
      has_smooths(fit) ||
      length(free_mean_names(fit)) == 0
  ) {
    stop_limen(
      "Robust errors are for the mean of a {.fn censored_lmm} fit with normal errors and no
       smooths.",
      call = call
    )
  }
}

# The cluster of each row of the likelihood. By default they are the widest grouping, or the rows.
read_clusters <- function(fit, cluster, call) {
  rows <- fit$model$rows
  codes <- lapply(fit$random, \(term) grouping_codes(term, fit$random)[rows])
  if (is.null(cluster)) {
    cluster <- widest_codes(fit$random, rows)[rows] %||% seq_along(rows)
  } else {
    cluster <- cluster_labels(fit, cluster, call)[rows]
    stop_in_rows(scatter(is.na(cluster), rows, max(rows)) == 1, "No cluster in {rows}.", call)
  }
  if (!all(vapply(codes, \(code) is_constant_within(cluster, code), NA))) {
    stop_limen(
      c(
        "Robust errors need independent clusters, and a random term joins some of these.",
        i = "Give a {.arg cluster} that holds every grouping whole. Crossed terms have none."
      ),
      call = call
    )
  }
  as.vector(vctrs::vec_group_id(cluster))
}

cluster_labels <- function(fit, cluster, call) {
  code <- if (rlang::is_formula(cluster)) rlang::f_rhs(cluster) else cluster
  if (rlang::is_string(code) || is.language(code)) {
    code <- if (is.character(code)) as.symbol(code) else code
    cluster <- evaluate_factor(code, fit$data, environment(fit$frame$formula), call)$values
  }
  if (!is.atomic(cluster) || length(cluster) != nrow(fit$data)) {
    stop_argument(cluster, "a column's name, or a value for each row of the data", "cluster", call)
  }
  if (is_text(cluster)) merge_spellings(cluster) else cluster
}

# The stand-in, whitened and weighted, as its `design` and `residuals`; the `inverse` of its
# information; each cluster's scores of the `others` parameters, and its `copies`; and the `bread`
# that turns scores into influence.
robust_parts <- function(fit, cluster, call) {
  fit <- without_open_rows(fit)
  rows <- fit$model$rows
  weights <- (fit$model$sampling %||% fit$model$counts %||% rep(1, max(rows)))[rows]
  fit$model$counts <- NULL
  input <- lmm_input(fit, known = fit$inference$estimate, call = call)
  stand_in <- call_core(\(x) .Call(wrap__lmm_stand_ins, x), input, "Finding the scores", call)
  design <- fit$frame$design[rows, free_mean_names(fit), drop = FALSE]
  others <- setdiff(covariance_names(fit), c(fit$fixed, names(which(is.na(diag(fit$vcov))))))
  units <- read_clusters(fit, NULL, call)
  white <- whiten_units(fit, units, cbind(stand_in$values, design), stand_in$extra)

  # A unit that stands for several is as many clusters, unless those are wider than it.
  is_copied <- is.null(fit$model$sampling) && max(units) == max(cluster)
  copies <- if (is_copied) weights[match(seq_len(max(cluster)), cluster)] else rep(1, max(cluster))
  weights <- weights / copies[cluster]
  design <- `colnames<-`(white$values[, -1, drop = FALSE] * sqrt(weights), colnames(design))
  inverse <- chol2inv(chol(crossprod(design * sqrt(copies[cluster]))))
  firsts <- match(seq_len(max(units)), units)
  scores <- rowsum(white$scores[, others, drop = FALSE] * weights[firsts], cluster[firsts])
  # The restricted likelihood's maximum is not quite where these sum to zero.
  scores <- sweep(scores, 2, colSums(scores * copies) / sum(copies))
  list(
    design = design,
    residuals = white$values[, 1] * sqrt(weights),
    cluster = cluster,
    copies = copies,
    inverse = inverse,
    others = scores,
    bread = robust_bread(fit, inverse, colnames(design), others)
  )
}

robust_bread <- function(fit, inverse, of_mean, others) {
  of_others <- fit$vcov[others, others, drop = FALSE]
  cross <- fit$vcov[of_mean, others, drop = FALSE] * any(is_censored_row(fit$frame))
  if (length(others) > 0) {
    errors <- sqrt(diag(of_others))
    scaled <- sweep(cross, 2, errors, "/")
    inverse <- inverse + scaled %*% solve(stats::cov2cor(of_others), t(scaled))
  }
  bread <- rbind(cbind(inverse, cross), cbind(t(cross), of_others))
  `dimnames<-`(bread, rep(list(c(of_mean, others)), 2))
}

# The whitened design, with each cluster's rows times `(I - H)^-power`, where `H` is its leverage.
adjust_for_leverage <- function(parts, power) {
  design <- parts$design
  # A cluster that alone determines a coefficient leaves no residual along it.
  inflate <- \(leverage) ifelse(leverage < 1 - 1e-9, 1 - leverage, Inf)^-power
  rotated <- design %*% t(chol(parts$inverse))
  if (power == 0 || !anyDuplicated(parts$cluster)) {
    return(design * inflate(rowSums(rotated^2)))
  }
  for (rows in split(seq_along(parts$cluster), parts$cluster)) {
    axes <- svd(rotated[rows, , drop = FALSE], nv = 0)
    own <- design[rows, , drop = FALSE]
    design[rows, ] <- own + axes$u %*% ((inflate(axes$d^2) - 1) * crossprod(axes$u, own))
  }
  design
}

# Bell and McCaffrey's (2002) degrees of freedom for each row of `contrasts`.
cluster_df <- function(clusters, contrasts, names) {
  contrasts <- contrasts[, match(colnames(clusters$design), names), drop = FALSE]
  copies <- clusters$copies
  root <- t(chol(clusters$inverse))
  of_contrast <- function(contrast) {
    pulls <- drop(clusters$adjusted %*% (clusters$inverse %*% contrast))
    own <- drop(rowsum(pulls^2, clusters$cluster))
    shared <- rowsum(clusters$design * pulls, clusters$cluster) %*% root
    lost <- rowSums(shared^2)
    squares <- sum(copies * (own^2 - 2 * own * lost)) + sum(crossprod(shared * sqrt(copies))^2)
    sum(copies * (own - lost))^2 / squares
  }
  df <- vapply(seq_len(nrow(contrasts)), \(row) of_contrast(contrasts[row, ]), 1)
  pmax(replace(df, is.nan(df), Inf), 1)
}

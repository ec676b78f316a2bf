# Kenward and Roger's (1997) errors and tests, for a mixed model with nothing censored.
#
# The covariance `V` is taken to be linear in its parameters, so the result does not depend on how
# those are written. `fit$inference$degrees` already holds the coefficients' covariance `C` and its
# slopes `D` along each independent standard error of the parameters. With `dV` the slopes of `V`
# along the same, the adjusted covariance is `C + 2 sum(C X' W dV W dV W X C - D inverse(C) D)`.

test_methods <- c("profile", "wald", "kenward-roger")

has_kenward_roger <- \(fit) identical(fit$inference$method, "kenward-roger")

# `fit` with the errors that this `method` of testing uses.
with_test_errors <- function(fit, method, call = caller_env()) {
  if (method != "kenward-roger" || has_kenward_roger(fit)) {
    return(fit)
  }
  check_kenward_roger(fit, call)
  free <- free_mean_names(fit)
  degrees <- fit$inference$degrees
  plain <- degrees$vcov[free, free, drop = FALSE]
  root <- chol(plain)
  of_slope <- function(index) {
    slope <- replace(degrees$vcov, TRUE, degrees$slopes[, , index])
    crossprod(backsolve(root, slope[free, free, drop = FALSE], transpose = TRUE))
  }
  explained <- Reduce(`+`, lapply(seq_len(dim(degrees$slopes)[[3]]), of_slope), 0)
  adjusted <- plain + 2 * (plain %*% squared_changes(fit, call) %*% plain - explained)
  fit$inference$vcov[free, free] <- fit$vcov[free, free] <- adjusted
  fit$inference$method <- "kenward-roger"
  fit
}

check_kenward_roger <- function(fit, call) {
  if (inherits(fit, "limen_lmm") && has_censoring(fit)) {
    stop_limen(
      c(
        "Kenward and Roger's method does not hold with censored rows.",
        i = "Use the default test, {.code method = \"profile\"}. It is the likelihood ratio,
             calibrated for the size of the sample; see {.fn profile_contrasts}."
      ),
      call = call
    )
  }
  extras <- \() c(fit$model$has_tails, !is.null(fit$model$counts), has_smooths(fit))
  is_plain <- is_restricted(fit) && !any(extras(), has_robust_errors(fit))
  if (!is_plain || length(free_mean_names(fit)) == 0) {
    stop_limen(
      "Kenward and Roger's method is for the mean of a {.fn censored_lmm} fit by REML, without
       smooths, weights, t errors or robust errors.",
      call = call
    )
  }
}

# The sum of `X' W dV W dV W X`, over the independent runs of rows.
squared_changes <- function(fit, call, step = 1e-5) {
  own <- covariance_names(fit)
  axes <- t(covariance_root(known_covariance(fit)[own, own, drop = FALSE]))
  input <- lmm_input(fit, call = call)
  input$parameters <- rbind(input$parameters, t(c(input$parameters) + step * t(axes)))
  sizes <- tabulate(subject_of_points(input))
  way_out <- "With crossed or very large groups, use the default Satterthwaite's test."
  check_memory(32 * nrow(input$parameters) * sum(sizes^2), way_out, call)
  total <- end <- 0
  for (blocks in term_covariances(input, call = call)) {
    size <- nrow(blocks)
    rows <- end + seq_len(size)
    end <- end + size
    root <- chol(blocks[, seq_len(size)])
    changes <- (blocks[, -seq_len(size), drop = FALSE] - c(blocks[, seq_len(size)])) / step
    weighted <- chol2inv(root) %*% input$design[rows, , drop = FALSE]
    moved <- matrix(crossprod(changes, weighted), size)
    total <- total +
      crossprod(matrix(backsolve(root, moved, transpose = TRUE), ncol = ncol(weighted)))
  }
  total
}

# The denominator's `df` of the F test of independent `rows`, and the `factor` on its statistic.
kenward_roger_f <- function(degrees, rows) {
  size <- nrow(rows)
  white <- backsolve(chol(rows %*% degrees$vcov %*% t(rows)), rows, transpose = TRUE)
  traces <- function(index) {
    change <- white %*% degrees$slopes[, , index] %*% t(white)
    c(sum(diag(change))^2, sum(change^2))
  }
  sums <- rowSums(vapply(seq_len(dim(degrees$slopes)[[3]]), traces, double(2)))
  if (sums[[2]] == 0) {
    return(list(df = Inf, factor = 1))
  }
  spread <- (sums[[1]] + 6 * sums[[2]]) / (2 * size)
  shape <- ((size + 1) * sums[[1]] - (size + 4) * sums[[2]]) / ((size + 2) * sums[[2]])
  weights <- c(shape, size - shape, size + 2 - shape) * spread / (3 * size + 2 * (1 - shape))
  mean <- 1 / (1 - sums[[2]] / size)
  variance <- 2 / size * (1 + weights[[1]]) / ((1 - weights[[2]])^2 * (1 - weights[[3]]))
  df <- 4 + (size + 2) / (size * variance / (2 * mean^2) - 1)
  list(df = df, factor = df / (mean * (df - 2)))
}

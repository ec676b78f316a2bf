# Figure 2 of Hoffmann et al. (2025): errors of the posterior means of ten curves and their mean.
# Usage: Rscript gp-errors.R [replicates]

source(system.file("studies", "shared.R", package = "limen"))

grid <- seq(-10, 10, length.out = 201)
visits <- seq(1, 201, by = 8)
shares <- c(0.1, 0.25, 0.5)

# The integrated squared and absolute errors, summed over columns, and the largest error.
curve_errors <- function(errors) {
  weights <- c(0.05, rep(0.1, 199), 0.05)
  c(ISE = sum(weights * errors^2), IAE = sum(weights * abs(errors)), SUP = max(abs(errors)))
}

one_replicate <- function() {
  mean_curve <- draw_process(grid, 1, 1)[, 1]
  own <- draw_process(grid, 0.5 * sqrt(10 / 9), 0.5, 10)
  curves <- mean_curve + own - rowMeans(own)
  data <- expand.grid(t = grid[visits], id = 1:10)
  complete <- c(curves[visits, ]) + rnorm(nrow(data), sd = 0.2)
  assess <- function(y, scheme, share, method) {
    data$y <- y
    fit <- censored_gp(y ~ 0, data, "t", "id", kernel = kernel_se(), deviations = "sum_to_zero")
    of_mean <- predict(fit, data.frame(t = grid))$.fitted - mean_curve
    of_curves <- predict(fit, expand.grid(t = grid, id = 1:10))$.fitted - curves
    data.frame(
      scheme,
      share,
      method,
      mean = t(curve_errors(of_mean)),
      curves = t(curve_errors(of_curves))
    )
  }
  censor <- function(scheme, share) {
    # The population's cut-off is the quantile of the responses' normal distribution.
    limit <- if (scheme == "individual") {
      quantile(complete, 1 - share)
    } else {
      qnorm(1 - share, 0, sqrt(1.29))
    }
    y <- censored(complete, right = limit)
    rbind(
      assess(y, scheme, share, "censored-GP"),
      assess(substitute_limit(y), scheme, share, "include"),
      assess(drop_censored(y), scheme, share, "exclude")
    )
  }
  cases <- expand.grid(
    share = shares,
    scheme = c("individual", "population"),
    stringsAsFactors = FALSE
  )
  do.call(
    rbind,
    c(list(assess(complete, "none", 0, "oracle")), Map(censor, cases$scheme, cases$share))
  )
}

count <- replicate_count(1000)
results <- run_replicates(count, 2L, one_replicate)
cell <- do.call(paste, results[1:3])
rows <- lapply(split(results, factor(cell, unique(cell))), function(part) {
  data.frame(part[1, 1:3], lapply(part[4:9], mean_and_error, digits = 2))
})
print_table(do.call(rbind, rows), paste("Mean error (Monte Carlo error) over", count, "replicates"))

# The stand-in for t noise beside a Gibbs sampler of the exact posterior, at the same parameters:
# Rscript gp-noise.R [replicates]

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "shared.R"))

# One arm's mean curve at its visits. Each row's precision and each censored value is drawn in turn.
sample_mean_curve <- function(rows, p, limit, sweeps = 6000) {
  visits <- sort(unique(rows$t))
  squares <- outer(visits, visits, "-")^2
  smooth <- \(m, l) m^2 * exp(-squares / (2 * l^2)) + diag(1e-8, length(visits))
  of_mean <- solve(smooth(p[["magnitude"]], p[["lengthscale"]]) + 1e4)
  own <- smooth(p[["subject_magnitude"]], p[["subject_lengthscale"]])
  y <- matrix(pmax(rows$z, limit), length(visits))
  is_below <- y == limit
  variances <- 0 * y + p[["sigma"]]^2
  draw <- function(precision, pull) {
    solve(precision, pull) + backsolve(chol(precision), rnorm(length(pull)))
  }
  of_own <- solve(own)
  sweep_once <- function(index) {
    weights <- lapply(seq_len(ncol(y)), \(i) solve(own + diag(variances[, i])))
    pull <- Reduce(`+`, Map(`%*%`, weights, asplit(y, 2)))
    mean <- drop(draw(Reduce(`+`, weights, of_mean), pull))
    deviation <- \(i) draw(of_own + diag(1 / variances[, i]), (y[, i] - mean) / variances[, i])
    curves <- mean + sapply(seq_len(ncol(y)), deviation)
    tails <- runif(length(y)) * pt((limit - curves) / p[["sigma"]], p[["nu"]])
    y[is_below] <<- (curves + p[["sigma"]] * qt(tails, p[["nu"]]))[is_below]
    squares <- p[["nu"]] * p[["sigma"]]^2 + (y - curves)^2
    variances[] <<- squares / rchisq(length(y), p[["nu"]] + 1)
    mean
  }
  draws <- sapply(seq_len(sweeps), sweep_once)[, -seq_len(sweeps / 10)]
  data.frame(mean = rowMeans(draws), sd = apply(draws, 1, sd))
}

compare_with_sampler <- function() {
  rows <- expand.grid(t = c(0, 1, 2, 3, 4, 6), id = 1:15)
  rows$z <- 1.5 + 2.5 * exp(-rows$t / 1.5) + rnorm(15, 0, 0.4)[rows$id] + 0.2 * rt(90, 3)
  rows$y <- censored(rows$z, left = 1.5)
  p <- c(
    magnitude = 2,
    lengthscale = 2,
    subject_magnitude = 0.4,
    subject_lengthscale = 4,
    sigma = 0.2,
    nu = 3
  )
  fit <- censored_gp(y ~ 1, rows, "t", "id", kernel = kernel_se(), fixed = p, noise = "t")
  ours <- predict(fit, data.frame(t = unique(rows$t)))
  exact <- sample_mean_curve(rows, p, 1.5)
  data.frame(error_in_sds = (ours$.fitted - exact$mean) / exact$sd, sd_ratio = ours$.sd / exact$sd)
}

results <- run_replicates(replicate_count(10), 1, compare_with_sampler)
summarise <- \(x) c(rms = sqrt(mean(x^2)), quantile(x, c(0, 0.5, 1)))
table <- round(t(sapply(results[c("error_in_sds", "sd_ratio")], summarise)), 3)
print_table(data.frame(rownames(table), table, check.names = FALSE), "Against the sampler")

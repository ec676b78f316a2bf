# Tables 1 and 2 of Park, Genton and Ghosh (2007), with the exact fit and its coverage beside them.
# Usage: Rscript arma-bias.R [replicates] [replicates of the imputation method]

source(system.file("studies", "shared.R", package = "limen"))

count <- replicate_count(1000)
imputed_count <- as.integer(c(commandArgs(trailingOnly = TRUE)[-1], 200)[[1]])

estimate <- function(method, ar, share) {
  y <- c(arima.sim(list(ar = ar), 200))
  y <- censored(y, right = paper_cutoff(share, ar, 200))
  fit_to <- function(y, ...) censored_arma(y ~ 1, data.frame(y = y), ...)
  fit <- switch(
    method,
    NM1 = fit_to(substitute_limit(y)),
    NM2 = fit_to(drop_censored(y)),
    IMP = fit_to(y, method = "imputation"),
    ML = fit_to(y)
  )
  errors <- coef(fit) - c(0, ar, 1)
  bounds <- confint(fit, "ar1", method = "wald")
  data.frame(
    mu = errors[[1]],
    rho = errors[[2]],
    sigma = errors[[3]],
    covers = bounds[[1]] < ar && ar < bounds[[2]]
  )
}

cases <- expand.grid(
  method = c("NM1", "NM2", "IMP", "ML"),
  share = c(0.2, 0.4),
  ar = c(0.3, 0.7),
  stringsAsFactors = FALSE
)
cases <- rbind(data.frame(method = "ML", share = 0, ar = c(0.3, 0.7)), cases)
# One seed for all, so that the methods see the same series.
results <- Map(
  function(method, share, ar) {
    run_replicates(if (method == "IMP") imputed_count else count, 3L, function() {
      estimate(method, ar, share)
    })
  },
  cases$method,
  cases$share,
  cases$ar
)
terms <- c("rho", "mu", "sigma")
bias <- function(x) sprintf("%.3f (%.3f)", mean(x), sd(x))
table_1 <- lapply(results, function(part) {
  data.frame(lapply(part[terms], bias), coverage = mean(part$covers), warned = sum(part$warned))
})
print_table(
  cbind(cases[3:1], do.call(rbind, table_1)),
  "Bias (standard deviation), and coverage for ar1"
)

naive <- which(cases$method %in% c("NM1", "NM2"))
table_2 <- lapply(naive, function(index) {
  same <- cases$method == "IMP" &
    cases$share == cases$share[[index]] &
    cases$ar == cases$ar[[index]]
  squared_error <- function(part) colMeans(part[seq_len(min(count, imputed_count)), terms]^2)
  round(squared_error(results[[which(same)]]) / squared_error(results[[index]]), 2)
})
print_table(
  cbind(cases[naive, 3:1], do.call(rbind, unname(table_2))),
  "Mean squared error of IMP over that of the naive method"
)

# Do 95% intervals cover new values when the data are few? For ARMA, state-space and mixed fits.
# Usage: Rscript short-forecasts.R [replicates, 200 by default]

source(system.file("studies", "shared.R", package = "limen"))

censor <- function(values) censored(values, left = quantile(values, 0.2))

# Each design gives a fit, the arguments that predict from it, and the values that then come.
designs <- list(
  "AR(1) of 30 values, 1 to 6 steps ahead" = function() {
    y <- c(arima.sim(list(ar = 0.8), 36))
    fit <- censored_arma(y ~ 1, data.frame(y = censor(y[1:30])))
    list(fit = fit, arguments = list(n_ahead = 6), truth = y[31:36])
  },
  "State space of 50 values, 1 to 6 steps ahead" = function() {
    y <- c(arima.sim(list(ar = 0.8), 56, sd = 0.4)) + rnorm(56, 0, 0.3)
    fit <- censored_ssm(y ~ 1, data.frame(y = censor(y[1:50])))
    list(fit = fit, arguments = list(n_ahead = 6, type = "response"), truth = y[51:56])
  },
  "6 subjects of 3 rows, a new row of each" = function() {
    levels <- rnorm(6)
    data <- data.frame(id = rep(1:6, 3), y = censor(levels + rnorm(18, 0, 0.7)))
    fit <- censored_lmm(y ~ 1 + (1 | id), data)
    list(fit = fit, arguments = list(data[1:6, ], "response"), truth = levels + rnorm(6, 0, 0.7))
  }
)

study <- function(design) {
  results <- run_replicates(replicate_count(200), 1, function() {
    trial <- design()
    covers <- function(parameters) {
      bands <- do.call(predict, c(list(trial$fit), trial$arguments, parameters = parameters))
      mean(bands$.lower <= trial$truth & trial$truth <= bands$.upper)
    }
    data.frame(known = covers("known"), estimated = covers("estimated"))
  })
  as.data.frame(lapply(results[c("known", "estimated")], mean_and_error))
}
print_table(cbind(design = names(designs), do.call(rbind, lapply(designs, study))), "Coverage")
